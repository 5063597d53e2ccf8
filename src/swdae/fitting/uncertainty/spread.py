"""Estimate with the fitted values, and add their uncertainty to every error bar.

A signal's variance is the filter's own, plus S C Sᵀ for its sensitivities S to the normalised parameters and their
covariance C. It is
no less than the alternatives call for, and the share of a swing that the model misses adds to it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.model.parameters import correlation_factor
from swdae.fitting.model.run import FirstState, ParametricRun
from swdae.fitting.solving.objective import Solution, Term
from swdae.fitting.solving.prediction import Weighting
from swdae.fitting.solving.refine import Fit
from swdae.fitting.uncertainty.alternatives import ROUGH, AlternativeFit, alternatives_of, points_of
from swdae.fitting.uncertainty.reliability import Reliability
from swdae.observers.kalman.layout import FilterResults
from swdae.simulation.signals import check_finite

_NUMBERS_AT_ONCE = 2**19
"""Of the sensitivities. So many stay in the processor's cache until they have been summed up."""
_UNSETTLED = 10
"""The first of so many parts of a capture still shows the filter's first guess."""
_MOST_LOGGED = 2**16
"""In periods. A longer run's commutations are not kept."""


class EstimateRows(NamedTuple):
    """Consecutive `rows` of an estimate. The signals are the plant's states, and then those that were asked for.

    The filter's `own_std` leaves out the doubt about the values.
    """

    rows: slice
    values: Array
    std: Array
    innovations: Array
    innovation_std: Array
    own_std: Array


class FittedEstimation:
    """An estimate of a whole capture with uncertain values.

    Attributes
    ----------
    first
        The first state and its deviation, once a smoother has run.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        solution: Solution,
        noise: NoiseModel,
        shown: Sequence[str],
        alternatives: Sequence[AlternativeFit] = (),
        missed: Array | float = 0.0,
    ) -> None:
        self._hypothesis, self._solution, self.noise, self._shown = hypothesis, solution, noise, tuple(shown)
        self._alternatives, self._missed = alternatives, missed
        self._models = [replace(hypothesis.model, shown=self._shown) for _ in range(1 + len(alternatives))]
        self._realisations = [hypothesis.realise(each.normalised) for each in alternatives]
        self.realisation = hypothesis.realise(solution.normalised, ROUGH * bool(len(solution.normalised)))
        n, total = len(hypothesis.sizes), len(self._models[0].system.states)
        self._columns = np.r_[:n, total : total + len(self._shown)]
        self.first: FirstState | None = None
        self.reliability = Reliability(hypothesis.parameters, solution, len(self._columns))

    @classmethod
    def of(cls, fit: Fit, shown: Sequence[str]) -> "FittedEstimation":
        """Take the values and the noise of a fit."""
        levels = fit.filter_levels * np.sqrt(fit.samples.averaged)
        noise = replace(fit.weighting.noise, sensors=levels, outliers=fit.given.noise.outliers)
        return cls(fit.hypothesis, fit.solution, noise, shown, alternatives_of(fit), _missed(fit, shown))

    @classmethod
    def as_stated(
        cls, hypothesis: Hypothesis, noise: NoiseModel, shown: Sequence[str], samples: Samples
    ) -> "FittedEstimation":
        """Leave every value as stated, and as uncertain."""
        prior = correlation_factor(hypothesis.parameters)
        solution = Solution(np.zeros(len(prior)), 0.0, prior @ prior.T)
        term = Term(hypothesis, samples, Weighting(~np.isnan(samples.values), noise, np.ones(len(samples.names))))
        return cls(hypothesis, solution, noise, shown, points_of(term, solution, refit=False))

    @property
    def is_midway(self) -> bool:
        """Whether the estimate is the mean of two fits'."""
        return any(each.weight for each in self._alternatives)

    def parts(
        self, samples: Samples, smooth: bool, progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[EstimateRows]:
        """Give the result in consecutive parts. A smoother gives one. The central `run` is then left to look at."""
        self.run = run = self.realisation.run(self.noise, self._models[0])
        self.is_logged = samples.end - samples.time[0] < _MOST_LOGGED * self._hypothesis.timeline.period
        if self.is_logged:
            run.keep_events()
        mixing = self.realisation.mixing(run) @ self._solution.factor
        others = [each.run(self.noise, model) for each, model in zip(self._realisations, self._models[1:], strict=True)]
        if smooth:
            yield self._smoothed(samples, mixing, others, progress)
            return
        size = max(_NUMBERS_AT_ONCE // (len(self._columns) * max(len(run.lanes), 1)), 1024)
        beside = [other.stretches(samples, size) for other in others]
        for stretch in run.stretches(samples, size):
            moved = (next(each).results for each in beside)
            yield self._widened(
                samples,
                stretch.rows,
                stretch.results,
                self._variance(stretch.signals, mixing, len(samples.time) // _UNSETTLED - stretch.rows.start),
                moved,
            )
            progress(stretch.rows.stop / len(samples.time))

    def _smoothed(
        self, samples: Samples, mixing: Array, others: list[ParametricRun], progress: Callable[[float], None]
    ) -> EstimateRows:
        variance = np.zeros((len(samples.time), len(self._columns)))

        def add(rows: slice, sensitivities: Array) -> None:
            variance[rows] = self._variance(sensitivities, mixing, 0)

        out, (state, spread) = self.run.smoothed(samples, progress, add)
        n, by_normalised = len(self._hypothesis.sizes), np.zeros((len(state), mixing.shape[1]))
        by_normalised[: self.run.start_lanes.stop - self.run.start_lanes.start] = mixing[self.run.start_lanes]
        self.first = FirstState(state[:n], np.hypot(spread, np.linalg.norm(by_normalised, axis=1))[:n])
        moved = (other.smoothed(samples)[0] for other in others)
        return self._widened(samples, slice(0, len(samples.time)), out, variance, moved)

    def _variance(self, sensitivities: Array, mixing: Array, settled: int) -> Array:
        rows, _, lanes = sensitivities.shape
        moves = sensitivities[:, self._columns].reshape(rows * len(self._columns), lanes) @ mixing
        self.reliability.add(moves.reshape(rows, len(self._columns), mixing.shape[1])[max(settled, 0) :])
        return np.einsum("ij,ij->i", moves, moves).reshape(rows, -1)

    def _signals(self, states: Array, outputs: Array) -> Array:
        return np.hstack([states[:, : len(self._hypothesis.sizes)], outputs[:, : len(self._shown)]])

    def _widened(
        self, samples: Samples, rows: slice, out: FilterResults, variance: Array, moved: Iterator[FilterResults]
    ) -> EstimateRows:
        values = self._signals(out.states, out.outputs)
        check_finite(samples.time[rows], out.states)
        own_std = self._signals(out.std, out.output_std)
        variance += own_std**2
        centre = values
        for (_, share, weight), other in zip(self._alternatives, moved, strict=True):
            change = self._signals(other.states, other.outputs) - centre
            if weight:
                values, variance = values + weight * change, variance + (share * change) ** 2
            else:
                np.fmax(variance, (share * change) ** 2, out=variance)
        variance += self._missed**2
        sensors = slice(len(self._shown), None)
        return EstimateRows(
            rows, values, np.sqrt(variance), out.innovations[:, sensors], out.innovation_std[:, sensors], own_std
        )


def _missed(fit: Fit, shown: Sequence[str]) -> Array | float:
    """Give what the model misses of each signal: the share of its swing that it misses of a measured one's.

    Where process noise follows the misfit, that is in the filter's own variance.
    """
    share = max((fit.unexplained[k] / fit.swing(k) for k in fit.samples.measured if fit.swing(k)), default=0.0)
    if fit.needs_process_noise or not share:
        return 0.0
    model = replace(fit.hypothesis.model, shown=tuple(shown))
    run = fit.hypothesis.realise(fit.solution.normalised).run(fit.weighting.noise, model)
    out = run.whole(fit.samples.keeping(fit.weighting.kept)).results
    signals = np.hstack([out.states[:, : len(fit.hypothesis.sizes)], out.outputs[:, : len(shown)]])
    return min(share, 1.0) * np.std(signals, axis=0)


def blank(fit: Fit, samples: Samples) -> None:
    """Set the samples of the whole capture that the fit would not count to NaN."""
    if len(fit.samples.time) == len(samples.time):
        samples.values[~fit.weighting.kept] = np.nan
    elif any(each.has_blanks for each in fit.noise):
        times = fit.switch_times(samples.end)
        for start in range(0, len(samples.time), _NUMBERS_AT_ONCE):
            rows = slice(start, start + _NUMBERS_AT_ONCE)
            for k in fit.samples.measured:
                samples.values[rows, k][fit.noise[k].blanked(samples.time[rows], times)] = np.nan
