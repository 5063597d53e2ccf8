"""A circuit as the package works on it: the results of its stages, and the schedules and runs that they give."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from swdae._arrays import Array, frozen, real_number
from swdae._errors import SwdaeError, listing, muted_warnings
from swdae._quantities import format_quantity
from swdae.circuits import stages
from swdae.circuits.combinations import find_gating
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.equations.assembly import system_of
from swdae.circuits.equations.nodal import Equations
from swdae.circuits.equations.operating_point import JUST_BEFORE, DcOperatingPoint, operating_point, stated_state
from swdae.circuits.equations.ports import Port, with_ports
from swdae.circuits.gates import schedule as gates
from swdae.circuits.gates.braces import names_in_braces
from swdae.circuits.gates.dead_time import NO_DEAD_TIME, DeadTime
from swdae.circuits.gates.horizon import horizon, last_period, repeats
from swdae.circuits.gates.signals import Gate
from swdae.circuits.gates.thresholds import threshold_notices
from swdae.circuits.gates.timing import is_recorded, repeated
from swdae.circuits.probes import read_probe
from swdae.circuits.reading import Reading
from swdae.circuits.stages import Fitted, Prepared, Reduced, Timed
from swdae.circuits.values import with_values
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.laws.formulas import Formula
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, named_vector
from swdae.model.times import INSTANT
from swdae.simulation.simulate import simulate
from swdae.simulation.trajectory import Trajectory
from swdae.spice.blocks.logic import is_latch, is_timer
from swdae.spice.elements import BASE, BREAKDOWN, GROUND, INNER, Element, Netlist, Waveform

PILOT_CYCLES = 2000
"""A trial run of this many cycles lets most converters settle, and takes milliseconds."""
_STARTUP = 20e-6
"""The time over which LTspice's startup ramps the supplies."""
_PATTERN_CYCLES = 50, 20_000
"""The diodes' pattern decides a verdict, so its run is allowed ten times longer to settle."""


@dataclass(frozen=True, eq=False, repr=False)
class Network(Reduced):
    """What lies behind a `Circuit`: a reduced netlist, and the later `stages`, which `fit` and `prepare` run."""

    fits_devices: bool = True
    """False if the diodes and MOSFETs in `stated` have their final values."""
    _: KW_ONLY
    kept_timing: Timed | None = None
    """The gates of the circuit that this one was made from, which hold whatever its own values are."""
    reading: Reading | None = None
    """How `read_netlist` read it."""
    given_timings: Mapping[str, Any] | None = None
    """The timings that `read_netlist` was given, with their names in braces."""
    rough: bool = False
    """Whether its modes need no more digits than a fit does."""
    factors: Mapping[str, Formula] = field(default_factory=dict)
    """By which some values move, as formulas in the states of unknowns."""
    remembered: frozenset[str] | None = None
    """The switches that are closed as a run begins, if it continues an earlier one."""

    @classmethod
    def of(
        cls,
        written: Netlist,
        timings: Mapping[str, Any],
        signals: Iterable[str] = (),
        dead_time: DeadTime = NO_DEAD_TIME,
    ) -> "Network":
        """Take a netlist as it was read. What these `signals` depend on is not left out."""
        return cls._after(stages.reduced(written, timings, signals, dead_time))

    @classmethod
    def _after(cls, circuit: Reduced) -> "Network":
        return cls(circuit.stated, circuit.timings, written=circuit.written, dead_time=circuit.dead_time)

    def keeping(self, signals: Iterable[str]) -> "Network":
        """Give this circuit, or a larger one if some of these signals lie in what it leaves out."""
        if self.written is None:
            return self
        larger = stages.reduced(self.written, self.timings, signals, self.dead_time)
        if len(larger.stated.elements) == len(self.stated.elements):
            return self
        return self._after(larger)

    def fit(self) -> Fitted:
        """Give the devices their final values, once. That may take a trial run."""
        return self._fitted

    def prepare(self) -> Prepared:
        """Fit the devices and time the gates, once. A name in a gate's braces must have its value by now."""
        return self._prepared

    @cached_property
    def _timed(self) -> Timed:
        return self.kept_timing or stages.timed(self)

    @cached_property
    def _fitted(self) -> Fitted:
        idle: frozenset[str] = frozenset()
        if self.kept_timing or stages.behavioural(self.stated):
            idle = self._timed.idle
        if self.fits_devices:
            return stages.fitted(self, idle, self._trial_run)
        return stages.unfitted(self, idle)

    @cached_property
    def _prepared(self) -> Prepared:
        if self.fits_devices:
            return stages.prepared(self, self.fit(), stages.retimed(self, self.fit()))
        return stages.prepared(self, self.fit(), self._timed)

    @property
    def states(self) -> tuple[str, ...]:
        """The capacitor voltages, then the inductor currents."""
        return tuple(element.state for element in self.stated.of("CL"))

    @property
    def switches(self) -> tuple[str, ...]:
        """All switches, diodes and MOSFETs."""
        devices = [element.name for element in self.stated.of("S") if not element.is_logic]
        return tuple(name for name in devices if not name.endswith((BREAKDOWN, BASE)))

    @property
    def late_switches(self) -> frozenset[str]:
        """The switches that close late by the dead time."""
        return self.dead_time.late

    def notices(self) -> tuple[str, ...]:
        """Say what was assumed or left out in modelling the netlist."""
        return (*self.fit().netlist.notices, *threshold_notices(self.stated, self.timings), *self._duty_notices())

    def _duty_notices(self) -> list[str]:
        """Say what the duties became, where LTspice's rules reshape a gate's pulse."""
        if not any(each.waveform.reshaped for each in self.stated.elements) or names_in_braces(self.timings):
            return []
        duties = []
        for name, gate in self.prepare().gate_of.items():
            settled, period = gates.repetition(gate.waveforms) or (0.0, 0.0)
            if name in self.switches and period and any(each.reshaped for each in gate.waveforms):
                turn = gates.finite_schedule({name: gate}, settled + period, settled + 2 * period)
                closed = turn.durations @ [mode == name for mode in turn.modes]
                duties.append(f"{name} is closed for {100 * closed / period:.3g} %")
        if not duties:
            return []
        return [f"With LTspice's pulses, {listing(duties)} of the period. State the edges' times for another duty."]

    def with_values(self, values: Mapping[str, float], rough: bool = False) -> "Network":
        """Give the circuit with other values. Its diodes keep their fit, and its gates their timing."""
        prepared = self.prepare()
        netlist, timing = with_values(prepared.netlist, values), prepared.timing
        return Network(
            netlist,
            self.timings,
            False,
            dead_time=self.dead_time,
            kept_timing=timing,
            rough=rough,
            factors=self.factors,
        )

    def moving(self, factors: Mapping[str, Formula]) -> "Network":
        """Give the circuit with values that move by these factors."""
        if not factors:
            return self
        moved = copy(self)  # which keeps the stages that have been run
        object.__setattr__(moved, "factors", factors)
        return moved

    def remembering(self, closed: frozenset[str]) -> "Network":
        """Give the circuit whose runs begin with these of its state-operated switches closed."""
        continued = copy(self)
        object.__setattr__(continued, "remembered", closed)
        return continued

    def active_elements(self, measure: Iterable[str]) -> list[Element]:
        """Give the elements that do more than drive gates."""
        prepared = self.prepare()
        probes = [read_probe(text, prepared.netlist) for text in measure]
        return Equations(prepared.netlist, probes, prepared.free, False).elements

    @property
    def has_recorded_gates(self) -> bool:
        return any(map(is_recorded, self.timings.values()))

    def mode_before_start(self) -> str:
        """Name the mode that the gates hold before time zero."""
        resting = {name: gate.resting() for name, gate in self.prepare().gate_of.items()}
        return str(gates.finite_schedule(resting, -JUST_BEFORE, 0.0).modes[0])

    def running_schedule(self, start: float, stop: float) -> Switching:
        """Give a finite schedule in which the gates that repeat have done so since before `start`."""
        running = {name: gate.running_since(start) for name, gate in self._driven().items()}
        return gates.finite_schedule(running, start, stop)

    def repeating_period(self) -> float | None:
        """Give the common period of the gates and sources that repeat, unless it is too long to be of use."""
        repeating = [replace(each, delay=Fraction(0)) for each in self.waveforms(sources=True) if each.period]
        _, period = gates.repetition(repeating) or (0.0, 0.0)
        return period or None

    def _trial_run(self, netlist: Netlist, signals: list[str]) -> tuple[TrialRun, Mapping[str, Any]]:
        """Make a trial run, and give the timings that it had."""
        trial = self.for_trial(netlist)
        return trial.trial_run(signals), trial.timings

    def for_trial(self, netlist: Netlist) -> "Network":
        """Give a netlist with final values these gates, or ones like them if a recording is too short to settle."""
        trial = Network(netlist, self.timings, False, dead_time=self.dead_time)
        if not self.has_recorded_gates:
            return trial
        own = replace(trial, timings={})
        if not own.prepare().undriven and gates.cycles(own.waveforms(sources=False), 1.0):
            return own
        return replace(trial, timings=repeated(self.timings))

    def trial_run(self, signals: list[str]) -> TrialRun:
        """Run for long enough to see what these signals settle to."""
        settled, _ = gates.repetition(self.waveforms(sources=True)) or (0.0, 0.0)
        return TrialRun.of(self.simulate, signals, settled, self.horizon(1, PILOT_CYCLES))

    def shown(self, probes: Iterable[str]) -> list[str]:
        """Give the signals that a simulation shows besides the states: with none of either, the node voltages."""
        probes = list(probes)
        if probes or self.states:
            return probes
        nodes = dict.fromkeys(node for element in self.stated.elements for node in element.nodes)
        return [f"v({node})" for node in nodes if node != GROUND and INNER not in node]

    def waveforms(self, sources: bool) -> list[Waveform]:
        """Give the waveforms that drive the gates and, with `sources`, those that feed the circuit."""
        prepared = self.prepare()
        found = [waveform for gate in prepared.gate_of.values() for waveform in gate.waveforms]
        if sources:
            found += [source.waveform for source in Equations(prepared.netlist, (), prepared.free, False).sources]
        return found

    def horizon(self, least: int, most: int) -> float:
        """Give the length of a run that we make for ourselves, of between so many cycles."""
        length = horizon(self.waveforms(sources=True), float(self.stated.transient.stop), least, most)
        return min([length, *(each.waveform.until for each in self.stated.of("VI"))])

    def system(self, measure: Iterable[str] = (), ideal: bool = False, commutate: bool = True) -> SwitchedSystem:
        """Give the system with these outputs, bringing back any part that they need."""
        return self.keeping(measure).own_system(measure, ideal, commutate)

    def own_system(
        self, measure: Iterable[str], ideal: bool, commutate: bool = True, inputs: Iterable[str] = ()
    ) -> SwitchedSystem:
        """Give the system of this very circuit, which must already keep what is measured."""
        return self._system_of(stages.assembled(stages.with_inputs(self.prepare(), inputs), measure, ideal), commutate)

    def _system_of(self, equations: Equations, commutate: bool) -> SwitchedSystem:
        gating = partial(find_gating, self, equations.ideal)
        return system_of(equations, self.states, commutate, gating, self.rough, self._closed_at_first, self.factors)

    def ported_system(
        self, measure: Iterable[str], ideal: bool, commutate: bool, values: Iterable[str]
    ) -> tuple[SwitchedSystem, list[Port]]:
        """Give the same with a port for each of these values."""
        equations, ports = with_ports(stages.assembled(self.prepare(), measure, ideal), values)
        return self._system_of(equations, commutate), ports

    def switching(self, stop: float | None = None, start: float | None = None) -> Switching:
        """Do the work of `Circuit.switching`."""
        waveforms = self.waveforms(sources=False)
        if start is None and (cycle := gates.repetition(waveforms)):
            return gates.periodic_schedule(self._driven(), cycle[0], cycle[1] or self.horizon(1, PILOT_CYCLES))
        if stop is None:
            stop = float(self.stated.transient.stop or max((waveform.delay for waveform in waveforms), default=0))
        start, stop = real_number(start or 0.0, "start"), real_number(stop, "stop")
        if not stop > start:
            raise SwdaeError(
                "The gates do not repeat, so the schedule needs a stop time after its start. Add a .tran line."
            )
        return gates.finite_schedule(self._driven(), start, stop)

    def _driven(self) -> dict[str, Gate]:
        if undriven := self.prepare().undriven:
            raise SwdaeError(
                f"Nothing drives the gate of {listing(undriven)}. Give the timing of each, like --gate "
                f'"{undriven[0]}=PWM(10u 0.5)", or gates= in Python.'
            )
        return self.prepare().gate_of

    def pattern(self, ideal: bool) -> Switching:
        """Do the work of `Circuit.pattern`."""
        if not self.prepare().free:
            return self.switching()
        return self.settled(ideal, np.zeros(0))[0]

    def settled(self, ideal: bool, shares: Array) -> tuple[Switching, Array]:
        """Simulate until the diodes settle. Give their pattern, and the states at these shares of the last period."""
        stop = self.horizon(*_PATTERN_CYCLES)
        settled, period = gates.repetition(self.waveforms(sources=True)) or (0.0, 0.0)
        before_stop = min(period or stop, stop) * (1 - shares)
        run = self.simulate(np.append(stop - before_stop, stop), (), ideal)
        if not period:
            return run.switching, run.states[:-1]
        if any(map(is_latch, self.prepare().free)) and not repeats(run.switching, settled, stop, period):
            raise SwdaeError(
                "The latch's pulses differ from one period to the next, so there is no one pattern to judge. Peak "
                "current mode does that above a duty of 0.5, and valley mode below it, unless a ramp compensates."
            )
        return last_period(run.switching, stop, period), run.states[:-1]

    def initial_state(self) -> Array:
        """Give x(0⁻): the operating point, or the stated initial conditions if there is UIC or no .tran line."""
        return self._initial_state

    @cached_property
    def _initial_state(self) -> Array:
        if self._starts_as_stated:
            return frozen(self._with_delays_settled(stated_state(self.fit().netlist)))
        return frozen(self._operating_point.state)

    @property
    def _starts_as_stated(self) -> bool:
        netlist = self.fit().netlist
        stated = (
            netlist.initial_nodes or netlist.initial_currents or any(e.initial is not None for e in netlist.elements)
        )
        return bool(netlist.transient.uic or (stated and not netlist.transient.stop))

    @cached_property
    def _operating_point(self) -> DcOperatingPoint:
        return operating_point(self.fit().netlist, self.prepare().free, self.mode_before_start())

    def _closed_at_first(self) -> frozenset[str]:
        """Name the switches that start closed, of those that the circuit operates. The state alone decides a diode."""
        if self.remembered is not None:
            return self.remembered
        switches = [each for each in self.prepare().free if not each.is_diode and not each.is_logic]
        if switches and not self._starts_as_stated:
            with suppress(SwdaeError), muted_warnings():
                return self._operating_point.closed.intersection(each.name for each in switches)
        return frozenset(each.name for each in switches if each.switch.starts_closed)

    def _with_delays_settled(self, stated: Array) -> Array:
        """Logic starts with every delay run out, even where the other states are stated."""
        storage = self.fit().netlist.of("CL")
        timers = np.array([is_timer(each) for each in storage], dtype=bool)
        if not timers.any():
            return stated
        held = {
            each.name: replace(each, initial=Fraction(value), held=True)
            for each, value in zip(storage, stated.tolist(), strict=True)
            if not is_timer(each)
        }
        netlist = replace(self.fit().netlist.changing(held), initial_nodes={})
        return np.where(timers, operating_point(netlist, self.prepare().free, self.mode_before_start()).state, stated)

    def simulate(self, time: Array, probes: Iterable[str], ideal: bool = False) -> Trajectory:
        """Simulate from time zero, and from the netlist's own start."""
        return self.run(self.system(probes, ideal), time, None)

    def run(self, system: SwitchedSystem, time: Array, given: Any) -> Trajectory:
        """Simulate one of this circuit's systems from time zero. The states that are `given` replace the netlist's."""
        switching = self.switching(stop=max(time[-1], JUST_BEFORE))
        inputs = self.starting_inputs(system, time[-1])
        return simulate(system, switching, time, inputs=inputs, initial_state=self.starting_state(given))

    def starting_inputs(self, system: SwitchedSystem, stop: float) -> dict[str, PiecewiseLinear] | None:
        """Give the sources that differ in a run from the netlist's own start: those that startup ramps."""
        netlist = self.fit().netlist
        for each in netlist.of("VI"):
            if stop > each.waveform.until * (1 + INSTANT):
                raise SwdaeError(
                    f"{each.place}: the cycles of {each.name} end at {format_quantity(each.waveform.until, 's')}, "
                    f"after "
                    "the .tran line's stop. To run beyond that, give that line the later stop too."
                )
        ramped = [each.name for each in netlist.ramped_sources if each.name in system.inputs]
        return {
            name: PiecewiseLinear([0.0, _STARTUP], np.array([0.0, system.input_values[name]])) for name in ramped
        } or None

    def starting_state(self, given: Any) -> Array:
        """Fill in the states that are not given from `initial_state`."""
        state = named_vector(given, self.states, "initial_state", "state", np.nan)
        if np.isnan(state).any():
            return np.where(np.isnan(state), self.initial_state(), state)
        return state
