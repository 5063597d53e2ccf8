"""Estimate from a firmware's log with the fitted values, part by part."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError
from swdae.captures.capture import Capture
from swdae.fitting.uncertainty.parts import solved_parts
from swdae.jobs.estimating.account import Account
from swdae.jobs.estimating.logs import account as log_account
from swdae.jobs.estimating.logs.job import LogJob
from swdae.jobs.estimating.logs.tally import Tally
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.jobs.estimating.trust import no_sensor_to_spare
from swdae.observers.kalman.settings import KalmanSmoother
from swdae.observers.result import Estimate
from swdae.sampled.estimates import Stretch, estimates, rivals_of
from swdae.sampled.fit import fit_log

_MOST_SMOOTHED = 2**25
"""Numbers that the smoother may keep of the slopes, in each of two copies: a quarter of a gigabyte."""
_KEPT_PERIODS = 2**16
"""Of the schedule in the result."""


class LogEstimation:
    """The estimate of a log. Its error bars include the uncertainty that the fit leaves in each value."""

    def __init__(self, job: Job, progress: Callable[[float], None], tick: Callable[[], None]) -> None:
        self.job, self._progress, self._tick = job, progress, tick
        self._log_job = LogJob.of(job)
        self._fit = fit_log(self._log_job.trial, self._log_job.open_levels, tick)
        self._rig = self._fit.trial.bank.rig
        self._tally = Tally(self._rig.sensors, self._fit.levels.outliers)
        self.period = self._rig.period
        values, outputs = self._fit.trial.bank.values, job.system.outputs
        self.gains = np.array([values.get(f"gain({name})", 1.0) for name in outputs])
        self.offsets = np.array([values.get(f"offset({name})", 0.0) for name in outputs])

    def parts(self) -> Iterator[Estimate]:
        """Give the result in consecutive parts. A smoother gives one."""
        log, smooth = self._log_job.log, isinstance(self.job.filter, KalmanSmoother)
        most = _MOST_SMOOTHED // (self._rig.order * self._fit.trial.bank.wide)
        if smooth and len(log.rows) > most:
            raise SwdaeError(f"The smoother takes {most} rows of this log. Cut it with --from and --to.")
        for stretch in estimates(log, self._fit, list(rivals_of(self._fit)), smooth):
            self._tally.add(stretch.rows, self.job.capture.time[stretch.part])
            yield self._part(stretch)
            self._progress(stretch.part.stop / len(log.rows))

    def _part(self, stretch: Stretch) -> CaptureEstimate:
        system, rig = self.job.system, self._rig
        part, rows, values, std = stretch
        cuts = [len(system.states), len(system.states) + len(system.outputs)]
        (states, outputs, means), (state_std, output_std, mean_std) = np.hsplit(values, cuts), np.hsplit(std, cuts)
        sensed = [system.outputs.index(name) for name in rig.sensors]
        innovations, innovation_std = np.full((2, *outputs.shape), np.nan)
        innovations[:, sensed] = rows.innovation / self.gains[sensed]
        innovation_std[:, sensed] = np.where(np.isnan(rows.innovation), np.nan, np.sqrt(rows.variance))
        return CaptureEstimate(
            system,
            self.job.capture.time[part],
            states,
            outputs,
            self.job.filter,
            std=state_std,
            output_std=output_std,
            innovations=innovations,
            innovation_std=innovation_std / np.abs(self.gains),
            mean_names=rig.signals[cuts[1] :],
            means=means,
            mean_std=mean_std,
        )

    def account(self, last: Estimate, raw: Capture) -> Account:
        """Speak of the whole run."""
        log_job, fit, rig = self._log_job, self._fit, self._rig
        log, start = log_job.log, fit.trial.start
        parts = solved_parts(rig.parameters, fit.solution, fit.trial.bank.values, rig.listed)
        causes = log_account.stuck_sensors(log_job)
        if advice := log_account.lag_advice(log_job, fit, self._tick):
            causes.append(advice)
        consistency = self._tally.consistency(fit.needs_process_noise, causes)
        observer = replace(
            self.job.filter,
            measurement_std=dict(zip(rig.sensors, fit.levels.sensors.tolist(), strict=True)),
            initial_std=start.spread,
            process_std=dict(zip(rig.system.states, (fit.levels.process / np.sqrt(rig.period)).tolist(), strict=True)),
        )
        deviations = log_account.late_deviations(fit)
        fields = {
            "parts": parts,
            "notes": log_account.notes(log_job),
            "consistency": consistency,
            "warnings": (*consistency.findings, *log_account.doubts(log_job, fit, parts, deviations)),
            "observer": observer,
            "log_likelihood": self._tally.log_likelihood,
            "switching": log.gates(start.period, min(int(log.rows[-1]) + 1, start.period + _KEPT_PERIODS)),
        }
        _, std_alone = deviations
        return Account(fields, no_sensor_to_spare(rig.unknowns, len(rig.sensors)), std_alone[: len(rig.system.states)])
