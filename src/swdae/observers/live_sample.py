"""The short way for one live sample with no switch before it. It calls the same kernels on arrays that it keeps."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.flow.layout import YIELDED
from swdae.flow.propagator import make_timetable
from swdae.flow.records import new_table
from swdae.model.driving.sources import Sine
from swdae.model.system import physics_of
from swdae.observers.interval.layout import PlannedSwitch
from swdae.observers.interval.loop_kernel import observe_samples
from swdae.observers.interval.run import IntervalRun
from swdae.observers.kalman.filter_kernel import filter_samples
from swdae.observers.kalman.run import FilterRun
from swdae.observers.observer import ObserverRun
from swdae.observers.problem import allocate
from swdae.observers.readings import Readings


class Sample(NamedTuple):
    """The estimate at one instant. The interval observer gives no deviation."""

    state: Array
    std: Array | None


_new_sample = partial(tuple.__new__, Sample)
"""Skips the constructor that a named tuple has in Python, which takes a tenth of a sample's time."""


class SampleFeed:
    """Arguments for a timetable of one sample, made once."""

    def __init__(self, run: ObserverRun, sampled: list[int], hold: bool, orders: int) -> None:
        self._run, self._settings = run, (sampled, hold, orders)
        propagator, system = run.propagator, run.system
        n, p = len(system.states), len(system.outputs)
        self._timetable = make_timetable(np.zeros(1), [], [], np.zeros(0), np.zeros((0, 1)))
        self._readings = Readings(np.zeros((1, p)), np.zeros((0, orders, p)), np.zeros((0, orders, p)))
        self._out = allocate(system, run.fields, 1)
        results = dict(zip(run.fields, self._out, strict=True))
        self._state: Array = results["states"][0]
        self._std: Array | None = None
        if "std" in results:
            self._std = results["std"][0]
        # A memoryview takes one number faster than an array does.
        self._time: Any = self._timetable.time.data
        self._values: Any = self._readings.values[0].data
        self._vector: Any = propagator.run_state.state.data
        self._columns = [n + int(propagator.exosystem.generator[1][k].argmax()) for k in sampled]
        # Diodes, laws, held samples and sources with corners make events, so they take the long way.
        others = [source for k, source in propagator.exosystem.varying.items() if k not in sampled]
        smooth = all(isinstance(source, Sine) and source.delay is None for source in others)
        uneventful = (
            smooth and not (physics_of(system).commutation or physics_of(system).laws) and not (hold and sampled)
        )
        # So does a run whose kernel `_prepare` does not know.
        self._simple = uneventful and isinstance(run, FilterRun | IntervalRun)
        self._call: Any = None
        self._spare_rows = math.inf
        self._arguments: tuple[Any, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is made anew, as copied views would no longer show the run's arrays."""
        return SampleFeed, (self._run, *self._settings)

    def refresh(self) -> None:
        """Forget the arguments, as the run may have replaced its arrays."""
        self._arguments = ()

    def _prepare(self) -> None:
        run = self._run
        if isinstance(run, FilterRun):
            kernel, own = filter_samples, run.arguments(self._readings, self._out)
        else:
            assert isinstance(run, IntervalRun)
            self._spare_rows = run.spare_rows()
            no_switches, no_designs = new_table(PlannedSwitch, 0), np.zeros(0, np.int64)
            kernel, own = observe_samples, run.arguments(no_switches, no_designs, self._readings, self._out)
        self._arguments = (*run.propagator.arguments(self._timetable), *own)
        self._call = self._call or _entry_point(kernel, self._arguments)

    def step(self, now: float, time: float, outputs: Any, inputs: Any, last: Any) -> tuple[Sample, Any] | None:
        """Give the estimate and the inputs' values. None means untouched: take the long way."""
        if not self._simple or (inputs is None) != (not self._columns):
            return None
        if not self._arguments:
            self._prepare()
        if self._spare_rows < 0:
            return None
        if isinstance(outputs, float) and math.isfinite(outputs) and len(self._values) == 1:
            self._values[0], count = outputs, 1
        else:
            given = _floats(outputs, len(self._values))
            if given is None or any(map(math.isinf, given)):
                return None
            self._readings.values[0], count = given, len(given) - sum(map(math.isnan, given))
        if self._columns:
            inputs = _floats(inputs, len(self._columns))
            if inputs is None or not all(map(math.isfinite, inputs)):
                return None
            for k, column in enumerate(self._columns):
                self._vector[column], self._vector[column + 1] = last[k], (inputs[k] - last[k]) / (time - now)
            last = inputs
        self._time[0] = time
        self._run.propagator.rewind()
        while self._call(*self._arguments) == YIELDED:
            pass
        if self._std is not None:
            return _new_sample((self._state.copy(), self._std.copy())), last
        self._spare_rows -= count
        self._run.measured += count  # type: ignore[attr-defined]
        return _new_sample((self._state.copy(), None)), last


def _entry_point(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Spare Numba's look at the types of some forty arrays in each call, if its private interface allows."""
    try:
        compiled = kernel.compile(tuple(map(kernel.typeof_pyval, arguments)))
    except Exception:  # a change inside Numba can show as an error of any kind
        return kernel
    if callable(compiled):
        return compiled
    return kernel


def _floats(values: Any, count: int) -> list[float] | None:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, float):
        values = [values]
    plain = isinstance(values, list | tuple) and len(values) == count and all(isinstance(v, float) for v in values)
    if plain:
        return list(values)
    return None
