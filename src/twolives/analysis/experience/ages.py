"""Finds exact ages on days that differ from life to life, just as `portfolio.calendar` counts them on one day.

Days are numbered from 1970-01-01. The calendar is looked up in tables, which cover the years 1590 to 2309.
"""

import functools
from typing import NamedTuple

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.portfolio.calendar import months_later

_FIRST_YEAR = np.datetime64("1590")
_END_YEAR = np.datetime64("2310")
_LEAP_YEAR = np.datetime64("2000")
_FIRST_DAY = int(_FIRST_YEAR.astype("M8[D]").astype(np.int64))
_PLACES = 366
"""A date's *place* is its position among the days of a leap year, so that 1 March has the place 60 in every year."""


class _CalendarTables(NamedTuple):
    """The calendar as arrays. Their days and years count from the start of the `_FIRST_YEAR`."""

    years: Integers
    """Each day's year."""
    places: Integers
    """Each day's place."""
    birthdays: Integers
    """At `_PLACES * year + place`, the number from 1970 of the day on which a birthday with that place falls."""


@functools.cache
def _tables() -> _CalendarTables:
    """Build the calendar's tables, when they are first needed."""
    days = np.arange(_FIRST_YEAR, _END_YEAR, dtype="M8[D]")
    years = days.astype("M8[Y]") - _FIRST_YEAR

    months = days.astype("M8[M]")
    leap_days = np.arange(_LEAP_YEAR, _LEAP_YEAR + np.timedelta64(1, "Y"), dtype="M8[D]")
    place_of_month = np.searchsorted(leap_days.astype("M8[M]").astype(np.int64) % 12, months.astype(np.int64) % 12)
    places = place_of_month + (days - months).astype(np.int64)

    months_from_leap_year = (np.arange(_FIRST_YEAR, _END_YEAR) - _LEAP_YEAR).astype("m8[M]")
    birthdays = months_later(leap_days, months_from_leap_year[:, None])
    return _CalendarTables(years.astype(np.int32), places.astype(np.int32), birthdays.astype(np.int32).ravel())


def _positions(days: Floats) -> Integers:
    """Return the positions of some days in the tables."""
    return (days - _FIRST_DAY).astype(np.intp)


def year_of(days: Floats) -> Integers:
    """Return the calendar year of each day."""
    years: Integers = _tables().years.take(_positions(days), mode="clip") + int(str(_FIRST_YEAR))
    return years


def born_before(days: Floats, ages: Floats) -> Floats:
    """Return the day of birth that comes nearest to giving each life its exact age on its day. NaN gives NaN."""
    days, ages = np.broadcast_arrays(np.atleast_1d(days), ages)
    known = np.isfinite(days + ages)
    days, ages = np.where(known, days, 0), np.where(known, np.clip(ages, 0, 300), 0)
    candidates = np.round(days - 365.25 * ages) + np.arange(-3, 4)[:, None]
    misses = abs(age_on(candidates, np.broadcast_to(days, candidates.shape)) - ages)
    nearest = np.take_along_axis(candidates, misses.argmin(axis=0)[None], axis=0)[0]
    return np.where(known, nearest, np.nan)


def age_on(born: Floats, days: Floats) -> Floats:
    """Return each life's age on its day: the whole years, plus the fraction in days of the year of age then running."""
    years, places, birthdays = _tables()
    birth = _positions(born)
    this_year = _PLACES * years.take(_positions(days), mode="clip") + places.take(birth, mode="clip")
    still_to_come = birthdays.take(this_year, mode="clip") > days
    latest = np.where(still_to_come, this_year - _PLACES, this_year)
    last_birthday = birthdays.take(latest, mode="clip")
    next_birthday = birthdays.take(latest + _PLACES, mode="clip")
    whole_years = latest // _PLACES - years.take(birth, mode="clip")
    ages: Floats = whole_years + (days - last_birthday) / np.maximum(next_birthday - last_birthday, 1)
    return ages
