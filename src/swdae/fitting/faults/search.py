"""Find the single faults that explain a capture which the tolerances do not.

`screening.py` ranks all of them. The few best are then fitted with every other value. One is a suspect only if it
leaves little but the instrument's noise, with all other values in their tolerances.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, muted_warnings
from swdae.fitting.faults.screening import FaultCandidate, Screen
from swdae.fitting.faults.single import Fault, least_factor
from swdae.fitting.faults.suspects import Suspect
from swdae.fitting.hypotheses.setup import FREE, Setup
from swdae.fitting.model.parameters import FAR, ONSET
from swdae.fitting.search import ChosenFit, fit_capture
from swdae.fitting.solving.prediction import predict
from swdae.fitting.solving.process_noise import with_process_noise
from swdae.fitting.solving.refine import EXACT, Fit, refine
from swdae.fitting.timing.candidates import AUTO

_CLEAR = 10.0
"""A lead in log-likelihood that chance does not give to any of some hundred faults."""
_MOST_TIMED = 5
"""Finding when a fault began costs some forty runs of the filter."""
_CONTENDING, _RIVALLING = 0.5, 0.8
"""The share of a better fault's rough gain that is worth timing, and a fit once that one explains the capture."""
_LEFT = 0.5
"""The share of the misfit that a fault may leave. Any further freedom removes a little of a real board's."""
_GROWN, _LEAST_ROWS = 1.3, 64
"""The last periods show a change if their RMS error is this many times the whole's. Chance gives less in so many
rows."""
_STUCK = 0.05
"""Of a channel's swing. A stuck part leaves a larger misfit, or has bent a value. Each costs a new set of modes."""
_AS_GOOD_AS_OPEN = 500.0
"""A resistor of this many times its value carries less than an 8-bit scope resolves."""
_SAME = 0.02
"""Two faults give the same estimate if its states differ by this share of their sizes, as probes' gains do."""


@dataclass(frozen=True)
class FaultFindings:
    """The suspects, likeliest first, and the outcome to estimate with."""

    outcome: ChosenFit
    suspects: tuple[Suspect, ...] = ()


class _Trial(NamedTuple):
    fault: Fault
    fit: Fit


def find_faults(outcome: ChosenFit, start: str, faults: Iterable[Fault]) -> FaultFindings:
    """Try the `faults` if a sound board's `outcome` leaves the capture unexplained."""
    sound = FaultFindings(outcome)
    fit = outcome.fit
    if _explains(fit) and not fit.needs_process_noise:
        return sound
    try:
        late, whole = _late_errors(fit)
        changes = any(each.drifting for each in fit.noise) or (late > _GROWN * whole).any()
        if _holds_steadily(fit) and not changes:
            return sound
        swings = np.array([fit.swing(k) for k in fit.samples.measured])
        if _in_tolerance(fit) and (np.maximum(late, fit.errors[fit.samples.measured]) < _STUCK * swings).all():
            faults = (each for each in faults if not each.stuck)
        with muted_warnings():
            trials = _FaultSearch(outcome.setup, outcome.fit, faults).ranked()
            return _judged(sound, trials, start)
    except SwdaeError:
        return sound


def _judged(sound: FaultFindings, trials: list[_Trial], start: str) -> FaultFindings:
    """Adopt the best fault, unless another is as likely and would give other states."""
    if not trials:
        return sound
    best, *others = trials
    tied = [each for each in others if _lead(best.fit, each.fit) < _CLEAR]
    if any(each.fault.is_innocent for each in (best, *tied)):
        return sound
    suspects = [_suspect(each, _lead(each.fit, sound.outcome.fit)) for each in trials if not each.fault.is_innocent]
    if not all(_same_states(best.fit, each.fit) for each in tied):
        return replace(sound, suspects=tuple(suspects))
    if _has_it_already(sound.outcome.fit, best):
        return replace(sound, suspects=(replace(suspects[0], adopted=True), *suspects[1:]))
    setup = best.fault.built_into_setup(sound.outcome.setup)
    if start in (AUTO, FREE):
        outcome = ChosenFit(setup, with_process_noise(best.fit), "as a part is faulty", sound.outcome.alternative_shift)
    else:
        outcome = fit_capture(setup, start)
    suspects[0] = replace(_suspect(best._replace(fit=outcome.fit), suspects[0].evidence), adopted=True)
    return FaultFindings(outcome, tuple(suspects))


def _has_it_already(sound: Fit, trial: _Trial) -> bool:
    """Whether the sound fit went all the way to the faulty value, in spite of its tolerance."""
    parameter = trial.fault.parameter
    if parameter is None or trial.fault.began is not None or sound.needs_process_noise or _misfit(sound) > 1:
        return False
    reached = sound.values[parameter.name] / parameter.stated
    return bool(abs(np.log(reached / _factor(trial))) < _SAME)


def _in_tolerance(fit: Fit) -> bool:
    return not any(each.kind != "clock" and abs(fit.normalised[each.name]) > FAR for each in fit.outside)


def _misfit(fit: Fit) -> float:
    """Give the model's error in units of the instrument's noise, on the worst channel."""
    measured = fit.samples.measured
    noise = np.maximum(fit.instrument_noise, EXACT * fit.samples.peaks)
    return float(np.max(fit.model_error[measured] / noise[measured], initial=0.0))


def _explains(fit: Fit) -> bool:
    """Whether the model errs by less than the instrument does, with every value near its tolerance."""
    return _misfit(fit) <= 1 and _in_tolerance(fit)


def _holds_steadily(fit: Fit) -> bool:
    """Whether a fit shows none of a lasting fault's signs: a bent value, a drift, or a gross misfit."""
    return _in_tolerance(fit) and not (fit.needs_process_noise or fit.astray or fit.misshapen)


def _late_errors(fit: Fit) -> Array:
    """Give each measured channel's largest RMS innovation over any number of last periods, and that over all."""
    time, found = fit.samples.time, []
    prediction = predict(fit.hypothesis.realise(fit.solution.normalised), fit.samples, fit.weighting)
    squares = (prediction.errors * fit.weighting.noise.sensors / prediction.deviations) ** 2
    _, periods = np.unique((time[-1] - time) // fit.hypothesis.timeline.period, return_inverse=True)
    for channel in squares.T[fit.samples.measured]:
        sums, counts = (np.cumsum(np.bincount(periods, each)) for each in (np.nan_to_num(channel), channel >= 0))
        means = (sums / counts.clip(1))[counts >= min(_LEAST_ROWS, counts[-1])]
        found.append((means.max(), means[-1]))
    return np.sqrt(found).T


def _lead(fit: Fit, other: Fit) -> float:
    """Give one fit's lead in log-likelihood. Errors that are not independent count for less.

    The priors are Gaussian here, as a sound board keeps to its tolerances.
    """
    by_priors = float(np.sum(other.solution.normalised**2) - np.sum(fit.solution.normalised**2)) / 2
    return _lead_on_samples(fit, other) + by_priors


def _lead_on_samples(fit: Fit, other: Fit) -> float:
    inflation = max(1.0, *((fit.noise[k].effective / fit.noise[k].scatter) ** 2 for k in fit.samples.measured))
    return (fit.on_samples - other.on_samples) / inflation


def _same_states(fit: Fit, other: Fit) -> bool:
    differences = np.sqrt(np.mean((_smoothed(fit) - _smoothed(other)) ** 2, axis=0))
    return bool((differences <= _SAME * fit.hypothesis.sizes).all())


def _smoothed(fit: Fit) -> Array:
    run = fit.hypothesis.realise(fit.solution.normalised).run(fit.weighting.noise)
    out, _ = run.smoothed(fit.samples.keeping(fit.weighting.kept))
    return out.states[:, : len(fit.hypothesis.sizes)]


class _FaultSearch:
    """A sound fit that follows the capture to within its noise asks for more proof than one that visibly fails."""

    def __init__(self, setup: Setup, fit: Fit, faults: Iterable[Fault]) -> None:
        self._given, self._fit, self._screen = setup.given, fit, Screen(setup, fit)
        self._fails = _misfit(fit) > 1
        self._faults = self._screen.promising(each for each in faults if self._fails or not each.is_of_a_guess)

    def leads(self) -> list[FaultCandidate]:
        """Give the best fault of each of the few likeliest parts, with its time."""
        rough = sorted(map(self._screen.lead, self._faults), key=lambda lead: -lead.gain)[:_MOST_TIMED]
        contending = [lead for lead in rough if lead.gain > max(_CLEAR, _CONTENDING * rough[0].gain)]
        if _holds_steadily(self._fit):
            contending = [lead for lead in contending if lead.fault.began is not None]
        timed = [self._screen.timed(lead) for lead in contending]
        timed.sort(key=lambda lead: -lead.gain - _CLEAR * bool(lead.fault.stuck))  # of equals, the simpler
        by_part: dict[str, FaultCandidate] = {}
        for lead in timed:
            if self._is_called_for(lead.fault):
                by_part.setdefault(lead.fault.part, lead)
        return list(by_part.values())

    def _is_called_for(self, fault: Fault) -> bool:
        """A constant value that the sound fit was free to move, and did not, only stands in for something else."""
        if fault.began is not None:
            return True
        if _holds_steadily(self._fit):
            return False
        return self._fails or fault.parameter is None or abs(self._fit.normalised[fault.parameter.name]) > FAR

    def tried(self, lead: FaultCandidate) -> _Trial | None:
        """Fit a fault together with all other values. With those known, its onset may be found better."""
        fault, sound, samples = lead.fault, self._screen.sound, self._fit.samples
        try:
            fit = refine(fault.built_into(sound), samples, self._given, lead.normalised)
            if fault.began is not None and fit.log_likelihood > self._fit.log_likelihood:
                fault, normalised, _ = self._screen.retimed(
                    FaultCandidate(fault, fit.normalised | {ONSET: 0.0}, lead.gain)
                )
                again = refine(fault.built_into(sound), samples, self._given, normalised)
                fault, fit = max((lead.fault, fit), (fault, again), key=lambda each: each[1].log_likelihood)
            if self._helps(fit):
                fit = fit.continued()
        except SwdaeError:
            return None
        return _Trial(fault, fit)

    def ranked(self) -> list[_Trial]:
        """Give the faults that explain the capture, likeliest first. The first that is clearly behind ends the list."""
        found: list[_Trial] = []
        least_gain = _CLEAR
        for lead in self.leads():
            if lead.gain < least_gain:
                break
            if lead.fault.is_innocent and not found:
                break
            trial = self.tried(lead)
            if trial and self._convinces(trial):
                found.append(trial)
                least_gain = max(least_gain, _RIVALLING * lead.gain)
            elif not found:  # each fit is costly, and if the best fault fails, the model lacks something else
                break
            if found and (trial is None or _lead(found[0].fit, trial.fit) > _CLEAR):
                break
        return sorted(found, key=lambda trial: -trial.fit.log_likelihood)

    def _helps(self, fit: Fit) -> bool:
        if self._fails:
            return _misfit(fit) < _LEFT * _misfit(self._fit) or (_explains(fit) and not _in_tolerance(self._fit))
        return _explains(fit)

    def _convinces(self, trial: _Trial) -> bool:
        fault, fit = trial
        if fault.parameter and abs(np.log(_factor(trial))) < np.log(least_factor(fault.parameter)):
            return False
        if not (self._helps(fit) and _explains(fit) and _lead(fit, self._fit) > _CLEAR):
            return False
        if _lead_on_samples(fit, self._fit) < -_CLEAR:  # the true fault fits no worse than bent values do
            return False
        is_decisive = self._fails and _misfit(fit) < _LEFT * _misfit(self._fit)
        return is_decisive or not (fault.is_of_a_guess or with_process_noise(fit).needs_process_noise)


def _factor(trial: _Trial) -> float:
    """Give the fitted value of the faulty part over the stated one."""
    assert trial.fault.parameter is not None
    return trial.fit.values[trial.fault.value_name] / trial.fault.parameter.stated


def _suspect(trial: _Trial, evidence: float) -> Suspect:
    fault = trial.fault
    began = trial.fit.values.get(ONSET)
    found = Suspect(fault.part, fault.stuck or "high", began=began, evidence=evidence)
    if fault.parameter is None:
        return found
    factor, stated = _factor(trial), fault.parameter.stated
    if fault.parameter.kind == "R" and factor > _AS_GOOD_AS_OPEN:
        return replace(found, fault="open")
    if factor < 1:
        found = replace(found, fault="low")
    if fault.parameter.name != fault.part:
        found = replace(found, quantity=fault.parameter.name)
    return replace(found, value=factor * stated, stated=stated, unit=fault.parameter.unit)
