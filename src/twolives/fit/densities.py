"""The joint survival function K(u, v) of two survival levels, with the derivatives that a likelihood needs."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from twolives.arrays import Floats

Terms: TypeAlias = tuple[Floats, Floats, Floats, Floats]
"""A function of u and v, its derivatives by u and by v, and that by both."""
_TINY = 1e-300
_BELOW_ONE = 1 - 2**-53


def _clayton(theta: float, u: Floats, v: Floats) -> Terms:
    a, b = -np.log(u), -np.log(v)
    high, low = np.maximum(a, b), np.minimum(a, b)
    depth = high + np.log1p(-np.exp(theta * (low - high)) * np.expm1(-theta * low)) / theta  # −ln C
    by_u, by_v = np.exp((1 + theta) * (a - depth)), np.exp((1 + theta) * (b - depth))
    return np.exp(-depth), by_u, by_v, (1 + theta) * by_u * by_v * np.exp(depth)


def _frank(theta: float, u: Floats, v: Floats) -> Terms:
    theta = theta or 1e-12
    a, b, whole = np.expm1(-theta * u), np.expm1(-theta * v), np.expm1(-theta)
    left, right = np.exp(-theta * u), np.exp(-theta * v)
    total = left * b + right * np.expm1(-theta * (1 - v))  # whole + a·b, as two terms of one sign
    product = a * b / whole
    joint = -np.where(product > -0.5, np.log1p(product), np.log(total / whole)) / theta
    return joint, left * b / total, right * a / total, -theta * whole * left * right / total**2


def _gumbel(theta: float, u: Floats, v: Floats) -> Terms:
    a, b = np.maximum(-np.log(u), _TINY), np.maximum(-np.log(v), _TINY)
    high = np.maximum(a, b)
    depth = high * (1 + (np.minimum(a, b) / high) ** theta) ** (1 / theta)
    by_u, by_v = np.exp(a - depth) * (a / depth) ** (theta - 1), np.exp(b - depth) * (b / depth) ** (theta - 1)
    return np.exp(-depth), by_u, by_v, by_u * by_v * np.exp(depth) * (1 + (theta - 1) / depth)


def _joe_parts(theta: float, p: Floats, q: Floats) -> Terms:
    """At u = 1 − e^−p and v = 1 − e^−q: ln(1 − C) + min(p, q), the logs of C's two slopes, and its density.

    Each log is a sum of terms of one sign, and no power of 1 − u or 1 − v stands alone, where it could underflow.
    """
    low, high = np.minimum(p, q), np.maximum(p, q)
    excess = np.log1p(-np.exp(theta * (low - high)) * np.expm1(-theta * low)) / theta
    share_u, share_v = (theta - 1) * (low - p - excess), (theta - 1) * (low - q - excess)
    density = np.exp(share_u + share_v + low - excess) * (theta - 1 + np.exp(theta * (excess - low)))
    return excess, share_u + _log_complement(theta * q), share_v + _log_complement(theta * p), density


def _log_complement(x: Floats) -> Floats:
    """ln(1 − e^−x), to full precision at both ends."""
    return np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))


def _joe(theta: float, u: Floats, v: Floats) -> Terms:
    p, q = (-np.log1p(-np.minimum(level, _BELOW_ONE)) for level in (u, v))
    excess, log_by_u, log_by_v, density = _joe_parts(theta, p, q)
    product = np.expm1(-theta * p) * np.expm1(-theta * q)  # 1 − (a + b − ab)
    log_rest = np.where(product < 0.5, np.log1p(-np.minimum(product, 0.5)) / theta, excess - np.minimum(p, q))
    return -np.expm1(log_rest), np.exp(log_by_u), np.exp(log_by_v), density


def _joe_on_distribution(theta: float, force_x: Floats, force_y: Floats) -> Terms:
    """Joe's dependence lies among the oldest lives, whose survival levels 1 − u and 1 − v would be lost in u and v."""
    p, q = np.maximum(force_x, _TINY), np.maximum(force_y, _TINY)
    excess, log_by_u, log_by_v, density = _joe_parts(theta, p, q)
    joint = np.exp(-np.maximum(p, q)) - np.exp(-np.minimum(p, q)) * np.expm1(excess)
    return joint, -np.expm1(log_by_u), -np.expm1(log_by_v), density


def _fgm(theta: float, u: Floats, v: Floats) -> Terms:
    return (
        u * v * (1 + theta * (1 - u) * (1 - v)),
        v * (1 + theta * (1 - 2 * u) * (1 - v)),
        u * (1 + theta * (1 - u) * (1 - 2 * v)),
        1 + theta * (1 - 2 * u) * (1 - 2 * v),
    )


COPULAS: dict[str, Callable[[float, Floats, Floats], Terms]] = {
    "clayton": _clayton,
    "frank": _frank,
    "gumbel": _gumbel,
    "joe": _joe,
    "fgm": _fgm,
}


def copula_terms(family: str, on: str, theta: float, force_x: Floats, force_y: Floats) -> Terms:
    """At the levels that follow from two cumulative forces."""
    u, v = np.maximum(np.exp(-force_x), _TINY), np.maximum(np.exp(-force_y), _TINY)
    if on == "survival" or family in ("frank", "fgm"):  # these two are the same either way
        return COPULAS[family](theta, u, v)
    if family == "joe":
        return _joe_on_distribution(theta, force_x, force_y)
    dead_x, dead_y = np.maximum(-np.expm1(-force_x), _TINY), np.maximum(-np.expm1(-force_y), _TINY)
    joint, by_x, by_y, density = COPULAS[family](theta, dead_x, dead_y)
    return u - dead_y + joint, 1 - by_x, 1 - by_y, density


def frailty_terms(variance: float, correlation: float, force_x: Floats, force_y: Floats) -> Terms:
    """K is Clayton's copula to the power `correlation`, times independence to the rest."""
    u, v = np.exp(-force_x), np.exp(-force_y)
    shared, by_u, by_v, density = _clayton(variance, u, v)
    joint = shared**correlation * (u * v) ** (1 - correlation)
    slope_u = correlation * by_u / shared + (1 - correlation) / u
    slope_v = correlation * by_v / shared + (1 - correlation) / v
    bend = correlation * (density / shared - by_u * by_v / shared**2)
    return joint, joint * slope_u, joint * slope_v, joint * (slope_u * slope_v + bend)
