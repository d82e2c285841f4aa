"""`--sensitivities`: how the reserve moves with the continuous spot rates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.io.pages.sections import Section, money
from twolives.valuation.output import Findings, Output, Style, refuse_names
from twolives.valuation.payments.cells import PaymentNeeds, maturities_of
from twolives.valuation.payments.expected import Payments, net_outgo
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import Request
from twolives.valuation.summary_types import JsonObject
from twolives.valuation.workers.sums import Sums

KEY_RATES = (1, 2, 5, 10, 15, 20, 30, 50)
_BASIS_POINT = 1e-4


def _add_to(own: JsonObject, reserve: float, sums: Sequence[float]) -> None:
    """`sums` are Σ t²·PV(t), and then each key rate's part of Σ t·PV(t)."""
    second, *parts = map(float, sums)
    own["sensitivities"] = {
        "pv01": _BASIS_POINT * math.fsum(parts),
        "duration": math.fsum(parts) / reserve if reserve else None,
        "convexity": second / reserve if reserve else None,
        "key_rates": {str(maturity): _BASIS_POINT * part for maturity, part in zip(KEY_RATES, parts, strict=True)},
    } | ({} if reserve else {"money_convexity": second})  # so that summaries still merge


def _sums(found: JsonObject, reserve: float) -> list[float]:
    second = found["convexity"] * reserve if reserve else found["money_convexity"]
    return [second, *(found["key_rates"][str(maturity)] / _BASIS_POINT for maturity in KEY_RATES)]


@dataclass(frozen=True)
class Sensitivities(Output):
    maturities: tuple[float, ...]

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        refuse_names(request.by, ["sensitivities"] * request.sensitivities, "a group's totals")
        return cls(maturities_of(pricers[0].basis.interest)) if request.sensitivities else None

    def needs(self) -> PaymentNeeds:
        return PaymentNeeds(by_group=True, timed=True, maturities=self.maturities)

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        if payments.basis:
            return {}
        times = payments.grid
        worth = net_outgo(payments.on_grid) * payments.discount(times)
        weights = [times, *(np.interp(times, KEY_RATES, each) for each in np.eye(len(KEY_RATES)))]
        return {"sensitivities": payments.add_up(np.einsum("ct,wt->cw", worth * times, weights), True)}

    def finish(self, found: Findings) -> None:
        sums, summary = found.sums["sensitivities"].values, found.summary
        _add_to(summary, summary["total"]["reserve"], sums.sum(axis=0))
        for group, own in zip(summary.get("groups", ()), sums, strict=False):
            _add_to(group, group["reserve"], own)

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        if all("sensitivities" in part for part in parts):
            for own, its in ((merged, parts), *zip(merged.get("groups", ()), members, strict=True)):
                reserve, *reserves = ((each if own is not merged else each["total"])["reserve"] for each in (own, *its))
                sums = map(_sums, (each["sensitivities"] for each in its), reserves)
                _add_to(own, reserve, list(map(math.fsum, zip(*sums, strict=True))))

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        own = found.summary["sensitivities"]
        rows = [[f"{name} year{'s' * (name != '1')}", money(part)] for name, part in own["key_rates"].items()]
        notes = ["PV01 is what the reserve loses if the continuous spot rates rise by a basis point."]
        if own["duration"] is not None:
            notes.append(f"The duration is {own['duration']:,.2f} years, and the convexity {own['convexity']:,.1f}.")
        notes += ["Policies with their own valuation_rate don't move."] * bool(found.summary["counts"]["own_rate"])
        rows, bars = [*rows, ["All", money(own["pv01"])]], [*own["key_rates"].values(), None]
        yield Section("Sensitivity to interest", ["key rate", "PV01"], rows, notes, total=True, bars=bars)
