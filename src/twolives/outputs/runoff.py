"""Gives `--runoff`: the reserve, its interest and the policies in force, period by period.

The reserve at a period's end is the present value of the net outgo of all later periods, over the discount factor for
that end. A period's interest is what makes its opening reserve, less its net outgo, come to its closing reserve.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.io.pages import svg
from twolives.io.pages.plots import ChartLine, Panel
from twolives.outputs.cashflows import Cashflows
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch, refuse_names
from twolives.valuation.payments.cells import PaymentNeeds, maturities_of
from twolives.valuation.payments.expected import Payments, net_outgo
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import Request
from twolives.valuation.workers.sums import Sums, padded

COLUMNS = ("reserve", "interest", "policies")


@dataclass(frozen=True)
class Runoff(Output):
    """Three more columns for the table of cash flows."""

    cashflows: Cashflows
    """The output whose table gains the columns."""
    maturities: tuple[float, ...]
    """The maturities of the interest curves of all bases in that table."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if the run-off is asked for."""
        if not (request.runoff and (cashflows := Cashflows.asked(request, pricers))):
            return None
        refuse_names(request.by if cashflows.by_group else (), COLUMNS, "the cash flows")
        return cls(cashflows, maturities_of(*(pricers[i].basis.interest for i in cashflows.bases)))

    def needs(self) -> PaymentNeeds:
        """Ask for payments that can be discounted, on the policies' own rates too, and for the policies in force."""
        return PaymentNeeds(timed=True, maturities=self.maturities, own_rates=True, in_force=True)

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        """Add up by group the reserve at each period's end, and the policies in force in each month."""
        periods = self.cashflows.periods
        worth = periods.add_up(net_outgo(payments.points) * payments.discount_points())
        later = np.cumsum(worth[:, :0:-1], axis=1)[:, ::-1]  # for each period but the last: the sum of all after it
        reserves = np.divide(later, payments.discount(periods.ends(later.shape[1]) / 12), where=later != 0, out=later)
        return {
            f"reserves {payments.basis}": payments.add_up(reserves, self.cashflows.by_group),
            f"in force {payments.basis}": payments.add_up(payments.in_force, self.cashflows.by_group),
        }

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Add up the opening reserve by group, under each basis."""
        groups, figures = self.cashflows.split(batch.groups), batch.valued.figures
        return Gathered({f"opening {i}": groups.add_up([figures[i].reserve]) for i in self.cashflows.bases})

    def _columns(self, found: Findings, basis: int) -> Floats:
        """Return one basis's figures, by column, group and period."""
        by_column = self.cashflows.sums(found, basis).values.swapaxes(0, 1)
        outgo = net_outgo(by_column[: len(self.cashflows.accounts)])
        ends = self.cashflows.periods.ends(outgo.shape[1])
        reserves = padded(found.sums[f"reserves {basis}"].values, len(ends))
        interest = np.diff(reserves, prepend=found.sums[f"opening {basis}"].values) + outgo
        return np.array([reserves, interest, padded(found.sums[f"in force {basis}"].values, ends[-1] + 1)[:, ends]])

    def finish(self, found: Findings) -> None:
        """Add the columns to the table "cashflows"."""
        columns = np.hstack([self._columns(found, i).reshape(len(COLUMNS), -1) for i in self.cashflows.bases])
        found.tables["cashflows"] = found.tables["cashflows"].hstack(list(map(pl.Series, COLUMNS, columns)))

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield charts of the reserve and of the policies in force, until both are too small to see."""
        reserves, policies = [], []
        for i, name in enumerate(["the base", *(self.cashflows.scenarios or ())]):
            later, _, counts = self._columns(found, i).sum(axis=1)
            reserve = np.append(found.sums[f"opening {i}"].values.sum(), later)
            count = np.append(found.sums[f"in force {i}"].values[:, 0].sum(), counts)
            years = np.append(0, self.cashflows.periods.ends(len(later))) / 12
            shown = np.flatnonzero((abs(reserve) >= 1e-4 * abs(reserve).max()) | (count >= 1e-4 * count.max()))[-1] + 2
            reserves.append(ChartLine(name, years[:shown].tolist(), reserve[:shown].tolist()))
            policies.append(ChartLine(name, years[:shown].tolist(), count[:shown].tolist()))
        along = "years from the valuation date"
        panels = (
            Panel("Reserve", along, "at the forward rates", reserves),
            Panel("Policies", along, "in force", policies),
        )
        yield f'<h2>Run-off</h2><div class="charts">{"".join(map(svg.lines, panels))}</div>'
