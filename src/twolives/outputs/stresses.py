"""The scenarios' totals beside the base's, and `--scenario-columns`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from twolives.basis.review import words
from twolives.io.pages.page import html_facts
from twolives.io.pages.sections import Section, change, outgo
from twolives.outputs.groups import merged_groups
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import added, check_kept, scenario_names, total
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject


def _scenario(own: JsonObject, base: JsonObject) -> JsonObject:
    return {"total": own, "change": {name: own[name] - base[name] for name in own}}


@dataclass(frozen=True)
class Stresses(Output):
    columns: Sequence[str]

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        basis = pricers[0].basis
        names = scenario_names(basis) * bool(request.scenario_columns)
        check_kept(request.keep, bool(basis.expenses), names)
        return cls(names) if basis.scenarios else None

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        reserves = (each.reserve for each in batch.valued.figures[1:])
        return Gathered(columns=dict(zip(self.columns, reserves, strict=False)))

    def finish(self, found: Findings) -> None:
        sums, base = found.sums["totals"].values[1:], found.summary["total"]
        found.summary["scenarios"] = {
            name: _scenario(total(own, bool(found.basis.expenses)), base)
            for name, own in zip(found.basis.scenarios, sums, strict=True)
        }
        for own, groups in zip(found.summary["scenarios"].values(), found.scenario_groups, strict=False):
            own["groups"] = groups

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        for name in parts[0].get("scenarios", ()):
            own = [part["scenarios"][name] for part in parts]
            whole = _scenario(added([each["total"] for each in own]), merged["total"])
            if all("groups" in each for each in own):
                whole["groups"] = merged_groups(merged["provenance"]["by"], own)[0]
            merged.setdefault("scenarios", {})[name] = whole

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        listed, base, money = found.summary["scenarios"], found.summary["total"], style.money
        keys = (*outgo(base).values(), "premium_pv", "reserve")
        adverse = {name for name, each in found.basis.scenarios.items() if each.apply == "adverse"}
        rows = [
            [
                name + " (where adverse)" * (name in adverse),
                *(money(each["total"][key]) for key in keys),
                money(each["change"]["reserve"], "+"),
                change(each["total"]["reserve"], base["reserve"]),
            ]
            for name, each in listed.items()
        ]
        yield Section(
            "Scenarios, at the base's premiums",
            ["", *outgo(base), "premiums", "reserve", "change in reserve", "in %"],
            [["The base", *(money(base[key]) for key in keys), "", ""], *rows],
            ["Where adverse: the scenario counts only for the couples whose reserve it raises."] * bool(adverse),
            bars=[None, *(each["change"]["reserve"] for each in listed.values())],
            changes=True,
        )

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        yield from super().report(found, style)
        yield "<h3>What each scenario changes</h3>"
        yield html_facts((name, words.stress(found.basis, each)) for name, each in found.basis.scenarios.items())
