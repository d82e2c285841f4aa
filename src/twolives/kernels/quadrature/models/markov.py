"""The four-state Markov model (Norberg, 1989), of which independence is a case.

`first_death` follows the couple for as long as both may live, and `second_death` then follows each widowed life whose
death matters.
"""

from twolives.kernels.compiling import Array, Record, kernel, scratch
from twolives.kernels.quadrature.models.densities import Needs, clear_kind, second_matters
from twolives.kernels.quadrature.models.first_death import MARRIAGE, fill_first_deaths
from twolives.kernels.quadrature.models.forces import cut_birthday
from twolives.kernels.quadrature.models.second_death import SURVIVOR, fill_second_deaths, join_deaths
from twolives.kernels.quadrature.models.transitions import factor_for
from twolives.kernels.records import VARIANCE_TOLERANCE, X_SECOND, Y_SECOND

SCRATCH = scratch(marriage=MARRIAGE, survivor=(SURVIVOR, 2))


@kernel
def cut_grid(model: Record, grid: Record, curves: Array, policy: Record, ordered: bool) -> None:
    for life in range(2):
        if policy.alive[life]:
            least = min(
                factor_for(model.married, policy, life), factor_for(model.widowed, policy, life), policy.rating[life]
            )
            cut_birthday(grid, curves[policy.curve[life]], policy.age[life], least)
            if policy.widowed_curve[life] != policy.curve[life]:
                cut_birthday(grid, curves[policy.widowed_curve[life]], policy.age[life], 0.0)


@kernel
def fill_densities(
    model: Record, own: Record, densities: Record, grid: Record, curves: Array, policy: Record, needs: Needs
) -> None:
    densities.tolerance = VARIANCE_TOLERANCE
    fill_first_deaths(model, own.marriage, densities, grid, curves, policy, needs)
    for life in range(2 * (densities.kinds > 1)):
        own.survivor[life].blocks = 0
        if second_matters(needs, life):
            fill_second_deaths(model, own.survivor[life], own.marriage, densities, grid, curves, policy, needs, life)
    for kind in range(densities.kinds):
        filled = own.survivor[kind - X_SECOND].blocks if X_SECOND <= kind <= Y_SECOND else own.marriage.blocks
        clear_kind(densities, grid.intervals, kind, filled)


@kernel
def joined(
    model: Record, own: Record, densities: Record, grid: Record, first: int, f: Record, g: Record
) -> tuple[float, float]:
    return join_deaths(own.survivor[1 - first], own.marriage.blocks, densities, grid, first, f, g)
