"""Opens a snapshot of a local Iceberg table as partitions, given the table's folder or one of its metadata files."""

import dataclasses
import importlib.util
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa
from pyarrow import fs

from twolives.errors import NoRoom, PortfolioError, ReadError, first_line
from twolives.io.reading.text import plain
from twolives.io.sources.iceberg_versions import current_metadata
from twolives.io.sources.partitions import Partition, reading
from twolives.io.sources.spooling import stream_partitions
from twolives.named_warnings import NamedWarning

if TYPE_CHECKING:
    from twolives.io.sources.iceberg_files import LocalTable


def _table_folder(path: str) -> str | None:
    """Return the folder of the table that a path stands for, or None for a metadata file that lies in no table's."""
    if os.path.isdir(path):
        return path
    if os.path.basename(os.path.dirname(os.path.abspath(path))) == "metadata":
        return os.path.normpath(os.path.join(path, os.pardir, os.pardir))
    return None


@contextmanager
def _opened(path: str, filesystem: fs.FileSystem) -> Iterator["LocalTable"]:
    """Give the table at a path, and report any failure within the block as one line about that path."""
    if not isinstance(filesystem, fs.LocalFileSystem) or importlib.util.find_spec("pyiceberg") is None:
        raise PortfolioError(
            f"{path} is an Iceberg table, whose folder doesn't show which files and columns it has: "
            "put it on a local disk and install the extra (pip install 'twolives[iceberg]'), "
            "or read it with pyiceberg, and pass table.scan().to_arrow_batch_reader() to the library"
        )
    from twolives.io.sources.iceberg_files import LocalTable

    with reading(path):
        try:
            yield LocalTable(current_metadata(path) if os.path.isdir(path) else path, _table_folder(path))
        except (ReadError, NoRoom, OSError, pa.ArrowException):
            raise
        except Exception as error:  # the library's errors have no common base
            raise ReadError(f"it is an Iceberg table that can't be read ({first_line(error)})") from None


def _with_all_columns(rows: pa.Table, names: list[str]) -> pa.Table:
    """Return rows with a column for each of the names. Those that they lack are null."""
    return pa.table([rows[name] if name in rows.column_names else pa.nulls(len(rows)) for name in names], names)


def iceberg_partitions(
    path: str, filesystem: fs.FileSystem, wanted: Collection[str], warnings: list[str]
) -> list[Partition]:
    """Return the partitions of the Iceberg table in a folder, or of the version that a metadata file describes.

    `wanted` has the plain names of the columns to read. Any warning is appended to `warnings`. The partitions are named
    after the table's folder, so that two versions of one table are seen to be the same input.
    """
    with _opened(path, filesystem) as table:
        if table.snapshot is None:
            raise ReadError("it has no rows")
        selected = [name for name in table.names if plain(name) in wanted]
        tables = (_with_all_columns(rows, table.names) for rows in table.rows(selected or table.names[:1]))
        opened = stream_partitions(next(tables), tables, wanted, _table_folder(path) or path)
    if table.files.moved and table.files.read_outside:
        text = (
            f"{path} is an Iceberg table that was copied or moved from {table.files.location}, and some of its files "
            f"were read from outside its folder, such as {table.files.read_outside[-1]}: check that they are still "
            "the ones that it was written with"
        )
        warnings.append(NamedWarning("moved-table", text))
    return [dataclasses.replace(partition, snapshot=table.snapshot) for partition in opened]


def whole_files(folder: str, filesystem: fs.FileSystem) -> set[str]:
    """Return the real paths of those of a table's files of which every row is still in the table."""
    with _opened(folder, filesystem) as table:
        return table.whole_files()
