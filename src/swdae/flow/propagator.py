"""Drive a kernel along a schedule, building modes as it reaches them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing
from swdae.flow import layout
from swdae.flow.exponentials import grown
from swdae.flow.lanes import aligned, padded
from swdae.flow.layout import Log, RunState, Timetable
from swdae.flow.limits import check_cycles
from swdae.flow.mode_table import ModeTable
from swdae.model.inputs import Exosystem
from swdae.model.switching import Switching, slack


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
        vectors = aligned(layout.WORK + 2, max(padded(mode_table.size), mode_table.maps.readout.shape[2]))
        first = np.append(initial_state, exosystem.state(np.array([start]), start))
        vectors[layout.STATE, : len(first)] = first
        self.run_state = RunState(np.zeros(layout.BURST + 1, np.int64), np.full(layout.BURST_START + 1, start), vectors)
        self.log = Log(np.zeros(0), np.zeros((0, 2), np.int64), np.zeros((0, n)), np.zeros((0, n)))

    def keep_events(self, room: int, states: int) -> None:
        """Log events from now on, with this many of the states before and after each."""
        self.log = Log(
            np.empty(room), np.empty((room, 2), np.int64), np.empty((room, states)), np.empty((room, states))
        )

    def snapshot(self, arrays: Iterable[np.ndarray]) -> Callable[[], None]:
        """Give a function that puts the position and these arrays back as they are now."""
        saved = [(array, array.copy()) for array in (*self.run_state, *arrays)]

        def restore() -> None:
            for array, value in saved:
                array[...] = value

        return restore

    def events(self) -> Log:
        """Give the events so far."""
        time, what, before, after = (array[: self.run_state.at[layout.LOGGED]] for array in self.log)
        direct = self.mode_table.maps.direct[: len(self.mode_table.labels)] > 0
        if direct[1:].all():
            after = before
        elif direct.any():
            np.copyto(after, before, where=direct[what[:, :1].astype(np.intp)])
        return Log(time, what, before, after)  # type: ignore[arg-type]

    def timetables(self, switching: Switching, time: Array, size: int) -> Iterator[tuple[slice, slice, Timetable]]:
        """Cut a run into stretches of about `size` samples. Give the rows, new segments and timetable of each."""
        check_cycles(self.mode_table.system, self.exosystem, self.start, time[-1], len(time))
        scheduled_modes: Integers = np.array([self.mode_table.scheduled_number(label) for label in switching._labels])
        row, segment, reached = 0, 0, self.start
        while row < len(time):
            stop = min(row + size, len(time))
            while stop < len(time) and time[stop] - time[stop - 1] <= slack(time[stop - 1], self.start):
                stop += 1
            last = time[stop - 1]
            starts, codes, _ = switching._segments(segment, switching._count(last))
            resets = self.exosystem.breaks(reached, last + slack(last, self.start), self.start)
            if not switching.periodic:
                resets = resets[resets < switching.end - slack(switching.end, self.start)]
            self.run_state.at[: layout.MODE] = 0
            timetable = make_timetable(
                time[row:stop], starts, scheduled_modes[codes], resets, self.exosystem.state(resets, self.start)
            )
            yield slice(row, stop), slice(segment, segment + len(starts)), timetable
            row, segment = stop, segment + len(starts)
            reached = max(self.start, last - 2 * slack(last, self.start))

    def run(self, kernel: Any, timetable: Timetable, *arguments: Any) -> int:
        """Call a kernel, serve what it asks for, and give its status. Call again until that is DONE."""
        status: int = kernel(
            self.mode_table.table.flows, self.mode_table.maps, timetable, self.run_state, self.log, *arguments
        )
        if status not in (layout.DONE, layout.FULL, layout.YIELDED):
            self._serve(status)
        return status

    def _serve(self, status: int) -> None:
        at, now = self.run_state.at, self.run_state.clock[layout.NOW]
        if status == layout.LOG_FULL:
            self.log = Log(*(grown(array, (len(array) + 1,)) for array in self.log))
        elif status == layout.NEED_MODE and at[layout.WANT_FLIP] >= 0:
            self.mode_table.flip(at[layout.WANT_CLOSED], at[layout.WANT_FLIP])
        elif status == layout.NEED_MODE:
            try:
                self.mode_table.build(at[layout.WANT_CLOSED], at[layout.WANT_SCHEDULED])
            except SwdaeError as error:
                raise SwdaeError(f"At t = {now:.9g}: {error}") from None
        else:
            commutation = self.mode_table.system._physics.commutation
            names = listing(commutation.names if commutation else ())
            cause = "switch back and forth without end" if status == layout.CHATTERING else "have no consistent state"
            raise SwdaeError(
                f"Chattering at t = {now:.9g}: some of {names} {cause}. Give such a switch hysteresis (VH), or add a "
                "small capacitance across it, or give its timing."
            )
