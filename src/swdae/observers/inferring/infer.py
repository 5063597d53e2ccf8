"""Infer the switching and the state together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from swdae._arrays import Array, Times, real_number
from swdae._errors import SwdaeError, warn
from swdae.model.family import LazyModes
from swdae.model.given import Inputs, Samples, StateLike
from swdae.model.impulses import Impulses
from swdae.model.system import SwitchedSystem, as_system, family_of
from swdae.model.times import check_times, usual_step
from swdae.observers.estimate import Estimation, with_noise
from swdae.observers.inferring.doubt import doubt_of
from swdae.observers.inferring.layout import MOST_OPTIONS
from swdae.observers.inferring.search import FIRST_DWELL, search
from swdae.observers.inferring.stops import Unrecorded, UnscheduledProblem
from swdae.observers.kalman.settings import KalmanFilter, Noise, levels_by_sample
from swdae.observers.problem import Problem
from swdae.observers.result import Estimate

_LEAST_ROWS = 4
_SLIGHT_MISFIT = 1.5
"""In deviations, RMS. The test of the innovations takes the edges for exact, but the error bars do not."""


@dataclass(frozen=True, eq=False, repr=False)
class InferredEstimate(Estimate):
    """An `Estimate` along the likeliest `switching`. Its deviations include the doubt about the modes and the edges.

    Attributes
    ----------
    doubt
        For each sample, the probability that another mode held there.
    """

    doubt: Array | None = None


def infer_switching(
    system: SwitchedSystem,
    time: Times,
    outputs: Samples,
    *,
    modes: Sequence[Hashable] | None = None,
    dwell: float = 0.0,
    clock: float | None = None,
    inputs: Inputs | None = None,
    impulses: Impulses | None = None,
    observer: KalmanFilter | None = None,
    initial_state: StateLike | None = None,
    hold: bool = False,
) -> InferredEstimate:
    """Find the modes and their times from the measurements, and estimate the state. The run starts at the first sample.

    Parameters
    ----------
    system, time, outputs, inputs, initial_state, hold
        As in `estimate`.
    modes
        Those that may occur, at most 16. By default all of them; for a circuit, name them, like ``["S1", "S2"]``.
    dwell
        The least time between two edges.
    clock
        A period to which edges may be tied. Their phases are found.
    impulses
        All the impulses that the outputs had. Where there is none, that counts as evidence too.
    observer
        A `KalmanFilter` or `KalmanSmoother`. The default is the filter with all noise fitted.
    """
    system, time, observer = as_system(system), check_times(time, "time"), observer or KalmanFilter(process_std=None)
    if modes is None and isinstance(system.modes, LazyModes):
        raise SwdaeError("Name the circuit's modes that may occur, like modes=['S1', 'S2'].")
    labels = list(dict.fromkeys(system.modes if modes is None else modes))
    family_of(system).check_modes(labels)
    unrecorded = checked(Unrecorded([labels], time[:1], np.zeros(1, np.int64), 0.0, dwell, clock), time)
    any_schedule = unrecorded.switching(unrecorded.taking_turns(time, FIRST_DWELL))
    problem = Problem.read(system, any_schedule, time, outputs, inputs, None, initial_state, hold)
    record = record_of(problem, unrecorded, impulses)
    found = search(record, noise_of(observer, record))
    doubt, problem = doubt_of(record, found, [f"mode {label!r}" for label in labels]), record.along(found.best)
    plain = doubt.widening(Estimation(problem, with_noise(observer, found.noise, problem)).whole())
    own: dict[str, Any] = {each.name: getattr(plain, each.name) for each in fields(plain)}
    own["warnings"] = (*doubt.warnings, *_beyond_the_edges(plain))
    for message in own["warnings"]:
        warn(message)
    return InferredEstimate(**own, doubt=doubt.share)


def _beyond_the_edges(found: Estimate) -> list[str]:
    """Give the warnings, less those of a misfit that the errors of the edges would leave."""
    assert found.consistency is not None
    is_slight = all(each.ratio < _SLIGHT_MISFIT for each in found.consistency.channels if each.count)
    return [each for each in found.warnings if not (is_slight and each in found.consistency.findings)]


def checked(unrecorded: Unrecorded, time: Array) -> Unrecorded:
    """Check what the user gave, and let the schedule end just after the samples."""
    if not 2 <= unrecorded.options <= MOST_OPTIONS:
        raise SwdaeError(f"The switching can be inferred among 2 to {MOST_OPTIONS} modes, not {unrecorded.options}.")
    if len(np.unique(time)) < _LEAST_ROWS:
        raise SwdaeError(f"Inferring the switching needs at least {_LEAST_ROWS} samples.")
    dwell, clock = real_number(unrecorded.dwell, "dwell"), unrecorded.clock
    if dwell < 0 or (clock is not None and real_number(clock, "clock") <= 0):
        raise SwdaeError("The dwell time must not be negative, and the clock's period must be positive.")
    return replace(unrecorded, dwell=dwell, end=float(time[-1] + usual_step(time)))


def record_of(problem: Problem, unrecorded: Unrecorded, impulses: Impulses | None) -> UnscheduledProblem:
    """Join a problem with any schedule to its impulses."""
    if impulses is not None and not isinstance(impulses, Impulses):
        raise SwdaeError(f"impulses must be a swdae.Impulses, not {type(impulses).__name__}.")
    if impulses is not None and impulses.weights.shape[2] != len(problem.system.outputs):
        raise SwdaeError(
            f"The impulses have {impulses.weights.shape[2]} outputs, but the system has {len(problem.system.outputs)}."
        )
    record = UnscheduledProblem(problem, unrecorded, impulses)
    path = unrecorded.taking_turns(problem.time, FIRST_DWELL)
    times = np.union1d(path.times, record.candidates(np.zeros(0)))
    return replace(
        record, problem=record.along(path._replace(times=times, options=np.arange(len(times)) % unrecorded.options))
    )


def noise_of(observer: KalmanFilter, record: UnscheduledProblem) -> Noise:
    """Read a filter's levels."""
    problem = record.problem
    if not isinstance(observer, KalmanFilter):
        raise SwdaeError("The switching is inferred by a KalmanFilter or a KalmanSmoother.")
    if levels_by_sample(observer.measurement_std, problem.system.outputs, len(problem.time)):
        raise SwdaeError("Inferring the switching takes one noise level for each output, not one for each sample.")
    return Noise.read(observer, problem.system, problem.impulses.orders)
