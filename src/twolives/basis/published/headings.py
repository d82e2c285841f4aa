"""Finds the ages or maturities in a grid, and the headings of its columns. Tables, scales and curves share it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.labels import measure_of, year_of
from twolives.io.reading.grid import CellGrid, Rows, is_number, read_grid
from twolives.io.reading.text import HEADER_WITHIN, plain

STACK = 4
"""Headings may stand in this many rows above the heading of the ages, and below it."""


@dataclass(frozen=True)
class Axis:
    """What runs down the rows: ages or maturities."""

    heading: re.Pattern[str]
    is_label: Callable[[str], bool]
    cornered: bool = True
    """Whether years across are enough to place the labels, under any heading or none."""


@dataclass(frozen=True)
class Column:
    index: int
    path: tuple[str, ...]
    """Its headings from the top down, with those that span it from the left."""
    name: str
    """The lowest heading that stands in the column itself, if there is one."""

    @property
    def measure(self) -> str | None:
        return next(filter(None, map(measure_of, reversed(self.path))), None) if self.name else None

    def __str__(self) -> str:
        return " / ".join(self.path) if self.name else f"number {self.index + 1}"


def open_grid(data: bytes, choices: Choices, fit: Callable[[Rows], int]) -> CellGrid:
    grid = read_grid(data, choices.sheet, choices.decimal, fit, choices.prefix)
    if grid.sheet:
        choices.notes.append(f"sheet {grid.sheet}")
    if grid.other_sheets:
        choices.warn(
            f"its sheet {grid.sheet} is read, but others have figures: set {choices.prefix}sheet to that or to one of "
            f"{some(grid.other_sheets)}"
        )
    return grid


def cell_of(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def same(cell: str, wanted: str) -> bool:
    """Whether a cell is what a key names. A workbook's dates have a time of day, and its numbers an exponent."""
    if plain(cell.removesuffix(" 00:00:00")) == plain(wanted):
        return True
    try:
        return float(cell) == float(wanted)
    except ValueError:
        return False


def _first_row(rows: Rows, start: int, end: int, column: int, axis: Axis) -> int | None:
    for line in range(start, min(end, len(rows))):
        if len(rows[line]) > 1 and axis.is_label(cell_of(rows[line], column)):
            return line
    return None


def _by_position(rows: Rows, column: int, axis: Axis) -> tuple[int, int, int] | None:
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        if axis.is_label(cell_of(row, column)) and any(is_number(cell) for i, cell in enumerate(row) if i != column):
            first = line
            while first and axis.is_label(cell_of(rows[first - 1], column)):  # ages that have no figures
                first -= 1
            return max((i for i in range(first) if any(rows[i])), default=-1), column, first
    return None


def locate(rows: Rows, axis: Axis, wanted: Heading | None) -> tuple[int, int, int] | None:
    """The row and column of the heading of the ages or maturities, and the first row of figures."""
    if isinstance(wanted, int):
        return _by_position(rows, wanted - 1, axis)
    name = wanted[-1] if isinstance(wanted, tuple) else wanted
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        for column, cell in enumerate(row):
            if cell and (same(cell, name) if name else axis.heading.match(plain(cell))):
                first = _first_row(rows, line + 1, line + STACK + 2, column, axis)
                headed = any(c for r in rows[line:first] for i, c in enumerate(r) if i != column)
                if first is not None and (headed or (first == line + 1 and len(row) == len(rows[first]))):
                    return line, column, first
    for line, row in enumerate(
        rows[:HEADER_WITHIN] if name is None and axis.cornered else []
    ):  # years across, beside any corner
        years = [i for i, cell in enumerate(row) if year_of(cell)]
        cornered = len(years) > 1 and years[0] > 0 and not axis.is_label(row[years[0] - 1])
        if cornered and (first := _first_row(rows, line + 1, line + 3, years[0] - 1, axis)) is not None:
            return line, years[0] - 1, first
    return None


def headed_columns(headings: Rows, width: int) -> list[Column]:
    """A heading spans the blank cells to its right, as far as the next heading in its own or a higher row."""
    paths: list[list[str]] = [[] for _ in range(width)]
    names, starts = [""] * width, set()
    for row in headings:
        spanning = ""
        for i in range(width):
            if cell := " ".join(cell_of(row, i).split()):
                names[i] = cell
                starts.add(i)
            spanning = cell if i in starts else spanning
            if spanning:
                paths[i].append(spanning)
    return [Column(i, tuple(paths[i]), names[i]) for i in range(width)]


def under(columns: Sequence[Column], wanted: Sequence[str], same: Callable[[str, str], bool]) -> list[Column]:
    def has(column: Column) -> bool:
        rest = iter(column.path)
        return all(any(same(heading, name) for heading in rest) for name in wanted)

    return [column for column in columns if has(column)]


def listed(columns: Sequence[Column]) -> str:
    """The columns as a key would name them: by heading where those differ, and else with their positions."""
    names = [column.name for column in columns]
    if all(names) and len(set(map(plain, names))) == len(names):
        return some(names)
    paths = ['["' + '", "'.join(column.path) + '"]' if column.name else "no heading" for column in columns]
    return some([f"{path} (position {column.index + 1})" for path, column in zip(paths, columns, strict=True)])


def some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 16 else [*names[:12], "…", *names[-2:]])
