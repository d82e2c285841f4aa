"""Which of two lives joined by a copula dies first within a step.

Along the step's path from (u₀, v₀) to (u₁, v₁), x dies first at the rate −∂K/∂u·du and y at −∂K/∂v·dv. Narrow central
differences give both for any family, and share a tie evenly.
"""

from twolives.kernels.compiling import kernel
from twolives.kernels.quadrature.models.families import call_both_alive, call_point
from twolives.kernels.records import Copula
from twolives.kernels.simd.lanes import Lanes, any_lane, maximum, spread, where

_STEP = 1e-5
_FINE = 128


@kernel
def _rates(model: Copula, u: Lanes, du: Lanes, v: Lanes, dv: Lanes, at: float) -> tuple[Lanes, Lanes]:
    """Return the rates at which x and y die first, at a point along a step, up to a common factor."""
    u, v = u - at * du, v - at * dv
    a, b = call_point(model, u), call_point(model, v)
    x = call_both_alive(model, call_point(model, u + _STEP * du), b)
    x -= call_both_alive(model, call_point(model, u - _STEP * du), b)
    y = call_both_alive(model, a, call_point(model, v + _STEP * dv))
    y -= call_both_alive(model, a, call_point(model, v - _STEP * dv))
    return maximum(x, 0.0), maximum(y, 0.0)


@kernel
def first_share(model: Copula, u: Lanes, next_u: Lanes, v: Lanes, next_v: Lanes) -> Lanes:
    """Return the fraction of a step's first deaths that are x's."""
    du, dv = u - next_u, v - next_v
    start = _rates(model, u, du, v, dv, 0.001)
    middle = _rates(model, u, du, v, dv, 0.5)
    end = _rates(model, u, du, v, dv, 0.999)
    x, y = start[0] + 4.0 * middle[0] + end[0], start[1] + 4.0 * middle[1] + end[1]
    bend = abs(start[0] - 2.0 * middle[0] + end[0]) + abs(start[1] - 2.0 * middle[1] + end[1])
    if any_lane(bend > 2e-3 * (x + y) + 1e-14 * maximum(u, v) + 1e-15):  # a ridge crosses the step: Simpson won't do
        x = y = spread(0.0)
        for i in range(_FINE):
            rates = _rates(model, u, du, v, dv, (i + 0.5) / _FINE)
            x, y = x + rates[0], y + rates[1]
    return where(x + y > 0.0, x / (x + y), 0.5)
