"""One policy's means and covariances, on a grid that is refined until their errors are within the tolerances."""

import math
from typing import NamedTuple

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, scratch
from twolives.kernels.contracts.contract import MAX_STREAMS, read_terms
from twolives.kernels.contracts.lapses import over_lapses
from twolives.kernels.contracts.payments import copy_tables, fill_values
from twolives.kernels.contracts.streams import STREAM
from twolives.kernels.moments.shapes import SHAPE, at_one_death, at_same_death, fill_shape, weights_of_product
from twolives.kernels.policies import INSTALMENTS
from twolives.kernels.quadrature.grid import MONTHLY, clear_blame, refine, start_grid, weigh_rows
from twolives.kernels.quadrature.models import cut_grid, fill_densities, joined
from twolives.kernels.quadrature.models.densities import EARLY, Needs
from twolives.kernels.records import FLOOR, LEGS, LOOSER, MEAN_TOLERANCE, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import get, spread, total

_MEAN_SHARE, _SHARE = 0.8, 0.6
"""How much of a tolerance a bound may use: that on a mean, and each of the two on a variance, for the densities and for
the term that joins the two deaths. The bounds add up errors that mostly cancel; docs/method.md has the errors found."""
_MOST_MISPLACED = 1e-3
"""The most that the bounds on one interval's first deaths may add up to, over all years."""
MAX_ROUNDS = 40
"""Each round can halve an interval, and 2^−40 of a year is `SAME_TIME`."""

LEDGER = scratch(
    shapes=(SHAPE, MAX_STREAMS),
    product=STREAM,  # these two serve `_with_lapses`
    unlapsed=SHAPE,
    expected=("f8", LEGS),
    covariance=("f8", (LEGS, LEGS)),
    doubt=("f8", (LEGS, LEGS)),  # a bound on the error that the model's `joined` leaves in each covariance
    allowed=("f8", LEGS),  # in each variance
)


class Work(NamedTuple):
    """One thread's working records. Each part of the kernels is handed only those that it needs."""

    grid: Record
    densities: Record
    own: Record
    """The model's."""
    contract: Record
    discounts: Record
    ledger: Record
    sums: Record
    courses: Record


@inline
def with_needs(needs: Needs, contract: Record, interest: Array) -> Needs:
    """What is needed once this contract's streams are valued too."""
    years, growth, x_second, y_second, ordered = needs
    lowest = interest[0].lowest_forward if math.isnan(contract.own_force) else contract.own_force
    for i in range(contract.count):
        stream = contract.streams[i]
        years, ordered = max(years, stream.years), ordered or stream.ordered
        growth = max(growth, stream.growth + stream.indexed * contract.steepest - lowest)
        x_second, y_second = x_second or stream.weight[X_SECOND] != 0, y_second or stream.weight[Y_SECOND] != 0
    return Needs(years, growth, x_second, y_second, ordered)


@kernel
def at_both_deaths(
    work: Work, model: Record, f: Record, f_weight: Array, g: Record, g_weight: Array
) -> tuple[float, float]:
    """The terms of E[f·g] that take the shape f at the first death and g at the second, and a bound on their error."""
    result = doubt = 0.0
    for first in range(2):
        weight = f_weight[first] * g_weight[Y_SECOND - first]
        if weight != 0:
            term, error = joined(model, work.own, work.densities, work.grid, first, f, g)
            result, doubt = result + weight * term, doubt + abs(weight) * error
    return result, doubt


@kernel
def _with_lapses(work: Work, model: Record, i: int, j: int) -> tuple[float, float]:
    """E[f·g] for two streams of a policy that can lapse, and a bound on its error.

    With f at the first death and g at the second, the mean over lapses is unlapsed f times g's mean, but for the lapses
    before the first death. They add the mean of f·g at that death, less unlapsed f times g's mean there.
    """
    contract, ledger, densities, grid = work.contract, work.ledger, work.densities, work.grid
    if contract.streams[i].kind != INSTALMENTS:
        i, j = j, i
    f, g, both, doubt = contract.unlapsed[i], contract.streams[j], flag(True), 0.0
    paying, weights = g.kind == INSTALMENTS, weights_of_product(f.weight, g.weight)
    joining = f.weight[X_FIRST] * g.weight[Y_SECOND] != 0 or f.weight[Y_FIRST] * g.weight[X_SECOND] != 0
    joining = joining or g.weight[X_FIRST] * f.weight[Y_SECOND] != 0 or g.weight[Y_FIRST] * f.weight[X_SECOND] != 0
    if paying or joining:
        over_lapses(ledger.product, f, contract.unlapsed[j], both, contract.staying, densities.blocks)
    # A claim's mean holds the chance of not having lapsed already.
    result = at_one_death(ledger.product if paying else f, g, not paying, weights, densities, grid, contract.ahead)
    for order in range(2 * joining):
        f, late = contract.unlapsed[j if order else i], i if order else j
        g = contract.streams[late]
        weights = (f.weight[X_FIRST] * g.weight[Y_SECOND], f.weight[Y_FIRST] * g.weight[X_SECOND], 0.0, 0.0, 0.0)
        fill_shape(ledger.unlapsed, f, densities, grid, contract.ahead)
        term, error = at_both_deaths(work, model, ledger.unlapsed, f.weight, ledger.shapes[late], g.weight)
        term += at_one_death(ledger.product, g, not both, weights, densities, grid, contract.ahead)
        result, doubt = (
            result + term - at_one_death(f, g, both, weights, densities, grid, contract.ahead),
            doubt + error,
        )
    return result, doubt


@kernel
def measure(work: Work, model: Record) -> None:
    """Fill the ledger, once the chances and the contract's values are there."""
    contract, ledger, densities = work.contract, work.ledger, work.densities
    for i in range(LEGS):
        ledger.expected[i] = 0.0
        for j in range(LEGS):
            ledger.covariance[i, j] = ledger.doubt[i, j] = 0.0
    weigh_rows(work.grid, contract.ahead)
    for i in range(contract.count):
        f, f_shape = contract.streams[i], ledger.shapes[i]
        ledger.expected[f.leg] += f.certain
        if densities.blocks == 0:
            continue
        fill_shape(f_shape, f, densities, work.grid, contract.ahead)
        ledger.expected[f.leg] += f_shape.expected
        for j in range(i + 1):
            g, g_shape = contract.streams[j], ledger.shapes[j]
            if contract.lapsing:
                product, doubt = _with_lapses(work, model, i, j)
            else:
                product, doubt = at_both_deaths(work, model, f_shape, f.weight, g_shape, g.weight)
                if i == j:
                    product, doubt = 2 * product + f_shape.square, 2 * doubt
                else:
                    more, more_doubt = at_both_deaths(work, model, g_shape, g.weight, f_shape, f.weight)
                    product += more + at_same_death(f, f_shape, g, g_shape, densities, work.grid, contract.ahead)
                    doubt += more_doubt
            product -= f_shape.expected * g_shape.expected
            if i == j:  # half of the variance, since each pair is entered twice
                product, doubt = 0.5 * product, 0.5 * doubt
            ledger.covariance[f.leg, g.leg] += product
            ledger.covariance[g.leg, f.leg] += product
            ledger.doubt[f.leg, g.leg] += doubt
            ledger.doubt[g.leg, f.leg] += doubt


@kernel
def judge(work: Work, slack: float) -> tuple[bool, bool]:
    """Whether some intervals must be split, for which it blames them, and whether the grid must be deeper.

    `slack` multiplies the tolerances. A NaN passes, for the caller to report.
    """
    contract, ledger, grid = work.contract, work.ledger, work.grid
    split = deepen = False
    for leg in range(contract.legs):
        size, loose, error, square_error = abs(ledger.expected[leg]), 1.0, 0.0, 0.0
        for i in range(contract.count):
            stream, shape = contract.streams[i], ledger.shapes[i]
            if stream.leg == leg:
                size, loose = max(size, stream.amount), LOOSER if stream.period == 0 or stream.ordered else loose
                error, square_error = error + shape.error, square_error + shape.square_error
        if contract.lapsing:  # a shape is a mean over the lapses, so its square's bound leaves out their variance
            square_error += error * abs(ledger.expected[leg])
        variance = abs(ledger.covariance[leg, leg])
        ledger.allowed[leg] = _SHARE * (max(loose, slack) * work.densities.tolerance * variance + FLOOR * size * size)
        allowed = _MEAN_SHARE * slack * (loose * MEAN_TOLERANCE * abs(ledger.expected[leg]) + FLOOR * size)
        if error > allowed or square_error > ledger.allowed[leg]:
            split = True
            for i in range(contract.count):
                for interval in range(grid.intervals * (contract.streams[i].leg == leg)):
                    grid.blame[interval] += total(get(ledger.shapes[i].blame, interval)) / error
        for other in range(leg + 1):
            deepen = deepen or ledger.doubt[leg, other] ** 2 > ledger.allowed[leg] * ledger.allowed[other]
    return split, deepen


@inline
def _blame_misplaced(grid: Record, densities: Record) -> bool:
    """Cash flows and couplings need to know when the deaths fall, even where the moments don't, as without interest."""
    found = False
    for interval in range(grid.intervals):
        bound = spread(0.0)
        for block in range(densities.blocks):
            bound += get(densities.error_bound, 3 * (block * grid.intervals + interval) + EARLY)
        if total(bound) > _MOST_MISPLACED:
            grid.blame[interval], found = grid.blame[interval] + 1.0, True
    return found


@kernel
def value_policy(
    work: Work, model: Record, curves: Array, interest: Array, terms: Array, policy: Record, states: bool
) -> None:
    """Fill the ledger, and leave the chances that it rests on. With `states`, those tell all four states apart."""
    grid, contract, densities = work.grid, work.contract, work.densities
    read_terms(contract, policy, terms)
    copy_tables(contract, policy, terms)
    needs = with_needs(Needs(0, -math.inf, states, states, False), contract, interest)
    start_grid(grid, contract.ahead)
    densities.blocks = 0
    if needs.years:
        cut_grid(model, grid, curves, policy, needs.ordered)
    filled = -1
    for round_ in range(MAX_ROUNDS):
        if needs.years:
            fill_densities(model, work.own, densities, grid, curves, policy, needs)
        if densities.blocks != filled:
            fill_values(contract, work.discounts, interest, densities.blocks)
        measure(work, model)
        clear_blame(grid)
        split, deepen = judge(work, 1.0) if needs.years else (False, False)
        split, intervals, filled = _blame_misplaced(grid, densities) or split, grid.intervals, densities.blocks
        if not (split or deepen) or round_ == MAX_ROUNDS - 1:
            return
        refine(grid, grid.depth + deepen)
        if grid.intervals == intervals and not (deepen and grid.depth <= MONTHLY):
            return
