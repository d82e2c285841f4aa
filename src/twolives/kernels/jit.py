"""How kernels are compiled. They allocate nothing and raise nothing, so they need no runtime and no GIL."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba

Record: TypeAlias = Any
Array: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])

OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.njit(**OPTIONS)(function))


def inline(function: F) -> F:
    """As `kernel`, for a small function that is merged into its callers."""
    return cast(F, numba.njit(forceinline=True, **OPTIONS)(function))
