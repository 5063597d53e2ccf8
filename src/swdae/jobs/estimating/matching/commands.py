"""The commands in a log, and the gates and levels that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae.captures.capture import Capture, channel_name, channel_names, origin_of
from swdae.captures.units import FRACTION
from swdae.circuits.labels import ALL_OPEN
from swdae.fitting.hypotheses.setup import OwnTiming
from swdae.fitting.model.modulator import Clock, Modulator
from swdae.jobs.board import Board
from swdae.jobs.estimating.matching.periods import moving_periods
from swdae.jobs.estimating.matching.triggers import rows_in_periods
from swdae.jobs.firmware.pwm import modulator_of
from swdae.jobs.settings import by_name, pairs_in
from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.model.schedules.sampling import Sampling
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.model.times import slack

_ROUNDING = 1e-6
"""A scale that is written with few digits may take a full duty this far past 1."""
_JUDGED_ROWS = 2**16


def command_columns(capture: Capture, board: Board) -> list[Array]:
    """Give each command, and a duty as a fraction. A row with none keeps the one before."""
    scaled = by_name(board.settings.scale, channel_names(capture), "--scale", "column")
    found = []
    for command, column in board.settings.commands.items():
        name, is_duty = channel_name(capture, column), command in pairs_in(board.settings.duty)
        values, place = (
            capture[name],
            f"{origin_of(capture).place}: the {'duty' if is_duty else 'command'} column {name!r}",
        )
        missing = np.isnan(values)
        if missing.all():
            raise SwdaeError(f"{place} is empty.")
        unit = capture.units.get(name)
        named_percent = name.endswith("%") and unit != FRACTION and np.nanmax(values) > 1
        in_percent = unit == "%" or named_percent
        if is_duty:
            values = values / 100 if in_percent and name not in scaled else values
            _check_range(values, capture, place, name)
        if missing.any():
            last_known = np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))))
            values = values[np.maximum(last_known, missing.argmin())]
        found.append(values)
    return found


def _check_range(values: Array, capture: Capture, place: str, name: str) -> None:
    outside = (values < -_ROUNDING) | (values > 1 + _ROUNDING)
    if not outside.any():
        return
    row = int(outside.argmax())
    message = f"{place} is {values[row]:g} in row {row + 1} of the samples"
    if origin_of(capture).is_timed:
        message += f", at t = {capture.time[row]:.9g}"
    raise SwdaeError(
        f"{message}, but a duty lies between 0 and 1. For percent give --scale {name}=1%, and for a timer's counts "
        f"its period, like --scale {name}=1/850. A phase shift or a time is a --command."
    )


@dataclass(frozen=True, eq=False)
class LoggedCommands:
    """A load's commands are in its first row, and hold through loads with no row. They act `lag` loads later.

    The times of the `rows` are counted in periods, of which each has so many `loads`.
    """

    modulator: Modulator
    clock: Clock
    rows: Array
    columns: Sequence[Array]
    lag: int
    loads: int
    sampling: Sampling

    @classmethod
    def read(cls, board: Board, capture: Capture) -> "LoggedCommands":
        """Put a log's rows into the timer's periods."""
        columns, settings, sampling = command_columns(capture, board), board.settings, board.sampling
        extremes = [np.array([pick(each) for each in columns]) for pick in (np.min, np.max)]
        modulator = modulator_of(board, extremes * bool(settings.command))
        if modulator.terms.period_moves:
            clock, rows, columns, sampling = moving_periods(modulator, board, capture, columns)
        else:
            clock, rows = Clock(modulator.period), rows_in_periods(capture.time, modulator.period, board.sampling)
        loads = settings.loads or _loads_in(rows, columns)
        return cls(modulator, clock, rows, columns, settings.duty_lag, loads, sampling)

    def commands(self, periods: Array) -> Array:
        """Give those that act in these periods, by period and load."""
        ends = (periods[:, None] * self.loads + np.arange(self.loads) - self.lag + 1) / self.loads
        last_row = np.maximum(np.searchsorted(self.rows, ends - slack(ends, 0.0)) - 1, 0)
        starts = _whole(self.rows[last_row] * self.loads) / self.loads
        first_row = np.searchsorted(self.rows, starts - slack(starts, 0.0))
        return np.stack([column[first_row] for column in self.columns], axis=-1)

    @property
    def periods_of_rows(self) -> Array:
        return _whole(self.rows)

    def levels(self) -> dict[str, Source]:
        """Give each source that a command sets, which steps at the loads."""
        found: dict[str, Source] = {}
        for k, command in enumerate(self.modulator.commands):
            for name, (offset, slope) in command.levels.items():
                loads, first_rows = np.unique(_whole(self.rows * self.loads), return_index=True)
                times = self.clock.time_of((loads + self.lag) / self.loads)
                found[name] = PiecewiseLinear(times, offset + slope * self.columns[k][first_rows], hold=True)
        return found

    def running(self, start: float, stop: float) -> Switching:
        """Give the schedule in which the first commands have acted for ever."""
        return self.modulator.between(self.commands, self.clock, start, stop)

    def after_idling(self, first_pulse: float, start: float, stop: float) -> Switching:
        """Give the schedule in which all switches are open until a time."""
        if start >= first_pulse:
            return self.running(start, stop)
        pulses = schedule_of(self.running(first_pulse, max(stop, first_pulse + self.modulator.period)))
        times, codes = np.append(start, pulses.edges[:-1]), np.append(len(pulses.labels), pulses.codes)
        labels = list(dict.fromkeys([*pulses.labels, ALL_OPEN]))
        return switching_from_codes(
            times, labels, np.where(codes < len(pulses.labels), codes, labels.index(ALL_OPEN)), stop
        )

    def timing(self, aligned: bool) -> OwnTiming:
        """Give the same as a fit takes it."""
        first = _whole(self.rows[0]) + np.array([0.0, self.lag / self.loads, 1.0])
        first_row, first_pulse, next_period = self.clock.time_of(first).tolist()
        period = next_period - first_row if self.modulator.terms.period_moves else self.modulator.period
        timing = OwnTiming(partial(self.after_idling, first_pulse), self.running, period, aligned, True, first_pulse)
        if self.lag:
            timing = replace(timing, preloaded=partial(self.after_idling, first_row))
        return timing


def _whole(count: Array) -> Array:
    return np.floor(count + slack(count, 0.0))


def _loads_in(rows: Array, columns: Sequence[Array]) -> int:
    """Count two loads if the second half of a period has commands of its own, which are not the next period's."""
    halves, first_rows = np.unique(_whole(2 * rows[:_JUDGED_ROWS]), return_index=True)
    commands = np.column_stack([each[first_rows] for each in columns])
    is_second = (halves[1:-1] % 2 == 1) & (np.diff(halves)[:-1] == 1)
    is_own = (commands[1:-1] != commands[:-2]).any(1) & (commands[1:-1] != commands[2:]).any(1)
    if not (is_second & is_own).any():
        return 1
    warn(
        "The commands change in the middle of a period, so the timer is taken to load them twice in each. If it loads "
        "them once, give --loads 1."
    )
    return 2
