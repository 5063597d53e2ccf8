"""The bridges that ngspice puts in where a digital port meets an analogue part."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from swdae._errors import listing
from swdae.spice.blocks.pieces import Shared
from swdae.spice.elements import GROUND, INNER, Element
from swdae.spice.expressions import laws

DEFAULT_SUPPLY = Fraction("3.3")
"""ngspice's logic level in volts, unless a parameter vcc gives another."""
_TWO_WAY_RESISTANCE = Fraction(20)
"""A node with digital inputs as well as an output gets ngspice's bidi_bridge, which has this resistance."""
DRIVES, READS = "drives a digital node", "reads a digital node"
"""With an element's name, the keys under which the supply of its block is shared."""


def with_bridges(elements: Sequence[Element], shared: Shared, notices: list[str]) -> list[Element]:
    """Give each digital node that an analogue part touches the supply as its high level, in place of 1 V."""
    drivers = {each.name: each.plus for each in elements if (DRIVES, each.name) in shared}
    readers = {each.name: each.control[0] for each in elements if (READS, each.name) in shared}
    others = [each for each in elements if each.name not in drivers and each.name not in readers]
    analogue = {node for each in others for node in (*each.nodes, *each.control_nodes)} - {GROUND}
    supplies = {
        node: Fraction(shared[role, name])
        for role, ports in ((READS, readers), (DRIVES, drivers))
        for name, node in ports.items()
        if node in analogue
    }
    for supply in dict.fromkeys(supplies.values()):
        nodes = [node for node in supplies if supplies[node] == supply]
        notices.append(
            f"Digital ports meet analogue parts at {listing(nodes)}. As in ngspice, the levels there are 0 and "
            f"{float(supply):g} V, and the threshold is halfway. Set the parameter vcc, or write a bridge, for others."
        )

    two_way = [node for node in supplies if node in drivers.values() and node in readers.values()]
    if two_way:
        notices.append(
            f"The bridge at {listing(two_way)} drives through {_TWO_WAY_RESISTANCE} Ω, with no current limit."
        )
    inner = {node: node for node in supplies} | {node: f"{node}{INNER}bridge" for node in two_way}

    def bridged(element: Element) -> Iterator[Element]:
        node = drivers.get(element.name) or readers.get(element.name)
        if node not in supplies or element.law is None:
            yield element
        elif element.name in readers:
            excess = laws.subtract(laws.voltage(inner[node]), laws.number(supplies[node] / 2))
            yield replace(element, law=excess, control=(inner[node],))
        else:
            yield replace(element, plus=inner[node], law=laws.scale(supplies[node], element.law))
            if node in two_way:
                yield Element("R", f"{element.name}.Rout", inner[node], node, element.place, _TWO_WAY_RESISTANCE)

    return [part for each in elements for part in bridged(each)]
