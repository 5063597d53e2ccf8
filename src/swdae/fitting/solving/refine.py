"""Fit one hypothesis: its parameters and the channels' noise, each in turn."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.given import Given
from swdae.fitting.channels.noise import ChannelNoise, assess, less_running_median, own_noise, with_instrument_limits
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis, Realisation
from swdae.fitting.hypotheses.parameters import SHIFT
from swdae.fitting.solving.prediction import LeastSquares, Solution, Weighting, predict

_ROUNDS = 4
"""Of fitting the values and then the noise. The levels mostly settle in two."""
_NOISE_SETTLED = 0.15
"""A round that changes no noise level by more than this share would hardly move the scores."""
_FIRST_CAUTION = 3.0
"""Before there is a model, noise is taken this much larger than it looks, as its correlation is still unknown."""
_FIRST_FLOOR = 0.02
"""The same as a share of the signal's own deviation, which keeps the first steps from chasing details."""
_ROUNDING = 1e-6
"""The least noise level, relative to a channel's peak. An open switch leaks about as much, in every period alike."""
EXACT = 1e-4
"""Errors below this share of a channel's peak are a simulator's own, and no misfit."""
_MISFIT = 0.2
"""An error counts as a misfit from this share of the signal's own deviation on, if it also exceeds the noise."""
_LEAST_SAMPLES = 8
"""With fewer, a channel's noise cannot be told from its signal."""


class TooFewSamples(SwdaeError):
    """The periods that a fit begins on hold too few samples to show a channel's noise."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted hypothesis.

    Attributes
    ----------
    noise
        Each output's, for one row of `samples`.
    errors, repeating
        For each output: the RMS error of the model with no process noise, and the part that repeats in every period.
    instrument_noise
        Each output's deviation in one row of `samples`, as given or as the channel alone shows it.
    noise_is_stated
        For each output, whether the user gave that.
    """

    hypothesis: Hypothesis
    samples: Samples
    solution: Solution
    weighting: Weighting
    noise: tuple[ChannelNoise, ...]
    errors: Array
    repeating: Array
    instrument_noise: Array
    noise_is_stated: np.ndarray
    needs_process_noise: bool = False

    @property
    def model_error(self) -> Array:
        """Each output's RMS prediction error beyond the instrument's noise, with no process noise to follow it."""
        return np.sqrt(np.maximum(self.errors**2 - self.instrument_noise**2, 0.0))

    @property
    def unexplained(self) -> Array:
        """Each output's model error where that exceeds the noise, and else zero."""
        return np.where(self.model_error > self.instrument_noise, self.model_error, 0.0)

    @property
    def filter_levels(self) -> Array:
        """The noise that the estimate is made with. A stated one stands, whatever weights the values' fit took."""
        return np.where(self.noise_is_stated, self.instrument_noise, self.weighting.levels)

    @property
    def scores(self) -> dict[str, float]:
        """Each parameter's score, by name."""
        return {each.name: score for each, score in zip(self.hypothesis.parameters, self.solution.scores, strict=True)}

    @property
    def lasting_scores(self) -> dict[str, float]:
        """The same less those of the first state, so they carry over to another start."""
        return {each.name: self.scores[each.name] for each in self.hypothesis.parameters if each.kind != "start"}

    @property
    def shift(self) -> float:
        """How far the model's time is ahead of the capture's."""
        return self.hypothesis.timeline.shift + self.hypothesis.values(self.solution.scores).get(SHIFT, 0.0)

    def continued(self, given: Given, samples: Samples | None = None) -> "Fit":
        """Go on fitting, on the same samples or on others."""
        scores = self.solution.scores
        if samples is None:
            fit = iterate(self.hypothesis, self.samples, given, scores, self.weighting, _ROUNDS)
        else:
            fit = iterate(self.hypothesis, samples, given, scores, self.weighting_for(samples), _ROUNDS)
        if not self.needs_process_noise:
            return fit
        return replace(fit, errors=self.errors, repeating=self.repeating, needs_process_noise=True)

    def weighting_for(self, samples: Samples) -> Weighting:
        """Carry the noise levels and the blanks over to another excerpt."""
        edges = self.hypothesis.realise(self.solution.scores, samples.end).edges()
        blanked = np.column_stack([each.blanked(samples.time, edges) for each in self.noise])
        levels = self.weighting.levels * np.sqrt(self.samples.averaged / samples.averaged)
        return replace(self.weighting, kept=~np.isnan(samples.values) & ~blanked, levels=levels)

    def swing(self, k: int) -> float:
        """Give the deviation of a measured output about its mean, over the samples that count."""
        return float(np.nanstd(self.samples.values[self.weighting.kept[:, k], k]))

    def _matters(self, k: int, error: float, noise: float) -> bool:
        return bool(error > max(_MISFIT * self.swing(k), noise, self.samples.steps[k] / 2))

    @property
    def misshapen(self) -> list[int]:
        """The outputs whose waveform within a period the model does not have."""
        rest = np.sqrt(np.maximum(self.errors**2 - self.repeating**2, 0.0))
        return [k for k in self.samples.measured if self._matters(k, self.repeating[k], rest[k])]

    @property
    def astray(self) -> list[int]:
        """The outputs that the model, with no process noise, is far from."""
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
    def log_errors(self) -> Array:
        """The logarithm of each measured output's error, which counts for no less than the arithmetic's own."""
        peaks = np.where(self.samples.peaks, self.samples.peaks, 1.0)
        return np.log(np.maximum(self.errors, _ROUNDING * peaks))[self.samples.measured]

    @property
    def log_likelihood(self) -> float:
        """A figure by which to rank fits of the same samples, each with its own noise levels."""
        measured, scores = self.samples.measured, self.solution.scores
        counts = np.count_nonzero(~np.isnan(self.samples.values[:, measured]), axis=0)
        return -float(counts @ self.log_errors + scores @ scores / 2)


def refine(hypothesis: Hypothesis, samples: Samples, given: Given, *beginnings: Mapping[str, float]) -> Fit:
    """Fit for one round, from the best of these sets of scores, with only the process noise that was given."""
    noise, kept = _first_noise(hypothesis, samples, scores_for(hypothesis, beginnings[0]))
    weighting = Weighting(kept, _levels(noise, samples, given), np.nan_to_num(given.process), given.impulse)
    first = best_beginning(hypothesis, samples, weighting, beginnings).first.place
    return iterate(hypothesis, samples, given, first, weighting, 1)


def best_beginning(
    hypothesis: Hypothesis, samples: Samples, weighting: Weighting, beginnings: Iterable[Mapping[str, float]]
) -> LeastSquares:
    """Pose the problem from the set of scores that costs least. The model may have no solution for some of them."""
    problems, failures = [], []
    for scores in beginnings:
        try:
            problems.append(LeastSquares(hypothesis, samples, weighting, scores_for(hypothesis, scores)))
        except SwdaeError as error:
            failures.append(error)
    if not problems:
        raise failures[0]
    return min(problems, key=lambda problem: problem.first.cost)


def at_face_value(fit: Fit, given: Given) -> Fit:
    """Fit by plain least squares, as if the misfit were white noise.

    Every channel is allowed the worst one's share of its swing. One that is held far more tightly stalls the search.
    """
    levels, measured = fit.weighting.levels.copy(), fit.samples.measured
    swings = np.array([fit.swing(k) or np.inf for k in measured])
    share = np.max(np.maximum(fit.model_error, fit.repeating)[measured] / swings)
    floors = np.array([_least_noise(fit.samples, k) for k in measured])
    levels[measured] = np.max([fit.errors[measured], share * np.nan_to_num(swings, posinf=0.0), floors], axis=0)
    plain = replace(fit.weighting, levels=levels)
    return iterate(fit.hypothesis, fit.samples, given, fit.solution.scores, plain, 1)


def scores_for(hypothesis: Hypothesis, scores: Mapping[str, float]) -> Array:
    """Lay out scores by name in a hypothesis's order. Others are zero."""
    return np.array([scores.get(each.name, 0.0) for each in hypothesis.parameters])


def iterate(
    hypothesis: Hypothesis, samples: Samples, given: Given, scores: Array, weighting: Weighting, rounds: int
) -> Fit:
    """Fit the values and assess the noise in turn, until the noise settles or the `rounds` run out."""
    for _ in range(rounds):
        solution = LeastSquares(hypothesis, samples, weighting, scores).solve(given.tick)
        scores, used = solution.scores, weighting
        realisation = hypothesis.realise(scores, samples.end)
        errors = _standardised_errors(realisation, samples, used)
        noise, kept = _assess_all(hypothesis, realisation, samples, errors)
        weighting = replace(used, levels=_levels(noise, samples, given))
        if not given.white:
            weighting = replace(weighting, kept=kept)
        same_levels = np.abs(np.log(weighting.levels / used.levels)).max() < _NOISE_SETTLED
        if same_levels and np.mean(weighting.kept != used.kept) < _NOISE_SETTLED / 4:
            break
    rms = np.sqrt(np.sum(np.where(kept, errors, 0.0) ** 2, axis=0) / np.maximum(kept.sum(0), 1))
    # If the rounds ran out, the error bars must still be no narrower than the last noise levels call for.
    growth = max(1.0, float((weighting.levels / used.levels).max())) ** 2
    prior = np.eye(len(scores))
    solution = solution._replace(information=prior + (solution.information - prior) / growth)
    repeating = np.array([each.repeating for each in noise])
    instrument, stated = _instrument_noise(hypothesis, samples, given), ~np.isnan(given.measurement)
    return Fit(hypothesis, samples, solution, weighting, noise, rms, repeating, instrument, stated)


def _instrument_noise(hypothesis: Hypothesis, samples: Samples, given: Given) -> Array:
    """Give each channel's noise as stated, or else as it shows with no model. It is zero where nothing is measured."""
    found = np.zeros(len(samples.steps))
    for k in samples.measured:
        channel = samples.values[:, k]
        rows_per_period = hypothesis.timeline.period / samples.interval * np.mean(~np.isnan(channel))
        found[k] = max(own_noise(channel, rows_per_period), _least_noise(samples, k))
    return np.where(np.isnan(given.measurement), found, given.measurement / np.sqrt(samples.averaged))


def _least_noise(samples: Samples, k: int) -> float:
    """Give what rounding alone adds to a row of a channel."""
    return max(samples.steps[k] / np.sqrt(12 * samples.averaged), _ROUNDING * (samples.peaks[k] or 1.0))


def _standardised_errors(realisation: Realisation, samples: Samples, weighting: Weighting) -> Array:
    """Give the prediction errors, shrunk where the state was still uncertain, so that all have the noise's size."""
    prediction = predict(realisation, samples, weighting)
    return prediction.errors * weighting.levels / prediction.deviations


def _first_noise(hypothesis: Hypothesis, samples: Samples, scores: Array) -> tuple[list[ChannelNoise], np.ndarray]:
    sharp = np.full_like(samples.values, np.nan)
    for k in samples.measured:
        rows = ~np.isnan(samples.values[:, k])
        sharp[rows, k] = less_running_median(samples.values[rows, k])
    assessed, kept = _assess_all(hypothesis, hypothesis.realise(scores, samples.end), samples, sharp)
    noise = list(assessed)
    for k in samples.measured:
        level = max(_FIRST_CAUTION * noise[k].scatter, _FIRST_FLOOR * np.nanstd(samples.values[:, k]))
        noise[k] = replace(noise[k], effective=level)
    return noise, kept


def _assess_all(
    hypothesis: Hypothesis, realisation: Realisation, samples: Samples, errors: Array
) -> tuple[tuple[ChannelNoise, ...], np.ndarray]:
    edges, noise = realisation.edges(), [ChannelNoise()] * errors.shape[1]
    kept = np.zeros(errors.shape, bool)
    for k in samples.measured:
        rows = np.isfinite(errors[:, k])
        if rows.sum() < _LEAST_SAMPLES:
            raise TooFewSamples(
                f"There are too few samples of {realisation.system.outputs[k]} to fit the model to them."
            )
        floor = _least_noise(samples, k)
        noise[k], kept[rows, k] = assess(samples.time[rows], errors[rows, k], edges, hypothesis.timeline.period, floor)
        if samples.steps[k]:
            rows_per_period = hypothesis.timeline.period / samples.interval
            used, modes = samples.values[kept[:, k], k], len(np.unique(edges.modes))
            noise[k] = with_instrument_limits(
                noise[k], used, samples.steps[k], modes, samples.averaged, rows_per_period
            )
    return tuple(noise), kept


def _levels(noise: list[ChannelNoise] | tuple[ChannelNoise, ...], samples: Samples, given: Given) -> Array:
    """Give the level by which each channel is weighed: its noise, and what correlation and misfit add to it."""
    levels = np.array([each.effective for each in noise])
    for k in np.flatnonzero(~np.isnan(given.measurement)):
        stated = given.measurement[k] / np.sqrt(samples.averaged)
        if given.white or noise[k].effective <= noise[k].scatter:
            levels[k] = stated
        else:
            levels[k] = max(stated, levels[k])
    return levels
