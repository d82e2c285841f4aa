"""The summary's `risk`, and the merging of summaries."""

import copy
from collections import Counter
from collections.abc import Iterable

from twolives.doubts import Doubt, listed_in, listing
from twolives.errors import UsageError
from twolives.outputs import OUTPUTS
from twolives.outputs.groups import merge_groups
from twolives.valuation.couples.linked import LARGEST_KEPT
from twolives.valuation.pricing.schema import Summary, added
from twolives.valuation.risk.distribution import LEVELS, GivenZ, fixed_risk
from twolives.version import FORMAT

_CONCENTRATED = 0.3


def remark(summary: Summary, remarks: Iterable[Doubt], accept: Iterable[str] | None) -> None:
    for key, more in listing(remarks, accept).items():
        summary[key] += more


def add_risk(
    summary: Summary, largest: Iterable[float], split: bool, given_z: GivenZ | None, levels: Iterable[float]
) -> list[Doubt]:
    """`largest` are loss variances of couples, among them the greatest. `split` is for a basis with `[uncertainty]`."""
    variance, levels = summary["total"]["loss_variance"], sorted({*LEVELS, *levels})
    risk = given_z.risk(levels) if given_z else fixed_risk(summary["total"]["reserve"], variance, split, levels)
    variance += risk.get("systematic_variance", 0.0)
    kept = sorted(largest, reverse=True)[:LARGEST_KEPT]
    share = min(sum(kept) / variance, 1.0) if variance > 0 else 0.0
    warning = (
        f"the normal approximation is poor here: {len(kept)} couple(s) carry {share:.0%} of the variance"
        if share > _CONCENTRATED
        else None
    )
    summary["risk"] = risk | {"largest_variances": kept, "warning": warning}
    summary["provenance"] = summary.pop("provenance")  # it stands last
    return [Doubt("few-couples", warning)] if warning and summary["couples"] > LARGEST_KEPT else []


def _standing(part: Summary) -> list[Doubt]:
    """A part's warnings, but for that on its own risk."""
    said = [*listed_in(part), *listed_in(part, accepted=True)]
    return [each for each in said if each != part["risk"]["warning"]]


def _deciding(part: Summary, key: str) -> object:
    """Files that differ only in a comment or in `[report]` hold the same basis."""
    found = part["provenance"][key]
    return found | {"files": None} if key == "basis" else found


def merge_summaries(summaries: Iterable[Summary]) -> Summary:
    """The summary of a book, from those of its parts.

    The variances and the count of couples are right only if all the rows of each couple are in one part. So are the
    totals of an adverse scenario. All parts share the risk under `[uncertainty]`, which therefore doesn't diversify.
    The totals of `--compare`, the sensitivities and the scenarios' groups are kept only if every part has them.
    """
    parts = list(summaries)
    if not parts:
        raise UsageError("there are no summaries to merge")
    first = parts[0]
    for part in parts:
        if part.get("format") != FORMAT:
            raise UsageError(
                f"a summary has the format {part.get('format')!r}, and this version merges format {FORMAT}"
            )
        for key in ("valuation_date", "basis", "by"):
            if _deciding(part, key) != _deciding(first, key):
                raise UsageError(f"the summaries can't be merged: they differ in their {key}")
    causes: Counter[tuple[str, str]] = Counter()
    for cause in (cause for part in parts for cause in part["rejected_by_cause"]):
        causes[cause["column"], cause["reason"]] += cause["rows"]
    provenance = copy.deepcopy(first["provenance"]) | {
        "inputs": [each for part in parts for each in part["provenance"]["inputs"]],
        **{key: sum(part["provenance"][key] for part in parts) for key in ("rows", "policies", "rejected")},
    }
    accept = provenance["basis"].get("input", {}).get("accept")
    merged: Summary = {
        "format": FORMAT,
        **{key: sum(part[key] for part in parts) for key in ("policies", "couples", "rejected")},
        "rejected_by_cause": list_causes(causes),
        "counts": {key: sum(part["counts"][key] for part in parts) for key in first["counts"]},
        **listing((each for part in parts for each in _standing(part)), accept),
        "unused_columns": list(dict.fromkeys(name for part in parts for name in part.get("unused_columns", ()))),
        "total": added([part["total"] for part in parts]),
        "provenance": provenance,
    }
    members = merge_groups(merged, parts) if "groups" in first else []
    for output in OUTPUTS:
        output.merge(merged, parts, members)
    risks, uncertainty = [part["risk"] for part in parts], provenance["basis"].get("uncertainty", {})
    given_z = GivenZ.merged(risks) if any(uncertainty.values()) else None
    largest = (each for risk in risks for each in risk["largest_variances"])
    levels = (float(level) for risk in risks for level in risk["quantiles"])
    remark(merged, add_risk(merged, largest, bool(uncertainty), given_z, levels), accept)
    return merged


def list_causes(causes: Counter[tuple[str, str]]) -> list[Summary]:
    return [{"column": column, "reason": reason, "rows": rows} for (column, reason), rows in causes.most_common()]
