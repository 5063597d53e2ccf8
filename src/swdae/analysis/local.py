"""What one mode reveals of the state before it (`eq:Wk`), in scaled coordinates x / scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae.flow.exponentials import Exponential
from swdae.model.reduction import Reduction
from swdae.pencil.krylov import span_by_time_scale
from swdae.pencil.subspaces import jittered, norm, orthonormal, row_space

SHADOW = 1e-13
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

    @cached_property
    def shadow(self) -> "LocalView":
        """The same with errors well above rounding."""
        V, P = (jittered(matrix, SHADOW * np.abs(matrix)) for matrix in (self.V, self.P))
        J = jittered(self.J, SHADOW * np.abs(self.J) + 30 * self.noise)
        return replace(self, V=V, J=J, P=P, seen=jittered(self.seen, SHADOW), flow=Exponential(J))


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
        smooth = orthonormal(span_by_time_scale(_unit_rows(H), J, reduction.noise, _NEGLIGIBLE) @ P)
        impulsive = row_space(_unit_rows(K.reshape(-1, n)), 10 * _NEGLIGIBLE)[: n - len(J)]
    seen = orthonormal(np.vstack([smooth, impulsive]))
    return LocalView(V, J, P, H, K, smooth, impulsive, seen, Exponential(J), reduction.noise)


def _cleaned(rows: Array, sizes: Array) -> Array:
    """Zero the rows that are rounding residue of factors of the given sizes."""
    return rows * (np.linalg.norm(rows, axis=-1) > _NEGLIGIBLE * sizes)[..., None]


def _unit_rows(rows: Array) -> Array:
    rows = rows[rows.any(1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
