"""Scale equations, variables and time so that a pencil's entries are near one."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from swdae._arrays import Array
from swdae.pencil.thresholds import FREE_SCALE

_NEGLIGIBLE_BITS = 24
"""An entry this many bits below one after scaling is leakage or residue: single precision would not hold it."""
_REFITS = 4
"""Leaving entries out changes the scales, which can expose a few more. A few rounds settle it."""
_SUSPECT_WEIGHT = 1e-3
"""Small enough that one sound entry outvotes hundreds of suspect ones."""
_NO_WEIGHT = 1e-30
"""Stands in for the weight of an empty row, to avoid 0 / 0."""
_ANCHOR = 1e-9
"""Ties each scale weakly to one, so that a part with no links to the rest stays where it is."""
_WIDEST_BITS = 40
"""Scales further from one than this many bits would lose the outputs in rounding."""
_ROUNDED_GROWTH = 1.5
"""How much rounding the scales to powers of two can add to a matrix's norm."""
_LOCAL_SWEEPS = 4
"""Each sweep of `_local_units` looks one link further along a chain."""
_SWEEPS = 30
"""Each sweep of `equilibrate` about halves the exponent of an imbalance, so these remove any that units can cause."""


@dataclass(frozen=True)
class Scaling:
    """Powers of two, so that scaling adds no rounding."""

    rows: Array
    columns: Array
    rate: float

    def apply(self, E: Array, A: Array) -> tuple[Array, Array]:
        """Give the balanced pencil. Its variables are x / columns, and its time is t × rate."""
        grid = np.outer(self.rows, self.columns)
        return E * grid * self.rate, A * grid


def balance(E: Array, A: Array, rate: float | None = None, suspect: np.ndarray | None = None) -> Scaling:
    """Minimise the squared logarithms of the scaled nonzero entries.

    Entries that come out far below the rest are then left out of the fit, so that rounding residue and leakage do not
    pull the scales. `E` and `A` may have more rows than columns. A given `rate` fixes the unit of time.
    The entries of [E, A] that are `suspect` settle only those scales that the others leave free.
    """
    present = np.stack([E, A]) != 0
    logs = np.log2(np.abs(np.stack([E, A])), out=np.zeros(present.shape), where=present)
    if rate is not None:
        logs[0] += np.log2(rate)
    used = present.astype(float)
    if suspect is not None:
        used *= np.where(suspect, _SUSPECT_WEIGHT, 1.0)
    for _ in range(_REFITS):
        rows, columns, time = _fit(logs, used, free_time=rate is None)
        residual = logs + rows[:, None] + columns + np.array([time, 0.0])[:, None, None]
        kept = used * (residual > -_NEGLIGIBLE_BITS)
        if np.array_equal(kept, used):
            break
        used = kept
    return Scaling(np.exp2(np.round(rows)), np.exp2(np.round(columns)), rate or float(np.exp2(np.round(time))))


def _fit(logs: Array, used: Array, free_time: bool) -> tuple[Array, Array, float]:
    """Solve the normal equations for the columns and time, with the rows eliminated."""
    values = used * logs
    timed = used[0] * float(free_time)
    coupling = np.column_stack([used.sum(0), timed.sum(1)])
    count = np.maximum(used.sum((0, 2)), _NO_WEIGHT)
    row_sums = values.sum((0, 2))
    normal = np.diag(coupling.sum(0))
    normal[-1, :-1] = normal[:-1, -1] = timed.sum(0)
    normal -= coupling.T @ (coupling / count[:, None])
    right = coupling.T @ (row_sums / count) - np.append(values.sum((0, 1)), values[0].sum() * free_time)
    eigenvalues, vectors = np.linalg.eigh(normal)
    kept = eigenvalues > FREE_SCALE * max(1.0, eigenvalues[-1])
    solution = vectors[:, kept] @ (right @ vectors[:, kept] / eigenvalues[kept])
    return -(row_sums + coupling @ solution) / count, solution[:-1], float(solution[-1])


def equilibrate(E: Array, A: Array, rate: float) -> Scaling:
    """Scale rows and columns until the largest entry of each is near one (Ruiz's iteration).

    Along a chain, `balance` lets the scales grow by a factor with each link. This looks only a few links far.
    """
    sizes = np.maximum(np.abs(E) * rate, np.abs(A))
    rows, columns = _local_units(sizes)
    for _ in range(_SWEEPS):
        scaled = sizes * rows[:, None] * columns
        for scales, largest in ((rows, scaled.max(1)), (columns, scaled.max(0))):
            scales[largest > 0] /= np.sqrt(largest[largest > 0])
    return Scaling(np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns))), rate)


def _local_units(sizes: Array) -> tuple[Array, Array]:
    """Undo odd units, by dividing rows and columns by their geometric means a few times."""
    present = sizes > 0
    logs = np.log2(sizes, out=np.zeros(sizes.shape), where=present)
    links = present.astype(float)
    rows, columns = np.zeros(sizes.shape[0]), np.zeros(sizes.shape[1])
    for _ in range(_LOCAL_SWEEPS):
        rows = -(logs.sum(1) + links @ columns) / np.maximum(links.sum(1), 1)
        columns = -(logs.sum(0) + rows @ links) / np.maximum(links.sum(0), 1)
    return np.exp2(rows), np.exp2(columns)


def balance_similar(matrix: Array) -> tuple[Array, Array]:
    """Give diag(d)⁻¹ M diag(d) with rows and columns of like size, and d."""
    if not matrix.size:
        return matrix, np.ones(0)
    balanced, _, _, scales, _ = scipy.linalg.lapack.dgebal(matrix, scale=1, permute=0)
    return balanced, scales


def balance_links(matrix: Array) -> tuple[Array, Array]:
    """Give what `balance_similar` does, and then make each entry like its mirror image if that shrinks the matrix.

    Rows and columns of like size can hide a small factor in each link of a chain. Over many links it ruins the poles.
    """
    balanced, scales = balance_similar(matrix)
    sizes = np.abs(balanced)
    weights = np.sqrt(sizes * sizes.T) * (1 - np.eye(len(sizes)))
    if not weights.any():
        return balanced, scales
    weights /= weights.max()
    logs = np.log2(sizes, out=np.zeros(sizes.shape), where=weights > 0)
    laplacian = np.diag(weights.sum(1) + _ANCHOR) - weights
    exponents = np.linalg.solve(laplacian, (weights * (logs - logs.T)).sum(1) / 2)
    factors = np.exp2(np.round(np.clip(exponents, -_WIDEST_BITS, _WIDEST_BITS)))
    mirrored = balanced * factors / factors[:, None]
    if np.linalg.norm(mirrored) > _ROUNDED_GROWTH * np.linalg.norm(balanced):
        return balanced, scales
    return mirrored, scales * factors
