"""Gives `--sensitivities`: how the reserve moves with the continuous spot rates.

With PV(t) the present value of the expected net outgo at time t:

    PV01 = 0.0001·Σ t·PV(t)      duration = Σ t·PV(t) / reserve      convexity = Σ t²·PV(t) / reserve

The key rates share PV01 out among some maturities, linearly between neighbours.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from twolives.basis.interest import log_discount
from twolives.io.pages.sections import Section, counted, money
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
    """Add `sensitivities` to a summary or a group. `sums` are Σ t²·PV(t), and then each key rate's part of Σ
    t·PV(t).
    """
    second, *parts = map(float, sums)
    own["sensitivities"] = {
        "pv01": _BASIS_POINT * math.fsum(parts),
        "duration": math.fsum(parts) / reserve if reserve else None,
        "convexity": second / reserve if reserve else None,
        "key_rates": {str(maturity): _BASIS_POINT * part for maturity, part in zip(KEY_RATES, parts, strict=True)},
    }
    if not reserve:  # the convexity is then null, and merging summaries needs the sum behind it
        own["sensitivities"]["money_convexity"] = second


def _sums(found: JsonObject, reserve: float) -> list[float]:
    """Return the sums that `_add_to` made these sensitivities from."""
    second = found["convexity"] * reserve if reserve else found["money_convexity"]
    return [second, *(found["key_rates"][str(maturity)] / _BASIS_POINT for maturity in KEY_RATES)]


def _added(sums: Iterable[Sequence[float]]) -> list[float]:
    """Add up such sums over some parts."""
    return [math.fsum(column) for column in zip(*sums, strict=True)]


@dataclass(frozen=True)
class Sensitivities(Output):
    """The summary's `sensitivities`, for the book and for each group."""

    maturities: tuple[float, ...]
    """The maturities of the basis's interest curve."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if the sensitivities are asked for."""
        if not request.sensitivities:
            return None
        refuse_names(request.by, ["sensitivities"], "a group's totals")
        return cls(maturities_of(pricers[0].basis.interest))

    def needs(self) -> PaymentNeeds:
        """Ask for payments by group that can be discounted."""
        return PaymentNeeds(by_group=True, timed=True, maturities=self.maturities)

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        """Add up by group, under the base, Σ t²·PV(t) and each key rate's part of Σ t·PV(t)."""
        if payments.basis:
            return {}
        times, outgo = payments.times, net_outgo(payments.points)[None]
        shares = [times, *(np.interp(times, KEY_RATES, each) for each in np.eye(len(KEY_RATES)))]
        weights = np.array(shares) * times * np.exp(log_discount(payments.interest, times)[0])
        return {"sensitivities": payments.on_grid(outgo, lambda paid: np.einsum("gt,wt->gw", paid[:, 0], weights))}

    def finish(self, found: Findings) -> None:
        """Add the sensitivities to the summary and its groups."""
        sums, summary = found.sums["sensitivities"].values, found.summary
        _add_to(summary, summary["total"]["reserve"], sums.sum(axis=0))
        for group, own in zip(summary.get("groups", ()), sums, strict=False):
            _add_to(group, group["reserve"], own)

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        """Add up the parts' sensitivities, if every part has them."""
        if not all("sensitivities" in part for part in parts):
            return
        of_parts = (_sums(part["sensitivities"], part["total"]["reserve"]) for part in parts)
        _add_to(merged, merged["total"]["reserve"], _added(of_parts))
        for group, own in zip(merged.get("groups", ()), members, strict=True):
            _add_to(group, group["reserve"], _added(_sums(each["sensitivities"], each["reserve"]) for each in own))

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Yield the table of key rates, with the duration and the convexity below it."""
        own = found.summary["sensitivities"]
        rows = [[counted(int(name), "year"), money(part)] for name, part in own["key_rates"].items()]
        notes = ["PV01 is what the reserve loses if the continuous spot rates rise by a basis point."]
        if own["duration"] is not None:
            notes.append(f"The duration is {own['duration']:,.2f} years, and the convexity {own['convexity']:,.1f}.")
        if found.summary["counts"]["own_rate"]:
            notes.append("Policies with their own valuation_rate don't move.")
        rows, bars = [*rows, ["All", money(own["pv01"])]], [*own["key_rates"].values(), None]
        yield Section("Sensitivity to interest", ["key rate", "PV01"], rows, notes, total=True, bars=bars)
