"""Reads schedules from a file of values by year.

    Cash values per 1,000
    Policy year | 45  | 50
    1           | 0   | 0
    2           | 12  | 15
    3           | 25  |

Each column of values is a schedule. One may end before the others, and its last value then holds on.
"""

import dataclasses
import math
import re
from collections.abc import Sequence

from twolives.basis.published.block import FigureBlock
from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import HeadedColumn, RowLabels, cell_of, list_columns, locate, open_grid
from twolives.basis.schedules import LARGE_VALUE
from twolives.errors import ReadError
from twolives.io.reading.text import plain

_WORD_FOR_YEAR = r"(years?|yrs?|duration|dur|t|n|jahre?|dauer|année|annee|an|durée|jaar|duur|año|anno|ano)"
_YEAR = re.compile(rf"({_WORD_FOR_YEAR}\.? *)?(?P<year>\d{{1,4}})([.,]0*)? *(\+|and (over|later|after))?", re.I)
"""Matches a year such as "3", "3.0", "Year 3" or "20+"."""
_STORED_NUMBER = re.compile(r"\d+[.,]00?|\d(\.\d+)?e\+?\d{1,2}", re.I)
"""Matches the ways in which a program may store a whole number: "45.0", or "4.5e1" as a workbook does."""
_UNITS = {
    1000: re.compile(
        r"‰|\b(per|pro|je|pour|par|por) ?(\w{3} |[$£€] ?)?(1[\s,.'’]*000(?![,.]?\d)|mille|thousand)", re.I
    ),
    100: re.compile(
        r"(?<!\d)(?<!\d )%|\b(per ?cent(age)?|pct|pro[zc]ent|pour ?cent|per [$£€]?100(?![\s,.]?\d))\b", re.I
    ),
}
"""Finds the words that call for each value of `per`. A rate, as in "at 3%", is no unit."""


def _whole(cell: str) -> str:
    """Return a whole number as its digits, so that "45.0" is "45". Any other cell comes back as it is."""
    if _STORED_NUMBER.fullmatch(cell):
        number = float(cell.replace(",", "."))
        if number.is_integer():
            return str(int(number))
    return cell


def _year_of(cell: str) -> int | None:
    """Return the year that a cell gives, or None if it gives none."""
    match = _YEAR.fullmatch(_whole(cell))
    return int(match["year"]) if match else None


_YEARS = RowLabels(
    heading=re.compile(
        r"((end_of_)?(policy|pol|contract|benefit|premium|versicherungs|vertrags|polis)?\.?_?)"
        rf"{_WORD_FOR_YEAR}\.?(_?[(\[]?(in_)?(t|n|no\.?|years|jahren?)[)\]]?|_?[/\\].*)?:?$"
    ),
    is_label=lambda cell: _year_of(cell) is not None,
    found_by_years=False,
)
"""Recognises years, under a heading such as "t", "Policy year", "Duration (years)" or "Year / issue age"."""


def _find_block(data: bytes, choices: Choices) -> FigureBlock:
    """Return a file's block of values by year, with any whole numbers among its headings written as digits."""
    grid = open_grid(data, choices, lambda rows: int(locate(rows, _YEARS, None) is not None))
    start = locate(grid.rows, _YEARS, None)
    if start is None:
        raise ReadError(
            "it has no header with a column 'year' and a column of values: the years must run down the rows, "
            "under a heading such as year, policy year or duration"
        )
    above = [[_whole(cell) for cell in row] for row in grid.rows[: start.first_row]]
    grid = dataclasses.replace(grid, rows=above + grid.rows[start.first_row :])
    return FigureBlock(grid, _YEARS, choices, start)


def _names(columns: Sequence[HeadedColumn]) -> list[str]:
    """Return the name of each column's schedule, which is "" if there is only one.

    It is the lowest heading. If those repeat, it is all the headings that the columns don't share, as in "Male.45".
    """
    if len(columns) == 1:
        return [""]
    shared = set.intersection(*(set(column.path) for column in columns))
    lowest = [column.name for column in columns]
    stacked = [".".join(heading for heading in column.path if heading not in shared) for column in columns]
    for names in (lowest, stacked):
        if all(lowest) and all(names) and len(set(map(plain, names))) == len(names):
            return names
    raise ReadError(
        f"each column of values needs a heading of its own: give them one, or set column to one of "
        f"{list_columns(columns)}"
    )


def _rows_in_order(block: FigureBlock, year_column: int, columns: Sequence[HeadedColumn]) -> list[int]:
    """Return the rows of some columns in the order of their years, of which none may be missing or repeated."""
    grid = block.grid
    used = [year_column, *(column.index for column in columns)]
    row_by_year: dict[int, int] = {}
    for row in block.rows:
        cell = grid.cell(row, year_column)
        year = _year_of(cell)
        if year is not None:
            if year in row_by_year:
                raise block.repeated_label_error(f"year {year}", row_by_year[year], row, used)
            row_by_year[year] = row
        elif any(grid.cell(row, column) for column in used):
            raise ReadError(f"{grid.place(row)}: {cell!r} is not a year: each row needs one whole year, such as 3")

    first = 1 if block.choices.first_year is None else block.choices.first_year
    if 0 in row_by_year and first == 1:
        raise ReadError(
            f"{grid.place(row_by_year[0])}: its years start at 0, and a schedule's at 1: if the row 0 holds during the "
            "first year, set first_year = 0; if it is the value at issue, delete it"
        )
    years = sorted(row_by_year)
    for expected, year in enumerate(years, first):
        if year != expected:
            raise ReadError(
                f"{grid.place(row_by_year[year])}: it has year {year}, but year {expected} is missing: "
                f"a schedule needs a row for every year from {first}" + (", since first_year = 0" if first == 0 else "")
            )
    return [row_by_year[year] for year in years]


def _values(block: FigureBlock, column: HeadedColumn, rows: Sequence[int], figures: Sequence[float]) -> list[float]:
    """Return a column's figures up to its last, given one for each of the `rows`. None may be empty or negative."""
    count = max((position for position, figure in enumerate(figures, 1) if not math.isnan(figure)), default=1)
    for row, figure in zip(rows[:count], figures, strict=False):
        place = block.grid.place(row, column.index)
        if math.isnan(figure):
            raise ReadError(f"{place}: it has no value, though a later year has one: if it is 0, write 0")
        if figure < 0:
            raise ReadError(f"{place}: {block.grid.cell(row, column.index)!r} is negative, and must be at least 0")
    return list(figures[:count])


def _other_unit(block: FigureBlock, columns: Sequence[HeadedColumn]) -> str | None:
    """Return why the values may not be plain multiples, by their % signs or by the words around them, or None."""
    grid = block.grid
    cells = [grid.cell(row, column.index) for column in columns for row in block.rows]
    bare = [cell for cell in cells if re.search("[1-9]", cell) and not cell.endswith("%")]
    if not bare:
        return None
    if any(cell.endswith("%") for cell in cells):
        return f"some values have a % sign, but {bare[0]!r} has none: add it, or set per = 1 if it is a multiple"

    others = {column.name for column in block.columns if column not in columns}
    around = [row for row in grid.rows if _year_of(cell_of(row, block.label_column)) is None]
    texts = [heading for column in columns for heading in column.path]
    texts += [" ".join(cell for cell in row if cell not in others) for row in around]
    for text in texts:
        for per, words in _UNITS.items():
            if words.search(text):
                return (
                    f"it says {text.strip()!r}: set per = {per}, or per = 1 if the values are multiples as they stand"
                )
    return None


def _warn_of_dashes(block: FigureBlock, columns: Sequence[HeadedColumn]) -> None:
    """Warn of the first dash after a column's last value, since a spreadsheet may show 0 so."""
    for column in columns:
        for row in block.rows:
            if block.grid.cell(row, column.index) == "-":
                block.choices.warn(
                    f"{block.grid.place(row, column.index)}: '-' is read as the column's end, so its last value holds "
                    "on: write 0 if it is 0, and otherwise leave the cell empty",
                    "schedule-values",
                )
                return


def read_schedules(data: bytes, choices: Choices) -> dict[str, list[float]]:
    """Return the values of each column from year 1 on, by heading. A file with one such column has the heading ""."""
    block = _find_block(data, choices)
    chosen = block.chosen()
    if isinstance(choices.column, int) and chosen[0].name.isdecimal() and chosen[0].name != str(choices.column):
        raise ReadError(
            f"no column is headed {choices.column}, and among numbered columns a position is unclear: "
            f"set column to one of {list_columns(block.columns)}"
        )
    columns = [column for column in chosen if block.has_figures(column)]
    if not columns:
        raise ReadError(f"it has no figures under {list_columns(chosen)}")
    names = _names(columns)
    rows_by_year_column = {
        year_column: _rows_in_order(block, year_column, own)
        for year_column in block.label_columns
        if (own := [column for column in columns if block.label_column_of(column) == year_column])
    }

    schedules = {}
    for name, column, figures in zip(names, columns, block.numbers(columns), strict=True):
        rows = rows_by_year_column[block.label_column_of(column)]
        by_row = dict(zip(block.rows, figures, strict=True))
        values = _values(block, column, rows, [by_row[row] for row in rows])
        schedules[name] = [value / (choices.per or 1) for value in values]

    _warn_of_dashes(block, columns)
    looks_large = any(max(values) >= LARGE_VALUE for values in schedules.values())  # plausibility.py warns of those
    if choices.per is None and not looks_large and (reason := _other_unit(block, columns)):
        choices.warn(reason, "schedule-values")
    block.note(columns)
    if passed_over := [column for column in chosen if column not in columns]:
        choices.notes.append(f"without {list_columns(passed_over)}, which has no figures")
    if choices.first_year == 0:
        choices.notes.append("with the row 0 as year 1")
    if choices.per not in (None, 1):
        choices.notes.append(f"per {choices.per:g}")
    return schedules
