"""Give a log that has no times those of its triggers."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array, frozen
from swdae._errors import SwdaeError, muted_warnings
from swdae.analysis.sampling.triggers import segment_middles
from swdae.captures.capture import Capture, origin_of
from swdae.jobs.board import Board
from swdae.jobs.estimating.matching import columns
from swdae.jobs.estimating.matching.duties import duty_columns
from swdae.jobs.firmware.pwm import modulator_of, own_gates
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.sampling import Sampling
from swdae.model.schedules.switching import pattern_period


def with_times(raw: Capture, model: UserModel, settings: Settings) -> Capture:
    """Give a log that has no times those of its triggers. Its first row is a period's first."""
    sampling, place = Sampling.read(settings.sample, settings.every, settings.average), origin_of(raw).place
    if not sampling.has_triggers:
        if settings.interval:
            return raw
        raise SwdaeError(
            f"{place}: no column is named time. Say where in the period the rows were sampled, like --sample 0,1/2, "
            "with --every N if they skip periods."
        )
    if sampling.moving:
        raise SwdaeError(f"{place}: the triggers move, so the log must give the time of each row.")
    with muted_warnings():
        board = Board.of(model, replace(settings, inputs=None, compare=None))
    gates = own_gates(board, settings.interval)
    phases, period = np.array([sampling.phases]), pattern_period(gates)
    if sampling.middles:
        middles = segment_middles(gates, board.model.dead_time)[0][None]
        if settings.duty:
            middles = _moving_middles(raw, board, phases.size + middles.size)
        phases = np.sort(np.hstack([np.broadcast_to(phases, (len(middles), phases.size)), middles]), axis=1)
    count = phases.shape[1]
    cycle = sampling.every * period
    if settings.interval:
        cycle = count * settings.interval
    starts = cycle * np.arange(-(-len(raw.time) // count))
    return replace(raw, time=frozen((starts[:, None] + period * phases).ravel()[: len(raw.time)]))


def _moving_middles(raw: Capture, board: Board, rows_per_period: int) -> Array:
    settings = board.settings
    calibrated, _ = columns.calibrated(raw, settings.scale, settings.offset, None)
    duties = np.column_stack([each[::rows_per_period] for each in duty_columns(calibrated, board)])
    acting = np.maximum(np.arange(len(duties)) - -(-settings.duty_lag // board.sampling.every), 0)
    middles = modulator_of(board).middles(duties[acting])
    if middles is None or middles.shape[1] + len(board.sampling.phases) != rows_per_period:
        raise SwdaeError(
            f"{origin_of(raw).place}: the number of segments changes with the duty, so the rows cannot be counted "
            "off. Log the time of each."
        )
    return middles
