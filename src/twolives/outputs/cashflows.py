"""Gives `--cashflows`: the expected payments by period, not discounted."""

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
"""The report's short table has a row for the years up to each of these."""
_NO_SCENARIOS = "--scenario-cashflows adds no rows, since the basis has no scenarios"


def _flows_table(years: pl.DataFrame, ends: list[int], money: Money) -> Section:
    """Return a table of yearly cash flows, in which each row adds up the years until the next of the `ends`."""

    def row(name: str, period: pl.DataFrame) -> list[str]:
        return [name, *map(money, period.drop("year").sum().row(0))]

    rows = [
        row(" to ".join(dict.fromkeys(str(years[i, "year"]) for i in (start, end - 1))), years[start:end])
        for start, end in itertools.pairwise([0, *ends])
    ]
    return Section("", years.columns, [*rows, row("Total", years)], total=True)


def _benefit_lines(years: pl.DataFrame) -> list[ChartLine]:
    """Return a line for each benefit that pays. If the chart has too few colours, the smallest share one line."""
    x = years["year"].to_list()
    paying = [column.name for column in years.drop("year") if column.sum()]
    shown = paying
    if len(paying) > len(svg.COLOURS):
        shown = sorted(paying, key=lambda name: years[name].sum(), reverse=True)[: len(svg.COLOURS) - 1]
    lines = [ChartLine(name.removeprefix("benefits_"), x, years[name].to_list()) for name in shown]
    others = [name for name in paying if name not in shown]
    if others:
        lines.append(ChartLine(f"the other {len(others)} together", x, years[others].sum_horizontal().to_list()))
    return lines


@dataclass(frozen=True)
class Cashflows(Output):
    """The table of expected benefits, premiums and expenses. The report needs it too."""

    path: PathLike | None
    periods: Periods
    by_group: bool
    scenarios: Sequence[str] | None
    """The scenarios' names if the table is repeated for each, and otherwise None."""
    accounts: Sequence[str]
    items: Sequence[str]
    """The columns that split the benefits, such as "benefits_post97"."""
    surrenders: bool
    """Whether the table has the column "surrenders", which comes last."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if cash flows or a report are asked for, and refuse settings that don't go together."""
        basis = pricers[0].basis
        periods = Periods.named(request.cashflow_period, basis.valuation_date)
        accounts = ACCOUNTS if basis.expenses else ACCOUNTS[:EXPENSE]
        items = [f"benefits_{name}" for name in basis.benefits]
        surrenders = bool(basis.schedules and basis.lapses)
        has_settings = (
            request.cashflows_by_group
            or request.scenario_cashflows
            or request.cashflow_period != "year"
            or (request.runoff and request.report is None)
        )
        if has_settings and not request.cashflows:
            raise UsageError("a setting for cash flows is given, but cash flows are not asked for")
        if request.cashflows_by_group:
            taken = ["year", "month", *accounts]
            if not request.by or set(taken) & set(request.by):
                raise UsageError(f"cash flows by group need a column to group by, not named {' or '.join(taken)}")
            refuse_names(
                request.by, [*periods.columns, *items, *(["surrenders"] if surrenders else [])], "the cash flows"
            )
            if request.scenario_cashflows:
                refuse_names(request.by, ["scenario"], "the cash flows")
        if not request.cashflows and request.report is None:
            return None
        path = None if isinstance(request.cashflows, bool) else request.cashflows
        scenarios = list(basis.scenarios) if request.scenario_cashflows else None
        return cls(path, periods, request.cashflows_by_group, scenarios, accounts, items, surrenders)

    @property
    def columns(self) -> list[str]:
        """The names of the columns of payments."""
        return [*self.accounts, *self.items, *(["surrenders"] if self.surrenders else [])]

    @property
    def bases(self) -> range:
        """The positions of the bases that the table has rows for. That of the base is 0."""
        return range(1 + len(self.scenarios or ()))

    def warnings(self) -> list[str]:
        """Warn if the scenarios' cash flows are asked for, and there are no scenarios."""
        return [NamedWarning("idle-option", _NO_SCENARIOS)] if self.scenarios == [] else []

    def files(self) -> Mapping[str, PathLike]:
        """Return the table's path, if it is to be written."""
        return {"cashflows": self.path} if self.path else {}

    def least_rows(self, groups: int, months: int) -> Mapping[str, int]:
        """Count a row for each basis, group and whole period."""
        return {"cashflows": len(self.bases) * (groups if self.by_group else 1) * (months // self.periods.months)}

    def split(self, groups: Grouping) -> Grouping:
        """Return the groups that the table keeps apart: the run's, or one for all rows."""
        return groups if self.by_group else Grouping.whole(len(groups.position))

    def needs(self) -> PaymentNeeds:
        """Ask for the payments by group and by scenario, as far as the table has them so."""
        return PaymentNeeds(self.by_group, scenarios=bool(self.scenarios), items=len(self.columns) - len(self.accounts))

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Refuse too many groups, before their payments are worked out."""
        check_groups(self.split(batch.groups).keys, "cash flows")
        return Gathered()

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        """Add up the payments by group, each of the `columns`, and period."""
        flows = self.periods.add_up(payments.flows[:, :, :TIMINGS])
        if self.items:
            flows = np.concatenate([flows, self.periods.add_up(payments.itemised)])
        if self.surrenders:
            flows = np.concatenate([flows, self.periods.add_up(payments.surrenders[None])])
        return {f"cashflows {payments.basis}": payments.add_up(flows.swapaxes(0, 1), self.by_group)}

    def sums(self, found: Findings, basis: int) -> Sums:
        """Return one basis's payments by group, column and period, up to the last period that has any."""
        keys, flows = found.sums[f"cashflows {basis}"]
        last_period = np.flatnonzero(flows.any(axis=(0, 1))).max(initial=0)
        return Sums(keys, flows[..., : last_period + 1])

    def _table(self, found: Findings, basis: int) -> pl.DataFrame:
        """Return one basis's rows: one for each group and period."""
        keys, flows = self.sums(found, basis)
        check_groups(keys, "cash flows")
        periods = flows.shape[-1]
        group, period = np.divmod(np.arange(len(keys) * periods), periods)
        columns: list[pl.Series] = []
        if self.scenarios is not None:
            names = pl.Series("scenario", [None, *self.scenarios], pl.String)
            columns.append(names.new_from_index(basis, len(group)))
        if self.by_group:
            columns += keys[group].get_columns()
        columns += self.periods.labels(periods)[period].get_columns()
        columns += [pl.Series(name, flows[:, i].ravel()) for i, name in enumerate(self.columns)]
        return pl.DataFrame(columns)

    def finish(self, found: Findings) -> None:
        """Make the table "cashflows"."""
        found.tables["cashflows"] = pl.concat([self._table(found, basis) for basis in self.bases])

    def _by_year(self, found: Findings) -> pl.DataFrame:
        """Return the whole book's payments under the base by year, with the premiums last before the `items`."""
        flows = self.sums(found, 0).values.sum(axis=0)
        labels = self.periods.labels(flows.shape[1])
        year = labels["year"] if self.periods.origin is None else labels["period_end"].dt.year()
        by_period = pl.DataFrame({"year": year, **dict(zip(self.columns, flows, strict=True))})
        accounts = [name for name in ("benefits", "expenses", "premiums") if name in by_period.columns]
        return by_period.group_by("year").agg(pl.sum(*accounts, *self.items)).sort("year")

    def _charts(self, years: pl.DataFrame) -> str:
        """Draw the yearly payments by account and by benefit, without the years in which they are too small to see."""
        size = years.drop("year", *self.items).sum_horizontal()
        visible = years.head((size >= 1e-4 * max(size)).arg_true()[-1] + 1)
        if self.periods.ends(1)[0] == 0 and len(visible) > 1:
            first, second = self.periods.labels(2)["period_end"].dt.year()
            if second > first:  # the valuation date is a year's last day, so that year has one day's payments
                visible = visible[1:]
        accounts = visible.drop("year", *self.items)
        lines = [ChartLine(column.name, visible["year"].to_list(), column.to_list()) for column in accounts]
        charts = svg.lines(Panel("Expected payments", "year", "not discounted", lines))
        lines = _benefit_lines(visible.select("year", *self.items))
        return charts + svg.lines(Panel("Expected payments by benefit", "year", "not discounted", lines))

    def _surrenders_in_words(self, found: Findings, money: Money) -> Iterator[str]:
        """Yield a paragraph on how much of the benefits is paid on surrender, if any is."""
        totals = dict(zip(self.columns, self.sums(found, 0).values.sum(axis=(0, 2)), strict=True))
        if surrenders := totals.get("surrenders"):
            share = surrenders / totals["benefits"]
            yield f"<p>The benefits include surrender values of {money(surrenders)}, which is {share:.1%} of them.</p>"

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield the charts, a table by spans of years, and a folded table of every year."""
        years = self._by_year(found)
        yield "<h2>Cash flows</h2>" + self._charts(years)
        years = years.drop(self.items)
        outgo = pl.sum_horizontal(years.columns[1:-1])
        years = years.with_columns((outgo - pl.col("premiums")).alias("net outgo"))
        last = len(years)
        yield html_table(_flows_table(years, [*(end for end in _PERIOD_ENDS if end < last), last], style.money))
        yield from self._surrenders_in_words(found, style.money)
        each_year = html_table(_flows_table(years, list(range(1, last + 1)), style.money))
        yield f"<details><summary>Every year</summary>{each_year}</details>"
