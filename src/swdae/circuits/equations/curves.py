"""Split a nonlinear behavioural source into what is linear, and curves that further inputs stand for."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from swdae.model.laws.formulas import Formula, value_at
from swdae.spice.elements import LAW, Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.formulas import formula_of
from swdae.spice.expressions.laws import Apply, Choice, Law, Linear
from swdae.spice.expressions.numbers import exactly

_ONE = laws.number(1).constant


class Split(NamedTuple):
    """The `straight` law has a term ("input", NAME) for each of the `curves`, in the order in which they are needed."""

    straight: Law
    curves: dict[str, Law]


def split(element: Element) -> Split:
    """A resistor keeps its conductance at zero in the straight part, so that an inductor's current has a path."""
    assert element.law is not None
    return _split(element.name, element.law, laws.voltage(*element.nodes) if element.kind == "G" else None)


@lru_cache(maxsize=256)
def _split(name: str, whole: Law, across: Law | None) -> Split:
    curves: dict[str, Law] = {}

    def straightened(law: Law) -> Law:
        if not laws.is_curved(law):
            return laws.mapped(law, straightened)
        line: Law = laws.number(0)
        if isinstance(law, Apply) and law.name == "/" and law.arguments[0] == across:
            line = laws.scale(exactly(1 / _resistance_at_zero(law.arguments[1])), law.arguments[0])
        curve = laws.subtract(inner(law), line)
        curves[port := f"{name}{LAW}{len(curves)}"] = curve
        return laws.add(line, Linear(((("input", port), _ONE),)))

    def inner(law: Law) -> Law:
        return laws.mapped(law, inner) if isinstance(law, Apply) else straightened(law)

    return Split(straightened(whole), curves)


def _resistance_at_zero(resistance: Law) -> float:
    """Any value would do, but a near one rounds least. Comparators count as open."""

    def at_zero(law: Law) -> Formula:
        if isinstance(law, Choice):
            return formula_of(law.opened, nothing, at_zero)
        return next((formula_of(child, nothing, at_zero) for child in laws.children(law)), 1.0)

    nothing: Callable[[laws.Term], Formula] = lambda _: 0.0  # noqa: E731
    value = abs(value_at(formula_of(resistance, nothing, at_zero), {}))
    return value if 0 < value < math.inf else 1.0
