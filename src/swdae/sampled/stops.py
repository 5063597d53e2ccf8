"""Lay the gates' edges, the rows and the periods' ends on one axis, stretch by stretch."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.circuits.labels import closed_switches
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.sources import Sine
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.sampled.bank import Bank
from swdae.sampled.filter_kernel import EDGE, LATE_EDGE, PAUSE, PERIOD, ROW, WINDOW, Stops
from swdae.sampled.modulator import SAME_PHASE
from swdae.sampled.rig import DEAD_TIME

_PERIODS_AT_ONCE, _ROWS_AT_ONCE = 2**13, 2**13
"""A stretch of this size stays in the processor's cache, and is quickly run again when it has met a new mode."""
_STEPS_PER_CYCLE = 128
"""A sine is held at its middle value for at most this share of its cycle, which changes its effect by 1e-4."""

Gates = Callable[[int, int], Switching]
"""Gives the finite schedule from the start of one period to that of another, with the stated dead time."""


@dataclass(frozen=True, eq=False)
class Log:
    """What the firmware did and saw. Times are in periods.

    Attributes
    ----------
    rows
        The time of each row.
    samples
        A column for each sensor, with NaN for a missing sample.
    inputs
        The column of each measured input, with no sample missing.
    hold
        Whether those keep their values between rows, in place of being joined.
    sources
        The model's own inputs.
    """

    gates: Gates
    rows: Array
    samples: tuple[Array, ...]
    inputs: Mapping[str, Array]
    sources: Exosystem
    hold: bool = False

    def head(self, count: int) -> "Log":
        """Give the first so many rows."""
        samples = tuple(column[:count] for column in self.samples)
        inputs = {name: column[:count] for name, column in self.inputs.items()}
        return Log(self.gates, self.rows[:count], samples, inputs, self.sources, self.hold)


class Span(NamedTuple):
    """The periods from `first` up to `last`, and the rows in them."""

    first: int
    last: int
    rows: slice


def spans(log: Log, first: int) -> Iterator[Span]:
    """Cut a log into stretches, from the start of the period numbered `first`."""
    row, end = 0, int(np.floor(log.rows[-1])) + 1
    while first < end:
        last = min(first + _PERIODS_AT_ONCE, end)
        if row + _ROWS_AT_ONCE < len(log.rows):
            last = min(last, int(np.floor(log.rows[row + _ROWS_AT_ONCE])) + 1)
        rows = slice(row, int(np.searchsorted(log.rows, last)))
        yield Span(first, last, rows)
        first, row = last, rows.stop


def stretches(log: Log, bank: Bank, first: int) -> Iterator[Stops]:
    """Give the stops of each stretch."""
    return (stops_of(log, bank, span) for span in spans(log, first))


def late_edges(gates: Switching, late: Collection[str]) -> np.ndarray:
    """Mark the segments that begin as a switch closes after dead time."""
    schedule = schedule_of(gates)
    closed = [set(closed_switches(label)).intersection(late) for label in schedule.labels]
    closes = np.array([[bool(after - before) for after in closed] for before in closed])
    return np.append(False, closes[schedule.codes[:-1], schedule.codes[1:]])


def delayed(starts: Array, is_late: np.ndarray, delay: float, end: float) -> Array:
    """Move the late edges. One that would pass another is held back to it, so that no new mode arises."""
    moved = starts + delay * is_late
    return np.clip(moved, np.append(starts[0], starts[:-1]), np.append(starts[1:], end))


def _edges(log: Log, bank: Bank, first: int, last: int) -> tuple[Array, Integers, Integers]:
    rig, gates = bank.rig, log.gates(first, last)
    schedule = schedule_of(gates)
    times = np.clip(schedule.edges[:-1] / rig.period, first, last)
    codes = np.array([bank.code(label) for label in schedule.labels])[schedule.codes]
    if not rig.late:
        return times, np.full(len(times), EDGE), codes
    is_late = late_edges(gates, rig.late)
    times = delayed(times, is_late, (bank.values.get(DEAD_TIME, rig.dead_time) - rig.dead_time) / rig.period, last)
    return np.maximum.accumulate(times), np.where(is_late, LATE_EDGE, EDGE), codes


def stops_of(log: Log, bank: Bank, span: Span) -> Stops:
    """Of stops at one instant, a period ends first, and then come an edge, a row and a new window."""
    rig, (first, last, rows) = bank.rig, span
    edges, edge_kinds, codes = _edges(log, bank, first, last)
    groups: list[tuple[Array, Integers | int]] = [
        (np.arange(first + 1.0, last + 1), PERIOD),
        (np.maximum(edges - SAME_PHASE, first), edge_kinds),
        (log.rows[rows], ROW),
        (_windows(log, rig.average / rig.period, first, last), WINDOW),
        (_pauses(log.sources, rig.period, first, last), PAUSE),
    ]
    times = np.concatenate([times for times, _ in groups])
    kinds = np.concatenate([np.broadcast_to(kind, len(times)) for times, kind in groups])
    order = np.argsort(times, kind="stable")
    all_codes = np.zeros(len(times), np.int64)
    all_codes[last - first : last - first + len(codes)] = codes
    times = times[order]
    lengths = np.diff(times, prepend=first)
    samples = np.empty((rows.stop - rows.start, len(log.samples)))
    for k, column in enumerate(log.samples):
        samples[:, k] = column[rows]
    between = _inputs(log, bank, times - lengths / 2, rows)
    return Stops(lengths, kinds[order], all_codes[order], between, _inputs(log, bank, log.rows[rows], rows), samples)


def _windows(log: Log, length: float, first: int, last: int) -> Array:
    """Give when each mean begins, which is never before the row that ends the one before."""
    if not length:
        return np.zeros(0)
    low, high = np.searchsorted(log.rows, [first, last + length + 1])
    starts = log.rows[low:high] - length
    starts[1:] = np.maximum(starts[1:], log.rows[low:high][:-1])
    if low and len(starts):
        starts[0] = max(starts[0], log.rows[low - 1])
    return starts[(first <= starts) & (starts < last)]


def _pauses(sources: Exosystem, period: float, first: int, last: int) -> Array:
    """Give the corners of the model's own inputs, and enough points along any sine."""
    corners = sources.breaks(first * period, last * period, 0.0) / period
    sines = [abs(each.frequency) for each in sources.varying.values() if isinstance(each, Sine)]
    per_period = int(_STEPS_PER_CYCLE * period * max(sines, default=0.0))
    points = np.linspace(first, last, per_period * (last - first), endpoint=False)
    return np.append(corners[(first < corners) & (corners < last)], points)


def _inputs(log: Log, bank: Bank, times: Array, rows: slice) -> Array:
    """Give the inputs at times near these rows. An averaged sample stands for the middle of its window."""
    rig, gamma = bank.rig, log.sources.generator[1]
    if log.sources.varying:
        values = log.sources.state(times * rig.period, 0.0) @ gamma.T
    else:
        values = np.tile(gamma[:, 0], (len(times), 1))
    near = slice(max(rows.start - 1, 0), rows.stop + 1)
    for name, column in log.inputs.items():
        if log.hold and rig.average:
            found = column[near][np.minimum(np.searchsorted(log.rows[near], times), len(column[near]) - 1)]
        elif log.hold:
            found = column[near][np.maximum(np.searchsorted(log.rows[near], times, side="right") - 1, 0)]
        else:
            found = np.interp(times, log.rows[near] - rig.average / rig.period / 2, column[near])
        values[:, rig.system.inputs.index(name)] = found
    return values
