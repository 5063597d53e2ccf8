"""A mode table whose values can be changed in place. Each mode is reduced once, and closed anew for each change."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.lanes import aligned, grown, padded
from swdae.flow.flow_table import longest_chain
from swdae.flow.mode_table import Filled, ModeTable, strides_for
from swdae.flow.parametric.closing import close_modes
from swdae.flow.parametric.layout import OpenModes, Ports, Progress, ResponseKey, Scratch, Tangent
from swdae.flow.records import new_record, new_table
from swdae.model.driving.inputs import Exosystem
from swdae.model.laws.record import Laws
from swdae.model.system import SwitchedSystem

_SLOTS = 2**13
"""A timer's duties make some thousands of different steps, which then all keep their exponentials."""
_RESPONSE_BYTES = 2**24
_MOST_REACH = 1.0
"""The quadrature's error is (2 ‖A τ‖)⁴ / 720, so 2 % here. That is enough for an error bar."""


class OpenMode(NamedTuple):
    """One mode with its ports open. See `OpenModes`."""

    matrix: Array
    projector: Array
    is_direct: bool
    settling: float
    """The time constant of the slowest motion that counts as a jump, or zero."""


OpenModeSource = Callable[[Hashable], OpenMode]


class WiredLaws(NamedTuple):
    """The `column` that each law feeds, that of the `constant` input, and where the readout has the arguments."""

    laws: Laws
    column: Integers
    constant: int
    first_argument: int


@dataclass(frozen=True, eq=False)
class Wiring:
    """What all the open modes of a model share.

    Attributes
    ----------
    system
        It names the states and outputs, and knows the diodes.
    extra
        The number of further columns of the readout, which come after the guards.
    impulse_orders, input_orders
        How many blocks of columns each has.
    structural
        The number of lanes, after those of the ports, for values that change the open modes themselves.
    own
        The number of leading states that diodes can depend on.
    """

    system: SwitchedSystem
    extra: int
    shape: tuple[int, int]
    impulse_orders: int
    input_orders: int
    port_row: Integers
    port_column: Integers
    growing: np.ndarray
    structural: int
    sizes: Array
    own: int
    laws: WiredLaws | None = None

    def with_laws(self, laws: Laws, columns: Sequence[int] | Integers) -> "Wiring":
        """Give the same with laws, whose arguments come last in the readout."""
        n = len(self.system.states)
        constant = n * (1 + self.impulse_orders) + len(self.system.inputs)
        first_argument = self.shape[0] - n - len(self.port_row) - len(laws.arguments)
        return replace(self, laws=WiredLaws(laws, np.array(columns, np.int64), constant, first_argument))

    @property
    def lanes(self) -> int:
        """The number of lanes that a mode drives, padded."""
        return padded(len(self.port_row) + self.structural)


class ParameterValues(NamedTuple):
    """The values of a model.

    Attributes
    ----------
    nudged
        For each structural lane, the modes with that value moved, and by how much.
    process, input_noise
        The intensities of white noise on the states and on the inputs.
    """

    modes: OpenModeSource
    nudged: Sequence[tuple[OpenModeSource, float]]
    gains: Array
    exosystem: Exosystem
    process: Array
    input_noise: Array


class StateMaps(NamedTuple):
    """A closed mode on [x; w], which no choice of its slow coordinates affects. `impulse` is on x(t⁺) − x(t⁻)."""

    rate: Array
    readout: Array
    impulse: Array


class ParametricTable(ModeTable):
    """The modes that runs with any values have reached. A table that is not `noisy` ignores process noise.

    Its fast motions are jumps, so two modes may disagree by a leakage current, and chatter until their slack is wider.
    """

    widest_slack, forgives_chatter = 1e-6, True

    def __init__(self, wiring: Wiring, closure: ParameterValues, noisy: bool, slots: int = _SLOTS) -> None:
        super().__init__(wiring.system, closure.exosystem, noisy, wiring.extra, slots)
        self.wiring, self._closure = wiring, closure
        n, (rows, columns), lanes = len(wiring.system.states), wiring.shape, wiring.lanes
        self.maps = self.maps._replace(impulse=np.zeros((1, wiring.impulse_orders, *self.maps.impulse.shape[2:])))
        rows, width = max(rows, n + self.maps.readout.shape[2]), padded(columns)
        entry_width = padded(self.size + n + len(wiring.port_row))
        self._scratch = Scratch(
            matrix=aligned(rows, width),
            joined=aligned(rows, padded(self.size)),
            entry=aligned(n, entry_width),
            square=aligned(n, padded(n)),
            row=aligned(max(width, entry_width)),
        )
        self._stack = np.zeros((1, rows, width)), np.zeros((1, n, n)), np.zeros((1, self.maps.tolerance.shape[1]))
        layers = self.size + n if wiring.structural else 1
        self.ports = Ports(
            inject=np.zeros((1, layers, 2, n, lanes)),
            sense=np.zeros((1, layers, 2, self.size, lanes)),
            through=np.zeros((1, layers, self.maps.readout.shape[2], lanes)),
            area=np.zeros((1, layers, n, lanes)),
            entry=np.zeros((1, layers, n, lanes)),
        )
        self._labels_by_place: dict[int, Hashable] = {}
        while slots > 4 and slots * self.size * n * lanes * 8 > _RESPONSE_BYTES:
            slots //= 2
        self._keys, self._responses = new_table(ResponseKey, slots), np.empty((slots + 1, self.size, n, lanes))
        self.update(closure)

    def update(self, closure: ParameterValues) -> None:
        """Put other values into every mode."""
        is_rebuilt = closure.modes != self._closure.modes or bool(closure.nudged)
        self._closure = closure
        omega, gamma = closure.exosystem.generator
        gamma = np.vstack([gamma, np.eye(1, len(omega))])
        self._feed = np.vstack([gamma @ np.linalg.matrix_power(omega, k) for k in range(self.wiring.input_orders)])
        self.table.flows.keys["generator"] = -1
        if is_rebuilt:
            for place, label in self._labels_by_place.items():
                self._load(place, label)
        else:
            self._close(list(self._labels_by_place))

    def tangent(self, delays: int, starts: int, accuracy: float, pivot: float) -> Tangent:
        """Make room for a run's sensitivities, with lanes for so many `delays` and `starts` after those of the modes.

        `accuracy` is the relative error that they may have. With none, no sensitivities are carried.
        """
        n, lanes = len(self.wiring.sizes), self.wiring.lanes
        width = (lanes + padded(delays + starts) * bool(delays + starts)) * bool(accuracy)
        reach = min((720 * accuracy) ** 0.25 / 2, _MOST_REACH)
        growing = np.zeros(lanes)
        growing[: len(self.wiring.growing)] = self.wiring.growing
        self._keys["mode"] = -1
        S, before, late = aligned(3, n, width)
        return Tangent(
            progress=new_record(Progress, reach=reach, pivot=pivot, first_delay=lanes),
            S=S,
            before=before,
            late=late,
            delay=np.zeros(width),
            reading=np.zeros((2, width)),
            q=np.zeros((self.ports.inject.shape[1], lanes)),
            growing=growing,
            weights=np.ones(lanes),
            vectors=np.zeros((3, padded(self.size))),
            transition=np.zeros((n, padded(n))),
            keys=self._keys,
            responses=self._responses,
        )

    @property
    def places(self) -> list[int]:
        """Those that hold a mode."""
        return list(self._labels_by_place)

    def load(self, label: Hashable, closed: tuple[bool, ...]) -> int:
        """Close a mode that no run has reached, and give its place."""
        return self._fill(label, closed, None).place

    def state_maps(self, place: int) -> StateMaps:
        """Give the mode in a place, as it is closed now."""
        maps, n = self.maps, len(self.wiring.sizes)
        lift = np.eye(self.size)
        lift[:n, :n] = maps.enter[place, :, :n]
        readout = maps.readout[place]
        return StateMaps(
            (lift @ self._generator(place) @ readout[:, :n]).T, (lift @ readout).T, maps.impulse[place, 0].T.copy()
        )

    def rates(self, place: int, state: Array) -> Array:
        """Give x' from s."""
        return state[: self.size] @ self._generator(place) @ self.maps.readout[place, :, : len(self.wiring.sizes)]

    def _generator(self, place: int) -> Array:
        """Give A, transposed."""
        flows = self.table.flows
        return flows.series[place, 0, :, : self.size] * flows.pace["rate"][place]

    def _fill(self, label: Hashable, closed: tuple[bool, ...], place: int | None) -> Filled:
        opened = self._closure.modes(label)
        place = self.table.reserve(place)
        self._make_room(place, 0)
        self._stack = tuple(grown(array, (place + 1,)) for array in self._stack)  # type: ignore[assignment]
        self.ports = Ports(*(grown(array, (place + 1,)) for array in self.ports))
        self._keys["mode"] = -1
        self._labels_by_place[place] = label
        if self._commutation:
            self._stack[2][place] = self._commutation.tolerance(closed)
        self._load(place, label)
        generator = self._generator(place)
        self.table.flows.pace["chain"][place] = longest_chain(generator)
        if self._commutation:
            own, omega = self.wiring.own, self._closure.exosystem.generator[0]
            self.maps.strides[place] = strides_for(generator[:own, :own], omega, self.size + 2, opened.settling)
        return Filled(place, opened.is_direct, not opened.is_direct)

    def _load(self, place: int, label: Hashable) -> None:
        """Close a mode that is new or rebuilt. The structural lanes come from finite differences of its maps."""
        moved = []
        for modes, _ in self._closure.nudged:
            self._open_and_close(place, modes(label))
            moved.append(self.state_maps(place))
        self._open_and_close(place, self._closure.modes(label))
        if moved:
            self._add_structural_lanes(place, moved)

    def _open_and_close(self, place: int, opened: OpenMode) -> None:
        rows, columns = opened.matrix.shape
        self._stack[0][place, :rows, :columns], self._stack[1][place] = opened.matrix, opened.projector
        self.maps.direct[place], self.maps.kicked[place] = opened.is_direct, not opened.is_direct
        self._close([place])

    def open_modes(self) -> OpenModes:
        wiring, closure = self.wiring, self._closure
        return OpenModes(
            *self._stack,
            wiring.port_row,
            wiring.port_column,
            closure.gains,
            self._feed,
            closure.exosystem.generator[0],
            closure.process,
            closure.input_noise,
            wiring.sizes,
        )

    def _close(self, places: list[int]) -> None:
        self._close_into(places, np.zeros((0, 0, 0)))

    def _close_into(self, places: list[int], kept: Array) -> None:
        chosen, model = np.array(places, np.int64), self.open_modes()
        close_modes(self.table.flows, self.maps, self.ports, model, self._scratch, chosen, self.first_guard, kept)

    def _add_structural_lanes(self, place: int, moved: list[StateMaps]) -> None:
        """Give each entry of s a layer, and each entry of the jump x(t⁺) − x(t⁻) another."""
        size, n = self.size, len(self.wiring.sizes)
        centre, generator = self.state_maps(place), self._generator(place)
        enter, on_s = self.maps.enter[place, :, :n].T, np.eye(size)
        on_s[:n] = self.maps.readout[place, :, :n].T
        inject, sense, through, area, _ = (array[place] for array in self.ports)
        for lane, (maps, (_, step)) in enumerate(
            zip(moved, self._closure.nudged, strict=True), len(self.wiring.port_row)
        ):
            rate, readout, impulse = ((after - before) / step for after, before in zip(maps, centre, strict=True))
            pushes = np.hstack([enter @ rate @ on_s, -enter @ readout[:n, :n]]).T
            inject[:, 0, :, lane], inject[:, 1, :, lane] = pushes, pushes @ generator[:n, :n]
            sense[:size, 0, :, lane], sense[:size, 1, :, lane] = np.eye(size), generator.T
            through[..., lane] = np.hstack([readout @ on_s, impulse]).T
            area[size:, :, lane] = np.eye(n)
