"""Impulse weights from the spikes that a probe records in their place."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Numbers, Times, frozen, real_array, real_number
from swdae._errors import SwdaeError, warn
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.times import check_times

_IDEALISATION = 0.02
"""The relative error of taking a spike for an impulse, which adds to that of noise and sampling."""
_WIDTHS_PER_LEAD = 10
"""A spike may begin a tenth of its width early, as the time of its switch is not exact."""
_BASELINE_FROM, _BASELINE_TO = 1.1, 5
"""Widths before and after a switch within which the baselines are fitted: near enough for a line to serve."""
_LEAST_IN_SPIKE, _LEAST_IN_BASELINE = 5, 4
"""Samples: two for each half of the rule and one more, and two beyond a line's parameters to show the noise."""
_LEAST_FOR_SLOPE = 6
"""With fewer samples before a switch, a slope would add more noise than it removes bias."""
_FLAWED_ERROR = 0.5
"""The relative error of a spike that is coarse or long."""
_LEAST_ERROR = 1e-9
"""Of the channel's range, so that noise-free data give no deviation of zero."""
_ABOVE_NOISE, _ABOVE_STEP, _ABOVE_ROUNDING = 8, 1.2, 1e-6
"""Multiples of the noise, the signal's own jump and its range. A lower peak may be one of those, and no spike."""
_GAP = 1.5
"""In usual intervals: midway between an even step and one that lacks a sample."""
_EVEN = 0.01
"""The share by which the intervals of a scope may differ, from the digits that it prints."""
_FLAT_TOP = 0.25
"""The share of a spike's upper half that has one value if it is clipped. A round top has less."""
_FOOT, _LEAST_ABOVE_FOOT = 0.25, 4
"""A spike needs this many samples above this share of its height for the trapezoidal rule to follow it."""
_TAIL, _TAIL_ABOVE_NOISE = 0.03, 2
"""A spike that ends above this share of its height, and clear of the noise, loses more than `_IDEALISATION` allows."""
_FLAWS = {
    "clipped": "are clipped, so their weights are not used. Widen the channel's range.",
    "coarse": "are too coarsely sampled, so their weights are uncertain. Sample faster, or limit the bandwidth.",
    "long": "outlast the spike width, so their weights are uncertain. Give a larger width.",
    "sparse": "are too coarsely sampled, or too close to the next switch, to be measured.",
}


class Spikes(NamedTuple):
    """The weights with their deviations, and the outputs with the spikes' samples set to NaN."""

    impulses: Impulses
    outputs: Array


def measure_spikes(
    switching: Switching, time: Times, outputs: Numbers, width: float, *, names: Sequence[str] | None = None
) -> Spikes:
    """Take the area above the smooth baseline, for `width` after each switch, as the weight of an impulse.

    The baseline is a line through the samples after the spike. `names` name the outputs in warnings.
    """
    time = check_times(time, "time")
    values = np.array(real_array(outputs, "outputs", missing=True), ndmin=1)
    if len(values) != len(time) or values.ndim > 2:
        raise SwdaeError(f"outputs has shape {values.shape}, but there are {len(time)} sample times.")
    if not (width := real_number(width, "The spike width")) > 0:
        raise SwdaeError(f"The spike width must be positive, not {width:g}.")
    values = values.reshape(len(time), -1)
    schedule = schedule_of(switching)
    starts, _, durations = schedule.segments(0, schedule.count(time[-1]))
    inside = starts + width > time[0]
    starts, ends = starts[inside], np.minimum(starts + durations, time[-1])[inside]
    previous = np.append(-np.inf, starts[:-1])
    weights, std = np.full((2, len(starts), values.shape[1]), np.nan)
    for c, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows):
            channel, flaws = _Channel(time[rows], column[rows], width), defaultdict(list)
            covered = (starts > channel.time[0]) & (starts + 2 * width < channel.time[-1])
            for k in np.flatnonzero(covered):
                weights[k, c], std[k, c], flaw = channel.measure(previous[k], starts[k], ends[k])
                flaws[flaw].append(starts[k])
            name = f"output {c + 1}"
            if names:
                name = names[c]
            for flaw in filter(None, flaws):
                where = f"{name} at {len(flaws[flaw])} switches, from t = {flaws[flaw][0]:.6g},"
                warn(f"The spikes of {where} {_FLAWS[flaw]}")
    marks = np.zeros(len(time) + 1, np.int32)
    real = starts
    if starts[0] <= switching.start and time[0] <= switching.start:
        real = starts[1:]  # the schedule's start is no switch
    np.add.at(marks, np.searchsorted(time, real - width / _WIDTHS_PER_LEAD), 1)
    np.add.at(marks, np.searchsorted(time, real + width, side="right"), -1)
    values[np.cumsum(marks[:-1]) > 0] = np.nan
    return Spikes(Impulses(starts, weights, std), frozen(values))


class _Channel:
    def __init__(self, time: Array, values: Array, width: float) -> None:
        self.time, self._values, self._width = time, values, width
        self._limits = values.min(), values.max()
        self._range = self._limits[1] - self._limits[0]

    def measure(self, previous: float, start: float, end: float) -> tuple[float, float, str]:
        """Give one spike's weight, its deviation, and what is wrong with it."""
        width = self._width
        lead = width / _WIDTHS_PER_LEAD
        marks = [
            max(start - _BASELINE_FROM * width, previous + width),
            start - lead,
            start + width,
            min(start + _BASELINE_TO * width, end - lead),
        ]
        earliest, first, stop, last = np.searchsorted(self.time, marks, side="right")
        first = max(first - 1, 0)
        if stop - first < _LEAST_IN_SPIKE or last - stop < _LEAST_IN_BASELINE:
            return np.nan, np.nan, "sparse"
        time, values = (self.time[first:stop] - start) / width, self._values[first:stop]
        design = np.column_stack([np.ones(last - stop), (self.time[stop:last] - start) / width])
        inverse = np.linalg.pinv(design)
        line = inverse @ self._values[stop:last]
        residuals = self._values[stop:last] - design @ line
        noise = np.sqrt(np.sum(residuals**2) / (last - stop - 2))
        earlier = slice(min(earliest, first), first + 1)
        degree = int(earlier.stop - earlier.start >= _LEAST_FOR_SLOPE)
        before = np.polynomial.polynomial.polyfit((self.time[earlier] - start) / width, self._values[earlier], degree)
        baseline = np.where(time < 0, np.polynomial.polynomial.polyval(time, before), line[0] + line[1] * time)
        excess = values - baseline
        rule = _trapezoid_weights(time)
        area = float(rule @ excess)
        extrapolation = (rule * (time >= 0)) @ np.column_stack([np.ones(len(time)), time]) @ inverse
        halves = [float(_trapezoid_weights(time[k::2]) @ excess[k::2]) for k in (0, 1)]
        errors = [
            noise * np.linalg.norm(np.append(rule, extrapolation)),
            abs(halves[0] - halves[1]) / 4,
            _IDEALISATION * area,
        ]
        flaw = self._flaw(time, values, excess, noise, abs(line[0] - before[0]))
        if flaw == "clipped":
            return np.nan, np.nan, flaw
        errors.append(_FLAWED_ERROR * area * bool(flaw))
        errors.append(_LEAST_ERROR * (self._range or 1.0))
        return area * width, float(np.linalg.norm(errors)) * width, flaw

    def _flaw(self, time: Array, values: Array, excess: Array, noise: float, step: float) -> str:
        peak = int(np.abs(excess).argmax())
        height = abs(excess[peak])
        if height <= max(_ABOVE_NOISE * noise, _ABOVE_STEP * step, _ABOVE_ROUNDING * self._range):
            return ""
        shape = excess / excess[peak]
        upper_half = np.count_nonzero(shape > 0.5)
        flat = np.count_nonzero(values == values[peak])
        flat_at_limit = values[peak] in self._limits and flat >= max(2, _FLAT_TOP * upper_half)
        if flat_at_limit or _lacks_samples_at(peak, time):
            return "clipped"
        if np.count_nonzero(shape > _FOOT) < _LEAST_ABOVE_FOOT:
            return "coarse"
        tail = np.mean(excess[-2:])
        if tail / excess[peak] > _TAIL and abs(tail) > _TAIL_ABOVE_NOISE * noise:
            return "long"
        return ""


def _trapezoid_weights(time: Array) -> Array:
    return np.convolve(np.diff(time), [0.5, 0.5])


def _lacks_samples_at(peak: int, time: Array) -> bool:
    """Whether an even grid has a gap beside the peak, as where a scope leaves out what is over its range."""
    intervals = np.diff(time)
    usual = np.median(intervals)
    even = np.isclose(usual, intervals.min(), rtol=_EVEN)
    gap_at_peak = intervals.max() > _GAP * usual and abs(intervals.argmax() - peak) <= 1
    return bool(even and gap_at_peak)
