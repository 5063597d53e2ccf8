"""How far to trust the estimate from a log, in words."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae.analysis.sampling.triggers import trigger_notices
from swdae.fitting.uncertainty.parts import Parts
from swdae.jobs.estimating.account import far_outside
from swdae.jobs.estimating.logs.job import LogJob
from swdae.jobs.estimating.logs.times import fixed_phases
from swdae.jobs.estimating.trust import NO_BETTER
from swdae.model.schedules.switching import Switching
from swdae.sampled.fit import LogFit, Trial, likeliest_levels
from swdae.sampled.run import read_signals, whole_log

_CURED = 20.0
"""The gain in log-likelihood from which another lag is named. Chance gives about one."""
_CURED_PER_SAMPLE = 0.01
"""And for each sample, as a long log makes the least flaw significant."""
_SPARSE = 1.5
"""Rows that lie this many periods apart, on average, leave many a period's duty unlogged."""
_STUCK_ROWS = 64
"""Noise of over half a converter's step repeats one value so often with a chance below 1e-13."""
_LEAKAGE = 1e-4
"""A sensor whose response at every row is below this share of its strongest sees only leakage."""


def lag_advice(log_job: LogJob, fit: LogFit, tick: Callable[[], None]) -> str:
    """Say so if the log fits clearly better with its duties a period later, or a period earlier."""
    logged, trial = log_job.logged, fit.trial
    if logged is None:
        return ""
    errors = trial.errors(fit.levels)
    own, needed = errors.evidence, errors.dispersion * max(_CURED, _CURED_PER_SAMPLE * len(trial.log.rows))
    for lag in (logged.lag + 1, logged.lag - 1):
        other = Trial(replace(trial.log, gates=replace(logged, lag=lag)), trial.bank, trial.start)
        try:
            gain = own - other.errors(fit.levels).evidence
            if gain > 0:
                gain = (
                    own - other.errors(likeliest_levels(other, log_job.open_levels, fit.levels, (2.0,), tick)).evidence
                )
        except SwdaeError:
            continue
        if gain > needed and lag < 0 and _spacing(trial.log.rows) > _SPARSE:
            return (
                "The model does not fit the log as it stands. Each duty is held until the next row, but it seems to "
                "change between the rows. Log the duty more often; such rows may leave the samples empty."
            )
        if gain > needed and lag >= 0:
            return (
                "The model does not fit the log as it stands. It fits clearly better if each duty acts with a lag of "
                f"{lag} period{'s' * (lag != 1)}: give --duty-lag {lag}."
            )
        if gain > needed:
            return (
                "The model does not fit the log as it stands. It fits clearly better if each duty acted a period "
                "before the row that holds it. Log each duty in the period in which it acts, or earlier."
            )
    return ""


def _spacing(rows: Array) -> float:
    return float(rows[-1] - rows[0]) / max(len(rows) - 1, 1)


def notes(log_job: LogJob) -> tuple[str, ...]:
    """Say how the log was read."""
    rows = log_job.log.rows
    spacing = _spacing(rows)
    rate = f"{1 / (spacing or 1):.3g} to a period"
    if spacing > 1:
        rate = f"one in {spacing:.4g} periods"
    timing = "The gates follow the model's own timing, whose time zero is the log's."
    if log_job.logged:
        timing = "The gates follow the logged duty."
    parts = "Parts: fitted within the given tolerances, and those of a typical board for the rest."
    if not log_job.trial.bank.rig.parameters:
        parts = "Parts: exact, as asked."
    return f"Log: {len(rows):,} rows, {rate}. {timing}", parts


def stuck_sensors(log_job: LogJob) -> list[str]:
    """Name each sensor that holds one value for longer than its stated noise allows. A filter may well follow it."""
    log, rig, levels = log_job.log, log_job.trial.bank.rig, log_job.open_levels
    dithers = levels.given.sensors > 2 * levels.floors
    found = []
    for name, column in compress(zip(rig.sensors, log.samples, strict=True), dithers):
        blocks = column[: len(column) // _STUCK_ROWS * _STUCK_ROWS].reshape(-1, _STUCK_ROWS)
        is_flat = (blocks == blocks[:, :1]).all(1)
        if is_flat.any():
            row = _STUCK_ROWS * int(is_flat.argmax())
            found.append(
                f"{name} reads exactly {column[row]:g} for {_STUCK_ROWS} rows or more, near t = "
                f"{log.rows[row] * rig.period:.9g}, with none of its stated noise. If the sensor is dead or clips, "
                "the estimate is wrong there: leave those cells empty."
            )
    return found


def doubts(log_job: LogJob, fit: LogFit, parts: Parts, deviations: tuple[Array, Array]) -> list[str]:
    """Name triggers that are badly placed, states that the samples do not help with, and values that are far off."""
    trial, first = fit.trial, fit.trial.start.period
    once = trial.log.gates(first, first + 1)
    pattern = Switching(once.modes, once.durations, periodic=True)
    found = []
    if not log_job.board.sampling.average:
        found += trigger_notices(fixed_phases(trial.log.rows), pattern, trial.bank.rig.dead_time)
    return [*found, *_on_the_model_alone(log_job, fit, deviations), *far_outside(parts)]


def late_deviations(fit: LogFit) -> tuple[Array, Array]:
    """Give each signal's RMS deviation late in the fitted log: with its samples, and from the model alone."""
    trial, bank = fit.trial, fit.trial.bank
    rows = whole_log(trial.log, bank, fit.levels, trial.start)
    unmeasured = replace(trial.log, samples=tuple(np.full(len(each), np.nan) for each in trial.log.samples))
    alone = whole_log(unmeasured, bank, fit.levels, trial.start)
    late = slice(len(rows.mode) // 2, None)
    _, with_samples = read_signals(bank, rows, fit.factor)
    _, without = read_signals(bank, alone, np.eye(len(fit.factor)))
    return np.sqrt(np.mean(with_samples[late] ** 2, axis=0)), np.sqrt(np.mean(without[late] ** 2, axis=0))


def _on_the_model_alone(log_job: LogJob, fit: LogFit, deviations: tuple[Array, Array]) -> list[str]:
    trial, bank, rig = fit.trial, fit.trial.bank, fit.trial.bank.rig
    states = np.array(rig.system.states[: len(rig.system.states) - len(rig.unknowns)])
    rows = whole_log(trial.log, bank, fit.levels, trial.start)
    with_samples, without = deviations
    unhelped = (with_samples > NO_BETTER * without)[: len(states)]

    sensed = [rig.signals.index(name) for name in rig.sensors]
    responses = np.abs(bank.modes.readout[:, sensed, : len(states)]) * log_job.open_levels.sizes[: len(states)]
    at_any_time = responses[bank.modes.ready > 0].max(0)
    at_rows = responses[np.unique(rows.mode)].max(0)
    strongest = at_any_time.max(1, keepdims=True)
    blind = (at_rows < _LEAKAGE * strongest).all(1) & (not rig.average)
    if blind.any():
        seen_well = (at_rows > strongest / 10).any(0)
        unhelped |= (at_any_time > strongest / 10)[blind].any(0) & ~seen_well
        return [
            f"At the log's triggers, {listing(np.array(rig.sensors)[blind])} shows nothing of the state. So the "
            f"estimate of {listing(states[unhelped])} rests on the model alone. Move the triggers: swdae check "
            "--sweep sample=0:1 finds the best."
        ]
    if unhelped.any():
        return [
            f"The samples say next to nothing of {listing(states[unhelped])}: its estimate rests on the model alone."
        ]
    return []
