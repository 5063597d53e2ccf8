"""The modes that the update needs, and how its diodes and comparators lead from one to another.

A netlist with k diodes has 2ᵏ modes for each state of the gates, and nearly all are never met. So the update has
those of the board's steady states, those in which a conducting diode has stopped, and every piece of a comparator's.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.circuits.circuit import network_of
from swdae.export.update.designing.survey import Survey
from swdae.jobs.firmware.working import Working
from swdae.model.system import physics_of
from swdae.sampled.bank import Bank
from swdae.sampled.operating_point import OperatingPoint, repeating_gates
from swdae.sampled.run import Levels, Start, whole_log

_INSTANT = 12.0
"""The rate, per period, from which a motion is taken for a jump. A snubber would else cost dozens of steps."""
_POINTS = 24
"""At which a period is looked at."""
_WELL_BEYOND = 0.05
"""Of the size of a guard's terms: how far past it a state is put, to see where the diodes go from there."""
_MOST_MODES = 512


class Exit(NamedTuple):
    """A guard on s, the mode that follows if it crosses zero, and the one if it is below zero from the start."""

    guard: Array
    crossed: int
    entered: int


class Kick(NamedTuple):
    """What dead time adds to the state, for each period of it: by whether the guard is negative, and else."""

    guard: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class Chart:
    """Modes are the numbers that the `bank` gives them.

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
    """

    bank: Bank
    exits: dict[int, list[Exit]]
    regions: dict[int, int]
    entries: Integers
    kicks: dict[tuple[int, int], Kick]
    states: Array


def chart_of(survey: Survey, points: Sequence[tuple[Array, Working]], masks: Iterable[int]) -> Chart:
    """Chart these masks of the gates, from steady states at these duties."""
    return _Charter(survey, sorted(masks)).chart(points)


class _Charter:
    def __init__(self, survey: Survey, masks: list[int]) -> None:
        self._survey, self._timing, self._masks = survey, survey.timing, masks
        rig = replace(survey.exact.rig, instant=_INSTANT)
        self._bank = Bank(rig, np.zeros(0), survey.exact.sizes)
        self._codes = {mask: self._bank.code(self._timing.name(self._timing.closed(mask))) for mask in masks}
        circuit, commutation = survey.working.board.model.circuit, physics_of(rig.system).commutation
        assert circuit is not None
        diodes = {each.name for each in network_of(circuit).fit().netlist.of("S") if each.is_diode}
        self._is_diode = [name in diodes for name in (commutation.names if commutation else ())]
        self._witness: dict[int, Array] = {}
        """A state that each charted mode has."""

    def chart(self, points: Sequence[tuple[Array, Working]]) -> Chart:
        visits = [self._visit(duties, working) for duties, working in points]
        limit = 2 * np.maximum(np.abs(visits[0]).max(0), self._sizes)
        states = np.vstack([each for each in visits if (np.abs(each) <= limit).all()])
        self._add_missing(states)
        exits = self._exits()
        regions = list(dict.fromkeys(map(self._region, exits)))
        entries = np.zeros((len(regions), 2 ** len(self._timing.gates)), np.int64) + next(iter(exits))
        for number, region in enumerate(regions):
            for mask, code in self._codes.items():
                own = [mode for mode in exits if self._bank.keys[mode][0] == code]
                entries[number, mask] = min(own, key=lambda mode, region=region: self._preference(mode, region))  # type: ignore[misc]
        kicks = self._kicks(entries[0], states[0])
        return Chart(self._bank, exits, {m: regions.index(self._region(m)) for m in exits}, entries, kicks, states)

    @property
    def _sizes(self) -> Array:
        own = self._survey.working.sizes
        return np.append(own, self._bank.sizes[len(own) :])

    def _visit(self, duties: Array, working: Working) -> Array:
        """Note the modes of a steady state with no dead time, and give its rows of s."""
        bank, point, gates = self._bank, working.point, working.gates
        if self._timing.gates:
            gates = replace(self._timing.modulator, dead_time=0.0).pattern(duties)
        point = OperatingPoint.find(bank, repeating_gates(gates), point.inputs, point.state)
        edges = np.append(0.0, np.cumsum(gates.durations[gates.lead :])) / bank.rig.period
        times = np.unique([*(np.arange(_POINTS) + 0.5) / _POINTS, *(edges[1:] + edges[:-1]) / 2])
        rows = whole_log(point.log(1 + times), bank, Levels.none(bank.rig), Start(0, point.state, 0 * point.state))
        states = rows.state[0][:, : bank.rig.size]
        for mode, state in zip(rows.mode.tolist(), states, strict=True):
            if bank.keys[mode][0] in self._codes.values():
                self._witness.setdefault(mode, state)
        return states

    def _add_missing(self, states: Array) -> None:
        """Give modes to the gates that no steady state had."""
        for code in self._codes.values():
            if all(self._bank.keys[mode][0] != code for mode in self._witness):
                closed = self._bank.keys[next(iter(self._witness))][1]
                self._witness[self._bank.settled((code, closed), states[0])] = states[0]

    def _region(self, mode: int) -> tuple[bool, ...]:
        closed = self._bank.keys[mode][1]
        return tuple(state for state, is_diode in zip(closed, self._is_diode, strict=True) if not is_diode)

    def _preference(self, mode: int, region: tuple[bool, ...]) -> tuple[int, int]:
        """The first try is the mode in which the most states are free, as a jump cannot be undone."""
        misses = sum(own != wanted for own, wanted in zip(self._region(mode), region, strict=True))
        n = self._bank.rig.order
        return misses, n - round(float(np.trace(self._bank.modes.jump[mode, :, :n])))

    def _guard(self, mode: int, guard: int) -> Array:
        rig = self._bank.rig
        return self._bank.modes.readout[mode, rig.sensor_rows.stop + guard, : rig.size].copy()

    def _moved(self, state: Array, row: Array, value: float) -> Array | None:
        """Give the nearest state at which a guard has this share of its terms' size. Inputs move only if they must."""
        sizes, own = self._sizes, len(self._survey.working.sizes)
        for count in (own, len(row) - 1):
            gradient = (row * sizes)[:count]
            if np.abs(gradient).max() > 1e-6 * np.abs(row) @ sizes:
                step = (value * np.abs(row) @ sizes - row @ state) * gradient / (gradient @ gradient)
                return state + np.pad(step * sizes[:count], (0, len(row) - count))
        return None

    def _exits(self) -> dict[int, list[Exit]]:
        """Follow every guard. A diode that stops, or a comparator, leads to a mode that is charted too."""
        bank, waiting = self._bank, list(self._witness)
        found: dict[int, list[Exit]] = {}
        while waiting:
            mode = waiting.pop(0)
            found[mode] = []
            for guard, is_diode in enumerate(self._is_diode):
                row = self._guard(mode, guard)
                on, beyond = (self._moved(self._witness[mode], row, value) for value in (-1e-9, -_WELL_BEYOND))
                if on is None or beyond is None:
                    continue
                crossed = bank.settled(bank.flipped(mode, guard), on)
                if crossed == mode or not self._holds_at(mode, guard, on):
                    continue
                found[mode].append(Exit(row, crossed, bank.settled(bank.keys[mode], beyond)))
                if crossed not in self._witness and (not is_diode or bank.keys[mode][1][guard]):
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
                kept.setdefault(each.crossed, each)
        return list(kept.values())

    def _kicks(self, entries: Integers, state: Array) -> dict[tuple[int, int], Kick]:
        """For the dead time, a diode's mode stands in for the one that was commanded."""
        bank, timing, late = self._bank, self._timing, self._bank.rig.late
        kicks = {}
        for mask in self._masks * bool(late):
            for k in range(len(timing.gates)):
                waiting = (timing.closed(mask) - timing.closed(mask ^ 1 << k)) & late
                if not waiting:
                    continue
                key = bank.code(timing.name(timing.closed(mask) - waiting)), bank.keys[entries[mask]][1]
                guard, negative, positive = self._in_dead_time(key, state)
                rates = bank.modes.rate[[negative, positive]] - bank.modes.rate[entries[mask]]
                kicks[mask, k] = Kick(guard, rates[..., : bank.rig.size])
        return kicks

    def _in_dead_time(self, key: tuple[int, tuple[bool, ...]], state: Array) -> tuple[Array, int, int]:
        """Give the current of the diode that takes over, and the modes for its two signs."""
        bank, own = self._bank, len(self._survey.working.sizes)
        is_current = np.array([name.startswith("i(") for name in bank.rig.system.states])
        flowing = state.copy()
        flowing[:own] += is_current * self._sizes[:own] * np.cos(np.arange(own)) / 2  # no symmetry cancels these
        flowing[: bank.rig.order] = bank.modes.jump[next(iter(self._witness)), :, : len(state)] @ flowing
        mode = bank.settled(key, flowing)
        started = [k for k, (now, was) in enumerate(zip(bank.keys[mode][1], key[1], strict=True)) if now and not was]
        guard = np.zeros(len(state))
        if started:
            guard = self._guard(mode, started[0])
        reversed_ = self._moved(flowing, guard, -_WELL_BEYOND)
        if reversed_ is None:
            return guard, mode, mode
        return guard, bank.settled(key, reversed_), mode
