"""Make products linear where one factor is a node that only steps: a constant source, or a comparator's output."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from swdae.model.driving.sources import PiecewiseLinear
from swdae.spice.blocks.pieces import Pieces, Shared, choose
from swdae.spice.elements import GROUND, Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Apply, Bounded, Law, Level, Linear, number

_DEEPEST = 12
"""Sources in a chain from a node to ground. The limit also ends a loop of them."""


def with_linear_products(elements: Sequence[Element], shared: Shared, notices: list[str]) -> list[Element]:
    """Give the elements, with each nonlinear function made linear where that can be done."""
    drivers = {each.plus: each for each in elements if each.kind in "VE" and each.plus != GROUND}
    result = []
    for element in elements:
        if element.law and laws.is_nonlinear(element.law):
            pieces = Pieces(f"{element.name}.factor", element.place, shared)
            law = _Factors(drivers, pieces, element, notices).linear(element.law)
            element = replace(element, law=law, control=laws.names_in(law, "v"))
            result += pieces.elements
        result.append(element)
    return result


class _Factors:
    def __init__(self, drivers: dict[str, Element], pieces: Pieces, owner: Element, notices: list[str]) -> None:
        self._drivers, self._pieces, self._owner, self._notices = drivers, pieces, owner, notices

    def linear(self, law: Law) -> Law:
        """Replace factors from the inside out. Pulses and steep edges are squared off only if nothing else helps."""
        law = laws.mapped(law, self.linear)
        for pulses in (False, True):
            if not isinstance(law, Apply) or not laws.is_curved(law):
                break
            arguments = list(law.arguments)
            for k in reversed(range(len(arguments))):  # a quotient's divisor comes first
                if laws.is_curved(Apply(law.name, tuple(arguments))) and self._steps(arguments[k], pulses, 0):
                    arguments[k] = self._stepwise(arguments[k])
            law = Apply(law.name, tuple(arguments))
        return law

    def _steps(self, law: Law, pulses: bool, depth: int) -> bool:
        """Whether a law only steps, given what drives its nodes."""
        if isinstance(law, Bounded) and law.sign_of and pulses:
            return True
        if not isinstance(law, Linear):
            return all(self._steps(child, pulses, depth) for child in laws.children(law))
        if depth > _DEEPEST or laws.names_in(law, "i"):
            return False
        for node in laws.names_in(law, "v"):
            driver = self._drivers.get(node)
            if driver is None or not self._steps(laws.voltage(driver.minus), pulses, depth + 1):
                return False
            if driver.kind == "E":
                if not self._steps(_law_of(driver), pulses, depth + 1):
                    return False
            elif not isinstance(driver.waveform.source, float) and not (pulses and driver.waveform.two_level):
                return False
        return True

    def _stepwise(self, law: Law) -> Law:
        if isinstance(law, Bounded) and law.sign_of:
            self._notices.append(f"{self._owner.place}: as a factor in {self._owner.name}, a steep tanh is a step.")
            is_high = self._pieces.above(law.sign_of, number(0))
            return choose(is_high, number(Fraction(law.high)), number(Fraction(law.low)))
        if not isinstance(law, Linear):
            return laws.mapped(law, self._stepwise)
        total: Law = number(law.constant)
        for (_, node), factor in law.terms:
            driver = self._drivers[node]
            potential = laws.add(self._imposed(driver), self._stepwise(laws.voltage(driver.minus)))
            total = laws.add(total, laws.scale(factor, potential))
        return total

    def _imposed(self, driver: Element) -> Law:
        if driver.kind == "E":
            return self._stepwise(_law_of(driver))
        source = driver.waveform.source
        if not isinstance(source, PiecewiseLinear):
            return Level(driver.name)
        low, high = (Fraction(repr(float(level))) for level in (source.values.min(), source.values.max()))
        self._notices.append(step_notice(self._owner, driver.name))
        is_high = self._pieces.above(laws.voltage(*driver.nodes), number((low + high) / 2))
        return choose(is_high, number(high), number(low))


def step_notice(owner: Element, source: str) -> str:
    """Give the notice for a pulse that is a factor."""
    return f"{owner.place}: as a factor in {owner.name}, {source} steps halfway up its edges."


def _law_of(amplifier: Element) -> Law:
    return amplifier.law or laws.scale(amplifier.value, laws.voltage(*amplifier.control))
