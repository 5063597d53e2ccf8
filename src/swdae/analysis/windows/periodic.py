"""What a repeating pattern never shows."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.analysis.windows.window import Window
from swdae.pencil.krylov import span
from swdae.pencil.subspaces import complement, jittered, norm, orthonormal, row_space, spectral_radius
from swdae.pencil.thresholds import DECAYS, MILD_GROWTH, MOSTLY_INSIDE, RISKY_GROWTH, SURVIVES_JUMP
from swdae.pencil.timescales import split_spectrum

_SHADOW_EXCESS = 200
"""A shadow's errors are about this many times the system's own: `SHADOW` over a few roundings."""
_SHADOW_SAFETY = 3
"""One shadow gives only the size of a radius's error, so a bound is this many times more."""
_NOISE_SAFETY = 30
"""A multiplier can move by more than the error of Φ, as far as Φ is not normal."""
_SPAN_SAFETY = 10
"""A staircase gives only the size of its subspace's error, so a bound is this many times more."""
_MOST_SPAN_ERROR = 1e-7
"""A staircase's estimate is a worst case. Believed beyond this, it would make every slow decay look like rounding."""
_MOST_JITTER = 1e-3
"""Orthonormal rows that are moved by no more than this stay independent."""
_LARGE_ERROR = 1e-3
"""A radius that is within its error of one counts as one, unless the error is this large and may hide a real decay."""
_NILPOTENT_RADIUS = 0.05
"""Rounding lifts the zero multipliers of a chain of k by its kth root. This allows for chains of about ten."""
_MOST_TIME_CONSTANTS = 8
"""A flow over this many leaves 3e-4 of a motion, which is far above any threshold for zero."""


class _Revealed(NamedTuple):
    """Rows for what all periods together show, their shadow, and the error that they leave in a multiplier."""

    rows: Array
    shadow: Array
    error: float


class Pattern:
    """The largest Φ-invariant subspace inside one period's unobservable subspace, and Φ on it.

    Attributes
    ----------
    seen, hidden
        Orthonormal rows for what some period shows, and for that subspace.
    restricted, radius
        Φ on the subspace, and its spectral radius.
    doubtful
        Whether growth within a period may have magnified rounding enough to change the verdict.
    """

    def __init__(self, window: Window) -> None:
        self.window = window
        growth = _growth(window)
        revealed = _revealed(window, growth)
        self.seen = revealed.rows
        self.hidden = complement(revealed.rows)

        later = window.look_back(revealed.rows, revealed.shadow)
        self.restricted = self.hidden @ window.carry(self.hidden.T, later)[-1]
        self.radius = spectral_radius(self.restricted)

        shadow_hidden = complement(revealed.shadow)
        shadow_restricted = shadow_hidden @ window.carry(shadow_hidden.T, later, shadow=True)[-1]
        error = revealed.error + _SHADOW_SAFETY * abs(spectral_radius(shadow_restricted) - self.radius)
        self.detectable = bool(self.radius < 1 - max(DECAYS, error))
        self.doubtful = self._is_doubtful(growth, error)
        if self.doubtful or not self.detectable:
            self._accept_if_all_decays()

    def _is_doubtful(self, growth: float, error: float) -> bool:
        if not len(self.window.hidden):
            return False
        if self.detectable:
            return growth > RISKY_GROWTH
        may_decay = self.radius - error < 1
        return may_decay and error > _LARGE_ERROR

    def _accept_if_all_decays(self) -> None:
        """If every motion decays, it does not matter which are hidden. No rank decision enters this."""
        window = self.window
        with np.errstate(all="ignore"):
            shadow = _shadow_transition(window)
        radius = spectral_radius(window.transitions[-1])
        error = _SHADOW_SAFETY * abs(spectral_radius(shadow) - radius) + _NOISE_SAFETY * _transition_error(window)
        if radius + max(DECAYS, error) < 1:
            self.detectable = True
            self.doubtful = False
            self.radius = min(self.radius, radius)

    def part(self, least: float) -> tuple[Array, Array]:
        """Give rows that span the hidden motions whose multiplier is at least `least`, and their coordinates."""
        if not len(self.hidden):
            return self.hidden, self.hidden
        found = split_spectrum(self.restricted, lambda real, imaginary: np.hypot(real, imaginary) >= least)
        basis, count = found or (np.eye(len(self.hidden)), len(self.hidden))
        return orthonormal(basis[:, :count].T @ self.hidden), np.linalg.inv(basis)[:count] @ self.hidden

    @cached_property
    def determinable(self) -> bool:
        """Whether Φ is nilpotent on what is hidden."""
        if self.radius > _NILPOTENT_RADIUS or not self.detectable:
            return False
        rows = self.hidden
        while len(rows):
            image = survivors(self.window, rows)
            if len(image):
                image = row_space(image @ self.hidden.T @ self.hidden, MOSTLY_INSIDE)
            if len(image) >= len(rows):
                return False
            rows = image
        return True


def _growth(window: Window) -> float:
    """The most that one segment, or the period up to any switch, magnifies the state."""
    single = [segment.transition for segment in window.segments]
    return max(norm(matrix) for matrix in (*window.transitions, *single))


def _shadow_transition(window: Window) -> Array:
    return reduce(np.matmul, [segment.shadow.transition for segment in reversed(window.segments)])


def _transition_error(window: Window) -> float:
    return sum(segment.error for segment in window.segments)


def _revealed(window: Window, growth: float) -> _Revealed:
    """Find what the period `window` shows when it repeats for ever."""
    if not len(window.hidden):
        rows = window.seen[0].rows
        return _Revealed(rows, rows, 0.0)
    if not np.isfinite(window.transitions[-1]).all():
        raise SwdaeError("The state overflows within one period. Check the signs in the model and the unit of time.")
    if growth < MILD_GROWTH:
        return _revealed_by_powers(window)
    # Each further period shows at least one more direction, or else none ever will.
    seen = window.repeated(len(window.hidden) + 1).seen[0]
    return _Revealed(seen.rows, seen.shadow, window.tolerance)


def _revealed_by_powers(window: Window) -> _Revealed:
    """Span one period's rows under Φ − I, which has Φ's invariant subspaces and keeps its digits in fast switching."""
    transition, shadow_transition = window.transitions[-1], _shadow_transition(window)
    identity = np.eye(window.size)
    change = transition - identity
    noise = max(_transition_error(window), norm(shadow_transition - transition) / _SHADOW_EXCESS)

    seen = window.seen[0]
    first_rows = seen.strengths[:, None] * seen.rows
    first_shadow = seen.strengths[:, None] * seen.shadow
    tolerance = max(window.tolerance, norm(first_shadow @ window.hidden.T))

    rows, span_error = span(first_rows, change, noise, tolerance)
    shadow, _ = span(first_shadow, shadow_transition - identity, _SHADOW_EXCESS * noise, tolerance)
    if len(shadow) != len(rows):
        shadow = orthonormal(jittered(rows, min(span_error, _MOST_JITTER)))
    tilt = min(_MOST_SPAN_ERROR, _SPAN_SAFETY * span_error)
    return _Revealed(rows, shadow, _NOISE_SAFETY * noise + tilt * norm(change))


def survivors(window: Window, rows: Array) -> Array:
    """Give the image of a subspace, which only jumps can shrink.

    A flow is invertible however fast it decays, so it is cut short before it could pass for a jump to zero.
    """
    for segment in window.segments:
        view = segment.view
        if not len(rows) or not len(view.J):
            return rows[:0]
        least = SURVIVES_JUMP * window.tolerance * max(1.0, norm(view.P))
        slow = row_space(rows @ view.P.T, least)
        fastest = float(np.abs(np.linalg.eigvals(view.J).real).max())
        duration = segment.duration
        if fastest * duration > _MOST_TIME_CONSTANTS:
            duration = _MOST_TIME_CONSTANTS / fastest
        rows = orthonormal(slow @ (view.V @ view.flow(duration)).T)
    return rows
