"""Finds and reads the files of an Iceberg table on the local disk. This module needs the library `pyiceberg`.

A table names its files in full, as they were written. In a copied or moved table they lie elsewhere.
"""

import os
import re
from collections.abc import Iterator
from typing import NoReturn

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.expressions import AlwaysTrue
from pyiceberg.io import FileIO, InputFile, OutputFile
from pyiceberg.io.pyarrow import ArrowScan, PyArrowFile, schema_to_pyarrow
from pyiceberg.manifest import FileFormat
from pyiceberg.schema import Schema
from pyiceberg.table import FileScanTask, StaticTable
from pyiceberg.table.metadata import TableMetadataUtil

from twolives.errors import ReadError
from twolives.io.sources.iceberg_versions import metadata_text
from twolives.io.sources.partitions import BATCH_ROWS

_SCHEME = re.compile(r"^([a-z][a-z0-9+.-]+):(//)?", re.IGNORECASE)
"""Matches the start of an address, such as s3:// or file:. A single letter, as in C:/, is a drive."""


def _bare(address: str) -> str:
    """Return an address without its scheme, and with forward slashes: file:///C:/book becomes C:/book."""
    path = _SCHEME.sub("", address).replace("\\", "/")
    return re.sub(r"^/(?=[A-Za-z]:/)", "", path)


def _is_remote(address: str) -> bool:
    """Tell whether an address is of anything but the local disk."""
    scheme = _SCHEME.match(address)
    return scheme is not None and scheme[1].lower() != "file"


class LocalFiles(FileIO):
    """Opens a table's files for `pyiceberg`, and never asks anything but the local disk.

    `location` is where the table says that it lies, and `folder` is where it does lie.
    """

    def __init__(self, location: str, folder: str) -> None:
        super().__init__()
        self.location = location
        self.folder = os.path.realpath(folder)
        self.moved = _is_remote(location) or os.path.realpath(_bare(location)) != self.folder
        self.read_outside: list[str] = []
        """The files that were opened, and don't lie in the table's folder."""

    def _in_folder(self, address: str) -> str | None:
        """Return the path in the table's folder of a file that was written below its location, if the file is there."""
        start = _bare(self.location).rstrip("/") + "/"
        if not _bare(address).startswith(start):
            return None
        path = os.path.join(self.folder, _bare(address).removeprefix(start).lstrip("/"))
        return path if os.path.exists(path) else None

    def real_path(self, address: str) -> str:
        """Return the real path of a file that the table names. Its own folder comes before the place that it names."""
        return os.path.realpath(self._in_folder(address) or _bare(address))

    def new_input(self, location: str) -> InputFile:
        """Return the file at an address that the table names, and refuse one that is remote or missing."""
        path = self.real_path(location)
        if self._in_folder(location) is None:
            if _is_remote(location):
                raise ReadError(
                    f"its file {location} is on remote storage, and not in its folder: copy the whole table, or read "
                    "it with pyiceberg, and pass table.scan().to_arrow_batch_reader() to the library"
                )
            if not os.path.exists(path):
                raise ReadError(f"its file {location} is missing, there and in its folder: restore or copy that file")
            self.read_outside.append(path)
        return PyArrowFile(location=path, path=path, fs=fs.LocalFileSystem())

    def new_output(self, location: str) -> NoReturn:
        """Refuse to write, since a table is only read."""
        raise NotImplementedError

    def delete(self, location: str | InputFile | OutputFile) -> NoReturn:
        """Refuse to delete, since a table is only read."""
        raise NotImplementedError


class LocalTable:
    """One version of a table, as a metadata file describes it. `folder` is the table's own, if that is known."""

    def __init__(self, metadata_path: str, folder: str | None) -> None:
        metadata = TableMetadataUtil.parse_raw(metadata_text(metadata_path))
        self.files = LocalFiles(metadata.location, folder or _bare(metadata.location))
        self._table = StaticTable(("table",), metadata, metadata_path, self.files, NoopCatalog("none"))
        self.names = [column.name for column in metadata.schema().fields]
        snapshot = self._table.current_snapshot()
        self.snapshot = str(snapshot.snapshot_id) if snapshot else None
        """The id of the current snapshot, or None if no rows were ever written."""

    def whole_files(self) -> set[str]:
        """Return the real paths of those of the table's files of which every row is still in the table."""
        tasks = self._table.scan().plan_files()
        return {self.files.real_path(task.file.file_path) for task in tasks if not task.delete_files}

    def rows(self, columns: list[str]) -> Iterator[pa.Table]:
        """Yield some columns of all rows, one file after another. The first table is empty, and gives their types."""
        scan = self._table.scan(selected_fields=tuple(columns))
        projection = scan.projection()
        schema = schema_to_pyarrow(projection, include_field_ids=False)
        yield schema.empty_table()
        for task in scan.plan_files():
            for batch in self._batches(task, projection):
                yield pa.table(batch.columns, schema.names).cast(schema)

    def _batches(self, task: FileScanTask, projection: Schema) -> Iterator[pa.RecordBatch]:
        """Yield the rows of one file.

        The library holds all of a file's rows at once, so it gets only those files that need more than plain reading.
        """
        if task.file.file_format == FileFormat.PARQUET and not task.delete_files:
            with self.files.new_input(task.file.file_path).open() as stream:
                file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
                stored = self._stored_names(file.schema_arrow, projection)
                if stored:
                    for batch in file.iter_batches(BATCH_ROWS, columns=stored, use_threads=False):
                        yield batch.select(stored)
                    return
        yield from ArrowScan(self._table.metadata, self.files, projection, AlwaysTrue()).to_record_batches([task])

    def _stored_names(self, stored: pa.Schema, projection: Schema) -> list[str] | None:
        """Return a file's names for the table's columns, or None if it lacks one or stores it as another type.

        A column is known by its id. For a file that has no ids, the table maps the file's names to them.
        """
        by_id: dict[int | None, pa.Field] = {}
        for column in stored:
            if b"PARQUET:field_id" in (column.metadata or {}):
                by_id[int(column.metadata[b"PARQUET:field_id"])] = column
        if not by_id:
            ids = {name: mapped.field_id for mapped in self._table.name_mapping() or () for name in mapped.names}
            by_id = {ids[column.name]: column for column in stored if column.name in ids}
        names = []
        for wanted in projection.fields:
            column = by_id.get(wanted.field_id)
            if column is None or not wanted.field_type.is_primitive:
                return None
            stored_type = pa.large_string() if column.type == pa.string() else column.type
            if stored_type != schema_to_pyarrow(wanted.field_type):
                return None
            names.append(column.name)
        return names
