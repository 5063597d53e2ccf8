"""SPICE numbers, as exact rationals of bounded length."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

DIGITS = r"(?:[0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})(?:e[-+]?[0-9]{1,3})?"
MIL = Fraction(254, 10**7)
_SUFFIXES = {"t": 12, "g": 9, "meg": 6, "k": 3, "r": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_VALUE = re.compile(rf"([-+]?)({DIGITS})(meg|mil|[tgkrmuµμnpf])?([0-9]{{0,20}})[a-zω]*")
_LARGEST_EXACT_POWER = 32
_MOST_BITS = 400
"""A longer fraction is rounded, so that a chain of operations cannot make it grow without end."""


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


def shortened(value: Fraction) -> Fraction:
    """Round a long fraction to a float's digits. One too large for a float raises OverflowError."""
    if value.numerator.bit_length() + value.denominator.bit_length() < _MOST_BITS:
        return value
    return Fraction(repr(float(value)))


def coefficient(value: Fraction) -> Fraction:
    """Shorten a signal's factor. One too small for a float raises OverflowError too, as the signal would vanish."""
    short = shortened(value)
    if value and not short:
        raise OverflowError
    return short


def exactly(value: float) -> Fraction:
    """Take a float as a decimal of twelve digits, which keeps exact arithmetic on it short."""
    return Fraction(f"{value:.12g}")
