"""The chances of each death under a copula or a frailty, from joint survival at the quarters of each piece."""

import math

from twolives.kernels.arithmetic.elementary import exp, log1p
from twolives.kernels.arithmetic.lanes import Lanes, get, lane, maximum, put, spread, where
from twolives.kernels.arithmetic.quadratics import from_quarters, put_three
from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors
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
    second, life = couple and needs.second, 0 if policy.alive[0] else 1
    (anchor_x, x_now), (anchor_y, y_now) = _today(model, curves, policy, life), _today(model, curves, policy, 1 - life)
    chance = _chance_of_state(model, policy, y_now if life else x_now, x_now if life else y_now)
    own.scale = scale = 1 / chance
    curve_x, curve_y = curves[policy.curve[life]], curves[policy.curve[1]]
    place(own.x, grid, curve_x, policy.age[life])
    if couple:
        place(own.y, grid, curve_y, policy.age[1])
    variance, past = 0.0 if policy.single else model.baseline, _knows_past(model, policy)
    chances.kinds, chances.blocks, chances.tolerance = TOGETHER if second else 1, 0, 1e-3
    worth, growth = 1.0, block_growth(needs)
    while True:
        block = chances.blocks
        x, y = x_now, y_now
        both = alive_x = alive_y = spread(0.0)
        for piece in range(grid.pieces):
            slip, half = spread(0.0), (x[0], y[0], both)
            for quarter in range(0 if piece == 0 else 1, 5):
                if quarter == 1:
                    put_three(own.start, block * grid.pieces + piece, (x[0], y[0], both))
                    half = (x[0], y[0], both)
                last_x, last_y, last_both, last_alive = x, y, both, (alive_x, alive_y)
                force = policy.rating[life] * (force_until(curve_x, own.x, piece, block, quarter) - anchor_x)
                x = _point_at(model, variance, force)
                if couple:
                    force = policy.rating[1] * (force_until(curve_y, own.y, piece, block, quarter) - anchor_y)
                    y = _point_at(model, variance, force)
                    both = scale * both_alive(model, x, y)
                else:
                    both = scale * one_alive(model, y_now, x) if past else x[0]
                if second:
                    alive_x = scale * both_alive(model, x, y_now) if past else x[0]
                    alive_y = scale * both_alive(model, x_now, y) if past else y[0]
                if quarter == 0:
                    continue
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
