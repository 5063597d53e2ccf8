"""Run the chosen estimator over a job, part by part."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, Protocol

import numpy as np

from swdae._arrays import Array
from swdae.bench.comparison import Scorer
from swdae.bench.job import Job
from swdae.bench.result import CaptureEstimate
from swdae.bench.row_means import averaged_parts, means_of, rows_of
from swdae.bench.settings import split_mean
from swdae.captures.capture import Capture
from swdae.model.system import physics_of
from swdae.model.times import usual_step
from swdae.observers.result import Estimate
from swdae.simulation.signals import columns_of

_POOR_COVERAGE = 0.8
"""With less of a withheld channel than this inside the bars, they or that channel's calibration are wrong."""


class Estimation(Protocol):
    """An estimator that is ready to run, with the typical period and the outputs' fitted gains and offsets."""

    period: float
    gains: Array
    offsets: Array

    def parts(self) -> Iterator[Estimate]: ...

    def account(self, last: Estimate, raw: Capture) -> dict[str, Any]: ...


class Run:
    """Iterate over `parts`, and then take the `result`."""

    def __init__(self, job: Job, estimation: Estimation, keep: bool) -> None:
        self._job, self.estimation, self._keep = job, estimation, keep
        self._last: Estimate | None = None
        self._rows: dict[str, Array] = {}
        block = job.decimation.after
        rows_per_period = estimation.period / (block * usual_step(job.capture.time))
        steps = {column: step / np.sqrt(block) for column, step in job.steps.items()}
        units = physics_of(job.system).units
        self._scorers = {
            name: Scorer(
                name, column, units.get(split_mean(name)[0], ""), job.withheld(name), steps[column], rows_per_period
            )
            for name, column in job.compared.items()
        }

    def parts(self) -> Iterator[Estimate]:
        """Give the estimate in consecutive parts."""
        row = 0
        for part in averaged_parts(self.estimation.parts(), self._job.decimation.after):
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
        return (samples - self.estimation.offsets) / self.estimation.gains

    def result(self, raw: Capture) -> CaptureEstimate:
        """Give the estimate with its account. A misfit is diagnosed on the `raw` capture."""
        last = self._last
        assert last is not None
        comparison = {name: scorer.result() for name, scorer in self._scorers.items()}
        found: dict[str, Any] = {each.name: getattr(last, each.name) for each in fields(last)} | self._rows
        found |= self.estimation.account(last, raw) | {"comparison": comparison}
        for each in comparison.values():
            if each.coverage < _POOR_COVERAGE:
                found["warnings"] += (
                    f"Only {each.coverage:.0%} of the withheld column {each.column} lies within the error bars of "
                    f"{each.signal}. Check that column's scale and offset. "
                    "If they are right, do not trust the estimate.",
                )
        return CaptureEstimate(**found)
