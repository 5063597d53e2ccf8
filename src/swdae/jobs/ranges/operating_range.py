"""A board's operating range: a course, or steady states within the limits of some values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, warn
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.course import Course
from swdae.accuracy.course_budget import MOST_FOLLOWED, CourseBudget
from swdae.accuracy.operating_point import OperatingPoint, repeating_gates
from swdae.fitting.model.commands import Command
from swdae.fitting.model.modulator import Modulator
from swdae.fitting.model.parameters import SOURCE_KINDS
from swdae.jobs.board import Board, noise_levels, process_levels
from swdae.jobs.firmware.operating import (
    BoardOperatingPoint,
    sensor_noise,
    state_sizes,
    triggers_at,
    with_known_factors,
)
from swdae.jobs.firmware.pwm import commands_of, modulator_of, own_gates, trigger_lines
from swdae.jobs.loads import load_notes
from swdae.jobs.ranges.courses import LoggedCourse, logged_course, needs_a_course, own_course
from swdae.model.driving.retiming import source_period
from swdae.model.driving.sources import level_range
from swdae.model.schedules.sampling import Sampling
from swdae.model.schedules.switching import Switching

Limits = dict[str, tuple[float, float]]

CLOCK = 170e6
"""Of a usual Cortex-M4 for digital power, on which most instructions take one cycle. An update may have half."""
_PER_EVENT, _PER_VALUE, _PER_COVARIANCE = 90, 10, 2.5
"""Instructions for an edge or a trigger, for each value there, and for an entry of the covariance."""
_LARGEST_COVARIANCE = 24
"""In states and values. The code of a larger one takes more than 32 kB."""
_MOST_EDGES = 8
"""More are those of cells, which are no events."""
_LEVELS, _MOST_CORNERS = 7, 16
"""Of the first value that has a range, and of all of them together."""
_NOT_FOLLOWED = (*SOURCE_KINDS, "lag", "param", "delay")
"""The kinds of value that cannot become a state by default."""
_WORTH_FOLLOWING = {True: 1.15, False: 2.0}
"""By which following must divide the error: on a board that alternates, and on one that could do with tables of
gains."""
_IDLE = 1e-3
"""Of the largest signal of its unit. A smaller one has no size by which to judge its error."""
_MOST_TOLD, _MOVING = 3, 0.05
"""The values that describe a row: the first so many that move by this share of their peak."""


@dataclass(frozen=True, eq=False)
class OperatingRange:
    """With no `logged` course, the range is that of the steady states within the `limits`.

    Attributes
    ----------
    limits
        By command, input and unknown.
    step
        The period if nothing switches.
    """

    board: Board
    limits: Limits
    logged: LoggedCourse | None = None
    step: float | None = None

    @classmethod
    def of(cls, board: Board, step: float | None = None) -> "OperatingRange":
        """Take the log, or else the netlist's own run if it needs one, or else the ranges."""
        given = board.extent.limits
        if board.extent.over is not None and given:
            warn("--range is not used, as the ranges come from --over.")
        if board.extent.over is not None:
            return cls(board, {}, logged_course(board), step)
        if needs_a_course(board):
            return cls(board, {}, own_course(board, step), step)
        system, commands = board.system, [each.name for each in commands_of(board)]
        known = [*commands, *system.inputs, *system.states[len(board.model.states) :]]
        ends = {name: level_range(system.input_values.get(name, 0.0)) for name in system.inputs}
        period = own_gates(board, step).period or 0.0
        ends = {
            name: pair
            for name, pair in ends.items()
            if not math.isclose(source_period(system.input_values.get(name, 0.0)) or 0.0, period)
            or name in board.inputs
        }
        limits = {name: (float(low), float(high)) for name, (low, high) in ends.items() if low < high}
        for name, (low, high) in given.items():
            if not (spelled := find_name(name, known)):
                raise SwdaeError(
                    f"--range {name}: that is no command, input or unknown. Name it with --duty, --command, --input or "
                    f"--unknown too. There are {listing(known)}."
                )
            if any(each.is_duty and each.name == spelled for each in commands_of(board)) and (low < 0 or high > 1):
                raise SwdaeError(f"--range {name}: a duty lies between 0 and 1. A phase shift is a --command.")
            limits[spelled] = low, high
        return cls(board, {name: limits[name] for name in known if name in limits}, None, step)

    @property
    def course(self) -> Course | None:
        return self.logged.course if self.logged else None

    @property
    def sampling(self) -> Sampling:
        """The triggers, as the log has them."""
        return self.logged.commands.sampling if self.logged and self.logged.commands else self.board.sampling

    @cached_property
    def commands(self) -> list[Command]:
        return commands_of(self.board)

    @cached_property
    def modulator(self) -> Modulator:
        """The PWM, whose stated period is the augmented model's."""
        if self.logged and self.logged.commands:
            return self.logged.commands.modulator
        ends = [self.commands_at({name: pair[k] for name, pair in self.limits.items()}) for k in range(2)]
        modulator, augmented = modulator_of(self.board, ends * bool(self.board.settings.command)), self.augmented
        if modulator.terms.period_moves and not all(0 < modulator.terms.lengths(each) < np.inf for each in ends):
            raise SwdaeError("--range: at one of its ends the period is not positive.")
        return replace(modulator, period=augmented.period).with_dead_time(modulator.late, augmented.drivers.dead_time)

    @cached_property
    def working(self) -> BoardOperatingPoint:
        """The board in its stated steady state, or in a typical period of its course."""
        if self.course is None:
            return BoardOperatingPoint.of(self.board, self.step)
        return self.frozen(self.typical_row)

    @cached_property
    def typical_row(self) -> int:
        """The judged row of the course whose states are of median size."""
        assert self.course is not None
        sizes = np.abs(self.course.states[self.course.late] / self.sizes).sum(1)
        return self.course.late.start + int(np.argsort(sizes)[len(sizes) // 2])

    @cached_property
    def alternates(self) -> bool:
        """Whether the board goes round a cycle of many periods, so that no one of them stands for the others."""
        return self.logged is not None and (bool(self.logged.smooth) or needs_a_course(self.board))

    @property
    def augmented(self) -> AugmentedModel:
        return self.course.augmented if self.course else self.working.augmented

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest magnitude of each signal and input: on the course, or in the steady states."""
        if self.course is None:
            return {name: max(each.point.peaks[name] for _, each in self.points) for name in self.working.point.peaks}
        rows = np.linspace(self.course.late.start, len(self.course.states) - 1, _LEVELS).astype(int)
        within = [self.frozen(row).point.peaks for row in rows.tolist()]  # the triggers may miss the ripple
        return {name: max(peak, *(each[name] for each in within)) for name, peak in self.course.peaks.items()}

    @cached_property
    def sizes(self) -> Array:
        """How large each of the system's states may be."""
        sizes = state_sizes(self.augmented, self.peaks)
        return with_known_factors(self.board, sizes) if self.course else sizes

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed."""
        if self.logged is None:
            return self.working.notes
        notes = [*self.logged.notes, *load_notes(self.augmented.listed)]
        if followed := [each.name for each in self.budget.values]:
            notes.append(
                f"The filter follows {listing(followed, len(followed))} as it runs, since the sensors show them."
            )
        return tuple(notes)

    def commands_at(self, values: Mapping[str, float]) -> Array:
        """Give the commands: these, and the stated ones for the rest."""
        return np.array([values.get(each.name, each.stated) for each in self.commands])

    def pattern(self, commands: Array) -> Switching:
        """Give the gates at these commands, with dead time."""
        if not any(not each.levels for each in self.commands):
            return self._own_gates
        return self.modulator.pattern(commands)

    @cached_property
    def _own_gates(self) -> Switching:
        return own_gates(self.board, self.step)

    def _point(
        self, augmented: AugmentedModel, commands: Array, inputs: Array, state: Array
    ) -> tuple[Switching, OperatingPoint]:
        gates, inputs = self.pattern(commands), inputs.copy()
        for command, value in zip(self.commands, commands.tolist(), strict=True):
            for name, (offset, slope) in command.levels.items():
                inputs[augmented.system.inputs.index(name)] = offset + slope * value
        stretch = float(self.modulator.terms.lengths(commands)) if self.commands else 1.0
        return gates, OperatingPoint(augmented, repeating_gates(gates), inputs, state, stretch)

    def _phases(self, commands: Array, point: OperatingPoint, gates: Switching) -> Array:
        sampling = self.sampling
        if not sampling.has_triggers:
            return np.zeros(1) if self.course else self.working.phases
        if sampling.timed:
            return np.sort(trigger_lines(self.modulator, sampling) @ self.modulator.terms.at(commands) % 1)
        return triggers_at(self.board, point, gates)

    def steady(self, values: Mapping[str, float]) -> BoardOperatingPoint:
        """Give the board in its steady state with these commands, inputs and unknowns."""
        own, commands = self.working, self.commands_at(values)
        if not values:
            return own
        system = own.augmented.system
        inputs = np.array([values.get(*each) for each in zip(system.inputs, own.point.inputs, strict=True)])
        guess = np.array([values.get(*each) for each in zip(system.states, own.point.state, strict=True)])
        gates, point = self._point(own.augmented, commands, inputs, guess)
        point = point.settled()
        return replace(own, gates=gates, point=point, phases=self._phases(commands, point, gates))

    def is_modulated(self, working: BoardOperatingPoint) -> bool:
        """False where the comparator that makes the pulses has stopped tripping, which a controller prevents."""
        has_comparator = self.working.commutes and not any(not each.levels for each in self.commands)
        return working.commutes or not (has_comparator and len(self._own_gates.durations) > 1)

    @cached_property
    def points(self) -> list[tuple[dict[str, float], BoardOperatingPoint]]:
        """The steady states that span the limits, with their values."""
        found = [(values, self.steady(values)) for values in self._corners()]
        return [each for each in found if self.is_modulated(each[1])] or [({}, self.working)]

    def _corners(self) -> list[dict[str, float]]:
        """Give values that span the limits: the first across its range, and the ends of all together."""
        if not self.limits:
            return [{}]
        middles = {name: (low + high) / 2 for name, (low, high) in self.limits.items()}
        first, ends = next(iter(self.limits)), np.array(list(self.limits.values()))
        picks = np.array(list(product(range(2), repeat=min(len(ends), _MOST_CORNERS.bit_length() - 1))))
        corners = [ends[np.arange(len(ends)), np.resize(each, len(ends))].tolist() for each in picks]
        found = [middles | {first: level} for level in np.linspace(*self.limits[first], _LEVELS).tolist()]
        return found + [dict(zip(self.limits, each, strict=True)) for each in corners if len(ends) > 1]

    @cached_property
    def course_commands(self) -> Array:
        """Those of the first load of each row's period."""
        assert self.logged is not None
        rows, logged = len(self.logged.course.signals), self.logged.commands
        return logged.commands(logged.periods_of_rows[:rows])[:, 0] if logged else np.zeros((rows, 0))

    def frozen(self, row: int) -> BoardOperatingPoint:
        """Give the board as if the period of a row of its course went on repeating. That is no steady state."""
        course, board, commands = self.course, self.board, self.course_commands[row]
        assert course is not None
        gates, point = self._point(course.augmented, commands, course.inputs[row], course.states[row])
        noise = sensor_noise(board), noise_levels(board, list(board.inputs), 0.0)
        return BoardOperatingPoint(board, gates, point, self._phases(commands, point, gates), *noise, ())

    def settled(self, row: int) -> BoardOperatingPoint:
        """Give the steady state with the commands, the inputs and the unknowns of a row of the course."""
        frozen = self.frozen(row)
        return replace(frozen, point=frozen.point.settled())

    @property
    def given_process(self) -> Array:
        """The process noise per root of a period, or NaN where it is to be tuned."""
        return process_levels(self.board) * np.sqrt(self.augmented.period)

    @cached_property
    def judged(self) -> list[str]:
        """The circuit's states and the probes, but for those that rest at zero."""
        units, peaks = self.augmented.units, self.peaks
        largest = {
            unit: max(peaks[name] for name in peaks if units[name] == unit) for unit in set(map(units.get, peaks))
        }
        return [
            name
            for name in (*self.board.model.states, *self.board.probes)
            if peaks[name] > _IDLE * largest[units[name]]
        ]

    @cached_property
    def budget(self) -> CourseBudget:
        """The filter along the course. Each signal's error counts as a share of its peak."""
        assert self.logged is not None
        augmented, weights = self.augmented, np.zeros(len(self.augmented.signals))
        for name in self.judged:
            weights[augmented.signals.index(name)] = self.peaks[name] ** -2
        can_follow = np.array([each.kind not in _NOT_FOLLOWED for each in augmented.parameters], bool)
        can_follow &= self.logged.shows_values
        start = CourseBudget(
            self.logged.course,
            np.hypot(self.logged.movement, self.logged.course.disturbance),
            self.sizes,
            0 * self.sizes,
        )
        return start.following_the_best(
            self.given_process, weights, can_follow, self._affordable, _WORTH_FOLLOWING[self.alternates]
        )

    @property
    def _affordable(self) -> int:
        """Say how many values an interrupt has time to follow. A scope's samples are filtered on a desktop."""
        augmented, working = self.augmented, self.working
        if not self.board.sampling.has_triggers:
            return MOST_FOLLOWED
        edges = min(
            len(self.pattern(self.commands_at({})).durations) // (1 + bool(augmented.drivers.dead_time)), _MOST_EDGES
        )
        events, counts = 1 + edges + len(working.phases), np.arange(1, MOST_FOLLOWED + 1)
        entries = (augmented.order + counts) ** 2 * len(working.phases) * (len(augmented.sensors) + 2)
        costs = events * (_PER_EVENT + _PER_VALUE * counts) + _PER_COVARIANCE * entries
        return int(
            np.count_nonzero((costs < augmented.period * CLOCK / 2) & (augmented.order + counts <= _LARGEST_COVARIANCE))
        )

    def told(self, values: Mapping[str, float]) -> str:
        """Say some values of commands, inputs and unknowns."""
        units = self.augmented.units
        words = [
            f"{name} {format_quantity(value, units[name]) if units.get(name) else f'{value:.3g}'}"
            for name, value in values.items()
        ]
        return listing(words, len(words))

    def place_of(self, row: int) -> str:
        """Say where a row of the course is: its time, and the values that move most."""
        course = self.course
        assert course is not None
        names = [*(each.name for each in self.commands), *course.augmented.system.inputs]
        table = np.hstack([self.course_commands, course.inputs])
        moving = np.flatnonzero(np.ptp(table, axis=0) > _MOVING * np.abs(table).max(0))[:_MOST_TOLD]
        values = self.told({names[k]: table[row, k] for k in moving.tolist()})
        return f"at t = {format_quantity(float(course.samples.time[row]), 's', 4)}" + f" ({values})" * bool(len(moving))
