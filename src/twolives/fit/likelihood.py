"""Maximises a log-likelihood within bounds, and finds the estimates' covariance from its curvature."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import optimize

from twolives.arrays import Floats
from twolives.errors import PortfolioError

LogLikelihood: TypeAlias = Callable[[Floats], float]
"""A log-likelihood, as a function of the parameters' values."""
FEWEST_DEATHS = 5
"""A fit to fewer deaths than this is refused."""
FEW_DEATHS = 30
"""A fit to fewer deaths than this gets a warning."""
_MOST_SEARCHES = 3
_IMPOSSIBLE = 1e15
"""Stands for a negative log-likelihood that isn't finite, so that the search turns back."""
_GAIN_LEFT = 1e-3
"""The most log-likelihood that a Newton step may still promise, in a fit that has converged."""


@dataclass(frozen=True)
class Parameter:
    """A parameter that is to be estimated: where the search starts, and its bounds. Equal bounds hold it fixed."""

    name: str
    start: float
    low: float
    high: float
    step: float
    """A change that is small, but not negligible."""


@dataclass(frozen=True)
class Estimate:
    """The parameters' values at the greatest likelihood that was found."""

    values: Floats
    covariance: Floats
    """The inverse of the observed information.

    It is NaN for a parameter on its boundary, and throughout where the likelihood has no peak.
    """
    log_likelihood: float
    converged: bool
    warnings: list[str]


def check_deaths(deaths: float, whose: str) -> list[str]:
    """Refuse too few deaths to fit, and return a warning if there are few. `whose` is a phrase such as "for M"."""
    if deaths < FEWEST_DEATHS:
        raise PortfolioError(f"too few deaths to fit: {deaths:g} {whose}, and at least {FEWEST_DEATHS} are needed")
    if deaths < FEW_DEATHS:
        return [f"too few deaths for reliable estimates: only {deaths:g} {whose}"]
    return []


def _derivatives(f: Callable[[Floats], float], x: Floats, steps: Floats, free: list[int]) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian of f at x in the `free` coordinates, by central differences."""
    moves = np.diag(steps)[free]
    middle = f(x)
    up = np.array([f(x + move) for move in moves])
    down = np.array([f(x - move) for move in moves])
    differences = np.diag(up + down - 2 * middle)
    for i, j in itertools.combinations(range(len(free)), 2):
        together = f(x + moves[i] + moves[j]) + f(x - moves[i] - moves[j]) - 2 * middle
        differences[i, j] = differences[j, i] = (together - differences[i, i] - differences[j, j]) / 2
    gradient = (up - down) / (2 * steps[free])
    return gradient, differences / np.outer(steps[free], steps[free])


class _Search:
    """The search for the least loss, which is the negative log-likelihood, within the parameters' bounds."""

    def __init__(self, log_likelihood: LogLikelihood, parameters: Sequence[Parameter]) -> None:
        self.log_likelihood = log_likelihood
        self.low = np.array([parameter.low for parameter in parameters], float)
        self.high = np.array([parameter.high for parameter in parameters], float)
        self.step = np.array([parameter.step for parameter in parameters], float)

    def within_bounds(self, values: Floats) -> Floats:
        """Return the nearest values that the bounds allow."""
        return np.clip(values, self.low, self.high)

    def loss(self, values: Floats) -> float:
        """Return the negative log-likelihood, as a finite number."""
        with np.errstate(all="ignore"):
            loss = -self.log_likelihood(self.within_bounds(values))
        return loss if math.isfinite(loss) else _IMPOSSIBLE

    def rough_errors(self, values: Floats) -> Floats:
        """Return each parameter's standard error if the others were known, kept within a factor of 100 of its step."""
        inside = np.clip(values, self.low + self.step, self.high - self.step)
        errors = np.full(len(values), np.inf)
        for i in range(len(values)):
            _, hessian = _derivatives(self.loss, inside, self.step, [i])
            curvature = abs(hessian[0, 0])
            if curvature:
                errors[i] = curvature**-0.5
        limited: Floats = np.clip(errors, self.step / 100, self.step * 100)
        return limited

    def descend(self, start: Floats, scale: Floats) -> Floats:
        """Return the values at which L-BFGS-B ends. It works on the distance from `start`, in units of `scale`."""
        result = optimize.minimize(
            lambda distance: self.loss(start + scale * distance),
            np.zeros(len(start)),
            method="L-BFGS-B",
            bounds=list(zip((self.low - start) / scale, (self.high - start) / scale, strict=True)),
            options={"eps": 1e-5, "ftol": 1e-13, "gtol": 1e-4, "maxiter": 300, "maxcor": 20},
        )
        return self.within_bounds(start + scale * result.x)


def maximise(log_likelihood: LogLikelihood, parameters: Sequence[Parameter]) -> Estimate:
    """Return the estimate of greatest likelihood, with warnings if it is on a boundary or didn't converge.

    The search is in units of roughly one standard error. If it doesn't converge, those are measured again where it
    ended, and it goes on from there.
    """
    search = _Search(log_likelihood, parameters)
    values = search.within_bounds(np.array([parameter.start for parameter in parameters], float))
    for _ in range(_MOST_SEARCHES):
        scale = search.rough_errors(values)
        values = search.descend(values, scale)
        to_boundary = np.minimum(values - search.low, search.high - values)
        free = np.flatnonzero(to_boundary > 1e-3 * scale).tolist()
        gradient, hessian = _derivatives(search.loss, values, np.minimum(0.03 * scale, to_boundary), free)
        curvatures = np.linalg.eigvalsh(hessian * np.outer(scale[free], scale[free]))
        peaked = bool(np.all(curvatures > 1e-8))
        converged = peaked and bool(gradient @ np.linalg.solve(hessian, gradient) / 2 < _GAIN_LEFT)
        if converged:
            break

    covariance = np.full((len(values), len(values)), np.nan)
    if peaked:
        covariance[np.ix_(free, free)] = np.linalg.inv(hessian)
    warnings = [
        f"{parameter.name} is on its boundary, {values[i]:.6g}, and has no standard error"
        for i, parameter in enumerate(parameters)
        if i not in free and parameter.low < parameter.high
    ]
    if not peaked:
        warnings.append("the fit did not converge: the data don't determine every parameter")
    elif not converged:
        warnings.append("the fit did not converge")
    return Estimate(values, covariance, -search.loss(values), converged, warnings)
