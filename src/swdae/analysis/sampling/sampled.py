"""A repeating pattern as triggers see it: a window whose segments show only the samples that begin with them.

A sample, or a mean over some time, is a row on the state where that time begins. So the pattern is cut at those
instants, and each piece is given its rows in place of all that its mode would show. Ranks are then decided as ever.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._quantities import format_quantity
from swdae.analysis.sampling.triggers import SAME_INSTANT, Triggering, place_triggers, segment_at
from swdae.analysis.windows.coordinates import Coordinates, Segment
from swdae.analysis.windows.window import Window
from swdae.flow.flow_table import Exponential
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.pencil.subspaces import jittered, norm
from swdae.pencil.thresholds import SHADOW, UNSEEN

_MOST_SEGMENTS = 50_000
"""From one firing of the triggers to the next, or in all their averages. More would take a minute."""
_WHOLE = 1e-6
"""A pattern this near to a whole number of PWM periods is one. A simulated pattern's length is no more exact."""


@dataclass(frozen=True, eq=False)
class SampledSegment(Segment):
    """A segment that shows nothing but the samples that begin at its start.

    Attributes
    ----------
    samples
        Their rows on the state before it, of shape (outputs, samples, n).
    rows, rows_error
        Orthonormal rows that span these, and the error that is put into their shadow.
    """

    samples: Array
    rows: Array
    rows_error: float

    @property
    def seen(self) -> Array:
        return self.rows

    @cached_property
    def shadow(self) -> Segment:
        return replace(self, view=self.view.shadow, rows=jittered(self.rows, self.rows_error))


def phases_of(coordinates: Coordinates, pattern: Switching, triggering: Triggering) -> tuple[float, ...]:
    """Give the triggers' phases, with the moving ones placed for the sensors of `coordinates`."""

    def shown_at(phase: float) -> Array:
        view = coordinates.view(pattern.modes[segment_at(pattern, phase * triggering.period)[0]])
        return view.H @ view.P

    return place_triggers(triggering.sampling, triggering.gates, shown_at, triggering.dead_time)


def sampled_window(coordinates: Coordinates, pattern: Switching, triggering: Triggering) -> Window:
    """Give the window after which the switching and the triggers both repeat.

    It starts at phase 0 of a period in which they fire, or earlier if an average reaches back further.
    """
    period, sampling = triggering.period, triggering.sampling
    periods = math.lcm(_periods_in(pattern, period), sampling.every)
    phases = phases_of(coordinates, pattern, triggering)
    _check_size(pattern, triggering, periods, len(phases))
    firings = range(0, periods, sampling.every)
    starts = [(turn + phase) * period - sampling.average for turn in firings for phase in phases]
    origin = min(0.0, starts[0])
    cutter = _Cutter(coordinates, pattern, SAME_INSTANT * period)

    pieces = [cutter.unseen(*piece) for piece in cutter.pieces(origin, starts[0])]
    for start, end in zip(starts, [*starts[1:], origin + periods * period], strict=True):
        spans = list(cutter.pieces(start, end)) or [(cutter.mode_at(start), 0.0)]
        pieces.append(cutter.sampled(*spans[0], start, sampling.average))
        pieces += [cutter.unseen(*span) for span in spans[1:]]
    modes, segments = zip(*pieces, strict=True)
    return Window(coordinates, modes, segments)


def _periods_in(pattern: Switching, period: float) -> int:
    """Count the PWM periods in a pattern. With diodes and a source that alternates, there are many."""
    assert pattern.period is not None
    ratio = pattern.period / period
    if abs(ratio - round(ratio)) > _WHOLE * ratio:
        raise SwdaeError(
            f"--sample: the modes repeat after {format_quantity(pattern.period, 's', 6)}, which is no whole number "
            f"of the triggers' periods of {format_quantity(period, 's', 6)}."
        )
    return round(ratio)


def _check_size(pattern: Switching, triggering: Triggering, periods: int, triggers: int) -> None:
    sampling = triggering.sampling
    in_a_period = (len(pattern.durations) - pattern.lead) / _periods_in(pattern, triggering.period)
    averaged = triggers * (periods // sampling.every) * sampling.average / triggering.period
    if (count := in_a_period * max(periods, averaged)) > _MOST_SEGMENTS:
        raise SwdaeError(
            f"--every and --average span {count:.3g} segments before the samples repeat, but a verdict follows at "
            f"most {_MOST_SEGMENTS}. Check their sizes and units."
        )


class _Cutter:
    """Cuts a pattern into pieces. Times closer than `instant` are one, so a sample on an edge comes after it."""

    def __init__(self, coordinates: Coordinates, pattern: Switching, instant: float) -> None:
        self._coordinates, self._pattern, self._instant = coordinates, pattern, instant
        self._unseen: dict[Segment, SampledSegment] = {}
        self._integrals: dict[Segment, Array] = {}

    def mode_at(self, time: float) -> Hashable:
        """Give the mode that holds just after a time."""
        return self._pattern.modes[segment_at(self._pattern, time)[0]]

    def pieces(self, start: float, end: float) -> Iterator[tuple[Hashable, float]]:
        """Give the mode and the duration of each piece between two times."""
        pattern, durations = self._pattern, schedule_of(self._pattern).durations
        index, elapsed = segment_at(pattern, start)
        left = end - start
        while left > self._instant:
            duration = min(float(durations[index]) - elapsed, left)
            yield pattern.modes[index], duration
            left, elapsed = left - duration, 0.0
            index += 1
            if index == len(durations):
                index = pattern.lead

    def unseen(self, mode: Hashable, duration: float) -> tuple[Hashable, SampledSegment]:
        """Give a piece with no sample."""
        whole = self._coordinates.segment(mode, duration, duration)
        if whole not in self._unseen:
            outputs, n = len(self._coordinates.outputs), len(self._coordinates.scales)
            samples, rows = np.zeros((outputs, 0, n)), np.zeros((0, n))
            self._unseen[whole] = SampledSegment(whole.view, duration, duration, samples, rows, 0.0)
        return mode, self._unseen[whole]

    def sampled(self, mode: Hashable, duration: float, start: float, average: float) -> tuple[Hashable, SampledSegment]:
        """Give the piece at whose `start` a sample begins."""
        view = self._coordinates.view(mode)
        sample = view.H @ view.P
        sizes = np.linalg.norm(sample, axis=1)
        if average > self._instant:
            sample, sizes = self._mean(start, average)
        _, values, right = np.linalg.svd(sample[sizes > 0] / sizes[sizes > 0, None], full_matrices=False)
        kept = values > UNSEEN
        error = SHADOW / values[kept].min(initial=1.0)
        return mode, SampledSegment(view, duration, duration, sample[:, None], right[kept], error)

    def _mean(self, start: float, average: float) -> tuple[Array, Array]:
        """Give the rows of a mean, and the sizes that they would have if nothing in it cancelled.

        A measured impulse adds its weight. One at the end belongs to this mean, and one at the start does not.
        """
        coordinates = self._coordinates
        spans = [*self.pieces(start, start + average), (self.mode_at(start + average), 0.0)]
        first = coordinates.view(spans[0][0])
        carried = first.V @ first.P
        total, sizes = np.zeros((len(first.H), len(carried))), np.zeros(len(first.H))
        for mode, duration in spans:
            segment = coordinates.segment(mode, duration, duration)
            view = segment.view
            total += self._integral(segment) @ carried
            sizes += duration * np.linalg.norm(view.H @ view.P, axis=1) * norm(carried)
            if len(view.K):
                total += view.K[0] @ (view.V @ view.P @ carried - carried)
                sizes += np.linalg.norm(view.K[0], axis=1) * norm(carried)
            carried = segment.transition @ carried
        return total / average, sizes / average

    def _integral(self, segment: Segment) -> Array:
        """∫ H exp(J t) P dt, from the exponential of J with an integrator for each output."""
        if segment not in self._integrals:
            view = segment.view
            order, outputs = len(view.J), len(view.H)
            sizes = np.linalg.norm(view.H, axis=1, keepdims=True)
            generator = np.zeros((order + outputs, order + outputs))
            generator[:order, :order] = view.J * segment.duration
            generator[order:, :order] = view.H / np.where(sizes > 0, sizes, 1.0)
            mean = Exponential(generator)(1.0)[order:, :order]
            self._integrals[segment] = segment.duration * sizes * mean @ view.P
        return self._integrals[segment]
