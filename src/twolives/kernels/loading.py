"""Loads an *entry point*, which is a kernel that Python calls, on its first use, and runs it."""

import contextlib
import functools
import gc
import importlib
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from twolives.kernels import cache, calling, helper, solver
from twolives.starting import as_if_missing, with_room_for_frames

logger = logging.getLogger("twolives")
_loading = threading.Lock()
_loaded: dict[tuple[str, str], Callable[..., None]] = {}
_ENTRIES = {
    "value_tasks": "twolives.kernels.valuing",
    "move_terms": "twolives.kernels.entries",
    "present_probabilities": "twolives.kernels.quadrature.models.entries",
    "join_levels": "twolives.kernels.quadrature.models.entries",
}
"""The module of each entry point."""


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes millions of objects, and Python's search for cycles among them would take a fifth of the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _entry(name: str) -> Any:
    """Return the Python function of an entry point."""
    return getattr(importlib.import_module(_ENTRIES[name]), name)


def _load(name: str, variety: str, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """Return an entry point that is compiled for these arguments' types."""
    signature = tuple(map(numba.typeof, arguments))

    def before_compiling(caching: bool) -> None:
        """Say that this will take a while, and have the solver compiled meanwhile, which must come by the cache."""
        logger.info("compiling the kernel %s for this machine; later runs reuse it", name, extra={"compiling": True})
        if name == "value_tasks" and caching:
            _, solver_type, assumptions_type, *_ = signature
            helper.start(solver.kernels_for(solver_type, assumptions_type))

    # Numba tries whether SciPy's linear algebra is there, which is a third of the loading. No kernel uses it.
    sparing = as_if_missing("scipy.linalg") if calling.own_process.is_set() else contextlib.nullcontext()
    try:
        with sparing:
            return cache.compiled(_entry(name), variety, signature, before_compiling)
    finally:
        helper.stop()


def _for_python(argument: Any) -> Any:
    """Let plain Python read the fields of an argument's records as attributes, as compiled code does."""
    if isinstance(argument, tuple):
        return type(argument)(*map(_for_python, argument))
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return argument.view(np.recarray)
    return argument


def call(name: str, variety: str, *arguments: Any) -> None:
    """Run an entry point without the GIL; or, under `NUMBA_DISABLE_JIT=1`, as plain Python.

    One that takes several types of argument is compiled for each, and `variety` names them.
    """
    if numba.config.DISABLE_JIT:
        with np.errstate(all="ignore"):
            _entry(name)(*map(_for_python, arguments))
        return
    if (name, variety) not in _loaded:
        with _loading, _without_collection():
            if (name, variety) not in _loaded:
                _loaded[name, variety] = with_room_for_frames(functools.partial(_load, name, variety, arguments))
    _loaded[name, variety](*arguments)
