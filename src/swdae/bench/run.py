"""Run the chosen estimator over a job, part by part."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae.bench import account
from swdae.bench.choice import Choice
from swdae.bench.comparison import Scorer
from swdae.bench.diagnosis import likely_cause
from swdae.bench.job import Job
from swdae.bench.result import CaptureEstimate
from swdae.bench.row_means import averaged_parts, means_of, rows_of
from swdae.captures.capture import Capture
from swdae.fitting.parts import Parts, exact_parts, fitted_parts
from swdae.fitting.spread import FittedEstimation
from swdae.model.system import physics_of
from swdae.observers.result import Estimate
from swdae.simulation.signals import columns_of

_POOR_COVERAGE = 0.8
"""With less of a withheld channel than this inside the bars, they or that channel's calibration are wrong."""


class Run:
    """Iterate over `parts`, and then take the `result`."""

    def __init__(self, job: Job, choice: Choice, keep: bool, progress: Callable[[float], None]) -> None:
        self._job, self._choice, self._keep = job, choice, keep
        self._last: Estimate | None = None
        self._rows: dict[str, Array] = {}
        self._fitted = None
        if choice.outcome:
            self._fitted = FittedEstimation(choice.outcome.fit, choice.setup.samples, job.observer, progress)
        block = job.decimation.after
        rows_per_period = choice.setup.period / (block * choice.setup.samples.interval)
        steps = {column: step / np.sqrt(block) for column, step in job.steps.items()}
        units = physics_of(job.system).units
        self._scorers = {
            name: Scorer(name, column, units.get(name, ""), job.withheld(name), steps[column], rows_per_period)
            for name, column in job.compared.items()
        }

    def parts(self) -> Iterator[Estimate]:
        """Give the estimate in consecutive parts."""
        estimation, row = self._fitted or self._choice.as_stated, 0
        assert estimation is not None
        for part in averaged_parts(estimation.parts(), self._job.decimation.after):
            columns = columns_of(part)
            for name, scorer in self._scorers.items():
                scorer.add(columns[name], columns.get(f"std({name})"))
            if self._keep and len(part.time) < self._job.result_rows:
                self._store(part, row)
            self._last, row = part, row + len(part.time)
            yield part

    def _store(self, part: Estimate, row: int) -> None:
        for name, values in rows_of(part).items():
            if name not in self._rows:
                self._rows[name] = np.empty((self._job.result_rows, *values.shape[1:]))
            self._rows[name][row : row + len(values)] = values

    def measured(self) -> Array:
        """Give the samples that were used, on the result's rows, with the probes' fitted errors taken out."""
        samples = means_of(self._job.outputs, self._job.decimation.after)
        if self._fitted is None:
            return samples
        return (samples - self._fitted.realisation.offsets) / self._fitted.realisation.gains

    def result(self, raw: Capture) -> CaptureEstimate:
        """Give the estimate with its account. A misfit is diagnosed on the `raw` capture."""
        last, choice = self._last, self._choice
        assert last is not None
        comparison = {name: scorer.result() for name, scorer in self._scorers.items()}
        found: dict[str, Any] = {each.name: getattr(last, each.name) for each in fields(Estimate)} | self._rows
        if choice.outcome is None:
            notes = (choice.reason, "Start: free, from the first guess.")
            found |= {"parts": Parts(exact_parts(choice.listed)), "notes": notes}
        else:
            found |= self._account(last, raw)
        for each in comparison.values():
            if each.coverage < _POOR_COVERAGE:
                found["warnings"] += (
                    f"Only {each.coverage:.0%} of the withheld column {each.column} lies within the error bars of "
                    f"{each.signal}. Check that column's scale and offset. "
                    "If they are right, do not trust the estimate.",
                )
        return CaptureEstimate(**found, comparison=comparison)

    def _account(self, last: Estimate, raw: Capture) -> dict[str, Any]:
        job, choice, outcome = self._job, self._choice, self._choice.outcome
        assert outcome is not None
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
        notes = (choice.reason, *account.fit_notes(job, outcome, parts))
        start = fit.hypothesis.start
        return {"parts": parts, "start": start, "notes": notes, "consistency": consistency, "warnings": warnings}
