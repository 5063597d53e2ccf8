"""Rank faults roughly: by the sensitivities first, and then at one run of the filter each.

The filter gets enough process noise to keep up with any capture, so each sample's likelihood says how well the model
holds near that sample. A fault then began where its gain over the sound model, summed to the end, is greatest.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.faults.single import Fault
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.hypotheses.setup import FREE, Setup
from swdae.fitting.model.parameters import SOURCE_KINDS, TIMING_KINDS
from swdae.fitting.model.run import FirstState
from swdae.fitting.solving.prediction import Weighting, predict
from swdae.fitting.solving.refine import Fit

_WANDERS = np.logspace(-4.5, -1, 8)
"""Of each state's size in a period: from less than any board shows, to enough for a shorted switch."""
_STRICTNESS = 3.0
"""The process noise that suits the sound model is divided by this, or it would hide most of the fault."""
_QUIETER = (0.1, 0.01)
"""Shares of that noise. At the full level, a fault can gain merely by shorting the noise out."""
_TOLERANCE = np.sqrt(3)
"""The score of a value at the edge of its tolerance."""
_START_WIDTH = 2.0
"""In sizes. A fault may have taken the first state beyond any that the sound circuit reaches."""
_DEGREES = 4
"""Of Student's law for the errors. Its heavy tails keep a few wild samples from deciding."""
_MOST_SIZED = 6
"""Values whose faults are tried in full. A few act alike as a rule, such as the resistances in one loop."""
_ROUGH, _LEAST_INFORMATION = 1e-3, 1e-4
"""The sensitivities' error for a ranking, and the information of a prior that lets a value be a hundred deviations
off."""
_STEP, _MOST_STEPS = 2.0, 10
"""A value is moved on by this factor while that helps, to a thousand times at most."""
_FINEST = 0.02
"""In periods. From this near, the fit finds the onset."""
_ONSETS = np.linspace(-1, 1, 9)
"""Each window's spacing is the next one's width."""


class FaultCandidate(NamedTuple):
    """A fault, the normalised parameters of the other values, and the log-likelihood that it gains."""

    fault: Fault
    normalised: dict[str, float]
    gain: float


class Screen:
    """Compares faults with the sound board, from a free start and with the sound fit's timing.

    Attributes
    ----------
    sound
        The hypothesis without a fault.
    """

    def __init__(self, setup: Setup, fit: Fit) -> None:
        self._samples, self._tick = fit.samples, setup.given.tick
        self._period = fit.hypothesis.timeline.period
        first = FirstState(_first_state(fit), _START_WIDTH * setup.sizes)
        self.sound = setup.hypothesis(FREE, fit.hypothesis.timeline, first)
        self._filtering = self.sound.with_start_filtered(self.sound.sizes)
        centres = _centres(fit)
        self._outside = [each.name for each in fit.outside]
        levels = np.where(fit.instrument_noise > 0, fit.instrument_noise, 1.0)
        every_sample = ~np.isnan(fit.samples.values)  # the sound fit leaves out those that a fault spoils
        measurement = replace(fit.weighting.noise, sensors=levels)
        self._weighting = Weighting(every_sample, measurement, np.ones(len(levels)))
        unit = self.sound.sizes / np.sqrt(self._period)
        totals = []
        for wander in _WANDERS:
            self._weighting = replace(self._weighting, noise=replace(measurement, process=wander * unit))
            totals.append(self._likelihoods(self._filtering, centres[-1]).sum())
        process = _WANDERS[np.argmax(totals)] / _STRICTNESS * unit
        process = np.maximum(process, np.nan_to_num(setup.given.noise.process))
        self._weighting = replace(self._weighting, noise=replace(measurement, process=process))
        likelihoods = [self._likelihoods(self._filtering, normalised) for normalised in centres]
        best = int(np.argmax([each.sum() for each in likelihoods]))
        self._baseline = likelihoods[best]
        self._centres = [centres[1]]
        if centres[best] != centres[1]:
            self._centres.append(centres[best])

    def promising(self, faults: Iterable[Fault]) -> list[Fault]:
        """Keep the faults of the few values whose sensitivities best match the innovations, from any time on.

        That is the generalised likelihood ratio, to first order. A stuck part has no sensitivity, so all those stay.
        """
        hypothesis, promise = self._filtering, np.zeros(len(self._filtering.parameters))
        for normalised in self._centres:
            prediction = predict(
                hypothesis.realise(hypothesis.normalised_of(normalised), _ROUGH), self._samples, self._weighting
            )
            deviations = prediction.deviations[self._weighting.kept]
            errors = prediction.errors[self._weighting.kept] / deviations
            weights = 1 / np.sqrt(1 + errors**2 / _DEGREES)
            jacobian = (prediction.jacobian[: len(errors)] * (weights / deviations)[:, None])[::-1]
            pulls = np.cumsum(jacobian * (weights * errors)[::-1, None], axis=0)
            promise = np.fmax(promise, (pulls**2 / (np.cumsum(jacobian**2, axis=0) + _LEAST_INFORMATION)).max(0))
        faults = list(faults)
        sized = {fault.parameter.name for fault in faults if fault.parameter}
        ranked = [name for name in np.array(hypothesis.names)[np.argsort(-promise)] if name in sized]
        chosen = {*ranked[:_MOST_SIZED], *self._outside}
        return [fault for fault in faults if fault.parameter is None or fault.parameter.name in chosen]

    def lead(self, fault: Fault) -> FaultCandidate:
        """Try a fault, with the size and the rough time that suit it best."""
        self._tick()
        centres = self._centres
        if fault.parameter:
            centres = [normalised | {fault.parameter.name: 0.0} for normalised in centres]
        best = max((self._tried(fault, normalised) for normalised in centres), key=lambda lead: lead.gain)
        if fault.parameter is None:
            return self._or_throughout(best)
        step = _STEP ** np.sign(np.log(fault.factor))
        for _ in range(_MOST_STEPS):
            if best.gain <= 0:
                break
            further = self._tried(replace(fault, factor=best.fault.factor * step), best.normalised)
            if further.gain < best.gain + 1:
                break
            best = further
        return self._or_throughout(best)

    def _or_throughout(self, lead: FaultCandidate) -> FaultCandidate:
        """Give a fault from the start its due: if it is the true one, it needs far less process noise."""
        if lead.gain <= 0:
            return lead
        fault = replace(lead.fault, began=None)
        hypothesis = fault.built_into(self._filtering)
        total = max(self._likelihoods(hypothesis, lead.normalised, share).sum() for share in _QUIETER)
        return max(
            lead,
            FaultCandidate(fault, lead.normalised, float(total - self._baseline.sum())),
            key=lambda each: each.gain,
        )

    def timed(self, lead: FaultCandidate) -> FaultCandidate:
        """Find when a fault began, with the board sound until then. It may turn out to have been there all along."""
        fault, normalised, _ = lead
        if fault.began is None:
            return lead
        throughout = replace(fault, began=None)
        always = FaultCandidate(throughout, normalised, float(self._gains(throughout, normalised).sum()))
        if fault.began < self._samples.time[0] + self._period:
            return always
        later = self.retimed(lead)
        return max(always, later, key=lambda each: each.gain)

    def retimed(self, lead: FaultCandidate) -> FaultCandidate:
        """Search the whole capture for the onset, and then ever narrower windows about the best time."""
        fault, normalised, _ = lead
        assert fault.began is not None
        first, last = self._samples.time[[0, -1]]
        times = np.union1d(np.linspace(first, last, 2 * len(_ONSETS)), [fault.began])
        width = (last - first) / len(_ONSETS)
        while True:
            gains = np.array([self._gains(replace(fault, began=time), normalised).sum() for time in times])
            best = float(times[gains >= gains.max() - 1][-1])  # of equals, the time at which it shows
            if width < _FINEST * self._period:
                price = np.log(len(self._baseline))  # of one more free value
                return FaultCandidate(replace(fault, began=best), normalised, float(gains.max() - price))
            times = np.unique(np.clip(best + width * _ONSETS, first, last))
            width *= _ONSETS[1] - _ONSETS[0]

    def _tried(self, fault: Fault, normalised: dict[str, float]) -> FaultCandidate:
        gains = np.cumsum(self._gains(fault, normalised)[::-1])[::-1]
        row = int(np.argmax(gains))
        is_input_or_probe = fault.parameter and fault.parameter.kind in (*SOURCE_KINDS, "gain")
        if is_input_or_probe or row == 0:
            return FaultCandidate(fault, normalised, float(gains[0]))
        between_rows = float(self._samples.time[row - 1 : row + 1].mean())
        return FaultCandidate(replace(fault, began=between_rows), normalised, float(gains[row]))

    def _gains(self, fault: Fault, normalised: dict[str, float]) -> Array:
        return self._likelihoods(fault.built_into(self._filtering), normalised) - self._baseline

    def _likelihoods(self, hypothesis: Hypothesis, normalised: dict[str, float], share: float = 1.0) -> Array:
        """Give each row's log-likelihood, with a share of the process noise. It is very low with no solution."""
        samples, impossible = self._samples, -1e3
        noise = self._weighting.noise
        weighting = replace(self._weighting, noise=replace(noise, process=share * noise.process))
        try:
            prediction = predict(hypothesis.realise(hypothesis.normalised_of(normalised)), samples, weighting)
        except SwdaeError:
            return np.full(len(samples.time), impossible)
        with np.errstate(all="ignore"):
            surprise = np.log1p((prediction.errors / prediction.deviations) ** 2 / _DEGREES)
            each = -(_DEGREES + 1) / 2 * surprise - np.log(prediction.deviations)
        each = np.where(np.isfinite(each), each, impossible)
        rows: Array = np.where(self._weighting.kept, each, 0.0).sum(1)
        return rows


def _first_state(fit: Fit) -> Array:
    run = fit.hypothesis.realise(fit.solution.normalised).run()
    return run.simulated(fit.samples.time[:1]).results.states[0, : len(fit.hypothesis.sizes)]


def _centres(fit: Fit) -> list[dict[str, float]]:
    """Give ever more of the fitted values, with the parts held to their tolerances. A fault may have bent any."""
    kinds = {each.name: each.kind for each in fit.hypothesis.parameters}
    normalised = fit.lasting_normalised
    clock = {name: score for name, score in normalised.items() if kinds[name] == "clock"}
    timing = {name: score for name, score in normalised.items() if kinds[name] in TIMING_KINDS}
    tolerated = {name: float(np.clip(score, -_TOLERANCE, _TOLERANCE)) for name, score in normalised.items()}
    return [{}, clock, timing, tolerated | timing]
