"""Signal names: v(node), v(a,b), v(element) and i(element)."""

import re
from dataclasses import dataclass

from swdae._errors import SwdaeError, unknown
from swdae.spice.elements import GROUND, Element, Netlist
from swdae.spice.expressions.laws import Law

_SIGNAL = re.compile(r"([vi])\(([^(),]+)(?:,([^(),]+))?\)", re.IGNORECASE)


@dataclass(frozen=True)
class Probe:
    """The voltage between `nodes`, or the current through the element `through` from its plus to its minus node.

    One that serves a nonlinear source may read a `law` in their place.
    """

    name: str
    nodes: tuple[str, ...] = ()
    through: str = ""
    law: Law | None = None

    @property
    def unit(self) -> str:
        if self.through:
            return "A"
        return "V"


def read_probe(text: str, netlist: Netlist) -> Probe:
    """Resolve a signal's name. In v(NAME), a capacitor comes before a node, and a node before any other element."""
    name = "".join(str(text).split())
    match = _SIGNAL.fullmatch(name)
    if not match or (match[1] in "iI" and match[3]):
        raise SwdaeError(f"{text!r} is not a signal. Write v(node), v(a,b), v(C1) or i(L1).")
    elements: dict[str, Element] = {element.name.lower(): element for element in netlist.elements}
    element = elements.get(match[2].lower())
    if match[1] in "iI":
        if element is None:
            raise unknown("element", match[2], (each.name for each in netlist.elements), name)
        if element.kind == "L":
            name = element.state
        return Probe(name, through=element.name)
    nodes = {node for each in netlist.elements for node in each.nodes}
    wanted = tuple({"gnd": GROUND}.get(word.lower(), word.lower()) for word in (match[2], match[3] or GROUND))
    if element and not match[3] and (element.kind == "C" or wanted[0] not in nodes):
        if element.kind == "C":
            name = element.state
        return Probe(name, element.nodes)
    for node in wanted:
        if node not in nodes:
            raise unknown("node", node, sorted(nodes), name)
    return Probe(name, wanted)
