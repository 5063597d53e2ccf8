"""The update, as numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.accuracy.augmented import AugmentedModel
from swdae.export.update.designing.gains import Tuning, best_process, budget_at, tuning
from swdae.export.update.designing.modes import Chart, chart_of
from swdae.export.update.designing.steps import Steps, steps_of
from swdae.export.update.designing.survey import Survey
from swdae.fitting.model.parameters import DEAD_TIME

UNDERWEIGHT = 1e-3
"""No sample shrinks a variance to less than this share. Single precision then keeps the covariance positive."""
_SHARE_OF_THE_DOUBT = 0.05
"""A period's arithmetic may err by this share of what the uncertain values and the noise do to a state in that time."""
_ROUNDING = 1e-7
_ALIKE = 0.02
"""For the covariance, entries of the modes' matrices that differ by less than this share are one."""
_LONGEST_PART = 0.3
"""In time constants. Over a longer time the covariance's transition is built by squaring."""


class Spreading(NamedTuple):
    """How the update carries its covariance, on the `tracked` entries of z.

    The modes' matrices are summed over the time since the last trigger, as S. Those entries that `vary` are added up
    step by step, and the rest are `common`. The transition is I + S + S²/2, for S halved so many times, and squared.
    """

    tracked: Integers
    common: Array
    vary: np.ndarray
    by_step: Array
    halvings: int
    process: Array
    """The covariance that a period adds, within what the circuit's constraints allow."""
    noise: Array
    trust: Array
    """What the filter's own variance of each sensor's innovation is multiplied by, to give the true one."""


@dataclass(frozen=True, eq=False)
class Design:
    """With `by_table`, the events are laid out in each order and the gains are tables. Else it finds both itself."""

    survey: Survey
    by_table: bool
    chart: Chart
    tunings: list[Tuning]
    fineness: float = 1.0
    """A factor on the errors that the series are allowed. Dead time costs little, so it is never made coarser."""

    @classmethod
    def of(cls, survey: Survey, by_table: bool) -> "Design":
        timing, sizes = survey.timing, survey.working.sizes
        process = None
        masks = set(range(2 ** len(timing.gates)))
        if by_table:
            masks = {
                mask
                for stretch in timing.stretches
                for mask in _masks_along(survey, stretch.first_gates, stretch.events)
            }
        else:
            process = best_process(survey.working, sizes)
        tunings, visited = [], [(survey.stated, survey.working)]
        for cell in survey.cells(by_table):
            points = survey.in_cell(cell)
            tunings.append(tuning(cell, [each for _, each in points], sizes, process))
            visited += points
        return cls(survey, by_table, chart_of(survey, visited, masks), tunings)

    @property
    def augmented(self) -> AugmentedModel:
        return self.survey.working.augmented

    @property
    def dead_time(self) -> float:
        """In periods."""
        return (
            next((each.stated for each in self.augmented.listed if each.name == DEAD_TIME), 0.0) / self.augmented.period
        )

    @property
    def stated(self) -> Tuning:
        """That of the cell of the stated duties."""
        return self.tunings[self.cell_at(self.survey.stated)]

    def cell_at(self, duties: Array) -> int:
        if not len(duties):
            return 0
        return int(np.searchsorted([each.cell.high for each in self.tunings[:-1]], duties.mean(), side="right"))

    @property
    def longest(self) -> float:
        """The most periods between two events."""
        if not self.by_table:
            return 1.0
        gaps = []
        for stretch in self.survey.timing.stretches:
            phases = stretch.lines @ np.array([[1, 1], [stretch.low, stretch.high]])
            gaps.append(np.diff(phases, axis=0, prepend=0.0, append=1.0).max())
        return float(max(gaps))

    @cached_property
    def steps(self) -> Steps:
        working, process = self.survey.working, self.stated.process
        process = np.minimum(process, np.sqrt(self.stated.variance))  # a large level merely says to follow the samples
        budget = budget_at(working, working.sizes)
        cycle = budget.cycle
        random = cycle.from_inputs.sum(0) + np.tensordot(process**2, cycle.from_process.sum(1), 1)
        doubt = np.sqrt(
            ((cycle.push.sum(0) @ budget.prior) ** 2).sum(1) / cycle.periods**2
            + np.abs(np.diagonal(random)) / cycle.periods
        )
        doubt[self.augmented.sensor_integrals] = working.noise[: len(doubt[self.augmented.sensor_integrals])]
        floor = _ROUNDING * np.pad(working.sizes, (0, len(doubt) - len(working.sizes)))
        allowed = np.maximum(_SHARE_OF_THE_DOUBT * doubt, floor)
        gates, in_dead_time = len(self.survey.timing.gates), min(self.fineness, 1.0) * allowed
        return steps_of(self.chart, working.sizes, self.fineness * allowed, in_dead_time, self.longest, gates)

    @cached_property
    def guess(self) -> Array:
        """The stated steady state, on z."""
        point = self.survey.working.point
        state = np.concatenate([point.run().simulated(np.zeros(1)).results.states[0], point.inputs, [1.0]])
        state[: len(point.state)] = point.state
        return np.asarray(np.linalg.lstsq(self.steps.expand, state)[0])

    @cached_property
    def spreading(self) -> Spreading:
        steps, stated = self.steps, self.stated
        n, sizes = len(steps.kept), steps.sizes[: len(steps.kept)]
        rates = np.array([step.terms[0][:, :n] for step in steps.steps])
        acts = rates.any((0, 1)) | np.any([step.sensors[:, :n].any(0) for step in steps.steps], 0)
        tracked = np.flatnonzero(acts)
        rates, sizes = rates[:, tracked][:, :, tracked], sizes[tracked]
        largest = np.abs(rates).max(0)
        rates[:, largest * sizes / sizes[:, None] < _ALIKE * np.diagonal(largest)[:, None]] = 0.0
        vary = np.ptp(rates, axis=0) > _ALIKE * largest
        speed = np.abs(np.linalg.eigvals(rates)).max(initial=0.0) * self._longest_wait
        halvings = int(np.ceil(np.log2(max(speed / _LONGEST_PART, 1.0))))
        consistent = self.chart.book.modes[self.chart.entries[0, 0]].jump[steps.kept[tracked], : len(stated.process)]
        process = (consistent * stated.process**2) @ consistent.T
        process[np.abs(process) < _ALIKE * np.sqrt(np.outer(*[np.diagonal(process)] * 2))] = 0.0
        trust = (stated.expected[1] / stated.own).max(0)
        noise = self.survey.working.noise**2
        return Spreading(
            tracked, np.where(vary, 0.0, rates.mean(0)), vary, rates * vary, halvings, process, noise, trust
        )

    @property
    def _longest_wait(self) -> float:
        """The usual most periods between two triggers."""
        timing = self.survey.timing
        if timing.moving or timing.triggers[:, 1:].any():
            return 1.0
        return float(np.diff(timing.triggers[:, 0], append=timing.triggers[0, 0] + 1).max())


def _masks_along(survey: Survey, mask: int, events: list[int]) -> list[int]:
    masks = [mask]
    for event in events:
        if event < survey.timing.first_trigger:
            masks.append(masks[-1] ^ 1 << event // 2)
    return masks
