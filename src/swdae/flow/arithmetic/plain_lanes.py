"""The operations of `vector_lanes` on tuples, with nothing but Numba's public interface."""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from swdae._arrays import Array
from swdae.flow.layout import LANES


def _shifted(index: Any, offset: int) -> Any:
    """Move an index along its row. This exists only in compiled code."""


@overload(_shifted)
def _compile_shifted(index, offset):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # Numba wants the same signature here as in the lambdas, which cannot have annotations.
    if isinstance(index, types.Integer):
        return lambda index, offset: np.int64(index) + offset
    return lambda index, offset: index[:-1] + (np.int64(index[-1]) + offset,)  # noqa: RUF005


def _lane_by_lane(operation: Any) -> Any:
    @register_jitable
    def four(a: Any, b: Any) -> Any:
        return operation(a[0], b[0]), operation(a[1], b[1]), operation(a[2], b[2]), operation(a[3], b[3])

    def either(a: Any, b: Any) -> Any:
        """Four or eight lanes. This exists only in compiled code."""

    @overload(either)
    def compile_either(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if len(a) == LANES:
            return lambda a, b: four(a, b)
        return lambda a, b: four(a[:4], b[:4]) + four(a[4:], b[4:])

    return either


add, times = _lane_by_lane(operator.add), _lane_by_lane(operator.mul)


@register_jitable
def entry(array: Array, index: Any) -> Any:
    return array[index]


@register_jitable
def load(array: Array, index: Any) -> Any:
    return array[index], array[_shifted(index, 1)], array[_shifted(index, 2)], array[_shifted(index, 3)]


@register_jitable
def load8(array: Array, index: Any) -> Any:
    return load(array, index) + load(array, _shifted(index, LANES))


@register_jitable
def splat(value: float) -> Any:
    number = np.float64(value)
    return number, number, number, number


@register_jitable
def splat8(value: float) -> Any:
    return splat(value) + splat(value)


@register_jitable
def store(array: Array, index: Any, value: Any) -> None:
    for k in range(len(value)):
        array[_shifted(index, k)] = value[k]


@register_jitable
def store_some(array: Array, index: Any, value: Any, count: int) -> None:
    for k in range(min(int(np.int64(count)), LANES)):
        array[_shifted(index, k)] = value[k]


@register_jitable
def choose(count: int, first: Any, second: Any) -> Any:
    return (
        first[0] if count > 0 else second[0],
        first[1] if count > 1 else second[1],
        first[2] if count > 2 else second[2],
        first[3] if count > 3 else second[3],
    )


@register_jitable
def pick(value: Any, place: int) -> Any:
    return value[place]


@register_jitable
def fma(first: Any, second: Any, addend: Any) -> Any:
    return add(times(first, second), addend)


@register_jitable
def root(value: Any) -> Any:
    return math.sqrt(value[0]), math.sqrt(value[1]), math.sqrt(value[2]), math.sqrt(value[3])


@register_jitable
def total(value: Any) -> Any:
    return (value[0] + value[2]) + (value[1] + value[3])


@register_jitable
def totals(first: Any, second: Any, third: Any, fourth: Any) -> Any:
    return total(first), total(second), total(third), total(fourth)


@register_jitable
def bits(value: float) -> Any:
    return np.float64(value).view(np.uint64)


@register_jitable
def step_factor(out: Array, factor: Array, flow: Array, noise: Array, count: int) -> bool:
    """Decline, as this short cut gains only in vector registers. The caller then takes its general route."""
    return False


step_factor8 = step_factor
