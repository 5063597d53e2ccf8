"""Find the periods in a log whose commands move them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, warn
from swdae._quantities import format_quantity
from swdae.captures.capture import Capture, origin_of
from swdae.fitting.model.modulator import Clock, Modulator
from swdae.jobs.board import Board
from swdae.jobs.firmware.pwm import trigger_lines
from swdae.model.schedules.sampling import Sampling

_NEAR = 0.02
"""Of a period. The times may differ by so much from what the commands say, beside their own rounding."""


class Periods(NamedTuple):
    """The clock, the rows' times in periods, the columns as they act, and the triggers as the log has them."""

    clock: Clock
    rows: Array
    columns: list[Array]
    sampling: Sampling


def moving_periods(modulator: Modulator, board: Board, capture: Capture, columns: list[Array]) -> Periods:
    """Count the periods off. Each that is logged has a row for every trigger.

    With no trigger stated there is one, as long after its period's start as the first row is. Triggers that were stated
    as phases keep their times instead, if only that fits the log.
    """
    sampling = board.sampling
    if sampling.moving or board.means or any(name.startswith("mean(") for name in board.measured):
        raise SwdaeError("A command moves the period, so give fixed triggers with --sample, and no mean(...).")
    if not sampling.has_triggers:
        length = float(modulator.terms.lengths(np.array([each[0] for each in columns])))
        phase = max((capture.time[0] / modulator.period + _NEAR**2) % abs(length or 1.0) - _NEAR**2, 0.0)
        sampling = replace(sampling, phases=(phase,), timed=True)
    try:
        return _counted(modulator, sampling, board.settings.duty_lag, capture, columns)
    except SwdaeError as error:
        try:
            found = _counted(modulator, replace(sampling, timed=True), board.settings.duty_lag, capture, columns)
        except SwdaeError:
            raise error from None
    delays = listing(format_quantity(each * modulator.period, "s") for each in sampling.phases)
    warn(
        f"The log's rows keep their time as the period moves, so the triggers are taken to fire {delays} after its "
        f"start."
    )
    return found


def _counted(modulator: Modulator, sampling: Sampling, lag: int, capture: Capture, columns: list[Array]) -> Periods:
    time = capture.time
    lines = trigger_lines(modulator, sampling)
    count = len(lines)
    commands, anchors = np.column_stack([each[::count] for each in columns]), time[::count]
    with np.errstate(all="ignore"):
        lengths = modulator.terms.lengths(commands) * modulator.period
    if (wrong := ~(lengths > 0) | np.isinf(lengths)).any():
        raise _misfit(modulator, capture, count * int(wrong.argmax()), "makes no period")
    acting = np.maximum(np.arange(len(commands)) - lag, 0)
    paces = np.flatnonzero(modulator.terms.stretch[1:])
    # A period that a comparator ends is logged once it is over, in the next one's row.
    spans, ahead = np.diff(anchors) / sampling.every, np.append(acting[1:], acting[-1])
    if np.abs(spans - lengths[ahead[:-1]]).sum() < np.abs(spans - lengths[acting[:-1]]).sum() / 2:
        commands[:-1, paces] = commands[1:, paces]
        columns = [
            np.repeat(commands[:, k], count)[: len(time)] if k in paces else each for k, each in enumerate(columns)
        ]
    commands = commands[acting]
    lengths = modulator.terms.lengths(commands) * modulator.period
    phases = np.sort(modulator.terms.at(commands) @ lines.T % 1, axis=1)
    starts = anchors - phases[:, 0] * lengths
    passed = np.round(np.diff(starts) / lengths[:-1])
    allowed = _NEAR * lengths[:-1] + _resolution(time, lengths.min())
    if (wrong := (passed < 1) | (np.abs(np.diff(starts) - passed * lengths[:-1]) > allowed * passed)).any():
        row = int(wrong.argmax())
        raise _misfit(
            modulator,
            capture,
            count * row,
            f"makes a period of {format_quantity(lengths[row], 's')}, but the next one's rows come "
            f"{format_quantity(np.diff(anchors)[row], 's')} later",
        )
    commanded = np.append(0.0, np.cumsum(passed * lengths[:-1]))
    if (np.abs(starts - starts[0] - commanded)[1:] <= allowed).all():  # the commands have more digits than the times
        starts = commanded + starts[0]
    numbers = np.append(0.0, np.cumsum(passed))
    clock = Clock(modulator.period, np.append(numbers, numbers[-1] + 1), np.append(starts, starts[-1] + lengths[-1]))
    return Periods(clock, (numbers[:, None] + phases).ravel()[: len(time)], columns, sampling)


def _resolution(time: Array, period: float) -> float:
    """Give the power of ten to which the times are rounded, if that is coarse enough to matter."""
    steps = 10.0 ** np.floor(np.log10(period / 2) - np.arange(3))
    return next((float(step) for step in steps if np.allclose(time / step, np.round(time / step), 0, 1e-4)), 0.0)


def _misfit(modulator: Modulator, capture: Capture, row: int, complaint: str) -> SwdaeError:
    names = listing(
        each.name for each, slope in zip(modulator.commands, modulator.terms.stretch[1:], strict=True) if slope
    )
    return SwdaeError(
        f"{origin_of(capture).place}: in row {row + 1} of the samples, {names} {complaint}. Check the column's unit, "
        "which --scale converts, and that each logged period has a row for every trigger of --sample."
    )
