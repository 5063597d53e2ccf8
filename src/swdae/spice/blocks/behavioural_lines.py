"""The lines that hold an expression in signals: B, E and G with VALUE or TABLE, and R that varies."""

import re
from fractions import Fraction

from swdae.spice.blocks.behaviour import Behaviour
from swdae.spice.blocks.pieces import Pieces
from swdae.spice.elements import Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Apply, Law
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, assignments
from swdae.spice.text.cards import Card

TWO_NODES = re.compile(r"(\S+)[\s(]+([^\s,()]+)[\s,]+([^\s,()]+)[\s,)]+(.+)")
PLAIN_GAIN = re.compile(r"([^\s=(){}',]+)\s+([^\s=(){}',]*\w[^\s=(){}',]*)\s+([-+]?[\w.]+(?:[-+]\d\w*)?|\{[^{}]*\})")
"""Two control nodes and a gain. Such a line has no keyword, whatever its nodes are called."""
_VALUE = re.compile(r"(?:value|vol|cur)\b\s*=?\s*(.+)", re.IGNORECASE)
_TABLE = re.compile(r"table\s*(\{.*?\}|'.*?'|\(v\([^()]*\)\))\s*=?\s*([(\d.+-].*)", re.IGNORECASE)
_TABLE_OF_NODES = re.compile(r"(\S+)\s+(\S+)\s+(?:table|tbl)\s*=?\s*(.+)", re.IGNORECASE)
_MOVES = re.compile(r"(?<![\w.])(time\b|[vi]\s*\()", re.IGNORECASE)
_NUMBER = re.compile(r"\{[^{}]*\}|[^\s,()]+")
_HINTS = {"tripdv", "tripdt", "ic", "noisy"}
"""These guide a simulator's steps and first guesses."""


def read_behavioural(card: Card, scope: Scope, context: Context) -> list[Element] | None:
    """Give a line's branch and its hidden elements, or None if it is not of these kinds."""
    kind, head = card.text[0].upper(), TWO_NODES.fullmatch(card.text)
    if kind == "B" and not head:
        raise card.error("write a behavioural source as Bname node node V=expression, or I=expression.")
    if kind not in "BEGR" or not head:
        return None
    name, plus, minus, rest = head.groups()
    line = _Line(card, scope, context, Pieces(scope.prefix + name, card.place, context.shared), (plus, minus))
    if kind == "B":
        return line.source(rest)
    if kind == "R":
        if not _MOVES.search(rest) or scope.parameters.knows("time"):
            return None
        return line.source("r=" + re.sub(r"^r\s*=", "", rest, flags=re.IGNORECASE))
    if PLAIN_GAIN.fullmatch(rest):
        return None
    if match := _VALUE.fullmatch(rest):
        return line.source({"E": "v=", "G": "i="}[kind] + match[1])
    if match := _TABLE.fullmatch(rest):
        return line.table(kind, match[1], match[2])
    if match := _TABLE_OF_NODES.fullmatch(rest):
        return line.table(kind, f"v({match[1]},{match[2]})", match[3])
    return None


class _Line:
    def __init__(self, card: Card, scope: Scope, context: Context, pieces: Pieces, nodes: tuple[str, str]) -> None:
        self._card, self._scope, self._pieces = card, scope, pieces
        self._plus, self._minus = map(scope.node, nodes)
        self._behaviour = Behaviour(pieces, card, scope, context)

    def source(self, text: str) -> list[Element]:
        """Read V=, I= or R=, and the settings after it."""
        before, pairs = assignments(Card(text, self._card.file, self._card.line))
        if before.strip() or not pairs or pairs[0][0] not in ("v", "i", "r"):
            raise self._card.error("write a behavioural source as Bname node node V=expression, or I=expression.")
        (quantity, expression), *settings = pairs
        law, across = self._behaviour.law(expression), laws.voltage(self._plus, self._minus)
        if quantity == "r":
            law = Apply("/", (across, law))
        for key, value in settings:
            if key == "m" and quantity != "v":
                law = laws.scale(self._value(value), law)
            elif key == "rpar" and quantity == "i" and self._value(value):
                law = laws.add(law, laws.scale(1 / self._value(value), across))
            elif key not in _HINTS:
                raise self._card.error(f"{key}= on {self._pieces.name} is not supported. Remove it.")
        return self._branch({"v": "E"}.get(quantity, "G"), law)

    def table(self, kind: str, expression: str, points: str) -> list[Element]:
        """Read a table of an expression."""
        numbers = [laws.number(self._value(word)) for word in _NUMBER.findall(points)]
        return self._branch(kind, self._behaviour.table(self._behaviour.law(expression), numbers))

    def _value(self, text: str) -> Fraction:
        return self._scope.parameters.evaluate(text, self._card)

    def _branch(self, kind: str, law: Law) -> list[Element]:
        self._pieces.impose(kind, self._pieces.name, self._plus, self._minus, law)
        return self._pieces.elements
