"""How far to trust the estimate from a log, in words."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae.analysis.triggers import trigger_notices
from swdae.bench.account import far_outside
from swdae.bench.firmware.log_job import LogJob
from swdae.bench.firmware.log_times import fixed_phases
from swdae.fitting.parts import Parts
from swdae.model.switching import Switching
from swdae.observers.kalman.consistency import ChannelFit, Consistency
from swdae.sampled.filter_kernel import Rows
from swdae.sampled.fit import LogFit, Trial, likeliest_levels
from swdae.sampled.run import read_signals, whole_log

_TOO_LARGE = 1.5
"""Prediction errors of this many times their expected size are a misfit."""
_CLIPPED = 5.0
"""An error counts as at most this many deviations, so that a few load steps do not condemn a whole log."""
_CURED = 20.0
"""The gain in log-likelihood from which another lag is named. Chance gives about one."""
_CURED_PER_SAMPLE = 0.01
"""And for each sample, as a long log makes the least flaw significant."""
_LEAKAGE = 1e-4
"""A sensor whose response at every row is below this share of its strongest sees only leakage."""
_NO_BETTER = 0.8
"""The samples add nothing to a state if they leave this share of the model's own deviation."""


class Tally:
    """Sums over each sensor's normalised innovations."""

    def __init__(self, sensors: Sequence[str], outliers: float) -> None:
        self._sensors, self._outliers = sensors, outliers
        self._sums = np.zeros((5, len(sensors)))
        self.log_likelihood = 0.0

    def add(self, rows: Rows) -> None:
        errors = rows.innovation / np.sqrt(rows.variance)
        used = np.abs(errors) <= self._outliers
        tame = np.where(used, errors, 0.0).clip(-_CLIPPED, _CLIPPED)
        dropped = np.abs(errors) > self._outliers
        self._sums += [each.sum(0) for each in (used, tame, tame**2, tame[1:] * tame[:-1], dropped)]
        self.log_likelihood -= float(np.sum(errors[used] ** 2 + np.log(2 * np.pi * rows.variance[used]))) / 2

    def consistency(self, fit: LogFit, advice: str) -> Consistency:
        """Judge the whole run. `advice` names a slip whose cure was tried, if there is one."""
        channels, findings = [], [advice] * bool(advice)
        for name, (count, total, squares, products, dropped) in zip(self._sensors, self._sums.T.tolist(), strict=True):
            ratio = (squares / max(count, 1)) ** 0.5
            correlation = products / (squares or 1)
            channels.append(ChannelFit(name, None, int(count), ratio, total / max(count, 1), correlation, int(dropped)))
            if ratio > _TOO_LARGE and not advice:
                findings.append(
                    f"The model does not fit {name}: the prediction errors are {ratio:.3g} times their expected size. "
                    "Check the noise levels, the duty, the triggers and the dead time. Do not trust the error bars."
                )
        return Consistency(tuple(findings), tuple(channels), fit.needs_process_noise)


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


def notes(log_job: LogJob) -> tuple[str, ...]:
    """Say how the log was read."""
    rows = log_job.log.rows
    spacing = (rows[-1] - rows[0]) / max(len(rows) - 1, 1)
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


def doubts(log_job: LogJob, fit: LogFit, parts: Parts) -> list[str]:
    """Name triggers that are badly placed, states that the samples do not help with, and values that are far off."""
    trial, first = fit.trial, fit.trial.start.period
    once = trial.log.gates(first, first + 1)
    pattern = Switching(once.modes, once.durations, periodic=True)
    found = []
    if not log_job.board.sampling.average:
        found += trigger_notices(fixed_phases(trial.log.rows), pattern, trial.bank.rig.dead_time)
    return [*found, *_on_the_model_alone(log_job, fit), *far_outside(parts)]


def _on_the_model_alone(log_job: LogJob, fit: LogFit) -> list[str]:
    trial, bank, rig = fit.trial, fit.trial.bank, fit.trial.bank.rig
    states = np.array(rig.system.states[: len(rig.system.states) - len(rig.unknowns)])
    rows = whole_log(trial.log, bank, fit.levels, trial.start)
    unmeasured = replace(trial.log, samples=tuple(np.full(len(each), np.nan) for each in trial.log.samples))
    alone = whole_log(unmeasured, bank, fit.levels, trial.start)
    late = slice(len(rows.mode) // 2, None)
    _, with_samples = read_signals(bank, rows, fit.factor)
    _, without = read_signals(bank, alone, np.eye(len(fit.factor)))
    ratios = np.linalg.norm(with_samples[late], axis=0) / (np.linalg.norm(without[late], axis=0) + np.finfo(float).tiny)
    unhelped = ratios[: len(states)] > _NO_BETTER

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
