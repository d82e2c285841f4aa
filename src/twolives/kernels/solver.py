"""The one interface to the two solvers. Each reads a schedule, and gives its moments and the states' probabilities.

`thiele` takes the Markov model without bereavement, and payments on monthly dates. `quadrature` takes any model and any
payment, and is slower. A solver is a package whose module `solver` has `new_solver` and the two functions below. The
type of its working records chooses it, when the caller is compiled. Its code is fetched only once all the caller's
other kernels are compiled, so that the `helper` can compile it meanwhile.
"""

import functools
import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from numba import from_dtype, typeof, types
from numba.extending import lower_builtin, type_callable

from twolives.kernels import helper
from twolives.kernels.compiling import F
from twolives.kernels.messages import Model
from twolives.kernels.question import Answer, Question
from twolives.kernels.records import Curve
from twolives.kernels.schedule.lines import Schedule

if TYPE_CHECKING:
    from twolives.kernels.quadrature.work import Quadrature
    from twolives.kernels.thiele.solver import Thiele

Solver: TypeAlias = "Thiele | Quadrature"
"""A solver's working records."""


def _module_of(solver: object) -> str:
    """Return the name of a solver's module, given its working records or Numba's type for them."""
    name = "quadrature" if isinstance(solver, tuple | types.BaseTuple) else "thiele"
    return f"twolives.kernels.{name}.solver"


def kernels_for(solver: types.Type, assumptions: types.BaseNamedTuple) -> list[helper.Order]:
    """Return the two kernels of a solver, given Numba's types for its working records and for the `Assumptions`."""
    fields = dict(zip(assumptions.fields, assumptions.types, strict=True))
    first_three = solver, fields["models"].dtype, fields["curves"]
    schedule, question, answer = (from_dtype(kind.dtype) for kind in (Schedule, Question, Answer))
    return [
        helper.Order(_module_of(solver), "years_to_follow", (*first_three, question)),
        helper.Order(_module_of(solver), "solve", (*first_three, schedule, question, answer)),
    ]


def _by_solver(interface: F) -> F:
    """Make a function call its namesake in the module of the solver that it is given."""

    @functools.wraps(interface)
    def call(solver: object, *arguments: object) -> None:
        getattr(importlib.import_module(_module_of(solver)), interface.__name__)(solver, *arguments)

    @functools.wraps(interface)
    def type_of_result(*arguments: types.Type) -> types.Type:
        return types.none

    @lower_builtin(call, types.VarArg(types.Any))
    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        namesake = helper.compiled(helper.Order(_module_of(signature.args[0]), interface.__name__, signature.args))
        return context.get_function(typeof(namesake), signature)(builder, arguments)

    type_callable(call)(lambda context: type_of_result)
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
