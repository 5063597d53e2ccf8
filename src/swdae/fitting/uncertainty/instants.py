"""Error bars around the instants at which diodes switch.

A current that diodes hold at zero does not change with a small move of the values. Its pulse may yet begin sooner.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array

_REACH = 3
"""Deviations on either side, of an instant as of an estimate."""
_VAGUEST = 1 / 12
"""Of a period. An instant that a move does away with would otherwise be matched with one of another period."""


@dataclass(frozen=True, eq=False)
class Instants:
    """The times at which diodes switch, in order, and their deviations."""

    times: Array
    deviations: Array

    @classmethod
    def among(cls, times: Array, moved: Iterable[tuple[Array, float]], period: float) -> "Instants":
        """Find the deviations from the times in other runs, each with the weight of its squared changes."""
        variances = np.zeros(len(times))
        for others, weight in moved:
            if len(others):
                variances += weight * (others[_nearest(others, times)] - times) ** 2
        return cls(times, np.minimum(np.sqrt(variances), _VAGUEST * period))

    def least_deviations(self, time: Array, signals: Array) -> Array:
        """Give the deviations with which `signals` still cover their waveform if an instant comes early or late."""
        least = np.zeros_like(signals)
        nearest = _nearest(self.times, time)
        reach = _REACH * self.deviations[nearest]
        rows = np.flatnonzero(np.abs(time - self.times[nearest]) < reach)
        for column, signal in zip(least.T, signals.T, strict=True):
            early, late = (np.interp(time[rows] + side * reach[rows], time, signal) for side in (1, -1))
            column[rows] = np.maximum(np.abs(early - signal[rows]), np.abs(late - signal[rows])) / _REACH
        return least


def _nearest(ordered: Array, times: Array) -> np.ndarray:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, times)
