"""The one two-dimensional term in a copula's second moments: E[f(first death)·g(second death)].

Time is cut into the grid's *strips*. With f and g replaced by their means over each life's own deaths in a strip,
summing by parts gives Σ Δf(s)·Δg(t)·J(s, t) over the strips s < t, where J is joint survival. What that leaves out is
the dependence within the strips, which falls with the square of their width. So the same J also gives the sums on
strips twice and four times as wide, for Richardson's extrapolation and its error. On monthly strips, payments on
monthly dates leave nothing out.
"""

import math

from twolives.kernels.arithmetic.elementary import clip
from twolives.kernels.arithmetic.lanes import get, item, load, maximum, put, spread, store, total
from twolives.kernels.arithmetic.quadratics import dot, get_three, plus
from twolives.kernels.compiling import Record, inline, kernel, scratch, vectors
from twolives.kernels.grid import MAX_SLOTS, MONTHLY, strip_of
from twolives.kernels.models.chances import X_SECOND, Y_FIRST, Y_SECOND, density
from twolives.kernels.models.families import both_alive, has_ridge, point
from twolives.kernels.records import LANES

_LENGTH = (MAX_SLOTS + 3) * LANES
# For each strip: the levels and joint survival at its start; for each life the chance that it dies, the expectation of
# its function then, and of the square; E[f; first death]; and the chance of the second death, and E[g; second death].
_U, _V, _BOTH, _DEAD, _F, _FF, _LEFT, _G, _GG, _F_FIRST, _SECOND, _G_SECOND = range(12)
_FIGURES = 12
_WIDTHS = 3
_TAIL = 1e-6
"""Each strip's sum stops once the rest is at most this much of the product of the two deviations. Over 60 years that is
a tenth of what a variance may be off by. The rest counts as an error, and each depth cuts it to a quarter."""

STRIPS = scratch(
    block=vectors(_FIGURES),
    figures=("f8", _FIGURES * _LENGTH),  # in order of time
    points=("f8", 6 * _LENGTH),
    steps=("f8", 2 * _WIDTHS * _LENGTH),  # Δf and Δg, for each width
    at_most=("f8", _LENGTH),  # J from each strip on, as the rows so far have found it
    to_come=("f8", _LENGTH),  # Σ |Δg| from each strip on, at the width where that is greatest
)


@kernel
def _gather(own: Record, chances: Record, grid: Record, first: int, f: Record, g: Record) -> int:
    """Add the pieces up into strips, and list those in order of time. Returns how many there are."""
    block_sums, figures, per_year = own.strips.block, own.strips.figures, strip_of(grid, grid.pieces - 1) + 1
    for block in range(chances.blocks):
        for piece in range(grid.pieces):
            slot, strip = block * grid.pieces + piece, strip_of(grid, piece)
            if piece == 0 or strip != strip_of(grid, piece - 1):
                u, v, both = get_three(own.start, slot)
                put(block_sums, _U + first, u)
                put(block_sums, _V - first, v)
                put(block_sums, _BOTH, both)
                for figure in range(_DEAD, _FIGURES):
                    put(block_sums, figure, 0.0)
            opening, closing = density(chances, slot, first), density(chances, slot, Y_SECOND - first)
            for at in (_DEAD, _LEFT):
                shape = f if at == _DEAD else g
                value, within = get_three(shape.value, slot), get(shape.spread, slot)
                other = density(chances, slot, X_SECOND + first if at == _DEAD else Y_FIRST - first)
                dying = plus(opening if at == _DEAD else closing, 1.0, other)
                chance = maximum(dying[0], 0.0) + 1e-100
                mean = value[0] + clip((dying[1] * value[1] + dying[2] * value[2]) / chance, 4.0 * within)
                put(block_sums, at, get(block_sums, at) + chance)
                put(block_sums, at + 1, get(block_sums, at + 1) + chance * mean)
                put(block_sums, at + 2, get(block_sums, at + 2) + chance * (mean * mean + within * within))
            put(block_sums, _F_FIRST, get(block_sums, _F_FIRST) + dot(opening, get_three(f.value, slot)))
            put(block_sums, _SECOND, get(block_sums, _SECOND) + closing[0])
            put(block_sums, _G_SECOND, get(block_sums, _G_SECOND) + dot(closing, get_three(g.value, slot)))
            if piece + 1 == grid.pieces or strip != strip_of(grid, piece + 1):
                for year in range(LANES):
                    at = _FIGURES * ((block * LANES + year) * per_year + strip)
                    for figure in range(_FIGURES):
                        figures[at + figure] = item(block_sums, figure * LANES + year)
    return chances.blocks * LANES * per_year


@kernel
def _diagonal(
    strips: Record, count: int, wide: int, f_final: float, g_final: float, both_left: float
) -> tuple[float, float, float]:
    """Fill in Δf and Δg for strips that are 2^`wide` times as wide.

    Returns the terms that need no J off the diagonal, and the variances of f and g within strips.
    """
    figures, steps, width, length = strips.figures, strips.steps, 1 << wide, count + 2 * LANES
    for i in range(0, length, LANES):
        store(steps, 2 * wide * length + i, 0.0)
        store(steps, (2 * wide + 1) * length + i, 0.0)
    result = last_f = last_g = f_within = g_within = 0.0
    for i in range(0, count, width):
        dead = f = ff = left = g = gg = f_first = second = g_second = 0.0
        for at in range(i * _FIGURES, (i + width) * _FIGURES, _FIGURES):
            dead, f, ff = dead + item(figures, at + _DEAD), f + item(figures, at + _F), ff + item(figures, at + _FF)
            left, g, gg = left + item(figures, at + _LEFT), g + item(figures, at + _G), gg + item(figures, at + _GG)
            f_first, second = f_first + item(figures, at + _F_FIRST), second + item(figures, at + _SECOND)
            g_second += item(figures, at + _G_SECOND)
        f, g = f / dead, g / left
        f_within, g_within = f_within + (ff - dead * f * f), g_within + (gg - left * g * g)
        result += (
            g * f_first + f * (g_second - g * second) - item(figures, i * _FIGURES + _BOTH) * last_f * (g - last_g)
        )
        steps[2 * wide * length + i], steps[(2 * wide + 1) * length + i] = f - last_f, g - last_g
        last_f, last_g = f, g
    steps[(2 * wide + 1) * length + count] = g_final - last_g
    return result - both_left * last_f * (g_final - last_g), abs(f_within), abs(g_within)


@kernel
def _whole_variance(strips: Record, count: int, life: int, final: float) -> tuple[float, float]:
    """The variance of a function at one life's death; and Σ chance³, which is the variance of the time within strips
    over that of the lifetime."""
    mean = square = cubes = 0.0
    for at in range(life, count * _FIGURES, _FIGURES):
        chance, first = item(strips.figures, at), item(strips.figures, at + 1)
        mean, cubes = mean + (first - chance * final), cubes + chance * chance * chance
        square += item(strips.figures, at + 2) - final * (2 * first - chance * final)
    return abs(square - mean * mean), cubes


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
    model: Record, own: Record, chances: Record, grid: Record, first: int, f: Record, g: Record
) -> tuple[float, float]:
    strips, count = own.strips, _gather(own, chances, grid, first, f, g)
    points, steps, length = strips.points, strips.steps, count + 2 * LANES
    for life in range(2):
        at = 3 * life * length
        for i in range(count):
            points[at + i] = item(strips.figures, i * _FIGURES + _U + life)
        store(points, at + count, own.end[life ^ first])
        for i in range(0, count + LANES, LANES):
            _, a, b = point(model, load(points, at + i))
            store(points, at + length + i, a)
            store(points, at + 2 * length + i, b)
    fine = middle = coarse = (0.0, 0.0, 0.0)
    for wide in range(_WIDTHS):
        fine, middle, coarse = middle, coarse, _diagonal(strips, count, wide, f.final, g.final, chances.left[0])

    f_whole, f_cubes = _whole_variance(strips, count, _DEAD, f.final)
    g_whole, g_cubes = _whole_variance(strips, count, _LEFT, g.final)
    negligible = _TAIL * 0.125**grid.depth * math.sqrt(f_whole) * math.sqrt(g_whole) * (grid.depth < MONTHLY)
    to_come = (0.0, 0.0, 0.0)
    for j in range(length - 1, -1, -1):
        dg = (item(steps, length + j), item(steps, 3 * length + j), item(steps, 5 * length + j))
        to_come = (to_come[0] + abs(dg[0]), to_come[1] + abs(dg[1]), to_come[2] + abs(dg[2]))
        strips.to_come[j], strips.at_most[j] = max(to_come), math.inf

    sums, left_out = (spread(0.0), spread(0.0), spread(0.0)), 0.0
    for i in range(count):
        at_most = item(strips.figures, i * _FIGURES + _BOTH)  # J falls along the row, and from row to row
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
    after, within = chances.left[first] * f.final * g.final, math.sqrt(fine[1]) * math.sqrt(fine[2])
    one, two = fine[0] + own.scale * total(sums[0]), middle[0] + own.scale * total(sums[1])
    if grid.depth >= MONTHLY:
        return one + after, within
    four = coarse[0] + own.scale * total(sums[2])
    (weight, spare), earlier = _richardson(fine, middle), _richardson(middle, coarse)[0]
    result = one + weight * (one - two)
    # The extrapolation is of third order at least, so two of them differ by 7 times its error. In case they agree by
    # chance, or the functions jump, parts of the correction and of the covariance within strips count as errors too.
    doubt = abs(result - two - earlier * (two - four)) / 7 + (0.25 * weight + spare) * abs(one - two)
    # Nor can the variation that doesn't grow with the width be extrapolated. It meets the whole of the other function,
    # as far as a death's place in its strip depends on the other death: in tests, a quarter of √Σ chance³ at most.
    f_rough, g_rough = max(4 * fine[1] - middle[1], 0.0) / 3, max(4 * fine[2] - middle[2], 0.0) / 3
    doubt += 0.25 * (
        math.sqrt(f_rough * f_cubes) * math.sqrt(g_whole) + math.sqrt(g_rough * g_cubes) * math.sqrt(f_whole)
    )
    return result + after, doubt + left_out + (0.5 if has_ridge(model) else 0.05) * within
