"""Judge a design by its runs: along the board's course, or from a zero guess in each cell and as the commands move."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from swdae._arrays import Array
from swdae.export.update.designing.design import UpdateDesign
from swdae.export.update.validating.running import UpdateResults, run_update
from swdae.export.update.validating.scenarios import Scenario, course_take, moving_commands, rough_take, simulated_take
from swdae.jobs.firmware.operating import factors_of
from swdae.model.system import physics_of

_LEAST_CYCLES, _MOST_PERIODS = 100, 4000
_TIME_CONSTANTS = 10
"""A run lasts so many of the slowest error's, which leaves a twenty-thousandth of the first guess."""
_EDGE_OF_THE_CELL = 0.9
"""Of the way from a cell's middle to its edge, where its gains fit least."""
_HELD = 8
"""The moving commands hold each value for so many cycles."""
_CHANCE = 0.1
"""Errors below this share of the deviation differ by chance."""
_CONVERGED = 0.5
"""An update has converged if its own error is below this share of the deviation that it reports."""
_MOST_FAILING = 0.25
"""Of the cells. Some may fail at the ends of the range, and their error bars are widened to suit."""
_HOPELESS = 10.0
_WIDEST = 0.02
"""Of a signal's peak. Within a range that was given, an own error is held against no wider deviation: a board is often
far nearer to its stated values than the tolerances say."""
POOR_FIT = 3.0
"""A misfit that noise and parts within their tolerances do not reach."""
_AGREES = 2.0
"""In the deviations of both. On a log, the update may differ by so much from the filter that follows every value."""


class ScenarioResult(NamedTuple):
    """Over the judged end of a run: each signal's error, and the deviation and the misfit that the update reports."""

    error: Array
    deviation: Array
    misfit: float
    periods: int

    @property
    def share(self) -> float:
        """The largest error, in deviations."""
        return float(np.nan_to_num(self.error / self.deviation, nan=np.inf, posinf=np.inf).max())


@dataclass(frozen=True, eq=False)
class Validation:
    """How a design did.

    Attributes
    ----------
    still, failing
        An outcome by the number of each cell that was tried alone, and the cells in which it did not converge.
    own_error
        That of its arithmetic, in deviations.
    excess
        Its error over the optimal filter's at its worst, or zero if that is not known.
    """

    still: dict[int, ScenarioResult]
    moving: ScenarioResult
    failing: list[int]
    passes: bool
    own_error: float
    excess: float = 0.0


class Scenarios(Protocol):
    """Some logs on which to validate a design, and those that differ from it only in their arithmetic."""

    negligible: float
    """So much more of an own error does no harm."""

    def validate(self, design: UpdateDesign) -> Validation: ...


def stage_for(design: UpdateDesign) -> Scenarios:
    """Give the stage on which to validate a design. On a course, that has the finest series of all."""
    return _Course(design) if design.survey.span.course else _SteadyStates(design)


def _rms(values: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.sqrt(np.mean(values**2, axis=0)), nan=np.inf, posinf=np.inf)


def _outcome(results: UpdateResults, take: Scenario, share: float) -> ScenarioResult:
    """Judge the last so much of a run."""
    first = int(len(take.truth) * (1 - share))
    rows = take.judged[first:]
    error = _rms(results.values[rows] - take.truth[first:])
    return ScenarioResult(error, _rms(results.deviations[rows]), float(_rms(results.misfit[rows])), len(results.misfit))


def _narrowed(outcome: ScenarioResult, design: UpdateDesign) -> ScenarioResult:
    span = design.survey.span
    if not (span.course or span.limits):
        return outcome
    widest = [_WIDEST * span.peaks[name] if name in span.judged else np.inf for name in design.signal_names]
    return outcome._replace(deviation=np.minimum(outcome.deviation, widest))


class _SteadyStates:
    """Simulated logs. All but the rough one have the stated values and no noise, so an error is the update's own."""

    negligible = 0.2
    """It adds 2 % to the deviation."""

    def __init__(self, design: UpdateDesign) -> None:
        survey, every = design.survey, design.survey.span.board.sampling.every
        self._still = {}
        for k, tuning in enumerate(design.tunings):
            if survey.is_validated(tuning.cell):
                position = tuning.cell.middle + (-1) ** k * _EDGE_OF_THE_CELL * (tuning.cell.high - tuning.cell.middle)
                periods = _TIME_CONSTANTS * 2 / max(1 - tuning.decay, 1 / _MOST_PERIODS)
                cycles = int(max(min(periods, _MOST_PERIODS) / every, _LEAST_CYCLES))
                point = survey.tried_at(survey.commands_at(position)[0], k)
                self._still[k] = simulated_take(design, None, point.commands[None], cycles, point)[0]
        commands = moving_commands(design)
        self._moving = simulated_take(design, None, commands, _HELD, survey.tried_at(commands[0], -1))[0]
        self._rough, optimal = rough_take(design, commands, _HELD)
        self._optimal = _rms((optimal - self._rough.truth[:, : optimal.shape[1]])[len(optimal) // 4 :])

    def validate(self, design: UpdateDesign) -> Validation:
        augmented = design.augmented
        # A value or a factor of zero is no place to start from.
        is_stated = np.isin(augmented.system.states, list(physics_of(augmented.system).unknowns))
        is_stated |= factors_of(design.survey.span.board)

        def from_zero(take: Scenario, share: float) -> ScenarioResult:
            return _outcome(run_update(design, take.periods, take.start * is_stated), take, share)

        still, moving = {k: from_zero(take, 0.1) for k, take in self._still.items()}, from_zero(self._moving, 0.5)
        failing = [k for k, each in still.items() if not each.share <= _CONVERGED]
        passes = (
            int(design.cells_at(design.survey.stated.commands)) not in failing
            and moving.share <= 1
            and all(np.isfinite(each.error).all() for each in still.values())
            and len(failing) <= _MOST_FAILING * len(still)
        )
        own = len(augmented.system.states) - len(augmented.unknowns)
        ours = _outcome(run_update(design, self._rough.periods, self._rough.start), self._rough, 0.75).error[:own]
        floor = _CHANCE * np.sqrt(design.stated.variance[:own])
        excess = float((np.maximum(ours, floor) / np.maximum(self._optimal[:own], floor)).max())
        # The error of its predictions counts half, since it only dulls the misfit.
        shares = [
            min(max(_narrowed(each, design).share, each.misfit / 2), _HOPELESS) for each in (*still.values(), moving)
        ]
        return Validation(
            still, moving, failing, passes, max(np.quantile(shares[:-1], 1 - _MOST_FAILING), shares[-1]), excess
        )


class _Course:
    """The course itself. An error is the difference from the filter that follows every value, or from the truth."""

    negligible = 0.1

    def __init__(self, design: UpdateDesign) -> None:
        course = design.survey.span.course
        assert course is not None
        self._take = course_take(design)
        self._finest = run_update(design, self._take.periods, design.first_guess)
        self._doubt = np.sqrt(course.variances[course.late][:, design.signals].mean(0))

    def validate(self, design: UpdateDesign) -> Validation:
        take, results = self._take, run_update(design, self._take.periods, design.first_guess)
        outcome = _outcome(results, take, 2 / 3)
        agrees = (outcome.error <= _AGREES * np.hypot(outcome.deviation, self._doubt)).all()
        own = _outcome(results, take._replace(truth=self._finest.values[take.judged]), 2 / 3)
        return Validation(
            {},
            outcome,
            [],
            bool(agrees and outcome.misfit < POOR_FIT),
            min(_narrowed(own, design).share, _HOPELESS),
        )
