"""Thin long signals so that their extremes survive."""

import numpy as np

from swdae._arrays import Array, Integers

BUCKETS = 900
"""About one for each pixel across a panel."""
_MOST_UNTHINNED = 3 * BUCKETS
"""Thinning leaves two points in each bucket, so it would gain little on a signal this short."""


def _starts(time: Array) -> Integers:
    return np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], BUCKETS, endpoint=False)))


def thin_line(time: Array, values: Array) -> tuple[Array, Array]:
    """Give a line through each bucket's lowest and highest value."""
    if len(time) <= _MOST_UNTHINNED:
        return time, values
    starts = _starts(time)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    lasts = np.append(starts[1:], len(time)) - 1
    falling = values[starts] > values[lasts]
    extremes[falling] = extremes[falling, ::-1]
    ends = np.column_stack([time[starts], time[lasts]])
    return ends.ravel(), extremes.ravel()


def thin_band(time: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Give a band that holds all of the given one."""
    if len(time) <= _MOST_UNTHINNED:
        return time, low, high
    starts = _starts(time)
    edges = np.column_stack([time[starts], np.append(time[starts[1:]], time[-1])]).ravel()
    lowest, highest = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    return edges, np.repeat(lowest, 2), np.repeat(highest, 2)
