"""The recursion of `peers.with_numpy`, compiled: by JAX over a slice, and by Numba as a parallel loop over policies.

Both may use every core. JAX compiles for each size of slice, so a first call must have the rows that are then timed.
"""

import math

import jax
import jax.numpy as jnp
import numba
import numpy as np

from benchmarks.peers import MEN, WOMEN

jax.config.update("jax_enable_x64", True)

_START = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
"""The chances of the three states, the value paid so far on the way to each, and the two moments."""
_MEN, _WOMEN = ((-math.log(s) / 12, -math.log(g) * (c ** (1 / 12) - 1), c) for s, g, c, *_ in (MEN, WOMEN))


def _month_with(exp):
    def month(t, carried, cx, cy, share):
        both, widow, widower, paid_both, paid_widow, paid_widower, mean, square = carried
        w = 1.04 ** (-t / 12) / 12
        due_both, due_widow, due_widower = both * w, widow * w * share, widower * w
        due = due_both + due_widow + due_widower
        square = square + w * (2 * (paid_both + share * paid_widow + paid_widower) + due + (share - 1) * due_widow)
        paid_both, paid_widow, paid_widower = paid_both + due_both, paid_widow + due_widow, paid_widower + due_widower

        hx, hy = _MEN[0] + _MEN[1] * _MEN[2] ** (t / 12) * cx, _WOMEN[0] + _WOMEN[1] * _WOMEN[2] ** (t / 12) * cy
        a, b, c, d = MEN[3] * hx, WOMEN[3] * hy, WOMEN[4] * hy, MEN[4] * hx
        p00, p11, p22 = exp(-a - b), exp(-c), exp(-d)
        p01, p02 = a * (p00 - p11) / (c - a - b), b * (p00 - p22) / (d - a - b)
        return (
            both * p00,
            both * p01 + widow * p11,
            both * p02 + widower * p22,
            paid_both * p00,
            paid_both * p01 + paid_widow * p11,
            paid_both * p02 + paid_widower * p22,
            mean + due,
            square,
        )

    return month


_jax_month = _month_with(jnp.exp)
_numba_month = numba.njit(_month_with(math.exp), fastmath=True, inline="always")


@jax.jit
def with_jax(cx, cy, share, months):
    start = tuple(jnp.full_like(cx, each) for each in _START)
    return jax.lax.fori_loop(0, months + 1, lambda t, carried: _jax_month(t, carried, cx, cy, share), start)[6:]


@numba.njit(parallel=True, fastmath=True)
def with_numba(cx, cy, share, months):
    mean, square = np.empty(len(cx)), np.empty(len(cx))
    for i in numba.prange(len(cx)):
        carried = _START
        for t in range(months + 1):
            carried = _numba_month(t, carried, cx[i], cy[i], share[i])
        mean[i], square[i] = carried[6], carried[7]
    return mean, square
