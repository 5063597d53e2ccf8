"""The duties in a log, and the gates that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swdae._arrays import Array, whole_number
from swdae._errors import SwdaeError
from swdae.captures.capture import Capture, channel_name, channel_names, origin_of
from swdae.captures.units import FRACTION
from swdae.circuits.labels import ALL_OPEN
from swdae.fitting.hypotheses.setup import OwnTiming
from swdae.fitting.model.modulator import Modulator
from swdae.jobs.board import Board
from swdae.jobs.estimating.matching.triggers import rows_in_periods
from swdae.jobs.firmware.pwm import modulator_of
from swdae.jobs.settings import by_name, pairs_in
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.model.times import slack

_ROUNDING = 1e-6
"""A scale that is written with few digits may take a full duty this far past 1."""


def duty_columns(capture: Capture, board: Board) -> list[Array]:
    """Give each duty as a fraction. A row with none keeps the one before."""
    scaled = by_name(board.settings.scale, channel_names(capture), "--scale", "column")
    found = []
    for column in pairs_in(board.settings.duty).values():
        name = channel_name(capture, column)
        values, place = capture[name], f"{origin_of(capture).place}: the duty column {name!r}"
        missing = np.isnan(values)
        if missing.all():
            raise SwdaeError(f"{place} is empty.")
        unit = capture.units.get(name)
        named_percent = name.endswith("%") and unit != FRACTION and np.nanmax(values) > 1
        in_percent = unit == "%" or named_percent
        if in_percent and name not in scaled:
            values = values / 100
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
        f"its period, like --scale {name}=1/850."
    )


@dataclass(frozen=True, eq=False)
class LoggedGates:
    """A period's duties are in its first row, and hold through periods with no row. They act `lag` periods later."""

    modulator: Modulator
    time: Array
    columns: Sequence[Array]
    lag: int

    def period_of(self, time: Array) -> Array:
        """Number the periods in which these times lie."""
        rows = time / self.modulator.period
        return np.floor(rows + slack(rows, 0.0))

    def duties(self, periods: Array) -> Array:
        """Give those that act in these periods."""
        period = self.modulator.period
        last_row = np.maximum(np.searchsorted(self.time, (periods - self.lag + 1) * period) - 1, 0)
        first_row = np.searchsorted(self.time, self.period_of(self.time[last_row]) * period)
        return np.column_stack([column[first_row] for column in self.columns])

    def running(self, start: float, stop: float) -> Switching:
        """Give the schedule in which the first duties have acted for ever."""
        return self.modulator.between(self.duties, start, stop)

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


def commanded_timing(board: Board, capture: Capture, aligned: bool) -> tuple[OwnTiming, Array]:
    """Give the timing that a log's duties make, and the times of its rows."""
    modulator, lag = modulator_of(board), whole_number(board.settings.duty_lag, "--duty-lag", 0)
    time = rows_in_periods(capture.time, modulator.period, board.sampling)
    time *= modulator.period
    gates = LoggedGates(modulator, time, duty_columns(capture, board), lag)
    first_row, first_pulse = (float(gates.period_of(time[0]) + late) * modulator.period for late in (0, lag))
    timing = OwnTiming(
        partial(gates.after_idling, first_pulse), gates.running, modulator.period, aligned, True, first_pulse
    )
    if lag:
        timing = replace(timing, preloaded=partial(gates.after_idling, first_row))
    return timing, time
