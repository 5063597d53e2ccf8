"""Give parts a port each: a source beside the part, and a probe from which that source makes up another value.

A resistance that is larger by ΔR acts like a voltage ΔR × i in series. An inductance that is larger by the share ε acts
like a voltage ε × v in series, and a capacitance like a current ε × i in parallel.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from swdae.circuits.equations.nodal import Equations
from swdae.circuits.probes import Probe
from swdae.spice.elements import INNER, Element


class Port(NamedTuple):
    """The `input` is to be `scale` × the change of the `value` × the `output`. With no output, that is one.

    The input is a part of the output that it `adds_to`, if there is one.
    """

    value: str
    input: str
    output: str
    scale: float
    adds_to: str = ""


def with_ports(equations: Equations, values: Iterable[str]) -> tuple[Equations, list[Port]]:
    """Add a port for each of these values, which are of resistors, inductors, capacitors and switches."""
    elements = {each.name: each for each in equations.netlist.elements}
    sources: dict[str, Element] = {}
    probes: dict[str, Probe] = {}
    ports = []
    for value in values:
        name, quantity = (value, "") if value in elements else value.rpartition(".")[::2]
        if name not in sources:
            elements[name], sources[name], probes[name] = opened_part(elements[name], f"{INNER}port")
        element, source, output = elements[name], sources[name].name, probes[name].name
        if quantity:
            ports.append(Port(value, source, output * (quantity == "Ron"), 1.0))
        elif element.kind == "R":
            ports.append(Port(value, source, output, 1.0))
        else:
            own = [each.name for each in equations.probes if element.kind == "C" and each.through == name]
            ports.append(Port(value, source, output, 1 / float(element.value), *own))
    netlist = replace(equations.netlist, elements=(*elements.values(), *sources.values()))
    free = [elements[each.name] for each in equations.free]
    return Equations(netlist, [*equations.probes, *probes.values()], free, equations.ideal), ports


def opened_part(element: Element, suffix: str) -> tuple[Element, Element, Probe]:
    """Give the element as it lies beside its source, that source, and the probe."""
    name = element.name + suffix
    if element.kind in "CIFG":
        source = Element("I", name, *element.nodes, element.place, filled=True)
        return element, source, Probe(f"i({name})", through=element.name)
    inner = name.lower()
    source = Element("V", name, element.plus, inner, element.place, filled=True)
    moved = replace(element, plus=inner)
    if element.is_diode:
        moved = replace(moved, control=tuple(inner if node == element.plus else node for node in element.control))
    if element.kind in "LVEH":
        return moved, source, Probe(f"v({name})", nodes=moved.nodes)
    return moved, source, Probe(f"i({name})", through=name)
