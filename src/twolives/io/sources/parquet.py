"""Reads a Parquet file as partitions, each of which is some whole row groups."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from twolives.io.sources import partitions


def _open(file: pa.NativeFile, **options: Any) -> Any:
    """Return Arrow's reader of a Parquet file."""
    import pyarrow.parquet as pq

    return pq.ParquetFile(file, coerce_int96_timestamp_unit="us", **options)  # nanoseconds wrap around after 2262


def _int96_columns(reader: Any) -> set[str]:
    """Return the names of the columns that are stored as int96, an old form of timestamp."""
    return {column.path for column in reader.schema if column.physical_type == "INT96"}


def _unwrapped(instants: pa.TimestampArray) -> pa.TimestampArray:
    """Return int96 timestamps with those before 1970 put right.

    Before 1970 Arrow writes an int96 with a negative time of day, which it then reads as 2^64 nanoseconds later. The
    odd microseconds tell such an instant from a placeholder in the same centuries.
    """
    microseconds = instants.cast(pa.int64()).fill_null(0).to_numpy()
    turn = 2**64 // 1000
    wrapped = (turn // 2 < microseconds) & (microseconds < turn) & (microseconds % 1000 != 0)
    corrected = np.where(wrapped, microseconds - turn, microseconds)
    return pa.array(corrected, instants.type, mask=instants.is_null().to_numpy(zero_copy_only=False))


@dataclass(frozen=True, kw_only=True)
class ParquetPartition(partitions.FilePartition):
    """Some adjacent row groups of a Parquet file."""

    row_groups: list[int]
    stored_as: Mapping[str, str] | None = None
    """The file's name for each column, if the file belongs to a lake's table that names them."""
    kept: pa.BooleanArray | None = None
    """A mask of the rows that count, if such a table has deleted some."""

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        """Yield some columns under the names in `schema`, without the deleted rows."""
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
            int96_columns = _int96_columns(reader)
            start = 0
            for batch in reader.iter_batches(partitions.BATCH_ROWS, self.row_groups, stored, use_threads=False):
                for i, column in enumerate(batch.schema):
                    if column.name in int96_columns and pa.types.is_timestamp(column.type):
                        batch = batch.set_column(i, column, _unwrapped(batch.column(i)))
                if self.stored_as:
                    batch = batch.select(stored).rename_columns(list(columns))
                yield batch if self.kept is None else batch.filter(self.kept.slice(start, len(batch)))
                start += len(batch)


def _schema(reader: Any) -> pa.Schema:
    """Return a file's schema, with int96 timestamps in UTC. Spark and Hive mean that, though the file doesn't say."""
    int96_columns = _int96_columns(reader)
    schema = reader.schema_arrow
    for position, column in enumerate(schema):
        if column.name in int96_columns and pa.types.is_timestamp(column.type) and not column.type.tz:
            schema = schema.set(position, column.with_type(pa.timestamp("us", "UTC")))
    return schema


def _row_groups_by_partition(metadata: Any) -> Iterator[tuple[list[int], int]]:
    """Yield the row groups of each partition of a file, with their count of rows."""
    groups: list[int] = []
    rows = 0
    for group in range(metadata.num_row_groups):
        if rows >= partitions.PARTITION_ROWS:
            yield groups, rows
            groups = []
            rows = 0
        groups.append(group)
        rows += metadata.row_group(group).num_rows
    yield groups, rows


def parquet_partitions(
    file: pa.NativeFile,
    location: partitions.FileLocation,
    naming: Callable[[pa.Schema], Mapping[str, str]] | None = None,
    kept: NDArray[np.bool_] | None = None,
) -> Iterator[partitions.Partition]:
    """Yield the partitions of an open Parquet file.

    Two arguments are for a file of a lake's table. `naming` takes the file's schema, and gives the file's name for each
    of the table's columns. `kept` marks the rows that the table hasn't deleted; rows beyond its end are kept too.
    """
    reader = _open(file)
    schema = _schema(reader)
    stored_as = naming(schema) if naming else None
    if stored_as:
        schema = pa.schema([schema.field(theirs).with_name(name) for name, theirs in stored_as.items()])
    start = 0
    for groups, stored_rows in _row_groups_by_partition(reader.metadata):
        mask = None
        rows = stored_rows
        if kept is not None:
            marked = kept[start : start + stored_rows]
            mask = pa.array(np.pad(marked, (0, stored_rows - len(marked)), constant_values=True))
            rows = mask.true_count
        yield ParquetPartition(schema=schema, rows=rows, row_groups=groups, stored_as=stored_as, kept=mask, **location)
        start += stored_rows
