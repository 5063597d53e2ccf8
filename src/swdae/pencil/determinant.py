"""The polynomial det(sE − A) in exact arithmetic. Its degree is the pencil's order."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_poly

from swdae.pencil.rational import Rational
from swdae.pencil.thresholds import FIRM

_SHIFTS = (fmpq(11, 97), fmpq(18, 97), fmpq(25, 97))
"""Values of s, in units of the pencil's rate, that nobody would write as poles."""
_JITTER = 4
"""The data is changed by this many times its rounding, as an entry may have been rounded more than once."""
_SEEDS = (1, 2)
"""One change could leave a coefficient in place by chance."""
_JITTER_STEPS = 16
"""A change is one of so many steps to either side, which keeps the rationals short."""
_LARGEST_DENOMINATOR = 10**18
"""Enough to hold a change as small as a double's rounding."""


def determinant(pencil: Sequence[Rational], rate: float) -> list[fmpq]:
    """Give the coefficients of det(sE − A), from the constant term up."""
    E, A = pencil
    n = E.shape[0]
    for relative_shift in _SHIFTS:
        shift = fmpq(*rate.as_integer_ratio()) * relative_shift
        shifted = E.matrix * shift - A.matrix
        if value := shifted.det():
            # det(sE − A) = det(shifted) det(I + (s − shift) shifted⁻¹ E)
            characteristic = (-shifted.solve(E.matrix)).charpoly()
            around_shift = fmpq_poly(characteristic.coeffs()[::-1])
            found = (around_shift(fmpq_poly([-shift, 1])) * value).coeffs()
            padding = [fmpq(0)] * (n + 1 - len(found))
            return [*found, *padding]
    return [fmpq(0)] * (n + 1)


def firm_degree(pencil: Sequence[Rational], coefficients: list[fmpq], rate: float, rounding: float) -> int | None:
    """Give the highest power whose coefficient survives a change in the data's last digits, if any does."""
    others = [determinant(_jittered(pencil, _JITTER * rounding, seed), rate) for seed in _SEEDS]
    allowed = fmpq(*FIRM.as_integer_ratio())
    for power in reversed(range(len(coefficients))):
        coefficient = coefficients[power]
        if coefficient and all(abs(other[power] / coefficient - 1) < allowed for other in others):
            return power
    return None


def _jittered(pencil: Sequence[Rational], size: float, seed: int) -> list[Rational]:
    """Perturb each entry relatively. Equal magnitudes stay equal, as they do when data is rounded."""
    random = np.random.default_rng(seed)
    step = Fraction(size).limit_denominator(_LARGEST_DENOMINATOR) / _JITTER_STEPS
    factors: dict[Fraction, Fraction] = {}
    changed = []
    for matrix in pencil:
        entries = []
        for i, j, value in matrix.entries():
            steps = int(random.integers(-_JITTER_STEPS, _JITTER_STEPS + 1))
            factor = factors.setdefault(abs(value), 1 + step * steps)
            entries.append((i, j, value * factor))
        changed.append(Rational.from_entries(matrix.shape, entries))
    return changed
