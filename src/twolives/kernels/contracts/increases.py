"""A stream's level after each of its yearly increases."""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel
from twolives.kernels.records import BEFORE, LANES, YEARS
from twolives.kernels.simd.elementary import exp
from twolives.kernels.simd.lanes import lane_numbers, load, spread, store, where


@inline
def set_rises(stream: Record, policy: Record) -> None:
    """For a benefit. Its increases count once it has started."""
    if policy.increase_phase:
        phase = (policy.increase_phase - int(min(policy.deferment, 1e15))) % 12
        stream.rise = phase + 12 * (math.floor((stream.since - phase) / 12) + 1)
    stream.skipped, stream.indexed = min(max(-stream.rise // 12 + 1, 0), YEARS), policy.increase_index != 0
    if policy.escalation != 0:
        stream.growth = math.log1p(policy.escalation)


@inline
def deferment_growth(table: Record, years: float) -> float:
    years = min(years, YEARS)
    at = int(years) + BEFORE
    return math.exp(table.index[at] + (years - int(years)) * (table.index[at + 1] - table.index[at]))


@kernel
def fill_levels(stream: Record, index: Array, blocks: int) -> None:
    """Increases fall due every twelve months from `rise`, so the nth has the index's rate for projection year n."""
    for at in range(0, (blocks + 1) * LANES, LANES):
        level = spread(stream.amount)
        if stream.growth != 0 or stream.indexed:
            counted = lane_numbers() + (at - BEFORE - stream.skipped)
            grown = stream.growth * counted
            if stream.indexed:
                grown += load(index, at) - index[BEFORE + stream.skipped]
            level *= exp(where(counted > 0.0, grown, 0.0))
        store(stream.level, at, level)


@inline
def level_position(stream: Record, months: int) -> int:
    """Where in `level` the month lies that begins this many months after the first monthly date."""
    return (stream.month + months - stream.rise) // 12 + 1 + BEFORE
