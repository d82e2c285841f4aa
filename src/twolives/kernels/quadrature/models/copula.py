"""The probabilities of each death under a copula or a frailty, from joint survival at the quarters of each interval."""

import math
from collections.abc import Sequence
from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, floats, records, vectors
from twolives.kernels.quadrature.densities import Densities, Needs, block_growth, finished, set_density
from twolives.kernels.quadrature.grid import (
    MAX_INTERVALS,
    MONTHLY,
    Grid,
    clear_blame,
    refine,
)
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
from twolives.kernels.quadrature.models.forces import Place, cut_birthday, fill_quarter_forces, place, since_birth
from twolives.kernels.quadrature.models.order import first_share
from twolives.kernels.quadrature.models.triangle import Triangle, sum_over_triangle
from twolives.kernels.quadrature.quadratics import from_quarters, get_three, put_three
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import (
    ENDED,
    LANES,
    TOGETHER,
    X_FIRST,
    X_SECOND,
    Y_FIRST,
    Y_SECOND,
    Copula,
    Curve,
    Lives,
)
from twolives.kernels.simd.elementary import log1p, quick_exp
from twolives.kernels.simd.lanes import Lanes, get, lane, maximum, put, shift_1, spread, where

_TODAY, _BEFORE, _START = range(3)
"""The *times* that are kept: the valuation date; the ends of the previous block's years; and in the block at hand, the
start of each year, followed by the end of each quarter of an interval."""
_TIMES = 3 + 4 * MAX_INTERVALS
_BOTH, _X_ALIVE, _Y_ALIVE, _X_EARLIER, _Y_EARLIER = range(5)
"""Joint survival to a time: of both; of one, with the other alive today; and with one life's time a quarter earlier."""
_PAIRS = 5


class Workings(Record):
    """This model's working records."""

    triangle: Triangle
    points: Annotated[Floats, vectors(6 * _TIMES)]
    """Of x and of y, at each time."""
    joint: Annotated[Floats, vectors(_PAIRS * _TIMES)]
    quarters: Annotated[Floats, vectors(4 * TOGETHER)]
    """The probability of each kind of death in each quarter of the interval at hand."""
    places: Annotated[Sequence[Place], records(Place, 2)]
    anchor: Annotated[Floats, floats(2)]
    """Each life's force from birth to where it is anchored."""


@inline
def _level(variance: float, force: Lanes) -> Lanes:
    """Return a life's level after a cumulative force.

    `variance` is that of a frailty which changes the life's own survival, or else 0.
    """
    force = maximum(force, 0.0)
    if variance != 0:
        force = where(force < 1e-12 * ENDED, log1p(variance * force) * (1 / variance), ENDED)
    return quick_exp(-force)


@inline
def _knows_past(model: Copula, lives: Lives) -> bool:
    """Tell whether the copula joins the lives from birth."""
    return model.from_birth and not (math.isnan(lives.age[0]) or math.isnan(lives.age[1]))


@kernel
def _today(model: Copula, curves: Sequence[Curve], lives: Lives, life: int) -> tuple[float, Point]:
    """Return the force from birth to where a life is anchored, and the life's point on the valuation date."""
    force = 0.0 if math.isnan(lives.age[life]) else since_birth(curves[lives.curve[life]], lives.age[life])
    anchor = 0.0 if _knows_past(model, lives) else force
    return anchor, call_point(model, _level(model.baseline, spread(lives.rating[life] * (force - anchor))))


@kernel
def _probability_of_state(model: Copula, lives: Lives, x: Point, y: Point) -> float:
    """Return the probability of the lives' present state, given their points today."""
    if not _knows_past(model, lives) or not (lives.alive[0] or lives.alive[1]):
        return 1.0
    if lives.alive[0] and lives.alive[1]:
        probability = lane(call_both_alive(model, x, y), 0)
        if subtracts(model) and probability < 1e-10 * min(lane(x[0], 0), lane(y[0], 0)):
            return 0.0
    else:
        dead, alive = (y, x) if lives.alive[0] else (x, y)
        probability = lane(one_alive(model, dead, alive), 0) if lane(dead[0], 0) < 1 else 0.0
    return probability if probability > 1e-280 else 0.0


@inline
def present_probability(model: Copula, curves: Sequence[Curve], lives: Lives) -> float:
    """Return the probability of the lives' present state, or 0 where it is too small to condition on."""
    return _probability_of_state(model, lives, _today(model, curves, lives, 0)[1], _today(model, curves, lives, 1)[1])


@kernel
def cut_grid(model: Copula, grid: Grid, curves: Sequence[Curve], lives: Lives, ordered: bool) -> None:
    """Cut the year wherever a force can jump."""
    for life in range(2):
        if lives.alive[life]:  # a frailty in the marginals leaves survivors at any age
            least = 0.0 if model.baseline != 0 else lives.rating[life]
            cut_birthday(grid, curves[lives.curve[life]], lives.age[life], least)
    if model.exact_grid or ordered:  # `first_share` needs steps of less than a month
        clear_blame(grid)
        refine(grid, MONTHLY if model.exact_grid else MONTHLY - 1)


@inline
def _point(own: Workings, time: int, life: int) -> Point:
    """Return a life's point at one of the times."""
    return get_three(own.points, 2 * time + life)


@inline
def _joint(own: Workings, time: int, pair: int) -> Lanes:
    """Return one kind of joint survival at one of the times."""
    return get(own.joint, _PAIRS * time + pair)


@inline
def _start_years(array: Floats, width: int, count: int, last: int) -> None:
    """Let each year start as the one before it ended. `array` has `width` vectors for each time, `count` in use."""
    for at in range(count):
        ends = get(array, last * width + at)
        put(array, _START * width + at, shift_1(ends, lane(get(array, _BEFORE * width + at), LANES - 1)))
        put(array, _BEFORE * width + at, ends)


@kernel
def _fill_points(
    model: Copula, own: Workings, curves: Sequence[Curve], lives: Lives, intervals: int, block: int
) -> None:
    """Fill in the lives' points at all times of a block. A life that is alone takes the place of x.

    The loops are short, so that the processor can work on several turns at once.
    """
    living = 2 if lives.alive[0] != 0 and lives.alive[1] != 0 else 1
    first = 0 if lives.alive[0] else 1
    variance, ends = 0.0 if lives.single else model.baseline, range(_START + 1, _START + 1 + 4 * intervals)
    for life in range(living):
        curve = curves[lives.curve[first + life]]
        for interval in range(intervals):
            at = 6 * (_START + 1 + 4 * interval) + 3 * life
            fill_quarter_forces(own.points, at, 6, curve, own.places[life], interval, block)
    for life in range(living):
        rating, anchor = lives.rating[first + life], own.anchor[life]
        for time in ends:
            at = 6 * time + 3 * life
            put(own.points, at, _level(variance, rating * (get(own.points, at) - anchor)))
    for life in range(living):
        for time in ends:
            put_three(own.points, 2 * time + life, point(model, _point(own, time, life)[0]))
    _start_years(own.points, 6, 3 * living, _START + 4 * intervals)


@kernel
def _fill_joint(model: Copula, own: Workings, last: int, pairs: int, couple: bool, past: bool) -> None:
    """Fill in the first so many kinds of joint survival. That of a life that is alone takes the place of both's."""
    for pair in range(pairs):
        if couple and (past or pair == _BOTH or pair > _Y_ALIVE):
            for time in range(_START + 1, last + 1):
                x = _TODAY if pair == _Y_ALIVE else time - 1 if pair == _X_EARLIER else time
                y = _TODAY if pair == _X_ALIVE else time - 1 if pair == _Y_EARLIER else time
                probability = own.triangle.scale * both_alive(model, _point(own, x, 0), _point(own, y, 1))
                put(own.joint, _PAIRS * time + pair, probability)
            continue
        for time in range(_START + 1, last + 1):
            alive = _point(own, time, int(pair == _Y_ALIVE))
            probability = own.triangle.scale * one_alive(model, _point(own, _TODAY, 1), alive) if past else alive[0]
            put(own.joint, _PAIRS * time + pair, probability)
    _start_years(own.joint, _PAIRS, min(pairs, _X_EARLIER), last)


@kernel
def _x_first(model: Copula, own: Workings, start: int, end: int) -> Lanes:
    """Return the probability that x dies first between two times."""
    u, v = (_point(own, start, 0)[0], _point(own, end, 0)[0]), (_point(own, start, 1)[0], _point(own, end, 1)[0])
    return (_joint(own, start, _BOTH) - _joint(own, end, _BOTH)) * first_share(model, u[0], u[1], v[0], v[1])


@inline
def _fill_quarters(model: Copula, own: Workings, start: int, apart: bool, ordered: bool) -> Lanes:
    """Fill in the quarters of the interval that starts at this time.

    Return the probability of the first deaths that may have been given to the wrong life.
    """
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
def _close_interval(model: Copula, own: Workings, densities: Densities, slot: int, slip: Lanes) -> None:
    """Turn the quarters into densities. A kink a third of the way along has no third difference, but a bend."""
    first, second, kinked = spread(0.0), spread(0.0), 0.02 if has_ridge(model) else 0.0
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
    model: Copula, own: Workings, densities: Densities, grid: Grid, curves: Sequence[Curve], lives: Lives, needs: Needs
) -> None:
    """Fill in the densities of the deaths of a policy's lives."""
    couple, past = lives.alive[0] != 0 and lives.alive[1] != 0, _knows_past(model, lives)
    apart, life = couple and (needs.x_second or needs.y_second or needs.ordered), 0 if lives.alive[0] else 1
    today = _today(model, curves, lives, life), _today(model, curves, lives, 1 - life)
    own.triangle.scale = 1 / _probability_of_state(model, lives, today[life][1], today[1 - life][1])
    for each in range(2):
        own.anchor[each] = today[each][0]
        put_three(own.points, 2 * _TODAY + each, today[each][1])
        put_three(own.points, 2 * _BEFORE + each, today[each][1])
    for each in range(2 if couple else 1):
        place(own.places[each], grid, curves[lives.curve[life + each]], lives.age[life + each])
    for pair in range(_X_EARLIER):
        put(own.joint, _PAIRS * _BEFORE + pair, 1.0)
    densities.kinds, densities.blocks, densities.tolerance = TOGETHER if apart else 1, 0, 1e-3
    pairs, last = 1 if not apart else _X_EARLIER if needs.ordered else _PAIRS, _START + 4 * grid.intervals
    worth, growth = 1.0, block_growth(needs)
    while True:
        block = densities.blocks
        _fill_points(model, own, curves, lives, grid.intervals, block)
        _fill_joint(model, own, last, pairs, couple, past)
        for interval in range(grid.intervals):
            slot, time = block * grid.intervals + interval, _START + 4 * interval
            for each in range(2):
                put_three(own.triangle.points, 2 * slot + each, _point(own, time, each))
            put(own.triangle.both, slot, _joint(own, time, _BOTH))
            _close_interval(model, own, densities, slot, _fill_quarters(model, own, time, apart, needs.ordered))
        worth, both, only_x, only_y = worth * growth, lane(_joint(own, last, _BOTH), LANES - 1), 0.0, 0.0
        if apart:
            for part in range(6):
                own.triangle.end[part] = lane(get(own.points, 6 * last + part), LANES - 1)
            only_x = lane(_joint(own, last, _X_ALIVE), LANES - 1) - both
            only_y = lane(_joint(own, last, _Y_ALIVE), LANES - 1) - both
        if finished(densities, needs, worth, both, only_x, only_y):
            return


@kernel
def joined(
    model: Copula, own: Workings, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape
) -> tuple[float, float]:
    """Return E[f(first death)·g(second death); the first is of this kind], and a bound on its error."""
    return sum_over_triangle(model, own.triangle, densities, grid, first, f, g)
