"""A *status* says which lives a payment depends on, as a weight on each state of Norberg's model.

With h the weight of a state, and 0 that of the state in which both are dead:

    a payment in state j is      amount × h(j)
    a claim on moving to k is    amount × (h(j) − h(k)),  plus amount × `y_first` if y is the first to die.

A life that is alone already has only two states. It takes the place of the couple, so its weight is `both`.
"""

from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Flags, Floats
from twolives.kernels.compiling import inline
from twolives.kernels.declaring import vectors
from twolives.kernels.simd.lanes import Lanes, get, put

WEIGHTS = 4
Weights: TypeAlias = Annotated[Floats, vectors(WEIGHTS)]
"""A field that holds a `Status`."""
BOTH, ONLY_Y, ONLY_X, Y_DIES_FIRST = range(WEIGHTS)
"""The order of the weights."""


class Status(NamedTuple):
    """The weights of eight policies' statuses."""

    both: Lanes
    only_y: Lanes
    only_x: Lanes
    y_first: Lanes


@inline
def read_status(field: Weights) -> Status:
    """Return the status that a field holds."""
    return Status(get(field, 0), get(field, 1), get(field, 2), get(field, 3))


@inline
def write_status(field: Weights, status: Status) -> None:
    """Keep a status in a field."""
    put(field, 0, status.both)
    put(field, 1, status.only_y)
    put(field, 2, status.only_x)
    put(field, 3, status.y_first)


@inline
def difference(one: Status, other: Status) -> Lanes:
    """Return a number that is 0 only in the lanes where two statuses are the same."""
    of_survivors = abs(one.only_y - other.only_y) + abs(one.only_x - other.only_x)
    return abs(one.both - other.both) + of_survivors + abs(one.y_first - other.y_first)


@inline
def can_pay(status: Status) -> Flags:
    """Tell in which lanes the status has any weight."""
    return abs(status.both) + abs(status.only_y) + abs(status.only_x) + abs(status.y_first) > 0.0
