"""Tell numbers that were meant exactly from numbers that were rounded."""

import math
from fractions import Fraction

import numpy as np

from swdae._arrays import EPS, Array
from swdae.pencil.rational import Rational

PLAIN_INTEGER = 10**12
"""A larger float may be whole only because it has no digits left for a fraction."""
_DECIMAL_ERROR, _FRACTION_ERROR = 3 * EPS, 2 * EPS
"""A number that was meant exactly may have been through a product or two. Fractions lie denser, so they get less."""
_LARGEST_DENOMINATOR = 300_000
"""Fractions up to here lie about 1e-11 apart, so a rounded number seldom hits one by chance."""
_SHORT_DIGITS, _LONG_DIGITS = 9, 12
"""A short decimal is the likeliest meaning of a float. A long one still leaves four digits to rule out chance."""
_SHORT_BITS = 30
"""A rounded float ends in the 23 zero bits that this leaves once in eight million times."""
_MOST_PRINTED_DIGITS, _ALL_DIGITS = 14, 17
"""Nearly every float is within rounding of a decimal with more digits than the first. The second writes any float."""
_ROUNDED_DIGITS = 6
"""People write fewer digits than this, and programs print at least as many."""
_FEWEST_VALUES = 4
"""Fewer long numbers than this may well have been typed."""
_SAMPLED_VALUES = 1000
"""This many values show how all were written."""
_SPARE_BITS = 20
"""Only one in sixteen of the numbers rounded to single precision, with its 24 bits, fits in so few."""
_LARGEST_SINGLE = 1e38
"""Single precision overflows a little above this."""


def _decimal(value: float, digits: int) -> Fraction | None:
    text = f"{value:.{digits - 1}e}"
    if abs(float(text) - value) <= _DECIMAL_ERROR * abs(value):
        return Fraction(text)
    return None


def _simple_fraction(value: float) -> Fraction | None:
    power = Fraction(10) ** math.floor(math.log10(abs(value)))
    guess = (Fraction(value) / power).limit_denominator(_LARGEST_DENOMINATOR) * power
    if abs(float(guess) - value) <= _FRACTION_ERROR * abs(value):
        return guess
    return None


def _fits_in_bits(value: float, bits: int) -> bool:
    mantissa, _ = math.frexp(value)
    return math.ldexp(mantissa, bits).is_integer()


def intended(value: float) -> Fraction | None:
    """Give the short decimal, simple fraction or short binary number that a nonzero float stands for, if any."""
    if short := _decimal(value, _SHORT_DIGITS):
        return short
    if _fits_in_bits(value, _SHORT_BITS):
        return Fraction(value)
    return _simple_fraction(value) or _decimal(value, _LONG_DIGITS)


def _digits(value: float) -> int:
    """Count the digits of the shortest decimal that a float stands for."""
    for digits in range(1, _MOST_PRINTED_DIGITS + 1):
        if _decimal(value, digits):
            return digits
    return _ALL_DIGITS


def _is_single_precision(values: Array) -> bool:
    """Whether single precision holds all the values, and most of them need its last bits."""
    short = [_fits_in_bits(value, _SPARE_BITS) for value in values.tolist()]
    mostly_long = 2 * sum(short) < len(short)
    return bool(mostly_long and values.max() < _LARGEST_SINGLE and np.all(values.astype(np.float32) == values))


def precision(*arrays: Array) -> float:
    """Estimate the relative rounding error of the data, which is zero if all of it looks exact.

    Data in which most values have six digits or more was rounded when it was printed, or held in single precision.
    """
    values = np.unique(np.abs(np.concatenate([array.ravel() for array in arrays])))
    values = values[(values != np.round(values)) | (values > PLAIN_INTEGER)]
    if len(values) > 2 * _SAMPLED_VALUES:
        values = values[:: len(values) // _SAMPLED_VALUES]
    digits = [_digits(value) for value in values.tolist()]
    if len(digits) >= _FEWEST_VALUES and np.median(digits) >= _ROUNDED_DIGITS:
        if max(digits) < _ALL_DIGITS:
            return 5 * 10.0 ** -max(digits)  # half a unit in the last place
        if _is_single_precision(values):
            return float(np.finfo(np.float32).eps)
    if all(intended(value) for value in values.tolist()):
        return 0.0
    return EPS


def _as_fraction(value: float) -> Fraction:
    if value.is_integer() and abs(value) <= PLAIN_INTEGER:
        return Fraction(value)
    return intended(value) or Fraction(repr(value))


def rationalise(array: Array) -> Rational:
    """Take each float as the number it stands for, or else as its shortest decimal."""
    rows, columns = np.nonzero(array)
    values = array[rows, columns].tolist()
    exact = {value: _as_fraction(value) for value in set(values)}
    fractions = [exact[value] for value in values]
    return Rational.from_entries(array.shape, zip(rows.tolist(), columns.tolist(), fractions, strict=True))
