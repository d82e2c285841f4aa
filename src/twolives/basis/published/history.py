"""Reads the monthly levels of a price index, as statistics offices publish them.

`history_layouts.py` finds the months, and `history_columns.py` the figures that are meant. This file checks that those
are levels, and that there is one for every month.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from twolives.basis.indices import month_name
from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import HeadedColumn, open_grid
from twolives.basis.published.history_columns import are_rates, chosen_rows, history_columns, level_column
from twolives.basis.published.history_layouts import MonthLayout, month_layouts
from twolives.basis.published.months import is_longer_period, year_in
from twolives.errors import ReadError
from twolives.io.reading.grid import CellGrid, Rows, is_number

_NOT_PUBLISHED = ("..", "...", "…", ":", "–", "—", "x", "[x]", "#n/a", "n.a.")
"""The marks that statistics offices put in the place of a figure."""
_FORMS = "2026-10, 2026 OCT, Oct 2026, 2026M10 or a date"


class _Figure(NamedTuple):
    """One month's figure, and where it stands."""

    month: int
    row: int
    column: int
    level: float


def _fit(rows: Rows) -> int:
    """Return 2 if some rows have several months with figures beside them, 1 if they have one, and otherwise 0."""
    for layout in month_layouts(rows):
        labels = layout.label_columns
        if any(is_number(cell) for row in layout.by_row for i, cell in enumerate(rows[row]) if i not in labels):
            return min(layout.months, 2)
    return 0


def _find_months(grid: CellGrid) -> MonthLayout:
    """Return where a file has its months. It is refused if it has none, or has two sets that differ."""
    layouts = month_layouts(grid.rows)
    if not layouts:
        raise ReadError(
            f"no months are found: it needs a column of months such as {_FORMS}, or a column of years with the "
            "months beside it or across"
        )
    best, *others = layouts
    for other in others:
        differing = [row for row, month in other.by_row.items() if best.by_row.get(row, month) != month]
        if differing and other.months > max(1, best.months / 2):
            row = differing[0]
            raise ReadError(
                f"{grid.place(row)} has both {best.label(grid.rows[row])!r} and {other.label(grid.rows[row])!r}, "
                "and either could be its month: remove one of those columns"
            )
    return best


def _check_other_rows(
    grid: CellGrid, layout: MonthLayout, rows: Sequence[int], columns: Sequence[int], choices: Choices
) -> None:
    """Refuse a row that has figures and a mistyped month, and warn of one that has figures and some other label.

    Years and quarters are passed over. So are titles and notes, even if a year stands in them as a figure would.
    """
    top = min(layout.by_row) if layout.by_column else min(layout.by_row) - 1
    for row in rows:
        label = layout.label(grid.rows[row])
        figures = [cell for column in columns if is_number(cell := grid.cell(row, column))]
        if row in layout.by_row or not figures or is_longer_period(label):
            continue
        if not label[:1].isdigit() and (row < top or all(map(year_in, figures))):
            continue
        if any(map(str.isdigit, label)):
            wanted = "year" if layout.by_column else f"month: write it as {_FORMS}"
            raise ReadError(f"{grid.place(row)} has a figure, but {label!r} is no {wanted}")
        choices.warn(f"{grid.place(row)} has a figure but no month, and is passed over", "index-history")


def _read_figures(grid: CellGrid, layout: MonthLayout, rows: Sequence[int], columns: Sequence[int]) -> list[_Figure]:
    """Return the figures in some rows and columns, from the earliest month on. An empty cell's level is NaN."""
    cells = [["" if cell.lower() in _NOT_PUBLISHED else cell for cell in row] for row in grid.rows]
    by_column = dataclasses.replace(grid, rows=cells).numbers(rows, columns)
    return sorted(
        _Figure(layout.by_row[row] + layout.by_column.get(column, 0), row, column, level)
        for column, levels in zip(columns, by_column, strict=True)
        for row, level in zip(rows, levels, strict=True)
    )


def _check_repeats(grid: CellGrid, figures: Sequence[_Figure], other_columns: Sequence[HeadedColumn]) -> None:
    """Refuse a month that has two figures. If some words tell their rows apart, the message offers `where`."""
    for first, second in itertools.pairwise(figures):
        if first.month != second.month:
            continue
        remedy = "remove one"
        for column in other_columns:
            cell = grid.cell(first.row, column.index)
            if column.name and cell and not is_number(cell) and cell != grid.cell(second.row, column.index):
                remedy = f'choose one series, as with where = {{ "{column.name}" = "{cell}" }}'
                break
        raise ReadError(
            f"{grid.place(second.row)} repeats the month {month_name(first.month)} of {grid.place(first.row)}: {remedy}"
        )


def _check_gaps(grid: CellGrid, figures: Sequence[_Figure], empty: Sequence[_Figure]) -> None:
    """Refuse a history that lacks a month between its first and its last, or has only an `empty` cell for it."""
    empty_places = {figure.month: grid.place(figure.row, figure.column) for figure in empty}
    for earlier, later in itertools.pairwise(figures):
        missing = earlier.month + 1
        if later.month == missing:
            continue
        if missing in empty_places:
            fault = f"{empty_places[missing]} has no level for {month_name(missing)}"
        else:
            fault = (
                f"the month {month_name(missing)} is missing, between {month_name(earlier.month)} on "
                f"{grid.place(earlier.row)} and {month_name(later.month)} on {grid.place(later.row)}"
            )
        raise ReadError(f"{fault}: a history needs a level for every month from its first to its last")


def _check_levels(grid: CellGrid, figures: Sequence[_Figure], heading: str) -> None:
    """Refuse figures that are rates of inflation, and a level that isn't above 0."""
    cells = [grid.cell(figure.row, figure.column) for figure in figures]
    if are_rates(cells, heading):
        first = figures[0]
        raise ReadError(
            f"the figures from {grid.place(first.row, first.column)} on, such as {first.level:g}, look like rates of "
            "inflation: a history needs the index's levels, such as 138.2, so name their file or set column"
        )
    for figure in figures:
        if figure.level <= 0:
            raise ReadError(
                f"{grid.place(figure.row, figure.column)}: the level of {month_name(figure.month)} is "
                f"{figure.level:g}, and must be above 0; leave the cell empty if it is not yet published"
            )


def read_history(data: bytes, choices: Choices) -> dict[str, float]:
    """Return an index's levels by month, in order, with the months written as in "2026-10"."""
    grid = open_grid(data, choices, _fit)
    layout = _find_months(grid)
    columns = history_columns(grid, layout)
    all_rows = chosen_rows(grid, range(len(grid.rows)), columns, choices)
    rows = sorted((row for row in all_rows if row in layout.by_row), key=layout.by_row.__getitem__)
    if not rows:
        raise ReadError("none of the rows that where chooses has a month")
    other_columns = [column for column in columns if column.index not in layout.label_columns]

    if layout.by_column:
        choices.refuse("column")
        used, heading = list(layout.by_column), ""
    else:
        column = level_column(grid, rows, other_columns, choices)
        used, heading = [column.index], " ".join(column.path)
        if len(other_columns) > 1:
            choices.notes.append(f"column {column}")
    _check_other_rows(grid, layout, all_rows, used, choices)

    cells = _read_figures(grid, layout, rows, used)
    figures = [figure for figure in cells if not math.isnan(figure.level)]
    if not figures:
        raise ReadError(f"{grid.place(rows[0], used[0])} has no level, and nor has any other month")
    _check_repeats(grid, figures, other_columns)
    _check_levels(grid, figures, heading)
    _check_gaps(grid, figures, [figure for figure in cells if math.isnan(figure.level)])
    choices.notes.append(f"months {month_name(figures[0].month)} to {month_name(figures[-1].month)}")
    return {month_name(figure.month): figure.level for figure in figures}
