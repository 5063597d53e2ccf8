"""What else a capture may mean, if the model lacks a part: other values, other instants, another waveform."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.exchanges import exchanges
from swdae.fitting.given import Given
from swdae.fitting.refine import Fit, at_face_value, iterate, scores_for

_FAR = 3.0
"""In prior deviations. Chance takes a value this far in one fit of some hundreds."""
_BEYOND_TOLERANCE = np.sqrt(3)
"""In prior deviations. Beside a misfit, any value outside its tolerance may have been bent to lessen it."""
_ROUNDS = 2
"""The second round weighs the samples by the misfit that holding the values has left."""


def rival_scores(fit: Fit) -> list[Array]:
    """Give the scores of the readings that trust the netlist more than a fit does or less, or exchange parts."""
    given = Given(np.full(len(fit.noise), np.nan), fit.weighting.process, fit.weighting.impulse)
    rivals = [each.scores for each in exchanges(fit)]
    for reading in (_trusting_the_netlist, _trusting_the_capture):
        with suppress(SwdaeError):  # values for which the model has no solution are no rival
            if rival := reading(fit, given):
                rivals.append(scores_for(fit.hypothesis, rival.scores))
    return rivals


def _trusting_the_netlist(fit: Fit, given: Given) -> Fit | None:
    """Hold the parts that went far off as stated. None if none did, or if the capture rules that out."""
    hypothesis, scores = fit.hypothesis, fit.scores
    limit = _BEYOND_TOLERANCE if fit.unexplained.any() else _FAR
    parts = [each for each in hypothesis.parameters if each.name in hypothesis.plant.stated]
    held = {each.name: each.stated for each in parts if abs(scores[each.name]) > limit}
    if not held:
        return None
    others = tuple(each for each in hypothesis.parameters if each.name not in held)
    holding = replace(hypothesis, parameters=others, fixed={**hypothesis.fixed, **held}, _last_steady=[])
    rival = iterate(holding, fit.samples, given, scores_for(holding, scores), fit.weighting, _ROUNDS)
    if rival.astray and not fit.astray:
        return None
    return rival


def _trusting_the_capture(fit: Fit, given: Given) -> Fit | None:
    """Bend the values to lessen a misfit that exceeds the noise. None if there is none, or process noise follows it."""
    if fit.needs_process_noise or not fit.unexplained.any():
        return None
    return at_face_value(fit, given)


def missed_share(fit: Fit) -> float:
    """Give the share of a measured swing that the model misses. It is taken to miss as much of any other signal's."""
    missed = [fit.unexplained[k] / fit.swing(k) for k in fit.samples.measured if fit.swing(k)]
    return min(max(missed, default=0.0), 1.0)
