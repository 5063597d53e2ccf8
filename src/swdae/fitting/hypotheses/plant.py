"""A model whose values can be changed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from swdae._arrays import Array
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.values import StatedValue, stated_values
from swdae.fitting.hypotheses.parameters import SOURCE_KINDS, Parameter, Tolerances, deviation_of
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.system import SwitchedSystem

_KEPT_SYSTEMS = 4
"""A fit returns to the same parts while it varies probes, sources and timing, so the last few systems are kept."""


@dataclass(frozen=True, eq=False)
class Plant:
    """The values that a model states, and how to build its system with others. Sources are scaled by the caller."""

    stated: Mapping[str, StatedValue]
    build: Callable[[Mapping[str, float]], SwitchedSystem]

    @classmethod
    def of_circuit(cls, circuit: Circuit, system_of: Callable[[Circuit], SwitchedSystem]) -> "Plant":
        """Take a circuit's parts, less those that only drive its gates."""
        network = network_of(circuit)
        active = {element.name for element in network.active_elements(system_of(circuit).outputs)}
        stated = {
            name: entry
            for name, entry in stated_values(network.fit().netlist).items()
            if name in active or name.rpartition(".")[0] in active
        }
        return cls(stated, lambda values: system_of(Circuit(network.with_values(values, rough=bool(values)))))

    @classmethod
    def of_matrices(cls, system: SwitchedSystem, system_of: Callable[[SwitchedSystem], SwitchedSystem]) -> "Plant":
        """Take a factor on each state's column of E, and the constant inputs."""
        used = np.any([mode.E.any(0) for mode in system.modes.values()], axis=0)
        stated = {column_name(state): StatedValue("E", 1.0, "") for state in np.array(system.states)[used]}
        for name, value in system.input_values.items():
            if isinstance(value, float):
                stated[name] = StatedValue("input", value, "")

        def build(values: Mapping[str, float]) -> SwitchedSystem:
            factors = np.array([values.get(column_name(state), 1.0) for state in system.states])
            return system_of(with_scaled_columns(system, factors))

        return cls(stated, build)

    @cached_property
    def system(self) -> SwitchedSystem:
        """The system with the stated values."""
        return self.build({})

    @cached_property
    def _built(self) -> Callable[[tuple[tuple[str, float], ...]], SwitchedSystem]:
        return lru_cache(_KEPT_SYSTEMS)(lambda changes: self.build(dict(changes)))

    def changes(self, values: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
        """Give those of `values` that are its parts, and are not as stated."""
        return tuple(
            (name, values[name])
            for name, stated in self.stated.items()
            if stated.kind not in SOURCE_KINDS and values.get(name, stated.value) != stated.value
        )

    def system_with(self, values: Mapping[str, float]) -> SwitchedSystem:
        """Give the system for those of `values` that are its parts."""
        changes = self.changes(values)
        if not changes:
            return self.system
        return self._built(changes)

    def parameters(self, tolerances: Tolerances, recorded: Mapping[str, object]) -> list[Parameter]:
        """List every value, exact ones too. A source that is `recorded`, or is no input of the system, is left out."""
        found = []
        for name, (kind, value, unit) in self.stated.items():
            if kind in SOURCE_KINDS and (name in recorded or name not in self.system.inputs):
                continue
            if value:
                found.append(Parameter(name, kind, value, deviation_of(tolerances.of(name, kind)), unit))
        return found


def column_name(state: str) -> str:
    """Name the factor on a state's column of E."""
    return f"E({state})"


def with_scaled_columns(system: SwitchedSystem, factors: Array) -> SwitchedSystem:
    """Multiply each state's column of E by its factor, as a capacitance or inductance would."""
    if (factors == 1).all():
        return system
    modes = {
        name: Mode(
            E=mode.E * factors,
            A=descriptor_of(mode).matrix("A"),
            B=mode.B,
            C=mode.C,
            D=mode.D,
            tolerance=mode.tolerance,
        )
        for name, mode in system.modes.items()
    }
    return SwitchedSystem(modes, system.states, system.inputs, system.outputs, input_values=system.input_values)
