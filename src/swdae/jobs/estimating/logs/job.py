"""A job whose capture is a firmware's log, as the filter of a sampled converter takes it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array, whole_number
from swdae._errors import SwdaeError, listing
from swdae.fitting.channels.noise import robust_deviation
from swdae.fitting.hypotheses.timeline import typical_period
from swdae.jobs.board import Board
from swdae.jobs.estimating.logs.duties import LoggedGates, duty_columns
from swdae.jobs.estimating.logs.times import rows_in_periods
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.firmware.pwm import modulator_of
from swdae.jobs.firmware.rigging import (
    exact_rig,
    first_guess,
    noise_levels,
    process_levels,
    state_groups,
    stated_start,
    with_tolerances,
)
from swdae.jobs.firmware.working import check_average
from swdae.jobs.settings import Settings, split_mean
from swdae.model.driving.inputs import Exosystem
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching
from swdae.model.system import state_vector
from swdae.model.times import usual_step
from swdae.observers.observer import FILTER_METHODS
from swdae.sampled.bank import Bank
from swdae.sampled.fit import OpenLevels, Trial, early_stretch
from swdae.sampled.operating_point import OperatingPoint, repeating_gates, rough_sizes, state_sizes
from swdae.sampled.run import Levels, Start
from swdae.sampled.stops import Gates, Log

_ROUNDING = 1e-6
"""The least noise of a sensor, relative to the largest state. Below it, the slopes' own errors would count."""
_MOST_PERIODS = 10**9
"""A run through more would take hours, and nearly always comes from a wrong unit of time."""
_MOST_TIME = 2.0**40
"""In periods. Beyond it a time no longer tells the phase within one."""


@dataclass(frozen=True, eq=False)
class LogJob:
    """A `log`, the `trial` of its early stretch with the stated values, and the noise levels that are still open."""

    board: Board
    log: Log
    trial: Trial
    open_levels: OpenLevels
    point: OperatingPoint

    @classmethod
    def of(cls, job: Job) -> "LogJob":
        """The first guess is the steady state of the first period, and each state may be off by its own size."""
        _check_options(job.settings)
        board = _board_of(job)
        log, period = _log_of(job, board)
        rig, first = exact_rig(board, period), _first_period(log, board, period)
        inputs, guess = _first_inputs(log, board, first * period), stated_start(board)
        once = log.gates(first, first + 1)
        gates = repeating_gates(Switching(once.modes, once.durations, periodic=True))
        point = OperatingPoint.find(Bank(rig, np.zeros(0), rough_sizes(rig, inputs, guess)), gates, inputs, guess)

        channels = dict(zip(rig.sensors, log.samples, strict=True)) | dict(log.inputs)
        peaks = {name: _peak(column) for name, column in channels.items()}
        sizes = state_sizes(rig, point.peaks | {name: max(peak, point.peaks[name]) for name, peak in peaks.items()})
        input_noise = {name: _input_noise(job, board, name, column) for name, column in log.inputs.items()}
        noisy = tuple(name for name, level in input_noise.items() if level)
        rig = with_tolerances(replace(rig, noisy_inputs=noisy), board, peaks)
        bank = Bank(rig, np.zeros(len(rig.parameters)), rough_sizes(rig, inputs, point.state))

        state = point.state
        if job.settings.start == "rest":
            state = first_guess(board)
        state = state_vector(rig.system, job.by_state("initial"), "--initial", state)
        start = Start(first, state, state_vector(rig.system, job.by_state("initial_std"), "--initial-std", sizes))
        given = Levels(
            noise_levels(board, rig.sensors, np.nan),
            np.array([input_noise[name] for name in noisy]),
            process_levels(rig, board),
            job.filter.gate or np.inf,
        )
        steps = np.array([job.steps[column] for column in board.measured.values()])
        sensor_peaks = np.array([peaks[name] for name in rig.sensors])
        floors = np.maximum(steps / np.sqrt(12), _ROUNDING * np.maximum(sensor_peaks, _ROUNDING * sizes.max()))
        open_levels = OpenLevels(given, floors, sensor_peaks, sizes, state_groups(rig))
        return cls(board, log, Trial(early_stretch(log), bank, start), open_levels, point)

    @cached_property
    def logged(self) -> LoggedGates | None:
        """The gates, if they follow the log's duties."""
        if isinstance(self.log.gates, LoggedGates):
            return self.log.gates
        return None


def _check_options(settings: Settings) -> None:
    for_scopes = {
        f"--method {settings.method}": settings.method not in FILTER_METHODS,
        "--impulses": settings.impulses is not None,
        "--spike-width": settings.spike_width is not None,
        "--switching, beside --duty": settings.switching is not None and bool(settings.duty),
    }
    if refused := [name for name, is_given in for_scopes.items() if is_given]:
        raise SwdaeError(f"A firmware's log has a few samples in a period, so leave out {listing(refused)}.")


def _board_of(job: Job) -> Board:
    """Describe the board with the columns that were matched, by name too."""
    settings = replace(job.settings, measure=job.measured, inputs=job.input_columns)
    probes = tuple(name for name in job.system.outputs if name not in job.measured)
    means = tuple(dict.fromkeys(split_mean(name)[0] for name in job.means))
    return Board(job.user_model, settings, job.measured, probes, means)


def _log_of(job: Job, board: Board) -> tuple[Log, float]:
    capture, system = job.capture, job.system
    gates: Gates
    if board.settings.duty:
        modulator, duties = modulator_of(board), duty_columns(capture, board)
        period, lag = modulator.period, whole_number(board.settings.duty_lag, "--duty-lag", 0)
        rows = rows_in_periods(capture.time, period, board.sampling)
        gates = LoggedGates(modulator, rows, duties, lag)
    else:
        gates, period = _scheduled_gates(job)
        rows = rows_in_periods(capture.time, period, board.sampling)
    if rows[-1] - rows[0] > _MOST_PERIODS or np.abs(rows[[0, -1]]).max() > _MOST_TIME:
        raise SwdaeError(
            f"The log runs from period {rows[0]:.3g} to period {rows[-1]:.3g} of the switching. Check the unit of "
            "its times, and count them from a period's start with --shift."
        )
    check_average(board, rows, period)
    samples = tuple(capture[column] for column in board.measured.values())
    inputs = {name: _bridged(capture[column], rows) for name, column in board.inputs.items()}
    own = [0.0 if name in inputs else system.input_values[name] for name in system.inputs]
    return Log(gates, rows, samples, inputs, Exosystem(tuple(own)), board.settings.hold), period


def _scheduled_gates(job: Job) -> tuple[Gates, float]:
    """With no duty, the gates are the model's own or recorded ones. If nothing switches, each row is a period."""
    schedule, spacing = job.schedule, usual_step(job.capture.time)
    if schedule is None or len(set(schedule.modes[schedule.lead :])) == 1:
        mode = next(iter(job.system.modes)) if schedule is None else schedule.modes[-1]
        return repeating_gates(Switching([mode], [spacing], periodic=True)), spacing
    if schedule.period:
        return repeating_gates(schedule), schedule.period
    period = typical_period(schedule, 8 * spacing)
    return lambda first, last: part_between(schedule, first * period, last * period), period


def _bridged(column: Array, rows: Array) -> Array:
    missing = np.isnan(column)
    if not missing.any():
        return column
    return np.interp(rows, rows[~missing], column[~missing])


def _peak(column: Array) -> float:
    return float(max(np.fmax.reduce(column, initial=0.0), -np.fmin.reduce(column, initial=0.0)))


def _first_period(log: Log, board: Board, period: float) -> int:
    """Begin early enough for the first row's mean."""
    return int(np.floor(log.rows[0] - board.sampling.average / period)) - bool(board.means)


def _first_inputs(log: Log, board: Board, time: float) -> Array:
    inputs = (log.sources.state(np.array([time]), 0.0) @ log.sources.generator[1].T)[0]
    for name, column in log.inputs.items():
        inputs[board.system.inputs.index(name)] = column[0]
    return inputs


def _input_noise(job: Job, board: Board, name: str, column: Array) -> float:
    """Unless it was given, take it from the second differences, in which a supply's slow moves do not show."""
    if name in board.noise:
        return float(noise_levels(board, [name], 0.0)[0])
    scatter = robust_deviation(np.diff(column[:4096], 2)) / np.sqrt(6)
    return float(max(scatter, job.steps[board.inputs[name]] / np.sqrt(12)))
