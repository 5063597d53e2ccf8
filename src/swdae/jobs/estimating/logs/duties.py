"""The duties in a log, and the gates that they make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.captures.capture import Capture, channel_name, channel_names, origin_of
from swdae.captures.units import FRACTION
from swdae.jobs.board import Board
from swdae.jobs.settings import by_name, pairs_in
from swdae.model.schedules.switching import Switching
from swdae.sampled.modulator import Modulator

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
    rows: Array
    columns: Sequence[Array]
    lag: int

    def duties(self, periods: Array) -> Array:
        """Give those that act in these periods."""
        last_row = np.maximum(np.searchsorted(self.rows, periods - self.lag + 1) - 1, 0)
        first_row = np.searchsorted(self.rows, np.floor(self.rows[last_row]))
        return np.column_stack([column[first_row] for column in self.columns])

    def __call__(self, first: int, last: int) -> Switching:
        return self.modulator.switching(self.duties(np.arange(first, last, dtype=float)), first)
