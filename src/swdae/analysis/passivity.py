"""Modes that cannot gain energy: with E = Eᵀ ≥ 0 and D = −(A + Aᵀ) ≥ 0, the energy xᵀ E x falls at the rate xᵀ D x.

No pole of such a mode grows, and a motion lasts only if D takes it to zero, however rounding moves the poles.
"""

import numpy as np

from swdae._arrays import Array
from swdae.model.mode import Mode
from swdae.pencil import thresholds
from swdae.pencil.subspaces import orthonormal, row_space


def dissipation(mode: Mode) -> Array | None:
    """Give D if the mode is passive as it is written, up to the rounding of its entries."""
    E, A = mode.E, mode.A
    if (np.abs(E - E.T) > thresholds.CANCELLED * np.abs(E)).any():
        return None
    losses = -(A + A.T)
    losses[np.abs(losses) <= thresholds.CANCELLED * np.abs(A)] = 0.0
    if _is_semidefinite(E) and _is_semidefinite(losses):
        return losses
    return None


def all_lose_energy(losses: Array, directions: Array) -> bool:
    """Whether the rows of D, each scaled to length one, take no combination of the rows `directions` to zero."""
    return len(row_space(losses @ orthonormal(directions).T, thresholds.CLEARLY_NONZERO)) == len(directions)


def _is_semidefinite(matrix: Array) -> bool:
    diagonal = np.diag(matrix)
    used = diagonal > 0
    if matrix[~used].any():
        return False
    roots = np.sqrt(diagonal[used])
    values = np.linalg.eigvalsh(matrix[used][:, used] / np.outer(roots, roots))
    return bool(values.min(initial=0.0) >= -thresholds.ROUNDING * values.max(initial=0.0))
