"""Turns a stream of rows into partitions.

A stream can be read only once, and a valuation reads its input twice. So a long stream waits in a temporary file.
"""

import functools
import itertools
import threading
import weakref
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from twolives.io.reading.scratch import scratch_file
from twolives.io.reading.text import plain
from twolives.io.sources.partitions import BATCH_ROWS, MemoryPartition, Partition

SEGMENT_ROWS = 8 * BATCH_ROWS
"""The number of rows in each partition of a stream. A shorter stream stays in memory."""


class _Spool:
    """A temporary file of tables, which are written in turn and can then be read from any thread."""

    def __init__(self) -> None:
        self._file = scratch_file()
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, table: pa.Table) -> tuple[int, int]:
        """Write a table, and return where it starts in the file and its size, both in bytes."""
        start = self._file.tell()
        with pa.ipc.new_stream(self._file, table.schema) as writer:
            writer.write_table(table)
        return start, self._file.tell() - start

    def table(self, start: int, size: int) -> pa.Table:
        """Read back the table for which `add` returned this start and size."""
        with self._lock:
            self._file.seek(start)
            return pa.ipc.open_stream(self._file.read(size)).read_all()


@dataclass(frozen=True, kw_only=True)
class SpooledPartition(Partition):
    """Some rows of a long stream, which wait in a temporary file."""

    spool: _Spool
    place: tuple[int, int]
    """Where the rows start in that file, and their size, both in bytes."""

    def _loaded(self) -> MemoryPartition:
        """Read the rows back, and return them as a partition in memory."""
        data = self.spool.table(*self.place)
        return MemoryPartition(name=self.name, schema=self.schema, rows=self.rows, index=self.index, data=data)

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        """Read all rows back, and yield some of their columns."""
        return self._loaded()._read(columns, few_valued)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle this as a partition in memory, so that a worker on another machine gets the rows themselves."""
        return functools.partial(MemoryPartition, **vars(self._loaded())), ()


def _segments(tables: Iterable[pa.Table], wanted: Collection[str]) -> Iterator[pa.Table]:
    """Yield a stream's rows in tables of `SEGMENT_ROWS`, and then the rest.

    Columns that aren't wanted keep only their names.
    """
    held: list[pa.Table] = []
    rows = 0
    for table in tables:
        named = zip(table.column_names, table.columns, strict=True)
        columns = [column if plain(name) in wanted else pa.nulls(len(table)) for name, column in named]
        held.append(pa.table(columns, table.column_names, metadata=table.schema.metadata))
        rows += len(table)
        while rows > SEGMENT_ROWS:
            whole = pa.concat_tables(held)
            yield whole.slice(0, SEGMENT_ROWS)
            held = [whole.slice(SEGMENT_ROWS)]
            rows -= SEGMENT_ROWS
    yield pa.concat_tables(held)


def stream_partitions(
    empty: pa.Table, tables: Iterable[pa.Table], wanted: Collection[str], name: str
) -> list[Partition]:
    """Read a stream of tables to its end, and return its partitions.

    `empty` has the stream's columns, in case it has no rows. `wanted` holds the plain names of the columns to keep.
    """
    tables = iter(tables)
    spool = None
    partitions: list[Partition] = []
    for segment in _segments(itertools.chain([next(tables, empty)], tables), wanted):
        rows = len(segment)
        if spool is None:
            if rows < SEGMENT_ROWS:
                return [MemoryPartition(name=name, schema=segment.schema, rows=rows, data=segment)]
            spool = _Spool()
        place = spool.add(segment)
        partitions.append(SpooledPartition(name=name, schema=segment.schema, rows=rows, spool=spool, place=place))
    return partitions
