"""Measures the dependence in complete pairs of ages at death, from their ranks, and chooses a copula for them.

The choice is by Genest and Rivest's method. It and Mardia's β follow Denuit, Dhaene, Le Bailly de Tilleghem and Teghem,
sections 6.5 and 6.6.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy import special, stats

from twolives.arrays import Floats
from twolives.basis.dependence import FAMILIES
from twolives.errors import PortfolioError
from twolives.fit.data import NUMBER, as_data, read
from twolives.fit.likelihood import check_deaths
from twolives.io.pages import plots
from twolives.valuation.request import PathLike

_LEVELS = (np.arange(200) + 0.5) / 200
"""The values of z at which the observed and fitted distributions K(z) are compared."""


@dataclass(frozen=True)
class PairAnalysis:
    """The rank statistics of pairs of ages at death. The p-values are two-sided, against independence."""

    pairs: int
    kendall_tau: float
    kendall_p_value: float
    spearman_rho: float
    spearman_p_value: float
    mardia_beta: float
    """The cube root of ρ: `theta` for the `mardia` family."""
    copulas: pl.DataFrame
    """Each Archimedean `family` that can have this τ, with its `theta` and `distance`; the nearest first.

    The distance is the mean squared difference between the family's curve and the observed one.
    """
    curves: pl.DataFrame
    """For each `z`, the distribution K(z) of C(U, V): `observed`, and under each family."""
    warnings: list[str]

    def plot(self, path: PathLike) -> None:
        """Draw z − K(z), in which the families differ more visibly than in K: .png, .svg or .pdf."""
        z = self.curves["z"]
        lines = []
        for curve in self.curves.drop("z"):
            style: Literal["points", "solid"] = "points" if curve.name == "observed" else "solid"
            lines.append(plots.ChartLine(curve.name, z.to_list(), (z - curve).to_list(), style))
        plots.save(path, [plots.Panel("Genest and Rivest's comparison", "z", "z − K(z)", lines)])


def _earlier_in_both(x: Floats, y: Floats) -> Floats:
    """Count for each pair how many others are smaller in both ages. The counts come in the order of rising x.

    One rank is below another if, at the highest bit in which they differ, it has the 0. So one running count for each
    bit of y's rank finds them all, in a time of order n·log² n.
    """
    order = np.lexsort((-y, x))  # among equal x, no pair then follows one with a smaller y
    _, ranks = np.unique(y[order], return_inverse=True)
    counts = np.zeros(len(x))
    for bit in range(int(ranks.max()).bit_length()):
        rows = pl.DataFrame({"higher_bits": ranks >> (bit + 1), "has_zero": (ranks >> bit) & 1 == 0})
        zeros_so_far = pl.col("has_zero").cum_sum().over("higher_bits")
        smaller = pl.when("has_zero").then(0).otherwise(zeros_so_far)
        counts += rows.select(smaller).to_series().to_numpy()
    return counts


def _kendall_distribution(family: str, theta: float, z: Floats) -> Floats:
    """Return the distribution function of C(U, V) under an Archimedean copula C.

    That is K(z) = z − φ(z)/φ′(z), for the family's generator φ. Frank's is arranged in one way for each sign of θ, so
    that it can't overflow.
    """
    result: Floats
    if family == "gumbel":
        result = z - z * np.log(z) / theta
    elif family == "clayton" or theta == 0:  # at 0, Frank's copula is independence too
        result = z - z * np.log(z) * special.exprel(theta * np.log(z))
    elif theta < 0:
        result = z - np.expm1(theta * z) / theta * (theta * (1 - z) + np.log(np.expm1(theta * z) / np.expm1(theta)))
    else:
        gap = np.maximum(np.exp(-theta * z) * np.expm1(-theta * (1 - z)) / np.expm1(-theta * z), 1e-300)
        result = z - np.log1p(gap) / gap * np.expm1(-theta * (1 - z)) / theta
    return result


def pairs(source: Any) -> PairAnalysis:
    """Return the rank statistics of the columns `death_age_x` and `death_age_y`, and the copulas that suit them."""
    values, warnings = read(as_data(source), {"death_age_x": NUMBER, "death_age_y": NUMBER})
    x = values["death_age_x"]
    y = values["death_age_y"]
    warnings += check_deaths(len(x), "complete pairs")
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        raise PortfolioError("all the ages at death of one life are equal, so they have no ranks")
    kendall = stats.kendalltau(x, y)
    spearman = stats.spearmanr(x, y)
    tau = float(kendall.statistic)
    rho = float(spearman.statistic)

    observed_levels = np.sort(_earlier_in_both(x, y)) / (len(x) - 1)  # each pair's estimate of C(U, V)
    curves = {"z": _LEVELS, "observed": np.searchsorted(observed_levels, _LEVELS, side="right") / len(x)}
    candidates = []
    for family in ("clayton", "frank", "gumbel"):
        sign_allowed = tau > 0 or family == "frank"
        if not sign_allowed or abs(tau) > FAMILIES[family].tau["most"]:
            warnings.append(f"no {family} copula has a τ of {tau:.3g}")
            continue
        theta = FAMILIES[family].from_tau(tau)
        curves[family] = _kendall_distribution(family, theta, _LEVELS)
        distance = float(np.mean((curves[family] - curves["observed"]) ** 2))
        candidates.append((family, theta, distance))

    schema = {"family": pl.String, "theta": pl.Float64, "distance": pl.Float64}
    return PairAnalysis(
        pairs=len(x),
        kendall_tau=tau,
        kendall_p_value=float(kendall.pvalue),
        spearman_rho=rho,
        spearman_p_value=float(spearman.pvalue),
        mardia_beta=math.cbrt(rho),
        copulas=pl.DataFrame(candidates, schema=schema, orient="row").sort("distance"),
        curves=pl.DataFrame(curves),
        warnings=warnings,
    )
