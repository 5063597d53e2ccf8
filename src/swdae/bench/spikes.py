"""Impulse weights from the spikes that a probe records in their place."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array, frozen, real_array, real_number
from swdae._errors import SwdaeError, warn
from swdae.model.impulses import Impulses
from swdae.model.switching import Switching, check_times

_IDEALISATION = 0.02
"""The relative error of taking a spike for an impulse, which adds to that of noise and sampling."""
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
    switching: Switching, time: Any, outputs: Any, width: float, *, names: Sequence[str] | None = None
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
    starts, _, durations = switching._segments(0, switching._count(time[-1]))
    inside = starts + width > time[0]
    starts, ends = starts[inside], np.minimum(starts + durations, time[-1])[inside]
    weights, std = np.full((2, len(starts), values.shape[1]), np.nan)
    for c, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows):
            channel, flaws = _Channel(time[rows], column[rows], width), defaultdict(list)
            for k in np.flatnonzero((starts > channel.time[0]) & (starts + 2 * width < channel.time[-1])):
                weights[k, c], std[k, c], flaw = channel.measure(starts[k - 1] if k else -np.inf, starts[k], ends[k])
                flaws[flaw].append(starts[k])
            for flaw in filter(None, flaws):
                where = (
                    f"{names[c] if names else f'output {c + 1}'} at {len(flaws[flaw])} switches, from t = "
                    f"{flaws[flaw][0]:.6g},"
                )
                warn(f"The spikes of {where} {_FLAWS[flaw]}")
    marks = np.zeros(len(time) + 1, np.int32)
    real = starts if starts[0] > switching.start or switching.start < time[0] else starts[1:]
    np.add.at(marks, np.searchsorted(time, real - width / 10), 1)
    np.add.at(marks, np.searchsorted(time, real + width, side="right"), -1)
    values[np.cumsum(marks[:-1]) > 0] = np.nan
    return Spikes(Impulses(starts, weights, std), frozen(values))


class _Channel:
    def __init__(self, time: Array, values: Array, width: float) -> None:
        self.time, self._values, self._width = time, values, width
        self._limits = values.min(), values.max()

    def measure(self, previous: float, start: float, end: float) -> tuple[float, float, str]:
        """Give one spike's weight, its deviation, and what is wrong with it."""
        width = self._width
        marks = [
            max(start - 1.1 * width, previous + width),
            start - width / 10,
            start + width,
            min(start + 5 * width, end - width / 10),
        ]
        earliest, first, stop, last = np.searchsorted(self.time, marks, side="right")
        first = max(first - 1, 0)
        if stop - first < 5 or last - stop < 4:
            return np.nan, np.nan, "sparse"
        time, values = (self.time[first:stop] - start) / width, self._values[first:stop]
        design = np.column_stack([np.ones(last - stop), (self.time[stop:last] - start) / width])
        inverse = np.linalg.pinv(design)
        line = inverse @ self._values[stop:last]
        noise = np.sqrt(np.sum((self._values[stop:last] - design @ line) ** 2) / (last - stop - 2))
        earlier = slice(min(earliest, first), first + 1)
        degree = int(earlier.stop - earlier.start >= 6)
        before = np.polynomial.polynomial.polyfit((self.time[earlier] - start) / width, self._values[earlier], degree)
        excess = values - np.where(time < 0, np.polynomial.polynomial.polyval(time, before), line[0] + line[1] * time)
        rule = np.convolve(np.diff(time), [0.5, 0.5])
        area = float(rule @ excess)
        extrapolation = (rule * (time >= 0)) @ np.column_stack([np.ones(len(time)), time]) @ inverse
        halves = [float(np.convolve(np.diff(time[k::2]), [0.5, 0.5]) @ excess[k::2]) for k in (0, 1)]
        errors = [
            noise * np.linalg.norm(np.append(rule, extrapolation)),
            abs(halves[0] - halves[1]) / 4,
            _IDEALISATION * area,
        ]
        flaw = self._flaw(time, values, excess, noise, abs(line[0] - before[0]))
        if flaw == "clipped":
            return np.nan, np.nan, flaw
        rounding = 1e-9 * (self._limits[1] - self._limits[0] or 1.0)
        return area * width, float(np.linalg.norm([*errors, 0.5 * area * bool(flaw), rounding])) * width, flaw

    def _flaw(self, time: Array, values: Array, excess: Array, noise: float, step: float) -> str:
        peak = int(np.abs(excess).argmax())
        height = abs(excess[peak])
        if height <= max(8 * noise, 1.2 * step, 1e-6 * (self._limits[1] - self._limits[0])):
            return ""
        upper, flat = np.count_nonzero(excess / excess[peak] > 0.5), np.count_nonzero(values == values[peak])
        gap = np.diff(time).max() > 1.5 * np.median(np.diff(time)) and abs(np.diff(time).argmax() - peak) <= 1
        even = np.isclose(np.median(np.diff(time)), np.diff(time).min(), rtol=0.01)
        if (values[peak] in self._limits and flat >= max(2, 0.25 * upper)) or (gap and even):
            return "clipped"
        if np.count_nonzero(excess / excess[peak] > 0.25) < 4:
            return "coarse"
        return "long" if np.mean(excess[-2:]) / excess[peak] > 0.03 and abs(np.mean(excess[-2:])) > 2 * noise else ""
