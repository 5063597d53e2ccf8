"""Run the chosen estimator over a job, part by part."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._names import split_mean
from swdae.captures.capture import Capture
from swdae.jobs.estimating.account.comparison import Comparison, Scorer
from swdae.jobs.estimating.account.diagnostics import diagnose
from swdae.jobs.estimating.account.model_alone import settled_from
from swdae.jobs.estimating.account.trust import Certainty, concerns_of_states, concerns_of_test, in_keeping, weigh
from swdae.jobs.estimating.estimation import JobEstimation
from swdae.jobs.estimating.matching.row_means import averaged_parts, means_of, rows_of
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.model.system import physics_of
from swdae.model.times import usual_step
from swdae.observers.result import Estimate
from swdae.simulation.signals import columns_of

_POOR_COVERAGE = 0.8
"""With less of a withheld channel than this inside the bars, they or that channel's calibration are wrong."""
_BAND = 3
"""Deviations in an error bar, as in the plots."""


class Run:
    """Iterate over `parts`, and then take the `result`."""

    def __init__(self, estimation: JobEstimation, keep: bool) -> None:
        job = estimation.job
        self._job, self.estimation, self._keep = job, estimation, keep
        self._last: Estimate | None = None
        self._rows: dict[str, Array] = {}
        self._signal_squares, self._variances = np.zeros((2, len(job.system.states)))
        block = job.decimation.after
        rows_per_period = estimation.period / (block * usual_step(job.capture.time))
        self._settled = settled_from(job.capture.time[::block], estimation.period)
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
            self._add_squares(part, row)
            self._last, row = part, row + len(part.time)
            yield part

    def _add_squares(self, part: Estimate, row: int) -> None:
        if part.std is None:
            return
        settled = slice(max(self._settled - row, 0), None)
        self._signal_squares += np.einsum("ij,ij->j", part.states[settled], part.states[settled])
        self._variances += np.einsum("ij,ij->j", part.std[settled], part.std[settled])

    def _store(self, part: Estimate, row: int) -> None:
        for name, values in rows_of(part).items():
            if name not in self._rows:
                self._rows[name] = np.empty((self._job.result_rows, *values.shape[1:]))
            self._rows[name][row : row + len(values)] = values

    def measured(self) -> Array:
        """Give the samples that were used, on the result's rows, with the probes' fitted errors taken out."""
        samples = means_of(self._job.samples, self._job.decimation.after)
        return self._job.by_output((samples - self.estimation.offsets) / self.estimation.gains)

    def result(self, raw: Capture) -> CaptureEstimate:
        """Give the estimate with its account. A misfit is diagnosed on the `raw` capture."""
        last = self._last
        assert last is not None
        account = diagnose(self.estimation, last, raw)
        alone = account.errors_alone
        comparison = {name: scorer.result(alone.get(name, np.nan)) for name, scorer in self._scorers.items()}
        certainty = self._certainty(last, account.std_alone)
        given: dict[str, Any] = {each.name: getattr(last, each.name) for each in fields(last)}
        given |= self._rows
        found = CaptureEstimate(**given | account.fields)
        found = replace(found, warnings=(*found.warnings, *poorly_covered(comparison)))

        # An unknown input or offset may well be zero, so its size is no measure of its error bar.
        own_states = {name: each for name, each in certainty.items() if name not in self._job.unknown_states}
        concerns = [*account.concerns, *concerns_of_states(own_states)]
        trust, reasons = weigh([*concerns_of_test(found), *concerns])
        warnings = found.warnings
        if trust == "bad" and not warnings:  # a program that reads only the warnings must hear of it too
            warnings = reasons[:1]
        found = replace(found, trust=trust, reasons=reasons, consistency=in_keeping(found.consistency, reasons))
        return replace(found, comparison=comparison, certainty=certainty, warnings=warnings)

    def _certainty(self, last: Estimate, std_alone: Array | None) -> dict[str, Certainty]:
        if last.std is None:
            return {}
        states, units = last.system.states, physics_of(last.system).units
        if std_alone is None:
            std_alone = np.full(len(states), np.nan)
        rows = self._job.result_rows - self._settled
        signals, std = np.sqrt(self._signal_squares / rows), np.sqrt(self._variances / rows)
        figures = np.column_stack([signals, _BAND * std, _BAND * std_alone]).tolist()
        return {name: Certainty(units.get(name, ""), *row) for name, row in zip(states, figures, strict=True)}


def poorly_covered(comparison: Mapping[str, Comparison]) -> list[str]:
    """Warn of each withheld channel that lies outside the error bars."""
    return [
        f"Only {each.coverage:.0%} of the withheld column {each.column} lies within the error bars of {each.signal}. "
        "Either that column's scale or offset is off, or the bars are too narrow."
        for each in comparison.values()
        if each.coverage < _POOR_COVERAGE
    ]
