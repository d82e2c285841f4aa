"""Finds the month that each cell of a price index's file stands for. The months run down, or across:

month   | level        Year | Period | Value        Year | Jan   | Feb          geo | 2026-09 | 2026-10
2026-10 | 138.2        2026 | M10    | 138.2        2026 | 135.1 | 135.6        BE  | 137.9   | 138.2
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from twolives.basis.published.headings import cell_of
from twolives.basis.published.months import count_months, month_of_year, months_in, months_in_pairs, year_in
from twolives.io.reading.grid import Rows
from twolives.io.reading.text import HEADER_WITHIN

_OTHER_DATES = re.compile(r"releas|publi|updat|revis", re.IGNORECASE)
"""Finds a heading of dates that say when a figure came out, and not which month it is for."""


@dataclass(frozen=True)
class MonthLayout:
    """Where a file has its months. A cell's month is its row's number plus, if they run across, its column's."""

    label_columns: Sequence[int]
    """The columns that have each row's month or year."""
    by_row: Mapping[int, int]
    by_column: Mapping[int, int] = field(default_factory=dict)
    """It is empty if the months run down."""

    @property
    def months(self) -> int:
        """The number of different months that it has a place for."""
        return len(set(self.by_row.values())) * max(len(set(self.by_column.values())), 1)

    def label(self, row: Sequence[str]) -> str:
        """Return what a row has in the place of its month or year."""
        return " ".join(cell_of(row, column) for column in self.label_columns).strip()


def _by_position(months: Sequence[int | None]) -> dict[int, int]:
    """Return the months by their positions, without the positions that have none."""
    return {i: month for i, month in enumerate(months) if month is not None}


def _running_down(columns: Sequence[Sequence[str]]) -> Iterator[MonthLayout]:
    """Yield a layout for each column of months, and for each column of years with months of the year beside it."""
    for i, cells in enumerate(columns):
        months = _by_position(months_in(cells))
        if months and not (min(months) and _OTHER_DATES.search(cells[min(months) - 1])):
            yield MonthLayout([i], months)
        if not any(map(year_in, cells)):
            continue
        for beside in (i + 1, i - 1):
            if 0 <= beside < len(columns) and (months := _by_position(months_in_pairs(cells, columns[beside]))):
                yield MonthLayout([i, beside], months)
                break


def _running_across(rows: Rows, columns: Sequence[Sequence[str]]) -> Iterator[MonthLayout]:
    """Yield a layout for each row of headings that are months, or are months of the year over a row for each year."""
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        of_year = _by_position([month_of_year(cell) for cell in row])
        if list(of_year.values())[:3] == [0, 1, 2]:
            for i in range(min(of_year)):
                years = _by_position([year_in(cell) for cell in columns[i]])
                below = {lower: 12 * year for lower, year in years.items() if lower > line}
                if below:
                    yield MonthLayout([i], below, of_year)
        elif len(row) > 3 and count_months(months := months_in(row)) > max(2, len(row) // 2):
            below = dict.fromkeys(range(line + 1, len(rows)), 0)
            if below:
                yield MonthLayout([], below, _by_position(months))


def month_layouts(rows: Rows) -> list[MonthLayout]:
    """Return the layouts that some rows could have, starting with the one that has the most months."""
    columns = list(itertools.zip_longest(*rows, fillvalue=""))
    layouts = list(_running_across(rows, columns))
    if not layouts:
        layouts = list(_running_down(columns))
    return sorted(layouts, key=lambda layout: -layout.months)
