"""A stream as the models see it: in each interval, its integrals against three polynomials in time."""

import math
from typing import TypeAlias

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, scratch, vectors
from twolives.kernels.contracts.repeats import final_value, last_value, moving_blocks, write_out
from twolives.kernels.policies import CLAIMS
from twolives.kernels.quadrature.grid import MAX_INTERVALS, MAX_SLOTS, ROWS, row_span, row_weights
from twolives.kernels.quadrature.models.densities import KINDS, SLIP, density
from twolives.kernels.quadrature.quadratics import Three, dot, get_three, plus, put_three
from twolives.kernels.records import LANES, TOGETHER, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.lanes import (
    Lanes,
    get,
    item,
    lane,
    lane_numbers,
    maximum,
    put,
    spread,
    sqrt,
    total,
    where,
)

Weights: TypeAlias = tuple[float, float, float, float, float]
"""One for each kind of death."""
GAUSS_TIMES, GAUSS_WEIGHTS = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15)), (5 / 18, 8 / 18, 5 / 18)
_VARIATION = 2.0
"""A value's variation within an interval, over its standard deviation there: exact for a step in the middle, where the
chances are most off. A straight line has √12, but meets their mean error, which is 8/15 of the greatest."""

SHAPE = scratch(
    value=vectors(3 * MAX_SLOTS),
    spread=vectors(MAX_SLOTS),  # the standard deviation within the interval
    blame=vectors(MAX_INTERVALS),  # each interval's part in `error`
    final="f8",  # the value after the last block
    expected="f8",  # without what is certain
    square="f8",  # the second moment, without the terms that join the two deaths
    error="f8",  # a bound on that of the mean
    square_error="f8",  # and on that of the variance
)


@inline
def weight_of(f: Array, kind: int) -> float:
    """Deaths at the same instant take each order with even odds."""
    return item(f, kind) if kind < TOGETHER else 0.5 * (f[X_FIRST] + f[Y_SECOND] + f[Y_FIRST] + f[X_SECOND])


@inline
def _weight_together(f: Array, g: Array) -> float:
    x_first = (f[X_FIRST] + f[Y_SECOND]) * (g[X_FIRST] + g[Y_SECOND])
    return 0.5 * (x_first + (f[Y_FIRST] + f[X_SECOND]) * (g[Y_FIRST] + g[X_SECOND]))


@inline
def _weighed(sums: Three, weights: tuple[float, float, float], value: Lanes) -> Three:
    return sums[0] + weights[0] * value, sums[1] + weights[1] * value, sums[2] + weights[2] * value


@inline
def gauss_point(
    grid: Record, ahead: float, interval: int, row: int, point: int
) -> tuple[float, tuple[float, float, float]]:
    """One of three points in the part that an interval and a row share: how far along the row it is, and its weights."""
    opens, closes = row_span(ahead, row)
    start, width = grid.cuts[interval], grid.cuts[interval + 1] - grid.cuts[interval]
    share = row_weights(grid, interval, row)[0]
    s = max(opens - start, 0.0) / width + share * GAUSS_TIMES[point]
    weight, along = share * GAUSS_WEIGHTS[point], (start + s * width - opens) / max(closes - opens, 1e-300)
    return min(max(along, 0.0), 1.0), (weight, weight * (s - 0.5), weight * (3.0 * s * (s - 1.0) + 0.5))


@inline
def within_row(stream: Record, at: int, along: float) -> Lanes:
    start = get(stream.value, at)
    if stream.period:
        return start
    middle, end = get(stream.middle, at) - start, get(stream.end, at) - start
    return start + middle * (4.0 * along * (1.0 - along)) + end * (along * (2.0 * along - 1.0))


@kernel
def _sampled(grid: Record, ahead: float, f: Record, g: Record, block: int, interval: int) -> tuple[Three, Three]:
    alone = product = (spread(0.0), spread(0.0), spread(0.0))
    for row in range(grid.first_row[interval], grid.end_row[interval]):
        for point in range(3):
            along, weights = gauss_point(grid, ahead, interval, row, point)
            value = within_row(f, block * ROWS + row, along)
            alone = _weighed(alone, weights, value)
            product = _weighed(product, weights, value * within_row(g, block * ROWS + row, along))
    return alone, product


@inline
def project(grid: Record, ahead: float, f: Record, g: Record, block: int, interval: int) -> tuple[Three, Three]:
    """The integrals over an interval of one stream, and of its product with another that has the same monthly dates."""
    if f.period == 0 or g.period == 0:
        return _sampled(grid, ahead, f, g, block, interval)
    alone = product = (spread(0.0), spread(0.0), spread(0.0))
    for row in range(grid.first_row[interval], grid.end_row[interval]):
        value, weights = get(f.value, block * ROWS + row), row_weights(grid, interval, row)
        alone = _weighed(alone, weights, value)
        product = _weighed(product, weights, value * get(g.value, block * ROWS + row))
    return alone, product


@inline
def weights_of_product(f: Array, g: Array) -> Weights:
    return f[0] * g[0], f[1] * g[1], f[2] * g[2], f[3] * g[3], _weight_together(f, g)


@inline
def weighted_density(densities: Record, slot: int, weights: Weights) -> Three:
    """The densities of all deaths, each times its weight."""
    sums = (spread(0.0), spread(0.0), spread(0.0))
    for kind in range(KINDS):
        if kind < densities.kinds and weights[kind] != 0:
            sums = plus(sums, weights[kind], density(densities, slot, kind))
    return sums


@inline
def weighted_left(densities: Record, weights: Weights) -> float:
    left = 0.0
    for kind in range(min(densities.kinds, TOGETHER)):
        left += densities.left[kind] * weights[kind]
    return left


@inline
def _variation(
    stream: Record, densities: Record, grid: Record, ahead: float, block: int, interval: int, within: Lanes
) -> Lanes:
    """How much a value varies in an interval where it has this standard deviation. Deaths can crowd beyond a late step."""
    at, end = block * ROWS, grid.end_row[interval]
    rise = abs(get(stream.value, at + end - 1) - get(stream.value, at + grid.first_row[interval]))
    if densities.loose_ends:  # the step at the year's end is judged by that at its start
        after = end if end < ROWS else int(ahead == 0)
        rise += 2.0 * abs(get(stream.value, at + after) - get(stream.value, at + max(after - 1, 0)))
    return maximum(_VARIATION * within, 0.5 * rise)


@inline
def _repeated(shift: float, ratio: float, value: Three, squared: Three) -> tuple[Three, Three]:
    """The integrals of shift + ratio·f and of its square, from those of f and of f²."""
    square, twice = ratio * ratio, 2.0 * shift * ratio
    squared = plus((square * squared[0] + shift * shift, square * squared[1], square * squared[2]), twice, value)
    return (shift + ratio * value[0], ratio * value[1], ratio * value[2]), squared


@kernel
def _blame_waiting(
    shape: Record, stream: Record, densities: Record, grid: Record, weight: float
) -> tuple[Lanes, float]:
    """A life that slips into the wrong state before a cover starts may gain or lose any of its claims.

    Returns the error from that, and the greatest claim.
    """
    claims, error, greatest = spread(abs(shape.final)), spread(0.0), 0.0
    for row in range(stream.filled * ROWS):
        claims = maximum(claims, get(stream.value, row) if stream.period else get(stream.middle, row))
    for year in range(LANES):
        greatest = max(greatest, lane(claims, year))
    for slot in range(densities.blocks * grid.intervals):
        waiting = lane_numbers() + slot // grid.intervals * LANES < -stream.since / 12
        here = where(waiting, (weight * greatest) * get_three(densities.error_bound, slot)[SLIP], 0.0)
        put(shape.blame, slot % grid.intervals, get(shape.blame, slot % grid.intervals) + here)
        error += here
    return error, greatest


@kernel
def fill_shape(shape: Record, stream: Record, densities: Record, grid: Record, ahead: float) -> None:
    """Summing by parts, a mean is off by the error of the chances in each interval, times the value's variation there."""
    weight = stream.weight
    shape.final = final = final_value(stream, densities.blocks)
    first, second = max(abs(weight[X_FIRST]), abs(weight[Y_FIRST])), max(abs(weight[X_SECOND]), abs(weight[Y_SECOND]))
    if densities.kinds == KINDS:
        first = max(first, abs(weight_of(weight, TOGETHER)))
    slipping = max(first, second) if second > 0 or stream.ordered else 0.0
    kinds = densities.kinds
    weights = (weight[0], weight[1], weight[2], weight[3], weight_of(weight, TOGETHER))
    together = _weight_together(weight, weight) if kinds == KINDS else 0.0
    squares = (weight[0] ** 2, weight[1] ** 2 * (kinds > 1), weight[2] ** 2, weight[3] ** 2, together)
    mean = square = error = error_at = error_square = moved = spread(0.0)
    shift, ratio, filled, settled = stream.shift, stream.ratio, stream.filled, 0.0 if stream.ordered else final
    for interval in range(grid.intervals):
        blame = within = variation = spread(0.0)
        value = squared = (blame, blame, blame)
        for block in range(densities.blocks):
            slot = block * grid.intervals + interval
            if block < filled:
                value, squared = project(grid, ahead, stream, stream, block, interval)
                within = sqrt(maximum(squared[0] - value[0] * value[0], 0.0))
                variation = _variation(stream, densities, grid, ahead, block, interval, within)
            else:
                value, squared = _repeated(shift, ratio, value, squared)
                within, variation = ratio * within, ratio * variation
            put_three(shape.value, slot, value)
            put(shape.spread, slot, within)
            for kind in range(KINDS):
                if squares[kind] != 0:
                    dying = density(densities, slot, kind)
                    mean += weights[kind] * dot(dying, value)
                    square += squares[kind] * dot(dying, squared)
            early, late, slip = get_three(densities.error_bound, slot)
            stake = abs(value[0] - settled) + within
            slipped = slipping * slip * stake
            here, moved = variation * (first * early + second * late) + slipped, moved + slipped * stake
            blame, error_at, error_square = blame + here, error_at + here * value[0], error_square + here * squared[0]
        put(shape.blame, interval, blame)
        error += blame
    if stream.kind & CLAIMS and stream.since < 0 < slipping:
        here, claim = _blame_waiting(shape, stream, densities, grid, slipping)
        error, moved = error + here, moved + here * claim
    shape.expected = total(mean) + weighted_left(densities, weights) * final
    shape.square = total(square) + weighted_left(densities, squares) * final * final
    # A variance is off by twice that, times the deviation of the present value where the errors lie. By Schwarz's
    # inequality the root mean square will do, about the value at which the stream would be worth its mean. A
    # slip moves the value by a whole stake, whose square is added.
    whole = 0.0 if stream.ordered else weight[X_FIRST] + weight[Y_SECOND]
    centre = shape.expected / whole if abs(whole) > 0.1 * max(first, second) else final
    shape.error = total(error)
    about_centre = abs(total(error_square - centre * (2.0 * error_at - centre * error)))
    deviations = 2 * math.sqrt(shape.error) * math.sqrt(about_centre) + total(moved)
    shape.square_error = max(first, second, abs(whole)) * deviations


@kernel
def _within_blocks(
    f: Record, g: Record, both: bool, weights: Weights, densities: Record, grid: Record, ahead: float, blocks: int
) -> float:
    result = spread(0.0)
    for block in range(blocks):
        for interval in range(grid.intervals):
            value = (
                project(grid, ahead, f, g, block, interval)[1]
                if both
                else project(grid, ahead, f, f, block, interval)[0]
            )
            result += dot(weighted_density(densities, block * grid.intervals + interval, weights), value)
    return total(result)


@inline
def at_one_death(
    f: Record, g: Record, both: bool, weights: Weights, densities: Record, grid: Record, ahead: float
) -> float:
    """The expectation of f; or, for `both`, of f·g taken at the same death. `weights` are on the kinds of death.

    The streams' rows must be written out.
    """
    final = last_value(f, densities.blocks) * (last_value(g, densities.blocks) if both else 1.0)
    within = _within_blocks(f, g, both, weights, densities, grid, ahead, densities.blocks)
    return within + weighted_left(densities, weights) * final


@kernel
def at_same_death(
    f: Record, f_shape: Record, g: Record, g_shape: Record, densities: Record, grid: Record, ahead: float
) -> float:
    """The terms of E[f·g] that take both streams at the same death. Once either has ended, their shapes will do."""
    weights, rest = weights_of_product(f.weight, g.weight), spread(0.0)
    moving = min(moving_blocks(f, densities.blocks), moving_blocks(g, densities.blocks))
    write_out(f, moving)
    write_out(g, moving)
    for slot in range(moving * grid.intervals, densities.blocks * grid.intervals):
        a, b = get_three(f_shape.value, slot), get_three(g_shape.value, slot)
        product = a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[2] * b[0]
        rest += dot(weighted_density(densities, slot, weights), product)
    within = _within_blocks(f, g, flag(True), weights, densities, grid, ahead, moving)
    return within + total(rest) + weighted_left(densities, weights) * f_shape.final * g_shape.final
