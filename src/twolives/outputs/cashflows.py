"""`--cashflows`: the expected payments by period."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.errors import UsageError
from twolives.io.pages import svg
from twolives.io.pages.page import html_table
from twolives.io.pages.plots import ChartLine, Panel
from twolives.io.pages.sections import Money, Section
from twolives.kernels.records import ACCOUNTS, EXPENSE, TIMINGS
from twolives.named_warnings import NamedWarning
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch, check_groups, refuse_names
from twolives.valuation.payments.cells import PaymentNeeds
from twolives.valuation.payments.expected import Payments
from twolives.valuation.payments.periods import Periods
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.request import PathLike, Request
from twolives.valuation.workers.sums import Grouping, Sums

_PERIOD_ENDS = (1, 2, 3, 4, 5, 10, 20, 30, 40, 50)
_NO_SCENARIOS = "--scenario-cashflows adds no rows, since the basis has no scenarios"


def _flows_table(years: pl.DataFrame, ends: list[int], money: Money) -> Section:
    """`ends` count the years up to the end of each row."""

    def row(name: str, period: pl.DataFrame) -> list[str]:
        return [name, *map(money, period.drop("year").sum().row(0))]

    rows = [
        row(" to ".join(dict.fromkeys(str(years[i, "year"]) for i in (start, end - 1))), years[start:end])
        for start, end in itertools.pairwise([0, *ends])
    ]
    return Section("", years.columns, [*rows, row("Total", years)], total=True)


@dataclass(frozen=True)
class Cashflows(Output):
    path: PathLike | None
    periods: Periods
    by_group: bool
    scenarios: Sequence[str] | None
    """None unless the table has a column for them."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        basis, by_group = pricers[0].basis, request.cashflows_by_group
        periods, repeated = Periods.named(request.cashflow_period, basis.valuation_date), request.scenario_cashflows
        settings = by_group, repeated, request.cashflow_period != "year", request.runoff and request.report is None
        if any(settings) and not request.cashflows:
            raise UsageError("a setting for cash flows is given, but cash flows are not asked for")
        taken = ["year", "month", *(ACCOUNTS if basis.expenses else ACCOUNTS[:EXPENSE])]
        if by_group and (not request.by or set(taken) & set(request.by)):
            raise UsageError(f"cash flows by group need a column to group by, not named {' or '.join(taken)}")
        refuse_names(request.by if by_group else (), [*periods.columns, *["scenario"] * repeated], "the cash flows")
        path = None if isinstance(request.cashflows, bool) else request.cashflows
        wanted = request.cashflows or request.report is not None
        return cls(path, periods, by_group, list(basis.scenarios) if repeated else None) if wanted else None

    @property
    def bases(self) -> range:
        return range(1 + len(self.scenarios or ()))

    def warnings(self) -> list[str]:
        return [NamedWarning("idle-option", _NO_SCENARIOS)] * (self.scenarios == [])

    def files(self) -> Mapping[str, PathLike]:
        return {"cashflows": self.path} if self.path else {}

    def least_rows(self, groups: int, months: int) -> Mapping[str, int]:
        return {"cashflows": len(self.bases) * (groups if self.by_group else 1) * (months // self.periods.months)}

    def split(self, groups: Grouping) -> Grouping:
        return groups if self.by_group else Grouping.whole(len(groups.position))

    def needs(self) -> PaymentNeeds:
        return PaymentNeeds(self.by_group, scenarios=bool(self.scenarios))

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        check_groups(self.split(batch.groups).keys, "cash flows")
        return Gathered()

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        flows = self.periods.add_up(payments.flows[:, :, :TIMINGS])
        return {f"cashflows {payments.basis}": payments.add_up(flows.swapaxes(0, 1), self.by_group)}

    def sums(self, found: Findings, basis: int) -> Sums:
        """By group, account and period, up to the last that has a payment."""
        keys, flows = found.sums[f"cashflows {basis}"]
        return Sums(keys, flows[..., : np.flatnonzero(flows.any(axis=(0, 1))).max(initial=0) + 1])

    def _table(self, found: Findings, basis: int) -> pl.DataFrame:
        keys, flows = self.sums(found, basis)
        check_groups(keys, "cash flows")
        group, period = np.divmod(np.arange(len(keys) * flows.shape[-1]), flows.shape[-1])
        columns = [*(keys[group] if self.by_group else ()), *self.periods.labels(flows.shape[-1])[period]]
        if self.scenarios is not None:
            columns.insert(
                0, pl.Series("scenario", [None, *self.scenarios], pl.String).new_from_index(basis, len(group))
            )
        return pl.DataFrame(columns + [pl.Series(ACCOUNTS[i], flows[:, i].ravel()) for i in range(flows.shape[1])])

    def finish(self, found: Findings) -> None:
        found.tables["cashflows"] = pl.concat([self._table(found, basis) for basis in self.bases])

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        flows, money = self.sums(found, 0).values.sum(axis=0), style.money
        accounts, labels = (
            ["benefits", *["expenses"] * (len(flows) > 2), "premiums"],
            self.periods.labels(len(flows[0])),
        )
        year = labels["year"] if self.periods.origin is None else labels["period_end"].dt.year()
        years = pl.DataFrame({"year": year, **dict(zip(ACCOUNTS, flows, strict=False))})
        years = years.group_by("year").agg(pl.sum(*accounts)).sort("year")
        size, last = years.select(accounts).sum_horizontal(), len(years)
        visible = years.head((size >= 1e-4 * max(size)).arg_true()[-1] + 1)
        visible = visible[int(self.periods.ends(1)[0] == 0 and len(visible) > 1 and year[1] > year[0]) :]  # one day
        lines = [ChartLine(name, visible["year"].to_list(), visible[name].to_list()) for name in accounts]
        years = years.with_columns((pl.sum_horizontal(accounts[:-1]) - pl.col("premiums")).alias("net outgo"))
        yield "<h2>Cash flows</h2>" + svg.lines(Panel("Expected payments", "year", "not discounted", lines))
        yield html_table(_flows_table(years, [*(end for end in _PERIOD_ENDS if end < last), last], money))
        each_year = html_table(_flows_table(years, list(range(1, last + 1)), money))
        yield f"<details><summary>Every year</summary>{each_year}</details>"
