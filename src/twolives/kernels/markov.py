"""The four-state Markov model (Norberg, 1989), of which independence is a case.

Within a cell the forces are taken to be in constant proportion, and the transition probabilities are then exact.
"""

from twolives.kernels.elementary import carry_through, exp, expm1
from twolives.kernels.forces import age_index, integrate, place
from twolives.kernels.grid import close, finished
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.records import LANES
from twolives.kernels.simd import Lanes, any_lane, load, maximum, minimum, spread, store, total, where

_GENTLE = 0.4
"""The greatest force in a cell for which the series below serve."""
_P1, _P2, _P3, _P4, _P5 = -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720


@inline
def _series(z: Lanes) -> Lanes:
    """φ(z) = (1 − e^−z)/z for small z."""
    return 1.0 + z * (_P1 + z * (_P2 + z * (_P3 + z * (_P4 + z * _P5))))


@inline
def _series_slope(z: Lanes, c: Lanes) -> Lanes:
    """(φ(z) − φ(c))/(z − c) for small z and c."""
    b3 = _P4 + z * _P5
    b2 = _P3 + z * b3
    b1 = _P2 + z * b2
    return (_P1 + z * b1) + c * (b1 + c * (b2 + c * (b3 + c * _P5)))


@kernel
def _phi(z: Lanes) -> Lanes:
    z = maximum(z, 1e-300)
    return -expm1(-z) / z


@kernel
def _bereaved_and_dead(z: Lanes, c: Lanes, phi: Lanes) -> Lanes:
    """The chance of both deaths in one cell, per unit of the first one's force."""
    return maximum(phi - exp(-minimum(z, c)) * _phi(abs(z - c)), 0.0)


@inline
def _factor(by_sex: Array, policy: Record, life: int) -> float:
    return float(policy.rating[life] * by_sex[max(policy.sex[life], 0)])


@inline
def _roughness(life: Record, curves: Array, block: int) -> Lanes:
    return load(curves[life.curve].roughness, age_index(life, block))


@kernel
def _first_deaths(work: Record, model: Record, curves: Array, policy: Record, years: int, growth: float) -> None:
    """The first death alone: all that a joint-life leg or a lone life needs."""
    x, y = work.x, work.y
    couple = policy.alive[0] and policy.alive[1]
    if couple:
        place(work, x.own, curves, policy.curve[0], policy.age[0])
        place(work, y.own, curves, policy.curve[1], policy.age[1])
        factor_x, factor_y = _factor(model.married, policy, 0), _factor(model.married, policy, 1)
    else:
        life = 0 if policy.alive[0] else 1
        place(work, x.own, curves, policy.curve[0] if policy.single else policy.widowed_curve[life], policy.age[life])
        factor_x, factor_y = policy.rating[0] if policy.single else _factor(model.widowed, policy, life), 0.0
    alive, rows = 1.0, work.rows
    while work.blocks == 0 or not finished(work, years, alive, growth):
        first = work.blocks * rows * LANES
        greatest = factor_x * integrate(work, x.own, curves, work.blocks)
        if couple:
            greatest += factor_y * integrate(work, y.own, curves, work.blocks)
        steep = any_lane(greatest + model.shock / 12 > _GENTLE)
        staying = spread(1.0)
        for row in range(rows):
            shock = 0.5 * model.shock * (work.cuts[row + 1] - work.cuts[row])
            a = factor_x * load(x.own.force, row * LANES) + shock
            b = factor_y * load(y.own.force, row * LANES) + shock if couple else spread(shock)
            leaving = staying * (_phi(a + b) if steep else _series(a + b))
            store(x.first, first + row * LANES, leaving * (a if couple else a + b))
            store(y.first, first + row * LANES, leaving * b if couple else spread(0.0))
            staying = maximum(staying - leaving * (a + b), 0.0)
        start, alive = carry_through(staying, spread(0.0), alive)
        for cell in range(first, first + rows * LANES, LANES):
            store(x.first, cell, start * load(x.first, cell))
            store(y.first, cell, start * load(y.first, cell))
        work.blocks += 1
    close(work, alive, 0.0, 0.0)


@inline
def _year(
    work: Record, shock: float, factors: tuple[float, ...], widowed_x: Array, widowed_y: Array, steep: bool
) -> tuple[Lanes, ...]:
    """Fill a block as if both were alive at the start of each year, and return the years' transition probabilities."""
    x, y, rows = work.x, work.y, work.rows
    first = work.blocks * rows * LANES
    both, x_stays, y_stays, only_x, only_y = spread(1.0), spread(1.0), spread(1.0), spread(0.0), spread(0.0)
    for row in range(rows):
        here, cell = row * LANES, first + row * LANES
        a, b = factors[0] * load(x.own.force, here), factors[1] * load(y.own.force, here)
        c, d = factors[2] * load(widowed_x, here), factors[3] * load(widowed_y, here)
        if not steep:  # a force above the limit is then in a year that nobody reaches
            a, b, c, d = minimum(a, _GENTLE), minimum(b, _GENTLE), minimum(c, _GENTLE), minimum(d, _GENTLE)
        z, common = a + b, 0.0
        if shock > 0:
            common = shock * (work.cuts[row + 1] - work.cuts[row])
            z, c, d = z + common, c + common, d + common
        if steep:
            phi, x_dies, y_dies = _phi(z), c * _phi(c), d * _phi(d)
            x_then_y, y_then_x = _bereaved_and_dead(z, d, phi), _bereaved_and_dead(z, c, phi)
        else:
            phi, x_dies, y_dies = _series(z), c * _series(c), d * _series(d)
            x_then_y, y_then_x = -d * _series_slope(z, d), -c * _series_slope(z, c)
        a, b = a * both, b * both
        first_x, first_y, x_then_y, y_then_x = a * phi, b * phi, a * x_then_y, b * y_then_x
        if shock > 0:  # deaths at the same instant take each order with even odds
            half = 0.5 * common * both * phi
            first_x, first_y, x_then_y, y_then_x = first_x + half, first_y + half, x_then_y + half, y_then_x + half
        store(x.first, cell, first_x)
        store(y.first, cell, first_y)
        store(x.both_die, cell, x_then_y)
        store(y.both_die, cell, y_then_x)
        store(x.widowed_dies, cell, x_dies)
        store(y.widowed_dies, cell, y_dies)
        both *= maximum(1.0 - z * phi, 0.0) if steep else 1.0 - z * phi
        x_lives, y_lives = 1.0 - x_dies, 1.0 - y_dies
        only_x, only_y = only_x * x_lives + (first_y - y_then_x), only_y * y_lives + (first_x - x_then_y)
        x_stays, y_stays = x_stays * x_lives, y_stays * y_lives
    return both, only_x, only_y, x_stays, y_stays


@inline
def _rescale(work: Record, dead: Record, left: Record, both: Lanes, widowed: Lanes) -> None:
    """Give one order of deaths its true chances, from the state at the start of each year of the block."""
    first = work.blocks * work.rows * LANES
    for cell in range(first, first + work.rows * LANES, LANES):
        bereaved, both_die = both * load(dead.first, cell), both * load(dead.both_die, cell)
        dies = load(left.widowed_dies, cell)
        store(dead.first, cell, bereaved)
        store(dead.both_die, cell, both_die)
        store(left.second, cell, widowed * dies + both_die)
        widowed = widowed * (1.0 - dies) + (bereaved - both_die)


@kernel
def _both_deaths(
    work: Record, model: Record, curves: Array, policy: Record, years: int, growth: float, ordered: bool
) -> None:
    x, y = work.x, work.y
    place(work, x.own, curves, policy.curve[0], policy.age[0])
    place(work, y.own, curves, policy.curve[1], policy.age[1])
    x_widowed, y_widowed = x.own, y.own
    x_moves, y_moves = policy.widowed_curve[0] != policy.curve[0], policy.widowed_curve[1] != policy.curve[1]
    if x_moves:
        x_widowed = x.widowed
        place(work, x_widowed, curves, policy.widowed_curve[0], policy.age[0])
    if y_moves:
        y_widowed = y.widowed
        place(work, y_widowed, curves, policy.widowed_curve[1], policy.age[1])
    factors = (
        _factor(model.married, policy, 0),
        _factor(model.married, policy, 1),
        _factor(model.widowed, policy, 0),
        _factor(model.widowed, policy, 1),
    )
    state, rough = (1.0, 0.0, 0.0), spread(0.0)
    while work.blocks == 0 or not finished(work, years, state[0] + state[1] + state[2], growth):
        block = work.blocks
        a, b = integrate(work, x.own, curves, block), integrate(work, y.own, curves, block)
        c = integrate(work, x_widowed, curves, block) if x_moves else a
        d = integrate(work, y_widowed, curves, block) if y_moves else b
        a, b, c, d = factors[0] * a, factors[1] * b, factors[2] * c, factors[3] * d
        limit = _GENTLE - model.shock / 12
        steep = limit < 0 or (growth > 0.05 and any_lane(maximum(a + b, maximum(c, d)) > limit))
        while True:
            year = _year(work, model.shock, factors, x_widowed.force, y_widowed.force, steep)
            both, both_after = carry_through(year[0], spread(0.0), state[0])
            only_x, x_after = carry_through(year[3], both * year[1], state[1])
            only_y, y_after = carry_through(year[4], both * year[2], state[2])
            exposed = where(a + b > limit, both, 0.0) + where(c > limit, both + only_x, 0.0)
            if steep or not any_lane(exposed + where(d > limit, both + only_y, 0.0) > 1e-9):
                break
            steep = True
        state = (both_after, x_after, y_after)
        _rescale(work, x, y, both, only_y)
        _rescale(work, y, x, both, only_x)
        # When in a cell one life dies matters as far as it changes the other's force, or the order of the deaths.
        x_matters = minimum(abs(d - b) + 0.2 * ordered * b, 1.0)
        y_matters = minimum(abs(c - a) + 0.2 * ordered * a, 1.0)
        uneven = _roughness(x.own, curves, block) * x_matters + _roughness(y.own, curves, block) * y_matters
        if x_moves or y_moves:
            uneven += _roughness(x_widowed, curves, block) * minimum(b, 1.0) * where(c > limit, 1.0, 0.1)
            uneven += _roughness(y_widowed, curves, block) * minimum(a, 1.0) * where(d > limit, 1.0, 0.1)
        rough += both * uneven
        work.blocks += 1
    work.roughness = total(rough)
    last = close(work, state[0], state[1], state[2])
    x.both_die[last] = x.first[last]
    y.both_die[last] = y.first[last]
    x.widowed_dies[last] = y.widowed_dies[last] = 1.0


@kernel
def fill_chances(
    work: Record, model: Record, curves: Array, policy: Record, years: int, growth: float, second: bool, ordered: bool
) -> None:
    if second or ordered:
        _both_deaths(work, model, curves, policy, years, growth, ordered)
    else:
        _first_deaths(work, model, curves, policy, years, growth)


@kernel
def paired(
    work: Record, model: Record, dead: Record, left: Record, f: Record, g: Record, width: float
) -> tuple[float, float]:
    """E[f(first death)·g(second death); `dead` dies first], and a bound on its error, which is 0 here."""
    carried, result = 0.0, spread(0.0)
    for block in range(work.blocks):
        held, stays, own, inherited = spread(0.0), spread(1.0), spread(0.0), spread(0.0)
        for cell in range(block * work.rows * LANES, (block + 1) * work.rows * LANES, LANES):
            at_first, at_second = load(f.value, cell), load(g.value, cell)
            dies, both_die = load(left.widowed_dies, cell), load(dead.both_die, cell)
            own += (held * dies + both_die * at_first) * at_second
            inherited += stays * dies * at_second
            held = held * (1.0 - dies) + (load(dead.first, cell) - both_die) * at_first
            stays *= 1.0 - dies
        before, carried = carry_through(stays, held, carried)
        result += own + before * inherited
    return total(result), 0.0
