"""Chooses the rows and the column that hold a price index's levels, and tells levels from rates of inflation."""

import itertools
import re
import statistics
from collections.abc import Sequence

from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.headings import (
    HeadedColumn,
    cell_matches,
    columns_under,
    headed_columns,
    list_columns,
    list_names,
)
from twolives.basis.published.history_layouts import MonthLayout
from twolives.basis.published.labels import number_of
from twolives.basis.published.months import is_longer_period, year_in
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, is_number

_HIGHEST_RATE = 30
"""Figures whose median is above this are not rates of inflation in percent."""
_USUAL_MOVE = 0.03
"""A level seldom moves by more than this share of itself in a month, whereas a rate often does."""
_RATE_HEADING = re.compile(r"%|percent|change|\brate\b|_rate|yoy|inflation(?!.*(index|level))", re.IGNORECASE)
_MOVING_BASE = re.compile(r"(previous|preceding|last) (year|month)\W*= ?100", re.IGNORECASE)
"""Finds the heading of rates that are written as 102.3 for 2.3%."""


def history_columns(grid: CellGrid, layout: MonthLayout) -> list[HeadedColumn]:
    """Return a file's columns, with the headings that stand above its first period. A title is no heading."""
    above = itertools.takewhile(
        lambda row: not is_longer_period(layout.label(row)) or not any(map(is_number, row)),
        grid.rows[: min(layout.by_row)],
    )
    headings = [row for row in above if any(row[1:])]
    return headed_columns(headings, max(map(len, grid.rows)))


def _named_column(columns: Sequence[HeadedColumn], key: str, wanted: Heading) -> HeadedColumn:
    """Return the one column that a key names."""
    if isinstance(wanted, int):
        found = [column for column in columns if column.index == wanted - 1]
    else:
        path = [wanted] if isinstance(wanted, str) else wanted
        found = columns_under([column for column in columns if column.name], path, cell_matches)
    if len(found) != 1:
        raise ReadError(
            f"{key} has {wanted!r}, which names {'several columns' if found else 'no column'}: "
            f"choose from {list_columns(found or columns)}"
        )
    return found[0]


def chosen_rows(grid: CellGrid, rows: Sequence[int], columns: Sequence[HeadedColumn], choices: Choices) -> list[int]:
    """Return those of some rows that meet `where`."""
    for name, wanted in (choices.where or {}).items():
        column = _named_column(columns, "where", name)
        cells = {row: grid.cell(row, column.index) for row in rows}
        rows = [row for row, cell in cells.items() if cell_matches(cell, wanted)]
        if not rows:
            known = [cell for cell in dict.fromkeys(cells.values()) if cell]
            raise ReadError(f"no row has {wanted!r} under {name}: set where to one of {list_names(known)}")
        choices.notes.append(f"where {name} is {wanted}")
    return list(rows)


def _figures(cells: Sequence[str]) -> list[float]:
    """Return the plain numbers among some cells."""
    return [figure for cell in cells if is_number(cell) and (figure := number_of(cell)) is not None]


def are_rates(cells: Sequence[str], heading: str) -> bool:
    """Tell whether successive months' figures are rates of change, by their size, their moves and their heading."""
    if _MOVING_BASE.search(heading) or any(is_number(cell) and cell.endswith("%") for cell in cells):
        return True
    figures = _figures(cells)
    if not figures or statistics.median(figures) > _HIGHEST_RATE:
        return False
    if min(figures) <= 0 or _RATE_HEADING.search(heading):
        return True
    leaps = sum(abs(later / earlier - 1) > _USUAL_MOVE for earlier, later in itertools.pairwise(figures))
    return leaps > max(1, len(figures) / 5)


def _are_labels(cells: Sequence[str]) -> bool:
    """Tell whether some numbers only describe their rows: they are all alike, or are years, or count the rows."""
    figures = _figures(cells)
    if len(figures) < 3:
        return False
    counts = figures[0] <= 1 and all(later == earlier + 1 for earlier, later in itertools.pairwise(figures))
    return counts or len(set(figures)) == 1 or all(map(year_in, cells))


def level_column(
    grid: CellGrid, rows: Sequence[int], columns: Sequence[HeadedColumn], choices: Choices
) -> HeadedColumn:
    """Return the column that `column` names, or else the only one that has figures, or the only one that has levels."""
    if choices.column is not None:
        return _named_column(columns, "column", choices.column)
    cells = {column: [grid.cell(row, column.index) for row in rows] for column in columns}
    with_figures = [column for column in columns if any(map(is_number, cells[column]))]
    if not with_figures:
        raise ReadError(f"{grid.place(min(rows))} has a month, but no column has figures for the months")
    if len(with_figures) == 1:
        return with_figures[0]
    for column in with_figures[1:]:
        if not column.name:
            row = next(row for row in rows if is_number(grid.cell(row, column.index)))
            raise ReadError(
                f"{grid.place(row, column.index)} has a further figure, under no heading: put any level with a decimal "
                f"comma in quotes, or set column to one of {list_columns(with_figures)}"
            )
    levels = [
        column
        for column in with_figures
        if not are_rates(cells[column], " ".join(column.path)) and not _are_labels(cells[column])
    ]
    if len(levels) != 1:
        raise ReadError(
            f"several columns could hold the levels: set column to one of {list_columns(levels or with_figures)}"
        )
    return levels[0]
