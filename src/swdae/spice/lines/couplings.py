"""Mutual inductances from K lines."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from swdae.spice.elements import MOST_VARIABLES, Element
from swdae.spice.expressions.numbers import square_root
from swdae.spice.groups import Groups
from swdae.spice.text.cards import Card

MOST_PAIRS = 20_000
"""That is 200 windings on one core. Exact arithmetic on more would take hours."""
_ROUNDING = 1e-12


class Coupling(NamedTuple):
    """One K line. The inductors' names are in lower case."""

    card: Card
    inductors: list[str]
    coefficient: Fraction


def inductor(elements: Mapping[str, Element], name: str, card: Card) -> Element:
    """Find an inductor that a line names."""
    element = elements.get(name)
    if element is None or element.kind != "L":
        raise card.error(f"there is no inductor {name.upper()}.")
    return element


def couple(
    couplings: Sequence[Coupling], elements: dict[str, Element], notices: list[str]
) -> dict[tuple[str, str], Fraction]:
    """Give the mutual inductances by name, in both orders.

    Each coupled inductance in `elements` is rewritten as its group's first times a ratio squared, so that K = 1 is
    exactly singular.
    """
    _check_size(couplings)
    coefficients = _coefficients(couplings, elements, notices)
    groups, members = Groups(coefficients), defaultdict(list)
    for name in sorted({name for name, _ in coefficients}):
        members[groups.root(name)].append(name)
    base, ratio = {}, {}
    for root, names in members.items():
        matrix = [[float(coefficients.get((a, b), a == b)) for b in names] for a in names]
        if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
            card = next(each.card for each in reversed(couplings) if each.inductors[0] in names)
            raise card.error("these couplings would store negative energy. Couple every pair of windings, once.")
        first = elements[root].value
        for name in names:
            base[name], ratio[name] = first, square_root(elements[name].value / first)
            elements[name] = replace(elements[name], value=first * ratio[name] ** 2)
    return {
        (elements[a].name, elements[b].name): coefficient * base[a] * ratio[a] * ratio[b]
        for (a, b), coefficient in coefficients.items()
    }


def _check_size(couplings: Sequence[Coupling]) -> None:
    pairs, windings = 0, set()
    for card, names, _ in couplings:
        pairs += comb(len(names), 2)
        windings.update(names)
        if pairs > MOST_PAIRS or len(windings) > MOST_VARIABLES:
            raise card.error(
                f"{len(windings)} coupled inductors in {pairs} pairs pass the limit of {MOST_VARIABLES} inductors "
                f"and {MOST_PAIRS} pairs."
            )


def _coefficients(
    couplings: Sequence[Coupling], elements: Mapping[str, Element], notices: list[str]
) -> dict[tuple[str, str], Fraction]:
    """As in ngspice, the couplings of one pair add up, and each is that of the inductances before their m=."""
    found: dict[tuple[str, str], Fraction] = {}
    for card, names, coefficient in couplings:
        if abs(coefficient) > 1 or len(set(names)) < len(names):
            raise card.error("a coupling needs different inductors, and a coefficient between -1 and 1.")
        copies = {name: inductor(elements, name, card).copies for name in names}
        for a, b in combinations(names, 2):
            if (a, b) in found:
                notices.append(f"{card.place}: {a.upper()} and {b.upper()} are coupled again. The couplings add up.")
            found[a, b] = found[b, a] = found.get((a, b), 0) + coefficient * square_root(copies[a] * copies[b])
    return found
