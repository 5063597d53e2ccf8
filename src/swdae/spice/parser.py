"""Flatten a netlist's cards into elements."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np

from swdae._errors import SwdaeError
from swdae.spice.cards import Card, Deck
from swdae.spice.element_lines import Part
from swdae.spice.elements import GROUND, Element, Netlist, Transient
from swdae.spice.expressions import square_root
from swdae.spice.groups import Groups
from swdae.spice.scopes import Scope, nest, ports, undefined

MOST_ELEMENTS = 20_000

_DECLARATIONS = ".param .params .func .model .global .tran .tran?"
_ANALYSES = ".ac .dc .op .noise .tf .pz .sens .disto .four .fourier .pss .sp .net .fra .nodeset"
_OUTPUT = ".print .plot .probe .save .meas .measure .width .wave .backanno .title .csparam .savebias .lprint"
_SKIPPED = set(f"{_DECLARATIONS} {_ANALYSES} {_OUTPUT}".split())
_INITIAL = re.compile(r"\s*([vi])\s*\(\s*([^()\s,]+)\s*\)\s*=\s*(\{[^}]*\}|'[^']*'|[^\s,]+)[\s,]*", re.IGNORECASE)


def parse(path: Path, parameters: Mapping[str, float] | None = None) -> Netlist:
    """Read a netlist and all that it includes. Those of `parameters` that name a top-level .param replace it."""
    deck = Deck.read(path)
    top = Scope(nest(deck.cards))
    declared = top.parameters.declared
    for name, value in (parameters or {}).items():
        if name.lower() in declared:
            top.parameters.values[name.lower()] = Fraction(repr(value))
    flat = _Flattener(deck, _transient(top, deck))
    flat.add(top)
    return replace(flat.netlist(path), parameters=declared)


def _transient(top: Scope, deck: Deck) -> Transient:
    """Read the last .tran line, or else the first tran in a .control block that can be read."""
    for card in [card for card in top.block.cards if card.keyword == ".tran"][-1:]:
        return _read_transient(card, top, deck)
    for card in top.block.cards:
        if card.keyword == ".tran?" and "$" not in card.text:
            return _read_transient(card, top, deck)
    return Transient()


def _read_transient(card: Card, top: Scope, deck: Deck) -> Transient:
    words = card.split()[0][1:]
    flags = {word.lower() for word in words} & {"uic", "startup", "steady", "nodiscard", "step"}
    times = [top.parameters.evaluate(word, card) for word in words if word.lower() not in flags]
    step, stop, start, *_ = [Fraction(0)] * (len(times) == 1) + times + [Fraction(0)] * 3
    if len(times) > 4 or step < 0 or not 0 <= start < stop:
        raise card.error("write .tran STEP STOP [START [MAXSTEP]] [UIC], with STOP after START.")
    if "startup" in flags:
        deck.notices.append(f"{card.place}: startup is taken as UIC, so the sources are on at once, with no ramp.")
    return Transient(step, stop, start, bool(flags & {"uic", "startup"}))


class _Flattener:
    def __init__(self, deck: Deck, transient: Transient) -> None:
        self._deck, self._transient = deck, transient
        self._elements: dict[str, Element] = {}
        self._couplings: list[tuple[Card, list[str], Fraction]] = []
        self._initial: list[tuple[Card, str, str, Fraction]] = []
        self._visited = 0

    def add(self, scope: Scope) -> None:
        for card in scope.block.cards:
            self._visited += scope.depth > 0
            if len(self._elements) >= MOST_ELEMENTS or self._visited > 5 * MOST_ELEMENTS:
                raise card.error(f"the circuit passes the limit of {MOST_ELEMENTS} elements.")
            letter = card.text[0].upper()
            if letter == ".":
                self._command(card, scope)
            elif letter == "X":
                self._instance(card, scope)
            elif letter == "K":
                words, named = card.split()
                if len(words) < 4 or named:
                    raise card.error("write a coupling as Kname L1 L2 ... coefficient.")
                names = [(scope.prefix + word).lower() for word in words[1:-1]]
                self._couplings.append((card, names, scope.parameters.evaluate(words[-1], card)))
            else:
                for element in Part(card, scope, self._deck, self._transient).branches():
                    if other := self._elements.get(element.name.lower()):
                        raise card.error(f"the name {element.name} is used already, at {other.place}.")
                    self._elements[element.name.lower()] = element

    def _instance(self, card: Card, scope: Scope) -> None:
        if len(words := ports(card)) < 2:
            raise card.error("write an instance as Xname nodes... subcircuit.")
        if (block := scope.subcircuit(words[-1])) is None:
            raise undefined(card, "subcircuit", words[-1], self._deck.missing)
        self._visited += len(block.cards)
        self.add(scope.enter(card, block))

    def _command(self, card: Card, scope: Scope) -> None:
        keyword, notices = card.keyword, self._deck.notices
        if keyword == ".ic":
            if _INITIAL.sub("", card.text[3:]).strip():
                raise card.error("write initial conditions as .ic v(node)=value or i(Lname)=value.")
            for kind, name, text in _INITIAL.findall(card.text[3:]):
                name = scope.node(name) if kind in "vV" else (scope.prefix + name).lower()
                self._initial.append((card, kind.lower(), name, scope.parameters.evaluate(text, card)))
        elif keyword in (".opt", ".option", ".options"):
            if found := re.search(r"\b([rcg]shunt|rseries|scale|temp)\s*=", card.text, re.IGNORECASE):
                notices.append(f"{card.place}: the option {found[1]} is not applied.")
        elif keyword in (".step", ".temp"):
            notices.append(f"{card.place}: {keyword} is not applied. Parameters keep their .param values, at 27 °C.")
        elif keyword not in _SKIPPED:
            raise card.error(
                f"{keyword[:40]} is not supported. Remove it, and write out the circuit that it stands for."
            )

    def _inductor(self, name: str, card: Card) -> Element:
        element = self._elements.get(name)
        if element is None or element.kind != "L":
            raise card.error(f"there is no inductor {name.upper()}.")
        return element

    def _mutual(self) -> dict[tuple[str, str], Fraction]:
        """Write each coupled inductance as a first one times a ratio squared, so that K = 1 is exactly singular."""
        groups, factors = Groups(), {}
        for card, names, factor in self._couplings:
            if abs(factor) > 1 or len(set(names)) < len(names):
                raise card.error("a coupling needs different inductors, and a coefficient between -1 and 1.")
            for name in names:
                groups.join(self._inductor(name, card).name.lower(), names[0])
            for a, b in combinations(names, 2):
                factors[a, b] = factors[b, a] = factor
        coupled = sorted({name for name, _ in factors})
        if (
            coupled
            and np.linalg.eigvalsh([[float(factors.get((a, b), a == b)) for b in coupled] for a in coupled])[0] < -1e-12
        ):
            raise self._couplings[-1][0].error(
                "these couplings would store negative energy. Couple every pair of windings."
            )
        base = {name: self._elements[groups.root(name)].value for name in coupled}
        ratio = {name: square_root(self._elements[name].value / base[name]) for name in coupled}
        for name in coupled:
            self._elements[name] = replace(self._elements[name], value=base[name] * ratio[name] ** 2)
        return {
            (self._elements[a].name, self._elements[b].name): factor * base[a] * ratio[a] * ratio[b]
            for (a, b), factor in factors.items()
        }

    def netlist(self, path: Path) -> Netlist:
        mutual = self._mutual()
        elements, notices = tuple(self._elements.values()), self._deck.notices
        nodes = {node for element in elements for node in element.nodes}
        if GROUND not in nodes:
            raise SwdaeError(
                f"{path}: {'no element is connected to ground, node 0' if elements else 'there are no elements'}."
            )
        for element in elements:
            if element.kind in "FH" and element.control[0] not in self._elements:
                raise SwdaeError(
                    f"{element.place}: there is no source {element.control[0].upper()} for {element.name} to sense."
                )
            if element.kind in "EG" and (loose := set(element.control) - nodes):
                raise SwdaeError(
                    f"{element.place}: nothing is connected to the control node {loose.pop()} of {element.name}."
                )
            if element.initial and not self._transient.uic and self._transient.stop:
                notices.append(f"{element.place}: IC= counts only with UIC on the .tran line, as in ngspice.")
        for card, kind, name, _ in self._initial:
            if kind == "v" and name not in nodes:
                raise card.error(f"there is no node {name}.")
        if any(card.keyword == ".backanno" for card in self._deck.cards) and any(
            element.kind == "L" and f"{name}.rser" not in self._elements for name, element in self._elements.items()
        ):
            notices.append("An inductor without Rser is lossless here, where LTspice gives it 1 mΩ.")
        voltages = {name: value for _, kind, name, value in self._initial if kind == "v"}
        currents = {self._inductor(name, card).name: value for card, kind, name, value in self._initial if kind == "i"}
        files = tuple(self._deck.files)
        return Netlist(
            self._deck.title,
            files,
            elements,
            mutual,
            voltages,
            currents,
            self._transient,
            tuple(dict.fromkeys(notices)),
        )
