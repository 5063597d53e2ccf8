"""What a repeating pattern never shows."""

from functools import cached_property, reduce

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.analysis.coordinates import Coordinates
from swdae.analysis.window import Window
from swdae.model.switching import Switching
from swdae.pencil.krylov import span
from swdae.pencil.subspaces import complement, jittered, norm, orthonormal, row_space, spectral_radius
from swdae.pencil.thresholds import DECAYS, MILD_GROWTH, RISKY_GROWTH
from swdae.pencil.timescales import split_spectrum


class Pattern:
    """The largest Φ-invariant subspace inside one period's unobservable subspace, and Φ on it."""

    def __init__(self, coordinates: Coordinates, switching: Switching) -> None:
        self.window = window = Window.of(coordinates, switching, switching.lead, len(switching.durations))
        transition, seen = window.transitions[-1], window.seen[0]
        if not np.isfinite(transition).all() and len(window.hidden):
            raise SwdaeError(
                "The state overflows within one period. Check the signs in the model and the unit of time."
            )
        growth = max(norm(matrix) for matrix in (*window.transitions, *(each.transition for each in window.segments)))
        if not len(window.hidden):
            self.seen, shadow, doubt = seen.rows, seen.rows, 0.0
        elif growth < MILD_GROWTH:
            # Φ − I has the same invariant subspaces, and keeps its information when the switching is fast.
            change = transition - np.eye(window.size)
            shadowed = reduce(np.matmul, [segment.shadow.transition for segment in reversed(window.segments)])
            noise = max(sum(segment.error for segment in window.segments), norm(shadowed - transition) / 200)
            tolerance = max(window.tolerance, norm(seen.strengths[:, None] * seen.shadow @ window.hidden.T))
            self.seen, error = span(seen.strengths[:, None] * seen.rows, change, noise, tolerance)
            shadow, _ = span(
                seen.strengths[:, None] * seen.shadow, shadowed - np.eye(window.size), 200 * noise, tolerance
            )
            shadow = shadow if len(shadow) == len(self.seen) else orthonormal(jittered(self.seen, min(error, 1e-3)))
            doubt = 30 * noise + min(1e-7, 10 * error) * norm(change)
        else:
            periods = Window.of(
                coordinates, switching, switching.lead, switching.lead + (len(window.hidden) + 1) * len(window.segments)
            )
            (_, self.seen, shadow), doubt = periods.seen[0], window.tolerance
        self.hidden, other = complement(self.seen), complement(shadow)
        later = window.look_back(self.seen, shadow)
        self.restricted = self.hidden @ window.carry(self.hidden.T, later)[-1]
        self.radius = spectral_radius(self.restricted)
        doubt += 3 * abs(spectral_radius(other @ window.carry(other.T, later, shadow=True)[-1]) - self.radius)
        self.detectable = bool(self.radius < 1 - max(DECAYS, doubt))
        self.doubtful = bool(len(window.hidden)) and (
            growth > RISKY_GROWTH if self.detectable else self.radius - doubt < 1 < 1e3 * doubt
        )
        """Whether growth within a period may have magnified rounding enough to change the verdict."""
        if (self.doubtful or not self.detectable) and (whole := _decaying_radius(window)) is not None:
            self.detectable, self.doubtful, self.radius = True, False, min(self.radius, whole)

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
        if self.radius > 0.05 or not self.detectable:
            return False
        rows, count = self.hidden, len(self.hidden) + 1
        while 0 < len(rows) < count:
            count, rows = len(rows), survivors(self.window, rows)
            rows = row_space(rows @ self.hidden.T @ self.hidden, 0.5) if len(rows) else rows
        return not len(rows)


def _decaying_radius(window: Window) -> float | None:
    """Give the spectral radius of the whole period's map, if every motion decays. No rank decision enters it."""
    with np.errstate(all="ignore"):
        shadowed = reduce(np.matmul, [segment.shadow.transition for segment in reversed(window.segments)])
    radius = spectral_radius(window.transitions[-1])
    error = 3 * abs(spectral_radius(shadowed) - radius) + 30 * sum(segment.error for segment in window.segments)
    return radius if radius + max(DECAYS, error) < 1 else None


def survivors(window: Window, rows: Array) -> Array:
    """Give the image of a subspace, which only jumps can shrink.

    A flow is invertible however fast it decays, so it is cut short before it could pass for a jump to zero.
    """
    for segment in window.segments:
        view = segment.view
        if not len(rows) or not len(view.J):
            return rows[:0]
        slow = row_space(rows @ view.P.T, 100 * window.tolerance * max(1.0, norm(view.P)))
        fastest = float(np.abs(np.linalg.eigvals(view.J).real).max())
        duration = segment.duration if fastest * segment.duration <= 8 else 8 / fastest
        rows = orthonormal(slow @ (view.V @ view.flow(duration)).T)
    return rows
