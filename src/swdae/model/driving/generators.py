"""Each input as the output of a small linear system w' = Ω w, u = Γ w, whose state is reset at breakpoints."""

from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.model.times import slack

_MOST_CORNERS = 1e8
"""More would take gigabytes, and nearly always comes from a wrong unit of time."""


@dataclass(frozen=True)
class Oscillator:
    """The generator of a `Sine`. Its state is the sine, the cosine and the level."""

    amplitude: float
    frequency: float
    phase: float
    offset: float
    delay: float | None
    damping: float

    def matrices(self) -> tuple[Array, Array]:
        """Give Ω and Γ."""
        omega, decay = 2 * np.pi * self.frequency, self.damping
        return np.array([[-decay, omega, 0.0], [-omega, -decay, 0.0], [0.0, 0.0, 0.0]]), np.array([1.0, 0.0, 1.0])

    def breaks(self, start: float, stop: float) -> Array:
        """Give the instants from `start` to `stop` at which w is reset."""
        if self.delay is not None and start <= self.delay <= stop:
            return np.array([self.delay])
        return np.zeros(0)

    def state(self, time: Array, origin: float) -> Array:
        """Give w just after each time."""
        elapsed = time - (self.delay or 0.0)
        running = (self.delay is None) | (elapsed >= -slack(time, origin))
        elapsed = np.where(running, elapsed, 0.0)
        angle = 2 * np.pi * self.frequency * elapsed + self.phase
        size = self.amplitude * np.exp(-self.damping * elapsed) * running
        level = self.offset + ~running * self.amplitude * np.sin(self.phase)
        return np.column_stack([size * np.sin(angle), size * np.cos(angle), level])


@dataclass(frozen=True, eq=False)
class Polyline:
    """The generator of a `PiecewiseLinear`. Its state is the value and, unless values are held, the slope."""

    time: Array
    values: Array
    hold: bool
    period: float | None
    runs_on: bool = False

    def matrices(self) -> tuple[Array, Array]:
        """Give Ω and Γ."""
        if self.hold:
            return np.zeros((1, 1)), np.ones(1)
        return np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([1.0, 0.0])

    def breaks(self, start: float, stop: float) -> Array:
        """Give the instants from `start` to `stop` at which w is reset."""
        times = self.time[np.searchsorted(self.time, start) : np.searchsorted(self.time, stop, side="right")]
        if self.period is None or stop < self.time[-1]:
            return times
        first = self.time[-1] - self.period
        pattern = np.append(first, self.time[self.time > first])
        if (stop - max(start, first)) / self.period * len(pattern) > _MOST_CORNERS:
            raise SwdaeError(f"An input of period {self.period:g} has too many corners before t = {stop:g}.")
        turns = np.arange(max(1, (start - first) // self.period), (stop - first) // self.period + 2)
        later = (turns[:, None] * self.period + pattern).ravel()
        return np.append(times, later[(later >= start) & (later <= stop)])

    def _slopes(self, index: Integers) -> Array:
        """Give the slope after each of these points. It is zero at a step, and outside the points."""
        last, slopes = len(self.time) - 1, np.zeros(len(index))
        if self.hold or not last:
            return slopes
        start = np.clip(index, 0, last - 1)
        steps = self.time[start + 1] - self.time[start]
        rises = (steps > slack(self.time[start + 1], self.time[0])) & (index >= 0) & (index < last + self.runs_on)
        return np.divide(self.values[start + 1] - self.values[start], steps, out=slopes, where=rises)

    def state(self, time: Array, origin: float) -> Array:
        """Give w just after each time."""
        margin = slack(time, origin)
        if self.period is not None:
            margin = margin + slack(self.time[-1], self.period)  # a corner's time has the rounding of whole periods
            time = time - np.maximum((time + margin - self.time[-1]) // self.period + 1, 0) * self.period
        index = np.searchsorted(self.time, time + margin, side="right") - 1
        known = np.maximum(index, 0)
        slope = self._slopes(index)
        elapsed = time - self.time[known]
        value = self.values[known] + slope * np.where(elapsed > margin, elapsed, 0.0)
        if self.hold:
            return value[:, None]
        return np.column_stack([value, slope])
