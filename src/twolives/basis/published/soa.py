"""What the tables of an XTbML file or an SOA export mean."""

import re

from twolives.basis.mortality import CohortTable, Improvement, Table
from twolives.basis.published.choices import Choices
from twolives.basis.published.conventions import usual_scale, usual_table
from twolives.basis.published.rates import (
    ByAge,
    consecutive,
    death_rates,
    falls,
    nested,
    note_reading,
    scale_by_age,
    scale_by_years,
    table_by_years,
)
from twolives.basis.published.xtbml import Part, Published
from twolives.errors import ReadError

_MORTALITY = re.compile(r"mortality|life table|cso|cet|group life|^$", re.IGNORECASE)
_SCALE = re.compile(r"projection|improvement", re.IGNORECASE)
_NOT_RATES = re.compile(r"\bfactors?\b|\bratios?\b|remarriage", re.IGNORECASE)
_OF_BIRTH = re.compile(r"g[ée]n[ée]ration\b|cohort|year of birth|birth year", re.IGNORECASE)


def _by_age(part: Part) -> ByAge:
    return {key[0]: value for key, value in part.cells.items()}


def _by_year(part: Part) -> dict[int, dict[int, float]] | None:
    """The cells by year and age, if they are that. The labels of the axes can be swapped, so the numbers decide."""
    if len(part.axes) == 2:
        for year in (0, 1):
            if all(key[year] > 1500 > key[1 - year] for key in part.cells):
                return nested((key[year], key[1 - year], value) for key, value in part.cells.items())
    return None


def _chosen(file: Published, choices: Choices) -> list[Part]:
    if choices.part is None:
        return file.parts
    if not 1 <= choices.part <= len(file.parts):
        raise ReadError(f"part is {choices.part}, but it holds {len(file.parts)} table(s), numbered from 1")
    return [file.parts[choices.part - 1]]


def _ask_for_part(file: Published, key: str) -> ReadError:
    listed = "; ".join(f"{i}: {part.description[-70:]}" for i, part in enumerate(file.parts[:6], 1))
    return ReadError(f"it holds {len(file.parts)} tables: choose one with {key} = N ({listed})")


def _select_rates(parts: list[Part]) -> dict[int, list[float]]:
    """Rates by age at issue. An age whose first policy year is blank has none."""
    select = {}
    for part in parts:
        first_duration = min(key[1] for key in part.cells)
        if first_duration > 1:
            raise ReadError(f"its select rates start at duration {first_duration}, not in the first policy year")
        for age, rates in nested((key[0], key[1], value) for key, value in part.cells.items()).items():
            if age in select:
                raise ReadError(f"it has two sets of select rates for age {age}")
            if first_duration in rates:
                select[age] = consecutive(rates, "duration")[1]
    return select


def _after_last_rise(survivors: ByAge, choices: Choices) -> ByAge:
    """A published table can't be mended by its user, so the ages up to a misprint are left out, with a warning."""
    start = max((age for age, alive in survivors.items() if alive > survivors.get(age - 1, alive) > 0), default=0)
    if start:
        choices.warn(f"its survivors rise at age {start}, which can't be, so it is used from that age on")
    return {age: alive for age, alive in survivors.items() if age >= start}


def published_table(file: Published, choices: Choices) -> Table | CohortTable:
    if not _MORTALITY.search(file.content):
        raise ReadError(f"it is a table of {file.content.lower()}, not of mortality")
    if _NOT_RATES.search(file.name):
        raise ReadError(f"by its name, it holds other figures than rates of mortality ({file.name})")
    parts = _chosen(usual_table(file, choices), choices)
    if len(parts) == 1 and (by_year := _by_year(parts[0])):
        holds = choices.holds or ("l" if all(map(falls, by_year.values())) else "q")
        return table_by_years(by_year, holds, choices, _OF_BIRTH.search(file.name) is not None)
    choices.refuse("year", "years")
    select, ultimate = [part for part in parts if part.is_select()], [part for part in parts if part.is_by_age()]
    if other := [part for part in parts if not (part.is_select() or part.is_by_age())]:
        raise ReadError(f"its rates are by {' and '.join(other[0].axes)}, not by age, or age and policy year")
    if len(ultimate) > 1:
        raise _ask_for_part(file, "part")
    figures = _by_age(ultimate[0]) if ultimate else {}
    survivors = falls(figures) or ("life table" in file.content.lower() and max(figures.values(), default=0) > 1)
    holds = choices.holds or ("l" if survivors else "q")
    if select and choices.select and holds != "q" and choices.holds:
        raise ReadError(f'holds is "{holds}", but select rates can only be read as q')
    note_reading(holds, choices, ", select and ultimate" if select and choices.select else "")
    if holds == "l":
        figures = _after_last_rise(figures, choices)
    first, q = death_rates(figures, holds, choices) if ultimate else (0, [])
    if not select or not choices.select:
        return Table(first, q)
    rates = {age: [rate / (choices.per or 1) for rate in row] for age, row in _select_rates(select).items()}
    if not ultimate:
        raise ReadError("it has select rates, but no ultimate rates to follow them")
    # An age at issue whose select period ends before the ultimate rates begin would end the life there.
    rates = {age: row for age, row in rates.items() if age + len(row) >= first}
    if not rates:
        raise ReadError(f"its select rates end before the ultimate rates begin, at age {first}")
    return Table(first, q, rates)


def published_scale(file: Published, choices: Choices) -> Improvement:
    if file.content and not _SCALE.search(file.content):
        raise ReadError(f"it is a table of {file.content.lower()}, not an improvement scale")
    parts = _chosen(file, choices)
    if len(parts) > 1:
        raise _ask_for_part(file, "improvement_part")
    part = usual_scale(file, parts[0], choices)
    if by_year := _by_year(part):
        return scale_by_years(by_year, choices)
    if not part.is_by_age():
        raise ReadError(f"its rates are by {' and '.join(part.axes)}, not by age, or age and year")
    return scale_by_age(_by_age(part), choices)
