"""Which nodes carry power, as opposed to those that only carry a controller's signals."""

from collections.abc import Sequence

from swdae.circuits.graph import attachments, far_end
from swdae.spice.elements import BREAKDOWN, GROUND, Element, Netlist

_LOW_OHMS, _LARGE_FARADS = 1000, 1e-7
"""Dividers and compensators are built of more ohms and fewer farads than these, and power stages are not."""
_PUMPING_DIODES = 2
"""A capacitor of any size pumps charge if one diode fills it and another empties it."""


def is_low_impedance(element: Element) -> bool:
    """Whether a branch can carry power by itself, unlike one that needs a control."""
    if element.kind == "R":
        return abs(element.value) < _LOW_OHMS
    if element.kind == "C":
        return element.value >= _LARGE_FARADS
    return element.kind in "LV" or element.is_diode


def power_stage(netlist: Netlist, timed: Sequence[Element], controls: set[str]) -> set[str]:
    """Give the nodes that power can reach from the inductors and the timed switches, short of their `controls`."""
    seeds = {node for each in [*timed, *netlist.of("L")] for node in each.nodes} - {GROUND}
    barred = (controls - seeds) | {GROUND}
    attached = attachments(netlist.elements)
    rails = {each.plus for each in netlist.of("V") if each.minus == GROUND and _is_positive_supply(each)}
    reached, queue = set(seeds), list(seeds)
    for node in queue:
        for element in attached[node]:
            other, _ = far_end(element, node)
            if other in reached or other in barred:
                continue
            is_clamp = element.is_diode and element.minus == node and node in rails
            if not is_clamp and _passes_power(element, other, attached[other]):
                reached.add(other)
                queue.append(other)
    return reached


def _is_positive_supply(source: Element) -> bool:
    return isinstance(source.waveform.source, float) and source.waveform.source > 0


def _passes_power(element: Element, node: str, at_node: Sequence[Element]) -> bool:
    """Whether a branch from the power stage brings power to a node."""
    if is_low_impedance(element) and not element.name.endswith(BREAKDOWN):
        return True
    if element.kind == "C":
        far_ends = {far_end(each, node)[0] for each in at_node if each.is_diode}
        return len(far_ends) >= _PUMPING_DIODES
    if element.kind == "R":
        return False
    # A switch, a source or a zener carries what its far end takes: a load takes power, and a gate does not.
    loads = [each for each in at_node if each.kind == "R" and is_low_impedance(each)]
    return any(GROUND in each.nodes for each in loads)
