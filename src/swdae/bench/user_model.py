"""A netlist or a model of matrices, behind one face."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae._names import find_name, match_name
from swdae.bench.settings import by_name, unknowns_in
from swdae.bench.values import Values, model_with_values
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.network import Network
from swdae.circuits.probes import read_probe
from swdae.circuits.values import read_with_values, with_given_values
from swdae.files.models import Model, check_ignorable, read_model
from swdae.files.schedules import in_modes_of, read_switching
from swdae.model.mode import Mode
from swdae.model.rescheduling import part_between
from swdae.model.selection import with_outputs
from swdae.model.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, as_system, state_vector
from swdae.model.unknowns import with_unknowns
from swdae.spice.elements import Netlist
from swdae.spice.libraries import Libraries

_OPEN_END = 1e300
"""Later than any time in a table. It stands in until the last mode's length is chosen."""


@dataclass(frozen=True, eq=False)
class UserModel:
    """A model with the user's values. For a netlist, `circuit` is made once the gates are known."""

    name: str
    source: Model | Netlist
    ideal: bool
    values: Values
    files: list[Path]
    own_gates: Mapping[str, Any] = field(default_factory=dict)
    circuit: Circuit | None = None

    @classmethod
    def read(
        cls,
        model: Any,
        ideal: bool = False,
        values: Any = None,
        *,
        ignore: Any = None,
        dialect: str | None = None,
        libraries: Any = None,
        generic: bool = False,
    ) -> "UserModel":
        """Take a path, a `Circuit`, a system, or what `read_model` gives."""
        given, name, files = Values.read(values), "the model", []
        check_ignorable(model, ignore)
        if isinstance(model, Circuit):
            network = network_of(model)
            netlist = with_given_values(network.written or network.stated, given.model)
            return cls(netlist.files[0].name, netlist, ideal, given, [*netlist.files, *given.files], network.timings)
        if isinstance(model, str | os.PathLike):
            path = Path(model)
            if path.suffix.lower() not in (".toml", ".mat"):
                netlist = read_with_values(path, given.model, dialect, Libraries.of(libraries, generic))
                return cls(path.name, netlist, ideal, given, [*netlist.files, *given.files])
            model, name, files = read_model(path, ignore=ignore), path.name, [path]
        if isinstance(model, SwitchedSystem | Mode):
            model = Model(as_system(model), None, None)
        if not isinstance(model, Model):
            raise SwdaeError(f"model must be a path, a Circuit or a SwitchedSystem, not {type(model).__name__}.")
        if ideal:
            warn("--ideal applies to netlists, and changes nothing in a model of matrices.")
        return cls(name, model_with_values(model, given.model, name), ideal, given, [*files, *given.files])

    @property
    def is_netlist(self) -> bool:
        return isinstance(self.source, Netlist)

    @property
    def matrices(self) -> SwitchedSystem:
        """The system of a model of matrices."""
        assert isinstance(self.source, Model)
        return self.source.system

    @property
    def states(self) -> tuple[str, ...]:
        if self.circuit:
            return self.circuit.states
        if isinstance(self.source, Netlist):
            return tuple(element.state for element in self.source.of("CL"))
        return self.source.system.states

    @property
    def outputs(self) -> list[str]:
        """The outputs that the file itself names."""
        if isinstance(self.source, Netlist):
            return []
        return list(self.source.system.outputs)

    def require_state(self) -> None:
        """Refuse a circuit in which there is nothing to estimate."""
        if self.is_netlist and not self.states:
            raise SwdaeError(
                f"{self.name}: the circuit has no capacitor or inductor, so it has no state to estimate. "
                "Its signals follow from its sources, and swdae simulate gives them."
            )

    def with_inputs(self, names: Iterable[str]) -> "UserModel":
        """Make an input of each source that is written as 0 and has one of these names."""
        if not isinstance(self.source, Netlist):
            return self
        placeholders = self.source.placeholders
        named = [find_name(name, placeholders) for name in names]
        return replace(self, source=self.source.with_inputs(set(filter(None, named))))

    def with_gates(self, timings: Mapping[str, Any]) -> "UserModel":
        """Give the switches their timings."""
        if isinstance(self.source, Model):
            if timings:
                raise SwdaeError(
                    f"--gate {next(iter(timings))}: a model of matrices has no switches. "
                    "Give its schedule with --switching."
                )
            return self
        circuit = Circuit(Network.of(self.source, {**self.own_gates, **timings}))
        for notice in circuit.notices:
            warn(notice)
        return replace(self, circuit=circuit)

    def keeping(self, signals: Iterable[str]) -> "UserModel":
        """Bring back what these signals depend on, if it was left out with a controller."""
        if self.circuit is None:
            return self
        return replace(self, circuit=Circuit(network_of(self.circuit).keeping(signals)))

    def signal(self, name: str) -> str:
        """Spell a signal as the system will."""
        if isinstance(self.source, Netlist):
            return read_probe(name, self.source).name
        return match_name(name, dict.fromkeys([*self.outputs, *self.states]), "output or state")

    def system(
        self,
        outputs: Sequence[str],
        unknowns: Any = None,
        commutate: bool = True,
        variant: Circuit | SwitchedSystem | None = None,
    ) -> SwitchedSystem:
        """Give the system of the model, or of a `variant` of it, with these outputs and unknown inputs and offsets."""
        model = variant or self.circuit or self.matrices
        if isinstance(model, Circuit):
            system = model.system(outputs, ideal=self.ideal, commutate=commutate)
        else:
            system = with_outputs(model, outputs)
        inputs, offsets = [], []
        for name in unknowns_in(unknowns):
            if match := re.fullmatch(r"offset\((.+)\)", name.strip(), re.IGNORECASE):
                offsets.append(match_name(match[1], [*system.outputs, *system.inputs], "measured signal", "--unknown"))
            else:
                inputs.append(match_name(name, system.inputs, "input", "--unknown"))
        if not inputs and not offsets:
            return system
        return with_unknowns(system, inputs=inputs, offsets=offsets)

    def input_levels(self) -> dict[str, float]:
        """Give the inputs that the model holds constant."""
        system = self.system(self.outputs)
        return {name: value for name, value in system.input_values.items() if isinstance(value, float)}

    def idle_mode(self) -> Hashable | None:
        """Give a netlist's mode before its first pulse."""
        if self.circuit is None:
            return None
        own = Network(network_of(self.circuit).netlist, {}, False)
        if own.undriven:
            return "none"
        return own.mode_before_start()

    def table(self, table: Any, end: float | None) -> Switching:
        """Take a schedule, or read its table. With no `end`, a table's last mode lasts as long as a typical one."""
        if isinstance(table, Switching):
            return self.spelled(table, "switching")
        if end is not None:
            return self.spelled(read_switching(table, end), str(table))
        switching = read_switching(table, _OPEN_END)
        typical = 1.0
        if len(switching.durations) > 1:
            typical = float(np.median(switching.durations[:-1]))
        switching = part_between(switching, switching.start, schedule_of(switching).edges[-2] + typical)
        return self.spelled(switching, str(table))

    def spelled(self, switching: Switching, place: str) -> Switching:
        """Spell a table's modes as the model does."""
        if isinstance(self.source, Netlist):
            return switching
        return in_modes_of(self.source.system, switching, place)

    def commutates(self, switching: Switching) -> bool:
        """Whether the state must operate the diodes, as the schedule names none of them."""
        if not self.circuit:
            return True
        free = {element.name.lower() for element in network_of(self.circuit).free}
        labels = schedule_of(switching).labels
        return not any(free.intersection(re.split(r"[\s+]+", str(label).lower())) for label in labels)

    def own_switching(self, stop: float | None) -> Switching | None:
        """Give the model's schedule. None serves a system with one mode."""
        if self.circuit:
            return self.circuit.switching(stop)
        assert isinstance(self.source, Model)
        if self.source.switching is None and len(self.source.system.modes) > 1:
            raise SwdaeError(
                f"{self.name}: there is no schedule. Add a [switching] table to the model, or give --switching FILE."
            )
        return self.source.switching

    def initial_state(self, changes: Any, system: SwitchedSystem) -> Array:
        """Give the model's initial state, with the --initial options."""
        given = by_name(changes, system.states, "--initial", "state")
        if self.circuit:
            return network_of(self.circuit).starting_state(given)
        assert isinstance(self.source, Model)
        stated = self.source.initial_state
        default = 0.0 if stated is None else stated
        return state_vector(system, given, "--initial", default)
