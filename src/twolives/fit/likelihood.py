"""Maximises a log-likelihood within bounds, and finds the estimates' covariance from its curvature."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from twolives.arrays import Floats
from twolives.errors import PortfolioError

FEWEST_DEATHS, FEW_DEATHS = 5, 30
_GAIN_LEFT = 1e-3
"""The most log-likelihood that a Newton step may still promise, in a fit that has converged."""


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    low: float
    high: float
    step: float
    """A change that is small, but not negligible."""


@dataclass(frozen=True)
class Estimate:
    values: Floats
    covariance: Floats
    """NaN for a parameter on its boundary, and throughout where the likelihood has no peak."""
    log_likelihood: float
    converged: bool
    warnings: list[str]


def count_deaths(deaths: float, whose: str) -> list[str]:
    if deaths < FEWEST_DEATHS:
        raise PortfolioError(f"too few deaths to fit: {deaths:g} {whose}, and at least {FEWEST_DEATHS} are needed")
    return [f"too few deaths for reliable estimates: only {deaths:g} {whose}"] * bool(deaths < FEW_DEATHS)


def _derivatives(f: Callable[[Floats], float], x: Floats, steps: Floats, free: list[int]) -> tuple[Floats, Floats]:
    """Gradient and Hessian in the `free` coordinates, by central differences."""
    moves, middle = np.diag(steps)[free], f(x)
    up, down = (np.array([f(x + sign * move) for move in moves]) for sign in (1, -1))
    hessian = np.diag(up + down - 2 * middle)
    for i, j in itertools.combinations(range(len(free)), 2):
        together = f(x + moves[i] + moves[j]) + f(x - moves[i] - moves[j]) - 2 * middle
        hessian[i, j] = hessian[j, i] = (together - hessian[i, i] - hessian[j, j]) / 2
    return (up - down) / (2 * steps[free]), hessian / np.outer(steps[free], steps[free])


def maximise(log_likelihood: Callable[[Floats], float], parameters: Sequence[Parameter]) -> Estimate:
    x, low, high, step = (
        np.array([getattr(p, key) for p in parameters], float) for key in ("start", "low", "high", "step")
    )
    x = np.clip(x, low, high)

    def loss(values: Floats) -> float:
        with np.errstate(all="ignore"):
            result = -log_likelihood(np.clip(values, low, high))
        return result if math.isfinite(result) else 1e15

    def rough_error(i: int) -> float:
        inside = np.clip(x, low + step, high - step)
        curvature = _derivatives(loss, inside, step, [i])[1][0, 0]
        return float(np.clip(abs(curvature) ** -0.5 if curvature else np.inf, step[i] / 100, step[i] * 100))

    for _ in range(3):  # in units of roughly one standard error, which are measured again where the search ends
        scale = np.array([rough_error(i) for i in range(len(x))])
        found = optimize.minimize(
            lambda z, start=x, scale=scale: loss(start + scale * z),
            np.zeros(len(x)),
            method="L-BFGS-B",
            bounds=list(zip((low - x) / scale, (high - x) / scale, strict=True)),
            options={"eps": 1e-5, "ftol": 1e-13, "gtol": 1e-4, "maxiter": 300, "maxcor": 20},
        )
        x = np.clip(x + scale * found.x, low, high)
        room = np.minimum(x - low, high - x)
        free = np.flatnonzero(room > 1e-3 * scale).tolist()
        gradient, hessian = _derivatives(loss, x, np.minimum(0.03 * scale, room), free)
        peaked = bool(np.all(np.linalg.eigvalsh(hessian * np.outer(scale[free], scale[free])) > 1e-8))
        converged = peaked and bool(gradient @ np.linalg.solve(hessian, gradient) / 2 < _GAIN_LEFT)
        if converged:
            break
    covariance = np.full((len(x), len(x)), np.nan)
    if peaked:
        covariance[np.ix_(free, free)] = np.linalg.inv(hessian)
    warnings = [
        f"{parameter.name} is on its boundary, {x[i]:.6g}, and has no standard error"
        for i, parameter in enumerate(parameters)
        if i not in free and parameter.low < parameter.high
    ]
    if not converged:
        warnings.append("the fit did not converge" + ("" if peaked else ": the data don't determine every parameter"))
    return Estimate(x, covariance, -loss(x), converged, warnings)
