"""A board's accuracy over its operating range, by a linear analysis of its filter."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae.accuracy.local_verdict import local_verdict
from swdae.accuracy.record import FIRST_GUESS, MISFIT, NOISE, Accuracy, SignalAccuracy, movement_of
from swdae.analysis.verdicts.verdict import Verdict
from swdae.jobs.board import Board
from swdae.jobs.firmware.operating import BoardOperatingPoint
from swdae.jobs.ranges.operating_range import OperatingRange
from swdae.model.laws.record import laws_of

CALIBRATION = "calibration"
_FORGOTTEN = 1e-6
"""Less of the first guess than this share of the total variance is no cause worth a line."""
_IDLE = 1e-4
"""Below this share of its peak, a signal is only leakage."""
_ANY_NOISE = 0.1
"""In volts or amperes. With no noise given, a log is followed as if it had this, which suits most power converters."""
_AROUND = "The model is not linear, so the verdict is for small errors around its own operating point."
_ALONG = "The verdict is for small errors along the board's course."


def board_accuracy(board: Board) -> Accuracy:
    """Give the error of each state and probe, with its causes."""
    return accuracy_over(OperatingRange.of(board))


def accuracy_over(span: OperatingRange) -> Accuracy:
    """Give the same for a range that has been found."""
    if span.course is not None:
        return _along_the_course(span)
    corners, points = zip(*span.points, strict=True)
    found = [each.budget.variances(each.budget.gains(each.process[None]).gain) for each in points]
    rows = [
        np.concatenate([getattr(each, name) for each in found])
        for name in ("of_noise", "of_start", "of_values", "of_movement")
    ]
    signals = _by_cause(span, rows, lambda k: f"at {span.told(corners[k])}" * bool(corners[k]))
    notes = [*span.notes, *_idle_at_triggers(span.working)]
    if span.limits:
        ends = (
            f"{span.told({name: low})} to {span.told({name: high}).removeprefix(name)[1:]}"
            for name, (low, high) in span.limits.items()
        )
        notes.append(f"The errors are those of {len(points)} steady states, with {listing(ends, len(span.limits))}.")
    return Accuracy(signals, _per_second(span, span.working.process), tuple(notes))


def _along_the_course(span: OperatingRange) -> Accuracy:
    budget, late = span.budget, span.budget.course.late
    rows = [each[late] for each in budget.errors[1:]]
    signals = _by_cause(span, rows, lambda k: span.place_of(late.start + k))
    source = "the netlist's own run" if span.board.extent.over is None else "the log"
    notes = (*span.notes, f"The errors are those along {source}, after its first third.")
    return Accuracy(signals, _per_second(span, budget.process), notes, tuple(each.name for each in budget.values))


def _per_second(span: OperatingRange, process: Array) -> dict[str, float]:
    return dict(zip(span.augmented.system.states, (process / np.sqrt(span.augmented.period)).tolist(), strict=True))


def _by_cause(
    span: OperatingRange,
    variances: Sequence[Array],
    place_of: Callable[[int], str],
) -> dict[str, SignalAccuracy]:
    """Sum the variances of the noise, the start, the values and the movements. Their first axis runs over the range."""
    of_noise, of_start, of_values, of_movement = variances
    augmented, totals = span.augmented, of_noise + of_start + of_values.sum(1) + of_movement.sum(1)
    causes = {NOISE: of_noise.mean(0), FIRST_GUESS: of_start.mean(0)}
    for each, row in zip(augmented.parameters, of_values.mean(0), strict=True):
        # Errors that are correlated have no shares of their own.
        cause = CALIBRATION if each.correlations and not each.is_load else each.name
        causes[cause] = causes.get(cause, 0.0) + row
    for name, row in zip(augmented.system.states, of_movement.mean(0), strict=True):
        if row.any():
            cause = movement_of(name) if name in augmented.unknowns else MISFIT
            causes[cause] = causes.get(cause, 0.0) + row
    signals = {}
    for name in dict.fromkeys(augmented.signals):
        k = augmented.signals.index(name)
        total, worst = totals[:, k].mean(), int(totals[:, k].argmax())
        shares = {cause: row[k] for cause, row in causes.items() if cause != FIRST_GUESS or row[k] > _FORGOTTEN * total}
        ranked = {
            cause: float(np.sqrt(shares[cause])) for cause in sorted(shares, key=shares.__getitem__, reverse=True)
        }
        signals[name] = SignalAccuracy(
            float(np.sqrt(total)),
            ranked,
            augmented.units[name],
            span.peaks[name],
            float(np.sqrt(totals[worst, k])),
            place_of(worst),
        )
    return signals


def _idle_at_triggers(working: BoardOperatingPoint) -> list[str]:
    """A current that is switched off at every trigger is known exactly there, which says nothing of its pulse."""
    point, augmented = working.point, working.augmented
    values = point.signals_at(working.phases)
    at_triggers = dict(zip(augmented.signals, np.abs(values).max(0), strict=True))
    idle = [name for name, level in at_triggers.items() if level < _IDLE * point.peaks[name]]
    if not idle:
        return []
    return [
        f"The errors are those at the triggers, where {listing(idle)} is zero. For the rest of the period, give "
        f"--probe 'mean({idle[0]})'."
    ]


def is_judged_at_work(board: Board) -> bool:
    """Whether the verdict is that of small errors, since the model has laws or a log gives its modes."""
    return laws_of(board.system) is not None or board.extent.over is not None


def range_to_judge(board: Board) -> OperatingRange:
    """Give the range for a verdict, which takes no noise."""
    if not board.noise.keys() & board.measured.keys():
        board = replace(board, settings=replace(board.settings, noise=_ANY_NOISE))
    return OperatingRange.of(board)


def verdict_at_work(span: OperatingRange) -> Verdict:
    """Judge the small errors of a board along its course, or at its operating point."""
    augmented, sampling, course = span.augmented, span.board.sampling, span.course
    cycle = course.linearised if course else span.working.budget.cycle
    periods = round(course.linearised.elapsed.sum()) if course else sampling.every
    peaks = {name: span.peaks[name] for name in augmented.sensors}
    verdict = local_verdict(cycle, augmented.system.states, span.sizes, peaks, augmented.period, periods)
    verdict = replace(verdict, notes=(_ALONG if course else _AROUND,))
    if not sampling.has_triggers:
        return verdict
    return replace(
        verdict, triggers=tuple(span.working.phases.tolist()), every=sampling.every, average=sampling.average
    )
