"""One thread's working records for the quadrature."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from twolives.arrays import Floats
from twolives.kernels.declaring import Record, floats, records
from twolives.kernels.quadrature.densities import Densities
from twolives.kernels.quadrature.grid import Grid
from twolives.kernels.quadrature.lapses import Staying
from twolives.kernels.quadrature.models import Workings
from twolives.kernels.quadrature.payoffs import MOST_PAYOFFS, Function, Payoffs
from twolives.kernels.quadrature.probabilities import Losses
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import MOST_LEGS


class Ledger(Record):
    """One policy's payoffs, and their moments on the grid at hand."""

    payoffs: Payoffs
    shapes: Annotated[Sequence[Shape], records(Shape, MOST_PAYOFFS)]
    """Of each payoff; or of its mean over lapses."""
    losses: Losses

    staying: Staying
    """This and the next four serve only a policy that can lapse."""
    means: Annotated[Sequence[Function], records(Function, MOST_PAYOFFS)]
    product: Function
    difference: Function
    spare_shape: Shape

    expected: Annotated[Floats, floats(MOST_LEGS)]
    covariance: Annotated[Floats, floats(MOST_LEGS, MOST_LEGS)]
    error_bound: Annotated[Floats, floats(MOST_LEGS, MOST_LEGS)]
    """On what a finer grid in two dimensions would change in each covariance."""
    allowed: Annotated[Floats, floats(MOST_LEGS)]
    """The error that each variance may have."""
    scale: Annotated[Floats, floats(MOST_LEGS)]
    """The amount that the floor of each leg's tolerances is a part of."""
    months_ahead: Annotated[Floats, floats(MOST_LEGS)]
    """Of each leg's monthly dates."""
    legs: int
    lapsing: bool


class Quadrature(NamedTuple):
    """The records. They are apart because the type of one depends on the model."""

    grid: Grid
    densities: Densities
    workings: Workings
    ledger: Ledger
