"""What a model gives: for each piece, the density of each kind of death, and how far that can be trusted."""

import math
from typing import NamedTuple

from twolives.kernels.arithmetic.quadratics import Three, get_three, put_three
from twolives.kernels.compiling import Record, inline, scratch, vectors
from twolives.kernels.grid import MAX_SLOTS
from twolives.kernels.records import LANES, LIFE_BLOCKS

X_FIRST, Y_FIRST, X_SECOND, Y_SECOND, TOGETHER = range(5)
"""The kinds of death. A life that is alone already takes the place of x, and dies first."""
KINDS = 5
_NEGLIGIBLE = 2e-9
"""The discounted chance of anyone being alive at which the projection stops. They have a few years to live at most, so
what they would be paid is below the floor of the tolerances, 1e-8 of the amount."""

CHANCES = scratch(
    density=vectors(3 * KINDS * MAX_SLOTS),
    # Three bounds: on the error of the chances within the piece, for first deaths and for second; and on the chance
    # that is in the wrong state at its end.
    doubt=vectors(3 * MAX_SLOTS),
    left=("f8", KINDS),  # the chance of each kind after the last block; where both live, x is taken to die first
    tolerance="f8",  # the relative accuracy that is promised for variances under this model
    kinds="i8",  # only this many kinds are filled in, and the others can't happen or don't matter
    blocks="i8",
    loose_ends="?",  # whether the errors within a piece reach its end, as those of a quadrature do
)


class Needs(NamedTuple):
    """What the contracts ask of a model."""

    years: int
    growth: float
    """The greatest force at which discounted payments can grow."""
    second: bool
    """Whether the second death matters."""
    ordered: bool
    """Whether it matters who is first, when both die at almost the same time."""


@inline
def density(chances: Record, slot: int, kind: int) -> Three:
    return get_three(chances.density, slot * KINDS + kind)


@inline
def set_density(chances: Record, slot: int, kind: int, three: Three) -> None:
    put_three(chances.density, slot * KINDS + kind, three)


@inline
def block_growth(needs: Needs) -> float:
    """How much more a survivor can matter, to a mean or a variance, after one more block."""
    return math.exp(LANES * max(needs.growth, 2 * needs.growth))


@inline
def finished(chances: Record, needs: Needs, worth: float, both: float, only_x: float, only_y: float) -> bool:
    """Count one more block, which ended with these chances of the states. Returns whether that is enough."""
    chances.blocks += 1
    left = chances.left
    left[X_FIRST], left[Y_FIRST], left[X_SECOND], left[Y_SECOND], left[TOGETHER] = both, 0.0, only_x, both + only_y, 0.0
    enough = chances.blocks * LANES >= needs.years or chances.blocks == LIFE_BLOCKS
    return enough or not (both + only_x + only_y) * worth > _NEGLIGIBLE
