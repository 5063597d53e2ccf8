"""Consecutive segments [t_p, t_q), and what their outputs reveal together. All is in scaled `Coordinates`."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.analysis.windows.coordinates import Coordinates, Segment
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.pencil import thresholds
from swdae.pencil.subspaces import complement, jittered, norm

_SLIVER = 1e-12
"""A measured part this much shorter than the delay is the rounding of a subtraction of times."""
_FEWEST_POINTS, _MOST_POINTS = 17, 2000
"""Of the even grid on which a segment's peak is sought: sixteen steps at least, and room for a hundred oscillations."""
_POINTS_PER_RADIAN = 3
"""About twenty in an oscillation, so that the highest point lies next to the peak."""
_EVEN_OCTAVES = 4
"""The even grid resolves this many halvings of the duration. Earlier times get two points in each octave."""
_POINTS_PER_TIME_CONSTANT = 8
"""The first point lies well inside the fastest transient."""


class Seen(NamedTuple):
    """Orthonormal rows with their strengths, and the rows that larger errors would give."""

    strengths: Array
    rows: Array
    shadow: Array


class Window:
    """The quantities of interval detectability (`def:localDet`), on `segments` that hold the `modes`."""

    def __init__(self, coordinates: Coordinates, modes: Sequence[Hashable], segments: Sequence[Segment]) -> None:
        self.coordinates, self.modes, self.segments = coordinates, modes, segments
        self.size = len(coordinates.scales)
        self.duration = sum(segment.duration for segment in reversed(segments))
        error = max(segment.error for segment in segments)
        self.tolerance = max(thresholds.UNSEEN_IN_WINDOW, thresholds.ABOVE_NOISE * error)

    @classmethod
    def through(
        cls, coordinates: Coordinates, modes: Sequence[Hashable], durations: Array, delay: float = 0.0
    ) -> "Window":
        """Hold each mode for its duration. The last `delay` of the window is not measured."""
        left = np.cumsum(durations[::-1])[::-1]
        measured = durations
        if delay:
            measured = np.clip(left - delay, 0.0, durations)
        measured = np.where(measured > _SLIVER * delay, measured, 0.0)
        entries = zip(modes, durations.tolist(), measured.tolist(), strict=True)
        return cls(coordinates, modes, [coordinates.segment(*entry) for entry in entries])

    @classmethod
    def of(cls, coordinates: Coordinates, switching: Switching, first: int, stop: int, delay: float = 0.0) -> "Window":
        """Take segments `first` to `stop` − 1 of a schedule."""
        schedule = schedule_of(switching)
        _, codes, durations = schedule.segments(first, stop)
        return cls.through(coordinates, [schedule.labels[code] for code in codes], durations, delay)

    def repeated(self, times: int) -> "Window":
        """Give so many of this window in a row."""
        return Window(self.coordinates, [*self.modes] * times, [*self.segments] * times)

    def look_back(self, later: Array, shadow: Array | None = None) -> list[Seen]:
        """Run im Mₖ = im [Zₖ, (exp(A_diff τ) Π)ᵀ Mₖ₊₁] backwards from the rows `later`, seen after the window.

        This is `eq:DAESeqUnobs` without its exp(−A_diff τ). A weakly seen direction stays weak, so that its rounding
        error is not magnified into a false rank. Growth can magnify it all the same, so a shadow of the system with
        larger errors runs alongside, and a direction counts only if the two agree on it.
        """
        if shadow is None:
            shadow = jittered(later, thresholds.SHADOW)
        pair = np.array([later, shadow])
        found = [Seen(np.ones(len(later)), pair[0], pair[1])]
        for segment in reversed(self.segments):
            local = np.array([segment.seen, segment.shadow.seen])
            pair = pair @ np.array([segment.transition, segment.shadow.transition])
            least = max(self.tolerance, thresholds.PRODUCT_ROUNDING * np.abs(pair).max(initial=0.0))
            for _ in range(2):  # the second pass removes the rounding of the first
                pair = pair - pair @ local.mT @ local
            strengths, rows = _agreed(pair, least)
            strengths = np.hstack([np.ones(local.shape[:2]), strengths])
            rows = np.hstack([local, rows])
            pair = strengths[..., None] * rows
            found.append(Seen(strengths[0], rows[0], rows[1]))
        return found[::-1]

    @cached_property
    def seen(self) -> list[Seen]:
        """Mₖᵀ for k = p, …, q."""
        return self.look_back(np.zeros((0, self.size)))

    @cached_property
    def hidden(self) -> Array:
        """Orthonormal rows that span N_p^q."""
        return complement(self.seen[0].rows)

    def carry(self, columns: Array, seen: list[Seen], shadow: bool = False) -> list[Array]:
        """Follow hidden columns to each tₖ⁻, removing rounding that strays into what is `seen` and may grow there."""
        images = [columns]
        with np.errstate(all="ignore"):
            for segment, after in zip(self.segments, seen[1:], strict=True):
                if shadow:
                    transition, rows = segment.shadow.transition, after.shadow
                else:
                    transition, rows = segment.transition, after.rows
                image = transition @ images[-1]
                strong = rows[after.strengths > thresholds.STRONGLY_SEEN]
                images.append(image - strong.T @ (strong @ image))
        return images

    @cached_property
    def hidden_images(self) -> list[Array]:
        """Φ_p^k N, for a basis N that is orthonormal in the norm."""
        return self.carry(self.coordinates.unit_directions(self.hidden), self.seen)

    @cached_property
    def transitions(self) -> list[Array]:
        """Φ_p^k for k = p, …, q (`eq:Phi_p^k`)."""
        products = [np.eye(self.size)]
        with np.errstate(all="ignore"):
            for segment in self.segments:
                products.append(segment.transition @ products[-1])
        return products

    @cached_property
    def contraction(self) -> float:
        """α = ‖Φ_p^q N‖ (`eq:betai_alpha`)."""
        return self._norm(self.hidden_images[-1])

    @cached_property
    def contracts(self) -> bool:
        """Whether α < 1 by more than rounding can account for."""
        if not len(self.hidden):
            return True
        if self.contraction >= thresholds.CONTRACTS:
            return False
        shadow_hidden = self.coordinates.unit_directions(complement(self.seen[0].shadow))
        shadow_contraction = self._norm(self.carry(shadow_hidden, self.seen, shadow=True)[-1])
        error = abs(shadow_contraction - self.contraction)
        return self.contraction + error < thresholds.CONTRACTS

    def _norm(self, columns: Array) -> float:
        if not np.isfinite(columns).all():
            return np.inf
        return norm(self.coordinates.to_norm @ columns)

    @cached_property
    def overshoot(self) -> float:
        """M ≥ 1, the largest growth of a solution with zero output (`eq:betai_M`), by a grid and a local search."""
        if not len(self.hidden) or not np.isfinite(self.contraction):
            return max(1.0, self.contraction)
        peak, best = 1.0, None
        for segment, image in zip(self.segments, self.hidden_images, strict=False):
            grid = _grid(segment)
            flows = self.coordinates.to_norm @ segment.view.V @ segment.view.flow(grid) @ (segment.view.P @ image)
            sizes = np.linalg.norm(flows, 2, axis=(1, 2))
            if sizes.max() > peak:
                k = int(sizes.argmax())
                peak = float(sizes[k])
                before, after = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
                best = segment.view, image, before, after
        if best is None:
            return peak
        view, image, low, high = best
        search = scipy.optimize.minimize_scalar(
            lambda part: -self._norm(view.V @ view.flow(low + part * (high - low)) @ view.P @ image), bounds=(0, 1)
        )
        return max(peak, -float(search.fun))

    @cached_property
    def local_rows(self) -> list[Array]:
        """Each Zₖᵀ, orthonormal in the norm."""
        return [self.coordinates.unit_functionals(segment.seen) for segment in self.segments]

    @cached_property
    def local_stack(self) -> Array:
        """The map from e(t_p⁻) to all the local components zₖ."""
        return np.vstack([rows @ carried for rows, carried in zip(self.local_rows, self.transitions, strict=False)])

    @cached_property
    def combination(self) -> Array:
        """𝒪_p^{q−1} (`eq:cO_p^q-1`), from the local components to ξ_left. Of the valid choices, this has least norm."""
        from_norm = self.coordinates.from_norm
        functionals = self.coordinates.unit_functionals(self.seen[0].rows)
        basis = from_norm @ (functionals @ from_norm).T
        return basis @ np.linalg.pinv(self.local_stack @ basis, rcond=0.0)

    @cached_property
    def error_gain(self) -> float:
        """The c of `eq:epsChoice`."""
        if not np.isfinite(self.transitions[-1]).all():
            return np.inf
        return self._norm(self.transitions[-1] @ self.combination) * norm(self.local_stack @ self.coordinates.from_norm)


def _agreed(pair: Array, least: float) -> tuple[Array, Array]:
    """Give the strengths, up to one, and the directions of rows and of their shadow, as far as the two agree."""
    _, values, right = np.linalg.svd(pair, full_matrices=False)
    kept = (values[0] > least) & (np.abs(values[1] - values[0]) < values[0] / 2)
    kept &= np.linalg.norm(right[1] @ right[0][kept].T, axis=1) > thresholds.SAME_DIRECTION
    return np.minimum(values[:, kept], 1.0), right[:, kept]


def _grid(segment: Segment) -> Array:
    """Times that resolve a segment's oscillations and its fastest transient."""
    poles = np.linalg.eigvals(segment.view.J) * segment.duration
    radians = np.abs(poles.imag).max(initial=0.0)
    count = min(_MOST_POINTS, _FEWEST_POINTS + _POINTS_PER_RADIAN * radians)
    even = np.linspace(0, 1, int(count))
    time_constants = np.abs(poles).max(initial=0.0)
    octaves = np.log2(max(2.0**_EVEN_OCTAVES, _POINTS_PER_TIME_CONSTANT * time_constants))
    early = np.exp2(-np.arange(_EVEN_OCTAVES, octaves, 0.5))
    return np.union1d(even, early) * segment.duration
