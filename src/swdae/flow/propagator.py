"""Drive a kernel along a schedule, building modes as it reaches them."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import ChatteringError, SlidingError, SwdaeError, listing
from swdae.flow import layout
from swdae.flow.arithmetic.lanes import aligned, grown, padded
from swdae.flow.layout import Log, Position, RunState, Timetable
from swdae.flow.limits import check_cycles
from swdae.flow.mode_table import ModeTable
from swdae.flow.records import new_record, storage
from swdae.model.driving.inputs import Exosystem
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import physics_of
from swdae.model.times import slack

_REWOUND = np.zeros(3, np.int64).data
"""The first fields of a `Position`, at the start of a timetable."""

_BRIEF = 16
"""In the least gaps between commutations, which makes a twentieth of a period. No dead time is longer."""


def make_timetable(
    time: Array, switch_time: Any, scheduled_modes: Any, reset_time: Array, reset_value: Array
) -> Timetable:
    """Lay out a stretch of a run. Kernels are compiled for one kind of array, so `time` is made writable."""
    return Timetable(
        writable(time),
        np.append(switch_time, np.inf),
        np.asarray(scheduled_modes, dtype=np.int64),
        np.append(reset_time, np.inf),
        np.ascontiguousarray(reset_value),
    )


def writable(array: Array) -> Array:
    """Give a contiguous, writable array, copying only if need be."""
    return np.require(array, float, ["C", "W", "A", "E"])


class Propagator:
    """One run's modes, position and event log."""

    def __init__(self, mode_table: ModeTable, exosystem: Exosystem, start: float, initial_state: Array) -> None:
        self.mode_table, self.exosystem, self.start = mode_table, exosystem, start
        n = len(initial_state)
        width = max(padded(mode_table.size), mode_table.maps.readout.shape[2])
        state, trial, before, after = aligned(4, width)
        first = np.append(initial_state, exosystem.state(np.array([start]), start))
        state[: len(first)] = first
        self.position = new_record(Position, now=start, origin=start, entered=start, burst_start=start)
        self.run_state = RunState(self.position, state, trial, before, after)
        self._memory = mode_table.begin()
        self.keep_events(0, n)
        self.remembered: Callable[[], Iterable[int]] = tuple
        """Gives the places of earlier modes that the kernel will look at again."""
        self._saved_places: Collection[int] = ()

    def _in_use(self) -> Collection[int]:
        return {self.position.mode, *self.remembered(), *self._saved_places}

    def keep_events(self, room: int, states: int) -> None:
        """Log events from now on, with this many of the states before and after each."""
        self.log = Log(
            time=np.empty(room),
            mode=np.empty(room, np.int64),
            kind=np.empty(room, np.int64),
            before=np.empty((room, states)),
            after=np.empty((room, states)),
            impulse=np.empty((room, self.mode_table.first_guard * bool(states and self._memory))),
        )

    @cached_property
    def _counters(self) -> memoryview:
        """A live run clears these for every sample, and a memoryview is the quickest way there."""
        return storage(self.position).view(np.int64).data[: len(_REWOUND)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_counters"}

    def rewind(self) -> None:
        """Point at the first sample, switch and reset, as a new timetable needs."""
        self._counters[:] = _REWOUND

    def snapshot(self, arrays: Iterable[np.ndarray]) -> Callable[[], None]:
        """Give a function that puts the position, the state and these arrays back as they are now."""
        saved = [
            (array, array.copy()) for array in (storage(self.position), self.run_state.state, *self._memory, *arrays)
        ]
        self._saved_places = set(self.remembered())

        def restore() -> None:
            for array, value in saved:
                array[...] = value
            position, table = self.position, self.mode_table
            if position.mode > 0:  # its place may have gone to another mode since
                position.mode = table.maps.modes[position.closed, position.scheduled]
            if position.mode < 0:
                position.mode = table.build(position.closed, position.scheduled, position.now, self._in_use)

        return restore

    def events(self) -> Log:
        """Give the events so far."""
        logged = self.position.logged
        time, mode, kind, before, after, impulse = (array[:logged] for array in self.log)
        direct = np.array(self.mode_table.is_direct)
        if direct[1:].all():
            after = before
        elif direct.any():
            np.copyto(after, before, where=direct[mode[:, None].astype(np.intp)])
        return Log(time, mode, kind, before, after, impulse)  # type: ignore[arg-type]

    def timetables(self, switching: Switching, time: Array, size: int) -> Iterator[tuple[slice, slice, Timetable]]:
        """Cut a run into stretches of about `size` samples. Give the rows, new segments and timetable of each."""
        check_cycles(self.mode_table.system, self.exosystem, self.start, time[-1], len(time))
        schedule = schedule_of(switching)
        scheduled_modes: Integers = np.array([self.mode_table.scheduled_number(label) for label in schedule.labels])
        row, segment, reached = 0, 0, self.start
        while row < len(time):
            stop = min(row + size, len(time))
            while stop < len(time) and time[stop] - time[stop - 1] <= slack(time[stop - 1], self.start):
                stop += 1
            last = time[stop - 1]
            starts, codes, _ = schedule.segments(segment, schedule.count(last))
            resets = self.exosystem.breaks(reached, last + slack(last, self.start), self.start)
            if not switching.periodic:
                resets = resets[resets < switching.end - slack(switching.end, self.start)]
            self.rewind()
            timetable = make_timetable(
                time[row:stop], starts, scheduled_modes[codes], resets, self.exosystem.state(resets, self.start)
            )
            yield slice(row, stop), slice(segment, segment + len(starts)), timetable
            row, segment = stop, segment + len(starts)
            reached = max(self.start, last - 2 * slack(last, self.start))

    def arguments(self, timetable: Timetable) -> tuple[Any, ...]:
        """Give the arguments that every kernel starts with."""
        return self.mode_table.table.flows, self.mode_table.maps, timetable, self.run_state, self.log

    def run(self, kernel: Any, timetable: Timetable, *own: Any) -> int:
        """Call a kernel, serve what it asks for, and give its status. Call again until that is DONE."""
        status: int = kernel(*self.arguments(timetable), *own)
        if status not in (layout.DONE, layout.FULL, layout.YIELDED):
            self._serve(status, timetable)
        return status

    def _sits_out(self, timetable: Timetable) -> bool:
        """Stop watching the guards of a mode that chatters just before the next edge, and say whether it did.

        A fast motion that is taken as a jump overshoots its guards. In a dead time with no current, leakage then swings
        between two modes, in both of which the current is as good as zero.
        """
        position, maps = self.position, self.mode_table.maps
        is_brief = timetable.switch_time[position.next_switch] - position.now < _BRIEF * position.least_gap
        if (
            not (is_brief and maps.strides[position.mode, 0]["life"] > 0)
            or np.isinf(maps.tolerance[position.mode]).all()
        ):
            return False
        maps.tolerance[position.mode] = np.inf
        return True

    def _serve(self, status: int, timetable: Timetable) -> None:
        position, now = self.position, self.position.now
        if status == layout.LOG_FULL:
            self.log = Log(*(grown(array, (len(array) + 1,)) for array in self.log))
        elif status == layout.NEED_MODE and position.wanted_flip >= 0:
            self.mode_table.flip(position.wanted_closed, position.wanted_flip)
        elif status == layout.NEED_MODE:
            try:
                self.mode_table.build(position.wanted_closed, position.wanted_scheduled, now, self._in_use)
            except SwdaeError as error:
                raise SwdaeError(f"At t = {now:.9g}: {error}") from None
        elif status == layout.LAW_FAILED:
            raise self.mode_table.failure(now)
        elif (
            status == layout.CHATTERING
            and self.mode_table.forgives_chatter
            and (self.mode_table.widen_slack() or self._sits_out(timetable))
        ):
            position.burst = 0
        elif status == layout.CHATTERING or not self.mode_table.widen_slack():
            commutation = physics_of(self.mode_table.system).commutation
            assert commutation is not None
            names = listing(commutation.names)
            failure, cause = ChatteringError, "have no consistent state"
            if status == layout.CHATTERING:
                failure, cause = SlidingError, "switch back and forth without end"
            raise failure(
                f"Chattering at t = {now:.9g}: some of {names} {cause}. Give such a switch hysteresis (VH), or add a "
                "small capacitance across it, or give its timing.",
                commutation.names,
            )
