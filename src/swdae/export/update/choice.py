"""Find the cheapest update that passes its rehearsal, or say why there is none."""

from dataclasses import dataclass, replace

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae.accuracy.augmented import AugmentedModel
from swdae.analysis.verdicts.verdict import Progress
from swdae.export.update.designing.design import Design
from swdae.export.update.designing.rehearsal import Outcome, Rehearsal, Stage
from swdae.export.update.designing.survey import Survey
from swdae.export.update.designing.timing import Timing
from swdae.jobs.board import Board
from swdae.jobs.firmware.pwm import duty_names, modulator_of, stated_duties
from swdae.jobs.firmware.working import Working

_RAREST = 1000
"""Periods between samples. The update is checked over hundreds of samples at each duty, which then takes a minute."""
_CONVERGED = 0.5
"""An update has converged if its own error is below this share of the deviation that it reports."""
_MOST_FAILING = 0.25
"""Of the cells. Some may fail at the ends of the range, and their error bars are widened to suit."""
_FINENESSES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.01)
_NEGLIGIBLE = 0.2
"""An error of this share of the deviation adds 2 % to it."""
_HOPELESS = 10.0
_FAR_FROM_OPTIMAL = 2.0
"""A covariance is worth its cost if it divides the error by this."""
_NEAR_THE_BEST = 1.1
"""Shorter series may cost this factor in the error on a rough board."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A design, how its rehearsal went, and the cells in which it did not converge."""

    design: Design
    rehearsal: Rehearsal
    failing: list[int]

    @property
    def own_error(self) -> float:
        """The update's, in deviations: in all but the worst cells, or while the duty moves.

        That of its predictions counts half, since it only dulls the misfit.
        """
        outcomes = (*self.rehearsal.still, self.rehearsal.moving)
        shares = [min(max((each.error / each.deviation).max(), each.misfit / 2), _HOPELESS) for each in outcomes]
        return float(max(np.quantile(shares[:-1], 1 - _MOST_FAILING), shares[-1]))

    @property
    def passes(self) -> bool:
        design = self.design
        at_home = design.cell_at(design.survey.stated) not in self.failing
        follows = bool((self.rehearsal.moving.error <= self.rehearsal.moving.deviation).all())
        finite = all(np.isfinite(each.error).all() for each in self.rehearsal.still)
        return at_home and follows and finite and len(self.failing) <= _MOST_FAILING * len(design.tunings)


def choose_update(board: Board, step: float | None, progress: Progress) -> Choice:
    """Tables are cheapest, but need one duty, fixed triggers and no comparator. Else the covariance is carried."""
    survey = _survey_of(board, step)
    timing = survey.timing
    shapes = [True] * (timing.duties <= 1 and not timing.moving) + [False] * (not timing.window)
    if not shapes or timing.window > 1:
        raise SwdaeError(
            "--average: the update takes means of up to one period, with one duty and fixed triggers. "
            "Leave it out if the mean is short, and move the trigger to its middle."
        )
    choices: list[Choice] = []
    for by_table in shapes:
        progress("Tuning the update", None)
        design = Design.of(survey, by_table)
        if by_table and len(design.chart.entries) > 1 and False in shapes:
            continue
        _require_sight(design)
        progress("Rehearsing the update", None)
        choices.append(_coarsest(design, Stage.of(design)))
        if choices[-1].passes and choices[-1].rehearsal.excess < _FAR_FROM_OPTIMAL:
            break
    passing = [each for each in choices if each.passes]
    if not passing:
        raise _no_update(choices[-1])
    least = min(each.rehearsal.excess for each in passing)
    return _widened(next(each for each in passing if not each.rehearsal.excess > _FAR_FROM_OPTIMAL * least))


def _coarsest(design: Design, stage: Stage) -> Choice:
    """Rehearse ever longer series, and keep the shortest that do about as well as any."""
    choices: list[Choice] = []
    for fineness in _FINENESSES:
        finer = replace(design, fineness=fineness)
        rehearsal = stage.rehearse(finer)
        choices.append(Choice(finer, rehearsal, [k for k, each in enumerate(rehearsal.still) if not _converged(each)]))
    passing = [each for each in choices if each.passes] or choices[-1:]
    least = min(each.own_error for each in passing)
    close = [each for each in passing if each.own_error <= least + _NEGLIGIBLE]
    least = min(each.rehearsal.excess for each in close)
    return next(each for each in close if not each.rehearsal.excess > _NEAR_THE_BEST * least)


def _survey_of(board: Board, step: float | None) -> Survey:
    if board.model.circuit is None:
        raise SwdaeError(
            "--sample: the update for each period is made from a netlist's gates. For matrices, leave it out, and "
            "drive the filter from edge to edge."
        )
    if board.sampling.every > _RAREST:
        raise SwdaeError(f"--every {board.sampling.every} is above the update's limit of {_RAREST} periods.")
    working = Working.of(board, step)
    _require_known_inputs(working.augmented)
    modulator = replace(modulator_of(board), period=working.augmented.period)
    modulator = modulator.with_dead_time(working.augmented.drivers.late, working.augmented.drivers.dead_time)
    stated = stated_duties(board)
    if ((stated < 0) | (stated > 1)).any():
        raise SwdaeError(f"--duty: the model's own value of {listing(duty_names(board))} must lie between 0 and 1.")
    return Survey(working, Timing.of(modulator, board.sampling), stated)


def _require_known_inputs(augmented: AugmentedModel) -> None:
    if not augmented.sensors:
        raise SwdaeError('The update needs something to measure, like --measure "i(L1)".')
    for name in augmented.system.inputs:
        if name not in augmented.measured_inputs and not isinstance(
            augmented.system.input_values.get(name, 0.0), float
        ):
            raise SwdaeError(
                f"{name} varies with time, which the update does not know. Measure it with --input {name}, let it be "
                f"estimated with --unknown {name}=SIZE/TIME, or hold it with --set."
            )


def _require_sight(design: Design) -> None:
    blind = np.all([each.blind for each in design.tunings], 0)
    if blind.any():
        raise SwdaeError(
            f"No update can find {listing(np.array(design.augmented.system.states)[blind])}: at every duty it is "
            "hidden from "
            "these triggers, and an error in it lasts. Move the triggers or add a sensor; swdae check --sweep "
            "sample=0:1 and --choose show what would serve."
        )


def _converged(outcome: Outcome) -> bool:
    return bool((outcome.error <= _CONVERGED * outcome.deviation).all())


def _widened(choice: Choice) -> Choice:
    """Add the update's own error to each cell's error bars, as far as the first guess does not account for it."""
    tunings = []
    for tuning, outcome in zip(choice.design.tunings, choice.rehearsal.still, strict=True):
        of_start = outcome.deviation**2 - tuning.variance
        tunings.append(replace(tuning, variance=tuning.variance + np.maximum(outcome.error**2 - of_start, 0.0)))
    return replace(choice, design=replace(choice.design, tunings=tunings))


def _no_update(choice: Choice) -> SwdaeError:
    design, rehearsal = choice.design, choice.rehearsal
    outcome, when = rehearsal.moving, "while the duty moves"
    if choice.failing:
        worst = max(choice.failing, key=lambda k: (rehearsal.still[k].error / rehearsal.still[k].deviation).max())
        outcome, when = rehearsal.still[worst], f"at a duty of {design.tunings[worst].cell.middle:.2g}"
    k = int(np.argmax(outcome.error / outcome.deviation))
    return SwdaeError(
        f"No update was found that converges from a zero guess: {when}, {design.augmented.system.states[k]} is still "
        f"{outcome.error[k]:.2g} off after {outcome.periods} periods, where its deviation is "
        f"{outcome.deviation[k]:.2g}. Add a trigger or a sensor that shows it, or leave out of the model what rings or "
        "clamps within a period."
    )
