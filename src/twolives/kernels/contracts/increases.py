"""A stream's level after each of its yearly increases."""

from twolives.kernels.arithmetic.elementary import exp
from twolives.kernels.arithmetic.lanes import lane_numbers, maximum, spread, store
from twolives.kernels.compiling import Record, inline, kernel
from twolives.kernels.records import LANES

_BEFORE = 2
"""Positions in `level` for periods that began before the valuation date."""


@kernel
def fill_levels(stream: Record, blocks: int) -> None:
    """Increases fall due every twelve months from `rise`, and count once the stream has started."""
    too_early = max(-stream.rise // 12 + 1, 0)
    for at in range(0, (blocks + 1) * LANES, LANES):
        counted = maximum(lane_numbers() + (at - _BEFORE - too_early), 0.0)
        store(
            stream.level,
            at,
            stream.amount * exp(stream.growth * counted) if stream.growth != 0 else spread(stream.amount),
        )


@inline
def level_position(stream: Record, months: int) -> int:
    """Where in `level` the month lies that begins this many months after the first monthly date."""
    return (stream.month + months - stream.rise) // 12 + 1 + _BEFORE
