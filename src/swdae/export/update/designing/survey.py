"""The board across its operating range, in cells along its command: steady states, or periods of its course."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing
from swdae._names import find_name
from swdae.export.update.designing.timing import NO_LENGTH, Timing
from swdae.jobs.firmware.operating import BoardOperatingPoint
from swdae.jobs.ranges.operating_range import OperatingRange
from swdae.jobs.settings import movements_in

_CELLS = 24
"""Across the range. A gain is constant within one, which costs a percent or so of accuracy."""
_CLEAR_OF_THE_ENDS = 0.01
_RUNAWAY = 4.0
"""Another load that makes a state this many times as large as the stated one does has lost control of the converter."""
_AROUND = 0.25
"""With no range given, a command that is no duty may be off its stated value by this share."""
_BEYOND_THE_LOG = 0.1, 0.05
"""A command may pass the ends that a log has by these shares of their distance and of its unit."""
_ROWS_IN_A_CELL = 4
_NEAR_A_TRIGGER = 0.02
"""Of a period. A row of a log that lies this near a trigger was sampled at it."""


class Cell(NamedTuple):
    """The positions from `low` to `high`."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


class SurveyPoint(NamedTuple):
    """The board at work with some commands."""

    commands: Array
    working: BoardOperatingPoint


class PlacedRows(NamedTuple):
    """Each row's period and trigger. Each period's commands by load, and its moving phases."""

    periods: Integers
    triggers: Integers
    commands: Array
    moving: Array


@dataclass(frozen=True, eq=False)
class Survey:
    """`validated` has the lowest and the highest value of each command that the update is checked for."""

    span: OperatingRange
    timing: Timing
    validated: Array
    _points: dict[int, SurveyPoint] = field(default_factory=dict)

    @classmethod
    def of(cls, span: OperatingRange) -> "Survey":
        is_duty, stated = np.array([each.is_duty for each in span.commands], bool), span.commands_at({})
        if (is_duty & ((stated < 0) | (stated > 1))).any():
            names = listing(each.name for each in span.commands if each.is_duty)
            raise SwdaeError(f"--duty: the model's own value of {names} must lie between 0 and 1.")
        units, logged = span.modulator.terms.units, span.logged.commands if span.logged else None
        if logged:
            ends = np.array([[pick(each) for each in logged.columns] for pick in (np.min, np.max)])
            margin = _BEYOND_THE_LOG[0] * np.ptp(ends, axis=0) + _BEYOND_THE_LOG[1] * units
            validated = ends + [[-1], [1]] * margin
            is_period = span.modulator.terms.stretch[1:] != 0
            validated[0, is_period] = np.maximum(validated[0], ends[0] / 2)[is_period]
        else:
            around = np.where(is_duty, [[0.0], [1.0]], stated + _AROUND * np.outer([-1, 1], units))
            validated = np.reshape(
                [span.limits.get(each.name, around[:, k]) for k, each in enumerate(span.commands)], (-1, 2)
            ).T
            validated = validated + np.outer([-1, 1], units * _CLEAR_OF_THE_ENDS * (validated[0] == validated[1]))
        validated[:, is_duty] = validated[:, is_duty].clip(0, 1)
        loads = logged.loads if logged else span.board.settings.loads or 1
        limits = np.where(is_duty, [[0.0], [1.0]], validated)
        return cls(span, Timing.of(span.modulator, span.sampling, loads, limits), validated)

    @cached_property
    def stated(self) -> SurveyPoint:
        """The board as stated, or as near to that as its range allows, or in a typical period of its course."""
        span = self.span
        if span.course:
            return self._of_row(span.typical_row)
        written = span.commands_at({})
        commands = written.clip(*self.validated)
        return SurveyPoint(written, span.working) if (commands == written).all() else self.at(commands, {})

    @property
    def working(self) -> BoardOperatingPoint:
        return self.stated.working

    @cached_property
    def sizes(self) -> Array:
        """How far off the first guess may be."""
        return self.span.sizes

    def cells(self, by_stretch: bool) -> list[Cell]:
        """Cut the range evenly, or so that no cell has two orders of the events."""
        whole = self.timing.span
        if not self.timing.axis:
            return [Cell(*whole)]
        spans = [(stretch.low, stretch.high) for stretch in self.timing.stretches] if by_stretch else [whole]
        counts = [max(1, round(_CELLS * (high - low) / (whole[1] - whole[0]))) for low, high in spans]
        borders = [np.linspace(*ends, 1 + count).tolist() for ends, count in zip(spans, counts, strict=True)]
        return [Cell(*pair) for each in borders for pair in pairwise(each)]

    def is_validated(self, cell: Cell) -> bool:
        low, high = np.sort(self.timing.position(self.validated))
        return not self.timing.axis or bool(cell.high > low and cell.low < high)

    def told(self, low: float, high: float) -> str:
        """Say which commands some positions stand for."""
        timing = self.timing
        ends = (
            sorted({float(timing.at_position(each)[0, timing.axis[0]]) for each in (low, high)}) if timing.axis else []
        )
        name = "a mean duty" if len(timing.axis) > 1 else timing.axis and timing.modulator.commands[timing.axis[0]].name
        return f"{name} {' to '.join(f'{each:.3g}' for each in ends)}" if ends else "its operating point"

    def commands_at(self, position: float) -> list[Array]:
        """Give commands at a position. Duties differ as the stated ones do, in each of their rotations."""
        timing, stated = self.timing, self.stated.commands
        if not timing.axis:
            return [stated]
        position = float(np.clip(position, *np.sort(timing.position(self.validated))))
        shares = timing.terms.shares(stated)
        spread = shares[timing.axis] - shares[timing.axis].mean()
        room = min(position, 1 - position) * (1 - _CLEAR_OF_THE_ENDS)
        spread *= min(1.0, room / max(np.abs(spread).max(), room, _CLEAR_OF_THE_ENDS))
        found = np.tile(shares, (len(spread) if np.ptp(spread) > _CLEAR_OF_THE_ENDS else 1, 1))
        found[:, timing.axis] = [position + np.roll(spread, turn) for turn in range(len(found))]
        return list(timing.terms.commands(found))

    def at(self, commands: Array, others: dict[str, float]) -> SurveyPoint:
        """Give the steady state with these commands, but for the `others`, which may be inputs and unknowns too."""
        values = {each.name: value for each, value in zip(self.span.commands, commands.tolist(), strict=True)} | others
        return SurveyPoint(self.span.commands_at(values), self.span.steady(values))

    @cached_property
    def _others(self) -> tuple[list[dict[str, float]], list[dict[str, float]]]:
        """The ends of the other ranges, one by one and together. Then the unknowns, off by as much as they move."""
        span, augmented = self.span, self.span.augmented
        limits = span.limits | {
            each.name: tuple(ends) for each, ends in zip(span.commands, self.validated.T.tolist(), strict=True)
        }
        limits = {
            name: ends for name, ends in limits.items() if name not in [span.commands[k].name for k in self.timing.axis]
        }
        ranged = [{name: end} for name, ends in limits.items() for end in ends]
        ranged += [{name: ends[k] for name, ends in limits.items()} for k in range(2 * (len(limits) > 1))]
        stated = dict(zip(augmented.system.states, self.working.point.state.tolist(), strict=True))
        moves = {
            find_name(name, augmented.unknowns) or name: each[0]
            for name, each in movements_in(span.board.settings.unknown).items()
            if each
        }
        moves = {
            name: size for name, size in moves.items() if size and name not in limits and name not in augmented.values
        }
        return ranged, [{name: stated[name] + sign * size for name, size in moves.items()} for sign in (1, -1) if moves]

    def tried_at(self, commands: Array, turn: int) -> SurveyPoint:
        """Give a steady state with these commands. The turns take the ends of the other ranges, one by one."""
        ranged = [{}, *self._others[0]]
        point = self.at(commands, ranged[turn % len(ranged)])
        return point if self.span.is_modulated(point.working) else self.stated

    def in_cell(self, cell: Cell) -> list[SurveyPoint]:
        """Give the board in the middle of a cell, as stated and then otherwise, or some periods of its course."""
        if self.span.course:
            return [self._of_row(row) for row in self._spread_over(self.rows_in(cell))]
        found, (ranged, moved) = [], self._others
        for commands in self.commands_at(cell.middle):
            stated, others = self.at(commands, {}), [self.at(commands, each) for each in moved]
            limit = _RUNAWAY * np.maximum(stated.working.sizes, self.sizes)
            own = [stated, *(self.at(commands, each) for each in ranged)]
            own += [each for each in others if each.working.point.is_settled and (each.working.sizes <= limit).all()]
            found += [each for each in own if self.span.is_modulated(each.working)]
        return found or [self.stated]

    def rows_in(self, cell: Cell) -> Integers:
        """Give the judged rows of the course in a cell, or if it has few, the nearest."""
        assert self.span.course is not None
        late = self.span.course.late
        distance = np.abs(self.timing.position(self.span.course_commands[late]) - cell.middle)
        count = max(np.count_nonzero(distance <= (cell.high - cell.low) / 2), len(distance) // _CELLS, 1)
        return late.start + np.argsort(distance, kind="stable")[:count]

    def _spread_over(self, rows: Integers) -> list[int]:
        """Pick a typical row, and then each time the one that is least like those before."""
        course = self.span.course
        assert course is not None
        inputs = np.array([self.span.peaks[name] or 1.0 for name in course.augmented.system.inputs])
        places = np.hstack([course.states / self.sizes, course.inputs / inputs])[rows]
        picked = [int(np.linalg.norm(places - np.median(places, 0), axis=1).argmin())]
        while len(picked) < _ROWS_IN_A_CELL:
            picked.append(int(np.linalg.norm(places[:, None] - places[picked], axis=2).min(1).argmax()))
        return list(dict.fromkeys(rows[picked].tolist()))

    def _of_row(self, row: int) -> SurveyPoint:
        span = self.span
        if row not in self._points:
            self._points[row] = SurveyPoint(
                span.course_commands[row], span.frozen(row) if span.alternates else span.settled(row)
            )
        return self._points[row]

    @cached_property
    def placed_rows(self) -> PlacedRows:
        """Put the rows of the course at the update's triggers, as `replay` does."""
        timing, logged = self.timing, self.span.logged
        assert logged is not None
        course, commanded = logged.course, logged.commands
        rows = commanded.rows[: len(course.signals)] if commanded else course.samples.time / course.augmented.period
        numbers = np.floor(rows + NO_LENGTH)
        phases, periods = (rows - numbers).clip(0.0), (numbers - numbers[0]).astype(np.int64)
        every, fixed = np.arange(numbers[0], numbers[-1] + 1), len(timing.triggers)
        commands = commanded.commands(every) if commanded else np.zeros((len(every), 1, 0))
        moving = np.tile((np.arange(timing.moving) + 0.5) / max(timing.moving, 1), (len(every), 1))
        gaps = np.abs(
            timing.phases(commands[:, 0], moving)[periods, timing.first_trigger :][:, :fixed] - phases[:, None]
        )
        triggers = np.column_stack([gaps, np.full(len(rows), _NEAR_A_TRIGGER)]).argmin(1)
        for row in np.flatnonzero(triggers == fixed).tolist():
            triggers[row] += np.count_nonzero(triggers[np.searchsorted(periods, periods[row]) : row] >= fixed)
            if triggers[row] >= timing.trigger_count:
                raise SwdaeError(
                    f"--over: the row at t = {course.samples.time[row]:.9g} lies at phase {phases[row]:.3g}, and so at "
                    "none of the triggers of --sample. If the times only stamp the period, give --shift."
                )
            moving[periods[row], triggers[row] - fixed] = phases[row]
        return PlacedRows(periods, triggers, commands, moving)
