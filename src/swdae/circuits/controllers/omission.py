"""Leave out the controller of gates whose timing is known.

The controller is found by going upstream from those switches' controls, until the power stage or ground is met.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from swdae._errors import SwdaeError, listing
from swdae.circuits.controllers.power_stage import is_low_impedance, power_stage
from swdae.circuits.graph import attachments
from swdae.spice.elements import BREAKDOWN, GROUND, INNER, Element, Netlist
from swdae.spice.expressions import laws
from swdae.spice.groups import Groups
from swdae.spice.text.cards import UnknownPart


class SignalFlow:
    """Which elements act on which nodes, and what they sense."""

    def __init__(self, netlist: Netlist) -> None:
        self.attached = attachments(netlist.elements)
        self._named = {each.name.lower(): each for each in netlist.elements}

    def sensed(self, element: Element) -> set[str]:
        """Give the nodes that an element's controls depend on."""
        nodes = set(element.control_nodes)
        for name in element.sensed_currents:
            nodes.update(self._named[name].nodes)
        if element.law:
            nodes.update(self._named[name.lower()].control[0] for name in laws.switches_in(element.law))
        return nodes - {GROUND}

    def upstream(self, starts: Iterable[str], stops: Collection[str], pins: Sequence[UnknownPart] = ()) -> set[str]:
        """Give the nodes that can move these, up to the `stops`. An unknown part ties all of its pins together."""
        reached, queue = set(), list(starts)
        for node in queue:
            if node in reached or node in stops or node == GROUND:
                continue
            reached.add(node)
            for element in self.attached[node]:
                queue += [*element.nodes, *self.sensed(element)]
            queue += [pin for part in pins if node in part.pins for pin in part.pins]
        return reached


def without_controller(netlist: Netlist, timed: Sequence[Element], controls: set[str], kept: set[str]) -> Netlist:
    """Drop what only moves the `controls` of the `timed` switches or gate sources. What acts on `kept` nodes stays."""
    flows, power = SignalFlow(netlist), power_stage(netlist, [each for each in timed if each.kind == "S"], controls)
    region = flows.upstream(controls, power, netlist.unknown)
    galvanic = Groups(each.nodes for each in netlist.elements if GROUND not in each.nodes)
    powered = {galvanic.root(node) for node in power}
    needed = set(kept)
    for element in netlist.elements:
        outside = region.isdisjoint(element.nodes) and element not in timed
        if outside and powered.intersection(map(galvanic.root, element.nodes)):
            needed |= flows.sensed(element)
    needed = flows.upstream(needed, power)
    region -= needed
    unknown = [part for part in netlist.unknown if not region.isdisjoint(part.pins)]
    for part in unknown:
        _check_unneeded(part, flows, power, needed)
    remaining = _without_region(netlist.elements, region, flows)
    pins = {pin for part in unknown for pin in part.pins}
    watched = kept.union(*(flows.sensed(each) for each in remaining if not each.is_diode))
    remaining = _without_supplies(remaining, pins - needed - watched - {GROUND})
    remaining = _without_stubs(remaining, (region | pins) - needed)
    staying = {each.name for each in remaining}
    dropped = [each for each in netlist.elements if each.name not in staying]
    if not dropped and not unknown:
        return netlist
    gates = listing(each.name for each in timed)
    notice = (
        f"The timing of {gates} is given, so what only drives it is left out: {dropped_names([*dropped, *unknown])}."
    )
    if loaded := sorted(pins & power & set(attachments(remaining))):
        notice += f" No current flows at {listing(loaded)} for {listing(part.name for part in unknown)}."
    still_unknown = tuple(part for part in netlist.unknown if part not in unknown)
    return replace(netlist.keeping(remaining, notice), unknown=still_unknown)


def dropped_names(dropped: Sequence[Element | UnknownPart]) -> str:
    """List the lines that elements came from."""
    names: dict[str, str] = {}
    for each in dropped:
        if not getattr(each, "is_logic", False) and INNER not in each.name:
            names[each.name] = each.place
    lines = [name for name, place in names.items() if names.get(name.rpartition(".")[0]) != place]
    return listing(lines, 40)


def _without_region(elements: Sequence[Element], region: set[str], flows: SignalFlow) -> list[Element]:
    """Drop all in the region but the resistors that load the power stage, and then all that sensed it."""
    while True:
        remaining = [each for each in elements if each.kind == "R" or region.isdisjoint(each.nodes)]
        remaining = _without_loose_resistors(remaining, region)
        sensing = [each for each in remaining if each.kind != "S" and not region.isdisjoint(flows.sensed(each))]
        if not sensing:
            return [each for each in remaining if not (each.is_logic and each.control[0] in region)]
        region = region | {node for each in sensing for node in each.nodes} - {GROUND}


def _without_loose_resistors(elements: list[Element], region: set[str]) -> list[Element]:
    joined = Groups(each.nodes for each in elements if region.issuperset(each.nodes))
    ends = defaultdict(set)
    for element in elements:
        for node, other in (element.nodes, element.nodes[::-1]):
            if node in region and other not in region:
                ends[joined.root(node)].add(other)
    loose = {node for node in region if len(ends[joined.root(node)]) < 2}
    return [each for each in elements if loose.isdisjoint(each.nodes)]


def _without_supplies(elements: list[Element], pins: set[str]) -> list[Element]:
    """Drop a chip's own supplies: capacitors on pins that only the chip, or a diode from a source, would charge."""
    attached = attachments(elements)
    rails = {each.plus for each in elements if each.kind == "V" and each.minus == GROUND}

    def is_supply(pin: str, others: set[str]) -> bool:
        branches = [each for each in attached[pin] if each.kind != "C"]
        return all(each.is_diode and (others | rails).issuperset(each.nodes) for each in branches)

    while (fewer := {pin for pin in pins if is_supply(pin, pins)}) != pins:
        pins = fewer
    return [each for each in elements if pins.isdisjoint(each.nodes)]


def _without_stubs(elements: list[Element], pins: set[str]) -> list[Element]:
    """Drop the resistors and capacitors that led to these pins alone, such as a bootstrap capacitor."""
    while True:
        attached = attachments(elements)
        stubs = [attached[pin][0] for pin in pins if len(attached[pin]) == 1 and attached[pin][0].kind in "RC"]
        if not stubs:
            return elements
        pins = {node for each in stubs for node in each.nodes} - {GROUND}
        elements = [each for each in elements if each not in stubs]


def _check_unneeded(part: UnknownPart, flows: SignalFlow, power: set[str], needed: set[str]) -> None:
    """Refuse a part that may drive something which stays, or switch an inductor's current."""
    if part.path and power.union([GROUND]).issuperset(part.path):
        raise SwdaeError(part.error)
    for pin in sorted(needed.intersection(part.pins)):
        behind = flows.upstream([pin], power)
        branches = [each for node in behind for each in flows.attached[node]]
        if not any(each.kind not in "RCS" or not power.isdisjoint(each.nodes) for each in branches):
            raise SwdaeError(
                f"{part.error} It also drives the node {pin}, so give the timing of every gate that it drives."
            )
    for pin in sorted(power.intersection(part.pins)):
        if _lacks_a_switch(pin, flows):
            raise SwdaeError(
                f"{part.error} It cannot be left out, as it may carry power: the inductor at its pin {pin} lacks a "
                "switch outside it. Draw the part's switches as S elements, and give their timing."
            )


def _lacks_a_switch(pin: str, flows: SignalFlow) -> bool:
    """Whether an inductor ends at a node that has neither a stiff voltage nor two devices to hand its current over."""
    nodes, branches = [pin], {}
    for node in nodes:
        for element in flows.attached[node]:
            branches[element.name] = element
            conducts = element.kind == "R" or (element.kind == "V" and not element.is_input)
            if conducts and is_low_impedance(element):
                nodes += [other for other in element.nodes if other not in nodes]
        if GROUND in nodes:
            return False
    kinds = [each for each in branches.values() if is_low_impedance(each)]
    if any(GROUND in each.nodes and (each.kind == "C" or each.is_input) for each in kinds):
        return False
    switches = [each for each in branches.values() if each.kind == "S" and not each.name.endswith(BREAKDOWN)]
    paths = {frozenset(each.nodes) for each in switches}
    outer = [each for each in switches if not each.is_diode]
    return any(each.kind == "L" for each in kinds) and not (outer and len(paths) > 1)
