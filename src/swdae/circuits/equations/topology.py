"""How each switch enters a mode's equations, and what ideal switches leave undetermined."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from swdae._errors import SwdaeError, listing
from swdae.circuits.graph import path
from swdae.spice.elements import GROUND, Element
from swdae.spice.groups import Groups


@dataclass
class Topology:
    """Shorts, opens, and the equations that stand in where they leave a current or a potential free.

    Those are the limits of small RON and large ROFF. A switch that is neither shorted nor opened is a resistor.
    """

    shorted: set[str] = field(default_factory=set)
    opened: set[str] = field(default_factory=set)
    loops: dict[str, list[tuple[Element, int]]] = field(default_factory=dict)
    """For a short that closes a loop of shorts: that loop, around which Σ RON × i = 0."""
    floating: dict[str, list[tuple[Element, int]]] = field(default_factory=dict)
    """For a node of each floating part: the open switches around it, with Σ v / ROFF = 0. With none, it is at 0 V."""


def find_topology(
    elements: Sequence[Element], closed: Collection[str], ideal: Collection[str], free: Collection[str]
) -> Topology:
    """Work out a mode. The switches in `ideal` are shorts or opens, but those in `free` give way if that cannot be."""
    topology = Topology()
    switches = [element for element in elements if element.kind == "S"]
    topology.opened = {each.name for each in switches if each.name in ideal and each.name not in closed}
    shorts = [each for each in switches if each.name in closed and (each.name in ideal or not each.switch.on)]
    stiff = [element for element in elements if element.fixes_voltage]
    groups, tree = Groups(), []
    for element in [*stiff, *sorted(shorts, key=lambda each: each.name in free)]:
        if groups.join(*element.nodes):
            tree.append(element)
        elif element.name in free:
            continue
        else:
            topology.loops[element.name] = _harmless([(element, 1), *path(tree, element.minus, element.plus)])
        topology.shorted.add(element.name)
    while not _anchor_floating_parts(elements, topology, free):
        pass
    return topology


def _harmless(loop: list[tuple[Element, int]]) -> list[tuple[Element, int]]:
    switches = [element.name for element, _ in loop if element.kind == "S"]
    live = [e.name for e, _ in loop if e.kind in "EH" or e.is_input or e.switch.drop]
    if not switches:
        raise SwdaeError(
            f"{loop[0][0].place}: {listing(e.name for e, _ in loop)} form a loop of voltage sources. Add a resistance."
        )
    if live:
        raise SwdaeError(
            f"{listing(live)} is shorted through {listing(sorted(switches))}, closed at once. "
            "Add dead time, or keep the switches' RON."
        )
    return loop


def _anchor_floating_parts(elements: Sequence[Element], topology: Topology, free: Collection[str]) -> bool:
    """Fill in `floating`. False means that a diode had to keep its ROFF to give a current source a path: try again."""
    parts = Groups(each.nodes for each in elements if each.kind not in "IFG" and each.name not in topology.opened)
    crossing: dict[str, list[tuple[Element, int]]] = defaultdict(list)
    for element in elements:
        plus, minus = parts.root(element.plus), parts.root(element.minus)
        crossing[plus] += [(element, 1)] * (plus != minus)
        crossing[minus] += [(element, -1)] * (plus != minus)
    crossing.pop(GROUND, None)
    linked = Groups(each.nodes for each in elements if each.kind not in "IFG")
    pinned = {GROUND}
    topology.floating = {}
    for root, branches in crossing.items():
        leaks = [(element, sign) for element, sign in branches if element.kind == "S"]
        if any(element.kind in "FG" for element, _ in branches):
            continue
        if forced := [element for element, _ in branches if element.kind == "I" and element.is_input]:
            if diodes := {element.name for element, _ in leaks if element.name in free}:
                topology.opened -= diodes
                return False
            cause = ""
            if leaks:
                cause = f" while {listing(element.name for element, _ in leaks)} is open"
            raise SwdaeError(
                f"{forced[0].place}: the current of {forced[0].name} has no path{cause}. Add a resistor across it."
            )
        topology.floating[root] = []
        if linked.root(root) in pinned:
            topology.floating[root] = leaks
        pinned.add(linked.root(root))
    return True
