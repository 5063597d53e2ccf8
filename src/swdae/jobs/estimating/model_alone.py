"""What the model says with no measurements, against which to tell what a capture added."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.hypotheses.parameters import CLOCK, SHIFT
from swdae.fitting.solving.refine import Fit
from swdae.observers.estimate import Estimation
from swdae.observers.kalman.noise_fit import bounded
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.problem import Problem
from swdae.observers.readings import MatchedImpulses
from swdae.observers.result import Estimate
from swdae.simulation.signals import Signals
from swdae.simulation.simulate import run_simulation

_STEP = 0.2
"""The move of each value, in its prior deviations. A small one keeps the diodes in the same sequence."""
_SETTLING_PERIODS, _SETTLING_ROWS = 16, 32
"""A filter forgets its first guess of an observable state within so many periods, or so many rows of a sparse log."""


def settled_from(time: Array, period: float) -> int:
    """Give the row by which a filter should have forgotten its first guess. It is at most a tenth of the way."""
    periods_later = int(np.searchsorted(time, time[0] + _SETTLING_PERIODS * period))
    return min(max(periods_later, _SETTLING_ROWS), len(time) // 10)


def stated_run(fit: Fit, time: Array, end: float) -> Signals:
    """Simulate the stated values from the fit's kind of start, lined up with the capture as the fit is."""
    stated = fit.hypothesis.realise(np.where(_lining_up(fit), fit.solution.scores, 0.0), end)
    return run_simulation(stated.system, stated.switching, time, stated.exosystem, stated.state)


def fitted_deviations(fit: Fit) -> Array:
    """Give each state's RMS deviation from the tolerances and the first guess alone, over the fitted rows."""
    samples, scores, period = fit.samples, fit.solution.scores, fit.hypothesis.timeline.period
    settled = samples.time[settled_from(samples.time, period) :]

    def states_at(moved: Array) -> Array:
        each = fit.hypothesis.realise(moved, samples.end)
        return run_simulation(each.system, each.switching, settled, each.exosystem, each.state).states

    centre = fit.hypothesis.realise(scores, samples.end)
    observer = KalmanFilter(measurement_std=1.0, initial_std=centre.spread, process_std=fit.weighting.process)
    blind = Estimation(_unmeasured(centre.problem(samples, samples.values)), observer, keep_switching=False).whole()
    variances, states = _variances(blind, period), states_at(scores)
    for move in _STEP * np.eye(len(scores))[~_lining_up(fit)]:
        try:
            moved = states_at(scores + move)
        except SwdaeError:
            moved = states_at(scores - move)
        variances += np.mean(((moved - states) / _STEP) ** 2, axis=0)
    return np.sqrt(variances)


def exact_deviations(estimation: Estimation, period: float) -> Array:
    """Give the same for a model that is taken as exact, over the rows on which its noise is fitted."""
    return np.sqrt(_variances(estimation.rerun(_unmeasured(bounded(estimation.problem))), period))


def _lining_up(fit: Fit) -> np.ndarray:
    """Mark the values that only tie the model's time to the capture's. Finding them says nothing of the circuit."""
    return np.array([each.name in (SHIFT, CLOCK) for each in fit.hypothesis.parameters], bool)


def _unmeasured(problem: Problem) -> Problem:
    impulses = MatchedImpulses(None, problem.system, problem.switching, problem.exosystem, problem.time[-1])
    return replace(problem, values=np.full_like(problem.values, np.nan), impulses=impulses)


def _variances(estimate: Estimate, period: float) -> Array:
    assert estimate.std is not None
    return np.mean(estimate.std[settled_from(estimate.time, period) :] ** 2, axis=0)
