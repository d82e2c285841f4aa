"""Gives the report's control totals, which an actuary reconciles to the administration system."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from twolives.arrays import Floats
from twolives.io.pages.page import html_section
from twolives.io.pages.sections import Section, money
from twolives.kernels.policies import PRODUCT, BenefitTerms, Policies
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import Request
from twolives.valuation.workers.sums import Sums

_TOTALS = {
    "in payment": ("Yearly annuities in payment", "at today's rate, so a survivor's at their share"),
    "not yet in payment": ("Yearly annuities not yet in payment", "deferred, or waiting for a death"),
    "lump sums": ("Lump sums", "that can still be paid, before any further revaluation"),
    "sums assured": ("Sums assured", "of the covers, endowments and loans that can still pay"),
    "premiums": ("Yearly premiums", "as given or priced, where some are still due"),
    "amounts": ("All amounts", "the column amount, over all policies valued"),
}
"""The name and the meaning of each of the whole book's totals."""
_OF_ALL_BENEFITS = "of all the benefits, each times its factor, over all policies valued"
_KINDS = ("annuities", "in payment", "not yet in payment", "others", "lump sums", "sums assured")
"""The totals of each benefit. "annuities" and "others" have all amounts, whether or not they can still be paid."""


def _amounts(policies: Policies, terms: BenefitTerms, present_value: Floats) -> dict[str, Floats]:
    """Return what one benefit of each policy adds to each of the `_KINDS`."""
    annuity = terms.product == PRODUCT["annuity"]
    lump_sum = terms.product == PRODUCT["lump_sum"]
    payable = np.where(present_value > 0, terms.amount, 0)
    months_paid = policies.elapsed - terms.deferment
    guaranteed = (months_paid > 0) & (months_paid < terms.guarantee)
    share = np.where(guaranteed, terms.guarantee_share, terms.share_paid(policies.alive))
    share_now = np.where(annuity & (months_paid >= 0), share, 0)
    return {
        "annuities": np.where(annuity, terms.amount, 0),
        "in payment": payable * share_now,
        "not yet in payment": np.where(annuity & (share_now == 0), payable, 0),
        "others": np.where(annuity, 0, terms.amount),
        "lump sums": np.where(lump_sum, payable, 0),
        "sums assured": np.where(annuity | lump_sum, 0, payable),
    }


def _by_benefit(title: str, kinds: Sequence[str], names: Sequence[str], sums: Floats, note: str) -> str:
    """Return a table of the benefits that have amounts of the first of some `kinds`, or nothing if none has.

    The `sums` are by benefit and kind, and hold a count and an amount.
    """
    own = sums[:, [_KINDS.index(kind) for kind in kinds]]
    counts, amounts = own[:, 0, 0], own[:, :, 1]
    rows = [[names[i], f"{count:,.0f}", *map(money, amounts[i])] for i, count in enumerate(counts) if count]
    if not rows:
        return ""
    rows.append(["Total", "", *map(money, amounts.sum(axis=0))])
    return html_section(Section(title, ["benefit", "policies", "all amounts", *kinds[1:]], rows, [note], total=True), 3)


class Controls(Output):
    """The counts and amounts of the annuities, lump sums, sums assured and premiums that were valued."""

    leads = True

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if a report is asked for."""
        return None if request.report is None else cls()

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Count the policies and add up the amounts for each of the `_TOTALS`, and for each benefit's `_KINDS`."""
        policies, figures = batch.valued.engines[0].policies, batch.valued.figures[0]

        def counted(amounts: Floats) -> tuple[float, float]:
            return int(np.count_nonzero(amounts)), (amounts * policies.multiplicity).sum()

        present_values = list(figures.by_benefit) if policies.benefits else [figures.benefit_pv]
        whole = {kind: np.zeros(len(policies)) for kind in _KINDS}
        by_benefit = []
        for terms, present_value in zip(policies.benefits or [policies], present_values, strict=True):
            amounts = _amounts(policies, terms, present_value)
            for kind in _KINDS:
                whole[kind] += amounts[kind]
                by_benefit.append(counted(amounts[kind]))
        columns = {**whole, "premiums": figures.annual_premium, "amounts": whole["annuities"] + whole["others"]}
        sums = {"controls": [counted(columns[kind]) for kind in _TOTALS], "benefits' controls": by_benefit}
        return Gathered({name: Sums.numbered(np.array(each)) for name, each in sums.items()})

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield the table of control totals, and under `[benefits]` those of the pensions and of the other benefits."""
        names = list(found.basis.benefits)
        rows = []
        for kind, (count, amount) in zip(_TOTALS, found.sums["controls"].values.tolist(), strict=True):
            name, meaning = _TOTALS[kind]
            if kind == "amounts" and names:
                meaning = _OF_ALL_BENEFITS
            if count or kind != "lump sums":
                rows.append([name, meaning, f"{count:,.0f}", money(amount)])
        note = "These are not rounded as the other sums are, so that they can be reconciled to the source of the data."
        yield html_section(Section("Control totals", ["", "", "policies", "amount"], rows, [note], labels=2), 3)
        if names:
            sums = found.sums["benefits' controls"].values.reshape(len(names), len(_KINDS), 2)
            note = "All amounts are yearly and before a survivor's share, and include those that have ended."
            yield _by_benefit("Pensions by benefit", _KINDS[:3], names, sums, note)
            note = "All amounts include those that can't be paid any more."
            yield _by_benefit("Lump sums and sums assured by benefit", _KINDS[3:], names, sums, note)
