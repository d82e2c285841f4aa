"""The keys of a basis that say which of a file's figures are meant, and what they are."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from twolives.basis.values import check_choice, check_number, check_whole
from twolives.errors import BasisError, ReadError
from twolives.named_warnings import NamedWarning

Heading: TypeAlias = str | int | tuple[str, ...]
"""A heading, a position from 1, or headings from the top down."""


@dataclass(frozen=True)
class Choices:
    column: Heading | None = None
    sheet: str | None = None
    decimal: str | None = None
    part: int | None = None
    year: int | None = None
    years: str | None = None
    per: float | None = None
    select: bool = True
    age_column: Heading | None = None
    where: Mapping[str, str] | None = None
    holds: str | None = None
    then: str | None = None
    form: str | None = None
    factor: float | None = None
    country: str | None = None
    row: str | None = None
    compounding: str | None = None
    durations: str | None = None
    prefix: str = ""
    """What the keys start with in the basis."""
    entry: str = ""
    """The name of the mortality entry."""
    valuation_year: int = 0
    titles: list[str] = field(default_factory=list)
    """What the file calls the figures that are read, from the nearest heading outwards. Readers add to these."""
    warnings: list[str] = field(default_factory=list)
    """Readers add to these."""
    notes: list[str] = field(default_factory=list)
    """Readers say here what they read."""

    def warn(self, text: str, name: str = "unclear-file") -> None:
        self.warnings.append(NamedWarning(name, text))

    def refuse(self, *names: str) -> None:
        """Fail on a choice that this file gives no meaning to."""
        for name in names:
            if getattr(self, name) is not None:
                raise ReadError(f"{self.prefix}{name} is set, but doesn't apply to this file")


def _cell(key: str, value: object) -> str:
    if not isinstance(value, str | int | float | datetime.date):
        raise BasisError(f"{key} is {value!r}: it must be the text of one cell, in quotes")
    return str(value)


def _heading(key: str, value: object) -> Heading:
    if isinstance(value, list) and value:
        return tuple(_cell(key, each) for each in value)
    return check_whole(key, value, 1, 100_000) if isinstance(value, int) else _cell(key, value)


def _where(key: str, value: object) -> dict[str, str]:
    if not isinstance(value, dict):
        raise BasisError(f'{key} is {value!r}: it must give columns and their cells, such as {{ sex = "M" }}')
    return {name: _cell(f"{key}.{name}", cell) for name, cell in value.items()}


def _flag(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise BasisError(f"{key} is {value!r}: it must be true or false")
    return value


def _one_of(*allowed: str) -> Callable[[str, object], object]:
    def check(key: str, value: object) -> object:
        check_choice(key, value, allowed)
        return value

    return check


_CHECKS: dict[str, Callable[[str, object], Any]] = {
    **dict.fromkeys(("column", "age_column"), _heading),
    **dict.fromkeys(("sheet", "country", "row", "then"), _cell),
    **dict.fromkeys(("part", "year"), lambda key, value: check_whole(key, value, 1, 3000)),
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


def read_choices(table: Mapping[str, Any], prefix: str = "", entry: str = "", valuation_year: int = 0) -> Choices:
    given = {key: check(prefix + key, table[prefix + key]) for key, check in _CHECKS.items() if prefix + key in table}
    return Choices(**given, prefix=prefix, entry=entry, valuation_year=valuation_year)
