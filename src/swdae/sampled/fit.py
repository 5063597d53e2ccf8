"""Fit a rig's uncertain values and its open noise levels to a log, each in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.solving.prediction import Solution
from swdae.sampled.bank import Bank
from swdae.sampled.errors import Errors
from swdae.sampled.filter_kernel import Stops
from swdae.sampled.run import Levels, Run, Start, joined
from swdae.sampled.stops import Log, stretches

_MOST_ROWS, _MOST_PERIODS = 4096, 2**14
"""Of the early stretch on which a log is fitted. A fit filters it some hundreds of times."""
_LEAST_ROWS = 32
"""So many are taken however far apart they lie."""
_ROUNDS = 8
_SETTLED = 0.5
"""A step or a change of level that gains less log-likelihood than this is within a deviation."""
_LONGEST_MOVE = 2.0
"""Of a score in one step. The slopes hold no further."""
_HALVINGS = 3
_WARINESS = 20.0
"""For the values, an unknown is taken to move this many times as fast as was said. A load may make its whole move in
one step, and a fit that relied on a slow walk would bend the parts to smooth that step."""
_SLOPE_ERROR = 1e-4
"""Of a sensor's peak. With less noise than this, the slopes' own errors would pass for knowledge of the values."""
_FIRST_LEVEL = 1e-3
"""Of a sensor's peak, and of a state's size per root of a period: where the search for a level begins."""
_LEAST_PROCESS = 1e-7
_COARSE: Sequence[float] = (10.0, 3.0, 1.5)
_FINE = (2.0, 1.25)
"""The factors by which levels are tried, in the first round and in the others."""
_GROSS = 30.0
"""Deviations. If a dropped sample cost less, a noise level could gain by shrinking until all are dropped."""
_SIGNIFICANT = 10.0
"""The gain in log-likelihood for which process noise is taken on."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A log's early stretch, with one set of values."""

    log: Log
    bank: Bank
    start: Start

    @cached_property
    def _stops(self) -> list[Stops]:
        return list(stretches(self.log, self.bank, self.start.period))

    def errors(self, levels: Levels) -> Errors:
        """Filter, and give the prediction errors. A gross outlier costs a fixed sum, and moves no value."""
        run, scores, n = Run(self.bank, levels, self.start), self.bank.scores, self.bank.rig.order
        rows = joined([run.advance(stops) for stops in self._stops])
        counted = np.isfinite(self.samples)
        deviations = np.sqrt(np.maximum(rows.variance[counted], np.finfo(float).tiny))
        slopes = rows.predicted_slopes[counted][:, n : n + len(scores)] / deviations[:, None]
        errors = rows.innovation[counted] / deviations
        most = max(levels.outliers, _GROSS)
        slopes[np.abs(errors) > most] = 0.0
        return Errors(scores, errors.clip(-most, most), slopes, deviations)

    @cached_property
    def samples(self) -> Array:
        return np.column_stack(self.log.samples)

    def moved_to(self, scores: Array) -> "Trial":
        bank = Bank(self.bank.rig, scores, self.bank.sizes)
        bank.learn_from(self.bank)
        return Trial(self.log, bank, self.start)


@dataclass(frozen=True, eq=False)
class OpenLevels:
    """The noise levels that were given, with NaN for those to be found.

    Attributes
    ----------
    floors, peaks
        The least noise of each sensor, and its largest sample.
    sizes, groups
        Of the system's states. Those of a group share a level, relative to their sizes.
    """

    given: Levels
    floors: Array
    peaks: Array
    sizes: Array
    groups: Sequence[np.ndarray]

    def first(self) -> Levels:
        given = self.given
        sensors = np.where(np.isnan(given.sensors), np.maximum(_FIRST_LEVEL * self.peaks, self.floors), given.sensors)
        process = np.where(np.isnan(given.process), _FIRST_LEVEL * self.sizes, given.process)
        return replace(given, sensors=sensors, process=process)

    @cached_property
    def knobs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The sensors and the states whose levels change together."""
        open_sensors, open_states = np.isnan(self.given.sensors), np.isnan(self.given.process)
        sensors = [(each, open_states & False) for each in np.diag(open_sensors) if each.any()]
        states = [(open_sensors & False, group & open_states) for group in self.groups if (group & open_states).any()]
        return states + sensors

    def turned(self, levels: Levels, knob: tuple[np.ndarray, np.ndarray], factor: float) -> Levels:
        sensors = np.where(knob[0], np.maximum(factor * levels.sensors, self.floors), levels.sensors)
        bounded = np.clip(factor * levels.process, _LEAST_PROCESS * self.sizes, self.sizes)
        return replace(levels, sensors=sensors, process=np.where(knob[1], bounded, levels.process))


@dataclass(frozen=True, eq=False)
class LogFit:
    """The likeliest values, in `trial`, with their `solution` and the noise levels."""

    trial: Trial
    levels: Levels
    solution: Solution
    needs_process_noise: bool

    @cached_property
    def factor(self) -> Array:
        """F, of which F Fᵀ is the scores' covariance."""
        values, vectors = np.linalg.eigh(self.solution.information)
        return vectors / np.sqrt(np.maximum(values, 1.0))


def early_stretch(log: Log) -> Log:
    """Give the rows on which a log is fitted."""
    within = int(np.searchsorted(log.rows, log.rows[0] + _MOST_PERIODS))
    return log.head(max(min(within, _MOST_ROWS), _LEAST_ROWS))


def fit_log(trial: Trial, open_levels: OpenLevels, tick: Callable[[], None]) -> LogFit:
    """Fit from the values of a `trial`. The levels are found with process noise and without, which must be worse."""
    stated = np.nan_to_num(open_levels.given.process)
    sensors_alone = replace(open_levels, given=replace(open_levels.given, process=stated))
    free, exact, factors = open_levels.first(), sensors_alone.first(), _COARSE
    for turn in range(_ROUNDS + 1):
        free = likeliest_levels(trial, open_levels, free, factors, tick)
        exact = likeliest_levels(trial, sensors_alone, exact, factors, tick)
        is_needed = trial.errors(exact).evidence > trial.errors(free).evidence + _SIGNIFICANT
        levels = exact
        if is_needed:
            levels = free
        if turn == _ROUNDS or (better := _stepped(trial, levels)) is None:
            break
        trial, factors = better, _FINE
    errors = trial.errors(_wary(trial, levels))
    solution = errors.solution(errors.guarded_weights)
    return LogFit(trial, levels, solution._replace(scores=trial.bank.scores), bool(is_needed))


def _wary(trial: Trial, levels: Levels) -> Levels:
    """Give the levels with which the values are fitted."""
    is_unknown = np.isin(trial.bank.rig.system.states, trial.bank.rig.unknowns)
    sensors = np.maximum(levels.sensors, _SLOPE_ERROR * np.nan_to_num(np.abs(trial.samples)).max(0))
    return replace(levels, sensors=sensors, process=levels.process * np.where(is_unknown, _WARINESS, 1.0))


def _stepped(trial: Trial, levels: Levels) -> Trial | None:
    """Take a step of Gauss and Newton, or a part of it. None if there is nothing to gain."""
    levels = _wary(trial, levels)
    errors, scores = trial.errors(levels), trial.bank.scores
    weights = errors.guarded_weights
    solution = errors.solution(weights)
    if errors.cost(weights) - solution.cost / 2 < _SETTLED:
        return None
    step = solution.scores - scores
    step *= min(1.0, _LONGEST_MOVE / np.abs(step).max())
    for halving in range(_HALVINGS):
        try:
            moved = trial.moved_to(scores + step / 2**halving)
            if moved.errors(levels).in_units_of(errors).cost(weights) < errors.cost(weights):
                return moved
        except SwdaeError:
            continue
    return None


def likeliest_levels(
    trial: Trial, open_levels: OpenLevels, levels: Levels, factors: Sequence[float], tick: Callable[[], None]
) -> Levels:
    """Turn each open level up or down for as long as that helps, by ever smaller factors."""
    least = trial.errors(levels).evidence
    for factor in factors:
        for knob in open_levels.knobs:
            tick()
            for turn in (factor, 1 / factor):
                before = least
                while (
                    cost := trial.errors(turned := open_levels.turned(levels, knob, turn)).evidence
                ) < least - _SETTLED:
                    levels, least = turned, cost
                if least < before:
                    break
    return levels
