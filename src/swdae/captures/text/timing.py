"""Decide where a text table's times come from: a column, the header, or the user."""

import math
import re
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae.captures.request import Request
from swdae.captures.text.notes import Notes
from swdae.captures.text.table import Column, Row, Table
from swdae.captures.units import Unit, clock_unit, read_unit, time_rank, unit_in_name

_COUNTERS = ("", "x", "index", "sample", "samples", "sequence", "n", "no", "nr", "#", "point", "row")
_CHANNEL = re.compile(r"(?i)(ch|channel|c|ai|math)[ _]?(\d+|[a-h])")
_FREQUENCY = re.compile(r"(?i)freq(uency|uenz|\.)?")
_TIMELY = re.compile(r"(?i)time|zeit|tick|clock|stamp|_[mun]?s$")
_SAME_INTERVAL = 0.05  # a column's mean step and the header's interval may both be rounded
_EVEN = 1e-3  # of an interval: steps that differ by less are left as they are
_ROWS_AT_AN_END = 1000  # times are largest, and so coarsest, at a capture's ends
_LEAST_FITTED = 20  # distinct times that pin a grid down
_FEW_TRIPLES, _ROWS_PER_TRIPLE = 2, 100  # a simulator may write a time thrice now and then; rounding does so throughout


def with_times(table: Table, body: list[Row], notes: Notes, request: Request) -> Table:
    """Give the table with a time column in a known unit, or with a grid."""
    time = table.time
    _refuse_spectrum(time, body, notes, request.place)
    if table.stamped:
        return table
    if time is None:
        return replace(table, grid=_grid(notes, request, "the file has no times"))
    if not time.unit and not time_rank(time.name) and (unit := clock_unit(time.name)):
        return replace(table, time=replace(time, unit=unit))
    in_seconds = bool(time.unit and time.unit.base == "s")
    values = _leading_values(body, time.index)
    counts = _counts_rows(values)
    copies = [Column(index, time.name, time.unit) for index in table.clocks]
    as_channel = replace(table, time=None, clocks=(), channels=_in_order(time, *copies, *table.channels))
    if (grid := notes.start_and_increment()) and not in_seconds:
        if counts:
            return replace(table, grid=grid)
        if not time_rank(time.name):
            return replace(as_channel, grid=grid)
    is_x = time.name.lower() == "x"
    overruled = is_x and bool(request.interval or (counts and notes.intervals()))
    if in_seconds or (time_rank(time.name) and not overruled):
        return replace(table, time=_checked_against_header(time, values, notes, request.place))
    alone = not table.channels and table.mode is None
    has_interval = bool(request.interval or notes.intervals())
    named_as_counter = time.name.lower() in _COUNTERS and (time.name or has_interval)
    if counts and not alone and named_as_counter:
        start, step = _grid(notes, request, f"the column {time.name!r} counts samples, and none is named time")
        return replace(table, grid=(start - step * values[0], step))
    rising = len(values) <= 1 or bool((np.diff(values) >= 0).all())
    if unit := _unit_by_interval(values, notes, time):
        return replace(table, time=replace(time, unit=unit))
    names_a_channel = bool(_CHANNEL.fullmatch(time.name) or (time.unit and time.unit.base))
    if alone or names_a_channel or request.interval or (has_interval and not rising):
        could_be_time = not time.name or (not names_a_channel and _TIMELY.search(time.name))
        if request.interval and rising and not alone and could_be_time:
            warn(f"{request.place}: the first column rises like a time, but with --interval it is read as a channel.")
        return replace(as_channel, grid=_grid(notes, request, "the file has no times"))
    if has_interval and not time.name:
        warn(f"{request.place}: the first column is taken as the time, though its steps are not the header's interval.")
    return replace(table, time=_with_unit(time, notes, request.place))


def _refuse_spectrum(first: Column | None, body: list[Row], notes: Notes, place: str) -> None:
    """Samples along frequency are no capture, whatever interval they are given."""
    axis = read_unit(notes.text(r"(horizontal|x)[ _]?units?:?", Column(1, "")))
    is_spectrum = axis.base == "Hz"
    if first and (_FREQUENCY.fullmatch(first.name) or (first.unit and first.unit.base == "Hz")):
        steps = np.diff(_leading_values(body, first.index))
        is_spectrum |= bool((steps > 0).all())
    if is_spectrum:
        raise SwdaeError(f"{place}: this is a spectrum, with frequency in Hz for its axis. Save the waveform in time.")
    if axis.base not in (None, "", "s"):
        raise SwdaeError(f"{place}: the horizontal axis is in {axis.text}, but must be time in seconds.")


def _counts_rows(values: Array) -> bool:
    """Whether a column starts at a whole number, and goes up by one."""
    if not len(values):
        return False
    starts_whole = values[0] >= 0 and values[0] % 1 == 0
    return bool(starts_whole and (np.diff(values) == 1).all())


def _checked_against_header(time: Column, values: Array, notes: Notes, place: str) -> Column:
    """Give a column of times its unit, and say if the header's interval suggests another."""
    checked = _with_unit(time, notes, place)
    implied = _unit_by_interval(values, notes, time)
    if implied and checked.unit and implied.power != checked.unit.power:
        warn(
            f"{place}: the steps of {time.name!r} do not fit the header's interval. "
            "If its times are not in seconds, put their unit in its heading, like time [us]."
        )
    return checked


def _in_order(*columns: Column) -> tuple[Column, ...]:
    return tuple(sorted(columns, key=lambda column: column.index))


def _grid(notes: Notes, request: Request, cause: str) -> tuple[float, float]:
    return notes.grid() or (0.0, request.take_interval(cause))


def _leading_values(body: list[Row], index: int) -> Array:
    cells = [row[index].replace(",", ".").replace("−", "-") for row in body]
    return np.array([float(cell) for cell in cells if re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d{1,2})?", cell)])


def _unit_by_interval(values: Array, notes: Notes, column: Column) -> Unit | None:
    """Give the unit of time in which a column steps by the header's interval, if there is one."""
    interval = notes.interval()
    if not interval or len(values) <= 1 or column.unit or _CHANNEL.fullmatch(column.name):
        return None
    if (np.diff(values) < 0).any():
        return None
    step = (values[-1] - values[0]) / (len(values) - 1)
    for power in (0, -3, -6, -9):
        if math.isclose(step * 10.0**power, interval, rel_tol=_SAME_INTERVAL):
            return Unit("s", power)
    return None


def _with_unit(time: Column, notes: Notes, place: str) -> Column:
    stated = notes.text("horizontal units?", Column(1, ""))
    unit = time.unit or read_unit(stated or "s")
    if unit.base != "s":
        raise SwdaeError(
            f"{place}: the column {time.name!r} has the unit {unit.text!r}, but time must be in s, ms, µs, ns or ps."
        )
    if time.name and not time_rank(time.name) and time.unit is None:
        if ending := re.search(r"[\[(,/]\s*([^\])]+)[\])]?$", time.name):
            return _with_unit(replace(time, unit=read_unit(ending[1])), notes, place)
        if time.name.lower() in _COUNTERS:
            raise SwdaeError(f"{place}: the column {time.name!r} counts samples, and there is no column named time.")
        unit = unit_in_name(time.name) or unit
        written = unit.text if unit.power else "seconds"
        warn(f"{place}: no column is named time, so {time.name!r} is taken as the time in {written}.")
    return replace(time, unit=unit)


def regridded(time: Array, interval: float | None, place: str) -> Array:
    """Restore an even grid whose times were printed with too few digits. `interval` is the header's.

    A time may come twice, for a left and a right limit, but not often three times.
    """
    repeats = time[1:] == time[:-1]
    if not repeats.any():
        if interval:
            return _evened(time, interval)
        return time
    triples = np.count_nonzero(repeats[1:] & repeats[:-1])
    often_thrice = triples > max(_FEW_TRIPLES, len(time) // _ROWS_PER_TRIPLE)
    if not often_thrice and not interval:
        return time
    grid = _even_grid(time, interval)
    within_rounding = np.abs(time - grid).max() <= np.diff(time).max()
    distinct = len(time) - repeats.sum()
    if within_rounding and interval and distinct > 1:
        return grid
    if within_rounding and distinct > _LEAST_FITTED:
        warn(f"{place}: the times have too few digits to differ, so an even grid is fitted to them. Save more digits.")
        return grid
    if often_thrice:
        raise SwdaeError(
            f"{place}: many rows share a time, such as {time[repeats.argmax()]:g}. Save the times with more digits."
        )
    return time


def _even_grid(time: Array, interval: float | None) -> Array:
    """Give the grid that fits best, with the stated interval if there is one."""
    rows = np.arange(len(time), dtype=float)
    rows -= (len(time) - 1) / 2
    rows *= interval or rows @ time / (rows @ rows)
    rows += time.mean()
    return rows


def _evened(time: Array, interval: float) -> Array:
    """Rounded times step unevenly, by their last digit. A missing row would make a whole interval's difference."""
    if len(time) <= 1:
        return time
    steps = np.concatenate([np.diff(time[:_ROWS_AT_AN_END]), np.diff(time[-_ROWS_AT_AN_END:])])
    last_digit = np.ptp(steps)
    if not _EVEN < last_digit / interval < 1 - _EVEN:
        return time
    grid = _even_grid(time, interval)
    errors = grid - time
    if max(errors.max(), -errors.min()) <= last_digit:
        return grid
    return time
