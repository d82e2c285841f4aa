"""Defines an index that benefits follow, with or without a calendar.

Without a calendar, an index is a rate for each projection year. With one, it is a level I for each calendar month: the
published level as far as its history goes, and then the last such level times the growth that the curve gives.

A *month number* counts months from January of the year 0, so that October 2026 is 12 × 2026 + 9.
"""

import dataclasses
import datetime
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.basis.interest import SpotCurve, check_rate, log_discount
from twolives.basis.values import check_number, check_whole
from twolives.errors import BasisError

MOST_LAG = 24
_LONGEST_HISTORY = 12 * 200 + MOST_LAG + 12
"""No policy needs a month that is further back than so many."""


def month_number(date: datetime.date) -> int:
    """Return the number of a date's month."""
    return 12 * date.year + date.month - 1


def month_name(number: int) -> str:
    """Return the month that has a number, written as in "2026-10"."""
    year, month = divmod(number, 12)
    return f"{year:04d}-{month + 1:02d}"


def _month_of(month: object) -> int:
    """Return the number of a month that is given as a date, or as in "2026-10"."""
    if isinstance(month, datetime.date):
        return month_number(month)
    written = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])(-\d\d)?", str(month))
    if not written:
        raise BasisError(f'history has the month {month!r}: it must be a date, or be written as "2026-10"')
    return 12 * int(written[1]) + int(written[2]) - 1


def _checked_history(given: object) -> dict[str, float]:
    """Return a history's levels by the months' names, in order. It must have every month, and each only once."""
    if not isinstance(given, Mapping) or not given:
        raise BasisError('history must map months to levels, as in {"2026-10": 138.2}')
    levels: dict[int, float] = {}
    for month, level in given.items():
        number = _month_of(month)
        if number in levels:
            raise BasisError(f"history has the month {month_name(number)} twice")
        levels[number] = check_number(f"the level of {month_name(number)}", level, above=0)
    for earlier, later in itertools.pairwise(sorted(levels)):
        if later > earlier + 1:
            raise BasisError(
                f"history lacks the month {month_name(earlier + 1)}: it needs every month from its first to its last"
            )
    return {month_name(number): levels[number] for number in sorted(levels)}


@dataclass(frozen=True)
class Index:
    """An index that benefits follow: a yearly rate of growth, or a curve of such rates as for interest.

    `floor` and `cap` limit each year's rate. With `lag` the index has a calendar, and an increase follows the level of
    so many months before. `history` then maps months, such as "2026-10", to the published levels.
    """

    rate: float | SpotCurve
    _: KW_ONLY
    floor: float | None = None
    cap: float | None = None
    lag: int | None = None
    history: Mapping[Any, float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.rate, SpotCurve):
            check_rate("rate", self.rate)
        if self.floor is not None:
            check_rate("floor", self.floor)
        if self.cap is not None:
            check_rate("cap", self.cap)
        if self.floor is not None and self.cap is not None and self.floor > self.cap:
            raise BasisError(f"floor is {self.floor!r}: it must be at most the cap, {self.cap!r}")
        if self.lag is not None:
            object.__setattr__(self, "lag", check_whole("lag", self.lag, 0, MOST_LAG))
        if self.history is not None:
            if self.lag is None:
                raise BasisError("history needs lag: the months by which an increase follows the level that it uses")
            object.__setattr__(self, "history", _checked_history(self.history))


def force_limits(index: Index) -> tuple[float, float]:
    """Return ln(1 + floor) and ln(1 + cap). A limit that isn't set is infinite."""
    least = -math.inf if index.floor is None else math.log1p(index.floor)
    most = math.inf if index.cap is None else math.log1p(index.cap)
    return least, most


def index_forces(index: Index, years: int) -> Floats:
    """Return an index's force of growth in each projection year: ln(1 + the forward rate), within floor and cap."""
    logs, _ = log_discount(index.rate, np.arange(years + 1.0))
    limited: Floats = np.clip(-np.diff(logs), *force_limits(index))
    return limited


def first_month(index: Index) -> int | None:
    """Return the number of the first month of an index's history, or None if it has no history."""
    return _month_of(next(iter(index.history))) if index.history else None


def _known_levels(index: Index, today: datetime.date) -> dict[str, float]:
    """Return the part of a history that reaches up to today's month."""
    this_month = month_name(month_number(today))
    return {month: level for month, level in (index.history or {}).items() if month <= this_month}


def log_levels(index: Index, today: datetime.date, months: Integers) -> Floats:
    """Return ln I in some months, which are counted from today's. A month before the history has its first level."""
    known = _known_levels(index, today)
    if not known:
        discounts, forces = log_discount(index.rate, np.maximum(months, 0) / 12)
        projected: Floats = np.where(months < 0, forces * months / 12, -discounts)
        return projected
    last = _month_of(next(reversed(known))) - month_number(today)
    published = np.log(list(known.values()))
    discounts, _ = log_discount(index.rate, np.maximum(months - last, 0) / 12)
    levels: Floats = published.take(months - last + len(published) - 1, mode="clip") - discounts
    return levels


def as_known_on(index: Index, day: datetime.date) -> Index:
    """Return an index that has, from any later valuation date, the very levels that this one had on that day."""
    if index.lag is None:
        return index
    history = _known_levels(index, day)
    if not history:
        months = np.arange(-_LONGEST_HISTORY, 1)
        levels = np.exp(log_levels(index, day, months))
        history = {month_name(month_number(day) + int(ago)): level for ago, level in zip(months, levels, strict=True)}
    return dataclasses.replace(index, history=history)
