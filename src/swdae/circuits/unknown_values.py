"""Let a circuit's values be states: parts, a .param and all that follows it, and the dead time."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, muted_warnings
from swdae._names import find_name
from swdae.circuits.gates.braces import names_in_braces
from swdae.circuits.labels import closed_switches
from swdae.circuits.network import Network
from swdae.circuits.reading import Reading
from swdae.circuits.values import stated_values
from swdae.model.driving.sources import PiecewiseLinear, Sine
from swdae.model.laws.formulas import Formula, Signal, call, product
from swdae.model.laws.record import LateEdges
from swdae.model.laws.shapes import changes_by
from swdae.model.system import SwitchedSystem
from swdae.model.unknowns.named import UnknownNames
from swdae.model.unknowns.states import Added
from swdae.spice.elements import Element, Netlist
from swdae.spice.groups import Groups

DEAD_TIME = "dead-time"
_TRIAL = 1.01
"""The factor by which a .param is moved to see what follows it."""


class UnknownValues(NamedTuple):
    """The `factors` by which a circuit's values move, in the states that are `added`. `known` names all its values."""

    wanted: UnknownNames
    factors: Mapping[str, Formula]
    added: Added
    known: tuple[str, ...]

    def finish(self, system: SwitchedSystem) -> SwitchedSystem:
        """Add the states of all the unknowns to a system that was made with the `factors`."""
        return self.wanted.added_to(system, self.added, self.known)


def unknown_values(
    network: Network, wanted: UnknownNames, reading: Reading | None, in_gates: Iterable[str] = ()
) -> UnknownValues:
    """Sort out the values among the unknowns. The names `in_gates` stand in the braces of the user's timings."""
    if not wanted.names:
        return UnknownValues(wanted, {}, Added(), ())
    netlist = network.fit().netlist
    everything = stated_values(netlist)
    stated = {name: each for name, each in everything.items() if each.kind not in ("V", "I")}
    values: dict[str, tuple[float, str]] = {}
    factors: dict[str, Formula] = {}
    parameters, late, cores = {}, None, Groups(netlist.mutual)
    for given in wanted.names:
        if name := find_name(given, stated):
            _, value, unit = stated[name]
            if not value:
                raise SwdaeError(
                    f"--unknown {name}: its stated value is zero. Give a first guess, with --set {name}=VALUE."
                )
            values[name] = value, unit
            windings = {other for other, _ in netlist.mutual if cores.root(other) == cores.root(name)}
            _multiply(factors, {name, *windings}, call("/", Signal("state", name), value))
        elif find_name(given, [DEAD_TIME]):
            if not network.dead_time.time:
                raise SwdaeError("--unknown dead-time needs a first guess. Give it with --dead-time.")
            values[DEAD_TIME] = network.dead_time.time, "s"
            late = LateEdges(DEAD_TIME, network.dead_time.time, partial(_bits, tuple(network.late_switches)))
        elif not find_name(given, everything) and find_name(given, netlist.parameters):
            parameters[given] = netlist.parameter_values[given.lower()]
    if parameters:
        timing = [*in_gates, *names_in_braces(network.given_timings or {})]
        for name, factor in _followers(reading, parameters, timing).items():
            _multiply(factors, {name}, factor)
        values |= {name: (value, _unit_of(name, value, factors, netlist)) for name, value in parameters.items()}
    return UnknownValues(wanted, factors, Added(values=values, late=late), (*stated, *netlist.parameters))


def _multiply(factors: dict[str, Formula], names: Iterable[str], factor: Formula) -> None:
    for name in names:
        factors[name] = product(factors.get(name, 1.0), factor)


def _unit_of(name: str, value: float, factors: Mapping[str, Formula], netlist: Netlist) -> str:
    """A .param that is a part's value has that part's unit."""
    alike = (each for part, each in stated_values(netlist).items() if part in factors and each.value == value)
    return next((each.unit for each in alike if each.kind not in ("V", "I")), "")


def _bits(late: tuple[str, ...], mode: Hashable) -> int:
    closed = closed_switches(mode)
    return sum({1 << k % 63 for k, name in enumerate(late) if name in closed})


def _followers(reading: Reading | None, parameters: Mapping[str, float], timing: list[str]) -> dict[str, Formula]:
    """Give the factor of each value that depends on these .param values."""
    if reading is None:
        raise SwdaeError("A .param can be unknown only in a circuit that is read from its netlist.")

    def read(values: Mapping[str, float]) -> Netlist:
        with muted_warnings():
            return reading.with_values(values).netlist()

    written = read(parameters)
    stated = {name: each.value for name, each in stated_values(written).items() if each.value}

    def shares(values: Mapping[str, float]) -> Array:
        moved = stated_values(read(values))
        return np.array([moved[name].value / value if name in moved else 0.0 for name, value in stated.items()])

    for name, value in parameters.items():
        trial = {**parameters, name: _TRIAL * value or _TRIAL - 1}
        reshaped = [
            a.name for a, b in zip(written.elements, read(trial).elements, strict=False) if _shape(a) != _shape(b)
        ]
        if reshaped or find_name(name, timing):
            raise SwdaeError(
                f"--unknown {name}: it shapes the timing or the expression of {[*reshaped, 'a gate'][0]}, and only "
                "values can follow a .param. For a factor, write a constant source and make that unknown. For a late "
                "edge, give --dead-time and --unknown dead-time."
            )
        if (shares(trial) == 1).all():
            raise SwdaeError(f"--unknown {name}: no part's value depends on it.")
    names = list(stated)
    return {names[k]: call("+", 1.0, change) for k, change in changes_by(shares, parameters, names).items()}


def _shape(element: Element) -> object:
    """Give all of an element that `stated_values` does not hold."""
    source, times = element.waveform.source, None
    if isinstance(source, PiecewiseLinear):
        times = source.time.tolist()
    elif isinstance(source, Sine):
        times = source.frequency, source.phase, source.delay, source.damping
    return element.name, element.law, repr(element.varying), element.waveform.period, times
