"""Compiles the entries on first use, and keeps them in Numba's cache between runs.

Numba notices edits only to a function's own file. So each entry is cached under a name that holds a digest of all the
kernels' source, Numba's version, the processor and the arguments' types. One name then has one signature, which also
keeps processes that fill the cache at the same time out of each other's way.
"""

import contextlib
import functools
import gc
import hashlib
import logging
import threading
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from twolives.kernels import entries

logger = logging.getLogger("twolives")
_loading = threading.Lock()
_loaded: dict[tuple[Any, ...], Callable[..., None]] = {}
_local = threading.local()


def source_digest(folder: Path = Path(__file__).parent) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


@functools.cache
def _origin() -> str:
    config = numba.config
    processor = config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), config.CPU_FEATURES
    return str((source_digest(), numba.__version__, processor, config.BOUNDSCHECK))


@functools.cache
def _warn_once(message: str) -> None:
    logger.warning(message)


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


def _compiled(name: str, key: tuple[Any, ...], arguments: tuple[Any, ...]) -> Callable[..., None]:
    entry = getattr(entries, name)
    copy = types.FunctionType(entry.__code__, entry.__globals__, name)
    copy.__qualname__ = f"{name}_{hashlib.sha256(f'{_origin()}{key}'.encode()).hexdigest()[:20]}"
    signature, compiler = (
        tuple(map(numba.typeof, arguments)),
        functools.partial(numba.njit, nogil=True, error_model="numpy"),
    )
    try:
        function = compiler(cache=True)(copy)
    except RuntimeError:
        _warn_once("no folder can hold the compiled kernels, so each run compiles: set NUMBA_CACHE_DIR")
        function = compiler()(copy)
    folder = function.stats.cache_path
    stored = list(Path(folder).glob(f"*{copy.__qualname__}*")) if folder else []
    if not stored:
        logger.info("compiling the %s kernel for this machine; later runs reuse it", name)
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


def work(model: np.dtype[np.void]) -> Any:
    """This thread's working records for a type of model."""
    kept = vars(_local)
    return kept.get(str(model)) or kept.setdefault(str(model), entries.new_work(model))


def call(name: str, *arguments: Any) -> None:
    """Run a function of `entries` without the GIL; or, under `NUMBA_DISABLE_JIT=1`, as plain Python."""
    if numba.config.DISABLE_JIT:
        with np.errstate(all="ignore"):
            getattr(entries, name)(
                *(a.view(np.recarray) if getattr(a, "dtype", np.dtype(int)).names else a for a in arguments)
            )
        return
    key = (name, *((each.dtype, each.ndim) for each in arguments if isinstance(each, np.ndarray)))
    if key not in _loaded:
        with _loading:
            if key not in _loaded:
                _loaded[key] = _compiled(name, key, arguments)
    _loaded[key](*arguments)
