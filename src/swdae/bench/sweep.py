"""Sweep a value of the user's model."""

from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

from swdae._arrays import whole_number
from swdae._errors import SwdaeError, muted_warnings
from swdae.analysis.verdict import Progress, silent
from swdae.bench.settings import by_name, names_in
from swdae.bench.user_model import UserModel
from swdae.bench.variation import MatrixVariation, NetlistVariation
from swdae.bench.verdicts import DIODES, schedule_to_judge
from swdae.circuits.circuit import Circuit, network_of
from swdae.circuits.reading import Reading
from swdae.circuits.values import read_number
from swdae.model.system import SwitchedSystem
from swdae.spice.elements import Netlist
from swdae.spice.libraries import Libraries
from swdae.studies.sweep import run_sweep
from swdae.studies.sweep_axis import Axis
from swdae.studies.sweep_point import Operation, Subject
from swdae.studies.sweep_result import Sweep

_FEWEST_POINTS, _MOST_POINTS = 5, 10_000
_SEALING = 10**6
"""A factor on ROFF that leaves no leakage to speak of, but keeps the equations' structure."""
_KEPT_STATES = 2000
"""Models are kept for reuse until they have this many states in all, which bounds their memory."""


def sweep(
    model: Any,
    name: str,
    start: float | str,
    end: float | str,
    *,
    measure: Iterable[str] | None = None,
    switching: Any = None,
    stop: float | None = None,
    gates: Mapping[str, Any] | None = None,
    values: Any = None,
    ideal: bool = False,
    unknown: Iterable[str] | None = None,
    weight: Any = None,
    impulses: bool = True,
    choose: bool = False,
    points: int = 49,
    ignore: Iterable[str] | None = None,
    dialect: str | None = None,
    libraries: Any = None,
    generic: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Judge detectability as one value runs from `start` to `end`, and find where the sensors are blind.

    The result has ``blind``, ``weak``, ``failed``, ``values``, ``margins``, ``verdicts``, ``sensor_sets`` and
    ``plot()``. A value is blind if it hides something that lasts, exactly or but for the switches' leakage, or
    if it is the bottom of a dip that is too weak in practice.
    Arguments not listed here are the options of ``swdae check``.

    Parameters
    ----------
    model
        A path, a `Circuit`, a system, or what `read_model` gives. A circuit's files must not have changed.
    name
        A .param or a part. For matrices, ``"duration(MODE)"`` or ``"segment(N)"``, counted from 1 after any lead-in.
        The other segments keep their durations, so the period changes.
    switching, stop
        A `Switching` or the path of a table, in place of the model's schedule, and the end of that table.
    choose
        Find the smallest sets of the measured signals, or of a circuit's states, that serve the whole range.
    points
        The size of the grid that the search starts from. Over two decades or more, its steps are logarithmic.
    """
    if not _FEWEST_POINTS <= whole_number(points, "points", _FEWEST_POINTS) <= _MOST_POINTS:
        raise SwdaeError(f"A sweep takes at most {_MOST_POINTS} points, not {points}.")
    axis = Axis(str(name), read_number(start, "the sweep's start"), read_number(end, "the sweep's end"))
    base = UserModel.read(model, ideal, values, ignore=ignore, dialect=dialect, libraries=libraries, generic=generic)
    base.require_state()
    variation: NetlistVariation | MatrixVariation
    reading = None
    if base.is_netlist:
        reading = _reading(model, base, dialect, Libraries.of(libraries, generic))
        reading.require_unchanged()
        variation = NetlistVariation.of(base, axis.name, reading, {**base.own_gates, **(gates or {})})
    else:
        schedule, _ = schedule_to_judge(base.with_gates(gates or {}), switching, stop)
        variation, switching = MatrixVariation.of(base, axis.name, schedule), None
    setup = _Setup(variation, names_in(measure), names_in(unknown), switching, stop, choose)

    typical = setup.typical(axis)
    states = typical.system(setup.outputs(typical), setup.unknowns, commutate=False).states
    if isinstance(weight, Mapping):
        weight = by_name(weight, states, "--weight", "state") or None
    kept = lru_cache(max(1, _KEPT_STATES // len(states)))
    subject = Subject(kept(partial(setup.operation, ideal=ideal)), weight=weight, impulses=impulses)
    if typical.circuit and typical.circuit.switches and not ideal:
        subject = replace(subject, ideal_at=partial(setup.operation, ideal=True), sealed_at=setup.sealed_operation)
    with muted_warnings():
        found = run_sweep(subject, replace(axis, name=variation.name), points, choose, progress or silent)
    if reading:
        reading.require_unchanged()
    if typical.circuit and network_of(typical.circuit).free:
        return replace(found, notes=(*found.notes, f"{DIODES} at each value."))
    return found


def _reading(model: Any, base: UserModel, dialect: str | None, libraries: Libraries) -> Reading:
    assert isinstance(base.source, Netlist)
    if not isinstance(model, Circuit):
        return Reading.of(base.source, base.values.model, dialect, libraries)
    reading = network_of(model).reading
    if reading is None:
        raise SwdaeError("This circuit was not made by read_netlist, so it cannot be read anew. Give its path.")
    if dialect not in (None, reading.dialect):
        raise SwdaeError("A Circuit keeps the dialect that it was read in. Give dialect= to read_netlist.")
    return reading.with_values(base.values.model)


@dataclass(frozen=True, eq=False)
class _Setup:
    """All that is the same at every value."""

    variation: NetlistVariation | MatrixVariation
    measured: list[str]
    unknowns: list[str]
    table: Any
    stop: float | None
    choose: bool
    recent: deque[tuple[Any, SwitchedSystem]] = field(default_factory=lambda: deque(maxlen=3))
    """The last systems made: enough for the stated, the ideal and the sealed one."""

    def model(self, value: float) -> UserModel:
        return self.variation.model(value).with_inputs(self.unknowns).with_gates({})

    def typical(self, axis: Axis) -> UserModel:
        """Give the model near the middle of the range, and issue its notices."""
        middle = axis.value(0.5)
        for value in [middle, *axis.grid(_FEWEST_POINTS)]:
            with suppress(SwdaeError):
                return self.model(value)
        return self.model(middle)

    def outputs(self, model: UserModel) -> list[str]:
        outputs = self.measured or model.outputs
        if not outputs and model.circuit and self.choose:
            return list(model.circuit.states)
        return outputs

    def operation(self, value: float, ideal: bool) -> Operation:
        return self._operation(replace(self.model(value), ideal=ideal))

    def sealed_operation(self, value: float) -> Operation:
        model = self.model(value)
        assert isinstance(model.source, Netlist)
        return self._operation(replace(model, source=_sealed(model.source)).with_gates({}))

    def _operation(self, model: UserModel) -> Operation:
        schedule, _ = schedule_to_judge(model, self.table, self.stop)
        equations = _equations_of(model)
        for known, system in self.recent:
            if equations is not None and equations == known:
                return Operation(system, schedule)
        system = model.system(self.outputs(model), self.unknowns, commutate=False)
        self.recent.appendleft((equations, system))
        return Operation(system, schedule)


def _equations_of(model: UserModel) -> Any:
    """Give all that a circuit's matrices depend on, or None. Values that only move edges can share their reductions."""
    if model.circuit is None:
        return None
    network = network_of(model.circuit)
    netlist = network.netlist
    if any(element.law for element in netlist.elements):
        return None
    elements = [(vars(each) | {"waveform": None}, each.is_input) for each in netlist.elements]
    levels = [each.waveform.source for each in netlist.of("V") if isinstance(each.waveform.source, float)]
    return model.ideal, elements, levels, netlist.mutual, list(network.gate_of)


def _sealed(netlist: Netlist) -> Netlist:
    elements = list(netlist.elements)
    for k, element in enumerate(elements):
        if element.kind == "S" and element.switch.off:
            elements[k] = replace(element, switch=replace(element.switch, off=element.switch.off * _SEALING))
    return replace(netlist, elements=tuple(elements))
