"""The events of a period: the gates' edges, the triggers and the starts of means. Each lies on a line in the duties."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.circuits.labels import label
from swdae.fitting.model.modulator import Modulator
from swdae.model.schedules.sampling import Sampling

MOST_EVENTS = 31
"""An event's number shares a word with its phase, and takes five bits of it."""
_MOST_GATES = 8
"""Each combination of them is a mode with code of its own."""
_SAME_LINE = 1e-6
_NARROWEST = 2e-3
"""Of the duty. The gates' own rise times part edges that are meant to meet, and leave such slivers between orders."""
_ROUND_PHASES, _RISE = 120, 1.5e-4
"""A pulse that starts this near a round share of the period is late by its source's rise time, and is put there."""


class Gate(NamedTuple):
    """A pulse, from its start for its width, and the switches that are closed within it and outside it."""

    start: Array
    width: Array
    high: tuple[str, ...]
    low: tuple[str, ...]


class Stretch(NamedTuple):
    """The duties from `low` to `high`, at which the events keep one order. Their `lines` give phases within 0 to 1."""

    low: float
    high: float
    first_gates: int
    events: list[int]
    lines: Array


@dataclass(frozen=True, eq=False)
class Timing:
    """Events are numbered: each gate's start and end, the triggers on lines, those that move, and the means' starts.

    A line is a row on [1; duties]. Bit k of a mask says that gate k is within its pulse.
    """

    modulator: Modulator
    gates: tuple[Gate, ...]
    always: tuple[str, ...]
    triggers: Array
    moving: int
    window: float

    @classmethod
    def of(cls, modulator: Modulator, sampling: Sampling) -> "Timing":
        gates, always = _gates_of(modulator)
        lines = np.zeros((len(sampling.phases), modulator.starts.shape[1]))
        lines[:, 0] = sampling.phases
        if sampling.middles:
            lines = np.vstack([lines, _middles(modulator)])
        typical = np.append(1.0, np.full(lines.shape[1] - 1, 0.5))
        lines = lines[np.argsort(lines @ typical % 1)]
        timing = cls(modulator, gates, always, lines, sampling.moving, sampling.average / modulator.period)
        if len(gates) > _MOST_GATES or timing.count > MOST_EVENTS:
            raise SwdaeError(
                f"A period has {len(gates)} independent gates and {timing.count} events, and the update's limits are "
                f"{_MOST_GATES} and {MOST_EVENTS}. Use fewer triggers, or export a part of the converter."
            )
        return timing

    @property
    def duties(self) -> int:
        return int(self.triggers.shape[1]) - 1

    @property
    def first_trigger(self) -> int:
        return 2 * len(self.gates)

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
        """Each event's, on [1; duties; moving phases]."""
        own = self.duties + 1
        edges = [line for gate in self.gates for line in (gate.start, gate.start + gate.width)]
        lines = np.zeros((self.count, own + self.moving))
        lines[: self.first_trigger + len(self.triggers), :own] = np.array([*edges, *self.triggers]).reshape(-1, own)
        lines[self.first_window - self.moving : self.first_window, own:] = np.eye(self.moving)
        if self.window:
            lines[self.first_window :] = lines[self.first_trigger : self.first_window]
            lines[self.first_window :, 0] -= self.window
        return lines

    def closed(self, mask: int) -> set[str]:
        """Give the switches that the gates close."""
        levels = ((gate.low, gate.high)[mask >> k & 1] for k, gate in enumerate(self.gates))
        return {*self.always, *(name for names in levels for name in names)}

    def name(self, closed: set[str]) -> str:
        return label([name for name in self.modulator.switches if name in closed])

    def ordered(self, arguments: Array) -> tuple[Array, Integers, Integers, Array]:
        """For each row of duties and moving phases: the sorted phases, their events, the first mask and the widths."""
        points = np.column_stack([np.ones(len(arguments)), arguments])
        phases = points @ self.lines.T
        starts = phases[:, : self.first_trigger : 2] % 1
        widths = np.clip(phases[:, 1 : self.first_trigger : 2] - phases[:, : self.first_trigger : 2], 0.0, 1 - 1e-12)
        phases = np.round(phases, 12) % 1
        phases[:, : self.first_trigger : 2], phases[:, 1 : self.first_trigger : 2] = starts, (starts + widths) % 1
        masks = (starts + widths >= 1) @ (1 << np.arange(len(self.gates)))
        order = np.argsort(phases, axis=1, kind="stable")
        return np.take_along_axis(phases, order, 1), order, masks.astype(np.int64), widths

    @cached_property
    def stretches(self) -> list[Stretch]:
        """Cut the range of a single duty where two events pass each other, or one passes the period's end."""
        lines = np.pad(self.lines, ((0, 0), (0, 1 - self.duties)))
        meetings = [0.0, 1.0]
        for first, second in combinations([np.zeros(2), *lines], 2):
            offset, slope = first - second
            if abs(slope) > _SAME_LINE:
                turns = np.arange(np.ceil(min(offset, offset + slope)), max(offset, offset + slope))
                meetings += ((turns - offset) / slope).tolist()
        wide = [(low, high) for low, high in pairwise(sorted(meetings)) if high - low > _NARROWEST]
        borders = [0.0, *((before[1] + after[0]) / 2 for before, after in pairwise(wide)), 1.0]
        found = []
        for (low, high), middle in zip(pairwise(borders), np.mean(wide, axis=1), strict=True):
            phases, events, masks, _ = self.ordered(np.full((1, self.duties), middle))
            placed = lines[events[0]]
            placed[:, 0] += np.round(phases[0] - placed @ [1, middle])
            found.append(Stretch(low, high, int(masks[0]), events[0].tolist(), placed))
        return found


def _same(first: Array, second: Array) -> bool:
    """Whether two lines give one phase."""
    gap = first - second
    return bool(abs(gap[0] - round(gap[0])) < _SAME_LINE and (np.abs(gap[1:]) < _SAME_LINE).all())


def _gates_of(modulator: Modulator) -> tuple[tuple[Gate, ...], tuple[str, ...]]:
    """Switches share a gate if they share their edges."""
    gates: list[Gate] = []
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
            gates.append(Gate(start, width, (name,), ()))
    return tuple(gate._replace(start=_rounded(gate.start)) for gate in gates), tuple(always)


def _rounded(line: Array) -> Array:
    nearest = round(line[0] * _ROUND_PHASES) / _ROUND_PHASES
    if abs(nearest - line[0]) > _RISE:
        return line
    return np.append(nearest, line[1:])


def _middles(modulator: Modulator) -> Array:
    """Give the lines of the segments' middles, which must be the same ones at every duty."""
    count = modulator.starts.shape[1] - 1
    duties = np.random.default_rng(0).uniform(0.02, 0.98, (32, count))
    base = duties[:1]
    near = modulator.middles(np.vstack([base, base + 1e-4 * np.eye(count)]))
    everywhere = modulator.middles(duties)
    if near is not None and everywhere is not None:
        slopes = np.round(((near[1:] - near[0] + 0.5) % 1 - 0.5).T / 1e-4, 4)
        lines = np.column_stack([np.round(near[0] - slopes @ base[0], 9), slopes])
        expected = lines[:, 0] + duties @ slopes.T
        gaps = (expected[:, :, None] - everywhere[:, None] + 0.5) % 1 - 0.5
        if np.abs(gaps).min(2).max() < _SAME_LINE:
            return lines
    raise SwdaeError(
        "--sample middles: the segments change their order with the duties, so the samples would change their meaning. "
        "Give fixed phases, or --sample moving:N and pass each period's phases to the update."
    )
