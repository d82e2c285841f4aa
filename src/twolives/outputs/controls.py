"""Gives the report's control totals, which an actuary reconciles to the administration system."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from twolives.io.pages.page import html_section
from twolives.io.pages.sections import Section, money
from twolives.kernels.policies import PRODUCT
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import Request
from twolives.valuation.workers.sums import Sums

_TOTALS = {
    "Yearly annuities in payment": "at today's rate, so a survivor's at their share",
    "Yearly annuities not yet in payment": "deferred, or waiting for a death",
    "Sums assured": "of the covers, endowments and loans that can still pay",
    "Yearly premiums": "as given or priced, where some are still due",
    "All amounts": "the column amount, over all policies valued",
}


class Controls(Output):
    """The counts and amounts of the annuities, sums assured and premiums that were valued."""

    leads = True

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if a report is asked for."""
        return None if request.report is None else cls()

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Count the policies and add up the amounts for each of the `_TOTALS`."""
        policies, figures = batch.valued.engines[0].policies, batch.valued.figures[0]
        annuity = policies.product == PRODUCT["annuity"]
        can_pay = figures.benefit_pv > 0
        months_paid = policies.elapsed - policies.deferment
        guaranteed = (months_paid > 0) & (months_paid < policies.guarantee)
        share = np.where(guaranteed, policies.guarantee_share, policies.share_paid(policies.alive))
        share_now = np.where(annuity & can_pay & (months_paid >= 0), share, 0)
        columns = [
            policies.amount * share_now,
            np.where(annuity & can_pay & (share_now == 0), policies.amount, 0),
            np.where(~annuity & can_pay, policies.amount, 0),
            figures.annual_premium,
            policies.amount,
        ]
        sums = [[np.count_nonzero(each), (each * policies.multiplicity).sum()] for each in columns]
        return Gathered({"controls": Sums.numbered(np.array(sums))})

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield the table of control totals."""
        sums = zip(_TOTALS.items(), found.sums["controls"].values.tolist(), strict=True)
        rows = [[*words, f"{count:,.0f}", money(amount)] for words, (count, amount) in sums]
        note = "These are not rounded as the other sums are, so that they can be reconciled to the source of the data."
        yield html_section(Section("Control totals", ["", "", "policies", "amount"], rows, [note], labels=2), 3)
