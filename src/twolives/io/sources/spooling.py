"""A stream can be read once, and a valuation reads its input twice. So a long one waits in a temporary file."""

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
"""A stream of no more rows than this stays in memory."""


class _Spool:
    def __init__(self) -> None:
        self._file, self._lock = scratch_file(), threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, table: pa.Table) -> tuple[int, int]:
        """Returns the table's place and size."""
        start = self._file.tell()
        with pa.ipc.new_stream(self._file, table.schema) as writer:
            writer.write_table(table)
        return start, self._file.tell() - start

    def table(self, start: int, size: int) -> pa.Table:
        with self._lock:
            self._file.seek(start)
            return pa.ipc.open_stream(self._file.read(size)).read_all()


@dataclass(frozen=True, kw_only=True)
class SpooledPartition(Partition):
    spool: _Spool
    place: tuple[int, int]

    def _loaded(self) -> MemoryPartition:
        data = self.spool.table(*self.place)
        return MemoryPartition(name=self.name, schema=self.schema, rows=self.rows, index=self.index, data=data)

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        return self._loaded()._read(columns, few_valued)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker on another machine gets the rows themselves."""
        return functools.partial(MemoryPartition, **vars(self._loaded())), ()


def _segments(tables: Iterable[pa.Table], wanted: Collection[str]) -> Iterator[pa.Table]:
    """Columns that aren't wanted keep only their names."""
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
            held, rows = [whole.slice(SEGMENT_ROWS)], rows - SEGMENT_ROWS
    yield pa.concat_tables(held)


def stream_partitions(
    empty: pa.Table, tables: Iterable[pa.Table], wanted: Collection[str], name: str
) -> list[Partition]:
    """`empty` has the stream's columns, in case it has no rows."""
    tables = iter(tables)
    spool, found = None, list[Partition]()
    for segment in _segments(itertools.chain([next(tables, empty)], tables), wanted):
        shared = {"name": name, "schema": segment.schema, "rows": len(segment)}
        if spool is None and len(segment) < SEGMENT_ROWS:
            return [MemoryPartition(data=segment, **shared)]
        spool = spool or _Spool()
        found.append(SpooledPartition(spool=spool, place=spool.add(segment), **shared))
    return found
