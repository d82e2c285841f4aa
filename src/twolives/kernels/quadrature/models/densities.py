"""What a model gives: for each interval, the density of each kind of death, and how far that can be trusted."""

import math
from typing import NamedTuple

from twolives.kernels.compiling import Record, inline, scratch, vectors
from twolives.kernels.quadrature.grid import MAX_SLOTS
from twolives.kernels.quadrature.quadratics import Three, get_three, put_three
from twolives.kernels.records import LANES, LIFE_BLOCKS, TOGETHER, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import Lanes, get, put, spread

KINDS = 5
_NEGLIGIBLE = 2e-9
"""The discounted chance of anyone being alive at which the projection stops. They have a few years to live at most, so
what they would be paid is below the floor of the tolerances, 1e-8 of the amount."""
_NEGLIGIBLE_FORCE = -math.log(_NEGLIGIBLE / 2)
EARLY, LATE, SLIP = range(3)
"""A slot's bounds: on the error of the chances within the interval, for first deaths and for second; and on the chance
that is in the wrong state at its end."""

DENSITIES = scratch(
    density=vectors(3 * KINDS * MAX_SLOTS),
    error_bound=vectors(3 * MAX_SLOTS),
    left=("f8", KINDS),  # the chance of each kind after the last block; where both live, x is taken to die first
    tolerance="f8",  # the relative accuracy that is promised for variances under this model
    kinds="i8",  # only this many kinds are filled in, and the others can't happen or don't matter
    blocks="i8",
    loose_ends="?",  # whether the errors within an interval reach its end, as those of a quadrature do
)


class Needs(NamedTuple):
    """What the contracts ask of a model."""

    years: int
    growth: float
    """The greatest force at which discounted payments can grow."""
    x_second: bool
    """Whether x's death matters if it is the second; and then the same for y."""
    y_second: bool
    ordered: bool
    """Whether it matters who is first, when both die at almost the same time."""


@inline
def density(densities: Record, slot: int, kind: int) -> Three:
    return get_three(densities.density, slot * KINDS + kind)


@inline
def set_density(densities: Record, slot: int, kind: int, three: Three) -> None:
    put_three(densities.density, slot * KINDS + kind, three)


@inline
def block_growth(needs: Needs) -> float:
    """How much more a survivor can matter, to a mean or a variance, after one more block."""
    return math.exp(LANES * max(needs.growth, 2 * needs.growth))


@inline
def second_matters(needs: Needs, life: int) -> bool:
    return needs.y_second if life else needs.x_second


@inline
def add_doubts(densities: Record, slot: int, which: int, error: Lanes) -> None:
    put(densities.error_bound, 3 * slot + which, get(densities.error_bound, 3 * slot + which) + error)


@inline
def most_blocks(needs: Needs) -> int:
    return min((needs.years + LANES - 1) // LANES, LIFE_BLOCKS)


@inline
def negligible(needs: Needs, blocks: int, force: float) -> bool:
    """Whether one of the three living states, if its chance is e^−force after these blocks, can be left out."""
    return force - LANES * blocks * max(needs.growth, 2 * needs.growth) > _NEGLIGIBLE_FORCE


@inline
def die_out(densities: Record, slot: int, kind: int, chance: float) -> None:
    """Let a negligible rest die in the last year of a slot."""
    densities.density[(3 * (slot * KINDS + kind) + 1) * LANES - 1] += chance


@inline
def clear_kind(densities: Record, intervals: int, kind: int, start: int) -> None:
    """No such death from this block on."""
    for slot in range(start * intervals, densities.blocks * intervals):
        set_density(densities, slot, kind, (spread(0.0), spread(0.0), spread(0.0)))


@inline
def lengthen(densities: Record, intervals: int, blocks: int) -> None:
    """To at least this many blocks, with no doubts in the new ones yet. Their densities are still to be filled in."""
    for slot in range(densities.blocks * intervals, blocks * intervals):
        put_three(densities.error_bound, slot, (spread(0.0), spread(0.0), spread(0.0)))
    densities.blocks = max(densities.blocks, blocks)


@inline
def set_left(densities: Record, both: float, only_x: float, only_y: float) -> None:
    left = densities.left
    left[X_FIRST], left[Y_FIRST], left[X_SECOND], left[Y_SECOND], left[TOGETHER] = both, 0.0, only_x, both + only_y, 0.0


@inline
def finished(densities: Record, needs: Needs, worth: float, both: float, only_x: float, only_y: float) -> bool:
    """Count one more block, which ended with these chances of the states. Returns whether that is enough."""
    densities.blocks += 1
    set_left(densities, both, only_x, only_y)
    return densities.blocks == most_blocks(needs) or not (both + only_x + only_y) * worth > _NEGLIGIBLE
