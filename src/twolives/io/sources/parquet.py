"""Parquet files, as partitions of whole row groups."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from twolives.io.sources import partitions


def _open(file: Any, **options: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(file, coerce_int96_timestamp_unit="us", **options)  # nanoseconds wrap around after 2262


def _instants(reader: Any) -> set[str]:
    return {column.path for column in reader.schema if column.physical_type == "INT96"}


def _unwrapped(instants: Any) -> Any:
    """Before 1970 Arrow writes an int96 with a negative time of day, which it then reads as 2^64 nanoseconds later.

    The odd microseconds tell such an instant from a placeholder in the same centuries.
    """
    micros, turn = instants.cast(pa.int64()).fill_null(0).to_numpy(), 2**64 // 1000
    wrapped = (turn // 2 < micros) & (micros < turn) & (micros % 1000 != 0)
    return pa.array(micros - turn * wrapped, instants.type, mask=instants.is_null().to_numpy(zero_copy_only=False))


@dataclass(frozen=True, kw_only=True)
class ParquetPartition(partitions.FilePartition):
    row_groups: list[int]
    stored_as: Mapping[str, str] | None = None
    """The file's name for each column, where a table names them."""
    kept: pa.BooleanArray | None = None
    """The rows that count, where a table has deleted some."""

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        stored = [self.stored_as[name] for name in columns] if self.stored_as else list(columns)
        dictionaries = [theirs for name, theirs in zip(columns, stored, strict=True) if name in few_valued]
        with self.filesystem.open_input_file(self.path) as file:
            reader = _open(
                file,
                pre_buffer=False,
                buffer_size=1 << 20,
                read_dictionary=dictionaries,
                page_checksum_verification=True,
            )
            start, instants = 0, _instants(reader)
            for read in reader.iter_batches(partitions.BATCH_ROWS, self.row_groups, stored, use_threads=False):
                for i, column in enumerate(read.schema):
                    if column.name in instants and pa.types.is_timestamp(column.type):
                        read = read.set_column(i, column, _unwrapped(read.column(i)))
                batch = read.select(stored).rename_columns(list(columns)) if self.stored_as else read
                yield batch if self.kept is None else batch.filter(self.kept.slice(start, len(read)))
                start += len(read)


def _schema(reader: Any) -> pa.Schema:
    """Spark's and Hive's int96 timestamps are instants in UTC, though the file doesn't say so."""
    instants, schema = _instants(reader), reader.schema_arrow
    for position, column in enumerate(schema):
        if column.name in instants and pa.types.is_timestamp(column.type) and not column.type.tz:
            schema = schema.set(position, column.with_type(pa.timestamp("us", "UTC")))
    return schema


def _runs(metadata: Any) -> Iterator[tuple[list[int], int]]:
    """Runs of row groups, each with its count of rows."""
    groups: list[int] = []
    rows = 0
    for group in range(metadata.num_row_groups):
        if rows >= partitions.PARTITION_ROWS:
            yield groups, rows
            groups, rows = [], 0
        groups.append(group)
        rows += metadata.row_group(group).num_rows
    yield groups, rows


def parquet_partitions(
    file: Any,
    place: Mapping[str, Any],
    naming: Callable[[pa.Schema], Mapping[str, str]] | None = None,
    kept: NDArray[np.bool_] | None = None,
) -> Iterator[partitions.Partition]:
    """For a table's file, `naming` gives `stored_as`, and `kept` marks the rows that count. Those beyond it do too."""
    reader = _open(file)
    schema = _schema(reader)
    if stored_as := naming(schema) if naming else None:
        schema = pa.schema([schema.field(theirs).with_name(name) for name, theirs in stored_as.items()])
    for groups, rows in _runs(reader.metadata):
        mask = None
        if kept is not None:
            mask, kept = pa.array(np.pad(kept[:rows], (0, max(rows - len(kept), 0)), constant_values=True)), kept[rows:]
        count = rows if mask is None else mask.true_count
        yield ParquetPartition(schema=schema, rows=count, row_groups=groups, stored_as=stored_as, kept=mask, **place)
