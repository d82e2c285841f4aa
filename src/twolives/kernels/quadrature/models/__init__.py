"""The models of dependence. Nothing here knows a contract.

A model is a module with a record `Workings` and the three functions below, whose first argument is its record of
parameters. The type of that record chooses the module, when the kernel is compiled.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias, cast

import numpy as np
from numba import from_dtype, types
from numba.extending import overload

from twolives.kernels.compiling import OPTIONS, F
from twolives.kernels.messages import Model
from twolives.kernels.quadrature.densities import Densities, Needs
from twolives.kernels.quadrature.grid import Grid
from twolives.kernels.quadrature.models import copula, markov, semi_markov
from twolives.kernels.quadrature.shapes import Shape
from twolives.kernels.records import COPULA, MARKOV, SEMI_MARKOV, Curve, Lives

MODELS: dict[np.dtype[np.void], ModuleType] = {MARKOV: markov, SEMI_MARKOV: semi_markov, COPULA: copula}
Workings: TypeAlias = markov.Workings | semi_markov.Workings | copula.Workings


def _by_model(interface: F) -> F:
    """Make a function call its namesake in the module of the model that it is given."""

    @functools.wraps(interface)
    def call(model: Model, *arguments: object) -> object:
        return getattr(MODELS[model.dtype], interface.__name__)(model, *arguments)

    @overload(call, jit_options=OPTIONS | {"forceinline": False}, strict=False)
    def choose(model: types.Type, *arguments: types.Type) -> Any:
        module = next(module for kind, module in MODELS.items() if from_dtype(kind) == model)
        return getattr(module, interface.__name__).py_func

    return cast(F, call)


@_by_model
def cut_grid(model: Model, grid: Grid, curves: Sequence[Curve], lives: Lives, ordered: bool) -> None:
    """Cut the year wherever a force can jump."""
    raise NotImplementedError


@_by_model
def fill_densities(
    model: Model, own: Workings, densities: Densities, grid: Grid, curves: Sequence[Curve], lives: Lives, needs: Needs
) -> None:
    """Fill in the densities of the deaths of a policy's lives, of whom at least one is alive."""
    raise NotImplementedError


@_by_model
def joined(
    model: Model, own: Workings, densities: Densities, grid: Grid, first: int, f: Shape, g: Shape
) -> tuple[float, float]:
    """Return E[f(first death)·g(second death); the first is of this kind], and a bound on its error."""
    raise NotImplementedError
