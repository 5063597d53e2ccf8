"""The stages from a netlist to a switched system, in their order. Each takes the results of those before it.

1. Written: `swdae.spice` reads the text into a `Netlist`.
2. Reduced: `reduced` adds body diodes, leaves out the controller of the gates that the user times, and folds latches.
3. Timed: `timed` finds when the gates switch, and what does nothing but drive them.
4. Fitted: `fitted` sets the semiconductors' straight lines. It is the one stage that simulates. As it moves thresholds
   and may schedule a MOSFET, `retimed` then reads the gates again. `prepared` joins the two results.
5. Assembled: `assembled` writes the `Equations` of every mode.
"""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from swdae._names import match_name
from swdae.circuits.controllers.latches import with_latches_folded
from swdae.circuits.controllers.solvable import solvable, with_sampled_terms
from swdae.circuits.devices.mosfet_delays import with_drives_followed
from swdae.circuits.devices.order import Trial, fit_devices
from swdae.circuits.equations.nodal import Equations
from swdae.circuits.gates.dead_time import NO_DEAD_TIME, DeadTime
from swdae.circuits.gates.signals import Gate
from swdae.circuits.gates.thresholds import with_clear_thresholds
from swdae.circuits.gates.timing import find_gates
from swdae.circuits.probes import read_probe
from swdae.circuits.values import with_values
from swdae.spice.blocks.logic import is_latch
from swdae.spice.elements import BASE, Element, Netlist


@dataclass(frozen=True, eq=False, repr=False)
class Reduced:
    """A netlist that can be solved. Its states and switches are final, but its devices have their stated values."""

    stated: Netlist
    timings: Mapping[str, Any] = field(default_factory=dict)
    """The user's timings, by the name of a switch or of a gate source."""
    _: KW_ONLY
    written: Netlist | None = None
    """The netlist as it was read, if `stated` leaves parts of it out, adds body diodes or folds latches."""
    dead_time: DeadTime = NO_DEAD_TIME


@dataclass(frozen=True, eq=False, repr=False)
class Timed:
    """The gates that need no simulation to tell when they switch."""

    gate_of: dict[str, Gate]
    """The timing of each switch that sources or the user drive, with its dead time."""
    idle: frozenset[str]
    """The behavioural sources and comparators that act on nothing but these gates."""


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A netlist whose devices have their final values."""

    netlist: Netlist
    as_fitted: Netlist
    """The same before the user's own device values were set and its thresholds cleared. The gates are read from it."""
    idle: frozenset[str]
    """As in `Timed`."""


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """A circuit whose devices are fitted and whose gates are timed."""

    devices: Fitted
    timing: Timed
    undriven: list[str]
    """The switches whose control is connected to nothing."""

    @property
    def netlist(self) -> Netlist:
        """The netlist with its MOSFETs' resistances set and its diodes fitted, or as the user gave them."""
        return self.devices.netlist

    @property
    def gate_of(self) -> dict[str, Gate]:
        """The timing of each switch that sources or the user drive."""
        return self.timing.gate_of

    @property
    def unscheduled(self) -> list[Element]:
        """The other switches. Comparators follow the diodes, and latches come last so as to catch no passing state."""
        switches = [e for e in self.netlist.of("S") if e.name not in self.gate_of and e.name not in self.undriven]
        return sorted(switches, key=lambda element: (element.is_logic, is_latch(element)))

    @property
    def free(self) -> list[Element]:
        """The switches that the state operates."""
        return [element for element in self.unscheduled if element.name not in self.timing.idle]


def reduced(written: Netlist, timings: Mapping[str, Any], signals: Iterable[str], dead_time: DeadTime) -> Reduced:
    """Take a netlist as it was read. What these `signals` depend on is not left out."""
    stated = solvable(dead_time.added_to(written), timings, signals)
    stated = with_latches_folded(stated)
    if stated is written:
        return Reduced(stated, timings, dead_time=dead_time)
    return Reduced(stated, timings, written=written, dead_time=dead_time)


def timed(circuit: Reduced) -> Timed:
    """Time the gates with the devices as they are stated."""
    stated = circuit.stated
    gates = find_gates(with_drives_followed(stated), circuit.timings)
    idle = behavioural(stated)
    if idle:
        operated = [each for each in stated.of("S") if each.name not in gates]
        idle -= {each.name for each in Equations(stated, (), operated, False).elements}
    return _with_dead_time(gates, idle, circuit.dead_time)


def fitted(circuit: Reduced, idle: frozenset[str], trial: Trial) -> Fitted:
    """Fit the devices to `trial` runs. The values that the user gave them then take the place of the fitted ones."""
    as_fitted = fit_devices(circuit.stated, circuit.timings, trial)
    return Fitted(_linear(with_values(as_fitted, circuit.stated.device_values), idle), as_fitted, idle)


def unfitted(circuit: Reduced, idle: frozenset[str]) -> Fitted:
    """Pass over the fit, for devices that have their final values already."""
    return Fitted(_linear(circuit.stated, idle), circuit.stated, idle)


def retimed(circuit: Reduced, devices: Fitted) -> Timed:
    """Time the gates with the devices as they were fitted."""
    return _with_dead_time(find_gates(devices.as_fitted, circuit.timings), devices.idle, circuit.dead_time)


def prepared(circuit: Reduced, devices: Fitted, timing: Timed) -> Prepared:
    """Join the final devices and gates."""
    nodes = {node for each in circuit.stated.elements if not each.name.endswith(BASE) for node in each.nodes}
    untimed = [each for each in circuit.stated.of("S") if not each.is_diode and each.name not in timing.gate_of]
    return Prepared(devices, timing, [each.name for each in untimed if not nodes.issuperset(each.control)])


def assembled(circuit: Prepared, measure: Iterable[str], ideal: bool) -> Equations:
    """Write the equations, in which the state operates the unscheduled switches that matter to it or to a probe."""
    netlist = circuit.netlist
    probes = {probe.name: probe for probe in (read_probe(text, netlist) for text in measure)}
    # A probe on a modulator needs comparators that the schedule leaves out. They then follow their inputs.
    equations = Equations(netlist, list(probes.values()), circuit.unscheduled, ideal)
    if not circuit.timing.idle:
        return equations
    netlist = with_sampled_terms(netlist, {each.name for each in equations.elements})
    return Equations(netlist, equations.probes, equations.free, ideal)


def with_inputs(circuit: Prepared, inputs: Iterable[str]) -> Prepared:
    """Make inputs of these sources, though they are written as 0."""
    sources = [element.name for element in circuit.netlist.of("VI")]
    names = [match_name(name, sources, "source", "inputs") for name in inputs]
    return replace(circuit, devices=replace(circuit.devices, netlist=circuit.netlist.with_inputs(names)))


def behavioural(netlist: Netlist) -> frozenset[str]:
    """Name the behavioural sources and comparators. No other element can be idle."""
    return frozenset(each.name for each in netlist.elements if each.law or each.is_logic)


def _with_dead_time(gates: Mapping[str, Gate], idle: frozenset[str], dead_time: DeadTime) -> Timed:
    return Timed({name: dead_time.delayed(name, gate) for name, gate in gates.items() if name not in idle}, idle)


def _linear(netlist: Netlist, idle: frozenset[str]) -> Netlist:
    needed = {each.name for each in netlist.elements if each.law} - idle
    return with_sampled_terms(with_clear_thresholds(netlist), needed)
