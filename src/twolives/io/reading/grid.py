"""Reads a small file of figures, such as a mortality table in text, Parquet or a workbook, as rows of cells."""

import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from twolives.errors import ReadError
from twolives.io.reading.numbers import MISSING, decide_mark, mark_evidence, parse_numbers
from twolives.io.reading.stored_grids import parquet_rows, unpacked_rows
from twolives.io.reading.text import decode, find_delimiter, kind_of, split_lines

FILE_LIMIT = 32
"""The largest size of such a file, in megabytes."""
UNPACKED_LIMIT = 256
"""The largest size of such a workbook once it is unpacked, in megabytes."""
_NUMBER = re.compile(r"[+−-]?(?=[.,]*\d)[\d.,][\d.,'’\s]*([eE][+-]?\d+\s*)?[%+]?$")
"""Matches what looks like a number under either decimal mark, such as 1,234.5, 1e-3, 2,5% or the age 110+."""
Rows = list[list[str]]


@dataclass(frozen=True)
class CellGrid:
    """The cells of a text file or of one sheet, as text. Rows and columns count from 0."""

    rows: Rows
    delimiter: str = ""
    """What separates the cells of a text file. It is empty for any other file."""
    decimal: str | None = None
    """The decimal mark, if the user has set it."""
    sheet: str | None = None
    other_sheets: Sequence[str] = ()
    """The sheets that were passed over, though they might have been meant."""
    unfamiliar_sheets: Sequence[str] = ()
    """The sheets that were passed over for their headings, though their numbers look like what is wanted."""
    warnings: Sequence[str] = ()
    """The warnings about the formulas of a workbook's sheet."""
    turned: tuple[Sequence[int], int] | None = None
    """If rows and columns were swapped: the file's row for each column, and its column for the first row."""

    def cell(self, row: int, column: int) -> str:
        """Return a cell's text, which is empty beyond the end of its row."""
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def place(self, row: int, column: int | None = None) -> str:
        """Return where a row or a cell stands in the file, for a message: "line 3", or "line 3, column 2"."""
        if self.turned:
            file_rows, first_file_column = self.turned
            file_column = f"column {first_file_column + row + 1}"
            if column is None:
                return file_column
            return f"line {file_rows[column] + 1}, {file_column}"
        if column is None:
            return f"line {row + 1}"
        return f"line {row + 1}, column {column + 1}"

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> list[list[float]]:
        """Return the figures in some rows, as a list for each of the `columns`, with NaN where a cell is empty.

        It refuses a cell that is no finite number, and a decimal mark that is neither set nor shown by these cells.
        """
        cells = [self.cell(row, column).removesuffix("+") for column in columns for row in rows]
        text = pl.Series(["" if cell.lower() in (*MISSING, ".", "-") else cell for cell in cells], dtype=pl.String)
        evidence = mark_evidence(text)
        decimal = self.decimal or decide_mark(evidence, evidence, self.delimiter == ";")
        if decimal is None:
            example = next(cell for cell in cells if re.search("[.,]", cell))
            raise ReadError(f'{example!r} could have a decimal mark or a thousands separator: set decimal = "," or "."')
        values = parse_numbers(text, decimal)
        unreadable = values.is_null() & (text != "")
        wrong = (unreadable | ~values.is_finite()).arg_true()
        if len(wrong):
            column, row = divmod(wrong[0], len(rows))
            raise ReadError(f"{self.place(rows[row], columns[column])}: {cells[wrong[0]]!r} is not a number")
        flat = values.fill_null(math.nan).to_list()
        return [flat[i : i + len(rows)] for i in range(0, len(flat), len(rows))]


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, under either decimal mark."""
    return _NUMBER.match(cell) is not None


def is_workbook(data: bytes) -> bool:
    """Tell whether a file starts as a workbook does, of the present kind or the old one."""
    return kind_of(data) in ("workbook", "old workbook")


def read_grid(
    data: bytes,
    sheet: str | None,
    decimal: str | None,
    fit: Callable[[Rows], int],
    prefix: str,
    resembles: Callable[[Rows], bool] = lambda rows: False,
) -> CellGrid:
    """Return the cells of a workbook, a Parquet file, or a text file, which may be gzipped.

    `sheet` and `decimal` are the user's settings, if any, and `prefix` is what their names start with, for messages.
    `fit` scores how surely some rows hold what the caller is after, from 0 up, and so chooses among sheets and
    delimiters. `resembles` tells whether a sheet that scores 0 might hold it all the same.
    """
    if is_workbook(data):
        return replace(_workbook_grid(data, sheet, fit, prefix, resembles), decimal=decimal)
    if sheet:
        raise ReadError(f"{prefix}sheet is set, but this is not a workbook")
    if kind_of(data) == "parquet":
        return CellGrid(parquet_rows(data), decimal=decimal)
    return _text_grid(_gunzipped(data) if kind_of(data) == "gzip" else data, decimal, fit)


def _gunzipped(data: bytes) -> bytes:
    """Return what a gzipped file holds, which may be no larger than any other text file."""
    try:
        with gzip.open(io.BytesIO(data)) as file:
            text = file.read((FILE_LIMIT << 20) + 1)
    except (OSError, EOFError, zlib.error):
        raise ReadError("it is not a readable gzip file") from None
    if len(text) > FILE_LIMIT << 20:
        raise ReadError(f"unpacked, it is larger than the limit of {FILE_LIMIT} MB")
    return text


def _workbook_grid(
    data: bytes, sheet: str | None, fit: Callable[[Rows], int], prefix: str, resembles: Callable[[Rows], bool]
) -> CellGrid:
    """Return the cells of the sheet that is named, or else of that whose first 100 rows fit best. A tie is refused.

    If no sheet fits, the choice is among those that resemble what is wanted.
    """
    from twolives.io.reading.workbook import Workbook

    workbook = Workbook(data, UNPACKED_LIMIT)
    if sheet:
        name = workbook.named(sheet)
        workbook.warn_of_zeros(name)
        return CellGrid(workbook.placed_rows(name), sheet=name, warnings=workbook.warnings)
    if not workbook.sheets:
        raise ReadError("it has no sheets")
    scores = {}
    for name in workbook.sheets:
        rows = workbook.placed_rows(name, 100)
        score = fit(rows)
        if score or resembles(rows):
            scores[name] = score
    best = max(scores, key=scores.__getitem__, default=workbook.sheets[0])
    others = [name for name in scores if name != best]
    if any(scores[name] == scores[best] for name in others):
        raise ReadError(f"several sheets could be meant: set {prefix}sheet to one of {', '.join(scores)}")
    workbook.warn_of_zeros(best)
    return CellGrid(
        workbook.placed_rows(best),
        warnings=workbook.warnings,
        sheet=best,
        other_sheets=[name for name in others if scores[name]],
        unfamiliar_sheets=[name for name in others if not scores[name]],
    )


def _text_grid(data: bytes, decimal: str | None, fit: Callable[[Rows], int]) -> CellGrid:
    """Return the cells of a text file, split at the delimiter or the spaces that suit its first 200 lines best."""
    lines = re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))  # \x1a is an old mark for a file's end
    if unpacked := unpacked_rows(lines):
        return CellGrid(unpacked, "\t", decimal or ".")

    def merit(rows: Rows) -> tuple[int, int, int]:
        """Return the rows' fit, how many have a figure after their first cell, and how many of those start with one."""
        with_figures = [row for row in rows if any(map(is_number, row[1:]))]
        return fit(rows), len(with_figures), sum(is_number(row[0]) for row in with_figures)

    delimiter = find_delimiter(lines[:200], merit, ";\t,|")
    spaced = [line.split() for line in lines]
    spaced_fit, spaced_count, _ = merit(spaced[:200])
    delimited_fit, delimited_count, _ = merit(split_lines(lines[:200], delimiter))
    if (spaced_fit, spaced_count) > (delimited_fit, 2 * delimited_count):  # in a close call, spaces are within cells
        return CellGrid(spaced, " ", decimal)
    return CellGrid(split_lines((line + "\n" for line in lines), delimiter), delimiter, decimal)
