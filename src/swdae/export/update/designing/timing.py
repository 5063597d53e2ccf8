"""The events of a period: the gates' edges, the triggers and the starts of means. Each lies on a line in the
commands."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.circuits.labels import label
from swdae.fitting.model.commands import Terms
from swdae.fitting.model.modulator import Modulator
from swdae.jobs.firmware.pwm import trigger_lines
from swdae.model.schedules.sampling import Sampling

MOST_EVENTS = 31
"""An event's number shares a word with its phase, and takes five bits of it."""
MOST_GATES = 8
"""Each combination of them is a mode with code of its own."""
NO_LENGTH = 1e-9
_SAME_LINE = 1e-6
_NARROWEST = 2e-3
"""Of the range. The gates' own rise times part edges that are meant to meet, and leave such slivers between orders."""
_ROUND_PHASES, _RISE = 120, 1.5e-4
"""A pulse that starts this near a round share of the period is late by its source's rise time, and is put there."""
_MOST_TURNS = 16
"""No phase is so many periods from the start. The C could not hold it."""


class GatePulse(NamedTuple):
    """A pulse, from its start for its width, and the switches that are closed within it and outside it."""

    start: Array
    width: Array
    high: tuple[str, ...]
    low: tuple[str, ...]


class CommandInterval(NamedTuple):
    """The shares of one command from `low` to `high`, at which the events keep one order.

    The `lines` on [1; share] give the times of the events and then of the period's end, in stated periods.
    """

    low: float
    high: float
    first_gates: int
    events: list[int]
    lines: Array

    @property
    def is_stepped(self) -> np.ndarray:
        """Whether any time passes before each of those."""
        return np.asarray(np.abs(np.diff(self.lines, axis=0, prepend=0.0)).max(1) > NO_LENGTH)


@dataclass(frozen=True, eq=False)
class Timing:
    """Events are numbered: each gate's start and end, the triggers on lines, those that move, and the means' starts.

    A line is a row on the commands' terms. Bit k of a mask says that gate k is within its pulse.

    Attributes
    ----------
    blended
        Whether the edges are no events, as each gate acts by the share of a segment for which it is on.
    limits
        The lowest and the highest value of each command for which the events are placed.
    """

    modulator: Modulator
    gates: tuple[GatePulse, ...]
    always: tuple[str, ...]
    triggers: Array
    moving: int
    window: float
    loads: int
    limits: Array
    blended: bool = False

    @classmethod
    def of(cls, modulator: Modulator, sampling: Sampling, loads: int, limits: Array) -> "Timing":
        lines = trigger_lines(modulator, sampling)
        if loads > 1 and (sampling.middles or sampling.moving):
            raise SwdaeError("With two loads in a period, the update needs fixed triggers. Give their phases.")
        return cls(
            modulator, *_gates_of(modulator), lines, sampling.moving, sampling.average / modulator.period, loads, limits
        )

    def require_few_events(self) -> None:
        """Refuse what the list of modes or the sorting cannot hold."""
        if self.first_trigger > 2 * MOST_GATES or self.count > MOST_EVENTS:
            raise SwdaeError(
                f"A period has {len(self.gates)} gates that act on each other and {self.count} events, and the "
                f"update's limits are {MOST_GATES} and {MOST_EVENTS}. Use fewer triggers, or export a part of the "
                "converter. Cells with no diodes and no dead time are not limited."
            )

    @property
    def terms(self) -> Terms:
        return self.modulator.terms

    @property
    def commands(self) -> int:
        return len(self.modulator.commands)

    @cached_property
    def axis(self) -> list[int]:
        """The commands whose mean share picks a cell: the duties, or else one, which if possible moves an edge."""
        commands = self.modulator.commands
        duties = [k for k, each in enumerate(commands) if each.is_duty]
        return duties or sorted(range(len(commands)), key=lambda k: bool(commands[k].levels))[:1]

    def position(self, commands: Array) -> Array:
        """Give that mean for rows of commands."""
        return np.asarray(self.terms.shares(commands)[..., self.axis].sum(-1) / max(len(self.axis), 1))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the largest position."""
        low, high = np.sort(self.position(self.limits)).tolist() if self.axis else (0.0, 1.0)
        return low, high

    @property
    def can_be_laid_out(self) -> bool:
        """Whether one command decides the order of the events."""
        moves_edges = [each for each in self.modulator.commands if not each.levels]
        return len(moves_edges) <= 1 and self.loads == 1 and not (self.moving or self.blended)

    @property
    def first_trigger(self) -> int:
        return 2 * len(self.gates) * (not self.blended)

    @property
    def trigger_count(self) -> int:
        return len(self.triggers) + self.moving

    @property
    def first_window(self) -> int:
        return self.first_trigger + self.trigger_count

    @property
    def count(self) -> int:
        return self.first_window + len(self.triggers) * bool(self.window)

    @cached_property
    def lines(self) -> Array:
        """Each event's, on [terms; moving phases]."""
        own = self.terms.count
        edges = [line for gate in self.gates for line in (gate.start, gate.start + gate.width)][: self.first_trigger]
        lines = np.zeros((self.count, own + self.moving))
        lines[: self.first_trigger + len(self.triggers), :own] = np.array([*edges, *self.triggers]).reshape(-1, own)
        lines[self.first_window - self.moving : self.first_window, own:] = np.eye(self.moving)
        if self.window:
            lines[self.first_window :] = lines[self.first_trigger : self.first_window]
            lines[self.first_window :, :own] -= self.terms.fixed(self.window, keeps_its_time=True)
        return lines

    def closed(self, mask: int) -> set[str]:
        """Give the switches that the gates close."""
        levels = ((gate.low, gate.high)[mask >> k & 1] for k, gate in enumerate(self.gates))
        return {*self.always, *(name for names in levels for name in names)}

    def name(self, closed: set[str]) -> str:
        return label([name for name in self.modulator.switches if name in closed])

    def pulses(self, commands: Array) -> tuple[Array, Array]:
        """Give each gate's start and width, for rows of commands."""
        lines = np.reshape([(gate.start, gate.width) for gate in self.gates], (-1, 2, self.terms.count))
        terms = self.terms.at(commands)
        return terms @ lines[:, 0].T % 1, np.clip(terms @ lines[:, 1].T, 0.0, 1 - 1e-12)

    def phases(self, commands: Array, moving: Array) -> Array:
        """Give each event's phase, for rows of commands and of moving phases."""
        phases, edges = (
            np.round(np.hstack([self.terms.at(commands), moving]) @ self.lines.T, 12) % 1,
            self.first_trigger,
        )
        if edges:
            starts, widths = self.pulses(commands)
            phases[:, :edges:2], phases[:, 1:edges:2] = starts, (starts + widths) % 1
        return np.asarray(phases)

    def ordered(self, commands: Array, moving: Array) -> tuple[Array, Integers, Integers]:
        """For each such row: the sorted phases, their events and the first mask."""
        phases, (starts, widths) = self.phases(commands, moving), self.pulses(commands)
        masks = (starts + widths >= 1) @ (1 << np.arange(len(self.gates))) * (not self.blended)
        order = np.argsort(phases, axis=1, kind="stable")
        return np.take_along_axis(phases, order, 1), order, masks.astype(np.int64)

    def at_position(self, share: float) -> Array:
        """Give a row of commands whose one axis has this share."""
        shares = self.terms.shares(self.limits.mean(0))
        shares[self.axis] = share
        return self.terms.commands(shares)[None]

    def in_time(self, rows: Array) -> Array:
        """Turn lines of phases into lines of times on [1; share], if the events can be laid out."""
        ends = np.vstack([self.at_position(each) for each in self.span])
        times = (self.terms.at(ends) * self.terms.lengths(ends)[:, None]) @ rows.T
        return np.round(np.linalg.solve([[1.0, each] for each in self.span], times).T, 12)

    @cached_property
    def stretches(self) -> list[CommandInterval]:
        """Cut the range of a single command where two events pass each other, or one passes the period's end."""
        (low, high), lines = self.span, self.in_time(self.lines)
        end, meetings = self.in_time(np.eye(1, self.terms.count))[0], [low, high]
        for (first, second), turns in product(combinations([np.zeros(2), *lines], 2), range(-_MOST_TURNS, _MOST_TURNS)):
            offset, slope = first - second - turns * end
            if abs(slope) > _SAME_LINE and low < -offset / slope < high:
                meetings.append(-offset / slope)
        wide = [pair for pair in pairwise(sorted(meetings)) if pair[1] - pair[0] > _NARROWEST * (high - low)]
        borders = [low, *((before[1] + after[0]) / 2 for before, after in pairwise(wide)), high]
        found = []
        for ends, middle in zip(pairwise(borders), np.mean(wide, axis=1), strict=True):
            phases, events, masks = self.ordered(self.at_position(middle), np.zeros((1, 0)))
            placed = lines[events[0]]
            placed += np.round(phases[0] - placed @ [1, middle] / (end @ [1, middle]))[:, None] * end
            found.append(CommandInterval(*ends, int(masks[0]), events[0].tolist(), np.vstack([placed, end])))
        return found


def _same(first: Array, second: Array) -> bool:
    """Whether two lines give one phase."""
    gap = first - second
    return bool(abs(gap[0] - round(gap[0])) < _SAME_LINE and (np.abs(gap[1:]) < _SAME_LINE).all())


def _gates_of(modulator: Modulator) -> tuple[tuple[GatePulse, ...], tuple[str, ...]]:
    """Switches share a gate if they share their edges."""
    gates: list[GatePulse] = []
    always = []
    for owner, start, width in zip(modulator.owners.tolist(), modulator.starts, modulator.widths, strict=True):
        name = modulator.switches[owner]
        if np.count_nonzero(modulator.owners == owner) > 1:
            raise SwdaeError(
                f"{name} closes more than once in the period that all gates share, and the update takes one pulse "
                "for each. Give the gates one period, or export without --sample."
            )
        if width[0] == 1 and not width[1:].any():
            always.append(name)
            continue
        for k, gate in enumerate(gates):
            if _same(gate.start, start) and _same(gate.width, width):
                gates[k] = gate._replace(high=(*gate.high, name))
                break
            if _same(gate.start + gate.width, start) and _same(gate.start, start + width):
                gates[k] = gate._replace(low=(*gate.low, name))
                break
        else:
            gates.append(GatePulse(start, width, (name,), ()))
    return tuple(gate._replace(start=_rounded(gate.start, modulator.terms)) for gate in gates), tuple(always)


def _rounded(line: Array, terms: Terms) -> Array:
    line, nearest = line.copy(), round(line[0] * _ROUND_PHASES) / _ROUND_PHASES
    if abs(nearest - line[0]) <= _RISE:
        line[0] = nearest
    if terms.period_moves and abs(line[len(terms.stretch)]) <= _RISE:
        line[len(terms.stretch)] = 0.0
    return line
