"""Gives `--by`: the totals of each group, and the covariances between groups that share couples."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from twolives.io.pages.sections import Section, change, counted, label, outgo
from twolives.valuation.couples.pairs import refuse_many_pairs
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import VARIANCES, added, total
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject
from twolives.valuation.workers.sums import Sums, positions


def _plain(value: Any) -> Any:
    """Return a group's label as a value that JSON can hold."""
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


def labels(keys: pl.DataFrame) -> list[JsonObject]:
    """Return the groups' labels as a summary has them. An instant with a zone loses its fraction of a second if 0."""
    zoned = [each for each in keys if getattr(each.dtype, "time_zone", None)]
    keys = keys.with_columns(each.cast(pl.String).str.replace(r"\.0+([+-])", "$1") for each in zoned)
    return [{name: _plain(value) for name, value in key.items()} for key in keys.iter_rows(named=True)]


def _alike(labels: list[Any]) -> Callable[[Any], Any]:
    """Return a function that spells a column's labels from several summaries as one run would have.

    If any part has text, all labels become text. If any has a date, a midnight becomes its date.
    """
    texts = [each for each in labels if isinstance(each, str)]
    dated = any(re.fullmatch(r"\d{4}-\d\d-\d\d", each) for each in texts)

    def spelled(label: Any) -> Any:
        if label is None or not texts:
            return label
        if isinstance(label, str):
            return label.removesuffix(" 00:00:00") if dated else label
        return str(label).lower().removesuffix(".0")

    return spelled


def _sort_key(labels: tuple[Any, ...]) -> list[tuple[bool, bool, Any]]:
    """Order groups as a run does: in each column numbers first, then text, and a null last."""
    return [(label is None, isinstance(label, str), 0 if label is None else label) for label in labels]


def added_groups(by: Sequence[str], parts: Sequence[JsonObject]) -> tuple[list[JsonObject], list[list[JsonObject]]]:
    """Add up the `groups` of some summaries or scenarios. Also return the parts' groups behind each sum."""
    groups = [each for part in parts for each in part["groups"]]
    alike = {name: _alike([each[name] for each in groups]) for name in by}
    members: dict[tuple[Any, ...], list[JsonObject]] = {}
    for each in groups:
        members.setdefault(tuple(alike[name](each[name]) for name in by), []).append(each)
    keys = sorted(members, key=_sort_key)
    merged = [
        dict(zip(by, key, strict=True), policies=sum(each["policies"] for each in members[key])) | added(members[key])
        for key in keys
    ]
    return merged, [members[key] for key in keys]


def merge_groups(merged: JsonObject, parts: Sequence[JsonObject]) -> list[list[JsonObject]]:
    """Add `groups` and `covariances` to a merged summary, and return the parts' groups behind each group.

    The `a` and `b` of a covariance are positions in its own summary's `groups`, so they are renumbered here.
    """
    merged["groups"], members = added_groups(merged["provenance"]["by"], parts)
    position = {id(group): i for i, own in enumerate(members) for group in own}
    between: dict[tuple[int, ...], Counter[str]] = {}
    for part in parts:
        for pair in part["covariances"]:
            ends = tuple(sorted(position[id(part["groups"][pair[end]])] for end in "ab"))
            between.setdefault(ends, Counter()).update({name: pair[name] for name in ("benefit", "loss")})
    merged["covariances"] = [{"a": a, "b": b, **sums} for (a, b), sums in sorted(between.items())]
    return members


class Groups(Output):
    """The summary's `groups` and `covariances`.

    Its sums "groups" are an array by group, basis and figure, where the figures are those of `schema.totals`. The last
    pass adds to those. It also gives the sums "between groups", whose keys are those of two groups side by side, and
    whose figures are the four `VARIANCES`. They count each two policies once, so a variance gains twice as much: Var[A
    + B] = Var[A] + Var[B] + 2·Cov[A, B].

    It finishes before the other outputs, which add keys to its groups.
    """

    finishes_first = True

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if the run has grouping columns."""
        return cls() if request.by else None

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Add up the totals under every basis, and count the policies, by group."""
        keys, sums = batch.groups.add_up([column for own in batch.summands for column in own])
        counts = batch.groups.add_up([np.ones(len(batch.groups.position))])
        return Gathered({"groups": Sums(keys, sums.reshape(len(keys), len(batch.summands), -1)), "policies": counts})

    def finish(self, found: Findings) -> None:
        """Put the groups and their covariances in the summary, and keep the scenarios' groups for later."""
        keys, values = found.sums["groups"]
        covariances = []
        if between := found.sums.get("between groups"):
            a = positions(between.keys[:, : keys.width], keys)
            b = positions(between.keys[:, keys.width :], keys)
            within = a == b
            refuse_many_pairs(int((~within).sum()), found.summary["policies"])
            values[a[within], :, -len(VARIANCES) :] += 2 * between.values[within]
            for i in np.flatnonzero(~within):
                named = dict(zip(VARIANCES, between.values[i, 0].tolist(), strict=True))
                ends = {"a": int(a[i]), "b": int(b[i])}
                covariances.append(ends | {"benefit": named["benefit_variance"], "loss": named["loss_variance"]})
        counts = found.sums["policies"].values[:, 0].tolist()
        headed = [key | {"policies": round(count)} for key, count in zip(labels(keys), counts, strict=True)]
        by_basis = [
            [key | total(sums, found.basis) for key, sums in zip(headed, own, strict=True)]
            for own in values.swapaxes(0, 1).tolist()
        ]
        found.summary |= {"groups": by_basis[0], "covariances": covariances}
        found.scenario_groups = by_basis[1:]

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Yield a table of the groups with the largest benefits, then the rest together, and the total."""
        summary, money, most = found.summary, style.money, style.most_rows
        by, groups = summary["provenance"]["by"], summary["groups"]
        effects = [group.get("dependence_effect") or 0 for group in groups]
        compared = any(abs(effect) > 1e-9 for effect in effects)
        ordered = groups if len(groups) <= most else sorted(groups, key=lambda group: -group["benefit_pv"])
        shown, rest = ordered[:most], ordered[most:]
        sums = outgo(summary["total"]) | {"premiums": "premium_pv", "reserve": "reserve"}

        def row(names: list[str], own: JsonObject) -> list[str]:
            cells = [*names, *[""] * (len(by) - len(names)), f"{round(own['policies']):,}"]
            cells += [money(own[key]) for key in sums.values()]
            cells.append(money(own["loss_variance"] ** 0.5) if "loss_variance" in own else "")
            if compared:
                cells.append(change(own["benefit_pv"], own["independent_pv"]))
            return cells

        header = [*by, "policies", *sums, "std dev"]
        summed = ["policies", *sums.values()]
        if compared:
            header.append("dependence effect")
            summed.append("independent_pv")
        rows = [row([label(group[name], style.longest_label) for name in by], group) for group in shown]
        notes = ["The standard deviations are of individual deaths, and don't add up to the total's."]
        if rest:
            together = {key: math.fsum(group[key] for group in rest) for key in summed}
            rows.append(row([counted(len(rest), "other group")], together))
            notes.append(f"The {most} largest of {len(groups):,} groups are named; the summary file has all.")
        rows.append(row(["Total"], summary["total"] | {"policies": summary["policies"]}))
        bars = []
        if len(groups) > 1:
            bars = [group["reserve"] for group in shown] + [None] * (len(rows) - len(shown))
        yield Section("Groups", header, rows, notes, len(by), total=True, bars=bars, bars_show="reserve")
