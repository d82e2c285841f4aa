"""The summary's figures that follow from its sums, and the merging of summaries."""

import copy
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from twolives.couples.linked import LARGEST_KEPT
from twolives.doubts import Doubt, listed_in, listing
from twolives.errors import UsageError
from twolives.pricing.figures import COMPARE_COLUMNS, COMPARE_TOTALS, GROSS_TOTALS, totals, with_ratios
from twolives.risk.distribution import GivenZ, fixed_risk
from twolives.version import FORMAT

Summary: TypeAlias = dict[str, Any]
_CONCENTRATED = 0.3
_FEW_COUPLES = "the normal approximation is poor here"


def total(sums: Mapping[str, float]) -> Summary:
    """The `total` of the book, a group or a scenario. A sum over a null is null."""
    names = totals("expense_pv" in sums)
    figures = {name: max(sums[name], 0.0) if name.endswith("_variance") else sums[name] for name in names}
    if "tariff_pv" in sums:
        compared = with_ratios(dict(sums))
        figures |= {name: compared[name] for name in COMPARE_COLUMNS}
    return {name: None if math.isnan(value) else float(value) for name, value in figures.items()}


def scenario(sums: Mapping[str, float], base: Summary) -> Summary:
    own = total(sums)
    return {"total": own, "change": {name: own[name] - base[name] for name in totals("expense_pv" in own)}}


def remark(summary: Summary, warning: Doubt, accept: Iterable[str] | None) -> None:
    for key, more in listing([warning], accept).items():
        summary[key] += more


def add_risk(
    summary: Summary, largest: Iterable[float], split: bool, given_z: GivenZ | None, accept: Iterable[str] | None
) -> None:
    """`largest` are loss variances of couples, among them the greatest. `split` is for a basis with `[uncertainty]`."""
    variance = summary["total"]["loss_variance"]
    risk = given_z.risk() if given_z else fixed_risk(summary["total"]["reserve"], variance, split)
    variance += risk.get("systematic_variance", 0.0)
    kept = sorted(largest, reverse=True)[:LARGEST_KEPT]
    share = min(sum(kept) / variance, 1.0) if variance > 0 else 0.0
    warning = (
        f"{_FEW_COUPLES}: {len(kept)} couple(s) carry {share:.0%} of the variance" if share > _CONCENTRATED else None
    )
    summary["risk"] = risk | {"largest_variances": kept, "warning": warning}
    if warning and summary["couples"] > LARGEST_KEPT:
        remark(summary, Doubt("few-couples", warning), accept)


def _added(parts: list[Summary], compared: bool = False) -> dict[str, float]:
    names = [name for name in GROSS_TOTALS + COMPARE_TOTALS * compared if name in parts[0]]
    return {name: math.fsum(math.nan if each[name] is None else each[name] for each in parts) for name in names}


def _alike(labels: list[Any]) -> Callable[[Any], Any]:
    """Spells a column's labels as one run would: as text, if some part has text, and a midnight as its date."""
    texts = [each for each in labels if isinstance(each, str)]
    dated = any(re.fullmatch(r"\d{4}-\d\d-\d\d", each) for each in texts)

    def spelled(label: Any) -> Any:
        if label is None or not texts:
            return label
        if isinstance(label, str):
            return label.removesuffix(" 00:00:00") if dated else label
        return str(label).lower().removesuffix(".0")

    return spelled


def _merge_groups(parts: list[Summary], by: list[str], compared: bool) -> Summary:
    groups = [each for part in parts for each in part["groups"]]
    alike = {name: _alike([each[name] for each in groups]) for name in by}

    def key_of(group: Summary) -> tuple[Any, ...]:
        return tuple(alike[name](group[name]) for name in by)

    members: dict[tuple[Any, ...], list[Summary]] = {}
    for each in groups:
        members.setdefault(key_of(each), []).append(each)
    keys = sorted(
        members,
        key=lambda key: [(value is None, isinstance(value, str), value or 0 if value != "" else "") for value in key],
    )
    position = {key: i for i, key in enumerate(keys)}
    between: dict[tuple[int, ...], Counter[str]] = {}
    for part in parts:
        for pair in part["covariances"]:
            ends = tuple(sorted(position[key_of(part["groups"][pair[end]])] for end in "ab"))
            between.setdefault(ends, Counter()).update({name: pair[name] for name in ("benefit", "loss")})
    return {
        "groups": [
            {
                **dict(zip(by, key, strict=True)),
                "policies": sum(g["policies"] for g in members[key]),
                **total(_added(members[key], compared)),
            }
            for key in keys
        ],
        "covariances": [{"a": a, "b": b, **sums} for (a, b), sums in sorted(between.items())],
    }


def merge_summaries(summaries: Iterable[Summary]) -> Summary:
    """The summary of a book, from those of its parts.

    The variances and the count of couples are right only if all the rows of each couple are in one part. So are the
    totals of an adverse scenario. All parts share the risk under `[uncertainty]`, which therefore doesn't diversify.
    The totals of `--compare` are kept only if every part has them.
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
            if part["provenance"][key] != first["provenance"][key]:
                raise UsageError(f"the summaries can't be merged: they differ in their {key}")
    causes: Counter[tuple[str, str]] = Counter()
    for cause in (cause for part in parts for cause in part["rejected_by_cause"]):
        causes[cause["column"], cause["reason"]] += cause["rows"]
    compared = all(part["provenance"]["compare"] for part in parts)
    said = [each for part in parts for accepted in (False, True) for each in listed_in(part, accepted)]
    accept = first["provenance"]["basis"].get("input", {}).get("accept")
    merged: Summary = {
        "format": FORMAT,
        **{key: sum(part[key] for part in parts) for key in ("policies", "couples", "rejected")},
        "rejected_by_cause": list_causes(causes),
        "counts": {key: sum(part["counts"][key] for part in parts) for key in first["counts"]},
        **listing((each for each in said if not each.startswith(_FEW_COUPLES)), accept),
        "unused_columns": list(dict.fromkeys(name for part in parts for name in part.get("unused_columns", ()))),
        "total": total(_added([part["total"] for part in parts], compared)),
    }
    if "groups" in first:
        merged |= _merge_groups(parts, first["provenance"]["by"], compared)
    if "scenarios" in first:
        sums = {name: _added([part["scenarios"][name]["total"] for part in parts]) for name in first["scenarios"]}
        merged["scenarios"] = {name: scenario(each, merged["total"]) for name, each in sums.items()}
    risks, uncertainty = [part["risk"] for part in parts], first["provenance"]["basis"].get("uncertainty", {})
    given_z = GivenZ.merged(risks) if any(uncertainty.values()) else None
    add_risk(merged, (each for risk in risks for each in risk["largest_variances"]), bool(uncertainty), given_z, accept)
    merged["provenance"] = copy.deepcopy(first["provenance"]) | {
        "compare": compared,
        "inputs": [each for part in parts for each in part["provenance"]["inputs"]],
        **{key: sum(part["provenance"][key] for part in parts) for key in ("rows", "policies", "rejected")},
    }
    return merged


def list_causes(causes: Counter[Any]) -> list[Summary]:
    return [{"column": column, "reason": reason, "rows": rows} for (column, reason), rows in causes.most_common()]
