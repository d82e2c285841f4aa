"""Ages and durations from dates, exact to the day."""

import datetime
import functools
from typing import Any

import numpy as np

from twolives.arrays import Floats

LONGEST_YEARS = 200
_LONGEST_DAYS = LONGEST_YEARS * 365


def months_later(dates: Any, months: Any) -> Any:
    """The same day of a later month, or that month's last day."""
    month = dates.astype("M8[M]")
    wanted = (month + months).astype("M8[D]") + (dates - month.astype("M8[D]"))
    return np.minimum(wanted, (month + months + 1).astype("M8[D]") - np.timedelta64(1, "D"))


def periods_between(dates: Any, later: Any, months: int) -> Floats:
    """Whole periods of that many months, plus the fraction in days of the one then running."""
    whole = (later.astype("M8[M]") - dates.astype("M8[M]")).astype(np.int64) // months
    whole -= months_later(dates, (whole * months).astype("m8[M]")) > later
    start, end = (months_later(dates, (count * months).astype("m8[M]")) for count in (whole, whole + 1))
    periods: Floats = whole + (later - start) / (end - start)
    return periods


@functools.lru_cache(maxsize=16)
def _table(today: datetime.date, months: int) -> Floats:
    day = np.datetime64(today)
    return np.append(periods_between(day - np.arange(_LONGEST_DAYS).astype("m8[D]"), day, months), np.nan)


def periods_since(days: Any, today: datetime.date, months: int) -> Any:
    """From days since 1970. NaN for an empty cell, and for a date after today or more than `LONGEST_YEARS` before."""
    ago = day_number(today) - days
    return _table(today, months)[np.where((ago >= 0) & (ago < _LONGEST_DAYS), ago, _LONGEST_DAYS).astype(np.intp)]


def day_number(date: datetime.date) -> int:
    return (date - datetime.date(1970, 1, 1)).days


def as_dates(days: Any) -> Any:
    return np.nan_to_num(days).astype(np.int64).astype("M8[D]")


@functools.lru_cache(maxsize=4)
def _calendar(today: datetime.date) -> tuple[Any, Any]:
    months = (np.datetime64(today) - np.arange(_LONGEST_DAYS).astype("m8[D]")).astype("M8[M]").astype(np.int16)
    return months // 12 + 1970, months % 12 + 1


def years_of(days: Any, today: datetime.date) -> Any:
    """The calendar years of dates that `periods_since` accepts."""
    return _calendar(today)[0].take(np.asarray(day_number(today) - days).astype(np.intp), mode="clip")


def months_of(days: Any, today: datetime.date) -> Any:
    """Their calendar months, from 1."""
    return _calendar(today)[1].take(np.asarray(day_number(today) - days).astype(np.intp), mode="clip")


def birth_years(ages: Any, today: datetime.date) -> Any:
    """The calendar year that lies each age before today, to the nearest day."""
    whole = np.floor(ages)
    year = (today.year - whole).astype(np.int64)
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    into_year = (today.replace(year=2001, day=min(today.day, 28)) - datetime.date(2001, 1, 1)).days + max(
        today.day - 28, 0
    )
    into_year = into_year + leap * (today.month > 2)
    return year - ((ages - whole) * (365 + leap) > into_year + 0.5)
