"""One run of the interval observer, fed timetable by timetable."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae.analysis.coordinates import Coordinates
from swdae.flow import layout
from swdae.flow.exponentials import grown
from swdae.flow.lanes import aligned, padded
from swdae.flow.layout import Timetable
from swdae.flow.mode_table import ModeTable
from swdae.flow.propagator import Propagator, make_timetable
from swdae.model.inputs import Exosystem
from swdae.model.system import LazyModes, SwitchedSystem
from swdae.observers.interval import window_kernel as kernel
from swdae.observers.interval.loop_kernel import count_measured, observe_samples
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.interval.planner import Planner
from swdae.observers.interval.window_kernel import Pool
from swdae.observers.readings import Readings

_MOST_ROWS = 2**15
_RESTLESS = 0.1
"""A last correction above this share of the outputs' peak, both in balanced units, shows an unsettled estimate."""


class IntervalRun:
    """The system copy, the open window, and the planner."""

    fields = ("states", "outputs")

    def __init__(
        self,
        system: SwitchedSystem,
        observer: IntervalObserver,
        exosystem: Exosystem,
        start: float,
        guess: Array,
        orders: int,
    ) -> None:
        self.system, self.observer = system, observer
        self.propagator = Propagator(ModeTable(system, exosystem), exosystem, start, guess)
        self.planner = Planner(system, observer, self.propagator.mode_table.scheduled_labels, orders > 0)
        n, p = len(system.states), len(system.outputs)
        width, channels = padded(n + 2), p * (1 + orders)
        self.pool = Pool(
            counts=np.array([0, 0, self.planner.per_state, 0]),
            segments=np.zeros((2, 4), np.int64),
            starts=np.zeros(2),
            rows=aligned(256 + channels, padded(n)),
            tags=np.zeros((256 + channels, 3)),
            stack=np.zeros((1, width)),
            sensed=aligned(p, padded(n)),
            squares=aligned(5, n, width),
            vectors=aligned(8, width),
            order=np.zeros(n, np.int64),
            gains=np.zeros((2, channels)),
            metric=np.zeros((n, n)),
        )
        self._peaks = np.zeros(channels)
        self.measured = 0
        self.windows, self._first_correction = 0, np.inf
        self.closed: tuple[Array, Array] = np.zeros(0), np.zeros(0, bool)
        """When the latest timetable's windows ended, and whether each was pooled."""

    def process(self, timetable: Timetable, readings: Readings, out: tuple[Array, ...], final: bool = False) -> None:
        """Run a timetable, filling the arrays that `fields` names."""
        times, counts = timetable.switch_time[:-1], np.zeros(len(timetable.switch_mode), np.int64)
        measured = count_measured(timetable, readings.values, self.propagator.start, counts, self._peaks)
        impulsive = self._peaks[readings.values.shape[1] :][: math.prod(readings.weights.shape[1:])]
        impulsive[:] = np.fmax(impulsive, np.fmax.reduce(np.abs(readings.weights), 0, initial=0.0).ravel())
        held, first = len(self.planner.open[0]), self.planner.coordinates is None
        plan, designs = self.planner.plan(times, timetable.switch_mode, self.measured + counts, final)
        self.measured += measured
        if first and self.planner.coordinates:
            self._adopt(self.planner.coordinates)
        ends = np.flatnonzero(plan[:, 0])
        self._make_room(segments=int(np.diff(ends, prepend=-held, append=len(plan)).max()) + 2)
        while (
            status := self.propagator.run(observe_samples, timetable, *self.arguments(plan, designs, readings, out))
        ) != layout.DONE:
            if status == layout.FULL:
                self.free_rows()
        self.closed = times[ends], plan[ends, 0] == kernel.POOLED
        self.windows += len(ends)
        self._first_correction = times[ends].min(initial=self._first_correction)

    def arguments(self, plan: Any, designs: Any, readings: Readings, out: tuple[Array, ...]) -> tuple[Any, ...]:
        """Give the kernel's own arguments."""
        local = self.planner.designs
        return self.pool, local.maps, local.table.flows, float(self.observer.delay), plan, designs, *readings[:2], *out

    def finish(self, end: float, out: tuple[Array, ...]) -> None:
        """Close a window that ends with a finite schedule, and put its correction into the last row."""
        at, p = self.propagator.run_state.at, len(self.system.outputs)
        at[: layout.MODE] = 0
        timetable = make_timetable(np.array([end]), [end], [at[layout.SCHEDULED]], np.zeros(0), np.zeros((0, 1)))
        blank = np.zeros((1, 0, p))
        self.process(
            timetable, Readings(np.full((1, p), np.nan), blank, blank), tuple(array[-1:] for array in out), True
        )

    def snapshot(self) -> Callable[[], None]:
        """Give a function that undoes all that is processed from now on."""
        pool, used = self.pool, self.pool.counts[kernel.ROWS]
        small = (pool.counts, pool.segments, pool.starts, pool.sensed, pool.vectors, self._peaks)
        restore = self.propagator.snapshot([*small, pool.rows[:used], pool.tags[:used]])
        fields = {**vars(self), "planner": copy(self.planner)}

        def undo() -> None:
            restore()
            vars(self).update(fields)

        return undo

    def _adopt(self, coordinates: Coordinates) -> None:
        pool, n = self.pool, len(coordinates.scales)
        pool.vectors[kernel.SCALES, :n] = coordinates.scales
        pool.vectors[kernel.PROBE, :n] = coordinates.scales * self._probe()
        pool.metric[:] = coordinates.weight.T @ coordinates.weight
        # A window whose modes show only leakage or rounding must not be weighted up to full strength.
        if isinstance(self.system.modes, LazyModes):
            pool.gains[0, : len(pool.sensed)] = 1e-3 * coordinates.scales.min()
        else:
            sizes = [np.linalg.norm(mode.C * coordinates.scales, axis=1) for mode in self.system.modes.values()]
            pool.gains[0, : len(pool.sensed)] = 1e-2 * np.max(sizes, axis=0)

    def _probe(self) -> Array:
        """An error in every state, in no special ratio."""
        return 1 + np.sqrt(np.arange(1, len(self.system.states) + 1) * np.pi) % 1

    def _make_room(self, rows: int = 0, segments: int = 0) -> None:
        pool = self.pool
        pool = pool._replace(rows=grown(pool.rows, (rows,)), tags=grown(pool.tags, (rows,)))
        pool = pool._replace(segments=grown(pool.segments, (segments,)), starts=grown(pool.starts, (segments,)))
        self.pool = pool._replace(stack=grown(pool.stack, (len(pool.rows) + len(pool.segments) * len(pool.order),)))

    def free_rows(self) -> None:
        """Make room for rows: up to a limit by growing, then by folding old rows into triangular factors."""
        if len(self.pool.rows) >= _MOST_ROWS:
            self._fold(self.propagator.run_state.clock[layout.NOW] - self.observer.delay * (1 + 1e-9))
        self._make_room(rows=2 * int(self.pool.counts[kernel.ROWS]) + self.pool.gains.shape[1])

    def _fold(self, before: float) -> None:
        pool, n = self.pool, len(self.pool.order)
        count = pool.counts[kernel.SEGMENTS]
        pool.segments[count, kernel.FIRST_ROW] = pool.counts[kernel.ROWS]
        table = np.hstack([pool.rows[:, :n], pool.tags[:, [2, 0, 1]]])
        top = 0
        for segment, stop in zip(pool.segments[:count], pool.segments[1:, kernel.FIRST_ROW].tolist(), strict=False):
            _, first, middle, _ = segment
            samples = table[middle:stop]
            old = samples[:, -2] <= before
            parts = [table[first:middle]]
            for channel in range(len(pool.sensed)):
                factor = np.linalg.qr(samples[old & (samples[:, -1] == channel), : n + 1], mode="r")[:n]
                parts.append(np.hstack([factor, np.tile([-np.inf, channel], (len(factor), 1))]))
            kept = np.vstack([*parts, samples[~old]])
            pool.rows[top : top + len(kept), :n], pool.tags[top : top + len(kept)] = kept[:, :n], kept[:, [-2, -1, n]]
            segment[kernel.FOLDED] += stop - first - len(kept)
            segment[kernel.FIRST_ROW], segment[kernel.FIRST_SAMPLE] = top, top + middle - first
            top += len(kept)
        pool.counts[kernel.ROWS] = top

    def warnings(self) -> list[str]:
        """Name the states in which an initial error would have survived, or that noise throws about."""
        if not self.windows or self.planner.coordinates is None:
            return [
                "No window ended within the samples, so nothing was corrected: "
                f"{listing(self.system.states)} come from "
                "the model and the first guess alone. Use a shorter window or a longer capture."
            ]
        vectors, states = (
            self.pool.vectors[:, : len(self.system.states)] / self.planner.coordinates.scales,
            np.array(self.system.states),
        )
        left = np.abs(np.nan_to_num(vectors[kernel.PROBE], nan=np.inf)) / self._probe()
        stuck = left.max() >= 0.95 and (self.windows >= 3 or np.isclose(left, 1.0).any())
        if stuck or (left.max() >= 0.02 and not self.planner.contracts(self.pool.counts[kernel.RANK])):
            return [
                f"The windows do not contract, so do not trust {listing(states[left >= 0.02])}: an error in the first "
                "guess stays in them. Check detectability, or use longer windows, more samples or more sensors."
            ]
        start, now = self.propagator.start, self.propagator.run_state.clock[layout.NOW]
        if not self.observer.window and self.planner.longest > 4 and self._first_correction > 0.1 * start + 0.9 * now:
            return [
                f"The first window ends only at t = {self._first_correction:.6g}, so nothing before that is corrected."
            ]
        restless = np.abs(vectors[kernel.CORRECTION]) > _RESTLESS * (self._peaks * self.pool.gains[1]).max(initial=0.0)
        if self.windows >= 4 and left.max() < 0.02 and self._peaks.any() and restless.any():
            return [
                f"The corrections do not die down, so do not trust {listing(states[restless])}: "
                "the windows magnify noise "
                "or errors in the model. Use longer windows, or the Kalman filter."
            ]
        return []
