"""Compiles the kernels that Python calls on first use, and keeps them in Numba's cache between runs.

Numba notices edits only to a function's own file. So each entry is cached under a name that holds a digest of all the
kernels' source, Numba's version, the processor and the arguments' types. One name then has one signature, which also
keeps processes that fill the cache at the same time out of each other's way.

Numba would run damaged machine code without a word. So each cached file gets a *seal*: an empty file beside it, whose
name holds a digest of its bytes. A file that has no seal for its present bytes is compiled again.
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
_loaded: dict[tuple[str, str], Callable[..., None]] = {}
_ENTRIES = {
    "value_tasks": "twolives.kernels.valuing",
    "move_terms": "twolives.kernels.entries",
    "present_probabilities": "twolives.kernels.quadrature.models.entries",
    "join_levels": "twolives.kernels.quadrature.models.entries",
}
"""The module of each function that Python calls."""
_KEPT_FOR = 30 * 86_400


def source_digest(folder: Path = Path(__file__).parent) -> str:
    """Return a digest of all the kernels' source."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


def _digest(facts: object) -> str:
    """Return a short hash of some facts."""
    return hashlib.sha256(str(facts).encode()).hexdigest()[:12]


@functools.cache
def _origin() -> str:
    """Return a digest of all that the machine code depends on, apart from the arguments' types."""
    config = numba.config
    processor = config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), config.CPU_FEATURES
    return _digest((source_digest(), numba.__version__, processor, config.BOUNDSCHECK))


@functools.cache
def _warn_once(message: str) -> None:
    """Log a warning, unless this process has given it already."""
    logger.warning(message)


def _prune(folder: Path) -> None:
    """Remove the entries of other versions and processors that no run has used for a month (others may share it)."""
    modules = {module.rpartition(".")[2] for module in _ENTRIES.values()}
    for path in (path for module in modules for path in folder.glob(f"{module}.*.nb[ic]*")):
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


def _files(folder: Path, name: str) -> list[Path]:
    """Return the index, the machine code and the seals that are cached under a name."""
    return list(folder.glob(f"*{name}*"))


def _seal_of(code: Path) -> Path:
    """Return the path of the seal that vouches for a file's present bytes."""
    return code.with_name(f"{code.name}.{hashlib.sha256(code.read_bytes()).hexdigest()[:24]}")


def _is_sealed(files: list[Path]) -> bool:
    """Tell whether all machine code among some cached files is as it was written."""
    try:
        return all(_seal_of(path).exists() for path in files if path.suffix == ".nbc")
    except OSError:
        return False


def _discard(folder: Path, name: str) -> bool:
    """Remove what is cached under a name, with a warning. Tell whether it is gone."""
    _warn_once(f"the cache of compiled kernels in {folder} is damaged or full, so this run compiles")
    for path in _files(folder, name):
        with contextlib.suppress(OSError):
            path.unlink()
    return not _files(folder, name)


def _load_or_compile(function: Any, signature: tuple[Any, ...], folder: Path, name: str) -> None:
    """Give a caching function its signature, from the cache if that is sound. It gets none if the cache is unusable."""
    if not _is_sealed(_files(folder, name)) and not _discard(folder, name):
        return
    stored = _files(folder, name)
    for path in stored:
        with contextlib.suppress(OSError):
            path.touch()
    if not stored:
        _announce(name)
        _prune(folder)
    try:
        function.compile(signature)
    except Exception as error:
        if not (stored or isinstance(error, OSError)):
            raise
        _discard(folder, name)
    for path in _files(folder, name):
        if path.suffix == ".nbc" and function.stats.cache_misses:
            with contextlib.suppress(OSError):
                _seal_of(path).touch()


def _announce(name: str) -> None:
    """Say that a kernel is being compiled, which takes a while."""
    notice = "compiling the kernel %s for this machine; later runs reuse it"
    logger.info(notice, name.rsplit("_", 2)[0], extra={"compiling": True})


def _compiled(entry: Any, variety: str, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """Return an entry that is compiled for these arguments' types, and refuses any others."""
    copy = types.FunctionType(entry.__code__, entry.__globals__, entry.__name__)
    copy.__qualname__ = name = f"{entry.__name__}_{_origin()}_{_digest(variety)}"
    signature = tuple(map(numba.typeof, arguments))
    compiler = functools.partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    try:
        function = compiler(cache=True)(copy)
    except RuntimeError:
        _warn_once("no folder can hold the compiled kernels, so each run compiles: set NUMBA_CACHE_DIR")
        function = compiler()(copy)
    else:
        _load_or_compile(function, signature, Path(function.stats.cache_path), name)
    if not function.signatures:
        _announce(name)
        function = compiler(signature)(copy)
    function.disable_compile()
    compiled: Callable[..., None] = function
    return compiled


def _for_python(argument: Any) -> Any:
    """Let plain Python read the fields of an argument's records as attributes, as compiled code does."""
    if isinstance(argument, tuple):
        return type(argument)(*map(_for_python, argument))
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return argument.view(np.recarray)
    return argument


def call(name: str, variety: str, *arguments: Any) -> None:
    """Run an entry without the GIL; or, under `NUMBA_DISABLE_JIT=1`, as plain Python.

    An entry that takes several types of argument is compiled for each, and `variety` names them.
    """
    if numba.config.DISABLE_JIT:
        with np.errstate(all="ignore"):
            getattr(importlib.import_module(_ENTRIES[name]), name)(*map(_for_python, arguments))
        return
    if (name, variety) not in _loaded:
        with _loading, _without_collection():
            if (name, variety) not in _loaded:
                entry = getattr(importlib.import_module(_ENTRIES[name]), name)
                _loaded[name, variety] = _compiled(entry, variety, arguments)
    _loaded[name, variety](*arguments)
