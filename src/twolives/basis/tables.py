"""Reads a mortality table or an improvement scale from a file of any supported kind."""

import math
import re
from dataclasses import dataclass

from twolives.basis.mortality import CohortTable, Improvement, Table
from twolives.basis.published import published_scale, published_table
from twolives.basis.rates import Choices, consecutive, death_rates, falls, scale_by_years, table_by_years
from twolives.basis.xtbml import Published, is_export, read_export, read_xtbml
from twolives.errors import ReadError
from twolives.reading.grid import Grid, is_number, read_grid
from twolives.reading.text import HEADER_WITHIN, plain

_AGE = re.compile(r"(age|x|âge|alter|edad|età|leeftijd|attained_age|exact_age)(_?\(?(x|years)\)?)?$")
_BIRTH_YEAR = ("birth_year", "year_of_birth", "cohort", "generation", "yob")
_YEAR = ("year", "calendar_year")
_KIND = re.compile(r"(?:^|_)([qlp])(?:_?x|\(x\)|$|(?=_?\d{4}$))(?:$|_|\d{4}$)")
_YEAR_COLUMN = re.compile(r"([a-z_]*?)_?([12]\d{3})$")
_OTHER_MEASURES = ("mx", "mu", "mux", "dx", "ex", "ax", "tx", "deaths", "exposure")


def _header(rows: list[list[str]]) -> tuple[int, int] | None:
    """The row and column of the heading of the ages."""
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        column = next((i for i, name in enumerate(row) if _AGE.match(plain(name))), None)
        below = [r[column] for r in rows[line + 1 : line + 6] if column is not None and len(r) > max(column, 1)]
        if column is not None and sum(map(bool, row)) > 1 and any(map(is_number, below)):
            return line, column
    return None


def _open(data: bytes, choices: Choices) -> Published | Grid:
    if data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        choices.refuse("sheet", "decimal")
        return read_xtbml(data)
    grid = read_grid(data, choices.sheet, choices.decimal, lambda rows: is_export(rows) or _header(rows) is not None)
    return read_export(grid) if is_export(grid.rows) else grid


@dataclass(frozen=True)
class _Figures:
    """The chosen figures of a grid. Without years, they are all under the year 0."""

    name: str
    by_year: dict[int, dict[int, float]]
    of_birth: bool = False


def _kind(name: str) -> str | None:
    found = _KIND.search(plain(name))
    return found[1] + "x" if found else None


def _choose_column(names: dict[int, str], choices: Choices, preferred: tuple[str, ...], key: str) -> int:
    listed = ", ".join(names.values())
    if choices.column is not None:
        found = [i for i, name in names.items() if name == choices.column]
        found = found or [i for i, name in names.items() if plain(name) == plain(choices.column)]
        if len(found) != 1:
            raise ReadError(f"it has no single column {choices.column!r}; its columns are {listed}")
        return found[0]
    for wanted in preferred:
        found = [i for i, name in names.items() if wanted in (plain(name), _kind(name))]
        if found:
            break
    if len(found or names) != 1:
        raise ReadError(f"several columns could hold the rates: set {key} to one of {listed}")
    return next(iter(found or names))


def _figures(grid: Grid, choices: Choices, preferred: tuple[str, ...], key: str) -> _Figures:
    choices.refuse("part")
    found = _header(grid.rows)
    if found is None:
        raise ReadError(f"it has no header with a column 'age' and a column of rates, such as {preferred[0]!r}")
    line, age_column = found
    rows = grid.body(line)
    names = {i: name for i, name in enumerate(grid.rows[line]) if name and i != age_column}
    year_column = next((i for i, name in names.items() if plain(name) in _BIRTH_YEAR + _YEAR), None)
    dated = {i: match for i, name in names.items() if (match := _YEAR_COLUMN.match(plain(name)))}
    wide = choices.column is None and len(dated) > 1 and len({match[1] for match in dated.values()}) == 1
    of_birth = year_column is not None and plain(names.pop(year_column)) in _BIRTH_YEAR
    columns = list(dated) if wide else [_choose_column(names, choices, preferred, key)]
    keys = grid.numbers(rows, [age_column] if year_column is None else [age_column, year_column])
    by_year: dict[int, dict[int, float]] = {}
    for column, values in zip(columns, grid.numbers(rows, columns), strict=True):
        for row, value, age, *year in zip(rows, values, *keys, strict=True):
            if not all(number >= 0 and number.is_integer() for number in (age, *year)):
                raise ReadError(
                    f"line {row + 1}: the age and year must be whole numbers, not {grid.cell(row, age_column)!r}"
                )
            if math.isnan(value) and not wide and len(names) == 1:
                raise ReadError(f"line {row + 1}: age {age:g} has no figure")
            if not math.isnan(value):
                ages = by_year.setdefault(int(dated[column][2]) if wide else int(year[0]) if year else 0, {})
                if int(age) in ages:
                    raise ReadError(
                        f"line {row + 1}: age {age:g} comes twice; keep one table in a file, or one in a column"
                    )
                ages[int(age)] = value
    if not by_year:
        raise ReadError("it has no rates")
    if wide:  # lx or qx with a year is the form in which generational tables are published
        return _Figures(names[columns[0]], by_year, _kind(names[columns[0]]) is not None)
    return _Figures(names[columns[0]], by_year, of_birth)


def read_table(data: bytes, choices: Choices) -> Table | CohortTable:
    file = _open(data, choices)
    if isinstance(file, Published):
        return published_table(file, choices)
    figures = _figures(file, choices, ("qx", "lx", "px"), "column")
    if plain(figures.name) in _OTHER_MEASURES or figures.name == "Lx":
        raise ReadError(f"its column {figures.name!r} holds neither qx nor lx")
    kind = _kind(figures.name) or ("lx" if falls(figures.by_year[min(figures.by_year)]) else "qx")
    if 0 not in figures.by_year:
        return table_by_years(figures.by_year, kind, choices, figures.of_birth)
    choices.refuse("year", "years")
    return Table(*death_rates(figures.by_year[0], kind, choices.per))


def read_scale(data: bytes, choices: Choices) -> Improvement:
    file = _open(data, choices)
    if isinstance(file, Published):
        return published_scale(file, choices)
    figures = _figures(file, choices, ("rate",), "improvement_column")
    if _kind(figures.name):
        raise ReadError(f"its column {figures.name!r} holds mortality, not rates of improvement")
    if figures.of_birth:
        raise ReadError("its rates are by year of birth, and a scale's must be by calendar year")
    return Improvement(*consecutive(figures.by_year[0])) if 0 in figures.by_year else scale_by_years(figures.by_year)
