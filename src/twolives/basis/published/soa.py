"""Builds a mortality table or an improvement scale from a parsed file of the Society of Actuaries (SOA).

A file of mortality holds one table by age; or select rates by age and duration, with ultimate rates by age; or one
table by age and year. A scale is one table by age, or by age and year.
"""

import re
from collections.abc import Sequence

from twolives.basis.mortality import CohortTable, Improvement, Table
from twolives.basis.published.choices import Choices
from twolives.basis.published.conventions import usual_scale, usual_tables
from twolives.basis.published.rates import (
    ByAge,
    consecutive,
    death_rates,
    look_like_survivors,
    note_reading,
    table_by_years,
)
from twolives.basis.published.scales import scale_by_age, scale_by_years
from twolives.basis.published.xtbml import SoaFile, SoaTable
from twolives.errors import ReadError

_MORTALITY = re.compile(r"mortality|life table|cso|cet|group life|^$", re.IGNORECASE)
"""Finds mortality in a content type, such as "Annuitant Mortality" or "CSO/CET". An empty one passes too."""
_SCALE = re.compile(r"projection|improvement", re.IGNORECASE)
"""Finds an improvement scale in a content type, such as "Projection Scale"."""
_NOT_RATES = re.compile(r"\bfactors?\b|\bratios?\b|remarriage", re.IGNORECASE)
"""Finds other figures than rates of mortality in a file's name, such as "Selection Factors"."""
_OF_BIRTH = re.compile(r"g[ée]n[ée]ration\b|cohort|year of birth|birth year", re.IGNORECASE)
"""Finds years of birth in a file's name, such as "Table par génération"."""


def _by_age(table: SoaTable) -> ByAge:
    """Return the figures of a table whose only axis is age."""
    return {key[0]: value for key, value in table.cells.items()}


def _grouped(table: SoaTable, outer_axis: int) -> dict[int, dict[int, float]]:
    """Return the figures of a table with two axes: by the given one, 0 or 1, and then by the other."""
    inner_axis = 1 - outer_axis
    grouped: dict[int, dict[int, float]] = {}
    for key, value in table.cells.items():
        grouped.setdefault(key[outer_axis], {})[key[inner_axis]] = value
    return grouped


def _by_year(table: SoaTable) -> dict[int, dict[int, float]] | None:
    """Return a table's figures by year and then by age, or None if those aren't its axes.

    The labels of the axes can be swapped, so the numbers decide: years are above 1500, and ages below.
    """
    if len(table.axes) == 2:
        for year_axis, age_axis in ((0, 1), (1, 0)):
            if all(key[year_axis] > 1500 > key[age_axis] for key in table.cells):
                return _grouped(table, year_axis)
    return None


def _chosen(tables: list[SoaTable], choices: Choices) -> list[SoaTable]:
    """Return the one table that the key `part` asks for, or all of them if it isn't set."""
    if choices.part is None:
        return tables
    if not 1 <= choices.part <= len(tables):
        raise ReadError(f"part is {choices.part}, but it holds {len(tables)} table(s), numbered from 1")
    return [tables[choices.part - 1]]


def _several_tables_error(file: SoaFile, key: str) -> ReadError:
    """Return the error that asks for a key to choose among a file's tables, and describes the first six."""
    listed = "; ".join(f"{i}: {table.description[-70:]}" for i, table in enumerate(file.tables[:6], 1))
    return ReadError(f"it holds {len(file.tables)} tables: choose one with {key} = N ({listed})")


def _select_rates(tables: Sequence[SoaTable], per: float) -> dict[int, list[float]]:
    """Return the select rates by age at issue, divided by `per`. An age whose first policy year is blank has none."""
    select = {}
    for table in tables:
        first_duration = min(key[1] for key in table.cells)
        if first_duration > 1:
            raise ReadError(f"its select rates start at duration {first_duration}, not in the first policy year")
        for age, by_duration in _grouped(table, outer_axis=0).items():
            if age in select:
                raise ReadError(f"it has two sets of select rates for age {age}")
            if first_duration in by_duration:
                _, figures = consecutive(by_duration, "duration")
                select[age] = [figure / per for figure in figures]
    return select


def _after_last_rise(survivors: ByAge, choices: Choices) -> ByAge:
    """Return the survivors from the last age at which they rise, with a warning, or all of them if they never do.

    A rise is a misprint. A published table can't be mended by its user, so the ages before it are left out.
    """
    rises = [age for age, alive in survivors.items() if 0 < survivors.get(age - 1, alive) < alive]
    start = max(rises, default=0)
    if start:
        choices.warn(f"its survivors rise at age {start}, which can't be, so it is used from that age on")
    return {age: alive for age, alive in survivors.items() if age >= start}


def _measure_held(file: SoaFile, figures: ByAge, choices: Choices) -> str:
    """Return the key `holds` if it is set; or "l" if figures fall like survivors, or pass 1 in a life table; or "q"."""
    if choices.holds:
        return choices.holds
    passes_one = "life table" in file.content_type.lower() and max(figures.values(), default=0) > 1
    return "l" if passes_one or look_like_survivors(figures) else "q"


def _select_and_ultimate(file: SoaFile, tables: Sequence[SoaTable], choices: Choices) -> Table:
    """Build a mortality table from a file's one table by age, and its tables of select rates if it has any."""
    for table in tables:
        if not (table.is_select() or table.is_by_age()):
            raise ReadError(f"its rates are by {' and '.join(table.axes)}, not by age, or age and policy year")
    select = [table for table in tables if table.is_select()]
    ultimate = [table for table in tables if table.is_by_age()]
    if len(ultimate) > 1:
        raise _several_tables_error(file, "part")

    figures = _by_age(ultimate[0]) if ultimate else {}
    holds = _measure_held(file, figures, choices)
    uses_select = bool(select) and choices.select
    if uses_select and choices.holds and holds != "q":
        raise ReadError(f'holds is "{holds}", but select rates can only be read as q')
    note_reading(holds, choices, ", select and ultimate" if uses_select else "")
    if holds == "l":
        figures = _after_last_rise(figures, choices)
    first_age, q = death_rates(figures, holds, choices) if ultimate else (0, [])
    if not uses_select:
        return Table(first_age, q)

    select_rates = _select_rates(select, choices.per or 1)
    if not ultimate:
        raise ReadError("it has select rates, but no ultimate rates to follow them")
    # An age at issue whose select period ends before the ultimate rates begin would end the life there.
    select_rates = {age: rates for age, rates in select_rates.items() if age + len(rates) >= first_age}
    if not select_rates:
        raise ReadError(f"its select rates end before the ultimate rates begin, at age {first_age}")
    return Table(first_age, q, select_rates)


def published_table(file: SoaFile, choices: Choices) -> Table | CohortTable:
    """Build the mortality table that a file holds, and refuse a file that says it holds something else."""
    if not _MORTALITY.search(file.content_type):
        raise ReadError(f"it is a table of {file.content_type.lower()}, not of mortality")
    if _NOT_RATES.search(file.name):
        raise ReadError(f"by its name, it holds other figures than rates of mortality ({file.name})")
    tables = _chosen(usual_tables(file, choices), choices)
    by_year = _by_year(tables[0]) if len(tables) == 1 else None
    if by_year:
        holds = choices.holds or ("l" if all(map(look_like_survivors, by_year.values())) else "q")
        return table_by_years(by_year, holds, choices, of_birth=_OF_BIRTH.search(file.name) is not None)
    choices.refuse("year", "years")
    return _select_and_ultimate(file, tables, choices)


def published_scale(file: SoaFile, choices: Choices) -> Improvement:
    """Build the improvement scale that a file holds, and refuse a file that says it holds something else."""
    if file.content_type and not _SCALE.search(file.content_type):
        raise ReadError(f"it is a table of {file.content_type.lower()}, not an improvement scale")
    tables = _chosen(file.tables, choices)
    if len(tables) > 1:
        raise _several_tables_error(file, "improvement_part")
    table = usual_scale(file, tables[0], choices)
    if by_year := _by_year(table):
        return scale_by_years(by_year, choices)
    if not table.is_by_age():
        raise ReadError(f"its rates are by {' and '.join(table.axes)}, not by age, or age and year")
    return scale_by_age(_by_age(table), choices)
