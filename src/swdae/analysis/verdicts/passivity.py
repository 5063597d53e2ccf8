"""Modes that cannot gain energy: with E = Eᵀ ≥ 0 and D = −(A + Aᵀ) ≥ 0, the energy xᵀ E x falls at the rate xᵀ D x.

No pole of such a mode grows, and a motion lasts only if D takes it to zero, however rounding moves the poles.
An equation means the same with its sign changed, so the rows' signs are chosen first.
"""

from collections.abc import Sequence

import numpy as np

from swdae._arrays import Array
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.pencil import thresholds
from swdae.pencil.modular import modular_pencil
from swdae.pencil.rational import Rational
from swdae.pencil.subspaces import orthonormal, row_space


def dissipation(mode: Mode) -> Array | None:
    """Give D if the mode is passive with some signs of its rows, up to the rounding of its entries."""
    signs = _row_signs(mode)[:, None]
    E, A = signs * mode.E, signs * mode.A
    if (np.abs(E - E.T) > thresholds.CANCELLED * np.abs(E)).any():
        return None
    losses = -(A + A.T)
    losses[np.abs(losses) <= thresholds.CANCELLED * np.abs(A)] = 0.0
    if _is_semidefinite(E) and _is_semidefinite(losses):
        return losses
    return None


def all_lose_energy(losses: Array, directions: Array, least: float) -> bool:
    """Whether the rows of D, each scaled to length one, take no combination of the rows `directions` to zero."""
    return len(row_space(losses @ orthonormal(directions).T, least)) == len(directions)


def hides_undamped_motion(mode: Mode, losses: Array, outputs: Sequence[int]) -> bool:
    """Whether, on the numbers exactly as given, some motion shows neither in the outputs nor in the `losses` D."""
    record = descriptor_of(mode)
    A, signs = record.rational("A"), _row_signs(mode)
    entries = [(i, j, int(signs[i]) * value) for i, j, value in A.entries() if losses[i, j]]
    half = Rational.from_entries(A.shape, entries)
    rows = Rational.stack([record.rational("C")[outputs, :], half + half.T])
    pencil = modular_pencil(record.rational("E"), A)
    return pencil is None or pencil.hidden_order(rows) > 0


def _row_signs(mode: Mode) -> Array:
    """Give the signs with which the mode is passive, if any will do.

    The diagonal of E must not be negative, nor that of A positive. Where both are zero, so is the row of D, and the row
    of A must be minus its column.
    """
    E, A = mode.E, mode.A
    signs = np.where(np.diag(E) != 0, np.sign(np.diag(E)), -np.sign(np.diag(A)))
    mirrored = np.sign(A) * np.sign(A.T)
    waiting = np.flatnonzero(signs).tolist()
    while not signs.all():
        if not waiting:  # a part with no link to the rest may have either sign
            waiting.append(int(np.flatnonzero(signs == 0)[0]))
            signs[waiting] = 1.0
        row = waiting.pop()
        linked = np.flatnonzero((mirrored[row] != 0) & (signs == 0))
        signs[linked] = -signs[row] * mirrored[row, linked]
        waiting += linked.tolist()
    return signs


def _is_semidefinite(matrix: Array) -> bool:
    diagonal = np.diag(matrix)
    used = diagonal > 0
    if matrix[~used].any():
        return False
    roots = np.sqrt(diagonal[used])
    values = np.linalg.eigvalsh(matrix[used][:, used] / np.outer(roots, roots))
    return bool(values.min(initial=0.0) >= -thresholds.ROUNDING * values.max(initial=0.0))
