"""The chances of each death under a copula or a frailty, from joint survival at the quarters of each interval."""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors
from twolives.kernels.quadrature.grid import MAX_INTERVALS, MAX_SLOTS, MONTHLY, clear_blame, refine
from twolives.kernels.quadrature.models.densities import Needs, block_growth, finished, set_density
from twolives.kernels.quadrature.models.families import (
    Point,
    both_alive,
    call_both_alive,
    call_point,
    has_ridge,
    one_alive,
    point,
    subtracts,
)
from twolives.kernels.quadrature.models.forces import PLACE, cut_birthday, fill_quarter_forces, place, since_birth
from twolives.kernels.quadrature.models.order import first_share
from twolives.kernels.quadrature.models.triangle import STRIPS, joined
from twolives.kernels.quadrature.quadratics import from_quarters, get_three, put_three
from twolives.kernels.records import ENDED, LANES, TOGETHER, X_FIRST, X_SECOND, Y_FIRST, Y_SECOND
from twolives.kernels.simd.elementary import exp, log1p
from twolives.kernels.simd.lanes import Lanes, get, lane, maximum, put, shift_1, spread, where

__all__ = ["SCRATCH", "cut_grid", "fill_densities", "joined", "present_chance"]

_TODAY, _BEFORE, _START = range(3)
"""The *times* that are kept: the valuation date; the ends of the previous block's years; and in the block at hand, the
start of each year, followed by the end of each quarter of an interval."""
_TIMES = 3 + 4 * MAX_INTERVALS
_BOTH, _X_ALIVE, _Y_ALIVE, _X_EARLIER, _Y_EARLIER = range(5)
"""Joint survival to a time: of both; of one, with the other alive today; and with one life's time a quarter earlier."""
_PAIRS = 5

SCRATCH = scratch(
    start=vectors(3 * MAX_SLOTS),  # of each interval: x's level, y's level, and the chance that both live
    points=vectors(6 * _TIMES),  # x's and y's
    joint=vectors(_PAIRS * _TIMES),
    quarters=vectors(4 * TOGETHER),  # the chance of each kind of death in each quarter of the interval at hand
    places=(PLACE, 2),
    strips=STRIPS,
    anchor=("f8", 2),  # each life's force from birth to where it is anchored
    end=("f8", 2),  # the levels after the last block
    scale="f8",  # 1 over the chance of the present state
)


@inline
def _level(variance: float, force: Lanes) -> Lanes:
    """A life's level after a cumulative force; `variance` is that of a frailty which changes its own survival."""
    force = maximum(force, 0.0)
    if variance != 0:
        force = where(force < 1e-12 * ENDED, log1p(variance * force) * (1 / variance), ENDED)
    return exp(-force)


@inline
def _knows_past(model: Record, policy: Record) -> bool:
    return model.from_birth and not (math.isnan(policy.age[0]) or math.isnan(policy.age[1]))


@kernel
def _today(model: Record, curves: Array, policy: Record, life: int) -> tuple[float, Point]:
    """The force from birth to where the life is anchored, and the life's point on the valuation date."""
    force = 0.0 if math.isnan(policy.age[life]) else since_birth(curves[policy.curve[life]], policy.age[life])
    anchor = 0.0 if _knows_past(model, policy) else force
    return anchor, call_point(model, _level(model.baseline, spread(policy.rating[life] * (force - anchor))))


@kernel
def _chance_of_state(model: Record, policy: Record, x: Point, y: Point) -> float:
    if not _knows_past(model, policy) or not (policy.alive[0] or policy.alive[1]):
        return 1.0
    if policy.alive[0] and policy.alive[1]:
        chance = lane(call_both_alive(model, x, y), 0)
        if subtracts(model) and chance < 1e-10 * min(lane(x[0], 0), lane(y[0], 0)):
            return 0.0
    else:
        dead, alive = (y, x) if policy.alive[0] else (x, y)
        chance = lane(one_alive(model, dead, alive), 0) if lane(dead[0], 0) < 1 else 0.0
    return chance if chance > 1e-280 else 0.0


@inline
def present_chance(model: Record, curves: Array, policy: Record) -> float:
    """The chance of the lives' present state, or 0 where it is too small to condition on."""
    return _chance_of_state(model, policy, _today(model, curves, policy, 0)[1], _today(model, curves, policy, 1)[1])


@kernel
def cut_grid(model: Record, grid: Record, curves: Array, policy: Record, ordered: bool) -> None:
    for life in range(2):
        if policy.alive[life]:  # a frailty in the marginals leaves survivors at any age
            least = 0.0 if model.baseline != 0 else policy.rating[life]
            cut_birthday(grid, curves[policy.curve[life]], policy.age[life], least)
    if model.exact_grid or ordered:  # `first_share` needs steps of less than a month
        clear_blame(grid)
        refine(grid, MONTHLY if model.exact_grid else MONTHLY - 1)


@inline
def _point(own: Record, time: int, life: int) -> Point:
    return get_three(own.points, 2 * time + life)


@inline
def _joint(own: Record, time: int, pair: int) -> Lanes:
    return get(own.joint, _PAIRS * time + pair)


@inline
def _start_years(array: Array, width: int, count: int, last: int) -> None:
    """Each year starts as the one before it ended. `array` has `width` vectors for each time, and `count` in use."""
    for at in range(count):
        ends = get(array, last * width + at)
        put(array, _START * width + at, shift_1(ends, lane(get(array, _BEFORE * width + at), LANES - 1)))
        put(array, _BEFORE * width + at, ends)


@kernel
def _fill_points(model: Record, own: Record, curves: Array, policy: Record, intervals: int, block: int) -> None:
    """A life that is alone takes the place of x. Short loops let the processor work on several turns at once."""
    lives, first = 1 + (policy.alive[0] != 0 and policy.alive[1] != 0), 0 if policy.alive[0] else 1
    variance, ends = 0.0 if policy.single else model.baseline, range(_START + 1, _START + 1 + 4 * intervals)
    for life in range(lives):
        curve = curves[policy.curve[first + life]]
        for interval in range(intervals):
            at = 6 * (_START + 1 + 4 * interval) + 3 * life
            fill_quarter_forces(own.points, at, 6, curve, own.places[life], interval, block)
    for life in range(lives):
        rating, anchor = policy.rating[first + life], own.anchor[life]
        for time in ends:
            at = 6 * time + 3 * life
            put(own.points, at, _level(variance, rating * (get(own.points, at) - anchor)))
    for life in range(lives):
        for time in ends:
            put_three(own.points, 2 * time + life, point(model, _point(own, time, life)[0]))
    _start_years(own.points, 6, 3 * lives, _START + 4 * intervals)


@kernel
def _fill_joint(model: Record, own: Record, last: int, pairs: int, couple: bool, past: bool) -> None:
    """The first so many pairs. The survival of a life that is alone takes the place of that of both."""
    for pair in range(pairs):
        if couple and (past or pair == _BOTH or pair > _Y_ALIVE):
            for time in range(_START + 1, last + 1):
                x = _TODAY if pair == _Y_ALIVE else time - (pair == _X_EARLIER)
                y = _TODAY if pair == _X_ALIVE else time - (pair == _Y_EARLIER)
                chance = own.scale * both_alive(model, _point(own, x, 0), _point(own, y, 1))
                put(own.joint, _PAIRS * time + pair, chance)
            continue
        for time in range(_START + 1, last + 1):
            alive = _point(own, time, int(pair == _Y_ALIVE))
            chance = own.scale * one_alive(model, _point(own, _TODAY, 1), alive) if past else alive[0]
            put(own.joint, _PAIRS * time + pair, chance)
    _start_years(own.joint, _PAIRS, min(pairs, _X_EARLIER), last)


@kernel
def _x_first(model: Record, own: Record, start: int, end: int) -> Lanes:
    """The chance that x dies first between two times."""
    u, v = (_point(own, start, 0)[0], _point(own, end, 0)[0]), (_point(own, start, 1)[0], _point(own, end, 1)[0])
    return (_joint(own, start, _BOTH) - _joint(own, end, _BOTH)) * first_share(model, u[0], u[1], v[0], v[1])


@inline
def _fill_quarters(model: Record, own: Record, start: int, apart: bool, ordered: bool) -> Lanes:
    """For the interval that starts at this time. Returns how much of the first deaths may be given to the wrong life."""
    slip = spread(0.0)
    for quarter in range(4):
        time = start + quarter + 1
        first = x_first = _joint(own, time - 1, _BOTH) - _joint(own, time, _BOTH)
        if apart:
            if ordered:
                x_first = _x_first(model, own, time - 1, time)
                if quarter % 2:  # the error is a third of the change from one step to two; take half
                    in_two = x_first + get(own.quarters, 4 * X_FIRST + quarter - 1)
                    slip += 0.5 * abs(in_two - _x_first(model, own, time - 2, time))
            else:  # two deaths within one step may as well take each order with even odds
                x_first = 0.5 * (first + (_joint(own, time, _X_EARLIER) - _joint(own, time, _Y_EARLIER)))
            x_dies = _joint(own, time - 1, _X_ALIVE) - _joint(own, time, _X_ALIVE)
            y_dies = _joint(own, time - 1, _Y_ALIVE) - _joint(own, time, _Y_ALIVE)
            put(own.quarters, 4 * Y_FIRST + quarter, first - x_first)
            put(own.quarters, 4 * X_SECOND + quarter, x_dies - x_first)
            put(own.quarters, 4 * Y_SECOND + quarter, y_dies - (first - x_first))
        put(own.quarters, 4 * X_FIRST + quarter, x_first)
    return slip


@inline
def _close_piece(model: Record, own: Record, densities: Record, slot: int, slip: Lanes) -> None:
    """Turn the quarters into densities. A kink a third of the way along has no third difference, but a bend."""
    first, second, kinked = spread(0.0), spread(0.0), 0.02 * has_ridge(model)
    for kind in range(densities.kinds):
        at = 4 * kind
        a = get(own.quarters, at)
        b = get(own.quarters, at + 1)
        c = get(own.quarters, at + 2)
        d = get(own.quarters, at + 3)
        three, error = from_quarters(a, b, c, d)
        set_density(densities, slot, kind, three)
        error += kinked * abs(three[2])
        first, second = (first + error, second) if kind <= Y_FIRST else (first, second + error)
    put_three(densities.error_bound, slot, (first, second, slip))


@kernel
def fill_densities(
    model: Record, own: Record, densities: Record, grid: Record, curves: Array, policy: Record, needs: Needs
) -> None:
    couple, past = policy.alive[0] != 0 and policy.alive[1] != 0, _knows_past(model, policy)
    apart, life = couple and (needs.x_second or needs.y_second or needs.ordered), 0 if policy.alive[0] else 1
    today = _today(model, curves, policy, life), _today(model, curves, policy, 1 - life)
    own.scale = 1 / _chance_of_state(model, policy, today[life][1], today[1 - life][1])
    for each in range(2):
        own.anchor[each] = today[each][0]
        put_three(own.points, 2 * _TODAY + each, today[each][1])
        put_three(own.points, 2 * _BEFORE + each, today[each][1])
    for each in range(1 + couple):
        place(own.places[each], grid, curves[policy.curve[life + each]], policy.age[life + each])
    for pair in range(_X_EARLIER):
        put(own.joint, _PAIRS * _BEFORE + pair, 1.0)
    densities.kinds, densities.blocks, densities.tolerance = TOGETHER if apart else 1, 0, 1e-3
    pairs, last = 1 if not apart else _X_EARLIER if needs.ordered else _PAIRS, _START + 4 * grid.intervals
    worth, growth = 1.0, block_growth(needs)
    while True:
        block = densities.blocks
        _fill_points(model, own, curves, policy, grid.intervals, block)
        _fill_joint(model, own, last, pairs, couple, past)
        for interval in range(grid.intervals):
            slot, time = block * grid.intervals + interval, _START + 4 * interval
            put_three(own.start, slot, (_point(own, time, 0)[0], _point(own, time, 1)[0], _joint(own, time, _BOTH)))
            _close_piece(model, own, densities, slot, _fill_quarters(model, own, time, apart, needs.ordered))
        worth, both, only_x, only_y = worth * growth, lane(_joint(own, last, _BOTH), LANES - 1), 0.0, 0.0
        if apart:
            own.end[0], own.end[1] = lane(_point(own, last, 0)[0], LANES - 1), lane(_point(own, last, 1)[0], LANES - 1)
            only_x = lane(_joint(own, last, _X_ALIVE), LANES - 1) - both
            only_y = lane(_joint(own, last, _Y_ALIVE), LANES - 1) - both
        if finished(densities, needs, worth, both, only_x, only_y):
            return
