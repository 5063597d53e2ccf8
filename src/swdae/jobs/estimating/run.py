"""Run the chosen estimator over a job, part by part."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._names import split_mean
from swdae.accuracy.demands import Need
from swdae.captures.capture import Capture
from swdae.jobs.estimating.account.comparison import Comparison, Scorer
from swdae.jobs.estimating.account.diagnostics import Diagnostics, diagnose
from swdae.jobs.estimating.account.model_alone import settled_from
from swdae.jobs.estimating.account.trust import (
    Certainty,
    Concern,
    Trust,
    concerns_of_signals,
    concerns_of_test,
    in_keeping,
    resting_on,
    weigh,
)
from swdae.jobs.estimating.estimation import JobEstimation
from swdae.jobs.estimating.matching.row_means import averaged_parts, means_of, rows_of
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.model.system import physics_of
from swdae.model.times import usual_step
from swdae.observers.inferring.doubt import Doubt
from swdae.observers.result import Estimate
from swdae.simulation.signals import columns_of

_POOR_COVERAGE = 0.8
"""With less of a withheld channel than this inside the bars, they or that channel's calibration are wrong."""
_BAND = 3
"""Deviations in an error bar, as in the plots."""


class EstimateRun:
    """Iterate over `parts`, and then take the `result`."""

    def __init__(self, estimation: JobEstimation, keep: bool, doubt: Doubt | None = None) -> None:
        job, self._doubt = estimation.job, doubt
        self._job, self.estimation, self._keep = job, estimation, keep
        self._last: Estimate | None = None
        self._rows: dict[str, Array] = {}
        self._signals = list(dict.fromkeys([*job.system.states, *job.judged]))
        self._signal_squares, self._variances = np.zeros((2, len(self._signals)))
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
            if self._doubt:
                part = self._doubt.widening(part, row)
            columns = columns_of(part)
            for name, scorer in self._scorers.items():
                scorer.add(columns[name], columns.get(f"std({name})"))
            if self._keep and len(part.time) < self._job.result_rows:
                self._store(part, row)
            self._add_squares(columns, row)
            self._last, row = part, row + len(part.time)
            yield part

    def _add_squares(self, columns: Mapping[str, Array], row: int) -> None:
        settled = slice(max(self._settled - row, 0), None)
        for k, name in enumerate(self._signals):
            if f"std({name})" in columns:
                values, std = columns[name][settled], columns[f"std({name})"][settled]
                self._signal_squares[k] += values @ values
                self._variances[k] += std @ std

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

        return self._judged(found, account, certainty, comparison)

    def _judged(
        self,
        found: CaptureEstimate,
        account: Diagnostics,
        certainty: dict[str, Certainty],
        comparison: dict[str, Comparison],
    ) -> CaptureEstimate:
        job, fitted, effects = self._job, self.estimation.fitted, {}
        if fitted:
            effects = dict(
                zip((*job.system.states, *job.system.outputs, *job.means), fitted.reliability.effects(), strict=True)
            )
        rests_on = resting_on(effects, certainty, job.limits)
        untested = {name: [each for each in values if each in account.unvouched] for name, values in rests_on.items()}
        # An unknown input or offset may well be zero, so its size is no measure of its error bar.
        sized = {
            name: each for name, each in certainty.items() if name not in job.unknown_sources or name in job.judged
        }
        concerns = [
            *concerns_of_test(found, account.misfit),
            *account.concerns,
            *(Concern("bad", text) for text in (self._doubt.warnings if self._doubt else ())),
            *concerns_of_signals(sized, job.limits, untested),
        ]

        def verdict_on(names: Sequence[str]) -> tuple[Trust, tuple[str, ...]]:
            return weigh(each for each in concerns if not each.signals or set(each.signals) & set(names))

        trust, reasons = verdict_on(job.judged)
        return replace(
            found,
            trust=trust,
            reasons=reasons,
            consistency=in_keeping(found.consistency, reasons),
            comparison=comparison,
            certainty={name: replace(each, trust=verdict_on([name])[0]) for name, each in certainty.items()},
            rests_on=rests_on,
            judged=tuple(job.judged),
            needs=tuple(
                Need(name, limit, certainty[name].bar if certainty else np.inf) for name, limit in job.limits.items()
            ),
            # A program that reads only the warnings must hear of a bad verdict too.
            warnings=found.warnings or reasons[: trust == "bad"],
        )

    def _certainty(self, last: Estimate, std_alone: Array | None) -> dict[str, Certainty]:
        if last.std is None:
            return {}
        units, alone = physics_of(last.system).units, np.full(len(self._signals), np.nan)
        if std_alone is not None:
            alone[: len(std_alone)] = std_alone
        rows = self._job.result_rows - self._settled
        signals, std = np.sqrt(self._signal_squares / rows), np.sqrt(self._variances / rows)
        figures = np.column_stack([signals, _BAND * std, _BAND * alone]).tolist()
        return {
            name: Certainty(units.get(split_mean(name)[0], ""), *row)
            for name, row in zip(self._signals, figures, strict=True)
        }


def poorly_covered(comparison: Mapping[str, Comparison]) -> list[str]:
    """Warn of each withheld channel that lies outside the error bars."""
    return [
        f"Only {each.coverage:.0%} of the withheld column {each.column} lies within the error bars of {each.signal}. "
        "Either that column's scale or offset is off, or the bars are too narrow."
        for each in comparison.values()
        if each.coverage < _POOR_COVERAGE
    ]
