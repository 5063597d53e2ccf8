"""A mode table for a system with laws."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.flow.arithmetic.lanes import aligned, grown, padded
from swdae.flow.flow_table import FlowTable
from swdae.flow.laws.layout import NO_SOLUTION, NO_VALUE, TOO_FAST, LawSettings, LawTable, ModeFlags, StepControl
from swdae.flow.laws.program import CODES
from swdae.flow.mode_table import ModeTable
from swdae.flow.parametric.layout import Tangent
from swdae.flow.parametric.opening import PortMatrices
from swdae.flow.parametric.table import OpenMode, ParameterValues, ParametricTable, Wiring
from swdae.flow.records import new_record, new_table, storage
from swdae.model.driving.inputs import Exosystem
from swdae.model.laws.formulas import Signal
from swdae.model.laws.record import Laws, laws_of
from swdae.model.system import SwitchedSystem, family_of, require_free

SIMULATING, FILTERING = 1e-4, 5e-3
"""The error of a step, relative to how far it moves a state. About a tenth is left once it has been taken off."""
_STALENESS = 0.05
"""A filter's Jacobian may be off by this share, which changes its gains too little to matter."""
_REMEMBERED = 128
"""Modes that keep their tangents. Further ones share a place, which costs them time alone."""
_SLOTS = 64
"""Of exponentials. Each time that a mode is closed, they are searched for its own."""
_COMPLAINTS = {
    NO_VALUE: "has no value at t = {:.9g}. An inductance or a capacitance must not be negative.",
    NO_SOLUTION: "has no solution that can be found at t = {:.9g}. Add a small capacitance or inductance to its loop.",
    TOO_FAST: "changes too fast to be followed, at t = {:.9g}. Smooth its law, or write its corners with a switch.",
}


class TangentTable(ParametricTable):
    """Its modes are closed anew at each step, with the tangents of the laws in its `wiring`."""

    def __init__(self, wiring: Wiring, closure: ParameterValues, noisy: bool, accuracy: float = FILTERING) -> None:
        assert wiring.laws is not None
        self._laws, states = wiring.laws.laws, wiring.system.states
        (program, results), arguments, late = self._laws.program, self._laws.arguments, self._laws.late
        count, shape = len(self._laws.each), (len(self._laws.each) + 1, len(arguments) + 2)
        stored = [
            (states.index(law.stored), arguments.index(Signal("state", law.stored))) if law.stored else (-1, -1)
            for law in self._laws.each
        ]
        self.floors = np.array([self._laws.floors.get(name, -np.inf) for name in states])
        self._settings = new_record(
            LawSettings,
            accuracy=accuracy,
            staleness=_STALENESS * (accuracy == FILTERING),
            first_argument=wiring.laws.first_argument,
            constant=wiring.laws.constant,
            late_state=states.index(late.state) if late else -1,
            late_stated=late.stated if late else 0.0,
        )
        self._pacing, self._remembered = new_record(StepControl), np.zeros((_REMEMBERED, *shape))
        self._fixed: dict[str, Any] = {
            "steps": np.array([(CODES[name], *places) for name, *places in program.steps], np.int64).reshape(-1, 4),
            "registers": np.array(program.registers, float),
            "results": np.array(results, np.int64).reshape(count, shape[1]),
            "column": wiring.laws.column,
            "stored": np.array(stored, np.int64).reshape(count, 2),
            "floors": self.floors,
            "midway": np.zeros(count),
            "kept": self._remembered,
            "tangents": np.zeros((3, *shape)),
            "settings": self._settings,
            "pacing": self._pacing,
        }
        self._by_mode: dict[str, Any] = {
            "closed_with": np.zeros((1, *shape)),
            "acts": np.zeros((1, count), np.int64),
            "push": np.zeros((1, count, len(states))),
            "flags": new_table(ModeFlags, 1),
        }
        self._with_values = np.zeros((1, 0, 0))
        super().__init__(wiring, closure, noisy, _SLOTS)
        self._quiet = FlowTable(self.size, 0, len(self.table.flows.keys)).flows
        self._fixed |= {
            "owed": aligned(padded(len(states))),
            "origin": aligned(padded(len(states))),
            "vectors": aligned(3, padded(self.size)),
        }

    @property
    def laws(self) -> LawTable:
        flows = self.table.flows
        quiet = self._quiet._replace(series=flows.series, pace=flows.pace, noise=np.zeros((len(flows.series), 0, 0, 0)))
        modes = self.open_modes()._replace(matrix=self._with_values)
        return LawTable(
            flows, quiet, self.maps, self.ports, modes, self._scratch, self._keys, **self._fixed, **self._by_mode
        )

    def begin(self) -> list[np.ndarray]:
        self._remembered[:], self._pacing.step, self._pacing.held_until, self._pacing.extra = 0.0, np.inf, -np.inf, 0
        return [self._remembered, storage(self._pacing), self._fixed["owed"]]

    def tangent(self, delays: int, starts: int, accuracy: float, pivot: float) -> Tangent:
        self._settings.differentiates, self._by_mode["closed_with"][:] = bool(accuracy), np.nan
        return super().tangent(delays, starts, accuracy, pivot)

    def by_laws(self, place: int) -> Array:
        """Give the slopes of x' and then of the readout by the laws' values, for a mode that has just been loaded."""
        assert self.wiring.laws is not None
        rows = len(self.floors) + self.wiring.laws.first_argument + len(self._laws.arguments)
        n, slopes = len(self.floors), self._with_values[place, :rows][:, self.wiring.laws.column]
        return np.vstack([self.maps.readout[place, :n, :n].T @ slopes[:n], slopes[n:]])

    def failure(self, now: float) -> SwdaeError:
        return self._laws.each[self._pacing.culprit].error(_COMPLAINTS[self._pacing.failure].format(now))

    def _close(self, places: list[int]) -> None:
        assert self.wiring.laws is not None
        room, n = len(self._stack[0]), len(self.floors)
        self._with_values = grown(self._with_values, self._stack[0].shape)
        self._by_mode = {name: grown(array, (room,)) for name, array in self._by_mode.items()}
        self._close_into(places, self._with_values)
        closed_with, acts, _, flags = self._by_mode.values()
        columns = self._with_values[places][..., self.wiring.laws.column]
        closed_with[places], acts[places] = np.nan, columns.any(1)
        flags["shows"][places] = columns[:, n : n + self.first_guard].any((1, 2))
        guards = slice(n + self.first_guard, n + self.first_guard + self.maps.tolerance.shape[1])
        flags["steers"][places] = columns[:, guards].any((1, 2))
        if late := self._laws.late:
            flags["late_bits"][places] = [late.bits(self._labels_by_place[place]) for place in places]


def mode_table(system: SwitchedSystem, exosystem: Exosystem, process: Array | None = None) -> ModeTable:
    """Give the table for a run of a system. A filter gives the deviation of its `process` noise, zero or not."""
    sources = zip(system.inputs, exosystem.sources, strict=True)
    require_free(system, (name for name, source in sources if source != system.input_values.get(name)))
    laws = laws_of(system)
    if laws is None:
        return ModeTable(system, exosystem, process is not None and bool(process.any()))
    opening, n = PortMatrices(laws.opened, laws), len(system.states)
    rows, columns = _selection(system, laws, opening)
    wiring = Wiring(
        system=system,
        extra=len(laws.arguments),
        shape=(len(rows), columns.shape[1]),
        impulse_orders=opening.impulse_orders,
        input_orders=opening.input_orders,
        port_row=np.zeros(0, np.int64),
        port_column=np.zeros(0, np.int64),
        growing=np.zeros(0, bool),
        structural=0,
        sizes=np.zeros(n),
        own=n,
    )
    wiring = wiring.with_laws(laws, columns.shape[1] - len(laws.each) + np.arange(len(laws.each)))
    intensity = np.zeros(n) if process is None else process**2
    closure = ParameterValues(
        partial(_open_mode, opening, rows, columns), (), np.zeros(0), exosystem, intensity, np.zeros(0)
    )
    return TangentTable(wiring, closure, bool(intensity.any()), SIMULATING if process is None else FILTERING)


def _selection(system: SwitchedSystem, laws: Laws, opening: PortMatrices) -> tuple[Array, Array]:
    """Give what picks an open mode's rows from the opened system's rows and then its columns, and its columns."""
    (height, width), opened, n = opening.shape, laws.opened, len(system.states)
    first, count = n * (1 + opening.impulse_orders), len(opened.inputs)
    places = {Signal("state", name): n + k for k, name in enumerate(opened.states)}
    places |= {Signal("output", name): 2 * n + k for k, name in enumerate(opened.outputs)}
    places |= {Signal("input", name): height + first + k for k, name in enumerate(opened.inputs)}
    rows = [*range(2 * n), *(places[Signal("output", name)] for name in system.outputs)]
    rows += [*range(height - opening.guards, height), *map(places.__getitem__, laws.arguments)]
    columns = list(range(first))
    for order in range(opening.input_orders):  # the constant input is not the opened system's, so its column is empty
        columns += [*(first + order * count + opened.inputs.index(name) for name in system.inputs), width]
    columns += [first + opened.inputs.index(law.input) for law in laws.each]
    return np.eye(height + width)[rows], np.eye(width, width + 1)[:, columns]


def _open_mode(opening: PortMatrices, rows: Array, columns: Array, label: Hashable) -> OpenMode:
    reduction = family_of(opening.system).flow(label)
    opening.check_slopes(reduction)
    matrix, projector, is_direct = opening.laid_out(reduction)
    return OpenMode(rows @ np.vstack([matrix, np.eye(matrix.shape[1])]) @ columns, projector, is_direct, 0.0)
