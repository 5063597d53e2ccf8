"""What a scope adds to a signal: spikes and ringing after edges, and noise that is not white."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.samples import Samples

_SIGMAS = 5.0
"""How far beyond chance an effect must lie to count. Some tens of bins are tested on each channel."""
_DISTURBED = 2.5
"""The power, relative to that of quiet samples, from which those near an edge are left out."""
_LONGEST_BLANK = 0.3
"""At most this share of a typical segment is left out after an edge, and half of that before one."""
_TAIL = 1.5
"""Ringing goes on below the noise, so a blank lasts this much longer than it shows."""
_LEAST_FAR = 0.2
"""Unless this share of the samples is far from any edge, there is no quiet level to compare with."""
_FEW_SAMPLES_EXCESS = 10
"""The mean power of few samples has a longer tail than a Gaussian. This, over their number, allows for it."""
_BINS_PER_SEGMENT = 8
"""Enough to follow a waveform's shape between two edges, and few enough that each has samples."""
_MEDIAN_WIDTH = 15
"""A running median of this many samples ignores a spike of up to seven."""
_GAUSSIAN_90 = 1.645
"""Nine tenths of Gaussian noise lie within this many deviations."""
_FEWEST_BLOCKS = 16
"""An Allan variance from fewer blocks is itself too uncertain."""
_SHORT_BLOCK = 8
"""Means of this many rows are tried however short the period, as a scope's bandwidth correlates a few samples."""
_SHORT_LAG = 1 / 64
"""Of a period. Differences this short meet one of two edges in 6 % of the rows, which a percentile skips."""
_FIDELITY = 0.01
"""The share of the ripple to which a probe is flat and linear."""
_STRETCHES = 32
"""A slow misfit counts as this many independent errors, which is about twice the number of values that could bend."""
_ROUNDING = 1e-6
"""The least noise level, relative to a channel's peak. An open switch leaks about as much, in every period alike."""
_LEAST_SAMPLES = 8
"""With fewer, a channel's noise cannot be told from its signal."""
_ALLAN_SHORTFALL = 1.4
"""Blocks of a few correlation times show only about 70 % of the long-run variance."""


@dataclass(frozen=True)
class ChannelNoise:
    """One channel's noise, in the capture's units and for one of its samples.

    Attributes
    ----------
    scatter
        The deviation of one sample.
    effective
        That of white noise which would leave a long mean as uncertain. The filter uses it.
    before, after, after_commutation
        For how long samples are left out around a scheduled edge, and after a diode's.
    repeating
        The RMS of what the model misses in the same way in every period.
    drifting
        The deviation of white noise that would move the means of long stretches as much as the errors do, or zero.
    """

    scatter: float = 1.0
    effective: float = 1.0
    before: float = 0.0
    after: float = 0.0
    after_commutation: float = 0.0
    repeating: float = 0.0
    drifting: float = 0.0

    @property
    def has_blanks(self) -> bool:
        return bool(self.before or self.after or self.after_commutation)

    @property
    def white(self) -> bool:
        """Whether the channel showed none of a scope's faults, and no misfit."""
        return max(self.effective, self.drifting) <= self.scatter and not self.has_blanks

    def blanked(self, time: Array, edges: "SwitchTimes") -> np.ndarray:
        """Mark the samples that lie too close to an edge."""
        close = np.zeros(len(time), bool)
        if self.after or self.before:
            close |= (_since(time, edges.scheduled) < self.after) | (_until(time, edges.scheduled) < self.before)
        if self.after_commutation:
            close |= _since(time, edges.commutations) < self.after_commutation
        return close


class SwitchTimes(NamedTuple):
    """The times of the scheduled switches and of the diodes' own, and the mode that each scheduled one begins."""

    scheduled: Array
    modes: np.ndarray
    commutations: Array


def less_running_median(values: Array) -> Array:
    """Take out what changes slowly, which leaves noise and spikes where there is no model yet."""
    # Repeating the end sample would make it its own median, so that it could never count as a spike.
    return values - scipy.ndimage.median_filter(values, _MEDIAN_WIDTH, mode="mirror")


def robust_deviation(values: Array) -> float:
    """Estimate a deviation from the 90th percentile, which spikes do not move and two levels do not fool."""
    if not len(values):
        return 0.0
    return float(np.percentile(np.abs(values), 90)) / _GAUSSIAN_90


def own_noise(values: Array, rows_per_period: float) -> float:
    """Estimate the deviation of one sample from a channel alone, by second differences, which cancel a ramp.

    Band-limited noise shows in full only some rows apart. What repeats a period later is signal, however abrupt.
    """

    def at(lag: int) -> float:
        curvature = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        return robust_deviation(curvature) / np.sqrt(6)

    values = values[~np.isnan(values)]
    longest = int(np.clip(_SHORT_LAG * rows_per_period, 1, _SHORT_BLOCK))
    nearby = max(at(lag) for lag in range(1, longest + 1))
    period = max(round(rows_per_period), 1)
    if 3 * period > len(values):
        return nearby
    return min(nearby, at(period))


def least_noise(samples: Samples, steps: bool = True) -> Array:
    """Give what rounding alone adds to a row of each channel: that of arithmetic, and of the ADC's `steps`."""
    rounding = _ROUNDING * np.where(samples.peaks > 0, samples.peaks, 1.0)
    return np.maximum(steps * samples.steps / np.sqrt(12 * samples.averaged), rounding)


def instrument_noise(samples: Samples, period: float) -> Array:
    """Give each channel's noise as it shows with no model. It is zero where nothing is measured."""
    found, floors = np.zeros(len(samples.names)), least_noise(samples)
    for k in samples.measured:
        channel = samples.values[:, k]
        found[k] = max(own_noise(channel, period / samples.interval * np.mean(~np.isnan(channel))), floors[k])
    return found


def assess_channels(
    samples: Samples, errors: Array, edges: SwitchTimes, period: float, spikes: bool
) -> tuple[tuple[ChannelNoise, ...], np.ndarray]:
    """Find each channel's noise from its innovations, and mark the samples to keep. Lone `spikes` may be left out."""
    noise, kept, floors = [ChannelNoise()] * errors.shape[1], np.zeros(errors.shape, bool), least_noise(samples)
    for k in samples.measured:
        rows = np.isfinite(errors[:, k])
        if rows.sum() < _LEAST_SAMPLES:
            raise SwdaeError(f"There are too few samples of {samples.names[k]} to fit the model to them.")
        noise[k], kept[rows, k] = _assess(samples.time[rows], errors[rows, k], edges, period, floors[k], spikes)
        if samples.steps[k]:
            used, modes = samples.values[kept[:, k], k], len(np.unique(edges.modes))
            rows_per_period = period / samples.interval
            noise[k] = _with_instrument_limits(
                noise[k], used, samples.steps[k], modes, samples.averaged, rows_per_period
            )
    return tuple(noise), kept


def _assess(
    time: Array, errors: Array, edges: SwitchTimes, period: float, floor: float, spikes: bool
) -> tuple[ChannelNoise, np.ndarray]:
    """No level is below `floor`. Samples are blanked only where they are dense enough to show what follows an edge."""
    interval = float(np.median(np.diff(time))) or period
    segment = period
    if len(edges.scheduled) > 1:
        segment = min(float(np.mean(np.diff(edges.scheduled))), period)  # a median would leap between two lengths
    longest = _LONGEST_BLANK * segment
    since, until = _since(time, edges.scheduled), _until(time, edges.scheduled)
    noise = ChannelNoise()
    far = (since > longest) & (until > longest / 2)
    if far.mean() > _LEAST_FAR and interval < longest:
        centred = errors - np.median(errors[far])
        quiet = max(robust_deviation(centred[far]), floor)
        power = (centred / quiet) ** 2
        after = _blank(since, power, interval, longest)
        clear = since >= after
        before = _blank(until[clear], power[clear], interval, longest / 2)
        clear &= until >= before
        commutation = _blank(_since(time[clear], edges.commutations), power[clear], interval, longest)
        noise = ChannelNoise(before=before, after=after, after_commutation=commutation)
    kept = ~noise.blanked(time, edges)
    if spikes:
        kept[kept] = ~_lone_spikes(errors[kept], floor)
    scatter, long_run = _levels(errors[kept], period / interval, floor)
    coherent, repeating = _repeating_error(time[kept], errors[kept], edges, long_run)
    blanks = noise.before, noise.after, noise.after_commutation
    effective = max(long_run, coherent)
    return ChannelNoise(scatter, effective, *blanks, repeating, _drift(errors[kept], effective)), kept


def _with_instrument_limits(
    noise: ChannelNoise, values: Array, step: float, modes: int, averaged: int, rows_per_period: float
) -> ChannelNoise:
    """Allow for errors of an instrument that follow the signal, and so do not average out or show as a misfit.

    A probe is flat and linear to about a percent of the ripple. A converter's rounding follows the signal as far as
    noise does not dither it. Either could pass for a fine detail of the waveform, which a fit would explain by a part.
    """
    dither = max(0.0, averaged * noise.scatter**2 - step**2 / 12)
    rounding = step / np.sqrt(12) * np.exp(-2 * np.pi**2 * dither / step**2)
    ripple = values - scipy.ndimage.uniform_filter1d(values, int(np.clip(rows_per_period, 1, len(values))))
    details = _BINS_PER_SEGMENT * max(modes, 2)
    # Each error is shared by the samples of one detail of the waveform. Rounding starts afresh in each half step too.
    half_steps = 2 * np.ptp(values - ripple) / step
    variance = (_FIDELITY * np.std(ripple)) ** 2 / details + rounding**2 / (details + half_steps)
    return replace(noise, effective=max(noise.effective, float(np.sqrt(len(values) * variance))))


def _since(time: Array, edges: Array) -> Array:
    return time - np.append(-np.inf, edges)[np.searchsorted(edges, time, side="right")]


def _until(time: Array, edges: Array) -> Array:
    return np.append(edges, np.inf)[np.searchsorted(edges, time, side="right")] - time


def _blank(distance: Array, power: Array, interval: float, longest: float) -> float:
    """Give the distance from an edge up to which the errors' `power`, which is 1 elsewhere, is raised."""

    def raised(rows: np.ndarray) -> bool:
        count = np.count_nonzero(rows)
        if not count:
            return False
        by_chance = 1 + _SIGMAS * np.sqrt(2 / count) + _FEW_SAMPLES_EXCESS / count
        return bool(power[rows].mean() > max(_DISTURBED, by_chance))

    shortest = min(interval, longest) / 4
    bounds = np.geomspace(shortest, longest, 1 + int(2 * np.log2(longest / shortest)))
    for low, high in zip(np.append(0.0, bounds[:-1])[::-1], bounds[::-1], strict=True):
        if raised((distance >= low) & (distance < high)) and raised(distance < high):
            return float(min(_TAIL * high, longest))
    return 0.0


def _lone_spikes(errors: Array, floor: float) -> np.ndarray:
    """Mark the samples that stand far out from their neighbours, as at an edge that the model does not have."""
    sharp = less_running_median(errors)
    return np.abs(sharp) > (_SIGMAS + 1) * max(robust_deviation(sharp), floor)


def _levels(errors: Array, rows_per_period: float, floor: float) -> tuple[float, float]:
    """Give the scatter of one sample and the long-run deviation, from the Allan variance of ever longer means.

    Means stay shorter than a quarter of a period where they can, so that a drift of the model is not taken for noise.
    """
    longest = min(len(errors) / _FEWEST_BLOCKS, max(rows_per_period / 4, _SHORT_BLOCK))
    white = _allan(errors, 1)
    long_run, scatter, size = white, white, 2
    while size <= longest:
        level = _allan(errors, size)
        if level > max(long_run, white * (1 + _SIGMAS * np.sqrt(size / len(errors)))):
            long_run = level
            scatter = max(scatter, _clipped_rms(errors[size:] - errors[:-size]) / np.sqrt(2))
        size *= 2
    if long_run > white:
        long_run *= np.sqrt(_ALLAN_SHORTFALL)
    scatter = max(scatter, floor)
    return scatter, max(long_run, scatter)


def _allan(errors: Array, size: int) -> float:
    sums = np.cumsum(np.append(0.0, errors))
    blocks = sums[size:] - sums[:-size]
    return _clipped_rms(blocks[size:] - blocks[:-size]) / np.sqrt(2 * size)


def _clipped_rms(values: Array) -> float:
    """An RMS in which a few large values, as at a load step, count for little."""
    if not len(values):
        return 0.0
    limit = _SIGMAS * robust_deviation(values) or np.inf
    return float(np.sqrt(np.mean(np.minimum(np.abs(values), limit) ** 2)))


def _repeating_error(time: Array, errors: Array, edges: SwitchTimes, long_run: float) -> tuple[float, float]:
    """Fold the errors by mode and by place in the segment. Give the white level that would leave as much, and its RMS.

    An error that repeats does not average out, however many periods are taken.
    """
    segments = np.searchsorted(edges.scheduled, time, side="right") - 1
    inside = (segments >= 0) & (segments < len(edges.scheduled) - 1)
    if inside.sum() < 2 * _BINS_PER_SEGMENT:
        return 0.0, 0.0
    time, errors, segments = time[inside], errors[inside], segments[inside]
    place = (time - edges.scheduled[segments]) / np.diff(edges.scheduled)[segments]
    bins = edges.modes[segments] * _BINS_PER_SEGMENT + (place * _BINS_PER_SEGMENT).astype(np.int64)
    used, between = _power_of_means(bins, errors)
    chance, limit = long_run**2, 1 + _SIGMAS * np.sqrt(2 / used)
    if between <= used * chance * limit:
        return 0.0, 0.0
    return float(np.sqrt(between / used)), float(np.sqrt((between - used * chance) / len(errors)))


def _drift(errors: Array, effective: float) -> float:
    """Give the white level that the errors' means over long stretches stand for, unless chance explains them."""
    stretches = min(_STRETCHES, len(errors) // 2)
    used, between = _power_of_means(np.arange(len(errors)) * stretches // len(errors), errors)
    if between <= used * effective**2 * (1 + _SIGMAS * np.sqrt(2 / used)):
        return 0.0
    return float(np.sqrt(between / used))


def _power_of_means(groups: np.ndarray, errors: Array) -> tuple[int, float]:
    """Give the number of groups, and the sum over all samples of their group's squared mean."""
    _, groups = np.unique(groups, return_inverse=True)
    counts, sums = np.bincount(groups), np.bincount(groups, errors)
    return len(counts), float(np.sum(sums**2 / counts))
