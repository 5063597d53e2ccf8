"""The update, as numbers."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array, Integers
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.course_budget import CourseBudget
from swdae.export.update.designing.gains import (
    Tuning,
    best_on_the_course,
    best_process,
    budget_at,
    course_tuning,
    tuning,
)
from swdae.export.update.designing.modes import ModeGraph, chart_of
from swdae.export.update.designing.steps import Steps, UpdateCoordinates, jacobian_of, steps_of
from swdae.export.update.designing.survey import Survey, SurveyPoint
from swdae.export.update.designing.timing import Timing
from swdae.jobs.board import stated_start
from swdae.jobs.settings import by_name
from swdae.model.laws.record import laws_of
from swdae.model.system import state_vector

UNDERWEIGHT = 1e-3
"""No sample shrinks a variance to less than this share. Single precision then keeps the covariance positive."""
_SHARE_OF_THE_DOUBT = 0.05
"""A period's arithmetic may err by this share of what the uncertain values and the noise do to a state in that time."""
_ROUNDING = 1e-7
_MOST_COPIES = 2
"""Of the code that carries a covariance, which is long."""
_SLIGHT = 0.15
"""Of the largest correction of a state. One below it holds a fiftieth of the information."""
_ALIKE = 0.02
"""For the covariance, entries of the modes' matrices that differ by less than this share are one."""
_LONGEST_PART = 0.3
"""In time constants. Over a longer time the covariance's transition is built by squaring."""


class CovariancePropagation(NamedTuple):
    """How the update carries its covariance, on the `tracked` entries of z.

    The modes' Jacobians are summed over the time since the last trigger, as S. Those entries that `vary` are added up
    step by step, and the rest are `common`. The transition is I + S + S²/2, for S halved so many times, and squared.
    """

    tracked: Integers
    common: Array
    vary: np.ndarray
    by_step: Array
    forgotten: np.ndarray
    """By step: the states that its jump fixes, as a diode's blocking does a current."""
    halvings: int
    first: Array
    """The covariance of the first guess."""
    process: Array
    """The covariance that a period adds, within what the circuit's constraints allow."""
    forgetting: Array
    """The share of each score that fades in a period. Its variance gains less as it nears one, and so stays below."""
    noise: Array
    trust: Array
    """What the filter's own variance of each sensor's innovation is multiplied by, to give the true one."""


@dataclass(frozen=True, eq=False)
class UpdateDesign:
    """With `by_table` the gains are tables. Else the update carries a covariance.

    A design with a `budget` is tuned along a course, and follows the values that that does.
    """

    survey: Survey
    by_table: bool
    chart: ModeGraph
    tunings: list[Tuning]
    budget: CourseBudget | None = None
    fineness: float = 1.0
    """A factor on the errors that the series are allowed. Dead time costs little, so it is never made coarser."""

    @classmethod
    def of(cls, survey: Survey, by_table: bool, budget: CourseBudget | None = None) -> "UpdateDesign":
        timing, sizes = survey.timing, survey.sizes
        cells = survey.cells(by_table)
        points: list[list[SurveyPoint]] = [survey.in_cell(cell) for cell in cells]
        masks = None
        if by_table:
            masks = {mask for each in timing.stretches for mask in masks_along(timing, each.first_gates, each.events)}
        chart = chart_of(
            survey,
            [survey.stated, *(each for own in points for each in own)],
            masks,
            budget.directions if budget else (),
        )
        span = survey.span
        if budget:
            tunings = [course_tuning(cell, budget, survey.rows_in(cell), span.peaks) for cell in cells]
        else:
            process = None if by_table else best_process(span, survey.working, sizes)
            workings = [[each.working for each in own[: 1 if span.course else None]] for own in points]

            def tuned(process: Array | None) -> list[Tuning]:
                return [
                    tuning(cell, span, own, sizes, process, by_table) for cell, own in zip(cells, workings, strict=True)
                ]

            # The course's levels suit a covariance. With tables they may forget the first guess too slowly.
            tunings = (
                best_on_the_course(
                    survey,
                    [
                        tuned(np.maximum(span.budget.process, budget_at(span, survey.working, sizes).movement)),
                        tuned(None),
                    ],
                )
                if span.course
                else tuned(process)
            )
        return cls(
            replace(survey, timing=replace(timing, blended=True)) if chart.cells else survey,
            by_table,
            chart,
            tunings,
            budget,
        )

    @property
    def augmented(self) -> AugmentedModel:
        return self.survey.span.augmented

    @property
    def timing(self) -> Timing:
        return self.survey.timing

    @property
    def is_laid_out(self) -> bool:
        """Whether each order of the events has code of its own. Else the update sorts them."""
        timing = self.timing
        return self.by_table or (
            timing.can_be_laid_out and len(timing.stretches) * timing.trigger_count <= _MOST_COPIES
        )

    @property
    def probes(self) -> list[str]:
        return self.survey.span.board.wanted

    @cached_property
    def signals(self) -> list[int]:
        """Where the states and then the probes stand among the augmented model's signals."""
        return [*range(len(self.augmented.system.states)), *map(self.augmented.signals.index, self.probes)]

    @property
    def signal_names(self) -> list[str]:
        return [self.augmented.signals[k] for k in self.signals]

    @property
    def probe_sizes(self) -> Array:
        return np.array([self.survey.span.peaks[name] for name in self.probes])

    @property
    def deviations(self) -> tuple[Array, Array]:
        """Each signal's typical and worst one. With no range given, both are those at the stated commands."""
        survey, span = self.survey, self.survey.span
        variances = np.array([each.variance[self.signals] for each in self.tunings])
        cells = self.cells_at(span.course_commands[span.course.late] if span.course else survey.stated.commands[None])
        if span.limits:
            cells = np.flatnonzero([survey.is_validated(each.cell) for each in self.tunings])
        return np.sqrt(variances[cells].mean(0)), np.sqrt(variances[cells].max(0))

    @cached_property
    def marks(self) -> tuple[dict[int, int | None], dict[int, int | None]]:
        """At a window's start and at the period's end: the entries of z that take another's value, or else zero."""
        names = [self.augmented.model.system.states[k] for k in self.coordinates.kept]
        held = {
            k: names.index(name.replace("held", "integral", 1))
            for k, name in enumerate(names)
            if name.startswith("held(")
        }
        windows, own = [k for k, name in enumerate(names) if name.startswith("averaged(")], self.coordinates
        return dict.fromkeys(windows), {
            **held,
            **dict.fromkeys([*held.values(), *range(own.order - len(own.ramps), own.order)]),
        }

    @property
    def dead_time(self) -> float:
        """In periods. A table of parts may have moved it."""
        listed = (each.stated for each in self.augmented.listed if each.kind == "dead-time")
        return next(listed, self.augmented.drivers.dead_time) / self.augmented.period

    @property
    def stated(self) -> Tuning:
        """That of the cell of the stated commands."""
        return self.tunings[int(self.cells_at(self.survey.stated.commands))]

    def cells_at(self, commands: Array) -> Integers:
        """Give the cell of each row of commands."""
        return np.searchsorted([each.cell.high for each in self.tunings[:-1]], self.timing.position(commands), "right")

    @property
    def longest(self) -> float:
        """The most periods between two events, within the validated range."""
        if not self.is_laid_out:
            return float(self.timing.terms.lengths(self.timing.limits).max())
        low, high = np.sort(self.timing.position(self.survey.validated)) if self.timing.axis else (0.0, 1.0)
        within = [each for each in self.timing.stretches if each.high > low and each.low < high]
        times = [each.lines @ np.array([[1, 1], [max(each.low, low), min(each.high, high)]]) for each in within]
        return float(max(np.diff(each, axis=0, prepend=0.0).max() for each in times))

    @cached_property
    def coordinates(self) -> UpdateCoordinates:
        levels = [name for each in self.survey.span.commands for name in each.levels]
        return UpdateCoordinates.of(
            self.chart, self.survey.sizes, self.budget.directions if self.budget else (), levels
        )

    @cached_property
    def steps(self) -> Steps:
        survey, count = self.survey, len(self.survey.sizes)
        # A large level of process noise merely says to follow the samples.
        process = np.minimum(self.stated.process, np.sqrt(self.stated.variance[:count]))
        budget = budget_at(survey.span, survey.working, survey.sizes)
        cycle = budget.cycle
        random = cycle.from_inputs.sum(0) + np.tensordot(process**2, cycle.from_process.sum(1), 1)
        doubt = np.sqrt(
            ((cycle.push.sum(0) @ budget.prior) ** 2).sum(1) / cycle.periods**2
            + np.abs(np.diagonal(random)) / cycle.periods
        )
        doubt[self.augmented.sensor_integrals] = survey.working.noise[: len(doubt[self.augmented.sensor_integrals])]
        floor = _ROUNDING * np.pad(survey.sizes, (0, len(doubt) - count))
        allowed = np.maximum(_SHARE_OF_THE_DOUBT * doubt, floor)
        allowances = self.fineness * allowed, min(self.fineness, 1.0) * allowed
        return steps_of(self.chart, self.coordinates, self.probes, *allowances, self.longest)

    @cached_property
    def first_guess(self) -> Array:
        """The states of a null guess: the steady ones or else the netlist's, and what --initial says."""
        span, augmented = self.survey.span, self.augmented
        state = self.survey.working.point.state
        if span.course:
            is_free = np.isin(augmented.system.states, augmented.values) | span.alternates
            state = np.where(is_free, stated_start(span.board), state)
        given = by_name(span.board.settings.initial, augmented.system.states, "--initial", "state")
        return state_vector(augmented.system, given, "--initial", state)

    def started(self, guess: Array) -> Array:
        """Give z for a guess at the states. The inputs are as stated until their first samples."""
        own, point = self.coordinates, self.survey.working.point
        inputs = [point.inputs[self.augmented.system.inputs.index(name)] for name in own.inputs]
        states = own.of_states(np.pad(guess, (0, self.augmented.order - len(guess))))
        return np.concatenate([states, inputs, np.zeros(own.gates), [1.0]])

    @cached_property
    def gains(self) -> Array:
        """By stage, cell, trigger, sensor and entry of z. A sensor that would hardly correct a state does not."""
        gains = np.stack([self.coordinates.of_states(each.gains.T).T for each in self.tunings], 1)
        moves = np.abs(gains) * np.sqrt(np.abs(np.stack([each.expected for each in self.tunings], 1)))[..., None]
        return np.ascontiguousarray(gains * (moves > _SLIGHT * moves.max((2, 3), keepdims=True)).any((0, 1, 2)))

    @cached_property
    def floors(self) -> Array:
        """The least value of each estimated entry of z, which keeps a part positive."""
        laws, states = laws_of(self.augmented.system), self.augmented.model.system.states
        return self.coordinates.of_states(
            np.array([(laws.floors if laws else {}).get(name, -np.inf) for name in states]), -np.inf
        )

    @cached_property
    def leads(self) -> Array:
        """A smooth input goes on as it came. Until its next sample, its mean is then ahead by half its last change."""
        smooth = self.survey.span.logged.smooth if self.survey.span.logged else ()
        return np.array([0.5 * (name in smooth) for name in self.augmented.measured_inputs])

    @cached_property
    def spreading(self) -> CovariancePropagation:
        steps, own, stated = self.steps.steps, self.coordinates, self.stated
        n = own.order
        rates, moving = np.array([step.terms[0][:, :n] for step in steps]), np.zeros((n, n), bool)
        for step in steps:
            for place in step.jacobian[0]:
                moving[place] = True
        late = self.steps.late[:n] != 0
        moving |= np.any([kick.rows.any((0, 2)) for kick in self.steps.kicks] or [np.zeros(n, bool)], 0)[:, None] & late
        acts = np.logical_or(rates.any((0, 1)), moving.any(0))
        for sensor in (each for step in steps for each in step.sensors):
            acts[[*np.flatnonzero(sensor.row[:n]), *jacobian_of(sensor.remainder, n)]] = True
        tracked = np.flatnonzero(acts)
        rates, sizes, among = rates[:, tracked][:, :, tracked], own.sizes[tracked], np.ix_(tracked, tracked)
        largest = np.abs(rates).max(0)
        rates[:, largest * sizes / sizes[:, None] < _ALIKE * np.diagonal(largest)[:, None]] = 0.0
        forgotten: np.ndarray = np.array(
            [np.zeros(n, bool) if step.jump is None else ~step.jump[:, :n].any(1) for step in steps]
        )[:, tracked]
        vary = (np.ptp(rates, axis=0) > _ALIKE * largest) | moving[among] | (np.c_[forgotten.any(0)] & rates.any(0))
        speed = np.abs(np.linalg.eigvals(rates)).max(initial=0.0) * self._longest_wait
        consistent = self.chart.book.modes[self.chart.entries[0, 0]].jump[own.kept, : len(stated.process)]
        process, first = (consistent * stated.process**2) @ consistent.T, np.diag(own.sizes[: len(own.kept)] ** 2)
        process += self._from_inputs[np.ix_(own.kept, own.kept)]
        process[np.abs(process) < _ALIKE * np.sqrt(np.outer(*[np.diagonal(process)] * 2))] = 0.0
        if self.budget:
            first = scipy.linalg.block_diag(first, np.eye(len(own.followed)))
        return CovariancePropagation(
            tracked,
            np.where(vary, 0.0, rates.mean(0)),
            vary,
            rates * vary,
            forgotten,
            int(np.ceil(np.log2(max(speed / _LONGEST_PART, 1.0)))),
            np.pad(first, (0, n - len(first)))[among],
            np.pad(process, (0, n - len(process)))[among],
            np.pad([each.forgetting for each in own.followed], (len(own.kept), len(own.ramps)))[tracked],
            self.survey.working.noise**2
            + budget_at(self.survey.span, self.survey.working, self.survey.sizes).cycle.fed_through,
            (stated.expected[1] / stated.own).max(0),
        )

    @property
    def _from_inputs(self) -> Array:
        """The covariance that the noise of the measured inputs adds in a period."""
        if course := self.survey.span.course:
            held = course.linearised.held[course.late]
            return np.asarray(np.einsum("kiu,kju->ij", held, held) / course.linearised.elapsed[course.late].sum())
        cycle = self.survey.working.budget.cycle
        return np.asarray(cycle.from_inputs.sum(0) / cycle.periods)

    @property
    def _longest_wait(self) -> float:
        """The usual most periods between two triggers."""
        timing = self.timing
        period = float(timing.terms.lengths(timing.limits).max())
        if timing.moving or timing.triggers[:, 1:].any():
            return period
        return period * float(np.diff(timing.triggers[:, 0], append=timing.triggers[0, 0] + 1).max())


def masks_along(timing: Timing, mask: int, events: list[int]) -> list[int]:
    """Give the mask before each event, and after the last."""
    return list(accumulate(events, lambda old, event: old ^ (event < timing.first_trigger) << event // 2, initial=mask))
