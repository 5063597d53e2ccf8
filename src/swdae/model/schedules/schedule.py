"""A switching signal as the package works on it: numbered modes and the edges between them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array, Integers, freeze_fields
from swdae._errors import SwdaeError
from swdae.model.times import slack

_MOST_SWITCHES = 200_000_000
"""A run through more would take minutes and gigabytes, and nearly always comes from a wrong unit of time."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """One pass of a `Switching`. Segment k holds mode ``labels[codes[k]]`` from ``edges[k]`` to ``edges[k + 1]``."""

    labels: tuple[Hashable, ...]
    codes: Integers
    edges: Array
    durations: Array
    period: float | None = None
    """The length of the segments after the lead-in, if they repeat."""
    lead: int = 0
    """How many of the leading segments run only once."""

    def __post_init__(self) -> None:
        freeze_fields(self)

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        if self.period is None:
            return float(self.edges[-1])
        return np.inf

    def segments(self, first: int, stop: int) -> tuple[Array, Integers, Array]:
        """Give the start, mode code and duration of segments `first` to `stop` − 1, unrolling the pattern."""
        if self.period is None:
            return self.edges[:-1][first:stop], self.codes[first:stop], self.durations[first:stop]
        size = len(self.codes) - self.lead
        once = slice(min(first, self.lead), min(stop, self.lead))
        first, stop = max(first - self.lead, 0), max(stop - self.lead, 0)
        turns = np.arange(first // size, -(-stop // size))
        part = slice(first % size, first % size + stop - first)
        starts = (turns[:, None] * self.period + self.edges[self.lead : -1]).ravel()[part]
        codes = np.tile(self.codes[self.lead :], len(turns))[part]
        durations = np.tile(self.durations[self.lead :], len(turns))[part]
        if once.start == once.stop:
            return starts, codes, durations
        return (
            np.append(self.edges[once], starts),
            np.append(self.codes[once], codes),
            np.append(self.durations[once], durations),
        )

    def count(self, time: float) -> int:
        """Count the segments that have begun by `time`."""
        time += slack(time, self.start)
        if self.period is None or time < self.edges[self.lead]:
            return int(np.searchsorted(self.edges[:-1], time, side="right"))
        size = len(self.codes) - self.lead
        turns = (time - self.edges[self.lead]) // self.period
        if turns * size > _MOST_SWITCHES:
            raise SwdaeError(
                f"Reaching t = {time:g} takes {turns * size:.3g} switches, as the period is {self.period:g}. "
                "Check the units of time and the schedule's start."
            )
        first = self.lead + max(int(turns) - 1, 0) * size
        return first + int(np.searchsorted(self.segments(first, first + 3 * size)[0], time, side="right"))

    def check_covers(self, time: Array) -> None:
        """Refuse samples that lie outside the schedule."""
        if time[0] < self.start - slack(time[0], self.start):
            raise SwdaeError(
                f"The sample at row 0, t = {time[0]:.12g}, is before the schedule's start at {self.start:.12g}."
            )
        limit = self.end + slack(time[-1], self.start)
        if time[-1] > limit:
            row = int(np.searchsorted(time, limit, side="right"))
            raise SwdaeError(
                f"The sample at row {row}, t = {time[row]:.12g}, is after the schedule's end at {self.end:.12g}. "
                "Lengthen the schedule, or make it periodic."
            )
