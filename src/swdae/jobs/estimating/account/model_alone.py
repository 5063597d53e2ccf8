"""What the model says with no measurements, against which to tell what a capture added."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.parameters import CLOCK, SHIFT, correlation_factor
from swdae.fitting.solving.objective import Solution
from swdae.fitting.solving.refine import Fit
from swdae.fitting.uncertainty.spread import FittedEstimation
from swdae.jobs.estimating.choice import EstimatorChoice
from swdae.jobs.estimating.matching.job import Job
from swdae.observers.kalman.noise_fit import bounded
from swdae.observers.problem import Problem
from swdae.observers.readings import MatchedImpulses
from swdae.simulation.signals import columns_of
from swdae.simulation.simulate import run_simulation

_SETTLING_PERIODS, _SETTLING_ROWS = 16, 32
"""A filter forgets its first guess of an observable state within so many periods, or so many rows of a sparse log."""
_MOST_ROWS = 2**15
"""The model alone is scored on at most so many evenly spaced rows."""


def settled_from(time: Array, period: float) -> int:
    """Give the row by which a filter should have forgotten its first guess. It is at most a tenth of the way."""
    periods_later = int(np.searchsorted(time, time[0] + _SETTLING_PERIODS * period))
    return min(max(periods_later, _SETTLING_ROWS), len(time) // 10)


def errors_alone(job: Job, choice: EstimatorChoice) -> dict[str, float]:
    """Give the stated values' RMS error against each withheld channel, started and lined up as the estimate is."""
    if not job.compared:
        return {}
    rows = slice(None, None, -(-len(job.capture.time) // _MOST_ROWS))
    time = choice.setup.samples.time[rows].copy()
    if choice.outcome:
        fit = choice.outcome.fit
        stated = fit.hypothesis.realise(np.where(_lining_up(fit), fit.solution.normalised, 0.0))
        shown = tuple(name for name in job.compared if name not in job.unknown_states)
        run = stated.run(model=replace(fit.hypothesis.model, shown=shown))
        parts = [each.results for each in run.stretches(Samples.unmeasured(time, fit.samples.names), len(time))]
        signals = dict(zip(job.system.states, np.vstack([each.states for each in parts]).T, strict=False))
        signals |= dict(zip(shown, np.vstack([each.outputs for each in parts]).T, strict=False))
    else:
        assert choice.as_stated is not None
        problem = choice.as_stated.problem
        signals = columns_of(run_simulation(problem.system, problem.switching, time, problem.exosystem, problem.guess))
    errors = {name: signals[name] - job.capture[column][rows] for name, column in job.compared.items()}
    return {name: float(np.sqrt(np.nanmean(each**2))) for name, each in errors.items() if np.isfinite(each).any()}


def deviations_alone(choice: EstimatorChoice) -> Array:
    """Give each state's RMS deviation from the tolerances and the first guess alone, over the fitted rows."""
    period = choice.setup.period
    if choice.outcome is None:
        assert choice.as_stated is not None
        blind = choice.as_stated.rerun(_unmeasured(bounded(choice.as_stated.problem)))
        assert blind.std is not None
        return _settled_rms(blind.std, blind.time, period)
    fit = choice.outcome.fit
    hypothesis, samples = fit.hypothesis, Samples.unmeasured(fit.samples.time, fit.samples.names)
    prior = correlation_factor(hypothesis.parameters) * ~_lining_up(fit)
    alone = FittedEstimation(
        hypothesis, Solution(fit.solution.normalised, 0.0, prior @ prior.T), fit.weighting.noise, ()
    )
    return _settled_rms(np.vstack([rows.std for rows in alone.parts(samples, smooth=False)]), samples.time, period)


def _lining_up(fit: Fit) -> np.ndarray:
    """Mark the values that only tie the model's time to the capture's. Finding them says nothing of the circuit."""
    return np.isin(fit.hypothesis.names, (SHIFT, CLOCK))


def _unmeasured(problem: Problem) -> Problem:
    impulses = MatchedImpulses(None, problem.system, problem.switching, problem.exosystem, problem.time[-1])
    return replace(problem, values=np.full_like(problem.values, np.nan), impulses=impulses)


def _settled_rms(std: Array, time: Array, period: float) -> Array:
    return np.sqrt(np.mean(std[settled_from(time, period) :] ** 2, axis=0))
