"""Switching signals: which mode holds when."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swdae._arrays import EPS, Array, Integers, freeze_fields, real_array, real_number
from swdae._errors import SwdaeError, listing

INSTANT = 16 * EPS
"""Times that differ by less than this, relative to their size, are one instant."""

_MOST_SWITCHES = 200_000_000


def slack(time: Any, origin: float) -> Any:
    """The difference in time that is mere rounding near `time`, on a schedule that starts at `origin`."""
    return INSTANT * np.maximum(np.abs(time), abs(origin))


def check_times(value: Any, name: str) -> Array:
    """Convert to a vector of times that never runs backwards."""
    time = np.ascontiguousarray(real_array(value, name))
    if time.ndim != 1 or not len(time):
        raise SwdaeError(f"{name} must be a vector with at least one entry, but has shape {time.shape}.")
    back = np.flatnonzero(time[1:] < time[:-1])
    real = back[time[back] - time[back + 1] > slack(time[back], time[0])]
    if len(real):
        row = real[0] + 1
        raise SwdaeError(f"{name} runs backwards at row {row}: {time[row]:.12g} follows {time[row - 1]:.12g}.")
    return np.maximum.accumulate(time) if len(back) else time


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Switching:
    """A finite schedule of modes, or an optional lead-in followed by a pattern that repeats for ever.

    Parameters
    ----------
    modes, durations
        The mode of each segment, and how long it lasts.
    periodic
        Whether these segments repeat.
    lead_in
        A finite `Switching`, or a pair of modes and durations, that runs once before the pattern.
    start
        The time at which the schedule starts.
    """

    durations: Array
    periodic: bool
    start: float
    lead: int
    """How many of the leading segments run only once."""
    _labels: tuple[Hashable, ...]
    _codes: Integers
    _edges: Array

    def __init__(
        self,
        modes: Iterable[Hashable],
        durations: Any,
        periodic: bool = False,
        *,
        lead_in: "Switching | tuple[Iterable[Hashable], Any] | None" = None,
        start: float = 0.0,
    ) -> None:
        names = _mode_list(modes)
        lengths = np.array(real_array(durations, "durations"), ndmin=1)
        if lengths.shape != (len(names),) or not names:
            raise SwdaeError(f"A schedule needs one duration for each mode, but has {len(names)} and {lengths.size}.")
        if lengths.min() <= 0:
            k = int(np.argmax(lengths <= 0))
            raise SwdaeError(f"durations[{k}], of mode {names[k]!r}, is {lengths[k]:g}; it must be positive.")
        if not isinstance(periodic, bool | np.bool_):
            raise SwdaeError(f"periodic must be true or false, not {periodic!r}.")
        lead = 0
        if lead_in is not None:
            if not isinstance(lead_in, Switching) and not (isinstance(lead_in, tuple | list) and len(lead_in) == 2):
                raise SwdaeError("lead_in must be a Switching, or a pair of modes and durations.")
            before = lead_in if isinstance(lead_in, Switching) else Switching(*lead_in)
            if before.periodic or not periodic:
                raise SwdaeError("A lead-in must be finite, and the schedule after it periodic.")
            names, lengths, lead = [*before.modes, *names], np.append(before.durations, lengths), len(before.durations)
            start = start or before.start
        edges = _running_sum(real_number(start, "start"), lengths)
        self._set(*_encode(names), edges, lengths, bool(periodic), lead)

    def _set(
        self, labels: Sequence[Hashable], codes: Integers, edges: Array, durations: Array, periodic: bool, lead: int
    ) -> "Switching":
        fields = {"durations": durations, "periodic": periodic, "start": float(edges[0]), "lead": lead}
        freeze_fields(self, **fields, _labels=tuple(labels), _codes=codes, _edges=edges)
        return self

    @classmethod
    def from_times(cls, times: Any, modes: Iterable[Hashable], end: float) -> "Switching":
        """Make a finite schedule from a table: each mode holds from its time until the next, and the last until `end`.

        Rows that repeat a mode are merged, and rows past `end` are dropped. Of rows at one instant the last counts.
        """
        times, names = check_times(times, "The switching table's time"), _mode_list(modes)
        if len(names) != len(times):
            raise SwdaeError(f"The switching table has {len(times)} times but {len(names)} modes.")
        return cls._from_codes(times, *_encode(names), real_number(end, "end"))

    @classmethod
    def _from_codes(cls, times: Array, labels: Sequence[Hashable], codes: Integers, end: float) -> "Switching":
        ends = np.minimum(np.append(times[1:], end), end)
        lasting = ends - times > slack(times, times[0])
        if not lasting.any():
            raise SwdaeError(f"The schedule ends at {end:g}, which is not after its start at {times[0]:g}.")
        times, codes = times[lasting], codes[lasting]
        changes = np.append(True, codes[1:] != codes[:-1])
        used, codes = np.unique(codes[changes], return_inverse=True)
        edges = np.append(times[changes], end)
        return cls.__new__(cls)._set([labels[k] for k in used], codes, edges, np.diff(edges), False, 0)

    def __repr__(self) -> str:
        kind = f"period={self.period:g}" if self.periodic else f"end={self.end:g}"
        return f"Switching([{listing(self.modes, 8)}], start={self.start:g}, {kind})"

    @cached_property
    def modes(self) -> tuple[Hashable, ...]:
        """The mode of each segment of one pass: the lead-in, then the pattern."""
        return tuple(map(self._labels.__getitem__, self._codes.tolist()))

    @property
    def end(self) -> float:
        """The end of a finite schedule, or infinity."""
        return np.inf if self.periodic else float(self._edges[-1])

    @cached_property
    def period(self) -> float | None:
        """The length of the repeating pattern, or None."""
        return float(_running_sum(0.0, self.durations[self.lead :])[-1]) if self.periodic else None

    def _segments(self, first: int, stop: int) -> tuple[Array, Integers, Array]:
        """Give the start, mode code and duration of segments `first` to `stop` − 1, unrolling the pattern."""
        if self.period is None:
            return self._edges[:-1][first:stop], self._codes[first:stop], self.durations[first:stop]
        size = len(self._codes) - self.lead
        once = slice(min(first, self.lead), min(stop, self.lead))
        first, stop = max(first - self.lead, 0), max(stop - self.lead, 0)
        turns, part = np.arange(first // size, -(-stop // size)), slice(first % size, first % size + stop - first)
        starts = (turns[:, None] * self.period + self._edges[self.lead : -1]).ravel()[part]
        codes = np.tile(self._codes[self.lead :], len(turns))[part]
        durations = np.tile(self.durations[self.lead :], len(turns))[part]
        if once.start == once.stop:
            return starts, codes, durations
        return (
            np.append(self._edges[once], starts),
            np.append(self._codes[once], codes),
            np.append(self.durations[once], durations),
        )

    def _count(self, time: float) -> int:
        """Count the segments that have begun by `time`."""
        time += slack(time, self.start)
        if self.period is None or time < self._edges[self.lead]:
            return int(np.searchsorted(self._edges[:-1], time, side="right"))
        size = len(self._codes) - self.lead
        turns = (time - self._edges[self.lead]) // self.period
        if turns * size > _MOST_SWITCHES:
            raise SwdaeError(
                f"Reaching t = {time:g} takes {turns * size:.3g} switches, as the period is {self.period:g}. "
                "Check the units of time and the schedule's start."
            )
        first = self.lead + max(int(turns) - 1, 0) * size
        return first + int(np.searchsorted(self._segments(first, first + 3 * size)[0], time, side="right"))

    def _resumed(self, time: float, periods: int) -> "Switching":
        """Drop what lies more than so many periods before `time`."""
        skipped = (time - self._edges[self.lead]) // self.period - periods if self.period else 0
        if not self.period or skipped <= 0:
            return self
        return self._running_since(time - periods * self.period)

    def _between(self, start: float, stop: float) -> "Switching":
        """Give the finite schedule from `start` to `stop`. Outside its own span, the first and last modes hold."""
        first = max(self._count(start) - 1, 0)
        times, codes, _ = self._segments(first, max(self._count(stop), first + 1))
        return Switching._from_codes(np.append(start, times[1:]), self._labels, codes, stop)

    def _running_since(self, time: float) -> "Switching":
        """Drop a periodic schedule's lead-in, and let its pattern repeat from `time` on, in the same phase."""
        assert self.period is not None
        turns = (time - self._edges[self.lead]) // self.period
        edges = self._edges[self.lead :] + turns * self.period
        running = Switching.__new__(Switching)._set(
            self._labels, self._codes[self.lead :], edges, self.durations[self.lead :], True, 0
        )
        freeze_fields(running, period=self.period)
        return running

    def _renamed(self, rename: Callable[[Any], Hashable]) -> "Switching":
        """Give the same schedule with other names for its modes."""
        parts = self._codes, self._edges, self.durations, self.periodic, self.lead
        return Switching.__new__(Switching)._set([rename(label) for label in self._labels], *parts)

    def _check_covers(self, time: Array) -> None:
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


def _mode_list(modes: Any) -> list[Hashable]:
    if isinstance(modes, str) or not isinstance(modes, Iterable):
        raise SwdaeError(f"modes must be a list of mode names, not {modes!r}.")
    return list(modes.tolist() if isinstance(modes, np.ndarray) else modes)


def _encode(names: list[Hashable]) -> tuple[list[Hashable], Integers]:
    try:
        codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
    except TypeError:
        raise SwdaeError("modes must be a flat list of mode names.") from None
    return list(codes), np.fromiter(map(codes.__getitem__, names), np.int64, len(names))


def _running_sum(start: float, steps: Array) -> Array:
    """Add up durations, putting back what each addition rounds away, so that a long schedule does not drift."""
    sums = np.cumsum(np.append(start, steps))
    taken = sums[1:] - sums[:-1]
    sums[1:] += np.cumsum((sums[:-1] - (sums[1:] - taken)) + (steps - taken))
    return sums
