"""A local Delta table's current version as partitions. `deltalake` reads the log, and the files are read as any
Parquet.
"""

import importlib.util
import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote, urlparse

import numpy as np
import pyarrow as pa
from pyarrow import fs

from twolives.errors import ReadError, first_line
from twolives.io.sources.folders import natural
from twolives.io.sources.parquet import parquet_partitions
from twolives.io.sources.partitions import Partition, reading

_UNDERSTOOD = {"columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint"}
_UNDERSTOOD |= {"vacuumProtocolCheck", "variantType"}


def can_read(filesystem: Any) -> bool:
    return isinstance(filesystem, fs.LocalFileSystem) and importlib.util.find_spec("deltalake") is not None


def _local(uri: str, folder: str) -> str:
    from urllib.request import url2pathname

    parts = urlparse(uri)
    if parts.scheme not in ("", "file"):
        raise ReadError(f"its file {uri} is on remote storage: pass deltalake.DeltaTable(...).scan() to the library")
    return url2pathname(parts.path) if parts.scheme else os.path.join(folder, unquote(uri))


def _kept_rows(table: Any, folder: str) -> dict[str, Any]:
    """For each file with a deletion vector, which of its rows are still in the table."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    vectors = pa.table(table.deletion_vectors())
    return {
        os.path.realpath(_local(uri.as_py(), folder)): np.asarray(kept.values, np.bool_)
        for uri, kept in zip(vectors["filepath"], vectors["selection_vector"], strict=True)
    }


def _stored_names(table: Any, stored: pa.Schema) -> dict[str, str]:
    """The file's name for each of the table's columns that it has."""
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    by_id = {
        int(each.metadata[b"PARQUET:field_id"]): each.name
        for each in stored
        if b"PARQUET:field_id" in (each.metadata or ())
    }
    by_name = {name.lower(): name for name in stored.names}
    names = {}
    for column in table.schema().fields:
        if mode == "id":
            found = by_id.get(int(column.metadata["delta.columnMapping.id"]))
        else:
            name = column.metadata["delta.columnMapping.physicalName"] if mode == "name" else column.name
            found = by_name.get(name.lower())
        if found and column.name not in table.metadata().partition_columns:
            names[column.name] = found
    if not names:
        raise ReadError("it has none of its table's columns")
    return names


def _partition_value(value: pa.Scalar) -> pa.Scalar:
    """Text, as a folder's name gives, unless text could be read in two ways."""
    typed = pa.types.is_floating(value.type) or pa.types.is_decimal(value.type) or pa.types.is_timestamp(value.type)
    return value if typed else value.cast(pa.string())


def _partitions(table: Any, folder: str) -> Iterator[Partition]:
    if unknown := set(table.protocol().reader_features or ()) - _UNDERSTOOD:
        raise ReadError(
            f"it is a Delta table that needs {', '.join(sorted(unknown))}: "
            "export it to a new folder, or pass deltalake.DeltaTable(...).scan() to the library"
        )
    added = pa.table(table.get_add_actions(flatten=False))
    kept = _kept_rows(table, folder)
    storage = fs.LocalFileSystem()
    files = {_local(uri, folder): i for i, uri in enumerate(added["path"].to_pylist())}
    if not files:
        raise ReadError("it has no rows")
    names = [column.name for column in table.schema().fields]  # a file lacks those that were added after it
    for name in sorted(files, key=natural):
        if not os.path.exists(name):
            raise ReadError(f"its file {name} is missing")
        values = {key: added["partition"][files[name]][key] for key in table.metadata().partition_columns}
        with reading(name), storage.open_input_file(name) as file:
            place = {"name": name, "path": os.path.abspath(name), "filesystem": storage}
            rows = kept.pop(os.path.realpath(name), None)
            for partition in parquet_partitions(file, place, lambda stored: _stored_names(table, stored), rows):
                later = {each: pa.scalar(None) for each in names if each not in (*partition.schema.names, *values)}
                yield partition.with_folder_columns(
                    {key: _partition_value(value) for key, value in values.items()} | later
                )
    if kept:
        raise ReadError(f"it has deleted rows of {next(iter(kept))}, which is not among its files")


def delta_partitions(folder: str) -> list[Partition]:
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    with reading(folder):
        try:
            return list(_partitions(DeltaTable(os.path.abspath(folder)), folder))
        except DeltaError as error:
            raise ReadError(f"its Delta log can't be read ({first_line(error)})") from None
