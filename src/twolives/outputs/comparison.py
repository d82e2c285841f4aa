"""Gives `--compare`: what the benefits would be worth with independent lives, and at Fréchet's bounds."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Floats
from twolives.basis.dependence import Independent
from twolives.io.pages.sections import Section, change
from twolives.kernels.engine import Alternative, Engine, Wanted
from twolives.named_warnings import NamedWarning
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.figures import ratio
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.scenarios import scenario_engine
from twolives.valuation.pricing.schema import COMPARE_COLUMNS
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject

_SUMMED = ("tariff_pv", "independent_pv", "lower_pv", "upper_pv")
"""The columns that add up over policies. The two others are ratios of those."""
_TITLES = {
    "independent_pv": "Independent, same marginals",
    "tariff_pv": "Independent, tables as they are",
    "lower_pv": "Lower bound",
    "upper_pv": "Upper bound",
}


def _with_ratios(own: Floats, others: Sequence[Floats]) -> dict[str, Floats]:
    """Return all `COMPARE_COLUMNS`, from the model's `own` value and those that are `_SUMMED`."""
    tariff, independent, lower, upper = others
    figures = tariff, ratio(tariff, own) - 1, independent, ratio(own, independent) - 1, lower, upper
    return dict(zip(COMPARE_COLUMNS, figures, strict=True))


def _add_to(own: JsonObject, sums: Sequence[Floats]) -> None:
    """Add the comparison to a total or a group. A sum that includes a null is null."""
    figures = _with_ratios(np.array(own["benefit_pv"]), sums)
    own |= {name: None if np.isnan(each) else float(each) for name, each in figures.items()}


def _differs(total: JsonObject, key: str) -> bool:
    """Tell whether a total has one of the alternative values, and it differs from the model's by more than rounding."""
    return total.get(key) is not None and bool(abs(total["benefit_pv"] - total[key]) > 1e-9 * total["benefit_pv"])


@dataclass(frozen=True)
class Comparison(Output):
    """The benefits' value under other ways of joining the two lives. The report needs it too."""

    tariff: Pricer
    """The basis with independent lives, on its tables as they are."""
    in_results: bool
    """Whether each policy gets the columns. A report needs only the totals."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if the comparison or a report is asked for."""
        if not (request.compare or request.report is not None):
            return None
        apart = dataclasses.replace(pricers[0].basis, dependence=Independent())
        return cls(Pricer(apart, pricers[0].names), bool(request.compare))

    def provenance(self) -> JsonObject:
        """Record that the totals have the comparison."""
        return {"compare": True}

    def wants(self, wanted: Wanted) -> Wanted:
        """Ask the kernels for the values with the same marginal laws: independent, and at the two bounds."""
        return dataclasses.replace(wanted, comparison=True)

    def alternatives(self, base: Pricer, engine: Engine) -> dict[str, Alternative]:
        """Have the benefits valued on the tariff's basis too, unless that is the base's."""
        if isinstance(base.basis.dependence, Independent):
            return {}
        apart = scenario_engine(base, self.tariff, engine, engine.policies)
        return {"tariff": Alternative(apart, variances=False, benefits_only=True)}

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Work out each policy's four values, and add them up by group."""
        valued = batch.valued
        policies, own = valued.engines[0].policies, valued.figures[0].benefit_pv
        # The kernels give each value as its difference from the model's.
        independent, lower, upper = np.maximum(own + policies.multiplicity * valued.results.comparison, 0)
        if "tariff" in valued.further:
            tariff = valued.further["tariff"].benefit_pv
            independent = np.where(policies.assumed, tariff, independent)
        else:
            tariff = independent = own
        without_bounds = policies.ordered | policies.assumed
        lower[without_bounds] = upper[without_bounds] = np.nan
        values = [tariff, independent, lower, upper]
        columns = _with_ratios(own, values) if self.in_results else {}
        return Gathered({"comparison": batch.groups.add_up(values)}, columns)

    def finish(self, found: Findings) -> None:
        """Add the comparison to the summary's total and groups."""
        sums, summary = found.sums["comparison"].values, found.summary
        _add_to(summary["total"], sums.sum(axis=0))
        for group, own in zip(summary.get("groups", ()), sums, strict=False):
            _add_to(group, own)
        if summary["total"]["lower_pv"] is None:
            kinds = "order-of-death policies"
            if found.basis.partner:
                kinds += " and those with an assumed partner"
            found.remarks.append(
                NamedWarning("no-bounds", f"{kinds} have no bounds, so a total that includes one has none")
            )

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        """Add up the parts' comparisons, if every part has one."""
        merged["provenance"]["compare"] = all(part["provenance"]["compare"] for part in parts)
        if not merged["provenance"]["compare"]:
            return
        wholes = [merged["total"], *merged.get("groups", ())]
        for whole, summed in zip(wholes, [[part["total"] for part in parts], *members], strict=True):
            _add_to(whole, np.array([[each[name] for name in _SUMMED] for each in summed], np.float64).sum(axis=0))

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Yield the table of values. A difference is the model less the alternative, as in `dependence_effect`.

        If the model's value is that of independent lives, only the bounds are shown, and only if they say more.
        """
        whole, money = found.summary["total"], style.money
        if not any(_differs(whole, key) for key in _SUMMED):
            return
        own = whole["benefit_pv"]
        shown = [key for key in _TITLES if whole[key] is not None]
        notes = ["A plus means that the model values the benefits higher than the alternative."]
        if _differs(whole, "independent_pv") or _differs(whole, "tariff_pv"):
            title = "What dependence does to the benefits"
            notes.append(
                "With the same marginals, each life keeps its law under the model: "
                "that difference is the dependence effect."
            )
        else:
            title = "What dependence could do to the benefits"
            shown = ["lower_pv", "upper_pv"]
            notes.append("The model's value is that of independent lives, on the tables as they are.")
        if whole["lower_pv"] is None:
            notes.append(
                "There are no bounds, since a policy depends on the order of the deaths or has an assumed partner."
            )
        else:
            notes.append("No dependence between lives with those marginals gives a value outside the bounds.")
        rows = [
            [_TITLES[key], money(whole[key]), money(own - whole[key], "+"), change(own, whole[key])] for key in shown
        ]
        yield Section(
            title,
            ["", "present value", "model less this", "as % of this"],
            [["The model", money(own), "", ""], *rows],
            notes,
            bars=[None, *(own - whole[key] if _differs(whole, key) else 0 for key in shown)],
            changes=True,
        )
