"""The operations of `lanes` as LLVM's vectors. This leans on Numba's private helpers for generating code."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from swdae._arrays import Array
from swdae.flow.arithmetic.vector_factor import step_factor as step_factor
from swdae.flow.arithmetic.vector_factor import step_factor8 as step_factor8
from swdae.flow.layout import LANES

_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes{count}")
        self.count = count


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


_FOUR, _EIGHT = _Lanes(LANES), _Lanes(2 * LANES)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, target: Any) -> Any:
    kind, index = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    values, kinds = (
        (cgutils.unpack_tuple(builder, arguments[1]), index) if hasattr(index, "types") else (arguments[1:2], [index])
    )
    indices = [context.cast(builder, value, part, types.intp) for value, part in zip(values, kinds, strict=True)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(pointer, context.get_value_type(target).as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, count), None))


def _leading(builder: Any, count: Any) -> Any:
    numbers = ir.Constant(ir.VectorType(ir.IntType(64), LANES), list(range(LANES)))
    return builder.icmp_signed("<", numbers, _repeated(builder, count, LANES))


def _loader(kind: Any) -> Any:
    def load(typing: Any, array: Any, index: Any) -> Any:
        return kind(array, index), lambda c, b, s, a: b.load(_pointer(c, b, s, a, kind), align=8)

    return intrinsic(load)


def _repeater(kind: _Lanes) -> Any:
    def splat(typing: Any, value: Any) -> Any:
        return kind(types.float64), lambda c, b, s, a: _repeated(b, a[0], kind.count)

    return intrinsic(splat)


entry, load, load8 = _loader(types.float64), _loader(_FOUR), _loader(_EIGHT)
"""Read one, four or eight consecutive entries of a row. An index must not be negative."""
splat, splat8 = _repeater(_FOUR), _repeater(_EIGHT)
"""Repeat a number."""


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write consecutive entries of a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, value), align=8)
        return context.get_dummy_value()

    return types.void(array, index, value), generate


@intrinsic
def store_some(typing: Any, array: Any, index: Any, value: Any, count: Any) -> Any:
    """Write at most `count` of four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, mask = _pointer(context, builder, signature, arguments, _FOUR), _leading(builder, arguments[3])
        _call(builder, "llvm.masked.store.v4f64.p0", ir.VoidType(), arguments[2], pointer, _INDEX(8), mask)
        return context.get_dummy_value()

    return types.void(array, index, _FOUR, types.int64), generate


@intrinsic
def choose(typing: Any, count: Any, first: Any, second: Any) -> Any:
    """The leading `count` of `first`, and the rest of `second`."""
    return _FOUR(types.int64, _FOUR, _FOUR), lambda c, b, s, a: b.select(_leading(b, a[0]), a[1], a[2])


@intrinsic
def pick(typing: Any, value: Any, place: Any) -> Any:
    """One of four."""
    return types.float64(_FOUR, types.int64), lambda c, b, s, a: b.extract_element(*a)


@intrinsic
def add(typing: Any, first: Any, second: Any) -> Any:
    """first + second."""
    return first(first, first), lambda c, b, s, a: b.fadd(*a)


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    """first × second."""
    return first(first, first), lambda c, b, s, a: b.fmul(*a)


@intrinsic
def fma(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """first × second + addend."""
    return first(first, first, first), lambda c, b, s, a: _call(b, f"llvm.fmuladd.v{first.count}f64", a[0].type, *a)


@intrinsic
def root(typing: Any, value: Any) -> Any:
    """Four square roots."""
    return _FOUR(_FOUR), lambda c, b, s, a: _call(b, "llvm.sqrt.v4f64", a[0].type, *a)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _INDEX(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_FOUR), generate


@intrinsic
def totals(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Four such sums, side by side."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fold(left: Any, right: Any, *picks: list[int]) -> Any:
            masks = (ir.Constant(ir.VectorType(_INDEX, LANES), pick) for pick in picks)
            return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))

        low, high = (fold(arguments[k], arguments[k + 1], [0, 4, 2, 6], [1, 5, 3, 7]) for k in (0, 2))
        return fold(low, high, [0, 1, 4, 5], [2, 3, 6, 7])

    return _FOUR(_FOUR, _FOUR, _FOUR, _FOUR), generate


@intrinsic
def bits(typing: Any, value: Any) -> Any:
    """A float's bits as an unsigned integer."""
    return types.uint64(types.float64), lambda c, b, s, a: b.bitcast(a[0], ir.IntType(64))


def try_vectors(table: Array) -> int:
    """Use every operation on a row of eight, to see whether they compile."""
    store(table, (0, 0), fma(load8(table, (0, 0)), splat8(2.0), splat8(entry(table[0], 1))))
    four = root(add(load(table, (0, 0)), times(splat(2.0), splat(3.0))))
    store_some(table, (0, 0), choose(2, four, totals(four, four, four, four)), 3)
    return bits(total(four) + pick(four, 1))
