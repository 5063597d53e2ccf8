"""Which switches' control voltages follow from the sources alone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

from swdae.circuits.graph import attachments, far_end
from swdae.pencil.rational import Rational
from swdae.spice.elements import GROUND, Element
from swdae.spice.expressions import laws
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


def _as_law(mix: Mix, constant: Fraction) -> laws.Linear:
    return laws.Linear(tuple((("source", name), factor) for name, factor in mix.items()), constant)


class Potentials:
    """The voltage differences that sources, amplifiers and resistive dividers fix, whatever the state.

    A behavioural source that depends on those alone counts as a further source, whose law is in `computed`. With
    `any_comparator`, so does one that the state moves only through comparators or within limits. That gives its range.
    """

    def __init__(self, elements: Sequence[Element], any_comparator: bool = False) -> None:
        self.computed: dict[str, laws.Law] = {}
        self._any_comparator = any_comparator
        self._comparators = {element.name: element for element in elements if element.is_logic}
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
                if element.law:
                    self._follow(element, element.law)
                elif (mix := self.difference(*element.control)) is not None:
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

    def in_sources(self, law: laws.Law) -> laws.Law | None:
        """Write a law in terms of sources, or give None if it depends on the state."""
        split = self._split(law)
        if split is None or split[0]:
            return None
        return split[1]

    def _follow(self, element: Element, law: laws.Law) -> None:
        """Tie two nodes together if the law leaves just those, as in a driver that adds to its switch's source."""
        if element.name in self.computed or (split := self._split(law)) is None:
            return
        (plus, high), (minus, low) = self.resolve(element.plus), self.resolve(element.minus)
        roots = _sum((1, {plus: Fraction(1)}), (-1, {minus: Fraction(1)}), (-1, split[0]))
        roots.pop(GROUND, None)
        ends = {factor: root for root, factor in roots.items()}
        if roots and len(ends) == len(roots) and set(ends) <= {1, -1}:
            self.computed[element.name] = split[1]
            mix = _sum((1, {element.name: Fraction(1)}), (-1, high), (1, low))
            self._fix(ends.get(Fraction(1), GROUND), ends.get(Fraction(-1), GROUND), mix)

    def _split(self, law: laws.Law) -> tuple[Mix, laws.Law] | None:
        """Write a law as a fixed sum of the voltages of nodes that `resolve` gives, plus a law in terms of sources."""
        if isinstance(law, laws.Level):
            return {}, _as_law({law.source: Fraction(1)}, Fraction(0))
        if isinstance(law, laws.Linear):
            if laws.names_in(law, "i"):
                return None
            resolved = [(factor, *self.resolve(node)) for (_, node), factor in law.terms]
            roots = _sum(*((factor, {root: Fraction(1)}) for factor, root, _ in resolved if root != GROUND))
            return roots, _as_law(_sum(*((factor, mix) for factor, _, mix in resolved)), law.constant)
        inner = [split for child in laws.children(law) if (split := self._split(child))]
        if len(inner) == len(laws.children(law)) and (joined := self._joined(law, inner)):
            return joined
        if self._any_comparator and isinstance(law, laws.Bounded) and math.isfinite(law.high - law.low):
            return {}, laws.Choice("", laws.number(Fraction(law.low)), laws.number(Fraction(law.high)))
        return None

    def _joined(self, law: laws.Law, inner: list[tuple[Mix, laws.Law]]) -> tuple[Mix, laws.Law] | None:
        roots, rests = [each for each, _ in inner], iter(each for _, each in inner)
        rest = laws.mapped(law, lambda _: next(rests))
        if isinstance(law, laws.Choice):
            is_timed = self._any_comparator or self.difference(*self._comparators[law.switch].control) is not None
            if is_timed and roots[0] == roots[1]:
                return roots[0], rest
            return None
        if isinstance(law, laws.Apply) and law.name == "+":
            return _sum(*((1, each) for each in roots)), rest
        if isinstance(law, laws.Apply) and law.name == "*" and (factor := laws.value_of(law.arguments[0])):
            return _sum((factor, roots[1])), rest
        if any(roots):
            return None
        return {}, rest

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
