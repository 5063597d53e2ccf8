"""Times, and when two of them are one instant."""

from typing import Any

import numpy as np

from swdae._arrays import EPS, Array, real_array
from swdae._errors import SwdaeError

INSTANT = 16 * EPS
"""Times that differ by less than this, relative to their size, are one instant."""
_STEP_SAMPLES = 100_000
"""Enough to find the usual interval."""
_TINY_STEP = 1e-9
"""Of the time itself: well above its rounding, and below any real interval."""


def slack(time: Any, origin: float) -> Any:
    """The difference in time that is mere rounding near `time`, on a schedule that starts at `origin`."""
    return INSTANT * np.maximum(np.abs(time), abs(origin))


def check_times(value: Any, name: str) -> Array:
    """Convert to a vector of times that never runs backwards."""
    time = np.ascontiguousarray(real_array(value, name))
    if time.ndim != 1 or not len(time):
        raise SwdaeError(f"{name} must be a vector with at least one entry, but has shape {time.shape}.")
    back = np.flatnonzero(time[1:] < time[:-1])
    real = back[time[back] - time[back + 1] > slack(time[back], time[0])]
    if len(real):
        row = real[0] + 1
        raise SwdaeError(f"{name} runs backwards at row {row}: {time[row]:.12g} follows {time[row - 1]:.12g}.")
    if len(back):
        return np.maximum.accumulate(time)
    return time


def usual_step(time: Array) -> float:
    """Give the median interval, or a tiny one if all times are the same."""
    steps = np.diff(time[:_STEP_SAMPLES])
    if steps.any():
        return float(np.median(steps[steps > 0]))
    return _TINY_STEP * (abs(time[0]) or 1.0)


def running_sum(start: float, steps: Array) -> Array:
    """Add up durations, putting back what each addition rounds away, so that a long schedule does not drift."""
    sums = np.cumsum(np.append(start, steps))
    taken = sums[1:] - sums[:-1]
    sums[1:] += np.cumsum((sums[:-1] - (sums[1:] - taken)) + (steps - taken))
    return sums
