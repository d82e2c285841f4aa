"""Shortens the start of a process, which goes to loading large libraries and to compiling."""

import contextlib
import sys
import threading
import types
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")
_FRAME_WORDS = 2**16
"""A frame of so many words gets a chunk of twice that size, which leaves half a megabyte for the frames above it."""


def _call(function: Callable[[], T]) -> T:
    """Call a function."""
    return function()


def with_room_for_frames(function: Callable[[], T]) -> T:
    """Call a function that recurses deeply, as imports and compilers do.

    CPython keeps its frames in small chunks, and hands a chunk back to the system as soon as it is empty. Calls that
    keep crossing the edge of a chunk take a tenth of the time of compiling. One very large frame opens a large chunk.
    """
    in_large_frame = types.FunctionType(_call.__code__.replace(co_stacksize=_FRAME_WORDS), {})
    result: T = in_large_frame(function)
    return result


class _Refusal:
    """A finder of modules that refuses one of them, to the thread that made it."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._thread = threading.get_ident()

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        """Refuse the one module, and leave every other to the finders that follow."""
        if name == self._module and threading.get_ident() == self._thread:
            raise ImportError(name)


@contextlib.contextmanager
def as_if_missing(module: str) -> Iterator[None]:
    """Keep this thread from importing a module, for a library that only tries whether it is there.

    The library then does without it for good, so this is only for a process that is our own.
    """
    refusal = _Refusal(module)
    sys.meta_path = [refusal, *sys.meta_path]  # a new list, since another thread may be going through the old one
    try:
        yield
    finally:
        sys.meta_path = [finder for finder in sys.meta_path if finder is not refusal]
