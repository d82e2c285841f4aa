"""Gives the scenarios' totals beside the base's, and with `--scenario-columns` each policy's reserve under them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from twolives.basis.review import words
from twolives.io.pages.page import html_facts
from twolives.io.pages.sections import Section, change, outgo
from twolives.outputs.groups import added_groups
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import added, check_kept, scenario_names, total
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject


def _scenario(own: JsonObject, base: JsonObject) -> JsonObject:
    """Return a scenario's object in the summary, from its total and the base's."""
    return {"total": own, "change": {name: own[name] - base[name] for name in own}}


@dataclass(frozen=True)
class Stresses(Output):
    """The summary's `scenarios`."""

    columns: Sequence[str]
    """The names of the results' columns for the scenarios, if those are asked for."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if the basis has scenarios."""
        basis = pricers[0].basis
        names = scenario_names(basis) if request.scenario_columns else []
        check_kept(request.keep, basis, names)
        return cls(names) if basis.scenarios else None

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Give each policy's reserve under each scenario, if those columns are asked for."""
        reserves = (each.reserve for each in batch.valued.figures[1:])
        return Gathered(columns=dict(zip(self.columns, reserves, strict=False)))

    def finish(self, found: Findings) -> None:
        """Put the scenarios' totals and groups in the summary."""
        sums, base = found.sums["totals"].values[1:], found.summary["total"]
        found.summary["scenarios"] = {
            name: _scenario(total(own, found.basis), base)
            for name, own in zip(found.basis.scenarios, sums, strict=True)
        }
        for own, groups in zip(found.summary["scenarios"].values(), found.scenario_groups, strict=False):
            own["groups"] = groups

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        """Add up the parts' scenarios. Their groups are kept only if every part has them."""
        for name in parts[0].get("scenarios", ()):
            own = [part["scenarios"][name] for part in parts]
            whole = _scenario(added([each["total"] for each in own]), merged["total"])
            if all("groups" in each for each in own):
                whole["groups"] = added_groups(merged["provenance"]["by"], own)[0]
            merged.setdefault("scenarios", {})[name] = whole

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Yield the table of the scenarios' totals."""
        listed, base, money = found.summary["scenarios"], found.summary["total"], style.money
        keys = (*outgo(base).values(), "premium_pv", "reserve")
        adverse = {name for name, each in found.basis.scenarios.items() if each.apply == "adverse"}
        rows = [
            [
                f"{name} (where adverse)" if name in adverse else name,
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
            ["Where adverse: the scenario counts only for the couples whose reserve it raises."] if adverse else [],
            bars=[None, *(each["change"]["reserve"] for each in listed.values())],
            changes=True,
        )

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield that table, and what each scenario changes in words."""
        yield from super().report(found, style)
        yield "<h3>What each scenario changes</h3>"
        yield html_facts((name, words.stress(found.basis, each)) for name, each in found.basis.scenarios.items())
