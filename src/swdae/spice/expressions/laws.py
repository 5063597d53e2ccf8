"""What a behavioural source imposes, as a tree. Once each comparator's state is known, most laws are linear."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

from swdae.spice.expressions.numbers import coefficient, shortened
from swdae.spice.expressions.operations import exactly

Term = tuple[str, str]
"""("v", a node), ("i", an element's name in lower case), ("source", a source's name), or a `Signal`'s fields."""


@dataclass(frozen=True)
class Linear:
    """constant + Σ coefficient × term."""

    terms: tuple[tuple[Term, Fraction], ...] = ()
    constant: Fraction = Fraction(0)


@dataclass(frozen=True)
class Level:
    """The value of a constant source, taken as a number."""

    source: str


@dataclass(frozen=True)
class Choice:
    """One law while a comparator is closed, and another while it is open."""

    switch: str
    closed: "Law"
    opened: "Law"


@dataclass(frozen=True)
class Bounded:
    """A law that is known to stay within these values."""

    law: "Law"
    low: float
    high: float
    sign_of: "Law | None" = None
    """If the law passes so steeply from `low` to `high` that it may count as a step: what changes sign there."""


@dataclass(frozen=True)
class Apply:
    """A sum, a product or any other of `OPERATIONS`."""

    name: str
    arguments: tuple["Law", ...]


Law = Linear | Level | Choice | Bounded | Apply


def number(value: Fraction | int) -> Linear:
    """Make a constant law."""
    return Linear((), Fraction(value))


def voltage(plus: str, minus: str = "0") -> Law:
    """Make the law v(plus) − v(minus)."""
    high, low = (Linear(((("v", node), Fraction(1)),) * (node != "0")) for node in (plus, minus))
    return subtract(high, low)


def current(element: str) -> Law:
    """Make the law i(element)."""
    return Linear(((("i", element.lower()), Fraction(1)),))


def value_of(law: Law) -> Fraction | None:
    """Give a constant law's value."""
    if isinstance(law, Linear) and not law.terms:
        return law.constant
    return None


def add(first: Law, second: Law) -> Law:
    """Give the sum of two laws."""
    if not (isinstance(first, Linear) and isinstance(second, Linear)):
        return Apply("+", (first, second))
    terms: dict[Term, Fraction] = defaultdict(Fraction)
    for term, factor in (*first.terms, *second.terms):
        terms[term] += factor
    return Linear(tuple(sorted(pair for pair in terms.items() if pair[1])), first.constant + second.constant)


def scale(factor: Fraction | int, law: Law) -> Law:
    """Multiply a law by a number."""
    if not factor:
        return number(0)
    if isinstance(law, Linear):
        return Linear(tuple((term, factor * each) for term, each in law.terms), factor * law.constant)
    return Apply("*", (number(factor), law))


def subtract(first: Law, second: Law) -> Law:
    """Give the difference of two laws."""
    return add(first, scale(-1, second))


def multiply(first: Law, second: Law) -> Law:
    """Give the product of two laws, which need not be linear."""
    for factor, other in ((first, second), (second, first)):
        if (value := value_of(factor)) is not None:
            return scale(value, other)
    return Apply("*", (first, second))


def rounded(law: Law) -> Law:
    """Keep a linear law's numbers short. One out of a float's range raises OverflowError."""
    if not isinstance(law, Linear):
        return law
    return Linear(tuple((term, coefficient(factor)) for term, factor in law.terms), shortened(law.constant))


def children(law: Law) -> tuple[Law, ...]:
    """Give the laws that this one is made of."""
    if isinstance(law, Choice):
        return law.closed, law.opened
    if isinstance(law, Bounded):
        return (law.law,)
    if isinstance(law, Apply):
        return law.arguments
    return ()


def mapped(law: Law, change: Callable[[Law], Law]) -> Law:
    """Give a law with each of its children changed."""
    if isinstance(law, Choice):
        return Choice(law.switch, change(law.closed), change(law.opened))
    if isinstance(law, Bounded):
        return replace(law, law=change(law.law))
    if isinstance(law, Apply):
        return Apply(law.name, tuple(map(change, law.arguments)))
    return law


def with_terms(law: Law, others: Mapping[Term, Law]) -> Law:
    """Put laws in place of some terms, or of the levels of some sources."""
    if isinstance(law, Level):
        return others.get(("source", law.source), law)
    if not isinstance(law, Linear):
        return mapped(law, lambda child: with_terms(child, others))
    terms = (scale(factor, others.get(term, Linear(((term, Fraction(1)),)))) for term, factor in law.terms)
    return reduce(add, [number(law.constant), *terms])


def parts(law: Law) -> Iterator[Law]:
    """Go through a law and all that it is made of."""
    yield law
    for child in children(law):
        yield from parts(child)


def names_in(law: Law, kind: str) -> tuple[str, ...]:
    """Give the nodes, for "v", or the names in any other kind of term."""
    terms = (term for part in parts(law) if isinstance(part, Linear) for term, _ in part.terms)
    return tuple(dict.fromkeys(name for each, name in terms if each == kind))


def switches_in(law: Law) -> tuple[str, ...]:
    """Give the comparators that a law depends on directly."""
    return tuple(dict.fromkeys(part.switch for part in parts(law) if isinstance(part, Choice)))


def is_stepwise(law: Law) -> bool:
    """Whether a law is constant while no comparator changes."""
    return not any(isinstance(part, Linear) and part.terms for part in parts(law))


def is_curved(law: Law) -> bool:
    """Whether this very function is nonlinear, whatever its arguments are inside."""
    if not isinstance(law, Apply) or law.name == "+":
        return False
    moving = [not is_stepwise(argument) for argument in law.arguments]
    if law.name == "*":
        return all(moving)
    if law.name == "/":
        return moving[1]
    return any(moving)


def is_nonlinear(law: Law) -> bool:
    """Whether any part of a law is curved."""
    return any(map(is_curved, parts(law)))


def in_mode(law: Law, closed: Collection[str], levels: Mapping[str, Fraction]) -> Linear:
    """Give a law that is not nonlinear as it holds with these comparators closed."""
    if isinstance(law, Linear):
        return law
    if isinstance(law, Level):
        return number(levels[law.source])
    if isinstance(law, Bounded):
        return in_mode(law.law, closed, levels)
    if isinstance(law, Choice):
        if law.switch in closed:
            return in_mode(law.closed, closed, levels)
        return in_mode(law.opened, closed, levels)
    arguments = [in_mode(argument, closed, levels) for argument in law.arguments]
    result: Law
    if law.name == "+":
        result = add(*arguments)
    elif law.name == "*":
        result = multiply(*arguments)
    elif law.name == "/":
        result = scale(1 / arguments[1].constant, arguments[0])
    else:
        result = number(exactly(law.name, [each.constant for each in arguments]))
    assert isinstance(result, Linear)
    return result


def extent(law: Law, of_term: Callable[[Term], tuple[float, float]]) -> tuple[float, float]:
    """Give bounds on a law from those of its terms. They are tight for a choice between numbers."""
    if isinstance(law, Linear):
        ends = [sorted(float(factor) * end for end in of_term(term)) for term, factor in law.terms]
        return float(law.constant) + sum(end[0] for end in ends), float(law.constant) + sum(end[1] for end in ends)
    if isinstance(law, Level):
        return of_term(("source", law.source))
    lows, highs = zip(*(extent(child, of_term) for child in children(law)), strict=True)
    if isinstance(law, Choice):
        return min(lows), max(highs)
    if isinstance(law, Bounded):
        return max(lows[0], law.low), min(highs[0], law.high)
    if law.name == "+":
        return sum(lows), sum(highs)
    if law.name == "*":
        corners = [(a and b) and a * b for a in (lows[0], highs[0]) for b in (lows[1], highs[1])]  # 0 × ∞ is 0 here
        return min(corners), max(corners)
    if law.name in ("sin", "cos", "tanh"):
        return -1.0, 1.0
    return -math.inf, math.inf
