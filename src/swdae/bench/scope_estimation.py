"""Estimate from a scope's capture, with the model as stated or as fitted."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae.bench import account
from swdae.bench.choice import choose
from swdae.bench.diagnosis import likely_cause
from swdae.bench.job import Job
from swdae.captures.capture import Capture
from swdae.fitting.parts import Parts, exact_parts, fitted_parts
from swdae.fitting.spread import FittedEstimation
from swdae.observers.result import Estimate


class ScopeEstimation:
    """The estimate of a capture that shows the waveform within each period."""

    def __init__(self, job: Job, progress: Callable[[float], None], tick: Callable[[], None]) -> None:
        if job.means:
            raise SwdaeError(f"{listing(job.means)} needs the periods of a firmware's log. Give --duty or --sample.")
        self._job, self._choice = job, choose(job, progress, tick)
        self.period = self._choice.setup.period
        self.gains, self.offsets = np.ones(len(job.system.outputs)), np.zeros(len(job.system.outputs))
        self._fitted = None
        if outcome := self._choice.outcome:
            self._fitted = FittedEstimation(outcome.fit, self._choice.setup.samples, job.observer, progress)
            self.gains, self.offsets = self._fitted.realisation.gains, self._fitted.realisation.offsets

    def parts(self) -> Iterator[Estimate]:
        """Give the result in consecutive parts."""
        estimation = self._fitted or self._choice.as_stated
        assert estimation is not None
        return estimation.parts()

    def account(self, last: Estimate, raw: Capture) -> dict[str, Any]:
        """Give the fields of the result that speak of the whole run. A misfit is diagnosed on the `raw` capture."""
        job, choice, outcome = self._job, self._choice, self._choice.outcome
        if outcome is None:
            notes = (choice.reason, "Start: free, from the first guess.")
            return {"parts": Parts(exact_parts(choice.listed)), "notes": notes}
        fit = outcome.fit
        parts = fitted_parts(fit, choice.listed)
        findings, doubts = account.misfits(job, fit), account.doubts(job, outcome, parts)
        if findings or fit.astray or any(part.outside for part in parts.values()):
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
            warnings = (*consistency.findings, *doubts, *account.vague_states(last, fit))
        told = (choice.reason, *account.fit_notes(job, outcome, parts))
        start = fit.hypothesis.start
        return {"parts": parts, "start": start, "notes": told, "consistency": consistency, "warnings": warnings}
