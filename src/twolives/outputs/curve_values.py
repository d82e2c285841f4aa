"""Gives `--curves`: the book's value on each of many spot curves.

A value is linear in the discount factors. So the expected payments are added up once, and discounted on every curve.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.basis.interest import SpotCurve, log_discount, log_discounts
from twolives.basis.published.many_curves import Curves, read_curves
from twolives.errors import BasisError, UsageError
from twolives.io.pages.page import html_facts, html_section
from twolives.io.pages.sections import Money, Section, change, counted, label
from twolives.valuation.output import Findings, Gathered, Output, Style, ValuedBatch, check_groups, refuse_names
from twolives.valuation.payments.cells import PaymentNeeds, maturities_of
from twolives.valuation.payments.expected import Payments, net_outgo
from twolives.valuation.payments.grid import TimeGrid
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import PRESENT_VALUES
from twolives.valuation.request import PathLike, Request
from twolives.valuation.workers.sums import Sums

_FACTORS_AT_ONCE = 250_000
"""About so many discount factors are held at a time."""
_TIMES_FOR_A_CURVE = 40
"""A month in which a maturity falls is cut into spans, which adds points of time to the grid. With at least so many
added points for each curve, every batch is discounted at once, which saves memory."""
_QUANTILES = {"Lowest": 0, "0.5%": 0.005, "5%": 0.05, "Median": 0.5, "95%": 0.95, "99.5%": 0.995, "Highest": 1}
_BINS = 15


def _histogram(reserves: Floats, money: Money) -> Section:
    """Return a table of how many curves give a reserve in each of some equal ranges."""
    counts, edges = np.histogram(reserves, _BINS)
    rows = [
        [money(low), money(high), f"{n:,}"] for (low, high), n in zip(itertools.pairwise(edges), counts, strict=True)
    ]
    return Section("How the values are spread", ["from", "to", "curves"], rows, labels=0, bars=counts.tolist())


@dataclass(frozen=True)
class CurveValues(Output):
    """The table of present values and reserves, by curve and group."""

    curves: Curves
    path: PathLike | None
    maturities: tuple[float, ...]
    """The maturities of all the curves, and of the basis's own."""
    grouped: bool

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Read the curves, if there are any, and make the output."""
        if request.curves is None:
            if request.curve_values is not None:
                raise UsageError("a file for the curves' values is given, but no curves")
            return None
        refuse_names(request.by, ["curve"], "the curves' values")
        curves = read_curves(request.curves, pricers[0].basis.curves)
        own = np.unique(np.concatenate([family.maturities for family in curves.families])).tolist()
        return cls(curves, request.curve_values, (*own, *maturities_of(pricers[0].basis.interest)), bool(request.by))

    def warnings(self) -> list[str]:
        """Return the warnings about the file of curves."""
        return self.curves.warnings

    def files(self) -> Mapping[str, PathLike]:
        """Return the table's path, if it is to be written."""
        return {"curve_values": self.path} if self.path else {}

    def least_rows(self, groups: int, months: int) -> Mapping[str, int]:
        """Count a row for each curve and group."""
        return {"curve_values": groups * len(self.curves.names)}

    def needs(self) -> PaymentNeeds:
        """Ask for the payments by group, placed in time well enough for all the curves."""
        return PaymentNeeds(by_group=True, timed=True, maturities=self.maturities)

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Add up the valuation's own present values by group."""
        check_groups(batch.groups.keys, "the curves' values")
        figures = batch.valued.figures[0].named()
        return Gathered({"base values": batch.groups.add_up([figures[n] for n in PRESENT_VALUES if n in figures])})

    def _are_few_for(self, grid: TimeGrid) -> bool:
        """Tell whether a group's values on the curves take far less memory than its payments on this grid would."""
        added_times = 2 * (grid.spans - 1) * len(grid.cut_months)
        return _TIMES_FOR_A_CURVE * len(self.curves.names) <= added_times

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        """Add up the base's payments by group, account and time; or, on a fine grid, what each curve adds to them."""
        if payments.basis:
            return {}
        if self.grouped and self._are_few_for(payments.grid):
            discounted = functools.partial(self._added, payments.interest, payments.times)
            return {"added by curves": payments.on_grid(payments.points, discounted)}
        return {"on the grid": payments.on_grid(payments.points, lambda paid: paid)}

    def _added(self, interest: float | SpotCurve, times: Floats, paid: Floats) -> Floats:
        """Return what each curve adds to the value at the basis's `interest`, by group, account and curve.

        The payments are by group, account and time.
        """
        used = paid.any(axis=(0, 1))
        times, paid_by_time = times[used], paid.reshape(-1, len(times))[:, used].T
        own_factors = np.exp(log_discount(interest, times)[0])
        curves_at_once = _FACTORS_AT_ONCE // (len(times) + 1) + 1
        added = np.empty((len(self.curves.names), paid_by_time.shape[1]))
        with np.errstate(over="ignore", invalid="ignore"):
            for positions, maturities, rates in self.curves.families:
                for start in range(0, len(rates), curves_at_once):
                    lot = slice(start, start + curves_at_once)
                    factors = np.exp(log_discounts(maturities, rates[lot], times)[0])
                    added[positions[lot]] = (factors - own_factors) @ paid_by_time
        return added.T.reshape(*paid.shape[:2], -1)

    def _values(self, found: Findings) -> Floats:
        """Return the values by curve, group and account: the valuation's own, plus what other discount factors add."""
        if "added by curves" in found.sums:
            added = found.sums["added by curves"].values
        else:
            paid = found.sums["on the grid"].values
            count = paid.shape[-1]  # a month has two times or more
            added = self._added(found.basis.interest, found.needs.grid.times(count // 2)[:count], paid)
        too_large = np.flatnonzero(~np.isfinite(added).all(axis=(0, 1)))
        if len(too_large):
            raise BasisError(f"curve {self.curves.names[int(too_large[0])]!r} gives a value too large to compute")
        return np.maximum(found.sums["base values"].values + np.moveaxis(added, -1, 0), 0)

    def finish(self, found: Findings) -> None:
        """Make the table "curve_values"."""
        keys, values = found.sums["base values"].keys, self._values(found)
        check_groups(keys, "the curves' values")
        curve, group = np.divmod(np.arange(len(values) * len(keys)), len(keys))
        accounts = values.reshape(len(curve), -1).T
        columns = [self.curves.names.gather(curve), *(keys[group] if found.summary["provenance"]["by"] else ())]
        figures = [*map(pl.Series, PRESENT_VALUES, accounts), pl.Series("reserve", net_outgo(accounts))]
        found.tables["curve_values"] = pl.DataFrame(columns + figures)

    def _reserves(self, found: Findings) -> Floats:
        """Return the whole book's reserve on each curve."""
        reserves: Floats = found.tables["curve_values"]["reserve"].to_numpy().reshape(len(self.curves.names), -1).sum(1)
        return reserves

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Yield the reserve on each curve if they are few, and otherwise some quantiles."""
        reserves, base, money = self._reserves(found), found.summary["total"]["reserve"], style.money
        if few := len(reserves) <= 2 * _BINS:
            shown = [
                (label(name, style.longest_label), each) for name, each in zip(self.curves.names, reserves, strict=True)
            ]
        else:
            shown = [
                *zip(_QUANTILES, np.quantile(reserves, [*_QUANTILES.values()]), strict=True),
                ("Mean", reserves.mean()),
            ]
        rows = [[name, money(each), money(each - base, "+"), change(each, base)] for name, each in shown]
        header = ["curve" if few else "", "reserve", "change from the base", "in %"]
        bars = [each - base for _, each in shown]
        yield Section(f"The reserve on {counted(len(reserves), 'other curve')}", header, rows, bars=bars, changes=True)

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield that table, a histogram if the curves are many, and the name of their file."""
        yield from super().report(found, style)
        if len(reserves := self._reserves(found)) > 2 * _BINS and np.ptp(reserves) > 1e-9 * abs(reserves).max():
            yield html_section(_histogram(reserves, style.money), 3)
        yield html_facts([("Curves", self.curves.source)])
