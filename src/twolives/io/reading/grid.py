"""A small file of figures, in text or a workbook, as rows of cells."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from twolives.errors import ReadError
from twolives.io.reading.numbers import MISSING, decide_mark, mark_evidence, parse_numbers
from twolives.io.reading.text import decode, find_delimiter, kind_of, split_lines

FILE_LIMIT, UNPACKED_LIMIT = 32, 256
"""In megabytes."""
_NUMBER = re.compile(r"[+−-]?(?=[.,]*\d)[\d.,][\d.,'’\s]*([eE][+-]?\d+\s*)?[%+]?$")
Rows = list[list[str]]


@dataclass(frozen=True)
class CellGrid:
    rows: Rows
    delimiter: str = ""
    decimal: str | None = None
    sheet: str | None = None
    other_sheets: Sequence[str] = ()
    """Those that were passed over, though they might have been meant."""
    turned: tuple[Sequence[int], int] | None = None
    """Where rows and columns were swapped: the file's row for each column, and its column for the first row."""

    def cell(self, row: int, column: int) -> str:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def place(self, row: int, column: int | None = None) -> str:
        """Where a row or a cell stands in the file."""
        if self.turned:
            line = "" if column is None else f"line {self.turned[0][column] + 1}, "
            return f"{line}column {self.turned[1] + row + 1}"
        return f"line {row + 1}" + ("" if column is None else f", column {column + 1}")

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> list[list[float]]:
        """Some columns' figures, NaN where a cell is empty."""
        cells = [self.cell(row, column).removesuffix("+") for column in columns for row in rows]
        text = pl.Series(["" if cell.lower() in (*MISSING, ".", "-") else cell for cell in cells], dtype=pl.String)
        evidence = mark_evidence(text)
        decimal = self.decimal or decide_mark(evidence, evidence, self.delimiter == ";")
        if decimal is None:
            example = next(cell for cell in cells if re.search("[.,]", cell))
            raise ReadError(f'{example!r} could have a decimal mark or a thousands separator: set decimal = "," or "."')
        values = parse_numbers(text, decimal)
        for wrong in ((values.is_null() & (text != "")) | ~values.is_finite()).arg_true()[:1]:
            place = self.place(rows[wrong % len(rows)], columns[wrong // len(rows)])
            raise ReadError(f"{place}: {cells[wrong]!r} is not a number")
        flat = values.fill_null(math.nan).to_list()
        return [flat[i : i + len(rows)] for i in range(0, len(flat), len(rows))]


def is_number(cell: str) -> bool:
    return _NUMBER.match(cell) is not None


def is_workbook(data: bytes) -> bool:
    return kind_of(data) in ("workbook", "old workbook")


def read_grid(data: bytes, sheet: str | None, decimal: str | None, fit: Callable[[Rows], int], prefix: str) -> CellGrid:
    """`fit` says how surely rows hold what the caller is after, from 0; it chooses among sheets and delimiters.

    `prefix` is what the keys start with, for messages.
    """
    if is_workbook(data):
        from twolives.io.reading.workbook import Workbook

        book = Workbook(data, UNPACKED_LIMIT)
        fits = {book.named(sheet): 1} if sheet else {name: fit(book.placed_rows(name, 100)) for name in book.sheets}
        if not fits:
            raise ReadError("it has no sheets")
        best = max(fits, key=fits.__getitem__)
        others = [name for name in fits if fits[name] and name != best]
        if any(fits[name] == fits[best] for name in others):
            raise ReadError(f"several sheets could be meant: set {prefix}sheet to one of {', '.join((best, *others))}")
        return CellGrid(book.placed_rows(best), decimal=decimal, sheet=best, other_sheets=others)
    if sheet:
        raise ReadError(f"{prefix}sheet is set, but this is not a workbook")
    lines = re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))

    def merit(rows: Rows) -> tuple[int, ...]:
        with_figures = [row for row in rows if any(map(is_number, row[1:]))]
        return fit(rows), len(with_figures), sum(is_number(row[0]) for row in with_figures)

    delimiter = find_delimiter(lines[:200], merit, ";\t,|")
    spaced = [line.split() for line in lines]
    by_spaces, delimited = merit(spaced[:200]), merit(split_lines(lines[:200], delimiter))
    if by_spaces[:2] > (delimited[0], 2 * delimited[1]):  # in a close call, the spaces are within cells
        return CellGrid(spaced, " ", decimal)
    return CellGrid(split_lines((line + "\n" for line in lines), delimiter), delimiter, decimal)
