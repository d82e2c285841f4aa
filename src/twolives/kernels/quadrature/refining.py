"""Judges whether the bounds on a policy's errors are within the tolerances, and which intervals are to blame if not."""

from twolives.kernels.compiling import glue, kernel
from twolives.kernels.quadrature.densities import EARLY, LATE, Densities
from twolives.kernels.quadrature.grid import Grid, clear_blame
from twolives.kernels.quadrature.work import Ledger
from twolives.kernels.records import FLOOR, LOOSER, MEAN_TOLERANCE
from twolives.kernels.simd.lanes import get, spread, total

_MEAN_SHARE, _SHARE = 0.8, 0.6
"""How much of a tolerance a bound may use: that on a mean, and each of the two on a variance, for the densities and for
the term that joins the two deaths. The bounds add up errors that mostly cancel; docs/method.md has the errors found."""
_MOST_MISPLACED = 1e-3
"""The most that the bounds on one interval's deaths may add up to, over all years."""


@glue
def _blame_leg(ledger: Ledger, leg: int, densities: Densities, grid: Grid, slack: float) -> bool:
    """Tell whether the densities are too coarse for a leg, and blame its intervals if so. Note what it is `allowed`."""
    payoffs = ledger.payoffs
    loose, error, square_error = 1.0, 0.0, 0.0
    for i in range(payoffs.count):
        if payoffs.each[i].leg == leg:
            error += ledger.shapes[i].error
            square_error += ledger.shapes[i].square_error
            if payoffs.each[i].unlapsed.continuous or payoffs.each[i].ordered:
                loose = LOOSER
    mean, variance = abs(ledger.expected[leg]), abs(ledger.covariance[leg, leg])
    size = max(mean, ledger.scale[leg])
    ledger.allowed[leg] = _SHARE * (max(loose, slack) * densities.tolerance * variance + FLOOR * size * size)
    if not (
        error > _MEAN_SHARE * slack * (loose * MEAN_TOLERANCE * mean + FLOOR * size)
        or square_error > ledger.allowed[leg]
    ):
        return False
    for i in range(payoffs.count):
        if payoffs.each[i].leg == leg:
            for interval in range(grid.intervals):
                grid.blame[interval] += total(get(ledger.shapes[i].blame, interval)) / max(error, 1e-9 * size)
    return True


@glue
def _blame_misplaced(densities: Densities, grid: Grid, second_too: bool) -> bool:
    """Tell whether the first deaths, or the second too, are badly placed in time.

    Cash flows and the states' probabilities need that even where the moments don't.
    """
    found = False
    for interval in range(grid.intervals):
        bound = spread(0.0)
        for block in range(densities.blocks):
            slot = block * grid.intervals + interval
            bound += get(densities.error_bound, 3 * slot + EARLY)
            if second_too:
                bound += get(densities.error_bound, 3 * slot + LATE)
        if total(bound) > _MOST_MISPLACED:
            grid.blame[interval] += 1.0
            found = True
    return found


@kernel
def judge(ledger: Ledger, densities: Densities, grid: Grid, slack: float) -> tuple[bool, bool]:
    """Tell whether the intervals that it blames must be split, and whether the grid must be deeper.

    `slack` multiplies the tolerances. A NaN passes, for the caller to report.
    """
    clear_blame(grid)
    split = deepen = False
    for leg in range(ledger.legs):
        if _blame_leg(ledger, leg, densities, grid, slack):
            split = True
        for other in range(leg + 1):
            if ledger.error_bound[leg, other] ** 2 > ledger.allowed[leg] * ledger.allowed[other]:
                deepen = True
    only_probabilities = ledger.legs == 0
    return _blame_misplaced(densities, grid, only_probabilities) or split, deepen
