"""The periods of the cash flows. Each ends a whole number of months after the valuation date."""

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
    months: int
    origin: np.datetime64 | None = None
    """For calendar periods: the month that ends at t = 0."""
    from_last_day: bool = False

    @classmethod
    def named(cls, name: str, today: datetime.date | None) -> Self:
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
        return cls(MONTHS[name], np.datetime64(today, "M") - (not last), last)

    @property
    def columns(self) -> list[str]:
        return ["period_end"] if self.origin is not None else ["year", "month"][: 1 + (self.months == 1)]

    def ends(self, count: int) -> Integers:
        """Of the first so many, in months from the valuation date. After a last day, the first can end on that day."""
        left = 0 if self.origin is None else -(int(self.origin.astype(np.int64)) + 1) % self.months
        return (left or self.months * (not self.from_last_day)) + self.months * np.arange(count)

    def add_up(self, flows: Floats) -> Floats:
        """By period, from flows whose last axes are timing and month.

        A payment on the boundary of two months lies in the earlier after a last day, and in the later after a first.
        In periods that have no dates, one in advance lies in the later, and any other in the earlier.
        """
        to_earlier = [OTHER] if self.origin is None else [ADVANCE, OTHER] * self.from_last_day
        by_end = np.zeros((*flows.shape[:-2], flows.shape[-1] + 1))
        by_end[..., 1:] = flows[..., WITHIN:, :].sum(axis=-2)
        for timing in (ADVANCE, OTHER):
            by_end[..., slice(None, -1) if timing in to_earlier else slice(1, None)] += flows[..., timing, :]
        ends = self.ends(flows.shape[-1] // self.months + 2)
        return np.add.reduceat(padded(by_end, ends[-1] + 1), [0, *(ends[:-1] + 1)], axis=-1)

    def labels(self, count: int) -> pl.DataFrame:
        if self.origin is not None:
            return pl.DataFrame({"period_end": (self.origin + self.ends(count) + 1).astype("datetime64[D]") - 1})
        year, month = np.divmod(self.ends(count) - 1, 12)
        return pl.DataFrame({"year": year + 1, "month": month + 1}).select(self.columns)
