"""A schedule and its sources, placed on the capture's time axis by delays, a shift and a clock error."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.fitting.hypotheses.parameters import CLOCK, SHIFT, TURN_OFF, TURN_ON
from swdae.model.driving.retiming import retimed
from swdae.model.driving.sources import Source
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes

_JITTER = 0.02
"""Recorded edges repeat if they do so within this share of the period, which allows for a scope's sampling."""
_JITTER_OF_A_SEGMENT = 0.2
"""Over a long pattern that share would pass irregular switching too, so edges must also keep to this of a segment."""
_KEPT_SCHEDULES = 2
"""Runs that differ only in their parts share the schedules of the capture and of its steady cycle."""
_LONGEST_PATTERN = 256
"""In edges. Each length up to this is tried in turn, so it bounds the search."""
_EDGES_SEARCHED = 4096
"""These hold sixteen of the longest patterns."""
_MOST_STEADY_PERIODS = 16
"""The steady state of a recording is that of so many periods in a row, which averages their edges' jitter."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """When the switches and the sources act. The model's time is t + shift + clock error × (t − pivot).

    Attributes
    ----------
    switching, sources
        A finite schedule and each input's source, in the model's time. Outside the schedule its end modes hold.
    recorded_inputs
        The numbers of the inputs that are in the capture's time already.
    closed
        The switches that a mode closes, in the model's order, if that is known.
    period
        A typical switching period.
    begin, cycle
        When the run starts, in the capture's time, and the time after which its state comes back, if it does.
    stated_delay
        The delay that the schedule's edges have been given already.
    """

    switching: Switching
    sources: tuple[Source, ...]
    recorded_inputs: Collection[int]
    closed: Callable[[Hashable], tuple[bool, ...]] | None
    period: float
    begin: float
    cycle: float | None = None
    shift: float = 0.0
    pivot: float = 0.0
    stated_delay: float = 0.0

    @cached_property
    def _closed_table(self) -> np.ndarray:
        assert self.closed is not None
        return np.array([self.closed(label) for label in schedule_of(self.switching).labels], bool, ndmin=2)

    def turns_on(self, codes: np.ndarray) -> np.ndarray:
        """Whether each edge closes the first switch that it changes. Edges that coincide thus move together."""
        if self.closed is None or not self._closed_table.size:
            return np.ones(len(codes) - 1, bool)
        before, after = self._closed_table[codes[:-1]], self._closed_table[codes[1:]]
        return after[np.arange(len(after)), (before != after).argmax(1)]

    def clock(self, values: Mapping[str, float]) -> tuple[float, float]:
        """Give the capture's time at the model's zero, and how much the model's time is stretched."""
        error, shift = values.get(CLOCK, 0.0), self.shift + values.get(SHIFT, 0.0)
        return (error * self.pivot - shift) / (1 + error), 1 / (1 + error)

    def schedule(self, values: Mapping[str, float], until: float) -> Switching:
        """Give the schedule from `begin` to `until`, in the capture's time."""
        on, off = (values.get(name, self.stated_delay) - self.stated_delay for name in (TURN_ON, TURN_OFF))
        key = (*self.clock(values), on, off, until)
        return remember(self._schedules, key, lambda key: self._placed_schedule(*key), _KEPT_SCHEDULES)

    @cached_property
    def _schedules(self) -> dict[tuple[float, ...], Switching]:
        return {}

    def _placed_schedule(self, origin: float, stretch: float, on: float, off: float, until: float) -> Switching:
        low, high = ((time - origin) / stretch for time in (self.begin, until))
        near = schedule_of(part_between(self.switching, low - self.period, high + self.period))
        own_labels = schedule_of(self.switching).labels
        own_codes = np.array([own_labels.index(label) for label in near.labels])[near.codes]
        edges = origin + stretch * near.edges[1:-1] + np.where(self.turns_on(own_codes), on, off)
        # An edge that would overtake the next is held back to it, so that no mode arises which was never scheduled.
        starts = np.maximum.accumulate(np.append(self.begin, edges))
        return switching_from_codes(starts, near.labels, near.codes, until)

    def placed_sources(self, values: Mapping[str, float]) -> tuple[Source, ...]:
        """Give the sources in the capture's time."""
        origin, stretch = self.clock(values)
        if origin == 0 and stretch == 1:
            return self.sources
        placed = list(self.sources)
        for k in set(range(len(placed))) - set(self.recorded_inputs):
            placed[k] = retimed(placed[k], origin, stretch)
        return tuple(placed)

    def repeating(self) -> "Timeline | None":
        """Let a recorded schedule have been running before its first edge, if it repeats."""
        pattern = recorded_pattern(self.switching)
        if pattern is None:
            return None
        length, period = pattern
        schedule = schedule_of(self.switching)
        edges, codes = schedule.edges[1:-1], schedule.codes[1:]
        # One of these may fall within the recording: a gate that rose before it closes its switch a dead time later.
        earlier = [edges[:length] - turns * period for turns in (3, 2, 1)]
        all_codes = np.concatenate([np.tile(codes[:length], 3), codes])
        extended = switching_from_codes(
            np.concatenate([*earlier, edges]), schedule.labels, all_codes, self.switching.end
        )
        periods = min((len(edges) - 1) // length, _MOST_STEADY_PERIODS)
        begin = min(edges[0] - period, self.switching.start)
        cycle = edges[periods * length] - edges[0] + period
        return replace(self, switching=extended, begin=float(begin), cycle=float(cycle))


def _early_edges(switching: Switching) -> tuple[Array, Integers]:
    """Give the times of the first switches, and the code of the mode that each begins."""
    schedule = schedule_of(switching)
    return schedule.edges[1:-1][:_EDGES_SEARCHED], schedule.codes[1:][:_EDGES_SEARCHED]


def recorded_pattern(switching: Switching) -> tuple[int, float] | None:
    """Give the number of edges after which a finite schedule repeats, and the time that they take."""
    edges, codes = _early_edges(switching)
    for length in range(2, min(len(edges), _LONGEST_PATTERN + 1)):
        # The start is what matters, so a duty that changes later in the capture does not count.
        count = min(len(edges), (_MOST_STEADY_PERIODS + 1) * length)
        laps = edges[length:count] - edges[: count - length]
        same_modes = (codes[length:count] == codes[: count - length]).all()
        enough = len(edges) >= 2 * length or length == 2 or len(set(codes[:length])) == length
        jitter = min(_JITTER, _JITTER_OF_A_SEGMENT / length)
        if same_modes and enough and np.ptp(laps) <= jitter * laps.mean():
            period = float(laps.mean())
            if edges[0] - switching.start <= (1 + _JITTER) * period:
                return length, period
    return None


def typical_period(switching: Switching, span: float) -> float:
    """Give the time in which the commonest mode comes round, or an eighth of the span if nothing does."""
    edges, codes = _early_edges(switching)
    if len(edges) < 2:
        return span / 8
    returns: Array = np.diff(edges[codes == np.bincount(codes).argmax()])
    if len(returns):
        return float(np.median(returns))
    return 2 * float(np.mean(np.diff(edges)))
