"""The four-state Markov model (Norberg, 1989), of which independence is a case."""

from twolives.kernels.elementary import carry_through, exp, expm1
from twolives.kernels.forces import age_index, ends_in, integrate, place
from twolives.kernels.grid import close, finished
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.records import LANES
from twolives.kernels.simd import (
    Lanes,
    any_lane,
    first_lane,
    lane_numbers,
    last_lane,
    load,
    maximum,
    spread,
    store,
    total,
    where,
)
from twolives.kernels.transitions import (
    GENTLE,
    SAFE,
    disproportion,
    series,
    series_error,
    tamed,
    turned,
    year_transitions,
)


@inline
def _factor(by_sex: Array, policy: Record, life: int) -> float:
    return float(policy.rating[life] * by_sex[max(policy.sex[life], 0)])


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
    alive, lasting, rows = 1.0, 1.0, work.rows
    while work.blocks == 0 or not finished(work, years, alive, growth):
        first = work.blocks * rows * LANES
        greatest = factor_x * integrate(work, x.own, curves, work.blocks)
        if couple:
            greatest += factor_y * integrate(work, y.own, curves, work.blocks)
        steep = any_lane(greatest + model.shock / 12 > SAFE)
        staying = spread(1.0)
        for row in range(rows):
            shock = 0.5 * model.shock * (work.cuts[row + 1] - work.cuts[row])
            a = factor_x * load(x.own.force, row * LANES) + shock
            b = factor_y * load(y.own.force, row * LANES) + shock if couple else spread(shock)
            leaving = staying * (-expm1(-a - b) / maximum(a + b, 1e-300) if steep else series(a + b))
            store(x.first, first + row * LANES, leaving * (a if couple else a + b))
            store(y.first, first + row * LANES, leaving * b if couple else spread(0.0))
            staying = maximum(staying - leaving * (a + b), 0.0)
        start, alive = carry_through(staying, spread(0.0), alive)
        store(work.entering, work.blocks * LANES, start)
        work.blocks, lasting = work.blocks + 1, last_lane(staying)
    close(work, (alive, 0.0, 0.0), lasting)


@inline
def _second_death(dead: Record, left: Record, cell: int, both: Lanes, widowed: Lanes) -> Lanes:
    """Fill in the chance that `left` dies second in a cell. Returns the chance that it is widowed after the cell."""
    both_die, dies = both * load(dead.both_die, cell), load(left.widowed_dies, cell)
    store(left.second, cell, widowed * dies + both_die)
    return widowed * (1.0 - dies) + (both * load(dead.first, cell) - both_die)


@inline
def _shape(life: Record, curves: Array, block: int) -> tuple[Lanes, Lanes]:
    """For each year, the jump in a life's force at its birthday, and the force's relative slope."""
    curve, age = curves[life.curve], age_index(life, block)
    return load(curve.jump, age), load(curve.slope, age)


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
    state, shock, tolerated = (1.0, 0.0, 0.0), model.shock * work.longest, 3e-6 if work.plain else 1e-9
    lives, widowed = (x.own, y.own, x_widowed, y_widowed), (x_widowed.force, y_widowed.force)
    jumpy, lasting = False, 1.0
    for life in lives:
        jumpy = jumpy or curves[life.curve].jumps != 0
    uneven = capped = spread(0.0)
    worth, later = exp(growth * lane_numbers()), first_lane(exp(spread(growth * LANES)))
    while work.blocks == 0 or not finished(work, years, state[0] + state[1] + state[2], growth):
        block, steep = work.blocks, growth > 0.05 and state[0] < 0.01
        p, q = _shape(lives[0], curves, block), _shape(lives[1], curves, block)
        r, s = _shape(lives[2], curves, block), _shape(lives[3], curves, block)
        a, b = integrate(work, x.own, curves, block), integrate(work, y.own, curves, block)
        c = integrate(work, x_widowed, curves, block) if x_moves else a
        d = integrate(work, y_widowed, curves, block) if y_moves else b
        a, b, c, d = factors[0] * a, factors[1] * b, factors[2] * c, factors[3] * d
        beyond = any_lane(maximum(maximum(a, b), maximum(c, d)) > GENTLE)
        if beyond and not steep:  # a guess, which saves a pass in vain
            steep = ends_in(x_widowed, curves, block, factors[2]) or ends_in(y_widowed, curves, block, factors[3])
        while True:
            used = (spread(factors[0]), spread(factors[1]), spread(factors[2]), spread(factors[3]))
            if beyond and not steep:
                used = (tamed(used[0], a), tamed(used[1], b), tamed(used[2], c), tamed(used[3], d))
            jumps = (used[0] * p[0], used[1] * q[0], used[2] * r[0], used[3] * s[0])
            if steep:  # three copies of the loop, each without what it doesn't need
                year = year_transitions(work, model.shock, used, jumps, widowed, True, False)
            elif jumpy or shock > 0:
                year = year_transitions(work, model.shock, used, jumps, widowed, False, True)
            else:
                year = year_transitions(work, 0.0, used, jumps, widowed, False, False)
            both, both_after = carry_through(year[0], spread(0.0), state[0])
            only_x, x_after = carry_through(year[3], both * year[1], state[1])
            only_y, y_after = carry_through(year[4], both * year[2], state[2])
            if steep or not any_lane(maximum(a + b, maximum(c, d)) + shock > SAFE):
                break
            error = series_error(a + b + shock, both, tolerated) + series_error(c + shock, both + only_x, tolerated)
            if not any_lane(error + series_error(d + shock, both + only_y, tolerated) > 1.0):
                alone = where(c > GENTLE, only_x, 0.0) + where(d > GENTLE, only_y, 0.0)
                capped = maximum(capped, worth * (alone + where(maximum(a + b, maximum(c, d)) > GENTLE, both, 0.0)))
                break
            steep = True
        state, lasting = (both_after, x_after, y_after), last_lane(year[0])
        store(work.entering, block * LANES, both)
        for cell in range(block * work.rows * LANES, (block + 1) * work.rows * LANES, LANES):
            only_y, only_x = _second_death(x, y, cell, both, only_y), _second_death(y, x, cell, both, only_x)
        forces, slopes = (a, b, c, d), (p[1], q[1], r[1], s[1])
        error = disproportion(forces, jumps, slopes, ordered, steep, jumpy)
        error += disproportion(turned(forces), turned(jumps), turned(slopes), ordered, steep, jumpy)
        uneven += where(lane_numbers() < years - block * LANES, both * worth * error, 0.0)
        work.blocks, worth = block + 1, worth * later
    work.step_error, work.capped = total(uneven), 0.5 * total(capped)
    last = close(work, state, lasting)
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
        entering = load(work.entering, block * LANES)
        before, carried = carry_through(stays, entering * held, carried)
        result += entering * own + before * inherited
    return total(result), 0.0
