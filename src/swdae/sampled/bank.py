"""A rig's modes at one set of values, with their slopes by each uncertain value. They are built as a run meets them."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.flow.arithmetic.lanes import padded
from swdae.model.system import SwitchedSystem, family_of, physics_of
from swdae.sampled.rig import Rig
from swdae.sampled.slow_mode import SlowMode, slow_mode
from swdae.sampled.walk_kernel import FLIPS_PER_GUARD, MISSING, TERMS, Modes

_NUDGE = 1e-3
"""The step in a score for a slope. It moves a part by about 1e-4, well clear of a reduction's rounding."""
_SLACK = 1e-7
"""A guard may go this far below zero, relative to the size of its terms. Rounding stays well below that."""
_DRIFT = 1e-9
"""The error that a pole may have, per period. A leak through ROFF moves a state more."""
_NO_JUMP = 1e-12
"""A jump that changes no state by more than this share of its size is the identity but for rounding."""
_MOST_MODES = 2048
"""Each mode is reduced once for every uncertain part, so more would take minutes."""
_FASTEST = 1e4
"""In radians per period. A ringing that is faster, and that lasts, would take a run as many steps."""

Key = tuple[int, tuple[bool, ...]]
"""The gates' code, and which of the switches that the state operates are closed."""


class Bank:
    """The kernel's `modes`, for these `scores` of the uncertain values. `sizes` are those of the entries of s."""

    def __init__(self, rig: Rig, scores: Array, sizes: Array) -> None:
        self.rig, self.scores, self.sizes = rig, scores, sizes
        self.values = rig.values(scores)
        self.system = rig.plant.system_with(self.values)
        self.gates: list[Hashable] = []
        """The scheduled mode of each code."""
        self.keys: list[Key] = []
        self._numbers: dict[Key, int] = {}
        self._slow: list[SlowMode] = []
        self._commutation = physics_of(self.system).commutation
        self.guards = 0
        if self._commutation:
            self.guards = len(self._commutation.names)
        self.narrow, self.wide = padded(rig.size), padded(rig.order + len(scores))
        self.modes = self._empty(8, 0)

    def _empty(self, count: int, codes: int) -> Modes:
        n, size, narrow, wide, guards = self.rig.order, self.rig.size, self.narrow, self.wide, self.guards
        readings = self.rig.sensor_rows.stop + guards
        return Modes(
            series=np.zeros((count, TERMS, n * narrow)),
            rate=np.zeros((count, n, narrow)),
            speed=np.zeros(count),
            jump=np.zeros((count, n, narrow)),
            jumps=np.zeros(count, np.int64),
            readout=np.zeros((count, readings, narrow)),
            entry=np.zeros((count, guards, narrow)),
            slack=np.zeros((count, 2, guards)),
            rate_slopes=np.zeros((count, n, size, wide)),
            jump_slopes=np.zeros((count, n, size, wide)),
            readout_slopes=np.zeros((count, readings, size, wide)),
            ready=np.zeros(count, np.int64),
            by_gates=np.full((count, codes), MISSING, np.int64),
            by_flip=np.full((count, guards), MISSING, np.int64),
            moving=np.array(self.rig.moving, np.int64),
        )

    def _grow(self, count: int) -> None:
        larger = self._empty(count, len(self.gates))
        for old, new in zip(self.modes, larger, strict=True):
            new[tuple(map(slice, old.shape))] = old
        self.modes = larger

    def code(self, scheduled: Hashable) -> int:
        """Number a mode of the gates."""
        if scheduled not in self.gates:
            self.gates.append(scheduled)
            self._grow(len(self.modes.ready))
        return self.gates.index(scheduled)

    def label(self, mode: int) -> Hashable:
        """Name a mode, with the diodes that conduct."""
        code, closed = self.keys[mode]
        if self._commutation is None:
            return self.gates[code]
        return self._commutation.label(self.gates[code], closed)

    def number(self, key: Key) -> int:
        """Give a mode's number, building all but its slopes if it is new."""
        if key not in self._numbers:
            if len(self.keys) == _MOST_MODES:
                raise SwdaeError(f"The run meets more than {_MOST_MODES} modes, the limit for a sampled converter.")
            if len(self.keys) == len(self.modes.ready):
                self._grow(2 * len(self.keys))
            self._numbers[key] = len(self.keys)
            self.keys.append(key)
            self._build(len(self.keys) - 1)
        return self._numbers[key]

    def serve(self, mode: int, code: int, guard: int) -> None:
        """Supply what the kernel asked for: the mode with other gates, or with a diode changed, or else the slopes."""
        _, closed = self.keys[mode]
        if guard != MISSING:
            flipped = self.number(self.flipped(mode, guard))
            self.modes.by_flip[mode, guard] = flipped
        elif code != MISSING:
            switched = self.number((code, closed))
            self.modes.by_gates[mode, code] = switched
        else:
            self._add_slopes(mode)

    def settled(self, key: Key, state: Array) -> int:
        """Give the mode that the diodes come to from this one, by the rule that a run follows."""
        mode = self.number(key)
        for _ in range(FLIPS_PER_GUARD * self.guards):
            margins = self.modes.entry[mode, :, : len(state)] @ state + self.modes.slack[mode, 1]
            if (margins >= 0).all():
                break
            mode = self.number(self.flipped(mode, int((margins < 0).argmax())))
        return mode

    def flipped(self, mode: int, guard: int) -> Key:
        """Give the key of a mode with one diode changed."""
        code, closed = self.keys[mode]
        return code, (*closed[:guard], not closed[guard], *closed[guard + 1 :])

    def learn_from(self, other: "Bank") -> None:
        """Begin with the modes that a run with other values met, which spares the kernel asking for each."""
        for scheduled in other.gates:
            self.code(scheduled)
        for key in other.keys:
            self.number(key)
        count = len(other.keys)
        self.modes.by_gates[:count], self.modes.by_flip[:count] = (
            other.modes.by_gates[:count],
            other.modes.by_flip[:count],
        )
        for mode in np.flatnonzero(other.modes.ready).tolist():
            self._add_slopes(mode)

    def _build(self, mode: int) -> None:
        rig, modes, n, size = self.rig, self.modes, self.rig.order, self.rig.size
        self._slow.append(self._reduced(self.system, self.label(mode)))
        maps = rig.mode(self._slow[mode], self.values)
        for name, matrix in maps._asdict().items():
            getattr(modes, name)[mode, :, :size] = matrix
        term, terms = modes.rate[mode], []
        for k in range(1, TERMS + 1):
            terms.append(term.ravel())
            term = maps.rate[:, :n] @ term / (k + 1)
        modes.series[mode] = terms
        modes.speed[mode] = np.abs(np.linalg.eigvals(maps.rate[:, :n])).max(initial=0.0)
        moved = np.abs(maps.jump - np.eye(n, size)) @ self.sizes
        modes.jumps[mode] = (moved > _NO_JUMP * self.sizes[:n]).any()
        guards = np.array([maps.readout[rig.sensor_rows.stop :], maps.entry])
        modes.slack[mode] = _SLACK * np.abs(guards) @ self.sizes

    @cached_property
    def _nudged(self) -> list[tuple[dict[str, float], SwitchedSystem]]:
        """The values and the system with each score moved a little."""
        found = []
        for nudge in _NUDGE * np.eye(len(self.scores)):
            values = self.rig.values(self.scores + nudge)
            system = self.system
            if self.rig.plant.changes(values) != self.rig.plant.changes(self.values):
                system = self.rig.plant.system_with(values)
            found.append((values, system))
        return found

    def _add_slopes(self, mode: int) -> None:
        rig, modes, label, slow = self.rig, self.modes, self.label(mode), self._slow[mode]
        if modes.speed[mode] > _FASTEST:
            raise SwdaeError(
                f"Mode {label!r} rings {modes.speed[mode] / (2 * np.pi):.2g} times in a period, and a few samples "
                "cannot follow that. Leave the parasitic parts out of the model, or damp them."
            )
        centre = rig.mode(slow, self.values)
        tables = modes.rate_slopes, modes.jump_slopes, modes.readout_slopes
        for column, (values, system) in enumerate(self._nudged, rig.order):
            nudged = slow
            if system is not self.system:
                nudged = self._reduced(system, label, slow.fast)
            moved = rig.mode(nudged, values)
            for table, after, before in zip(tables, moved, centre, strict=False):
                table[mode, ..., column] = (after - before) / _NUDGE
        modes.ready[mode] = True

    def _reduced(self, system: SwitchedSystem, label: Hashable, fast: int | None = None) -> SlowMode:
        period = self.rig.period
        return slow_mode(family_of(system).rough_flow(label, _DRIFT / period), period, self.rig.instant, fast)
