"""Watches a run's input files, so that the hashes that it records are those of the bytes that it valued.

A run reads each file several times, and may do so on several machines. So each file's *stamp*, which is what its
filesystem says of it, is taken before the first reading and again after the last. Where a stamp could stay the same
though the bytes change, the file is hashed at both times instead of once.
"""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import pyarrow as pa
from pyarrow import fs

from twolives.errors import PortfolioError
from twolives.io.sources.partitions import FileLocation, reading

_SECOND = 10**9
"""The nanoseconds in a second."""
_OBJECT_STORES = ("s3", "gcs", "abfs")
"""Arrow's names for the filesystems on which no writer can choose a file's time."""


class Stamp(NamedTuple):
    """What a filesystem says of a file, without reading it."""

    facts: tuple[object, ...]
    telling: bool
    """Whether any later change of the file's bytes must change the `facts`."""


def _is_past(nanoseconds: int) -> bool:
    """Tell whether a file's time is so long ago that a new write would get another. Some clocks tick only every 2 s."""
    tick = _SECOND // 50 if nanoseconds % (_SECOND // 100) else 2 * _SECOND
    return time.time_ns() - nanoseconds > tick


def _local_stamp(path: str) -> Stamp:
    """Return the stamp of a file on a local disk. It is opened, since that makes a network drive ask its server."""
    with open(path, "rb") as file:
        status = os.fstat(file.fileno())
    facts = (status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
    # A writer can set st_mtime back, but not st_ctime. On Windows, that is only the time of the file's creation.
    return Stamp(facts, os.name == "posix" and _is_past(status.st_ctime_ns))


def _remote_stamp(path: str, filesystem: fs.FileSystem) -> Stamp:
    """Return the stamp of a file on any other filesystem of Arrow's or fsspec's."""
    tag = None
    if isinstance(filesystem, fs.PyFileSystem) and isinstance(filesystem.handler, fs.FSSpecHandler):
        filesystem.handler.fs.invalidate_cache(path)
        details = filesystem.handler.fs.info(path)
        tag = details.get("ETag") or details.get("etag")
    info = filesystem.get_file_info(path)
    if not info.is_file:
        raise FileNotFoundError(path)
    dated = filesystem.type_name in _OBJECT_STORES and info.mtime_ns is not None and _is_past(info.mtime_ns)
    return Stamp((info.size, info.mtime_ns, tag), bool(tag) or dated)


def _stamp(file: FileLocation) -> Stamp:
    """Return a file's stamp, which has no facts if the file is missing or can't be opened."""
    try:
        if isinstance(file["filesystem"], fs.LocalFileSystem):
            return _local_stamp(file["path"])
        return _remote_stamp(file["path"], file["filesystem"])
    except OSError:
        return Stamp((), telling=True)


def _sha256(file: FileLocation, given_up: Callable[[], bool]) -> str | None:
    """Read a whole file and return its SHA-256, or None if that is `given_up` on the way."""
    digest = hashlib.sha256()
    with file["filesystem"].open_input_file(file["path"]) as stream:
        while chunk := stream.read(1 << 22):
            if given_up():
                return None
            digest.update(chunk)
    return digest.hexdigest()


def try_sha256(file: FileLocation, given_up: Callable[[], bool]) -> str | None:
    """Return a file's SHA-256, or None if that is `given_up`, or if this machine can't read the file."""
    try:
        return _sha256(file, given_up)
    except (OSError, pa.ArrowException):
        return None


Hasher: TypeAlias = Callable[[Sequence[FileLocation]], Sequence[str | None]]
"""Gives what `try_sha256` gives for each of some files, with the help of a run's threads or workers."""


@dataclass
class _Watched:
    """A file as it was before it was first read."""

    location: FileLocation
    stamp: Stamp
    sha256: str | None = None


def _changed(name: str, how: str) -> PortfolioError:
    """Return the error for an input that didn't stay as it was."""
    return PortfolioError(
        f"{name}: {how} during the run, so the figures could mix old and new rows, and nothing was written: "
        "run again once the input is complete, or on a copy that nothing writes to"
    )


class Watch:
    """Holds the files of one input as they were before it was read, and finds their hashes."""

    def __init__(self, hasher: Hasher) -> None:
        self._hasher = hasher
        self._files: dict[str, _Watched] = {}
        self._listings: list[tuple[str, set[str], Callable[[], set[str]]]] = []
        self._background: threading.Thread | None = None
        self._closed = threading.Event()

    def add_listing(self, path: str, names: set[str], list_again: Callable[[], set[str]]) -> None:
        """Note the names of the files and tables that a folder or pattern stands for, and how to list them again."""
        self._listings.append((path, names, list_again))

    def add_files(self, locations: Iterable[FileLocation]) -> None:
        """Start to watch some files whose rows have yet to be read."""
        added = {each["path"]: each for each in locations if each["path"] not in self._files}
        files = [_Watched(location, _stamp(location)) for location in added.values()]
        self._files.update(zip(added, files, strict=True))
        self._hash([file for file in files if not file.stamp.telling])

    def _read_hashes(self, files: Sequence[_Watched]) -> list[str | None]:
        """Return the files' present hashes. One that no worker can read, as a workbook may be, is hashed here."""
        if not files:
            return []
        hashes = []
        for file, sha256 in zip(files, self._hasher([file.location for file in files]), strict=True):
            with reading(file.location["name"]):
                hashes.append(sha256 or _sha256(file.location, self._closed.is_set))
        return hashes

    def _hash(self, files: Sequence[_Watched]) -> None:
        """Record the hashes of some files."""
        for file, sha256 in zip(files, self._read_hashes(files), strict=True):
            file.sha256 = sha256

    def hash_in_background(self) -> None:
        """Start to hash the files on local disks, on a thread of its own.

        Other files wait for `hashes`, since not every filesystem lets two threads read one file at once.
        """
        local = [file for file in self._files.values() if isinstance(file.location["filesystem"], fs.LocalFileSystem)]

        def work() -> None:
            for file in local:
                if not file.sha256 and not self._closed.is_set():
                    file.sha256 = try_sha256(file.location, self._closed.is_set)

        if local:
            self._background = threading.Thread(target=work, name="twolives-hashing", daemon=True)
            self._background.start()

    def hashes(self) -> dict[str, str]:
        """Return each file's SHA-256 by its name. They are those of what was read only if `confirm` then passes."""
        if self._background:
            self._background.join()
        self._hash([file for file in self._files.values() if not file.sha256])
        return {file.location["name"]: file.sha256 for file in self._files.values() if file.sha256}

    def confirm_stamps(self) -> None:
        """Raise `PortfolioError` if the filesystem shows that a file has changed, gone or come. No file is read."""
        for file in self._files.values():
            facts = _stamp(file.location).facts
            if facts != file.stamp.facts:
                raise _changed(file.location["name"], "it changed" if facts else "it was removed or made unreadable")
        for path, names, list_again in self._listings:
            if different := names ^ list_again():
                name = min(different)
                raise _changed(path, f"{name} was {'removed' if name in names else 'added'}")

    def confirm(self) -> None:
        """Raise `PortfolioError` unless the input is as it was before it was read."""
        self.confirm_stamps()
        unproven = [file for file in self._files.values() if not file.stamp.telling]
        for file, sha256 in zip(unproven, self._read_hashes(unproven), strict=True):
            if sha256 != file.sha256:
                raise _changed(file.location["name"], "it changed")

    def close(self) -> None:
        """Stop any hashing in the background, and wait until it has let go of its file."""
        self._closed.set()
        if self._background:
            self._background.join()
