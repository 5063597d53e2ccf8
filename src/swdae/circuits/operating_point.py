"""The state from which a transient starts."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.circuits.equations import Equations
from swdae.model.inputs import Drive
from swdae.pencil.rational import Rational
from swdae.spice.elements import GROUND, Element, Netlist, Waveform

_SLOW = Fraction(1, 10**24)


def stated_state(netlist: Netlist) -> Array:
    """The state with UIC: from IC=, else from .ic, else zero."""
    nodes = netlist.initial_nodes

    def value(element: Element) -> Fraction | int:
        if element.initial is not None:
            return element.initial
        if element.kind == "L":
            return netlist.initial_currents.get(element.name, 0)
        return nodes.get(element.plus, 0) - nodes.get(element.minus, 0)

    return np.array([float(value(element)) for element in netlist.of("CL")])


def operating_point(netlist: Netlist, free: Sequence[Element], scheduled: str) -> Array:
    """Solve A x + B u = 0 at t = 0, with the .ic nodes held and the switches' own RON and ROFF.

    It is solved at a tiny s in place of s = 0, which gives a node between capacitors its share of the charge.
    """
    held = []
    for node, voltage in netlist.initial_nodes.items():
        held.append(Element("V", f"V .ic {node}", f"{node} .ic", GROUND, ".ic", waveform=Waveform(float(voltage))))
        held.append(Element("R", f"R .ic {node}", f"{node} .ic", node, ".ic", Fraction(1, 10**10)))
    equations = Equations(replace(netlist, elements=(*netlist.elements, *held)), (), free, ideal=False)
    drive = Drive(tuple(element.waveform.source for element in equations.sources))
    values = drive.state(np.zeros(1), 0.0) @ drive.generator[1].T
    inputs = Rational.from_binary(np.append(values, 1.0)[: len(equations.inputs), None])
    states = [element.switch.starts_closed for element in free]
    for _ in range(64 * len(free) + 1):
        E, A, B, C, D = equations.matrices(equations.closed(equations.label(scheduled, tuple(states))), ())
        try:
            solution = (Rational.from_entries(E.shape, ((i, j, _SLOW * v) for i, j, v in E.entries())) + -A).solve(
                B @ inputs
            )
        except ZeroDivisionError:
            break
        violated = np.flatnonzero(np.asarray(C @ solution + D @ inputs).ravel() < -equations.tolerance(tuple(states)))
        if len(violated):
            states[violated[0]] = not states[violated[0]]
            continue
        state = np.asarray(solution)[: len(equations.storage), 0]
        if np.abs(state).max() > 1e15:
            break
        stated = [netlist.initial_currents.get(element.name) for element in equations.storage]
        return np.array([x if given is None else float(given) for x, given in zip(state, stated, strict=True)])
    raise SwdaeError(f"{netlist.files[0]}: the circuit has no operating point at t = 0. Add UIC to its .tran line.")
