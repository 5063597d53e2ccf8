"""Rational functions of s, and the states that realise them."""

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
from numpy.polynomial.polynomial import polyadd, polydiv, polymul

from swdae.spice import laws
from swdae.spice.cards import Card
from swdae.spice.expressions import Parameters
from swdae.spice.laws import Law
from swdae.spice.pieces import Pieces
from swdae.spice.syntax import Call, Tree, Word

MOST_ORDER = 16
"""Past this, the roots of a polynomial are lost in the rounding of its coefficients."""


@dataclass(frozen=True)
class Ratio:
    """A quotient of polynomials in s. Their coefficients are fractions, from the constant up."""

    top: np.ndarray
    bottom: np.ndarray

    @classmethod
    def of(cls, top: list[Fraction], bottom: list[Fraction]) -> "Ratio":
        """Take two lists of coefficients."""
        return cls(np.array(top, dtype=object), np.array(bottom, dtype=object))

    def __add__(self, other: "Ratio") -> "Ratio":
        top: np.ndarray = polyadd(polymul(self.top, other.bottom), polymul(other.top, self.bottom))
        return Ratio(top, polymul(self.bottom, other.bottom))

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio(polymul(self.top, other.top), polymul(self.bottom, other.bottom))

    def inverse(self) -> "Ratio":
        """Give one over this."""
        return Ratio(self.bottom, self.top)

    def reduced(self, card: Card) -> "Ratio":
        """Cancel common factors, which would be states that nothing shows."""
        if not any(self.bottom):
            raise card.error("this transfer function divides by zero.")
        if max(len(self.top), len(self.bottom)) > MOST_ORDER + 1:
            raise card.error(f"this transfer function passes the limit of order {MOST_ORDER}.")
        common, rest = self.bottom, self.top
        while any(rest):
            common, rest = rest, polydiv(common, rest)[1]
        top, bottom = polydiv(self.top, common)[0], polydiv(self.bottom, common)[0]
        return Ratio(top / bottom[-1], bottom / bottom[-1])


def read_ratio(text: str, parameters: Parameters, card: Card) -> Ratio:
    """Read an expression in s. Here ^ is a power in every dialect."""
    try:
        return _ratio(parameters.parse(text.replace("^", "**"), card), parameters, card, {"s": _S})
    except RecursionError:
        raise card.error("this expression is nested too deeply, or a function calls itself.") from None


def _constant(value: Fraction | int) -> Ratio:
    return Ratio.of([Fraction(value)], [Fraction(1)])


_S = Ratio.of([Fraction(0), Fraction(1)], [Fraction(1)])


def _ratio(tree: Tree, parameters: Parameters, card: Card, bound: dict[str, Ratio]) -> Ratio:
    if isinstance(tree, Word) and tree.text in bound:
        return bound[tree.text]
    if not isinstance(tree, Call):
        return _constant(parameters.value_of(tree, card))
    arguments = [_ratio(each, parameters, card, bound) for each in tree.arguments]
    if function := parameters.function(tree.name):
        inner = parameters.scope_of_call(tree, function, card)
        given = {"s": _S, **dict(zip(function.arguments, arguments, strict=True))}
        return _ratio(inner.parse(function.body.replace("^", "**"), card), inner, card, given)
    values = [each.top[0] for each in arguments if len(each.top) == len(each.bottom) == 1]
    if len(values) == len(arguments):
        return _constant(parameters.apply(tree.name, values, card))
    return _combined(tree.name, arguments, card).reduced(card)


def _combined(name: str, arguments: list[Ratio], card: Card) -> Ratio:
    first, last = arguments[0], arguments[-1]
    if name == "neg":
        return _constant(-1) * first
    if name == "+":
        return first + last
    if name == "-":
        return first + _constant(-1) * last
    if name == "*":
        return first * last
    if name == "/":
        return first * last.inverse()
    is_power = name in ("**", "pow") and len(arguments) == 2 and len(last.top) == len(last.bottom) == 1
    if not is_power or last.top[0].denominator != 1 or abs(last.top[0]) > MOST_ORDER:
        raise card.error(
            f"a transfer function must be a ratio of polynomials in s, up to order {MOST_ORDER}, and this use of "
            f"{name} is not. Replace a delay or a root by a rational approximation."
        )
    if last.top[0] < 0:
        first = first.inverse()
    return reduce(Ratio.__mul__, [first] * abs(int(last.top[0])), _constant(1))


def filtered(signal: Law, ratio: Ratio, pieces: Pieces, card: Card, from_rest: bool = False) -> Law:
    """Give a signal as it leaves a transfer function.

    The states are those of the observer form, with time in units of the poles' geometric mean, so that each is about as
    large as the output. An integrator has no operating point, so it starts from rest.
    """
    ratio = ratio.reduced(card)
    order = len(ratio.bottom) - 1
    if len(ratio.top) > order + 1:
        raise card.error("this transfer function has more zeros than poles. Add a pole at a high frequency.")
    top = [*ratio.top, *[Fraction(0)] * order][: order + 1]
    direct = laws.scale(top[order], signal)
    if not order:
        return direct
    initial = None
    if from_rest or not ratio.bottom[0]:
        initial = Fraction(0)
    unit = _typical_rate(ratio)
    nodes = [pieces.new_node() for _ in range(order)]
    states = [*map(laws.voltage, nodes), laws.number(0)]
    output = laws.add(states[0], direct)
    for k, node in enumerate(nodes):
        power = order - 1 - k
        drive = laws.subtract(laws.scale(top[power], signal), laws.scale(ratio.bottom[power], output))
        pieces.integrate(node, laws.add(laws.scale(unit, states[k + 1]), laws.scale(unit**-k, drive)), initial)
    return output


def _typical_rate(ratio: Ratio) -> Fraction:
    """Give a power of two near the geometric mean of the poles that are not zero, or else near the crossover."""
    order = len(ratio.bottom) - 1
    power, size = next((k, each) for k, each in enumerate(ratio.bottom) if each)
    if power == order:
        power, size = 0, ratio.top[0]
    bits = size.numerator.bit_length() - size.denominator.bit_length()
    return Fraction(2) ** round(bits / (order - power))
