"""Makes room for Python's frames while large libraries load, and while Numba compiles."""

import types
from collections.abc import Callable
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
