"""Lapses, which fall on the policy's monthly dates and are independent of the deaths.

A lapse at τ leaves a stream of instalments with what it had paid by then, and a stream of claims with nothing. So with
L the chance of not having lapsed, the mean over lapses of two streams' product, for one time of death t, is
L(t)·f(t)·g(t) + Σ P(τ)·f(τ)·g(τ) over the dates τ ≤ t. The sum is there only if both are instalments.

Once a contract is filled in, its `streams` hold their means over lapses, and `unlapsed` what they pay without one.
"""

from twolives.kernels.compiling import Array, Record, flag, inline, kernel
from twolives.kernels.contracts.repeats import write_out
from twolives.kernels.policies import INSTALMENTS
from twolives.kernels.quadrature.grid import ROWS
from twolives.kernels.records import LANES
from twolives.kernels.simd.elementary import add_through, multiply_through
from twolives.kernels.simd.lanes import Lanes, get, lane_numbers, load, put, spread, where


@kernel
def fill_staying(contract: Record, blocks: int) -> None:
    carried = 1.0
    for block in range(blocks):
        at, running = block * ROWS, spread(1.0)
        before, after = load(contract.monthly_staying, block * LANES), load(contract.monthly_staying, block * LANES + 1)
        put(contract.staying, at, running)
        for date in range(12):
            running *= after if date >= contract.new_year else before
            if at + date == 0 and contract.ahead == 0:  # nothing lapses on the valuation date
                running = where(lane_numbers() == 0.0, 1.0, running)
            put(contract.staying, at + date + 1, running)
        earlier, carried = multiply_through(running, carried)
        for row in range(at, at + ROWS):
            put(contract.staying, row, get(contract.staying, row) * earlier)


@inline
def _middle_and_end(stream: Record, row: int) -> tuple[Lanes, Lanes]:
    if stream.period:
        return get(stream.value, row), get(stream.value, row)
    return get(stream.middle, row), get(stream.end, row)


@kernel
def over_lapses(out: Record, f: Record, g: Record, both: bool, staying: Array, blocks: int) -> None:
    """Fill `out` with the mean over lapses of f; or, for `both`, of f·g."""
    paid, lapsed = 1.0 * (f.kind == INSTALMENTS and g.kind == INSTALMENTS), 0.0
    out.period, out.filled = min(f.period, g.period), blocks
    for block in range(blocks):
        at = block * ROWS
        running, last, stayed = spread(0.0), spread(0.0), get(staying, at)
        for row in range(at, at + ROWS):
            stays, value = get(staying, row), get(f.value, row) * get(g.value, row) if both else get(f.value, row)
            running += (stayed - stays) * last
            put(out.value, row, running + stays * value)
            if out.period == 0:
                (middle, value), others = _middle_and_end(f, row), _middle_and_end(g, row)
                if both:
                    middle, value = middle * others[0], value * others[1]
                put(out.middle, row, running + stays * middle)
                put(out.end, row, running + stays * value)
            last, stayed = paid * value, stays
        earlier, lapsed = add_through(running, lapsed)
        for row in range(at, at + ROWS * (paid != 0)):
            put(out.value, row, get(out.value, row) + earlier)
            if out.period == 0:
                put(out.middle, row, get(out.middle, row) + earlier)
                put(out.end, row, get(out.end, row) + earlier)


@kernel
def lapse(contract: Record, position: int, blocks: int) -> None:
    """Set a stream that is filled in aside, and leave its mean over lapses."""
    stream, aside = contract.streams[position], contract.unlapsed[position]
    write_out(stream, blocks)
    stream.filled = aside.filled = blocks
    aside.kind, aside.period, aside.ordered = stream.kind, stream.period, stream.ordered
    for kind in range(len(stream.weight)):
        aside.weight[kind] = stream.weight[kind]
    for row in range(blocks * ROWS):
        put(aside.value, row, get(stream.value, row))
        if stream.period == 0:
            put(aside.middle, row, get(stream.middle, row))
            put(aside.end, row, get(stream.end, row))
    over_lapses(stream, aside, aside, flag(False), contract.staying, blocks)
