"""SPICE numbers and parameter expressions, in exact rationals where the operations allow."""

import math
import operator
import re
from collections.abc import Callable
from fractions import Fraction

from swdae._errors import SwdaeError
from swdae.spice.cards import Card

_SUFFIXES = {"t": 12, "g": 9, "meg": 6, "k": 3, "r": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_NUMBER = r"(?:[0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})(?:e[-+]?[0-9]{1,3})?"
_VALUE = re.compile(rf"({_NUMBER})(meg|mil|[tgkrmuµμnpf])?([0-9]{{0,20}})[a-zω]*")
_TOKEN = re.compile(rf"\s*({_NUMBER}[^\W_]*|[^\W\d][\w.]*|\*\*|[<>=!]=|&&|\|\||\S)")
_MOST_STEPS = 3_000_000

_BINARY: dict[str, tuple[int, Callable[[Fraction, Fraction], object]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<": (4, operator.lt),
    ">": (4, operator.gt),
    "<=": (4, operator.le),
    ">=": (4, operator.ge),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "%": (6, lambda a, b: a - b * math.trunc(a / b)),
    "**": (8, lambda a, b: power(a, b)),
    "^": (8, lambda a, b: power(a, b)),
}


def square_root(value: Fraction) -> Fraction:
    """Exact for a perfect square, else to sixteen digits."""
    exact = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
    return exact if exact * exact == value else Fraction(repr(math.sqrt(value)))


def power(base: Fraction, exponent: Fraction) -> Fraction | float:
    """Exact for a small whole exponent."""
    return base ** int(exponent) if exponent.denominator == 1 and abs(exponent) <= 32 else math.pow(base, exponent)


_FUNCTIONS: dict[str, Callable[..., object]] = {
    **{
        name: getattr(math, name)
        for name in [
            "exp",
            "log10",
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
            "sinh",
            "cosh",
            "tanh",
            "floor",
            "ceil",
        ]
    },
    **dict.fromkeys(("ln", "log"), lambda x: math.log(x)),
    **dict.fromkeys(("if", "ternary_fcn"), lambda test, a, b: a if test else b),
    **dict.fromkeys(("round", "nint"), lambda x: round(x)),
    "sqrt": square_root,
    "sqr": lambda x: x * x,
    "abs": abs,
    "int": math.trunc,
    "sgn": lambda x: (x > 0) - (x < 0),
    "min": min,
    "max": max,
    "pow": power,
    "pwr": lambda base, exponent: power(abs(base), exponent),
    "limit": lambda x, low, high: sorted((x, low, high))[1],
}


def number(word: str) -> Fraction | None:
    """Read a number such as ``10uF``, ``1Meg`` or ``4k7``. As in SPICE, ``M`` is milli and ``F`` is femto."""
    text = word.lower()
    match = _VALUE.fullmatch(text[1:] if text.startswith(("+", "-")) else text)
    if not match or (match[3] and not (match[2] and match[1].isdigit())):
        return None
    digits, suffix, decimals = match.groups()
    scale = Fraction(254, 10**7) if suffix == "mil" else Fraction(10) ** _SUFFIXES.get(suffix, 0)
    return Fraction(f"{digits}.{decimals}" if decimals else digits) * scale * (-1 if text.startswith("-") else 1)


class Parameters:
    """The parameters and functions of one scope. Each is evaluated when it is first needed."""

    def __init__(self, parent: "Parameters | None" = None) -> None:
        self._parent = parent
        self._steps: list[int] = parent._steps if parent else [0]
        self._pending: dict[str, tuple[str, Card]] = {}
        self.values: dict[str, Fraction] = {} if parent else {"pi": Fraction(repr(math.pi))}
        self.functions: dict[str, tuple[list[str], str]] = {}
        self._busy: set[str] = set()

    @property
    def declared(self) -> tuple[str, ...]:
        """The names that this scope's own lines define."""
        return tuple(self._pending)

    def define(self, name: str, text: str, card: Card) -> None:
        """Give a parameter an expression."""
        self._pending[name] = text, card
        self.values.pop(name, None)

    def evaluate(self, text: str, card: Card) -> Fraction:
        """Give the value of a number, a parameter or an expression."""
        try:
            value = number(text)
            value = _Parser(text, self, card).whole() if value is None else value
        except RecursionError:
            raise card.error("this expression is nested too deeply, or a function calls itself.") from None
        if value and not 1e-60 < abs(value) < 1e60:
            raise card.error(f"the value of {text[:60]} is out of range.")
        return value

    def lookup(self, name: str, card: Card) -> Fraction:
        """Give a parameter's value, from this scope or one around it."""
        if name in self.values:
            return self.values[name]
        if name in self._pending and name not in self._busy:
            self._busy.add(name)
            text, origin = self._pending[name]
            self.values[name] = _Parser(text, self, origin).whole()
            self._busy.discard(name)
            return self.values[name]
        if self._parent and (name not in self._busy or self._parent._knows(name)):
            return self._parent.lookup(name, card)
        if name in self._busy:
            raise card.error(f"the parameter {name} is defined by itself.")
        raise card.error(f"{name!r} is neither a number nor a parameter. Define it with .param.")

    def _knows(self, name: str) -> bool:
        return name in self.values or name in self._pending or bool(self._parent and self._parent._knows(name))

    def call(self, name: str, arguments: list[Fraction], card: Card) -> object:
        """Apply a function of this scope, of one around it, or a built-in one."""
        if name in self.functions:
            names, body = self.functions[name]
            if len(names) != len(arguments):
                raise card.error(f"the function {name} takes {len(names)} arguments.")
            inner = Parameters(self)
            inner.values.update(zip(names, arguments, strict=True))
            return _Parser(body, inner, card).whole()
        if self._parent:
            return self._parent.call(name, arguments, card)
        if name not in _FUNCTIONS:
            raise card.error(f"the function {name}() is not supported. A value must be a constant.")
        return _FUNCTIONS[name](*arguments)

    def spend(self, steps: int, card: Card) -> None:
        """Count work, so that functions that multiply without end are refused."""
        self._steps[0] += steps
        if self._steps[0] > _MOST_STEPS:
            raise card.error(f"the expressions take more than the limit of {_MOST_STEPS} steps.")


class _Parser:
    """Precedence climbing, evaluating as it goes."""

    def __init__(self, text: str, scope: Parameters, card: Card) -> None:
        self._text, self._scope, self._card = text, scope, card
        scope.spend(len(text) + 20, card)
        self._tokens = ["", *_TOKEN.findall(text.lower().replace("{", "(").replace("}", ")").replace("'", " "))[::-1]]

    def whole(self) -> Fraction:
        value = self._choice()
        self._expect("")
        return value

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._card.error(f"cannot read {self._text[:60]!r} at {self._tokens[-1] or 'its end'}.")
        self._tokens.pop()

    def _choice(self) -> Fraction:
        value = self._binary(0)
        if self._tokens[-1] != "?":
            return value
        self._tokens.pop()
        first = self._choice()
        self._expect(":")
        second = self._choice()
        return first if value else second

    def _binary(self, above: int) -> Fraction:
        value = self._operand()
        while self._tokens[-1] in _BINARY and _BINARY[self._tokens[-1]][0] > above:
            rank, function = _BINARY[self._tokens.pop()]
            value = self._apply(function, value, self._binary(rank))
        return value

    def _operand(self) -> Fraction:
        token = self._tokens[-1]
        if not (token in ("(", "+", "-", "!") or token[:1].isalnum() or token[:1] in (".", "_")):
            self._expect("a value")
        self._tokens.pop()
        if token in ("+", "-", "!"):
            value = self._binary(7)
            return Fraction(not value) if token == "!" else -value if token == "-" else value
        if token == "(":
            value = self._choice()
            self._expect(")")
            return value
        if (literal := number(token)) is not None:
            return literal
        if self._tokens[-1] != "(":
            return self._scope.lookup(token, self._card)
        self._tokens.pop()
        arguments = [] if self._tokens[-1] == ")" else [self._choice()]
        while self._tokens[-1] == ",":
            self._tokens.pop()
            arguments.append(self._choice())
        self._expect(")")
        return self._apply(self._scope.call, token, arguments, self._card)

    def _apply(self, function: Callable[..., object], *arguments: object) -> Fraction:
        try:
            result = function(*arguments)
            value = Fraction(result) if isinstance(result, Fraction | int) else Fraction(repr(result))
            return (
                value
                if value.numerator.bit_length() + value.denominator.bit_length() < 400
                else Fraction(repr(float(value)))
            )
        except SwdaeError:
            raise
        except (ArithmeticError, TypeError, ValueError) as error:
            cause = (
                "it divides by zero"
                if isinstance(error, ZeroDivisionError)
                else "a function's arguments are wrong or out of range"
            )
            raise self._card.error(f"cannot evaluate {self._text[:60]!r}: {cause}.") from None
