"""Which switches' control voltages follow from the sources alone."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

from swdae.circuits.graph import attachments, far_end
from swdae.pencil.rational import Rational
from swdae.spice.elements import GROUND, Element
from swdae.spice.groups import Groups

Mix = dict[str, Fraction]
"""A sum of voltage sources, as a coefficient for each name."""

_LARGEST_DIVIDER = 50
"""A resistive network of more nodes is no gate divider, and its exact inverse would be slow."""


def _sum(*terms: tuple[Fraction | int, Mix]) -> Mix:
    total: Mix = defaultdict(Fraction)
    for factor, mix in terms:
        for name, value in mix.items():
            total[name] += factor * value
    return {name: value for name, value in total.items() if value}


class Potentials:
    """The voltage differences that sources, linear amplifiers and resistive dividers fix, whatever the state."""

    def __init__(self, elements: Sequence[Element]) -> None:
        self._above: dict[str, tuple[str, Mix]] = {}
        self._attached = attachments(elements)
        for element in elements:
            if element.kind == "V":
                self._fix(*element.nodes, {element.name: Fraction(1)})
        inner = {
            node
            for node, attached in self._attached.items()
            if all(each.kind == "R" and each.value > 0 for each in attached)
        }
        groups = Groups(
            element.nodes for element in elements if element.kind == "R" and inner.issuperset(element.nodes)
        )
        dividers = defaultdict(list)
        for node in sorted(inner):
            dividers[groups.root(node)].append(node)
        amplifiers = [element for element in elements if element.kind == "E"]
        progress = True
        while progress:
            known = len(self._above)
            for element in amplifiers:
                if (mix := self.difference(*element.control)) is not None:
                    self._fix(*element.nodes, _sum((element.value, mix)))
            for nodes in dividers.values():
                self._divide(nodes)
            progress = len(self._above) > known

    def resolve(self, node: str) -> tuple[str, Mix]:
        """Give some node that `node` is tied to, the same for all that are tied together, and the voltage above it."""
        mix: Mix = {}
        while node in self._above:
            node, step = self._above[node]
            mix = _sum((1, mix), (1, step))
        return node, mix

    def difference(self, plus: str, minus: str) -> Mix | None:
        """Give v(plus) − v(minus), or None if it depends on the state."""
        (root, high), (other, low) = self.resolve(plus), self.resolve(minus)
        if root != other:
            return None
        return _sum((1, high), (-1, low))

    def _fix(self, plus: str, minus: str, mix: Mix) -> None:
        (root, high), (other, low) = self.resolve(plus), self.resolve(minus)
        if root == GROUND != other:
            self._above[other] = root, _sum((-1, mix), (1, high), (-1, low))
        elif root != other:
            self._above[root] = other, _sum((1, mix), (-1, high), (1, low))

    def _divide(self, nodes: list[str]) -> None:
        """Solve for nodes that touch only resistors, once the nodes around them are known relative to each other."""
        if len(nodes) > _LARGEST_DIVIDER or nodes[0] in self._above:
            return
        links = [(k, far_end(e, node)[0], 1 / e.value) for k, node in enumerate(nodes) for e in self._attached[node]]
        outside = [(k, *self.resolve(other), g) for k, other, g in links if other not in nodes]
        if len({root for _, root, _, _ in outside}) != 1:
            return
        entries = [(k, k, g) for k, _, g in links] + [
            (k, nodes.index(other), -g) for k, other, g in links if other in nodes
        ]
        inverse = {
            (i, j): value for i, j, value in Rational.from_entries((len(nodes),) * 2, entries).inverse().entries()
        }
        for i, node in enumerate(nodes):
            self._fix(node, outside[0][1], _sum(*((inverse.get((i, k), 0) * g, mix) for k, _, mix, g in outside)))
