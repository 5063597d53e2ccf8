"""Estimate from a scope's capture, with the model as stated or as fitted."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae.captures.capture import Capture
from swdae.fitting.uncertainty.parts import Parts, exact_parts, fitted_parts
from swdae.fitting.uncertainty.spread import FittedEstimation
from swdae.jobs.estimating import account, model_alone
from swdae.jobs.estimating.account import Account
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.scope.choice import choose
from swdae.jobs.estimating.scope.diagnosis import likely_cause
from swdae.jobs.estimating.trust import Concern, no_sensor_to_spare
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.result import Estimate
from swdae.simulation.signals import columns_of
from swdae.simulation.simulate import run_simulation

_MOST_ROWS_ALONE = 2**15
"""The model alone is scored on at most so many evenly spaced rows."""


class ScopeEstimation:
    """The estimate of a capture that shows the waveform within each period."""

    def __init__(self, job: Job, progress: Callable[[float], None], tick: Callable[[], None]) -> None:
        if job.means:
            raise SwdaeError(f"{listing(job.means)} needs the periods of a firmware's log. Give --duty or --sample.")
        self._choice = choose(job, progress, tick)
        self.job = job = self._choice.job
        self.period = self._choice.setup.period
        self.gains, self.offsets = np.ones(len(job.system.outputs)), np.zeros(len(job.system.outputs))
        self._fitted = None
        if outcome := self._choice.outcome:
            self._fitted = FittedEstimation(outcome.fit, self._choice.setup.samples, job.observer, progress)
            self.gains, self.offsets = self._fitted.probes

    def parts(self) -> Iterator[Estimate]:
        """Give the result in consecutive parts."""
        estimation = self._fitted or self._choice.as_stated
        assert estimation is not None
        return estimation.parts()

    def account(self, last: Estimate, raw: Capture) -> Account:
        """Speak of the whole run. A misfit is diagnosed on the `raw` capture."""
        suspects = self._choice.suspects
        fields = self._fields(last, raw) | {"suspects": suspects}
        concerns = no_sensor_to_spare(self._moving_unknowns(last), len(self.job.measured))
        if suspects:
            concerns.append(Concern("doubt", f"The board may have a fault, most likely in {suspects[0].part}."))
        if outcome := self._choice.outcome:
            concerns += account.model_errors(self.job, outcome.fit)
        if outcome and last.consistency is None:
            concerns += [Concern("bad", text) for text in account.misfits(self.job, outcome.fit)]
        std_alone, errors_alone = None, {}
        with suppress(SwdaeError):  # with no samples to hold it, a model may diverge
            errors_alone = self._errors_alone()
        with suppress(SwdaeError):
            std_alone = self._std_alone(last)
        return Account(fields, concerns, std_alone, errors_alone)

    def _moving_unknowns(self, last: Estimate) -> list[str]:
        if not isinstance(last.observer, KalmanFilter):
            return []
        return [name for name in self.job.unknown_states if last.observer.process_std[name]]

    def _std_alone(self, last: Estimate) -> Array | None:
        if last.std is None:
            return None
        if self._choice.outcome:
            return model_alone.fitted_deviations(self._choice.outcome.fit)
        assert self._choice.as_stated is not None
        return model_alone.exact_deviations(self._choice.as_stated, self.period)

    def _errors_alone(self) -> dict[str, float]:
        job, choice = self.job, self._choice
        if not job.compared:
            return {}
        rows = slice(None, None, -(-len(job.capture.time) // _MOST_ROWS_ALONE))
        time = job.capture.time[rows].copy()
        if choice.outcome:
            run = model_alone.stated_run(choice.outcome.fit, time, choice.setup.samples.end)
        else:
            assert choice.as_stated is not None
            problem = choice.as_stated.problem
            run = run_simulation(problem.system, problem.switching, time, problem.exosystem, problem.guess)
        signals = columns_of(run)
        errors = {name: signals[name] - job.capture[column][rows] for name, column in job.compared.items()}
        return {name: float(np.sqrt(np.nanmean(each**2))) for name, each in errors.items() if np.isfinite(each).any()}

    def _fields(self, last: Estimate, raw: Capture) -> dict[str, Any]:
        job, choice, outcome = self.job, self._choice, self._choice.outcome
        if outcome is None:
            notes = (choice.reason, "Start: free, from the first guess.")
            return {"parts": Parts(exact_parts(choice.listed)), "notes": notes}
        fit = outcome.fit
        parts = fitted_parts(fit, choice.listed)
        findings, doubts = account.misfits(job, fit), account.doubts(job, outcome, parts)
        is_strained = fit.astray or any(part.outside for part in parts.values())
        if findings or (is_strained and not choice.suspects):
            cause = likely_cause(job, raw, choice.setup, fit)
            if cause and findings:
                findings[0] += f" {cause}"
            elif cause:
                findings.append(f"The model does not fit the capture within its tolerances. {cause}")
            elif findings:
                findings[0] += " Check the gates, the probes, and whether the circuit has parts that the model lacks."
        consistency = account.fitted_consistency(last, fit, findings)
        if consistency is None:
            warnings = (*findings, *doubts, *last.warnings)
        else:
            warnings = (*consistency.findings, *doubts)
        told = (choice.reason, *account.fit_notes(job, outcome, parts))
        if self._fitted and self._fitted.is_midway:
            told += (account.MIDWAY,)
        start = fit.hypothesis.start
        return {"parts": parts, "start": start, "notes": told, "consistency": consistency, "warnings": warnings}
