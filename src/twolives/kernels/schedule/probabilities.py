"""The probabilities of the states on each date, as a solver gives them. They leave lapses out."""

from typing import Annotated, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import inline
from twolives.kernels.declaring import Record, vectors
from twolives.kernels.records import LIFE_YEARS
from twolives.kernels.schedule.statuses import BOTH, ONLY_X, ONLY_Y, WEIGHTS, Y_DIES_FIRST, Status
from twolives.kernels.simd.lanes import Lanes, add_product, get, put

ByState: TypeAlias = Annotated[Floats, vectors(WEIGHTS * (12 * LIFE_YEARS + 14))]
"""A field with four vectors for the valuation date and for each date, at `place(date, state)`."""


class Probabilities(Record):
    """The probabilities for eight policies.

    A life that is alone already counts as `BOTH`. The survivors' states mean something only where the schedule or the
    question asks who survives.
    """

    years: int
    """How far the arrays are filled. Later on nobody lives, or nothing is paid."""
    states: ByState
    """The three living states' probabilities, and that of y dying first in the step that has just ended."""
    mean_time: ByState
    """What each state loses in the step that has just ended, and y's first deaths, each weighted by the part of the
    step that has gone by then. It is filled only for a policy with continuous payments."""
    mean_square_time: ByState
    """The same, weighted by the square of that part."""
    misplaced: Annotated[Floats, vectors(LIFE_YEARS)]
    """For each year, a bound on the probability that is in the wrong state; or 0 if the solver has refined it away."""


@inline
def place(date: int, state: int) -> int:
    """Return where a state's figure for a date is kept. Date −1 is the valuation date."""
    return WEIGHTS * (date + 1) + state


@inline
def set_states(probabilities: Probabilities, date: int, states: Status) -> None:
    """Keep the states' probabilities on a date."""
    put(probabilities.states, WEIGHTS * (date + 1) + BOTH, states.both)
    put(probabilities.states, WEIGHTS * (date + 1) + ONLY_Y, states.only_y)
    put(probabilities.states, WEIGHTS * (date + 1) + ONLY_X, states.only_x)
    put(probabilities.states, WEIGHTS * (date + 1) + Y_DIES_FIRST, states.y_first)


@inline
def on_date(field: ByState, date: int) -> Status:
    """Return the four figures that a field has for a date."""
    at = WEIGHTS * (date + 1)
    return Status(
        get(field, at + BOTH), get(field, at + ONLY_Y), get(field, at + ONLY_X), get(field, at + Y_DIES_FIRST)
    )


@inline
def holding(status: Status, states: Status) -> Lanes:
    """Return how much of a status is expected to hold, given the states' probabilities."""
    return add_product(
        add_product(status.both * states.both, status.only_y, states.only_y), status.only_x, states.only_x
    )
