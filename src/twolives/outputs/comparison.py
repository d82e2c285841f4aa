"""`--compare`: the benefits with independent lives, and at Fréchet's bounds."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.arrays import Floats
from twolives.basis.dependence import Independent
from twolives.io.pages.sections import Section, change
from twolives.kernels.engine import Alternative, Engine, Wanted
from twolives.kernels.policies import STATUS
from twolives.named_warnings import NamedWarning
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.figures import ratio
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.scenarios import scenario_engine
from twolives.valuation.pricing.schema import COMPARE_COLUMNS
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject

_SUMMED = ("tariff_pv", "independent_pv", "lower_pv", "upper_pv")
_COUPLINGS = {
    "independent_pv": "Independent, same marginals",
    "tariff_pv": "Independent, tables as they are",
    "lower_pv": "Lower bound",
    "upper_pv": "Upper bound",
}


def _with_ratios(own: Floats, others: Sequence[Floats]) -> dict[str, Floats]:
    """`COMPARE_COLUMNS`, from the model's value and those that are `_SUMMED`."""
    tariff, independent, *bounds = others
    figures = tariff, ratio(tariff, own) - 1, independent, ratio(own, independent) - 1, *bounds
    return dict(zip(COMPARE_COLUMNS, figures, strict=True))


def _add_to(own: JsonObject, sums: Sequence[Floats]) -> None:
    """A sum over a null is null."""
    figures = _with_ratios(np.array(own["benefit_pv"]), sums)
    own |= {name: None if np.isnan(each) else float(each) for name, each in figures.items()}


@dataclass(frozen=True)
class Comparison(Output):
    tariff: Pricer
    in_results: bool
    """A report needs only the totals."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        if not (request.compare or request.report is not None):
            return None
        apart = dataclasses.replace(pricers[0].basis, dependence=Independent())
        return cls(Pricer(apart, pricers[0].names), bool(request.compare))

    def provenance(self) -> JsonObject:
        """Record that the totals have the comparison."""
        return {"compare": True}

    def wants(self, wanted: Wanted) -> Wanted:
        return dataclasses.replace(wanted, comparison=True)

    def alternatives(self, base: Pricer, engine: Engine) -> dict[str, Alternative]:
        if isinstance(base.basis.dependence, Independent):
            return {}
        apart = scenario_engine(base, self.tariff, engine, engine.policies)
        return {"tariff": Alternative(apart, variances=False, benefits_only=True)}

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        policies, own = batch.valued.engines[0].policies, batch.valued.figures[0].benefit_pv
        coupled = np.maximum(own + policies.multiplicity * batch.valued.results.comparison, 0)
        if "tariff" in batch.valued.further:
            tariff = batch.valued.further["tariff"].benefit_pv
            coupled[0] = np.where(policies.assumed, tariff, coupled[0])
        else:
            coupled[0] = tariff = own
        coupled[1:, (policies.status >= STATUS["x_first"]) | policies.assumed] = np.nan
        columns = _with_ratios(own, [tariff, *coupled]) if self.in_results else {}
        return Gathered({"comparison": batch.groups.add_up([tariff, *coupled])}, columns)

    def finish(self, found: Findings) -> None:
        sums, summary = found.sums["comparison"].values, found.summary
        _add_to(summary["total"], sums.sum(axis=0))
        for group, own in zip(summary.get("groups", ()), sums, strict=False):
            _add_to(group, own)
        if summary["total"]["lower_pv"] is None:
            kinds = "order-of-death policies" + " and those with an assumed partner" * bool(found.basis.partner)
            found.remarks.append(
                NamedWarning("no-bounds", f"{kinds} have no bounds, so a total that includes one has none")
            )

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        merged["provenance"]["compare"] = compared = all(part["provenance"]["compare"] for part in parts)
        wholes, behind = [merged["total"], *merged.get("groups", ())], [[part["total"] for part in parts], *members]
        for whole, own in zip(wholes * compared, behind, strict=False):
            _add_to(whole, np.array([[each[name] for name in _SUMMED] for each in own], np.float64).sum(axis=0))

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Every difference is the model less the alternative, which is the sign of `dependence_effect`."""
        whole, money = found.summary["total"], style.money
        own = whole["benefit_pv"]
        others = {name: whole[key] for key, name in _COUPLINGS.items() if whole[key] is not None}
        rows = [[name, money(other), money(own - other, "+"), change(own, other)] for name, other in others.items()]
        notes = [
            "A plus means that the model values the benefits higher than the alternative.",
            "With the same marginals, each life keeps its law under the model: "
            "that difference is the dependence effect.",
            "There are no bounds, since a policy depends on the order of the deaths or has an assumed partner."
            if whole["lower_pv"] is None
            else "No dependence between lives with those marginals gives a value outside the bounds.",
        ]
        yield Section(
            "What dependence does to the benefits",
            ["", "present value", "model less this", "as % of this"],
            [["The model", money(own), "", ""], *rows],
            notes,
            bars=[None, *(own - other if abs(own - other) > 1e-9 * own else 0 for other in others.values())],
            changes=True,
        )
