"""Output that appears whole or not at all: it is written under a hidden name, and renamed when all of it is there."""

import contextlib
import ctypes
import glob
import hashlib
import io
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from twolives.errors import UsageError
from twolives.io.reading.scratch import scratch_file

PART_NAMES = "part-*.parquet"
_HIDDEN = ".partial"
_SENT_AT_ONCE = 16 << 20
_LONGEST_TURN = 3
"""In seconds. A lock on a folder that lasts longer is some other program's."""


def _lock(descriptor: int, patience: float = 0) -> bool:
    """Take a lock that the system frees when the process dies. False if it is held, or there are no locks here."""
    if sys.platform == "win32":
        return False
    import fcntl

    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if not isinstance(error, BlockingIOError) or time.monotonic() >= deadline:
                return False
            time.sleep(0.002)
        else:
            return True


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """Keep other runs from starting or publishing output in the folder meanwhile."""
    with contextlib.ExitStack() as stack:
        if folder.suffix != _HIDDEN:
            with contextlib.suppress(OSError):
                _lock(stack.enter_context(_opened(folder)), _LONGEST_TURN)
        yield


@contextlib.contextmanager
def writing(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None


def _hidden_beside(target: Path) -> Path:
    """A fresh name. What killed runs left under such names is removed."""
    pattern = f".{glob.escape(target.name[:100])}.*{_HIDDEN}"
    for stale in () if target.parent.suffix == _HIDDEN else target.parent.glob(pattern):
        with contextlib.suppress(OSError), _opened(stale) as descriptor:
            if _lock(descriptor):
                _remove(stale)
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:12]}{_HIDDEN}")


class StagedFile(io.RawIOBase):
    def __init__(self, path: Path) -> None:
        self.path, self.target = path, Path(os.path.realpath(path))
        self.digest = hashlib.sha256()
        self.hidden: Path | None = None
        self._file: Any = None
        self._unsent = 0
        with writing(path):
            if path.exists() and not path.is_file():  # a pipe or a device, which must not be replaced
                self._file = scratch_file()
                return
            with _turn_in(self.target.parent):
                self.hidden = _hidden_beside(self.target)
                self._file = self.hidden.open("xb")
                _lock(self._file.fileno())

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.digest.update(data)
        with writing(self.path):
            count = int(self._file.write(data))
        self._unsent += count
        if self._unsent > _SENT_AT_ONCE and sys.platform == "linux":  # start the disk, so that `complete` waits little
            with contextlib.suppress(OSError):
                os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self._unsent = 0
        return count

    def restart(self) -> None:
        self.digest = hashlib.sha256()
        with writing(self.path):
            self._file.seek(0)
            self._file.truncate()

    def complete(self) -> None:
        with writing(self.path):
            self._file.flush()
            if self.hidden:
                os.fsync(self._file.fileno())
            else:
                self._file.seek(0)
                with self.path.open("wb") as device:
                    shutil.copyfileobj(self._file, device)

    def publish(self) -> None:
        if self.hidden:
            with contextlib.suppress(OSError):
                shutil.copymode(self.target, self.hidden)
            if sys.platform == "win32":
                self._file.close()
            with writing(self.path):
                self.hidden.replace(self.target)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        if self.hidden:
            _remove(self.hidden)


def _exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return renameat2 is not None and renameat2(-100, os.fsencode(a), -100, os.fsencode(b), 2) == 0


class StagedFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.target = path, Path(os.path.realpath(path))
        self._held = contextlib.ExitStack()
        if path.exists() and (not path.is_dir() or any(not each.match(PART_NAMES) for each in path.iterdir())):
            raise UsageError(
                f"{path} holds other things than the parts of a result, and would be replaced: choose another"
            )
        with writing(path), _turn_in(self.target.parent):
            self.hidden = _hidden_beside(self.target)
            self.hidden.mkdir()
            with contextlib.suppress(OSError):
                _lock(self._held.enter_context(_opened(self.hidden)))

    def complete(self) -> None:
        """Each part is completed by whoever writes it."""

    def publish(self) -> None:
        with writing(self.path):
            if not self.target.exists():
                self.hidden.rename(self.target)
            elif not _exchange(self.hidden, self.target):
                old = self.target.rename(self.hidden.with_suffix(".old"))
                self.hidden.rename(self.target)
                _remove(old)

    def discard(self) -> None:
        _remove(self.hidden)
        self._held.close()


class Staging:
    """A run's outputs. Leaving the block removes whatever was not published."""

    def __init__(self) -> None:
        self._staged: list[StagedFile | StagedFolder] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._staged:
            each.discard()

    def _check(self, path: Path) -> Path:
        if not path.absolute().parent.is_dir():
            raise UsageError(f"cannot write {path}: the folder {path.parent} doesn't exist")
        if any(each.hidden and each.target == Path(os.path.realpath(path)) for each in self._staged):
            raise UsageError(f"{path} is named for two outputs")
        return path

    def file(self, path: str | os.PathLike[str]) -> StagedFile:
        if Path(path).is_dir():
            raise UsageError(f"cannot write {path}: it is a folder")
        self._staged.append(staged := StagedFile(self._check(Path(path))))
        return staged

    def folder(self, path: str | os.PathLike[str]) -> StagedFolder:
        self._staged.append(staged := StagedFolder(self._check(Path(path))))
        return staged

    def publish(self, *only: StagedFile, last: StagedFile | None = None) -> None:
        """Put the outputs in place, in the order in which they were staged."""
        chosen = sorted(only or self._staged, key=lambda each: each is last)
        for each in chosen:
            each.complete()
        with contextlib.ExitStack() as turns:
            for folder in sorted({each.target.parent for each in chosen if each.hidden}):
                turns.enter_context(_turn_in(folder))
            for each in chosen:
                each.publish()


def refuse_overwriting(targets: Iterable[Any], inputs: Iterable[Any]) -> None:
    """`inputs` are files, folders or globs. Targets that are None are passed over."""
    paths = list(filter(None, targets))
    if not paths:
        return
    found = [Path(each) for name in map(os.fspath, inputs) for each in (name, *glob.glob(name, recursive=True))]
    files = [
        file.resolve() for each in found for file in (each.rglob("*") if each.is_dir() else [each]) if file.is_file()
    ]
    for path in paths:
        if any(Path(os.path.realpath(path)) in (file, *file.parents) for file in files):
            raise UsageError(f"{path} is read by this run, and would be overwritten")


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    with Staging() as staging:
        staging.file(path).write(data)
        staging.publish()
