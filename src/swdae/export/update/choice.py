"""Find the cheapest update that passes its validation, or say why there is none."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae._quantities import format_quantity
from swdae.accuracy.demands import DEVIATIONS, Demands
from swdae.accuracy.words import AccuracyWords
from swdae.analysis.verdicts.verdict import Progress
from swdae.export.update.cost import cost_of
from swdae.export.update.designing.design import UpdateDesign
from swdae.export.update.designing.survey import Survey
from swdae.export.update.validating.validation import POOR_FIT, Validation, stage_for
from swdae.jobs.board import Board
from swdae.jobs.checking.accuracy import accuracy_over
from swdae.jobs.firmware.pwm import own_gates
from swdae.jobs.ranges.operating_range import CLOCK, OperatingRange
from swdae.model.driving.retiming import source_period

_RAREST = 1000
"""Periods between samples. The update is checked over hundreds of samples at each duty, which then takes a minute."""
_FINENESSES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.01)
_FAR_FROM_OPTIMAL = 2.0
"""A covariance is worth its cost if it divides the error by this."""
_WORTH_THE_TIME = 1.8
"""To save time, following fewer values may cost this factor in a deviation."""
_FASTEST_CORE = 4.0
"""In the cycles of the usual core. A Cortex-M7 at 600 MHz has about so many."""
_NEAR_THE_BEST = 1.1
"""Shorter series may cost this factor in the error on a rough board."""


@dataclass(frozen=True, eq=False)
class ValidatedDesign:
    """A design, and how its validation went."""

    design: UpdateDesign
    validation: Validation


def choose_update(board: Board, demands: Demands, step: float | None, progress: Progress) -> ValidatedDesign:
    """Tables are cheapest, but need one command, fixed triggers and a board that settles. Else P is carried."""
    progress("Finding the operating range", None)
    survey = _survey_of(board, step)
    span, timing = survey.span, survey.timing
    follows = span.course is not None and (span.alternates or bool(span.budget.followed))
    shapes = [True] * (timing.can_be_laid_out and (not follows or bool(timing.window))) + [False] * (not timing.window)
    if not shapes or timing.window > timing.terms.lengths(timing.limits).min():
        raise SwdaeError(
            "--average: the update takes means of up to one period, with one command and fixed triggers. "
            "Leave it out if the mean is short, and move the trigger to its middle."
        )
    choices: list[ValidatedDesign] = []
    for by_table in shapes:
        progress("Tuning the update", None)
        design = UpdateDesign.of(survey, by_table, span.budget if span.course and not by_table else None)
        if by_table and design.chart.has_lasting_regions and False in shapes:
            continue
        _require_sight(design)
        progress("Validating the update", None)
        choices.append(_within_its_time(design))
        if choices[-1].validation.passes and choices[-1].validation.excess < _FAR_FROM_OPTIMAL:
            break
    passing = [each for each in choices if each.validation.passes]
    if not passing:
        _require_time(choices[-1].design, 1.0)
        raise _no_update(choices[-1])
    least = min(each.validation.excess for each in passing)
    choice = _widened(next(each for each in passing if not each.validation.excess > _FAR_FROM_OPTIMAL * least))
    _require_time(choice.design, _FASTEST_CORE)
    _require_use(choice.design, demands)
    return choice


def _within_its_time(design: UpdateDesign) -> ValidatedDesign:
    """Follow fewer values, until the update takes at most half of a period's cycles. If that fails, follow none."""
    choice = _coarsest(design)
    if design.budget and design.budget.followed and not choice.validation.passes:
        return _coarsest(UpdateDesign.of(design.survey, False, design.budget.tuned(design.survey.span.given_process)))
    fewer = choice.design
    while (budget := fewer.budget) and budget.followed and cost_of(fewer).load > 1 / 2:
        budget = budget.tuned(design.survey.span.given_process, budget.followed[:-1])
        fewer = replace(UpdateDesign.of(design.survey, False, budget), fineness=fewer.fineness)
        if (fewer.deviations[0] > _WORTH_THE_TIME * design.deviations[0]).any():
            return choice
    if fewer is choice.design:
        return choice
    cheaper = _coarsest(fewer)
    return cheaper if cheaper.validation.passes else choice


def _require_time(design: UpdateDesign, most: float) -> None:
    cost, period = cost_of(design), design.augmented.period
    if cost.load > most:
        raise SwdaeError(
            f"No update is written, as it would take up to {cost.operations:,} multiply-adds, or roughly "
            f"{cost.instructions:,} instructions, in a period of {format_quantity(period, 's')}. That has "
            f"{period * CLOCK:,.0f} cycles at {CLOCK / 1e6:g} MHz. Leave out of the model what rings or clamps within "
            f"a "
            "period, or estimate from a log with swdae estimate."
        )


def _coarsest(design: UpdateDesign) -> ValidatedDesign:
    """Validate ever longer series, and keep the shortest that do about as well as any."""
    designs = [replace(design, fineness=fineness) for fineness in _FINENESSES]
    stage = stage_for(designs[-1])
    choices = [ValidatedDesign(each, stage.validate(each)) for each in designs]
    passing = [each for each in choices if each.validation.passes] or choices[-1:]
    least = min(each.validation.own_error for each in passing)
    close = [each for each in passing if each.validation.own_error <= least + stage.negligible]
    least = min(each.validation.excess for each in close)
    return next(each for each in close if not each.validation.excess > _NEAR_THE_BEST * least)


def _survey_of(board: Board, step: float | None) -> Survey:
    if board.model.circuit is None:
        raise SwdaeError(
            "--sample: the update for each period is made from a netlist's gates. For matrices, leave it out, and "
            "drive the filter from edge to edge."
        )
    if board.sampling.every > _RAREST:
        raise SwdaeError(f"--every {board.sampling.every} is above the update's limit of {_RAREST} periods.")
    if not board.measured:
        raise SwdaeError('The update needs something to measure, like --measure "i(L1)".')
    period = own_gates(board, step).period or 0.0
    for name, source in board.system.input_values.items():
        is_known = (
            name in board.inputs or isinstance(source, float) or math.isclose(source_period(source) or 0.0, period)
        )
        if not is_known:
            raise SwdaeError(
                f"{name} varies with time, which the update does not know. Measure it with --input {name}, let it be "
                f"estimated with --unknown {name}=SIZE/TIME, or hold it with --set."
            )
    span = OperatingRange.of(board, step)
    known = [
        *board.inputs,
        *(name for each in span.commands for name in (each.name, *each.levels)),
        *board.system.states,
    ]
    if unseen := [name for name in span.limits if name not in known]:
        raise SwdaeError(
            f"--range {unseen[0]}: the update does not know it. Give --input {unseen[0]} or --unknown {unseen[0]}."
        )
    survey = Survey.of(span)
    if survey.timing.terms.period_moves and (board.means or span.augmented.carriers):
        raise SwdaeError("A command moves the period, so the update takes no ramp and gives no mean(...).")
    return survey


def _require_sight(design: UpdateDesign) -> None:
    """An unknown value that is hidden stays as stated, with its first deviation."""
    blind = np.all([each.blind for each in design.tunings], 0) & ~np.isin(
        design.augmented.system.states, design.augmented.values
    )
    if blind.any():
        raise SwdaeError(
            f"No update can find {listing(np.array(design.augmented.system.states)[blind])}: throughout the operating "
            "range it is hidden from these triggers, and an error in it lasts. Move the triggers or add a sensor; "
            "swdae check --sweep sample=0:1 and --choose show what would serve. If it shows only as the commands "
            "change, give a log of that with --over."
        )


def _widened(choice: ValidatedDesign) -> ValidatedDesign:
    """Add the update's own error to the error bars, as far as the first guess does not account for it."""
    design, validation, tunings = choice.design, choice.validation, []
    course, signals = design.survey.span.course, design.signals
    for k, tuning in enumerate(design.tunings):
        variance = tuning.variance.copy()
        if course:  # the filter that it is held against has an error too
            beyond = validation.moving.error**2 - course.variances[course.late][:, signals].mean(0)
            variance[signals] = np.maximum(variance[signals], beyond)
        elif outcome := validation.still.get(k):
            variance[signals] += np.maximum(
                outcome.error**2 - (outcome.deviation**2 - variance[signals]).clip(0.0), 0.0
            )
        tunings.append(replace(tuning, variance=variance))
    widened = replace(design, tunings=tunings)
    vars(widened).update(steps=design.steps, coordinates=design.coordinates)  # as they were validated
    return ValidatedDesign(widened, validation)


def _require_use(design: UpdateDesign, demands: Demands) -> None:
    """Refuse an update whose deviation exceeds a signal, or that misses a need."""
    span, (typical, worst) = design.survey.span, design.deviations
    for name, usual, largest in zip(design.signal_names, typical.tolist(), worst.tolist(), strict=True):
        limit, peak = demands.limits.get(name, np.inf), span.peaks[name]
        told = partial(format_quantity, unit=design.augmented.units[name], digits=2)
        if DEVIATIONS * largest > limit:
            complaint = f"may be off by {told(DEVIATIONS * largest)}, where {told(limit)} is needed"
        elif name in span.judged and not demands.limits and usual > peak:
            complaint = f"has a deviation of {told(usual)}, and a peak of only {told(peak)}"
        else:
            continue
        remedy = AccuracyWords(accuracy_over(span), demands).remedy(name)
        if not demands.limits:
            remedy += " If other signals are the ones that matter, name them with --need."
        raise SwdaeError(f"No update is written, as {name} {complaint}. {remedy} swdae check gives the causes.")


def _no_update(choice: ValidatedDesign) -> SwdaeError:
    design, validation = choice.design, choice.validation
    outcome, when = validation.moving, "while the commands move"
    if design.survey.span.course and not outcome.misfit < POOR_FIT:
        return SwdaeError(
            f"No update is written, as its misfit along the course is {outcome.misfit:.2g}, and {POOR_FIT:g} is the "
            f"most. "
            "Run swdae estimate on the log, which names a wrong column, lag or part. Else raise --noise, or say how an "
            "--unknown moves."
        )
    if design.survey.span.course:
        when = "along the course"
    if validation.failing:
        worst = max(validation.failing, key=lambda k: validation.still[k].share)
        outcome, when = validation.still[worst], f"at {design.survey.told(*[design.tunings[worst].cell.middle] * 2)}"
    k = int(np.argmax(outcome.error / outcome.deviation))
    return SwdaeError(
        f"No update was found that converges: {when}, {design.signal_names[k]} is still {outcome.error[k]:.2g} off "
        f"after "
        f"{outcome.periods} periods, where its deviation is {outcome.deviation[k]:.2g}. Add a trigger or a sensor that "
        "shows it, narrow the --range, or leave out of the model what rings or clamps within a period."
    )
