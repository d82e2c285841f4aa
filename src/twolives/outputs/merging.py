"""Adds up the summaries of a book's parts, which were valued apart, into the summary of the whole book."""

import copy
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from twolives.errors import UsageError
from twolives.named_warnings import NamedWarning, summary_keys, warnings_in
from twolives.outputs import OUTPUTS
from twolives.outputs.groups import merge_groups
from twolives.valuation.pricing.schema import added
from twolives.valuation.risk.distribution import GivenZ
from twolives.valuation.running.summary import add_remarks, add_risk, list_causes
from twolives.valuation.summary_types import JsonObject, Summary
from twolives.version import FORMAT


def _setting(part: JsonObject, key: str) -> object:
    """Return a setting that all parts must share. Files that differ only in a comment or in `[report]` are
    one basis.
    """
    found = part["provenance"][key]
    return found | {"files": None} if key == "basis" else found


def _check_alike(parts: Sequence[JsonObject]) -> None:
    """Refuse parts that differ in their format, date, basis or grouping."""
    if not parts:
        raise UsageError("there are no summaries to merge")
    for part in parts:
        if part.get("format") != FORMAT:
            raise UsageError(
                f"a summary has the format {part.get('format')!r}, and this version merges format {FORMAT}"
            )
        for key in ("valuation_date", "basis", "by"):
            if _setting(part, key) != _setting(parts[0], key):
                raise UsageError(f"the summaries can't be merged: they differ in their {key}")


def _provenance(parts: Sequence[JsonObject]) -> JsonObject:
    """Return the provenance of the whole, which has the inputs of all parts."""
    provenance: JsonObject = copy.deepcopy(parts[0]["provenance"])
    provenance["inputs"] = [each for part in parts for each in part["provenance"]["inputs"]]
    for part in parts:
        if "basis_hashes" in part["provenance"]:
            provenance["basis_hashes"] = part["provenance"]["basis_hashes"]
    for key in ("rows", "policies", "rejected"):
        provenance[key] = sum(part["provenance"][key] for part in parts)
    return provenance


def _rejected_by_cause(parts: Sequence[JsonObject]) -> list[JsonObject]:
    """Count the bad rows of all parts by cause."""
    causes: Counter[tuple[str, str]] = Counter()
    for part in parts:
        for cause in part["rejected_by_cause"]:
            causes[cause["column"], cause["reason"]] += cause["rows"]
    return list_causes(causes)


def _warnings(parts: Sequence[JsonObject]) -> list[NamedWarning]:
    """Return the parts' warnings, accepted or not. That on a part's own risk says nothing of the whole."""
    found = []
    for part in parts:
        said = [*warnings_in(part), *warnings_in(part, accepted=True)]
        found += [each for each in said if each != part["risk"]["warning"]]
    return found


def _merge_risk(merged: JsonObject, parts: Sequence[JsonObject]) -> list[NamedWarning]:
    """Add the risk of the whole to its summary, and return any remark on it."""
    risks = [part["risk"] for part in parts]
    uncertainty = merged["provenance"]["basis"].get("uncertainty", {})
    given_z = GivenZ.merged(risks) if any(uncertainty.values()) else None
    largest = [variance for risk in risks for variance in risk["largest_variances"]]
    levels = [float(level) for risk in risks for level in risk["quantiles"]]
    return add_risk(merged, largest, bool(uncertainty), given_z, levels)


def merge_summaries(summaries: Iterable[Mapping[str, Any]]) -> Summary:
    """Return the summary of a book, from those of its parts.

    The variances and the count of couples are right only if all the rows of each couple are in one part. So are the
    totals of an adverse scenario. All parts share the risk under `[uncertainty]`, which therefore doesn't diversify.
    The totals of `--compare`, the sensitivities and the scenarios' groups are kept only if every part has them.
    """
    parts = [dict(summary) for summary in summaries]
    _check_alike(parts)
    provenance = _provenance(parts)
    counts = [part["counts"] for part in parts]
    accept = provenance["basis"].get("input", {}).get("accept")
    merged: JsonObject = {
        "format": FORMAT,
        **{key: sum(part[key] for part in parts) for key in ("policies", "couples", "rejected")},
        "rejected_by_cause": _rejected_by_cause(parts),
        "counts": {key: sum(each.get(key, 0) for each in counts) for key in dict.fromkeys(itertools.chain(*counts))},
        **summary_keys(_warnings(parts), accept),
        "unused_columns": list(dict.fromkeys(name for part in parts for name in part.get("unused_columns", ()))),
        "total": added([part["total"] for part in parts]),
        "provenance": provenance,
    }
    members = merge_groups(merged, parts) if "groups" in parts[0] else []
    for output in OUTPUTS:
        output.merge(merged, parts, members)
    add_remarks(merged, _merge_risk(merged, parts), accept)
    return cast(Summary, merged)
