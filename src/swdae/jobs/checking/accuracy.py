"""A board's accuracy at the model's own operating point, by a linear analysis of its filter."""

import numpy as np

from swdae._errors import listing
from swdae.analysis.accuracy.record import FIRST_GUESS, NOISE, Accuracy, SignalAccuracy, movement_of
from swdae.jobs.board import Board
from swdae.jobs.firmware.working import Working
from swdae.sampled.run import Levels, Start, read_signals, whole_log

_FORGOTTEN = 1e-6
"""Less of the first guess than this share of the total variance is no cause worth a line."""
_IDLE = 1e-4
"""Below this share of its peak, a signal is only leakage."""


def board_accuracy(board: Board) -> Accuracy:
    """Give the error of each state and probe, with its causes."""
    working = Working.of(board)
    rig, budget, levels = working.rig, working.budget, working.levels
    found = budget.variances(budget.gains(levels.process[None]).gain)
    causes = {NOISE: found.of_noise[0]}
    causes |= {each.name: row for each, row in zip(rig.parameters, found.of_values[0], strict=True)}
    for name, moves, row in zip(rig.system.states, budget.movement, found.of_movement[0], strict=True):
        if moves:
            causes[movement_of(name)] = row
    signals = {}
    for name in dict.fromkeys(rig.signals):
        k = rig.signals.index(name)
        total, shares = found.total[0, k], {cause: row[k] for cause, row in causes.items()}
        if found.of_start[0, k] > _FORGOTTEN * total:
            shares[FIRST_GUESS] = found.of_start[0, k]
        ranked = {
            cause: float(np.sqrt(shares[cause])) for cause in sorted(shares, key=shares.__getitem__, reverse=True)
        }
        signals[name] = SignalAccuracy(float(np.sqrt(total)), ranked, rig.units[name], working.point.peaks[name])
    process = dict(zip(rig.system.states, (levels.process / np.sqrt(rig.period)).tolist(), strict=True))
    return Accuracy(signals, process, (*working.notes, *_idle_at_triggers(working)))


def _idle_at_triggers(working: Working) -> list[str]:
    """A current that is switched off at every trigger is known exactly there, which says nothing of its pulse."""
    point, rig = working.point, working.rig
    start = Start(0, point.state, 0 * point.state)
    rows = whole_log(point.log(1 + working.phases), point.bank, Levels.none(rig), start)
    values, _ = read_signals(point.bank, rows, np.zeros((0, 0)))
    at_triggers = dict(zip(rig.signals, np.abs(values).max(0), strict=True))
    idle = [name for name, level in at_triggers.items() if level < _IDLE * point.peaks[name]]
    if not idle:
        return []
    return [
        f"The errors are those at the triggers, where {listing(idle)} is zero. For the rest of the period, give "
        f"--probe 'mean({idle[0]})'."
    ]
