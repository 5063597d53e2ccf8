"""Edges of measured gate signals."""

from collections.abc import Sequence

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae.circuits.gates.signals import trigger

_SHORT_PULSE = 0.02  # of a long pulse: briefer than a converter's usual least duty, so more likely ringing
_LONG_PULSE_PERCENTILE = 75  # among the longer of the on and off times, even if some pulses are ringing
_LEVEL_SAMPLES = 1_000_003  # enough for a median; a prime, so that the stride seldom fits the gate's period
_WITHOUT_SPIKES = [0.5, 99.5]  # percentiles that leave out rare spikes, but keep a level held 1% of the time
_CLUSTER_PASSES = 4  # two clear levels settle in one or two
_CLEAR_GAP = 8  # median deviations between the levels: noise alone, a sine or a ramp gives less than 6


def holds_states(values: Array) -> bool:
    """Whether a channel is a switch's state, as a firmware or a logic probe records it, and not a waveform."""
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def find_edges(
    time: Array, values: Array, name: str, threshold: float | None, hysteresis: float | None
) -> tuple[bool, Array]:
    """Give a gate's first state and the times at which it changes.

    An edge counts once the signal has passed the threshold by the hysteresis. Its time is where the straight lines
    between the samples cross the threshold; if noise makes several crossings, midway between the first and the last.
    """
    measured = ~np.isnan(values)
    time, values = time[measured], values[measured]
    if not len(values):
        raise SwdaeError(f"The gate channel {name} is empty.")
    if holds_states(values) and 0 < (threshold or 0.5) < 1:
        rows = np.flatnonzero(np.diff(values))
        return bool(values[0]), (time[rows] + time[rows + 1]) / 2
    if threshold is None:
        low, high = _levels(values, name)
        threshold = (low + high) / 2
        if hysteresis is None:
            hysteresis = (high - low) / 4
    elif hysteresis is None:
        sides = values[values > threshold], values[values <= threshold]
        distances = [np.abs(np.median(side) - threshold) for side in sides if len(side)]
        hysteresis = float(min(distances)) / 2
    if hysteresis < 0:
        raise SwdaeError(f"The hysteresis of {name} must not be negative.")
    above, below, over = values > threshold + hysteresis, values < threshold - hysteresis, values > threshold
    first, changes = trigger(above, below, bool(over[0]))
    before = np.flatnonzero(over[1:] != over[:-1])
    step = time[before + 1] - time[before]
    rise = values[before + 1] - values[before]
    crossings = time[before] + step * (threshold - values[before]) / rise
    decided = np.append(0, np.flatnonzero(above | below))
    left = decided[np.searchsorted(decided, changes) - 1]
    first_crossings = crossings[np.searchsorted(before, left)]
    last_crossings = crossings[np.searchsorted(before, changes) - 1]
    edges = (first_crossings + last_crossings) / 2
    _warn_of_ringing(np.diff(changes), edges, name)
    return first, edges


def _warn_of_ringing(widths: np.ndarray, edges: Array, name: str) -> None:
    """Point out pulses that are far shorter than the others. The `widths` are in samples."""
    if len(widths) <= 2:
        return
    short = widths < _SHORT_PULSE * np.percentile(widths, _LONG_PULSE_PERCENTILE)
    if short.any():
        warn(
            f"The gate channel {name} has {short.sum()} very short pulses, the first at t = "
            f"{edges[short.argmax()]:.6g}. "
            "If they are ringing, raise the hysteresis."
        )


def _levels(values: Array, name: str) -> tuple[float, float]:
    """Find the two levels as the medians of two clusters."""
    stride = max(1, len(values) // _LEVEL_SAMPLES)
    sample = values[::stride]
    robust_middle = np.mean(np.percentile(sample, _WITHOUT_SPIKES))
    full_middle = (sample.min() + sample.max()) / 2
    for middle in (robust_middle, full_middle):
        if not sample.min() <= middle < sample.max():
            continue
        for _ in range(_CLUSTER_PASSES):
            sides = sample[sample <= middle], sample[sample > middle]
            low, high = (float(np.median(side)) for side in sides)
            middle = (low + high) / 2
        scatter = max(np.median(np.abs(side - np.median(side))) for side in sides)
        if high - low > _CLEAR_GAP * scatter:
            return low, high
    raise SwdaeError(f"The gate channel {name} does not show two clear levels. Give its threshold.")


def align(edges: Sequence[Array], within: float) -> list[Array]:
    """Move edges of different gates that the samples cannot tell apart to their mean time.

    Otherwise a pair of complementary gates would leave slivers in which both switches are open, or both closed.
    """
    times = np.concatenate([[], *edges])
    if len(edges) < 2 or not len(times):
        return list(edges)
    order = np.argsort(times, kind="stable")
    group = np.cumsum(np.diff(times[order], prepend=-np.inf) > within) - 1
    times[order] = (np.bincount(group, times[order]) / np.bincount(group))[group]
    return np.split(times, np.cumsum([len(each) for each in edges])[:-1])
