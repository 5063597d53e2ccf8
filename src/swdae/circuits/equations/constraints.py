"""Loops of capacitors and cuts of inductors, which tie states together in every mode."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from swdae._arrays import Array, Integers
from swdae.circuits.graph import path
from swdae.model.modes.tableau import Constraints
from swdae.spice.elements import GROUND, Element
from swdae.spice.groups import Groups

_MOST_CONDITION = 1e4
"""Sharing a jump among the constraints may cost at most four digits."""


class Constraint(NamedTuple):
    """Branches whose voltages, round a loop, or whose currents, out of a part, add up to zero with these signs."""

    branches: list[tuple[Element, int]]
    nodes: Sequence[str] = ()
    """The part's nodes, or none for a loop."""


def find_constraints(elements: Sequence[Element], pinned: Collection[str]) -> list[Constraint] | None:
    """Give the loops and cuts, or None if a controlled source is in a loop. `pinned` nodes stand in for ground."""
    found, groups, tree = [], Groups(), []
    stiff = [each for each in elements if each.fixes_voltage]
    capacitors = [each for each in elements if each.kind == "C"]
    for element in [*stiff, *capacitors]:
        if groups.join(*element.nodes):
            tree.append(element)
            continue
        loop = [(element, 1), *path(tree, element.minus, element.plus)]
        if any(each.kind in "EH" for each, _ in loop):
            return None
        found.append(Constraint(loop))
    parts = Groups(each.nodes for each in elements if each.kind not in "LIFG")
    crossing, members = defaultdict(list), defaultdict(set)
    for element in elements:
        for node, other, sign in ((element.plus, element.minus, 1), (element.minus, element.plus, -1)):
            members[parts.root(node)].add(node)
            if parts.root(node) != parts.root(other):
                crossing[parts.root(node)].append((element, sign))
    anchored = {parts.root(node) for node in (GROUND, *pinned)}
    for root, branches in crossing.items():
        if root not in anchored and all(each.kind in "LI" for each, _ in branches):
            found.append(Constraint(branches, sorted(members[root])))
    return found


def constrained_states(
    on_states: Array, on_inputs: Array, jumps: Array, flows: Array
) -> tuple[Constraints, Integers] | None:
    """Solve on_states x + on_inputs u = 0. Give the result and the states that stay free, or None if that is delicate.

    An impulse of each column of `flows` moves the state by that column of `jumps`.
    """
    count, n = on_states.shape
    response = on_states @ jumps
    scale = np.sqrt(np.abs(np.diag(response)))
    if count >= n or not scale.all() or np.linalg.cond(response / scale / scale[:, None]) > _MOST_CONDITION:
        return None
    # The smallest capacitors and inductors follow the others, so that no free state is a small difference.
    *_, order = scipy.linalg.qr(on_states * np.sqrt(np.abs(jumps).max(1)), pivoting=True)
    bound, free = order[:count], np.sort(order[count:])
    V = np.eye(n)[:, free]
    V[bound] = -np.linalg.solve(on_states[:, bound], on_states[:, free])
    strengths, forced = (np.linalg.solve(response, each) for each in (on_states, on_inputs))
    projector = np.eye(n) - jumps @ strengths
    return Constraints(V, -jumps @ forced, projector[free], flows @ strengths), free
