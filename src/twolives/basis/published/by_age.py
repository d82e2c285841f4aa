"""Reads the figures of a table or scale from a grid of cells: by age, and by year where it has years.

Years may head the columns, or stand in a column of their own. The ages may also run across, with the years down:

    age | 2025 | 2026        year | age | qx          year | 97  | 98   | 99
    97  | 0.30 | 0.20        2025 | 97  | 0.30        2025 | 0.3 | 0.35 | 0.4
    98  | 0.35 | 0.25        2026 | 97  | 0.20        2026 | 0.2 | 0.25 | 0.3
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from twolives.basis.published.block import FigureBlock
from twolives.basis.published.choices import Choices
from twolives.basis.published.durations import ISSUE_AGE, rate_columns
from twolives.basis.published.headings import HeadedColumn, RowLabels, list_columns, locate, open_grid
from twolives.basis.published.labels import ages_of, is_open_age, measure_of, year_of
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows
from twolives.io.reading.text import HEADER_WITHIN, plain

AGES = RowLabels(
    heading=re.compile(
        r"((attained|exact|vollendetes|completed)_)?(age|ages|x|âge|alter|altersjahre?|edad|età|idade|leeftijd|ålder)"
        r"(_?[(\[]?(in_)?(x|years|jahren?)[)\]]?)?:?$"
    ),
    is_label=lambda cell: ages_of(cell) is not None,
)
"""Recognises ages, under a heading such as "x", "Attained age", "Age (years)" or "Alter in Jahren"."""
_RARER_AGES = replace(
    AGES,
    heading=re.compile(
        r"(exa[ck]te?s?_)?(age|âge|alter|edad|età|eta|idade|leeftijd|alder|ikä|wiek|věk|vek|életkor|yaş|возраст|年齢|年龄)"
        r"(_(exact[aeo]?|esatta|exata|révolu|last_birthday))?(_?[(\[]?(x|years|ans|années|años|anos|anni)[)\]]?)?:?$"
    ),
    found_by_years=False,
)
"""Recognises ages under a rarer heading, such as "Exacte leeftijd (X)" or "Wiek"."""
_ISSUE_AGES = replace(AGES, heading=ISSUE_AGE, found_by_years=False)
NO_YEAR = 0
"""The year under which the figures of a file without years are kept."""
_BIRTH_YEAR_HEADINGS = ("birth_year", "year_of_birth", "cohort", "generation", "yob", "geburtsjahr", "génération")
_YEAR_HEADINGS = (*_BIRTH_YEAR_HEADINGS, "year", "calendar_year", "jahr", "année", "jaar", "año")
_HINT_OF_YEAR = re.compile(r"(?<!\d)[12]\d{3}")
"""Finds a year in a heading that is more than one year, such as "2032-2040"."""
ColumnChooser = Callable[[FigureBlock, Sequence[HeadedColumn]], HeadedColumn]
"""A function that picks the one column of figures among several, or raises a ReadError."""


@dataclass(frozen=True)
class FiguresByAge:
    """The figures that were read from a grid, and the block and columns that they came from."""

    block: FigureBlock
    columns: Sequence[HeadedColumn]
    by_year: dict[int, dict[int, float]]
    """The figures by year and then by age. Without years, they are all under `NO_YEAR`."""
    of_birth: bool
    """Whether a column of years of birth gave the years."""


def score_ages(rows: Rows, choices: Choices) -> int:
    """Score how surely some rows hold figures by age, so as to choose among sheets and delimiters.

    It is 2 if a usual heading or the key `age_column` shows the ages, 1 if only the layout does, and otherwise 0.
    """
    start = locate(rows, AGES, choices.age_column)
    if start is None:
        return 0 if _corner_of_ages_across(rows) is None else 1
    if choices.age_column or AGES.heading.match(plain(rows[start.heading_row][start.label_column])):
        return 2
    return 1


def _corner_of_ages_across(rows: Rows) -> tuple[int, int] | None:
    """Return the row and column of the corner of a table whose ages run across, and whose years run down.

    That is a cell with a year below it, and three or more ages to its right that rise by one with each column.
    """
    for line, row in enumerate(rows[: min(HEADER_WITHIN, len(rows) - 1)]):
        age_by_column = {i: ages[0] for i, cell in enumerate(row) if (ages := ages_of(cell))}
        rise_by_one = len({age - i for i, age in age_by_column.items()}) == 1
        if len(age_by_column) > 2 and 0 not in age_by_column and rise_by_one:
            corner = min(age_by_column) - 1
            below = rows[line + 1]
            if not year_of(row[corner]) and corner < len(below) and year_of(below[corner]):
                return line, corner
    return None


def _turned(grid: CellGrid, line: int, corner: int) -> CellGrid:
    """Swap the rows and columns of a table whose ages run across, so that it has a row for each age.

    The titles stay above, and notes below are left out.
    """
    kept = [i for i in range(line, len(grid.rows)) if any(grid.rows[i][corner + 1 :])]
    width = max(len(grid.rows[i]) for i in kept)
    rows = []
    for column in range(corner, width):
        rows.append([grid.cell(i, column) for i in kept])
    rows[0][0] = "age"
    titles = " ".join(cell for row in grid.rows[:line] for cell in row if cell)
    return replace(grid, rows=[[titles], *rows], turned=(kept, corner - 1))


def _find_block(grid: CellGrid, choices: Choices) -> FigureBlock:
    """Return a grid's block of figures by age, turned if the ages run across.

    A usual heading of ages goes before a rarer one. Ages at issue go first if `durations` asks for them, and else last.
    """
    if choices.age_column is None and locate(grid.rows, AGES, None) is None:
        corner = _corner_of_ages_across(grid.rows)
        if corner is not None:
            grid = _turned(grid, *corner)
    kinds = [AGES, _RARER_AGES]
    kinds.insert(0 if choices.durations == "issue" and not choices.age_column else len(kinds), _ISSUE_AGES)
    for labels in kinds:
        if start := locate(grid.rows, labels, choices.age_column):
            return FigureBlock(grid, labels, choices, start)
    key = choices.prefix + "age_column"
    if choices.age_column is not None:
        raise ReadError(f"{key} is {choices.age_column!r}, but no such column has ages with figures beside them")
    raise ReadError(
        f"it has no header with a column 'age' and a column of rates: set {key} to the heading of the ages, or to "
        "their position from 1"
    )


def _year_in_headings(column: HeadedColumn) -> tuple[str, int] | None:
    """Return the letters and the year of a column's lowest heading that is a year, such as ("lx", 1950)."""
    if not column.name:
        return None
    for heading in reversed(column.path):
        if letters_and_year := year_of(heading):
            return letters_and_year
    return None


def _years_across(block: FigureBlock, among: Sequence[HeadedColumn]) -> dict[HeadedColumn, int]:
    """Return the year of each of the columns that differ only in their year, or nothing unless there are several.

    Among "qx2025 | lx2025 | qx2026 | lx2026", those of one measure are taken: the one that `holds` names, or else the
    first of q, l and p.
    """
    dated = {column: letters_and_year for column in among if (letters_and_year := _year_in_headings(column))}
    undated = [column for column in among if column not in dated]
    measures = {column.measure for column in dated}
    if len(measures) > 1:
        best = next((measure for measure in block.choices.holds or "qlp" if measure in measures), None)
        dated = {column: dated[column] for column in dated if column.measure == best}
    prefixes = {letters for letters, _ in dated.values()}
    years = [year for _, year in dated.values()]
    if len(years) < 2 or len(prefixes) > 1 or len(set(years)) < len(years):
        return {}
    _check_undated(block, undated, years)
    return dict(zip(dated, years, strict=True))


def _check_undated(block: FigureBlock, undated: Sequence[HeadedColumn], years: Sequence[int]) -> None:
    """Warn of figures that aren't read beside columns of years, as under "ultimate". Refuse those under "2032-2040"."""
    unread = [column for column in undated if block.has_figures(column)]
    unclear = [column for column in unread if _HINT_OF_YEAR.search(column.name) and not column.measure]
    if unclear:
        raise ReadError(
            f"its columns are years, but {list_columns(unclear)} can't be read as one year, such as 2030 or 2030+"
        )
    if unread:
        block.choices.warn(
            f"its columns for {min(years)} to {max(years)} are read, but not {list_columns(unread)}: head each with "
            "its year, or remove it from the file"
        )


def _age_in_row(block: FigureBlock, row: int, age_column: int) -> int:
    """Return the age of a row, and refuse a span such as "1-4"."""
    cell = block.grid.cell(row, age_column)
    ages = ages_of(cell)
    if ages is None:
        raise ReadError(f"{block.grid.place(row)}: the age must be a whole number, not {cell!r}")
    if len(ages) > 1:
        raise ReadError(f"{block.grid.place(row)}: {cell!r} spans several ages, and each age needs its own figure")
    return ages[0]


def _year_in_row(block: FigureBlock, row: int, year_column: HeadedColumn) -> int:
    """Return the year of a row, and refuse a period such as "2020-2022"."""
    cell = block.grid.cell(row, year_column.index)
    if letters_and_year := year_of(cell):
        return letters_and_year[1]
    if not re.fullmatch(r"[1-9]\d{0,3}", cell):
        raise ReadError(
            f"{block.grid.place(row)}: the year must be a whole number, not {cell!r}; "
            f'{block.choices.prefix}where = {{ "{year_column.name}" = "{cell}" }} chooses the rows of one period'
        )
    return int(cell)


def _by_year_and_age(
    block: FigureBlock, column_years: Mapping[HeadedColumn, int], year_column: HeadedColumn | None
) -> dict[int, dict[int, float]]:
    """Return the figures of some columns by year and age, and refuse an age that comes twice in one year.

    `column_years` has the columns, each with its year. If there is a `year_column`, that gives the years instead.
    Empty cells are passed over, unless the block has only one column of figures. So is "85+" after rows for 85 and 86.
    """
    columns = list(column_years)
    by_year: dict[int, dict[int, float]] = {}
    row_by_year_and_age: dict[tuple[int, int], int] = {}
    age_by_cell: dict[tuple[int, int], int] = {}  # so that each is read once, however many years there are
    for column, values in zip(columns, block.numbers(columns), strict=True):
        age_column = block.label_column_of(column)
        column_year = column_years[column]
        for row, value in zip(block.rows, values, strict=True):
            if math.isnan(value):
                if len(block.columns) == 1:
                    raise ReadError(f"{block.grid.place(row)}: age {_age_in_row(block, row, age_column)} has no figure")
                continue
            if (row, age_column) not in age_by_cell:
                age_by_cell[row, age_column] = _age_in_row(block, row, age_column)
            age = age_by_cell[row, age_column]
            year = _year_in_row(block, row, year_column) if year_column else column_year
            first_row = row_by_year_and_age.setdefault((year, age), row)
            if first_row != row:
                is_open = [is_open_age(block.grid.cell(line, age_column), age) for line in (first_row, row)]
                if is_open == [False, True] and age + 1 in by_year[year]:
                    continue
                used = [age_column, *(read.index for read in columns)]
                raise block.repeated_label_error(f"age {age}", first_row, row, used)
            by_year.setdefault(year, {})[age] = value
    return by_year


def read_figures(grid: CellGrid, choices: Choices, choose: ColumnChooser) -> FiguresByAge:
    """Read a grid's figures by age: from a column for each year, or else from the one column that `choose` picks."""
    choices.refuse("part")
    block = _find_block(grid, choices)
    year_column = next((column for column in block.columns if plain(column.name) in _YEAR_HEADINGS), None)
    block.columns = [column for column in block.columns if column != year_column]
    among = block.chosen()
    column_years = _years_across(block, among)
    if column_years:
        year_column = None
    else:
        column_years = {choose(block, among): NO_YEAR}

    by_year = _by_year_and_age(block, column_years, year_column)
    if not by_year:
        raise ReadError("it has no rates")
    empty = [column for column, year in column_years.items() if year != NO_YEAR and year not in by_year]
    if empty and choices.year not in by_year:
        choices.warn(f"it has no figures under {list_columns(empty)}: fill them in, or remove the heading")
    block.note([column for column in column_years if column not in empty])
    of_birth = year_column is not None and plain(year_column.name) in _BIRTH_YEAR_HEADINGS
    return FiguresByAge(block, list(column_years), by_year, of_birth)


def read_durations(grid: CellGrid, choices: Choices) -> list[dict[int, float]]:
    """Read a select table's figures by year since selection, and then by the age of their row."""
    choices.refuse("part")
    block = _find_block(grid, choices)
    columns = rate_columns(block, block.chosen())
    age_column = block.label_column_of(columns[0])
    ages = [_age_in_row(block, row, age_column) for row in block.rows]
    row_by_age: dict[int, int] = {}
    for row, age in zip(block.rows, ages, strict=True):
        if age in row_by_age:
            used = [block.label_column, *(column.index for column in columns)]
            raise block.repeated_label_error(f"age {age}", row_by_age[age], row, used)
        row_by_age[age] = row
    block.note(columns)
    by_duration = []
    for values in block.numbers(columns):
        by_duration.append({age: value for age, value in zip(ages, values, strict=True) if not math.isnan(value)})
    return by_duration


def implies_birth(figures: FiguresByAge) -> bool:
    """Tell whether the headings are such as "lx1950", the form in which generational tables are published."""
    name = figures.columns[0].name
    return len(figures.columns) > 1 and year_of(name) is not None and measure_of(name) in ("q", "l", "L", "p")


def read_by_age(data: bytes, choices: Choices, heading: str = "rate") -> dict[int, float]:
    """Read any figures by age, such as the proportions married, from a file without years.

    They come from the column that the key `column` names, or the one with this heading, or the only one.
    """
    grid = open_grid(data, choices, lambda rows: score_ages(rows, choices))
    figures = read_figures(grid, choices, lambda block, among: block.only(among, heading))
    if NO_YEAR not in figures.by_year:
        raise ReadError(f"it has figures by year: choose one with {choices.prefix}column or {choices.prefix}where")
    return figures.by_year[NO_YEAR]
