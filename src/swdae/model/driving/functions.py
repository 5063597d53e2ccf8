"""An input that is a function of time, as straight lines that stay close to it."""

from collections.abc import Callable

import numpy as np

from swdae._arrays import Array, real_array
from swdae._errors import SwdaeError
from swdae.model.driving.sources import PiecewiseLinear

_ACCURACY = 1e-7
"""Of the function's peak. A cycle of a sine then takes about 10,000 lines."""
_FIRST_POINTS = 1025
"""Beside the samples. A pulse that falls between all of them is missed."""
_SPLIT = (3 - 5**0.5) / 2
"""Where a line is tried and cut. The middle would miss a sine whose period divides the step."""
_SHORTEST = 1e-12
"""Of the largest time. A step in the function ends as a ramp this short."""
_MOST_POINTS = 5_000_000


def traced(function: Callable[[float], float], time: Array, name: str) -> PiecewiseLinear:
    """Cut each line in two until it meets the function."""

    def values_at(times: Array) -> Array:
        found = real_array([function(each) for each in times.tolist()], name)
        if found.size != len(times):
            raise SwdaeError(f"{name}: the function must give one number for each time.")
        return found.ravel()

    time = np.union1d(time, np.linspace(time[0], time[-1], _FIRST_POINTS))
    values, shortest = values_at(time), _SHORTEST * np.abs(time).max()
    is_open = np.diff(time) > shortest
    while (lines := np.flatnonzero(is_open)).size:
        if len(time) > _MOST_POINTS:
            raise SwdaeError(f"{name} varies too fast to follow as a function. Give it as a Sine, or as samples.")
        tried = time[lines] + _SPLIT * (time[lines + 1] - time[lines])
        found, peak = values_at(tried), np.abs(values).max()
        misses = np.abs(found - np.interp(tried, time, values)) > _ACCURACY * peak
        is_open[lines], at = misses, lines[misses] + 1
        time, values = np.insert(time, at, tried[misses]), np.insert(values, at, found[misses])
        is_open = np.insert(is_open, at, True) & (np.diff(time) > shortest)
    return PiecewiseLinear(time, values)
