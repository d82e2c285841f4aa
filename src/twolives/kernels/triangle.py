"""The one two-dimensional term in a copula's second moments: Σ Δf(s)·Δg(t)·J(s, t) over the grid's s < t.

Years are gathered into *panels*, on which J is taken as a cubic in each survival level, so a panel's steps collapse
onto four nodes. A year too wide for that keeps every step as a node. The cubics' top coefficients bound the error, and
at width 0 this is the full grid.
"""

import numpy as np

from twolives.kernels.families import both_alive, is_mild, point
from twolives.kernels.grid import cell_at
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.records import FRECHET, LANES
from twolives.kernels.simd import Lanes, load, maximum, minimum, shift_1, spread, sqrt, store, total
from twolives.kernels.workspace import MAX_BLOCKS

_OUTER, _INNER = 1.0, 0.5  # Chebyshev's extrema: with a node at each end, no bend can lie outside the nodes
_NODES = np.array([_OUTER, _INNER, -_INNER, -_OUTER])
_CUBIC, _SQUARE = np.array([[1, -2, 2, -1], [2, -2, -2, 2]]) / 6  # from values at the nodes to Chebyshev coefficients
_Y = MAX_BLOCKS * LANES
# Rows of `work.per_year`: sums over each year's steps, then the year's panel.
_F, _G, _FG, _F_SIZE, _G_SIZE, _U_MIDDLE, _U_SCALE, _V_MIDDLE, _V_SCALE, _PLACE, _END = (
    i * _Y for i in (0, 4, 8, 24, 25, 26, 27, 28, 29, 30, 31)
)
_PANEL = 20  # numbers kept for each panel: 16 weights for its own pairs of nodes, two sizes, and its first node


@inline
def _year_before(work: Record, leg: Record, block: int) -> Lanes:
    """The leg's value in the cell before each year of a block."""
    last = ((block + 1) * work.rows - 1) * LANES
    return shift_1(load(leg.value, last), leg.value[block * work.rows * LANES - 1] if block else 0.0)


@inline
def _step(work: Record, leg: Record, year: int, row: int) -> float:
    if year == 0 and row == 0:
        return float(leg.value[0])
    before = cell_at(work, year, row - 1) if row else cell_at(work, year - 1, work.rows - 1)
    return float(leg.value[cell_at(work, year, row)] - leg.value[before])


@inline
def _basis(z: Lanes, step: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """`step` shared among the four nodes, by Lagrange's polynomials at z."""
    z = minimum(maximum(z, -1.0), 1.0)
    outer = step * (z * z - _INNER**2) * (0.5 / (_OUTER * (_OUTER**2 - _INNER**2)))
    inner = step * (z * z - _OUTER**2) * (0.5 / (_INNER * (_INNER**2 - _OUTER**2)))
    return outer * (_OUTER + z), inner * (_INNER + z), inner * (_INNER - z), outer * (_OUTER - z)


@inline
def _add(sums: tuple[Lanes, ...], scale: Lanes, terms: tuple[Lanes, ...]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return (
        sums[0] + scale * terms[0],
        sums[1] + scale * terms[1],
        sums[2] + scale * terms[2],
        sums[3] + scale * terms[3],
    )


@inline
def _keep(table: Array, at: int, sums: tuple[Lanes, ...]) -> None:
    store(table, at, sums[0])
    store(table, at + _Y, sums[1])
    store(table, at + 2 * _Y, sums[2])
    store(table, at + 3 * _Y, sums[3])


@kernel
def _choose_panels(work: Record, dead: Record, left: Record, years: int, width: float) -> None:
    """Give each year its panel's end (0 where the year keeps its steps), and the map of the panel's levels onto ±1."""
    table, rows = work.per_year, work.rows
    for block in range(work.blocks):  # a measure of distance that stretches both ends, where copulas bend most
        u, v = load(dead.level, block * rows * LANES), load(left.level, block * rows * LANES)
        place = sqrt(1.0 - u) - sqrt(u / dead.level[0]) + sqrt(1.0 - v) - sqrt(v / left.level[0])
        store(table, _PLACE + block * LANES, place)
    start = 0
    while start < years:
        end = start + 1
        whole = width > 0 and table[_PLACE + min(end, work.blocks * LANES - 1)] - table[_PLACE + start] <= 1.5 * width
        if whole:
            while (
                end < years and table[_PLACE + min(end + 1, work.blocks * LANES - 1)] - table[_PLACE + start] <= width
            ):
                end += 1
        first, last = cell_at(work, start, 0), cell_at(work, end - 1, rows - 1)
        u_scale = 2 / max(dead.level[first] - dead.level[last], 1e-300)
        v_scale = 2 / max(left.level[first] - left.level[last], 1e-300)
        for year in range(start, end):
            table[_END + year] = end if whole else 0
            table[_U_MIDDLE + year], table[_U_SCALE + year] = 0.5 * (dead.level[first] + dead.level[last]), u_scale
            table[_V_MIDDLE + year], table[_V_SCALE + year] = 0.5 * (left.level[first] + left.level[last]), v_scale
        start = end


@kernel
def _sum_years(work: Record, dead: Record, left: Record, f: Record, g: Record, years: int) -> None:
    table, zero = work.per_year, spread(0.0)
    for year in range(0, years, LANES):
        block = year // LANES
        u_middle, u_scale = load(table, _U_MIDDLE + year), load(table, _U_SCALE + year)
        v_middle, v_scale = load(table, _V_MIDDLE + year), load(table, _V_SCALE + year)
        f_before, g_before = _year_before(work, f, block), _year_before(work, g, block)
        f_sums = g_sums = pairs_0 = pairs_1 = pairs_2 = pairs_3 = (zero, zero, zero, zero)
        f_size = g_size = zero
        for cell in range(block * work.rows * LANES, (block + 1) * work.rows * LANES, LANES):
            f_step, g_step = load(f.value, cell) - f_before, load(g.value, cell) - g_before
            f_before, g_before = load(f.value, cell), load(g.value, cell)
            later = _basis((load(left.level, cell) - v_middle) * v_scale, g_step)
            pairs_0, pairs_1 = _add(pairs_0, f_sums[0], later), _add(pairs_1, f_sums[1], later)
            pairs_2, pairs_3 = _add(pairs_2, f_sums[2], later), _add(pairs_3, f_sums[3], later)
            g_sums = _add(g_sums, spread(1.0), later)
            f_sums = _add(f_sums, spread(1.0), _basis((load(dead.level, cell) - u_middle) * u_scale, f_step))
            f_size, g_size = f_size + abs(f_step), g_size + abs(g_step)
        _keep(table, _F + year, f_sums)
        _keep(table, _G + year, g_sums)
        _keep(table, _FG + year, pairs_0)
        _keep(table, _FG + 4 * _Y + year, pairs_1)
        _keep(table, _FG + 8 * _Y + year, pairs_2)
        _keep(table, _FG + 12 * _Y + year, pairs_3)
        store(table, _F_SIZE + year, f_size)
        store(table, _G_SIZE + year, g_size)


@kernel
def _lay_nodes(work: Record, dead: Record, left: Record, f: Record, g: Record, years: int) -> tuple[int, int]:
    """List the nodes in order of time. Returns how many nodes and panels there are."""
    table, early, late = work.per_year, dead.nodes, left.nodes
    count = panels = year = 0
    while year < years:
        end = int(table[_END + year])
        if end == 0:
            for row in range(work.rows):
                early.weight[count], late.weight[count] = _step(work, f, year, row), _step(work, g, year, row)
                early.level[count], late.level[count] = (
                    dead.level[cell_at(work, year, row)],
                    left.level[cell_at(work, year, row)],
                )
                count += early.weight[count] != 0 or late.weight[count] != 0
            year += 1
            continue
        panel = panels * _PANEL
        for i in range(_PANEL):
            work.panel[panel + i] = 0.0
        work.panel[panel + 18] = count
        for a in range(4):
            early.level[count + a] = max(table[_U_MIDDLE + year] + _NODES[a] / table[_U_SCALE + year], 0.0)
            late.level[count + a] = max(table[_V_MIDDLE + year] + _NODES[a] / table[_V_SCALE + year], 0.0)
            early.weight[count + a] = late.weight[count + a] = 0.0
        for each in range(year, end):
            for a in range(4):
                for b in range(4):
                    earlier = early.weight[count + a] * table[_G + b * _Y + each]
                    work.panel[panel + 4 * a + b] += table[_FG + (4 * a + b) * _Y + each] + earlier
                early.weight[count + a] += table[_F + a * _Y + each]
                late.weight[count + a] += table[_G + a * _Y + each]
            work.panel[panel + 16] += table[_F_SIZE + each]
            work.panel[panel + 17] += table[_G_SIZE + each]
        count, panels, year = count + 4, panels + 1, end
    return count, panels


@kernel
def _derive(model: Record, nodes: Record, count: int) -> None:
    store(nodes.level, count, spread(0.5))
    store(nodes.level, count + LANES, spread(0.5))
    store(nodes.weight, count, spread(0.0))
    for i in range(0, count + LANES, LANES):
        _, first, second = point(model, load(nodes.level, i))
        store(nodes.first, i, first)
        store(nodes.second, i, second)
        store(nodes.sums, i, spread(0.0))


@inline
def _bend(model: Record, nodes: Record, start: int) -> float:
    """About the most by which a panel's cubic can be off. A kink in the middle shows only in the square term."""
    cubic = square = 0.0
    for a in range(4):
        cubic, square = cubic + _CUBIC[a] * nodes.sums[start + a], square + _SQUARE[a] * nodes.sums[start + a]
    return float(max(abs(cubic), (0.03 if is_mild(model) else 0.3) * abs(square)))


@kernel
def _sum_nodes(
    work: Record, model: Record, early: Record, late: Record, count: int, panels: int
) -> tuple[float, float]:
    _derive(model, early, count)
    _derive(model, late, count)
    result, panel = 0.0, 0
    for a in range(count):
        if panel < panels and a >= work.panel[panel * _PANEL + 18] + 4:
            panel += 1
        inside = panel < panels and a >= work.panel[panel * _PANEL + 18]
        if not inside and early.weight[a] == 0:
            continue
        start = int(work.panel[panel * _PANEL + 18]) if inside else a + 1
        here = (spread(early.level[a]), spread(early.first[a]), spread(early.second[a]))
        row = spread(0.0)
        for b in range(start, count, LANES):
            joint = both_alive(model, here, (load(late.level, b), load(late.first, b), load(late.second, b)))
            row += joint * load(late.weight, b)
            store(late.sums, b, load(late.sums, b) + joint * early.weight[a])
            if b == start:
                store(work.spare, 0, joint)
        early.sums[a] = total(row)
        result += early.weight[a] * early.sums[a]
        if inside:  # within the panel only the pairs with s < t count
            for b in range(4):
                ordered = work.panel[panel * _PANEL + 4 * (a - start) + b]
                result += (ordered - early.weight[a] * late.weight[start + b]) * work.spare[b]
    error = 0.0
    for panel in range(panels):
        start = int(work.panel[panel * _PANEL + 18])
        error += _bend(model, early, start) * work.panel[panel * _PANEL + 16]
        error += _bend(model, late, start) * work.panel[panel * _PANEL + 17]
    return result, error


@kernel
def _sum_mixture(model: Record, early: Record, late: Record, count: int) -> float:
    """The exact sum for a Fréchet mixture, in one sweep: each bound is linear on either side of its kink."""
    weights, levels = early.first, early.second  # running sums of weight, and of weight × level
    weights[0] = levels[0] = 0.0
    for i in range(count):
        weights[i + 1], levels[i + 1] = weights[i] + early.weight[i], levels[i] + early.weight[i] * early.level[i]
    result, above, overlapping = 0.0, 0, count
    for i in range(count):
        v = late.level[i]
        while above < i and early.level[above] >= v:
            above += 1
        while overlapping > 0 and early.level[overlapping - 1] <= 1 - v:
            overlapping -= 1
        upper = v * weights[above] + levels[i] - levels[above]
        lower = levels[min(overlapping, i)] - (1 - v) * weights[min(overlapping, i)]
        mixed = model.upper * upper + model.lower * lower + (1 - model.upper - model.lower) * v * levels[i]
        result += late.weight[i] * mixed
    return result


@kernel
def paired(
    work: Record, model: Record, dead: Record, left: Record, f: Record, g: Record, width: float
) -> tuple[float, float]:
    """E[f(first death)·g(second death); `dead` dies first], and an estimate of its error at this panel width."""
    diagonal = spread(0.0)
    for block in range(work.blocks):
        f_before, g_before = _year_before(work, f, block), _year_before(work, g, block)
        for cell in range(block * work.rows * LANES, (block + 1) * work.rows * LANES, LANES):
            at_first, at_second = load(f.value, cell), load(g.value, cell)
            diagonal += load(dead.first, cell) * at_first * at_second
            diagonal -= load(work.both, cell) * f_before * (at_second - g_before)
            f_before, g_before = at_first, at_second
    years = min(g.years, work.blocks * LANES)
    if model.exact_grid or model.family == FRECHET:
        width = 0.0
    _choose_panels(work, dead, left, years, width)
    if width > 0:
        _sum_years(work, dead, left, f, g, years)
    count, panels = _lay_nodes(work, dead, left, f, g, years)
    if model.family == FRECHET and not model.exact_grid:
        result, error = _sum_mixture(model, dead.nodes, left.nodes, count), 0.0
    else:
        result, error = _sum_nodes(work, model, dead.nodes, left.nodes, count, panels)
    return total(diagonal) + result / work.start_level, error / work.start_level
