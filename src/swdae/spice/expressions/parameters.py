"""Parameters and functions, and the values of expressions in them."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import NamedTuple

from swdae._errors import SwdaeError
from swdae.spice.expressions.numbers import MIL, read_number
from swdae.spice.expressions.operations import OPERATIONS, Kind, exactly, readings
from swdae.spice.expressions.syntax import CallSyntax, Grammar, SignalSyntax, Tree, Word, parse_expression, regrouped
from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import LTSPICE, NGSPICE, Dialect

CHOICES = ("?", "if", "ternary_fcn")
_MOST_STEPS = 3_000_000
"""A few seconds of work, and far more than a real netlist needs. A character is one step."""
_STEPS_TO_START = 20
"""What an expression costs however short it is."""
_SMALLEST, _LARGEST = 1e-60, 1e60
"""A product of five such values still fits a float."""
_SURELY_TRUE = Fraction(1, 2)
"""LTspice takes a condition above this as true, and ngspice any but zero."""
_STEPS_TO_CALL = 150
"""What a call of a .func costs besides its text."""
_IN_WORDS = {"**": "x to the power y", "pwr": "|x| to the power y", "pwrs": "sgn(x) × |x| to the power y"}
_IN_WORDS |= {"u": "0.5 at zero", "stp": "0 at zero"}
_WRITTEN = {"**": "x**y", "u": "u(x)"}
_SIGN_BEFORE_POWER = re.compile(r"[-+*/^<>=?:&|]\s*-\s*(?:[a-z_]\w*|\w*\([^()]*\))\s*(?:\^|\*\*)", re.IGNORECASE)
"""As in 3+-a^2. In a value, ngspice moves that minus into the exponent."""
_LIMIT = re.compile(r"\blimit\s*\(", re.IGNORECASE)


class _DialectDifference(NamedTuple):
    """A rule of one of ngspice's readers, a pattern for the texts that it may change, and the two readings in words."""

    kind: Kind
    rule: dict[str, bool]
    pattern: re.Pattern[str]
    words: tuple[str, str, str]
    in_every_function: bool = False


_QUIRKS = (
    _DialectDifference(
        Kind.SOURCE,
        {"braces_group": False},
        re.compile("[{']"),
        ("braces and quotes inside a source's expression or a .func are", "blanks", "brackets"),
        in_every_function=True,
    ),
    _DialectDifference(
        Kind.VALUE,
        {"numbers_take_signs": True},
        re.compile(r"\^|\*\*"),
        ("a minus between an operator and a power, as in 3+-2**2, belongs to", "the base", "the whole power"),
    ),
    _DialectDifference(
        Kind.VALUE,
        {"comparisons_rank_alike": True},
        re.compile("[=!]=|<>"),
        ("a==b<c is", "(a==b)<c", "a==(b<c)"),
    ),
)


@contextmanager
def within_limits(card: Card) -> Iterator[None]:
    """Refuse an expression that passes the depth of the stack, or the range of a float."""
    try:
        yield
    except RecursionError:
        raise card.error("this expression is nested too deeply, or a function calls itself.") from None
    except OverflowError:
        raise card.error("a number in this expression is out of range.") from None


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
        with within_limits(card):
            value = self.number(text, card)
            if value is None:
                value = self.value_of(self.parse(text, card), card)
        if value and not _SMALLEST < abs(value) < _LARGEST:
            raise card.error(f"the value of {text[:60]} is out of range.")
        return value

    def spend(self, steps: int, card: Card) -> None:
        """Count work, so that functions that multiply without end are refused."""
        self.steps[0] += steps
        if self.steps[0] > _MOST_STEPS:
            raise card.error(f"the expressions take more than the limit of {_MOST_STEPS} steps.")

    def parse(self, text: str, card: Card, kind: Kind | None = Kind.VALUE, in_function: bool = False) -> Tree:
        """Read an expression by the dialect's grammar. `kind` is None on a line that ngspice does not have."""
        self.spend(len(text) + _STEPS_TO_START, card)
        xor = "^" in text and self.dialect.choose(card, "^ is", "a power", "exclusive or", NGSPICE) == LTSPICE
        grammar = Grammar(caret_is_xor=xor)
        tree = parse_expression(text, card, grammar)
        for quirk in _QUIRKS:
            applies = quirk.kind is kind or (in_function and quirk.in_every_function)
            if not applies or not quirk.pattern.search(text):
                continue
            changed = grammar._replace(**quirk.rule)
            try:
                other = parse_expression(text, card, changed)
            except SwdaeError:  # ngspice rejects this text, so it has one reading
                continue
            differs = other != tree and regrouped(other) != regrouped(tree)
            if differs and self.dialect.choose(card, *quirk.words, LTSPICE, odd=True) == NGSPICE:
                grammar, tree = changed, other
        if self.dialect.name == NGSPICE:
            self._point_out_departures(text, card, kind)
        return tree

    def _point_out_departures(self, text: str, card: Card, kind: Kind | None) -> None:
        """Say where ngspice's result is of no use to anyone, and is not followed."""
        if kind is Kind.VALUE and _SIGN_BEFORE_POWER.search(text):
            self.dialect.notices.append(
                f"{card.place}: ngspice 39 takes the minus in a+-b**2 for the exponent's. Here it is the whole "
                "power's. Add brackets to make the two agree."
            )
        if _LIMIT.search(text) and not self.function("limit"):
            self.dialect.notices.append(
                f"{card.place}: limit() clamps its argument here. In ngspice it does so with ngbehavior set to ps or "
                "lt, and is otherwise a random variation."
            )

    def value_of(self, tree: Tree, card: Card) -> Fraction:
        """Evaluate a tree. A branch that is not taken is not evaluated."""
        if isinstance(tree, Word):
            value = self.number(tree.text, card, Kind.VALUE)
            if value is None:
                return self.lookup(tree.text, card)
            return value
        if isinstance(tree, SignalSyntax):
            if self.function(tree.kind):
                return self.value_of(CallSyntax(tree.kind, tuple(self.parse(each, card) for each in tree.names)), card)
            raise card.error(f"{tree.kind}({','.join(tree.names)}) is neither a number nor a parameter.")
        if function := self.function(tree.name):
            inner = self.scope_of_call(tree, function, card)
            inner.values.update(zip(function.arguments, self._values(tree.arguments, card), strict=True))
            return inner.value_of(inner.parse(function.body, card, in_function=True), card)
        if tree.name in CHOICES and len(tree.arguments) == 3:
            test, first, second = tree.arguments
            if self.is_true(self.value_of(test, card), card):
                return self.value_of(first, card)
            return self.value_of(second, card)
        if tree.name in ("&&", "||", "xor", "!"):
            return Fraction(self._logic(tree, card))
        return self.apply(tree.name, self._values(tree.arguments, card), card)

    def scope_of_call(self, call: CallSyntax, function: Function, card: Card) -> "Parameters":
        """Make the scope for a function's body, which sees this one's parameters."""
        if len(function.arguments) != len(call.arguments):
            raise card.error(f"the function {call.name} takes {len(function.arguments)} arguments.")
        self.spend(_STEPS_TO_CALL, card)
        return Parameters(self.dialect, self, function.home)

    def _values(self, trees: Sequence[Tree], card: Card) -> list[Fraction]:
        return [self.value_of(tree, card) for tree in trees]

    def _logic(self, call: CallSyntax, card: Card) -> bool:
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
        subject = f"a condition of {float(value):g} is"
        return self.dialect.choose(card, subject, "true", "false", NGSPICE) == NGSPICE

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

    def number(self, word: str, card: Card, kind: Kind | None = None) -> Fraction | None:
        """Read a number that stands in an expression of some `kind`, or alone. Give None for any other word."""
        number = read_number(word)
        if number is None:
            return None
        other = number.without_decimals
        if kind:  # there ngspice rejects 4k7
            other = number.value
            if number.suffix == "mil" and kind is Kind.VALUE:
                other = number.value / MIL / 1000
        if other == number.value:
            return other
        values = f"{float(other):g}", f"{float(number.value):g}"
        if self.dialect.choose(card, f"{word} is", *values, LTSPICE) == LTSPICE:
            return number.value
        return other

    def operation(self, written: str, kind: Kind, card: Card) -> str:
        """Choose between the dialects' readings of a name, where its arguments may make them differ."""
        ngspice, ltspice = readings(written, kind)
        if ngspice == ltspice:
            return ngspice
        subject = _WRITTEN.get(written, f"{written}(x,y)") + " is"
        loses_sign = ltspice == "**"
        if self.dialect.choose(card, subject, _IN_WORDS[ngspice], _IN_WORDS[ltspice], LTSPICE, loses_sign) == NGSPICE:
            return ngspice
        return ltspice

    def apply(self, written: str, arguments: list[Fraction], card: Card, kind: Kind = Kind.VALUE) -> Fraction:
        """Apply a built-in function or an operator."""
        ngspice, name = readings(written, kind)
        if name not in OPERATIONS:
            raise card.error(f"the function {written}() is not supported with these arguments.")
        if ngspice != name and _attempt(ngspice, arguments) != _attempt(name, arguments):
            name = self.operation(written, kind, card)
        try:
            return exactly(name, arguments)
        except ZeroDivisionError:
            raise card.error("cannot evaluate this: it divides by zero.") from None
        except (ArithmeticError, TypeError, ValueError):
            raise card.error(f"cannot evaluate this: the arguments of {written} are wrong or out of range.") from None


def _attempt(name: str, arguments: list[Fraction]) -> Fraction | None:
    with suppress(ArithmeticError, TypeError, ValueError):
        return exactly(name, arguments)
    return None


def plain_value(text: str, card: Card) -> Fraction:
    """Evaluate a text that stands outside any netlist."""
    return Parameters(Dialect(None, "", [])).evaluate(text, card)
