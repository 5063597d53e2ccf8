"""Subcircuits, and the models and parameters that each level of a netlist can see."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from swdae._errors import SwdaeError, listing
from swdae.spice.devices.darlingtons import beside_an_igbt, leaving_out
from swdae.spice.devices.switches import ModelCard
from swdae.spice.elements import GROUND
from swdae.spice.expressions.parameters import Function, Parameters
from swdae.spice.text.cards import MOST_DEPTH, Card
from swdae.spice.text.dialect import LTSPICE, Dialect
from swdae.spice.text.settings import LineParameters

_ASSIGNMENT = re.compile(r"(?<![\w.])([^\W\d]\w*)\s*=(?!=)")
_FUNCTION = re.compile(r"\.\w+\s+(\w+)\s*\(([\w\s,]*)\)\s*=?(.+)")


@dataclass
class Block:
    """The top level of a netlist, or one subcircuit's definition."""

    header: Card | None
    cards: list[Card] = field(default_factory=list)
    blocks: dict[str, "Block"] = field(default_factory=dict)

    @cached_property
    def windings(self) -> frozenset[str]:
        """The inductors that its K lines name, in lower case."""
        couplings = [card for card in self.cards if card.text[0].upper() == "K"]
        named = (word.lower() for card in couplings for word in card.split()[0][1:-1])
        return frozenset(self.drawn_names.get(word, word) for word in named)

    @cached_property
    def drawn_names(self) -> dict[str, str]:
        """The lines' names by those of their parts, where LTspice had to put an element's letter first."""
        names = {card.keyword for card in self.cards}
        return {name[2:]: name for name in sorted(names) if name[1:2] == "§" and name[2:] not in names}


def nest(cards: list[Card], notices: list[str]) -> Block:
    """Sort cards into their subcircuits."""
    stack = [Block(None)]
    for card in cards:
        if card.keyword == ".subckt":
            if len(words := card.text.replace("(", " ").split()) < 2 or len(stack) > MOST_DEPTH:
                raise card.error(f".subckt needs a name, and may be nested at most {MOST_DEPTH} deep.")
            stack.append(stack[-1].blocks.setdefault(words[1].lower(), Block(card)))
            if stack[-1].header is not card:
                notices.append(
                    f"{card.place}: {words[1]} is defined again. As in ngspice, the first definition counts."
                )
                stack[-1] = Block(card)
        elif card.keyword != ".ends":
            stack[-1].cards.append(card)
        elif stack.pop().header is None:
            raise card.error(".ends has no .subckt before it.")
    if header := stack[-1].header:
        raise header.error("this .subckt has no .ends.")
    return stack[0]


def assignments(card: Card) -> tuple[str, list[tuple[str, str]]]:
    """Split a card into what precedes its first NAME=, and each name with its expression, which may hold spaces."""
    head, *rest = _ASSIGNMENT.split(card.text)
    return head, [(name.lower(), text.strip(" \t,")) for name, text in zip(rest[::2], rest[1::2], strict=True)]


def ports(card: Card) -> list[str]:
    """Give the words of a .subckt or X line that precede its parameters."""
    return [word for word in re.split(r"[\s(),]+", assignments(card)[0]) if word and word.lower() != "params:"]


class Scope:
    """One instance of a block. As in ngspice, it sees its `caller`'s parameters, and the rest of its `home`."""

    def __init__(
        self,
        block: Block,
        dialect: Dialect,
        caller: "Scope | None" = None,
        home: "Scope | None" = None,
        name: str = "",
        nodes: dict[str, str] | None = None,
    ) -> None:
        self.block, self.caller, self._home, self._dialect = block, caller, home, dialect
        self.prefix: str = ""
        self.depth: int = 0
        self.shared: set[str] = set()
        if caller:
            self.prefix = f"{caller.prefix}{name}."
            self.depth = caller.depth + 1
            self.shared = caller.shared
        self.parameters: Parameters = Parameters(dialect)
        if caller and home:
            self.parameters = Parameters(dialect, caller.parameters, home.parameters)
        self._nodes = nodes or {}
        self._models: dict[str, Card] = {}
        self._redefined: dict[str, Card] = {}
        self._inheriting: list[Card] = []
        self.stock_model: Callable[[str], Card | None] = caller.stock_model if caller else lambda _: None
        if block.header:
            self._declare(block.header)
        for card in block.cards:
            self._declare(card)

    def _declare(self, card: Card) -> None:
        keyword = card.keyword
        if keyword in (".func", ".param") and (match := _FUNCTION.fullmatch(card.text)):
            self.parameters.functions[match[1].lower()] = Function(
                match[2].lower().replace(",", " ").split(), match[3], self.parameters
            )
        elif keyword in (".param", ".params", ".subckt"):
            head, pairs = assignments(card)
            if keyword != ".subckt" and len(words := head.split()) > 1:
                if len(words) != 3 or pairs:
                    raise card.error("write parameters as .param NAME=VALUE.")
                pairs = [(words[1].lower(), words[2])]
            for name, text in pairs:
                self.parameters.define(name, text, card)
        elif keyword == ".func":
            raise card.error("write a function as .func NAME(a, b) {expression}.")
        elif keyword == ".model" and len(words := card.text.split()) > 1:
            first = self._models.setdefault(words[1].lower(), card)
            if first.text.lower() != card.text.lower():
                self._redefined[words[1].lower()] = card
        elif keyword == ".global":
            self.shared.update(card.text.lower().split()[1:])

    def node(self, word: str) -> str:
        """Give a node's name in the flattened netlist."""
        name = word.lower()
        if name in self._nodes:
            return self._nodes[name]
        if name in (GROUND, "gnd"):
            return GROUND
        if name in self.shared or name.startswith("$g_"):
            return name
        return self.prefix.lower() + name

    def element(self, word: str) -> str:
        """Give an element's name in the flattened netlist, in lower case. A schematic's Pri is the line L§Pri."""
        return self.prefix.lower() + self.block.drawn_names.get(word.lower(), word.lower())

    def model(self, name: str) -> ModelCard | None:
        """Find a model here or further out."""
        card = self._models.get(name.lower())
        if card is None and self._home:
            return self._home.model(name)
        if card is None:
            return None
        if again := self._redefined.get(name.lower()):
            self._dialect.notices.append(
                f"{again.place}: {name} is defined again. As in ngspice, the first one counts."
            )
        return self.read_model(card)

    def read_model(self, card: Card) -> ModelCard:
        """Read a .model line. As in ngspice, a number may follow its name with no equals sign."""
        words, named = card.split()
        if len(words) < 3:
            raise card.error("write a model as .model NAME TYPE(...).")
        if words[2].lower().startswith("ako:"):
            return self._kind_of(card, " ".join(words[2:])[len("ako:") :].split(), named)
        flags, rest = [], words[3:]
        while rest:
            word = rest.pop(0).lower()
            if word in ("pchan", "nchan"):
                flags.append(word)
            elif not word.isidentifier():
                raise card.error(f"cannot read {word!r} in this model. Write its type, then NAME=VALUE pairs.")
            elif rest and not rest[0].isidentifier():
                named[word] = rest.pop(0)
            else:
                self._dialect.notices.append(f"{card.place}: {word} in this model has no value, so it is left out.")
        return ModelCard(
            words[1], words[2].lower(), tuple(flags), LineParameters(named, card, self.parameters.evaluate)
        )

    def _kind_of(self, card: Card, words: list[str], named: dict[str, str]) -> ModelCard:
        """Read a model that is "a kind of" another, whose values it takes unless it has its own."""
        found = self.model_card(words[0]) if words else None
        base = found[0] if found else words and self.stock_model(words[0])
        name = card.text.split()[1]
        if not base or base in self._inheriting:
            raise card.error(f"{name} must be a kind of another model that is defined.")
        self._inheriting.append(base)
        try:
            model = self.read_model(base)
        finally:
            self._inheriting.pop()
        return replace(model, name=name, settings=model.settings.with_texts(named, card))

    def model_card(self, name: str) -> "tuple[Card, Scope] | None":
        """Find a model's line and the scope that holds it, for a model whose values may be arrays."""
        if card := self._models.get(name.lower()):
            return card, self
        if self._home:
            return self._home.model_card(name)
        return None

    def home_of_subcircuit(self, name: str) -> "Scope | None":
        """Find the scope that defines a subcircuit, here or further out."""
        if name.lower() in self.block.blocks:
            return self
        if self._home:
            return self._home.home_of_subcircuit(name)
        return None

    def enter(self, card: Card, home: "Scope") -> "Scope":
        """Make the scope of the instance that an X line describes."""
        name, *nodes, definition = ports(card)
        block = home.block.blocks[definition.lower()]
        assert block.header is not None
        formal = [word.lower() for word in ports(block.header)[2:]]
        outer: Scope | None = self
        while outer:
            if outer.block is block:
                raise card.error(f"the subcircuit {definition} contains itself.")
            outer = outer.caller
        if self.depth >= MOST_DEPTH:
            raise card.error(f"subcircuits are nested beyond the limit of {MOST_DEPTH} levels.")
        if len(nodes) != len(formal):
            raise card.error(f"the subcircuit {definition} has {len(formal)} nodes, but {name} gives {len(nodes)}.")
        if left_out := beside_an_igbt(formal, block.cards):
            block = replace(block, cards=leaving_out(block.cards, left_out))
            names = [each.text.split()[0] for each in left_out]
            self._dialect.notices.append(
                f"{left_out[0].place}: {definition} is taken as an IGBT that switches at once. "
                f"Left out: {listing(names, len(names))}."
            )
        inner = Scope(block, self._dialect, self, home, name, dict(zip(formal, map(self.node, nodes), strict=True)))
        for key, text in assignments(card)[1]:
            value = self.parameters.evaluate(text, card)
            if key not in inner.parameters.declared:
                if key == "m" and value != 1:
                    raise card.error("m= on a subcircuit is not supported. Place it that many times.")
                subject = f"{key}=, which {definition} does not declare, is"
                if key != "m" and self._dialect.choose(card, subject, "dropped", "passed in", LTSPICE) != LTSPICE:
                    continue
            inner.parameters.values[key] = value
        return inner


def undefined(card: Card, kind: str, name: str, missing: list[str], remedy: str = "") -> SwdaeError:
    """Make the error for a model or subcircuit that no file defines."""
    message = f"the {kind} {name} is not defined."
    if missing:
        message += f" It may be in {', '.join(missing)}, which was not found or is encrypted."
    return card.error(
        f"{message} Add its definition, or put its library beside the netlist, or give the library's folder with "
        f"--library, or libraries= in Python.{remedy}"
    )
