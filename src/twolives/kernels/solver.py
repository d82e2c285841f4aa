"""The one interface to the two solvers. Each reads a schedule, and gives its moments and the states' probabilities.

`thiele` takes the Markov model without bereavement, and payments on monthly dates. `quadrature` takes any model and any
payment, and is slower. A solver is a package whose module `solver` has `new_solver` and the two functions below. The
type of its working records chooses it, when the caller is compiled.
"""

import functools
import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from numba import types
from numba.extending import overload

from twolives.kernels.compiling import OPTIONS, F
from twolives.kernels.messages import Model
from twolives.kernels.question import Answer, Question
from twolives.kernels.records import Curve
from twolives.kernels.schedule.lines import Schedule

if TYPE_CHECKING:
    from twolives.kernels.quadrature.work import Quadrature
    from twolives.kernels.thiele.solver import Thiele

Solver: TypeAlias = "Thiele | Quadrature"
"""A solver's working records."""


def _by_solver(interface: F) -> F:
    """Make a function call its namesake in the module of the solver that it is given."""

    def namesake(solver: object) -> Any:
        name = "quadrature" if isinstance(solver, tuple | types.BaseTuple) else "thiele"
        return getattr(importlib.import_module(f"twolives.kernels.{name}.solver"), interface.__name__)

    @functools.wraps(interface)
    def call(solver: object, *arguments: object) -> object:
        return namesake(solver)(solver, *arguments)

    @overload(call, jit_options=OPTIONS | {"forceinline": False}, strict=False)
    def choose(solver: types.Type, *arguments: types.Type) -> object:
        return namesake(solver).py_func

    return cast(F, call)


@_by_solver
def years_to_follow(solver: Solver, model: Model, curves: Sequence[Curve], question: Question) -> None:
    """Fill in the question's `years`, from its lives and its outlook. This comes before every `solve` of new ones."""
    raise NotImplementedError


@_by_solver
def solve(
    solver: Solver, model: Model, curves: Sequence[Curve], schedule: Schedule, question: Question, answer: Answer
) -> None:
    """Answer a question about a schedule. A schedule that is `paired` may be spoilt by it."""
    raise NotImplementedError
