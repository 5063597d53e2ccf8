"""The budget of rational arithmetic.

One operation on rational matrices cannot be interrupted, so its work is estimated beforehand, from the pencil's size
and the length of its numbers. That bounds the memory too, and the route taken does not depend on the machine's speed.
"""

import numpy as np

from swdae._arrays import Array
from swdae.pencil.recognise import rationalise

_MOST_WORK = 4e8
"""On ladders of 30 to 200 states, this much of either work below takes about three seconds."""


def affords_reduction(E: Array, A: Array) -> bool:
    """Whether the exact Wong sequences are within the budget."""
    return len(E) ** 3 * _typical_bits(E, A) <= _MOST_WORK


def affords_determinant(E: Array, A: Array) -> bool:
    """Whether det(sE − A) is within the budget. It needs a dense matrix of numbers that are n times as long."""
    return len(E) ** 4 * _typical_bits(E, A) <= _MOST_WORK


def _typical_bits(E: Array, A: Array) -> float:
    """The mean length of the different values, as fractions."""
    values = np.unique(np.abs([E, A]))
    fractions = [value for _, _, value in rationalise(values[None]).entries()]
    lengths = [value.numerator.bit_length() + value.denominator.bit_length() for value in fractions]
    return sum(lengths) / max(len(lengths), 1)
