"""Gives unfinished output a hidden name, and keeps runs that write to one folder out of each other's way.

A run holds a lock on each of its hidden files and folders, which the system frees when the process dies. So a hidden
name that nobody has locked was left by a killed run, and can be removed. Where there are no locks, as on Windows,
such leftovers stay.
"""

import contextlib
import glob
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

_HIDDEN_SUFFIX = ".partial"
_LONGEST_NAME = 100
"""How many characters of a target's name go into its hidden name."""
_LONGEST_TURN = 3
"""How many seconds to wait for a folder. A lock on it that lasts longer is some other program's."""


def try_lock(descriptor: int, wait_seconds: float = 0) -> bool:
    """Try to lock an open file or folder until it is closed, and tell whether that worked.

    It fails if the lock is still held by another after `wait_seconds`, or if the system has no locks.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if not isinstance(error, BlockingIOError) or time.monotonic() >= deadline:
                return False
            time.sleep(0.002)
        else:
            return True


def remove(path: Path) -> None:
    """Remove a file, or a folder with all that it holds. A failure is ignored."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextlib.contextmanager
def opened(path: Path) -> Iterator[int]:
    """Open a file or folder so that it can be locked, and yield its descriptor."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def turn_in(folder: Path) -> Iterator[None]:
    """Keep other runs from starting or publishing output in a folder, while the block lasts.

    If the folder can't be locked, the block runs all the same. A hidden folder is one run's own, and needs no turns.
    """
    with contextlib.ExitStack() as stack:
        if folder.suffix != _HIDDEN_SUFFIX:
            with contextlib.suppress(OSError):
                descriptor = stack.enter_context(opened(folder))
                try_lock(descriptor, _LONGEST_TURN)
        yield


def hidden_beside(target: Path) -> Path:
    """Return a fresh hidden name in a target's folder, such as `.results.csv.3f9c2a71b0de.partial`.

    What killed runs left under such names for the same target is removed.
    """
    name = target.name[:_LONGEST_NAME]
    if target.parent.suffix != _HIDDEN_SUFFIX:
        for leftover in target.parent.glob(f".{glob.escape(name)}.*{_HIDDEN_SUFFIX}"):
            with contextlib.suppress(OSError), opened(leftover) as descriptor:
                if try_lock(descriptor):
                    remove(leftover)
    return target.with_name(f".{name}.{uuid.uuid4().hex[:12]}{_HIDDEN_SUFFIX}")


@contextlib.contextmanager
def hidden_folder(target: Path, mode: int = 0o777) -> Iterator[Path]:
    """Make a locked folder with a hidden name beside a target, and remove what has that name when the block ends."""
    with contextlib.ExitStack() as stack:
        with turn_in(target.parent):
            folder = hidden_beside(target)
            folder.mkdir(mode)
            with contextlib.suppress(OSError):
                try_lock(stack.enter_context(opened(folder)))
        stack.callback(remove, folder)
        yield folder
