"""`Lanes`, a Numba type for eight floats that are computed together.

Arithmetic and comparisons work as on floats, and mix with them. LLVM maps each operation onto the widest vectors that
the processor has, so the kernels never depend on a loop being vectorised.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.misc import unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from twolives.kernels.records import LANES

Lanes: TypeAlias = Any
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_lanes, _mask = _VectorType("Lanes"), _VectorType("LaneMask")


def _model(manager: Any, kind: Any) -> Any:
    return models.PrimitiveModel(manager, kind, _FLOATS if kind == _lanes else ir.VectorType(ir.IntType(1), LANES))


register_model(_VectorType)(_model)


def _widened(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments, with each number copied to all lanes."""
    wide = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, types.Number):
            number = context.cast(builder, value, kind, types.float64)
            one = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(one, one, _INDEX([0] * LANES))
        wide.append(value)
    return wide


def _operator(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, args: Any, _: Any) -> Any:
            fits = operand in args and all(a == operand or isinstance(a, types.Number) for a in args)
            return result(*map(unliteral, args)) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widened(context, builder, signature.args, values))

    infer_global(function)(Template)
    binary = [(_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)]
    for kinds in [(_VectorType,)] if function in (operator.neg, abs) else binary:
        lower_builtin(function, *kinds)(lower)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64"), [value]
        )

    return emit


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _operator(_function, _lanes, _lanes, lambda b, x, y, code=_code: getattr(b, code)(x, y, flags=["contract"]))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _operator(getattr(operator, _name), _lanes, _mask, lambda b, x, y, code=_code: b.fcmp_ordered(code, x, y))
_operator(operator.and_, _mask, _mask, lambda b, x, y: b.and_(x, y))
_operator(operator.or_, _mask, _mask, lambda b, x, y: b.or_(x, y))
_operator(operator.neg, _lanes, _lanes, lambda b, x: b.fneg(x))
_operator(abs, _lanes, _lanes, _llvm("fabs"))


def _function_of(count: int, result: Any, emit: Callable[..., Any]) -> Any:
    """A function of `count` arguments, each lanes or a number, that kernels can call."""

    def typed(*kinds: Any) -> Any:
        return result(*kinds), lambda context, b, signature, values: emit(
            b, *_widened(context, b, signature.args, values)
        )

    shapes = [lambda _: typed(), lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c)]
    return intrinsic(shapes[count])


def _shift(by: int) -> Any:
    order = _INDEX([i - by if i >= by else LANES + i for i in range(LANES)])
    return _function_of(2, _lanes, lambda b, x, fill: b.shuffle_vector(x, fill, order))


def _total(builder: Any, x: Any) -> Any:
    for half in (4, 2, 1):
        x = builder.fadd(x, builder.shuffle_vector(x, x, _INDEX([i ^ half for i in range(LANES)])))
    return builder.extract_element(x, ir.IntType(32)(0))


def _on_bits(emit: Callable[[Any, Any], Any]) -> Any:
    return _function_of(1, _lanes, lambda b, x: b.bitcast(emit(b, b.bitcast(x, _BITS)), _FLOATS))


def _bits(value: int) -> Any:
    return _BITS([value] * LANES)


spread = _function_of(1, _lanes, lambda b, x: x)
lane_numbers = _function_of(0, _lanes, lambda b: _FLOATS([float(i) for i in range(LANES)]))
where = _function_of(3, _lanes, lambda b, mask, x, y: b.select(mask, x, y))
minimum = _function_of(2, _lanes, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = _function_of(2, _lanes, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
floor = _function_of(1, _lanes, _llvm("floor"))
sqrt = _function_of(1, _lanes, _llvm("sqrt"))
total = _function_of(1, types.float64, _total)
first_lane = _function_of(1, types.float64, lambda b, x: b.extract_element(x, ir.IntType(32)(0)))
last_lane = _function_of(1, types.float64, lambda b, x: b.extract_element(x, ir.IntType(32)(LANES - 1)))
any_lane = _function_of(
    1, types.boolean, lambda b, mask: b.icmp_unsigned("!=", b.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))
)
shift_1, shift_2, shift_4 = _shift(1), _shift(2), _shift(4)
"""Move each lane up by 1, 2 or 4 places; the second argument fills those left empty."""
low_bits_as_exponent = _on_bits(lambda b, x: b.shl(x, _bits(52)))
exponent_as_low_bits = _on_bits(lambda b, x: b.or_(b.lshr(x, _bits(52)), _bits(0x433 << 52)))
"""2⁵² plus the biased exponent of a positive number."""
mantissa = _on_bits(lambda b, x: b.or_(b.and_(x, _bits((1 << 52) - 1)), _bits(1023 << 52)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    return _lanes(array, types.intp), lambda c, b, s, values: b.load(_address(c, b, s, values), typ=_FLOATS, align=8)


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


load, store = intrinsic(_load), intrinsic(_store)
