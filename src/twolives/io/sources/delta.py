"""Opens the current version of a local Delta table as partitions.

The library `deltalake` reads the table's log, and the files are read as any Parquet. The lake's partition values, which
the log holds for each file, become folder columns.
"""

import dataclasses
import functools
import importlib.util
import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote, urlparse

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import fs

from twolives.errors import ReadError, first_line
from twolives.io.sources.folders import natural_order
from twolives.io.sources.parquet import parquet_partitions
from twolives.io.sources.partitions import FileLocation, Partition, reading

_UNDERSTOOD = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
"""The features that a table may ask of its reader. A table that needs any other is refused."""


def can_read(filesystem: fs.FileSystem) -> bool:
    """Tell whether Delta tables on this filesystem can be opened: it must be local, and `deltalake` installed."""
    return isinstance(filesystem, fs.LocalFileSystem) and importlib.util.find_spec("deltalake") is not None


def _local_path(uri: str, folder: str) -> str:
    """Return the path of a file that the log of the table in `folder` names, and refuse a remote one."""
    from urllib.request import url2pathname

    parts = urlparse(uri)
    if parts.scheme not in ("", "file"):
        raise ReadError(f"its file {uri} is on remote storage: pass deltalake.DeltaTable(...).scan() to the library")
    return url2pathname(parts.path) if parts.scheme else os.path.join(folder, unquote(uri))


def _kept_rows(table: Any, folder: str) -> dict[str, NDArray[np.bool_]]:
    """Return a mask of the rows that are still in the table, by the real path of each file with a deletion vector."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    vectors = pa.table(table.deletion_vectors())
    return {
        os.path.realpath(_local_path(uri.as_py(), folder)): np.asarray(kept.values, np.bool_)
        for uri, kept in zip(vectors["filepath"], vectors["selection_vector"], strict=True)
    }


def _stored_names(table: Any, stored: pa.Schema) -> dict[str, str]:
    """Return a file's name for each of the table's columns that it stores, given the file's schema.

    A table may map its columns to the files' by id, or by another name. The columns of the lake's partition values are
    left out, since the log gives them.
    """
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    by_id = {
        int(field.metadata[b"PARQUET:field_id"]): field.name
        for field in stored
        if b"PARQUET:field_id" in (field.metadata or ())
    }
    by_name = {name.lower(): name for name in stored.names}
    names = {}
    for column in table.schema().fields:
        if mode == "id":
            stored_name = by_id.get(int(column.metadata["delta.columnMapping.id"]))
        else:
            name = column.metadata["delta.columnMapping.physicalName"] if mode == "name" else column.name
            stored_name = by_name.get(name.lower())
        if stored_name and column.name not in table.metadata().partition_columns:
            names[column.name] = stored_name
    if not names:
        raise ReadError("it has none of its table's columns")
    return names


def _as_folder_column(value: pa.Scalar) -> pa.Scalar:
    """Return one of the lake's partition values as text, which is what a folder's name gives.

    A float, a decimal or a timestamp keeps its type, since its text could be read in two ways.
    """
    if pa.types.is_floating(value.type) or pa.types.is_decimal(value.type) or pa.types.is_timestamp(value.type):
        return value
    return value.cast(pa.string())


def _file_partitions(
    table: Any, name: str, lake_values: dict[str, pa.Scalar], kept: NDArray[np.bool_] | None, columns: list[str]
) -> Iterator[Partition]:
    """Yield the partitions of one file of a table, each with all of the table's `columns`.

    `lake_values` are the lake's partition values for the file. A column that was added after the file is empty.
    """
    filesystem = fs.LocalFileSystem()
    location = FileLocation(name=name, path=os.path.abspath(name), filesystem=filesystem)
    with reading(name), filesystem.open_input_file(name) as file:
        for partition in parquet_partitions(file, location, functools.partial(_stored_names, table), kept):
            supplied = {column: _as_folder_column(value) for column, value in lake_values.items()}
            for column in columns:
                if column not in partition.schema.names and column not in supplied:
                    supplied[column] = pa.scalar(None)
            yield partition.with_folder_columns(supplied)


def _table_partitions(table: Any, folder: str) -> Iterator[Partition]:
    """Yield the partitions of all files in a table's current version, in the order of their names."""
    unknown_features = set(table.protocol().reader_features or ()) - _UNDERSTOOD
    if unknown_features:
        raise ReadError(
            f"it is a Delta table that needs {', '.join(sorted(unknown_features))}: "
            "export it to a new folder, or pass deltalake.DeltaTable(...).scan() to the library"
        )
    added = pa.table(table.get_add_actions(flatten=False))  # a row for each current file
    kept_by_file = _kept_rows(table, folder)
    row_of_file = {_local_path(uri, folder): row for row, uri in enumerate(added["path"].to_pylist())}
    if not row_of_file:
        raise ReadError("it has no rows")
    columns = [column.name for column in table.schema().fields]
    for name in sorted(row_of_file, key=natural_order):
        if not os.path.exists(name):
            raise ReadError(f"its file {name} is missing")
        lake_values = {key: added["partition"][row_of_file[name]][key] for key in table.metadata().partition_columns}
        kept = kept_by_file.pop(os.path.realpath(name), None)
        yield from _file_partitions(table, name, lake_values, kept, columns)
    if kept_by_file:
        raise ReadError(f"it has deleted rows of {next(iter(kept_by_file))}, which is not among its files")


def delta_partitions(folder: str) -> list[Partition]:
    """Return the partitions of the Delta table in a local folder."""
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    with reading(folder):
        try:
            table = DeltaTable(os.path.abspath(folder))
            snapshot = f"version {table.version()} of the Delta table {table.metadata().id}"
            return [dataclasses.replace(each, snapshot=snapshot) for each in _table_partitions(table, folder)]
        except DeltaError as error:
            raise ReadError(f"its Delta log can't be read ({first_line(error)})") from None
