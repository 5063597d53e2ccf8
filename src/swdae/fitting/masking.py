"""Find the values that an unknown hides.

A value that scales how an unknown reaches a sensor, as a capacitor does a load current, cannot be told from the size of
that unknown. A fit would move it only to pass less of the sensor's noise through the filter.
"""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.noise import instrument_noise
from swdae.fitting.hypotheses.setup import FREE, Setup
from swdae.fitting.solving.prediction import Weighting, predict
from swdae.model.system import physics_of

_IN_PHASE = ("parasitic", "Ron", "gain", "V", "I")
"""An unknown sine stands in for these, unless a sensor is to spare. A fit would move them only to lessen a misfit."""
_ROWS, _PERIODS = 48, 4
"""A filter's covariance follows a quick unknown within so many rows and periods."""
_SCALES = 0.6
"""The expected size of the innovations goes with such a value to the power ±1, where the unknown is all of that
size."""


def with_masks(setup: Setup) -> Setup:
    """Mark the hidden values among the parameters."""
    noise, time = setup.given.noise, setup.samples.time
    sines = {each.leader for each in physics_of(setup.plant.system).unknowns.values() if each.leader}
    if len(sines) >= len(setup.samples.names):
        return _masking(setup, {each.name for each in setup.parameters if each.kind in _IN_PHASE})
    if not noise.stepping.any():
        return setup
    samples = setup.samples.excerpt(max(time[:_ROWS][-1], setup.first + _PERIODS * setup.period), setup.period)
    stated = noise.sensors / np.sqrt(samples.averaged)
    levels = np.where(
        np.isnan(stated), np.maximum(instrument_noise(samples, setup.period), np.finfo(float).tiny), stated
    )
    noise = replace(noise, sensors=levels, process=np.nan_to_num(noise.process), outliers=np.inf)
    weighting = Weighting(~np.isnan(samples.values), noise, np.ones(len(levels))).for_fitting
    timeline = setup.running or setup.as_written
    hypothesis = setup.hypothesis(FREE, timeline, setup.plausible(FREE, timeline))

    def log_size(normalised: Array) -> float:
        """Sum over the sensors, so that their order does not matter."""
        deviations = predict(hypothesis.realise(normalised), samples, weighting).deviations
        logs = np.ma.log(np.ma.array(deviations, mask=~weighting.kept))
        return float(logs[len(logs) // 2 :].mean(0).sum())

    steps = zip(hypothesis.parameters, np.eye(len(hypothesis.names)), strict=True)
    parts = [(each, step) for each, step in steps if each.relative and each.name in setup.plant.stated]
    try:
        size = log_size(np.zeros(len(hypothesis.names)))
        masked = {each.name for each, step in parts if abs(log_size(step) - size) > _SCALES * each.deviation}
    except SwdaeError:
        return setup
    return _masking(setup, masked)


def _masking(setup: Setup, masked: set[str]) -> Setup:
    return replace(setup, parameters=tuple(replace(each, is_masked=each.name in masked) for each in setup.parameters))
