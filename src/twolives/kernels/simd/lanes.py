"""`Lanes`: eight numbers that the processor works on at once. They are eight policies, or eight years of one.

Each function's Python body says what it means, and is what runs under `NUMBA_DISABLE_JIT=1`. Its decorator gives the
LLVM instructions that compiled code uses instead, through `numba.extending`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from twolives.arrays import Flags, Floats
from twolives.kernels.compiling import F
from twolives.kernels.records import LANES

Lanes: TypeAlias = Floats
_DOUBLES, _BITS, _WORDS = (ir.VectorType(each, LANES) for each in (ir.DoubleType(), ir.IntType(1), ir.IntType(64)))
_INDEX = ir.IntType(32)


class _StandIn(np.ndarray[Any, Any]):
    """Lanes in plain Python. They are values: `a += b` makes new ones."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


class _Vector(types.Type):
    """Numba's type for a vector of eight floats, or of eight flags."""

    def __init__(self, name: str, llvm: Any) -> None:
        super().__init__(name)
        self.llvm = llvm


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba that such a vector is one value of LLVM's."""

    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


_LANES, _MASK = _Vector("Lanes", _DOUBLES), _Vector("Mask", _BITS)


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    """Emit a vector of the lanes of `a` and then `b` that `order` picks."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, LANES), list(order)))


def _operand(context: Any, builder: Any, wanted: Any, given: Any, value: Any) -> Any:
    """A number is spread over the lanes where lanes are wanted, and an array or a record becomes its address."""
    if wanted is types.Array:
        return context.make_array(given)(context, builder, value).data
    if wanted is types.Record:
        return builder.bitcast(value, ir.DoubleType().as_pointer())
    if wanted is _LANES and given is not _LANES:
        one = builder.insert_element(_DOUBLES(None), context.cast(builder, value, given, types.float64), _INDEX(0))
        return _shuffle(builder, one, one, [0] * LANES)
    return context.cast(builder, value, given, wanted)


def _lower(function: Any, result: Any, wanted: Any, matched: Any, emit: Callable[..., Any]) -> None:
    """Have Numba `emit` a function's instructions, for arguments of the `matched` types made into the `wanted`."""

    @lower_builtin(function, *matched)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_operand(context, builder, *each) for each in zip(wanted, signature.args, values, strict=True))
        value = emit(builder, *operands)
        return context.get_dummy_value() if result is types.none else value


def _typed(function: Any, count: int, result: Callable[..., Any]) -> None:
    """Tell Numba the type of a function's result, given those of its `count` arguments."""
    typers = (lambda: result(), lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c))
    type_callable(function)(lambda context: typers[count])


def _compiled_as(result: Any, wanted: tuple[Any, ...], emit: Callable[..., Any]) -> Callable[[F], F]:
    """Give a function the types of its result and its arguments, and the instructions that replace its body."""

    def declare(function: F) -> F:
        _typed(function, len(wanted), lambda *given: result)
        _lower(function, result, wanted, [types.Any] * len(wanted), emit)
        return function

    return declare


def _operator(function: Any, result: Any, emit: Callable[..., Any], count: int = 2, kind: Any = _LANES) -> None:
    """Define one of Python's operators between lanes, and between lanes and a number."""
    _typed(function, count, lambda *given: result if kind in given else None)
    numbers = [(_Vector, types.Number), (types.Number, _Vector), (_Vector, types.Boolean), (types.Boolean, _Vector)]
    _lower(function, result, (kind,) * count, (_Vector,) * count, emit)
    if count == 2:
        for matched in numbers:
            _lower(function, result, (kind, kind), matched, emit)


def _intrinsic(name: str, count: int = 1) -> Callable[..., Any]:
    """Return a function that emits a call of one of LLVM's own functions on `count` vectors."""
    kind, full = ir.FunctionType(_DOUBLES, [_DOUBLES] * count), f"llvm.{name}.v{LANES}f64"
    return lambda b, *x: b.call(b.module.globals.get(full) or ir.Function(b.module, kind, full), x)


def _declare_operators() -> None:
    """Let kernels use Python's operators on vectors."""
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _operator(function, _LANES, lambda b, x, y, op=instruction: getattr(b, op)(x, y, flags=["contract"]))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _operator(getattr(operator, name), _MASK, lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y))
    _operator(operator.and_, _MASK, lambda b, x, y: b.and_(x, y), kind=_MASK)
    _operator(operator.or_, _MASK, lambda b, x, y: b.or_(x, y), kind=_MASK)
    _operator(operator.ne, _MASK, lambda b, x, y: b.fcmp_unordered("!=", x, y))
    _operator(operator.neg, _LANES, lambda b, x: b.fneg(x), count=1)
    _operator(abs, _LANES, _intrinsic("fabs"), count=1)


_declare_operators()


def _address(builder: Any, data: Any, start: Any, step: int) -> Any:
    """Emit the address of the vector that lies `start` × `step` floats into an array."""
    return builder.bitcast(builder.gep(data, [builder.mul(start, start.type(step))]), _DOUBLES.as_pointer())


def _total(builder: Any, x: Any) -> Any:
    """Emit the sum of a vector's lanes."""
    for distance in (4, 2, 1):
        x = builder.fadd(x, _shuffle(builder, x, x, [lane ^ distance for lane in range(LANES)]))
    return builder.extract_element(x, _INDEX(0))


def _transpose(builder: Any, data: Any, slot: Any) -> None:
    """Emit code that transposes eight vectors in place, from the vector at `slot` on."""
    places = [_address(builder, data, builder.add(slot, slot.type(row)), LANES) for row in range(LANES)]
    rows = [builder.load(place, align=8) for place in places]
    for bit in (1, 2, 4):  # swap this bit of the row's number with that of the lane's
        lower = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
        orders = [lower, [position + bit for position in lower]]
        rows = [_shuffle(builder, rows[row & ~bit], rows[row | bit], orders[bit & row > 0]) for row in range(LANES)]
    for row, place in zip(rows, places, strict=True):
        builder.store(row, place, 8)


def _prefetch(builder: Any, data: Any, position: Any) -> None:
    """Emit a hint that an element of an array will soon be needed."""
    byte, name = ir.IntType(8).as_pointer(), "llvm.prefetch.p0"
    kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    builder.call(function, [builder.bitcast(builder.gep(data, [position]), byte), _INDEX(0), _INDEX(2), _INDEX(1)])


def _on_bits(instruction: str, operand: int, then_set: int = 0) -> Callable[..., Any]:
    """Return a function that emits an instruction on each lane's bits, and then sets the bits of `then_set`."""

    def emit(builder: Any, x: Any) -> Any:
        bits = getattr(builder, instruction)(builder.bitcast(x, _WORDS), _WORDS([operand] * LANES))
        return builder.bitcast(builder.or_(bits, _WORDS([then_set] * LANES)), _DOUBLES)

    return emit


@_compiled_as(_LANES, (_LANES,), lambda b, x: x)
def spread(number: float | Lanes) -> Lanes:
    """Return a number in every lane."""
    return (np.zeros(LANES) + number).view(_StandIn)


@_compiled_as(_LANES, (), lambda b: _DOUBLES([float(lane) for lane in range(LANES)]))
def lane_numbers() -> Lanes:
    """Return the numbers from 0 to 7."""
    return spread(np.arange(float(LANES)))


@_compiled_as(_LANES, (types.Array, types.intp), lambda b, a, i: b.load(_address(b, a, i, 1), align=8))
def load(array: Floats, start: int) -> Lanes:
    """Return eight numbers from any position. Compiled code doesn't check the bounds."""
    return spread(array[start : start + LANES])


@_compiled_as(types.none, (types.Array, types.intp, _LANES), lambda b, a, i, x: b.store(x, _address(b, a, i, 1), 8))
def store(array: Floats, start: int, lanes: float | Lanes) -> None:
    """Set eight numbers from any position."""
    array[start : start + LANES] = spread(lanes)


@_compiled_as(_LANES, (types.Array, types.intp), lambda b, a, i: b.load(_address(b, a, i, LANES), align=8))
def get(array: Floats, slot: int) -> Lanes:
    """Return the vector at this position, in an array of whole vectors."""
    return load(array, slot * LANES)


@_compiled_as(types.none, (types.Array, types.intp, _LANES), lambda b, a, i, x: b.store(x, _address(b, a, i, LANES), 8))
def put(array: Floats, slot: int, lanes: float | Lanes) -> None:
    """Set the vector at this position, in an array of whole vectors."""
    store(array, slot * LANES, lanes)


@_compiled_as(
    types.none, (types.Record, types.intp, _LANES), lambda b, a, i, x: b.store(x, _address(b, a, i, LANES), 8)
)
def put_field(record: Any, position: int, lanes: Lanes) -> None:
    """Set the field at this position, in a record that holds nothing but single vectors."""
    record[record.dtype.names[position]][:] = lanes


@_compiled_as(types.none, (types.Array, types.intp), _transpose)
def transpose(array: Floats, slot: int) -> None:
    """Turn the square of eight vectors that starts at this position."""
    square = array[slot * LANES : (slot + LANES) * LANES]
    square[:] = square.reshape(LANES, LANES).T.ravel()


@_compiled_as(types.none, (types.Array, types.intp), _prefetch)
def prefetch(array: object, position: int) -> None:
    """Start to bring an element into the processor's cache, counting through all of the array's rows."""


@_compiled_as(types.float64, (types.Array, types.intp), lambda b, a, i: b.load(b.gep(a, [i])))
def item(array: Floats, position: int) -> float:
    """Return `array[position]`, without the test for a negative position that would slow an inner loop."""
    return float(array[position])


@_compiled_as(_LANES, (_MASK, _LANES, _LANES), lambda b, mask, x, y: b.select(mask, x, y))
def where(mask: Flags, yes: float | Lanes, no: float | Lanes) -> Lanes:
    """Return `yes` in the lanes where a test holds, and `no` in the others. It is the lanes' `if`."""
    return spread(np.where(mask, yes, no))


@_compiled_as(_LANES, (_LANES, _LANES), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
def minimum(a: Lanes, b: float | Lanes) -> Lanes:
    """Return the smaller number in each lane."""
    return where(a < b, a, b)


@_compiled_as(_LANES, (_LANES, _LANES), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
def maximum(a: Lanes, b: float | Lanes) -> Lanes:
    """Return the larger number in each lane."""
    return where(a > b, a, b)


@_compiled_as(_LANES, (_LANES,) * 3, lambda b, x, y, z: _intrinsic("fmuladd", 3)(b, y, z, x))
def add_product(start: Lanes, a: Lanes, b: float | Lanes) -> Lanes:
    """Return start + a·b, rounded alike wherever it stands. The compiler may round a plain sum in several ways."""
    return start + a * b


@_compiled_as(_LANES, (_LANES, _LANES), lambda b, x, y: b.fmul(x, y))
def times(a: Lanes, b: Lanes) -> Lanes:
    """Return a·b, rounded before anything is added to it. The compiler may round a plain product with its sum."""
    return a * b


@_compiled_as(_LANES, (_LANES,), _intrinsic("floor"))
def floor(x: Lanes) -> Lanes:
    """Round each lane down."""
    return np.floor(x)


@_compiled_as(_LANES, (_LANES,), _intrinsic("sqrt"))
def sqrt(x: Lanes) -> Lanes:
    """Return each lane's square root."""
    return np.sqrt(x)


@_compiled_as(types.float64, (_LANES,), _total)
def total(x: Lanes) -> float:
    """Return the sum of the lanes."""
    return x.view(np.ndarray).sum()


@_compiled_as(types.float64, (_LANES, types.intp), lambda b, x, i: b.extract_element(x, i))
def lane(x: Lanes, position: int) -> float:
    """Return the number in one lane."""
    return x[position]


@_compiled_as(
    types.boolean, (_MASK,), lambda b, x: b.icmp_unsigned("!=", b.bitcast(x, ir.IntType(LANES)), ir.IntType(LANES)(0))
)
def any_lane(mask: Flags) -> bool:
    """Tell whether a test holds in any lane."""
    return bool(mask.any())


def _shift(distance: int) -> Callable[[Lanes, float], Lanes]:
    """Make a function that moves the numbers on by so many lanes."""
    order = range(LANES - distance, 2 * LANES - distance)

    @_compiled_as(_LANES, (_LANES, _LANES), lambda b, x, fill: _shuffle(b, fill, x, order))
    def shift(x: Lanes, fill: float) -> Lanes:
        """Each lane takes the number from `distance` lanes before it, and the first ones take `fill`."""
        return spread(np.append([fill] * distance, x[:-distance]))

    return shift


shift_1, shift_2, shift_4 = _shift(1), _shift(2), _shift(4)


@_compiled_as(_LANES, (_LANES,), _on_bits("shl", 52))
def low_bits_as_exponent(x: Lanes) -> Lanes:
    """Return the power of two whose biased exponent stands in the lowest bits of x."""
    return (x.view(np.uint64) << np.uint64(52)).view(np.float64)


@_compiled_as(_LANES, (_LANES,), _on_bits("lshr", 52, then_set=(1023 + 52) << 52))
def exponent_as_low_bits(x: Lanes) -> Lanes:
    """Return 2⁵² plus the biased exponent of a positive number."""
    return spread(2.0**52 + (x.view(np.uint64) >> np.uint64(52)))


@_compiled_as(_LANES, (_LANES,), _on_bits("and_", 2047 << 52))
def power_of_two(x: Lanes) -> Lanes:
    """Return the greatest power of two that is not above x."""
    return (x.view(np.uint64) & np.uint64(2047 << 52)).view(np.float64)


@_compiled_as(_LANES, (types.Array,), lambda b, a: b.load(b.bitcast(a, _DOUBLES.as_pointer()), align=8))
def read(field: Floats) -> Lanes:
    """Return the numbers of a field that holds one vector."""
    return load(field, 0)


@_compiled_as(types.none, (types.Array, _LANES), lambda b, a, x: b.store(x, b.bitcast(a, _DOUBLES.as_pointer()), 8))
def write(field: Floats, lanes: float | Lanes) -> None:
    """Set the numbers of a field that holds one vector."""
    store(field, 0, lanes)


def _largest(builder: Any, x: Any) -> Any:
    """Emit the largest of a vector's lanes."""
    for distance in (4, 2, 1):
        other = _shuffle(builder, x, x, [lane ^ distance for lane in range(LANES)])
        x = builder.select(builder.fcmp_ordered(">", other, x), other, x)
    return builder.extract_element(x, _INDEX(0))


@_compiled_as(types.float64, (_LANES,), _largest)
def largest(x: Lanes) -> float:
    """Return the largest of the lanes, none of which may be NaN."""
    return float(x.max())
