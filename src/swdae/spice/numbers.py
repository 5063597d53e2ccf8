"""SPICE numbers and the functions of them, in exact rationals where the operations allow."""

import math
import operator
import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

DIGITS = r"(?:[0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})(?:e[-+]?[0-9]{1,3})?"
MIL = Fraction(254, 10**7)
_SUFFIXES = {"t": 12, "g": 9, "meg": 6, "k": 3, "r": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_VALUE = re.compile(rf"([-+]?)({DIGITS})(meg|mil|[tgkrmuµμnpf])?([0-9]{{0,20}})[a-zω]*")
_LARGEST_EXACT_POWER = 32


class Number(NamedTuple):
    """A number's value, and what it is without the digits after its suffix, as in 4k7."""

    value: Fraction
    suffix: str
    without_decimals: Fraction


def read_number(word: str) -> Number | None:
    """Read a number such as ``10uF``, ``1Meg`` or ``4k7``. As in SPICE, ``M`` is milli and ``F`` is femto."""
    match = _VALUE.fullmatch(word.lower())
    if not match:
        return None
    sign, digits, suffix, decimals = match.groups()
    if decimals and not (suffix and digits.isdigit()):
        return None
    scale = Fraction(10) ** _SUFFIXES.get(suffix, 0)
    if suffix == "mil":
        scale = MIL
    whole = Fraction(sign + digits) * scale
    value = whole
    if decimals:
        value = Fraction(f"{sign}{digits}.{decimals}") * scale
    return Number(value, suffix or "", whole)


def square_root(value: Fraction) -> Fraction:
    """Exact for a perfect square, else to sixteen digits."""
    exact = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
    if exact * exact == value:
        return exact
    return Fraction(repr(math.sqrt(value)))


def power(base: Fraction, exponent: Fraction) -> Fraction | float:
    """Exact for a small whole exponent."""
    if exponent.denominator == 1 and abs(exponent) <= _LARGEST_EXACT_POWER:
        return base ** int(exponent)
    return math.pow(base, exponent)


def _sign(value: Fraction) -> int:
    return (value > 0) - (value < 0)


_FROM_MATH = "exp log10 sin cos tan asin acos atan atan2 sinh cosh tanh hypot floor ceil"
FUNCTIONS: dict[str, Callable[..., object]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    **dict.fromkeys(("ln", "log"), lambda x: math.log(x)),
    **dict.fromkeys(("pow", "**"), power),
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": lambda a, b: a - b * math.trunc(a / b),
    "neg": operator.neg,
    "nint": lambda x: round(x),
    "round": lambda x: _sign(x) * math.floor(abs(x) + Fraction(1, 2)),
    "sqrt": square_root,
    "sqr": lambda x: x * x,
    "abs": abs,
    "int": math.trunc,
    "sgn": _sign,
    "u": lambda x: x > 0,
    "uramp": lambda x: max(x, 0),
    "min": min,
    "max": max,
    "pwr": lambda base, exponent: power(abs(base), exponent),
    "limit": lambda x, low, high: sorted((x, low, high))[1],
}
"""Those that need all of their arguments. Logic and choices do not, so the evaluator has them."""
