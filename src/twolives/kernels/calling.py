"""Calls the compiled kernels, each thread with working records of its own. Numba is imported on the first call."""

import collections
import importlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

own_process = threading.Event()
"""Whether the process is the command's, so that no other code in it uses Numba."""
helper_allowed = threading.Event()
"""Whether a second process may help to compile. The command sets it, since a library should start none unasked."""
_local = threading.local()
_spare: collections.deque[dict[str, Any]] = collections.deque(maxlen=2)
"""The working records of threads that have ended. Fresh memory takes longer to touch than a small run takes."""


class Stopped(Exception):
    """The run was called off while a kernel was at work."""


def call(name: str, *arguments: Any, variety: str = "") -> None:
    """Run the kernel of this name. `variety` names the arguments' types, if it is compiled for several."""
    importlib.import_module("twolives.kernels.loading").call(name, variety, *arguments)


class _Records:
    """One thread's working records by name. They are kept for a later thread when this one ends."""

    def __init__(self) -> None:
        self._spare = _spare
        try:
            self.by_name = _spare.pop()
        except IndexError:
            self.by_name = {}

    def __del__(self) -> None:
        self._spare.append(self.by_name)


def _own(key: str, make: Callable[[], Any]) -> Any:
    """Return what this thread keeps under a key, and make it on first use."""
    if not hasattr(_local, "records"):
        _local.records = _Records()
    kept = _local.records.by_name
    if key not in kept:
        kept[key] = make()
    return kept[key]


def own_block() -> Any:
    """Return this thread's room for eight tasks."""
    return _own("block", lambda: importlib.import_module("twolives.kernels.block").new_block())


def own_solver(name: str, model: np.dtype[np.void]) -> Any:
    """Return this thread's working records for a solver and a type of model."""
    module = f"twolives.kernels.{name}.solver"
    return _own(f"{name} {model.names}", lambda: importlib.import_module(module).new_solver(model))
