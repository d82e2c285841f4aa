"""Gives each copula that can be fitted, and the frailty, with the derivatives that a likelihood needs.

A model's *joint survival* K(u, v) is the probability that both lives are alive, when their own survival probabilities
are u and v. A couple contributes K to the likelihood if neither death was seen, the derivative by u or v if one was,
and the derivative by both if both were. The copulas C(u, v) are defined in docs/models.md, and are rearranged here so
that they keep their digits in the tails.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twolives.arrays import Floats

_TINY = 1e-300
_BELOW_ONE = 1 - 2**-53
"""The greatest float below 1."""


class Derivatives(NamedTuple):
    """A function of u and v, with its derivatives."""

    value: Floats
    by_u: Floats
    by_v: Floats
    by_both: Floats
    """The mixed second derivative, which for a copula is its density."""


def _clayton(theta: float, u: Floats, v: Floats) -> Derivatives:
    """Return Clayton's copula, C = (u^−θ + v^−θ − 1)^(−1/θ), with its derivatives."""
    a = -np.log(u)
    b = -np.log(v)
    high = np.maximum(a, b)
    low = np.minimum(a, b)
    depth = high + np.log1p(-np.exp(theta * (low - high)) * np.expm1(-theta * low)) / theta  # −ln C
    by_u = np.exp((1 + theta) * (a - depth))
    by_v = np.exp((1 + theta) * (b - depth))
    return Derivatives(np.exp(-depth), by_u, by_v, (1 + theta) * by_u * by_v * np.exp(depth))


def _frank(theta: float, u: Floats, v: Floats) -> Derivatives:
    """Return Frank's copula, C = −ln(1 + (e^−θu − 1)(e^−θv − 1)/(e^−θ − 1))/θ, with its derivatives."""
    if theta == 0:  # independence is only a limit of the formula
        theta = 1e-12
    a = np.expm1(-theta * u)
    b = np.expm1(-theta * v)
    whole = np.expm1(-theta)
    exp_u = np.exp(-theta * u)
    exp_v = np.exp(-theta * v)
    total = exp_u * b + exp_v * np.expm1(-theta * (1 - v))  # whole + a·b, as two terms of one sign
    product = a * b / whole
    return Derivatives(
        value=-np.where(product > -0.5, np.log1p(product), np.log(total / whole)) / theta,
        by_u=exp_u * b / total,
        by_v=exp_v * a / total,
        by_both=-theta * whole * exp_u * exp_v / total**2,
    )


def _gumbel(theta: float, u: Floats, v: Floats) -> Derivatives:
    """Return Gumbel's copula, C = exp(−((−ln u)^θ + (−ln v)^θ)^(1/θ)), with its derivatives."""
    a = np.maximum(-np.log(u), _TINY)
    b = np.maximum(-np.log(v), _TINY)
    high = np.maximum(a, b)
    depth = high * (1 + (np.minimum(a, b) / high) ** theta) ** (1 / theta)  # −ln C
    by_u = np.exp(a - depth) * (a / depth) ** (theta - 1)
    by_v = np.exp(b - depth) * (b / depth) ** (theta - 1)
    return Derivatives(np.exp(-depth), by_u, by_v, by_u * by_v * np.exp(depth) * (1 + (theta - 1) / depth))


def _joe_parts(theta: float, p: Floats, q: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return four parts of Joe's copula: ln(1 − C) + min(p, q), the logs of C's two slopes, and its density.

    They are at u = 1 − e^−p and v = 1 − e^−q. Each log is a sum of terms of one sign, and no power of 1 − u or 1 − v
    stands alone, where it could underflow.
    """
    low = np.minimum(p, q)
    high = np.maximum(p, q)
    excess = np.log1p(-np.exp(theta * (low - high)) * np.expm1(-theta * low)) / theta
    share_u = (theta - 1) * (low - p - excess)
    share_v = (theta - 1) * (low - q - excess)
    log_by_u = share_u + _log_complement(theta * q)
    log_by_v = share_v + _log_complement(theta * p)
    density = np.exp(share_u + share_v + low - excess) * (theta - 1 + np.exp(theta * (excess - low)))
    return excess, log_by_u, log_by_v, density


def _log_complement(x: Floats) -> Floats:
    """Return ln(1 − e^−x), to full precision at both ends."""
    return np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))


def _joe(theta: float, u: Floats, v: Floats) -> Derivatives:
    """Return Joe's copula, C = 1 − (a + b − ab)^(1/θ) with a = (1 − u)^θ and b = (1 − v)^θ, with its derivatives."""
    p, q = (-np.log1p(-np.minimum(level, _BELOW_ONE)) for level in (u, v))
    excess, log_by_u, log_by_v, density = _joe_parts(theta, p, q)
    product = np.expm1(-theta * p) * np.expm1(-theta * q)  # 1 − (a + b − ab)
    log_rest = np.where(product < 0.5, np.log1p(-np.minimum(product, 0.5)) / theta, excess - np.minimum(p, q))
    return Derivatives(-np.expm1(log_rest), np.exp(log_by_u), np.exp(log_by_v), density)


def _joe_on_distribution(theta: float, force_x: Floats, force_y: Floats) -> Derivatives:
    """Return the joint survival where Joe's copula joins the distribution functions, with its derivatives.

    It works from the cumulative forces. Joe's dependence lies among the oldest lives, whose small survival
    probabilities would be lost if they were subtracted from 1.
    """
    p = np.maximum(force_x, _TINY)
    q = np.maximum(force_y, _TINY)
    excess, log_by_u, log_by_v, density = _joe_parts(theta, p, q)
    joint = np.exp(-np.maximum(p, q)) - np.exp(-np.minimum(p, q)) * np.expm1(excess)
    return Derivatives(joint, -np.expm1(log_by_u), -np.expm1(log_by_v), density)


def _fgm(theta: float, u: Floats, v: Floats) -> Derivatives:
    """Return the Farlie–Gumbel–Morgenstern copula, C = uv(1 + θ(1 − u)(1 − v)), with its derivatives."""
    return Derivatives(
        value=u * v * (1 + theta * (1 - u) * (1 - v)),
        by_u=v * (1 + theta * (1 - 2 * u) * (1 - v)),
        by_v=u * (1 + theta * (1 - u) * (1 - 2 * v)),
        by_both=1 + theta * (1 - 2 * u) * (1 - 2 * v),
    )


COPULAS: dict[str, Callable[[float, Floats, Floats], Derivatives]] = {
    "clayton": _clayton,
    "frank": _frank,
    "gumbel": _gumbel,
    "joe": _joe,
    "fgm": _fgm,
}
"""The families that have a density, and so can be fitted. Each function takes θ, u and v."""


def copula_survival(family: str, on: str | None, theta: float, force_x: Floats, force_y: Floats) -> Derivatives:
    """Return a copula's joint survival K, with its derivatives, at the survival levels of two cumulative forces.

    If the copula is `on` "survival", K = C(u, v). Otherwise it joins the distribution functions, and
    K = u + v − 1 + C(1 − u, 1 − v).
    """
    u = np.maximum(np.exp(-force_x), _TINY)
    v = np.maximum(np.exp(-force_y), _TINY)
    if on == "survival" or family in ("frank", "fgm"):  # these two are the same either way
        return COPULAS[family](theta, u, v)
    if family == "joe":
        return _joe_on_distribution(theta, force_x, force_y)
    dead_x = np.maximum(-np.expm1(-force_x), _TINY)
    dead_y = np.maximum(-np.expm1(-force_y), _TINY)
    both_dead = COPULAS[family](theta, dead_x, dead_y)
    return Derivatives(u - dead_y + both_dead.value, 1 - both_dead.by_u, 1 - both_dead.by_v, both_dead.by_both)


def frailty_survival(variance: float, correlation: float, force_x: Floats, force_y: Floats) -> Derivatives:
    """Return the joint survival K of correlated gamma frailties, with its derivatives, at two cumulative forces.

    K = C^ρ·(uv)^(1 − ρ), where ρ is the `correlation`, and C is Clayton's copula with the `variance` for its θ.
    """
    u = np.exp(-force_x)
    v = np.exp(-force_y)
    shared, by_u, by_v, density = _clayton(variance, u, v)
    joint = shared**correlation * (u * v) ** (1 - correlation)
    # These three are the derivatives of ln K.
    log_by_u = correlation * by_u / shared + (1 - correlation) / u
    log_by_v = correlation * by_v / shared + (1 - correlation) / v
    log_by_both = correlation * (density / shared - by_u * by_v / shared**2)
    return Derivatives(joint, joint * log_by_u, joint * log_by_v, joint * (log_by_u * log_by_v + log_by_both))
