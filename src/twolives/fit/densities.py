"""The joint survival function K(u, v) of two survival levels, with the derivatives that a likelihood needs."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from twolives.kernels.run import Floats

Terms: TypeAlias = tuple[Floats, Floats, Floats, Floats]
"""A function of u and v, its derivatives by u and by v, and that by both."""
_TINY = 1e-300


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
    "fgm": _fgm,
}


def copula_terms(family: str, on: str, theta: float, force_x: Floats, force_y: Floats) -> Terms:
    """At the levels that follow from two cumulative forces."""
    u, v = np.maximum(np.exp(-force_x), _TINY), np.maximum(np.exp(-force_y), _TINY)
    if on == "survival" or family in ("frank", "fgm"):  # these two are the same either way
        return COPULAS[family](theta, u, v)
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
