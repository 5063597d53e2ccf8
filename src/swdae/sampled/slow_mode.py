"""A mode on the time scale of a period. What dies within a small share of it counts as a jump."""

from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.model.modes.reduction import Reduction
from swdae.pencil.timescales import split_spectrum

INSTANT = 100.0
"""A motion that decays at this rate, per period, ends within a twentieth of one. An inductor against ROFF does."""
_IMPULSE = 1e6
"""An impulse counts as a value of its weight over this share of a period, so that it outranks any finite one."""


class SlowMode(NamedTuple):
    """Maps of s = [x; u], for inputs that are constant. The readings are the states, the outputs and the guards.

    Attributes
    ----------
    jump, rate
        The state once the fast motions have ended, and its change per period from then on.
    settled, at_entry
        The readings then, and at the very instant of entering the mode.
    area
        What the fast motions and impulses add to each reading's integral, in periods.
    fast
        How many motions count as a jump.
    """

    jump: Array
    rate: Array
    settled: Array
    at_entry: Array
    area: Array
    fast: int


def slow_mode(reduction: Reduction, period: float, instant: float, fast: int | None = None) -> SlowMode:
    """Split off what decays faster than `instant`, or the `fast` quickest motions. Charge and flux are kept."""
    n, m = reduction.size, reduction.G.shape[1]
    J, G = period * reduction.J, period * reduction.G
    basis, slow = _separating_basis(J, instant, fast)
    if reduction.is_direct and slow == n and not len(reduction.K):
        readings = np.hstack([reduction.R, reduction.F[0]])
        return SlowMode(readings[:n], np.hstack([J, G]), readings, readings, np.zeros_like(readings), 0)
    inverse = np.linalg.inv(basis)
    J = inverse @ J @ basis
    entered = np.hstack([inverse @ reduction.P, np.zeros((len(J), m))])
    forcing = np.hstack([np.zeros((len(J), n)), inverse @ G])
    direct = np.hstack([np.zeros((len(reduction.R), n)), reduction.F[0]])
    shown = reduction.R @ basis

    fast_rest = -np.linalg.solve(J[slow:, slow:], forcing[slow:])
    settled = shown @ np.vstack([entered[:slow], fast_rest]) + direct
    rate = shown[:n, :slow] @ (J[:slow, :slow] @ entered[:slow] + forcing[:slow])
    area = -shown[:, slow:] @ np.linalg.solve(J[slow:, slow:], entered[slow:] - fast_rest)
    at_entry = shown @ entered + direct
    if len(reduction.K):
        impulse = reduction.K[0] @ (at_entry[:n] - np.eye(n, n + m)) / period
        area, at_entry = area + impulse, at_entry + _IMPULSE * impulse
    return SlowMode(settled[:n], rate, settled, at_entry, area, len(J) - slow)


def _separating_basis(J: Array, instant: float, fast: int | None) -> tuple[Array, int]:
    """Give coordinates in which the slow motions come first and do not mix with the fast, and count the slow."""
    whole = np.eye(len(J)), len(J)
    if fast == 0 or not len(J):
        return whole
    decays = np.sort(-np.linalg.eigvals(J).real)[::-1]
    if fast is None:
        fast = int(np.count_nonzero(decays > instant))
    if not fast:
        return whole
    border = (decays[fast - 1] + np.append(decays, 0.0)[fast]) / 2
    balanced, (scales, _) = scipy.linalg.matrix_balance(J, permute=False, separate=True)
    found = split_spectrum(balanced, lambda real, _: -real < border)
    if found is None:
        return whole
    return scales[:, None] * found[0], found[1]
