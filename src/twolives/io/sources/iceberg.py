"""A local Iceberg table's current snapshot as partitions, read by `pyiceberg`."""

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
from twolives.io.sources.folders import ICEBERG_METADATA, natural
from twolives.io.sources.partitions import Partition, reading
from twolives.io.sources.spooling import stream_partitions

_PASS = "read it with pyiceberg, and pass table.scan().to_arrow_batch_reader() to the library"


def _current_metadata(folder: str) -> str:
    """That which the table's hint names, or else the latest. A catalogue, which isn't asked, has the last word."""
    metadata = os.path.join(folder, "metadata")
    names = sorted(filter(ICEBERG_METADATA.search, os.listdir(metadata)), key=natural)
    versions = [re.match(r"v?0*(\d*)", name).group(1) for name in names]  # type: ignore[union-attr]
    if os.path.isfile(hint := os.path.join(metadata, "version-hint.text")):
        with open(hint, encoding="ascii", errors="replace") as file:
            if (hinted := file.read().strip()) in versions:
                return os.path.join(metadata, names[versions.index(hinted)])
    if versions.count(versions[-1]) > 1:
        raise ReadError(
            f"it is an Iceberg table with two versions numbered {versions[-1] or 0}, "
            f"of which only its catalogue knows the right one: {_PASS}"
        )
    return os.path.join(metadata, names[-1])


def _path(uri: str) -> str:
    return os.path.realpath(uri.removeprefix("file://").removeprefix("file:"))


def _need_local(uri: str) -> None:
    """Checked before each file is opened, so that nothing but the local disk is ever asked."""
    if urlparse(uri).scheme not in ("", "file"):
        raise ReadError(f"its file {uri} is on remote storage: {_PASS}")
    if not os.path.exists(_path(uri)):
        raise ReadError(f"its file {uri} is missing: an Iceberg table names its files in full, so it can't be moved")


@contextmanager
def _opened(folder: str, filesystem: Any) -> Iterator[Any]:
    if not isinstance(filesystem, fs.LocalFileSystem) or importlib.util.find_spec("pyiceberg") is None:
        raise PortfolioError(
            f"{folder} is an Iceberg table, whose folder doesn't show which files and columns it has: "
            f"put it on a local disk and install the extra (pip install 'twolives[iceberg]'), or {_PASS}"
        )
    with reading(folder):
        try:
            yield _table(folder)
        except (ReadError, OSError, pa.ArrowException):
            raise
        except Exception as error:  # the library's errors have no common base
            raise ReadError(f"it is an Iceberg table that can't be read ({first_line(error)})") from None


def _table(folder: str) -> Any:
    from pyiceberg.table import StaticTable

    table = StaticTable.from_metadata(
        os.path.abspath(_current_metadata(folder)), {"py-io-impl": "pyiceberg.io.pyarrow.PyArrowFileIO"}
    )
    if (snapshot := table.current_snapshot()) is None:
        raise ReadError("it has no rows")
    _need_local(snapshot.manifest_list)
    for manifest in snapshot.manifests(table.io):
        _need_local(manifest.manifest_path)
    return table


def _partitions(table: Any, folder: str, wanted: Collection[str]) -> list[Partition]:
    names = [column.name for column in table.schema().fields]
    scan = table.scan(selected_fields=tuple(name for name in names if plain(name) in wanted) or ("*",))
    for task in scan.plan_files():
        for file in (task.file, *task.delete_files):
            _need_local(file.file_path)
    reader = scan.to_arrow_batch_reader()

    def whole(read: pa.Table) -> pa.Table:
        return pa.table([read[name] if name in read.column_names else pa.nulls(len(read)) for name in names], names)

    return stream_partitions(
        whole(reader.schema.empty_table()), (whole(pa.table(each)) for each in reader), wanted, folder
    )


def iceberg_partitions(folder: str, filesystem: Any, wanted: Collection[str]) -> list[Partition]:
    with _opened(folder, filesystem) as table:
        return _partitions(table, folder, wanted)


def whole_files(folder: str, filesystem: Any) -> set[str]:
    """The paths of the files of which every row is still in the table."""
    with _opened(folder, filesystem) as table:
        return {_path(task.file.file_path) for task in table.scan().plan_files() if not task.delete_files}
