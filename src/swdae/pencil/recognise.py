"""Tell numbers that were meant exactly from numbers that were rounded."""

import math
from fractions import Fraction

import numpy as np

from swdae._arrays import EPS, Array
from swdae.pencil.rational import Rational

PLAIN_INTEGER = 10**12
"""A larger float may be whole only because it has no digits left for a fraction."""


def _decimal(value: float, digits: int) -> Fraction | None:
    text = f"{value:.{digits - 1}e}"
    return Fraction(text) if abs(float(text) - value) <= 3 * EPS * abs(value) else None


def _simple_fraction(value: float) -> Fraction | None:
    power = Fraction(10) ** math.floor(math.log10(abs(value)))
    guess = (Fraction(value) / power).limit_denominator(300_000) * power
    return guess if abs(float(guess) - value) <= 2 * EPS * abs(value) else None


def _short_binary(value: float) -> Fraction | None:
    return Fraction(value) if (math.frexp(value)[0] * 2**30).is_integer() else None


def intended(value: float) -> Fraction | None:
    """Give the short decimal, simple fraction or short binary number that a nonzero float stands for, if any."""
    return _decimal(value, 9) or _short_binary(value) or _simple_fraction(value) or _decimal(value, 12)


def precision(*arrays: Array) -> float:
    """Estimate the relative rounding error of the data, which is zero if all of it looks exact.

    Data in which most values have six digits or more was rounded when it was printed, or held in single precision.
    """
    values = np.unique(np.abs(np.concatenate([array.ravel() for array in arrays])))
    values = values[(values != np.round(values)) | (values > PLAIN_INTEGER)]
    if len(values) > 2000:
        values = values[:: len(values) // 1000]
    digits = [next((d for d in range(1, 15) if _decimal(value, d)), 17) for value in values.tolist()]
    if len(digits) >= 4 and np.median(digits) >= 6:
        if max(digits) < 17:
            return 5 * 10.0 ** -max(digits)
        spare = [(math.frexp(value)[0] * 2**20).is_integer() for value in values.tolist()]
        if np.mean(spare) < 0.5 and values.max() < 1e38 and np.all(values.astype(np.float32) == values):
            return float(np.finfo(np.float32).eps)
    return 0.0 if all(intended(value) for value in values.tolist()) else EPS


def rationalise(array: Array) -> Rational:
    """Take each float as the number it stands for, or else as its shortest decimal."""
    rows, columns = np.nonzero(array)
    values = array[rows, columns].tolist()
    exact = {
        v: Fraction(v) if v.is_integer() and abs(v) <= PLAIN_INTEGER else intended(v) or Fraction(repr(v))
        for v in set(values)
    }
    return Rational.from_entries(
        array.shape, zip(rows.tolist(), columns.tolist(), map(exact.__getitem__, values), strict=True)
    )
