"""Compiles kernels, and keeps them in Numba's cache between runs.

Numba notices edits only to a function's own file. So each kernel is cached under a name that holds a digest of all the
kernels' source, Numba's version, the processor and the arguments' types. One name then has one signature, which also
keeps processes that fill the cache at the same time out of each other's way.

Numba would run damaged machine code without a word. So each cached file gets a *seal*: an empty file beside it, whose
name holds a digest of its bytes. A file that has no seal for its present bytes is compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import time
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import llvmlite.binding
import numba

logger = logging.getLogger("twolives")
_KEPT_FOR = 30 * 86_400
Notice = Callable[[bool], None]
"""Is called when a kernel is about to be compiled, and is told whether the cache can hold it."""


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


def _prune(folder: Path, module: str) -> None:
    """Remove a module's code for other versions and processors that no run has used for a month."""
    for path in folder.glob(f"{module}.*.nb[ic]*"):
        with contextlib.suppress(OSError):
            if _origin() not in path.name and time.time() - path.stat().st_mtime > _KEPT_FOR:
                path.unlink()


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


def _load_or_compile(
    function: Any, signature: tuple[Any, ...], folder: Path, name: str, before_compiling: Notice
) -> None:
    """Give a caching function its signature, from the cache if that is sound. It gets none if the cache is unusable."""
    if not _is_sealed(_files(folder, name)) and not _discard(folder, name):
        return
    stored = _files(folder, name)
    for path in stored:
        with contextlib.suppress(OSError):
            path.touch()
    if not stored:
        before_compiling(True)
        _prune(folder, function.__module__.rpartition(".")[2])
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


def compiled(
    kernel: Any, variety: str, signature: tuple[Any, ...], before_compiling: Notice = lambda caching: None
) -> Callable[..., None]:
    """Return a Python function compiled for these types of argument, which `variety` names. It refuses any others."""
    copy = types.FunctionType(kernel.__code__, kernel.__globals__, kernel.__name__)
    copy.__qualname__ = name = f"{kernel.__name__}_{_origin()}_{_digest(variety)}"
    compiler = functools.partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    try:
        function = compiler(cache=True)(copy)
    except RuntimeError:
        _warn_once("no folder can hold the compiled kernels, so each run compiles: set NUMBA_CACHE_DIR")
        function = compiler()(copy)
    else:
        _load_or_compile(function, signature, Path(function.stats.cache_path), name, before_compiling)
    if not function.signatures:
        before_compiling(False)
        function = compiler(signature)(copy)
    function.disable_compile()
    return cast(Callable[..., None], function)
