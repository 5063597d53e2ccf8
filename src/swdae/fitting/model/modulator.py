"""The PWM: where the edges lie in a period, as straight lines in the terms of the commands."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing
from swdae.circuits.labels import closed_switches, label
from swdae.fitting.model.commands import Command, Terms
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching, pattern_period, schedule_of, switching_from_codes

SAME_PHASE = 1e-9
"""Edges that are closer than this share of a period are one, as only rounding keeps them apart."""
_MOST_SWITCHES = 62
"""A bit each, in one integer."""
_STEP = 1 / 128
"""The change of a command's share from which its effect is taken. No pulse vanishes or passes another within it."""
_STRAIGHT = 1e-5
"""Of a period. An edge that is further than this from its straight line does not follow one."""
_TRIED = (0.13, 0.37, 0.61, 0.87)
"""Duties at which the lines are checked. They lie clear of the plain fractions at which edges meet."""
_AROUND = (0.83, 1.07, 0.93, 1.21)
"""The same for other commands, as shares of their stated values."""
_UNITS = 10.0 ** np.arange(-9, 4)
"""Of a command that is stated as zero, which may be a time, a share of the period, degrees or a timer's counts."""
_FELT = 0.03
"""Of a period. The least of those that moves an edge so far is taken, which then moves it by less than half."""

GatesAt = Callable[[Array], Switching]
"""Gives the gates' repeating pattern for some commands."""


@dataclass(frozen=True, eq=False)
class Clock:
    """When the periods start: evenly from time zero, or with some of their `numbers` at known times."""

    period: float
    numbers: Array | None = None
    starts: Array | None = None

    def time_of(self, periods: Array) -> Array:
        """Give the times at which so many periods have passed."""
        if self.numbers is None or self.starts is None:
            return periods * self.period
        return _continued(periods, self.numbers, self.starts)

    def periods_at(self, time: Array) -> Array:
        """Undo `time_of`."""
        if self.numbers is None or self.starts is None:
            return time / self.period
        return _continued(time, self.starts, self.numbers)


def _continued(points: Array, known: Array, values: Array) -> Array:
    """Interpolate, and go on beyond either end at the slope there."""
    segment = np.clip(np.searchsorted(known, points, "right") - 1, 0, len(known) - 2)
    slopes = (values[segment + 1] - values[segment]) / (known[segment + 1] - known[segment])
    return np.asarray(values[segment] + slopes * (points - known[segment]))


@dataclass(frozen=True, eq=False)
class Modulator:
    """Each pulse closes a switch from its start for its width. Both are in periods, and are rows on the `terms`.

    Attributes
    ----------
    period
        That at the stated commands.
    owners
        The number of each pulse's switch.
    late, dead_time
        The switches whose pulses start late, and by how many of that period.
    """

    period: float
    commands: tuple[Command, ...]
    terms: Terms
    switches: tuple[str, ...]
    owners: Integers
    starts: Array
    widths: Array
    late: frozenset[str] = frozenset()
    dead_time: float = 0.0

    @classmethod
    def of(cls, gates_at: GatesAt, commands: Sequence[Command], order: Sequence[str]) -> "Modulator":
        """Find the lines from the gates' repeating pattern at a few commands. `order` lists the model's switches."""
        count, stated = len(commands), np.array([each.stated for each in commands])
        is_duty = np.array([each.is_duty for each in commands], bool)
        base = np.where(is_duty, [_TRIED[1 + k % 2] + k % 16 * _STEP for k in range(count)], stated)
        gates = _repeating(gates_at(base))
        closing = {name for mode in gates.modes[gates.lead :] for name in closed_switches(mode)}
        switches = tuple(name for name in order if name in closing)
        if len(switches) > _MOST_SWITCHES:
            raise SwdaeError(f"{len(switches)} switches are above the limit of {_MOST_SWITCHES} for a command.")
        pulses = owners, starts, widths = _pulses(gates, switches)
        terms = _terms_of(gates_at, commands, base, gates, switches)
        # One trial for each term that is free: each command alone, and with the one that moves the period.
        steps, pivot = _STEP * np.eye(count), np.flatnonzero(terms.stretch[1:])[:1]
        moving = np.array([k for k, each in enumerate(commands) if not each.levels], np.int64)
        others = np.setdiff1d(moving, pivot)
        trials, free = steps[moving], 1 + others
        if terms.period_moves:
            trials = np.vstack([trials, steps[others] + steps[pivot]])
            free = np.concatenate([free, [1 + count], 1 + count + free])
        tried = terms.commands(terms.shares(base) + trials)
        names = listing(each.option for each in commands)
        changes = np.reshape(
            [_changes(pulses, _pulses(gates_at(each), switches), names) for each in tried],
            (len(tried), 2 * len(owners)),
        )
        for k, change in zip(moving, changes, strict=False):
            if np.abs(change).max(initial=0.0) < SAME_PHASE and not terms.stretch[1 + k]:
                raise SwdaeError(
                    f"{commands[k].option}: it moves no edge of any gate. Check that nothing overrides it."
                )
        lines = np.zeros((2 * len(owners), terms.count))
        slopes = np.linalg.solve((terms.at(tried) - terms.at(base))[:, free], changes)
        lines[:, free] = np.round(slopes.T, 6 if terms.period_moves else 9)
        lines[:, 0] = np.append(starts, widths) - lines @ terms.at(base)
        modulator = cls(
            pattern_period(gates), tuple(commands), terms, switches, owners, lines[: len(owners)], lines[len(owners) :]
        )
        for first in (0, len(_TRIED) - 1):
            duties, shares = (np.resize(np.roll(each, -first), count) for each in (_TRIED, _AROUND))
            modulator.require_true(gates_at, np.where(is_duty, duties, shares * np.where(base, base, terms.units)))
        return modulator

    def require_true(self, gates_at: GatesAt, commands: Array) -> None:
        """Refuse a model whose gates are not on the lines at these commands."""
        try:
            gates = gates_at(commands)
            written = _pulses(gates, self.switches)
        except SwdaeError:
            return  # the netlist's own way to write a pulse may fail where the PWM does not
        point, names = self.terms.at(commands), listing(each.option for each in self.commands)
        lines = self.owners, self.starts @ point, self.widths @ point
        stretch = pattern_period(gates) / self.period / self.terms.lengths(commands)
        if np.abs(np.append(_changes(lines, written, names), stretch - 1)).max() > _STRAIGHT:
            raise _not_straight(names)

    def with_dead_time(self, late: Collection[str], time: float) -> "Modulator":
        """Let these switches close so many seconds late."""
        return replace(self, late=frozenset(late), dead_time=time / self.period)

    def pulses(self, commands: Array) -> tuple[Array, Array]:
        """Give the starts and widths, with a row for each row of commands. A switch that never opens is not late."""
        terms = self.terms.at(commands)
        starts, widths = terms @ self.starts.T, terms @ self.widths.T
        delays = self.dead_time * np.array([self.switches[k] in self.late for k in self.owners])
        delays = delays * (widths < 1 - SAME_PHASE) / self.terms.lengths(commands)[:, None]
        return starts + delays, np.clip(widths - delays, 0.0, 1.0)

    def segments(self, commands: Array, low: Array | float = 0.0, high: Array | float = 1.0) -> tuple[Array, Integers]:
        """Give the phase at which each segment from `low` to `high` begins, and the bits of its closed switches.

        Some have no length.
        """
        starts, widths = self.pulses(commands)
        edges = np.hstack([np.zeros((len(commands), 1)), starts, starts + widths])
        edges -= np.floor(edges + SAME_PHASE)
        edges = np.sort(np.where((edges > low) & (edges < high - SAME_PHASE), edges, low), axis=1)
        bits = np.zeros(edges.shape, np.int64)
        for owner, start, width in zip(self.owners.tolist(), starts.T, widths.T, strict=True):
            since = edges + (SAME_PHASE - start[:, None])
            since -= np.floor(since)
            bits |= (since < width[:, None]) * (1 << owner)
        return edges, bits

    def middles(self, commands: Array) -> Array | None:
        """Give the phases of the middles of the commanded segments, unless their number changes from row to row."""
        phases, bits = replace(self, dead_time=0.0).segments(commands)
        is_edge = bits != np.roll(bits, 1, axis=1)
        if np.ptp(is_edge.sum(1)):
            return None
        edges = phases[is_edge].reshape(len(commands), -1)
        lengths = np.diff(edges, append=edges[:, :1] + 1)
        return np.sort(np.round(edges + lengths / 2, 12) % 1, axis=1)

    def name(self, bits: int) -> str:
        """Name the mode in which the switches with these bits are closed."""
        return label([name for k, name in enumerate(self.switches) if bits >> k & 1])

    def switching(self, commands: Array, first: int, clock: Clock) -> Switching:
        """Give the schedule of consecutive periods from the one numbered `first`.

        The commands are by period and load. A timer that loads twice follows the second from the period's middle.
        """
        periods, loads, count = commands.shape
        low = np.tile(np.arange(loads) / loads, periods)[:, None]
        phases, bits = self.segments(commands.reshape(periods * loads, count), low, low + 1 / loads)
        numbers = np.repeat(first + np.arange(periods), loads)
        changes = np.flatnonzero(np.diff(bits.ravel(), prepend=-1))
        times = clock.time_of(np.append((numbers[:, None] + phases).ravel()[changes], first + periods))
        entered = bits.ravel()[changes]
        patterns = np.unique(entered)
        labels = [self.name(each) for each in patterns.tolist()]
        return switching_from_codes(times[:-1], labels, np.searchsorted(patterns, entered), float(times[-1]))

    def between(self, commands_in: Callable[[Array], Array], clock: Clock, start: float, stop: float) -> Switching:
        """Give the schedule from one time to another. `commands_in` gives the commands for some periods' numbers."""
        first, last = map(math.floor, clock.periods_at(np.array([start, stop])))
        commands = commands_in(np.arange(first, last + 1, dtype=float))
        return part_between(self.switching(commands, first, clock), start, stop)

    def pattern(self, commands: Array) -> Switching:
        """Give the schedule that repeats with these commands."""
        once = self.switching(commands[None, None], 0, Clock(self.period * float(self.terms.lengths(commands))))
        return Switching(once.modes, once.durations, periodic=True)


Pulses = tuple[Integers, Array, Array]
"""Owners, starts and widths."""


def _terms_of(
    gates_at: GatesAt, commands: Sequence[Command], base: Array, gates: Switching, switches: Sequence[str]
) -> Terms:
    """Find each command's unit, and whether the period follows it or its inverse."""
    units, inverse, slopes = np.ones(len(base)), np.zeros(len(base), bool), np.zeros(len(base))
    pulses = _pulses(gates, switches)
    for k, command in enumerate(commands):

        def moved(change: float, k: int = k) -> Switching:
            return _repeating(gates_at(base + change * np.eye(len(base))[k]))

        if command.levels:
            continue
        if not command.is_duty:
            felt = (
                u for u in _UNITS if np.abs(_changes(pulses, _pulses(moved(u), switches), command.option)).max() > _FELT
            )
            units[k] = abs(command.stated) or next(felt, 1.0)
        once = pattern_period(moved(_STEP * units[k])) / pattern_period(gates) - 1
        if abs(once) < SAME_PHASE:
            continue
        if command.is_duty:
            raise SwdaeError(f"{command.option}: it changes the period, which a duty does not. Give it with --command.")
        inverse[k] = once < 0 < command.stated
        slopes[k] = round(once / (1 / (1 + _STEP) - 1 if inverse[k] else _STEP), 9)
    shares = Terms(units, inverse, slopes).shares(base)
    return Terms(units, inverse, np.append(1 - slopes @ shares, slopes))


def _repeating(gates: Switching) -> Switching:
    if not gates.periodic:
        raise SwdaeError("A command needs gates that repeat with one period, but the model's do not.")
    return gates


def _pulses(gates: Switching, switches: Sequence[str]) -> Pulses:
    schedule, period = schedule_of(_repeating(gates)), pattern_period(gates)
    edges = schedule.edges[schedule.lead : -1] / period
    owners, starts, widths = [], [], []
    for owner, name in enumerate(switches):
        closed = np.array([name in closed_switches(mode) for mode in gates.modes[gates.lead :]])
        before = np.roll(closed, 1)
        spans = [(0.0, 1.0)] * bool(closed.all())
        for start in compress(edges, closed & ~before):
            spans.append((start % 1, ((edges[before & ~closed] - start) % 1).min()))
        owners += [owner] * len(spans)
        starts += [start for start, _ in spans]
        widths += [width for _, width in spans]
    return np.array(owners, np.int64), np.array(starts), np.array(widths)


def _changes(old: Pulses, new: Pulses, name: str) -> Array:
    """Give how far each pulse's start and width have moved. Of one switch's pulses, the nearest are matched."""
    if old[0].tolist() != new[0].tolist():
        raise _not_straight(name)
    if not len(old[0]):
        return np.zeros((2, 0))
    moves = (new[1] - old[1][:, None] + 0.5) % 1 - 0.5
    nearest = np.where(old[0][:, None] == new[0], np.abs(moves), np.inf).argmin(1)
    return np.array([moves[np.arange(len(moves)), nearest], new[2][nearest] - old[2]])


def _not_straight(name: str) -> SwdaeError:
    return SwdaeError(
        f"{name}: the gates' edges do not move in proportion to it, as those of a PWM timer do. "
        "Give each gate a command of its own, which is the value that its timer gets."
    )
