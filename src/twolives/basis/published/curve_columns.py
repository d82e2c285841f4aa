"""Reads a file or a frame of many spot curves into columns of cells, which `many_curves.py` makes sense of.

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
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Flags, Integers
from twolives.basis.published.curve_points import MATURITIES
from twolives.errors import ReadError, first_line
from twolives.io.reading.grid import CellGrid, Rows, read_grid
from twolives.io.reading.text import HEADER_WITHIN, decode, kind_of, plain, read_limited

_FILE_LIMIT = 1024
"""The size of the largest file that is read, in megabytes."""
_TOP_WIDTH = 2000
"""The number of characters of each line that are searched for the header."""
LAYOUTS = "it needs the columns curve, maturity and spot, or a column maturity and one column for each curve"
"""The end of a message about a file whose layout isn't understood."""


class CurveColumns(NamedTuple):
    """The headings and cells of a file or frame of curves."""

    header: list[str]
    columns: list[pl.Series]
    """The cells below each heading."""
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    """Says where a row stands in the source, for messages."""
    titles: str = ""
    """The sheet's name, and the text above the header."""
    has_semicolons: bool = False
    """Whether semicolons part the cells, which suggests a decimal comma."""


def is_maturity_heading(heading: str) -> bool:
    """Tell whether a heading is a usual one for maturities, such as "Maturity" or "Term (months)"."""
    return MATURITIES.heading.match(plain(heading)) is not None


def _header_line(rows: Rows) -> int | None:
    """Return the first row that has a heading of maturities and another cell, or None if none near the top has."""
    for line, row in enumerate(rows[:HEADER_WITHIN]):
        if sum(map(bool, row)) > 1 and any(map(is_maturity_heading, row)):
            return line
    return None


def _grid_and_header_line(data: bytes) -> tuple[CellGrid, int]:
    """Read text or a workbook as a grid of cells, and find the line of its header."""
    grid = read_grid(data, sheet=None, decimal=None, fit=lambda rows: _header_line(rows) is not None, prefix="")
    line = _header_line(grid.rows)
    if line is None:
        raise ReadError(f"it has no heading of maturities: {LAYOUTS}")
    return grid, line


def _read_cells(data: bytes) -> tuple[CellGrid, int, list[pl.Series]]:
    """Return a grid with at least the top of a file, the line of its header, and the columns from that line on.

    Delimited text can be long, so only its top is read in Python, unless its lines are of uneven length.
    """
    if kind_of(data) is None:
        text = decode(data).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        top_lines = text.split("\n", HEADER_WITHIN)[:-1] or [text]
        top = "\n".join(top_line[:_TOP_WIDTH] for top_line in top_lines)
        grid, line = _grid_and_header_line(top.encode())
        if grid.delimiter != " ":
            from_header = text.split("\n", line)[-1].encode()
            try:
                frame = pl.read_csv(from_header, has_header=False, separator=grid.delimiter, infer_schema=False)
                return grid, line, frame.get_columns()
            except pl.exceptions.PolarsError:
                pass
    grid, line = _grid_and_header_line(data)
    rows = range(line, len(grid.rows))
    width = max(len(grid.rows[row]) for row in rows)
    columns = []
    for i in range(width):
        columns.append(pl.Series([grid.cell(row, i) for row in rows], dtype=pl.String))
    return grid, line, columns


def _rows_of_figures(columns: Sequence[pl.Series], filled: Flags) -> Integers:
    """Return the positions of the rows below the header, without blank rows and without notes below the figures.

    `filled` tells which cells aren't blank, by column and row. A note has only a first cell, such as "Source: our own".
    """
    starts_with_word = columns[0].str.contains(r"^\s*\D").fill_null(False).to_numpy()
    is_note = filled[0] & starts_with_word & ~filled[1:].any(axis=0)
    last_row = np.flatnonzero(filled.any(axis=0) & ~is_note)[-1]
    return np.flatnonzero(filled[:, : last_row + 1].any(axis=0))[1:]


def _from_text_or_workbook(data: bytes) -> CurveColumns:
    """Read the columns of text or of a workbook. Blank columns are left out, and all others need a heading."""
    grid, line, columns = _read_cells(data)
    cells = pl.concat(columns, rechunk=True).str.strip_chars().fill_null("")  # one column after another
    filled = (cells != "").to_numpy().reshape(len(columns), -1)
    rows = _rows_of_figures(columns, filled)
    used_columns = np.flatnonzero(filled.any(axis=1))
    column_starts = used_columns * filled.shape[1]

    header = cells.gather(column_starts).to_list()
    if "" in header:
        unheaded = used_columns[header.index("")]
        raise ReadError(
            f"line {line + filled[unheaded].argmax() + 1}: column {unheaded + 1} has a cell but no heading: "
            "is a name missing, or a decimal comma taken for a delimiter?"
        )
    body = cells.gather((column_starts[:, None] + rows).ravel())
    above = [cell for row in grid.rows[:line] for cell in row]
    return CurveColumns(
        header=header,
        columns=[body.slice(i * len(rows), len(rows)) for i in range(len(header))],
        place=lambda row: f"line {line + rows[row] + 1}",
        titles=" ".join((grid.sheet or "", *above)),
        has_semicolons=grid.delimiter == ";",
    )


def read_columns(source: Any) -> tuple[CurveColumns, str]:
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
            else:
                return _from_text_or_workbook(data), origin
        elif hasattr(source, "reset_index") and source.index.name is not None:  # a named index of pandas is a column
            source = source.reset_index()
        frame = source.collect() if isinstance(source, pl.LazyFrame) else pl.DataFrame(source)
    except (pl.exceptions.PolarsError, pa.ArrowException, TypeError) as error:
        raise ReadError(f"it can't be read as a table ({first_line(error)})") from None
    return CurveColumns(frame.columns, frame.get_columns()), origin
