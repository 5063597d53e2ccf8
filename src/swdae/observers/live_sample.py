"""The short way for one live sample with no switch before it. It calls the same kernels on arrays that it keeps."""

import math
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae.flow import layout
from swdae.flow.propagator import make_timetable
from swdae.model.sources import Sine
from swdae.observers.interval.loop_kernel import observe_samples
from swdae.observers.interval.run import IntervalRun
from swdae.observers.interval.window_kernel import ROWS
from swdae.observers.kalman.filter_kernel import filter_samples
from swdae.observers.kalman.run import FilterRun
from swdae.observers.problem import allocate
from swdae.observers.readings import Readings


class SampleFeed:
    """Arguments for a timetable of one sample, made once."""

    def __init__(self, run: FilterRun | IntervalRun, sampled: list[int], hold: bool, orders: int) -> None:
        self._run = run
        propagator, system = run.propagator, run.system
        n, p = len(system.states), len(system.outputs)
        self._timetable = make_timetable(np.zeros(1), [], [], np.zeros(0), np.zeros((0, 1)))
        self._readings = Readings(np.zeros((1, p)), np.zeros((0, orders, p)), np.zeros((0, orders, p)))
        self._out = allocate(system, run.fields, 1)
        self._state, self._std = self._out[0][0], self._out[2][0] if isinstance(run, FilterRun) else None
        self._values, self._at, self._vector = (
            self._readings.values[0],
            propagator.run_state.at,
            propagator.run_state.vectors[layout.STATE],
        )
        self._columns = [n + int(propagator.exosystem.generator[1][k].argmax()) for k in sampled]
        # Diodes, held samples and sources with corners make events, so they take the long way.
        others = [source for k, source in propagator.exosystem.varying.items() if k not in sampled]
        smooth = all(isinstance(source, Sine) and source.delay is None for source in others)
        self._simple = smooth and not system._physics.commutation and not (hold and sampled)
        self._call: Any = None
        self._arguments: tuple[Any, ...] = ()

    def refresh(self) -> None:
        """Forget the arguments, as the run may have replaced its arrays."""
        self._arguments = ()

    def _prepare(self) -> None:
        run = self._run
        propagator = run.propagator
        if isinstance(run, FilterRun):
            kernel, own = filter_samples, (run.belief, run.tape, *self._readings, *self._out)
        else:
            kernel, own = (
                observe_samples,
                run.arguments(np.zeros((0, 3), np.int64), np.zeros(0, np.int64), self._readings, self._out),
            )
        self._arguments = (
            propagator.mode_table.table.flows,
            propagator.mode_table.maps,
            self._timetable,
            propagator.run_state,
            propagator.log,
            *own,
        )
        self._call = self._call or _entry_point(kernel, self._arguments)

    def step(
        self, now: float, time: float, outputs: Any, inputs: Any, last: Any
    ) -> tuple[Array, Array | None, Any] | None:
        """Give the state, its deviation and the inputs' values. None means untouched: take the long way."""
        run, values, columns = self._run, self._values, self._columns
        if not self._simple or (inputs is None) != (not columns):
            return None
        if isinstance(outputs, float):
            if len(values) != 1 or math.isinf(outputs):
                return None
            values[0], count = outputs, int(not math.isnan(outputs))
        else:
            given = _floats(outputs, len(values))
            if given is None or any(map(math.isinf, given)):
                return None
            values[:], count = given, len(given) - sum(map(math.isnan, given))
        if isinstance(run, IntervalRun) and run.pool.counts[ROWS] + 2 * run.pool.gains.shape[1] > len(run.pool.rows):
            return None
        if columns:
            inputs = _floats(inputs, len(columns))
            if inputs is None or not all(map(math.isfinite, inputs)):
                return None
        if not self._arguments:
            self._prepare()
        for k, column in enumerate(columns):
            self._vector[column], self._vector[column + 1] = last[k], (inputs[k] - last[k]) / (time - now)
        self._timetable.time[0] = time
        self._at[layout.NEXT_SAMPLE] = self._at[layout.NEXT_SWITCH] = self._at[layout.NEXT_RESET] = 0
        while self._call(*self._arguments) == layout.YIELDED:
            pass
        if self._std is None:
            run.measured += count  # type: ignore[union-attr]
        return self._state.copy(), None if self._std is None else self._std.copy(), inputs if columns else last


def _entry_point(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Spare Numba's look at the types of some forty arrays in each call, if its private interface allows."""
    try:
        compiled = kernel.compile(tuple(map(kernel.typeof_pyval, arguments)))
    except Exception:  # a change inside Numba can show as an error of any kind
        return kernel
    return compiled if callable(compiled) else kernel


def _floats(values: Any, count: int) -> list[float] | None:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, float):
        values = [values]
    plain = isinstance(values, list | tuple) and len(values) == count and all(isinstance(v, float) for v in values)
    return list(values) if plain else None
