"""Drive a kernel along a schedule, building modes as it reaches them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing
from swdae.flow import layout
from swdae.flow.bank import Bank
from swdae.flow.exponentials import grown
from swdae.flow.lanes import aligned, padded
from swdae.flow.layout import Course, Log, Walker
from swdae.flow.limits import check_cycles
from swdae.model.inputs import Drive
from swdae.model.switching import Switching, slack


def make_course(time: Array, switch_time: Any, gates: Any, reset_time: Array, reset_value: Array) -> Course:
    """Lay out a stretch of a run. Kernels are compiled for one kind of array, so `time` is made writable."""
    return Course(
        writable(time),
        np.append(switch_time, np.inf),
        np.asarray(gates, dtype=np.int64),
        np.append(reset_time, np.inf),
        np.ascontiguousarray(reset_value),
    )


def writable(array: Array) -> Array:
    """Give a contiguous, writable array, copying only if need be."""
    return np.require(array, float, ["C", "W", "A", "E"])


class Runner:
    """One run's modes, position and event log."""

    def __init__(self, bank: Bank, drive: Drive, start: float, initial_state: Array) -> None:
        self.bank, self.drive, self.start = bank, drive, start
        n = len(initial_state)
        vectors = aligned(layout.WORK + 2, max(padded(bank.size), bank.maps.readout.shape[2]))
        first = np.append(initial_state, drive.state(np.array([start]), start))
        vectors[layout.STATE, : len(first)] = first
        self.walker = Walker(np.zeros(layout.BURST + 1, np.int64), np.full(layout.BURST_START + 1, start), vectors)
        self.log = Log(np.zeros(0), np.zeros((0, 2), np.int64), np.zeros((0, n)), np.zeros((0, n)))

    def keep_events(self, room: int, states: int) -> None:
        """Log events from now on, with this many of the states before and after each."""
        self.log = Log(
            np.empty(room), np.empty((room, 2), np.int64), np.empty((room, states)), np.empty((room, states))
        )

    def snapshot(self, arrays: Iterable[np.ndarray]) -> Callable[[], None]:
        """Give a function that puts the position and these arrays back as they are now."""
        saved = [(array, array.copy()) for array in (*self.walker, *arrays)]

        def restore() -> None:
            for array, value in saved:
                array[...] = value

        return restore

    def events(self) -> Log:
        """Give the events so far."""
        time, what, before, after = (array[: self.walker.at[layout.LOGGED]] for array in self.log)
        direct = self.bank.maps.direct[: len(self.bank.labels)] > 0
        if direct[1:].all():
            after = before
        elif direct.any():
            np.copyto(after, before, where=direct[what[:, :1].astype(np.intp)])
        return Log(time, what, before, after)  # type: ignore[arg-type]

    def courses(self, switching: Switching, time: Array, size: int) -> Iterator[tuple[slice, slice, Course]]:
        """Cut a run into stretches of about `size` samples. Give the rows, the segments that start, and the course."""
        check_cycles(self.bank.system, self.drive, self.start, time[-1], len(time))
        gates: Integers = np.array([self.bank.gate(label) for label in switching._labels])
        row, segment, reached = 0, 0, self.start
        while row < len(time):
            stop = min(row + size, len(time))
            while stop < len(time) and time[stop] - time[stop - 1] <= slack(time[stop - 1], self.start):
                stop += 1
            last = time[stop - 1]
            starts, codes, _ = switching._segments(segment, switching._count(last))
            resets = self.drive.breaks(reached, last + slack(last, self.start), self.start)
            if not switching.periodic:
                resets = resets[resets < switching.end - slack(switching.end, self.start)]
            self.walker.at[: layout.MODE] = 0
            course = make_course(time[row:stop], starts, gates[codes], resets, self.drive.state(resets, self.start))
            yield slice(row, stop), slice(segment, segment + len(starts)), course
            row, segment = stop, segment + len(starts)
            reached = max(self.start, last - 2 * slack(last, self.start))

    def run(self, kernel: Any, course: Course, *arguments: Any) -> int:
        """Call a kernel, serve what it asks for, and give its status. Call again until that is DONE."""
        status: int = kernel(self.bank.table.flows, self.bank.maps, course, self.walker, self.log, *arguments)
        if status not in (layout.DONE, layout.FULL, layout.YIELDED):
            self._serve(status)
        return status

    def _serve(self, status: int) -> None:
        at, now = self.walker.at, self.walker.clock[layout.NOW]
        if status == layout.LOG_FULL:
            self.log = Log(*(grown(array, (len(array) + 1,)) for array in self.log))
        elif status == layout.NEED_MODE and at[layout.WANT_FLIP] >= 0:
            self.bank.flip(at[layout.WANT_CLOSED], at[layout.WANT_FLIP])
        elif status == layout.NEED_MODE:
            try:
                self.bank.build(at[layout.WANT_CLOSED], at[layout.WANT_GATE])
            except SwdaeError as error:
                raise SwdaeError(f"At t = {now:.9g}: {error}") from None
        else:
            commutation = self.bank.system._physics.commutation
            names = listing(commutation.names if commutation else ())
            cause = "switch back and forth without end" if status == layout.CHATTERING else "have no consistent state"
            raise SwdaeError(
                f"Chattering at t = {now:.9g}: some of {names} {cause}. Give such a switch hysteresis (VH), or add a "
                "small capacitance across it, or give its timing."
            )
