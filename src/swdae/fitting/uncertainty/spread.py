"""Estimate with the fitted values, and add their uncertainty to every error bar.

The estimator runs again with the values moved along each direction of their covariance. The squared changes of the
estimate add to its variance. So do a rival reading of the capture, and the share of a swing that the model misses.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Realisation
from swdae.fitting.hypotheses.parameters import TIMING_KINDS
from swdae.fitting.solving.refine import Fit
from swdae.fitting.uncertainty.instants import Instants
from swdae.fitting.uncertainty.rivals import missed_share, rivals_of
from swdae.observers.estimate import Estimation
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.observers.observer import Observer
from swdae.observers.result import Estimate
from swdae.pencil.subspaces import compressed

_ROWS_AT_ONCE = 2**15
"""All the runs advance together by this many rows, which bounds their memory."""
_SMALL_STEP = 0.2
"""The move of a smooth value, in deviations. A full one would leave the curved valley in which the fit is good."""
_MOST_ROWS_BOTH_WAYS = 2**20
"""Moving to both sides doubles those runs, which is too slow on a longer capture."""


class _Direction(NamedTuple):
    """A move of the scores, what its squared effect is multiplied by, and the `share` of it that the estimate takes."""

    move: Array
    weight: float
    is_rival: bool = False
    share: float = 0.0


def _directions(fit: Fit, both_ways: bool) -> list[_Direction]:
    """Factor the covariance. Edges and diodes make the effect of timing and of the start abrupt.

    So those are moved by a whole deviation, to either side. Put first in a triangular factor, they move in few columns.
    """
    abrupt = np.array([each.kind in (*TIMING_KINDS, "start") for each in fit.hypothesis.parameters], bool)
    order = np.argsort(~abrupt, kind="stable")
    values, vectors = np.linalg.eigh(fit.solution.information[np.ix_(order, order)])
    factor = np.zeros((len(order), len(order)))
    factor[order] = compressed((vectors / np.sqrt(np.maximum(values, 1.0))).T).T
    directions = []
    for column, is_abrupt in zip(factor.T, abrupt[order], strict=True):
        if is_abrupt and both_ways:
            directions += [_Direction(column, 0.5), _Direction(-column, 0.5)]
        elif is_abrupt:
            directions.append(_Direction(column, 1.0))
        else:
            directions.append(_Direction(_SMALL_STEP * column, _SMALL_STEP**-2))
    return directions


class FittedEstimation:
    """An estimate of a whole capture with a fit's values and noise. The capture's spoiled samples are set to NaN."""

    def __init__(self, fit: Fit, samples: Samples, observer: Observer, progress: Callable[[float], None]) -> None:
        self._fit, self._samples, self._observer, self._progress = fit, samples, observer, progress
        self.realisation = fit.hypothesis.realise(fit.solution.scores, samples.end)
        self._blank()
        self._directions: list[_Direction] = []
        if isinstance(observer, KalmanFilter) and len(fit.solution.scores):
            self._directions = _directions(fit, len(samples.time) <= _MOST_ROWS_BOTH_WAYS)
            self._directions += [
                _Direction(rival.scores - fit.solution.scores, rival.weight, True, rival.share)
                for rival in rivals_of(fit)
            ]

    @property
    def is_midway(self) -> bool:
        """Whether the estimate is the mean of the fit's and a rival reading's."""
        return any(each.share for each in self._directions)

    @property
    def probes(self) -> tuple[Array, Array]:
        """The gains and the offsets that go with the estimate."""
        central = np.array([self.realisation.gains, self.realisation.offsets])
        shared = [(each.share, moved) for each, moved in zip(self._directions, self._moved, strict=True) if each.share]
        gains, offsets = central + sum(share * ([moved.gains, moved.offsets] - central) for share, moved in shared)
        return gains, offsets

    def _blank(self) -> None:
        time, values, fit = self._samples.time, self._samples.values, self._fit
        if len(fit.samples.time) == len(time):
            values[~fit.weighting.kept] = np.nan
            return
        edges = self.realisation.edges()
        for start in range(0, len(time), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for k in fit.samples.measured:
                values[rows, k][fit.noise[k].blanked(time[rows], edges)] = np.nan

    def _estimation(self, realisation: Realisation, central: bool) -> Estimation:
        problem, observer = realisation.problem(self._samples, self._samples.values), self._observer
        if not isinstance(observer, KalmanFilter):
            return Estimation(problem, observer)
        weighting = self._fit.weighting
        impulse_std = None
        if weighting.impulse.size:
            impulse_std = weighting.impulse
        observer = replace(
            observer,
            measurement_std=self._fit.filter_levels * np.sqrt(self._fit.samples.averaged) / np.abs(realisation.gains),
            initial_std=realisation.spread,
            process_std=weighting.process,
            impulse_std=impulse_std,
        )
        return Estimation(problem, observer, keep_switching=central)

    @cached_property
    def _moved(self) -> list[Realisation]:
        """The model along each direction."""
        hypothesis, scores, moved = self._fit.hypothesis, self._fit.solution.scores, []
        for move, *_ in self._directions:
            try:
                moved.append(hypothesis.realise(scores + move, self._samples.end))
            except SwdaeError:
                moved.append(hypothesis.realise(scores - move, self._samples.end))
        return moved

    @cached_property
    def _instants(self) -> Instants | None:
        """When the diodes switch, if any do so by themselves and the values leave that in doubt."""
        if not self._moved or not len(times := self.realisation.edges().commutations):
            return None
        others = (each.edges().commutations for each in self._moved)
        weights = (each.weight for each in self._directions)
        return Instants.among(times, zip(others, weights, strict=True), self._fit.hypothesis.timeline.period)

    def parts(self) -> Iterator[Estimate]:
        """Give the result in consecutive parts. The last carries the totals. A smoother gives one part."""
        central = self._estimation(self.realisation, central=True)
        if isinstance(self._observer, KalmanSmoother):
            yield self._widened(central.whole(), self._whole_runs())
            return
        moved = [self._estimation(each, central=False).parts(_ROWS_AT_ONCE) for each in self._moved]
        done = 0
        for part in central.parts(_ROWS_AT_ONCE):
            yield self._widened(part, map(next, moved))
            done += len(part.time)
            self._progress(done / len(self._samples.time))

    def _whole_runs(self) -> Iterator[Estimate]:
        for count, realisation in enumerate(self._moved):
            self._progress(count / len(self._directions))
            yield self._estimation(realisation, central=False).whole()

    def _widened(self, central: Estimate, others: Iterator[Estimate]) -> Estimate:
        pairs = {"std": "states", "output_std": "outputs", "initial_std": "initial_state"}
        variances = {name: getattr(central, name) ** 2 for name in pairs if getattr(central, name) is not None}
        means: dict = {}
        for direction, other in zip(self._directions, others, strict=True):
            for name, variance in variances.items():
                change = getattr(other, pairs[name]) - getattr(central, pairs[name])
                if direction.share:
                    means[pairs[name]] = getattr(central, pairs[name]) + direction.share * change
                change *= change
                change *= direction.weight
                if direction.is_rival and change.ndim > 1:  # where two readings cross, both may be wrong
                    np.maximum(change, change.mean(axis=0), out=change)
                variance += change
        for name in variances.keys() - {"initial_std"}:
            self._allow_for_the_model(variances[name], central.time, getattr(central, pairs[name]))
        widened: dict = {name: np.sqrt(variance, out=variance) for name, variance in variances.items()}
        return replace(central, **means, **widened)

    def _allow_for_the_model(self, variance: Array, time: Array, signals: Array) -> None:
        """Widen in place by the diodes' instants, and by a misfit that no process noise follows."""
        if self._instants:
            np.maximum(variance, self._instants.least_deviations(time, signals) ** 2, out=variance)
        if not self._fit.needs_process_noise and (share := missed_share(self._fit)):
            variance += share**2 * np.var(signals, axis=0)
