"""A pencil's structure in arithmetic modulo a prime, which has no rounding and whose numbers do not grow.

With M = (sE − A)⁻¹ E, the ranks of M, M², … fall until the index, and stop at the order. A rank modulo the prime is
never too high, so "regular" and "seen" are proved. It is too low only if the prime divides a determinant, a chance of
about n in 10¹⁸.
"""

from dataclasses import dataclass

from flint import nmod_mat

from swdae.pencil.rational import Rational

_PRIME = 2**61 - 1
_SHIFTS = (0x1234_5678_9ABC_DEF1, 0x0FED_CBA9_8765_4323)
"""Arbitrary values of s. A regular pencil is singular at no more than n of all the values."""


@dataclass(frozen=True)
class ModularPencil:
    """A regular pencil, by M and by a power of M whose columns span the slow states."""

    index: int
    order: int
    step: nmod_mat
    slow: nmod_mat

    def hidden_order(self, C: Rational) -> int:
        """Count the finite eigenvalues that the outputs C x do not show."""
        return self.order - int((_span(_residues(C), self.step) * self.slow).rank())


def spans_everything(rows: Rational, matrix: Rational) -> bool:
    """Whether rows, rows M, rows M², … have full rank."""
    return bool(_span(_residues(rows), _residues(matrix)).nrows() == matrix.shape[0])


def _span(rows: nmod_mat, matrix: nmod_mat) -> nmod_mat:
    """Give independent rows that span rows, rows M, rows M², … Each pass doubles the number of powers."""
    power, rank = matrix, 0
    while rows.nrows():
        reduced, grown = _stacked(rows, rows * power).rref()
        rows = _selection(grown, reduced.nrows()) * reduced
        if grown in (rank, matrix.nrows()):
            break
        power, rank = power * power, grown
    return rows


def modular_pencil(E: Rational, A: Rational) -> ModularPencil | None:
    """Find the index and the order. None means that the pencil is irregular."""
    left, right = _residues(E), _residues(A)
    for shift in _SHIFTS:
        try:
            step = (left * shift - right).solve(left)
        except ZeroDivisionError:
            continue
        n = step.nrows()
        index, order, slow, power = 0, n, _selection(n, n), step
        while (rank := power.rank()) < order:
            index, order, slow, power = index + 1, rank, power, power * step
        return ModularPencil(index, order, step, slow)
    return None


def _residues(matrix: Rational) -> nmod_mat:
    residues = nmod_mat(*matrix.shape, _PRIME)
    for i, j, value in matrix.entries():
        residues[i, j] = value.numerator * pow(value.denominator, -1, _PRIME) % _PRIME
    return residues


def _selection(rows: int, columns: int, first: int = 0) -> nmod_mat:
    """Ones on the diagonal that starts in row `first`."""
    matrix = nmod_mat(rows, columns, _PRIME)
    for k in range(min(rows - first, columns)):
        matrix[first + k, k] = 1
    return matrix


def _stacked(top: nmod_mat, bottom: nmod_mat) -> nmod_mat:
    """Put one matrix on another of the same shape. Products do it faster than a loop over the entries."""
    half = top.nrows()
    return _selection(2 * half, half) * top + _selection(2 * half, half, first=half) * bottom
