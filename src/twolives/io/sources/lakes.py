"""Checks Parquet files that are about to be read on their own, though they lie in a Delta, Iceberg or Hudi table.

Such a table keeps the files that it has removed, so its folder can hold a policy several times.
"""

import json
import os
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias
from urllib.parse import unquote

from pyarrow import fs

from twolives.errors import PortfolioError, first_line
from twolives.io.sources.folders import DELTA_LOG, ICEBERG_METADATA, folder_columns_of, natural_order
from twolives.io.sources.iceberg import whole_files
from twolives.io.sources.partitions import reading
from twolives.named_warnings import NamedWarning

TableCheck: TypeAlias = Callable[[str, list[str], fs.FileSystem], str | None]
"""A check of some files of a table. It refuses them, or returns a warning or None.

It takes the table's folder, the files' paths from there, and the filesystem.
"""
_PARQUET = re.compile(r"\.(parquet|parq|pq)$", re.IGNORECASE)
_DELTA_ADVICE = (
    "give the table's own folder, on a local disk and with the extra (pip install 'twolives[delta]'), "
    "or pass deltalake.DeltaTable(...).scan() to the library"
)
_GENERAL_ADVICE = "export the table to a new folder, or read it with its own library and pass the Arrow table"


def _names_in(folder: str, filesystem: fs.FileSystem) -> list[str]:
    """Return the names in a folder, in order. There are none if it is no folder, or can't be listed."""
    try:
        if filesystem.get_file_info(folder).type != fs.FileType.Directory:
            return []
        entries = filesystem.get_file_info(fs.FileSelector(folder))
        return sorted((entry.base_name for entry in entries), key=natural_order)
    except OSError:  # the folders above the input need not be open to its reader
        return []


def _content(path: str, filesystem: fs.FileSystem) -> bytes:
    """Return a file's bytes."""
    with filesystem.open_input_stream(path, compression=None) as stream:
        content: bytes = stream.read()
    return content


def _delta_actions(log: str, filesystem: fs.FileSystem) -> tuple[list[dict[str, Any]], bool]:
    """Return a Delta log's actions from its last checkpoint on, and whether they are enough to know all of its files.

    An action adds a file, removes one, or describes the table. A checkpoint sums up all commits up to its version.
    """
    import pyarrow.parquet as pq

    names = _names_in(log, filesystem)
    actions: list[dict[str, Any]] = []
    first_version = 0
    checkpoints = [name for name in names if re.fullmatch(r"\d+\.checkpoint\.parquet", name)]
    if checkpoints:
        with filesystem.open_input_file(f"{log}/{checkpoints[-1]}") as file:
            actions = pq.ParquetFile(file).read().to_pylist()
        first_version = int(checkpoints[-1].split(".")[0]) + 1

    all_commits = {int(name.removesuffix(".json")): name for name in names if re.fullmatch(r"\d+\.json", name)}
    commits = {version: name for version, name in all_commits.items() if version >= first_version}
    for name in commits.values():
        commit = [json.loads(line) for line in _content(f"{log}/{name}", filesystem).splitlines() if line.strip()]
        actions += sorted(commit, key=lambda action: "add" in action)  # one commit may remove a file and add it again

    unbroken = list(commits) == list(range(first_version, first_version + len(commits)))
    complete = (
        unbroken
        and any(action.get("metaData") for action in actions)
        and not any(action.get("sidecar") for action in actions)  # a sidecar holds further actions, and isn't read
    )
    return actions, complete


def _check_delta(table: str, files: list[str], filesystem: fs.FileSystem) -> str | None:
    """Refuse files that a Delta table's log shows to misstate it, and return a warning if that log is incomplete."""
    actions, complete = _delta_actions(posixpath.join(table, DELTA_LOG), filesystem)
    added: dict[str, Any] = {}  # None for a file that was removed
    metadata: dict[str, Any] = {}
    for action in actions:
        metadata = action.get("metaData") or metadata
        change = action.get("add") or action.get("remove")
        if change:
            path_in_table = unquote(change["path"]).split(f"{table}/")[-1]
            added[path_in_table] = action.get("add")
    configuration = dict(metadata.get("configuration") or ())
    mapped = configuration.get("delta.columnMapping.mode", "none") != "none"
    # The files don't store the lake's partition values, so their folders' names must give them.
    folder_columns = set(metadata.get("partitionColumns") or ())
    objections: dict[str, Callable[[str], Any]] = {
        "were removed from it": lambda file: file in added and added[file] is None,
        "are not part of it": lambda file: complete and file not in added,
        "hold rows that it has deleted": lambda file: added.get(file, {}).get("deletionVector"),
        "store its columns under other names": lambda file: mapped,
        "lack its partition columns": lambda file: not folder_columns <= set(folder_columns_of(file)),
    }
    for objection, applies_to in objections.items():
        refused = [file for file in files if applies_to(file)]
        if refused:
            raise PortfolioError(
                f"{table} is a Delta table, and {len(refused)} of the files to be read {objection}, "
                f"such as {refused[0]}: {_DELTA_ADVICE}"
            )
    if complete:
        return None
    return (
        f"{table} is a Delta table, and the files that are read may include some that it has removed: {_DELTA_ADVICE}"
    )


def _check_iceberg(table: str, files: list[str], filesystem: fs.FileSystem) -> str:
    """Refuse files that an Iceberg table has removed in whole or in part, and otherwise return a warning.

    If the table can't be read, several files are refused, since they may hold a policy twice. One alone is not.
    """
    advice = f"give the table's own folder, or {_GENERAL_ADVICE}"
    try:
        whole = whole_files(table, filesystem)
    except PortfolioError as error:
        if len(files) > 1:
            raise
        return f"{files[0]} is read as a plain file, though its table may have removed it or rows of it: {error}"
    removed = [file for file in files if os.path.realpath(posixpath.join(table, file)) not in whole]
    if removed:
        raise PortfolioError(f"{table} is an Iceberg table, which has removed {removed[0]} or rows of it: {advice}")
    return (
        f"{table} is an Iceberg table, read as plain files, which may lack some of its rows, and hold columns that it "
        f"has dropped or renamed: {advice}"
    )


def _check_hudi(table: str, files: list[str], filesystem: fs.FileSystem) -> str:
    """Return a warning about any files of a Hudi table, whose own records aren't read."""
    return (
        f"{table} is a Hudi table, read as plain files, which may include rows that it has removed: {_GENERAL_ADVICE}"
    )


def _check_for(folder: str, filesystem: fs.FileSystem) -> TableCheck | None:
    """Return the check for the kind of table that a folder is, or None if it is no table."""
    if _names_in(posixpath.join(folder, DELTA_LOG), filesystem):
        return _check_delta
    if any(map(ICEBERG_METADATA.search, _names_in(posixpath.join(folder, "metadata"), filesystem))):
        return _check_iceberg
    if _names_in(posixpath.join(folder, ".hoodie"), filesystem):
        return _check_hudi
    return None


def _folders_above(path: str, filesystem: fs.FileSystem) -> Iterator[str]:
    """Yield the folders above a path, the nearest first.

    The root of remote storage is left out: the names in it are other buckets.
    """
    folder = posixpath.dirname(path)
    while folder != path:
        if folder.strip("/") or isinstance(filesystem, fs.LocalFileSystem | fs.SubTreeFileSystem):
            yield folder
        path = folder
        folder = posixpath.dirname(path)


def _files_by_table(files: Iterable[str], filesystem: fs.FileSystem) -> dict[tuple[str, TableCheck], list[str]]:
    """Group the Parquet files that lie in a table by the nearest table's folder and check, with paths from there."""
    checks: dict[str, TableCheck | None] = {}
    tables: dict[tuple[str, TableCheck], list[str]] = {}
    for file in filter(_PARQUET.search, files):
        path = os.path.realpath(file) if isinstance(filesystem, fs.LocalFileSystem) else file
        path = path.replace("\\", "/")
        for folder in _folders_above(path, filesystem):
            if folder not in checks:
                checks[folder] = _check_for(folder, filesystem)
            check = checks[folder]
            if check:
                tables.setdefault((folder, check), []).append(path.removeprefix(folder).lstrip("/"))
                break
    return tables


def check_loose_files(files: Iterable[str], filesystem: fs.FileSystem) -> list[str]:
    """Refuse files that are known to misstate their table, and return a warning for each table where they may."""
    warnings = []
    for (table, check), files_in_table in _files_by_table(files, filesystem).items():
        with reading(table):
            try:
                warnings.append(check(table, files_in_table, filesystem))
            except PortfolioError:
                raise
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                warnings.append(
                    f"{table} is a Delta table whose log can't be read ({first_line(error)}), "
                    f"so files that it has removed may be counted: {_GENERAL_ADVICE}"
                )
    return [NamedWarning("lake-files", warning) for warning in warnings if warning]
