"""A netlist, ready to be checked, simulated and estimated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array, frozen, real_number
from swdae._errors import SwdaeError, listing, warn
from swdae._names import match_name
from swdae._text import PathLike
from swdae.circuits import gates
from swdae.circuits.equations import UNIT, Equations
from swdae.circuits.operating_point import JUST_BEFORE, operating_point, stated_state
from swdae.circuits.probes import read_probe
from swdae.circuits.semiconductors import check_mosfets, fit_diodes, fit_mosfets, trial_signals
from swdae.circuits.timing import find_gates, is_recorded, repeated, threshold_notices
from swdae.circuits.trial_run import TrialRun
from swdae.circuits.values import read_with_values, with_values
from swdae.model.inputs import make_exosystem
from swdae.model.switching import Switching, check_times
from swdae.model.system import Commutation, LazyModes, Physics, SwitchedSystem, named_vector
from swdae.simulation.simulate import simulate, simulate_steady, starts_steady
from swdae.simulation.trajectory import Trajectory
from swdae.spice.elements import BREAKDOWN, Element, Netlist, Waveform

_SHARE_OF_A_STILL_RUN = 1e-3
"""Where nothing repeats, the steady state is the equilibrium over this share of the run, before any step."""
_PILOT_CYCLES = 2000
_PATTERN_CYCLES = 50, 20_000


def read_netlist(
    path: PathLike,
    *,
    gates: Mapping[str, Any] | None = None,
    values: Mapping[str, Any] | None = None,
    dialect: str | None = None,
) -> "Circuit":
    """Read a SPICE netlist. Each modelling assumption is issued as a `SwdaeWarning` and kept in ``notices``.

    Parameters
    ----------
    gates
        Timings by the name of a switch or of a gate source, which replace the netlist's: ``"on"``, ``"off"``,
        ``"PWM(period duty [delay])"``, ``"PULSE(...)"``, ``"PWL(...)"``, another switch's name, any of these after
        ``!`` for its complement, or a `PiecewiseLinear` such as `Capture.gates` gives.
    values
        Numbers that replace the netlist's, by the name of a .param or of a part: ``"Rload"``, ``"Vin"``,
        ``"L1.Rser"``, ``"S1.Ron"`` or ``"D1.Vf"``. For a source with a waveform it is the peak.
    dialect
        "ngspice" or "ltspice", for what the two read differently. By default the file's own signs decide.
    """
    circuit = Circuit(read_with_values(Path(path), values or {}, dialect), dict(gates or {}))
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
        return tuple(element.name for element in self._stated.of("S") if not element.name.endswith(BREAKDOWN))

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or left out in modelling the netlist."""
        return (*self._netlist.notices, *threshold_notices(self._stated, self._timings))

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
        """The netlist with its MOSFETs' resistances set and its diodes fitted, or as the user gave them."""
        if not self._fit:
            return self._stated
        return with_values(self._with_devices_fitted(), self._stated.device_values)

    def _with_values(self, values: Mapping[str, float]) -> "Circuit":
        """Give the circuit with other values. Its diodes keep their fit, and its gates their timing."""
        circuit = Circuit(with_values(self._netlist, values), self._timings, False)
        vars(circuit)["_gates"] = self._gates
        return circuit

    def _active_elements(self, measure: Iterable[str]) -> list[Element]:
        """Give the elements that do more than drive gates."""
        probes = [read_probe(text, self._netlist) for text in measure]
        return Equations(self._netlist, probes, self._free, False).elements

    @property
    def _has_recorded_gates(self) -> bool:
        return any(map(is_recorded, self._timings.values()))

    def _mode_before_start(self) -> str:
        """Name the mode that the gates hold before time zero."""
        return str(gates.finite_schedule(self._gates, -JUST_BEFORE, 0.0).modes[0])

    def _running_schedule(self, start: float, stop: float) -> Switching:
        """Give a finite schedule in which the gates that repeat have done so since before `start`."""
        running = {name: gate.running_since(start) for name, gate in self._driven().items()}
        return gates.finite_schedule(running, start, stop)

    def _repeating_period(self) -> float | None:
        """Give the common period of the gates and sources that repeat, unless it is too long to be of use."""
        repeating = [replace(each, delay=Fraction(0)) for each in self._waveforms(sources=True) if each.period]
        _, period = gates.repetition(repeating) or (0.0, 0.0)
        return period or None

    def _steady_period(self) -> float:
        period = self._repeating_period()
        if period is None and gates.cycles(self._waveforms(sources=True), 1.0):
            raise SwdaeError("There is no periodic steady state, as the gates and the sources have no common period.")
        return period or self._horizon(1, _PILOT_CYCLES) * _SHARE_OF_A_STILL_RUN

    def _with_devices_fitted(self) -> Netlist:
        netlist = fit_mosfets(self._stated)
        if not any(element.switch.junction for element in netlist.elements):
            return netlist
        trial = Circuit(netlist, self._timings, False)
        if self._has_recorded_gates:  # a recording is too short for a run to settle
            own = Circuit(netlist, {}, False)
            usable = not own._undriven and gates.cycles(own._waveforms(sources=False), 1.0)
            trial = own if usable else Circuit(netlist, repeated(self._timings), False)
        settled, _ = gates.repetition(trial._waveforms(sources=True)) or (0.0, 0.0)
        run = TrialRun.of(trial.simulate, trial_signals(netlist), settled, trial._horizon(1, _PILOT_CYCLES))
        return check_mosfets(fit_diodes(netlist, run), run)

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
        return max(
            float(np.clip(stop or 500 / rate, least / rate, settled + most / rate)), settled + period * min(least, 3)
        )

    def system(
        self, measure: Iterable[str] = (), *, ideal: bool = False, commutate: bool = True, inputs: Iterable[str] = ()
    ) -> SwitchedSystem:
        """Give the switched system, whose modes are built as a schedule reaches them and whose inputs are the sources.

        Parameters
        ----------
        measure
            The outputs: ``v(node)``, ``v(a,b)``, ``v(C1)`` or ``i(L1)``, for any node or element.
        ideal
            Make RON a short and ROFF an open circuit, so that fast transients become jumps and impulses.
        commutate
            Let the state operate the diodes. If false, the schedule's modes must name the conducting diodes too.
        inputs
            Sources that are written as 0, and are to be inputs all the same.
        """
        sources = [element.name for element in self._stated.of("VI")]
        wanted = [inputs] if isinstance(inputs, str) else inputs
        netlist = self._netlist.with_inputs([match_name(name, sources, "source", "inputs") for name in wanted])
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
        return frozen(operating_point(netlist, self._free, self._mode_before_start()))

    def simulate(
        self,
        time: Any,
        probe: Iterable[str] = (),
        *,
        ideal: bool = False,
        initial_state: Any = None,
        start: str | None = None,
    ) -> Trajectory:
        """Simulate, with `probe` as the outputs. States that are not given start as the netlist says.

        With ``start="steady"`` the run begins in the periodic steady state; see `simulate`.
        """
        time, system = check_times(time, "time"), self.system(probe, ideal=ideal)
        if starts_steady(start):
            period = self._steady_period()
            schedule = self._running_schedule(0.0, max(time[-1], period) + period)
            exosystem = make_exosystem(None, system.inputs, system.input_values, time, False)
            return simulate_steady(system, schedule, period, time, exosystem, self._steady_guess(initial_state))
        switching = self.switching(stop=max(time[-1], 1e-15))
        return simulate(system, switching, time, initial_state=self._start(initial_state))

    def _steady_guess(self, given: Any) -> Array:
        """The steady state needs no operating point, so the search for it starts from the stated values or zero."""
        return named_vector(given, self.states, "initial_state", "state", stated_state(self._netlist))

    def _start(self, given: Any) -> Array:
        """Fill in the states that are not given from `initial_state`."""
        state = named_vector(given, self.states, "initial_state", "state", np.nan)
        return np.where(np.isnan(state), self.initial_state, state) if np.isnan(state).any() else state
