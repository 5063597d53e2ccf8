"""Take the motions of a mode that die almost at once, as an inductor's current does through ROFF, for a jump.

With the fast coordinates z_f split off, z_f = −J_f⁻¹ G_f u − J_f⁻² G_f u' once they have died. Until then they add the
impulse R_f J_f⁻¹ P_f (x(t⁺) − x(t⁻)) to the readout, so charge and flux are kept.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.model.modes.reduction import Reduction
from swdae.pencil.timescales import split_spectrum


class SlowMode(NamedTuple):
    """A reduction without its `fast` motions. The slowest of those has the time constant `settling`."""

    reduction: Reduction
    fast: int = 0
    settling: float = 0.0


def without_fast_motions(reduction: Reduction, rate: float, fast: int | None = None) -> SlowMode:
    """Split off what decays faster than `rate`, or else the `fast` quickest motions."""
    J = reduction.J
    if fast == 0 or (fast is None and np.abs(J).sum(1).max(initial=0.0) < rate):
        return SlowMode(reduction)
    decays = np.sort(-np.linalg.eigvals(J).real)[::-1]
    if fast is None:
        fast = int(np.count_nonzero(decays > rate))
    basis = _separating_basis(J, decays, fast)
    if basis is None:
        return SlowMode(reduction)
    slow, inverse = len(J) - fast, np.linalg.inv(basis)
    J, G, P, R = inverse @ J @ basis, inverse @ reduction.G, inverse @ reduction.P, reduction.R @ basis
    settled = np.linalg.solve(J[slow:, slow:].T, R[:, slow:].T).T
    F = _padded(reduction.F, 2)
    F[0] -= settled @ G[slow:]
    F[1] -= settled @ np.linalg.solve(J[slow:, slow:], G[slow:])
    K = _padded(reduction.K, 1)
    K[0] += settled @ P[slow:]
    rest = replace(reduction, J=J[:slow, :slow], G=G[:slow], P=P[:slow], R=R[:, :slow], F=F, K=K)
    return SlowMode(replace(rest, certain=None, is_direct=False), fast, 1 / decays[fast - 1])


def _padded(orders: Array, least: int) -> Array:
    return np.concatenate([orders, np.zeros((max(least - len(orders), 0), *orders.shape[1:]))])


def _separating_basis(J: Array, decays: Array, fast: int) -> Array | None:
    """Give coordinates in which the slow motions come first and do not mix with the fast, if there are both kinds."""
    if not fast:
        return None
    border = (decays[fast - 1] + np.append(decays, 0.0)[fast]) / 2
    balanced, (scales, _) = scipy.linalg.matrix_balance(J, permute=False, separate=True)
    found = split_spectrum(balanced, lambda real, _: -real < border)
    if found is None or found[1] != len(J) - fast:
        return None
    return scales[:, None] * found[0]
