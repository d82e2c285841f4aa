"""The one two-dimensional term in a copula's second moments: E[f(first death)·g(second death)].

Time is cut into the grid's *strips*. With f and g replaced by their means over each life's own deaths in a strip,
summing by parts gives Σ Δf(s)·Δg(t)·J(s, t) over the strips s < t, where J is joint survival. What that leaves out is
the dependence within the strips, which falls with the square of their width. So the same J also gives the sums on
strips twice and four times as wide, for Richardson's extrapolation and its error. On monthly strips, payments on
monthly dates leave nothing out.
"""

import math

from twolives.kernels.compiling import Record, inline, kernel, scratch, vectors, whole
from twolives.kernels.quadrature.grid import MAX_SLOTS, MONTHLY, strip_of
from twolives.kernels.quadrature.models.densities import density
from twolives.kernels.quadrature.models.families import both_alive, call_point, has_ridge
from twolives.kernels.quadrature.quadratics import dot, get_three, plus
from twolives.kernels.records import LANES, X_SECOND, Y_FIRST, Y_SECOND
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
# For each strip: the levels and joint survival at its start; for each life the chance that it dies, the expectation of
# its function then, and of the square; E[f; first death]; and the chance of the second death, and E[g; second death].
_U, _V, _BOTH, _DEAD, _F, _FF, _LEFT, _G, _GG, _F_FIRST, _SECOND, _G_SECOND = range(12)
_FIGURES = 12
_WIDTHS = 3
_TAIL = 1e-6
"""Each strip's sum stops once the rest is at most this much of the product of the two deviations. Over 60 years that is
a tenth of what a variance may be off by. The rest counts as an error, and each depth cuts it to an eighth."""

STRIPS = scratch(
    block=vectors(_FIGURES),
    figures=("f8", _FIGURES * _LENGTH),  # one figure after another, each in order of time
    points=("f8", 6 * _LENGTH),
    steps=("f8", 2 * _WIDTHS * _LENGTH),  # Δf and Δg, for each width
    at_most=("f8", _LENGTH),  # J from each strip on, as the rows so far have found it
    to_come=("f8", _LENGTH),  # Σ |Δg| from each strip on, at the width where that is greatest
)


@inline
def _length(count: int) -> int:
    """Of an array by strip, with room to load past its end."""
    return count + 2 * LANES


@inline
def _figure(strips: Record, count: int, figure: int, strip: int) -> Lanes:
    return load(strips.figures, figure * _length(count) + strip)


@inline
def _list_strip(strips: Record, count: int, start: int, per_year: int) -> None:
    """The block's sums for one strip of each year, of which the first has this place in time."""
    for figure in range(_FIGURES):
        at = figure * _length(count) + start
        if per_year == 1:
            store(strips.figures, at, get(strips.block, figure))
            continue
        for year in range(LANES):
            strips.figures[at + year * per_year] = item(strips.block, figure * LANES + year)


@kernel
def _gather(own: Record, densities: Record, grid: Record, first: int, f: Record, g: Record) -> int:
    """Add the intervals up into strips, and list those in order of time. Returns how many there are."""
    block_sums, per_year = own.strips.block, strip_of(grid, grid.intervals - 1) + 1
    count = densities.blocks * LANES * per_year
    for block in range(densities.blocks):
        for interval in range(grid.intervals):
            slot, strip = block * grid.intervals + interval, strip_of(grid, interval)
            if interval == 0 or strip != strip_of(grid, interval - 1):
                u, v, both = get_three(own.start, slot)
                put(block_sums, _U + first, u)
                put(block_sums, _V - first, v)
                put(block_sums, _BOTH, both)
                for figure in range(_DEAD, _FIGURES):
                    put(block_sums, figure, 0.0)
            opening, closing = density(densities, slot, first), density(densities, slot, Y_SECOND - first)
            for at in (_DEAD, _LEFT):
                shape = f if at == _DEAD else g
                value, within = get_three(shape.value, slot), get(shape.spread, slot)
                other = density(densities, slot, X_SECOND + first if at == _DEAD else Y_FIRST - first)
                dying = plus(opening if at == _DEAD else closing, 1.0, other)
                chance = maximum(dying[0], 0.0) + 1e-100
                mean = value[0] + clip((dying[1] * value[1] + dying[2] * value[2]) / chance, 4.0 * within)
                put(block_sums, at, get(block_sums, at) + chance)
                put(block_sums, at + 1, get(block_sums, at + 1) + chance * mean)
                put(block_sums, at + 2, get(block_sums, at + 2) + chance * (mean * mean + within * within))
            put(block_sums, _F_FIRST, get(block_sums, _F_FIRST) + dot(opening, get_three(f.value, slot)))
            put(block_sums, _SECOND, get(block_sums, _SECOND) + closing[0])
            put(block_sums, _G_SECOND, get(block_sums, _G_SECOND) + dot(closing, get_three(g.value, slot)))
            if interval + 1 == grid.intervals or strip != strip_of(grid, interval + 1):
                _list_strip(own.strips, count, block * LANES * per_year + strip, per_year)
    return count


@inline
def _earlier(means: Lanes, before: float, width: int) -> tuple[Lanes, float]:
    """The means one strip of this width earlier; and the last of them, which is `before` the next lanes."""
    earlier = shift_1(means, before) if width == 1 else shift_2(means, before) if width == 2 else shift_4(means, before)
    return earlier, lane(means, LANES - width)


@kernel
def _diagonal(
    strips: Record, count: int, wide: int, f_final: float, g_final: float, both_left: float
) -> tuple[float, float, float]:
    """Fill in Δf and Δg for strips that are 2^`wide` times as wide, by adding up those of the previous call in pairs.

    Returns the terms that need no J off the diagonal, and the variances of f and g within strips.
    """
    steps, width, length = strips.steps, 1 << wide, _length(count)
    for figure in range(_DEAD, _FIGURES * (wide > 0)):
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
def _whole_variance(strips: Record, count: int, life: int, final: float) -> tuple[float, float]:
    """The variance of a function at one life's death; and Σ chance³, which is the variance of the time within strips
    over that of the lifetime."""
    mean = square = cubes = spread(0.0)
    for i in range(0, count, LANES):
        chance, first = _figure(strips, count, life, i), _figure(strips, count, life + 1, i)
        mean, cubes = mean + (first - chance * final), cubes + chance * chance * chance
        square += _figure(strips, count, life + 2, i) - final * (2.0 * first - chance * final)
    return abs(total(square) - total(mean) ** 2), total(cubes)


@inline
def _fill_points(model: Record, strips: Record, count: int, life: int, end: float) -> None:
    length = _length(count)
    for i in range(0, count + LANES, LANES):
        level = _figure(strips, count, _U + life, i) if i < count else spread(end)
        at, parts = 3 * life * length + i, call_point(model, level)
        store(strips.points, at, parts[0])
        store(strips.points, at + length, parts[1])
        store(strips.points, at + 2 * length, parts[2])


@inline
def _fill_bounds(strips: Record, count: int) -> None:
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
    """What a sum leaves out, as a multiple of its change from wider strips; and how far that multiple is in doubt.

    It goes with the variance within strips. So it is a third for a smooth function, and 0 for one that moves only
    between strips. f and g each have a say.
    """
    f, g = fine[1] / max(wide[1] - fine[1], fine[1], 1e-300), fine[2] / max(wide[2] - fine[2], fine[2], 1e-300)
    return 0.5 * (f + g), 0.5 * abs(f - g)


@kernel
def joined(
    model: Record, own: Record, densities: Record, grid: Record, first: int, f: Record, g: Record
) -> tuple[float, float]:
    strips, count = own.strips, _gather(own, densities, grid, first, f, g)
    points, steps, length = strips.points, strips.steps, _length(count)
    for life in range(2):
        _fill_points(model, strips, count, life, own.end[life ^ first])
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
    doubt = abs(result - two - earlier * (two - four)) / 7 + (0.25 * weight + spare) * abs(one - two)
    # Nor can the variation that doesn't grow with the width be extrapolated.
    f_rough, g_rough = max(4 * fine[1] - middle[1], 0.0) / 3, max(4 * fine[2] - middle[2], 0.0) / 3
    doubt += f_meets * math.sqrt(f_rough) + g_meets * math.sqrt(g_rough)
    return result + after, doubt + left_out + (0.5 if has_ridge(model) else 0.05) * within
