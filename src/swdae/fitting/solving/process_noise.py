"""Allow for what a fitted model misses, by noise on its states.

That comes last, once the values have had their chance.
"""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.samples import Samples
from swdae.fitting.solving.prediction import predict
from swdae.fitting.solving.refine import Fit, best_beginning, iterate, rounds_from
from swdae.model.system import physics_of
from swdae.observers.kalman.level_search import FoundLevels, LevelSearch, state_groups

_SIGNIFICANT = 10.0
"""The gain in log-likelihood for which process noise is taken on. Estimated noise levels make a smaller one common."""
_LARGE = 0.05
"""Of a channel's swing. A smaller misfit bends the values by less than process noise would cost them in precision."""


def with_process_noise(fit: Fit) -> Fit:
    """Fit again with process noise, if the misfit is large and the model does clearly better with it."""
    is_large = any(fit.errors[k] > _LARGE * fit.swing(k) for k in fit.samples.measured)
    found = _search(fit, _SIGNIFICANT) if is_large and not fit.exact else None
    if found is None or not found.is_needed:
        return fit
    # Without process noise, the parts may have been bent to stand in for it.
    unbent = {name: score for name, score in fit.normalised.items() if name not in fit.hypothesis.model.plant.stated}
    term = _with_process(fit, found.process).term._replace(hypothesis=fit.hypothesis.with_gaussian_priors(fit.outside))
    (refit,) = rounds_from(best_beginning(term, [fit.normalised, unbent]), [term], [fit.given], 2)
    found = _search(refit, _SIGNIFICANT)
    if found is not None and found.is_needed:
        (refit,) = iterate([_with_process(refit, found.process).term], [fit.given], [refit.solution.normalised], 1)
    return replace(refit, errors=fit.errors, repeating=fit.repeating, needs_process_noise=True)


def with_later_process_noise(fit: Fit, samples: Samples, goes_on: bool) -> Fit:
    """Keep the values, but allow for what the model misses in these samples, or may miss if the capture goes on."""
    if not goes_on and (fit.exact or fit.needs_process_noise):
        return fit
    weighting = fit.weighting if samples is fit.samples else fit.weighting_for(samples)
    # Unknown values take up the errors of parts that are held exact, and would then seem ever surer.
    plant = fit.hypothesis.model.plant
    is_bare = bool(physics_of(plant.system).unknowns) and not any(name in plant.stated for name in fit.hypothesis.names)
    found = _search(replace(fit, samples=samples, weighting=weighting), _SIGNIFICANT, cautious=goes_on or is_bare)
    if found is None:
        return fit
    noise = replace(fit.weighting.noise, process=np.maximum(found.process, fit.weighting.noise.process))
    is_needed = fit.needs_process_noise or found.is_needed
    return replace(fit, weighting=replace(fit.weighting, noise=noise), needs_process_noise=is_needed)


def _with_process(fit: Fit, process: Array) -> Fit:
    """The filter then follows the slow errors, so they no longer lower a sensor's weight."""
    noise = replace(fit.weighting.noise, process=process)
    return replace(fit, weighting=replace(fit.weighting, noise=noise, inflation=np.ones(len(noise.sensors))))


def _search(fit: Fit, significant: float, cautious: bool = False) -> FoundLevels | None:
    """Find the levels that are open, or None if none is."""
    samples, hypothesis, stated = fit.samples, fit.hypothesis, fit.given.noise.process
    is_open = np.isnan(stated)
    if not is_open.any():
        return None
    realisation = hypothesis.realise(fit.solution.normalised)

    def cost(_: Array, process: Array) -> float:
        try:
            return -predict(
                realisation, samples, _with_process(fit, np.nan_to_num(stated) + process).weighting
            ).log_likelihood
        except SwdaeError:
            return np.inf

    unit = hypothesis.sizes / np.sqrt(samples.end - samples.time[0])
    groups = state_groups(hypothesis.model.plant.system, is_open, each_its_own=False)
    found = LevelSearch(cost, int(fit.weighting.kept.sum()), unit, groups).best(significant, cautious)
    return found._replace(process=np.nan_to_num(stated) + found.process)
