"""Gives the summary's `risk`: the law of the total loss, on a fixed basis or over uncertain mortality.

On a fixed basis the loss is taken as normal. Under `[uncertainty]` it is taken as normal given Z, the level and the
trend of mortality, so that its law is a mixture of normals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from twolives.arrays import Floats
from twolives.errors import UsageError
from twolives.valuation.risk.design import axis, rough_weights
from twolives.valuation.risk.systematic import FIGURES

LEVELS = (0.95, 0.99, 0.995)
_FIXED = "This is the risk of individual deaths on a fixed basis, not the risk that the basis is wrong."
_UNCERTAIN = (
    "This is the risk of individual deaths, and that the level and trend of mortality are wrong. "
    "All other assumptions are fixed."
)
_MEAN_ERROR, _VARIANCE_ERROR = 0.0015, 0.0025
"""The standard errors that sampling may leave in the mean given Z, as a part of the systematic standard deviation, and
in the variance given Z, as a part of its mean. At three times these, either variance is still within 1%."""
_TAIL_ERROR = 0.003
"""The standard error that it may leave in the highest shortfall, as a part of the standard deviation."""
_FURTHEST = 6.0
"""Values beyond this Z are taken to be those at it."""
_POINTS, _STEP, _WIDTH = 46_368, 28_657, 1.6
"""A Fibonacci lattice, spread as a normal of this width so that the tails have many points."""


def _tail(levels: Sequence[float], quantiles: Sequence[float], shortfalls: Sequence[float]) -> dict[str, Any]:
    """Return the risk's `quantiles` and `expected_shortfall`, each by level."""
    names = [str(level) for level in levels]
    return {
        "quantiles": dict(zip(names, quantiles, strict=True)),
        "expected_shortfall": dict(zip(names, shortfalls, strict=True)),
    }


def fixed_risk(mean: float, variance: float, split: bool, levels: Sequence[float]) -> dict[str, Any]:
    """Return the risk of a normal loss. With `split`, also say that none of the variance is systematic."""
    deviation, normal = math.sqrt(variance), NormalDist()
    return {
        "method": "normal approximation",
        "note": _FIXED,
        "mean": mean,
        **({"individual_variance": variance, "systematic_variance": 0.0} if split else {}),
        "standard_deviation": deviation,
        **_tail(
            levels,
            [mean + deviation * normal.inv_cdf(p) for p in levels],
            [mean + deviation * normal.pdf(normal.inv_cdf(p)) / (1 - p) for p in levels],
        ),
    }


def _mixture_tail(
    means: Floats, deviations: Floats, weights: Floats, levels: Sequence[float]
) -> tuple[list[float], list[float]]:
    """Return the quantiles and expected shortfalls of a mixture of normals, whose mean is 0 and variance 1.

    For one normal with d = (μ − q)/σ, the mean excess over q is σ·(d·Φ(d) + φ(d)).
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    def beyond(loss: float, wanted: float) -> float:
        return float((weights * ndtr((means - loss) / deviations)).sum()) - wanted

    quantiles, shortfalls = [], []
    for p in levels:
        quantile = brentq(beyond, (means - 9 * deviations).min() - 1, (means + 9 * deviations).max() + 1, (1 - p,))
        d = (means - quantile) / deviations
        excess = deviations * (d * ndtr(d) + np.exp(-0.5 * d**2) / math.sqrt(2 * math.pi))
        quantiles.append(quantile)
        shortfalls.append(quantile + float((weights * excess).sum()) / (1 - p))
    return quantiles, shortfalls


def _lattice() -> tuple[Floats, Floats]:
    """Return many values of Z₁ and Z₂, and their weights. No two share a coordinate, so each axis is covered finely."""
    from scipy.special import ndtri

    z = _WIDTH * ndtri((np.outer([1, _STEP], np.arange(_POINTS)) % _POINTS + 0.5) / _POINTS)
    weights = np.exp(-0.5 * (1 - _WIDTH**-2) * (z**2).sum(axis=0))
    return z, weights / weights.sum()


def _interpolation(count: int, z: Floats) -> Floats:
    """Return the matrix that takes values at `count` nodes to the points `z`.

    It is that of a quintic spline, or for few nodes that of a polynomial.
    """
    from scipy.interpolate import make_interp_spline

    if count == 1:
        return np.ones((len(z), 1))
    matrix: Floats = make_interp_spline(axis(count), np.eye(count), k=min(count - 1, 5))(z.clip(-_FURTHEST, _FURTHEST))
    return matrix


@dataclass(frozen=True)
class GivenZ:
    """The total loss's mean and variance at each node, by Z₁ and then Z₂."""

    means: Floats
    variances: Floats
    sampling_variance: Floats
    """The sampling variance of the means and that of the variances, each averaged over the nodes."""
    mean_variance: Floats
    """The sampling variance of `means`, at each node."""

    @classmethod
    def of(cls, mean: float, variance: float, changes: Floats, errors: Floats) -> Self:
        """Make it from the base's figures, their `changes` at the nodes, and the sampling variances of those."""
        averaged = (errors * rough_weights(errors.shape[1:])).sum(axis=(1, 2))
        return cls(mean + changes[0], np.maximum(variance + changes[1], 0), averaged, errors[0])

    @classmethod
    def merged(cls, risks: Sequence[dict[str, Any]]) -> Self:
        """Add up the risks of a book's parts. All share Z, so their means add at each node, as do their variances."""
        if not all("given_z" in risk for risk in risks):
            raise UsageError("the summaries can't be merged: one lacks risk.given_z, which holds its systematic risk")
        parts = [risk["given_z"] for risk in risks]
        if len({np.shape(part[name]) for part in parts for name in FIGURES}) > 1:
            raise UsageError("the summaries can't be merged: they differ in the nodes of risk.given_z")
        means, variances = (np.sum([part[name] for part in parts], axis=0) for name in FIGURES)
        errors = np.array([[part["sampling_error"][name] for name in FIGURES] for part in parts])
        whole = cls(
            means,
            variances,
            (errors**2).sum(axis=0),
            np.square([part.get("reserve_error", 0 * means) for part in parts]).sum(axis=0),
        )
        if whole.excess() > 1:
            raise UsageError(
                "the summaries can't be merged: their systematic risks offset each other so far that what is left "
                "is not known to 1%. Value the parts together, in one run"
            )
        return whole

    def moments(self) -> tuple[float, float, float]:
        """Return the loss's mean, its individual variance E[Var[L | Z]], and its systematic variance Var[E[L | Z]]."""
        z, origin = np.linspace(-8, 8, 129), self.means.flat[0]
        weights = np.exp(-0.5 * np.add.outer(z**2, z**2))
        weights /= weights.sum()
        by_level, by_trend = (_interpolation(count, z) for count in self.means.shape)
        means, variances = by_level @ np.array([self.means - origin, self.variances]) @ by_trend.T
        mean, individual = (weights * means).sum(), max(float((weights * variances).sum()), 0.0)
        return float(origin + mean), individual, float((weights * (means - mean) ** 2).sum())

    def excess(self) -> float:
        """Return the sampling variance as a multiple of what is allowed, for the figure in which that is greatest."""
        _, individual, systematic = self.moments()
        of_means, of_variances = self.sampling_variance.tolist()
        found_and_allowed = [
            (of_means, _MEAN_ERROR**2 * systematic),
            (of_variances, (_VARIANCE_ERROR * individual) ** 2),
        ]
        if self.mean_variance.any():
            found_and_allowed.append((self._tail_error() ** 2, _TAIL_ERROR**2 * (individual + systematic)))
        if any(found and not allowed for found, allowed in found_and_allowed):
            return math.inf
        return max(found / allowed if allowed else 0.0 for found, allowed in found_and_allowed)

    def _tail_error(self) -> float:
        """Return the mean standard error of `means` over the worst values of Z.

        The standard error of the highest shortfall is at most that.
        """
        z, weights = _lattice()
        by_level, by_trend = map(_interpolation, self.means.shape, z)
        means, errors = ((by_level @ each * by_trend).sum(axis=1) for each in (self.means, np.sqrt(self.mean_variance)))
        order = np.argsort(-means)
        worst = order[: np.searchsorted(np.cumsum(weights[order]), 1 - LEVELS[-1]) + 1]
        return float(np.average(abs(errors[worst]), weights=weights[worst]))

    def risk(self, levels: Sequence[float]) -> dict[str, Any]:
        """Return the summary's `risk`, with quantiles and shortfalls at these levels."""
        mean, individual, systematic = self.moments()
        deviation, (z, weights) = math.sqrt(individual + systematic), _lattice()
        unit = deviation or 1.0
        by_level, by_trend = map(_interpolation, self.means.shape, z)
        means, deviations = (
            (by_level @ (at_nodes / unit) * by_trend).sum(axis=1)
            for at_nodes in (self.means - mean, np.sqrt(self.variances))
        )
        standard = _mixture_tail(means, np.maximum(deviations, 1e-9), weights, levels)
        tail = ([mean + deviation * each for each in found] for found in standard)
        return {
            "method": "normal approximation at each level and trend of mortality",
            "note": _UNCERTAIN,
            "mean": mean,
            "individual_variance": individual,
            "systematic_variance": systematic,
            "standard_deviation": deviation,
            **_tail(levels, *tail),
            "given_z": {
                "z_level": axis(self.means.shape[0]).tolist(),
                "z_trend": axis(self.means.shape[1]).tolist(),
                **dict(zip(FIGURES, (self.means.tolist(), self.variances.tolist()), strict=True)),
                "sampling_error": dict(zip(FIGURES, np.sqrt(self.sampling_variance).tolist(), strict=True)),
                "reserve_error": np.sqrt(self.mean_variance).tolist(),
            },
        }
