"""Nodal equations in exact rationals.

The variables are the capacitor voltages and inductor currents, which are the states, then the node voltages, then the
currents through capacitors, voltage sources and shorts.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.circuits.equations.curves import split
from swdae.circuits.equations.topology import Topology, find_topology
from swdae.circuits.graph import without_gate_drives
from swdae.circuits.labels import label, read_label
from swdae.circuits.probes import Probe
from swdae.model.modes.mode import Mode
from swdae.pencil.rational import Rational
from swdae.spice.elements import BREAKDOWN, GROUND, LAW, MOST_VARIABLES, Element, Netlist
from swdae.spice.expressions import laws

UNIT = "unit"
"""The name of the constant input 1, which carries thresholds and forward drops."""

_VOLTAGE_SLACK = 1e-9
"""A guard in volts may go this far below zero, which is well above the rounding of a kilovolt."""
_SLACK_ACROSS_ROFF, _LEAST_ROFF = 1e-3, 1e8
"""A diode opens with a current left that makes at most this many volts across an ROFF of at least this many ohms."""
_IDEAL_CURRENT_SLACK = _SLACK_ACROSS_ROFF / _LEAST_ROFF
_LEAST_ON = Fraction(1, 10**6)
"""The resistance of a diode with no RON, where a short in its place would close a loop."""

Form = list[tuple[tuple[str, str], Fraction | int]]
"""A linear form: coefficients of states ("x"), node voltages ("v"), currents ("i") and inputs ("u")."""


def _times(factor: Fraction | int, form: Form) -> Form:
    return [(key, factor * value) for key, value in form]


def _voltage(plus: str, minus: str) -> Form:
    return [(("v", node), sign) for node, sign in ((plus, 1), (minus, -1)) if node != GROUND]


def _constant(value: Fraction) -> Form:
    if not value:
        return []
    return [(("u", UNIT), value)]


class Equations:
    """Builds the modes of a circuit with given probes. The switches in `free` follow the state.

    The `curves` of nonlinear sources are inputs, and any others are zero.
    """

    def __init__(
        self,
        netlist: Netlist,
        probes: Sequence[Probe],
        free: Sequence[Element],
        ideal: bool,
        curves: Sequence[str] = (),
    ) -> None:
        self.netlist, self.probes, self.ideal = netlist, probes, ideal
        nodes = {node for probe in probes for node in probe.nodes}
        nodes |= {node for each in free if not each.is_logic for node in each.control}
        sensed = {probe.through.lower() for probe in probes}
        self.elements = without_gate_drives(netlist.elements, nodes, sensed, {each.name for each in free})
        kept = {element.name for element in self.elements}
        self.free = [element for element in free if element.name in kept]
        self.storage = netlist.of("CL")
        self.sources = [element for element in self.elements if element.is_input]
        self.switches = [element.name for element in netlist.of("S")]
        constant = bool(self.free) or any(element.switch.drop or element.law for element in self.elements)
        self.inputs = [element.name for element in self.sources] + [*curves] + [UNIT] * constant
        self.nodes = list(dict.fromkeys(node for each in self.elements for node in each.nodes if node != GROUND))
        size = len(self.nodes) + len(self.storage) + sum(element.kind in "CVEH" for element in self.elements)
        if size > MOST_VARIABLES:
            raise SwdaeError(
                f"{netlist.files[0]}: the circuit has {size} unknowns, above the limit of {MOST_VARIABLES}."
            )

    def closed(self, mode: Hashable) -> set[str]:
        """Read a mode's name: its closed switches, joined by spaces or plus signs, or "none"."""
        return set(read_label(mode, self.switches))

    def label(self, scheduled: Hashable, states: tuple[bool, ...]) -> str:
        """Name the mode in which the free switches have these states."""
        closed = self.closed(scheduled) - {element.name for element in self.free}
        closed |= {element.name for element, state in zip(self.free, states, strict=True) if state}
        return label([name for name in self.switches if name in closed])

    def tolerance(self, states: tuple[bool, ...]) -> Array:
        """Allow a nanovolt, or a current that makes no more than a millivolt across ROFF."""
        return np.where(states, self._slacks_if_closed, _VOLTAGE_SLACK)

    @cached_property
    def _slacks_if_closed(self) -> Array:
        if self.ideal:
            leak = _IDEAL_CURRENT_SLACK
        else:
            leak = _SLACK_ACROSS_ROFF / max([_LEAST_ROFF, *(float(each.switch.off) for each in self.netlist.of("S"))])
        return np.where([each.is_diode for each in self.free], leak, _VOLTAGE_SLACK)

    def mode(self, name: Hashable) -> Mode:
        """Build a mode. If ideal diodes leave it irregular, as they can around a perfect transformer, they keep RON."""
        closed, free = self.closed(name), {element.name for element in self.free}
        choices: list[set[str]] = [set()]
        remedy = "Add a resistance there"
        if self.ideal:
            choices = [set(self.switches)]
            if free & closed:
                choices.append(set(self.switches) - (free & closed))
            remedy = "Keep the switches' RON and ROFF"
        for chosen in choices:
            E, A, B, C, D = self.matrices(closed, chosen)
            mode = Mode(E=E, A=A, B=B, C=C, D=D)
            if mode.regular:
                return mode
        raise SwdaeError(
            f"With {name} closed, the circuit has no unique solution: a source is shorted through a transformer or a "
            f"controlled source, or a controlled current has no path. {remedy}."
        )

    def matrices(self, closed: Collection[str], ideal: Collection[str]) -> list[Rational]:
        """Give E, A, B, C and D. The rows of C are the probes, then the free switches' guards."""
        topology = find_topology(
            [each for each in self.elements if not each.is_logic],
            closed,
            ideal,
            {element.name for element in self.free},
        )
        stamps = _Stamps(self, closed, topology)
        branches = [element for element in self.elements if element.kind == "C" or element.name in topology.shorted]
        variables = [
            *(("x", e.name) for e in self.storage),
            *(("v", node) for node in self.nodes),
            *(("i", e.name) for e in branches),
        ]
        balance: dict[str, Form] = defaultdict(list)
        for element in self.elements:
            balance[element.plus] += stamps.current(element)
            balance[element.minus] += _times(-1, stamps.current(element))
        for node, leaks in topology.floating.items():
            terms = [_times(sign / element.switch.off, _voltage(*element.nodes)) for element, sign in leaks]
            balance[node] = [term for form in terms for term in form] or _voltage(node, GROUND)
        rows = [stamps.rate(element) for element in self.storage]
        rows += [balance[node] for node in self.nodes] + [stamps.constraint(element) for element in branches]
        outputs = [stamps.probe(probe) for probe in self.probes] + [stamps.guard(element) for element in self.free]
        inputs = [("u", name) for name in self.inputs]
        blocks = [_matrix(forms, columns) for forms in (rows, outputs) for columns in (variables, inputs)]
        return [self.energy(len(variables)), *blocks]

    @cached_property
    def _levels(self) -> dict[str, Fraction]:
        sources = {element.name: element.waveform.source for element in self.netlist.of("V")}
        return {name: Fraction(repr(level)) for name, level in sources.items() if isinstance(level, float)}

    def law_in_mode(self, place: str, law: laws.Law, closed: Collection[str]) -> laws.Linear:
        """Give a law that is not curved as it holds with these comparators closed."""
        try:
            return laws.in_mode(law, closed, self._levels)
        except (ArithmeticError, TypeError, ValueError):
            raise SwdaeError(f"{place}: in this mode, the expression divides by zero or has no value.") from None

    def energy(self, size: int) -> Rational:
        """Give E, padded with zeros to a size."""
        index = {element.name: k for k, element in enumerate(self.storage)}
        entries = [(k, k, element.value) for k, element in enumerate(self.storage)]
        entries += [(index[a], index[b], value) for (a, b), value in self.netlist.mutual.items()]
        return Rational.from_entries((size, size), entries)


def _matrix(forms: Sequence[Form], columns: Iterable[tuple[str, str]]) -> Rational:
    index = {key: k for k, key in enumerate(columns)}
    entries = ((row, index[key], value) for row, form in enumerate(forms) for key, value in form if key in index)
    return Rational.from_entries((len(forms), len(index)), entries)


class _Stamps:
    """Each element's law in one mode."""

    def __init__(self, equations: Equations, closed: Collection[str], topology: Topology) -> None:
        self._closed, self._topology, self._ideal = closed, topology, equations.ideal
        self._named = {element.name.lower(): element for element in equations.elements}
        self._equations = equations

    def _driven(self, element: Element) -> Form:
        """The voltage or current that a source imposes."""
        if element.kind in "VI":
            return [(("u", element.name), 1)]
        if element.law:
            return self._by_law(element.place, split(element).straight)
        if element.kind in "EG":
            return _times(element.value, _voltage(*element.control))
        sensed = self._named[element.control[0]]
        if sensed.kind == "F":
            raise SwdaeError(f"{element.place}: {element.name} must sense a voltage source.")
        return _times(element.value, self.current(sensed))

    def _by_law(self, place: str, law: laws.Law) -> Form:
        linear = self._equations.law_in_mode(place, law, self._closed)
        form = _constant(linear.constant)
        for (kind, name), factor in linear.terms:
            if kind == "v":
                form += _times(factor, _voltage(name, GROUND))
            elif kind == "input":
                form.append((("u", name), factor))
            else:
                form += _times(factor, self.current(self._named[name]) + self._beside(name))
        return form

    def rate(self, element: Element) -> Form:
        """What changes a state: a capacitor's current, or an inductor's voltage."""
        if element.kind == "C":
            return self.current(element)
        return _voltage(*element.nodes)

    def current(self, element: Element) -> Form:
        if element.kind == "C" or element.name in self._topology.shorted:
            return [(("i", element.name), 1)]
        if element.kind == "L":
            return [(("x", element.name), 1)]
        if element.kind in "IFG":
            return self._driven(element)
        voltage, model = _voltage(*element.nodes), element.switch
        if element.kind == "R":
            return _times(1 / element.value, voltage)
        if element.name in self._topology.opened:
            return []
        if element.name not in self._closed:
            return _times(1 / model.off, voltage)
        # The two lines of a diode meet at its forward drop.
        on = model.on or _LEAST_ON
        return _times(1 / on, voltage) + _constant(self._knee(element) - model.drop / on)

    def _knee(self, element: Element) -> Fraction:
        if self._ideal or not element.switch.on:
            return Fraction(0)
        return element.switch.drop / element.switch.off

    def constraint(self, element: Element) -> Form:
        if loop := self._topology.loops.get(element.name):
            resistances = [(each, sign * (each.switch.on or 1)) for each, sign in loop if each.kind == "S"]
            return [(("i", each.name), resistance) for each, resistance in resistances]
        imposed: Form
        if element.kind == "C":
            imposed = [(("x", element.name), 1)]
        elif element.kind in "VEH":
            imposed = self._driven(element)
        else:
            imposed = _constant(element.switch.drop)
        return _voltage(*element.nodes) + _times(-1, imposed)

    def _beside(self, name: str) -> Form:
        """The share of a part's current that its law's source carries."""
        source = self._named.get(name + LAW)
        return self.current(source) if source and source.kind == "I" else []

    def probe(self, probe: Probe) -> Form:
        if probe.law:
            return self._by_law("A nonlinear source", probe.law)
        if not probe.through:
            return _voltage(*probe.nodes)
        current = self.current(self._named[probe.through.lower()]) + self._beside(probe.through.lower())
        if backward := self._named.get(probe.through.lower() + BREAKDOWN):
            return current + _times(-1, self.current(backward))
        return current

    def guard(self, element: Element) -> Form:
        """Nonnegative while the switch stays as it is. A closed diode's is a current, and any other a voltage."""
        model, control = element.switch, _voltage(*element.control)
        if element.name not in self._closed:
            return _constant(model.threshold + model.hysteresis) + _times(-1, control)
        if not element.is_diode:
            return control + _constant(model.hysteresis - model.threshold)
        if self._ideal or not model.on:
            if element.control == element.nodes:
                return self.current(element)
            return _times(-1, self.current(element))
        return _times(1 / model.on, control + _constant(model.hysteresis - model.threshold))
