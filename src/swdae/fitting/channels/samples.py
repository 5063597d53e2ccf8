"""The samples of a capture, and the bounded excerpts of them that a fit works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array, Integers
from swdae.model.impulses import Impulses
from swdae.model.times import usual_step

MOST_ROWS = 16_384
"""A fit runs the filter some hundreds of times. On this many rows, a run takes a few milliseconds."""
LEAST_ROWS_PER_PERIOD = 256
"""Samples are averaged only while a period keeps this many, at which a mean still stands for its middle."""
_BURSTS = 32
"""Enough to cover a long capture, while each burst keeps some hundreds of rows."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of the sensors, with a column for each. NaN means not measured.

    Attributes
    ----------
    steps
        Each channel's converter step, or zero.
    noise_factors
        What each sample's noise level is multiplied by, if it varies.
    averaged
        How many of the capture's samples each row is the mean of.
    """

    names: tuple[str, ...]
    time: Array
    values: Array
    steps: Array
    impulses: Impulses | None = None
    noise_factors: Array | None = None
    averaged: int = 1

    @classmethod
    def unmeasured(cls, time: Array, names: tuple[str, ...]) -> "Samples":
        """Give rows at these times, with no samples."""
        return cls(names, time, np.full((len(time), len(names)), np.nan), np.zeros(len(names)))

    def keeping(self, kept: np.ndarray) -> "Samples":
        """Leave out all other samples."""
        return replace(self, values=np.where(kept, self.values, np.nan))

    @cached_property
    def interval(self) -> float:
        """The typical time between rows."""
        return usual_step(self.time[:MOST_ROWS])

    @property
    def end(self) -> float:
        """A little after the last row, which is thus no left limit."""
        return float(self.time[-1] + self.interval / 2)

    @cached_property
    def measured(self) -> list[int]:
        """The sensors that have samples."""
        return [k for k, column in enumerate(self.values.T) if not np.isnan(column).all()]

    @cached_property
    def peaks(self) -> Array:
        """Each channel's largest magnitude."""
        highest, lowest = np.fmax.reduce(self.values, initial=0.0), np.fmin.reduce(self.values, initial=0.0)
        return np.maximum(highest, -lowest)

    def excerpt(self, until: float, period: float) -> "Samples":
        """Give at most `MOST_ROWS` rows up to a time: all, or means of neighbours, or bursts spread over the span."""
        count = max(int(np.searchsorted(self.time, until, side="right")), 1)
        needed = -(-count // MOST_ROWS)
        allowed = period / self.interval // LEAST_ROWS_PER_PERIOD
        size = int(max(1, min(needed, allowed, count)))
        blocks = _spread_out(count // size) * size
        factors = self.noise_factors
        if factors is not None:
            factors = np.sqrt(block_means(factors, blocks, size, power=2))
        time, values = (block_means(array, blocks, size) for array in (self.time, self.values))
        return Samples(self.names, time, values, self.steps, self.impulses, factors, size)


def _spread_out(count: int) -> Integers:
    """Pick rows in unbroken bursts, within which the noise's correlation still shows."""
    if count <= MOST_ROWS:
        return np.arange(count)
    length = MOST_ROWS // _BURSTS
    starts = np.linspace(0, count - length, _BURSTS).astype(np.int64)
    return (starts[:, None] + np.arange(length)).ravel()


def block_means(array: Array, starts: Integers, size: int, power: int = 1) -> Array:
    """Give the mean of `size` rows from each start, leaving out NaN."""
    total, count = np.zeros((2, len(starts), *array.shape[1:]))
    for offset in range(size):
        rows = array[starts + offset]
        total += np.nan_to_num(rows) ** power
        count += ~np.isnan(rows)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
