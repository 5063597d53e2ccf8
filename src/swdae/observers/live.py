"""Estimation as the data arrives."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, cast

import numpy as np

from swdae._arrays import Array, Numbers, Times, real_array, real_number, whole_number
from swdae._errors import SwdaeError, listing
from swdae.flow.limits import check_cycles
from swdae.flow.propagator import make_timetable
from swdae.model.driving.inputs import Exosystem, as_source, chosen_names, split_inputs
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.given import Inputs, Samples, StateLike
from swdae.model.modes.mode import Mode
from swdae.model.system import SwitchedSystem, as_system, family_of, first_state, physics_of
from swdae.model.times import INSTANT, check_times, slack
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.interval.run import IntervalRun
from swdae.observers.kalman.consistency import Consistency
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother, Noise
from swdae.observers.live_sample import Sample as Sample
from swdae.observers.live_sample import SampleFeed
from swdae.observers.observer import Observer, ObserverRun
from swdae.observers.problem import allocate
from swdae.observers.readings import Readings, check_outputs
from swdae.observers.result import Estimate
from swdae.simulation.signals import check_finite


class LiveEstimator:
    """A filter or interval observer that is fed one sample or one chunk at a time, in constant memory.

    It gives the result of `estimate` however the data is cut. A call that raises an error changes nothing.

    Parameters
    ----------
    observer
        An `IntervalObserver`, or a `KalmanFilter` with every level given, such as ``found.observer`` of a batch run.
    mode, start, initial_state
        The first mode, when it starts, and the first guess.
    inputs
        Constants and sources, as in `simulate`.
    sampled, hold
        The inputs whose values come with each sample, and whether they are held or joined by straight lines.
    impulses
        How many derivative orders of the outputs' impulses `switch` will be given.
    impulse
        The outputs' impulse at the start.
    """

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        observer: Observer,
        mode: Hashable | None = None,
        *,
        start: float = 0.0,
        initial_state: StateLike | None = None,
        inputs: Inputs | None = None,
        sampled: Iterable[str] = (),
        hold: bool = False,
        impulses: int = 0,
        impulse: Numbers | None = None,
    ) -> None:
        self._system = system = as_system(system)
        self._observer, self._hold = observer, hold
        self._orders = whole_number(impulses, "impulses, the number of derivative orders,", 0)
        self._sampled = chosen_names(sampled, system.inputs, "input")
        self._start = self._now = self._switched = real_number(start, "start")
        given = {**system.input_values, **split_inputs(inputs, system.inputs, -1)}
        self._sources = {name: as_source(given.get(name, 0.0), name) for name in system.inputs}
        self._last: Any = None
        exosystem = self._exosystem(np.array([self._start]), np.zeros((1, len(self._sampled))))
        self._run = _start_run(
            system, observer, exosystem, self._start, first_state(system, initial_state), self._orders
        )
        self._pending: list[tuple[float, int, Array]] = []
        self._feed = SampleFeed(self._run, [system.inputs.index(name) for name in self._sampled], hold, self._orders)
        if mode is None:
            if len(system.modes) != 1:
                raise SwdaeError("This system switches, so give the mode that it starts in.")
            mode = next(iter(system.modes))
        self.switch(self._start, mode, impulse)

    def switch(self, time: float, mode: Hashable, impulse: Numbers | None = None) -> None:
        """Announce that `mode` holds from `time`, which must not be before the last sample or switch.

        `impulse` holds the outputs' measured impulse weights, of shape (p,) or (orders, p).
        """
        time, latest = real_number(time, "The time of a switch"), max(self._now, self._switched)
        if time < latest - slack(time, self._start):
            raise SwdaeError(f"The switch at t = {time:.12g} comes too late: the estimate has reached {latest:.12g}.")
        weights = np.full((self._orders, len(self._system.outputs)), np.nan)
        if impulse is not None:
            given = np.atleast_2d(real_array(impulse, "impulse", missing=True))
            if given.ndim > 2 or given.shape[1] != weights.shape[1] or len(given) > self._orders:
                raise SwdaeError(
                    f"impulse has shape {given.shape}, but this estimator takes at most {weights.shape}. "
                    "Set impulses= to the number of derivative orders when you make it."
                )
            weights[: len(given)] = given
        self._check_causal(mode)
        self._switched = max(time, latest)
        self._pending.append((self._switched, self._run.propagator.mode_table.scheduled_number(mode), weights))

    def _check_causal(self, mode: Hashable) -> None:
        slopes = family_of(self._system).flow(mode).F[1:]
        needed = [name for name in self._sampled if slopes[..., self._system.inputs.index(name)].any()]
        if needed and not self._hold:
            raise SwdaeError(
                f"Mode {mode!r} depends on the slope of {listing(needed)}, which is not known until the next sample. "
                "Use hold=True, or give that input as a source."
            )

    def step(self, time: float, outputs: Samples, inputs: Inputs | None = None) -> Sample:
        """Take one sample: the outputs, and the values of the `sampled` inputs."""
        quiet = (
            self._last is not None
            and isinstance(time, float)
            and not (self._pending and self._pending[0][0] <= time + INSTANT * (abs(time) + abs(self._start)))
        )
        if (
            quiet
            and self._now < time < math.inf
            and (found := self._feed.step(self._now, time, outputs, inputs, self._last))
        ):
            sample, self._last = found
            self._now = time
            return sample
        if isinstance(inputs, Mapping):
            inputs = {name: [cast(float, value)] for name, value in inputs.items()}
        elif inputs is not None:
            inputs = np.reshape(real_array(inputs, "inputs"), (1, -1))
        chunk = self.update([time], outputs, inputs)
        if chunk.std is None:
            return Sample(chunk.states[0].copy(), None)
        return Sample(chunk.states[0].copy(), chunk.std[0].copy())

    def update(self, time: Times, outputs: Samples, inputs: Inputs | None = None) -> Estimate:
        """Take a chunk of samples. Announce the switches that fall within it beforehand."""
        time = check_times(time, "time")
        if time[0] < self._now - slack(time[0], self._start):
            raise SwdaeError(
                f"time runs backwards: the chunk starts at {time[0]:.12g}, but the estimate has reached "
                f"{self._now:.12g}."
            )
        values, samples = check_outputs(self._system, outputs, len(time)), self._input_samples(inputs, len(time))
        known = samples[:1]
        if self._last is not None:
            known = np.array([self._last])
        exosystem = self._exosystem(np.append(min(self._now, time[0]), time), np.vstack([known, samples]))
        check_cycles(self._system, exosystem, self._now, time[-1], len(time))
        resets = np.zeros(0)
        if exosystem.varying:
            resets = np.append(self._now, exosystem.breaks(self._now, time[-1], self._start))
        due = [entry for entry in self._pending if entry[0] <= time[-1] + slack(time[-1], self._start)]
        timetable = make_timetable(
            time, [entry[0] for entry in due], [entry[1] for entry in due], resets, exosystem.state(resets, self._start)
        )
        weights = np.array([entry[2] for entry in due]).reshape(len(due), self._orders, values.shape[1])
        run, out = self._run, allocate(self._system, self._run.fields, len(time))
        undo = run.snapshot()
        try:
            run.propagator.rewind()
            run.process(timetable, Readings(values, weights, np.full_like(weights, np.nan)), out)
            check_finite(time, out[0])
        except BaseException:
            undo()
            raise
        finally:
            self._feed.refresh()
        self._now, self._last = float(time[-1]), samples[-1].copy()
        del self._pending[: len(due)]
        arrays: dict[str, Any] = dict(zip(run.fields, out, strict=True))
        if isinstance(run, IntervalRun):
            arrays |= {"corrections": run.closed.time, "pooled": run.closed.pooled, "xi": run.closed.xi}
        elif isinstance(run, FilterRun):
            arrays["log_likelihood"] = run.log_likelihood
        return Estimate(self._system, time.copy(), observer=self._observer, **arrays)

    def _input_samples(self, inputs: Inputs | None, count: int) -> Array:
        given = None
        if self._sampled or inputs is None:
            given = split_inputs(inputs, self._sampled, count)
        if given is None or len(given) != len(self._sampled):
            raise SwdaeError(
                f"Each sample must come with just the inputs named in sampled=, which are: {listing(self._sampled)}."
            )
        samples = np.empty((count, len(given)))
        for k, name in enumerate(self._sampled):
            column = real_array(given[name], f"Input {name}")
            if column.shape not in ((), (count,)):
                raise SwdaeError(f"Input {name} has shape {column.shape}, but there are {count} sample times.")
            samples[:, k] = column
        return samples

    def _exosystem(self, time: Array, samples: Array) -> Exosystem:
        lines = {name: PiecewiseLinear(time, samples[:, k], hold=self._hold) for k, name in enumerate(self._sampled)}
        return Exosystem(tuple((self._sources | lines).values()))

    @property
    def consistency(self) -> Consistency | None:
        """The filter's test of all its innovations so far."""
        if isinstance(self._run, FilterRun):
            return self._run.consistency()
        return None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What should not be trusted at present."""
        return tuple(self._run.warnings())


def _start_run(
    system: SwitchedSystem, observer: Any, exosystem: Exosystem, start: float, guess: Array, orders: int
) -> ObserverRun:
    if isinstance(observer, IntervalObserver):
        if physics_of(system).commutation:
            raise SwdaeError(
                "Live, the interval observer needs known switching. "
                "Use a KalmanFilter, or announce the diodes' switching with commutate=False."
            )
        return IntervalRun(system, observer, exosystem, start, guess, orders)
    if not isinstance(observer, KalmanFilter) or isinstance(observer, KalmanSmoother):
        raise SwdaeError(f"Live use takes a KalmanFilter or an IntervalObserver, not {type(observer).__name__}.")
    noise = Noise.read(observer, system, orders)
    missing = {
        "measurement_std": noise.measurement.open,
        "process_std": noise.process.open,
        "initial_std": np.isnan(noise.initial),
        "impulse_std": np.isnan(noise.impulse),
    }
    if names := [name for name, flags in missing.items() if flags.any()]:
        raise SwdaeError(
            f"Nothing can be fitted live, so give {listing(names)} in full, or use found.observer from a batch run."
        )
    return FilterRun(system, noise, exosystem, start, guess)
