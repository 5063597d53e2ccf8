"""Put the sensors around a plant, and say where everything stands in an open mode.

A sensor reads gain × y + offset, where y has passed through its lag and then its averaging window. A lag τ is the
filter 1 − τ s / (1 + τ₀ s), with τ₀² = τ² + `Sensing.least_lag`². That is a first-order low-pass once τ is well above
the least, and a delay of τ for slow signals at any τ, zero and negative ones included.

The model's states are the plant's, then the hidden ones: of the lags, of the windows, and of the means over a period.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, zero_filled
from swdae._names import mean_name, split_mean
from swdae.circuits.equations.ports import Port
from swdae.fitting.model.parameters import CLOCK, SHIFT, SOURCE_KINDS
from swdae.fitting.model.plant import Plant, Values
from swdae.fitting.model.ported import PortedPlant, ReducedMode
from swdae.fitting.model.splice import keeping_marks
from swdae.flow.parametric.layout import KEPT
from swdae.flow.parametric.table import OpenMode, Wiring
from swdae.model.family import LazyModes
from swdae.model.laws.formulas import Signal
from swdae.model.system import assemble, physics_of

START, PERIOD, WINDOW = range(3)
"""The kinds of mark: the run begins, a period ends, an averaging window opens."""

_INSTANT_IN_PERIODS, _INSTANT_IN_ROWS = 300.0, 20.0
"""A motion counts as a jump if it decays at these rates. It then ends within a dead time, and few samples meet it."""
_LEAST_LAG = 0.02
"""Of a period. A filter so quick has settled at any trigger that is placed to read a level."""


@dataclass(frozen=True)
class Sensing:
    """How a plant is measured.

    Attributes
    ----------
    sensors
        The measured signals: outputs of the plant, or their means over a period like ``mean(i(L1))``.
    inputs
        The measured inputs.
    average
        The time over which each sample is a mean, or zero.
    least_lag
        The time constant that a lag's filter has when the lag is zero.
    instant
        The rate of decay from which a motion counts as a jump.
    """

    sensors: tuple[str, ...]
    inputs: tuple[str, ...]
    period: float
    instant: float
    least_lag: float
    average: float = 0.0

    @classmethod
    def of(
        cls, sensors: tuple[str, ...], inputs: tuple[str, ...], period: float, interval: float, average: float
    ) -> "Sensing":
        """Describe sensors whose samples are an `interval` apart."""
        instant = max(_INSTANT_IN_PERIODS / period, _INSTANT_IN_ROWS / interval)
        return cls(sensors, inputs, period, instant, min(_LEAST_LAG * period, interval), average)


class _Lane(NamedTuple):
    """A port of the model. `gain` gives its gain and the derivative of that by its `value`, from all the values."""

    value: str
    row: int
    column: int
    gain: Callable[[Values], tuple[float, float]]
    growing: bool = False


class SignalLayout:
    """Each signal is a row: first on the rows of the ported plant's mode, and then on the open mode's columns.

    The values that are `moved` get lanes. See `ParametricModel` for the other arguments.
    """

    def __init__(
        self,
        plant: Plant,
        ported: PortedPlant,
        sensing: Sensing,
        shown: Sequence[str],
        moved: Collection[str],
        later: Mapping[str, str],
    ) -> None:
        self._plant, self._ported, self._sensing = plant, ported, sensing
        self._laws = ported.laws.each if ported.laws else ()
        self._shown, self._moved, self._later = shown, {*moved, *later.values()}, later
        self._lagged = [name for name in sensing.sensors if f"lag({name})" in moved]
        self._means = list(
            dict.fromkeys(plain for plain, is_mean in map(split_mean, (*shown, *sensing.sensors)) if is_mean)
        )
        self.states = [
            *plant.system.states,
            *(f"lagged({name})" for name in self._lagged),
            *(f"averaged({name})" for name in sensing.sensors if sensing.average),
            *(f"integral({name})" for name in self._means),
            *(f"held({name})" for name in self._means),
        ]
        self._number_columns(ported.ports)
        self.lanes: list[_Lane] = []
        self._port_rows: list[Array] = []
        self._idle_rows: tuple[list[int], list[int]] = [], []
        self._assemble(ported.ports)

    def open_mode(self, reduced: ReducedMode, is_later: bool) -> OpenMode:
        """Put the sensors around a mode of the plant."""
        projector, n = np.eye(len(self.states)), len(reduced.projector)
        projector[:n, :n] = reduced.projector
        matrix = self._constant.copy()
        matrix[:, self._placed] += self._mixing @ reduced.matrix[:, self._taken]
        matrix[[self._first_port + row for row in self._idle_rows[is_later]]] = 0.0
        return OpenMode(matrix, projector, reduced.is_direct, reduced.settling)

    def _number_columns(self, ports: Sequence[Port]) -> None:
        """Place the ported plant's columns among the open mode's. The sensors' own come last."""
        plant, ported, total = self._plant.system, self._ported.system, len(self.states)
        n, inputs = len(plant.states), len(ported.inputs)
        self._first_input, self._stride = total * (1 + self._ported.impulse_orders), len(plant.inputs) + 1
        first_port = self._first_input + self._stride * self._ported.input_orders
        self._port_columns = {
            name: k
            for k, name in enumerate(
                dict.fromkeys([port.input for port in ports] + [law.input for law in self._laws]), first_port
            )
        }
        pairs = [(k * n + i, k * total + i) for k in range(1 + self._ported.impulse_orders) for i in range(n)]
        first = len(pairs)
        for k, name in enumerate(ported.inputs):
            if name in self._port_columns:
                pairs.append((first + k, self._port_columns[name]))
            else:
                pairs += [(first + k + j * inputs, self._input(name, j)) for j in range(self._ported.input_orders)]
        self._taken, self._placed = np.array(pairs).T
        self._used = first_port + len(self._port_columns)
        self._columns = self._used + len(self._sensing.sensors) + 2 * len(self._lagged)

    def _input(self, name: str | None, order: int = 0) -> int:
        """Give the column of an input's derivative. The input None is the constant one."""
        inputs = self._plant.system.inputs
        return self._first_input + order * self._stride + (len(inputs) if name is None else inputs.index(name))

    def _plant_row(self, row: int) -> Array:
        return np.eye(1, self._ported.shape[0] + self._columns, row)[0]

    def _column(self, column: int) -> Array:
        return self._plant_row(self._ported.shape[0] + column)

    def _hidden(self, kind: str, name: str) -> int:
        return self.states.index(f"{kind}({name})")

    def _new_column(self) -> int:
        self._used += 1
        return self._used - 1

    def _lane(
        self, value: str, row: Array, column: int, gain: Callable[[Values], tuple[float, float]], growing: bool = False
    ) -> None:
        if value in self._moved:
            self.lanes.append(_Lane(value, len(self._port_rows), column, gain, growing))
            self._port_rows.append(row)

    def _assemble(self, ports: Sequence[Port]) -> None:
        n, total = len(self._plant.system.states), len(self.states)
        self._signals = {name: self._plant_row(2 * n + k) for k, name in enumerate(self._ported.system.outputs)}
        self._rates = [*map(self._plant_row, range(n)), *np.zeros((total - n, self._ported.shape[0] + self._columns))]
        self._primers: list[tuple[int, Array]] = []
        arguments = list(map(self._argument, self._ported.laws.arguments if self._ported.laws else ()))
        self._open_parts(ports)
        self._open_inputs()
        for name in self._means:
            self._rates[self._hidden("integral", name)] = self._signals[name] / self._sensing.period
            self._signals[mean_name(name)] = self._column(self._hidden("held", name))
            self._primers += [(self._hidden(kind, name), self._signals[name]) for kind in ("integral", "held")]
        readout = [*map(self._plant_row, range(n, 2 * n)), *map(self._column, range(n, total))]
        readout += [*(self._signals[name] for name in self._shown), *map(self._reading, self._sensing.sensors)]
        readout += map(self._plant_row, range(self._ported.shape[0] - self._ported.guards, self._ported.shape[0]))
        self._first_primer = len(readout)
        readout += [*(row for _, row in self._primers), *arguments]
        self._extra = len(readout) - self._first_primer
        rows = np.array([*self._rates, *readout, *self._port_rows])
        self._mixing, self._constant = np.hsplit(rows, [self._ported.shape[0]])
        self._first_port = total + len(readout)

    def _argument(self, signal: Signal) -> Array:
        kind, name = signal
        if kind == "state":
            return self._plant_row(len(self._plant.system.states) + self._plant.system.states.index(name))
        if kind == "output":
            return self._signals[name]
        return self._column(self._port_columns[name] if name in self._port_columns else self._input(name))

    def _open_parts(self, ports: Sequence[Port]) -> None:
        for port in ports:
            column, stated = self._port_columns[port.input], self._plant.stated[port.value].value
            row = self._signals[port.output] if port.output else self._column(self._input(None))
            names = [port.value]
            if port.value in self._later:
                names.append(self._later[port.value])
                self._idle_rows[True].append(len(self.lanes))
                self._idle_rows[False].append(len(self.lanes) + 1)
            for name in names:
                self._lane(name, row, column, _change_of(name, stated, port.scale))
            if port.adds_to:
                self._signals[port.adds_to] = self._signals[port.adds_to] + self._column(column)

    def _open_inputs(self) -> None:
        """The inputs' generator has the values already, so these lanes have no gain, and only differentiate.

        An input that varies acts through its slope too, as where it drives a capacitor.
        """
        plant, one = self._plant, self._column(self._input(None))
        for name in plant.system.inputs:
            stated, is_measured = plant.stated.get(name), name in self._sensing.inputs
            varies = is_measured or not isinstance(plant.system.input_values.get(name, 0.0), float)
            gain, by_clock = f"gain({name})", _over(CLOCK, 0.0, 1.0, beside=1.0)
            if is_measured:
                self._lane(f"offset({name})", one, self._input(name), _over(gain, 1.0, -1.0))
            for order in range(1 + varies):
                column = self._input(name, order)
                level, slope = self._column(column), self._column(self._input(name, order + 1))
                if is_measured:
                    self._lane(gain, level, column, _over(gain, 1.0, -1.0))
                    self._lane(f"lag({name})", slope, column, lambda _: (0.0, 1.0))
                    continue
                if stated and stated.kind in SOURCE_KINDS:
                    self._lane(name, level, column, _over(name, stated.value, 1.0))
                if varies:
                    self._lane(SHIFT, slope, column, by_clock)
                    self._lane(CLOCK, slope, column, by_clock, growing=True)
                if order:
                    self._lane(CLOCK, level, column, by_clock)

    def _reading(self, name: str) -> Array:
        signal, sensing = self._signals[name], self._sensing
        if name in self._lagged:
            state, lag, drive, lead = (
                self._hidden("lagged", name),
                f"lag({name})",
                self._new_column(),
                self._new_column(),
            )
            self._primers.append((state, signal))
            self._rates[state], ahead = self._column(drive), signal - self._column(state)
            self._lane(lag, ahead, drive, lambda values: _lag_gains(values.get(lag, 0.0), sensing.least_lag)[0])
            self._lane(lag, ahead, lead, lambda values: _lag_gains(values.get(lag, 0.0), sensing.least_lag)[1])
            signal = signal + self._column(lead)
        if sensing.average:
            state = self._hidden("averaged", name)
            self._rates[state], signal = signal / sensing.average, self._column(state)
        column, gain, offset = self._new_column(), f"gain({name})", f"offset({name})"
        self._lane(gain, signal, column, _change_of(gain, 1.0, 1.0))
        self._lane(offset, self._column(self._input(None)), column, _change_of(offset, 0.0, 1.0))
        return signal + self._column(column)

    def wiring(self, sizes: Array, structural: int) -> Wiring:
        """Give what a table must know, for states of these sizes and so many structural lanes."""
        plant, physics = self._plant.system, physics_of(self._ported.system)
        outputs = [*self._shown, *(f"reading({name})" if self._shown else name for name in self._sensing.sensors)]
        commutation = physics.commutation and keeping_marks(physics.commutation)
        physics = replace(
            physics, commutation=commutation, shortcut=None, gating=None, weight=None, laws=self._ported.laws
        )
        modes = LazyModes(plant.modes.__getitem__, len(self.states))
        wiring = Wiring(
            system=assemble(modes, (self.states, plant.inputs, outputs), plant.input_values, physics),
            extra=self._extra,
            shape=self._constant.shape,
            impulse_orders=self._ported.impulse_orders,
            input_orders=self._ported.input_orders,
            port_row=np.array([self._first_port + lane.row for lane in self.lanes], np.int64),
            port_column=np.array([lane.column for lane in self.lanes], np.int64),
            growing=np.array([lane.growing for lane in self.lanes], bool),
            structural=structural,
            sizes=zero_filled(sizes, len(self.states)),
            own=len(plant.states),
        )
        laws = self._ported.laws
        return wiring.with_laws(laws, [self._port_columns[law.input] for law in laws.each]) if laws else wiring

    def marks(self, elapsed: float) -> tuple[np.ndarray, Array]:
        """Give the columns and factors of the `Marks`, for a run that starts so far into a period."""
        column, factor = np.full((3, len(self.states)), KEPT), np.ones((3, len(self.states)))
        for primer, (state, _) in enumerate(self._primers, self._first_primer):
            column[START, state] = primer
        for name in self._means:
            integral, held = self._hidden("integral", name), self._hidden("held", name)
            column[PERIOD, [integral, held]], factor[[START, PERIOD], integral] = integral, (elapsed, 0.0)
        for name in self._sensing.sensors * bool(self._sensing.average):
            state = self._hidden("averaged", name)
            column[WINDOW, state], factor[WINDOW, state] = state, 0.0
        return column, factor

    @property
    def has_means(self) -> bool:
        return bool(self._means)


def _change_of(name: str, stated: float, scale: float) -> Callable[[Values], tuple[float, float]]:
    return lambda values: (scale * (values.get(name, stated) - stated), scale)


def _over(name: str, stated: float, sign: float, beside: float = 0.0) -> Callable[[Values], tuple[float, float]]:
    return lambda values: (0.0, sign / (beside + values.get(name, stated)))


def _lag_gains(lag: float, least: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """Give 1 / τ₀ and −τ / τ₀, each with its derivative by τ."""
    constant = math.hypot(lag, least)
    return (1 / constant, -lag / constant**3), (-lag / constant, -(least**2) / constant**3)
