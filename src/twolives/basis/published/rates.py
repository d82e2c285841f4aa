"""Builds mortality tables from figures by age, whatever file they came from.

An argument `holds` says what the figures are: probabilities of death "q" or of survival "p", survivors "l", or central
rates of death "m". All are turned into q, so the survivors {97: 800, 98: 600} give a q of 0.25 at 97 and of 1 at 98.
"""

import math
import statistics
from collections.abc import Mapping
from typing import TypeVar

from twolives.basis.mortality import LAST_AGE, CohortTable, Table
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
"""The years of birth of all who can be alive at a valuation date."""


def consecutive(values: Mapping[int, T], what: str = "age") -> tuple[int, list[T]]:
    """Return the first key and the values in order, and refuse a gap. `what` names the keys in the message."""
    if not values:
        raise ReadError("it has no rates")
    first, last = min(values), max(values)
    for key in range(first, last):
        if key not in values:
            raise ReadError(f"it has no figure for {what} {key}: every {what} from {first} to {last} needs one")
    return first, [values[key] for key in range(first, last + 1)]


def look_like_survivors(values: ByAge) -> bool:
    """Tell whether figures start at 1 or more and fall with age, never rising, as 1000, 990, 975 do and rates don't."""
    figures = [value for _, value in sorted(values.items()) if value > 0]
    if len(figures) < 3:
        return False
    return figures[0] >= 1 and figures[-1] < figures[0] and figures == sorted(figures, reverse=True)


def _middling_rate(age: int) -> float:
    """Return the rate of death under a middling Makeham law, with a cap at the oldest ages."""
    return min(0.0005 + math.exp((min(age, 110) - 85) / 10.5) / 10.5, 0.6)


def _look_like_mortality(values: ByAge, per: float) -> bool:
    """Tell whether figures, divided by `per`, lie within a factor of 3 of a middling table.

    The median over the twenty oldest ages up to 100 decides.
    """
    ages = sorted(age for age, value in values.items() if value > 0 and age <= 100)[-20:] or sorted(values)
    ratios = [values[age] / per / _middling_rate(age) for age in ages]
    return 1 / 3 < statistics.median(ratios) < 3


def _advice(values: ByAge, holds: str, choices: Choices) -> str:
    """Return the advice on figures that are no probabilities: the key that makes a plausible table of them, or "".

    For instance, a q of 6.1 at age 80 suggests `per = 100`.
    """
    highest = max(values.values())
    if min(values.values()) < 0:
        return ""
    if holds == "p":
        per = 10 ** math.ceil(math.log10(highest))
        deaths = {age: per - value for age, value in values.items()}
        if not choices.per and _look_like_mortality(deaths, per):
            return f": for rates per {per:,}, set per = {per}"
        return ""
    if look_like_survivors(values):
        return ': it falls with age, so if it holds survivors, set holds = "l"'
    for per in (100, 1000, 10_000, 100_000, 1_000_000):
        if highest <= per and _look_like_mortality(values, per):
            return f": for rates per {per:,}, set per = {per}"
    given_per = choices.per or 1
    too_high_only_when_old = all(value <= given_per for age, value in values.items() if age < 90)
    if _look_like_mortality(values, given_per) and too_high_only_when_old:
        return ': for central rates of death, set holds = "m"'
    return ""


def _from_survivors(first_age: int, survivors: list[float], continued: bool) -> tuple[int, list[float]]:
    """Return the first age that has survivors, and q from that age on.

    The last survivors die within the year, unless the table is `continued` by another entry.
    """
    start = next((i for i, alive in enumerate(survivors) if alive > 0), 0)
    first_age += start
    survivors = survivors[start:]
    pairs = list(zip(survivors, [*survivors[1:], 0], strict=True))
    for age, (alive, later) in enumerate(pairs, first_age):
        if later > alive or alive < 0:
            raise ReadError(f"lx goes from {alive:g} at age {age} to {later:g}: survivors can only fall, to 0")
    if continued:
        pairs.pop()
    return first_age, [1 - later / alive for alive, later in pairs if alive > 0]


def _until_certain_death(q: list[float]) -> list[float]:
    """Return the probabilities of death up to and with the first that is 1."""
    return q[: q.index(1) + 1] if 1 in q else q


def death_rates(values: ByAge, holds: str, choices: Choices) -> tuple[int, list[float]]:
    """Return the first age and q from that age on, from figures that hold "q", "p", "l" or "m".

    Rates are divided by the key `per`. A central rate is taken as a constant force, so q = 1 − exp(−m).
    """
    first_age, figures = consecutive(values)
    if holds == "l":
        return _from_survivors(first_age, figures, continued=choices.then is not None)
    per = choices.per or 1
    rates = [figure / per for figure in figures]
    for age, (rate, figure) in enumerate(zip(rates, figures, strict=True), first_age):
        if holds == "m" and rate < 0:
            raise ReadError(f"mx at age {age} is {figure:g}, which is negative")
        if holds != "m" and not 0 <= rate <= 1:
            advice = _advice(values, holds, choices)
            raise ReadError(f"{holds}x at age {age} is {figure:g}, which is not between 0 and {per:.10g}{advice}")
    if holds == "p":
        rates = [1 - rate for rate in rates]
    elif holds == "m":
        rates = [-math.expm1(-rate) for rate in rates]
    return first_age, _until_certain_death(rates)


def note_reading(holds: str, choices: Choices, detail: str = "") -> None:
    """Record in `choices` what the figures were read as. `detail`, such as " for 2026", ends the phrase."""
    per = f" per {choices.per:,.10g}" if choices.per and holds != "l" else ""
    choices.notes.append(f"as {_MEANINGS[holds]}{per}{detail}")


def table_by_age(values: ByAge, holds: str, choices: Choices, detail: str = "") -> Table:
    """Build a table from figures by age, and record what they were read as, with `detail` at the end."""
    note_reading(holds, choices, detail)
    return Table(*death_rates(values, holds, choices))


def _diagonals(by_year: Mapping[int, ByAge], holds: str, choices: Choices) -> CohortTable:
    """Build a table for each year of birth from the tables of calendar years.

    At each age a life has the q of its year of birth plus that age. The first and last years hold beyond the file.
    """
    first_year, columns = consecutive(by_year, "year")
    periods = [death_rates(column, holds, choices) for column in columns]
    first_age = periods[0][0]
    if any(age != first_age for age, _ in periods):
        raise ReadError("its years don't all start at the same age, as calendar years would")
    q_by_year = [q for _, q in periods]
    year_count = len(q_by_year)
    age_count = max(map(len, q_by_year))
    if any(len(q) < age_count and q[-1:] != [1] for q in q_by_year):
        raise ReadError("its years don't all end at the same age, as calendar years would")

    def diagonal(start: int) -> Table:
        """Return the table of those who reach the first age `start` years after the first year."""
        rates = []
        for i in range(age_count):
            q = q_by_year[min(max(start + i, 0), year_count - 1)]
            rates.append(q[i] if i < len(q) else 1.0)
        return Table(first_age, _until_certain_death(rates))

    # Generations that live wholly before the first year share one table, and so do those wholly after the last.
    starts = {born: min(max(born + first_age - first_year, -age_count), year_count) for born in _BIRTH_YEARS}
    tables = {start: diagonal(start) for start in set(starts.values())}
    return CohortTable({born: tables[start] for born, start in starts.items()})


def table_by_years(
    by_year: Mapping[int, ByAge], holds: str, choices: Choices, of_birth: bool, titled: str | None = None
) -> Table | CohortTable:
    """Build a table from figures by year and age, as the keys `year` and `years` ask.

    It is one year's table, a table for each year of birth, or a projection through calendar years. `of_birth` says that
    the years are years of birth unless a key says otherwise. `titled` is the value of `years` that the file's title
    suggests; it only words the advice when a key is needed.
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
    if titled == "birth":
        readings = [
            'years = "birth", since its title says that they are years of birth',
            'years = "calendar" if they are not',
        ]
    else:
        nearest_year = min(by_year, key=lambda year: abs(year - choices.valuation_year))
        readings = [
            'years = "calendar" to follow each life through calendar years',
            'years = "birth" if they are years of birth',
            f"choose one with year = {nearest_year}",
        ]
    raise ReadError(f"it has a table for each year from {span}: set {', or '.join(readings)}")
