"""Reads the keys of a basis that say which of a file's figures are meant, and what they are."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from twolives.basis.values import check_choice, check_number, check_whole
from twolives.errors import BasisError, ReadError
from twolives.named_warnings import NamedWarning

Heading: TypeAlias = str | int | tuple[str, ...]
"""A way to name a column: its heading, its position from 1, or its headings from the top down."""


@dataclass(frozen=True)
class Choices:
    """What a basis says about how to read one file, together with what the readers report of that file.

    The fields down to `durations` are keys of the basis, and all but `select` are None if they aren't set. Readers add
    to the lists `titles`, `warnings` and `notes` as they go.
    """

    column: Heading | None = None
    """The column that holds the figures."""
    sheet: str | None = None
    decimal: str | None = None
    """The decimal mark."""
    part: int | None = None
    """Which of the tables in a file of the Society of Actuaries is meant, from 1."""
    year: int | None = None
    """The one year to read, in a file that has a table for each year."""
    years: str | None = None
    """Whether a file's years are years of "birth" or "calendar" years."""
    per: float | None = None
    """What the figures are divided by, such as 1000 for rates per mille."""
    select: bool = True
    """Whether select rates are used, where the file has them."""
    age_column: Heading | None = None
    """The column that holds the ages, or a curve's maturities."""
    where: Mapping[str, str] | None = None
    """The cell that a row must have in each of some columns, such as {"sex": "M"}."""
    holds: str | None = None
    """Whether the figures are probabilities of death "q" or of survival "p", survivors "l", or central rates "m"."""
    then: str | None = None
    """The mortality entry that takes over where the table ends."""
    form: str | None = None
    """Whether a rate of improvement acts as 1 − rate ("geometric") or as exp(−rate) ("exponential")."""
    factor: float | None = None
    """What the rates of improvement are multiplied by."""
    country: str | None = None
    """The country whose curve is meant, as in EIOPA's workbook."""
    row: str | None = None
    """The first cell of the row that holds a curve, where the maturities run across."""
    compounding: str | None = None
    first_year: int | None = None
    """The number that a schedule's file gives to the first year: 0 or 1."""
    durations: str | None = None
    """Whether the rows of a select table are "attained" ages or ages at "issue"."""
    prefix: str = ""
    """What the keys start with in the basis, such as "improvement_". Messages name the keys with it."""
    entry: str = ""
    """The name of the mortality entry."""
    valuation_year: int = 0
    titles: list[str] = field(default_factory=list)
    """What the file calls the figures that are read, from the nearest heading outwards."""
    warnings: list[str] = field(default_factory=list)
    """The warnings about the file."""
    notes: list[str] = field(default_factory=list)
    """Phrases that say what was read, such as "sheet Rates" and "as survivors l"."""

    def warn(self, text: str, name: str = "unclear-file") -> None:
        """Add a warning about the file, under one of the names in `named_warnings.py`."""
        self.warnings.append(NamedWarning(name, text))

    def refuse(self, *names: str) -> None:
        """Raise a ReadError if any of the named keys is set, since this file gives them no meaning."""
        for name in names:
            if getattr(self, name) is not None:
                raise ReadError(f"{self.prefix}{name} is set, but doesn't apply to this file")


def _cell(key: str, value: object) -> str:
    """Return a key's value as the text of a cell. TOML's numbers and dates are taken too."""
    if not isinstance(value, str | int | float | datetime.date):
        raise BasisError(f"{key} is {value!r}: it must be the text of one cell, in quotes")
    return str(value)


def _heading(key: str, value: object) -> Heading:
    """Return a key's value as a way to name a column: "qx", 3 or ["Males", "qx"]."""
    if isinstance(value, list) and value:
        return tuple(_cell(key, heading) for heading in value)
    if isinstance(value, int):
        return check_whole(key, value, 1, 100_000)
    return _cell(key, value)


def _where(key: str, value: object) -> dict[str, str]:
    """Return a key's value as the cell that is wanted in each of some columns."""
    if not isinstance(value, dict):
        raise BasisError(f'{key} is {value!r}: it must give columns and their cells, such as {{ sex = "M" }}')
    return {name: _cell(f"{key}.{name}", cell) for name, cell in value.items()}


def _flag(key: str, value: object) -> bool:
    """Return a key's value, which must be true or false."""
    if not isinstance(value, bool):
        raise BasisError(f"{key} is {value!r}: it must be true or false")
    return value


def _one_of(*allowed: str) -> Callable[[str, object], object]:
    """Return a check that accepts only the given words."""

    def check(key: str, value: object) -> object:
        check_choice(key, value, allowed)
        return value

    return check


_CHECKS: dict[str, Callable[[str, object], Any]] = {
    **dict.fromkeys(("column", "age_column"), _heading),
    **dict.fromkeys(("sheet", "country", "row", "then"), _cell),
    **dict.fromkeys(("part", "year"), lambda key, value: check_whole(key, value, 1, 3000)),
    "first_year": lambda key, value: check_whole(key, value, 0, 1),
    "per": lambda key, value: check_number(key, value, above=0),
    "factor": check_number,
    "where": _where,
    "select": _flag,
    "decimal": _one_of(".", ","),
    "years": _one_of("birth", "calendar"),
    "durations": _one_of("attained", "issue"),
    "holds": _one_of("q", "p", "l", "m"),
    "form": _one_of("geometric", "exponential"),
    "compounding": _one_of("annual", "half_yearly", "continuous"),
}
"""The check of each key. It takes the key's full name and its value, and returns the field of `Choices`."""


def read_choices(table: Mapping[str, Any], prefix: str = "", entry: str = "", valuation_year: int = 0) -> Choices:
    """Check the keys that one section of a basis file gives for reading a file, and return them.

    With the prefix "improvement_", the key `improvement_column` is read as `column`, and so on.
    """
    given = {key: check(prefix + key, table[prefix + key]) for key, check in _CHECKS.items() if prefix + key in table}
    return Choices(**given, prefix=prefix, entry=entry, valuation_year=valuation_year)
