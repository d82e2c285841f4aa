"""The blocks of a stream that follow from the block before.

Once a stream has ended, its value stays as it is. While it pays at a steady rate of increase and of interest, each
block's payments are those of the block before, times one number. Either way, only the first `filled` blocks are worked
out. In each later one, every row holds `shift` + `ratio` times what it held a block earlier.
"""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel
from twolives.kernels.contracts.increases import level_position
from twolives.kernels.policies import DECLINING, INSTALMENTS, REFUND
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.records import BEFORE, LANES, SPAN
from twolives.kernels.simd.lanes import get, put

_MONTHS = 12 * LANES


@inline
def plan_repeats(stream: Record, interest: Array, own_force: float, blocks: int) -> None:
    """Set `filled` and `ratio`. `own_force`, unless NaN, is a flat force of interest in place of the curve."""
    stream.filled, stream.ratio, to_end = blocks, 0.0, stream.term + stream.period + 1 - stream.month
    if to_end <= _MONTHS * blocks:
        stream.filled = min(max(math.ceil(to_end / _MONTHS), 1), blocks)
    elif not (stream.indexed or stream.kind & (DECLINING | REFUND) or stream.term - stream.month < _MONTHS * blocks):
        # A block's first row looks back a month, except where it only holds the instalments that are paid already.
        start = max(stream.first, stream.guarantee)
        back = stream.period * stream.arrears if stream.kind == INSTALMENTS and stream.period else 1
        year = (start + max(back, int(stream.guarantee > 0 >= stream.since)) - stream.month) / 12
        if stream.growth != 0:
            year = max(year, BEFORE + stream.skipped - level_position(stream, -back))
        if math.isnan(own_force):
            year, own_force = max(year, interest[0].steady_from), interest[0].forward[SPAN - 1]
        stream.filled = min(math.ceil(min(max(year / LANES, 0.0), blocks)) + 1, blocks)
        stream.ratio = math.exp(LANES * (stream.growth - own_force))


@inline
def last_value(stream: Record, blocks: int) -> float:
    """At the end of this many blocks, which must be filled in."""
    return stream.value[blocks * ROWS * LANES - 1] if stream.period else stream.end[blocks * ROWS * LANES - 1]


@inline
def final_value(stream: Record, blocks: int) -> float:
    value = last_value(stream, stream.filled)
    for _ in range(stream.filled, blocks):
        value = stream.shift + stream.ratio * value
    return value


@inline
def moving_blocks(stream: Record, blocks: int) -> int:
    """After this many blocks, the value stays as it is."""
    return stream.filled if stream.ratio == 0 else blocks


@inline
def set_shift(stream: Record) -> None:
    """Once the blocks are filled in. Instalments add up, so that a block starts where the one before it ended."""
    stream.shift = 0.0
    if stream.filled and (stream.kind == INSTALMENTS or stream.ratio == 0):
        start = stream.value[(stream.filled - 1) * ROWS * LANES]
        stream.shift = last_value(stream, stream.filled) - stream.ratio * start


@kernel
def write_out(stream: Record, blocks: int) -> None:
    """Fill in the rows of the blocks that repeat, for whatever reads rows."""
    shift, ratio = stream.shift, stream.ratio
    for row in range(stream.filled * ROWS, blocks * ROWS):
        put(stream.value, row, shift + ratio * get(stream.value, row - ROWS))
        if stream.period == 0:
            put(stream.middle, row, shift + ratio * get(stream.middle, row - ROWS))
            put(stream.end, row, shift + ratio * get(stream.end, row - ROWS))
