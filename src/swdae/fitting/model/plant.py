"""A circuit or a system of matrices, whose values can be changed."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from swdae._arrays import Array
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.equations.ports import Port
from swdae.circuits.graph import integrators
from swdae.circuits.unknown_values import UnknownValues
from swdae.circuits.values import StatedValue, stated_values
from swdae.fitting.model.parameters import SOURCE_KINDS, Parameter, Tolerances, deviation_of
from swdae.model.modes.mode import Mode, descriptor_of
from swdae.model.parametric import ParametricSystem
from swdae.model.system import SwitchedSystem
from swdae.model.unknowns.named import UnknownNames
from swdae.model.unknowns.states import Added
from swdae.spice.elements import BODY, Netlist
from swdae.spice.groups import Groups

_KEPT_SYSTEMS = 4
"""A fit returns to the same parts while it varies probes, sources and timing, so the last few systems are kept."""
_PORTABLE = ("R", "L", "C", "parasitic", "Ron", "Vf", "breakdown")
_TRIAL = 1.01
"""The factor by which a value is moved to see what follows it."""

Values = Mapping[str, float]
Finish = Callable[[SwitchedSystem], SwitchedSystem]
"""Gives a system its outputs and its unknowns."""


@dataclass(frozen=True, eq=False)
class Plant:
    """The values that a model states, and how to build its system with others. Sources are scaled by the caller.

    Attributes
    ----------
    ported
        Builds the system with a port for each of some `portable` values. Any other value needs a new system.
    windings
        The inductors of each transformer. They keep their ratios to the first.
    factors
        Gives the factor by which some values of .param move each value that depends on them.
    """

    stated: Mapping[str, StatedValue]
    build: Callable[[Values], SwitchedSystem]
    ported: Callable[[Values, Sequence[str]], tuple[SwitchedSystem, list[Port]]] | None = None
    portable: frozenset[str] = frozenset()
    windings: tuple[tuple[str, ...], ...] = ()
    factors: Callable[[Values], Values] = field(default=lambda _: {})

    @classmethod
    def of_circuit(
        cls,
        circuit: Circuit,
        outputs: Sequence[str],
        ideal: bool,
        commutate: bool = True,
        unknown: UnknownValues | None = None,
    ) -> "Plant":
        """Take a circuit's parts, less those that only drive its gates and those that are `unknown` states."""
        unknown = unknown or UnknownValues(UnknownNames(), {}, Added(), ())
        network, done = network_of(circuit).keeping(outputs).moving(unknown.factors), unknown.finish
        active = network.active_elements(outputs)
        netlist, names = network.fit().netlist, {element.name for element in active}
        stated = {
            name: entry
            for name, entry in stated_values(netlist).items()
            if (name in names or name.rpartition(".")[0] in names)
            and not (ideal and entry.kind == "Ron")
            and name not in unknown.factors
        }
        stated |= {name: stated[name]._replace(kind="controlled") for name in integrators(active) if name in stated}

        def build(values: Values) -> SwitchedSystem:
            return done(network.with_values(values, rough=bool(values)).own_system(outputs, ideal, commutate))

        def ported(values: Values, opened: Sequence[str]) -> tuple[SwitchedSystem, list[Port]]:
            system, ports = network.with_values(values, rough=True).ported_system(outputs, ideal, commutate, opened)
            return done(system), ports

        sensed = {name for element in active for name in element.sensed_currents}
        portable = {name for name, entry in stated.items() if entry.kind in _PORTABLE and name.lower() not in sensed}
        return cls(stated, build, ported, frozenset(portable), _windings(netlist, stated))

    @classmethod
    def of_matrices(cls, system: SwitchedSystem, finish: Finish) -> "Plant":
        """Take a factor on each state's column of E, and the constant inputs."""
        used = np.any([mode.E.any(0) for mode in system.modes.values()], axis=0)
        stated = {column_name(state): StatedValue("E", 1.0, "") for state in np.array(system.states)[used]}

        def build(values: Values) -> SwitchedSystem:
            factors = np.array([values.get(column_name(state), 1.0) for state in system.states])
            return finish(with_scaled_columns(system, factors))

        return cls(stated | _constant_inputs(system), build)

    @classmethod
    def of_function(
        cls, model: ParametricSystem, build: Callable[[ParametricSystem], SwitchedSystem], unknown: Collection[str]
    ) -> "Plant":
        """Take the user's own values but the `unknown`, and the constant inputs that do not follow them."""
        stated = {name: StatedValue("value", value, "") for name, value in model.values.items() if name not in unknown}
        inputs = _constant_inputs(model.system)

        def factors(values: Values) -> Values:
            moved = _constant_inputs(model.with_values(values).system)
            return {name: moved[name].value / each.value for name, each in inputs.items() if each.value}

        return cls(inputs | stated, lambda values: build(model.with_values(values)), factors=factors)

    @cached_property
    def system(self) -> SwitchedSystem:
        """The system with the stated values."""
        return self.build({})

    @cached_property
    def _built(self) -> Callable[[tuple[tuple[str, float], ...]], SwitchedSystem]:
        return lru_cache(_KEPT_SYSTEMS)(lambda changes: self.build(dict(changes)))

    def is_part(self, name: str) -> bool:
        """Whether a value is one that the modes depend on directly."""
        return name in self.stated and self.stated[name].kind not in (*SOURCE_KINDS, "param")

    def system_with(self, values: Values) -> SwitchedSystem:
        """Give the system for those of `values` that are its parts."""
        changes = tuple(
            (name, value) for name, value in values.items() if self.is_part(name) and value != self.stated[name].value
        )
        if not changes:
            return self.system
        return self._built(changes)

    def leads(self, name: str) -> bool:
        """Whether other values may follow this one."""
        is_winding = any(name == group[0] for group in self.windings)
        return is_winding or (name in self.stated and self.stated[name].kind in ("param", "value"))

    def followed(self, values: Values) -> dict[str, float]:
        """Add the values that follow these: a transformer's other windings, and all that depends on a .param."""
        found = dict(values)
        for first, *others in self.windings:
            if first in values:
                ratio = values[first] / self.stated[first].value
                found |= {name: self.stated[name].value * ratio for name in others}
        leading = {
            name: value
            for name, value in values.items()
            if name in self.stated and self.stated[name].kind in ("param", "value") and value != self.stated[name].value
        }
        for name, factor in (self.factors(leading) if leading else {}).items():
            if name in self.stated and factor != 1:
                found[name] = found.get(name, self.stated[name].value) * factor
        return found

    def followers(self, name: str) -> dict[str, float]:
        """Give the factor by which each other value moves, for a small move of this one."""
        if not self.leads(name):
            return {}
        moved = self.followed({name: _TRIAL * self.stated[name].value or _TRIAL - 1})
        return {other: value / self.stated[other].value for other, value in moved.items() if other != name}

    def parameters(self, tolerances: Tolerances, recorded: Collection[str]) -> list[Parameter]:
        """List every value, exact ones too. A source that is `recorded`, or is no input of the system, is left out.

        A value that follows another has no tolerance of its own, unless it is given one by name.
        """
        shares = {
            name: tolerances.of(name, kind)
            for name, (kind, value, _) in self.stated.items()
            if (value or kind == "value")
            and not (kind in SOURCE_KINDS and (name in recorded or name not in self.system.inputs))
        }
        for first, *others in self.windings:
            named = [shares[name] for name in (first, *others) if name in tolerances.given]
            shares |= {first: max(named, default=shares[first])} | dict.fromkeys(others, 0.0)
        for name in [name for name, share in shares.items() if share and self.stated[name].kind in ("param", "value")]:
            shares |= {each: 0.0 for each in self.followers(name) if each in shares and each not in tolerances.given}
        found = []
        for name, share in shares.items():
            kind, value, unit = self.stated[name]
            if not value:
                found.append(Parameter(name, kind, 0.0, share / np.sqrt(3), unit, relative=False))
            elif share or kind not in ("param", "controlled"):
                # A body diode's drop stands in for its leg's own dead time, so no value of it is remarkable.
                usual = np.inf if name.endswith(f"{BODY}.Vf") else 0.0
                found.append(Parameter(name, kind, value, deviation_of(share), unit, usual=usual))
        return found


def _windings(netlist: Netlist, stated: Collection[str]) -> tuple[tuple[str, ...], ...]:
    cores, coupled = Groups(netlist.mutual), {name for pair in netlist.mutual for name in pair}
    groups: dict[str, list[str]] = {}
    for name in stated:
        if name in coupled:
            groups.setdefault(cores.root(name), []).append(name)
    return tuple(map(tuple, groups.values()))


def _constant_inputs(system: SwitchedSystem) -> dict[str, StatedValue]:
    levels = system.input_values
    return {name: StatedValue("input", level, "") for name, level in levels.items() if isinstance(level, float)}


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
