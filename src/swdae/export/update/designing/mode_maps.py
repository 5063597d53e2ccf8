"""A board's modes as plain matrices on s = [x; u; 1], with time counted in periods. Each is built on demand."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.operating_point import OperatingPoint
from swdae.fitting.channels.samples import Samples
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.family import Commutation
from swdae.model.system import physics_of

_FLIPS_PER_GUARD = 16
"""In one search for a mode. Beyond that a switch slides, and is left as it is."""
_IMPULSE = 1e6
"""An impulse counts as a value of its weight over this share of a period, so that it outranks any finite one."""
_SLACK = 1e-7
"""A guard may go this far below zero, relative to the size of its terms. Rounding stays well below that."""

Key = tuple[Hashable, tuple[bool, ...]]
"""The gates' mode, and which of the switches that the state operates are closed."""


class ModeMaps(NamedTuple):
    """x' and x once a jump has ended; the sensors and the guards then; and the guards as the mode is entered."""

    rate: Array
    jump: Array
    sensors: Array
    guards: Array
    entry: Array
    speed: float


class ModeBook:
    """Numbers the modes, whose motions count as a jump if they decay faster than `instant` per period.

    Attributes
    ----------
    sizes
        Those of the entries of s.
    """

    def __init__(self, point: OperatingPoint, instant: float) -> None:
        model = point.augmented.model
        sensing = replace(model.sensing, instant=instant / model.sensing.period)
        self.augmented = replace(point.augmented, model=replace(model, sensing=sensing))
        own = np.pad(model.sizes, (0, self.augmented.order - len(model.sizes)), constant_values=model.sizes.max())
        self.sizes = np.concatenate([own, np.abs(point.inputs), [1.0]])
        self.keys: list[Key] = []
        self.modes: list[ModeMaps] = []
        self._commutation: Commutation | None = physics_of(self.augmented.model.system).commutation
        self.guards = len(self._commutation.names) if self._commutation else 0
        # Each input is a source that holds its value, so that it has an entry of its own in the maps.
        held = tuple(PiecewiseLinear([0.0], [1.0], hold=True) for _ in point.inputs)
        alone = replace(self.augmented, model=replace(self.augmented.model))
        self._table = alone.stated(replace(point.timeline, sources=held), point.state).run().table

    def label(self, mode: int) -> Hashable:
        """Name a mode, with the diodes that conduct."""
        gates, closed = self.keys[mode]
        return self._commutation.label(gates, closed) if self._commutation else gates

    def number(self, key: Key) -> int:
        """Give a mode's number, building it if it is new."""
        if key not in self.keys:
            self.keys.append(key)
            self.modes.append(self._built(self.label(len(self.keys) - 1), key[1]))
        return self.keys.index(key)

    def _built(self, label: Hashable, closed: tuple[bool, ...]) -> ModeMaps:
        augmented, table = self.augmented, self._table
        n, period = augmented.order, augmented.period
        place = table.load(label, closed)
        maps = table.state_maps(place)
        columns = [*range(n), *range(n + 1, augmented.size), n]
        rate, readout = period * maps.rate[:, columns], maps.readout[:, columns]
        guards = slice(table.first_guard, table.first_guard + self.guards)
        impulse = maps.impulse[guards] @ (readout[:n] - np.eye(n, augmented.size)) / period
        settling = table.maps.strides[place, :1]["life"].sum() / period
        entry = readout[guards] + impulse / (settling or 1 / _IMPULSE)
        speed = float(np.abs(np.linalg.eigvals(rate[:, :n])).max(initial=0.0))
        return ModeMaps(
            rate, readout[:n], readout[augmented.readings[augmented.sensor_rows]], readout[guards], entry, speed
        )

    def settled(self, key: Key, state: Array) -> int:
        """Give the mode that the diodes come to from this one, by Murty's rule."""
        mode = self.number(key)
        for _ in range(_FLIPS_PER_GUARD * self.guards):
            entry = self.modes[mode].entry
            margins = entry @ state + _SLACK * np.abs(entry) @ self.sizes
            if (margins >= 0).all():
                break
            mode = self.number(self.flipped(mode, int((margins < 0).argmax())))
        return mode

    def flipped(self, mode: int, guard: int) -> Key:
        """Give the key of a mode with one diode changed."""
        gates, closed = self.keys[mode]
        return gates, (*closed[:guard], not closed[guard], *closed[guard + 1 :])

    def visit(self, point: OperatingPoint, phases: Array) -> tuple[list[int], Array]:
        """Give the mode and s at some phases of an operating point."""
        times, modes, states = (1 + phases) * self.augmented.period, [], []
        run = point.run()
        for stretch in run.stretches(Samples.unmeasured(times, self.augmented.sensors), 1):
            modes.append(self.number(run.table.key(run.filter.propagator.position)))
            states.append(np.concatenate([stretch.results.states[0], point.inputs, [1.0]]))
        return modes, np.array(states)
