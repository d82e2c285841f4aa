"""Reads a file or a frame of many spot curves into columns of cells, which `curve_layouts.py` makes sense of.

Such a file can hold thousands of curves, so its cells stay in Polars. Text may have titles above and notes below:

    Stressed curves
    maturity,up,down
    1,0.02,-0.005
    10,0.03,0.01
    Source: our own
"""

import hashlib
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags, Integers
from twolives.basis.published.choices import Choices, Heading
from twolives.basis.published.curve_points import MATURITIES, is_maturity, is_maturity_heading, locate_across
from twolives.basis.published.eiopa import find_countries, open_eiopa
from twolives.basis.published.headings import STACK, HeadedColumn, cell_of, headed_columns, list_names, locate
from twolives.errors import ReadError, first_line
from twolives.io.reading.grid import CellGrid, Rows, is_number, is_workbook, read_grid
from twolives.io.reading.text import HEADER_WITHIN, decode, kind_of, plain, read_limited

_FILE_LIMIT = 1024
"""The size of the largest file that is read, in megabytes."""
_TOP_WIDTH = 2000
"""The number of characters of each line that are searched for the header."""
ROW_NAMES = re.compile(r"(curve|scenario|path|trial|sim|simulation|stress|name|date)s?(_?(id|name|no\.?|number))?")
"""Matches the plain heading of the curves' names, where each row is a curve: "scenario", "path_id", "date"."""
LAYOUTS = (
    "it needs the columns curve, maturity and spot; or a column maturity and one column for each curve; or a column "
    "curve and one column for each maturity. If its maturities have another heading, set [curves] age_column to that, "
    "or to their position from 1"
)
"""The end of a message about a file whose layout isn't understood."""


@dataclass(frozen=True)
class CurveColumns:
    """The headings and cells of a file or frame of curves."""

    headings: list[HeadedColumn]
    cells: list[pl.Series]
    """The cells below each heading."""
    row_numbers: Integers
    """Where each row stands in the source, from 1."""
    row_word: str = "line"
    titles: Sequence[str] = ()
    """The sheet's name, and the cells above the header."""
    has_semicolons: bool = False
    """Whether semicolons part the cells, which suggests a decimal comma."""
    in_fractions: bool = False
    """Whether the rates are known to be fractions, whatever the key `per` says."""

    def place(self, row: int) -> str:
        """Say where a row stands in the source, for a message."""
        return f"{self.row_word} {self.row_numbers[row]}"

    def text(self, column: int) -> pl.Series:
        """Return a column's cells as text, with "" where they are empty."""
        return self.cells[column].cast(pl.String).fill_null("")

    def with_rows(self, keep: Flags) -> Self:
        """Return the table with only some of its rows."""
        if keep.all():
            return self
        mask = pl.Series(keep)
        return replace(self, cells=[cells.filter(mask) for cells in self.cells], row_numbers=self.row_numbers[keep])


class _Header(NamedTuple):
    """Where a file's headings stand."""

    lines: range
    """Their rows. The figures start below them."""
    score: int
    """How surely they head curves: 2 if maturities run down below them, and otherwise 1."""


def _line_across(rows: Rows, wanted: Heading | None) -> int | None:
    """Return the row in which maturities run across, as they do for one curve or after a heading such as "scenario"."""
    across = locate_across(rows, wanted)
    if across:
        return across[0]
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        columns = [i for i, cell in enumerate(row) if is_maturity(cell)]
        if len(columns) > 1 and any(ROW_NAMES.fullmatch(plain(cell)) for cell in row[: columns[0]]):
            return line
    return None


def _find_header(rows: Rows, choices: Choices) -> _Header | None:
    """Return where the headings stand, or None if no row near the top speaks of maturities."""
    down = locate(rows, MATURITIES, choices.age_column)
    across = _line_across(rows, choices.age_column)
    if down and (across is None or choices.row is None):
        line = down.heading_row
        if line < 0:
            return _Header(range(down.first_row, down.first_row), 2)
        top, end = line, line + 1
        while top > max(line - STACK, 0) and _has_upper_headings(rows[top - 1], rows[top], down.label_column):
            top -= 1
        while end < down.first_row and not any(map(is_number, rows[end])):
            end += 1
        return _Header(range(top, end), 2)
    if across is not None:
        return _Header(range(across, across + 1), 1)
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        if sum(map(bool, row)) > 1 and any(map(is_maturity_heading, row)):
            return _Header(range(line, line + 1), 1)
    return None


def _has_upper_headings(row: Sequence[str], below: Sequence[str], maturity_column: int) -> bool:
    """Tell whether a row above some headings holds further ones, and not a title.

    It has cells to the right of the maturities. It has others only if the row below lacks the maturities' heading.
    """
    if not any(row[maturity_column + 1 :]):
        return False
    return not any(row[: maturity_column + 1]) or not cell_of(below, maturity_column)


def _grid_and_header(data: bytes, choices: Choices) -> tuple[CellGrid, range]:
    """Read text or a workbook as a grid of cells, and find the lines of its headings."""

    def fit(rows: Rows) -> int:
        header = _find_header(rows, choices)
        return header.score if header else 0

    grid = read_grid(data, choices.sheet, choices.decimal, fit, choices.prefix)
    header = _find_header(grid.rows, choices)
    if header is None:
        raise ReadError(f"it has no heading of maturities: {LAYOUTS}")
    return grid, header.lines


def _read_cells(data: bytes, choices: Choices) -> tuple[CellGrid, range, list[pl.Series]]:
    """Return a grid with at least the top of a file, the lines of its headings, and the columns from there on.

    Delimited text can be long, so only its top is read in Python, unless its lines are of uneven length.
    """
    if kind_of(data) is None:
        text = decode(data).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        top_lines = text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]
        top = "\n".join(top_line[:_TOP_WIDTH] for top_line in top_lines)
        grid, lines = _grid_and_header(top.encode(), choices)
        if grid.delimiter != " ":
            from_header = text.split("\n", lines.start)[-1].encode()
            try:
                frame = pl.read_csv(from_header, has_header=False, separator=grid.delimiter, infer_schema=False)
                return grid, lines, frame.get_columns()
            except pl.exceptions.PolarsError:
                pass
    grid, lines = _grid_and_header(data, choices)
    rows = range(lines.start, len(grid.rows))
    width = max(len(grid.rows[row]) for row in rows)
    return grid, lines, [_cells_of(grid, rows, i) for i in range(width)]


def _cells_of(grid: CellGrid, rows: Sequence[int], column: int) -> pl.Series:
    """Return some rows of a grid's column."""
    return pl.Series([grid.cell(row, column) for row in rows], dtype=pl.String)


def _rows_of_figures(columns: Sequence[pl.Series], filled: Flags, first_row: int) -> Integers:
    """Return the positions of the rows from `first_row` on, without blank rows and without notes below the figures.

    `filled` tells which cells aren't blank, by column and row. A note has only a first cell, such as "Source: our own".
    """
    first_column = int(filled.any(axis=1).argmax())
    starts_with_word = columns[first_column].str.contains(r"^\s*\D").fill_null(False).to_numpy()
    is_note = filled[first_column] & starts_with_word & ~filled[first_column + 1 :].any(axis=0)
    last_row = np.flatnonzero(filled.any(axis=0) & ~is_note).max(initial=0)
    rows = np.flatnonzero(filled[:, : last_row + 1].any(axis=0))
    return rows[rows >= first_row]


def _from_text_or_workbook(data: bytes, choices: Choices) -> CurveColumns:
    """Read the columns of text or of a workbook. Blank columns are left out."""
    grid, lines, columns = _read_cells(data, choices)
    if grid.sheet:
        choices.notes.append(f"sheet {grid.sheet}")
    choices.warnings.extend(grid.warnings)
    if grid.other_sheets:
        choices.warn(
            f"its sheet {grid.sheet} is read, but others have figures: set {choices.prefix}sheet to that or to one of "
            f"{list_names(grid.other_sheets)}",
            "other-sheet",
        )
    cells = pl.concat(columns, rechunk=True).str.strip_chars().fill_null("")  # one column after another
    filled = (cells != "").to_numpy().reshape(len(columns), -1)
    rows = _rows_of_figures(columns, filled, len(lines))
    column_starts = np.arange(len(columns)) * filled.shape[1]
    used = np.flatnonzero(filled.any(axis=1))

    heading_rows = [cells.gather(column_starts + row).to_list() for row in range(len(lines))]
    headings = headed_columns(heading_rows or [[f"column {i + 1}" for i in range(len(columns))]], len(columns))
    body = cells.gather((column_starts[used, None] + rows).ravel())
    return CurveColumns(
        headings=[headings[i] for i in used],
        cells=[body.slice(i * len(rows), len(rows)) for i in range(len(used))],
        row_numbers=lines.start + rows + 1,
        titles=[grid.sheet or "", *(cell for row in grid.rows[: lines.start] for cell in row)],
        has_semicolons=grid.delimiter == ";",
    )


def _from_eiopa(grid: CellGrid, choices: Choices) -> CurveColumns:
    """Return the columns of a sheet of EIOPA's, with a curve for each country, or for the one that is chosen."""
    country = choices.country or (None if choices.column is None else str(choices.column))
    maturity_column, rows, names = find_countries(grid, country, choices)
    by_column = {maturity_column: "maturity"} | names
    return CurveColumns(
        headings=[HeadedColumn(i, (name,), name) for i, name in by_column.items()],
        cells=[_cells_of(grid, rows, i) for i in by_column],
        row_numbers=np.array(rows) + 1,
        in_fractions=True,
    )


def _from_frame(frame: pl.DataFrame, choices: Choices) -> CurveColumns:
    """Return the columns of a frame. Those that Polars can't cast to text, such as lists, are written out as text."""
    choices.refuse("sheet")
    columns = frame.get_columns()
    for i, column in enumerate(columns):
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
            columns[i] = pl.Series([str(cell) for cell in column.to_list()], dtype=pl.String)
    headings = [HeadedColumn(i, (name,), name) for i, name in enumerate(frame.columns)]
    return CurveColumns(headings, columns, np.arange(frame.height) + 1, row_word="row")


def read_columns(source: Any, choices: Choices) -> tuple[CurveColumns, str]:
    """Return the columns of a path or a frame, and words for where they came from, with a file's SHA-256.

    A file is text, a workbook, Parquet or Arrow. A frame is anything that Polars can make a frame of.
    """
    origin = "given in Python"
    try:
        if isinstance(source, str | os.PathLike):
            data = read_limited(Path(source), _FILE_LIMIT)
            origin = f"{os.fspath(source)}, SHA-256 {hashlib.sha256(data).hexdigest()}"
            kind = kind_of(data)
            if kind == "parquet":
                source = pl.read_parquet(io.BytesIO(data))
            elif kind == "arrow":
                source = pl.read_ipc(io.BytesIO(data))
            elif is_workbook(data) and (grid := open_eiopa(data, choices)):
                return _from_eiopa(grid, choices), origin
            else:
                return _from_text_or_workbook(data, choices), origin
        elif hasattr(source, "reset_index") and source.index.name is not None:  # a named index of pandas is a column
            source = source.reset_index()
        frame = source.collect() if isinstance(source, pl.LazyFrame) else pl.DataFrame(source)
    except (pl.exceptions.PolarsError, pa.ArrowException, TypeError) as error:
        raise ReadError(f"it can't be read as a table ({first_line(error)})") from None
    return _from_frame(frame, choices), origin
