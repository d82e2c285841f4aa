"""Makes output appear whole or not at all: it is written under a hidden name, and renamed when all of it is there.

A staged file or folder goes through three steps. `complete` gets its bytes onto the disk, `publish` gives it its real
name, and `discard` removes whatever is left under the hidden name.
"""

import contextlib
import ctypes
import glob
import hashlib
import io
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, Self

from twolives.errors import UsageError
from twolives.io.files.hidden import hidden_beside, hidden_folder, remove, try_lock, turn_in
from twolives.io.reading.scratch import scratch_file

PART_NAMES = "part-*.parquet"
"""The pattern of the files' names in a folder of results."""
_SENT_AT_ONCE = 16 << 20
"""After so many bytes, Linux is asked to start writing to the disk, so that `complete` waits little."""
_AT_FDCWD = -100
"""Tells Linux's `renameat2` that a relative path starts from the current folder."""
_RENAME_EXCHANGE = 2
"""Tells `renameat2` to swap its two paths."""


@contextlib.contextmanager
def writing(path: object) -> Iterator[None]:
    """Reword any `OSError` in the block, so that it says that `path` can't be written."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None


class StagedFile(io.RawIOBase):
    """A file that is being written under a hidden name.

    A pipe or a device must not be replaced. Its bytes wait in a scratch file, and `complete` copies them to it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        """The path as the user gave it."""
        self.target = Path(os.path.realpath(path))
        """The path with its symbolic links followed."""
        self.digest = hashlib.sha256()
        """The SHA-256 of the bytes written so far."""
        self.hidden: Path | None = None
        """Where the bytes wait, or None for a pipe or a device."""
        self._file: IO[bytes]
        self._unsent_bytes = 0
        with writing(path):
            if path.exists() and not path.is_file():
                self._file = scratch_file()
                return
            with turn_in(self.target.parent):
                self.hidden = hidden_beside(self.target)
                self._file = self.hidden.open("xb")
                try_lock(self._file.fileno())

    def writable(self) -> bool:
        """Tell the libraries that take this for a file that they can write to it."""
        return True

    def write(self, data: Any) -> int:
        """Append some bytes, and return their number."""
        self.digest.update(data)
        with writing(self.path):
            count = int(self._file.write(data))
        self._unsent_bytes += count
        if self._unsent_bytes > _SENT_AT_ONCE and sys.platform == "linux":
            with contextlib.suppress(OSError):
                os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self._unsent_bytes = 0
        return count

    def restart(self) -> None:
        """Empty the file, so that it can be written again from its start."""
        self.digest = hashlib.sha256()
        with writing(self.path):
            self._file.seek(0)
            self._file.truncate()

    def complete(self) -> None:
        """Wait until all bytes are on the disk, or copy them to the pipe or device."""
        with writing(self.path):
            self._file.flush()
            if self.hidden:
                os.fsync(self._file.fileno())
            else:
                self._file.seek(0)
                with self.path.open("wb") as device:
                    shutil.copyfileobj(self._file, device)

    def publish(self) -> None:
        """Give the file its real name. If it replaces a file, it takes over that one's permissions."""
        if self.hidden:
            with contextlib.suppress(OSError):
                shutil.copymode(self.target, self.hidden)
            if sys.platform == "win32":  # which can't rename an open file
                self._file.close()
            with writing(self.path):
                self.hidden.replace(self.target)

    def discard(self) -> None:
        """Close the file, and remove it unless it has been published."""
        with contextlib.suppress(OSError):
            self._file.close()
        if self.hidden:
            remove(self.hidden)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step where the system can, and tell whether it did."""
    if sys.platform != "linux":
        return False
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if renameat2 is None:
        return False
    status: int = renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE)
    return status == 0


def _holds_only_parts(path: Path) -> bool:
    """Tell whether a path is a folder with nothing in it but the parts of a result."""
    return path.is_dir() and all(entry.match(PART_NAMES) for entry in path.iterdir())


class StagedFolder:
    """A folder of results that is being filled under a hidden name. It will replace any earlier one as a whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        """The path as the user gave it."""
        self.target = Path(os.path.realpath(path))
        """The path with its symbolic links followed."""
        self._cleanup = contextlib.ExitStack()
        if path.exists() and not _holds_only_parts(path):
            raise UsageError(
                f"{path} holds other things than the parts of a result, and would be replaced: choose another"
            )
        with writing(path):
            self.hidden = self._cleanup.enter_context(hidden_folder(self.target))

    def complete(self) -> None:
        """Do nothing, since each part is completed by whoever writes it."""

    def publish(self) -> None:
        """Give the folder its real name. An earlier folder is swapped with it, or failing that moved aside first."""
        with writing(self.path):
            if not self.target.exists():
                self.hidden.rename(self.target)
            elif not _exchange(self.hidden, self.target):
                old = self.target.rename(self.hidden.with_suffix(".old"))
                self.hidden.rename(self.target)
                remove(old)

    def discard(self) -> None:
        """Remove what has the hidden name: the unpublished folder, or the earlier one that it was swapped with."""
        self._cleanup.close()


class Staging:
    """Holds the files and folders of one run until they are published. Leaving the block removes all that weren't."""

    def __init__(self) -> None:
        self._staged: list[StagedFile | StagedFolder] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for staged in self._staged:
            staged.discard()

    def _check(self, path: Path) -> None:
        """Refuse a path whose folder doesn't exist, or that another output has. Outputs may share a pipe or device."""
        if not path.absolute().parent.is_dir():
            raise UsageError(f"cannot write {path}: the folder {path.parent} doesn't exist")
        if any(staged.hidden and staged.target == Path(os.path.realpath(path)) for staged in self._staged):
            raise UsageError(f"{path} is named for two outputs")

    def file(self, path: str | os.PathLike[str]) -> StagedFile:
        """Start a file that will be published at this path."""
        if Path(path).is_dir():
            raise UsageError(f"cannot write {path}: it is a folder")
        self._check(Path(path))
        staged = StagedFile(Path(path))
        self._staged.append(staged)
        return staged

    def folder(self, path: str | os.PathLike[str]) -> StagedFolder:
        """Start a folder of results that will be published at this path."""
        self._check(Path(path))
        staged = StagedFolder(Path(path))
        self._staged.append(staged)
        return staged

    def publish(self, *only: StagedFile, last: StagedFile | None = None) -> None:
        """Put the outputs in place, or `only` some, in the order in which they were staged, but with `last` at the end.

        All are completed before any is renamed.
        """
        chosen = sorted(only or self._staged, key=lambda staged: staged is last)
        for staged in chosen:
            staged.complete()
        with contextlib.ExitStack() as turns:
            for folder in sorted({staged.target.parent for staged in chosen if staged.hidden}):
                turns.enter_context(turn_in(folder))
            for staged in chosen:
                staged.publish()


def _files_of(name: str) -> Iterator[Path]:
    """Yield the real path of each file that a name stands for, as a file, a folder or a glob."""
    for match in map(Path, (name, *glob.glob(name, recursive=True))):
        candidates = match.rglob("*") if match.is_dir() else [match]
        for candidate in candidates:
            if candidate.is_file():
                yield candidate.resolve()


def refuse_overwriting(targets: Iterable[Any], inputs: Iterable[Any]) -> None:
    """Refuse to write to a file that the run reads, or to a folder that holds one.

    `inputs` are files, folders or globs. Targets that are None are passed over.
    """
    paths = [path for path in targets if path]
    if not paths:
        return
    input_files: list[Path] = []
    for name in inputs:
        input_files += _files_of(os.fspath(name))
    for path in paths:
        if any(Path(os.path.realpath(path)) in (file, *file.parents) for file in input_files):
            raise UsageError(f"{path} is read by this run, and would be overwritten")


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    """Write some bytes as a file that appears whole or not at all."""
    with Staging() as staging:
        staging.file(path).write(data)
        staging.publish()
