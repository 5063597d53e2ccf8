"""Read the switches' delays off the channels that jump when they act.

A fit cannot: it leaves out the samples near an edge, and a jump between two samples gives it no slope to follow.
"""

import numpy as np

from swdae._arrays import Array
from swdae.fitting.channels.noise import robust_deviation
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.timeline import Drivers
from swdae.model.schedules.switching import Switching, schedule_of

_MOST_EDGES = 64
"""The median of this many is far sharper than one sample."""
_NEAR = 4
"""A jump must be over within this part of the time in which it is looked for."""
_LEAST_ROWS = 3
"""A level is the median of at least this many rows, which one spike cannot move."""
_CLEAR = 10.0
"""A jump must be this many times the noise, so that no sample falls on its wrong side by chance."""
_ABRUPT = 0.75
"""The share of the change that must happen at once. A ramp makes less than a third of it in that time."""


def edge_delays(switching: Switching, drivers: Drivers, samples: Samples) -> tuple[float, float] | None:
    """Give how long after a recorded turn-on and turn-off the channels jump. If one kind shows, it stands for both."""
    schedule = schedule_of(switching)
    bounds = schedule.edges[: _MOST_EDGES + 2]
    edges, turns_on = bounds[1:-1], drivers.kinds(schedule.labels, schedule.codes[: len(bounds) - 1])[0]
    lengths = np.diff(bounds)
    reaches = np.minimum(lengths[:-1], lengths[1:]) / 3  # so that the level after the jump is clear of the next edge
    found = []
    for kind in (turns_on, ~turns_on):
        by_channel = [_common_lag(samples, k, edges[kind], reaches[kind]) for k in samples.measured]
        if lags := [lag for lag in by_channel if lag is not None]:
            found.append(min(lags))  # a probe can only add to the delay
    if not found:
        return None
    return found[0], found[-1]


def _common_lag(samples: Samples, channel: int, edges: Array, reaches: Array) -> float | None:
    """Give the lag on which at least half of the edges agree."""
    lags = []
    for edge, reach in zip(edges, reaches, strict=True):
        rows = slice(*np.searchsorted(samples.time, [edge - reach, edge + 2 * reach]))
        time, values = samples.time[rows] - edge, samples.values[rows, channel]
        known = ~np.isnan(values)
        lag = _jump(time[known], values[known], reach, samples.steps[channel])
        if lag is not None:
            lags.append(lag)
    if not lags:
        return None
    common = float(np.median(lags))
    agreeing = np.count_nonzero(np.abs(np.subtract(lags, common)) <= 2 * samples.interval)
    if 2 * agreeing < len(edges):
        return None
    return common


def _jump(time: Array, values: Array, reach: float, step: float) -> float | None:
    """Give the time at which the values pass at once from their level before zero to that after `reach`."""
    before, after = values[time < 0], values[time > reach]
    if min(len(before), len(after)) < 2 * _LEAST_ROWS:
        return None
    change = np.median(after) - np.median(before)
    noise = max(robust_deviation(np.diff(before)) / np.sqrt(2), step / 2)
    if abs(change) <= _CLEAR * noise:
        return None
    progress = (values - np.median(before)) / change
    # This split leaves the fewest samples on the wrong side, so ringing back across the middle does not move it.
    split = int(np.argmin(np.cumsum(np.sign(progress - 0.5)))) + 1
    near = max(len(before) // _NEAR, _LEAST_ROWS)
    if not 2 * near <= split <= len(values) - near or time[split] > reach:
        return None
    earlier, just_before, just_after = np.median(progress[split - 2 * near : split + near].reshape(3, near), axis=1)
    jump = just_after - just_before
    # Around a triangle's corner the two levels are alike, and a ramp passes between them at once too.
    if jump < _ABRUPT or abs(just_before - earlier) > (1 - _ABRUPT) * jump:
        return None
    return float(time[split - 1] + time[split]) / 2
