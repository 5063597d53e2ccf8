"""Thin long signals so that their extremes survive."""

import numpy as np

from swdae._arrays import Array, Integers

BUCKETS = 900


def _starts(time: Array) -> Integers:
    return np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], BUCKETS, endpoint=False)))


def thin_line(time: Array, values: Array) -> tuple[Array, Array]:
    """Give a line through each bucket's lowest and highest value."""
    if len(time) <= 3 * BUCKETS:
        return time, values
    starts = _starts(time)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    falling = values[starts] > values[np.append(starts[1:], len(values)) - 1]
    extremes[falling] = extremes[falling, ::-1]
    return np.column_stack([time[starts], time[np.append(starts[1:], len(time)) - 1]]).ravel(), extremes.ravel()


def thin_band(time: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Give a band that holds all of the given one."""
    if len(time) <= 3 * BUCKETS:
        return time, low, high
    starts = _starts(time)
    edges = np.column_stack([time[starts], np.append(time[starts[1:]], time[-1])]).ravel()
    return edges, np.repeat(np.fmin.reduceat(low, starts), 2), np.repeat(np.fmax.reduceat(high, starts), 2)
