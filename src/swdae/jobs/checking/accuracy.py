"""A board's accuracy at the model's own operating point, by a linear analysis of its filter."""

from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae.accuracy.local_verdict import local_verdict
from swdae.accuracy.record import FIRST_GUESS, NOISE, Accuracy, SignalAccuracy, movement_of
from swdae.analysis.verdicts.verdict import Verdict
from swdae.jobs.board import Board
from swdae.jobs.firmware.working import Working, turning_states

CALIBRATION = "calibration"
_FORGOTTEN = 1e-6
"""Less of the first guess than this share of the total variance is no cause worth a line."""
_IDLE = 1e-4
"""Below this share of its peak, a signal is only leakage."""


def board_accuracy(board: Board) -> Accuracy:
    """Give the error of each state and probe, with its causes."""
    working = Working.of(board)
    augmented, budget = working.augmented, working.budget
    found = budget.variances(budget.gains(working.process[None]).gain)
    causes = {NOISE: found.of_noise[0]}
    for each, row in zip(augmented.parameters, found.of_values[0], strict=True):
        cause = (
            CALIBRATION if each.correlations and not each.is_load else each.name
        )  # errors that are correlated have no shares of their own
        causes[cause] = causes.get(cause, 0.0) + row
    for name, moves, row in zip(augmented.system.states, budget.movement, found.of_movement[0], strict=True):
        if moves:
            causes[movement_of(name)] = row
    signals = {}
    for name in dict.fromkeys(augmented.signals):
        k = augmented.signals.index(name)
        total, shares = found.total[0, k], {cause: row[k] for cause, row in causes.items()}
        if found.of_start[0, k] > _FORGOTTEN * total:
            shares[FIRST_GUESS] = found.of_start[0, k]
        ranked = {
            cause: float(np.sqrt(shares[cause])) for cause in sorted(shares, key=shares.__getitem__, reverse=True)
        }
        signals[name] = SignalAccuracy(float(np.sqrt(total)), ranked, augmented.units[name], working.point.peaks[name])
    process = dict(zip(augmented.system.states, (working.process / np.sqrt(augmented.period)).tolist(), strict=True))
    return Accuracy(signals, process, (*working.notes, *_idle_at_triggers(working)))


def _idle_at_triggers(working: Working) -> list[str]:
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


def verdict_at_work(board: Board) -> Verdict:
    """Judge a board whose model has laws, at its operating point. That takes no noise."""
    if turning := turning_states(board.system):
        raise SwdaeError(
            f"check judges one operating point, and with {listing(turning)} the model does not stay at one. "
            "Run swdae estimate on a log, which may be simulated, and read its error bars."
        )
    working = Working.of(replace(board, settings=replace(board.settings, noise=1.0)))
    augmented, sampling = working.augmented, board.sampling
    peaks = {name: working.point.peaks[name] for name in augmented.sensors}
    verdict = local_verdict(working.budget.cycle, augmented.system.states, working.sizes, peaks, augmented.period)
    if not sampling.has_triggers:
        return verdict
    return replace(verdict, triggers=tuple(working.phases.tolist()), every=sampling.every, average=sampling.average)
