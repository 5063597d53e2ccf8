"""One run of the interval observer, fed timetable by timetable."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import listing
from swdae.analysis.windows.coordinates import Coordinates
from swdae.flow import layout
from swdae.flow.arithmetic.lanes import aligned, grown, padded
from swdae.flow.laws.table import mode_table
from swdae.flow.layout import Timetable
from swdae.flow.propagator import Propagator, make_timetable
from swdae.flow.records import Table, new_record, new_table, storage
from swdae.model.driving.inputs import Exosystem
from swdae.model.family import LazyModes
from swdae.model.laws.record import require_linear
from swdae.model.system import SwitchedSystem
from swdae.observers.interval.folding import fold
from swdae.observers.interval.layout import (
    PlannedSwitch,
    Pool,
    PoolCounts,
    PoolSegment,
    RowTag,
    SampleArrays,
    Solver,
    WindowPlan,
)
from swdae.observers.interval.local import OwnEstimator
from swdae.observers.interval.loop_kernel import count_measured, observe_samples
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.interval.planner import Planner
from swdae.observers.readings import Readings

_FIRST_ROWS, _MOST_ROWS = 256, 2**15
"""The pool grows between these, to a few megabytes, and is then folded."""
_DELAY_MARGIN = 1 + 1e-9
"""Keeps rounding from folding a row that the delay may yet rule out."""
_LEAKAGE, _ROUNDING = 1e-3, 1e-2
"""A channel's least full scale: for a circuit a share of the smallest state, else of its strongest mode."""
_STUCK, _GONE = 0.95, 0.02
"""Shares of the probe that survive: nearly all of it, and too little to matter beside a probe's noise."""
_WINDOWS_TO_STICK, _WINDOWS_TO_SETTLE = 3, 4
"""The first windows may overshoot, and their corrections are large by right."""
_LONG_WINDOW, _LATE = 4, 0.9
"""A first window of more segments than this, which takes this share of the run, is not what a user expects."""
_RESTLESS = 0.1
"""A last correction above this share of the outputs' peak, both in balanced units, shows an unsettled estimate."""


class Closed(NamedTuple):
    """The windows that ended in one timetable. `errors` has a row for each of the segments that their plans delimit."""

    time: Array
    pooled: np.ndarray
    xi: Array
    plans: Table
    errors: Array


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
        require_linear(system, "The interval observer", "Use the Kalman filter.")
        self.system, self.observer = system, observer
        self.propagator = Propagator(mode_table(system, exosystem), exosystem, start, guess)
        self.propagator.remembered = self._window_modes
        self.planner = Planner(system, observer, self.propagator.mode_table.scheduled_labels, orders > 0)
        n, p = len(system.states), len(system.outputs)
        width, channels = padded(n + 2), p * (1 + orders)
        self.pool = Pool(
            counts=new_record(PoolCounts),
            segments=new_table(PoolSegment, 2),
            rows=aligned(_FIRST_ROWS + channels, padded(n)),
            tags=new_table(RowTag, _FIRST_ROWS + channels),
            sensed=aligned(p, padded(n)),
        )
        self.solver = Solver(
            scales=aligned(width),
            metric=np.zeros((n, n)),
            least_scales=np.zeros(channels),
            weights=np.zeros(channels),
            transition=aligned(n, width),
            solutions=aligned(2, width),
            correction=aligned(width),
            probe=aligned(width),
            order=np.zeros(n, np.int64),
            stack=np.zeros((1, width)),
            spare_matrices=aligned(4, n, width),
            spare_vectors=aligned(2, width),
        )
        self._peaks = np.zeros(channels)
        self.measured = 0
        self.windows, self._first_correction = 0, np.inf
        self._found = np.zeros((0, n)), np.zeros((0, n)), np.zeros((0, n))
        self.closed = Closed(
            np.zeros(0), np.zeros(0, bool), np.zeros((0, n)), new_table(PlannedSwitch, 0), np.zeros((0, n))
        )

    def process(self, timetable: Timetable, readings: Readings, out: tuple[Array, ...], final: bool = False) -> None:
        """Run a timetable, filling the arrays that `fields` names."""
        times, counts = timetable.switch_time[:-1], np.zeros(len(timetable.switch_mode), np.int64)
        measured = count_measured(timetable, readings.values, self.propagator.start, counts, self._peaks)
        impulsive = self._peaks[readings.values.shape[1] :][: math.prod(readings.weights.shape[1:])]
        impulsive[:] = np.fmax(impulsive, np.fmax.reduce(np.abs(readings.weights), 0, initial=0.0).ravel())
        held, first = len(self.planner.open[0]), self.planner.coordinates is None
        switches, designs = self.planner.plan(times, timetable.switch_mode, self.measured + counts, final)
        self.measured += measured
        if first and self.planner.coordinates:
            self._adopt(self.planner.coordinates)
        ends = np.flatnonzero(switches["ends_window"])
        self._make_room(segments=int(np.diff(ends, prepend=-held, append=len(switches)).max()) + 2)
        own, n = isinstance(self.observer.local, OwnEstimator), len(self.system.states)
        switches["asks"] = own & (switches["stop_design"] > switches["first_design"])
        self._found = (
            np.zeros((len(designs) * own, n)),
            np.full((len(designs), n), np.nan),
            np.empty((len(switches), n)),
        )
        status = layout.YIELDED
        while status != layout.DONE:
            status = self.propagator.run(observe_samples, timetable, *self.arguments(switches, designs, readings, out))
            if status == layout.FULL and self.pool.counts.rows + len(self.solver.weights) > len(self.pool.rows):
                self._free_rows()
            elif status == layout.FULL:
                self._ask(switches[self.propagator.position.next_switch], designs)
        self.closed = Closed(
            times[ends], switches["pooled"][ends] > 0, self._found[2][ends], switches[ends], self._found[1]
        )
        self.windows += len(ends)
        self._first_correction = times[ends].min(initial=self._first_correction)

    def arguments(
        self, switches: Table, designs: Integers, readings: Readings, out: tuple[Array, ...]
    ) -> tuple[Any, ...]:
        """Give the kernel's own arguments."""
        local = self.planner.designs
        plan = WindowPlan(
            switches,
            designs,
            local.maps,
            local.table.flows,
            self.planner.per_state,
            float(self.observer.delay),
            *self._found,
        )
        return self.pool, self.solver, plan, SampleArrays(readings.values, readings.weights, *out)

    def _ask(self, switch: Any, designs: Integers) -> None:
        """Let the user's own estimator work on each segment of the window that is about to close."""
        own, pool, p = self.observer.local, self.pool, len(self.system.outputs)
        assert isinstance(own, OwnEstimator)
        for k, place in enumerate(range(switch["first_design"], switch["stop_design"])):
            if designs[place] >= 0 and (local := self.planner.designs.made[designs[place]][0]).smooth:
                segment, end = pool.segments[k], pool.segments[pool.counts.segments]["start"] - self.observer.delay
                tags = pool.tags[segment["first_sample"] : pool.segments[k + 1]["first_row"]]
                tags = tags[tags["time"] <= end]
                time, rows = np.unique(tags["time"], return_inverse=True)
                mismatch = np.full((len(time), p), np.nan)
                mismatch[rows, tags["channel"]] = tags["mismatch"]
                self._found[0][place, : local.smooth] = own.estimate(local, time - segment["start"], mismatch)
        switch["asks"] = False

    def spare_rows(self) -> int:
        """How many values the pool takes beyond what it keeps free for one sample and one switch."""
        return int(len(self.pool.rows) - self.pool.counts.rows - 2 * len(self._peaks))

    def finish(self, end: float, out: tuple[Array, ...]) -> None:
        """Close a window that ends with a finite schedule, and put its correction into the last row."""
        scheduled, p = self.propagator.position.scheduled, len(self.system.outputs)
        self.propagator.rewind()
        timetable = make_timetable(np.array([end]), [end], [scheduled], np.zeros(0), np.zeros((0, 1)))
        blank = np.zeros((1, 0, p))
        self.process(
            timetable, Readings(np.full((1, p), np.nan), blank, blank), tuple(array[-1:] for array in out), True
        )

    def _window_modes(self) -> list[int]:
        return list(self.pool.segments["mode"][: self.pool.counts.segments + 1])

    def snapshot(self) -> Callable[[], None]:
        """Give a function that undoes all that is processed from now on."""
        pool, solver, used = self.pool, self.solver, self.pool.counts.rows
        window = storage(pool.counts), storage(pool.segments), pool.sensed, pool.rows[:used], storage(pool.tags[:used])
        solved = solver.scales, solver.correction, solver.probe
        restore = self.propagator.snapshot([*window, *solved, self._peaks])
        fields = {**vars(self), "planner": copy(self.planner)}

        def undo() -> None:
            restore()
            vars(self).update(fields)

        return undo

    def _adopt(self, coordinates: Coordinates) -> None:
        solver, n, p = self.solver, len(coordinates.scales), len(self.system.outputs)
        solver.scales[:n] = coordinates.scales
        solver.probe[:n] = coordinates.scales * self._probe()
        solver.metric[:] = coordinates.weight.T @ coordinates.weight
        # A window whose modes show only leakage or rounding must not be weighted up to full strength.
        if isinstance(self.system.modes, LazyModes):
            solver.least_scales[:p] = _LEAKAGE * coordinates.scales.min()
        else:
            sizes = [np.linalg.norm(mode.C * coordinates.scales, axis=1) for mode in self.system.modes.values()]
            solver.least_scales[:p] = _ROUNDING * np.max(sizes, axis=0)

    def _probe(self) -> Array:
        """An error in every state, in no special ratio."""
        return 1 + np.sqrt(np.arange(1, len(self.system.states) + 1) * np.pi) % 1

    def _make_room(self, rows: int = 0, segments: int = 0) -> None:
        pool = self.pool
        self.pool = pool = pool._replace(
            rows=grown(pool.rows, (rows,)), tags=grown(pool.tags, (rows,)), segments=grown(pool.segments, (segments,))
        )
        height = len(pool.rows) + len(pool.segments) * len(self.system.states)
        self.solver = self.solver._replace(stack=grown(self.solver.stack, (height,)))

    def _free_rows(self) -> None:
        """Make room for rows: up to a limit by growing, then by folding old rows into triangular factors."""
        if len(self.pool.rows) >= _MOST_ROWS and not isinstance(self.observer.local, OwnEstimator):
            before = self.propagator.position.now - self.observer.delay * _DELAY_MARGIN
            fold(self.pool, len(self.system.states), before)
        self._make_room(rows=2 * int(self.pool.counts.rows) + len(self.solver.weights))

    def warnings(self) -> list[str]:
        """Name the states in which an initial error would have survived, or that noise throws about."""
        if not self.windows or self.planner.coordinates is None:
            return [
                "No window ended within the samples, so nothing was corrected: "
                f"{listing(self.system.states)} come from "
                "the model and the first guess alone. Use a shorter window or a longer capture."
            ]
        solver, states, scales = self.solver, np.array(self.system.states), self.planner.coordinates.scales
        left = np.abs(np.nan_to_num(solver.probe[: len(states)] / scales, nan=np.inf)) / self._probe()
        stuck = left.max() >= _STUCK and (self.windows >= _WINDOWS_TO_STICK or np.isclose(left, 1.0).any())
        if stuck or (left.max() >= _GONE and not self.planner.contracts(self.pool.counts.rank)):
            return [
                f"The windows do not contract, so do not trust {listing(states[left >= _GONE])}: an error in the first "
                "guess stays in them. Check detectability, or use longer windows, more samples or more sensors."
            ]
        late = (1 - _LATE) * self.propagator.start + _LATE * self.propagator.position.now
        if not self.observer.window and self.planner.longest > _LONG_WINDOW and self._first_correction > late:
            return [
                f"The first window ends only at t = {self._first_correction:.6g}, so nothing before that is corrected."
            ]
        peak = (self._peaks * solver.weights).max(initial=0.0)
        restless = np.abs(solver.correction[: len(states)] / scales) > _RESTLESS * peak
        if self.windows >= _WINDOWS_TO_SETTLE and left.max() < _GONE and self._peaks.any() and restless.any():
            return [
                f"The corrections do not die down, so do not trust {listing(states[restless])}: "
                "the windows magnify noise "
                "or errors in the model. Use longer windows, or the Kalman filter."
            ]
        return []
