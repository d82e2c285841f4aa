"""Keeps the kernels' machine code between runs, and calls it. A run that finds its code doesn't import Numba.

The key covers all of the kernels' source and the processor. A read-only install can be read from, and where no folder
can be written, each run compiles.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import logging
import os
import sys
import threading
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

logger = logging.getLogger("twolives")
_HERE = Path(__file__).parent
_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_OPT", "NUMBA_BOUNDSCHECK")
_loading = threading.Lock()
_loaded: dict[tuple[Any, ...], tuple[Any, Any]] = {}


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "twolives")]
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "twolives")
    return [_HERE / "__pycache__", *([personal] if personal.is_absolute() else [])]


@functools.cache
def _origin() -> str:
    """All that decides the machine code, apart from the entry and its arguments."""
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))).hexdigest()
    processor = [llvm.get_process_triple()]
    if not {"NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"} <= set(os.environ):
        processor.append(llvm.get_host_cpu_name())
        with contextlib.suppress(RuntimeError):
            processor.append(llvm.get_host_cpu_features().flatten())
    return str((source, llvmlite.__version__, processor, [os.environ.get(name) for name in _SETTINGS]))


def _stored(file: str) -> Iterator[bytes]:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / file).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                yield stored[32:]


def _store(file: str, code: bytes) -> None:
    for folder in _folders():
        partial = folder / f"{uuid.uuid4().hex}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(folder / file)
            return
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
    logger.warning("no folder can hold the compiled kernels, so each run compiles: set NUMBA_CACHE_DIR")


def _load(key: tuple[Any, ...], arguments: Sequence[Any]) -> tuple[Any, Any]:
    """The function, and the engine that holds its code."""
    name, symbol = key[0], f"{key[0]}_{hashlib.sha256(f'{_origin()}{key}'.encode()).hexdigest()[:20]}"
    code = next(_stored(f"{symbol}.kernel"), None)
    if code is None:
        logger.info("compiling the %s kernel for this machine; later runs reuse it", name)
        from twolives.kernels import entries, jit

        code = jit.machine_code(getattr(entries, name), arguments, symbol)
        _store(f"{symbol}.kernel", code)
    elif sys.platform != "linux":  # where the C library's functions aren't found unless Numba names them
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    words = [ctypes.c_ssize_t] * len(_flattened(arguments))
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, *words)(
        engine.get_function_address(symbol)
    ), engine


def _flattened(arguments: Sequence[Any]) -> list[int]:
    """In Numba's calling convention, an array is: owner, parent, items, item size, data, shape, strides."""
    words = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            if not (each.flags.c_contiguous and each.flags.aligned):
                raise ValueError("kernels take contiguous, aligned arrays only")
            words += [0, 0, each.size, each.itemsize, each.ctypes.data, *each.shape, *each.strides]
        else:
            words.append(each)
    return words


def call(name: str, *arguments: Any) -> None:
    """Run a function of `entries` on arrays and whole numbers, without the GIL."""
    key = (name, *((each.dtype, each.ndim) if isinstance(each, np.ndarray) else None for each in arguments))
    if key not in _loaded:
        with _loading:
            if key not in _loaded:
                _loaded[key] = _load(key, arguments)
    result, error = ctypes.c_void_p(), ctypes.c_void_p()
    if _loaded[key][0](ctypes.byref(result), ctypes.byref(error), *_flattened(arguments)) > 0:
        raise RuntimeError(f"the {name} kernel failed")
