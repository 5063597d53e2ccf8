"""What one mode reveals of the state before it (`eq:Wk`), in scaled coordinates x / scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae.flow.flow_table import Exponential
from swdae.model.modes.reduction import Reduction
from swdae.pencil.balance import balance_links
from swdae.pencil.krylov import span_by_time_scale
from swdae.pencil.subspaces import jittered, norm, orthonormal, row_space, shadow_of
from swdae.pencil.thresholds import SHADOW, UNSEEN, UNSEEN_IMPULSE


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
        V, P = shadow_of(self.V), shadow_of(self.P)
        J = shadow_of(self.J, self.noise)
        return replace(self, V=V, J=J, P=P, seen=jittered(self.seen, SHADOW), flow=Exponential(J))


@dataclass(frozen=True, eq=False)
class ScaledMaps:
    """The maps of `LocalView`, with slow coordinates of like size."""

    V: Array
    J: Array
    P: Array
    H: Array
    K: Array

    def balanced(self) -> "ScaledMaps":
        """The same in slow coordinates that give J rows and columns of like size."""
        J, scales = balance_links(self.J)
        return ScaledMaps(self.V * scales, J, self.P / scales[:, None], self.H * scales, self.K)

    def impulsive(self) -> Array:
        """Orthonormal rows for what the impulses show."""
        n = len(self.V)
        return row_space(unit_rows(self.K.reshape(-1, n)), UNSEEN_IMPULSE)[: n - len(self.J)]


def scaled_maps(reduction: Reduction, C: Array, scales: Array, outputs: Sequence[int], impulses: bool) -> ScaledMaps:
    """Scale a mode's maps. Unless the data is exact, outputs that are only rounding residue become zero."""
    n = reduction.size
    rows = n + np.array(outputs, dtype=int)
    slow_scales = 1 / np.linalg.norm(reduction.V / scales[:, None], axis=0)
    V = reduction.V * slow_scales / scales[:, None]
    P = reduction.P * scales / slow_scales[:, None]
    J = reduction.J * slow_scales / slow_scales[:, None]
    H = reduction.R[rows] * slow_scales
    K = reduction.K[:, rows] * scales
    if not impulses:
        K = K[:0]
    if reduction.certain is None:
        sizes = np.linalg.norm(C[list(outputs), :n] * scales, axis=1)
        in_state = [norm(block[:n] * scales / scales[:, None]) for block in reduction.K[: len(K)]]
        H, K = _cleaned(H, sizes), _cleaned(K, np.outer(in_state, sizes))
    return ScaledMaps(V, J, P, H, K)


def local_view(reduction: Reduction, C: Array, scales: Array, outputs: Sequence[int], impulses: bool) -> LocalView:
    """Find the local subspaces: exactly if the data is exact, else by a staircase on each time scale."""
    maps = scaled_maps(reduction, C, scales, outputs, impulses)
    if exact := reduction.exact_seen(outputs):
        smooth, impulsive = orthonormal(exact[0], scales), orthonormal(exact[1], scales)
        if not impulses:
            impulsive = impulsive[:0]
    else:
        smooth = orthonormal(span_by_time_scale(unit_rows(maps.H), maps.J, reduction.noise, UNSEEN) @ maps.P)
        impulsive = maps.impulsive()
    seen = orthonormal(np.vstack([smooth, impulsive]))
    flow = Exponential(maps.J)
    return LocalView(maps.V, maps.J, maps.P, maps.H, maps.K, smooth, impulsive, seen, flow, reduction.noise)


def _cleaned(rows: Array, sizes: Array) -> Array:
    """Zero the rows that are rounding residue of factors of the given sizes."""
    return rows * (np.linalg.norm(rows, axis=-1) > UNSEEN * sizes)[..., None]


def unit_rows(rows: Array) -> Array:
    """Give the nonzero rows, each scaled to length one."""
    rows = rows[rows.any(1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
