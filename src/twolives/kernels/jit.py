"""How kernels are compiled. They allocate nothing and raise nothing, so they need no runtime and no GIL.

`numba.njit` would optimise each function and generate its machine code again for every caller above it. Here Numba
lowers each function once, and LLVM optimises once for each entry, in about a third of the time.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import llvmlite.binding as llvm
import numba
from numba.core import compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.types.misc import VarArg, unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Record: TypeAlias = Any
Array: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _parts() -> Any:
    """The library that collects every lowered function. It is never finalised."""
    return cpu_target.target_context.codegen().create_library("twolives")


@functools.cache
def _lowered(function: Callable[..., Any], kinds: tuple[Any, ...], merged: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", merged
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library=_parts())


def register(front: F, choose: Callable[[Sequence[Any]], Callable[..., Any]], merged: bool = False) -> F:
    """Let kernels call `front`, which stands for the function that `choose` picks by the arguments' types."""

    def lowered(kinds: Sequence[Any]) -> Any:
        return _lowered(choose(kinds), tuple(map(unliteral, kinds)), merged)

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(front)

        def generic(self, kinds: Any, _: Any) -> Any:
            return lowered(kinds).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.call_internal(builder, lowered(signature.args).fndesc, signature, values)

    infer_global(front, types.Function(Template))
    lower_builtin(front, VarArg(types.Any))(call)
    return front


def kernel(function: F) -> F:
    """Mark a function that kernels can call."""
    return register(function, lambda _: function)


def inline(function: F) -> F:
    """As `kernel`, for a small function that is merged into its callers."""
    return register(function, lambda _: function, merged=True)


def machine_code(function: Callable[..., Any], arguments: Sequence[Any], symbol: str) -> bytes:
    """An object file that defines `symbol`: the function for arguments like these, in Numba's calling convention."""
    kinds = [numba.typeof(each) for each in arguments]
    kinds = [kind.copy(readonly=False) if isinstance(kind, types.Array) else kind for kind in kinds]
    with global_compiler_lock:
        name = _lowered(function, tuple(kinds), False).fndesc.llvm_func_name
        module = llvm.parse_assembly(_parts().get_llvm_str())
        for each in module.functions:
            if each.name == name:
                each.name = symbol
            elif not each.is_declaration:
                each.linkage = "internal"
        library = cpu_target.target_context.codegen().create_library(symbol)
        library.enable_object_caching()
        library._final_module.link_in(module)
        for needed in _parts()._linking_libraries:
            library.add_linking_library(needed)
        code: bytes = library.serialize_using_object_code()[2][0]
        return code
