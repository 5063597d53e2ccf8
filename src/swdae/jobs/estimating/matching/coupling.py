"""Recognise a channel that was recorded with AC coupling, and so has lost its level."""

from collections.abc import Iterable

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.noise import less_running_median, robust_deviation
from swdae.fitting.hypotheses.setup import STEADY, Setup

_PERIODS = 16
"""Enough of the model's steady state for its level and its ripple."""
_LIKE_RIPPLE = 5.0
"""A channel shows the model's ripple if it is within this factor of it, which allows for guessed parasitics."""
_ABOVE_NOISE = 2.0
"""A dead channel is centred on zero too. One that shows a ripple varies by this multiple of its noise."""


def lost_levels(setup: Setup, inputs: Iterable[Array]) -> dict[str, float]:
    """Give the model's steady level of each output whose channel shows that output's ripple, but around zero.

    If one of the measured `inputs` alternates, no level is known: its offset would drive a large one through a winding.
    """
    if any(np.nanstd(values) > abs(np.nanmean(values)) for values in inputs):
        return {}
    early = setup.samples.excerpt(setup.first + _PERIODS * setup.period, setup.period)
    whole = setup.samples.excerpt(setup.samples.end, setup.period)
    channels = {k: whole.values[~np.isnan(whole.values[:, k]), k] for k in whole.measured}
    centred = {k: values for k, values in channels.items() if _ripples_around_zero(values)}
    if not centred or setup.running is None:
        return {}
    try:
        hypothesis = setup.hypothesis(STEADY, setup.running)
        modelled = hypothesis.realise(np.zeros(len(hypothesis.parameters))).run().simulated(early.time).results.outputs
    except SwdaeError:
        return {}
    found = {}
    for k, values in centred.items():
        level, ripple, shown = float(modelled[:, k].mean()), _ripple(modelled[:, k]), _ripple(values)
        never_there = abs(level) > _LIKE_RIPPLE * max(ripple, shown)
        if never_there and ripple / _LIKE_RIPPLE < shown < ripple * _LIKE_RIPPLE:
            found[whole.names[k]] = level
    return found


def _ripple(values: Array) -> float:
    return robust_deviation(values - values.mean())


def _ripples_around_zero(values: Array) -> bool:
    noise = robust_deviation(less_running_median(values))
    return bool(_ripple(values) > max(abs(values.mean()), _ABOVE_NOISE * noise))
