"""A firmware's clock, which wraps as its counter overflows."""

import numpy as np

from swdae._arrays import Array

_RANGES = np.outer(2.0 ** np.array([16, 24, 32]), [1e-9, 1e-6, 1e-3, 1.0]).ravel()
"""In seconds: the usual widths of a counter, times the usual ticks."""
_JITTER = 1.5
"""The step across a wrap may be this much longer or shorter than any other."""


def unwrapped(time: Array) -> Array:
    """Undo the wraps, if one counter's range makes each step back an ordinary one. Other times stay as they are."""
    steps = np.diff(time)
    back = steps < 0
    if not back.any() or not (steps > 0).any():
        return time
    shortest, longest = steps[steps > 0].min() / _JITTER, steps.max() * _JITTER
    for whole in np.sort(_RANGES[np.ptp(time) < _RANGES]):
        across = steps[back] + whole
        if shortest <= across.min() and across.max() <= min(longest, whole / 4):
            return np.asarray(time + whole * np.append(0, np.cumsum(back)))
    return time
