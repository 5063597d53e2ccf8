"""Controlled sources that follow a transfer function in s, or a polynomial."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from itertools import combinations_with_replacement, count

from swdae.spice.blocks.behaviour import Behaviour
from swdae.spice.blocks.behavioural_lines import PLAIN_GAIN, TWO_NODES
from swdae.spice.blocks.pieces import Pieces
from swdae.spice.blocks.transfer import Ratio, filtered, read_ratio
from swdae.spice.elements import Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Law
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, assignments
from swdae.spice.text.cards import Card

_POLYNOMIAL = re.compile(r"poly\s*\(\s*(\d{1,3})\s*\)(.*)", re.IGNORECASE)
_LAPLACE = re.compile(r"^laplace[\s{(]|\blaplace\s*=", re.IGNORECASE)
_OF_EXPRESSION = re.compile(r"laplace\s*(\{.*?\}|\(v\([^()]*\)\))\s*=?\s*([{(].*)", re.IGNORECASE)
_OF_COEFFICIENTS = re.compile(r"laplace\s+(\w\S*)\s+(\S+)\s+([^/]+)/([^/]+)", re.IGNORECASE)
_WORD = re.compile(r"\{[^{}]*\}|[^\s,()]+")
_OF_THE_TRANSFORM = {"window", "nfft", "mtol", "tripdv", "tripdt"}
"""These guide LTspice's numerical inversion, which exact states do not need."""
_MOST_COEFFICIENTS = 100
"""The sum nests that deep."""


def read_function(card: Card, scope: Scope, context: Context) -> list[Element] | None:
    """Give the elements of a line with POLY or Laplace, or None for any other."""
    kind, head = card.text[0].upper(), TWO_NODES.fullmatch(card.text)
    if kind not in "BEFGH" or not head:
        return None
    name, plus, minus, rest = head.groups()
    pieces = Pieces(scope.prefix + name, card.place, context.shared)
    if kind != "B" and (match := _POLYNOMIAL.fullmatch(rest)):
        law = _polynomial(int(match[1]), _WORD.findall(match[2]), card, scope)
    elif kind in "BEG" and _LAPLACE.search(rest) and not PLAIN_GAIN.fullmatch(rest):
        kind, signal, ratio = _laplace(kind, rest, card, scope)
        law = filtered(Behaviour(pieces, card, scope, context).law(signal), ratio, pieces, card)
    else:
        return None
    branch = {"H": "E", "F": "G"}.get(kind, kind)
    pieces.impose(branch, pieces.name, scope.node(plus), scope.node(minus), law)
    return pieces.elements


def _laplace(kind: str, text: str, card: Card, scope: Scope) -> tuple[str, str, Ratio]:
    """Give the kind of branch, the expression of the input, and the transfer function."""
    parameters = scope.parameters
    if match := _OF_EXPRESSION.fullmatch(text):
        return kind, match[1], read_ratio(match[2], parameters, card)
    if match := _OF_COEFFICIENTS.fullmatch(text):
        top, bottom = ([parameters.evaluate(word, card) for word in _WORD.findall(match[k])] for k in (3, 4))
        if top and bottom:
            return kind, f"v({match[1]},{match[2]})", Ratio.of(top, bottom)
    before, pairs = assignments(Card(text, card.file, card.line))
    controls = _WORD.findall(before)
    given = {key: value for key, value in pairs if key not in _OF_THE_TRANSFORM}
    function = given.pop("laplace", "")
    if function and kind != "B" and len(controls) == 2 and not given:
        return kind, f"v({controls[0]},{controls[1]})", read_ratio(function, parameters, card)
    if function and kind == "B" and not controls and list(given) in (["v"], ["i"]):
        ((quantity, signal),) = given.items()
        return {"v": "E", "i": "G"}[quantity], signal, read_ratio(function, parameters, card)
    raise card.error(
        "after its two nodes, write a Laplace source as LAPLACE {input} = {H(s)}, as control+ control- Laplace=H(s), "
        "or on a B line as V=input Laplace=H(s)."
    )


def _polynomial(size: int, words: list[str], card: Card, scope: Scope) -> Law:
    senses_voltage = card.text[0].upper() in "EG"
    used = size * (1 + senses_voltage)
    if not size or not 0 < len(words) - used <= _MOST_COEFFICIENTS:
        raise card.error(f"POLY({size}) needs its controls, and then up to {_MOST_COEFFICIENTS} coefficients.")
    if senses_voltage:
        nodes = [scope.node(word) for word in words[:used]]
        controls = list(map(laws.voltage, nodes[::2], nodes[1::2]))
    else:
        controls = [laws.current(scope.prefix + word) for word in words[:used]]
    coefficients = [scope.parameters.evaluate(word, card) for word in words[used:]]
    if size == len(coefficients) == 1:
        scope.parameters.dialect.notices.append(f"{card.place}: as in SPICE 2, POLY(1)'s lone coefficient is a gain.")
        coefficients.insert(0, Fraction(0))
    return reduce(laws.add, map(laws.scale, coefficients, _monomials(controls)))


def _monomials(controls: list[Law]) -> Iterator[Law]:
    """Go through 1, a, b, a², ab, b² and so on."""
    one: Law = laws.number(1)
    for degree in count():
        for factors in combinations_with_replacement(controls, degree):
            yield reduce(laws.multiply, factors, one)
