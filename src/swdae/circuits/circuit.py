"""A netlist, ready to be checked, simulated and estimated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from swdae._arrays import Array, Times
from swdae._errors import warn
from swdae._faces import record_of
from swdae._names import find_name
from swdae._text import PathLike
from swdae.circuits.gates.braces import filled
from swdae.circuits.half_bridges import read_dead_time, with_dead_time
from swdae.circuits.network import Network
from swdae.circuits.reading import Reading
from swdae.circuits.steady_state import steady_run
from swdae.circuits.unknown_values import unknown_values
from swdae.circuits.values import names_beside_netlist, read_with_values
from swdae.model.driving.inputs import one_or_many
from swdae.model.given import StateLike, Timings
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem
from swdae.model.times import check_times
from swdae.model.unknowns.named import UnknownNames
from swdae.simulation.simulate import starts_steady
from swdae.simulation.trajectory import Trajectory
from swdae.spice.read_options import ReadOptions


def read_netlist(
    path: PathLike,
    *,
    gates: Timings | None = None,
    values: Mapping[str, float | str] | None = None,
    dialect: str | None = None,
    libraries: PathLike | Iterable[PathLike] | None = None,
    generic: bool = False,
    omit: Iterable[str] | None = None,
    dead_time: float | None = None,
) -> "Circuit":
    """Read a SPICE netlist. Each modelling assumption is issued as a `SwdaeWarning` and kept in ``notices``.

    Parameters
    ----------
    gates
        Timings by the name of a switch or of a gate source, which replace the netlist's: ``"on"``, ``"off"``,
        ``"PWM(period duty [delay])"``, ``"PULSE(...)"``, ``"PWL(...)"``, another switch's name, any of these after
        ``!`` for its complement, or a `PiecewiseLinear` such as `Capture.gates` gives. A name in braces
        stands for its entry in `values`, or else for the .param of that name.
    values
        Numbers that replace the netlist's, by the name of a .param or of a part: ``"Rload"``, ``"Vin"``,
        ``"L1.Rser"``, ``"S1.Ron"`` or ``"D1.Vf"``. For a source with a waveform it is the peak.
    dialect
        "ngspice" or "ltspice", for what the two read differently. By default the file's own signs decide.
    libraries
        Folders to search for included files and stock models, before ``SWDAE_LIBRARY_PATH`` and LTspice's own.
    generic
        Let a generic part stand in for a diode or MOSFET whose model is missing, with a notice.
    omit
        Parts, and files that the netlist includes, to leave out.
    dead_time
        Each switch of a complementary pair closes this much late. One with no diode across it gets a body diode.
    """
    options = ReadOptions.of(dialect, libraries, generic, omit)
    timings, lateness = dict(gates or {}), read_dead_time(dead_time)
    elsewhere = names_beside_netlist(values, timings, lateness)
    netlist = read_with_values(Path(path), values or {}, options, elsewhere)
    reading = Reading.of(netlist, values or {}, options)
    network = Network.of(netlist, filled(timings, netlist.parameter_values))  # a sweep may fill in the rest
    circuit = Circuit(replace(with_dead_time(network, lateness), reading=reading, given_timings=timings))
    for notice in circuit.notices:
        warn(notice)
    return circuit


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A circuit whose states are its capacitor voltages and inductor currents. Make one with `read_netlist`.

    A mode is named by its closed switches, like ``"S1 D2"``, or ``"none"``.
    """

    _record: Network

    def __repr__(self) -> str:
        return f"Circuit({self.title!r}, states={self.states}, switches={self.switches})"

    @property
    def title(self) -> str:
        return self._record.stated.title

    @property
    def states(self) -> tuple[str, ...]:
        """The capacitor voltages, then the inductor currents."""
        return self._record.states

    @property
    def switches(self) -> tuple[str, ...]:
        """All switches, diodes and MOSFETs."""
        return self._record.switches

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or left out in modelling the netlist."""
        return self._record.notices()

    @property
    def initial_state(self) -> Array:
        """x(0⁻): the operating point, or the stated initial conditions if there is UIC or no .tran line."""
        return self._record.initial_state()

    def system(
        self,
        measure: Iterable[str] = (),
        *,
        ideal: bool = False,
        commutate: bool = True,
        inputs: Iterable[str] = (),
        unknown: Iterable[str] = (),
        harmonics: Iterable[int] | None = None,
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
            Sources that are to take any waveform, though they are written as 0 or are constant factors in a product.
        unknown, harmonics
            The sources, values and sensor errors that are to be further states, as for ``--unknown`` and
            ``--harmonics``.
        """
        measure, wanted = one_or_many(measure), UnknownNames.read(one_or_many(unknown), harmonics)
        network = self._record.keeping(measure)
        values, sources = (
            unknown_values(network, wanted, self._record.reading),
            [each.name for each in network.stated.of("VI")],
        )
        inputs = [*one_or_many(inputs), *(name for name in wanted.names if find_name(name, sources))]
        return values.finish(network.moving(values.factors).own_system(measure, ideal, commutate, inputs))

    def switching(self, stop: float | None = None, start: float | None = None) -> Switching:
        """Give the gates' schedule: periodic if they repeat, and else finite, up to `stop` or the .tran line's.

        With a `start`, such as that of a capture whose gates were measured, it is finite and begins then.
        """
        return self._record.switching(stop, start)

    def pattern(self, *, ideal: bool = False) -> Switching:
        """Give the schedule to judge detectability on, for a system made with ``commutate=False``.

        With diodes, that is the last period of a simulation up to the .tran line's stop, or all of it if the sources
        do not repeat. Without, it is `switching`.
        """
        return self._record.pattern(ideal)

    def simulate(
        self,
        time: Times,
        probe: Iterable[str] = (),
        *,
        ideal: bool = False,
        initial_state: StateLike | None = None,
        start: str | None = None,
    ) -> Trajectory:
        """Simulate, with `probe` as the outputs. States that are not given start as the netlist says.

        A circuit with no state gives its node voltages if nothing is probed.

        With ``start="steady"`` the run begins in the periodic steady state; see `simulate`.
        """
        time, probes = check_times(time, "time"), self._record.shown(one_or_many(probe))
        network = self._record.keeping(probes)
        if starts_steady(start):
            return steady_run(network, time, probes, ideal, initial_state)
        return network.run(network.own_system(probes, ideal), time, initial_state)


def network_of(circuit: Circuit) -> Network:
    """Give the record behind a circuit."""
    return record_of(circuit)
