"""A netlist or a model of matrices, behind one face."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, muted_warnings, warn
from swdae._names import find_name, match_name, mean_name, split_mean
from swdae._text import PathLike
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.equations.operating_point import stated_state
from swdae.circuits.gates.braces import completed, names_in_braces
from swdae.circuits.half_bridges import read_dead_time, with_dead_time
from swdae.circuits.network import Network
from swdae.circuits.probes import read_probe
from swdae.circuits.reading import Reading
from swdae.circuits.unknown_values import UnknownValues, unknown_values
from swdae.circuits.values import StatedValue, names_beside_netlist, read_with_values, stated_values, with_given_values
from swdae.files.models import Model, check_ignorable, read_model
from swdae.fitting.model.plant import Plant
from swdae.jobs.settings import GateColumns, by_name
from swdae.jobs.values import Values, ValuesLike, model_with_values
from swdae.model.driving.sources import Source
from swdae.model.given import StateLike, Timings
from swdae.model.laws.matrices import with_moving_entries
from swdae.model.modes.mode import Mode
from swdae.model.parametric import ParametricSystem
from swdae.model.schedules.switching import Switching
from swdae.model.selection import with_outputs
from swdae.model.system import SwitchedSystem, as_system, physics_of, state_vector
from swdae.model.unknowns.named import UnknownNames
from swdae.model.unknowns.states import Added
from swdae.options.given import Names, Paths
from swdae.spice.elements import Netlist
from swdae.spice.read_options import ReadOptions

ModelLike = PathLike | Circuit | SwitchedSystem | Mode | Model | ParametricSystem
"""The path of a netlist or model file, or a model that has been read or built."""

_KEPT_READINGS = 16
"""A step of a fit reads the netlist for its values of .param, and once more for the derivative by each."""
_NO_UNKNOWNS = UnknownNames()
_OF_MATRICES = (".toml", ".mat")
_READING = ("ideal", "values", "ignore", "dialect", "libraries", "generic", "omit", "dead_time", "gates")


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelOptions:
    """The keywords that say how to read a model."""

    values: ValuesLike | None = None
    ignore: Names | None = None
    dialect: str | None = None
    libraries: Paths | None = None
    generic: bool = False
    omit: Names | None = None
    ideal: bool = False
    dead_time: float | None = None


@dataclass(frozen=True, eq=False)
class UserModel:
    """A model with the user's values. For a netlist, `circuit` is made once the gates are known."""

    name: str
    source: Model | Netlist
    ideal: bool
    values: Values
    files: list[Path]
    own_gates: Timings = field(default_factory=dict)
    circuit: Circuit | None = None
    timings: Timings = field(default_factory=dict)
    """Those that `with_gates` was given."""
    dead_time: float = 0.0
    """It acts when the gates are given, in `with_gates`."""
    reading: Reading | None = None
    """How a netlist can be read anew with other values."""
    function: ParametricSystem | None = None
    """What gives a model of matrices for other values."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any], model: ModelLike) -> "UserModel":
        """Read the model with those of a call's arguments that `read` takes."""
        return cls.read(model, **{name: arguments[name] for name in _READING if name in arguments})

    @classmethod
    def read(
        cls,
        model: ModelLike,
        ideal: bool = False,
        values: ValuesLike | None = None,
        *,
        ignore: Names | None = None,
        dialect: str | None = None,
        libraries: Paths | None = None,
        generic: bool = False,
        omit: Names | None = None,
        dead_time: float | None = None,
        gates: GateColumns | None = None,
    ) -> "UserModel":
        """Take a path, a `Circuit`, a system, or what `read_model` gives.

        The `gates` are not applied here. They show which names `values` may have besides those of the netlist.
        """
        given, name, files = Values.read(values), "the model", []
        check_ignorable(model, ignore)
        if omit and not (isinstance(model, str | os.PathLike) and Path(model).suffix.lower() not in _OF_MATRICES):
            raise SwdaeError("--omit needs the path of a netlist. For a Circuit, give omit= to read_netlist.")
        if isinstance(model, Circuit):
            return cls._of_network(network_of(model), ideal, given, dead_time, gates)
        lateness = read_dead_time(dead_time)
        if isinstance(model, str | os.PathLike):
            path = Path(model)
            if path.suffix.lower() not in _OF_MATRICES:
                elsewhere = names_beside_netlist(given.model, gates, lateness)
                options = ReadOptions.of(dialect, libraries, generic, omit)
                netlist = read_with_values(path, given.model, options, elsewhere)
                reading, files = Reading.of(netlist, given.model, options), [*netlist.files, *given.files]
                return cls(path.name, netlist, ideal, given, files, dead_time=lateness, reading=reading)
            model, name, files = read_model(path, ignore=ignore), path.name, [path]
        function = None
        if isinstance(model, ParametricSystem):
            own = {key: value for key, value in given.model.items() if find_name(key, model.values)}
            function, given.model = model.with_values(own), {k: v for k, v in given.model.items() if k not in own}
            model = Model(function.system, function.switching, None)
        if isinstance(model, SwitchedSystem | Mode):
            model = Model(as_system(model), None, None)
        if not isinstance(model, Model):
            raise SwdaeError(
                f"model must be a path, a Circuit, a SwitchedSystem or a ParametricSystem, not {type(model).__name__}."
            )
        if lateness:
            raise SwdaeError(
                "--dead-time: a model of matrices has no switches. Write the dead time as a mode of its schedule."
            )
        if ideal:
            warn("--ideal applies to netlists, and changes nothing in a model of matrices.")
        return cls(
            name, model_with_values(model, given.model, name), ideal, given, [*files, *given.files], function=function
        )

    @classmethod
    def _of_network(
        cls, network: Network, ideal: bool, given: Values, dead_time: float | None, gates: GateColumns | None
    ) -> "UserModel":
        """A circuit keeps its timings and its dead time. Its lines are not read again, so no .param can be set."""
        lateness = network.dead_time.time
        if dead_time is not None:
            lateness = read_dead_time(dead_time)
        written, own_gates = network.written or network.stated, network.given_timings or network.timings
        beside = [*names_beside_netlist(given.model, gates, lateness), *names_in_braces(own_gates)]
        elsewhere = [name for name in beside if not find_name(name, written.parameters)]
        netlist = with_given_values(written, given.model, elsewhere)
        files = [*netlist.files, *given.files]
        reading = network.reading and network.reading.with_values(given.model)
        return cls(netlist.files[0].name, netlist, ideal, given, files, own_gates, dead_time=lateness, reading=reading)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stated_with"}

    @property
    def is_netlist(self) -> bool:
        return isinstance(self.source, Netlist)

    @property
    def has_values(self) -> bool:
        """Whether it states values of its own, which then have typical tolerances."""
        return self.is_netlist or self.function is not None

    @property
    def parameters(self) -> dict[str, float]:
        """The values that the model is a function of: a netlist's .param, or those of a `ParametricSystem`."""
        if isinstance(self.source, Netlist):
            known = {name.lower(): value for name, value in self.source.parameter_values.items()}
            return {
                name: known[name.lower()] for name in self.source.parameters if self.reading and name.lower() in known
            }
        return dict(self.function.values) if self.function else {}

    def with_values(self, values: Mapping[str, float]) -> "UserModel":
        """Give the model for other values of its `parameters`, or of names in its gates' braces."""
        if self.function:
            function = self.function.with_values(values)
            source = model_with_values(Model(function.system, function.switching, None), self.values.model, self.name)
            return replace(self, source=source, function=function)
        assert self.reading is not None and isinstance(self.source, Netlist)
        others = {name: value for name, value in self.values.model.items() if not find_name(name, values)}
        netlist = self.reading.with_values(values).netlist()
        moved = replace(self, source=netlist, values=replace(self.values, model=others | dict(values)), circuit=None)
        if self.circuit is None:
            return moved
        with muted_warnings():
            return moved.with_gates(self.timings)

    def with_sharp_edges(self) -> "UserModel":
        """Read the netlist anew for pulses that a firmware's timer makes, which LTspice's rules do not reshape."""
        if not self.reading or self.reading.options.sharp_edges or not isinstance(self.source, Netlist):
            return self
        sharp = replace(self, reading=replace(self.reading, options=replace(self.reading.options, sharp_edges=True)))
        return sharp.with_values({}) if any(each.waveform.reshaped for each in self.source.elements) else sharp

    def plant(self, outputs: Sequence[str], wanted: UnknownNames = _NO_UNKNOWNS, commutate: bool = True) -> Plant:
        """Give the model with these outputs and unknowns, and with values that can be changed."""
        if self.circuit:
            unknown = self._unknown_values(outputs, wanted)
            plant = Plant.of_circuit(self.circuit, outputs, self.ideal, commutate, unknown)
            stated = {
                name: StatedValue("param", value, "")
                for name, value in self.parameters.items()
                if not find_name(name, [*plant.stated, *unknown.added.values])
            }
            return replace(plant, stated={**plant.stated, **stated}, factors=self._factors)
        if self.function:
            unknown_names = [name for name in self.function.values if find_name(name, wanted.names)]
            return Plant.of_function(
                self.function, partial(self._of_function, outputs=outputs, wanted=wanted), unknown_names
            )
        return Plant.of_matrices(self.matrices, lambda system: wanted.added_to(with_outputs(system, outputs)))

    def _unknown_values(self, outputs: Sequence[str], wanted: UnknownNames) -> UnknownValues:
        assert self.circuit is not None
        return unknown_values(
            network_of(self.circuit).keeping(outputs), wanted, self.reading, names_in_braces(self.timings)
        )

    def _of_function(self, function: ParametricSystem, outputs: Sequence[str], wanted: UnknownNames) -> SwitchedSystem:
        def build(values: Mapping[str, float]) -> SwitchedSystem:
            return with_outputs(_with_levels(function.with_values(values).system, self.matrices.input_values), outputs)

        stated = {name: value for name, value in function.values.items() if find_name(name, wanted.names)}
        for name in stated:
            function.require_entries_alone(name)
        system = with_moving_entries(build, stated) if stated else build({})
        return wanted.added_to(
            system, Added(values={name: (value, "") for name, value in stated.items()}), function.values
        )

    def _factors(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Read the netlist with other values of .param, and give the factor by which each value has moved."""
        assert self.reading is not None
        before, after = (self._stated_with(tuple(each.items())) for each in ({}, parameters))
        return {
            name: after[name].value / entry.value for name, entry in before.items() if entry.value and name in after
        }

    @cached_property
    def _stated_with(self) -> Callable[[tuple[tuple[str, float], ...]], dict[str, StatedValue]]:
        """A part that a table or --set gives would not follow its .param, so the netlist is read without those."""
        assert self.reading is not None
        own = {name: value for name, value in self.reading.values.items() if find_name(name, self.parameters)}
        reading = replace(self.reading, values=own)
        return lru_cache(_KEPT_READINGS)(lambda values: stated_values(reading.with_values(dict(values)).netlist()))

    def stated_state(self, system: SwitchedSystem) -> Array:
        """Give the model's initial conditions, with each unknown as it is stated. The rest is zero."""
        known = self.input_levels() | {name: each.guess for name, each in physics_of(system).unknowns.items()}
        if self.circuit:
            known |= dict(zip(self.states, stated_state(network_of(self.circuit).fit().netlist).tolist(), strict=True))
        elif isinstance(self.source, Model) and self.source.initial_state is not None:
            known |= dict(zip(self.states, self.source.initial_state.tolist(), strict=True))
        return np.array([known.get(name, 0.0) for name in system.states])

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
        """Let each source with one of these names take any waveform, though it is written as 0 or is a factor."""
        if not isinstance(self.source, Netlist):
            return self
        sources = [*self.source.placeholders, *(each.name for each in self.source.of("VI") if each.is_input)]
        named = [find_name(name, sources) for name in names]
        return replace(self, source=self.source.with_inputs(set(filter(None, named))))

    def with_gates(self, timings: Timings) -> "UserModel":
        """Give the switches their timings."""
        if isinstance(self.source, Model):
            if timings:
                raise SwdaeError(
                    f"--gate {next(iter(timings))}: a model of matrices has no switches. "
                    "Give its schedule with --switching."
                )
            return self
        numbers = {**self.source.parameter_values, **self.values.model}
        network = Network.of(self.source, completed({**self.own_gates, **timings}, numbers))
        circuit = Circuit(with_dead_time(network, self.dead_time))
        for notice in circuit.notices:
            warn(notice)
        return replace(self, circuit=circuit, timings=timings)

    def keeping(self, signals: Iterable[str]) -> "UserModel":
        """Bring back what these signals depend on, if it was left out with a controller."""
        if self.circuit is None:
            return self
        return replace(self, circuit=Circuit(network_of(self.circuit).keeping(signals)))

    def signal(self, name: str) -> str:
        """Spell a signal as the system will."""
        plain, is_mean = split_mean(name)
        if is_mean:
            return mean_name(self.signal(plain))
        if isinstance(self.source, Netlist):
            netlist = self.source
            if self.circuit:
                netlist = network_of(self.circuit).dead_time.added_to(netlist)
            return read_probe(name, netlist).name
        return match_name(name, dict.fromkeys([*self.outputs, *self.states]), "output or state")

    def system(
        self, outputs: Sequence[str], wanted: UnknownNames = _NO_UNKNOWNS, commutate: bool = True
    ) -> SwitchedSystem:
        """Give the system of the model, with these outputs and unknowns."""
        if self.circuit:
            unknown = self._unknown_values(outputs, wanted)
            network = network_of(self.circuit).keeping(outputs).moving(unknown.factors)
            return unknown.finish(network.own_system(outputs, self.ideal, commutate))
        if self.function and any(find_name(name, self.function.values) for name in wanted.names):
            return self._of_function(self.function, outputs, wanted)
        return wanted.added_to(with_outputs(self.matrices, outputs))

    def input_levels(self) -> dict[str, float]:
        """Give the inputs that the model holds constant."""
        system = self.system(self.outputs)
        return {name: value for name, value in system.input_values.items() if isinstance(value, float)}

    def idle_mode(self) -> Hashable | None:
        """Give a netlist's mode before its first pulse."""
        if self.circuit is None:
            return None
        own = Network(network_of(self.circuit).fit().netlist, {}, False)
        if own.prepare().undriven:
            return "none"
        return own.mode_before_start()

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

    def initial_state(self, changes: StateLike | None, system: SwitchedSystem) -> Array:
        """Give the model's initial state, with the --initial options."""
        given = by_name(changes, system.states, "--initial", "state")
        if self.circuit:
            return network_of(self.circuit).starting_state(given)
        assert isinstance(self.source, Model)
        stated = self.source.initial_state
        default = 0.0 if stated is None else stated
        return state_vector(system, given, "--initial", default)


def _with_levels(system: SwitchedSystem, inputs: Mapping[str, Source]) -> SwitchedSystem:
    return SwitchedSystem(system.modes, system.states, system.inputs, system.outputs, input_values=inputs)
