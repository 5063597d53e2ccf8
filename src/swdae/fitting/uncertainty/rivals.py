"""What else a capture may mean, if the model lacks a part: other values, other instants, another waveform."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.given import Given
from swdae.fitting.hypotheses.parameters import FAR
from swdae.fitting.solving.refine import Fit, at_face_value, iterate, scores_for
from swdae.fitting.uncertainty.exchanges import exchanges

_BEYOND_TOLERANCE = np.sqrt(3)
"""In prior deviations. Beside a misfit, any value outside its tolerance may have been bent to lessen it."""
_ALIKE = 2.0
"""Misfits within this factor do not decide between two readings, as what the model lacks is as large as either."""
_ROUNDS = 2
"""The second round weighs the samples by the misfit that holding the values has left."""


class Rival(NamedTuple):
    """Another reading of a capture, and what is made of the difference between its estimate and the fit's.

    Attributes
    ----------
    weight
        The share of its square that adds to the variance. Of two readings one is right, so the other is off by all of
        it half the time, and their mean by half of it. Two that share a misfit may both be off by all of it.
    share
        The share of it that the estimate takes.
    """

    scores: Array
    weight: float
    share: float = 0.0


def rivals_of(fit: Fit) -> list[Rival]:
    """Give the readings that exchange parts, or trust the netlist more than a fit does, or less."""
    given = Given(np.full(len(fit.noise), np.nan), fit.weighting.process, fit.weighting.impulse)
    rivals = [Rival(each.scores, 1 / 2) for each in exchanges(fit)]
    with suppress(SwdaeError):  # values for which the model has no solution are no rival
        if holding := _trusting_the_netlist(fit, given):
            scores = scores_for(fit.hypothesis, holding.scores)
            rivals.append(Rival(scores, 1 / 4, share=1 / 2) if _stands_in(fit, holding) else Rival(scores, 1 / 2))
    with suppress(SwdaeError):
        if bending := _trusting_the_capture(fit, given):
            rivals.append(Rival(bending.solution.scores, 1.0))
    return rivals


def _stands_in(fit: Fit, holding: Fit) -> bool:
    """Whether a part went far off, yet left a misfit much like that of `holding` it as stated."""
    is_far = any(abs(score) > FAR for name, score in fit.scores.items() if name in fit.hypothesis.plant.stated)
    leaves_a_misfit = fit.needs_process_noise or fit.unexplained.any() or fit.repeating.any()
    is_alike = (holding.weighting.levels < _ALIKE * fit.weighting.levels).all()
    return bool(is_far and leaves_a_misfit and is_alike)


def _trusting_the_netlist(fit: Fit, given: Given) -> Fit | None:
    """Hold the parts that went far off as stated. None if none did, or if the capture rules that out."""
    hypothesis, scores = fit.hypothesis, fit.scores
    limit = _BEYOND_TOLERANCE if fit.unexplained.any() else FAR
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
