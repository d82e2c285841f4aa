"""Reads the cells that label a price index's figures: months, years, and the longer periods among them.

A month is returned as its number, which counts from January of the year 0.
"""

import re
from collections.abc import Sequence

import polars as pl

from twolives.basis.indices import month_number
from twolives.basis.published.labels import number_of
from twolives.io.reading.dates import MONTHS, parse_dates
from twolives.io.reading.text import plain

_NAMES = (
    MONTHS.lower(),
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_BY_NAME = {
    name[:length]: month
    for names in _NAMES
    for month, name in enumerate(names.split())
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # which could be juin or juillet
}
"""Each month of the year, from 0, by its name and by its first letters."""
_CENTURY_START = 1940
"""A year of two digits, as in a spreadsheet's "Oct-26", lies in the hundred years from this one."""
_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_NAME = r"(?P<month>[^\W\d_]{3,})\.?"
_MONTH_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}(?:[_/]|_?mm?)(?P<month>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)",
        rf"(?P<month>\d\d?)[_/.]{_YEAR}",
        rf"{_YEAR}[_/,]*{_NAME}",
        rf"{_NAME}[_/,]*{_YEAR}",
        rf"{_NAME}_(?P<year>\d\d)",
    )
]
"""A month that `plain` has tidied. In turn: 2026-10 or 2026M10, 202610, 10/2026, 2026 OCT, Oct 2026, and Oct-26."""
_PART = r"(?:(?:q|kw|[tsh]|half)_?0?[1-4]|[1-4]_?q|m?13|a01|jj00|year|annual|(?:annual_)?(?:average|avg\.?))"
_LONGER_PERIOD = re.compile(rf"(?:{_PART}_?)?(?:\d{{4}}_?)?{_PART}?")
"""A year, a half or a quarter: 2026, 2026 Q3, Q3 2026, 2026 M13, Annual average."""
_FOOTNOTE = re.compile(r"(?:_?[*†]+|_?[(\[]\w{1,11}[)\]]|_[pr])$")


def _tidy(cell: str) -> str:
    """Return a label as names are compared, without a footnote's mark. A workbook's 2.026e3 becomes 2026."""
    number = number_of(cell)
    if number is not None and number.is_integer():
        return str(int(number))
    return _FOOTNOTE.sub("", plain(cell).replace("–", "_"))


def year_in(cell: str) -> int | None:
    """Return the year that a cell holds, or None if it holds anything else."""
    written = _tidy(cell)
    return int(written) if re.fullmatch(_YEAR, written) else None


def month_of_year(cell: str) -> int | None:
    """Return the month of the year, from 0, in a cell such as "Oct", "10" or "M10", or None if it has none."""
    written = _tidy(cell).removesuffix(".")
    if numbered := re.fullmatch(r"m?0?([1-9]|1[0-2])", written):
        return int(numbered[1]) - 1
    return _BY_NAME.get(written)


def is_longer_period(label: str) -> bool:
    """Tell whether a label stands for a year, a half-year or a quarter."""
    return bool(label) and _LONGER_PERIOD.fullmatch(_tidy(label)) is not None


def _written_month(cell: str) -> int | None:
    """Return the month in a cell that has a year and a month but no day, or None for any other cell."""
    written = _tidy(cell)
    for form in _MONTH_FORMS:
        match = form.fullmatch(written)
        if match and (month := month_of_year(match["month"])) is not None:
            year = int(match["year"])
            if year < 100:
                year = _CENTURY_START + (year - _CENTURY_START) % 100
            return 12 * year + month
    return None


def count_months(months: Sequence[int | None]) -> int:
    """Return how many different months there are."""
    return len(set(months) - {None})


def months_in(cells: Sequence[str]) -> list[int | None]:
    """Return the month of each of some cells, which may be dates, or None for a cell that has none.

    Dates such as 01/02/2026 are read in the order that gives more months. If neither does, they are not read.
    """
    months = [_written_month(cell) for cell in cells]
    dated = [
        i for i, cell in enumerate(cells) if months[i] is None and re.search(r"\d\D+\d+\D+\d|[a-zA-Z].*\d|\d{8}", cell)
    ]
    if not dated:
        return months
    text = pl.Series([cells[i] for i in dated], dtype=pl.String)
    day_first, month_first = (
        [month_number(date) if date else None for date in parse_dates(text, order, _CENTURY_START)]
        for order in ("dmy", "mdy")
    )
    if day_first == month_first or count_months(day_first) != count_months(month_first):
        for i, month in zip(dated, max(day_first, month_first, key=count_months), strict=True):
            months[i] = month
    return months


def months_in_pairs(years: Sequence[str], months: Sequence[str]) -> list[int | None]:
    """Return the months that a column of years and one of months give together.

    An empty cell continues the year above it, as long as the months follow one another within that year.
    """
    found: list[int | None] = []
    previous = None
    for year_cell, month_cell in zip(years, months, strict=True):
        year, month = year_in(year_cell), month_of_year(month_cell)
        if month is not None and not year_cell and previous is not None and abs(previous % 12 - month) == 1:
            year = previous // 12
        if year is None or month is None:
            found.append(None)
        else:
            previous = 12 * year + month
            found.append(previous)
    return found
