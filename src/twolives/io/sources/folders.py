"""Lists the files that a path or pattern stands for, and reads their *folder columns*.

A folder column comes from a folder's name, as Hive and Spark write them: in `book/line=annuities/part-0.parquet`, every
row has "annuities" in the column `line`.
"""

import fnmatch
import glob
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from pyarrow import fs

DELTA_LOG = "_delta_log"
"""The folder within a Delta table that holds its log."""
ICEBERG_METADATA = re.compile(r"\.metadata\.json(\.gz)?$")
"""Matches the name of a file that describes one version of an Iceberg table."""
_DATA_FILE = re.compile(r"(\.(parquet|parq|pq|arrow|arrows|feather|ipc|xlsx|(csv|tsv)(\.gz)?)|/[^./]+)$", re.IGNORECASE)
"""Matches the path of a file that is read from a folder: one with a known extension, or with none."""
_HIDDEN = re.compile(r"\.|_[^=]*$|~\$")
"""Matches the start of a name that is passed over, such as .git, _temporary or ~$book.xlsx, but not _key=1."""
_ONE_OF = r"\[!?+[^/][^]/]*]"
"""Matches the part of a pattern that stands for one of some characters, such as [0-9], or for any other, as [!a]."""


@dataclass
class Listing:
    """The files and the lakes' tables that one path or pattern stands for."""

    base: str
    """The file or folder that was given, or the folder in which a pattern starts."""
    files: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)
    """The files in a folder that are not data files."""
    delta_tables: set[str] = field(default_factory=set)
    """The folders of the Delta tables that the path takes in whole."""
    iceberg_tables: set[str] = field(default_factory=set)
    """The folders of the Iceberg tables that the path takes in whole, or the metadata file that it names."""

    @property
    def tables(self) -> set[str]:
        """The tables of both kinds."""
        return self.delta_tables | self.iceberg_tables

    @property
    def names(self) -> set[str]:
        """The data files and the tables."""
        return self.files | self.tables

    def folder_columns_above(self, file: str) -> dict[str, str | None]:
        """Return those of a file's folder columns that come from folders above `base`."""
        steps_to_base = _steps(file)[: _depth(file, self.base)]
        return folder_columns_of("/".join(steps_to_base))

    def drop_files_of(self, tables: set[str]) -> None:
        """Take the files that lie within these tables' folders off the listing."""
        prefixes = tuple("/".join([*_steps(table), ""]) for table in tables)
        self.files = {file for file in self.files if not _normalised(file).startswith(prefixes)}
        self.others = {file for file in self.others if not _normalised(file).startswith(prefixes)}


def _steps(path: str) -> list[str]:
    """Return a path's folders and its last name, whichever way its slashes lean."""
    return [step for step in re.split(r"[/\\]", path) if step not in ("", ".")]


def _normalised(path: str) -> str:
    """Return a path with one forward slash between its steps, and none at either end."""
    return "/".join(_steps(path))


def natural_order(path: str) -> list[str]:
    """Return a key that sorts part-2 before part-10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", path)]


def folder_columns_of(path: str) -> dict[str, str | None]:
    """Return the value of each column that a `key=value` folder above a path gives, or None for an empty one."""
    columns = {}
    for folder in _steps(path)[:-1]:
        if "=" in folder:
            key, value = folder.split("=", 1)
            columns[unquote(key)] = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
    return columns


def _depth(path: str, base: str) -> int:
    """Return how many of a path's steps lead to `base`. Some filesystems list a relative folder by absolute paths."""
    path_steps = _steps(path)
    base_steps = _steps(base)
    for start in range(len(path_steps)):
        end = start + len(base_steps)
        if path_steps[start:end] == base_steps:
            return end
    return len(base_steps)


def _hidden(path: str, base: str, pattern: str = "") -> bool:
    """Tell whether the way down from `base` has a step such as `_temporary`, which the pattern doesn't ask for."""
    asked_for = [step for step in _steps(pattern)[len(_steps(base)) :] if _HIDDEN.match(step)]
    for step in _steps(path)[_depth(path, base) :]:
        if _HIDDEN.match(step) and not any(fnmatch.fnmatchcase(step, asked) for asked in asked_for):
            return True
    return False


def _glob_pattern(pattern: str) -> re.Pattern[str]:
    """Return a pattern such as `book/**/part-[0-9]*.csv` as a regular expression for normalised paths."""
    wildcards = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    expression = ""
    for part in re.split(rf"(\*\*/?|\*|\?|{_ONE_OF})", _normalised(pattern)):
        if part in wildcards:
            expression += wildcards[part]
        elif re.fullmatch(_ONE_OF, part):
            expression += "(?!/)" + re.sub(r"\\[zZ]$", "", fnmatch.translate(part))  # without its mark of the end
        else:
            expression += re.escape(part)
    return re.compile(expression)


def _matches(pattern: str, base: str, filesystem: fs.FileSystem) -> list[str]:
    """Return the files and folders that match a pattern, which starts in the folder `base`."""
    if isinstance(filesystem, fs.LocalFileSystem):
        return glob.glob(pattern, recursive=True)
    below = filesystem.get_file_info(fs.FileSelector(base, allow_not_found=True, recursive=True))
    expression = _glob_pattern(pattern)
    return [info.path for info in below if expression.fullmatch(_normalised(info.path))]


def _reachable(path: str, filesystem: fs.FileSystem) -> str:
    """Return a path in a form that Arrow can open. It would take a relative local path with a colon for an address."""
    if isinstance(filesystem, fs.LocalFileSystem) and re.match(r"[^/.][^/]+:", path):
        return f"./{path}"
    return path


def _is_within(table: str, folder: str, file: str) -> bool:
    """Tell whether a table is `folder` itself or lies below it, given a file that lies in both."""
    return len(_steps(table)) >= _depth(file, folder)


def _add_from_folder(listing: Listing, file: str, folder: str) -> None:
    """Add a file that was found below `folder` unless it is hidden, and any table that it is the mark of."""
    table, in_log, _ = file.rpartition(f"/{DELTA_LOG}/")
    if in_log and _is_within(table, folder, file) and not _hidden(table, folder):
        listing.delta_tables.add(table)
        return
    if _hidden(file, folder):
        return
    table, in_metadata, name = file.rpartition("/metadata/")
    if in_metadata and "/" not in name and ICEBERG_METADATA.search(name) and _is_within(table, folder, file):
        listing.iceberg_tables.add(table)
    if _DATA_FILE.search(file):
        listing.files.add(file)
    else:
        listing.others.add(file)


def _add(listing: Listing, path: str, filesystem: fs.FileSystem) -> bool:
    """Add a file, or all that lies below a folder, and tell whether the path was either."""
    path = _reachable(path, filesystem)
    kind = filesystem.get_file_info(path).type
    if kind == fs.FileType.File:
        listing.files.add(path)
    elif kind == fs.FileType.Directory:
        for info in filesystem.get_file_info(fs.FileSelector(path, recursive=True)):
            if info.is_file:
                _add_from_folder(listing, info.path, path)
    return kind in (fs.FileType.File, fs.FileType.Directory)


def list_files(path: str, filesystem: fs.FileSystem) -> Listing:
    """List what a path stands for. It is taken as a pattern only if no file or folder has that very name."""
    listing = Listing(path)
    exists = _add(listing, path, filesystem)
    if not exists and re.search(r"[*?\[]", path):
        listing.base = re.sub(r"[/\\]?[^/\\]*[*?\[].*", "", path)  # the steps before the first that has a wildcard
        for match in _matches(path, listing.base, filesystem):
            if not _hidden(match, listing.base, path):
                _add(listing, match, filesystem)
    return listing
