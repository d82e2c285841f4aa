"""A function's *shape* is all that the models see of it: in each interval, its integrals against three polynomials.

Its expectation at a death is then a dot product with that death's density. See `quadratics`.
"""

import math
from typing import Annotated, TypeAlias

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, vectors
from twolives.kernels.quadrature.densities import KINDS, Densities, density
from twolives.kernels.quadrature.grid import MAX_INTERVALS, MAX_SLOTS, ROWS, Grid, row_span, row_weights
from twolives.kernels.quadrature.payoffs import ByKind, Function, final_value, rise_by
from twolives.kernels.quadrature.quadratics import Three, dot, get_three, plus, stairs, times
from twolives.kernels.records import TOGETHER, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import Lanes, get, spread, total

Weights: TypeAlias = tuple[float, float, float, float, float]
"""One for each kind of death."""
_GAUSS_TIMES, _GAUSS_WEIGHTS = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15)), (5 / 18, 8 / 18, 5 / 18)


class Shape(Record):
    """A function's integrals in each slot of the grid, and the moments that follow from them."""

    value: Annotated[Floats, vectors(3 * MAX_SLOTS)]
    spread: Annotated[Floats, vectors(MAX_SLOTS)]
    """The function's standard deviation within the interval."""
    blame: Annotated[Floats, vectors(MAX_INTERVALS)]
    """Each interval's part in `error`."""
    final: float
    """The function's value after the last block."""
    expected: float
    square: float
    """The second moment, without the terms that join the two deaths."""
    error: float
    """A bound on the error of the mean."""
    square_error: float
    """A bound on the error of the variance."""


@inline
def weights_of(weight: ByKind) -> Weights:
    """Return a payoff's weights on all kinds of death. Deaths at the same instant take each order with even odds."""
    together = 0.5 * (weight[X_FIRST] + weight[Y_SECOND] + weight[Y_FIRST] + weight[X_SECOND])
    return weight[X_FIRST], weight[Y_FIRST], weight[X_SECOND], weight[Y_SECOND], together


@inline
def weights_of_product(f: ByKind, g: ByKind) -> Weights:
    """Return the weights of the product of two payoffs, where both are taken at the same death."""
    x_first = (f[X_FIRST] + f[Y_SECOND]) * (g[X_FIRST] + g[Y_SECOND])
    y_first = (f[Y_FIRST] + f[X_SECOND]) * (g[Y_FIRST] + g[X_SECOND])
    return f[0] * g[0], f[1] * g[1], f[2] * g[2], f[3] * g[3], 0.5 * (x_first + y_first)


@inline
def _weighed(sums: Three, weights: tuple[float, float, float], value: Lanes) -> Three:
    """Add a value, times its three weights."""
    return sums[0] + weights[0] * value, sums[1] + weights[1] * value, sums[2] + weights[2] * value


@inline
def gauss_point(grid: Grid, interval: int, row: int, point: int) -> tuple[float, tuple[float, float, float]]:
    """Return one of three points where an interval and a row overlap: how far along the row, and its weights."""
    opens, closes = row_span(grid.rows_ahead, row)
    start, width = grid.cuts[interval], grid.cuts[interval + 1] - grid.cuts[interval]
    share = row_weights(grid, interval, row)[0]
    s = max(opens - start, 0.0) / width + share * _GAUSS_TIMES[point]
    weight = share * _GAUSS_WEIGHTS[point]
    along = (start + s * width - opens) / max(closes - opens, 1e-300)
    return min(max(along, 0.0), 1.0), (weight, weight * (s - 0.5), weight * (3.0 * s * (s - 1.0) + 0.5))


@inline
def _within_row(function: Function, at: int, along: float) -> Lanes:
    """Return a function's value so far along a row."""
    start = get(function.value, at)
    if not function.continuous:
        return start
    return start + rise_by(get(function.middle, at) - start, get(function.end, at) - start, spread(along))


@kernel
def _project_continuous(grid: Grid, f: Function, g: Function, block: int, interval: int) -> tuple[Three, Three]:
    """Do as `project` does, by Gauss's rule."""
    alone = product = (spread(0.0), spread(0.0), spread(0.0))
    for row in range(grid.first_row[interval], grid.end_row[interval]):
        for point in range(3):
            along, weights = gauss_point(grid, interval, row, point)
            value = _within_row(f, block * ROWS + row, along)
            alone = _weighed(alone, weights, value)
            product = _weighed(product, weights, value * _within_row(g, block * ROWS + row, along))
    return alone, product


@inline
def project(grid: Grid, f: Function, g: Function, block: int, interval: int) -> tuple[Three, Three]:
    """Return the integrals over an interval of f, and of its product with g, which has the same monthly dates."""
    if f.continuous or g.continuous:
        return _project_continuous(grid, f, g, block, interval)
    alone = product = (spread(0.0), spread(0.0), spread(0.0))
    for row in range(grid.first_row[interval], grid.end_row[interval]):
        value, weights = get(f.value, block * ROWS + row), row_weights(grid, interval, row)
        alone = _weighed(alone, weights, value)
        product = _weighed(product, weights, value * get(g.value, block * ROWS + row))
    return alone, product


@inline
def weighted_density(densities: Densities, slot: int, weights: Weights) -> Three:
    """Return the sum of the densities of all deaths, each times its weight."""
    sums = (spread(0.0), spread(0.0), spread(0.0))
    for kind in range(KINDS):
        if kind < densities.kinds and weights[kind] != 0:
            sums = plus(sums, weights[kind], density(densities, slot, kind))
    return sums


@inline
def weighted_left(densities: Densities, weights: Weights) -> float:
    """Return the same sum of the probabilities of the deaths that come after the last block."""
    left = 0.0
    for kind in range(min(densities.kinds, TOGETHER)):
        left += densities.left[kind] * weights[kind]
    return left


@kernel
def at_one_death(f: Function, weights: Weights, densities: Densities, grid: Grid) -> float:
    """Return the expectation of a function, with these weights on the kinds of death."""
    result = spread(0.0)
    for block in range(densities.blocks):
        for interval in range(grid.intervals):
            dying = weighted_density(densities, block * grid.intervals + interval, weights)
            result += dot(dying, project(grid, f, f, block, interval)[0])
    return total(result) + weighted_left(densities, weights) * final_value(f, densities.blocks)


@kernel
def at_same_death(
    f: Function, f_shape: Shape, g: Function, g_shape: Shape, weights: Weights, densities: Densities, grid: Grid
) -> float:
    """Return the terms of E[f·g] that take both at the same death. Once either is constant, their shapes will do."""
    result = spread(0.0)
    for block in range(densities.blocks):
        for interval in range(grid.intervals):
            slot = block * grid.intervals + interval
            if block < min(f.moving_blocks, g.moving_blocks):
                product = project(grid, f, g, block, interval)[1]
            else:
                a, b = get_three(f_shape.value, slot), get_three(g_shape.value, slot)
                product = a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[2] * b[0]
            result += dot(weighted_density(densities, slot, weights), product)
    return total(result) + weighted_left(densities, weights) * f_shape.final * g_shape.final


@kernel
def on_other_dates(f: Shape, g: Shape, weights: Weights, densities: Densities, grid: Grid) -> tuple[float, float]:
    """Return the same terms for functions whose monthly dates differ, and a bound on their error.

    Only the functions' nearest quadratics are multiplied. The *stairs* that those leave out give the bound.
    """
    result = error_bound = spread(0.0)
    for slot in range(densities.blocks * grid.intervals):
        dying, a, b = weighted_density(densities, slot, weights), get_three(f.value, slot), get_three(g.value, slot)
        result += dot(dying, times(a, b))
        error_bound += abs(dying[0]) * stairs(a, get(f.spread, slot)) * stairs(b, get(g.spread, slot))
    return total(result) + weighted_left(densities, weights) * f.final * g.final, total(error_bound)
