"""The result columns, and the figures that are summed into totals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from twolives.arrays import Floats
from twolives.errors import UsageError
from twolives.kernels.engine import Moments
from twolives.kernels.policies import STATUS, Policies
from twolives.kernels.records import BENEFIT, PREMIUM

COLUMNS = (
    "benefit_pv",
    "benefit_variance",
    "premium_annuity",
    "premium_annuity_variance",
    "covariance",
    "net_premium",
    "premium_pv",
    "reserve",
    "loss_variance",
)
COMPARE_COLUMNS = ("tariff_pv", "tariff_loading", "independent_pv", "dependence_effect", "lower_pv", "upper_pv")
VARIANCES = ("benefit_variance", "premium_variance", "covariance", "loss_variance")
TOTALS = ("benefit_pv", "premium_pv", "reserve", "annual_premium", *VARIANCES)
COMPARE_TOTALS = ("tariff_pv", "independent_pv", "lower_pv", "upper_pv")
COUNTS = ("single", "widowed", "ended", "priced", "own_rate")
FIRST_ORDERED = STATUS["x_first"]
"""Statuses from this code on depend on the order of the deaths."""
Figures = dict[str, Floats]


def check_kept(names: Iterable[str]) -> None:
    for name in names:
        if not isinstance(name, str):
            raise UsageError(f"can't keep {name!r}: it must be a column's name")
        if name.lower() in ("policy_id", *COLUMNS, *COMPARE_COLUMNS):
            raise UsageError(f"can't keep {name!r}: the results have a column of that name")


def listed(names: str | Iterable[str] | None) -> list[str]:
    """One column's name or several, each once."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def result_schema(
    policy_id: Any = None, *, compare: bool = False, keep: str | Sequence[str] | Mapping[str, Any] | None = None
) -> pa.Schema:
    """The Arrow schema of results. `policy_id` is that column's type in the input; by default, text.

    `keep` gives the kept columns' types by name. Names alone stand for columns of text.
    """
    kept = keep if isinstance(keep, Mapping) else dict.fromkeys(listed(keep), pa.string())
    check_kept(kept)
    figures = [(name, pa.float64()) for name in COLUMNS + COMPARE_COLUMNS * compare]
    return pa.schema([("policy_id", pa.string() if policy_id is None else policy_id), *figures, *kept.items()])


def ratio(numerator: Any, denominator: Any) -> Any:
    """NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def priced(policies: Policies, annuity: Floats) -> Any:
    return np.isnan(policies.annual_premium) & (policies.elapsed == 0) & (annuity > 0)


def figures(policies: Policies, moments: Moments) -> Figures:
    """`COLUMNS` and `TOTALS` for each policy, with NaN for null."""
    benefit, annuity = moments.means[BENEFIT], moments.means[PREMIUM]
    out = {
        "benefit_pv": benefit,
        "benefit_variance": moments.covariance(BENEFIT, BENEFIT),
        "premium_annuity": annuity,
        "premium_annuity_variance": moments.covariance(PREMIUM, PREMIUM),
        "covariance": moments.covariance(BENEFIT, PREMIUM),
    }
    out["net_premium"] = np.where(policies.elapsed == 0, ratio(benefit, annuity), np.nan)
    at_net, charged = priced(policies, annuity), policies.annual_premium
    premium = out["annual_premium"] = np.where(
        at_net, out["net_premium"], np.where((annuity > 0) & (charged > 0), charged, 0)
    )
    out["premium_pv"] = np.where(at_net, benefit, premium * annuity)
    out["reserve"] = benefit - out["premium_pv"]
    out["premium_variance"] = premium**2 * out["premium_annuity_variance"]
    out["loss_variance"] = np.maximum(
        out["benefit_variance"] + out["premium_variance"] - 2 * premium * out["covariance"], 0
    )
    return out


def leg_scales(out: Figures) -> Floats:
    """By policy and leg: what turns the leg into money."""
    return np.stack([np.ones_like(out["annual_premium"]), out["annual_premium"]], axis=1)


def leg_deviations(out: Figures) -> Floats:
    """By policy and leg: the standard deviation in money."""
    return np.sqrt(np.stack([out["benefit_variance"], out["premium_variance"]], axis=1))


def summands(out: Figures) -> list[Floats]:
    """The figures in the order of `TOTALS`. In a total, the covariance is with the premiums, not with 1 a year."""
    return [out[name] * out["annual_premium"] if name == "covariance" else out[name] for name in TOTALS]


def with_ratios(out: dict[str, Any]) -> dict[str, Any]:
    loading, effect = (
        ratio(out["tariff_pv"], out["benefit_pv"]) - 1,
        ratio(out["benefit_pv"], out["independent_pv"]) - 1,
    )
    return out | {"tariff_loading": loading, "dependence_effect": effect}


def as_arrow(values: Floats) -> pa.Array:
    return pa.array(values, from_pandas=bool(np.isnan(values).any()))
