"""The filter's prediction errors under a hypothesis, and the scores that make them least."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis, Realisation
from swdae.fitting.hypotheses.parameters import CLOCK, SOURCE_KINDS
from swdae.fitting.solving.descent import Point, descend, sum_of_squares
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import Levels, Noise
from swdae.observers.problem import allocate

_NUDGE = 1e-3
"""The step in a score for a derivative. It moves a part by about 1e-4, well clear of the steady state's rounding."""
_SETTLED = 0.2
"""A step that lowers χ² by less than this has moved no score by more than half its deviation."""
_SETTLED_MISFIT = 0.01
"""A step that removes less than this share of a misfit changes its RMS by half a percent."""
_JUMP = 0.1
"""In deviations. For a nudge to change one error so much, that sample alone must fix the value to a hundredth."""
_FEW = 0.01
"""The share of the samples that can lie at an edge, with two edges in a period of some hundred samples."""
_WEAK = 1.0
"""A score that the samples show less than its prior does keeps its slopes until it has moved by a deviation."""
_PERIODS_AT_FULL_NUDGE = 10
"""Over this many periods, a full step in the clock error moves the last edge by under 1e-4 of a period."""


class Prediction(NamedTuple):
    """Each sample less its prediction from those before it, and that difference's deviation, in the probes' units.

    Samples that the filter was not given have an error too.
    """

    errors: Array
    deviations: Array
    impulse_errors: Array
    impulse_deviations: Array
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class Weighting:
    """Which samples count, and the noise of each channel, each state and each impulse."""

    kept: np.ndarray
    levels: Array
    process: Array
    impulse: Array

    def noise(self, realisation: Realisation, outliers: float = np.inf) -> Noise:
        """Give the filter's settings."""
        measurement = Levels(self.levels / np.abs(realisation.gains), {})
        return Noise(measurement, Levels(self.process, {}), realisation.spread, self.impulse, outliers)


def predict(realisation: Realisation, samples: Samples, weighting: Weighting) -> Prediction:
    """Run the filter."""
    problem = realisation.problem(samples, np.where(weighting.kept, samples.values, np.nan))
    run = FilterRun(
        problem.system, weighting.noise(realisation), problem.exosystem, problem.switching.start, problem.guess
    )
    out = allocate(problem.system, FilterRun.fields, len(problem.time))
    ((_, timetable, readings),) = problem.timetables(run.propagator, len(problem.time))
    of_impulses = np.full((*readings.weights.shape, 2), np.nan)
    run.process(timetable, readings._replace(weight_innovations=of_impulses), out)
    _, outputs, _, output_std, innovations, innovation_std = out
    gains = realisation.gains
    unused = samples.values - realisation.offsets - gains * outputs
    errors = np.where(weighting.kept, gains * innovations, unused)
    noise = weighting.levels
    if samples.noise_factors is not None:
        noise = noise * samples.noise_factors
    deviations = np.where(weighting.kept, abs(gains) * innovation_std, np.hypot(gains * output_std, noise))
    of_impulses = (of_impulses * gains[:, None])[~np.isnan(readings.weights)]
    return Prediction(errors, deviations, of_impulses[:, 0], np.abs(of_impulses[:, 1]), run.log_likelihood)


class Solution(NamedTuple):
    """The likeliest scores, their χ² with the priors', and the information JᵀJ that data and priors hold on them."""

    scores: Array
    cost: float
    information: Array

    @property
    def covariance(self) -> Array:
        """That of the scores."""
        values, vectors = np.linalg.eigh(self.information)
        return vectors / np.maximum(values, 1.0) @ vectors.T  # the priors alone give an information of one


def _may_have_jumped(changes: Array) -> bool:
    """Whether a nudge changed some error by much, or only a few errors.

    If it moves an edge past a sample, that sample's error jumps. Taken for a slope, that would pin the value down.
    """
    squares = changes**2
    if not squares.max(initial=0.0) < _JUMP**2:
        return True
    return bool(squares.sum() ** 2 < _FEW * len(squares) * (squares @ squares))


class LeastSquares:
    """The sum of the squared scores and of the squared prediction errors in units of their deviations.

    The deviations are those at the first scores. If they moved too, a fit could gain by making itself vague.
    """

    def __init__(self, hypothesis: Hypothesis, samples: Samples, weighting: Weighting, scores: Array) -> None:
        self._hypothesis, self._samples, self._weighting = hypothesis, samples, weighting
        self.parameters = hypothesis.parameters
        first = predict(hypothesis.realise(scores, samples.end), samples, weighting)
        errors = np.append(first.errors, first.impulse_errors)
        deviations = np.append(first.deviations, first.impulse_deviations)
        kept = np.append(weighting.kept, np.ones(len(first.impulse_errors), bool))
        self._counted = kept & np.isfinite(errors) & np.isfinite(deviations)
        if samples.measured and not self._counted.any():
            raise SwdaeError("The state overflows. Check the signs in the model and the unit of time.")
        self._deviations = deviations[self._counted]
        self.first = Point(scores, np.append(errors[self._counted] / self._deviations, scores))
        self._weak: dict[int, tuple[float, Array]] = {}
        """The slopes by each score that the samples hardly show, and the score at which they were taken."""

    def _residuals(self, scores: Array) -> Array:
        """Give the terms of the sum. Values for which the model has no solution cost infinitely much."""
        try:
            prediction = predict(self._hypothesis.realise(scores, self._samples.end), self._samples, self._weighting)
            errors = np.append(prediction.errors, prediction.impulse_errors)[self._counted]
        except SwdaeError:
            errors = np.full(len(self._deviations), np.inf)
        return np.append(errors / self._deviations, scores)

    def _jacobian(self, point: Point) -> Array:
        """Differentiate by forward steps. Those that leave the parts alone come first, and share one system."""
        scores, hypothesis = point.place, self._hypothesis
        columns = np.zeros((len(point.residuals), len(scores)))
        columns[len(self._deviations) :] = np.eye(len(scores))
        rebuilds = [each.name in hypothesis.plant.stated and each.kind not in SOURCE_KINDS for each in self.parameters]
        for k in np.argsort(rebuilds, kind="stable"):
            if k in self._weak and abs(scores[k] - self._weak[k][0]) < _WEAK:
                columns[:, k] = self._weak[k][1]
                continue
            nudge = self._nudge(k)
            slopes = self._slopes(point, k, nudge)
            if _may_have_jumped(nudge * slopes[: len(self._deviations)]):
                slopes = min(slopes, self._slopes(point, k, -nudge), key=sum_of_squares)
            if np.isfinite(slopes).all():
                columns[:, k] = slopes
                if np.linalg.norm(slopes[: len(self._deviations)]) < _WEAK:
                    self._weak[k] = scores[k], slopes
        return columns

    def _slopes(self, point: Point, k: int, nudge: float) -> Array:
        moved = point.place.copy()
        moved[k] += nudge
        return (self._residuals(moved) - point.residuals) / nudge

    def _nudge(self, k: int) -> float:
        """A clock error adds up over the capture, so its step shrinks with the number of periods."""
        if self.parameters[k].name != CLOCK:
            return _NUDGE
        periods = (self._samples.end - self._samples.time[0]) / self._hypothesis.timeline.period
        return _NUDGE / max(1.0, periods / _PERIODS_AT_FULL_NUDGE)

    def _negligible(self, cost: float) -> float:
        """Give the gain in χ² that is not worth another step. A misfit is no noise, and gives small gains by chance."""
        misfit = max(cost - len(self._deviations), 0.0)
        return _SETTLED + _SETTLED_MISFIT * misfit

    def solve(self, tick: Callable[[], None]) -> Solution:
        """Minimise. `tick` is called at each step."""
        if not len(self.first.place):
            return Solution(self.first.place, self.first.cost, np.zeros((0, 0)))

        def jacobian(point: Point) -> Array:
            tick()
            return self._jacobian(point)

        with np.errstate(all="ignore"):
            best, slopes = descend(self._residuals, jacobian, self.first, self._negligible)
        return Solution(best.place, best.cost, slopes.T @ slopes)
