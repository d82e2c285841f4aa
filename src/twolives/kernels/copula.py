"""The chances of each death under a copula or a frailty, from the joint survival function on the diagonal."""

import math

from twolives.kernels.elementary import carry_through, exp, log1p
from twolives.kernels.families import Point, both_alive, one_alive, point
from twolives.kernels.forces import integrate, place, since_birth
from twolives.kernels.grid import close, finished
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.order import first_share
from twolives.kernels.records import ENDED, FRANK, LANES
from twolives.kernels.simd import Lanes, first_lane, last_lane, load, spread, store, where


@kernel
def level_at(variance: float, force: Lanes) -> Lanes:
    """A life's own survival after a cumulative force; `variance` is that of a frailty which changes it."""
    if variance == 0:
        return exp(-force)
    return where(force < 1e-12 * ENDED, exp(log1p(variance * force) * (-1 / variance)), 0.0)


@inline
def knows_past(model: Record, policy: Record) -> bool:
    return bool(model.from_birth and not (math.isnan(policy.age[0]) or math.isnan(policy.age[1])))


@kernel
def _past(model: Record, curves: Array, policy: Record, life: int) -> tuple[float, Point]:
    """A life's cumulative force and point on the valuation date."""
    force = 0.0
    if knows_past(model, policy):
        force = policy.rating[life] * since_birth(curves[policy.curve[life]], policy.age[life])
    return force, point(model, level_at(model.baseline, spread(force)))


@kernel
def present_chance(model: Record, curves: Array, policy: Record) -> float:
    """The chance of the lives' present state, or 0 where it is too small to condition on."""
    if not knows_past(model, policy) or not (policy.alive[0] or policy.alive[1]):
        return 1.0
    x, y = _past(model, curves, policy, 0)[1], _past(model, curves, policy, 1)[1]
    if policy.alive[0] and policy.alive[1]:
        chance = first_lane(both_alive(model, x, y))
        by_difference = model.family > FRANK and not model.on_survival
        if by_difference and chance < 1e-10 * min(first_lane(x[0]), first_lane(y[0])):
            return 0.0
    else:
        dead, alive = (y, x) if policy.alive[0] else (x, y)
        chance = first_lane(one_alive(model, dead, alive)) if first_lane(dead[0]) < 1 else 0.0
    return float(chance) if chance > 1e-280 else 0.0


@inline
def _year_starts(work: Record, life: Record, curves: Array, rating: float, past: float) -> tuple[Lanes, float]:
    """Fill the life's forces for the next block. Returns the cumulative force before each year, and after the last."""
    integrate(work, life, curves, work.blocks)
    year = spread(0.0)
    for row in range(work.rows):
        year += load(life.force, row * LANES)
    return carry_through(spread(1.0), rating * year, past)


@kernel
def _lone_life(work: Record, model: Record, curves: Array, policy: Record, years: int, growth: float) -> None:
    life, own = 0 if policy.alive[0] else 1, work.x.own
    place(work, own, curves, policy.curve[life], policy.age[life])
    past, partner = _past(model, curves, policy, life)[0], _past(model, curves, policy, 1 - life)[1]
    variance, scale = 0.0 if policy.single else model.baseline, 1 / work.start_level
    alive = 1.0
    while work.blocks == 0 or not finished(work, years, alive, growth):
        force, past = _year_starts(work, own, curves, policy.rating[life], past)
        before = force
        for row in range(work.rows + 1):
            after = level_at(variance, force)
            if knows_past(model, policy):
                after = scale * one_alive(model, partner, point(model, after))
            if row > 0:
                cell = (work.blocks * work.rows + row - 1) * LANES
                store(work.x.first, cell, before - after)
                store(work.y.first, cell, spread(0.0))
            before, force = after, force + policy.rating[life] * load(own.force, row * LANES)
        alive = last_lane(before)
        work.blocks += 1
    close(work, (alive, 0.0, 0.0), alive)


@kernel
def _two_lives(
    work: Record, model: Record, curves: Array, policy: Record, years: int, growth: float, second: bool, ordered: bool
) -> None:
    x, y, scale = work.x, work.y, 1 / work.start_level
    place(work, x.own, curves, policy.curve[0], policy.age[0])
    place(work, y.own, curves, policy.curve[1], policy.age[1])
    past_x, x_now = _past(model, curves, policy, 0)
    past_y, y_now = _past(model, curves, policy, 1)
    state = (1.0, 0.0, 0.0)
    while work.blocks == 0 or not finished(work, years, state[0] + state[1] + state[2], growth):
        force_x, past_x = _year_starts(work, x.own, curves, policy.rating[0], past_x)
        force_y, past_y = _year_starts(work, y.own, curves, policy.rating[1], past_y)
        both = only_x = only_y = u = v = spread(0.0)
        for row in range(work.rows + 1):
            a, b = point(model, level_at(model.baseline, force_x)), point(model, level_at(model.baseline, force_y))
            next_both = scale * both_alive(model, a, b)
            next_x = next_y = spread(0.0)
            if second:
                next_x = (scale * both_alive(model, a, y_now) if model.from_birth else a[0]) - next_both
                next_y = (scale * both_alive(model, x_now, b) if model.from_birth else b[0]) - next_both
            if row > 0:
                cell = (work.blocks * work.rows + row - 1) * LANES
                # Where no weight tells the two orders apart, any split of the first deaths gives the same moments.
                share = first_share(model, u, a[0], v, b[0]) if ordered else spread(0.5)
                first_x = (both - next_both) * share
                first_y = (both - next_both) - first_x
                store(x.first, cell, first_x)
                store(y.first, cell, first_y)
                store(x.second, cell, first_y + (only_x - next_x))
                store(y.second, cell, first_x + (only_y - next_y))
                store(x.level, cell, u)
                store(y.level, cell, v)
                store(work.both, cell, both)
            both, only_x, only_y, u, v = next_both, next_x, next_y, a[0], b[0]
            force_x += policy.rating[0] * load(x.own.force, row * LANES)
            force_y += policy.rating[1] * load(y.own.force, row * LANES)
        state = (last_lane(both), last_lane(only_x), last_lane(only_y))
        work.blocks += 1
    close(work, state, state[0])


@kernel
def fill_chances(
    work: Record, model: Record, curves: Array, policy: Record, years: int, growth: float, second: bool, ordered: bool
) -> None:
    work.start_level = present_chance(model, curves, policy)
    if policy.alive[0] and policy.alive[1]:
        work.step_error = 1.0 if ordered else 0.0
        _two_lives(work, model, curves, policy, years, growth, second or ordered, ordered)
    else:
        _lone_life(work, model, curves, policy, years, growth)
    for block in range(work.blocks):
        store(work.entering, block * LANES, spread(1.0))
