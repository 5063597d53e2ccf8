"""Give a log that has no times those of its triggers."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array, frozen
from swdae._errors import SwdaeError, muted_warnings
from swdae.analysis.sampling.triggers import segment_middles
from swdae.captures.capture import Capture, origin_of
from swdae.jobs.board import Board
from swdae.jobs.estimating.matching import columns
from swdae.jobs.estimating.matching.commands import command_columns
from swdae.jobs.firmware.pwm import modulator_of, own_gates, trigger_lines
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.switching import pattern_period


def with_times(raw: Capture, model: UserModel, settings: Settings) -> Capture:
    """Give a log that has no times those of its triggers. Its first row is a period's first."""
    with muted_warnings():
        board = Board.of(model, replace(settings, inputs=None, compare=None))
    sampling, place = board.sampling, origin_of(raw).place
    if not sampling.has_triggers:
        if settings.interval:
            return raw
        raise SwdaeError(
            f"{place}: no column is named time. Say where in the period the rows were sampled, like --sample 0,1/2, "
            "with --every N if they skip periods."
        )
    if sampling.moving:
        raise SwdaeError(f"{place}: the triggers move, so the log must give the time of each row.")
    if settings.command and (modulator := modulator_of(board)).terms.period_moves:
        lines = trigger_lines(modulator, sampling)
        commands = _acting(raw, board, len(lines))
        lengths = modulator.period * modulator.terms.lengths(commands)[:, None]
        phases = np.sort(modulator.terms.at(commands) @ lines.T % 1, axis=1)
        time = sampling.every * (np.cumsum(lengths, axis=0) - lengths) + phases * lengths
        return replace(raw, time=frozen(time.ravel()[: len(raw.time)]))
    gates = own_gates(board, settings.interval)
    phases, period = np.array([sampling.phases]), pattern_period(gates)
    if sampling.middles:
        middles = segment_middles(gates, board.model.dead_time)[0][None]
        if settings.commands:
            middles = _moving_middles(raw, board, phases.size + middles.size)
        phases = np.sort(np.hstack([np.broadcast_to(phases, (len(middles), phases.size)), middles]), axis=1)
    count = phases.shape[1]
    cycle = sampling.every * period
    if settings.interval:
        cycle = count * settings.interval
    starts = cycle * np.arange(-(-len(raw.time) // count))
    return replace(raw, time=frozen((starts[:, None] + period * phases).ravel()[: len(raw.time)]))


def _acting(raw: Capture, board: Board, rows_per_period: int) -> Array:
    """Give the commands that act in each logged period."""
    settings = board.settings
    calibrated, _ = columns.calibrated(raw, settings.scale, settings.offset, None)
    commands = np.column_stack([each[::rows_per_period] for each in command_columns(calibrated, board)])
    return commands[np.maximum(np.arange(len(commands)) - -(-settings.duty_lag // board.sampling.every), 0)]


def _moving_middles(raw: Capture, board: Board, rows_per_period: int) -> Array:
    middles = modulator_of(board).middles(_acting(raw, board, rows_per_period))
    if middles is None or middles.shape[1] + len(board.sampling.phases) != rows_per_period:
        raise SwdaeError(
            f"{origin_of(raw).place}: the number of segments changes with the duty, so the rows cannot be counted "
            "off. Log the time of each."
        )
    return middles
