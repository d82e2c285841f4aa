"""`--cashflows`: the expected payments by period."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.errors import UsageError
from twolives.kernels.engine import Flows, Wanted
from twolives.kernels.policies import Policies
from twolives.kernels.records import ACCOUNTS
from twolives.outputs.base import Batch, Findings, Gathered, Output, Style
from twolives.pages import svg
from twolives.pages.page import html_table
from twolives.pages.plots import Line, Panel
from twolives.pages.sections import Money, Section
from twolives.pricing.figures import account_shape
from twolives.pricing.pricer import Pricer
from twolives.request import PathLike, Request
from twolives.workers.sums import Grouping, Sums

MOST_GROUPS = 1000
_PERIODS = {"year": 1, "month": 12}
_PERIOD_ENDS = (1, 2, 3, 4, 5, 10, 20, 30, 40, 50)


def _check_groups(keys: pl.DataFrame) -> None:
    if len(keys) > MOST_GROUPS:
        raise UsageError(f"cash flows can be split into at most {MOST_GROUPS} groups")


def _flows_table(years: pl.DataFrame, ends: list[int], money: Money) -> Section:
    """`ends` are the last years of the periods."""

    def row(name: str, period: pl.DataFrame) -> list[str]:
        return [name, *map(money, period.drop("year").sum().row(0))]

    rows = [
        row(f"{start + 1} to {end}" if end > start + 1 else str(end), years[start:end])
        for start, end in itertools.pairwise([0, *ends])
    ]
    return Section("", years.columns, [*rows, row("Total", years)], total=True)


@dataclass(frozen=True)
class Cashflows(Output):
    path: PathLike | None
    periods_a_year: int
    by_group: bool

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        period, by_group = request.cashflow_period, request.cashflows_by_group
        if period not in _PERIODS:
            raise UsageError(f"the cash flow period is {period!r}: it must be year or month")
        if (by_group or period != "year") and not request.cashflows:
            raise UsageError("a setting for cash flows is given, but cash flows are not asked for")
        taken = ["year", "month", *ACCOUNTS[: account_shape(bool(pricers[0].basis.expenses))[0]]]
        if by_group and (not request.by or set(taken) & set(request.by)):
            raise UsageError(f"cash flows by group need a column to group by, not named {' or '.join(taken)}")
        path = None if isinstance(request.cashflows, bool) else request.cashflows
        return cls(path, _PERIODS[period], by_group) if request.cashflows or request.report is not None else None

    def files(self) -> Mapping[str, PathLike]:
        return {"cashflows": self.path} if self.path else {}

    def _split(self, groups: Grouping) -> Grouping:
        return groups if self.by_group else Grouping.whole(len(groups.position))

    def wants(self, wanted: Wanted, policies: Policies, groups: Grouping) -> Wanted:
        _check_groups(self._split(groups).keys)
        return dataclasses.replace(wanted, flows=Flows(self._split(groups).position, self.periods_a_year))

    def of_batch(self, batch: Batch) -> Gathered:
        keys = self._split(batch.groups).keys
        return Gathered({"cashflows": Sums(keys, batch.valued.values.flows.swapaxes(0, 1))})

    def finish(self, found: Findings) -> None:
        keys, flows = found.sums["cashflows"]
        _check_groups(keys)
        flows = flows.reshape(*flows.shape[:2], -1)
        periods = int(np.flatnonzero(flows.any(axis=(0, 1))).max(initial=0)) + 1
        year, month = np.divmod(np.tile(np.arange(periods), len(keys)), self.periods_a_year)
        columns = {"year": year + 1} | ({"month": month + 1} if self.periods_a_year == 12 else {})
        frame = pl.DataFrame(columns | {ACCOUNTS[i]: flows[:, i, :periods].ravel() for i in range(flows.shape[1])})
        found.tables["cashflows"] = (
            keys[np.repeat(np.arange(len(keys)), periods)].hstack(frame) if self.by_group else frame
        )

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        flows, expenses, money = found.tables["cashflows"], bool(found.basis.expenses), style.money
        accounts = ["benefits", *["expenses"] * expenses, "premiums"]
        years = flows.group_by("year").agg(pl.sum(*accounts)).sort("year")
        size, last = years.select(accounts).sum_horizontal(), len(years)
        visible = years.head((size >= 1e-4 * max(size)).arg_true()[-1] + 1)
        lines = [Line(name, visible["year"].to_list(), visible[name].to_list()) for name in accounts]
        years = years.with_columns((pl.sum_horizontal(accounts[:-1]) - pl.col("premiums")).alias("net outgo"))
        yield "<h2>Cash flows</h2>" + svg.lines(Panel("Expected payments", "year", "not discounted", lines))
        yield html_table(_flows_table(years, [*(end for end in _PERIOD_ENDS if end < last), last], money))
        each_year = html_table(_flows_table(years, list(range(1, last + 1)), money))
        yield f"<details><summary>Every year</summary>{each_year}</details>"
