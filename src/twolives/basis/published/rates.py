"""Builds tables and scales from figures by age, whatever file they came from."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from twolives.basis.mortality import LAST_AGE, CohortTable, Improvement, Table
from twolives.basis.published.choices import Choices
from twolives.errors import ReadError

ByAge = Mapping[int, float]
T = TypeVar("T")
_MEANINGS = {
    "q": "probabilities of death q",
    "p": "probabilities of survival p",
    "l": "survivors l",
    "m": "central rates of death m",
}
_BIRTH_YEARS = range(1800 - LAST_AGE - 1, 2301)
"""Of all who can be alive at a valuation date."""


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


def _like_mortality(values: ByAge, per: float) -> bool:
    """Whether the rates at the oldest ages up to 100 lie within a factor of 3 of a middling Makeham law."""
    ages = sorted(age for age, value in values.items() if value > 0 and age <= 100)[-20:] or sorted(values)
    ratios = [values[age] / per / min(0.0005 + math.exp((min(age, 110) - 85) / 10.5) / 10.5, 0.6) for age in ages]
    return 1 / 3 < statistics.median(ratios) < 3


def _advice(values: ByAge, holds: str, choices: Choices) -> str:
    """For figures that are no probabilities: the key that makes a plausible table of them, if there is one."""
    highest = max(values.values())
    if min(values.values()) < 0:
        return ""
    if holds == "p":
        per = 10 ** math.ceil(math.log10(highest))
        fits = not choices.per and _like_mortality({age: per - value for age, value in values.items()}, per)
        return f": for rates per {per:,}, set per = {per}" if fits else ""
    if falls(values):
        return ': it falls with age, so if it holds survivors, set holds = "l"'
    for per in (100, 1000, 10_000, 100_000, 1_000_000):
        if highest <= per and _like_mortality(values, per):
            return f": for rates per {per:,}, set per = {per}"
    if _like_mortality(values, choices.per or 1) and all(v <= (choices.per or 1) for a, v in values.items() if a < 90):
        return ': for central rates of death, set holds = "m"'
    return ""


def _from_survivors(first: int, figures: list[float], continued: bool) -> tuple[int, list[float]]:
    """The last survivors die within the year, unless another entry continues the table."""
    start = next((i for i, alive in enumerate(figures) if alive > 0), 0)
    first, figures = first + start, figures[start:]
    pairs = list(zip(figures, [*figures[1:], 0], strict=True))
    for age, (alive, later) in enumerate(pairs, first):
        if later > alive or alive < 0:
            raise ReadError(f"lx goes from {alive:g} at age {age} to {later:g}: survivors can only fall, to 0")
    return first, [1 - later / alive for alive, later in (pairs[:-1] if continued else pairs) if alive > 0]


def death_rates(values: ByAge, holds: str, choices: Choices) -> tuple[int, list[float]]:
    """The first age and q, from a column that holds "q", "p", "l" or "m"."""
    first, figures = consecutive(values)
    if holds == "l":
        return _from_survivors(first, figures, choices.then is not None)
    rates = [figure / (choices.per or 1) for figure in figures]
    for age, (rate, cell) in enumerate(zip(rates, figures, strict=True), first):
        if holds == "m" and rate < 0:
            raise ReadError(f"mx at age {age} is {cell:g}, which is negative")
        if holds != "m" and not 0 <= rate <= 1:
            advice = _advice(values, holds, choices)
            raise ReadError(
                f"{holds}x at age {age} is {cell:g}, which is not between 0 and {choices.per or 1:.10g}{advice}"
            )
    if holds != "q":
        rates = [1 - rate if holds == "p" else -math.expm1(-rate) for rate in rates]
    return first, rates[: rates.index(1) + 1] if 1 in rates else rates


def note_reading(holds: str, choices: Choices, years: str = "") -> None:
    per = f" per {choices.per:,.10g}" if choices.per and holds != "l" else ""
    choices.notes.append(f"as {_MEANINGS[holds]}{per}{years}")


def table_by_age(values: ByAge, holds: str, choices: Choices, years: str = "") -> Table:
    note_reading(holds, choices, years)
    return Table(*death_rates(values, holds, choices))


def _diagonals(by_year: Mapping[int, ByAge], holds: str, choices: Choices) -> CohortTable:
    """At each age a life has the q of its year of birth plus that age. The first and last years hold beyond."""
    first_year, columns = consecutive(by_year, "year")
    periods = [death_rates(column, holds, choices) for column in columns]
    first_age, count = periods[0][0], max(len(q) for _, q in periods)
    if any(first != first_age for first, _ in periods):
        raise ReadError("its years don't all start at the same age, as calendar years would")
    if any(len(q) < count and q[-1:] != [1] for _, q in periods):
        raise ReadError("its years don't all end at the same age, as calendar years would")

    def diagonal(start: int) -> Table:
        years = (periods[min(max(start + i, 0), len(periods) - 1)][1] for i in range(count))
        q = [rates[i] if i < len(rates) else 1.0 for i, rates in enumerate(years)]
        return Table(first_age, q[: q.index(1) + 1] if 1 in q else q)

    starts = {born: min(max(born + first_age - first_year, -count), len(periods)) for born in _BIRTH_YEARS}
    tables = {start: diagonal(start) for start in set(starts.values())}
    return CohortTable({born: tables[start] for born, start in starts.items()})


def table_by_years(
    by_year: Mapping[int, ByAge], holds: str, choices: Choices, of_birth: bool, titled: str | None = None
) -> Table | CohortTable:
    """Figures for several years: a table for each year of birth, a projection, or one year's table.

    `titled` is the value of `years` that the file's title suggests.
    """
    span = f"{min(by_year)} to {max(by_year)}"
    if choices.year is not None:
        if choices.year not in by_year:
            raise ReadError(f"it has no table for the year {choices.year}, only for {span}")
        return table_by_age(by_year[choices.year], holds, choices, f" for {choices.year}")
    if choices.years == "birth" or (of_birth and choices.years is None):
        note_reading(holds, choices, f" by year of birth, {span}")
        return CohortTable({year: Table(*death_rates(values, holds, choices)) for year, values in by_year.items()})
    if len(by_year) == 1:
        return table_by_age(by_year[min(by_year)], holds, choices, f" for {min(by_year)}")
    if choices.years == "calendar":
        note_reading(holds, choices, f" by calendar year, {span}, along the diagonal")
        return _diagonals(by_year, holds, choices)
    readings = [
        'years = "calendar" to follow each life through calendar years',
        'years = "birth" if they are years of birth',
    ]
    if titled == "birth":
        readings = [
            'years = "birth", since its title says that they are years of birth',
            'years = "calendar" if they are not',
        ]
    else:
        readings.append(f"choose one with year = {min(by_year, key=lambda year: abs(year - choices.valuation_year))}")
    raise ReadError(f"it has a table for each year from {span}: set {', or '.join(readings)}")


def _scale(first_age: int, rows: Sequence[Sequence[float]], first_year: int | None, choices: Choices) -> Improvement:
    factor = 1 if choices.factor is None else choices.factor
    highest, age, rate = max((abs(rate * factor), age, rate) for age, row in enumerate(rows, first_age) for rate in row)
    if highest >= 1:
        in_percent = choices.factor is None and highest < 15 and not all(0.9 < x < 1.1 for row in rows for x in row)
        advice = "; for a scale in percent, set improvement_factor = 0.01" if in_percent else ""
        if in_percent and sum((x < 0) - (x > 0) for row in rows for x in row) > 0:
            advice = "; for a scale in percent that shows improvement as negative, set improvement_factor = -0.01"
        scaled = f", or {rate * factor:g} after improvement_factor" * (factor != 1)
        raise ReadError(
            f"the improvement rate at age {age} is {rate:g}{scaled}: it must be a fraction, such as 0.015{advice}"
        )
    rows = [[rate * factor for rate in row] for row in rows]
    if choices.form == "exponential":
        rows = [[-math.expm1(-rate) for rate in row] for row in rows]
    return Improvement(first_age, rows, first_year)


def scale_by_age(values: ByAge, choices: Choices) -> Improvement:
    first_age, rates = consecutive(values)
    return _scale(first_age, [[rate] for rate in rates], None, choices)


def scale_by_years(by_year: Mapping[int, ByAge], choices: Choices) -> Improvement:
    first_year, columns = consecutive(by_year, "year")
    ages = [consecutive(column) for column in columns]
    if len({(first, len(rates)) for first, rates in ages}) > 1:
        raise ReadError("its years don't all have the same ages")
    return _scale(ages[0][0], list(zip(*(rates for _, rates in ages), strict=True)), first_year, choices)
