"""The PWM: where the edges lie in a period, as straight lines in the duties."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing
from swdae.circuits.labels import closed_switches, label
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching, pattern_period, schedule_of, switching_from_codes

SAME_PHASE = 1e-9
"""Edges that are closer than this share of a period are one, as only rounding keeps them apart."""
_MOST_SWITCHES = 62
"""A bit each, in one integer."""
_STEP = 1 / 128
"""The change of a duty from which its effect is taken. No pulse vanishes or passes another within it."""
_STRAIGHT = 1e-5
"""Of a period. An edge that is further than this from its straight line does not follow one."""
_TRIED = (0.13, 0.37, 0.61, 0.87)
"""Duties at which the lines are checked. They lie clear of the plain fractions at which edges meet."""


@dataclass(frozen=True, eq=False)
class Modulator:
    """Each pulse closes a switch from its start for its width. Both are in periods, and are rows on [1; duties].

    Attributes
    ----------
    owners
        The number of each pulse's switch.
    late, dead_time
        The switches whose pulses start late, and by how many periods.
    """

    period: float
    switches: tuple[str, ...]
    owners: Integers
    starts: Array
    widths: Array
    late: frozenset[str] = frozenset()
    dead_time: float = 0.0

    @classmethod
    def of(cls, gates_at: Callable[[Array], Switching], names: Sequence[str], order: Sequence[str]) -> "Modulator":
        """Find the lines from the gates' repeating pattern at a few duties. `order` lists the model's switches."""
        count = len(names)
        base = np.array([_TRIED[1 + k % 2] + k * _STEP for k in range(count)])
        gates = _repeating(gates_at(base))
        closing = {name for mode in gates.modes[gates.lead :] for name in closed_switches(mode)}
        switches = tuple(name for name in order if name in closing)
        if len(switches) > _MOST_SWITCHES:
            raise SwdaeError(f"{len(switches)} switches are above the limit of {_MOST_SWITCHES} for a duty.")
        owners, starts, widths = _pulses(gates, switches)
        slopes = np.zeros((2, len(owners), count))
        for k, name in enumerate(names):
            moved = _repeating(gates_at(base + _STEP * np.eye(count)[k]))
            if abs(pattern_period(moved) / pattern_period(gates) - 1) > SAME_PHASE:
                raise SwdaeError(f"--duty {name}: it changes the period, which must stay as it is.")
            slopes[:, :, k] = np.round(_changes((owners, starts, widths), _pulses(moved, switches), name) / _STEP, 9)
            if not slopes[:, :, k].any():
                raise SwdaeError(f"--duty {name}: it moves no edge of any gate. Check that nothing overrides it.")
        starts = np.column_stack([starts - slopes[0] @ base, slopes[0]])
        widths = np.column_stack([widths - slopes[1] @ base, slopes[1]])
        modulator = cls(pattern_period(gates), switches, owners, starts, widths)
        modulator._check_against(gates_at, names)
        return modulator

    def _check_against(self, gates_at: Callable[[Array], Switching], names: Sequence[str]) -> None:
        for first in (0, len(_TRIED) - 1):
            duties = np.resize(np.roll(_TRIED, -first), len(names))
            try:
                written = _pulses(gates_at(duties), self.switches)
            except SwdaeError:
                continue  # the netlist's own way to write a pulse may fail where the PWM does not
            point = np.append(1.0, duties)
            lines = self.owners, self.starts @ point, self.widths @ point
            if np.abs(_changes(lines, written, listing(names))).max(initial=0.0) > _STRAIGHT:
                raise _not_straight(listing(names))

    def with_dead_time(self, late: Collection[str], time: float) -> "Modulator":
        """Let these switches close so many seconds late."""
        return replace(self, late=frozenset(late), dead_time=time / self.period)

    def pulses(self, duties: Array) -> tuple[Array, Array]:
        """Give the starts and widths, with a row for each row of duties. A switch that never opens is not late."""
        starts = self.starts[:, 0] + duties @ self.starts[:, 1:].T
        widths = self.widths[:, 0] + duties @ self.widths[:, 1:].T
        delays = self.dead_time * np.array([self.switches[k] in self.late for k in self.owners])
        delays = delays * (widths < 1 - SAME_PHASE)
        return starts + delays, np.clip(widths - delays, 0.0, 1.0)

    def segments(self, duties: Array) -> tuple[Array, Integers]:
        """Give the phase at which each segment begins, and the bits of its closed switches. Some have no length."""
        starts, widths = self.pulses(duties)
        edges = np.hstack([np.zeros((len(duties), 1)), starts, starts + widths])
        edges -= np.floor(edges + SAME_PHASE)
        edges = np.sort(np.maximum(edges, 0.0), axis=1)
        bits = np.zeros(edges.shape, np.int64)
        for owner, start, width in zip(self.owners.tolist(), starts.T, widths.T, strict=True):
            since = edges + (SAME_PHASE - start[:, None])
            since -= np.floor(since)
            bits |= (since < width[:, None]) * (1 << owner)
        return edges, bits

    def middles(self, duties: Array) -> Array | None:
        """Give the phases of the middles of the commanded segments, unless their number changes from row to row."""
        phases, bits = replace(self, dead_time=0.0).segments(duties)
        is_edge = bits != np.roll(bits, 1, axis=1)
        if np.ptp(is_edge.sum(1)):
            return None
        edges = phases[is_edge].reshape(len(duties), -1)
        lengths = np.diff(edges, append=edges[:, :1] + 1)
        return np.sort(np.round(edges + lengths / 2, 12) % 1, axis=1)

    def name(self, bits: int) -> str:
        """Name the mode in which the switches with these bits are closed."""
        return label([name for k, name in enumerate(self.switches) if bits >> k & 1])

    def switching(self, duties: Array, first: int) -> Switching:
        """Give the schedule of consecutive periods from the one numbered `first`, which have these rows of duties."""
        phases, bits = self.segments(duties)
        times = ((first + np.arange(len(duties)))[:, None] + phases).ravel() * self.period
        changes = np.flatnonzero(np.diff(bits.ravel(), prepend=-1))
        entered = bits.ravel()[changes]
        patterns = np.unique(entered)
        codes = np.searchsorted(patterns, entered)
        labels = [self.name(each) for each in patterns.tolist()]
        return switching_from_codes(times[changes], labels, codes, (first + len(duties)) * self.period)

    def between(self, duties_in: Callable[[Array], Array], start: float, stop: float) -> Switching:
        """Give the schedule from one time to another.

        `duties_in` gives the rows of duties for some periods' numbers.
        """
        first, last = math.floor(start / self.period), math.floor(stop / self.period) + 1
        return part_between(self.switching(duties_in(np.arange(first, last, dtype=float)), first), start, stop)

    def pattern(self, duties: Array) -> Switching:
        """Give the schedule that repeats with these duties."""
        once = self.switching(duties[None], 0)
        return Switching(once.modes, once.durations, periodic=True)


Pulses = tuple[Integers, Array, Array]
"""Owners, starts and widths."""


def _repeating(gates: Switching) -> Switching:
    if not gates.periodic:
        raise SwdaeError("--duty needs gates that repeat with one period, but the model's do not.")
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
        f"--duty {name}: the gates' edges do not move in proportion to it, as those of a PWM timer do. "
        "Give each gate a duty of its own, which is the value that its timer gets."
    )
