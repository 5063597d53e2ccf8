"""Subcircuits, and the models and parameters that each level of a netlist can see."""

import re
from dataclasses import dataclass, field

from swdae._errors import SwdaeError
from swdae.spice.cards import MOST_DEPTH, Card
from swdae.spice.devices import Model
from swdae.spice.elements import GROUND
from swdae.spice.expressions import Parameters

_ASSIGNMENT = re.compile(r"(?<![\w.])([^\W\d]\w*)\s*=(?!=)")
_FUNCTION = re.compile(r"\.\w+\s+(\w+)\s*\(([\w\s,]*)\)\s*=?(.+)")


@dataclass
class Block:
    """The top level of a netlist, or one subcircuit's definition."""

    header: Card | None
    cards: list[Card] = field(default_factory=list)
    blocks: dict[str, "Block"] = field(default_factory=dict)


def nest(cards: list[Card]) -> Block:
    """Sort cards into their subcircuits."""
    stack = [Block(None)]
    for card in cards:
        if card.keyword == ".subckt":
            if len(words := card.text.replace("(", " ").split()) < 2 or len(stack) > MOST_DEPTH:
                raise card.error(f".subckt needs a name, and may be nested at most {MOST_DEPTH} deep.")
            stack.append(stack[-1].blocks.setdefault(words[1].lower(), Block(card)))
            if stack[-1].header is not card:
                stack[-1] = Block(card)  # as in ngspice, the first definition counts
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
    """One instance of a block."""

    def __init__(
        self, block: Block, caller: "Scope | None" = None, name: str = "", nodes: dict[str, str] | None = None
    ) -> None:
        self.block, self.caller = block, caller
        self.prefix: str = f"{caller.prefix}{name}." if caller else ""
        self.depth: int = caller.depth + 1 if caller else 0
        self.parameters: Parameters = Parameters(caller.parameters if caller else None)
        self.shared: set[str] = caller.shared if caller else set()
        self._nodes = nodes or {}
        self._models: dict[str, Card] = {}
        for card in [block.header, *block.cards] if block.header else block.cards:
            self._declare(card)

    def _declare(self, card: Card) -> None:
        keyword = card.keyword
        if keyword in (".func", ".param") and (match := _FUNCTION.fullmatch(card.text)):
            self.parameters.functions[match[1].lower()] = match[2].lower().replace(",", " ").split(), match[3]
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
            self._models.setdefault(words[1].lower(), card)
        elif keyword == ".global":
            self.shared.update(card.text.lower().split()[1:])

    def node(self, word: str) -> str:
        """Give a node's name in the flattened netlist."""
        name = word.lower()
        if name in self._nodes:
            return self._nodes[name]
        if name in (GROUND, "gnd"):
            return GROUND
        return name if name in self.shared or name.startswith("$g_") else self.prefix.lower() + name

    def model(self, name: str) -> Model | None:
        """Find a model here or further out."""
        if (card := self._models.get(name.lower())) is None:
            return self.caller.model(name) if self.caller else None
        words, named = card.split()
        if len(words) < 3:
            raise card.error("write a model as .model NAME TYPE(...).")
        kind, flags = words[2].lower(), tuple(word.lower() for word in words[3:])
        if stray := [flag for flag in flags if flag not in ("pchan", "nchan")]:
            raise card.error(f"cannot read {stray[0]!r} in this model. Write its type, then NAME=VALUE pairs.")
        return Model(words[1], kind, flags, named, card, self.parameters.evaluate)

    def subcircuit(self, name: str) -> Block | None:
        """Find a subcircuit here or further out."""
        return self.block.blocks.get(name.lower()) or (self.caller.subcircuit(name) if self.caller else None)

    def enter(self, card: Card, block: Block) -> "Scope":
        """Make the scope of the instance that an X line describes."""
        assert block.header is not None
        (name, *nodes, definition), formal = ports(card), [word.lower() for word in ports(block.header)[2:]]
        outer: Scope | None = self
        while outer:
            if outer.block is block:
                raise card.error(f"the subcircuit {definition} contains itself.")
            outer = outer.caller
        if self.depth >= MOST_DEPTH:
            raise card.error(f"subcircuits are nested beyond the limit of {MOST_DEPTH} levels.")
        if len(nodes) != len(formal):
            raise card.error(f"the subcircuit {definition} has {len(formal)} nodes, but {name} gives {len(nodes)}.")
        inner = Scope(block, self, name, dict(zip(formal, map(self.node, nodes), strict=True)))
        for key, text in assignments(card)[1]:
            inner.parameters.values[key] = value = self.parameters.evaluate(text, card)
            if key == "m" and value != 1 and "m" not in dict(assignments(block.header)[1]):
                raise card.error("m= on a subcircuit is not supported. Place it that many times.")
        return inner


def undefined(card: Card, kind: str, name: str, missing: list[str]) -> SwdaeError:
    """Make the error for a model or subcircuit that no file defines."""
    cause = f" It may be in {', '.join(missing)}, which was not found." if missing else ""
    return card.error(
        f"the {kind} {name} is not defined.{cause} Add its definition, or put its library beside the netlist."
    )
