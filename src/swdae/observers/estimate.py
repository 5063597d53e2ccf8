"""Estimate the state from a recording."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, assert_never

import numpy as np

from swdae._arrays import Array, Times
from swdae._errors import SwdaeError, warn
from swdae.flow.propagator import Propagator
from swdae.model.family import LazyModes
from swdae.model.given import Inputs, Samples, StateLike
from swdae.model.impulses import Impulses
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.model.system import SwitchedSystem, family_of, physics_of, scheduled_system
from swdae.model.times import slack
from swdae.observers.interval.estimates import LocalEstimates
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.interval.run import IntervalRun
from swdae.observers.kalman.noise_fit import complete
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother, Noise, levels_by_sample
from swdae.observers.observer import Observer, ObserverRun, pieces
from swdae.observers.problem import Problem, allocate
from swdae.observers.result import Estimate
from swdae.observers.whitening import Whitened
from swdae.simulation.signals import check_finite
from swdae.simulation.simulate import CHUNK
from swdae.simulation.trajectory import describe_events


def estimate(
    system: SwitchedSystem | Mode,
    switching: Switching | None,
    time: Times,
    outputs: Samples,
    *,
    inputs: Inputs | None = None,
    impulses: Impulses | None = None,
    observer: Observer | None = None,
    initial_state: StateLike | None = None,
    hold: bool = False,
) -> Estimate:
    """Estimate the state at each sample time.

    Parameters
    ----------
    system, switching, time, inputs, hold
        As in `simulate`. With the interval observer, a system with no schedule is cut into up to 16 segments.
    outputs
        The measured values, of shape (samples, p) or by name. NaN means not measured.
    impulses
        The measured impulses of the outputs, such as ``run.impulses``. An absent one is not measured.
    observer
        An `IntervalObserver`, `KalmanFilter` or `KalmanSmoother`. The default is the filter with all noise fitted.
    initial_state
        The first guess at x(t₀⁻). The default is zero.
    """
    problem = Problem.read(system, switching, time, outputs, inputs, impulses, initial_state, hold, pieces(observer))
    if isinstance(observer, KalmanFilter) and observer.measurement_covariance is not None:
        white = Whitened(problem, observer)
        found = white.restored(Estimation(white.problem, white.observer).whole())
    else:
        found = Estimation(problem, observer or KalmanFilter(process_std=None)).whole()
    if found.warnings and impulses is None and _has_output_impulses(problem):
        hint = "The outputs have impulses, which show more of the state, but none were given. Pass them as impulses=."
        found = replace(found, warnings=(f"{found.warnings[0]} {hint}", *found.warnings[1:]))
    for message in found.warnings:
        warn(message)
    return found


class Estimation:
    """A batch run, which gives its result whole or, to save memory, in parts. It issues no warning itself."""

    def __init__(
        self,
        problem: Problem,
        observer: Observer,
        progress: Callable[[float], None] = lambda _: None,
        keep_switching: bool = True,
    ) -> None:
        if not isinstance(observer, Observer):
            raise SwdaeError(f"observer must be an IntervalObserver, KalmanFilter or KalmanSmoother, not {observer!r}.")
        self._progress = progress
        diodes = physics_of(problem.system).commutation is not None
        self._follows_diodes = diodes and keep_switching and isinstance(observer, KalmanFilter)
        self._run: ObserverRun
        if isinstance(observer, IntervalObserver):
            problem = _with_known_commutations(problem)
            start, orders = problem.switching.start, problem.impulses.orders
            self._run = IntervalRun(problem.system, observer, problem.exosystem, start, problem.guess, orders)
        elif isinstance(observer, KalmanFilter):
            varying = levels_by_sample(observer.measurement_std, problem.system.outputs, len(problem.time))
            if varying:
                problem, observer = _with_noise_factors(problem, observer, varying)
            noise = complete(Noise.read(observer, problem.system, problem.impulses.orders), problem)
            observer = with_noise(observer, noise, problem)
            if varying:
                observer = replace(observer, measurement_std=observer.measurement_std | varying)
            self.noise = noise
            self._run = FilterRun(problem.system, noise, problem.exosystem, problem.switching.start, problem.guess)
            if observer.covariances:
                self._run.fields += ("covariances",)
            if self._follows_diodes:
                self._run.propagator.keep_events(1024, 0)
        else:
            assert_never(observer)
        self.problem, self.observer = problem, observer

    def whole(self) -> Estimate:
        """Give the whole result."""
        return next(self._parts(allocate(self.problem.system, self._run.fields, len(self.problem.time))))

    def rerun(self, problem: Problem) -> Estimate:
        """Filter a part of the problem with the same noise levels."""
        run = FilterRun(problem.system, self.noise, problem.exosystem, problem.switching.start, problem.guess)
        out = allocate(problem.system, run.fields, len(problem.time))
        for rows, timetable, readings in problem.timetables(run.propagator, CHUNK):
            part = tuple(array[rows] for array in out)
            run.process(timetable, readings, part)
            check_finite(timetable.time, part[0])
        arrays: dict[str, Any] = dict(zip(run.fields, out, strict=True))
        return Estimate(
            problem.system,
            problem.time.copy(),
            observer=KalmanFilter(),
            switching=problem.switching,
            warnings=tuple(run.warnings()),
            log_likelihood=run.log_likelihood,
            consistency=run.consistency(),
            **arrays,
        )

    def parts(self, size: int | None = None) -> Iterator[Estimate]:
        """Give the result in consecutive parts. The last carries the warnings and totals. A smoother gives one part."""
        if isinstance(self.observer, KalmanSmoother):
            return iter([self.whole()])
        return self._parts(None, size)

    def _parts(self, room: tuple[Array, ...] | None, size: int | None = None) -> Iterator[Estimate]:
        problem, run = self.problem, self._run
        total, smoothing = len(problem.time), isinstance(self.observer, KalmanSmoother)
        extra: dict[str, Any] = {}
        closed = []
        keeps_jumps = bool(room) and not smoothing and (isinstance(run, IntervalRun) or problem.impulses.orders > 0)
        if keeps_jumps:
            run.propagator.keep_events(1024, len(problem.system.states))
        if smoothing:
            size = total
        for rows, timetable, readings in problem.timetables(run.propagator, size or CHUNK):
            if room:
                out = tuple(array[rows] for array in room)
            else:
                out = allocate(problem.system, run.fields, len(timetable.time))
            if isinstance(run, IntervalRun):
                run.process(timetable, readings, out)
                closed.append(run.closed)
            elif smoothing and isinstance(run, FilterRun):
                extra["initial_state"], extra["initial_std"] = run.smooth(timetable, readings, out, self._progress)
            else:
                run.process(timetable, readings, out)
            check_finite(timetable.time, out[0])
            self._progress(rows.stop / total)
            if not room and rows.stop < total:
                yield self._result(timetable.time, out)
        if keeps_jumps:
            extra["events"], extra["impulses"] = describe_events(run.propagator.mode_table, run.propagator.events())
        end = problem.switching.end
        if isinstance(run, IntervalRun):
            if end - problem.time[-1] <= slack(problem.time[-1], problem.switching.start):
                run.finish(problem.time[-1], out)
                closed.append(run.closed)
            for name, field in {"corrections": "time", "pooled": "pooled", "xi": "xi"}.items():
                extra[name] = np.concatenate([getattr(each, field) for each in closed])
            extra["local_estimates"] = LocalEstimates.of(run, closed, problem.switching)
        elif isinstance(run, FilterRun):
            extra |= {"log_likelihood": run.log_likelihood, "consistency": run.consistency()}
        warnings = run.warnings()
        switching, time = problem.switching, timetable.time
        if self._follows_diodes:
            switching = _followed(run.propagator, problem)
        if room:
            time, out = problem.time, room
        yield self._result(time, out, switching=switching, warnings=tuple(warnings), **extra)

    def _result(self, time: Array, out: tuple[Array, ...], **extra: Any) -> Estimate:
        arrays: dict[str, Any] = dict(zip(self._run.fields, out, strict=True))
        return Estimate(self.problem.system, time.copy(), observer=self.observer, **arrays, **extra)


def _has_output_impulses(problem: Problem) -> bool:
    system = problem.system
    if isinstance(system.modes, LazyModes):  # a circuit's are rarely measured, and it may have thousands of modes
        return False
    return any(
        family_of(system).flow(mode).K[:, len(system.states) :].any() for mode in schedule_of(problem.switching).labels
    )


def _followed(propagator: Propagator, problem: Problem) -> Switching:
    log, end = propagator.events(), problem.time[-1]
    return switching_from_codes(
        log.time, propagator.mode_table.labels, log.mode, end + 4 * slack(end, propagator.start) + 1e-300
    )


def _with_known_commutations(problem: Problem) -> Problem:
    """The interval observer needs known switching, so a filter's running estimate supplies the diodes' part."""
    if not physics_of(problem.system).commutation:
        return problem
    (last,) = deque(Estimation(problem, KalmanFilter(process_std=None)).parts(), maxlen=1)
    assert last.switching is not None
    impulses = problem.impulses.rematched(problem.system, last.switching)
    return replace(problem, system=scheduled_system(problem.system), switching=last.switching, impulses=impulses)


def _with_noise_factors(
    problem: Problem, observer: KalmanFilter, varying: dict[str, Array]
) -> tuple[Problem, KalmanFilter]:
    """Split noise that varies by sample into a level of one and a factor for each sample."""
    factors = np.ones(problem.values.shape)
    for name, deviations in varying.items():
        factors[:, problem.system.outputs.index(name)] = deviations
    levels = dict.fromkeys(varying, 1.0)
    if isinstance(observer.measurement_std, Mapping):
        levels = {**observer.measurement_std, **levels}
    return replace(problem, noise_factors=factors), replace(observer, measurement_std=levels)


def with_noise(observer: KalmanFilter, noise: Noise, problem: Problem) -> KalmanFilter:
    """Write the levels into a filter's settings."""
    system, modes = problem.system, schedule_of(problem.switching).labels
    if noise.impulse.size:
        observer = replace(observer, impulse_std=noise.impulse)
    return replace(
        observer,
        measurement_std=noise.measurement.setting(system.outputs, modes),
        process_std=noise.process.setting(system.states, modes),
        initial_std=dict(zip(system.states, noise.initial.tolist(), strict=True)),
    )
