"""The four-state Markov model (Norberg, 1989), of which independence is a case.

`first_death` follows the couple for as long as both may live, and `second_death` then follows each widowed life whose
death matters.
"""

from collections.abc import Sequence
from typing import Annotated

from twolives.kernels.compiling import kernel
from twolives.kernels.declaring import Record, records
from twolives.kernels.quadrature.densities import Densities, Needs, clear_kind, second_matters
from twolives.kernels.quadrature.grid import Grid
from twolives.kernels.quadrature.models.first_death import Marriage, fill_first_deaths
from twolives.kernels.quadrature.models.forces import cut_birthday
from twolives.kernels.quadrature.models.second_death import Survivor, fill_second_deaths, join_deaths
from twolives.kernels.quadrature.models.transitions import factor_for
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import VARIANCE_TOLERANCE, X_SECOND, Y_SECOND, Curve, Lives, Markov


class Workings(Record):
    """This model's working records."""

    marriage: Marriage
    survivor: Annotated[Sequence[Survivor], records(Survivor, 2)]
    """For x and then y."""


@kernel
def cut_grid(model: Markov, grid: Grid, curves: Sequence[Curve], lives: Lives, ordered: bool) -> None:
    """Cut the year wherever a force can jump."""
    for life in range(2):
        if lives.alive[life]:
            least = min(
                factor_for(model.married, lives, life), factor_for(model.widowed, lives, life), lives.rating[life]
            )
            cut_birthday(grid, curves[lives.curve[life]], lives.age[life], least)
            if lives.widowed_curve[life] != lives.curve[life]:
                cut_birthday(grid, curves[lives.widowed_curve[life]], lives.age[life], 0.0)


@kernel
def fill_densities(
    model: Markov, own: Workings, densities: Densities, grid: Grid, curves: Sequence[Curve], lives: Lives, needs: Needs
) -> None:
    """Fill in the densities of the deaths of a policy's lives."""
    densities.tolerance = VARIANCE_TOLERANCE
    fill_first_deaths(model, own.marriage, densities, grid, curves, lives, needs)
    for life in range(2):
        own.survivor[life].blocks = 0
        if densities.kinds > 1 and second_matters(needs, life):
            fill_second_deaths(model, own.survivor[life], own.marriage, densities, grid, curves, lives, needs, life)
    for kind in range(densities.kinds):
        filled = own.survivor[kind - X_SECOND].blocks if X_SECOND <= kind <= Y_SECOND else own.marriage.blocks
        clear_kind(densities, grid.intervals, kind, filled)


@kernel
def joined(
    model: Markov, own: Workings, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape
) -> tuple[float, float]:
    """Return E[f(first death)·g(second death); the first is of this kind], and a bound on its error."""
    return join_deaths(own.survivor[1 - first], own.marriage.blocks, densities, grid, first, f, g)
