"""The copula families, as functions of the two lives' survival levels u and v.

Each is written as the smaller level less a gap, in expm1 and log1p, so that it keeps its digits from θ near
independence to θ in the thousands. A *point* is a level with two numbers that its family derives from it.
"""

import math
from typing import TypeAlias

import numpy as np

from twolives.arrays import Floats
from twolives.kernels.compiling import inline, kernel, whole
from twolives.kernels.records import COPULA_CONSTANTS, Copula
from twolives.kernels.simd.elementary import (
    exp,
    expm1,
    log,
    log1p,
    polynomial,
    quick_exp,
    quick_expm1,
    quick_log,
    quick_log1p,
)
from twolives.kernels.simd.lanes import Lanes, maximum, minimum, spread, where

Point: TypeAlias = tuple[Lanes, Lanes, Lanes]
NAMES = ("frechet", "fgm", "frank", "clayton", "gumbel", "joe")
FRECHET, FGM, FRANK, CLAYTON, GUMBEL, JOE = range(len(NAMES))
_MILD_FRANK = 10.0
_MILD_GUMBEL = 1.02, 2.0
"""Up to that θ, and between these two, a quicker form can't underflow, and a difference loses too few digits to need
more than nine."""
_MILD_GUMBEL_TERMS = 12


def constants(family: int, theta: float) -> Floats:
    """Return what a family wants worked out from θ beforehand.

    Gumbel's is a polynomial in r − ½ for ((1 + r)^(1/θ) − 1)/r, with r from 0 to 1. Through Chebyshev's points, each
    further term divides its error by 5.8, so 12 terms give nine digits, and 20 leave only rounding.
    """
    if family not in range(len(NAMES)):
        raise ValueError(f"there is no copula family with the number {family}")
    if family == GUMBEL:
        terms = _MILD_GUMBEL_TERMS if _MILD_GUMBEL[0] <= theta <= _MILD_GUMBEL[1] else COPULA_CONSTANTS
        r = 0.5 + 0.5 * np.polynomial.chebyshev.chebpts1(terms)
        values = np.expm1(np.log1p(r) / theta) / r
        coefficients = np.linalg.solve(np.vander(r - 0.5, increasing=True), values)
        return np.pad(coefficients, (0, COPULA_CONSTANTS - terms)).astype(np.float64)
    return np.full(COPULA_CONSTANTS, 1 / math.expm1(-max(theta, -700)) if family == FRANK else 0.0)


@inline
def _is_mild_gumbel(model: Copula) -> bool:
    """Tell whether the copula is Gumbel's, with a θ for which the quick form will do."""
    return model.family == GUMBEL and _MILD_GUMBEL[0] <= model.theta <= _MILD_GUMBEL[1]


@inline
def has_ridge(model: Copula) -> bool:
    """Tell whether the copula is so near one of its bounds that the probabilities can have a kink."""
    if model.family == FRECHET:
        return model.upper + model.lower > 0
    return abs(model.theta) > (_MILD_FRANK if model.family == FRANK else 3.0)


@inline
def subtracts(model: Copula) -> bool:
    """Tell whether `both_alive` is a difference, which loses its digits where it is far below both levels."""
    return model.family in (CLAYTON, GUMBEL, JOE) and not model.on_survival


@inline
def point(model: Copula, level: Lanes) -> Point:
    """Return the point of a survival level.

    `constants` refuses an unknown family. One that is named but has no formula here gives NaN, which no run reports.
    """
    theta = abs(model.theta)
    if model.family in (FRECHET, FGM):
        return level, level, level
    if model.family == FRANK:
        if theta <= _MILD_FRANK:
            bent = quick_expm1(-model.theta * level)
            return level, bent, bent * model.constants[0]
        return level, -expm1(-theta * level), -expm1(-theta * (1.0 - level))
    if _is_mild_gumbel(model):
        depth = maximum(-quick_log(level) if model.on_survival else -quick_log1p(-level), 1e-300)
        return level, depth, quick_exp(0.5 * theta * quick_log(depth))
    depth = maximum(-log(level) if model.on_survival != (model.family == JOE) else -log1p(-level), 1e-300)
    if model.family == GUMBEL:
        return level, depth, log(depth)
    if model.family in (CLAYTON, JOE):
        return level, depth, -expm1(-theta * depth)
    return spread(math.nan), depth, depth


@inline
def _mild_gumbel_excess(model: Copula, a: Point, b: Point) -> Lanes:
    """Return `_excess` under a mild Gumbel copula."""
    root = minimum(a[2], b[2]) / maximum(a[2], b[2])
    ratio = root * root  # of the two depths, to the power θ
    return maximum(a[1], b[1]) * ratio * polynomial(ratio - 0.5, model.constants, whole(_MILD_GUMBEL_TERMS))


@inline
def _excess(model: Copula, a: Point, b: Point) -> Lanes:
    """Return, for Clayton and Gumbel, how far −ln C lies above the larger of its arguments' −ln.

    Joe's 1 − C = (a + b − ab)^(1/θ) exceeds the larger of 1 − u and 1 − v by the same expression as Clayton's.
    """
    if model.family != GUMBEL:
        return log1p(exp(-model.theta * abs(a[1] - b[1])) * minimum(a[2], b[2])) * (1 / model.theta)
    ratio = exp(-model.theta * abs(a[2] - b[2]))
    return maximum(a[1], b[1]) * ratio * polynomial(ratio - 0.5, model.constants, whole(COPULA_CONSTANTS))


@kernel
def _frank(theta: float, u: Lanes, v: Lanes, not_u: Lanes) -> Lanes:
    """Return Frank's copula for any θ, given 1 − u too."""
    size = abs(theta)
    whole = expm1(spread(-size))
    if theta > 0:
        low, above = minimum(u, v), minimum(not_u, 1.0 - v)
        small = -log1p(maximum(expm1(-size * u) * expm1(-size * v) / whole, -0.75))
        gap = log1p(-exp(-size * abs(u - v)) * expm1(-size * low) * expm1(-size * above) / whole)
        return where(small < 1.0, small / size, low - gap / size)
    overlap = size * (v - not_u)
    product = -expm1(-size * u) * expm1(-size * v) / whole
    return (maximum(overlap - 600.0, 0.0) + log1p(exp(minimum(overlap, 600.0)) * product)) / size


@inline
def _mixture(upper: float, lower: float, u: Lanes, v: Lanes, not_u: Lanes) -> Lanes:
    """Return a mixture of Fréchet's two bounds and independence, given 1 − u too."""
    return upper * minimum(u, v) + lower * maximum(v - not_u, 0.0) + max(1.0 - upper - lower, 0.0) * u * v


@inline
def both_alive(model: Copula, a: Point, b: Point) -> Lanes:
    """Return the probability that two lives both outlive their levels."""
    u, v = a[0], b[0]
    if _is_mild_gumbel(model):
        excess = _mild_gumbel_excess(model, a, b)
        if model.on_survival:
            return minimum(u, v) * quick_exp(-excess)
        return minimum(u, v) + (1.0 - maximum(u, v)) * quick_expm1(-excess)
    if model.family == FRANK:
        if abs(model.theta) <= _MILD_FRANK:
            return quick_log1p(a[1] * b[2]) * (-1 / model.theta)
        return _frank(model.theta, u, v, 1.0 - u)
    if model.family == FRECHET:
        return _mixture(model.upper, model.lower, u, v, 1.0 - u)
    if model.family == FGM:
        return u * v * (1.0 + model.theta * (1.0 - u) * (1.0 - v))
    excess = _excess(model, a, b)
    if model.family == JOE:
        if not model.on_survival:
            return minimum(u, v) - maximum(u, v) * expm1(excess)
        small = a[2] * b[2]  # 1 − (a + b − ab)
        return -expm1(where(small < 0.5, log1p(-small) * (1 / model.theta), excess - minimum(a[1], b[1])))
    if model.on_survival:
        return minimum(u, v) * exp(-model.correlation * excess - (1.0 - model.correlation) * minimum(a[1], b[1]))
    return minimum(u, v) + (1.0 - maximum(u, v)) * expm1(-excess)


@kernel
def call_point(model: Copula, level: Lanes) -> Point:
    """Return `point`, without a copy of its formulas in the caller. Only an inner loop is worth one."""
    return point(model, level)


@kernel
def call_both_alive(model: Copula, a: Point, b: Point) -> Lanes:
    """Return `both_alive`, without a copy of its formulas in the caller."""
    return both_alive(model, a, b)


@kernel
def one_alive(model: Copula, dead: Point, alive: Point) -> Lanes:
    """Return the probability that the first life has died by its level while the second outlives its own."""
    u, v = dead[0], alive[0]
    if model.family == FRANK:
        return _frank(-model.theta, 1.0 - u, v, u)
    if model.family == FRECHET:
        return _mixture(model.lower, model.upper, 1.0 - u, v, u)
    if model.family == FGM:
        return (1.0 - u) * v * (1.0 - model.theta * u * (1.0 - v))
    excess = _mild_gumbel_excess(model, dead, alive) if _is_mild_gumbel(model) else _excess(model, dead, alive)
    if model.family == JOE:
        return maximum(v - u, 0.0) + (1.0 - minimum(u, v) if model.on_survival else maximum(u, v)) * expm1(excess)
    if model.on_survival:
        joined = excess + maximum(dead[1] - alive[1], 0.0)
        return -v * expm1(-model.correlation * joined - (1.0 - model.correlation) * dead[1])
    return -(1.0 - u) * expm1(-excess - maximum(alive[1] - dead[1], 0.0))
