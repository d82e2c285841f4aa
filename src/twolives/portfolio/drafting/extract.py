"""Reads the first rows of an extract, before anything is known about its columns."""

import functools
import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Floats
from twolives.errors import PortfolioError, UsageError
from twolives.io.reading import cells
from twolives.io.reading.cells import Column
from twolives.io.reading.dates import decide_order
from twolives.io.reading.numbers import decide_mark, tidy
from twolives.io.reading.placeholders import blanked
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import HEADER_WITHIN, find_encoding, kind_of, plain
from twolives.io.reading.workbook import Workbook
from twolives.io.sources.opening import UNPACKED_LIMIT, WORKBOOK_LIMIT, open_source
from twolives.io.sources.partitions import MISSHAPEN, Partition, reading
from twolives.portfolio.layout import find_column
from twolives.portfolio.likeness import likenesses

SAMPLE_ROWS = 100_000
"""The most rows that are read."""
ANY_CENTURY = 1930
"""A start for two-digit years, which serves only to tell whether such cells are dates."""
_NOTHING = r"(?i)^([-–—./?*]+|0+[-./]0+[-./]0+|0{6,8}|9{8}|k\.? ?a\.?|n\.?[acd]\.?|n\.?v\.?t\.?)$"
"""Matches cells that look like a way to write nothing, such as --, ?, 00.00.0000, 99999999, k.A., n.d. and n.v.t."""
_READABLE = 0.9
"""A column holds numbers, or dates, if at least this part of its filled cells can be read so."""


@dataclass(frozen=True)
class Field:
    """One column of the extract."""

    heading: str
    array: pa.Array

    @functools.cached_property
    def spellings(self) -> pl.Series:
        """The column's distinct cells as text, sorted, and without the empty ones."""
        kind = self.array.type
        if pa.types.is_nested(kind) or pa.types.is_duration(kind) or self.array.null_count == len(self.array):
            return pl.Series(dtype=pl.String)
        try:
            text = cells.series(self.array).unique().cast(pl.String)
        except pl.exceptions.PolarsError:  # bytes that are no text
            return pl.Series(dtype=pl.String)
        if not cells.is_text(kind):
            text = text.str.strip_suffix(".0")
        return tidy(text).drop_nulls().unique().sort()

    def blanks(self, column: Column) -> list[str]:
        """Return the cells that can only stand for nothing in such a column, as - and 00.00.0000 do."""
        blank = self.spellings.str.contains(_NOTHING)
        if column.kind == "date":
            blank |= self.spellings == "0"
        elif column.kind == "number":
            blank &= ~self.spellings.str.contains(r"^\d+$")
        return self.spellings.filter(blank).to_list()

    def evidence(self, column: Column) -> Counter[str]:
        """Return how many cells of text point to each decimal mark, or to each order of day and month."""
        if cells.is_text(self.array.type) and len(self.spellings):
            return cells.evidence(self.array, column)
        return Counter()

    def values(self, column: Column, form: str | None = None) -> Floats | None:
        """Return the numbers, or the dates as days since 1970, or None if the cells hold something else.

        Empty and unreadable cells are left out. `form` is a decimal mark or an order of dates.
        """
        values = self.values_by_row(column, form)
        return None if values is None else values[~np.isnan(values)]

    def values_by_row(self, column: Column, form: str | None = None) -> Floats | None:
        """Return the same as `values`, but with NaN for each empty or unreadable cell."""
        if not len(self.spellings):
            empty = self.array.null_count == len(self.array) or "string" in str(self.array.type)
            return np.full(len(self.array), np.nan) if empty else None
        array = blanked(self.array, self.blanks(column), column)
        evidence = self.evidence(column)
        if column.kind == "date":
            order = form or decide_order(evidence, Counter()) or "dmy"
            values, unreadable = cells.read_dates(array, order, ANY_CENTURY)
        else:
            mark = form or decide_mark(evidence, Counter(), False) or "."
            values, unreadable = cells.read_numbers(array, column, mark)
        readable = np.count_nonzero(~np.isnan(values))
        filled_cells = readable + np.count_nonzero(unreadable)
        return values if readable >= _READABLE * filled_cells else None


@dataclass(frozen=True)
class Extract:
    """The first rows of an extract, column by column."""

    partition: Partition
    fields: list[Field]
    rows: int
    """The number of rows that were read."""
    sheet: str | None
    """The sheet that was read. It is named only where the workbook has several."""


def _headings(rows: Iterable[list[str]]) -> set[str]:
    """Return the cells that look like headings, in their plain form, from the row that has the most."""
    by_row = ({plain(cell) for cell in set(row) if len(cell) < 80 and likenesses(cell)} for row in rows)
    return max(by_row, key=len, default=set())


def _top_of_workbook(path: Path, sheet: str | None) -> tuple[set[str], str | None]:
    """Return the headings of the sheet that is named, or else has the most, and its name if there are several.

    If another sheet has more than half as many, and at least two, the user must choose.
    """
    book = Workbook(path.read_bytes(), UNPACKED_LIMIT)
    sheets = [book.named(sheet)] if sheet else book.sheets
    headings = {name: _headings(book.rows(name, HEADER_WITHIN)) for name in sheets}
    best = max(headings, key=lambda name: len(headings[name]))
    rivals = [name for name in headings if 2 * len(headings[name]) > max(len(headings[best]), 2)]
    if len(rivals) > 1:
        raise UsageError(f"{path}: several sheets could hold the data: give --sheet, one of {', '.join(rivals)}")
    if len(book.sheets) > 1 and (sheet or headings[best]):
        return headings[best], best
    return headings[best], None


def _top(path: Path, sheet: str | None) -> tuple[set[str], str | None]:
    """Return the cells at the top of a text file or workbook that look like headings, and the sheet that has them."""
    with path.open("rb") as file:
        kind = kind_of(file.read(8))
    if kind == "workbook" and path.stat().st_size <= WORKBOOK_LIMIT << 20:
        return _top_of_workbook(path, sheet)
    if kind not in (None, "gzip"):
        return set(), None
    with pa.input_stream(path, kind) as stream:
        data = stream.read(1 << 16)
    lines = data.decode(find_encoding([data]), "replace").splitlines()[:HEADER_WITHIN]
    return _headings(re.split(r'[,;\t|"]', line) for line in lines), None


def _first_batches(partitions: Iterable[Partition], names: list[str]) -> list[pa.RecordBatch]:
    """Return batches of those columns, until they hold `SAMPLE_ROWS` or the partitions end."""
    batches = []
    rows = 0
    for partition in partitions:
        for batch in partition.batches(names):
            batches.append(batch.select(names))
            rows += len(batch)
            if rows >= SAMPLE_ROWS:
                return batches
    return batches


def read_extract(path: str, ours: set[str], sheet: str | None = None) -> Extract:
    """Read the first rows of an extract, given the names of our columns. Of several files, the first is read."""
    headings: set[str] = set()
    if os.path.isfile(path):
        with reading(path):
            headings, sheet = _top(Path(path), sheet)
    partitions = open_source(path, headings | ours, InputFormat(sheet=sheet)).partitions
    first = next((partition for partition in partitions if partition.rows != 0), partitions[0])
    names = [name for name in first.schema.names if name != MISSHAPEN]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise PortfolioError(f"{first.name}: it has several columns named {repeated[0]!r}: rename all but one")
    for name in ours:
        find_column(name, first)  # refuses two spellings of one name
    batches = _first_batches((partition for partition in partitions if partition.name == first.name), names)
    if not sum(map(len, batches)):
        raise PortfolioError(f"{first.name}: it has no rows")
    table = pa.Table.from_batches(batches).slice(0, SAMPLE_ROWS)
    fields = [Field(name, table[name].combine_chunks()) for name in names]
    return Extract(first, fields, len(table), sheet)
