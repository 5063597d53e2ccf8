"""Flatten a netlist's cards into elements."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from swdae._errors import SwdaeError
from swdae.spice.blocks.behavioural_lines import read_behavioural
from swdae.spice.blocks.bridges import with_bridges
from swdae.spice.blocks.products import with_linear_products
from swdae.spice.blocks.readers import is_stock_op_amp, read_block
from swdae.spice.blocks.varying import read_varying
from swdae.spice.elements import GROUND, INNER, Element, Netlist, Waveform
from swdae.spice.expressions.laws import is_curved
from swdae.spice.lines.couplings import Coupling, couple, inductor
from swdae.spice.lines.device_lines import DEVICE_LETTERS, DeviceLine
from swdae.spice.lines.element_lines import ElementLine
from swdae.spice.lines.line import Line
from swdae.spice.lines.unknown_parts import unknown_part, unreadable
from swdae.spice.options import OPTION_LINES, Context, changes_the_circuit, read_options, read_transient
from swdae.spice.read_options import ReadOptions
from swdae.spice.scopes import Scope, nest, ports, undefined
from swdae.spice.steps import first_steps
from swdae.spice.text.cards import Card
from swdae.spice.text.control import ALTER, ALTERED_PARAMETER
from swdae.spice.text.deck import Deck
from swdae.spice.text.dialect import LTSPICE

MOST_ELEMENTS = 20_000
_MOST_VISITS = 5 * MOST_ELEMENTS
"""Of lines in subcircuits, which can multiply without making any element."""
_DECLARATIONS = {".param", ".params", ".func", ".model", ".global", ".control", ALTERED_PARAMETER}
_OF_THE_WHOLE = {".tran", ".tran?", ".temp", ".step", *OPTION_LINES}
_ANALYSES = ".ac .dc .op .noise .tf .pz .sens .disto .four .fourier .pss .sp .net .fra"
_OUTPUT = ".print .plot .probe .save .meas .measure .width .wave .backanno .title .csparam .savebias .lprint"
_HARMLESS = set(f"{_ANALYSES} {_OUTPUT}".split())
_INITIAL = re.compile(r"\s*([vi])\s*\(\s*([^()\s,]+)\s*\)\s*=?\s*(\{[^}]*\}|'[^']*'|[^\s,]+)[\s,]*", re.IGNORECASE)


class _InitialValue(NamedTuple):
    """An entry of an .ic or .nodeset line. `kind` is "v" or "i"."""

    card: Card
    kind: str
    name: str
    value: Fraction


def parse(path: Path, parameters: Mapping[str, float] | None = None, options: ReadOptions | None = None) -> Netlist:
    """Read a netlist and all that it includes. Those of `parameters` that name a top-level .param replace it."""
    deck = Deck.read(path, options or ReadOptions.of())
    block, notices, reading = nest(deck.cards, deck.notices), deck.notices, deck.dialect
    block.cards += first_steps(block.cards, [name.lower() for name in parameters or {}], notices)
    top = Scope(block, reading)
    top.stock_model = deck.stock_model
    for card in block.cards:
        if card.keyword == ALTERED_PARAMETER:
            _, name, text = card.text.split(None, 2)
            top.parameters.define(name.lower(), text, card)
    declared = top.parameters.declared
    for name, value in (parameters or {}).items():
        if name.lower() in declared:
            top.parameters.values[name.lower()] = Fraction(repr(value))
    settings = read_options(block.cards, top.parameters, notices)
    for name in ("temp", "temper"):
        if name not in declared:
            top.parameters.values[name] = settings.temp
    transient = read_transient(block.cards, top.parameters, notices)
    flat = _Flattener(Context(reading, transient, settings, notices, deck))
    flat.add(top)
    netlist = flat.netlist(deck)  # first, so that a parameter which nothing uses adds no notice
    return replace(netlist, parameters=declared, parameter_values=top.parameters.declared_values())


class _Flattener:
    def __init__(self, context: Context) -> None:
        self._context, self._notices = context, context.notices
        self._elements: dict[str, Element] = {}
        self._couplings: list[Coupling] = []
        self._initial: list[_InitialValue] = []
        self._guesses: list[_InitialValue] = []
        self._unknown = list(context.deck.lacking)
        self._sources: list[str] = []
        self._visited = 0

    def add(self, scope: Scope) -> None:
        for card in scope.block.cards:
            self._visited += scope.depth > 0
            if len(self._elements) >= MOST_ELEMENTS or self._visited > _MOST_VISITS:
                raise card.error(f"the circuit passes the limit of {MOST_ELEMENTS} elements.")
            readers = {".": self._command, "X": self._instance, "K": self._coupling}
            counts = len(self._elements), len(self._couplings), len(self._unknown), len(self._context.shared)
            try:
                readers.get(card.text[0].upper(), self._element)(card, scope)
            except SwdaeError as error:
                part = unknown_part(card, scope, error)
                if part is None or self._visited > _MOST_VISITS or len(self._elements) >= MOST_ELEMENTS:
                    raise
                self._undo(*counts)
                self._unknown.append(part)

    def _undo(self, elements: int, couplings: int, unknown: int, shared: int) -> None:
        """Forget what a part added before its error."""
        del self._couplings[couplings:], self._unknown[unknown:]
        for table, count in ((self._elements, elements), (self._context.shared, shared)):
            while len(table) > count:
                table.popitem()

    def _element(self, card: Card, scope: Scope) -> None:
        reader: type[Line] = ElementLine
        if card.text[0].upper() in DEVICE_LETTERS:
            reader = DeviceLine
        context = self._context
        found = read_varying(card, scope, context) or read_block(card, scope, context)
        if found is None:
            found = read_behavioural(card, scope, context) or reader(card, scope, context).branches()
        for element in found:
            if other := self._elements.get(element.name.lower()):
                raise card.error(f"the name {element.name} is used already, at {other.place}.")
            self._elements[element.name.lower()] = element
            if element.kind in "VI" and not scope.depth and INNER not in element.name:
                self._sources.append(element.name)

    def _coupling(self, card: Card, scope: Scope) -> None:
        words, named = card.split()
        if len(words) < 4 or named:
            raise card.error("write a coupling as Kname L1 L2 ... coefficient.")
        names = [scope.element(word) for word in words[1:-1]]
        self._couplings.append(Coupling(card, names, scope.parameters.evaluate(words[-1], card)))

    def _instance(self, card: Card, scope: Scope) -> None:
        if card.problem:
            raise card.error(card.problem)
        if len(words := ports(card)) < 2:
            raise card.error("write an instance as Xname nodes... subcircuit.")
        home = scope.home_of_subcircuit(words[-1])
        if is_stock_op_amp(words[-1], home):
            self._element(card, scope)
            return
        if home is None:
            raise undefined(card, "subcircuit", words[-1], self._context.missing_libraries)
        inner = scope.enter(card, home)
        self._visited += len(inner.block.cards)
        self.add(inner)

    def _command(self, card: Card, scope: Scope) -> None:
        keyword = card.keyword
        if keyword == ".ic":
            self._initial += _initial_values(card, scope)
        elif keyword == ".nodeset":
            self._guesses += _initial_values(card, scope)
        elif keyword == ALTER:
            self._alter(card, scope)
        elif keyword in _OF_THE_WHOLE:
            if scope.depth and changes_the_circuit(card):
                raise card.error(f"{keyword} inside a subcircuit is not supported. Move it to the top level.")
        elif keyword not in _HARMLESS | _DECLARATIONS:
            raise card.error(
                f"{keyword[:40]} is not supported. Remove it, and write out the circuit that it stands for."
            )

    def _alter(self, card: Card, scope: Scope) -> None:
        """A source with a waveform keeps that, as its DC value does not count in a transient."""
        _, name, text = card.text.split(None, 2)
        element, value = self._elements.get(scope.element(name)), scope.parameters.evaluate(text, card)
        if element is None or element.kind not in "RLCVI" or (element.kind in "LC" and value <= 0):
            raise card.error(f"{name} must be a source, or a resistor, capacitor or inductor that can take this value.")
        if element.kind in "RLC":
            element = replace(element, value=value * element.copies ** (1 if element.kind == "C" else -1))
        elif isinstance(element.waveform.source, float):
            element = replace(element, waveform=Waveform(float(value)))
        self._elements[element.name.lower()] = element

    def netlist(self, deck: Deck) -> Netlist:
        """Check the whole, and give it."""
        try:
            return self._netlist(deck)
        except SwdaeError:
            if self._unknown:  # what is missing may be inside that part
                raise unreadable(self._unknown) from None
            raise

    def _netlist(self, deck: Deck) -> Netlist:
        path = deck.files[0]
        mutual = couple(self._couplings, self._elements, self._notices)
        nodes = {node for element in self._elements.values() for node in element.nodes}
        nodes |= {pin for part in self._unknown for pin in part.pins}
        if not nodes:
            raise SwdaeError(f"{path}: there are no elements.")
        if GROUND not in nodes:
            raise SwdaeError(f"{path}: no element is connected to ground, node 0.")
        self._check_controls(nodes)
        # With UIC, ngspice starts from .nodeset. Otherwise it chooses among operating points.
        is_start = self._context.transient.uic and self._context.dialect.name != LTSPICE
        stated = [*self._guesses * is_start, *self._initial]
        guessed = {each.name: each.value for each in self._guesses if each.kind == "v" and each.name in nodes}
        for card, kind, name, _ in self._initial:
            if kind == "v" and name not in nodes:
                self._notices.append(f"{card.place}: there is no node {name}, so its initial value is left out.")
        voltages = {each.name: each.value for each in stated if each.kind == "v" and each.name in nodes}
        currents = {inductor(self._elements, e.name, e.card).name: e.value for e in self._initial if e.kind == "i"}
        bridged = with_bridges(list(self._elements.values()), self._context.shared, self._notices)
        linear = with_linear_products(bridged, self._context.shared, self._notices)
        elements = (*linear, *self._shunts(nodes))
        notices, context = tuple(dict.fromkeys(self._notices)), self._context
        return Netlist(
            deck.title,
            tuple(deck.files),
            elements,
            mutual,
            voltages,
            currents,
            context.transient,
            notices,
            context.dialect.name,
            unknown=tuple(self._unknown),
            guessed_nodes=guessed,
            ramped=tuple(self._sources) * context.transient.startup,
        )

    def _check_controls(self, nodes: set[str]) -> None:
        for element in self._elements.values():
            for name in element.sensed_currents:
                sensed = self._elements.get(name)
                if sensed is None:
                    raise SwdaeError(f"{element.place}: there is no source {name.upper()} for {element.name} to sense.")
                is_curve = sensed.law is not None and is_curved(sensed.law)  # whose current is then an input's
                if (
                    element.law
                    and not is_curve
                    and (sensed.kind == "F" or (sensed.kind == "G" and sensed.sensed_currents))
                ):
                    raise SwdaeError(f"{element.place}: sense the current of {sensed.name} with a source of 0 V.")
            if element.kind in "EG" and (loose := set(element.control) - nodes):
                raise SwdaeError(
                    f"{element.place}: nothing is connected to the control node {loose.pop()} of {element.name}."
                )

    def _shunts(self, nodes: set[str]) -> list[Element]:
        """Give the resistors to ground that the option rshunt asks for."""
        value = self._context.options.shunt
        if value and any(element.switch.junction for element in self._elements.values()):
            self._notices.append("The option rshunt acts on the netlist's nodes, but not on those inside its devices.")
        outer = sorted(node for node in nodes - {GROUND} if INNER not in node)
        return [Element("R", f"Rshunt.{node}", node, GROUND, "rshunt", value) for node in outer if value]


def _initial_values(card: Card, scope: Scope) -> list[_InitialValue]:
    entries = card.text[len(card.keyword) :]
    if _INITIAL.sub("", entries).strip():
        raise card.error(f"write initial conditions as {card.keyword} v(node)=value or i(Lname)=value.")
    found = []
    for kind, name, text in _INITIAL.findall(entries):
        if kind in "vV":
            name = scope.node(name)
        else:
            name = scope.element(name)
        found.append(_InitialValue(card, kind.lower(), name, scope.parameters.evaluate(text, card)))
    return found
