"""A board's modes as plain matrices on s = [x; u; 1], with time counted in periods. Each is built on demand."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.course_budget import Direction
from swdae.accuracy.operating_point import OperatingPoint
from swdae.fitting.model.run import FirstState
from swdae.flow.laws.table import TangentTable
from swdae.flow.parametric.table import ParametricTable
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.family import Commutation
from swdae.model.system import physics_of

_FLIPS_PER_GUARD = 16
"""In one search for a mode. Beyond that a switch slides, and is left as it is."""
_IMPULSE = 1e6
"""An impulse counts as a value of its weight over this share of a period, so that it outranks any finite one."""
_SLACK = 1e-7
"""A guard may go this far below zero, relative to the size of its terms. Rounding stays well below that."""
_NUDGE = 1e-3
"""The step in a followed value's score, for the derivatives of the maps."""

Key = tuple[Hashable, tuple[bool, ...]]
"""The gates' mode, and which of the switches that the state operates are closed."""


class ModeMaps(NamedTuple):
    """x' and x once a jump has ended; the sensors and the guards then; and the guards as the mode is entered.

    Attributes
    ----------
    opened
        x', the signals and the sensors, on [s; p], where p is what the laws give. Then its derivative by the score of
        each followed value.
    arguments
        Those of the laws, on [s; p].
    """

    rate: Array
    jump: Array
    sensors: Array
    guards: Array
    entry: Array
    speed: float
    opened: Array
    arguments: Array


class ModeBook:
    """Numbers the modes, whose motions count as a jump if they decay faster than `instant` per period.

    Attributes
    ----------
    sizes
        Those of the entries of s, with inputs of these `peaks`.
    """

    def __init__(self, point: OperatingPoint, instant: float, peaks: Array, followed: Sequence[Direction]) -> None:
        model = point.augmented.model
        sensing = replace(model.sensing, instant=instant / model.sensing.period)
        self.augmented = replace(point.augmented, model=replace(model, sensing=sensing))
        own = np.pad(model.sizes, (0, self.augmented.order - len(model.sizes)), constant_values=model.sizes.max())
        self.sizes = np.concatenate([own, peaks, [1.0]])
        self.keys: list[Key] = []
        self.modes: list[ModeMaps] = []
        self._commutation: Commutation | None = physics_of(self.augmented.model.system).commutation
        self.guards = len(self._commutation.names) if self._commutation else 0
        nudges = [{}, *({name: _NUDGE * weight for name, weight in each.normalised.items()} for each in followed)]
        self._table, *self._nudged = (self._table_with(point, normalised) for normalised in nudges)

    def _table_with(self, point: OperatingPoint, normalised: dict[str, float]) -> ParametricTable:
        """Each input is a source that holds its value, so that it has an entry of its own in the maps."""
        held = tuple(PiecewiseLinear([0.0], [1.0], hold=True) for _ in point.inputs)
        alone = replace(self.augmented, model=replace(self.augmented.model))
        hypothesis = alone.hypothesis(replace(point.timeline, sources=held), FirstState(point.state, 0 * point.state))
        return hypothesis.realise(hypothesis.normalised_of(normalised)).run().table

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

    def _open(self, table: ParametricTable, place: int) -> Array:
        """Give x' and then the readout, on [s; p]."""
        augmented, maps = self.augmented, table.state_maps(place)
        n, rows = augmented.order, np.vstack([maps.rate, maps.readout])
        rows = rows[:, [*range(n), *range(n + 1, augmented.size), n]]
        if isinstance(table, TangentTable):
            by_laws = table.by_laws(place)
            rows = np.hstack([rows[: len(by_laws)], by_laws])
        rows[:n] *= augmented.period
        return rows

    def _built(self, label: Hashable, closed: tuple[bool, ...]) -> ModeMaps:
        augmented, table = self.augmented, self._table
        n, period, place = augmented.order, augmented.period, table.load(label, closed)
        rows, wanted = self._open(table, place), np.r_[:n, n + augmented.readings]
        rate, readout = rows[:n, : augmented.size], rows[n:, : augmented.size]
        guards = slice(table.first_guard, table.first_guard + self.guards)
        impulse = table.state_maps(place).impulse[guards] @ (readout[:n] - np.eye(n, augmented.size)) / period
        settling = table.maps.strides[place, :1]["life"].sum() / period
        entry = readout[guards] + impulse / (settling or 1 / _IMPULSE)
        speed = float(np.abs(np.linalg.eigvals(rate[:, :n])).max(initial=0.0))
        jacobian = [(self._open(each, each.load(label, closed)) - rows)[wanted] / _NUDGE for each in self._nudged]
        arguments = rows[n + table.wiring.laws.first_argument :] if table.wiring.laws else rows[:0]
        sensors = readout[augmented.readings[augmented.sensor_rows]]
        return ModeMaps(
            rate, readout[:n], sensors, readout[guards], entry, speed, np.array([rows[wanted], *jacobian]), arguments
        )

    def margins(self, mode: int, states: Array) -> Array:
        """Give each guard's for rows of s, as the mode is entered. It holds where none is negative."""
        entry = self.modes[mode].entry
        return np.asarray(states @ entry.T + _SLACK * np.abs(entry) @ self.sizes)

    def settled(self, key: Key, state: Array) -> int:
        """Give the mode that the diodes come to from this one, by Murty's rule."""
        mode = self.number(key)
        for _ in range(_FLIPS_PER_GUARD * self.guards):
            margins = self.margins(mode, state)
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
        run, modes, states = point.run(), [], []
        for values, _ in run.row_by_row((1 + phases) * point.period):
            modes.append(self.number(run.table.key(run.filter.propagator.position)))
            states.append(values[: self.augmented.order])
        inputs = run.exosystem.state((1 + phases) * point.period, point.timeline.begin) @ run.exosystem.generator[1].T
        return modes, np.column_stack([states, inputs, np.ones(len(phases))])
