"""The means and covariances of one policy's legs, on the grid at hand.

For two payoffs f and g, E[f·g] has terms that take both at the same death, and terms that take one at the first death
and the other at the second. The first kind are integrals in one dimension. The model gives the others.
"""

from twolives.kernels.compiling import flag, glue, inline, kernel
from twolives.kernels.messages import Model
from twolives.kernels.quadrature.grid import weigh_rows
from twolives.kernels.quadrature.integrating import Exposure, integrate
from twolives.kernels.quadrature.lapses import less_product, over_lapses
from twolives.kernels.quadrature.models import joined
from twolives.kernels.quadrature.payoffs import ByKind, Function, Payoff
from twolives.kernels.quadrature.shapes import (
    Shape,
    at_one_death,
    at_same_death,
    on_other_dates,
    weights_of,
    weights_of_product,
)
from twolives.kernels.quadrature.work import Ledger, Quadrature
from twolives.kernels.records import MOST_LEGS, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import get, put


@inline
def _exposure_of(payoff: Payoff) -> Exposure:
    """Return how a payoff depends on the deaths."""
    squares = weights_of_product(payoff.weight, payoff.weight)
    return Exposure(weights_of(payoff.weight), squares, payoff.ordered, payoff.greatest_claim, payoff.waiting_years)


@inline
def _mean_of(ledger: Ledger, position: int) -> Function:
    """Return a payoff's mean over lapses."""
    return ledger.means[position] if ledger.lapsing else ledger.payoffs.each[position].unlapsed


@kernel
def _at_both_deaths(
    work: Quadrature, model: Model, f: Shape, f_weight: ByKind, g: Shape, g_weight: ByKind
) -> tuple[float, float]:
    """Return the terms of E[f·g] that take f at the first death and g at the second, and a bound on their error."""
    result = error_bound = 0.0
    for first in range(2):
        weight = f_weight[first] * g_weight[Y_SECOND - first]
        if weight != 0:
            term, error = joined(model, work.workings, work.densities, work.grid, first, f, g)
            result += weight * term
            error_bound += abs(weight) * error
    return result, error_bound


@glue
def _covariance_of_lapses(work: Quadrature, i: int, j: int) -> float:
    """Return E[Q − F·F′] at the same death, which is what lapses add to the covariance of two payoffs. See `lapses`.

    For a payoff with itself, the error of that is added to the bound on its variance.
    """
    ledger, grid = work.ledger, work.grid
    f, g = ledger.payoffs.each[i], ledger.payoffs.each[j]
    over_lapses(ledger.product, f, g, flag(True), ledger.staying, work.densities.blocks)
    less_product(ledger.difference, ledger.product, ledger.means[i], ledger.means[j], work.densities.blocks)
    weights = weights_of_product(f.weight, g.weight)
    if i != j:
        return at_one_death(ledger.difference, weights, work.densities, grid)
    own, spare = ledger.shapes[i], ledger.spare_shape
    integrate(spare, ledger.difference, Exposure(weights, weights, f.ordered, 0.0, 0.0), work.densities, grid)
    own.square_error += spare.error + own.error * abs(own.expected)
    for interval in range(grid.intervals):
        put(own.blame, interval, get(own.blame, interval) + get(spare.blame, interval) / max(abs(own.expected), 1e-100))
    return spare.expected


@glue
def _first_then_second(work: Quadrature, model: Model, early: int, late: int) -> tuple[float, float]:
    """Return the terms that take one payoff at the first death and another at the second, and a bound on their error.

    If the policy can lapse, the ledger's `product` must hold their Q.
    """
    ledger = work.ledger
    f, g = ledger.payoffs.each[early], ledger.payoffs.each[late]
    weights = (f.weight[X_FIRST] * g.weight[Y_SECOND], f.weight[Y_FIRST] * g.weight[X_SECOND], 0.0, 0.0, 0.0)
    if weights[X_FIRST] == 0 and weights[Y_FIRST] == 0:
        return 0.0, 0.0
    f_shape, lapsed_before = ledger.shapes[early], 0.0
    if ledger.lapsing:
        f_shape = ledger.spare_shape
        integrate(f_shape, f.unlapsed, _exposure_of(f), work.densities, work.grid)
        less_product(ledger.difference, ledger.product, f.unlapsed, ledger.means[late], work.densities.blocks)
        lapsed_before = at_one_death(ledger.difference, weights, work.densities, work.grid)
    term, error_bound = _at_both_deaths(work, model, f_shape, f.weight, ledger.shapes[late], g.weight)
    return term + lapsed_before, error_bound


@glue
def _covariance(work: Quadrature, model: Model, i: int, j: int) -> tuple[float, float]:
    """Return the covariance of two payoffs whose shapes are filled in, and a bound on its error."""
    ledger = work.ledger
    f, f_shape, g, g_shape = ledger.payoffs.each[i], ledger.shapes[i], ledger.payoffs.each[j], ledger.shapes[j]
    weights = weights_of_product(f.weight, g.weight)
    error_bound = 0.0
    if i == j:
        product = f_shape.square
    elif ledger.months_ahead[f.leg] == ledger.months_ahead[g.leg]:
        product = at_same_death(
            _mean_of(ledger, i), f_shape, _mean_of(ledger, j), g_shape, weights, work.densities, work.grid
        )
    else:
        product, error_bound = on_other_dates(f_shape, g_shape, weights, work.densities, work.grid)
    if ledger.lapsing:
        product += _covariance_of_lapses(work, i, j)

    orders = 1 if i == j else 2
    for order in range(orders):
        term, error = _first_then_second(work, model, j if order else i, i if order else j)
        product += 2 / orders * term
        error_bound += 2 / orders * error
    return product - f_shape.expected * g_shape.expected, error_bound


@kernel
def measure(work: Quadrature, model: Model) -> None:
    """Fill in the ledger's moments, once the densities and the payoffs are there. What is certain is left out."""
    ledger, grid = work.ledger, work.grid
    for leg in range(MOST_LEGS):
        ledger.expected[leg] = 0.0
        for other in range(MOST_LEGS):
            ledger.covariance[leg, other] = ledger.error_bound[leg, other] = 0.0
    for i in range(ledger.payoffs.count):
        f = ledger.payoffs.each[i]
        if i == 0 or ledger.months_ahead[f.leg] != grid.rows_ahead:
            weigh_rows(grid, ledger.months_ahead[f.leg])
        integrate(ledger.shapes[i], _mean_of(ledger, i), _exposure_of(f), work.densities, grid)
        ledger.expected[f.leg] += ledger.shapes[i].expected
        for j in range(i + 1):
            other = ledger.payoffs.each[j].leg
            covariance, error_bound = _covariance(work, model, i, j)
            ledger.covariance[f.leg, other] += covariance
            ledger.error_bound[f.leg, other] += error_bound
            if i != j:
                ledger.covariance[other, f.leg] += covariance
                ledger.error_bound[other, f.leg] += error_bound
