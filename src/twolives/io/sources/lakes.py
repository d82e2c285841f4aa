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
from twolives.io.sources.folders import DELTA_LOG, ICEBERG_METADATA, natural, partition_of
from twolives.io.sources.iceberg import whole_files
from twolives.io.sources.partitions import reading
from twolives.named_warnings import NamedWarning

Check: TypeAlias = Callable[[str, list[str], Any], str | None]
"""Takes a table's folder, the paths of some files from there, and the filesystem. It refuses, or may warn."""
_PARQUET = re.compile(r"\.(parquet|parq|pq)$", re.IGNORECASE)
_PASS_DELTA = (
    "give the table's own folder, on a local disk and with the extra (pip install 'twolives[delta]'), "
    "or pass deltalake.DeltaTable(...).scan() to the library"
)
_PASS_OTHER = "export the table to a new folder, or read it with its own library and pass the Arrow table"


def _names(folder: str, filesystem: Any) -> list[str]:
    try:
        if filesystem.get_file_info(folder).type != fs.FileType.Directory:
            return []
        return sorted((info.base_name for info in filesystem.get_file_info(fs.FileSelector(folder))), key=natural)
    except OSError:  # the folders above the input need not be open to its reader
        return []


def _content(path: str, filesystem: Any) -> bytes:
    with filesystem.open_input_stream(path, compression=None) as stream:
        content: bytes = stream.read()
    return content


def _delta_actions(log: str, filesystem: Any) -> tuple[list[dict[str, Any]], bool]:
    """The log's actions from its last checkpoint on, and whether they are all that is needed to know its files."""
    import pyarrow.parquet as pq

    names, first = _names(log, filesystem), 0
    actions: list[dict[str, Any]] = []
    if checkpoints := [name for name in names if re.fullmatch(r"\d+\.checkpoint\.parquet", name)]:
        with filesystem.open_input_file(f"{log}/{checkpoints[-1]}") as file:
            actions = pq.ParquetFile(file).read().to_pylist()
        first = int(checkpoints[-1].split(".")[0]) + 1
    commits = {int(name[:-5]): name for name in names if re.fullmatch(r"\d+\.json", name) and int(name[:-5]) >= first}
    for name in commits.values():
        commit = [json.loads(line) for line in _content(f"{log}/{name}", filesystem).splitlines() if line.strip()]
        actions += sorted(commit, key=lambda action: "add" in action)  # one commit may remove a file and add it again
    unbroken = list(commits) == list(range(first, first + len(commits)))
    return actions, unbroken and any(a.get("metaData") for a in actions) and not any(a.get("sidecar") for a in actions)


def _check_delta(table: str, files: list[str], filesystem: Any) -> str | None:
    actions, complete = _delta_actions(posixpath.join(table, DELTA_LOG), filesystem)
    added: dict[str, Any] = {}  # None for a file that was removed
    metadata: dict[str, Any] = {}
    for action in actions:
        metadata = action.get("metaData") or metadata
        if change := action.get("add") or action.get("remove"):
            added[unquote(change["path"]).split(f"{table}/")[-1]] = action.get("add")
    mapped = dict(metadata.get("configuration") or ()).get("delta.columnMapping.mode", "none") != "none"
    partitioned_by = set(metadata.get("partitionColumns") or ())
    faults: dict[str, Callable[[str], Any]] = {
        "were removed from it": lambda file: file in added and added[file] is None,
        "are not part of it": lambda file: complete and file not in added,
        "hold rows that it has deleted": lambda file: added.get(file, {}).get("deletionVector"),
        "store its columns under other names": lambda file: mapped,
        "lack its partition columns": lambda file: not partitioned_by <= set(partition_of(file)),
    }
    for fault, has in faults.items():
        if found := list(filter(has, files)):
            raise PortfolioError(
                f"{table} is a Delta table, and {len(found)} of the files to be read {fault}, "
                f"such as {found[0]}: {_PASS_DELTA}"
            )
    if complete:
        return None
    return f"{table} is a Delta table, and the files that are read may include some that it has removed: {_PASS_DELTA}"


def _check_iceberg(table: str, files: list[str], filesystem: Any) -> str:
    whole, advice = whole_files(table, filesystem), f"give the table's own folder, or {_PASS_OTHER}"
    if removed := [file for file in files if posixpath.join(table, file) not in whole]:
        raise PortfolioError(f"{table} is an Iceberg table, which has removed {removed[0]} or rows of it: {advice}")
    return (
        f"{table} is an Iceberg table, read as plain files, which may lack some of its rows, and hold columns that it "
        f"has dropped or renamed: {advice}"
    )


def _check_hudi(table: str, files: list[str], filesystem: Any) -> str:
    return f"{table} is a Hudi table, read as plain files, which may include rows that it has removed: {_PASS_OTHER}"


def _check_for(folder: str, filesystem: Any) -> Check | None:
    if _names(posixpath.join(folder, DELTA_LOG), filesystem):
        return _check_delta
    if any(map(ICEBERG_METADATA.search, _names(posixpath.join(folder, "metadata"), filesystem))):
        return _check_iceberg
    return _check_hudi if _names(posixpath.join(folder, ".hoodie"), filesystem) else None


def _folders_above(path: str, filesystem: Any) -> Iterator[str]:
    """The root of remote storage is left out: the names in it are other buckets."""
    while path != (folder := posixpath.dirname(path)):
        if folder.strip("/") or isinstance(filesystem, fs.LocalFileSystem | fs.SubTreeFileSystem):
            yield folder
        path = folder


def check_loose_files(files: Iterable[str], filesystem: Any) -> list[str]:
    """Refuses files that are known to misstate their table, and returns a warning for each table that can't be told."""
    checks: dict[str, Check | None] = {}
    tables: dict[tuple[str, Check], list[str]] = {}
    for file in filter(_PARQUET.search, files):
        path = (os.path.realpath(file) if isinstance(filesystem, fs.LocalFileSystem) else file).replace("\\", "/")
        for folder in _folders_above(path, filesystem):
            if folder not in checks:
                checks[folder] = _check_for(folder, filesystem)
            if check := checks[folder]:
                tables.setdefault((folder, check), []).append(path.removeprefix(folder).lstrip("/"))
                break
    warnings = []
    for (table, check), inside in tables.items():
        with reading(table):
            try:
                warnings.append(check(table, inside, filesystem))
            except PortfolioError:
                raise
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                warnings.append(
                    f"{table} is a Delta table whose log can't be read ({first_line(error)}), "
                    f"so files that it has removed may be counted: {_PASS_OTHER}"
                )
    return [NamedWarning("lake-files", warning) for warning in warnings if warning]
