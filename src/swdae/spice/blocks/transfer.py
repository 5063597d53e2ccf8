"""Rational functions of s, and the states that realise them."""

from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpq_poly

from swdae.spice.blocks.pieces import Pieces
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Law
from swdae.spice.expressions.numbers import coefficient
from swdae.spice.expressions.parameters import Parameters, within_limits
from swdae.spice.expressions.syntax import CallSyntax, Tree, Word
from swdae.spice.text.cards import Card

MOST_ORDER = 16
"""Past this, the roots of a polynomial are lost in the rounding of its coefficients."""
_STEPS_TO_COMBINE = 30
"""What an operation on two ratios costs, in the steps that bound a netlist's expressions."""
_MOST_BITS = 4000
"""Exact coefficients let common factors cancel. Those of order 16 from values of 17 digits stay shorter than this."""


@dataclass(frozen=True)
class Ratio:
    """A quotient of polynomials in s."""

    top: fmpq_poly
    bottom: fmpq_poly

    @classmethod
    def of(cls, top: list[Fraction], bottom: list[Fraction]) -> "Ratio":
        """Take two lists of coefficients, from the constant up."""
        return cls(_polynomial(top), _polynomial(bottom))

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom)

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.top * other.top, self.bottom * other.bottom)

    def inverse(self) -> "Ratio":
        """Give one over this."""
        return Ratio(self.bottom, self.top)

    def value(self) -> Fraction | None:
        """Give the number that this is, or None if it depends on s."""
        if max(self.top.degree(), self.bottom.degree()) > 0:
            return None
        return _fraction(self.top[0] / self.bottom[0])

    def reduced(self, card: Card) -> "Ratio":
        """Cancel common factors, which would be states that nothing shows."""
        if self.bottom.degree() < 0:
            raise card.error("this transfer function divides by zero.")
        if max(self.top.degree(), self.bottom.degree()) > MOST_ORDER:
            raise card.error(f"this transfer function passes the limit of order {MOST_ORDER}.")
        common = self.top.gcd(self.bottom) * self.bottom[self.bottom.degree()]
        top, bottom = self.top // common, self.bottom // common
        return Ratio(_shortened(top), _shortened(bottom))


def _polynomial(coefficients: list[Fraction]) -> fmpq_poly:
    return fmpq_poly([fmpq(each.numerator, each.denominator) for each in coefficients])


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def _coefficients(polynomial: fmpq_poly, count: int) -> list[Fraction]:
    return [_fraction(polynomial[k]) for k in range(count)]


def _shortened(polynomial: fmpq_poly) -> fmpq_poly:
    coefficients = _coefficients(polynomial, polynomial.degree() + 1)
    if all(each.numerator.bit_length() + each.denominator.bit_length() < _MOST_BITS for each in coefficients):
        return polynomial
    return _polynomial([coefficient(each) for each in coefficients])


def read_ratio(text: str, parameters: Parameters, card: Card) -> Ratio:
    """Read an expression in s. Here ^ is a power in every dialect."""
    with within_limits(card):
        return _ratio(parameters.parse(text.replace("^", "**"), card, None), parameters, card, {"s": _S})


def _constant(value: Fraction | int) -> Ratio:
    return Ratio.of([Fraction(value)], [Fraction(1)])


_S = Ratio.of([Fraction(0), Fraction(1)], [Fraction(1)])


def _ratio(tree: Tree, parameters: Parameters, card: Card, bound: dict[str, Ratio]) -> Ratio:
    if isinstance(tree, Word) and tree.text in bound:
        return bound[tree.text]
    if not isinstance(tree, CallSyntax):
        return _constant(parameters.value_of(tree, card))
    arguments = [_ratio(each, parameters, card, bound) for each in tree.arguments]
    if function := parameters.function(tree.name):
        inner = parameters.scope_of_call(tree, function, card)
        given = {"s": _S, **dict(zip(function.arguments, arguments, strict=True))}
        return _ratio(inner.parse(function.body.replace("^", "**"), card, None), inner, card, given)
    values = [value for each in arguments if (value := each.value()) is not None]
    if len(values) == len(arguments):
        return _constant(parameters.apply(tree.name, values, card))
    parameters.spend(_STEPS_TO_COMBINE, card)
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
    exponent = last.value()
    is_power = name in ("**", "pow") and len(arguments) == 2
    if not is_power or exponent is None or exponent.denominator != 1 or abs(exponent) > MOST_ORDER:
        raise card.error(
            f"a transfer function must be a ratio of polynomials in s, up to order {MOST_ORDER}, and this use of "
            f"{name} is not. Replace a delay or a root by a rational approximation."
        )
    if exponent < 0:
        first = first.inverse()
    times = abs(int(exponent))
    return Ratio(first.top**times, first.bottom**times)


def filtered(signal: Law, ratio: Ratio, pieces: Pieces, card: Card, from_rest: bool = False) -> Law:
    """Give a signal as it leaves a transfer function.

    The states are those of the observer form, with time in units of the poles' geometric mean, so that each is about as
    large as the output. An integrator has no operating point, so it starts from rest.
    """
    with within_limits(card):
        return _realised(signal, ratio.reduced(card), pieces, card, from_rest)


def _realised(signal: Law, ratio: Ratio, pieces: Pieces, card: Card, from_rest: bool) -> Law:
    order = ratio.bottom.degree()
    if ratio.top.degree() > order:
        raise card.error("this transfer function has more zeros than poles. Add a pole at a high frequency.")
    top, bottom = _coefficients(ratio.top, order + 1), _coefficients(ratio.bottom, order + 1)
    direct = laws.rounded(laws.scale(top[order], signal))
    if not order:
        return direct
    initial = None
    if from_rest or not bottom[0]:
        initial = Fraction(0)
    unit = _typical_rate(top, bottom)
    nodes = [pieces.new_node() for _ in range(order)]
    states = [*map(laws.voltage, nodes), laws.number(0)]
    output = laws.add(states[0], direct)
    for k, node in enumerate(nodes):
        power = order - 1 - k
        drive = laws.subtract(laws.scale(top[power], signal), laws.scale(bottom[power], output))
        rate = laws.add(laws.scale(unit, states[k + 1]), laws.scale(unit**-k, drive))
        pieces.integrate(node, laws.rounded(rate), initial)
    return output


def _typical_rate(top: list[Fraction], bottom: list[Fraction]) -> Fraction:
    """Give a power of two near the geometric mean of the poles that are not zero, or else near the crossover."""
    order = len(bottom) - 1
    power, size = next((k, each) for k, each in enumerate(bottom) if each)
    if power == order:
        power, size = 0, top[0]
    bits = size.numerator.bit_length() - size.denominator.bit_length()
    return Fraction(2) ** round(bits / (order - power))
