"""Give a job the switching that its capture lacks."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, muted_warnings, warn
from swdae._names import find_name
from swdae.captures.capture import Capture, end_of
from swdae.jobs.estimating.estimation import JobEstimation
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.uncertainty import job_loads
from swdae.jobs.settings import Settings, names_in, pairs_in
from swdae.jobs.user_model import UserModel
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.observers.inferring.doubt import Doubt, doubt_of
from swdae.observers.inferring.infer import checked, noise_of, record_of
from swdae.observers.inferring.layout import MOST_OPTIONS
from swdae.observers.inferring.search import FIRST_DWELL, Inference, first_paths, search
from swdae.observers.inferring.stops import Path, Unrecorded, UnscheduledProblem
from swdae.observers.kalman.settings import Noise
from swdae.observers.problem import Problem

_MOST_GATES = MOST_OPTIONS.bit_length() - 1
_GLITCH = 4.0
"""In deviations. An instrument picks up spikes at the edges, which short pulses would otherwise be made to explain."""
_SHARE_OF_NOISE = 1 / 3
"""The beam's process noise is the most that the capture allows, and also covers its grid and the parts' errors. Given
all of it, a fit shrinks the values through which it reaches the sensors."""
_OF_MATRICES = "mode"


@dataclass(frozen=True, eq=False)
class Inferred:
    """The likeliest switching, which names no diodes and has no dead time."""

    switching: Switching
    doubt: Doubt


def matched(
    model: UserModel, raw: Capture, settings: Settings, tick: Callable[[], None]
) -> tuple[Job, Inferred | None]:
    """Match a job. Any unknown switching is the likeliest that the stated values or fitted ones give."""
    if not settings.infer:
        if settings.dwell or settings.clock:
            raise SwdaeError("--dwell and --clock describe the gates of --infer, so name those.")
        return Job.match(model, raw, settings), None
    gates = _Gates(model, raw, settings)
    with muted_warnings():
        job = gates.job_along(gates.unrecorded.taking_turns(gates.time, FIRST_DWELL))
        stated = record_of(replace(job, impulses=None).problem(job.filter), gates.unrecorded, job.impulses)
        noise = noise_of(job.filter, stated)
        if any(job.steps[column] for column in job.measured.values()):
            noise = replace(noise, outlier_limit=settings.outliers or _GLITCH)

        def refitted(path: Path) -> tuple[UnscheduledProblem, Inference] | None:
            estimation = JobEstimation(_disturbed(gates.job_along(path), as_stated.noise), lambda _: None, tick)
            if not estimation.fit:
                return None
            record = replace(stated, problem=_from_the_start(estimation.fitted_problem(), stated.problem))
            return record, search(record, noise, path)

        firsts = first_paths(stated, noise)
        as_stated = search(stated, noise, firsts[0])
        trials = [(stated, as_stated), *filter(None, map(refitted, firsts))]
        record, found = max(trials, key=lambda each: each[1].evidence)
        doubt = doubt_of(record, found, gates.names)
    job = _disturbed(gates.job_along(found.best), found.noise)
    return job, Inferred(gates.unrecorded.switching(found.best), doubt)


def _disturbed(job: Job, noise: Noise) -> Job:
    """An error in an edge moves the state as process noise does. Without that, a fit would add damping to forget it."""
    settings = job.settings
    if settings.process_noise or not (job.user_model.has_values or settings.tolerance is not None):
        return job
    levels = dict(zip(job.system.states, (_SHARE_OF_NOISE * noise.process.common).tolist(), strict=True))
    return replace(
        job, settings=replace(settings, process_noise={name: levels[name] for name in job.user_model.states})
    )


def with_far_parts_held(
    estimation: JobEstimation, inferred: Inferred, progress: Callable[[float], None]
) -> tuple[JobEstimation, Inferred]:
    """Hold as stated the parts that went far off, and let the error bars reach the estimate in which they did.

    The edges were fitted to the same samples, so those cannot vouch for such a value.
    """
    job, fit = estimation.job, estimation.fit
    loads = job_loads(job, estimation.choice.setup)
    far = (
        [each.name for each in fit.outside if each.name in fit.hypothesis.model.plant.stated and each.name not in loads]
        if fit
        else []
    )
    if not far:
        return estimation, inferred
    free = np.vstack([np.hstack([part.states, part.outputs]) for part in estimation.parts()])
    given = job.settings.tolerance
    tolerance = dict(given) if isinstance(given, Mapping) else {} if given is None else {"*": given}
    tolerance = {name: each for name, each in tolerance.items() if not find_name(name, far)} | dict.fromkeys(far, 0.0)
    warn(
        f"A fit along the inferred edges takes {listing(far)} far outside the tolerance, so the stated value is kept. "
        "The error bars reach that fit's estimate. If the value is wrong, correct it with --set."
    )
    held = JobEstimation(replace(job, settings=replace(job.settings, tolerance=tolerance)), progress, lambda: None)
    return held, replace(inferred, doubt=inferred.doubt._replace(alternative=free))


def _from_the_start(fitted: Problem, stated: Problem) -> Problem:
    """Take a fit's values and sources. Its delays are left to the edges, and its start to the filter."""
    return replace(stated, system=fitted.system, probes=fitted.probes, exosystem=fitted.exosystem)


class _Gates:
    """The unknown gates. An option is a pattern of theirs, or for matrices a mode."""

    def __init__(self, model: UserModel, raw: Capture, settings: Settings) -> None:
        self._model, self._raw, self._settings = model, raw, replace(settings, infer=None)
        self._gates = gates = list(dict.fromkeys(names_in(settings.infer)))
        _check(model, settings, gates)
        self._patterns = np.array(list(product((0.0, 1.0), repeat=len(gates))))
        whole = raw.shifted(settings.shift) if settings.shift else raw
        self._span = np.array([whole.time[0], end_of(whole)])
        if model.is_netlist:
            self.names = [
                listing(f"{gate} {'on' if bit else 'off'}" for gate, bit in zip(gates, each, strict=True))
                for each in self._patterns
            ]
            timings = [self._timings(Path(self._span[:1], np.array([k]))) for k in range(len(self._patterns))]
            held = [replace(self._settings, gates=each) for each in timings]
            model = replace(model, dead_time=0.0)
        else:
            self.names = [f"mode {label!r}" for label in model.matrices.modes]
            tables = (Switching.from_times(self._span[:1], [label], self._span[1]) for label in model.matrices.modes)
            held = [replace(self._settings, switching=each) for each in tables]
            held = held[: MOST_OPTIONS + 1]
        with muted_warnings():
            jobs = [Job.match(model, raw, each) for each in held]
        self.time = jobs[0].capture.time
        self.unrecorded = checked(_joined([job.schedule for job in jobs], self.time, settings), self.time)

    def _timings(self, path: Path) -> dict[str, Any]:
        times, levels = np.append(path.times, self._span[1]), self._patterns[np.append(path.options, path.options[-1])]
        inferred = {
            gate: PiecewiseLinear(times, each, hold=True) for gate, each in zip(self._gates, levels.T, strict=True)
        }
        return pairs_in(self._settings.gates) | inferred

    def job_along(self, path: Path) -> Job:
        """Match the job whose gates follow a path."""
        if self._model.is_netlist:
            return Job.match(self._model, self._raw, replace(self._settings, gates=self._timings(path)))
        return Job.match(self._model, self._raw, replace(self._settings, switching=self.unrecorded.switching(path)))


def _check(model: UserModel, settings: Settings, gates: list[str]) -> None:
    others = {
        "--switching": settings.switching,
        "--duty or --command": settings.commands,
        "--spike-width": settings.spike_width,
        "--average": settings.average,
    }
    if given := [name for name, value in others.items() if value]:
        raise SwdaeError(f"--infer cannot be used with {listing(given)}.")
    if settings.method == "interval" or settings.decimate > 1:
        raise SwdaeError(
            "--infer needs the Kalman filter and every sample, so leave out --method interval and --decimate."
        )
    if not model.is_netlist and (gates != [_OF_MATRICES] or settings.gates):
        raise SwdaeError(
            f"A model of matrices has no gates. Give --infer {_OF_MATRICES} to choose among all its modes."
        )
    if len(gates) > _MOST_GATES:
        raise SwdaeError(
            f"At most {_MOST_GATES} gates can be inferred at once, not {len(gates)}. Tie those that are complementary, "
            'like --gate "S2=!S1", or record some.'
        )
    if model.is_netlist and (timed := [gate for gate in gates if find_name(gate, pairs_in(settings.gates))]):
        raise SwdaeError(f"{listing(timed)} cannot be both inferred and given by --gate.")


def _joined(schedules: list[Switching | None], time: Array, settings: Settings) -> Unrecorded:
    """Lay the options' schedules side by side. Their edges are those of the known gates."""
    each = [schedule_of(switching) for switching in schedules if switching]
    segments = [schedule.segments(0, schedule.count(time[-1])) for schedule in each]
    times = reduce(np.union1d, (np.maximum(starts, time[0]) for starts, _, _ in segments), time[:1])
    codes = np.array([Path(starts, own).at(times) for starts, own, _ in segments])
    kinds, rows = np.unique(codes.T, axis=0, return_inverse=True)
    modes: list[list[Hashable]] = [
        [schedule.labels[code] for schedule, code in zip(each, kind, strict=True)] for kind in kinds
    ]
    return Unrecorded(modes, times, rows.ravel(), 0.0, settings.dwell, settings.clock)
