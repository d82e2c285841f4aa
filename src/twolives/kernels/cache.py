"""Keeps compiled kernels between runs.

Numba's own cache looks only at the entry's file and fails where it can't write. This one is keyed on all of the
kernels' source and on the processor, reads from a read-only install, and does without saving where it must.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

logger = logging.getLogger("twolives")
_HERE = Path(__file__).parent


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "twolives")]
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "twolives")
    return [_HERE / "__pycache__", *([personal] if personal.is_absolute() else [])]


@functools.cache
def _source_digest() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))).hexdigest()


class _Cache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        self.name = name

    def _file(self, signature: Any, codegen: Any) -> str:
        key = (_source_digest(), numba.__version__, llvmlite.__version__, sys.version, codegen.magic_tuple(), signature)
        return f"{self.name}-{hashlib.sha256(str(key).encode()).hexdigest()[:20]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                stored = (folder / self._file(signature, context.codegen())).read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        logger.info("compiling the %s kernel for this machine; later runs reuse it", self.name, extra={"notice": True})
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        stored = serialize.dumps(result._reduce())
        for folder in _folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(stored).digest() + stored)
                partial.replace(folder / self._file(signature, result.codegen))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
        logger.warning("no folder can hold the compiled kernels, so each run compiles: set NUMBA_CACHE_DIR")


def compiled(function: Callable[..., Any]) -> Any:
    """The function as a kernel that Python can call, which releases the GIL."""
    dispatcher = numba.njit(nogil=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function)
    dispatcher._cache = _Cache(function.__name__)
    return dispatcher
