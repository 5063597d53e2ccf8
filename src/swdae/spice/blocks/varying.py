"""Nonlinear capacitors and inductors: by their value, or by their charge or flux."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from swdae._errors import SwdaeError
from swdae.model.laws.formulas import Formula, Signal, derivative, product, signals_in, value_at
from swdae.spice.blocks.behaviour import Behaviour
from swdae.spice.blocks.pieces import Pieces
from swdae.spice.elements import GROUND, Element, Varying
from swdae.spice.expressions import laws
from swdae.spice.expressions.formulas import formula_of
from swdae.spice.expressions.laws import Apply, Law, Linear, value_of
from swdae.spice.expressions.numbers import exactly
from swdae.spice.expressions.syntax import CallSyntax, Tree
from swdae.spice.lines.element_lines import VALUE_NAMES, ElementLine
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, assignments
from swdae.spice.text.cards import Card

_INTEGRALS = {"C": "q", "L": "flux"}
_SIGNAL = re.compile(r"(?<![\w.])(?:([vi])\s*\(|time\b)", re.IGNORECASE)
_NEAR_ZERO = 1e-15, 1.0
"""The levels of its signals at which a part's stated value is sought. The first lies just past a corner at zero."""
_VANISHING = 1e-6
"""A value at zero below this share of that at one is a root of the law, and says nothing of the part's size."""


class _Smooth(Behaviour):
    """Keeps decisions as functions. With comparators for them, a jump across a table's corner would lose charge."""

    def _choice(self, call: CallSyntax, read: Callable[[Tree], Law]) -> Law:
        return Apply("?", tuple(map(read, call.arguments)))

    def _call(self, written: str, arguments: list[Law]) -> Law:
        if written in ("+", "-", "*", "/", "neg") or all(value_of(each) is not None for each in arguments):
            return super()._call(written, arguments)
        return Apply(self._operation(written, arguments), tuple(arguments))


def read_varying(card: Card, scope: Scope, context: Context) -> list[Element] | None:
    """Read a capacitor or an inductor whose value depends on a signal, or give None for any other line."""
    kind = card.text[0].upper()
    if kind not in _INTEGRALS:
        return None
    head, pairs = assignments(card)
    words, settings = head.split(None, 3), dict(pairs)
    key = next((key for key in (_INTEGRALS[kind], *VALUE_NAMES[kind]) if key in settings), "")
    text, is_integral = settings.pop(key, "".join(words[3:])), key == _INTEGRALS[kind]
    parameters = scope.parameters
    senses = any(not (parameters.function(v.lower()) if v else parameters.knows("time")) for v in _SIGNAL.findall(text))
    if len(words) < 3 or not (is_integral or senses):
        return None
    name, plus, minus = words[:3]
    rest = " ".join(f"{key}={value}" for key, value in settings.items())
    core, *parasitics = ElementLine(replace(card, text=f"{name} {plus} {minus} 1 {rest}"), scope, context).branches()
    pieces = Pieces(core.name, card.place, context.shared)
    try:
        value = _value(_Smooth(pieces, card, scope, context), text, is_integral, core, card)
        near_zero = [value_at(value, {}, level) for level in _NEAR_ZERO]
        usable = [each for each in near_zero if 0 < each < math.inf]
        if not usable:
            raise card.error(f"{name} must have a positive value at zero, or at one volt or ampere.")
        stated = next(each for each in usable if each >= _VANISHING * usable[-1])
    except SwdaeError as error:  # which a constant value can still mend
        return [
            replace(core, varying=Varying(1.0, f"{error} To hold {name} constant, give --set {core.name}=VALUE.")),
            *parasitics,
        ]
    varying = Varying(product(1 / stated, value)) if signals_in(value) else None
    return [replace(core, value=core.value * exactly(stated), varying=varying), *parasitics, *pieces.elements]


def _value(behaviour: Behaviour, text: str, is_integral: bool, core: Element, card: Card) -> Formula:
    """Give the incremental value. In a charge or a flux, LTspice's x is the part's own voltage or current."""
    own = Linear(((("state", core.state), laws.number(1).constant),))
    others: dict[laws.Term, Law] = {("i", core.name.lower()): own}
    if core.kind == "C":
        others = {("v", core.plus): laws.add(own, laws.voltage(core.minus))}
        if core.plus == GROUND:
            others = {("v", core.minus): laws.scale(-1, own)}
    law = laws.with_terms(behaviour.law(text, {"x": own} if is_integral else {}), others)
    try:
        formula = formula_of(law, lambda term: Signal(*term), lambda _: math.nan)
    except ValueError as error:
        raise card.error(str(error)) from None
    if not is_integral:
        return formula
    if set(signals_in(formula)) - {Signal("state", core.state)}:
        raise card.error(f"a charge or a flux may depend on nothing but the part's own {core.state}.")
    return derivative(formula, Signal("state", core.state))
