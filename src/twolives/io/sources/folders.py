"""Which files a path or pattern stands for, and what their `key=value` folders say."""

import fnmatch
import glob
import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from pyarrow import fs

DELTA_LOG = "_delta_log"
ICEBERG_METADATA = re.compile(r"\.metadata\.json(\.gz)?$")
_DATA_FILE = re.compile(r"(\.(parquet|parq|pq|arrow|arrows|feather|ipc|xlsx|(csv|tsv)(\.gz)?)|/[^./]+)$", re.IGNORECASE)
_HIDDEN = re.compile(r"\.|_[^=]*$|~\$")


@dataclass
class Listing:
    base: str
    """The file or folder that was given, or the folder in which a pattern starts."""
    files: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)
    """Files in a folder that are not data files."""
    delta_tables: set[str] = field(default_factory=set)
    iceberg_tables: set[str] = field(default_factory=set)
    """The tables that the path takes in whole."""

    def partition_above(self, file: str) -> dict[str, str | None]:
        """The columns that come from folders above `base`."""
        return partition_of("/".join(steps(file)[: _depth(file, self.base)]))

    def drop_files_of(self, tables: set[str]) -> None:
        inside = tuple("/".join([*steps(table), ""]) for table in tables)
        self.files = {file for file in self.files if not "/".join(steps(file)).startswith(inside)}
        self.others = {file for file in self.others if not "/".join(steps(file)).startswith(inside)}


def steps(path: str) -> list[str]:
    """A path's folders and name, whichever way its slashes lean."""
    return [step for step in re.split(r"[/\\]", path) if step not in ("", ".")]


def natural(path: str) -> list[str]:
    """A key that sorts part-2 before part-10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", path)]


def partition_of(path: str) -> dict[str, str | None]:
    """The columns that the folders above a path stand for."""
    pairs = (folder.split("=", 1) for folder in steps(path)[:-1] if "=" in folder)
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def _depth(path: str, base: str) -> int:
    """How many of a path's steps lead to `base`. Some filesystems list a relative folder by absolute paths."""
    own, given = steps(path), steps(base)
    return next((i for i in range(len(own)) if own[i : i + len(given)] == given), 0) + len(given)


def _hidden(path: str, base: str, pattern: str = "") -> bool:
    """Whether the way down from `base` has a step such as `_temporary`, which the pattern doesn't ask for."""
    asked = list(filter(_HIDDEN.match, steps(pattern)[len(steps(base)) :]))
    hidden = filter(_HIDDEN.match, steps(path)[_depth(path, base) :])
    return any(not any(fnmatch.fnmatchcase(step, each) for each in asked) for step in hidden)


def _glob_pattern(pattern: str) -> re.Pattern[str]:
    meanings = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    parts = re.split(r"(\*\*/?|\*|\?|\[[^]]+])", "/".join(steps(pattern)))
    return re.compile("".join(meanings.get(p) or (p if p.startswith("[") else re.escape(p)) for p in parts))


def _matches(pattern: str, base: str, filesystem: Any) -> list[str]:
    if isinstance(filesystem, fs.LocalFileSystem):
        return glob.glob(pattern, recursive=True)
    below = filesystem.get_file_info(fs.FileSelector(base, allow_not_found=True, recursive=True))
    fits = _glob_pattern(pattern).fullmatch
    return [info.path for info in below if fits("/".join(steps(info.path)))]


def _reachable(path: str, filesystem: Any) -> str:
    """Arrow takes a relative local path with a colon for an address."""
    return f"./{path}" if isinstance(filesystem, fs.LocalFileSystem) and re.match(r"[^/.][^/]+:", path) else path


def _add(listing: Listing, path: str, filesystem: Any) -> bool:
    """False if the path is neither a file nor a folder."""
    path = _reachable(path, filesystem)
    kind = filesystem.get_file_info(path).type
    if kind == fs.FileType.File:
        listing.files.add(path)
    elif kind == fs.FileType.Directory:
        for file in (
            info.path for info in filesystem.get_file_info(fs.FileSelector(path, recursive=True)) if info.is_file
        ):
            table, log, _ = file.rpartition(f"/{DELTA_LOG}/")
            if log and len(steps(table)) >= _depth(file, path) and not _hidden(table, path):
                listing.delta_tables.add(table)
            elif not _hidden(file, path):
                table, folder, name = file.rpartition("/metadata/")
                if (
                    folder
                    and "/" not in name
                    and ICEBERG_METADATA.search(name)
                    and len(steps(table)) >= _depth(file, path)
                ):
                    listing.iceberg_tables.add(table)
                (listing.files if _DATA_FILE.search(file) else listing.others).add(file)
    return kind in (fs.FileType.File, fs.FileType.Directory)


def list_files(path: str, filesystem: Any) -> Listing:
    listing = Listing(path)
    if not _add(listing, path, filesystem) and re.search(r"[*?\[]", path):
        listing.base = re.sub(r"[/\\]?[^/\\]*[*?\[].*", "", path)
        for match in _matches(path, listing.base, filesystem):
            if not _hidden(match, listing.base, path):
                _add(listing, match, filesystem)
    return listing
