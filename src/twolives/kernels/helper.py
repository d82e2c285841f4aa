"""The *helper* is a second process that compiles the solver, while the run compiles all the rest.

Numba compiles on one core at a time in each process. The helper leaves its work in the cache, where the run finds it.
If the helper is not allowed, can't start or fails, the run finds nothing there, and compiles the solver itself.
"""

import contextlib
import functools
import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twolives.kernels import cache, calling
from twolives.starting import with_room_for_frames

_MOST_SECONDS = 600
"""A helper that takes longer than this is taken to hang."""
_running: list[subprocess.Popen[bytes]] = []


class Order(NamedTuple):
    """A kernel that is to be compiled, with Numba's types of its arguments."""

    module: str
    name: str
    signature: tuple[Any, ...]


@functools.cache
def compiled(order: Order) -> Callable[..., None]:
    """Return a kernel from the cache, once any helper has finished. If it isn't there, compile it."""
    for process in _running:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_MOST_SECONDS)
    stop()
    function = getattr(importlib.import_module(order.module), order.name)
    return cache.compiled(function.py_func, str(order.signature), order.signature)


def start(orders: Sequence[Order]) -> None:
    """Have a helper compile some kernels, if one is allowed.

    Only the first solver gets one. After that the run has little else to compile, and would only wait.
    """
    if not (calling.helper_allowed.is_set() and sys.executable):
        return
    calling.helper_allowed.clear()
    command = [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.work()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment
        )
        _running.append(process)
        assert process.stdin is not None
        pickle.dump(list(orders), process.stdin)
        process.stdin.flush()


def stop() -> None:
    """End any helper that is still at work."""
    while _running:
        with contextlib.suppress(OSError), _running.pop() as process:
            process.kill()


def _end_with_the_run() -> None:
    """Wait until the run's end of the pipe closes, which it does however the run ends. Then end the helper."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def work() -> None:
    """Be the helper: read the orders from the standard input, and compile each into the cache."""
    gc.disable()
    orders = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    with_room_for_frames(lambda: [compiled(order) for order in orders])
    os._exit(0)  # clearing away Numba's objects would only keep the run waiting
