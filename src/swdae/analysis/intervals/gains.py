"""The local observers of `eq:zsys`: what error they leave, and gains that leave little."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from swdae._arrays import Array
from swdae.analysis.windows.coordinates import Coordinates
from swdae.pencil.subspaces import norm
from swdae.pencil.thresholds import RESOLVED
from swdae.pencil.timescales import split_spectrum

_DIES = 12.0
"""A motion has died after this many time constants. Taking it back further would cost more than five digits."""
_FIRST_SHIFT, _SHIFT_GROWTH, _SHIFTS = 0.25, 1.25, 36
"""The poles' shifts to try, times the duration. They end near 600, where the exponential is about to underflow."""
_WORST_GRAMIAN = 1e9
"""Solving with a worse condition number leaves the gain too few digits to place its poles."""


@dataclass(frozen=True, eq=False)
class LocalErrorMap:
    """A local estimator's error on exact data: ẑ − z = −Λ(τ) z, with Λ = (exp(X τ) exp(Y τ))^rounds × part."""

    X: Array
    Y: Array
    part: Array
    rounds: int

    def __call__(self, duration: float) -> Array:
        if not self.rounds:
            return 0 * self.part
        with np.errstate(all="ignore"):
            once = scipy.linalg.expm(self.X * duration) @ scipy.linalg.expm(self.Y * duration)
            return np.linalg.matrix_power(once, self.rounds) @ self.part


class LocalSystem:
    """The coordinates [z_diff; z_imp] = rows × x / scales of one mode, and z_diff' = S z_diff, y = R z_diff.

    Motions that die within `duration` are split off. Taking an estimate of them back by exp(−S τ), as `eq:hatzkdiff`
    does, would overflow, so they are read from the samples directly and S and R are those of the rest.
    """

    def __init__(self, coordinates: Coordinates, mode: Hashable, duration: float) -> None:
        view = coordinates.view(mode)
        self.coordinates, self.mode = coordinates, mode
        smooth = coordinates.unit_functionals(view.smooth)
        self.rows = np.vstack([smooth, coordinates.unit_functionals(view.impulsive)])
        self.whole = coordinates.unit_functionals(view.seen)
        self.into = coordinates.from_norm @ np.linalg.pinv(self.rows @ coordinates.from_norm, rcond=0.0)
        self.smooth = size = len(smooth)
        slow = view.P @ self.into[:, :size]
        S = smooth @ view.V @ view.J @ slow
        basis, kept = np.eye(size), size
        if size and np.linalg.eigvals(S).real.min() * duration < -_DIES:
            basis, kept = split_spectrum(S, lambda real, _: real * duration >= -_DIES) or (basis, 0)
            basis = basis / np.linalg.norm(basis, axis=0)
        self._up = np.eye(len(self.rows), size) @ basis[:, :kept]
        self._down = np.linalg.inv(basis)[:kept] @ np.eye(size, len(self.rows))
        self.S = self._down[:, :size] @ S @ self._up[:size]
        self.R = view.H @ slow @ self._up[:size]

    def miss(self, forward: Array | None, backward: Array | None = None, rounds: int = 1) -> LocalErrorMap:
        """Give the error of a Luenberger observer, of a back-and-forth one, or with no gain, of an exact estimate."""
        if forward is None or not len(self.S):
            zero = np.zeros((len(self.rows),) * 2)
            return LocalErrorMap(zero, zero, zero, 0)
        back = -self.S
        if backward is not None:
            back = back - backward @ self.R
        X, Y = (self._up @ matrix @ self._down for matrix in (back, self.S - forward @ self.R))
        return LocalErrorMap(X, Y, self._up @ self._down, rounds)

    def error(self, miss: LocalErrorMap, duration: float) -> Array:
        """Give the map from the state to the error in its estimate of zₖ, up to sign."""
        with np.errstate(all="ignore"):
            return self.whole @ self.into @ miss(duration) @ self.rows

    def accuracy(self, miss: LocalErrorMap, duration: float) -> float:
        """The ε of `eq:epsReq`."""
        with np.errstate(all="ignore"):
            return norm(self.error(miss, duration) @ self.coordinates.from_norm)

    def impulse_reach(self) -> float:
        """The ε that a unit relative error in z_imp causes."""
        return norm(self.whole @ self.into[:, self.smooth :])

    def from_scalar(self, gain: float) -> Array:
        """Give the L of that size which is aligned with Rᵀ. With one local state and one output, L R = gain × |R|."""
        left, values, right = np.linalg.svd(self.R.T, full_matrices=False)
        nonzero = values > RESOLVED * values.max(initial=0.0)
        return gain * (left * nonzero) @ right

    def from_state_gain(self, gain: Array) -> Array:
        """Give L for the output injection x̂' = … + gain (y − ŷ)."""
        return self._down @ self.rows @ (gain / self.coordinates.scales[:, None])

    def to_state_gain(self, gain: Array) -> Array:
        """Invert `from_state_gain`."""
        return self.into @ self._up @ gain * self.coordinates.scales[:, None]

    def design(self, accuracy: float, durations: Sequence[float], rounds: int = 0) -> tuple[Array, Array | None] | None:
        """Find gains that reach `accuracy` for all `durations`: Luenberger's, or with `rounds`, back and forth.

        Bass's method puts every pole on one vertical line, which is moved left until the error is small enough.
        None means that no gain does it in floating point, which happens when the outputs barely show some state.
        """
        if not len(self.S):
            return self.R.T, None
        shortest = min(durations)
        least = float(np.abs(np.linalg.eigvals(self.S).real).max())
        for step in range(_SHIFTS):
            shift = least + _FIRST_SHIFT * _SHIFT_GROWTH**step / shortest
            forward = _bass(self.S, self.R, shift)
            backward = None
            if rounds:
                backward = _bass(-self.S, self.R, shift)
            if forward is None or (rounds and backward is None):
                continue
            miss = self.miss(forward, backward, rounds or 1)
            if all(self.accuracy(miss, duration) < accuracy for duration in durations):
                return forward, backward
        return None


def _bass(S: Array, R: Array, shift: float) -> Array | None:
    """Give L such that every eigenvalue of S − L R has real part −shift."""
    sizes = np.linalg.norm(R, axis=1)
    sizes = np.where(sizes > 0, sizes, 1.0)
    unit = R / sizes[:, None]
    gramian = scipy.linalg.solve_continuous_lyapunov((S / shift + np.eye(len(S))).T, 2 * unit.T @ unit)
    if not np.linalg.cond(gramian) < _WORST_GRAMIAN:
        return None
    return shift * np.linalg.solve(gramian, unit.T) / sizes
