"""A small file of figures, in text or a workbook, as rows of cells."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from twolives.errors import ReadError
from twolives.reading.numbers import MISSING, decide_mark, mark_evidence, parse_numbers
from twolives.reading.text import decode, find_delimiter, split_lines

FILE_LIMIT, UNPACKED_LIMIT = 32, 256
"""In megabytes."""
_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?\s*[%+]?$")


@dataclass(frozen=True)
class Grid:
    rows: list[list[str]]
    delimiter: str = ""
    decimal: str | None = None

    def cell(self, row: int, column: int) -> str:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def body(self, header: int) -> list[int]:
        """The rows under a header that start with a number. Notes may stand before and after, but not among them."""
        key = next(i for i, name in enumerate([*self.rows[header], "x"]) if name)
        filled = [row for row in range(header + 1, len(self.rows)) if any(self.rows[row])]
        numbered = [row for row in filled if any(is_number(cell) for cell in self.rows[row][key:] if cell)]
        if not numbered:
            raise ReadError("it has no rows of figures")
        rows = [row for row in filled if numbered[0] <= row <= numbered[-1] and self.rows[row] != self.rows[header]]
        width = len(self.rows[header])
        if wide := next((row for row in rows if any(self.rows[row][width:])), None):
            raise ReadError(
                f"line {wide + 1} has more cells than the header: is a decimal comma taken for a delimiter?"
            )
        return rows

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
            line, column = rows[wrong % len(rows)] + 1, columns[wrong // len(rows)] + 1
            raise ReadError(f"line {line}, column {column}: {cells[wrong]!r} is not a number")
        flat = values.fill_null(math.nan).to_list()
        return [flat[i : i + len(rows)] for i in range(0, len(flat), len(rows))]


def is_number(cell: str) -> bool:
    return _NUMBER.match(cell) is not None


def read_grid(data: bytes, sheet: str | None, decimal: str | None, fits: Callable[[list[list[str]]], bool]) -> Grid:
    """`fits` says whether rows hold what the caller is after; it chooses among sheets and among delimiters."""
    if data.startswith(b"PK\x03\x04"):
        from twolives.reading.workbook import Workbook

        book = Workbook(data, UNPACKED_LIMIT)
        sheets = [book.named(sheet)] if sheet else [name for name in book.sheets if fits(book.rows(name, 100))]
        if len(sheets) > 1:
            raise ReadError(f"several sheets could be meant: set sheet to one of {', '.join(sheets)}")
        return Grid(book.rows((sheets or book.sheets)[0]), decimal=decimal)
    if sheet:
        raise ReadError("sheet is set, but this is not a workbook")
    lines = re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))

    def merit(rows: list[list[str]]) -> tuple[int, ...]:
        return fits(rows), sum(len(row) > 1 and is_number(row[0]) for row in rows)

    delimiter = find_delimiter(lines[:200], merit, ";\t,|")
    spaced = [line.split() for line in lines]
    if merit(spaced[:200]) > merit(split_lines(lines[:200], delimiter)):
        return Grid(spaced, " ", decimal)
    return Grid(split_lines((line + "\n" for line in lines), delimiter), delimiter, decimal)
