"""Parameters and functions, and the values of expressions in them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from swdae._errors import SwdaeError
from swdae.spice.cards import Card
from swdae.spice.dialect import LTSPICE, NGSPICE, Dialect
from swdae.spice.numbers import FUNCTIONS, MIL, read_number
from swdae.spice.syntax import Call, Signal, Tree, Word, parse_expression

CHOICES = ("?", "if", "ternary_fcn")
_MOST_STEPS = 3_000_000
"""A few seconds of work, and far more than a real netlist needs. A character is one step."""
_STEPS_TO_START = 20
"""What an expression costs however short it is."""
_SMALLEST, _LARGEST = 1e-60, 1e60
"""A product of five such values still fits a float."""
_SURELY_TRUE = Fraction(1, 2)
"""LTspice takes a condition above this as true, and ngspice any but zero."""
_MOST_BITS = 400
"""A longer fraction is rounded, so that a chain of operations cannot make it grow without end."""


class Function(NamedTuple):
    """A .func, and the scope whose other functions it sees."""

    arguments: list[str]
    body: str
    home: "Parameters"


class Parameters:
    """The parameters and functions of one scope. Each is evaluated when it is first needed.

    As in ngspice, a parameter is looked for in the `caller`, and a function around the place of `definition`.
    """

    def __init__(
        self, dialect: Dialect, caller: "Parameters | None" = None, definition: "Parameters | None" = None
    ) -> None:
        self.dialect, self.caller, self.definition = dialect, caller, definition
        self.steps: list[int] = [0]
        self.values: dict[str, Fraction] = {}
        if caller:
            self.steps = caller.steps
        else:
            self.values["pi"] = Fraction(repr(math.pi))
        self.functions: dict[str, Function] = {}
        self._pending: dict[str, tuple[str, Card]] = {}
        self._busy: set[str] = set()

    @property
    def declared(self) -> tuple[str, ...]:
        """The names that this scope's own lines define."""
        return tuple(self._pending)

    def declared_values(self) -> dict[str, float]:
        """Give the values of the declared names, leaving out any that cannot be evaluated."""
        values = {}
        for name, (_, card) in self._pending.items():
            with suppress(SwdaeError, RecursionError, OverflowError):
                values[name] = float(self.lookup(name, card))
        return values

    def define(self, name: str, text: str, card: Card) -> None:
        """Give a parameter an expression."""
        self._pending[name] = text, card
        self.values.pop(name, None)

    def knows(self, name: str) -> bool:
        """Whether a parameter is defined here or in a caller."""
        return name in self.values or name in self._pending or bool(self.caller and self.caller.knows(name))

    def function(self, name: str) -> Function | None:
        """Find a function here or further out."""
        if name in self.functions or self.definition is None:
            return self.functions.get(name)
        return self.definition.function(name)

    def evaluate(self, text: str, card: Card) -> Fraction:
        """Give the value of a number, a parameter or an expression on an element's line."""
        try:
            value = self._number(text, card, in_expression=False)
            if value is None:
                value = self.value_of(self.parse(text, card), card)
        except RecursionError:
            raise card.error("this expression is nested too deeply, or a function calls itself.") from None
        if value and not _SMALLEST < abs(value) < _LARGEST:
            raise card.error(f"the value of {text[:60]} is out of range.")
        return value

    def parse(self, text: str, card: Card) -> Tree:
        """Read an expression. The work is counted, so that functions that multiply without end are refused."""
        self.steps[0] += len(text) + _STEPS_TO_START
        if self.steps[0] > _MOST_STEPS:
            raise card.error(f"the expressions take more than the limit of {_MOST_STEPS} steps.")
        xor = "^" in text and self.dialect.choose(card, "^ is", "a power", "exclusive or", NGSPICE) == LTSPICE
        return parse_expression(text, card, xor)

    def value_of(self, tree: Tree, card: Card) -> Fraction:
        """Evaluate a tree. A branch that is not taken is not evaluated."""
        if isinstance(tree, Word):
            value = self._number(tree.text, card, in_expression=True)
            if value is None:
                return self.lookup(tree.text, card)
            return value
        if isinstance(tree, Signal):
            if self.function(tree.kind):
                return self.value_of(Call(tree.kind, tuple(self.parse(each, card) for each in tree.names)), card)
            raise card.error(f"{tree.kind}({','.join(tree.names)}) is neither a number nor a parameter.")
        if function := self.function(tree.name):
            inner = self.scope_of_call(tree, function, card)
            inner.values.update(zip(function.arguments, self._values(tree.arguments, card), strict=True))
            return inner.value_of(inner.parse(function.body, card), card)
        if tree.name in CHOICES and len(tree.arguments) == 3:
            test, first, second = tree.arguments
            if self.is_true(self.value_of(test, card), card):
                return self.value_of(first, card)
            return self.value_of(second, card)
        if tree.name in ("&&", "||", "xor", "!"):
            return Fraction(self._logic(tree, card))
        return self.apply(tree.name, self._values(tree.arguments, card), card)

    def scope_of_call(self, call: Call, function: Function, card: Card) -> "Parameters":
        """Make the scope for a function's body, which sees this one's parameters."""
        if len(function.arguments) != len(call.arguments):
            raise card.error(f"the function {call.name} takes {len(function.arguments)} arguments.")
        return Parameters(self.dialect, self, function.home)

    def _values(self, trees: Sequence[Tree], card: Card) -> list[Fraction]:
        return [self.value_of(tree, card) for tree in trees]

    def _logic(self, call: Call, card: Card) -> bool:
        truths = (self.is_true(self.value_of(tree, card), card) for tree in call.arguments)
        if call.name == "xor":
            return sum(truths) == 1
        if call.name == "!":
            return not any(truths)
        if call.name == "&&":
            return all(truths)
        return any(truths)

    def is_true(self, value: Fraction, card: Card) -> bool:
        """Take a number as a condition."""
        if not value or value > _SURELY_TRUE:
            return bool(value)
        return self.dialect.choose(card, f"a condition of {float(value):g} is", "true", "false", NGSPICE) == NGSPICE

    def lookup(self, name: str, card: Card) -> Fraction:
        """Give a parameter's value, from this scope or a caller's."""
        if name in self.values:
            return self.values[name]
        if name in self._pending and name not in self._busy:
            self._busy.add(name)
            try:
                text, origin = self._pending[name]
                self.values[name] = self.value_of(self.parse(text, origin), origin)
            finally:
                self._busy.discard(name)
            return self.values[name]
        if self.caller and (name not in self._busy or self.caller.knows(name)):
            return self.caller.lookup(name, card)
        if name in self._busy:
            raise card.error(f"the parameter {name} is defined by itself.")
        raise card.error(f"{name!r} is neither a number nor a parameter. Define it with .param.")

    def _number(self, word: str, card: Card, in_expression: bool) -> Fraction | None:
        number = read_number(word)
        if number is None:
            return None
        other = number.without_decimals
        if in_expression:  # there ngspice rejects 4k7, and takes mil for milli
            other = number.value
            if number.suffix == "mil":
                other = number.value / MIL / 1000
        if other == number.value:
            return other
        readings = f"{float(other):g}", f"{float(number.value):g}"
        if self.dialect.choose(card, f"{word} is", *readings, LTSPICE) == LTSPICE:
            return number.value
        return other

    def apply(self, name: str, arguments: list[Fraction], card: Card) -> Fraction:
        """Apply a built-in function or an operator."""
        if name not in FUNCTIONS:
            raise card.error(f"the function {name}() is not supported with these arguments.")
        if name == "**" and arguments[0] < 0 and arguments[1] % 2 == 1:
            reading = self.dialect.choose(card, "an odd power of a negative number is", "positive", "negative", LTSPICE)
            if reading == NGSPICE:
                arguments = [-arguments[0], arguments[1]]
        try:
            result = FUNCTIONS[name](*arguments)
            if not isinstance(result, Fraction | int):
                result = repr(result)  # a float's shortest decimal, not its binary expansion
            value = Fraction(result)
            if value.numerator.bit_length() + value.denominator.bit_length() >= _MOST_BITS:
                value = Fraction(repr(float(value)))
        except ZeroDivisionError:
            raise card.error("cannot evaluate this: it divides by zero.") from None
        except (ArithmeticError, TypeError, ValueError):
            raise card.error(f"cannot evaluate this: the arguments of {name} are wrong or out of range.") from None
        return value


def plain_value(text: str, card: Card) -> Fraction:
    """Evaluate a text that stands outside any netlist."""
    return Parameters(Dialect(None, "", [])).evaluate(text, card)
