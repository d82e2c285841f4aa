"""The decorators that make a function a kernel, which is one that Numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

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
    """Compile a function for compiled code to call. A wrapper for calls from Python would double its compiling."""
    return cast(F, njit(**OPTIONS, forceinline=False)(function))


def inline(function: F) -> F:
    """Compile a `kernel` that is small enough to be copied into its callers."""
    return cast(F, njit(**OPTIONS, forceinline=True)(function))


def glue(function: F) -> F:
    """Compile a function that is called in one place, and mostly calls others, as a part of its caller.

    Numba optimises a kernel anew with each caller above it, so every level of calls that is saved saves compiling.
    """
    return cast(F, njit(**OPTIONS, inline="always")(function))
