"""Reads what is peculiar to pandas: columns of mixed types, and an index that is stored only as a note."""

from collections.abc import Collection
from typing import Any

import polars as pl
import pyarrow as pa

from twolives.io.reading.numbers import unmarked
from twolives.io.reading.text import plain
from twolives.io.sources.headers import column_names
from twolives.io.sources.partitions import Partition
from twolives.named_warnings import NamedWarning


def _as_arrow(column: Any) -> pa.Array:
    """Return a pandas column as an Arrow array.

    One of mixed types, such as 10 and "life", becomes text, in which floats read the same under either decimal mark.
    """
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        floats = pl.Series([cell if isinstance(cell, float) else None for cell in column], dtype=pl.Float64)
        text = pl.Series(pa.array(column.astype("string"), from_pandas=True))
        return unmarked(floats.fill_nan(None)).fill_null(text).to_arrow()


def from_pandas(frame: Any, wanted: Collection[str]) -> pa.Table:
    """Return a pandas frame as an Arrow table, with a named index among its columns.

    Columns that aren't `wanted` keep only their names.
    """
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [_as_arrow(column) if plain(name) in wanted else pa.nulls(len(frame)) for name, column in frame.items()]
    return pa.table(columns, column_names([str(name) for name in frame.columns]))


def _count_rows(partition: Partition) -> int:
    """Return a partition's number of rows, which takes reading it if that isn't known."""
    if partition.rows is not None:
        return partition.rows
    return sum(len(batch) for batch in partition.batches([]))


def with_range_index(partitions: list[Partition], wanted: Collection[str], warnings: list[str]) -> list[Partition]:
    """Return the partitions of one file or table, with its pandas index as a column if that is `wanted`.

    Pandas stores an index of evenly spaced numbers as a note, and not as a column. A note that was written for another
    count of rows is not used, and adds to `warnings`.
    """
    try:
        first = partitions[0]
        index = first.schema.pandas_metadata["index_columns"][0]
        name = str(index["name"])
        numbers = range(index["start"], index["stop"], index["step"])
    except (TypeError, LookupError, ValueError):  # there is no such note
        return partitions
    if index["name"] is None or plain(name) not in wanted or first.has(name):
        return partitions
    counts = [_count_rows(partition) for partition in partitions]
    if sum(counts) != len(numbers):
        text = (
            f"{first.name}: its pandas index {name!r} is not read, since it was stored for another count of "
            "rows: write it as a column, with reset_index()"
        )
        warnings.append(NamedWarning("pandas-index", text))
        return partitions
    indexed = []
    for partition, count in zip(partitions, counts, strict=True):
        indexed.append(partition.with_index(name, numbers))
        numbers = numbers[count:]
    return indexed
