"""A netlist, ready to be checked, simulated and estimated."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array, frozen, real_number
from swdae._errors import SwdaeError, listing, warn
from swdae._quantities import format_quantity
from swdae._text import PathLike
from swdae.circuits import devices, gates
from swdae.circuits.elements import Element, Netlist, Waveform
from swdae.circuits.equations import UNIT, Equations
from swdae.circuits.operating_point import operating_point, stated_state
from swdae.circuits.parser import parse
from swdae.circuits.probes import read_probe
from swdae.circuits.timing import find_gates
from swdae.model.switching import Switching, check_times
from swdae.model.system import Commutation, LazyModes, Physics, SwitchedSystem, named_vector
from swdae.simulation.simulate import simulate
from swdae.simulation.trajectory import Trajectory

_PILOT_CYCLES = 2000
_PATTERN_CYCLES = 50, 20_000


def read_netlist(path: PathLike, *, gates: Mapping[str, Any] | None = None) -> "Circuit":
    """Read a SPICE netlist. Each modelling assumption is issued as a `SwdaeWarning` and kept in ``notices``.

    Parameters
    ----------
    gates
        Timings by the name of a switch or of a gate source, which replace the netlist's: ``"on"``, ``"off"``,
        ``"PWM(period duty [delay])"``, ``"PULSE(...)"``, ``"PWL(...)"``, another switch's name, any of these after
        ``!`` for its complement, or a `PiecewiseLinear` such as `Capture.gates` gives.
    """
    circuit = Circuit(parse(Path(path)), dict(gates or {}))
    for notice in circuit.notices:
        warn(notice)
    return circuit


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A circuit whose states are its capacitor voltages and inductor currents. Make one with `read_netlist`.

    A mode is named by its closed switches, like ``"S1 D2"``, or ``"none"``.
    """

    _stated: Netlist
    _timings: Mapping[str, Any] = field(default_factory=dict)
    _fit: bool = True

    def __repr__(self) -> str:
        return f"Circuit({self.title!r}, states={self.states}, switches={self.switches})"

    @property
    def title(self) -> str:
        return self._stated.title

    @property
    def states(self) -> tuple[str, ...]:
        """The capacitor voltages, then the inductor currents."""
        return tuple(element.state for element in self._stated.of("CL"))

    @property
    def switches(self) -> tuple[str, ...]:
        """All switches, diodes and MOSFETs."""
        return tuple(element.name for element in self._stated.of("S"))

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or left out in modelling the netlist."""
        return self._netlist.notices

    @cached_property
    def _gates(self) -> dict[str, gates.Gate]:
        return find_gates(self._stated, self._timings)

    @cached_property
    def _undriven(self) -> list[str]:
        nodes = {node for element in self._stated.elements for node in element.nodes}
        return [e.name for e in self._stated.of("S") if e.name not in self._gates and not nodes.issuperset(e.control)]

    @property
    def _free(self) -> list[Element]:
        """The switches that the state operates."""
        return [e for e in self._netlist.of("S") if e.name not in self._gates and e.name not in self._undriven]

    @cached_property
    def _netlist(self) -> Netlist:
        """The netlist with its MOSFETs' resistances set and its diodes fitted."""
        if not self._fit:
            return self._stated
        names, elements = set(self.switches), list(self._stated.elements)
        described: dict[tuple[str, str], list[str]] = defaultdict(list)
        for k, element in enumerate(elements):
            if f"{element.name}.body" in names:
                own = element.name in self._gates and not self._timings
                switch = devices.with_gate_drive(element.switch, self._gates[element.name].peak() if own else None)
                elements[k] = replace(element, switch=switch)
                law = (
                    f"a switch of {format_quantity(float(switch.on), 'Ω')} that closes above "
                    f"{float(switch.threshold):g} V"
                )
                described["MOSFET", f"{law}, with a body diode"].append(element.name)
        currents = Circuit(replace(self._stated, elements=tuple(elements)), self._timings, False)._working_currents()
        for k, element in enumerate(elements):
            if junction := element.switch.junction:
                current = currents.get(element.name, 1.0)
                elements[k] = replace(element, switch=(switch := devices.fitted(junction, current)))
                law = f"{format_quantity(float(switch.drop), 'V')} plus {format_quantity(float(switch.on), 'Ω')}"
                basis = "its working current" if element.name in currents else "as no working current was found"
                described["Diode", f"{law}, fitted at {format_quantity(current, 'A')}, {basis}"].append(element.name)
        notices = [f"{kind} {listing(named, 50)}: modelled as {law}." for (kind, law), named in described.items()]
        return replace(self._stated, elements=tuple(elements), notices=(*self._stated.notices, *notices))

    def _working_currents(self) -> dict[str, float]:
        """Simulate, and give each fitted diode's current, averaged over the charge that it passes."""
        diodes = [element.name for element in self._stated.of("S") if element.switch.junction]
        if not diodes:
            return {}
        stop = self._horizon(1, _PILOT_CYCLES)
        time = stop * np.sort(np.arange(1, 8000) * (5**0.5 - 1) / 2 % 1)  # a golden-ratio grid aliases with no period
        try:
            currents = np.maximum(self.simulate(time, [f"i({name})" for name in diodes]).outputs, 0.0)
        except SwdaeError:
            return {}  # the caller's own run reports the cause
        pairs = zip(diodes, currents.T, strict=True)
        return {name: float(f"{(i @ i) / i.sum():.3g}") for name, i in pairs if i.max() > 1e-7}

    def _waveforms(self, sources: bool) -> list[Waveform]:
        driving = [waveform for gate in self._gates.values() for _, waveform in gate.terms]
        return driving + (
            [e.waveform for e in Equations(self._stated, (), self._free, False).sources] if sources else []
        )

    def _horizon(self, least: int, most: int) -> float:
        """The .tran line's stop, kept within these numbers of cycles, and no shorter than the sources' whole period."""
        waveforms = self._waveforms(sources=True)
        stop, rate = float(self._stated.transient.stop), gates.cycles(waveforms, 1.0)
        if not rate:
            return stop or max((float(waveform.delay) for waveform in waveforms), default=0.0) or 1e-3
        settled, period = gates.repetition(waveforms) or (0.0, 0.0)
        return max(float(np.clip(stop or 500 / rate, least / rate, most / rate)), settled + period * min(least, 3))

    def system(self, measure: Iterable[str] = (), *, ideal: bool = False, commutate: bool = True) -> SwitchedSystem:
        """Give the switched system, whose modes are built as a schedule reaches them and whose inputs are the sources.

        Parameters
        ----------
        measure
            The outputs: ``v(node)``, ``v(a,b)``, ``v(C1)`` or ``i(L1)``, for any node or element.
        ideal
            Make RON a short and ROFF an open circuit, so that fast transients become jumps and impulses.
        commutate
            Let the state operate the diodes. If false, the schedule's modes must name the conducting diodes too.
        """
        netlist = self._netlist
        probes = {
            probe.name: probe
            for text in ([measure] if isinstance(measure, str) else measure)
            if (probe := read_probe(text, netlist))
        }
        equations = Equations(netlist, list(probes.values()), self._free, ideal)
        units = {element.state: "V" if element.kind == "C" else "A" for element in equations.storage}
        units |= {element.name: "V" if element.kind == "V" else "A" for element in equations.sources}
        units |= {name: probe.unit for name, probe in probes.items()}
        free = tuple(element.name for element in equations.free)
        commutation = Commutation(free, equations.label, equations.tolerance) if free and commutate else None
        weight = frozen(np.sqrt([float(element.value) for element in equations.storage]))
        values = {UNIT: 1.0} | {element.name: element.waveform.source for element in equations.sources}
        names = (self.states, equations.inputs, tuple(probes))
        values = {name: values[name] for name in equations.inputs}
        return SwitchedSystem._assemble(LazyModes(equations.mode), names, values, Physics(units, weight, commutation))

    def switching(self, stop: float | None = None, start: float | None = None) -> Switching:
        """Give the gates' schedule: periodic if they repeat, and else finite, up to `stop` or the .tran line's.

        With a `start`, such as that of a capture whose gates were measured, it is finite and begins then.
        """
        waveforms = self._waveforms(sources=False)
        if start is None and (repeats := gates.repetition(waveforms)):
            return gates.periodic_schedule(self._driven(), repeats[0], repeats[1] or self._horizon(1, _PILOT_CYCLES))
        if stop is None:
            stop = float(self._stated.transient.stop or max((waveform.delay for waveform in waveforms), default=0))
        start, stop = real_number(start or 0.0, "start"), real_number(stop, "stop")
        if not stop > start:
            raise SwdaeError(
                "The gates do not repeat, so the schedule needs a stop time after its start. Add a .tran line."
            )
        return gates.finite_schedule(self._driven(), start, stop)

    def _driven(self) -> dict[str, gates.Gate]:
        if self._undriven:
            raise SwdaeError(
                f"Nothing drives the gate of {listing(self._undriven)}. Give the timing of each, like --gate "
                f'"{self._undriven[0]}=PWM(10u 0.5)", or gates= in Python.'
            )
        return self._gates

    def pattern(self, *, ideal: bool = False) -> Switching:
        """Give the schedule to judge detectability on, for a system made with ``commutate=False``.

        With diodes, that is the last period of a simulation up to the .tran line's stop, or all of it if the sources
        do not repeat. Without, it is `switching`.
        """
        if not self._free:
            return self.switching()
        stop = self._horizon(*_PATTERN_CYCLES)
        run = self.simulate([stop], ideal=ideal)
        _, period = gates.repetition(self._waveforms(sources=True)) or (0.0, 0.0)
        if not period:
            return run.switching
        table = run.switching
        first = table._count(stop - period * (1 + 1e-9))
        if first == len(table.durations):
            return Switching(table.modes[-1:], [period], periodic=True, start=stop - period)
        durations = np.diff(table._edges[first:-1], append=table._edges[first] + period)
        lasting = durations > 1e-9 * period
        modes = [mode for mode, kept in zip(table.modes[first:], lasting, strict=True) if kept]
        return Switching(modes, durations[lasting], periodic=True, start=table._edges[first])

    @cached_property
    def initial_state(self) -> Array:
        """x(0⁻): the operating point, or the stated initial conditions if there is UIC or no .tran line."""
        netlist = self._netlist
        stated = (
            netlist.initial_nodes or netlist.initial_currents or any(e.initial is not None for e in netlist.elements)
        )
        if netlist.transient.uic or (stated and not netlist.transient.stop):
            return frozen(stated_state(netlist))
        first = gates.finite_schedule(self._gates, 0.0, 1e-15).modes[0]
        return frozen(operating_point(netlist, self._free, str(first)))

    def simulate(
        self, time: Any, probe: Iterable[str] = (), *, ideal: bool = False, initial_state: Any = None
    ) -> Trajectory:
        """Simulate, with `probe` as the outputs. States that are not given start as the netlist says."""
        time, system = check_times(time, "time"), self.system(probe, ideal=ideal)
        switching = self.switching(stop=max(time[-1], 1e-15))
        return simulate(system, switching, time, initial_state=self._start(initial_state))

    def _start(self, given: Any) -> Array:
        """Fill in the states that are not given from `initial_state`."""
        state = named_vector(given, self.states, "initial_state", "state", np.nan)
        return np.where(np.isnan(state), self.initial_state, state) if np.isnan(state).any() else state
