"""Writes the keys of a summary that both a run and a merge of runs end with: the risk, remarks, and bad rows'
causes.
"""

from collections import Counter
from collections.abc import Iterable

from twolives.named_warnings import NamedWarning, summary_keys
from twolives.valuation.couples.linked import LARGEST_KEPT
from twolives.valuation.risk.distribution import LEVELS, GivenZ, fixed_risk
from twolives.valuation.summary_types import JsonObject

_CONCENTRATED = 0.3
"""If the largest couples carry more than this share of the variance, the total is far from normal."""


def add_remarks(summary: JsonObject, remarks: Iterable[NamedWarning], accept: Iterable[str] | None) -> None:
    """Add remarks on the figures to a summary's warnings, or to its accepted ones."""
    for key, more in summary_keys(remarks, accept).items():
        summary[key] += more


def add_risk(
    summary: JsonObject, largest: Iterable[float], split: bool, given_z: GivenZ | None, levels: Iterable[float]
) -> list[NamedWarning]:
    """Add `risk` to a summary that has its totals, and return a remark if a few couples carry much of it.

    `largest` are loss variances of couples, among them the greatest. `split` says that the basis has `[uncertainty]`,
    and `given_z` is set if that isn't all 0. The `levels` come beside the usual ones.
    """
    total = summary["total"]
    levels = sorted({*LEVELS, *levels})
    risk = given_z.risk(levels) if given_z else fixed_risk(total["reserve"], total["loss_variance"], split, levels)

    variance = total["loss_variance"] + risk.get("systematic_variance", 0.0)
    kept = sorted(largest, reverse=True)[:LARGEST_KEPT]
    share = min(sum(kept) / variance, 1.0) if variance > 0 else 0.0
    warning = None
    if share > _CONCENTRATED:
        warning = f"the normal approximation is poor here: {len(kept)} couple(s) carry {share:.0%} of the variance"
    summary["risk"] = risk | {"largest_variances": kept, "warning": warning}
    summary["provenance"] = summary.pop("provenance")  # so that it stands last
    if warning and summary["couples"] > LARGEST_KEPT:
        return [NamedWarning("few-couples", warning)]
    return []


def list_causes(causes: Counter[tuple[str, str]]) -> list[JsonObject]:
    """Return the summary's `rejected_by_cause`, from counts of rows by column and reason."""
    return [{"column": column, "reason": reason, "rows": rows} for (column, reason), rows in causes.most_common()]
