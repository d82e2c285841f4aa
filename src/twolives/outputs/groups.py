"""`--by`: the totals of each group, and the covariances between groups that share couples."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from twolives.io.pages.sections import Section, change, counted, label, outgo
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import VARIANCES, added, total
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject
from twolives.valuation.workers.sums import Sums, positions


def _plain(value: Any) -> Any:
    """A group's key with JSON's types."""
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


def labels(keys: pl.DataFrame) -> list[JsonObject]:
    """The groups' keys, as a summary has them."""
    zoned = [each for each in keys if getattr(each.dtype, "time_zone", None)]
    keys = keys.with_columns(each.cast(pl.String).str.replace(r"\.0+([+-])", "$1") for each in zoned)
    return [{name: _plain(value) for name, value in key.items()} for key in keys.iter_rows(named=True)]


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


def merged_groups(by: Sequence[str], parts: Sequence[JsonObject]) -> tuple[list[JsonObject], list[list[JsonObject]]]:
    """The `groups` of some summaries or scenarios as one list, and the parts' groups behind each."""
    groups = [each for part in parts for each in part["groups"]]
    alike = {name: _alike([each[name] for each in groups]) for name in by}
    members: dict[tuple[Any, ...], list[JsonObject]] = {}
    for each in groups:
        members.setdefault(tuple(alike[name](each[name]) for name in by), []).append(each)
    keys = sorted(
        members,
        key=lambda key: [(value is None, isinstance(value, str), value or 0 if value != "" else "") for value in key],
    )
    merged = [
        dict(zip(by, key, strict=True), policies=sum(each["policies"] for each in members[key])) | added(members[key])
        for key in keys
    ]
    return merged, [members[key] for key in keys]


def merge_groups(merged: JsonObject, parts: Sequence[JsonObject]) -> list[list[JsonObject]]:
    """Add `groups` and `covariances`. Returns the parts' groups behind each."""
    merged["groups"], members = merged_groups(merged["provenance"]["by"], parts)
    position = {id(group): i for i, own in enumerate(members) for group in own}
    between: dict[tuple[int, ...], Counter[str]] = {}
    for part in parts:
        for pair in part["covariances"]:
            ends = tuple(sorted(position[id(part["groups"][pair[end]])] for end in "ab"))
            between.setdefault(ends, Counter()).update({name: pair[name] for name in ("benefit", "loss")})
    merged["covariances"] = [{"a": a, "b": b, **sums} for (a, b), sums in sorted(between.items())]
    return members


class Groups(Output):
    """The sums are by basis too. The couples' pass adds to "groups", and gives "between groups", whose keys are those
    of two groups side by side."""

    finishes_first = True

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        return cls() if request.by else None

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        keys, sums = batch.groups.add_up([column for own in batch.summands for column in own])
        counts = batch.groups.add_up([np.ones(len(batch.groups.position))])
        return Gathered({"groups": Sums(keys, sums.reshape(len(keys), len(batch.summands), -1)), "policies": counts})

    def finish(self, found: Findings) -> None:
        (keys, values), covariances = found.sums["groups"], []
        if between := found.sums.get("between groups"):
            a, b = (positions(each, keys) for each in (between.keys[:, : keys.width], between.keys[:, keys.width :]))
            values[a[a == b], :, -len(VARIANCES) :] += 2 * between.values[a == b]
            pairs = zip(a[a != b].tolist(), b[a != b].tolist(), between.values[a != b, 0].tolist(), strict=True)
            covariances = [{"a": i, "b": j, "benefit": sums[0], "loss": sums[3]} for i, j, sums in pairs]
        counts, expenses = found.sums["policies"].values[:, 0].tolist(), bool(found.basis.expenses)
        named = [key | {"policies": round(count)} for key, count in zip(labels(keys), counts, strict=True)]
        base, *others = (
            [key | total(sums, expenses) for key, sums in zip(named, own, strict=True)]
            for own in values.swapaxes(0, 1).tolist()
        )
        found.summary |= {"groups": base, "covariances": covariances}
        found.scenario_groups = others

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Those with the largest benefits, then the rest together, and the total."""
        summary, (money, most, longest) = found.summary, style
        by, listed, compared = summary["provenance"]["by"], summary["groups"], "tariff_pv" in summary["total"]
        ordered = listed if len(listed) <= most else sorted(listed, key=lambda group: -group["benefit_pv"])
        shown, rest = ordered[:most], ordered[most:]
        sums = outgo(summary["total"]) | {"premiums": "premium_pv", "reserve": "reserve"}

        def row(names: list[str], own: JsonObject) -> list[str]:
            return [
                *names,
                *[""] * (len(by) - len(names)),
                f"{round(own['policies']):,}",
                *(money(own[key]) for key in sums.values()),
                money(own["loss_variance"] ** 0.5) if "loss_variance" in own else "",
                *([change(own["benefit_pv"], own["independent_pv"])] if compared else []),
            ]

        rows = [row([label(group[name], longest) for name in by], group) for group in shown]
        notes = ["The standard deviations are of individual deaths, and don't add up to the total's."]
        if rest:
            added = ("policies", *sums.values(), *["independent_pv"] * compared)
            rows.append(
                row([counted(len(rest), "other group")], {key: math.fsum(g[key] for g in rest) for key in added})
            )
            notes.append(f"The {most} largest of {len(listed):,} groups are named; the summary file has all.")
        rows.append(row(["Total"], summary["total"] | {"policies": summary["policies"]}))
        header = [*by, "policies", *sums, "std dev", *["dependence effect"] * compared]
        bars = [*(group["reserve"] for group in shown), *[None] * (1 + bool(rest))] * (len(listed) > 1)
        yield Section("Groups", header, rows, notes, len(by), total=True, bars=bars, bars_show="reserve")
