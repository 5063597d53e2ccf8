"""Fit a hypothesis: its parameters and the channels' noise, each in turn."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.given import GivenNoise
from swdae.fitting.channels.noise import (
    ChannelNoise,
    SwitchTimes,
    assess_channels,
    instrument_noise,
    least_noise,
    less_running_median,
)
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.model.parameters import SHIFT, Parameter
from swdae.fitting.solving.objective import Objective, QuadraticModel, Solution, Term, gross_from, prior_cost
from swdae.fitting.solving.prediction import Weighting, predict

_ROUNDS = 4
"""Of fitting the values and then the noise. The levels mostly settle in two."""
_GLANCING_RUNS = 6
"""The innovations are nearly linear in a first state and a gain, so these suffice."""
_NOISE_SETTLED = 0.15
"""A round that changes no noise level by more than this share would hardly move the normalised parameters."""
_FIRST_CAUTION = 3.0
"""Before there is a model, noise is taken this much larger than it looks, as its correlation is still unknown."""
_FIRST_FLOOR = 0.02
"""The same as a share of the signal's own deviation, which keeps the first steps from chasing details."""
EXACT = 1e-4
"""Errors below this share of a channel's peak are a simulator's own, and no misfit."""
_MISFIT = 0.2
"""An error counts as a misfit from this share of the signal's own deviation on, if it also exceeds the noise."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted hypothesis.

    Attributes
    ----------
    noise
        Each sensor's, for one row of `samples`.
    errors, repeating
        For each sensor: the RMS error of the model with no process noise, and the part that repeats in every period.
    instrument_noise
        Each sensor's deviation in one row of `samples`, as given or as the channel alone shows it.
    """

    hypothesis: Hypothesis
    samples: Samples
    given: GivenNoise
    solution: Solution
    weighting: Weighting
    noise: tuple[ChannelNoise, ...]
    errors: Array
    repeating: Array
    instrument_noise: Array
    needs_process_noise: bool = False

    @property
    def term(self) -> Term:
        return Term(self.hypothesis, self.samples, self.weighting)

    @property
    def model_error(self) -> Array:
        """Each sensor's RMS innovation beyond the instrument's noise, with no process noise to follow it."""
        return np.sqrt(np.maximum(self.errors**2 - self.instrument_noise**2, 0.0))

    @property
    def unexplained(self) -> Array:
        """Each sensor's model error where that exceeds the noise, and else zero."""
        return np.where(self.model_error > self.instrument_noise, self.model_error, 0.0)

    @property
    def filter_levels(self) -> Array:
        """The noise that the estimate is made with. A stated one stands, whatever weights the values' fit took."""
        found = self.weighting.noise.sensors
        if self.given.noise.stepping.any():  # an unknown that moves less than was said makes the noise seem smaller
            found = np.clip(self.instrument_noise, found, 2 * found)
        return np.where(np.isnan(self.given.noise.sensors), found, self.instrument_noise)

    @property
    def normalised(self) -> dict[str, float]:
        """Each parameter's score, by name."""
        return dict(zip(self.hypothesis.names, self.solution.normalised.tolist(), strict=True))

    @property
    def values(self) -> dict[str, float]:
        return self.hypothesis.values(self.solution.normalised)

    @property
    def lasting_normalised(self) -> dict[str, float]:
        """The same less those of the first state, so they carry over to another start."""
        normalised = self.normalised
        return {each.name: normalised[each.name] for each in self.hypothesis.parameters if each.kind != "start"}

    @property
    def outside(self) -> list[Parameter]:
        """The values that lie far outside their tolerances."""
        normalised = self.normalised
        return [
            each
            for each in self.hypothesis.parameters
            if each.kind != "start" and each.is_outside(normalised[each.name])
        ]

    @property
    def shift(self) -> float:
        """How far the model's time is ahead of the capture's."""
        return self.hypothesis.timeline.shift + self.values.get(SHIFT, 0.0)

    def continued(self, samples: Samples | None = None) -> "Fit":
        """Go on fitting, on the same samples or on others."""
        term = self.term if samples is None else Term(self.hypothesis, samples, self.weighting_for(samples))
        (fit,) = iterate([term], [self.given], [self.solution.normalised])
        return fit.after(self)

    def after(self, earlier: "Fit") -> "Fit":
        """Keep what an earlier fit found of the model with no process noise, if it needed some."""
        if not earlier.needs_process_noise:
            return self
        return replace(self, errors=earlier.errors, repeating=earlier.repeating, needs_process_noise=True)

    def switch_times(self, until: float) -> SwitchTimes:
        """Give the times at which anything switches, with no samples to correct the state."""
        end = Samples.unmeasured(np.array([until]), self.samples.names)
        weighting = replace(self.weighting, kept=np.zeros(end.values.shape, bool))
        return predict(self.hypothesis.realise(self.solution.normalised), end, weighting).switch_times(until)

    def weighting_for(self, samples: Samples) -> Weighting:
        """Carry the noise levels and the blanks over to another excerpt."""
        kept = ~np.isnan(samples.values)
        if any(each.has_blanks for each in self.noise):
            times = self.switch_times(samples.end)
            kept &= ~np.column_stack([each.blanked(samples.time, times) for each in self.noise])
        levels = self.weighting.noise.sensors * np.sqrt(self.samples.averaged / samples.averaged)
        return replace(self.weighting, kept=kept, noise=replace(self.weighting.noise, sensors=levels))

    def swing(self, k: int) -> float:
        """Give the deviation of a sensor's samples about their mean, over those that count."""
        return float(np.nanstd(self.samples.values[self.weighting.kept[:, k], k]))

    def _matters(self, k: int, error: float, noise: float) -> bool:
        return bool(error > max(_MISFIT * self.swing(k), noise, self.samples.steps[k] / 2))

    @property
    def misshapen(self) -> list[int]:
        """The sensors whose waveform within a period the model does not have."""
        rest = np.sqrt(np.maximum(self.errors**2 - self.repeating**2, 0.0))
        return [k for k in self.samples.measured if self._matters(k, self.repeating[k], rest[k])]

    @property
    def astray(self) -> list[int]:
        """The sensors that the model, with no process noise, is far from."""
        return [k for k in self.samples.measured if self._matters(k, self.errors[k], 2 * self.instrument_noise[k])]

    @property
    def exact(self) -> bool:
        """Whether the model errs by no more than a simulator does."""
        return bool((self.errors < EXACT * self.samples.peaks)[self.samples.measured].all())

    @property
    def clean(self) -> bool:
        """Whether the model leaves nothing but white noise."""
        if self.exact:
            return True
        return not (self.needs_process_noise or self.astray) and all(self.noise[k].white for k in self.samples.measured)

    @property
    def on_samples(self) -> float:
        """The samples' log-likelihood, were each sensor's noise its error.

        That is no less than the arithmetic's own.
        """
        measured = self.samples.measured
        counts = np.count_nonzero(~np.isnan(self.samples.values[:, measured]), axis=0)
        return -float(counts @ np.log(np.maximum(self.errors, least_noise(self.samples, steps=False))[measured]))

    @property
    def log_prior(self) -> float:
        return -prior_cost(self.solution.normalised) / 2

    @property
    def log_likelihood(self) -> float:
        """A figure by which to rank fits of the same samples, each with its own noise levels."""
        return self.on_samples + self.log_prior


def refine(hypothesis: Hypothesis, samples: Samples, given: GivenNoise, *beginnings: Mapping[str, float]) -> Fit:
    """Fit for one round, from the best of these sets of parameters, with only the process noise that was given."""
    term = Term(hypothesis, samples, _first_weighting(hypothesis, samples, given, beginnings[0]))
    objective = best_beginning(term, beginnings)
    starts = [each.kind == "start" and each.name not in beginnings[0] for each in hypothesis.parameters]
    if any(starts):  # else the first steps would bend the values to make up for the first state
        objective.first = objective.solve(given.tick, np.eye(len(starts))[:, starts])
    (fit,) = rounds_from(objective, [term], [given], 1)
    return fit


def glance(hypothesis: Hypothesis, samples: Samples, given: GivenNoise, also: Collection[str] = ()) -> Fit:
    """Fit no more than the first state, the clock and `also` some values. The parts stay as stated."""
    moved = [each.kind in ("start", "clock") or each.name in also for each in hypothesis.parameters]
    term = Term(hypothesis, samples, _first_weighting(hypothesis, samples, given, {}))
    objective = best_beginning(term, [{}])
    return _assessed(
        objective, objective.solve(given.tick, np.eye(len(moved))[:, moved], _GLANCING_RUNS), 0, term, given
    )


def best_beginning(term: Term, beginnings: Iterable[Mapping[str, float]]) -> Objective:
    """Pose the objective from the set of parameters that costs least.

    The model may have no solution for some of them.
    """
    objectives, failures = [], []
    for normalised in beginnings:
        try:
            objectives.append(Objective([term], [term.hypothesis.normalised_of(normalised)]))
        except SwdaeError as error:
            failures.append(error)
    if not objectives:
        raise failures[0]
    return min(objectives, key=lambda objective: objective.first.cost)


def iterate(
    terms: Sequence[Term], given: Sequence[GivenNoise], normalised: Sequence[Array], rounds: int = _ROUNDS
) -> list[Fit]:
    """Fit the values of some records together, and assess their noise, in turn until the noise settles."""
    return rounds_from(Objective(terms, normalised), terms, given, rounds)


def rounds_from(
    objective: Objective, terms: Sequence[Term], given: Sequence[GivenNoise], rounds: int = _ROUNDS
) -> list[Fit]:
    """Do the same from an objective that has been posed."""
    for remaining in range(rounds - 1, -1, -1):
        point = objective.solve(given[0].tick)
        fits = [
            _assessed(objective, point, k, term, each) for k, (term, each) in enumerate(zip(terms, given, strict=True))
        ]
        if not remaining or all(
            _is_settled(term.weighting, fit.weighting) for term, fit in zip(terms, fits, strict=True)
        ):
            break
        terms = [term._replace(weighting=fit.weighting) for term, fit in zip(terms, fits, strict=True)]
        objective = Objective(terms, [fit.solution.normalised for fit in fits])
    return fits


def _weights(weighting: Weighting) -> Array:
    return weighting.noise.sensors * weighting.inflation


def _is_settled(used: Weighting, found: Weighting) -> bool:
    same_levels = np.abs(np.log(_weights(found) / _weights(used))).max() < _NOISE_SETTLED
    return bool(same_levels and np.mean(found.kept != used.kept) < _NOISE_SETTLED / 4)


def _assessed(objective: Objective, point: QuadraticModel, record: int, term: Term, given: GivenNoise) -> Fit:
    """Find a record's noise from its innovations, shrunk where the state was uncertain so that all have one size."""
    (hypothesis, samples, used, _), prediction = term, point.predictions[record]
    if used.for_fitting is not used:
        prediction = predict(prediction.realisation._replace(accuracy=0.0), samples, used)
    errors = prediction.errors * used.noise.sensors / prediction.deviations
    period, follows = hypothesis.timeline.period, bool(used.noise.process.any())
    sizes = np.abs(prediction.errors) / prediction.deviations / used.inflation
    is_gross = follows & (sizes > gross_from(sizes[used.kept]))  # a step, or a wrong sample; the filter gets both
    errors[is_gross] = 0.0
    noise, kept = assess_channels(samples, errors, prediction.switch_times(samples.end), period, spikes=not follows)
    kept &= np.abs(prediction.errors) <= given.noise.outliers * np.maximum(
        prediction.deviations, [each.scatter for each in noise]
    )
    rms = np.sqrt(np.sum(np.where(kept, errors, 0.0) ** 2, axis=0) / np.maximum(kept.sum(0), 1))
    weighting = _weighting(used.kept if given.white else kept, noise, samples, given, used.noise.process)
    # If the rounds run out, the error bars must still be no narrower than these noise levels call for.
    solution = objective.solution(point, record, max(1.0, float((_weights(weighting) / _weights(used)).max())))
    repeating = np.array([each.repeating for each in noise])
    stated = given.noise.sensors / np.sqrt(samples.averaged)
    instrument = np.where(np.isnan(stated), instrument_noise(samples, period), stated)
    return Fit(hypothesis, samples, given, solution, weighting, noise, rms, repeating, instrument)


def _first_weighting(
    hypothesis: Hypothesis, samples: Samples, given: GivenNoise, normalised: Mapping[str, float]
) -> Weighting:
    sharp = np.full_like(samples.values, np.nan)
    for k in samples.measured:
        rows = ~np.isnan(samples.values[:, k])
        sharp[rows, k] = less_running_median(samples.values[rows, k])
    timeline, process = hypothesis.timeline, np.nan_to_num(given.noise.process)
    edges = timeline.edges(hypothesis.values(hypothesis.normalised_of(normalised)), timeline.begin, samples.end)
    times = SwitchTimes(edges.times[1:], edges.codes[1:], np.zeros(0))
    assessed, kept = assess_channels(samples, sharp, times, timeline.period, spikes=not process.any())
    noise = list(assessed)
    for k in samples.measured:
        level = max(_FIRST_CAUTION * noise[k].scatter, _FIRST_FLOOR * np.nanstd(samples.values[:, k]))
        noise[k] = replace(noise[k], effective=level, drifting=0.0)
    if given.white:
        kept = ~np.isnan(samples.values)
    return _weighting(kept, noise, samples, given, process)


def _weighting(
    kept: np.ndarray, noise: Sequence[ChannelNoise], samples: Samples, given: GivenNoise, process: Array
) -> Weighting:
    """Weigh each channel by its noise, and by what correlation and misfit add to that."""
    levels, drifting = np.array([[each.effective, each.drifting] for each in noise]).T
    for k in np.flatnonzero(~np.isnan(given.noise.sensors)).tolist():
        stated = given.noise.sensors[k] / np.sqrt(samples.averaged)
        if given.white or noise[k].effective <= noise[k].scatter:
            levels[k] = stated
        else:
            levels[k] = max(stated, levels[k])
    inflation = np.maximum(drifting / levels * (not given.white), 1.0)
    return Weighting(kept, replace(given.noise, sensors=levels, process=process, outliers=np.inf), inflation)
