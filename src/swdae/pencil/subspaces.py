"""Rank decisions and bases in floating point. A subspace is held as the rows of a matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from swdae._arrays import Array
from swdae.pencil.rational import Matrix, Rational
from swdae.pencil.thresholds import NEGLIGIBLE_ENTRY, SHADOW, SHADOW_NOISE

_TIE_BREAK = 1e-6
"""Enough to outweigh rounding between equal columns, and too little to choose a worse pivot."""
_LARGEST_MULTIPLIER = 4
"""An entry this many times its pivot costs two bits. Each exchange gains at least this factor, so exchanges end."""


def norm(matrix: Array) -> float:
    """The spectral norm, which is zero for an empty matrix and infinite for one that overflowed."""
    if not np.isfinite(matrix).all():
        return np.inf
    if not matrix.size:
        return 0.0
    return float(np.linalg.svd(matrix, compute_uv=False)[0])


def spectral_radius(matrix: Array) -> float:
    """The largest modulus of an eigenvalue."""
    if not np.isfinite(matrix).all():
        return np.inf
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


@dataclass
class RankRule:
    """One threshold for singular values, and the closest calls made with it."""

    tolerance: float
    smallest_kept: float = np.inf
    largest_dropped: float = 0.0

    def kernel(self, matrix: Array) -> Array:
        """Give orthonormal columns that span the null space."""
        _, values, right = np.linalg.svd(matrix)
        kept = values > self.tolerance
        self.smallest_kept = min(self.smallest_kept, values[kept].min(initial=np.inf))
        self.largest_dropped = max(self.largest_dropped, values[~kept].max(initial=0.0))
        return right[int(kept.sum()) :].T


def row_space(matrix: Array, tolerance: float) -> Array:
    """Give orthonormal rows for the singular values above `tolerance`."""
    _, values, right = np.linalg.svd(matrix, full_matrices=False)
    return right[values > tolerance]


def compressed(rows: Array) -> Array:
    """Give at most as many rows as columns, with the same rowsᵀ rows."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def complement(rows: Array) -> Array:
    """Give orthonormal rows that span the orthogonal complement of independent rows."""
    return np.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :]


def echelon(rows: Array, negligible: float = NEGLIGIBLE_ENTRY) -> Array:
    """Give the basis that is the identity on well-chosen columns, with rounding residue set to zero."""
    if not len(rows):
        return rows
    preference = 1.0 - _TIE_BREAK * np.arange(rows.shape[1]) / rows.shape[1]  # a tie goes to the earlier column
    _, columns = scipy.linalg.qr(rows * preference, mode="r", pivoting=True)
    pivots = np.sort(columns[: len(rows)])
    basis: Array = np.asarray(np.linalg.solve(rows[:, pivots], rows), dtype=float)
    basis[np.abs(basis) < negligible] = 0.0
    basis[:, pivots] = np.eye(len(rows))
    return basis


def orthonormal(rows: Matrix, scales: Array | float = 1.0) -> Array:
    """Give orthonormal rows that span independent `rows` once their columns are multiplied by `scales`."""
    if isinstance(rows, Rational) and rows.shape[0] == rows.shape[1]:
        return np.eye(rows.shape[0])
    if isinstance(rows, Rational):
        rows = np.asarray(well_pivoted(rows, np.broadcast_to(scales, rows.shape[1])))
    scaled = rows * scales
    if not len(scaled):
        return scaled
    scaled = scaled / np.abs(scaled).max(1, keepdims=True)
    order = np.argsort(-np.abs(scaled).max(0), kind="stable")  # Householder QR needs its large entries on top
    basis = np.empty_like(scaled)
    basis[:, order] = scipy.linalg.qr(scaled[:, order].T, mode="economic", pivoting=True)[0].T
    return basis


def well_pivoted(rows: Rational, scales: Array) -> Rational:
    """Exchange pivots exactly until no entry dwarfs its pivot, so that rounding keeps the subspace."""
    rows, pivots = rows.echelon()
    while True:
        size = np.abs(np.asarray(rows)) * scales / scales[pivots][:, None]
        if size.max(initial=0.0) <= _LARGEST_MULTIPLIER:
            return rows
        row, column = np.unravel_index(size.argmax(), size.shape)
        pivots[row] = int(column)
        rows = rows[:, pivots].inverse() @ rows


def jittered(matrix: Array, size: Array | float) -> Array:
    """Add errors of up to `size` to the entries, the same on every call. What they change, rounding may have made."""
    return matrix + size * np.random.default_rng(matrix.size).uniform(-1, 1, matrix.shape)


def shadow_of(matrix: Array, noise: float = 0.0) -> Array:
    """Give a matrix with errors well above its rounding, and above the `noise` that a reduction left in it."""
    return jittered(matrix, SHADOW * np.abs(matrix) + SHADOW_NOISE * noise)
