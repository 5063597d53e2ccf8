"""The gates' edges and the sources, placed on the capture's time axis by delays, a shift and a clock error."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.circuits.labels import closed_switches
from swdae.fitting.model.parameters import CLOCK, DEAD_TIME, ONSET, SHIFT, SOURCE_KINDS, TURN_OFF, TURN_ON
from swdae.fitting.model.plant import Plant, Values
from swdae.fitting.model.splice import later_label
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.retiming import retimed
from swdae.model.driving.sources import Source
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.model.times import slack

_NUDGE = 1e-6
"""The relative step in a value that the gates are a function of, for the derivatives of their edges."""
_KEPT_WINDOWS = 4
"""A fit returns to the edges of its capture and of its steady cycle."""
_MARGIN = 2.0
"""In periods. No delay brings an edge into a stretch from further outside it."""
_SPARE = 0.03
"""Of a stretch. With so much more in hand, the edges serve as the clock's error changes."""

Gates = Callable[[float, float], Switching]
"""Gives the finite schedule from a start to a stop."""


@dataclass(frozen=True, eq=False)
class Drivers:
    """What stands between the gates and the switches.

    Attributes
    ----------
    closed
        The switches that a mode closes, in the model's order, if that is known.
    delay, dead_time
        What the edges have been given already. Dead time delays the closing of the `late` switches.
    """

    closed: Callable[[Hashable], tuple[bool, ...]] | None = None
    delay: float = 0.0
    late: frozenset[str] = frozenset()
    dead_time: float = 0.0

    def kinds(self, labels: Collection[Hashable], codes: Integers) -> tuple[np.ndarray, np.ndarray]:
        """Say whether each edge closes the first switch that it changes, and whether it closes one after dead time.

        Edges that coincide thus move together.
        """
        count, pairs = len(labels), codes[:-1] * len(labels) + codes[1:]
        if count**2 < len(pairs):  # a long schedule has few kinds of edge
            turns_on, is_late = self._kinds(labels, *np.divmod(np.arange(count**2), count))
            return turns_on[pairs], is_late[pairs]
        return self._kinds(labels, codes[:-1], codes[1:])

    def _kinds(self, labels: Collection[Hashable], old: Integers, new: Integers) -> tuple[np.ndarray, np.ndarray]:
        late = np.array([[name in closed_switches(label) for name in self.late] for label in labels], bool, ndmin=2)
        is_late = (late[new] & ~late[old]).any(1)
        closed = np.array([self.closed(label) for label in labels] if self.closed else [], bool, ndmin=2)
        if not closed.size:
            return np.ones(len(new), bool), is_late
        return closed[new, (closed[old] != closed[new]).argmax(1)], is_late


class Edges(NamedTuple):
    """Mode ``labels[codes[k]]`` begins at ``times[k]``. `delays` has the derivatives of the times by some values."""

    times: Array
    codes: Integers
    labels: tuple[Hashable, ...]
    delays: Array


class _Window(NamedTuple):
    """The edges of a stretch of the model's time. The first is its start."""

    times: Array
    codes: Integers
    labels: tuple[Hashable, ...]
    stop: float
    turns_on: np.ndarray
    is_late: np.ndarray


@dataclass(frozen=True, eq=False)
class Timeline:
    """When the switches and the sources act. The model's time is t + shift + clock error × (t − pivot).

    Attributes
    ----------
    gates, sources
        The schedule and each input's source, in the model's time. The `recorded` inputs are in the capture's.
    period
        A typical switching period. One begins at the model's time `phase`.
    begin, cycle
        When the run starts, in the capture's time, and the time after which its state comes back, if it does.
    gates_with, retiming
        Gives the gates for other values of those `retiming` names that they are a function of, with their stated
        values.
    """

    gates: Gates
    sources: tuple[Source, ...]
    recorded: Collection[str]
    drivers: Drivers
    period: float
    begin: float
    cycle: float | None = None
    shift: float = 0.0
    pivot: float = 0.0
    phase: float = 0.0
    gates_with: Callable[[Values], Gates] | None = None
    retiming: Mapping[str, float] = field(default_factory=dict)
    _windows: dict[tuple[Hashable, ...], list[_Window]] = field(default_factory=dict)

    def with_gates(self, gates: Gates) -> "Timeline":
        """Give the same with other gates, which are a function of no value."""
        return replace(self, gates=gates, gates_with=None, retiming={}, _windows={})

    def clock(self, values: Values) -> tuple[float, float]:
        """Give the capture's time at the model's zero, and how much the model's time is stretched."""
        error, shift = values.get(CLOCK, 0.0), self.shift + values.get(SHIFT, 0.0)
        return (error * self.pivot - shift) / (1 + error), 1 / (1 + error)

    def delaying(self, names: Collection[str]) -> tuple[str, ...]:
        """Pick the values that move an edge, or a step of an input."""
        known = (TURN_ON, TURN_OFF, DEAD_TIME, SHIFT, CLOCK, ONSET, *self.retiming)
        return tuple(name for name in (*known, *(f"lag({name})" for name in self.recorded)) if name in names)

    def _window(self, low: float, high: float, values: Values) -> _Window:
        changes = {name: values[name] for name, stated in self.retiming.items() if values.get(name, stated) != stated}
        kept = remember(self._windows, tuple(changes.items()), lambda _: [], _KEPT_WINDOWS)
        for window in kept:
            if window.times[0] <= low and high <= window.stop:
                return window
        spare = self.period + _SPARE * (high - low)
        gates = self.gates_with(changes) if changes and self.gates_with else self.gates
        schedule = schedule_of(gates(low - spare, high + spare))
        labels, codes = schedule.labels, schedule.codes
        kinds = (np.append(False, kind) for kind in self.drivers.kinds(labels, codes))
        window = _Window(np.append(low - spare, schedule.edges[1:-1]), codes, labels, high + spare, *kinds)
        kept[:] = [window, *kept[: _KEPT_WINDOWS - 1]]
        return window

    def edges(self, values: Values, after: float, until: float, delaying: tuple[str, ...] = ()) -> Edges:
        """Give the mode that holds just `after` a time, and the edges from then `until` another."""
        (origin, stretch), drivers = self.clock(values), self.drivers
        on, off = (values.get(name, drivers.delay) - drivers.delay for name in (TURN_ON, TURN_OFF))
        margin = _MARGIN * self.period + max(abs(on), abs(off))
        low, high = (after - origin) / stretch - margin, (until - origin) / stretch + margin
        window = self._window(low, high, values)
        part = slice(int(np.searchsorted(window.times, low, "right")) - 1, int(np.searchsorted(window.times, high)))
        own, codes = window.times[part], window.codes[part]
        turns_on, is_late = window.turns_on[part], window.is_late[part]
        times = origin + stretch * own
        columns: dict[str, Any] = {TURN_ON: turns_on, TURN_OFF: ~turns_on, DEAD_TIME: is_late, SHIFT: -stretch}
        if CLOCK in delaying:
            columns[CLOCK] = stretch * (self.pivot - times)
        for name in self.retiming.keys() & delaying:
            columns[name] = stretch * self._derivative(name, values, own, low, high)
        delays = np.zeros((len(times), len(delaying)))
        for k, name in enumerate(delaying):
            delays[:, k] = columns.get(name, 0.0)
        if on or off:
            times += np.where(turns_on, on, off)
        if change := values.get(DEAD_TIME, drivers.dead_time) - drivers.dead_time:
            times += change * is_late
            lost = np.flatnonzero(is_late[:-1] & (times[:-1] > times[1:]))  # pulses shorter than the dead time
            times[lost], delays[lost] = times[lost + 1], delays[lost + 1]
        # An edge that would overtake the next is held back to it, so that no mode arises which was never scheduled.
        held = np.maximum.accumulate(times)
        if (held > times).any():
            delays = delays[np.maximum.accumulate(np.arange(len(times)) * (held == times))]
        edges = Edges(held, codes, window.labels, delays)
        if ONSET in values:
            edges = _with_onset(edges, values[ONSET], np.array([name == ONSET for name in delaying]))
        return _between(edges, after, until, self.begin)

    def _derivative(self, name: str, values: Values, times: Array, low: float, high: float) -> Array:
        value = values.get(name, self.retiming[name])
        step = _NUDGE * (abs(value) or self.period)
        moved = self._window(low, high, {**values, name: value + step}).times
        moves = moved[np.searchsorted((moved[1:] + moved[:-1]) / 2, times)] - times
        return (
            np.where(np.abs(moves) < self.period * np.sqrt(_NUDGE) + len(times) * _NUDGE * self.period, moves, 0.0)
            / step
        )

    def schedule(self, values: Values, until: float) -> Switching:
        """Give the schedule from `begin` to `until`, in the capture's time."""
        edges = self.edges(values, self.begin, until)
        return switching_from_codes(edges.times, edges.labels, edges.codes, until)

    def exosystem(self, plant: Plant, values: Values) -> Exosystem:
        """Give the true inputs, in the capture's time."""
        origin, stretch = self.clock(values)
        sources, corrections = list(self.sources), {}
        for k, name in enumerate(plant.system.inputs):
            stated = plant.stated.get(name)
            if name in self.recorded:
                gain, offset = values.get(f"gain({name})", 1.0), values.get(f"offset({name})", 0.0)
                corrections[k] = 1 / gain, -offset / gain
                if lag := values.get(f"lag({name})"):
                    sources[k] = retimed(sources[k], -lag, 1.0)
                continue
            if stated and stated.kind in SOURCE_KINDS and stated.value and name in values:
                corrections[k] = values[name] / stated.value, 0.0
            if origin or stretch != 1:
                sources[k] = retimed(sources[k], origin, stretch)
        return Exosystem(tuple(sources), corrections)


def _with_onset(edges: Edges, onset: float, delay: Array) -> Edges:
    """Use the later system's modes from a time on."""
    times, codes, labels, delays = edges
    place = int(np.searchsorted(times, onset, "right"))
    codes = np.append(codes[:place], codes[max(place - 1, 0) :] + len(labels) if place else codes + len(labels))
    if place:
        times, delays = np.insert(times, place, onset), np.insert(delays, place, delay, axis=0)
    return Edges(times, codes, (*labels, *map(later_label, labels)), delays)


def _between(edges: Edges, after: float, until: float, origin: float) -> Edges:
    """Cut the edges to a stretch, and drop the modes that last no time."""
    times, codes, labels, delays = edges
    kept = np.append(np.diff(times) > slack(times[:-1], origin), True)
    first, stop = np.searchsorted(times, [after + slack(after, origin), until + slack(until, origin)], "right")
    first = max(first - 1, 0)
    kept[:first], kept[max(stop, first + 1) :], kept[first] = False, False, True
    times, delays = times[kept], delays[kept]
    times[0], delays[0] = after, 0.0
    return Edges(times, codes[kept], labels, delays)
