"""What a model gives: for each interval, the density of each kind of death, and how far that can be trusted."""

import math
from typing import Annotated, NamedTuple

from twolives.arrays import Floats
from twolives.kernels.compiling import inline
from twolives.kernels.declaring import Record, floats, vectors
from twolives.kernels.quadrature.grid import MAX_SLOTS, ThreeBySlot
from twolives.kernels.quadrature.quadratics import Three, get_three, put_three
from twolives.kernels.records import (
    LANES,
    LIFE_BLOCKS,
    TOGETHER,
    X_FIRST,
    X_SECOND,
    Y_FIRST,
    Y_SECOND,
)
from twolives.kernels.simd.lanes import Lanes, get, put, spread

KINDS = 5
_NEGLIGIBLE = 2e-9
"""The discounted probability of anyone being alive at which the projection stops. They have a few years to live at
most, so what they would be paid is below the floor of the tolerances, 1e-8 of the amount."""
_NEGLIGIBLE_FORCE = -math.log(_NEGLIGIBLE / 2)
EARLY, LATE, SLIP = range(3)
"""A slot's bounds: on the error of the probabilities within the interval, for first deaths and for second; and on the
probability that is in the wrong state at its end."""


class Densities(Record):
    """The densities of one couple's deaths."""

    density: Annotated[Floats, vectors(3 * KINDS * MAX_SLOTS)]
    error_bound: ThreeBySlot
    """`EARLY`, `LATE` and `SLIP`."""
    left: Annotated[Floats, floats(KINDS)]
    """The probability of each kind after the last block. Where both live, x is taken to die first."""
    tolerance: float
    """The relative accuracy that is promised for variances under this model."""
    kinds: int
    """Only this many kinds are filled in. The others can't happen, or don't matter."""
    blocks: int
    loose_ends: bool
    """Whether the errors within an interval reach its end, as those of a quadrature do."""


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
def density(densities: Densities, slot: int, kind: int) -> Three:
    """Return the density of one kind of death in a slot."""
    return get_three(densities.density, slot * KINDS + kind)


@inline
def set_density(densities: Densities, slot: int, kind: int, three: Three) -> None:
    """Keep the density of one kind of death in a slot."""
    put_three(densities.density, slot * KINDS + kind, three)


@inline
def block_growth(needs: Needs) -> float:
    """Return how much more a survivor can matter, to a mean or a variance, after one more block."""
    return math.exp(LANES * max(needs.growth, 2 * needs.growth))


@inline
def second_matters(needs: Needs, life: int) -> bool:
    """Tell whether this life's death matters if it is the second."""
    return needs.y_second if life else needs.x_second


@inline
def add_error(densities: Densities, slot: int, which: int, error: Lanes) -> None:
    """Add to one of a slot's three bounds."""
    put(densities.error_bound, 3 * slot + which, get(densities.error_bound, 3 * slot + which) + error)


@inline
def most_blocks(needs: Needs) -> int:
    """Return how many blocks hold all the years that are needed."""
    return min((needs.years + LANES - 1) // LANES, LIFE_BLOCKS)


@inline
def negligible(needs: Needs, blocks: int, force: float) -> bool:
    """Tell whether a living state can be left out, if its probability is e^−force after these blocks."""
    return force - LANES * blocks * max(needs.growth, 2 * needs.growth) > _NEGLIGIBLE_FORCE


@inline
def die_out(densities: Densities, slot: int, kind: int, probability: float) -> None:
    """Let a negligible rest die in the last year of a slot."""
    densities.density[(3 * (slot * KINDS + kind) + 1) * LANES - 1] += probability


@inline
def clear_kind(densities: Densities, intervals: int, kind: int, start: int) -> None:
    """Let no death of this kind happen, from the block `start` on."""
    for slot in range(start * intervals, densities.blocks * intervals):
        set_density(densities, slot, kind, (spread(0.0), spread(0.0), spread(0.0)))


@inline
def lengthen(densities: Densities, intervals: int, blocks: int) -> None:
    """Go on to at least this many blocks, with no errors in the new ones. Their densities are still to be filled in."""
    for slot in range(densities.blocks * intervals, blocks * intervals):
        put_three(densities.error_bound, slot, (spread(0.0), spread(0.0), spread(0.0)))
    densities.blocks = max(densities.blocks, blocks)


@inline
def set_left(densities: Densities, both: float, only_x: float, only_y: float) -> None:
    """Note the deaths that come after the last block, from the probabilities of the states then."""
    left = densities.left
    left[X_FIRST], left[Y_FIRST], left[X_SECOND], left[Y_SECOND], left[TOGETHER] = both, 0.0, only_x, both + only_y, 0.0


@inline
def finished(densities: Densities, needs: Needs, worth: float, both: float, only_x: float, only_y: float) -> bool:
    """Count one more block, which ended with these probabilities of the states. Tell whether that is enough."""
    densities.blocks += 1
    set_left(densities, both, only_x, only_y)
    return densities.blocks == most_blocks(needs) or not (both + only_x + only_y) * worth > _NEGLIGIBLE
