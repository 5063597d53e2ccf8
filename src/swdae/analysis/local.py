"""What one mode reveals of the state before it (`eq:Wk`), in scaled coordinates x / scales."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swdae._arrays import EPS, Array
from swdae.flow.exponentials import Exponential
from swdae.model.reduction import Reduction
from swdae.pencil.subspaces import norm, orthonormal, row_space, staircase
from swdae.pencil.timescales import split_fastest

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class LocalView:
    """A mode's maps, and orthonormal rows Z_diffᵀ, Z_impᵀ and Zᵀ, whose kernel is the unobservable subspace W."""

    V: Array
    J: Array
    P: Array
    H: Array
    """The smooth outputs, from the slow coordinates."""
    K: Array
    """The outputs' impulses, of shape (orders, outputs, n), from x(t⁻) up to sign."""
    smooth: Array
    impulsive: Array
    seen: Array
    flow: Exponential
    noise: float


def local_view(reduction: Reduction, C: Array, scales: Array, outputs: Sequence[int], impulses: bool) -> LocalView:
    """Find the local subspaces: exactly if the data is exact, else by a staircase on each time scale."""
    n = reduction.size
    rows = n + np.array(outputs, dtype=int)
    slow_scales = 1 / np.linalg.norm(reduction.V / scales[:, None], axis=0)
    V, P = reduction.V * slow_scales / scales[:, None], reduction.P * scales / slow_scales[:, None]
    J, H = reduction.J * slow_scales / slow_scales[:, None], reduction.R[rows] * slow_scales
    K = reduction.K[: None if impulses else 0, rows] * scales
    if exact := reduction.exact_seen(outputs):
        smooth, impulsive = orthonormal(exact[0], scales), orthonormal(exact[1], scales)[: None if impulses else 0]
    else:
        sizes = np.linalg.norm(C[list(outputs), :n] * scales, axis=1)
        in_state = [norm(block[:n] * scales / scales[:, None]) for block in reduction.K[: len(K)]]
        H, K = _cleaned(H, sizes), _cleaned(K, np.outer(in_state, sizes))
        smooth = orthonormal(_observable_rows(_unit_rows(H), J, reduction.noise, _NEGLIGIBLE) @ P)
        impulsive = row_space(_unit_rows(K.reshape(-1, n)), 10 * _NEGLIGIBLE)[: n - len(J)]
    seen = orthonormal(np.vstack([smooth, impulsive]))
    return LocalView(V, J, P, H, K, smooth, impulsive, seen, Exponential(J), reduction.noise)


def _cleaned(rows: Array, sizes: Array) -> Array:
    """Zero the rows that are rounding residue of factors of the given sizes."""
    return rows * (np.linalg.norm(rows, axis=-1) > _NEGLIGIBLE * sizes)[..., None]


def _unit_rows(rows: Array) -> Array:
    rows = rows[rows.any(1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _observable_rows(rows: Array, J: Array, noise: float, tolerance: float) -> Array:
    """Span rows, rows J, rows J², …. The span is a direct sum over parts of J that share no eigenvalue."""
    size = norm(J)
    found = split_fastest(J) if size > 1e6 * noise else None
    if found is None:
        return staircase(rows, J, noise, tolerance)[0]
    T, cut = found[0] / np.linalg.norm(found[0], axis=0), found[1]
    inverse = np.linalg.inv(T)
    blocks, noise = inverse @ J @ T, max(noise, EPS * size) * min(norm(inverse), 10.0)
    tolerance = max(tolerance, 100 * noise / size)
    parts = slice(cut), slice(cut, None)
    return np.vstack([_observable_rows(rows @ T[:, k], blocks[k, k], noise, tolerance) @ inverse[k] for k in parts])
