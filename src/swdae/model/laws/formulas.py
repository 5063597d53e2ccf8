"""Formulas in a system's signals, made of a few primitive operations so that they are easy to differentiate and run."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np


class Signal(NamedTuple):
    """A signal by its `kind`, which is "state", "input" or "output" once it is in a system."""

    kind: str
    name: str


class Call(NamedTuple):
    """One of the `PRIMITIVES`. One that takes a single argument ignores the second."""

    operation: str
    first: "Formula"
    second: "Formula"


Formula = float | Signal | Call

PRIMITIVES: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "above": lambda a, b: 1.0 * (a > b),
    "gate": lambda a, b: np.where(a != 0, b, 0.0),
    "power": np.power,
    "atan2": np.arctan2,
    "exp": lambda a, _: np.exp(a),
    "ln": lambda a, _: np.log(a),
    "sin": lambda a, _: np.sin(a),
    "cos": lambda a, _: np.cos(a),
    "tanh": lambda a, _: np.tanh(a),
    "floor": lambda a, _: np.floor(a),
}
"""A gate passes its second argument unless the first is zero. So a branch that is not taken may have no value."""

LEAST_POSITIVE = 1e-9
"""A smaller share of an inductance or a capacitance would be lost in the rounding of what is added to the rest."""


def call(operation: str, first: Formula, second: Formula = 0.0) -> Formula:
    """Apply a primitive, and simplify what is plain to see."""
    if isinstance(first, float) and isinstance(second, float):
        with np.errstate(all="ignore"):
            return float(PRIMITIVES[operation](first, second))
    if operation in "+*" and isinstance(second, float):
        first, second = second, first
    if (operation, first) in (("+", 0.0), ("*", 1.0), ("gate", 1.0)):
        return second
    if (operation, first) in (("*", 0.0), ("/", 0.0), ("gate", 0.0)) or (operation, second) == ("gate", 0.0):
        return 0.0
    if operation == "/" and isinstance(second, float) and second:
        return call("*", 1 / second, first)
    if operation == "power" and second in (-1.0, 0.0, 1.0, 2.0):
        return {-1.0: call("/", 1.0, first), 0.0: 1.0, 1.0: first, 2.0: call("*", first, first)}[second]
    if operation == "*" and isinstance(first, float) and isinstance(second, Call) and second.operation == "*":
        return (
            call("*", first * second.first, second.second)
            if isinstance(second.first, float)
            else Call("*", first, second)
        )
    return Call(operation, first, second)


def total(terms: Iterable[Formula]) -> Formula:
    """Add some formulas up. Halving the list keeps a long table's tree shallow."""
    listed = list(terms)
    if len(listed) < 2:
        return listed[0] if listed else 0.0
    return call("+", total(listed[: len(listed) // 2]), total(listed[len(listed) // 2 :]))


def product(*factors: Formula) -> Formula:
    return reduce(lambda first, second: call("*", first, second), factors)


def difference(first: Formula, second: Formula) -> Formula:
    return call("+", first, product(-1.0, second))


def choice(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    """Pick by a condition that is one or zero."""
    return call("+", call("gate", condition, if_true), call("gate", difference(1.0, condition), if_false))


def larger(first: Formula, second: Formula) -> Formula:
    return choice(call("above", first, second), first, second)


def smaller(first: Formula, second: Formula) -> Formula:
    return choice(call("above", first, second), second, first)


def positive(formula: Formula) -> Formula:
    """Give a share that must not be negative, and has no value if it is."""
    return call("+", larger(formula, LEAST_POSITIVE), call("gate", call("above", 0.0, formula), math.nan))


@lru_cache(maxsize=2**12)
def derivative(formula: Formula, by: Signal) -> Formula:
    """Differentiate. A step has no slope."""
    if not isinstance(formula, Call):
        return float(formula == by)
    operation, a, b = formula
    if operation in ("above", "floor"):
        return 0.0
    if operation == "gate":
        return call("gate", a, derivative(b, by))
    return total(product(slope, derivative(inner, by)) for slope, inner in zip(_slopes(formula), (a, b), strict=False))


def _slopes(formula: Call) -> tuple[Formula, ...]:
    """Give the derivatives of a primitive by its arguments."""
    operation, a, b = formula
    match operation:
        case "+":
            return 1.0, 1.0
        case "*":
            return b, a
        case "/":
            return call("/", 1.0, b), product(-1.0, formula, call("/", 1.0, b))
        case "power":
            return product(b, call("power", a, difference(b, 1.0))), product(formula, call("ln", a))
        case "atan2":
            squares = call("+", product(a, a), product(b, b))
            return call("/", b, squares), call("/", product(-1.0, a), squares)
        case "exp":
            return (formula,)
        case "ln":
            return (call("/", 1.0, a),)
        case "sin":
            return (call("cos", a),)
        case "cos":
            return (product(-1.0, call("sin", a)),)
    return (difference(1.0, product(formula, formula)),)


def signals_in(*formulas: Formula) -> tuple[Signal, ...]:
    """List the signals that some formulas read, each once."""
    found: dict[Signal, None] = {}
    for formula in formulas:
        if isinstance(formula, Signal):
            found[formula] = None
        elif isinstance(formula, Call):
            found |= dict.fromkeys(signals_in(formula.first, formula.second))
    return tuple(found)


def substituted(formula: Formula, others: Mapping[Signal, Formula]) -> Formula:
    """Put numbers or formulas in place of some signals."""
    if isinstance(formula, Call):
        return call(formula.operation, substituted(formula.first, others), substituted(formula.second, others))
    return others.get(formula, formula) if isinstance(formula, Signal) else formula


def value_at(formula: Formula, levels: Mapping[Signal, float], rest: float = 0.0) -> float:
    """Evaluate, with the signals that are not given at one level. The result is NaN where there is none."""
    value = substituted(formula, {each: float(levels.get(each, rest)) for each in signals_in(formula)})
    assert isinstance(value, float)
    return value


class Program:
    """Formulas as steps on registers. The `arguments` come first among these, and no step is done twice.

    Attributes
    ----------
    steps
        The primitive, the register of the result, and those of the two arguments.
    registers
        What each holds at first, which matters for the constants.
    """

    def __init__(self, arguments: Iterable[Signal]) -> None:
        self._places: dict[Formula, int] = {each: k for k, each in enumerate(arguments)}
        self.registers = [0.0] * len(self._places)
        self.steps: list[tuple[str, int, int, int]] = []

    def place(self, formula: Formula) -> int:
        """Give the register that will hold a formula's value."""
        if formula not in self._places:
            if isinstance(formula, Call):
                first, second = self.place(formula.first), self.place(formula.second)
                self.steps.append((formula.operation, len(self.registers), first, second))
            self._places[formula] = len(self.registers)
            self.registers.append(formula if isinstance(formula, float) else 0.0)
        return self._places[formula]
