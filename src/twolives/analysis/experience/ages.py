"""Exact ages on any days, as `portfolio.calendar` counts them on one. Days are numbered from 1970."""

import functools

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.portfolio.calendar import months_later

_FIRST, _LEAP, _LAST = np.datetime64("1590"), np.datetime64("2000"), np.datetime64("2310")
_FIRST_DAY = int(_FIRST.astype("M8[D]").astype(np.int64))


@functools.cache
def _tables() -> tuple[Integers, Integers, Integers]:
    """Each day's year from the first, and its place among a leap year's days; and by year and place, the day."""
    days = np.arange(_FIRST, _LAST, dtype="M8[D]")
    months, leap = days.astype("M8[M]"), np.arange(_LEAP, _LEAP + 1, dtype="M8[D]")
    place = np.searchsorted(leap.astype("M8[M]").astype(np.int64) % 12, months.astype(np.int64) % 12)
    place += (days - months).astype(np.int64)
    birthdays = months_later(leap, (np.arange(_FIRST, _LAST) - _LEAP).astype("m8[M]")[:, None])
    return (days.astype("M8[Y]") - _FIRST).astype(np.int32), place.astype(np.int32), birthdays.astype(np.int32).ravel()


def _positions(days: Floats) -> Integers:
    return (days - _FIRST_DAY).astype(np.intp)


def year_of(days: Floats) -> Integers:
    years: Integers = _tables()[0].take(_positions(days), mode="clip") + int(str(_FIRST))
    return years


def age_on(born: Floats, days: Floats) -> Floats:
    """Whole years, plus the fraction in days of the year of age then running."""
    years, places, birthdays = _tables()
    birth = _positions(born)
    at = 366 * years.take(_positions(days), mode="clip") + places.take(birth, mode="clip")
    at -= 366 * (birthdays.take(at, mode="clip") > days)
    last, coming = birthdays.take(at, mode="clip"), birthdays.take(at + 366, mode="clip")
    ages: Floats = at // 366 - years.take(birth, mode="clip") + (days - last) / np.maximum(coming - last, 1)
    return ages
