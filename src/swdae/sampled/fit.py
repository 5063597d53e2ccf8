"""Fit a rig's uncertain values and its open noise levels to a log, each in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.prediction import Solution
from swdae.sampled.bank import Bank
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
_WILD = 3.0
"""Beyond this many deviations an error counts by its size and not by its square, as a load step's must."""
_FIRST_LEVEL = 1e-3
"""Of a sensor's peak, and of a state's size per root of a period: where the search for a level begins."""
_LEAST_PROCESS = 1e-7
_COARSE, _FINE = (10.0, 3.0, 1.5), (2.0, 1.25)
"""The factors by which levels are tried, in the first round and in the others."""
_SIGNIFICANT = 10.0
"""The gain in log-likelihood for which process noise is taken on."""


class Weighed(NamedTuple):
    """One run of the filter. `cost` is its negative log-likelihood, and `best` that after the step to `solution`.

    `evidence` is like `best`, but also charges for how finely the values had to be tuned.
    """

    cost: float
    best: float
    evidence: float
    solution: Solution


@dataclass(frozen=True, eq=False)
class Trial:
    """A log's early stretch, with one set of values."""

    log: Log
    bank: Bank
    start: Start

    @cached_property
    def _stops(self) -> list[Stops]:
        return [stops for _, stops in stretches(self.log, self.bank, self.start.period)]

    def weigh(self, levels: Levels) -> Weighed:
        """Filter, and find the step of the scores that the prediction errors call for."""
        run, scores, n = Run(self.bank, levels, self.start), self.bank.scores, self.bank.rig.order
        rows = joined([run.advance(stops) for stops in self._stops])
        counted = np.isfinite(rows.innovation) & (rows.variance > 0)
        deviations = np.sqrt(rows.variance[counted])
        errors = rows.innovation[counted] / deviations
        slopes = rows.predicted_slopes[counted][:, n : n + len(scores)] / deviations[:, None]
        step: Array = np.zeros(len(scores))
        for _ in range(3):
            weights = _WILD / np.maximum(np.abs(errors - slopes @ step), _WILD)
            information = np.eye(len(scores)) + (slopes.T * weights) @ slopes
            step = np.linalg.solve(information, slopes.T @ (weights * errors) - scores)
        vagueness = float(np.log(deviations).sum())
        cost = vagueness + _cost(errors, scores)
        best = vagueness + _cost(errors - slopes @ step, scores + step)
        evidence = best + np.linalg.slogdet(information)[1] / 2
        return Weighed(cost, best, evidence, Solution(scores + step, 2 * best, information))

    def moved_to(self, scores: Array) -> "Trial":
        bank = Bank(self.bank.rig, scores, self.bank.sizes)
        bank.learn_from(self.bank)
        return Trial(self.log, bank, self.start)


def _cost(errors: Array, scores: Array) -> float:
    tame = np.minimum(np.abs(errors), _WILD)
    return float(tame @ (np.abs(errors) - tame / 2) + scores @ scores / 2)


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
        return sensors + states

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

    @property
    def factor(self) -> Array:
        """F, of which F Fᵀ is the scores' covariance."""
        values, vectors = np.linalg.eigh(self.solution.information)
        return vectors / np.sqrt(np.maximum(values, 1.0))


def early_stretch(log: Log) -> Log:
    """Give the rows on which a log is fitted."""
    within = int(np.searchsorted(log.rows, log.rows[0] + _MOST_PERIODS))
    return log.head(max(min(within, _MOST_ROWS), _LEAST_ROWS))


def fit_log(trial: Trial, open_levels: OpenLevels, tick: Callable[[], None]) -> LogFit:
    """Fit from the values of a `trial`."""
    levels = likeliest_levels(trial, open_levels, open_levels.first(), _COARSE, tick)
    for _ in range(_ROUNDS):
        better = _stepped(trial, levels)
        trial = better or trial
        levels = likeliest_levels(trial, open_levels, levels, _FINE, tick)
        if better is None:
            break
    weighed = trial.weigh(levels)
    exact = replace(levels, process=np.nan_to_num(open_levels.given.process))
    without = trial.weigh(exact)
    is_needed = without.evidence > weighed.evidence + _SIGNIFICANT
    if not is_needed:
        levels, weighed = exact, without
    return LogFit(trial, levels, weighed.solution._replace(scores=trial.bank.scores), bool(is_needed))


def _stepped(trial: Trial, levels: Levels) -> Trial | None:
    """Take a step of Gauss and Newton, or a part of it. None if there is nothing to gain."""
    weighed, scores = trial.weigh(levels), trial.bank.scores
    if weighed.cost - weighed.best < _SETTLED:
        return None
    step = weighed.solution.scores - scores
    step *= min(1.0, _LONGEST_MOVE / np.abs(step).max())
    for halving in range(_HALVINGS):
        try:
            moved = trial.moved_to(scores + step / 2**halving)
            if moved.weigh(levels).cost < weighed.cost:
                return moved
        except SwdaeError:
            continue
    return None


def likeliest_levels(
    trial: Trial, open_levels: OpenLevels, levels: Levels, factors: Sequence[float], tick: Callable[[], None]
) -> Levels:
    """Turn each open level up or down for as long as that helps, by ever smaller factors."""
    least = trial.weigh(levels).evidence
    for factor in factors:
        for knob in open_levels.knobs:
            tick()
            for turn in (factor, 1 / factor):
                before = least
                while (
                    cost := trial.weigh(turned := open_levels.turned(levels, knob, turn)).evidence
                ) < least - _SETTLED:
                    levels, least = turned, cost
                if least < before:
                    break
    return levels
