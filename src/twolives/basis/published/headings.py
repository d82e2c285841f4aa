"""Finds where the ages or maturities stand in a grid of cells, and what the headings of its columns are.

Tables, scales and curves share this. Headings may be stacked, and one may span several columns:

    Age | Males |      | Females |
    x   | mx    | qx   | mx      | qx
    97  | 0.36  | 0.30 | 0.22    | 0.20

Rows and columns count from 0 in the code, and from 1 in keys and messages.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.labels import measure_of, year_of
from twolives.basis.published.sheets import looks_like_table
from twolives.io.reading.grid import CellGrid, Rows, is_number, read_grid
from twolives.io.reading.text import HEADER_WITHIN, plain

STACK = 4
"""Headings may stand in this many rows above the heading of the ages, and below it."""
MIDNIGHT = " 00:00:00"
"""The time of day that follows a date which is read from a workbook."""


@dataclass(frozen=True)
class RowLabels:
    """Says how to recognise the labels that run down a table's rows: its ages or its maturities."""

    heading: re.Pattern[str]
    """Matches their usual headings, once `plain` has tidied those."""
    is_label: Callable[[str], bool]
    """Tells whether a cell is such a label."""
    found_by_years: bool = True
    """Whether a row of years is enough to place the labels to its left, under any heading or none."""


class TableStart(NamedTuple):
    """The place in a grid where a table begins."""

    heading_row: int
    """The row of the heading of the ages or maturities, or -1 if nothing stands above the figures."""
    label_column: int
    """The column of the ages or maturities."""
    first_row: int
    """The first row of figures."""


@dataclass(frozen=True)
class HeadedColumn:
    """One column of a publisher's table, with the headings above it."""

    index: int
    path: tuple[str, ...]
    """Its headings from the top down, with those that span it from the left, such as ("Males", "qx")."""
    name: str
    """The lowest heading that stands in the column itself, or "" if there is none."""

    @property
    def measure(self) -> str | None:
        """The measure of mortality, such as "q", in the lowest heading that names one. It is None without a `name`."""
        if not self.name:
            return None
        for heading in reversed(self.path):
            if measure := measure_of(heading):
                return measure
        return None

    def __str__(self) -> str:
        return " / ".join(self.path) if self.name else f"number {self.index + 1}"


def open_grid(data: bytes, choices: Choices, fit: Callable[[Rows], int]) -> CellGrid:
    """Read a file as a grid of cells, note which sheet is read, and warn if another might be meant.

    `fit` scores how surely some rows hold what is wanted, from 0. It chooses among sheets and delimiters.
    """
    grid = read_grid(data, choices.sheet, choices.decimal, fit, choices.prefix, looks_like_table)
    if grid.sheet:
        choices.notes.append(f"sheet {grid.sheet}")
    choices.warnings.extend(grid.warnings)
    others = [*grid.other_sheets, *grid.unfamiliar_sheets]
    if others:
        choices.warn(
            f"its sheet {grid.sheet} is read, but others have figures: set {choices.prefix}sheet to that or to one of "
            f"{list_names(others)}",
            "unclear-file" if grid.other_sheets else "other-sheet",
        )
    return grid


def cell_of(row: Sequence[str], column: int) -> str:
    """Return one cell of a row, or "" if the row is too short."""
    return row[column] if column < len(row) else ""


def cell_matches(cell: str, wanted: str) -> bool:
    """Tell whether a cell is what a key of the basis names, whatever its letter case and spacing.

    A workbook's dates have a time of day, and its numbers an exponent. So "2026-01-02 00:00:00" matches "2026-01-02",
    and "2.026e3" matches "2026".
    """
    if plain(cell.removesuffix(MIDNIGHT)) == plain(wanted):
        return True
    try:
        return float(cell) == float(wanted)
    except ValueError:
        return False


def locate(rows: Rows, labels: RowLabels, wanted: Heading | None) -> TableStart | None:
    """Return where a table of ages or maturities begins, or None if the rows have no such table.

    `wanted` is the key `age_column`. Without it, the labels are found by their usual headings, or by a row of years.
    """
    if isinstance(wanted, int):
        return _by_position(rows, wanted - 1, labels)
    name = wanted[-1] if isinstance(wanted, tuple) else wanted
    start = _by_heading(rows, name, labels)
    if start is None and name is None and labels.found_by_years:
        return _by_years_across(rows, labels)
    return start


def _first_labelled_row(rows: Rows, start: int, end: int, column: int, labels: RowLabels) -> int | None:
    """Return the first row from `start`, and before `end`, that has several cells and a label in the given column."""
    for line in range(start, min(end, len(rows))):
        if len(rows[line]) > 1 and labels.is_label(cell_of(rows[line], column)):
            return line
    return None


def _other_cells(row: Sequence[str], column: int) -> list[str]:
    """Return the cells of a row but for one column's."""
    return [*row[:column], *row[column + 1 :]]


def _by_position(rows: Rows, column: int, labels: RowLabels) -> TableStart | None:
    """Find the table whose labels stand in a given column. It needs no headings, as in "97 Jahre | 0.3 | 0.2"."""
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        if labels.is_label(cell_of(row, column)) and any(map(is_number, _other_cells(row, column))):
            first_row = line
            while first_row > 0 and labels.is_label(cell_of(rows[first_row - 1], column)):  # ages without figures
                first_row -= 1
            heading_row = max((i for i in range(first_row) if any(rows[i])), default=-1)
            return TableStart(heading_row, column, first_row)
    return None


def _by_heading(rows: Rows, name: str | None, labels: RowLabels) -> TableStart | None:
    """Find the table whose labels stand under the given heading, or without one under a usual heading such as "Age"."""
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        for column, cell in enumerate(row):
            if not cell:
                continue
            is_heading = cell_matches(cell, name) if name else labels.heading.match(plain(cell))
            if not is_heading:
                continue
            first_row = _first_labelled_row(rows, line + 1, line + STACK + 2, column, labels)
            if first_row is None:
                continue
            has_other_headings = any(any(_other_cells(above, column)) for above in rows[line:first_row])
            lines_up_with_figures = first_row == line + 1 and len(row) == len(rows[first_row])
            if has_other_headings or lines_up_with_figures:
                return TableStart(line, column, first_row)
    return None


def _by_years_across(rows: Rows, labels: RowLabels) -> TableStart | None:
    """Find the table whose labels stand below the corner of a row of years, as improvement scales often have them.

    The corner may be blank, or hold any text that is no label:

             | 2031 | 2032+
        ≤ 20 | 0.01 | 0.02
    """
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        year_columns = [i for i, cell in enumerate(row) if year_of(cell)]
        if len(year_columns) < 2 or year_columns[0] == 0:
            continue
        corner = year_columns[0] - 1
        if labels.is_label(row[corner]):
            continue
        first_row = _first_labelled_row(rows, line + 1, line + 3, corner, labels)
        if first_row is not None:
            return TableStart(line, corner, first_row)
    return None


def headed_columns(headings: Rows, width: int) -> list[HeadedColumn]:
    """Return the columns that some rows of headings describe.

    A heading spans the blank cells to its right, as far as the next heading in its own or a higher row.
    """
    paths: list[list[str]] = [[] for _ in range(width)]
    names = [""] * width
    for row in headings:
        spanning = ""
        for i in range(width):
            cell = " ".join(cell_of(row, i).split())
            if cell:
                names[i] = cell
            if names[i]:  # a heading stands here, in this row or a higher one, so the span from the left ends
                spanning = cell
            if spanning:
                paths[i].append(spanning)
    return [HeadedColumn(i, tuple(paths[i]), names[i]) for i in range(width)]


def columns_under(
    columns: Sequence[HeadedColumn], wanted: Sequence[str], matches: Callable[[str, str], bool]
) -> list[HeadedColumn]:
    """Return the columns that have all of the wanted headings, from the top down. Others may stand between those."""

    def has_headings(column: HeadedColumn) -> bool:
        remaining = iter(column.path)  # each search goes on from where the last one stopped
        return all(any(matches(heading, name) for heading in remaining) for name in wanted)

    return [column for column in columns if has_headings(column)]


def list_columns(columns: Sequence[HeadedColumn]) -> str:
    """List columns for a message, as a key would name them.

    Their lowest headings are enough if those differ. Otherwise each is written as `["Males", "qx"] (position 3)`.
    """
    names = [column.name for column in columns]
    if all(names) and len(set(map(plain, names))) == len(names):
        return list_names(names)
    described = []
    for column in columns:
        path = '["' + '", "'.join(column.path) + '"]' if column.name else "no heading"
        described.append(f"{path} (position {column.index + 1})")
    return list_names(described)


def list_names(names: Sequence[str]) -> str:
    """Join names for a message, and leave out the middle of a long list."""
    return ", ".join(names if len(names) <= 16 else [*names[:12], "…", *names[-2:]])
