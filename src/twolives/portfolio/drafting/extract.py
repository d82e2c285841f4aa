"""The first rows of an extract, read before anything is known about its columns."""

import functools
import os
import re
from collections import Counter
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
ANY_CENTURY = 1930
"""Serves only to tell whether cells with two-digit years are dates."""
_NOTHING = r"(?i)^([-–—./?*]+|0+[-./]0+[-./]0+|0{6,8}|9{8}|k\.? ?a\.?|n\.?[acd]\.?|n\.?v\.?t\.?)$"
_READABLE = 0.9


@dataclass(frozen=True)
class Field:
    """One column of the extract."""

    heading: str
    array: pa.Array

    @functools.cached_property
    def spellings(self) -> pl.Series:
        """Its distinct cells as text, without the empty ones."""
        kind = self.array.type
        if pa.types.is_nested(kind) or pa.types.is_duration(kind) or self.array.null_count == len(self.array):
            return pl.Series(dtype=pl.String)
        try:
            text = cells.series(self.array).unique().cast(pl.String)
        except pl.exceptions.PolarsError:  # bytes that are no text
            return pl.Series(dtype=pl.String)
        return tidy(text if cells.is_text(kind) else text.str.strip_suffix(".0")).drop_nulls().unique().sort()

    def blanks(self, column: Column) -> list[str]:
        """The cells that can only stand for nothing, such as - or 00.00.0000."""
        found = self.spellings.str.contains(_NOTHING) | ((self.spellings == "0") & (column.kind == "date"))
        if column.kind == "number":
            found &= ~self.spellings.str.contains(r"^\d+$")
        return self.spellings.filter(found).to_list()

    def evidence(self, column: Column) -> Counter[str]:
        return (
            cells.evidence(self.array, column) if cells.is_text(self.array.type) and len(self.spellings) else Counter()
        )

    def values(self, column: Column, form: str | None = None) -> Floats | None:
        """Its numbers or days, or None if it holds something else. `form` is a decimal mark or an order of dates."""
        if not len(self.spellings):
            return np.zeros(0) if self.array.null_count == len(self.array) or "string" in str(self.array.type) else None
        array, own = blanked(self.array, self.blanks(column), column), self.evidence(column)
        if column.kind == "date":
            values, bad = cells.read_dates(array, form or decide_order(own, Counter()) or "dmy", ANY_CENTURY)
        else:
            values, bad = cells.read_numbers(array, column, form or decide_mark(own, Counter(), False) or ".")
        found = values[~np.isnan(values)]
        return found if len(found) >= _READABLE * (len(found) + np.count_nonzero(bad)) else None


@dataclass(frozen=True)
class Extract:
    partition: Partition
    fields: list[Field]
    rows: int
    sheet: str | None
    """Named only where the workbook has several."""


def _headings(top: list[str]) -> set[str]:
    return {plain(cell) for cell in set(top) if len(cell) < 80 and likenesses(cell)}


def _top(path: Path, sheet: str | None) -> tuple[set[str], str | None]:
    """The cells at the top of a text file or workbook that look like headings, and the sheet that has them."""
    with path.open("rb") as file:
        kind = kind_of(file.read(8))
    if kind == "workbook" and path.stat().st_size <= WORKBOOK_LIMIT << 20:
        book = Workbook(path.read_bytes(), UNPACKED_LIMIT)
        found = {
            name: max(map(_headings, book.rows(name, HEADER_WITHIN)), key=len, default=set())
            for name in ([book.named(sheet)] if sheet else book.sheets)
        }
        best = max(found, key=lambda name: len(found[name]))
        if len(rivals := [name for name in found if 2 * len(found[name]) > max(len(found[best]), 2)]) > 1:
            raise UsageError(f"{path}: several sheets could hold the data: give --sheet, one of {', '.join(rivals)}")
        return found[best], best if len(book.sheets) > 1 and (sheet or found[best]) else None
    if kind not in (None, "gzip"):
        return set(), None
    with pa.input_stream(path, kind) as stream:
        data = stream.read(1 << 16)
    lines = data.decode(find_encoding([data]), "replace").splitlines()[:HEADER_WITHIN]
    return max((_headings(re.split(r'[,;\t|"]', line)) for line in lines), key=len, default=set()), None


def read_extract(path: str, ours: set[str], sheet: str | None = None) -> Extract:
    """Of several files, the first is read."""
    wanted: set[str] = set()
    if os.path.isfile(path):
        with reading(path):
            wanted, sheet = _top(Path(path), sheet)
    partitions = open_source(path, wanted | ours, InputFormat(sheet=sheet)).partitions
    partition = next((each for each in partitions if each.rows != 0), partitions[0])
    names = [name for name in partition.schema.names if name != MISSHAPEN]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise PortfolioError(f"{partition.name}: it has several columns named {repeated[0]!r}: rename all but one")
    for name in ours:
        find_column(name, partition)  # refuses two spellings of one name
    batches, rows = [], 0
    for batch in (batch for each in partitions if each.name == partition.name for batch in each.batches(names)):
        batches.append(batch.select(names))
        if (rows := rows + len(batch)) >= SAMPLE_ROWS:
            break
    if not rows:
        raise PortfolioError(f"{partition.name}: it has no rows")
    table = pa.Table.from_batches(batches).slice(0, SAMPLE_ROWS)
    return Extract(partition, [Field(name, table[name].combine_chunks()) for name in names], len(table), sheet)
