"""Holds the user's settings for how to read a file, where the file itself can't say."""

import codecs
import datetime
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from twolives.errors import BasisError, suggestion
from twolives.io.reading.instants import is_zone
from twolives.named_warnings import NAMES

_EXAMPLES = {
    "missing": '{ birth_date_y = ["1900-01-01"] }',
    "left": '{ Reason = ["Transferred"] }, or be "exit_date"',
    "died": '{ Reason = ["Death"] }',
}
"""The settings that list cells by column, each with an example for a message."""


def _listed(value: Any) -> tuple[Any, ...]:
    """Return a setting as a tuple. One value stands for a list of one."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def cells_by_column(key: str, given: object, example: str) -> dict[str, tuple[Any, ...]]:
    """Return a setting such as `missing` as a tuple of cells for each column, and refuse any other shape."""
    if isinstance(given, Mapping):
        by_column = {str(name): _listed(cells) for name, cells in given.items()}
        all_cells = itertools.chain.from_iterable(by_column.values())
        if all(isinstance(cell, str | int | float | datetime.date) for cell in all_cells):
            return by_column
    raise BasisError(f"{key} is {given!r}: it must list cells by column, such as {example}")


@dataclass(frozen=True)
class InputFormat:
    """The `[input]` table of a basis. Whatever is left as None is decided from the data, or asked for."""

    decimal: str | None = None
    """The decimal mark of numbers in text: a point or a comma."""
    date_order: str | None = None
    """Whether a date such as 01/02/2026 has the day first ("dmy"), or the month ("mdy")."""
    century_start: int | None = None
    """The first of the hundred years in which a two-digit year lies."""
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    """The name of the sheet that holds the data, in a workbook."""
    missing: Mapping[str, Sequence[Any]] | None = field(default=None, hash=False)
    """Further cells that count as empty, by column."""
    ignore: Sequence[str] | None = None
    """The input's columns that are not to be read, and need no mention."""
    time_zone: str | None = None
    """The zone in which instants become dates: a name such as Europe/Berlin, or an offset such as +05:30."""
    accept: Sequence[str] | None = None
    """The names of the warnings that are known and meant."""
    date_system: int | None = None
    """The year 1900 or 1904, where dates are a spreadsheet's serial numbers that count from it."""
    left: Mapping[str, Sequence[Any]] | Literal["exit_date"] | None = field(default=None, hash=False)
    """The cells, by column, of the rows that have left the book; or "exit_date" for all rows whose exit is past."""
    died: Mapping[str, Sequence[Any]] | None = field(default=None, hash=False)
    """The cells, by column, of the rows whose `exit_date` is the date of x's death."""
    ages_at: Literal["valuation", "issue"] | None = None
    """When the lives had the ages `age_x` and `age_y`. By default that is the valuation date."""

    def _check_lists(self) -> None:
        """Check the settings that hold lists, and store each list as a tuple. An empty setting becomes None."""
        if self.ignore is not None:
            names = _listed(self.ignore)
            if not all(isinstance(name, str) for name in names):
                raise BasisError(f'ignore is {self.ignore!r}: it must be a list of columns, such as ["term"]')
            object.__setattr__(self, "ignore", names or None)
        if self.accept is not None:
            for name in _listed(self.accept):
                if name not in NAMES:
                    raise BasisError(f"accept has {name!r}, which is no warning's name{suggestion(name, NAMES)}")
            object.__setattr__(self, "accept", _listed(self.accept) or None)
        for key, example in _EXAMPLES.items():
            given = getattr(self, key)
            if given is not None and not (key == "left" and given == "exit_date"):
                object.__setattr__(self, key, cells_by_column(key, given, example) or None)

    def __post_init__(self) -> None:
        self._check_lists()
        if self.decimal not in (None, ".", ","):
            raise BasisError(f'decimal is {self.decimal!r}: it must be "." or ","')
        if self.date_order not in (None, "dmy", "mdy"):
            raise BasisError(f'date_order is {self.date_order!r}: it must be "dmy" or "mdy"')
        if self.ages_at not in (None, "valuation", "issue"):
            raise BasisError(f'ages_at is {self.ages_at!r}: it must be "valuation" or "issue"')
        if self.century_start is not None and not (isinstance(self.century_start, int) and self.century_start > 1800):
            raise BasisError(f"century_start is {self.century_start!r}: it must be a year, such as 1930")
        if self.date_system not in (None, 1900, 1904):
            raise BasisError(f"date_system is {self.date_system!r}: it must be 1900, or 1904 for old Mac workbooks")
        if self.delimiter is not None and not (isinstance(self.delimiter, str) and len(self.delimiter.encode()) == 1):
            raise BasisError(f"delimiter is {self.delimiter!r}: it must be one character")
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise BasisError(f"sheet is {self.sheet!r}: it must be a sheet's name")
        if self.time_zone is not None and not is_zone(self.time_zone):
            raise BasisError(f'time_zone is {self.time_zone!r}: it must be a zone such as "Europe/Berlin" or "+05:30"')
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise BasisError(f"encoding is {self.encoding!r}, which is not a known encoding") from None
