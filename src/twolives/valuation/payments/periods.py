"""Cuts the future into the periods of the cash flows. Each ends a whole number of months after the valuation date."""

import datetime
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from twolives.arrays import Floats, Integers
from twolives.errors import UsageError
from twolives.kernels.records import ADVANCE, OTHER, WITHIN
from twolives.valuation.workers.sums import padded

MONTHS = {"year": 12, "month": 1, "calendar_month": 1, "calendar_quarter": 3, "calendar_year": 12}


@dataclass(frozen=True)
class Periods:
    """Years or months from the valuation date, or periods of the calendar."""

    months: int
    """The length of a period."""
    origin: np.datetime64 | None = None
    """For calendar periods, the month that ends at t = 0. Otherwise it is None."""
    from_last_day: bool = False
    """Whether the periods are the calendar's, and the valuation date is a month's last day."""

    @classmethod
    def named(cls, name: str, today: datetime.date | None) -> Self:
        """Return the periods that `--cashflow-period` names, or refuse a valuation date that doesn't suit them."""
        if name not in MONTHS:
            raise UsageError(f"the cash flow period is {name!r}: it must be one of {', '.join(MONTHS)}")
        if not name.startswith("calendar"):
            return cls(MONTHS[name])
        if today is None:
            raise UsageError(
                f"{name} needs a valuation date: set valuation_date in the basis, or give --valuation-date"
            )
        last = (today + datetime.timedelta(1)).day == 1
        if not last and today.day != 1:
            raise UsageError(
                f"{name} needs a valuation date on a month's last day or its first, and it is {today}: "
                "move the date, or use the period month or year"
            )
        month = np.datetime64(today, "M")
        return cls(MONTHS[name], month if last else month - np.timedelta64(1, "M"), last)

    @property
    def columns(self) -> list[str]:
        """The names of the columns that say which period a row of the cash flows is for."""
        if self.origin is not None:
            return ["period_end"]
        return ["year", "month"] if self.months == 1 else ["year"]

    def ends(self, count: int) -> Integers:
        """Return the ends of the first `count` periods, in months from the valuation date.

        If that date is the last day of a calendar period, the first period ends on that very day.
        """
        first_end = 0
        if self.origin is not None:  # NumPy counts months from January 1970
            first_end = -(int(self.origin.astype(np.int64)) + 1) % self.months
        if first_end == 0 and not self.from_last_day:
            first_end = self.months
        return first_end + self.months * np.arange(count)

    def add_up(self, flows: Floats) -> Floats:
        """Add up flows by period. Their last two axes are the timing and the month.

        A payment on the boundary of two months lies in the earlier if the valuation date is a month's last day, and in
        the later if it is a first. In periods that have no dates, one in advance lies in the later, and any other in
        the earlier.
        """
        if self.origin is None:
            to_earlier = [OTHER]
        else:
            to_earlier = [ADVANCE, OTHER] if self.from_last_day else []
        by_end = np.zeros((*flows.shape[:-2], flows.shape[-1] + 1))  # position m is the month that ends at m months
        by_end[..., 1:] = flows[..., WITHIN:, :].sum(axis=-2)
        for timing in (ADVANCE, OTHER):
            by_end[..., slice(None, -1) if timing in to_earlier else slice(1, None)] += flows[..., timing, :]
        ends = self.ends(flows.shape[-1] // self.months + 2)
        return np.add.reduceat(padded(by_end, ends[-1] + 1), [0, *(ends[:-1] + 1)], axis=-1)

    def labels(self, count: int) -> pl.DataFrame:
        """Return the `columns` for the first `count` periods."""
        if self.origin is not None:
            next_months = self.origin + (self.ends(count) + 1).astype("timedelta64[M]")
            return pl.DataFrame({"period_end": next_months.astype("datetime64[D]") - np.timedelta64(1, "D")})
        year, month = np.divmod(self.ends(count) - 1, 12)
        return pl.DataFrame({"year": year + 1, "month": month + 1}).select(self.columns)
