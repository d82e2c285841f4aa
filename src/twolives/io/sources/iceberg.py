"""Opens the current snapshot of a local Iceberg table as partitions. The library `pyiceberg` reads it as a stream."""

import importlib.util
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlparse

import pyarrow as pa
from pyarrow import fs

from twolives.errors import PortfolioError, ReadError, first_line
from twolives.io.reading.text import plain
from twolives.io.sources.folders import ICEBERG_METADATA, natural_order
from twolives.io.sources.partitions import Partition, reading
from twolives.io.sources.spooling import stream_partitions

_ADVICE = "read it with pyiceberg, and pass table.scan().to_arrow_batch_reader() to the library"


def _current_metadata(folder: str) -> str:
    """Return the path of the metadata file that the table's hint names, or else of the latest one.

    A catalogue would have the last word, but none is asked.
    """
    metadata = os.path.join(folder, "metadata")
    names = sorted(filter(ICEBERG_METADATA.search, os.listdir(metadata)), key=natural_order)
    # Both v3.metadata.json and 00003-<uuid>.metadata.json are version "3".
    versions = [re.match(r"v?0*(\d*)", name).group(1) for name in names]  # type: ignore[union-attr]
    hint = os.path.join(metadata, "version-hint.text")
    if os.path.isfile(hint):
        with open(hint, encoding="ascii", errors="replace") as file:
            hinted = file.read().strip()
        if hinted in versions:
            return os.path.join(metadata, names[versions.index(hinted)])
    if versions.count(versions[-1]) > 1:
        raise ReadError(
            f"it is an Iceberg table with two versions numbered {versions[-1] or 0}, "
            f"of which only its catalogue knows the right one: {_ADVICE}"
        )
    return os.path.join(metadata, names[-1])


def _path(uri: str) -> str:
    """Return the real path of a local file that the table names."""
    return os.path.realpath(uri.removeprefix("file://").removeprefix("file:"))


def _need_local(uri: str) -> None:
    """Refuse a file that is remote or missing.

    This is called before each file is opened, so that nothing but the local disk is ever asked.
    """
    if urlparse(uri).scheme not in ("", "file"):
        raise ReadError(f"its file {uri} is on remote storage: {_ADVICE}")
    if not os.path.exists(_path(uri)):
        raise ReadError(f"its file {uri} is missing: an Iceberg table names its files in full, so it can't be moved")


@contextmanager
def _opened(folder: str, filesystem: fs.FileSystem) -> Iterator[Any]:
    """Give the table in a folder, and report any failure within the block as one line about that folder."""
    if not isinstance(filesystem, fs.LocalFileSystem) or importlib.util.find_spec("pyiceberg") is None:
        raise PortfolioError(
            f"{folder} is an Iceberg table, whose folder doesn't show which files and columns it has: "
            f"put it on a local disk and install the extra (pip install 'twolives[iceberg]'), or {_ADVICE}"
        )
    with reading(folder):
        try:
            yield _load_table(folder)
        except (ReadError, OSError, pa.ArrowException):
            raise
        except Exception as error:  # the library's errors have no common base
            raise ReadError(f"it is an Iceberg table that can't be read ({first_line(error)})") from None


def _load_table(folder: str) -> Any:
    """Return the table in a folder, having checked that the lists of its current files are on the local disk."""
    from pyiceberg.table import StaticTable

    metadata = os.path.abspath(_current_metadata(folder))
    table = StaticTable.from_metadata(metadata, {"py-io-impl": "pyiceberg.io.pyarrow.PyArrowFileIO"})
    snapshot = table.current_snapshot()
    if snapshot is None:
        raise ReadError("it has no rows")
    _need_local(snapshot.manifest_list)
    for manifest in snapshot.manifests(table.io):
        _need_local(manifest.manifest_path)
    return table


def _table_partitions(table: Any, folder: str, wanted: Collection[str]) -> list[Partition]:
    """Read a table's wanted columns, and return its partitions, in which other columns keep only their names."""
    names = [column.name for column in table.schema().fields]
    selected = tuple(name for name in names if plain(name) in wanted)
    scan = table.scan(selected_fields=selected or ("*",))
    for task in scan.plan_files():
        for file in (task.file, *task.delete_files):
            _need_local(file.file_path)
    reader = scan.to_arrow_batch_reader()

    def with_all_columns(rows: pa.Table) -> pa.Table:
        return pa.table([rows[name] if name in rows.column_names else pa.nulls(len(rows)) for name in names], names)

    empty = with_all_columns(reader.schema.empty_table())
    tables = (with_all_columns(pa.table(batch)) for batch in reader)
    return stream_partitions(empty, tables, wanted, folder)


def iceberg_partitions(folder: str, filesystem: fs.FileSystem, wanted: Collection[str]) -> list[Partition]:
    """Return the partitions of the Iceberg table in a folder. `wanted` has the plain names of columns to read."""
    with _opened(folder, filesystem) as table:
        return _table_partitions(table, folder, wanted)


def whole_files(folder: str, filesystem: fs.FileSystem) -> set[str]:
    """Return the real paths of those of a table's files of which every row is still in the table."""
    with _opened(folder, filesystem) as table:
        return {_path(task.file.file_path) for task in table.scan().plan_files() if not task.delete_files}
