"""Calls the compiled kernels, each thread with working records of its own. Numba is imported on the first call."""

import importlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_local = threading.local()


class Stopped(Exception):
    """The run was called off while a kernel was at work."""


def call(name: str, *arguments: Any, variety: str = "") -> None:
    """Run the kernel of this name. `variety` names the arguments' types, if it is compiled for several."""
    importlib.import_module("twolives.kernels.cache").call(name, variety, *arguments)


def _own(key: str, make: Callable[[], Any]) -> Any:
    """Return what this thread keeps under a key, and make it on first use."""
    kept = vars(_local)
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
