"""The modes that the update needs, and how its diodes and comparators lead from one to another.

A netlist with k diodes has 2ᵏ modes for each state of the gates, and nearly all are never met. So the update has
those that the board has in its operating range, those in which a conducting diode has stopped, and every piece of a
comparator's.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers, zero_filled
from swdae._errors import SwdaeError
from swdae.accuracy.course_budget import Direction
from swdae.accuracy.operating_point import repeating_gates
from swdae.circuits.circuit import network_of
from swdae.export.update.designing.mode_maps import Key, ModeBook
from swdae.export.update.designing.survey import Survey, SurveyPoint
from swdae.jobs.firmware.operating import BoardOperatingPoint
from swdae.model.system import physics_of

_INSTANT = 12.0
"""The rate, per period, from which a motion is taken for a jump. A snubber would else cost dozens of steps."""
_POINTS = 24
"""At which a period is looked at."""
_WELL_BEYOND = 0.05
"""Of the size of a guard's terms: how far past it a state is put, to see where the diodes go from there."""
_MOST_MODES = 512
_LEAST_CELLS = 5
"""With fewer gates a list of the modes is short, and stepping from edge to edge is exact."""
_ADDITIVE = 1e-4
"""Of a row's largest term. What the gates do together may differ by so much from the sum, as leakage makes it."""
_SAME = 1e-4
"""Of a row's largest term. Modes or guards that differ by less do so by leakage."""


class Exit(NamedTuple):
    """A guard on s, the mode that follows if it crosses zero, and the one if it is below zero from the start.

    Either is −1 if that is not watched.
    """

    guard: Array
    crossed: int
    entered: int


class DeadTimeCorrection(NamedTuple):
    """What dead time adds to the state, for each period of it: if the guard is negative, and if it is positive."""

    guard: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class ModeGraph:
    """Modes are the numbers that the `book` gives them.

    Attributes
    ----------
    regions
        Each mode's state of the comparators, which lasts through an edge.
    entries
        By region and mask of the gates, the mode to try first.
    kicks
        By mask after an edge, and the gate that made it.
    states
        Rows of s that the board really has, near its stated sizes.
    cells
        If the gates act independently: the mode with each alone on. The one mode that is charted has none on.
    has_lasting_regions
        Whether the comparators keep their state for many periods, as a table's do and a modulator's do not.
    """

    book: ModeBook
    exits: dict[int, list[Exit]]
    regions: dict[int, int]
    entries: Integers
    kicks: dict[tuple[int, int], DeadTimeCorrection]
    states: Array
    cells: tuple[int, ...] = ()
    has_lasting_regions: bool = False


def chart_of(
    survey: Survey, points: Sequence[SurveyPoint], masks: Iterable[int] | None, followed: Sequence[Direction]
) -> ModeGraph:
    """Chart these masks of the gates or else all, from the board at these points."""
    timing, span = survey.timing, survey.span
    peaks = [
        max(abs(each.working.point.inputs[k]) for each in points) for k in range(len(span.augmented.system.inputs))
    ]
    book = ModeBook(survey.working.point, _INSTANT, np.array(peaks), followed)
    if masks is None and (chart := _of_cells(survey, book, points)):
        return chart
    timing.require_few_events()
    return _ModeGraphBuilder(survey, book, sorted(range(2 ** len(timing.gates)) if masks is None else masks)).chart(
        points
    )


def _of_cells(survey: Survey, book: ModeBook, points: Sequence[SurveyPoint]) -> ModeGraph | None:
    """Chart many gates one by one, if what they do together is the sum of what each does alone."""
    timing, count = survey.timing, len(survey.timing.gates)
    if count < _LEAST_CELLS or book.guards or book.augmented.drivers.dead_time:
        return None

    def mode_of(mask: int) -> int:
        return book.number((timing.name(timing.closed(mask)), ()))

    def maps_of(mask: int) -> Array:
        maps = book.modes[mode_of(mask)]
        return (
            np.vstack([maps.opened[0, :, : len(book.sizes)], maps.jump, maps.arguments[:, : len(book.sizes)]])
            * book.sizes
        )

    changes = np.array([maps_of(1 << k) - maps_of(0) for k in range(count)])
    fixed = len(book.modes[mode_of(0)].opened[0])
    allowed = _ADDITIVE * (np.abs(maps_of(0)) + np.abs(changes).sum(0)).max(1, keepdims=True)
    if (np.abs(changes) > allowed)[:, fixed:].any():
        return None
    for levels in [np.ones(count, int), *np.random.default_rng(0).integers(0, 2, (4, count))]:
        together = maps_of(sum(level << k for k, level in enumerate(levels.tolist()))) - maps_of(0)
        if (np.abs(together - np.tensordot(levels, changes, 1)) > allowed).any():
            return None
    order = book.augmented.order
    states = np.array(
        [[*zero_filled(each.working.point.state, order), *each.working.point.inputs, 1.0] for each in points]
    )
    cells = tuple(mode_of(1 << k) for k in range(count))
    return ModeGraph(book, {mode_of(0): []}, {mode_of(0): 0}, np.array([[mode_of(0)]]), {}, states, cells)


class _ModeGraphBuilder:
    def __init__(self, survey: Survey, book: ModeBook, masks: list[int]) -> None:
        self._survey, self._timing, self._masks = survey, survey.timing, masks
        self._book, augmented = book, survey.working.augmented
        self._codes = {mask: self._timing.name(self._timing.closed(mask)) for mask in masks}
        circuit, commutation = survey.working.board.model.circuit, physics_of(augmented.system).commutation
        assert circuit is not None
        diodes = {each.name for each in network_of(circuit).fit().netlist.of("S") if each.is_diode}
        self._is_diode = [name in diodes for name in (commutation.names if commutation else ())]
        self._witness: dict[int, Array] = {}
        """A state that each charted mode has."""
        self._seen: dict[int, list[Array]] = {}
        self._modulates = False

    def chart(self, points: Sequence[SurveyPoint]) -> ModeGraph:
        visits = [self._visit(*each) for each in points]
        limit = 2 * np.maximum(np.abs(visits[0]).max(0), self._sizes)
        states = np.vstack([each for each in visits if (np.abs(each) <= limit).all()])
        self._add_missing(states)
        exits = self._exits()
        self._add_turning(exits)
        self._add_starting(exits)
        regions = list(dict.fromkeys(map(self._region, exits)))
        entries = np.zeros((len(regions), 2 ** len(self._timing.gates)), np.int64) + next(iter(exits))
        for number, region in enumerate(regions):
            for mask, code in self._codes.items():
                own = [mode for mode in exits if self._book.keys[mode][0] == code]
                entries[number, mask] = min(own, key=lambda mode, region=region: self._preference(mode, region))  # type: ignore[misc]
        kicks = self._kicks(entries[0], states[0])
        numbers = {mode: regions.index(self._region(mode)) for mode in exits}
        return ModeGraph(
            self._book, exits, numbers, entries, kicks, states, (), len(regions) > 1 and not self._modulates
        )

    @property
    def _sizes(self) -> Array:
        own = self._survey.sizes
        return np.append(own, self._book.sizes[len(own) :])

    def _visit(self, commands: Array, working: BoardOperatingPoint) -> Array:
        """Note the modes of a point with no dead time, and give its rows of s."""
        book, gates = self._book, working.gates
        if self._timing.gates:
            gates = replace(self._timing.modulator, dead_time=0.0).pattern(commands)
        point = replace(working.point, augmented=book.augmented, gates=repeating_gates(gates))
        if self._survey.span.course is None:
            point = point.settled()
        edges = np.append(0.0, np.cumsum(gates.durations[gates.lead :])) / point.period
        times = np.unique([*(np.arange(_POINTS) + 0.5) / _POINTS, *(edges[1:] + edges[:-1]) / 2])
        modes, states = book.visit(point, times)
        self._modulates |= len(set(map(self._region, modes))) > 1
        for mode, state in zip(modes, states, strict=True):
            if book.keys[mode][0] in self._codes.values():
                self._witness.setdefault(mode, state)
                self._seen.setdefault(mode, []).append(state)
        return states

    def _add_missing(self, states: Array) -> None:
        """Give modes to the gates that no steady state had."""
        for code in self._codes.values():
            if all(self._book.keys[mode][0] != code for mode in self._witness):
                closed = self._book.keys[next(iter(self._witness))][1]
                self._witness[self._book.settled((code, closed), states[0])] = states[0]

    def _region(self, mode: int) -> tuple[bool, ...]:
        closed = self._book.keys[mode][1]
        return tuple(state for state, is_diode in zip(closed, self._is_diode, strict=True) if not is_diode)

    def _preference(self, mode: int, region: tuple[bool, ...]) -> tuple[int, int]:
        """The first try is the mode in which the most states are free, as a jump cannot be undone."""
        misses = sum(own != wanted for own, wanted in zip(self._region(mode), region, strict=True))
        n = self._book.augmented.order
        return misses, n - round(float(np.trace(self._book.modes[mode].jump[:, :n])))

    def _guard(self, mode: int, guard: int) -> Array:
        return self._book.modes[mode].guards[guard].copy()

    def _moved(self, state: Array, row: Array, value: float) -> Array | None:
        """Give the nearest state at which a guard has this share of its terms' size. Inputs move only if they must."""
        sizes, own = self._sizes, len(self._survey.sizes)
        for count in (own, len(row) - 1):
            gradient = (row * sizes)[:count]
            if np.abs(gradient).max() > 1e-6 * np.abs(row) @ sizes:
                step = (value * np.abs(row) @ sizes - row @ state) * gradient / (gradient @ gradient)
                return state + np.pad(step * sizes[:count], (0, len(row) - count))
        return None

    def _exits(self) -> dict[int, list[Exit]]:
        """Follow every guard. A diode that stops, or a comparator, leads to a mode that is charted too."""
        book, waiting = self._book, list(self._witness)
        found: dict[int, list[Exit]] = {}
        while waiting:
            mode = waiting.pop(0)
            found[mode] = []
            for guard, is_diode in enumerate(self._is_diode):
                row = self._guard(mode, guard)
                on, beyond = (self._moved(self._witness[mode], row, value) for value in (-1e-9, -_WELL_BEYOND))
                if on is None or beyond is None:
                    continue
                crossed = book.settled(book.flipped(mode, guard), on)
                if crossed == mode or not self._holds_at(mode, guard, on):
                    continue
                found[mode].append(Exit(row, crossed, book.settled(book.keys[mode], beyond)))
                if crossed not in self._witness and (not is_diode or book.keys[mode][1][guard]):
                    self._witness[crossed] = on
                    waiting.append(crossed)
            if len(self._witness) > _MOST_MODES:
                raise SwdaeError(
                    f"The diodes and comparators make more than {_MOST_MODES} modes. Give a table fewer points, or "
                    "leave out parts that the estimate does not need."
                )
        return {mode: self._charted(mode, exits) for mode, exits in found.items()}

    def _holds_at(self, mode: int, guard: int, state: Array) -> bool:
        """Whether the other comparators hold up to where this guard crosses. Of two on a signal, the nearer counts."""
        others = [k for k, is_diode in enumerate(self._is_diode) if not is_diode and k != guard]
        rows = np.array([self._guard(mode, k) for k in others]).reshape(len(others), len(state))
        return bool((rows @ state >= -1e-6 * np.abs(rows) @ self._sizes).all())

    def _charted(self, mode: int, exits: list[Exit]) -> list[Exit]:
        kept: dict[int, Exit] = {}
        for each in exits:
            passes_a_region = self._region(each.entered) != self._region(each.crossed)
            if each.entered not in self._witness or each.entered == mode or passes_a_region:
                each = each._replace(entered=each.crossed)
            if each.crossed in self._witness:
                kept.setdefault(each.crossed, each._replace(entered=-1) if each.entered == each.crossed else each)
        return self._distinct(list(kept.values()))

    def _distinct(self, exits: list[Exit]) -> list[Exit]:
        """Diodes in series stop together, so one exit serves for all."""
        kept: list[Exit] = []
        for each in exits:
            guard = each.guard * self._sizes
            is_same = (
                np.abs(other.guard * self._sizes - guard).max() < _SAME * np.abs(guard).max()
                and self._is_alike(other.crossed, each.crossed)
                for other in kept
            )
            kept += [] if any(is_same) else [each]
        return kept

    def _add_turning(self, exits: dict[int, list[Exit]]) -> None:
        """Lead from each mode to one with as many free states that the board was seen in, where no exit does so yet.

        A bridge turns over so. Its diodes change one by one, through modes that last no time and are not charted.
        """
        book = self._book
        for mode, own in exits.items():
            for other, seen in self._seen.items():
                is_peer = book.keys[other][0] == book.keys[mode][0] and self._preference(
                    other, self._region(mode)
                ) == self._preference(mode, self._region(mode))
                guards, states = book.modes[mode].guards, np.array(seen)
                is_left = np.any([states @ each.guard < 0 for each in own if other in (each.crossed, each.entered)], 0)
                if other == mode or not is_peer or np.all(is_left) or self._is_alike(mode, other):
                    continue
                telling = (states @ guards.T < 0).mean(0) - (
                    np.array(self._seen.get(mode, [self._witness[mode]])) @ guards.T < 0
                ).mean(0)
                # A blocked diode's voltage tells more surely than a current, which may be zero in both.
                best = int(np.argmax(telling - 0.5 * np.array(book.keys[mode][1])))
                if telling[best] > 0.5:
                    own.insert(0, Exit(guards[best].copy(), -1, other))

    def _add_starting(self, exits: dict[int, list[Exit]]) -> None:
        """Lead from each mode that blocks a current to those that carry it, as soon as it would rise in them.

        Diodes in series start one by one, through modes that only leakage tells apart.
        """
        book, n = self._book, self._book.augmented.order
        for (mode, own), other in product(exits.items(), self._seen):
            region = self._region(mode)
            is_freer = self._preference(other, region) < self._preference(mode, region)
            if book.keys[other][0] != book.keys[mode][0] or not is_freer:
                continue
            stops = [
                each
                for each in exits[other]
                if each.crossed >= 0 and self._preference(each.crossed, region) == self._preference(mode, region)
            ]
            reached = [each.crossed for each in own if each.crossed >= 0]
            if stops and not any(each == other or self._is_alike(each, other) for each in reached):
                rising = stops[0].guard[:n] @ book.modes[other].rate
                own.append(
                    Exit(-np.concatenate([0 * rising[:n], rising[n:]]) - rising[:n] @ book.modes[mode].jump, other, -1)
                )

    def _is_alike(self, first: int, second: int) -> bool:
        """Whether two modes move the state and read it alike."""
        one, other = (np.vstack(self._book.modes[each][:3]) * self._sizes for each in (first, second))
        scale = np.maximum(np.abs(one).max(1), np.resize(self._sizes[: self._book.augmented.order], len(one)) * _SAME)
        return bool((np.abs(one - other).max(1) <= _SAME * scale).all())

    def _kicks(self, entries: Integers, state: Array) -> dict[tuple[int, int], DeadTimeCorrection]:
        """For the dead time, a diode's mode stands in for the one that was commanded."""
        book, timing, late = self._book, self._timing, self._book.augmented.drivers.late
        kicks = {}
        for mask in self._masks * bool(late):
            for k in range(len(timing.gates)):
                waiting = (timing.closed(mask) - timing.closed(mask ^ 1 << k)) & late
                if not waiting:
                    continue
                key = timing.name(timing.closed(mask) - waiting), book.keys[entries[mask]][1]
                guard, *sides = self._in_dead_time(key, state)
                # Other diodes may turn with the current, as a bridge's do. They then do so in both modes.
                commanded = [book.settled(book.keys[entries[mask]], each) for each in sides]
                commanded = [mode if mode in self._witness else entries[mask] for mode in commanded]
                rates = [
                    book.modes[book.settled(key, each)].rate - book.modes[mode].rate
                    for each, mode in zip(sides, commanded, strict=True)
                ]
                kicks[mask, k] = DeadTimeCorrection(guard, np.array(rates))
        return kicks

    def _in_dead_time(self, key: Key, state: Array) -> tuple[Array, Array, Array]:
        """Give the current of the diode that takes over, and states at which it is negative and positive."""
        book, own = self._book, len(self._survey.sizes)
        is_current = np.array([name.startswith("i(") for name in book.augmented.system.states])
        flowing = state.copy()
        flowing[:own] += is_current * self._sizes[:own] * np.cos(np.arange(own)) / 2  # no symmetry cancels these
        flowing[: book.augmented.order] = book.modes[next(iter(self._witness))].jump @ flowing
        mode = book.settled(key, flowing)
        started = [k for k, (now, was) in enumerate(zip(book.keys[mode][1], key[1], strict=True)) if now and not was]
        guard = np.zeros(len(state))
        if started:
            guard = self._guard(mode, started[0])
        reversed_ = self._moved(flowing, guard, -_WELL_BEYOND)
        return guard, flowing if reversed_ is None else reversed_, flowing
