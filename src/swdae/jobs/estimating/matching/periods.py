"""Find the periods in a log whose commands move them."""

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae._quantities import format_quantity
from swdae.captures.capture import Capture, origin_of
from swdae.fitting.model.modulator import Clock, Modulator
from swdae.jobs.board import Board
from swdae.jobs.firmware.pwm import trigger_lines

_NEAR = 0.02
"""Of a period. The times may differ by so much from what the commands say, beside their own rounding."""


def moving_periods(
    modulator: Modulator, board: Board, capture: Capture, columns: list[Array]
) -> tuple[Clock, Array, list[Array]]:
    """Give the clock, the rows' times in periods, and the columns as they act.

    A logged period has a row for each trigger. With none stated it has one, as long after its start as the first is.
    """
    sampling, time = board.sampling, capture.time
    if sampling.moving or board.means or any(name.startswith("mean(") for name in board.measured):
        raise SwdaeError("A command moves the period, so give fixed triggers with --sample, and no mean(...).")
    lines = trigger_lines(modulator, sampling)
    count = max(len(lines), 1)
    commands, anchors = np.column_stack([each[::count] for each in columns]), time[::count]
    with np.errstate(all="ignore"):
        lengths = modulator.terms.lengths(commands) * modulator.period
    if (wrong := ~(lengths > 0) | np.isinf(lengths)).any():
        raise _misfit(modulator, capture, count * int(wrong.argmax()), "makes no period")
    acting = np.maximum(np.arange(len(commands)) - board.settings.duty_lag, 0)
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
    if not len(lines):
        phases = ((anchors[0] / lengths[0] + _NEAR**2) % 1 - _NEAR**2).clip(0) * lengths[0] / lengths[:, None]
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
    return clock, (numbers[:, None] + phases).ravel()[: len(time)], columns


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
