"""Reads a file in Arrow's own format, or an Arrow stream that was saved to a file, as one partition."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from twolives.errors import ReadError
from twolives.io.sources.partitions import FileLocation, FilePartition


def _open(file: pa.NativeFile) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """Return the schema and the batches of an Arrow file or stream, and refuse a stream that was cut short."""
    if file.read_at(6, 0) == b"ARROW1":
        reader = pa.ipc.open_file(file)
        return reader.schema, (reader.get_batch(i) for i in range(reader.num_record_batches))
    if file.read_at(4, max(file.size() - 4, 0)) != bytes(4):
        raise ReadError("it is truncated: the Arrow stream has no end marker")
    file.seek(0)
    stream = pa.ipc.open_stream(file)
    return stream.schema, iter(stream)


@dataclass(frozen=True, kw_only=True)
class ArrowPartition(FilePartition):
    """All rows of an Arrow file."""

    def _read(self, columns: Sequence[str], few_valued: Collection[str]) -> Iterator[pa.RecordBatch]:
        """Yield the file's batches, each validated in full, since Arrow's reader trusts what a file holds."""
        with self.filesystem.open_input_file(self.path) as file:
            _, batches = _open(file)
            for batch in batches:
                selected = batch.select(columns)
                selected.validate(full=True)
                yield selected


def arrow_partition(file: pa.NativeFile, location: FileLocation) -> ArrowPartition:
    """Return the one partition of an open Arrow file."""
    schema, _ = _open(file)
    return ArrowPartition(schema=schema, **location)
