"""Compiles the entries on first use, and keeps them in Numba's cache between runs.

Numba notices edits only to a function's own file. So each entry is cached under a name that holds a digest of all the
kernels' source, Numba's version, the processor and the arguments' types. One name then has one signature, which also
keeps processes that fill the cache at the same time out of each other's way.
"""

import contextlib
import functools
import gc
import hashlib
import importlib
import logging
import threading
import time
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

logger = logging.getLogger("twolives")
_loading = threading.Lock()
_loaded: dict[tuple[Any, ...], Callable[..., None]] = {}
_local = threading.local()
_ENTRIES = {"monthly": "twolives.kernels.thiele.entries", "piece": "twolives.kernels.entries"}
_KEPT_FOR = 30 * 86_400


def source_digest(folder: Path = Path(__file__).parent) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


def _digest(facts: object) -> str:
    return hashlib.sha256(str(facts).encode()).hexdigest()[:12]


@functools.cache
def _origin() -> str:
    config = numba.config
    processor = config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), config.CPU_FEATURES
    return _digest((source_digest(), numba.__version__, processor, config.BOUNDSCHECK))


@functools.cache
def _warn_once(message: str) -> None:
    logger.warning(message)


def _prune(folder: Path) -> None:
    """Remove the entries of other versions and processors that no run has used for a month (others may share it)."""
    for path in folder.glob("entries.*.nb[ic]"):
        with contextlib.suppress(OSError):
            if _origin() not in path.name and time.time() - path.stat().st_mtime > _KEPT_FOR:
                path.unlink()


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


def _compiled(engine: str, entry: Any, key: tuple[Any, ...], arguments: tuple[Any, ...]) -> Callable[..., None]:
    copy = types.FunctionType(entry.__code__, entry.__globals__, entry.__name__)
    copy.__qualname__ = f"{entry.__name__}_{_origin()}_{_digest(key)}"
    signature = tuple(map(numba.typeof, arguments))
    compiler = functools.partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        function = compiler(cache=True)(copy)
    except RuntimeError:
        _warn_once("no folder can hold the compiled kernels, so each run compiles: set NUMBA_CACHE_DIR")
        function = compiler()(copy)
    folder = function.stats.cache_path
    stored = list(Path(folder).glob(f"*{copy.__qualname__}*")) if folder else []
    if not stored:
        if entry.__name__ != "keys":  # it takes a moment, and `values` follows
            notice = "compiling the %s engine's %s for this machine; later runs reuse it"
            logger.info(notice, engine, entry.__name__, extra={"compiling": True})
        if folder:
            _prune(Path(folder))
    for path in stored:
        with contextlib.suppress(OSError):
            path.touch()
    try:
        with _without_collection():
            function.compile(signature)
    except Exception as error:
        if not (stored or isinstance(error, OSError)):
            raise
        _warn_once(f"the cache of compiled kernels in {folder} is damaged or full, so this run compiles")
        for path in stored:
            with contextlib.suppress(OSError):
                path.unlink()
        if not function.signatures:
            function = compiler(signature)(copy)
    return function


def work(engine: str, model: np.dtype[np.void]) -> Any:
    """This thread's working records for an engine and a type of model."""
    kept, key = vars(_local), f"{engine} {model.names}"
    return kept.get(key) or kept.setdefault(key, importlib.import_module(_ENTRIES[engine]).new_work(model))


def call(engine: str, name: str, *arguments: Any) -> None:
    """Run one of an engine's `entries` without the GIL; or, under `NUMBA_DISABLE_JIT=1`, as plain Python."""
    entry = getattr(importlib.import_module(_ENTRIES[engine]), name)
    if numba.config.DISABLE_JIT:
        with np.errstate(all="ignore"):
            entry(*(a.view(np.recarray) if getattr(a, "dtype", np.dtype(int)).names else a for a in arguments))
        return
    key = (engine, name, *((a.dtype, a.ndim) if isinstance(a, np.ndarray) else a is None for a in arguments))
    if key not in _loaded:
        with _loading:
            if key not in _loaded:
                _loaded[key] = _compiled(engine, entry, key, arguments)
    _loaded[key](*arguments)
