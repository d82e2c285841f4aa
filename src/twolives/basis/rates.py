"""Builds tables and scales from figures by age, whatever file they came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from twolives.basis.mortality import CohortTable, Improvement, Table
from twolives.errors import ReadError

ByAge = Mapping[int, float]
T = TypeVar("T")


@dataclass(frozen=True)
class Choices:
    """The keys of a mortality entry that say which of a file's figures are meant."""

    column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    part: int | None = None
    year: int | None = None
    years: str | None = None
    per: float | None = None
    select: bool = True
    warnings: list[str] = field(default_factory=list, init=False)
    """Readers add to these."""

    def refuse(self, *names: str) -> None:
        """Fail on a choice that this file gives no meaning to."""
        for name in names:
            if getattr(self, name) is not None:
                raise ReadError(f"{name} is set, but doesn't apply to this file")


def consecutive(values: Mapping[int, T], what: str = "age") -> tuple[int, list[T]]:
    """The first key, and the values in order."""
    if not values:
        raise ReadError("it has no rates")
    first, last = min(values), max(values)
    for key in range(first, last):
        if key not in values:
            raise ReadError(f"it has no figure for {what} {key}: every {what} from {first} to {last} needs one")
    return first, [values[key] for key in range(first, last + 1)]


def nested(cells: Iterable[tuple[int, int, float]]) -> dict[int, dict[int, float]]:
    grouped: dict[int, dict[int, float]] = {}
    for outer, inner, value in cells:
        grouped.setdefault(outer, {})[inner] = value
    return grouped


def falls(values: ByAge) -> bool:
    """Whether figures fall with age throughout, from 1 or more: they are then survivors, not rates."""
    figures = [value for _, value in sorted(values.items()) if value > 0]
    return len(figures) > 2 and figures[-1] < figures[0] >= 1 and figures == sorted(figures, reverse=True)


def death_rates(values: ByAge, kind: str, per: float | None) -> tuple[int, list[float]]:
    """The first age and q, from a column of `qx`, `px` or `lx`."""
    first, figures = consecutive(values)
    if kind == "lx":
        start = next((i for i, alive in enumerate(figures) if alive > 0), 0)
        first, figures = first + start, figures[start:]
        for age, (alive, later) in enumerate(zip(figures, [*figures[1:], 0], strict=True), first):
            if later > alive or alive < 0:
                raise ReadError(f"lx goes from {alive:g} at age {age} to {later:g}: survivors can only fall, to 0")
        return first, [1 - later / alive for alive, later in zip(figures, [*figures[1:], 0], strict=True) if alive > 0]
    rates = [figure / (per or 1) for figure in figures]
    for age, rate in enumerate(rates, first):
        if not 0 <= rate <= 1:
            hint = ": for rates per thousand, set per = 1000" if rate > 1 and not per else ""
            raise ReadError(f"{kind} at age {age} is {rate:g}, which is not between 0 and 1{hint}")
    rates = [1 - rate for rate in rates] if kind == "px" else rates
    return first, rates[: rates.index(1) + 1] if 1 in rates else rates


def table_by_years(by_year: Mapping[int, ByAge], kind: str, choices: Choices, of_birth: bool) -> Table | CohortTable:
    """Figures for several years: a table for each year of birth, or one calendar year's table."""
    span = f"{min(by_year)} to {max(by_year)}"
    if choices.year is not None:
        if choices.year not in by_year:
            raise ReadError(f"it has no table for the year {choices.year}, only for {span}")
        return Table(*death_rates(by_year[choices.year], kind, choices.per))
    if of_birth or choices.years == "birth":
        return CohortTable({year: Table(*death_rates(values, kind, choices.per)) for year, values in by_year.items()})
    if len(by_year) == 1:
        return Table(*death_rates(by_year[min(by_year)], kind, choices.per))
    raise ReadError(
        f'it has a table for each year from {span}: choose one with year = {max(by_year)}, or set years = "birth" '
        "if they are years of birth"
    )


def scale_by_years(by_year: Mapping[int, ByAge]) -> Improvement:
    first_year, columns = consecutive(by_year, "year")
    ages = [consecutive(column) for column in columns]
    if len({(first, len(rates)) for first, rates in ages}) > 1:
        raise ReadError("its years don't all have the same ages")
    return Improvement(ages[0][0], list(zip(*(rates for _, rates in ages), strict=True)), first_year)
