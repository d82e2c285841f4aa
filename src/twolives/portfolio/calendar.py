"""Computes ages and durations from dates, exact to the day.

An argument called `days` holds dates as they are read from cells: days since 1970-01-01, with NaN for an empty cell.
One called `dates` holds NumPy dates. `today` is the valuation date.
"""

import datetime
import functools
from typing import Any

import numpy as np

from twolives.arrays import Floats

LONGEST_YEARS = 200
"""How far before the valuation date a date can lie, in years of 365 days."""
_LONGEST_DAYS = LONGEST_YEARS * 365
_TABLE_DAYS = 10_000
"""The periods are looked up in a table that goes back a multiple of so many days, which serves many batches."""


def _day_in(month: Any, into_month: Any) -> Any:
    """Return the day that lies so many days into a month, or the month's last day if it is too short."""
    last_day = (month + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    return np.minimum(month.astype("M8[D]") + into_month, last_day)


def months_later(dates: Any, months: Any) -> Any:
    """Return the same day of the month that many months later, or that month's last day if it is too short."""
    month = dates.astype("M8[M]")
    return _day_in(month + months, dates - month.astype("M8[D]"))


def periods_between(dates: Any, later: Any, months: int) -> Floats:
    """Return the time from `dates` to `later`, in periods of that many months.

    It is the number of whole periods, plus the fraction of the running period's days that have passed.
    """
    month = dates.astype("M8[M]")
    into_month = dates - month.astype("M8[D]")
    whole = (later.astype("M8[M]") - month).astype(np.int64) // months
    # The last period isn't whole until its day of the month has come.
    whole -= _day_in(month + (whole * months).astype("m8[M]"), into_month) > later
    start = _day_in(month + (whole * months).astype("m8[M]"), into_month)
    end = _day_in(month + ((whole + 1) * months).astype("m8[M]"), into_month)
    periods: Floats = whole + (later - start) / (end - start)
    return periods


@functools.lru_cache(maxsize=16)
def _periods_by_days_ago(today: datetime.date, months: int, days: int) -> Floats:
    """Return the periods since each of so many dates, indexed by how many days ago it was. A last entry is NaN."""
    day = np.datetime64(today)
    return np.append(periods_between(day - np.arange(days).astype("m8[D]"), day, months), np.nan)


def periods_since(days: Any, today: datetime.date, months: int) -> Any:
    """Return the time from each date to today, in periods of that many months.

    It is NaN for an empty cell, and for a date after today or more than `LONGEST_YEARS` before.
    """
    ago = day_number(today) - days
    position = np.where((ago >= 0) & (ago < _LONGEST_DAYS), ago, -1).astype(np.intp)
    table_days = _TABLE_DAYS * (int(position.max(initial=0)) // _TABLE_DAYS + 1)
    return _periods_by_days_ago(today, months, table_days)[position]


def day_number(date: datetime.date) -> int:
    """Return a date as the number of days since 1970-01-01."""
    return (date - datetime.date(1970, 1, 1)).days


def as_dates(days: Any) -> Any:
    """Return days since 1970 as NumPy dates. An empty cell becomes 1970-01-01."""
    return np.nan_to_num(days).astype(np.int64).astype("M8[D]")


def latest_on_day(days: Any, day_of_month: Any) -> Any:
    """Return the last date, on or before each of some dates, that is this day of a month. It must be at most 28."""
    dates = as_dates(days)
    month = dates.astype("M8[M]")
    into_month = (np.asarray(day_of_month).astype(np.int64) - 1).astype("m8[D]")
    month = np.where(month.astype("M8[D]") + into_month > dates, month - np.timedelta64(1, "M"), month)
    return (month.astype("M8[D]") + into_month).astype(np.float64)


@functools.lru_cache(maxsize=4)
def _calendar(today: datetime.date) -> tuple[Any, Any]:
    """Return the year and the month of each earlier date, indexed by how many days ago it was."""
    months = (np.datetime64(today) - np.arange(_LONGEST_DAYS).astype("m8[D]")).astype("M8[M]").astype(np.int16)
    return months // 12 + 1970, months % 12 + 1


def years_of(days: Any, today: datetime.date) -> Any:
    """Return the calendar year of each date. It is right only for the dates that `periods_since` accepts."""
    return _calendar(today)[0].take(np.asarray(day_number(today) - days).astype(np.intp), mode="clip")


def months_of(days: Any, today: datetime.date) -> Any:
    """Return the calendar month of each date, from 1. It is right only for the dates that `periods_since` accepts."""
    return _calendar(today)[1].take(np.asarray(day_number(today) - days).astype(np.intp), mode="clip")


def birth_years(ages: Any, today: datetime.date) -> Any:
    """Return the calendar year of birth of those who have these exact ages today, to the nearest day."""
    whole = np.floor(ages)
    year = (today.year - whole).astype(np.int64)
    leap_day = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))  # it counts as 1 or 0
    # Count the days from 1 January to today's date in 2001, a common year. It lacks 29 February, so stop at the 28th.
    up_to_28th = (today.replace(year=2001, day=min(today.day, 28)) - datetime.date(2001, 1, 1)).days
    days_into_year: Any = up_to_28th + max(today.day - 28, 0)
    if today.month > 2:
        days_into_year = days_into_year + leap_day
    days_since_birthday = (ages - whole) * (365 + leap_day)
    birthday_was_last_year = days_since_birthday > days_into_year + 0.5
    return year - birthday_was_last_year
