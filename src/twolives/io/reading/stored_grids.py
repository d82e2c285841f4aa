"""Reads as rows of cells the small files of figures that aren't laid out for the eye: Parquet, and Eurostat's bulk."""

import re
from collections.abc import Sequence

import polars as pl
import pyarrow as pa

from twolives.errors import ReadError, first_line
from twolives.io.reading.numbers import unmarked

MOST_CELLS = 5_000_000
"""The largest number of cells in a Parquet file of figures."""
_PACKED_KEYS = re.compile(r"(\w+(?:,\w+)+)\\\w+ *\t")
"""Matches the start of Eurostat's bulk layout: the names of the keys, a backslash, and what the other columns are."""
_FLAGS = re.compile(r"^:.*| +[a-z]+$")
"""Finds what is no figure in one of Eurostat's cells: a colon for a missing one, or flags, as in "0.297 ep"."""


def _texts(column: pl.Series) -> list[str]:
    """Return a stored column as text, in which numbers read the same under either decimal mark."""
    if column.dtype.is_decimal():
        column = column.cast(pl.Float64)
    try:
        text = unmarked(column) if column.dtype.is_float() else column.cast(pl.String)
    except pl.exceptions.PolarsError:
        raise ReadError(f"its column {column.name!r} holds neither numbers nor text: leave it out") from None
    return text.str.strip_chars().fill_null("").to_list()


def parquet_rows(data: bytes) -> list[list[str]]:
    """Return the names of a Parquet file's columns, and then its rows."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise ReadError(f"it has more than the limit of {MOST_CELLS:,} cells")
        table = file.read()
        columns = [pl.Series(name, column) for name, column in zip(table.column_names, table.columns, strict=True)]
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeError) as error:
        raise ReadError(f"it is not a readable Parquet file: {first_line(error)}") from None
    return [[column.name for column in columns], *map(list, zip(*map(_texts, columns), strict=True))]


def unpacked_rows(lines: Sequence[str]) -> list[list[str]] | None:
    r"""Return the rows of a file in Eurostat's bulk layout with a cell for each key, or None for any other layout.

    The keys share the first cell, and tabs stand between the cells. The flags after the figures are left out.

        sex,age,geo\TIME_PERIOD | 2023    | 2024
        F,Y80,BE                | 0.04213 | 0.04001 p
    """
    header = _PACKED_KEYS.match(lines[0])
    if not header:
        return None
    names = header[1].split(",")
    rows = [names + [cell.strip() for cell in lines[0].split("\t")[1:]]]
    for number, line in enumerate(lines[1:], 2):
        packed, *figures = (cell.strip() for cell in line.split("\t"))
        keys = packed.split(",")
        if figures and len(keys) != len(names):
            raise ReadError(f"line {number} has {len(keys)} keys in its first cell, and the header has {len(names)}")
        rows.append(keys + [_FLAGS.sub("", figure) for figure in figures])
    return rows
