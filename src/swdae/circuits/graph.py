"""Connectivity of a circuit."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from swdae.spice.elements import GROUND, Element
from swdae.spice.expressions.laws import is_nonlinear, switches_in


def attachments(elements: Iterable[Element]) -> dict[str, list[Element]]:
    """Give the branches at each node."""
    attached = defaultdict(list)
    for element in elements:
        for node in element.nodes:
            attached[node].append(element)
    return attached


def far_end(element: Element, node: str) -> tuple[str, int]:
    """Give a branch's other node, with +1 if the way there is from plus to minus."""
    if element.plus == node:
        return element.minus, 1
    return element.plus, -1


def path(tree: Sequence[Element], start: str, end: str) -> list[tuple[Element, int]]:
    """Give the branches from `start` to `end`, each with +1 if it is passed from plus to minus."""
    attached = attachments(tree)
    routes: dict[str, list[tuple[Element, int]]] = {start: []}
    queue = [start]
    for node in queue:
        for element in attached[node]:
            other, sign = far_end(element, node)
            if other not in routes:
                routes[other] = [*routes[node], (element, sign)]
                queue.append(other)
    return routes[end]


def without_gate_drives(
    elements: Sequence[Element], nodes: set[str], names: set[str], free: Collection[str]
) -> list[Element]:
    """Drop the islands of sources and resistors that hang on one node, unless they hold any of `nodes` or `names`.

    No current leaves such an island, so it changes nothing else. Kept, its sources' corners would slow every run.
    The comparators of behavioural sources go with those, as does a latch that decides nothing but its own control.
    Only the `free` ones need their inputs, as the schedule operates the others.
    """
    kept = {element.name: element for element in elements}
    while True:
        attached = attachments(kept.values())
        count = len(kept)
        decided = [(name, each.plus) for each in kept.values() if each.law for name in switches_in(each.law)]
        deciding = {name for name, node in decided if name in kept and node != kept[name].control[0]}
        kept = {name: each for name, each in kept.items() if not each.is_logic or name in deciding}
        sensing = [element for element in kept.values() if element.kind in "EG" or element.name in free]
        needed = nodes | {node for element in sensing for node in element.control} | {GROUND}
        needed |= {node for element in kept.values() if element.varying for node in element.control_nodes}
        sensed = names | {name for element in kept.values() for name in element.sensed_currents}
        for source in [element for element in kept.values() if element.kind in "VE"]:
            for start, anchor in (source.nodes, source.nodes[::-1]):
                for name in _island(attached, start, anchor, needed, sensed):
                    kept.pop(name, None)
        if len(kept) == count:
            return list(kept.values())


def _island(
    attached: dict[str, list[Element]], start: str, anchor: str, needed: set[str], sensed: set[str]
) -> set[str]:
    queue, seen, names = [start], {start, anchor}, set()
    for node in queue:
        if node in needed or any(e.kind not in "VRE" or e.name.lower() in sensed for e in attached[node]):
            return set()
        for element in attached[node]:
            names.add(element.name)
            queue += [other for other in element.nodes if other not in seen]
            seen.update(element.nodes)
    if start == anchor:
        return set()
    return names


def integrators(elements: Sequence[Element]) -> list[str]:
    """Name the capacitors that nothing but a nonlinear source feeds. Each integrates an equation, and is no part."""
    attached = attachments(elements)
    return [
        each.name
        for each in elements
        if each.kind == "C"
        and all(
            other is each or (other.law and is_nonlinear(other.law))
            for node in each.nodes
            if node != GROUND
            for other in attached[node]
        )
    ]
