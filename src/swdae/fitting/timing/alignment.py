"""Line a capture up with the model's own timing, where no gate was recorded."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import GOLDEN, Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.given import GivenNoise
from swdae.fitting.channels.noise import less_running_median, robust_deviation
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.solving.prediction import Weighting, predict

_QUIET_ROWS = 5
"""The first level is the median of this many rows, which two spikes cannot move."""
_LEAVES = 6.0
"""A signal has left its first level when it is this many deviations of its noise away."""
_CLEARLY_LEAVES = 3.0
"""It must go this many times further still, or it is mere ripple."""
_LEAST_STEPS = 1.5
"""A flicker of one converter step is no onset."""
_LEAST_SHARE = 0.01
"""Nor is less than this share of the whole move, which matters where there is no noise."""
_MOST_ROWS = 2**17
"""These place an onset well enough for the search of shifts that follows."""
_ROWS_FOR_SHIFTS = 512
"""These know a variance to some percent."""
_MOST_CANDIDATES = 3
"""Each candidate costs a fit."""
_LEAST_VARIANCE = 1e-30
"""Keeps the logarithm of an exact fit finite."""
_RIVAL = 2.0
"""A shift is worth a fit if, with the stated values, it leaves at most this multiple of the least variance."""


class Onset(NamedTuple):
    """When a capture leaves the levels that it begins with, those levels, and when it has made much of its move."""

    time: float
    levels: Array
    well_under_way: float


def find_onset(samples: Samples) -> Onset | None:
    """Look for a flat start in every measured channel. None if no channel ever clearly leaves its first level."""
    stride = -(-len(samples.time) // _MOST_ROWS)
    levels, onsets, risen = np.full(samples.values.shape[1], np.nan), [], []
    for k in samples.measured:
        rows = ~np.isnan(samples.values[::stride, k])
        time, values = samples.time[::stride][rows], samples.values[::stride, k][rows]
        if len(values) < 4 * _QUIET_ROWS:
            return None
        smooth = scipy.ndimage.median_filter(values, _QUIET_ROWS, mode="mirror")
        levels[k] = np.median(values[:_QUIET_ROWS])
        noise = robust_deviation(less_running_median(values))
        away = np.abs(smooth - levels[k])
        threshold = max(_LEAVES * noise, _LEAST_STEPS * samples.steps[k], _LEAST_SHARE * away.max())
        if away.max() > _CLEARLY_LEAVES * threshold:
            onsets.append(time[np.argmax(away > threshold)])
            risen.append(time[np.argmax(away > away.max() / _CLEARLY_LEAVES)])
    if not onsets:
        return None
    return Onset(float(min(onsets)), levels, float(min(risen)))


def best_shifts(
    hypothesis: Hypothesis, samples: Samples, given: GivenNoise, shifts: Array, cyclic: bool
) -> list[float]:
    """Try each further shift with the stated values, and give those at which the errors dip lowest."""
    scatter = [np.nanstd(samples.values[:, k]) for k in samples.measured]
    levels = np.ones(samples.values.shape[1])
    levels[samples.measured] = np.where(np.greater(scatter, 0), scatter, 1.0)
    noise = replace(given.noise, sensors=levels, process=np.nan_to_num(given.noise.process), outliers=np.inf)
    weighting = Weighting(~np.isnan(samples.values), noise, np.ones(len(levels)))
    costs = [_log_variance(errors) for errors in _errors(hypothesis, samples, weighting, shifts, given.tick)]
    ends = "wrap" if cyclic else "nearest"
    lowest_near = scipy.ndimage.minimum_filter1d(costs, 3, mode=ends)
    highest_rival = min(costs) + np.log(_RIVAL)
    dips = [k for k in np.argsort(costs, kind="stable") if costs[k] <= min(lowest_near[k], highest_rival)]
    return [float(shifts[k]) for k in dips[:_MOST_CANDIDATES]]


def _errors(
    hypothesis: Hypothesis, samples: Samples, weighting: Weighting, shifts: Array, tick: Callable[[], None]
) -> Iterator[Array]:
    """Give the normalised innovations at each shift. Where nothing but the model's time moves, one run has them all."""
    timeline, stated = hypothesis.timeline, np.zeros(len(hypothesis.parameters))
    if timeline.cycle and not timeline.recorded and not hypothesis.model.sensing.average:
        rows = np.unique((np.arange(_ROWS_FOR_SHIFTS) * GOLDEN % 1 * len(samples.time)).astype(np.int64))
        times, places = np.unique(shifts[:, None] - shifts.min() + samples.time[rows], return_inverse=True)
        with suppress(SwdaeError):
            outputs = hypothesis.shifted(shifts.min()).realise(stated).run().simulated(times).results.outputs
            errors = samples.values[rows] - outputs[places.reshape(len(shifts), -1)]
            yield from errors[:, :, samples.measured]
            return
    for shift in shifts:
        tick()
        try:
            prediction = predict(hypothesis.shifted(shift).realise(stated), samples, weighting)
            yield (prediction.errors / prediction.deviations)[:, samples.measured]
        except SwdaeError:
            yield np.full((1, 1), np.inf)


def _log_variance(errors: Array) -> float:
    """The errors' mean is left out, as wrong parts and offsets move it whatever the shift."""
    if np.isinf(errors).any():
        return np.inf
    return float(np.nan_to_num(np.mean(np.log(np.nanvar(errors, axis=0) + _LEAST_VARIANCE)), nan=np.inf))
