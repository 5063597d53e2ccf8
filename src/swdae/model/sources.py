"""Input signals. Each is the output of a small linear system w' = Ω w, u = Γ w whose state is reset at breakpoints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from swdae._arrays import Array, freeze_fields, real_array, real_number
from swdae._errors import SwdaeError
from swdae.model.switching import check_times, slack


@dataclass(frozen=True)
class Sine:
    """u = offset + amplitude × exp(−damping × s) × sin(2π × frequency × s + phase), with s = t − delay.

    `frequency` is in cycles per unit of time, and `phase` in radians. With a `delay`, u keeps its value at s = 0 until
    then; without one the sinusoid has always been running.
    """

    amplitude: float
    frequency: float
    phase: float = 0.0
    offset: float = 0.0
    delay: float | None = None
    damping: float = 0.0

    def __post_init__(self) -> None:
        freeze_fields(
            self, **{name: real_number(value, name) for name, value in vars(self).items() if value is not None}
        )

    def _generator(self) -> tuple[Array, Array]:
        omega, decay = 2 * np.pi * self.frequency, self.damping
        return np.array([[-decay, omega, 0.0], [-omega, -decay, 0.0], [0.0, 0.0, 0.0]]), np.array([1.0, 0.0, 1.0])

    def _breaks(self, start: float, stop: float) -> Array:
        return np.array([self.delay] if self.delay is not None and start <= self.delay <= stop else [])

    def _state(self, time: Array, origin: float) -> Array:
        elapsed = time - (self.delay or 0.0)
        running = np.ones(len(time), bool) if self.delay is None else elapsed >= -slack(time, origin)
        elapsed = np.where(running, elapsed, 0.0)
        angle = 2 * np.pi * self.frequency * elapsed + self.phase
        size = self.amplitude * np.exp(-self.damping * elapsed) * running
        level = self.offset + ~running * self.amplitude * np.sin(self.phase)
        return np.column_stack([size * np.sin(angle), size * np.cos(angle), level])


@dataclass(frozen=True, eq=False, init=False)
class PiecewiseLinear:
    """Straight lines through the points (time, values), keeping the end values outside them.

    A time given twice makes a step. With `hold`, each value is kept until the next. With a `period`, the stretch of
    that length that ends at the last point repeats for ever.
    """

    time: Array
    values: Array
    hold: bool
    period: float | None
    _slopes: Array

    def __init__(self, time: Any, values: Any, *, hold: bool = False, period: float | None = None) -> None:
        time, values = (
            np.array(check_times(time, "The input's time")),
            np.array(real_array(values, "The input's values")),
        )
        if values.shape != time.shape:
            raise SwdaeError(f"An input has {len(time)} times but values of shape {values.shape}.")
        if period is not None:
            period = real_number(period, "period")
            if not 0 < period <= time[-1] - time[0] + slack(time[-1], time[0]):
                raise SwdaeError(
                    f"An input's period must be positive and at most the span of its points, not {period:g}."
                )
        steps = np.diff(time)
        slopes = np.zeros(len(time))
        if not hold:
            np.divide(np.diff(values), steps, out=slopes[:-1], where=steps > slack(time[1:], time[0]))
        freeze_fields(self, time=time, values=values, hold=bool(hold), period=period, _slopes=slopes)

    def _generator(self) -> tuple[Array, Array]:
        if self.hold:
            return np.zeros((1, 1)), np.ones(1)
        return np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([1.0, 0.0])

    def _breaks(self, start: float, stop: float) -> Array:
        times = self.time[np.searchsorted(self.time, start) : np.searchsorted(self.time, stop, side="right")]
        if self.period is None or stop < self.time[-1]:
            return times
        first = self.time[-1] - self.period
        pattern = np.append(first, self.time[self.time > first])
        if (stop - max(start, first)) / self.period * len(pattern) > 1e8:
            raise SwdaeError(f"An input of period {self.period:g} has too many corners before t = {stop:g}.")
        turns = np.arange(max(1, (start - first) // self.period), (stop - first) // self.period + 2)
        later = (turns[:, None] * self.period + pattern).ravel()
        return np.append(times, later[(later >= start) & (later <= stop)])

    def _state(self, time: Array, origin: float) -> Array:
        margin = slack(time, origin)
        if self.period is not None:
            time = time - np.maximum((time + margin - self.time[-1]) // self.period + 1, 0) * self.period
        index = np.searchsorted(self.time, time + margin, side="right") - 1
        known = np.maximum(index, 0)
        slope = np.where(index < 0, 0.0, self._slopes[known])
        elapsed = time - self.time[known]
        value = self.values[known] + slope * np.where(elapsed > margin, elapsed, 0.0)
        return value[:, None] if self.hold else np.column_stack([value, slope])


Source = float | Sine | PiecewiseLinear
