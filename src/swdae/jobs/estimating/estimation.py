"""Estimate a job's capture: with the model as stated, or with a fit's values and their uncertainty."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae.fitting.solving.refine import EXACT
from swdae.fitting.uncertainty.spread import EstimateRows, FittedEstimation, blank
from swdae.jobs.estimating.choice import choose
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.model.impulses import impulses_between
from swdae.model.system import SwitchedSystem
from swdae.observers.estimate import Estimation
from swdae.observers.kalman.consistency import InnovationStatistics
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.observers.problem import Problem
from swdae.observers.readings import MatchedImpulses
from swdae.observers.result import Estimate

_KEPT_PERIODS = 2**16
"""Of the schedule in the result, where the run was too long for its events to be kept."""


class JobEstimation:
    """Iterate over `parts`. The last carries what is known of the whole run.

    Attributes
    ----------
    gains, offsets
        Those of the sensors.
    """

    def __init__(self, job: Job, progress: Callable[[float], None], tick: Callable[[], None]) -> None:
        self.job, self._progress = job, progress
        self.choice = choose(job, progress, tick)
        self.period = self.choice.setup.period
        self.fit = self.choice.outcome.fit if self.choice.outcome else None
        values = self.fit.values if self.fit else {}
        self.gains = np.array([values.get(f"gain({name})", 1.0) for name in job.measured])
        self.offsets = np.array([values.get(f"offset({name})", 0.0) for name in job.measured])
        self.fitted: FittedEstimation | None = None
        self.statistics = InnovationStatistics(tuple(job.measured), job.filter.gate or np.inf)

    @property
    def harmless(self) -> Array:
        """What a simulator may leave of each sensor, in deviations. That is no misfit, whatever the noise."""
        assert self.fit is not None
        return EXACT * self.fit.samples.peaks / self.fit.filter_levels

    def parts(self) -> Iterator[Estimate]:
        """Give the result in consecutive parts."""
        job, fit, samples = self.job, self.fit, self.choice.setup.samples
        if fit is None:
            assert self.choice.as_stated is not None
            yield from self.choice.as_stated.parts()
            return
        blank(fit, samples)
        if not isinstance(job.observer, KalmanFilter):
            yield from Estimation(self.fitted_problem(), job.observer, self._progress).parts()
            return
        self.fitted = FittedEstimation.of(fit, (*job.system.outputs, *job.means))
        system = fit.hypothesis.model.system_with(fit.values)
        for rows in self.fitted.parts(samples, isinstance(job.observer, KalmanSmoother), self._progress):
            self.statistics.add(rows.innovations / rows.innovation_std, job.capture.time[rows.rows])
            widening = self.statistics.widening(rows.innovations / rows.innovation_std, self.harmless)
            if np.ndim(widening):
                rows = rows._replace(std=np.sqrt(rows.std**2 + (widening**2 - 1) * rows.own_std**2))
            part = self._part(system, rows)
            if rows.rows.stop == len(samples.time):
                part = replace(part, **self._totals(self.fitted))
            yield part

    def _part(self, system: SwitchedSystem, rows: EstimateRows) -> CaptureEstimate:
        """The innovations are given in the circuit's units, under the output that was measured."""
        job = self.job
        cuts = [len(system.states), len(system.states) + len(system.outputs)]
        (states, outputs, means), (std, output_std, mean_std) = np.hsplit(rows.values, cuts), np.hsplit(rows.std, cuts)
        return CaptureEstimate(
            system,
            job.capture.time[rows.rows],
            states,
            outputs,
            job.filter,
            std=std,
            output_std=output_std,
            innovations=job.by_output(rows.innovations / self.gains),
            innovation_std=job.by_output(rows.innovation_std / np.abs(self.gains)),
            mean_names=tuple(job.means),
            means=means if job.means else None,
            mean_std=mean_std if job.means else None,
        )

    def _totals(self, fitted: FittedEstimation) -> dict[str, Any]:
        job, run, noise, setup = self.job, fitted.run, fitted.noise, self.choice.setup
        states, realisation = job.system.states, fitted.realisation
        observer = replace(
            job.filter,
            measurement_std=dict(zip(job.measured, (noise.sensors / np.abs(self.gains)).tolist(), strict=True)),
            initial_std=dict(zip(states, realisation.hypothesis.first.spread.tolist(), strict=True)),
            process_std=dict(zip(states, noise.process.tolist(), strict=True)),
        )
        if fitted.is_logged:
            switching = run.switching(setup.samples.end)
        else:
            switching = realisation.hypothesis.timeline.schedule(
                realisation.values, setup.first + _KEPT_PERIODS * setup.period
            )
        totals = {"observer": observer, "switching": switching, "log_likelihood": run.filter.log_likelihood}
        if fitted.first:
            totals["initial_state"], totals["initial_std"] = fitted.first
        return totals | {"consistency": run.consistency()}

    def fitted_problem(self) -> Problem:
        """Pose the problem for an estimator that takes the fitted model as exact."""
        fit = self.fit
        assert fit is not None
        job, hypothesis, samples = self.job, fit.hypothesis, self.choice.setup.samples
        realisation = hypothesis.realise(fit.solution.normalised)
        system, timeline, values = hypothesis.model.system_with(fit.values), hypothesis.timeline, fit.values
        schedule, exosystem = timeline.schedule(values, samples.end), timeline.exosystem(hypothesis.model.plant, values)
        impulses = job.impulses and impulses_between(job.impulses, schedule.start, samples.end)
        matched = MatchedImpulses(impulses, system, schedule, exosystem, samples.time[-1])
        probes = np.nan_to_num(job.by_output(self.gains), nan=1.0), np.nan_to_num(job.by_output(self.offsets))
        outputs, first = job.by_output(samples.values), realisation.first.guess
        return Problem(system, schedule, samples.time, outputs, exosystem, matched, first, probes=probes)
