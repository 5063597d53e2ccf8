"""A board's accuracy at the model's own operating point, by a linear analysis of its filter."""

import numpy as np

from swdae.analysis.accuracy import FIRST_GUESS, NOISE, Accuracy, SignalAccuracy, movement_of
from swdae.bench.board import Board
from swdae.bench.firmware.working import Working

_FORGOTTEN = 1e-6
"""Less of the first guess than this share of the total variance is no cause worth a line."""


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
    return Accuracy(signals, process, working.notes)
