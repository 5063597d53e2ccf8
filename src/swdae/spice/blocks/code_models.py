"""An XSPICE line: its ports, and the parameters of its model."""

import re
from dataclasses import dataclass
from fractions import Fraction

from swdae._errors import SwdaeError, listing
from swdae.spice.blocks import logic
from swdae.spice.blocks.bridges import DEFAULT_SUPPLY, DRIVES, READS
from swdae.spice.blocks.pieces import CLEAR_OF_ZERO, Pieces
from swdae.spice.elements import GROUND
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Law
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, assignments, undefined
from swdae.spice.text.cards import Card
from swdae.spice.text.settings import LineParameters

_TOKEN = re.compile(r"%\s*[a-z]+|[\[\]~]|[^\s\[\]~%(),]+")
_ENTRY = re.compile(r"\{[^{}]*\}|'[^']*'|[^\s,\[\]]+")
_NODES_OF_PORT = {"": 1, "v": 1, "i": 1, "d": 1, "g": 1, "vnam": 1, "vd": 2, "id": 2, "gd": 2}
_MOST_ENTRIES = 200
"""Each point of a table is a comparator, and the choice among them nests that deep."""
_LOADS = {f"{pin}_load" for pin in ("input", "data", "clk", "set", "reset", "sr", "enable")} | {"load"}
"""The capacitances of digital pins, which delay nothing in these models."""


@dataclass(frozen=True)
class CodeModelPort:
    """One connection. `kind` is what follows its %, or "null"."""

    kind: str
    names: tuple[str, ...]
    inverted: bool = False


class CodeModel:
    """One A line with its model. Each of its `connections` is a list of ports, as it may be a vector."""

    def __init__(self, card: Card, scope: Scope, context: Context) -> None:
        self.card, self.notices, self._scope = card, context.notices, scope
        self._shared, self.uic = context.shared, context.transient.uic
        self.pieces = Pieces(scope.prefix + card.text.split()[0], card.place, context.shared)
        tokens = _TOKEN.findall(card.text.lower())[1:]
        if len(tokens) < 2:
            raise card.error("write a code model as Aname ports... model.")
        found = scope.model_card(tokens[-1])
        if found is None:
            raise undefined(card, "model", tokens[-1], context.missing_libraries)
        definition, home = found
        self._evaluate = home.parameters.evaluate
        self.kind, self.settings = self._read_model(definition)
        self.connections = self._read_ports(tokens[:-1])

    def _read_model(self, definition: Card) -> tuple[str, LineParameters]:
        head, pairs = assignments(definition)
        words = re.findall(r"[^\s()]+", head.lower())
        if len(words) != 3:
            raise definition.error("write a model as .model NAME TYPE(NAME=VALUE ...).")
        texts = dict(pairs)
        if pairs and "(" in head:
            texts[pairs[-1][0]] = pairs[-1][1].removesuffix(")").strip()
        return words[2], LineParameters(texts, definition, self._evaluate)

    def _read_ports(self, tokens: list[str]) -> list[list[CodeModelPort]]:
        connections: list[list[CodeModelPort]] = []
        kind, of_vector, in_vector, inverted = "", "", False, False
        while tokens:
            token = tokens.pop(0)
            if token.startswith("%"):
                kind = token[1:].strip()
                if kind not in _NODES_OF_PORT:
                    raise self.card.error(f"the port type %{kind} is not supported. Use %v, %vd, %i, %id or %vnam.")
            elif token == "[":
                connections.append([])
                kind, of_vector, in_vector = "", kind, True
            elif token == "]":
                of_vector, in_vector = "", False
            elif token == "~":
                inverted = True
            else:
                if in_vector and kind:  # ngspice keeps a type for the rest of its vector
                    of_vector = kind
                kind = {"null": "null"}.get(token, kind or of_vector)
                others = _NODES_OF_PORT.get(kind, 1) - 1
                if others and (not tokens or tokens[0][0] in "%[]~"):
                    raise self.card.error(f"a port of type %{kind} needs two nodes.")
                if not in_vector:
                    connections.append([])
                connections[-1].append(CodeModelPort(kind, (token, *tokens[:others]), inverted))
                kind, inverted, tokens = "", False, tokens[others:]
        if in_vector or not all(0 < len(each) <= _MOST_ENTRIES for each in connections):
            raise self.card.error(f"a vector needs 1 to {_MOST_ENTRIES} ports between [ and ].")
        return connections

    def vectors(self, form: str) -> list[list[CodeModelPort]]:
        """Give the connections, which must fit a form such as "[in] out"."""
        wanted = form.split()
        too_long = any(len(each) > 1 and "[" not in name for each, name in zip(self.connections, wanted, strict=False))
        if too_long or len(wanted) != len(self.connections):
            raise self.card.error(f"write a {self.kind} block as Aname {form} model.")
        return self.connections

    def ports(self, form: str) -> list[CodeModelPort]:
        """Give the connections of a block that has no vector."""
        return [each[0] for each in self.vectors(form)]

    def nodes(self, port: CodeModelPort) -> tuple[str, str]:
        """Give the two nodes of a port."""
        plus, minus, *_ = *map(self._scope.node, port.names), GROUND
        return plus, minus

    def analogue(self, port: CodeModelPort) -> Law:
        """Read a voltage or a current."""
        if port.kind in ("", "v", "vd") and not port.inverted:
            return laws.voltage(*self.nodes(port))
        if port.kind == "vnam":
            return laws.current(self._scope.prefix + port.names[0])
        if port.kind not in ("i", "id"):
            raise self.card.error(f"{port.names[0]} must be a voltage or a current here.")
        ammeter = self.pieces.new_node()
        self.pieces.impose("E", ammeter, *self.nodes(port), laws.number(0))
        return laws.current(ammeter)

    def digital(self, port: CodeModelPort) -> Law:
        """Read a logic level, which its node holds as 0 or 1 V unless it gets a bridge."""
        if port.kind == "null":
            return logic.FALSE
        node, _ = self.nodes(port)
        level: Law = logic.FALSE
        if node != GROUND:
            level = self._level_of(node)
        if port.inverted:
            return logic.negation(level)
        return level

    def _level_of(self, node: str) -> Law:
        if ("level", node) not in self._shared:
            excess = laws.subtract(laws.voltage(node), laws.number(logic.HALF))
            self._shared["level", node] = self.pieces.comparator(excess, CLEAR_OF_ZERO)
            sensor = self.pieces.elements[-2]
            self._shared[READS, sensor.name] = str(self._supply())
        return laws.Choice(self._shared["level", node], logic.TRUE, logic.FALSE)

    def _supply(self) -> Fraction:
        try:
            return self._scope.parameters.evaluate("{vcc}", self.card)
        except SwdaeError:
            return DEFAULT_SUPPLY

    def drive(self, port: CodeModelPort, law: Law) -> None:
        """Make an output follow a law. The first output has the line's name."""
        if port.kind == "null":
            return
        kind = {"": "E", "v": "E", "vd": "E", "d": "E", "i": "G", "id": "G"}.get(port.kind)
        is_digital = self.kind.startswith(("d_", "adc_")) and self.kind != "d_dt"
        if kind is None or (port.inverted and not is_digital):
            raise self.card.error(f"the output {port.names[0]} must be a voltage or a current.")
        if port.inverted:
            law = logic.negation(law)
        name = self.pieces.name
        if any(each.name == name for each in self.pieces.elements):
            name = self.pieces.new_node()
        self.pieces.impose(kind, name, *self.nodes(port), law)
        if is_digital:
            self._shared[DRIVES, name] = str(self._supply())

    def array(self, key: str, default: int | None = None, length: int | None = None) -> list[Fraction]:
        """Give an array parameter. One with a default must have the given length."""
        text, definition = self.settings.text(key), self.settings.card
        if text is None and default is not None and length:
            return [Fraction(default)] * length
        entries = _ENTRY.findall(text or "")
        if not 0 < len(entries) <= _MOST_ENTRIES or len(entries) != (length or len(entries)):
            raise definition.error(f"{key} needs {length or f'1 to {_MOST_ENTRIES}'} values, as in {key}=[1 2].")
        return [self._evaluate(entry, definition) for entry in entries]

    def note(self, text: str) -> None:
        """Give a notice about the model."""
        self.notices.append(f"{self.settings.card.place}: {text}")

    def report_unread(self) -> None:
        """Name the parameters that nothing used."""
        if unread := self.settings.unread(_LOADS):
            self.note(f"not modelled in this {self.kind} block: {listing(unread, len(unread))}.")
