"""Eight floats that kernels treat as one, for loops that the compiler cannot vectorise by itself.

Each lane is rounded just as a single float would be, and LLVM fits the eight to whatever vectors the processor has.
Arithmetic takes lanes and single floats alike, so one formula serves both.

A *panel* is the first eight columns of eight rows, turned so that `panel[k]` is the lanes of column k.
"""

import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

LANES = 8
PANEL = LANES * LANES  # floats

_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


_lanes = _Lanes()
_panel = types.CPointer(_lanes)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(builder: Any, value: Any) -> Any:
    """Return a vector with the same value in every lane."""
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined), value, _INDEX(0))
    return _shuffled(builder, vector, vector, [0] * LANES)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `emit` so that its operands have one type: lanes, if any of them is."""

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        if signature.return_type == _lanes:
            operands = [value if value.type == _FLOATS else _spread(builder, value) for value in operands]
        return emit(builder, *operands)

    return lower


def _typed(emit: Callable[..., Any], *kinds: Any) -> Any:
    operands = [kind if kind == _lanes else types.float64 for kind in kinds]
    return (_lanes if _lanes in kinds else types.float64)(*operands), _lowering(emit)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = operands[0].type
        prototype = ir.FunctionType(kind, [kind] * len(operands))
        suffix = f"v{LANES}" * (kind == _FLOATS)
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"{name}.{suffix}f64"), operands)

    return emit


def _define(function: Callable[..., Any], emit: Callable[..., Any], operands: int) -> None:
    """Teach Numba an operator or builtin for lanes."""
    forms = [kinds for kinds in itertools.product((_lanes, types.float64), repeat=operands) if _lanes in kinds]
    typers = {1: lambda a: _lanes if (a,) in forms else None, 2: lambda a, b: _lanes if (a, b) in forms else None}
    type_callable(function)(lambda context: typers[operands])
    for kinds in forms:
        lower_builtin(function, *kinds)(_lowering(emit))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), getattr(ir.IRBuilder, _instruction), 2)
    _define(getattr(operator, f"i{_name}"), getattr(ir.IRBuilder, _instruction), 2)
_define(operator.neg, ir.IRBuilder.fneg, 1)
_define(abs, _llvm("llvm.fabs"), 1)
lower_cast(types.float64, _lanes)(lambda context, builder, source, target, value: _spread(builder, value))


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c with one rounding, on every processor."""
    return _typed(_llvm("llvm.fma"), a, b, c)


@intrinsic
def if_above(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return `yes if a > b else no`, lane by lane."""

    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    return _typed(emit, a, b, yes, no)


@intrinsic
def two_to_low_bits(typing: Any, value: Any) -> Any:
    """Return 2^k, where the integer k stands in the lowest bits of a float."""

    def emit(builder: Any, value: Any) -> Any:
        word = ir.VectorType(ir.IntType(64), LANES) if value.type == _FLOATS else ir.IntType(64)
        return builder.bitcast(builder.shl(builder.add(builder.bitcast(value, word), word(1023)), word(52)), value.type)

    return _typed(emit, value)


def _address(context: Any, builder: Any, kind: Any, floats: Any, index: Any) -> Any:
    start = context.make_array(kind)(context, builder, floats).data if isinstance(kind, types.Array) else floats
    return builder.gep(start, [index])


@intrinsic
def lanes_at(typing: Any, floats: Any, first: Any) -> Any:
    """View `floats[first:]`, which must begin on a cache line, as a panel or any other number of lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(_address(context, builder, floats, *arguments), _FLOATS.as_pointer())

    return _panel(floats, types.int64), emit


@intrinsic
def new_panel(typing: Any) -> Any:
    """Return a panel that lasts until the caller returns. What is never read of it is never computed."""
    return _panel(), lambda context, builder, *_: cgutils.alloca_once(builder, _FLOATS, LANES)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose eight vectors. Each round swaps one bit of a number's row with that bit of its column."""
    for bit in (1, 2, 4):
        order = [column + (LANES - bit) * bool(column & bit) for column in range(LANES)]
        for low in (row for row in range(LANES) if not row & bit):
            pair = rows[low], rows[low + bit]
            rows[low] = _shuffled(builder, *pair, order)
            rows[low + bit] = _shuffled(builder, *pair, [place + bit for place in order])
    return rows


@intrinsic
def fill(typing: Any, panel: Any, rows: Any, width: Any, listed: Any, first: Any, stride: Any, count: Any) -> Any:
    """Fill a panel from the rows `listed[first::stride][:count]`. Any further lanes repeat the last of them."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, table, width, numbers, first, stride, count = arguments
        word = count.type
        chosen = [cgutils.alloca_once(builder, _INDEX) for _ in range(LANES)]

        def choose(lanes: Iterable[Any]) -> None:
            for number, lane in zip(chosen, lanes, strict=True):
                place = builder.add(first, builder.mul(lane, stride))
                builder.store(builder.load(_address(context, builder, listed, numbers, place)), number)

        with builder.if_else(builder.icmp_signed(">=", count, word(LANES)), likely=True) as (full, short):
            with full:
                choose(map(word, range(LANES)))
            with short:
                last = builder.sub(count, word(1))
                choose(builder.select(builder.icmp_signed("<", word(k), last), word(k), last) for k in range(LANES))
        starts = [builder.mul(builder.zext(builder.load(number), word), width) for number in chosen]
        lines = [builder.bitcast(_address(context, builder, rows, table, start), target.type) for start in starts]
        for k, column in enumerate(_transposed(builder, [builder.load(line, align=8) for line in lines])):
            builder.store(column, builder.gep(target, [word(k)]))
        return context.get_dummy_value()

    return types.void(_panel, rows, types.int64, listed, types.int64, types.int64, types.int64), emit


@intrinsic
def store(typing: Any, lanes: Any, out: Any, first: Any, count: Any) -> Any:
    """Write the first `count` lanes, or all, to `out[first:]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, floats, first, count = arguments
        start = _address(context, builder, out, floats, first)
        with builder.if_else(builder.icmp_signed(">=", count, count.type(LANES)), likely=True) as (full, short):
            with full:
                builder.store(values, builder.bitcast(start, _FLOATS.as_pointer()), align=8)
            with short, cgutils.for_range(builder, count) as loop:
                builder.store(builder.extract_element(values, loop.index), builder.gep(start, [loop.index]))
        return context.get_dummy_value()

    return types.void(_lanes, out, types.int64, types.int64), emit
