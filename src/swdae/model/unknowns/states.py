"""The states that stand for unknowns, and the laws by which they act."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.model.driving.sources import Sine
from swdae.model.family import LazyModes, Unknown
from swdae.model.laws.formulas import Formula, Signal, call, difference, product, substituted, total
from swdae.model.laws.record import LateEdges, Law, Laws, laws_of, with_laws
from swdae.model.modes.mode import Mode
from swdae.model.system import SwitchedSystem, assemble, physics_of, require_free
from swdae.model.unknowns.widening import Placement, WidenedShortcut, widened

_FLOOR = 1e-3
"""Of its stated value. A value that is positive stays above this, so that a correction cannot make a part active."""
_VALUE_SIZE, _GAIN_SIZE, _FREQUENCY_SIZE, _HARMONIC_SIZE = 0.2, 0.025, 0.01, 0.025
"""Half the first deviations, as shares. A part may be off by half, a divider by a wrong resistor, the mains by a hertz
and by the 5 % of a harmonic that its standards allow."""
_SINE_DRIFT, _HARMONIC_DRIFT, _FREQUENCY_DRIFT = 5e-3, 1e-3, 2e-4
"""The shares by which these move in a cycle, unless that is said: the flicker of the mains, and 0.5 Hz a
second."""


@dataclass(frozen=True)
class Added:
    """What is to become states.

    Attributes
    ----------
    values
        The stated value and the unit of each value that the system's laws read, or that makes edges `late`.
    sines
        For those `inputs` that stay sines: the orders of their harmonics.
    """

    inputs: Sequence[str] = ()
    offsets: Sequence[str] = ()
    gains: Sequence[str] = ()
    values: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    sines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    late: LateEdges | None = None


def with_states(system: SwitchedSystem, added: Added) -> SwitchedSystem:
    """Give the system with these states after its own."""
    require_free(system, added.inputs)
    states = _States(system, added)
    if clash := set(states.units) & set(system.states):
        raise SwdaeError(f"There is a state named {clash.pop()!r} already.")
    if not states.units:
        return system
    wider, old = _widened_system(system, states, ()), laws_of(system)
    if not (old or states.laws or added.late):
        return wider
    old = old or Laws(system)
    opened = _widened_system(old.opened, states, [law.input for law in states.laws])
    kept = (law._replace(formula=substituted(law.formula, states.true_inputs)) for law in old.each)
    return with_laws(
        wider, Laws(opened, (*kept, *states.laws), {**old.floors, **states.floors}, added.late or old.late)
    )


class _States:
    """The new states c, and how they enter.

    Attributes
    ----------
    entries
        By the signal that gains, and the new state or law's input that it gains from. A state gains in its rate.
    true_inputs
        What the system's inputs now are, where they have changed.
    """

    def __init__(self, system: SwitchedSystem, added: Added) -> None:
        self._system, known = system, physics_of(system).units
        self.inputs = added.inputs
        self.units = {name: known.get(name, "") for name in added.inputs}
        self.unknowns: dict[str, Unknown] = {}
        self.floors: dict[str, float] = {}
        self.laws: list[Law] = []
        self.entries = {(Signal("input", name), name): 1.0 for name in added.inputs}
        self.true_inputs: dict[Signal, Formula] = {Signal("input", name): _state(name) for name in added.inputs}
        for name in added.offsets:
            self.units[f"offset({name})"] = known.get(name, "")
            self._add_error(name, _state(f"offset({name})"))
        for name in added.gains:
            self._add_gain(name, name in added.offsets)
        for name, (value, unit) in added.values.items():
            self._add_value(name, unit, value, _VALUE_SIZE)
        for name, orders in added.sines.items():
            self._add_sine(name, orders)

    def _sensor(self, name: str) -> Signal:
        return Signal("output" if name in self._system.outputs else "input", name)

    def _add_error(self, name: str, error: Signal) -> None:
        """An output reads high by the error, and an input is truly lower by it."""
        sensor = self._sensor(name)
        self.entries[sensor, error.name] = 1.0 if sensor.kind == "output" else -1.0
        if sensor.kind == "input":
            self.true_inputs[sensor] = difference(self.true_inputs.get(sensor, sensor), error)

    def _add_value(self, name: str, unit: str, stated: float, share: float) -> None:
        self.units[name], self.unknowns[name] = unit, Unknown(stated, share * (abs(stated) or 1.0))
        if stated > 0 and unit:
            self.floors[name] = _FLOOR * stated

    def _add_gain(self, name: str, has_offset: bool) -> None:
        gain = f"gain({name})"
        self._add_value(gain, "", 1.0, _GAIN_SIZE)
        self.floors[gain] = _FLOOR
        reading = difference(self._sensor(name), _state(f"offset({name})") if has_offset else 0.0)
        self.laws.append(Law(f"law({gain})", product(difference(1.0, call("/", 1.0, _state(gain))), reading), gain))
        self._add_error(name, Signal("input", f"law({gain})"))

    def _add_sine(self, name: str, orders: Sequence[int]) -> None:
        """Each harmonic is an oscillator a' = h ω b, b' = −h ω a. The input's own state is the sum of all the a."""
        sine, unit = self._system.input_values[name], self.units[name]
        assert isinstance(sine, Sine)
        frequency, size = f"frequency({name})", abs(sine.amplitude)
        self._add_value(frequency, "Hz", abs(sine.frequency), _FREQUENCY_SIZE)
        pairs = {1: (name, f"quadrature({name})")}
        pairs |= {order: (f"harmonic{order}({name})", f"quadrature{order}({name})") for order in orders}
        phase = sine.phase - 2 * math.pi * sine.frequency * (sine.delay or 0.0)
        guesses = (
            sine.offset + sine.amplitude * math.sin(phase),
            math.copysign(1, sine.frequency) * sine.amplitude * math.cos(phase),
        )
        per_cycle = math.sqrt(abs(sine.frequency))
        self.unknowns[frequency] = self.unknowns[frequency]._replace(
            drift=_FREQUENCY_DRIFT * abs(sine.frequency) * per_cycle
        )
        harmonic = Unknown(0.0, _HARMONIC_SIZE * size, drift=_HARMONIC_DRIFT * size * per_cycle)
        for order, pair in pairs.items():
            for state, guess in zip(pair, guesses, strict=True):
                self.units[state] = unit
                self.unknowns[state] = (
                    Unknown(guess, size / 2, name, _SINE_DRIFT * size * per_cycle) if order == 1 else harmonic
                )
        others = [pairs[order][0] for order in orders]
        if sine.offset:
            others.append(level := f"level({name})")
            self.units[level], self.unknowns[level] = (
                unit,
                Unknown(sine.offset, _VALUE_SIZE * abs(sine.offset), drift=harmonic.drift),
            )
        rates: dict[str, dict[str, float]] = {state: {} for pair in pairs.values() for state in pair}
        for order, (wave, quadrature) in pairs.items():
            rates[name][quadrature] = rates[wave][quadrature] = order
            rates[quadrature][wave] = -order
        rates[pairs[1][1]] |= dict.fromkeys(others, 1.0)
        detuning = product(2 * math.pi, difference(_state(frequency), abs(sine.frequency)))
        for state, terms in rates.items():
            turn = total(product(float(factor), _state(other)) for other, factor in terms.items())
            self.laws.append(Law(f"law({state})", product(detuning, turn), frequency))
            self.entries[_state(state), f"law({state})"] = 1.0
            self.entries |= {
                (_state(state), other): 2 * math.pi * abs(sine.frequency) * factor for other, factor in terms.items()
            }

    def block(self, kind: str, rows: Sequence[str], columns: Sequence[str]) -> Array:
        entries = [[self.entries.get((Signal(kind, row), column), 0.0) for column in columns] for row in rows]
        return np.reshape(entries, (len(rows), len(columns)))


def _state(name: str) -> Signal:
    return Signal("state", name)


def _widened_system(system: SwitchedSystem, states: _States, more_inputs: Sequence[str]) -> SwitchedSystem:
    added, kept = list(states.units), [name for name in system.inputs if name not in states.inputs]
    inputs = [*kept, *more_inputs]

    def by_inputs(kind: str, rows: Sequence[str]) -> Array:
        return np.hstack([np.zeros((len(rows), len(kept))), states.block(kind, rows, more_inputs)])

    placement = Placement(
        known=by_inputs("input", system.inputs) + (np.array(system.inputs, str)[:, None] == np.array(inputs, str)),
        absorbed=states.block("input", system.inputs, added),
        shifted=states.block("output", system.outputs, added),
        fed=by_inputs("output", system.outputs),
        rates=states.block("state", added, added),
        driven=by_inputs("state", added),
    )
    build = partial(widened, system, placement)
    modes: Mapping[Hashable, Mode]
    if isinstance(system.modes, LazyModes):
        modes = LazyModes(build, system.modes.size + len(added))
    else:
        modes = {name: build(name) for name in system.modes}
    physics = physics_of(system)
    units, weight = {**physics.units, **states.units}, physics.weight
    if weight is not None:
        weight = np.append(weight, [_weight_of(name, system, states, weight) for name in added])
    if physics.shortcut:
        physics = replace(physics, shortcut=WidenedShortcut(physics.shortcut, placement))
    physics = replace(physics, units=units, weight=weight, laws=None, unknowns={**physics.unknowns, **states.unknowns})
    values = {name: value for name, value in system.input_values.items() if name in kept}
    return assemble(modes, ([*system.states, *added], inputs, system.outputs), values, physics)


def _weight_of(name: str, system: SwitchedSystem, states: _States, weight: Array) -> float:
    """A source weighs as the heaviest state of its unit. A value weighs as if it were one unit of the lightest."""
    units = physics_of(system).units
    alike = [each for each, state in zip(weight, system.states, strict=True) if units[state] == states.units[name]]
    if name in states.unknowns and not alike:
        return float(weight.min() / states.unknowns[name].size * _VALUE_SIZE)
    return float(max(alike or weight))
