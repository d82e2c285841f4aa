"""The chances of each death under a copula or a frailty, from joint survival at the quarters of each piece."""

import math
from typing import NamedTuple, TypeAlias

from twolives.kernels.arithmetic.elementary import exp, log1p
from twolives.kernels.arithmetic.lanes import Lanes, get, lane, maximum, put, shift_1, spread, where
from twolives.kernels.arithmetic.quadratics import Three, from_quarters, put_three
from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors, whole
from twolives.kernels.grid import MAX_SLOTS, MONTHLY, clear_blame, refine
from twolives.kernels.models.chances import (
    TOGETHER,
    X_FIRST,
    X_SECOND,
    Y_FIRST,
    Y_SECOND,
    Needs,
    block_growth,
    finished,
    set_density,
)
from twolives.kernels.models.families import Point, both_alive, has_ridge, one_alive, point, subtracts
from twolives.kernels.models.forces import PLACE, cut_birthday, force_until, place, since_birth
from twolives.kernels.models.order import first_share
from twolives.kernels.models.triangle import STRIPS, joined
from twolives.kernels.records import ENDED, LANES

__all__ = ["SCRATCH", "cut_grid", "fill_chances", "joined", "present_chance"]

_State: TypeAlias = tuple[Point, Point, Three]
"""At one time: the two lives' points, and the chances that both live, that x does, and that y does."""

SCRATCH = scratch(
    start=vectors(3 * MAX_SLOTS),  # of each piece: x's level, y's level, and the chance that both live
    quarters=vectors(4 * TOGETHER),  # the chance of each kind of death in each quarter of the piece at hand
    x=PLACE,
    y=PLACE,
    strips=STRIPS,
    end=("f8", 2),  # the levels after the last block
    scale="f8",  # 1 over the chance of the present state
)


@kernel
def _point_at(model: Record, variance: float, force: Lanes) -> Point:
    """A life's point after a cumulative force; `variance` is that of a frailty which changes its own survival."""
    force = maximum(force, 0.0)
    if variance != 0:
        force = where(force < 1e-12 * ENDED, log1p(variance * force) * (1 / variance), ENDED)
    return point(model, exp(-force))


@inline
def _knows_past(model: Record, policy: Record) -> bool:
    return model.from_birth and not (math.isnan(policy.age[0]) or math.isnan(policy.age[1]))


@kernel
def _today(model: Record, curves: Array, policy: Record, life: int) -> tuple[float, Point]:
    """The force from birth to where the life is anchored, and the life's point on the valuation date."""
    force = 0.0 if math.isnan(policy.age[life]) else since_birth(curves[policy.curve[life]], policy.age[life])
    anchor = 0.0 if _knows_past(model, policy) else force
    return anchor, _point_at(model, model.baseline, spread(policy.rating[life] * (force - anchor)))


@kernel
def _chance_of_state(model: Record, policy: Record, x: Point, y: Point) -> float:
    if not _knows_past(model, policy) or not (policy.alive[0] or policy.alive[1]):
        return 1.0
    if policy.alive[0] and policy.alive[1]:
        chance = lane(both_alive(model, x, y), 0)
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


class _Lives(NamedTuple):
    """A life that is alone takes the place of x."""

    x_now: Point
    y_now: Point
    anchors: tuple[float, float]
    ratings: tuple[float, float]
    variance: float
    couple: bool
    second: bool
    past: bool


@inline
def _state(
    model: Record, own: Record, curve_x: Record, curve_y: Record, lives: _Lives, piece: int, block: int, quarter: int
) -> _State:
    force = lives.ratings[0] * (force_until(curve_x, own.x, piece, block, quarter) - lives.anchors[0])
    x, y = _point_at(model, lives.variance, force), lives.y_now
    if lives.couple:
        force = lives.ratings[1] * (force_until(curve_y, own.y, piece, block, quarter) - lives.anchors[1])
        y = _point_at(model, lives.variance, force)
        both = own.scale * both_alive(model, x, y)
    else:
        both = own.scale * one_alive(model, y, x) if lives.past else x[0]
    if lives.second and lives.past:
        return (
            x,
            y,
            (both, own.scale * both_alive(model, x, lives.y_now), own.scale * both_alive(model, lives.x_now, y)),
        )
    return x, y, (both, x[0], y[0])


@inline
def _shifted(ends: Three, before: Three) -> Three:
    last = LANES - 1
    return (
        shift_1(ends[0], lane(before[0], last)),
        shift_1(ends[1], lane(before[1], last)),
        shift_1(ends[2], lane(before[2], last)),
    )


@inline
def _close_piece(model: Record, own: Record, chances: Record, slot: int, slip: Lanes) -> None:
    """Turn the quarters into densities. A kink a third of the way along has no third difference, but a bend."""
    first, second, kinked = spread(0.0), spread(0.0), 0.02 * has_ridge(model)
    for kind in range(chances.kinds):
        at = 4 * kind
        a, b, c, d = (
            get(own.quarters, at),
            get(own.quarters, at + 1),
            get(own.quarters, at + 2),
            get(own.quarters, at + 3),
        )
        three, error = from_quarters(a, b, c, d)
        set_density(chances, slot, kind, three)
        error += kinked * abs(three[2])
        first, second = (first + error, second) if kind <= Y_FIRST else (first, second + error)
    put_three(chances.doubt, slot, (first, second, slip))


@kernel
def fill_chances(
    model: Record, own: Record, chances: Record, grid: Record, curves: Array, policy: Record, needs: Needs
) -> None:
    couple = policy.alive[0] != 0 and policy.alive[1] != 0
    second, life = couple and (needs.x_second or needs.y_second or needs.ordered), 0 if policy.alive[0] else 1
    (anchor_x, x_now), (anchor_y, y_now) = _today(model, curves, policy, life), _today(model, curves, policy, 1 - life)
    chance = _chance_of_state(model, policy, y_now if life else x_now, x_now if life else y_now)
    own.scale = scale = 1 / chance
    curve_x, curve_y = curves[policy.curve[life]], curves[policy.curve[1]]
    place(own.x, grid, curve_x, policy.age[life])
    if couple:
        place(own.y, grid, curve_y, policy.age[1])
    variance, past = 0.0 if policy.single else model.baseline, _knows_past(model, policy)
    chances.kinds, chances.blocks, chances.tolerance = TOGETHER if second else 1, 0, 1e-3
    worth, growth, one = 1.0, block_growth(needs), spread(1.0)
    lives = _Lives(
        x_now, y_now, (anchor_x, anchor_y), (policy.rating[life], policy.rating[1]), variance, couple, second, past
    )
    end: _State = (x_now, y_now, (one, one, one))
    while True:
        # Each year starts as the year before it ended.
        block, before = chances.blocks, end
        end = _state(model, own, curve_x, curve_y, lives, grid.pieces - 1, block, whole(4))
        x, y = _shifted(end[0], before[0]), _shifted(end[1], before[1])
        both, alive_x, alive_y = _shifted(end[2], before[2])
        for piece in range(grid.pieces):
            slip, half = spread(0.0), (x[0], y[0], both)
            put_three(own.start, block * grid.pieces + piece, half)
            for quarter in range(1, 5):
                last_x, last_y, last_both, last_alive = x, y, both, (alive_x, alive_y)
                ended = quarter == 4 and piece == grid.pieces - 1
                x, y, alive = end if ended else _state(model, own, curve_x, curve_y, lives, piece, block, quarter)
                both, alive_x, alive_y = alive
                first = first_x = last_both - both
                if second:
                    if needs.ordered:
                        first_x = first * first_share(model, last_x[0], x[0], last_y[0], y[0])
                        if quarter % 2 == 0:  # the error is a third of the change from one step to two; take half
                            in_one = (half[2] - both) * first_share(model, half[0], x[0], half[1], y[0])
                            slip += 0.5 * abs(first_x + get(own.quarters, 4 * X_FIRST + quarter - 2) - in_one)
                            half = (x[0], y[0], both)
                    else:  # two deaths within one step may as well take each order with even odds
                        first_x = 0.5 * (first + scale * (both_alive(model, last_x, y) - both_alive(model, x, last_y)))
                    put(own.quarters, 4 * Y_FIRST + quarter - 1, first - first_x)
                    put(own.quarters, 4 * X_SECOND + quarter - 1, last_alive[0] - alive_x - first_x)
                    put(own.quarters, 4 * Y_SECOND + quarter - 1, last_alive[1] - alive_y - (first - first_x))
                put(own.quarters, 4 * X_FIRST + quarter - 1, first_x)
            _close_piece(model, own, chances, block * grid.pieces + piece, slip)
        own.end[0], own.end[1] = lane(x[0], LANES - 1), lane(y[0], LANES - 1)
        worth, left = worth * growth, lane(both, LANES - 1)
        only_x, only_y = (lane(alive_x, LANES - 1) - left, lane(alive_y, LANES - 1) - left) if second else (0.0, 0.0)
        if finished(chances, needs, worth, left, only_x, only_y):
            return
