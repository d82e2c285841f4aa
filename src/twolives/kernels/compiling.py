"""How the kernels' functions and their working arrays are declared."""

import mmap
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba import njit

from twolives.kernels.records import LANES

Record: TypeAlias = Any
"""One element of a structured array, whose fields are read as attributes."""
Array: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])
OPTIONS = {
    "error_model": "numpy",
    "no_rewrites": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
"""The kernels allocate nothing, so they need not count references, which threads would contend for."""

whole = cast(Callable[[int], int], np.int64)
flag = cast(Callable[[bool], bool], np.bool_)
"""Numba compiles a function once more for each constant or narrow integer among its arguments. These hide them."""


def kernel(function: F) -> F:
    """A function for compiled code to call. A wrapper for calls from Python would double its compiling."""
    return cast(F, njit(**OPTIONS, forceinline=False)(function))


def inline(function: F) -> F:
    """A `kernel` that is small enough to be copied into its callers."""
    return cast(F, njit(**OPTIONS, forceinline=True)(function))


def glue(function: F) -> F:
    """A function that is called in one place, and mostly calls others. Numba optimises a kernel anew with each caller
    above it, so this is made part of its caller before that starts."""
    return cast(F, njit(**OPTIONS, inline="always")(function))


def vectors(count: int) -> tuple[str, int]:
    """The type of a field that holds this many vectors."""
    return "f8", count * LANES


def scratch(**fields: Any) -> np.dtype[np.void]:
    """A record of working arrays. List its vectors first, so that each lies within one cache line."""
    plain = np.dtype(list(fields.items()))
    return np.dtype([*fields.items(), ("padding", "u1", 8 * LANES - plain.itemsize % (8 * LANES))])


def allocate(kind: np.dtype[np.void]) -> Record:
    """One record of zeros. A private mapping starts on a cache line, and takes memory only where it is used."""
    return np.frombuffer(mmap.mmap(-1, kind.itemsize, access=mmap.ACCESS_COPY), kind).view(np.recarray)[0]
