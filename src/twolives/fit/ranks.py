"""Dependence in complete pairs of ages at death, from their ranks.

Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, sections 6.5 and 6.6.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import special, stats

from twolives.arrays import Floats
from twolives.basis.dependence import FAMILIES
from twolives.errors import PortfolioError
from twolives.fit.data import NUMBER, as_data, read
from twolives.fit.likelihood import count_deaths
from twolives.io.pages import plots
from twolives.valuation.request import PathLike

_LEVELS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class PairAnalysis:
    """What `pairs` returns. The p-values are two-sided, against independence."""

    pairs: int
    kendall_tau: float
    kendall_p_value: float
    spearman_rho: float
    spearman_p_value: float
    mardia_beta: float
    """The cube root of ρ: `theta` for the `mardia` family."""
    copulas: pl.DataFrame
    """Each Archimedean `family` that can have this τ, with its `theta` and `distance`; the nearest first."""
    curves: pl.DataFrame
    """For each `z`, the distribution K(z) of C(U, V): `observed`, and under each family."""
    warnings: list[str]

    def plot(self, path: PathLike) -> None:
        """Draw z − K(z), in which the families differ more visibly than in K: .png, .svg or .pdf."""
        z = self.curves["z"]
        lines = [
            plots.ChartLine(
                column.name, z.to_list(), (z - column).to_list(), "points" if column.name == "observed" else "solid"
            )
            for column in self.curves.drop("z")
        ]
        plots.save(path, [plots.Panel("Genest and Rivest's comparison", "z", "z − K(z)", lines)])


def _earlier_in_both(x: Floats, y: Floats) -> Floats:
    """For each pair, how many others are smaller in both ages. Counts by the bits of y's rank, in n·log² n."""
    order = np.lexsort((-y, x))  # among equal x, no pair then follows one with a smaller y
    ranks, counts = np.unique(y[order], return_inverse=True)[1], np.zeros(len(x))
    for bit in range(int(ranks.max()).bit_length()):
        rows = pl.DataFrame({"prefix": ranks >> (bit + 1), "low": (ranks >> bit) & 1 == 0})
        counts += rows.select(pl.col("low").cum_sum().over("prefix") * ~pl.col("low")).to_series().to_numpy()
    return counts


def _kendall_distribution(family: str, theta: float, z: Floats) -> Floats:
    """K(z) = z − φ(z)/φ′(z), for the family's generator φ."""
    result: Floats
    if family == "gumbel":
        result = z - z * np.log(z) / theta
    elif family == "clayton" or theta == 0:
        result = z - z * np.log(z) * special.exprel(theta * np.log(z))
    elif theta < 0:
        result = z - np.expm1(theta * z) / theta * (theta * (1 - z) + np.log(np.expm1(theta * z) / np.expm1(theta)))
    else:
        gap = np.maximum(np.exp(-theta * z) * np.expm1(-theta * (1 - z)) / np.expm1(-theta * z), 1e-300)
        result = z - np.log1p(gap) / gap * np.expm1(-theta * (1 - z)) / theta
    return result


def pairs(source: Any) -> PairAnalysis:
    """Rank statistics of the columns `death_age_x` and `death_age_y`, and Genest and Rivest's choice of copula."""
    values, warnings = read(as_data(source), dict.fromkeys(("death_age_x", "death_age_y"), NUMBER), lambda *_: None)
    x, y = values.values()
    warnings += count_deaths(len(x), "complete pairs")
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        raise PortfolioError("all the ages at death of one life are equal, so they have no ranks")
    kendall, spearman = stats.kendalltau(x, y), stats.spearmanr(x, y)
    tau, rho = float(kendall.statistic), float(spearman.statistic)
    levels = np.sort(_earlier_in_both(x, y)) / (len(x) - 1)
    curves = {"z": _LEVELS, "observed": np.searchsorted(levels, _LEVELS, side="right") / len(x)}
    found = []
    for family in ("clayton", "frank", "gumbel"):
        if not (tau > 0 or family == "frank") or abs(tau) > FAMILIES[family].tau["most"]:
            warnings.append(f"no {family} copula has a τ of {tau:.3g}")
            continue
        theta = FAMILIES[family].from_tau(tau)
        curves[family] = _kendall_distribution(family, theta, _LEVELS)
        found.append((family, theta, float(np.mean((curves[family] - curves["observed"]) ** 2))))
    schema = {"family": pl.String, "theta": pl.Float64, "distance": pl.Float64}
    copulas = pl.DataFrame(found, schema=schema, orient="row").sort("distance")
    tests = tau, float(kendall.pvalue), rho, float(spearman.pvalue)
    return PairAnalysis(len(x), *tests, math.cbrt(rho), copulas, pl.DataFrame(curves), warnings)
