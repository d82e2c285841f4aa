"""Reads the figures of a table or scale by age, and by year where it has years."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from twolives.basis.published.block import Block
from twolives.basis.published.choices import Choices
from twolives.basis.published.durations import rate_columns
from twolives.basis.published.headings import Axis, Column, listed, locate, open_grid
from twolives.basis.published.labels import ages_of, measure_of, year_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows
from twolives.io.reading.text import HEADER_WITHIN, plain

AGES = Axis(
    re.compile(
        r"((attained|exact|vollendetes|completed)_)?(age|ages|x|âge|alter|altersjahre?|edad|età|idade|leeftijd|ålder)"
        r"(_?[(\[]?(in_)?(x|years|jahren?)[)\]]?)?:?$"
    ),
    lambda cell: ages_of(cell) is not None,
)
_BIRTH_YEAR = ("birth_year", "year_of_birth", "cohort", "generation", "yob", "geburtsjahr", "génération")
_YEAR = ("year", "calendar_year", "jahr", "année", "jaar", "año")
Choose = Callable[[Block, Sequence[Column]], Column]
"""Picks the one column of figures among several, or fails."""


@dataclass(frozen=True)
class Figures:
    """Without years, the figures are all under the year 0."""

    block: Block
    columns: Sequence[Column]
    by_year: dict[int, dict[int, float]]
    of_birth: bool
    """Whether a column of years of birth gave the years."""


def _ages_across(rows: Rows) -> tuple[int, int] | None:
    """The corner of a table whose ages run across, and whose years run down."""
    for line, row in enumerate(rows[: min(HEADER_WITHIN, len(rows) - 1)]):
        ages = [(i, found[0]) for i, cell in enumerate(row) if (found := ages_of(cell))]
        if len(ages) > 2 and ages[0][0] > 0 and len({age - i for i, age in ages}) == 1:
            corner = ages[0][0] - 1
            if not year_of(row[corner]) and any(map(year_of, rows[line + 1][corner : corner + 1])):
                return line, corner
    return None


def fit(rows: Rows, choices: Choices) -> int:
    """2 where the ages have a heading, 1 where only the layout shows them, and else 0."""
    if place := locate(rows, AGES, choices.age_column):
        return 1 + bool(choices.age_column or AGES.heading.match(plain(rows[place[0]][place[1]])))
    return int(_ages_across(rows) is not None)


def _turned(grid: CellGrid, line: int, corner: int) -> CellGrid:
    """With a row for each age. The titles stay above, and notes below are left out."""
    kept = [i for i in range(line, len(grid.rows)) if any(grid.rows[i][corner + 1 :])]
    rows = [[grid.cell(i, column) for i in kept] for column in range(corner, max(len(grid.rows[i]) for i in kept))]
    rows[0][0] = "age"
    titles = " ".join(cell for row in grid.rows[:line] for cell in row if cell)
    return replace(grid, rows=[[titles], *rows], turned=(kept, corner - 1))


def _block(grid: CellGrid, choices: Choices) -> Block:
    place = locate(grid.rows, AGES, choices.age_column)
    if place is None and choices.age_column is None and (corner := _ages_across(grid.rows)):
        grid = _turned(grid, *corner)
        place = locate(grid.rows, AGES, None)
    if place is None:
        key = choices.prefix + "age_column"
        if choices.age_column is not None:
            raise ReadError(f"{key} is {choices.age_column!r}, but no such column has ages with figures beside them")
        raise ReadError(
            f"it has no header with a column 'age' and a column of rates: set {key} to the heading of the ages, or to "
            "their position from 1"
        )
    return Block(grid, AGES, choices, place)


def _dated(column: Column) -> tuple[str, int] | None:
    return next(filter(None, map(year_of, reversed(column.path))), None) if column.name else None


def _years_across(block: Block, among: Sequence[Column]) -> dict[Column, int]:
    """The columns that differ only in their year, if there are several."""
    dated = {column: found for column in among if (found := _dated(column))}
    kinds = {column: column.measure for column in dated}
    if len(set(kinds.values())) > 1:
        best = next((kind for kind in block.choices.holds or "qlp" if kind in kinds.values()), None)
        dated = {column: found for column, found in dated.items() if kinds[column] == best}
    stems, years = {stem for stem, _ in dated.values()}, [year for _, year in dated.values()]
    if len(years) < 2 or len(stems) > 1 or len(set(years)) < len(years):
        return {}
    left = [column for column in among if column not in kinds and block.has_figures(column)]
    if unclear := [column for column in left if re.search(r"(?<!\d)[12]\d{3}", column.name) and not column.measure]:
        raise ReadError(
            f"its columns are years, but {listed(unclear)} can't be read as one year, such as 2030 or 2030+"
        )
    if left:
        block.choices.warn(
            f"its columns for {min(years)} to {max(years)} are read, but not {listed(left)}: head each with its year, "
            "or remove it from the file"
        )
    return {column: year for column, (_, year) in dated.items()}


def _age(block: Block, row: int, key: int) -> int:
    cell = block.grid.cell(row, key)
    ages = ages_of(cell)
    if ages is None:
        raise ReadError(f"{block.grid.place(row)}: the age must be a whole number, not {cell!r}")
    if len(ages) > 1:
        raise ReadError(f"{block.grid.place(row)}: {cell!r} spans several ages, and each age needs its own figure")
    return ages[0]


def _year(block: Block, row: int, column: Column) -> int:
    cell = block.grid.cell(row, column.index)
    if found := year_of(cell):
        return found[1]
    if not re.fullmatch(r"[1-9]\d{0,3}", cell):
        raise ReadError(
            f"{block.grid.place(row)}: the year must be a whole number, not {cell!r}; "
            f'{block.choices.prefix}where = {{ "{column.name}" = "{cell}" }} chooses the rows of one period'
        )
    return int(cell)


def read_figures(grid: CellGrid, choices: Choices, choose: Choose) -> Figures:
    choices.refuse("part")
    block = _block(grid, choices)
    years = next((column for column in block.columns if plain(column.name) in _BIRTH_YEAR + _YEAR), None)
    block.columns = [column for column in block.columns if column != years]
    among = block.chosen()
    across = _years_across(block, among)
    columns, years = (list(across), None) if across else ([choose(block, among)], years)
    by_year: dict[int, dict[int, float]] = {}
    seen: dict[tuple[int, int], int] = {}
    ages: dict[tuple[int, int], int] = {}
    for column, values in zip(columns, block.numbers(columns), strict=True):
        key = block.key_of(column)
        for row, value in zip(block.rows, values, strict=True):
            if math.isnan(value):
                if len(block.columns) == 1:
                    raise ReadError(f"{block.grid.place(row)}: age {_age(block, row, key)} has no figure")
                continue
            if (row, key) not in ages:
                ages[row, key] = _age(block, row, key)
            age, year = ages[row, key], _year(block, row, years) if years else across.get(column, 0)
            if seen.setdefault((year, age), row) != row:
                raise block.twice(f"age {age}", seen[year, age], row, [key, *(each.index for each in columns)])
            by_year.setdefault(year, {})[age] = value
    if not by_year:
        raise ReadError("it has no rates")
    if empty := [column for column, year in across.items() if year not in by_year]:
        choices.warn(f"it has no figures under {listed(empty)}: fill them in, or remove the heading")
    block.note([column for column in columns if column not in empty])
    return Figures(block, columns, by_year, years is not None and plain(years.name) in _BIRTH_YEAR)


def read_durations(grid: CellGrid, choices: Choices) -> tuple[Block, list[dict[int, float]]]:
    """A select table's figures by year since selection, and then by the age of their row."""
    choices.refuse("part")
    block = _block(grid, choices)
    columns = rate_columns(block, block.chosen())
    ages = [_age(block, row, block.key_of(columns[0])) for row in block.rows]
    for position, (row, age) in enumerate(zip(block.rows, ages, strict=True)):
        if age in ages[:position]:
            raise block.twice(
                f"age {age}", block.rows[ages.index(age)], row, [block.key, *(each.index for each in columns)]
            )
    block.note(columns)
    return block, [
        {age: cell for age, cell in zip(ages, cells, strict=True) if not math.isnan(cell)}
        for cells in block.numbers(columns)
    ]


def implies_birth(figures: Figures) -> bool:
    """Whether the headings are such as lx1950, the form in which generational tables are published."""
    name = figures.columns[0].name
    return len(figures.columns) > 1 and year_of(name) is not None and measure_of(name) in ("q", "l", "L", "p")


def read_by_age(data: bytes, choices: Choices, heading: str = "rate") -> dict[int, float]:
    """Any figures by age, from the only column, or the one with this heading, or the one that `column` names."""
    grid = open_grid(data, choices, lambda rows: fit(rows, choices))
    figures = read_figures(grid, choices, lambda block, among: block.only(among, heading))
    if 0 not in figures.by_year:
        raise ReadError(f"it has figures by year: choose one with {choices.prefix}column or {choices.prefix}where")
    return figures.by_year[0]
