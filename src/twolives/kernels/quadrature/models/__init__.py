"""The models of dependence. Nothing here knows a contract.

A model is a module with a `SCRATCH` record of its own and the three functions below, whose first argument is its record
of parameters. The type of that record chooses the module, when the kernel is compiled.
"""

import functools
from types import ModuleType

import numpy as np
from numba import from_dtype
from numba.extending import overload

from twolives.kernels import records
from twolives.kernels.compiling import OPTIONS, Array, F, Record
from twolives.kernels.quadrature.models import copula, markov, semi_markov
from twolives.kernels.quadrature.models.densities import Needs

MODELS: dict[np.dtype[np.void], ModuleType] = {
    records.MARKOV: markov,
    records.SEMI_MARKOV: semi_markov,
    records.COPULA: copula,
}


def _by_model(interface: F) -> F:
    @functools.wraps(interface)
    def call(model: Record, *arguments: object) -> object:
        return getattr(MODELS[model.dtype], interface.__name__)(model, *arguments)

    @overload(call, jit_options=OPTIONS | {"forceinline": False}, strict=False)
    def choose(model: Record, *arguments: object) -> object:
        module = next(module for kind, module in MODELS.items() if from_dtype(kind) == model)
        return getattr(module, interface.__name__).py_func

    return call  # type: ignore[return-value]


@_by_model
def cut_grid(model: Record, grid: Record, curves: Array, policy: Record, ordered: bool) -> None:
    """Cut the year wherever a force can jump."""
    raise NotImplementedError


@_by_model
def fill_densities(
    model: Record, own: Record, densities: Record, grid: Record, curves: Array, policy: Record, needs: Needs
) -> None:
    """Fill DENSITIES for a policy's lives, of whom at least one is alive. `own` is the model's SCRATCH."""
    raise NotImplementedError


@_by_model
def joined(
    model: Record, own: Record, densities: Record, grid: Record, first: int, f: Record, g: Record
) -> tuple[float, float]:
    """E[f(first death)·g(second death); the first is of this kind] for two SHAPEs, and a bound on its error."""
    raise NotImplementedError
