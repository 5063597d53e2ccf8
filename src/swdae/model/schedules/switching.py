"""Switching signals: which mode holds when."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers, Numbers, Times, freeze_fields, real_array, real_number
from swdae._errors import SwdaeError, listing
from swdae._faces import record_of
from swdae.model.schedules.schedule import Schedule
from swdae.model.times import check_times, running_sum, slack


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
    _record: Schedule

    def __init__(
        self,
        modes: Iterable[Hashable],
        durations: Numbers,
        periodic: bool = False,
        *,
        lead_in: "Switching | tuple[Iterable[Hashable], Numbers] | None" = None,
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
            before = _as_lead_in(lead_in)
            if before.periodic or not periodic:
                raise SwdaeError("A lead-in must be finite, and the schedule after it periodic.")
            lead = len(before.durations)
            names = [*before.modes, *names]
            lengths = np.append(before.durations, lengths)
            start = start or before.start
        edges = running_sum(real_number(start, "start"), lengths)
        period = None
        if periodic:
            period = period_of(lengths[lead:])
        _show(self, Schedule(*_encode(names), edges, lengths, period, lead))

    @classmethod
    def from_times(cls, times: Times, modes: Iterable[Hashable], end: float) -> "Switching":
        """Make a finite schedule from a table: each mode holds from its time until the next, and the last until `end`.

        Rows that repeat a mode are merged, and rows past `end` are dropped. Of rows at one instant the last counts.
        """
        times, names = check_times(times, "The switching table's time"), _mode_list(modes)
        if len(names) != len(times):
            raise SwdaeError(f"The switching table has {len(times)} times but {len(names)} modes.")
        return switching_from_codes(times, *_encode(names), real_number(end, "end"))

    def __repr__(self) -> str:
        if self.periodic:
            kind = f"period={self.period:g}"
        else:
            kind = f"end={self.end:g}"
        return f"Switching([{listing(self.modes, 8)}], start={self.start:g}, {kind})"

    @cached_property
    def modes(self) -> tuple[Hashable, ...]:
        """The mode of each segment of one pass: the lead-in, then the pattern."""
        return tuple(map(self._record.labels.__getitem__, self._record.codes.tolist()))

    @property
    def end(self) -> float:
        """The end of a finite schedule, or infinity."""
        return self._record.end

    @property
    def period(self) -> float | None:
        """The length of the repeating pattern, or None."""
        return self._record.period


def schedule_of(switching: Switching) -> Schedule:
    """Give the record behind a switching signal."""
    return record_of(switching)


def as_switching(schedule: Schedule) -> Switching:
    """Put the public face on a schedule that we made ourselves."""
    switching = Switching.__new__(Switching)
    _show(switching, schedule)
    return switching


def switching_from_codes(times: Array, labels: Sequence[Hashable], codes: Integers, end: float) -> Switching:
    """Do the work of `Switching.from_times` on modes that are numbered already."""
    ends = np.minimum(np.append(times[1:], end), end)
    lasting = ends - times > slack(times, times[0])
    if not lasting.any():
        raise SwdaeError(f"The schedule ends at {end:g}, which is not after its start at {times[0]:g}.")
    times, codes = times[lasting], codes[lasting]
    changes = np.append(True, codes[1:] != codes[:-1])
    used = np.flatnonzero(np.bincount(codes[changes]))
    codes = np.searchsorted(used, codes[changes])
    edges = np.append(times[changes], end)
    return as_switching(Schedule(tuple(labels[k] for k in used.tolist()), codes, edges, np.diff(edges)))


def pattern_period(switching: Switching) -> float:
    """Give the period of a schedule that is known to repeat."""
    assert switching.period is not None
    return switching.period


def period_of(durations: Array) -> float:
    """Add up a pattern's durations."""
    return float(running_sum(0.0, durations)[-1])


def _show(switching: Switching, schedule: Schedule) -> None:
    freeze_fields(
        switching,
        durations=schedule.durations,
        periodic=schedule.period is not None,
        start=schedule.start,
        lead=schedule.lead,
        _record=schedule,
    )


def _as_lead_in(given: Any) -> Switching:
    if isinstance(given, Switching):
        return given
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise SwdaeError("lead_in must be a Switching, or a pair of modes and durations.")
    return Switching(*given)


def _mode_list(modes: Any) -> list[Hashable]:
    if isinstance(modes, str) or not isinstance(modes, Iterable):
        raise SwdaeError(f"modes must be a list of mode names, not {modes!r}.")
    if isinstance(modes, np.ndarray):
        return list(modes.tolist())
    return list(modes)


def _encode(names: list[Hashable]) -> tuple[tuple[Hashable, ...], Integers]:
    try:
        codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
    except TypeError:
        raise SwdaeError("modes must be a flat list of mode names.") from None
    return tuple(codes), np.fromiter(map(codes.__getitem__, names), np.int64, len(names))
