"""The one table of operators and functions: what each computes, and which of them a written name stands for."""

import math
import operator
from collections.abc import Callable, Sequence
from enum import Enum
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from swdae.spice.expressions.numbers import power, shortened, square_root

_HALF = Fraction(1, 2)


class Kind(Enum):
    """The kind of line that holds an expression. ngspice has a separate reader for each."""

    VALUE = "a parameter, or a part's value"
    SOURCE = "a behavioural source, or a resistance that varies"


class Operation(NamedTuple):
    """What is computed from fractions, and from arrays. One that is built from comparators needs no `sampled`."""

    exact: Callable[..., Any]
    sampled: Callable[..., Any] | None = None
    arguments: int = 1


class OperationVariants(NamedTuple):
    """The operations that one name stands for."""

    ngspice_value: str
    ngspice_source: str
    ltspice: str


def _sign(value: Fraction) -> int:
    return (value > 0) - (value < 0)


_OF_ONE = ("exp", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil")
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
OPERATIONS: dict[str, Operation] = {
    **{name: Operation(getattr(math, name), getattr(np, name)) for name in _OF_ONE},
    **{f"a{name}": Operation(getattr(math, f"a{name}"), getattr(np, f"arc{name}")) for name in _INVERSES},
    "+": Operation(operator.add, np.add, 2),
    "*": Operation(operator.mul, np.multiply, 2),
    "/": Operation(operator.truediv, np.divide, 2),
    "%": Operation(lambda a, b: a - b * math.trunc(a / b), np.fmod, 2),
    "**": Operation(power, np.power, 2),
    "pwr": Operation(lambda x, y: power(abs(x), y), lambda x, y: np.abs(x) ** y, 2),
    "pwrs": Operation(lambda x, y: _sign(x) * power(abs(x), y), lambda x, y: np.sign(x) * np.abs(x) ** y, 2),
    "atan2": Operation(math.atan2, np.arctan2, 2),
    "hypot": Operation(math.hypot, np.hypot, 2),
    "ln": Operation(lambda x: math.log(x), np.log),
    "sqrt": Operation(square_root, np.sqrt),
    "sqr": Operation(lambda x: x * x, np.square),
    "int": Operation(math.trunc, np.trunc),
    "nint": Operation(lambda x: round(x), np.rint),
    "round": Operation(lambda x: _sign(x) * math.floor(abs(x) + _HALF), lambda x: np.trunc(x + np.sign(x) / 2)),
    "-": Operation(operator.sub),
    "neg": Operation(operator.neg),
    "==": Operation(operator.eq),
    "!=": Operation(operator.ne),
    "<": Operation(operator.lt),
    ">": Operation(operator.gt),
    "<=": Operation(operator.le),
    ">=": Operation(operator.ge),
    "abs": Operation(abs),
    "sgn": Operation(_sign),
    "min": Operation(min),
    "max": Operation(max),
    "limit": Operation(lambda x, low, high: sorted((x, low, high))[1]),
    "stp": Operation(lambda x: x > 0),
    "u": Operation(lambda x: _HALF * (1 + _sign(x))),
    "u2": Operation(lambda x: min(max(x, 0), 1)),
    "uramp": Operation(lambda x: max(x, 0)),
    "buf": Operation(lambda x: x > _HALF),
    "inv": Operation(lambda x: x <= _HALF),
}
"""Those that need all of their arguments. Logic and choices do not, so the evaluators have them."""

_SYNONYMS = {"log": "ln", "mod": "%", "fmod": "%", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_READINGS = {
    "**": OperationVariants("pwr", "pwr", "**"),
    "pow": OperationVariants("**", "pwr", "**"),
    "pwr": OperationVariants("pwr", "pwrs", "pwr"),
    "u": OperationVariants("stp", "u", "stp"),
}
POWERS = ("**", "pwr", "pwrs")
"""These agree unless the base is negative."""


def readings(written: str, kind: Kind) -> tuple[str, str]:
    """Give the operation that a name stands for in ngspice, and in LTspice."""
    if written not in _READINGS:
        name = _SYNONYMS.get(written, written)
        return name, name
    row = _READINGS[written]
    if kind is Kind.VALUE:
        return row.ngspice_value, row.ltspice
    return row.ngspice_source, row.ltspice


def exactly(name: str, arguments: Sequence[Fraction]) -> Fraction:
    """Apply an operation to numbers. Wrong arguments raise Python's own errors."""
    result = OPERATIONS[name].exact(*arguments)
    if not isinstance(result, Fraction | int):
        result = repr(result)  # a float's shortest decimal, not its binary expansion
    return shortened(Fraction(result))


def on_samples(name: str, arguments: Sequence[Any]) -> Any:
    """Apply an operation to arrays."""
    function = OPERATIONS[name].sampled
    assert function is not None
    return function(*arguments)
