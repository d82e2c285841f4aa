"""The one two-dimensional term in a copula's second moments: E[f(first death)·g(second death)].

Time is cut into the grid's *strips*. With f and g replaced by their means over each life's own deaths in a strip,
summing by parts gives Σ Δf(s)·Δg(t)·J(s, t) over the strips s < t, where J is joint survival. What that leaves out is
the dependence within the strips, which falls with the square of their width. So the same J also gives the sums on
strips twice and four times as wide, for Richardson's extrapolation and its error. On monthly strips, payments on
monthly dates leave nothing out.
"""

import math
from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel, whole
from twolives.kernels.declaring import Record, floats, vectors
from twolives.kernels.quadrature.densities import Densities, density
from twolives.kernels.quadrature.grid import (
    MAX_SLOTS,
    MONTHLY,
    BySlot,
    Grid,
    strip_of,
)
from twolives.kernels.quadrature.models.families import both_alive, has_ridge
from twolives.kernels.quadrature.quadratics import dot, get_three, plus, put_three
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import LANES, X_SECOND, Y_FIRST, Y_SECOND, Copula
from twolives.kernels.simd.elementary import add_through, clip
from twolives.kernels.simd.lanes import (
    Lanes,
    floor,
    get,
    item,
    lane,
    lane_numbers,
    load,
    maximum,
    put,
    shift_1,
    shift_2,
    shift_4,
    spread,
    store,
    total,
    where,
)

_LENGTH = (MAX_SLOTS + 3) * LANES
_EARLY, _LATE = 0, 3
"""The first six figures of a strip are two points at its start: that of the life who dies first, and the other's."""
_BOTH = 6
"""The probability that both live at its start."""
_DEAD, _F, _FF = 7, 8, 9
"""The probability that the early life dies in the strip, and the expectations of f and of its square then."""
_LEFT, _G, _GG = 10, 11, 12
"""The same for the late life and g."""
_F_FIRST, _SECOND, _G_SECOND = 13, 14, 15
"""E[f; the first death is in the strip], the probability that the second is, and E[g; the second is]."""
_FIGURES = 16
_WIDTHS = 3
_TAIL = 1e-6
"""Each strip's sum stops once the rest is at most this much of the product of the two deviations. Over 60 years that is
a tenth of what a variance may be off by. The rest counts as an error, and each depth cuts it to an eighth."""


class Strips(Record):
    """Room for the sums over strips."""

    block: Annotated[Floats, vectors(_FIGURES)]
    """The figures of one strip in each year of a block."""
    figures: Annotated[Floats, floats(_FIGURES * _LENGTH)]
    """One figure after another, each in order of time."""
    steps: Annotated[Floats, floats(2 * _WIDTHS * _LENGTH)]
    """Δf and Δg, for each width."""
    at_most: Annotated[Floats, floats(_LENGTH)]
    """J from each strip on, as the rows so far have found it."""
    to_come: Annotated[Floats, floats(_LENGTH)]
    """Σ |Δg| from each strip on, at the width where that is greatest."""


class Triangle(Record):
    """What the sum over the triangle needs to know of the copula's densities, and room for it."""

    points: Annotated[Floats, vectors(6 * MAX_SLOTS)]
    """The points of x and of y at each interval's start."""
    both: BySlot
    """The probability that both live then."""
    strips: Strips
    end: Annotated[Floats, floats(6)]
    """The two points after the last block."""
    scale: float
    """1 over the probability of the present state."""


@inline
def _length(count: int) -> int:
    """Return the length of an array by strip, with room to load past its end."""
    return count + 2 * LANES


@inline
def _figure(strips: Strips, count: int, figure: int, strip: int) -> Lanes:
    """Return one figure for eight strips in a row."""
    return load(strips.figures, figure * _length(count) + strip)


@inline
def _list_strip(strips: Strips, count: int, start: int, per_year: int) -> None:
    """Put the block's sums for one strip of each year in order of time. The first has the place `start`."""
    for figure in range(_FIGURES):
        at = figure * _length(count) + start
        if per_year == 1:
            store(strips.figures, at, get(strips.block, figure))
            continue
        for year in range(LANES):
            strips.figures[at + year * per_year] = item(strips.block, figure * LANES + year)


@kernel
def _gather(own: Triangle, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape) -> int:
    """Add the intervals up into strips, and list those in order of time. Return how many there are."""
    block_sums, per_year = own.strips.block, strip_of(grid, grid.intervals - 1) + 1
    count = densities.blocks * LANES * per_year
    for block in range(densities.blocks):
        for interval in range(grid.intervals):
            slot, strip = block * grid.intervals + interval, strip_of(grid, interval)
            if interval == 0 or strip != strip_of(grid, interval - 1):
                put_three(block_sums, first, get_three(own.points, 2 * slot))
                put_three(block_sums, 1 - first, get_three(own.points, 2 * slot + 1))
                put(block_sums, _BOTH, get(own.both, slot))
                for figure in range(_DEAD, _FIGURES):
                    put(block_sums, figure, 0.0)
            opening, closing = density(densities, slot, first), density(densities, slot, Y_SECOND - first)
            for at in (_DEAD, _LEFT):
                shape = f if at == _DEAD else g
                value, within = get_three(shape.value, slot), get(shape.spread, slot)
                other = density(densities, slot, X_SECOND + first if at == _DEAD else Y_FIRST - first)
                dying = plus(opening if at == _DEAD else closing, 1.0, other)
                probability = maximum(dying[0], 0.0) + 1e-100
                mean = value[0] + clip((dying[1] * value[1] + dying[2] * value[2]) / probability, 4.0 * within)
                put(block_sums, at, get(block_sums, at) + probability)
                put(block_sums, at + 1, get(block_sums, at + 1) + probability * mean)
                put(block_sums, at + 2, get(block_sums, at + 2) + probability * (mean * mean + within * within))
            put(block_sums, _F_FIRST, get(block_sums, _F_FIRST) + dot(opening, get_three(f.value, slot)))
            put(block_sums, _SECOND, get(block_sums, _SECOND) + closing[0])
            put(block_sums, _G_SECOND, get(block_sums, _G_SECOND) + dot(closing, get_three(g.value, slot)))
            if interval + 1 == grid.intervals or strip != strip_of(grid, interval + 1):
                _list_strip(own.strips, count, block * LANES * per_year + strip, per_year)
    for part in range(3):
        store(own.strips.figures, (_EARLY + part) * _length(count) + count, own.end[3 * first + part])
        store(own.strips.figures, (_LATE + part) * _length(count) + count, own.end[3 * (1 - first) + part])
    return count


@inline
def _earlier(means: Lanes, before: float, width: int) -> tuple[Lanes, float]:
    """Return the means one strip of this width earlier; and the last of them, which is `before` the next lanes."""
    earlier = shift_1(means, before) if width == 1 else shift_2(means, before) if width == 2 else shift_4(means, before)
    return earlier, lane(means, LANES - width)


@kernel
def _diagonal(
    strips: Strips, count: int, wide: int, f_final: float, g_final: float, both_left: float
) -> tuple[float, float, float]:
    """Fill in Δf and Δg for strips that are 2^`wide` times as wide, by adding up those of the previous call in pairs.

    Return the terms that need no J off the diagonal, and the variances of f and g within strips.
    """
    steps, width, length = strips.steps, 1 << wide, _length(count)
    if wide > 0:
        for figure in range(_DEAD, _FIGURES):
            for at in range(figure * length, figure * length + count, LANES):
                store(strips.figures, at, load(strips.figures, at) + load(strips.figures, at + width // 2))
    starts = floor(lane_numbers() / width) * width == lane_numbers()
    result = f_within = g_within = spread(0.0)
    last_f = last_g = 0.0
    for i in range(0, count, LANES):
        f_sum, g_sum = _figure(strips, count, _F, i), _figure(strips, count, _G, i)
        f, g = f_sum / _figure(strips, count, _DEAD, i), g_sum / _figure(strips, count, _LEFT, i)
        (earlier_f, last_f), (earlier_g, last_g) = _earlier(f, last_f, width), _earlier(g, last_g, width)
        f_within += _figure(strips, count, _FF, i) - f_sum * f
        g_within += _figure(strips, count, _GG, i) - g_sum * g
        both = _figure(strips, count, _BOTH, i)
        result += g * _figure(strips, count, _F_FIRST, i) - both * earlier_f * (g - earlier_g)
        result += f * (_figure(strips, count, _G_SECOND, i) - g * _figure(strips, count, _SECOND, i))
        store(steps, 2 * wide * length + i, where(starts, f - earlier_f, 0.0))
        store(steps, (2 * wide + 1) * length + i, where(starts, g - earlier_g, 0.0))
    store(steps, (2 * wide + 1) * length + count, where(lane_numbers() == 0.0, g_final - last_g, 0.0))
    return (
        total(where(starts, result, 0.0)) - both_left * last_f * (g_final - last_g),
        abs(total(where(starts, f_within, 0.0))),
        abs(total(where(starts, g_within, 0.0))),
    )


@kernel
def _whole_variance(strips: Strips, count: int, life: int, final: float) -> tuple[float, float]:
    """Return the variance of a function at one life's death, and the sum of the cubes of the strips' probabilities.

    The latter is the variance of the time within strips, over that of the lifetime.
    """
    mean = square = cubes = spread(0.0)
    for i in range(0, count, LANES):
        probability, first = _figure(strips, count, life, i), _figure(strips, count, life + 1, i)
        mean, cubes = mean + (first - probability * final), cubes + probability * probability * probability
        square += _figure(strips, count, life + 2, i) - final * (2.0 * first - probability * final)
    return abs(total(square) - total(mean) ** 2), total(cubes)


@inline
def _fill_bounds(strips: Strips, count: int) -> None:
    """Fill in the bounds on what a row of the triangle has still to add."""
    for i in range(0, count + LANES, LANES):
        store(strips.to_come, i, 0.0)
        store(strips.at_most, i, math.inf)
    for wide in range(_WIDTHS):
        at, sums, so_far = (2 * wide + 1) * _length(count), spread(0.0), 0.0
        for i in range(0, count + LANES, LANES):
            sums += abs(load(strips.steps, at + i))
        all_of_it = total(sums)
        for i in range(0, count + LANES, LANES):
            before, so_far = add_through(abs(load(strips.steps, at + i)), so_far)
            store(strips.to_come, i, maximum(load(strips.to_come, i), all_of_it - before))


@inline
def _richardson(fine: tuple[float, float, float], wide: tuple[float, float, float]) -> tuple[float, float]:
    """Return what a sum leaves out, as a multiple of its change from wider strips, and how far that may be off.

    It goes with the variance within strips. So it is a third for a smooth function, and 0 for one that moves only
    between strips. f and g each have a say.
    """
    f, g = fine[1] / max(wide[1] - fine[1], fine[1], 1e-300), fine[2] / max(wide[2] - fine[2], fine[2], 1e-300)
    return 0.5 * (f + g), 0.5 * abs(f - g)


@glue
def sum_over_triangle(
    model: Copula, own: Triangle, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape
) -> tuple[float, float]:
    """Return E[f(first death)·g(second death); the first is of this kind], and a bound on its error."""
    strips, count = own.strips, _gather(own, densities, grid, first, f, g)
    points, steps, length = strips.figures, strips.steps, _length(count)
    f_whole, f_cubes = _whole_variance(strips, count, whole(_DEAD), f.final)
    g_whole, g_cubes = _whole_variance(strips, count, whole(_LEFT), g.final)
    fine = middle = coarse = (0.0, 0.0, 0.0)
    for wide in range(_WIDTHS):
        fine, middle, coarse = middle, coarse, _diagonal(strips, count, wide, f.final, g.final, densities.left[0])
    _fill_bounds(strips, count)
    tail = _TAIL / (1 << 3 * grid.depth) if grid.depth < MONTHLY else 0.0
    negligible = tail * math.sqrt(f_whole) * math.sqrt(g_whole)

    sums, left_out = (spread(0.0), spread(0.0), spread(0.0)), 0.0
    for i in range(count):
        at_most = item(strips.figures, _BOTH * length + i)  # J falls along the row, and from row to row
        if at_most < 1e-13:
            break
        df = (item(steps, i), item(steps, 2 * length + i), item(steps, 4 * length + i))
        step = max(abs(df[0]), abs(df[1]), abs(df[2]))
        if step <= 1e-14 * abs(f.final):
            continue
        early = spread(item(points, i)), spread(item(points, length + i)), spread(item(points, 2 * length + i))
        for j in range(i + 1, count + 1, LANES):
            rest = min(at_most, own.scale * item(strips.at_most, j)) * step * item(strips.to_come, j)
            if rest <= negligible:
                left_out += rest
                break
            late = load(points, 3 * length + j), load(points, 4 * length + j), load(points, 5 * length + j)
            both = both_alive(model, early, late)
            store(strips.at_most, j, abs(both))
            sums = (
                sums[0] + both * (df[0] * load(steps, length + j)),
                sums[1] + both * (df[1] * load(steps, 3 * length + j)),
                sums[2] + both * (df[2] * load(steps, 5 * length + j)),
            )
    after, within = densities.left[first] * f.final * g.final, math.sqrt(fine[1]) * math.sqrt(fine[2])
    one, two = fine[0] + own.scale * total(sums[0]), middle[0] + own.scale * total(sums[1])
    # What a function varies by within strips meets the whole of the other, as far as a death's place in its strip
    # depends on the other death: in tests, by a quarter of √Σ chance³ at most.
    f_meets, g_meets = 0.25 * math.sqrt(f_cubes * g_whole), 0.25 * math.sqrt(g_cubes * f_whole)
    if grid.depth >= MONTHLY:
        return one + after, within + f_meets * math.sqrt(fine[1]) + g_meets * math.sqrt(fine[2])
    four = coarse[0] + own.scale * total(sums[2])
    (weight, spare), earlier = _richardson(fine, middle), _richardson(middle, coarse)[0]
    result = one + weight * (one - two)
    # The extrapolation is of third order at least, so two of them differ by 7 times its error. In case they agree by
    # chance, or the functions jump, parts of the correction and of the covariance within strips count as errors too.
    error_bound = abs(result - two - earlier * (two - four)) / 7 + (0.25 * weight + spare) * abs(one - two)
    # Nor can the variation that doesn't grow with the width be extrapolated.
    f_rough, g_rough = max(4 * fine[1] - middle[1], 0.0) / 3, max(4 * fine[2] - middle[2], 0.0) / 3
    error_bound += f_meets * math.sqrt(f_rough) + g_meets * math.sqrt(g_rough)
    return result + after, error_bound + left_out + (0.5 if has_ridge(model) else 0.05) * within
