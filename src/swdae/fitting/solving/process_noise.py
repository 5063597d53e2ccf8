"""Allow for what a fitted model misses, by noise on its states."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.given import Given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.solving.prediction import predict
from swdae.fitting.solving.refine import Fit, iterate, scores_for
from swdae.model.system import physics_of

_SIGNIFICANT = 10.0
"""The gain in log-likelihood for which process noise is taken on. Estimated noise levels make a smaller one common."""
_PROCESS_CAUTION = 2.0
"""What a model misses is coherent, not white, so the likeliest level would make the error bars too narrow."""
_LEVELS = np.logspace(-7, 0, 15)
"""Two levels to a decade, from the least noise that a fit resolves to a state's own size in each period."""
_GROUP_FACTORS = (0.1, 0.3, 3, 10)
"""A group's level may differ from the common one by a decade."""
_MOST_GROUPS = 6
"""Each group costs several runs of the filter, and states with no unit are each a group of their own."""
_WORTH_A_FACTOR = 1
"""The gain in log-likelihood that one more free value must bring, by Akaike's criterion."""


def with_process_noise(fit: Fit, given: Given) -> Fit:
    """Fit again with process noise, if the model does clearly better with it."""
    open_states = np.isnan(given.process)
    if fit.exact or not open_states.any():
        return fit
    hypothesis, samples = fit.hypothesis, fit.samples
    process = _process_noise(fit, open_states)
    if process is None:
        return fit
    # Without process noise, the parts were bent to stand in for it. So they start again from their stated values.
    unbent = {name: score for name, score in fit.scores.items() if name not in hypothesis.plant.stated}
    weighting = replace(fit.weighting, process=process)
    refit = iterate(hypothesis, samples, given, scores_for(hypothesis, unbent), weighting, 2)
    process = _process_noise(refit, open_states)
    if process is not None:
        weighting = replace(refit.weighting, process=process)
        refit = iterate(hypothesis, samples, given, refit.solution.scores, weighting, 1)
    return replace(refit, errors=fit.errors, repeating=fit.repeating, needs_process_noise=True)


def with_later_process_noise(fit: Fit, samples: Samples, given: Given) -> Fit:
    """Keep the fitted values, but allow for what the model misses in a longer excerpt."""
    open_states = np.isnan(given.process)
    if not open_states.any():
        return fit
    process = _process_noise(replace(fit, samples=samples, weighting=fit.weighting_for(samples)), open_states)
    if process is None:
        return fit
    weighting = replace(fit.weighting, process=np.maximum(process, fit.weighting.process))
    return replace(fit, weighting=weighting, needs_process_noise=True)


def _process_noise(fit: Fit, open_states: np.ndarray) -> Array | None:
    """Find a level for each group of states that share a unit, or None if the capture does not call for any."""
    samples, hypothesis = fit.samples, fit.hypothesis
    realisation = hypothesis.realise(fit.solution.scores, samples.end)
    given = np.where(open_states, 0.0, fit.weighting.process)
    # A level of one lets a state wander by its own size in a period.
    unit = hypothesis.sizes / np.sqrt(hypothesis.timeline.period) * open_states

    def likelihood(levels: Array) -> float:
        try:
            found = predict(realisation, samples, replace(fit.weighting, process=given + levels * unit)).log_likelihood
        except SwdaeError:
            return -np.inf
        return float(np.nan_to_num(found, nan=-np.inf))

    def likeliest(trials: list[Array]) -> tuple[Array, float]:
        likelihoods = [likelihood(levels) for levels in trials]
        best = int(np.argmax(likelihoods))
        return trials[best], likelihoods[best]

    ones = np.ones(len(unit))
    levels, reached = likeliest([level * ones for level in _LEVELS])
    if reached < likelihood(0 * ones) + _SIGNIFICANT:
        return None
    units = np.array([physics_of(realisation.system).units.get(name, name) for name in realisation.system.states])
    for group in np.unique(units[open_states])[:_MOST_GROUPS]:
        trials = [levels * np.where(units == group, factor, 1.0) for factor in _GROUP_FACTORS]
        changed, with_change = likeliest(trials)
        if with_change > reached + _WORTH_A_FACTOR:
            levels, reached = changed, with_change
    return given + _PROCESS_CAUTION * levels * unit
