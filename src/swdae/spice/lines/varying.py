"""Nonlinear capacitors and inductors. They are read so that a constant value can be offered, and given."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from swdae._errors import SwdaeError
from swdae.spice.elements import GROUND, Element, Varying
from swdae.spice.lines.element_lines import VALUE_NAMES, ElementLine
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, assignments
from swdae.spice.text.cards import Card

_INTEGRALS = {"C": "q", "L": "flux"}
_SIGNAL = re.compile(r"(?<![\w.])([vi])\s*\(([^()]*)\)", re.IGNORECASE)
_OWN_SIGNAL = re.compile(r"(?<![\w.])x(?![\w.(])", re.IGNORECASE)
"""In a charge or a flux, LTspice's x is the part's own voltage or current."""
_NUDGE = 1e-5
"""In volts or amperes: far below the width of any device's curve, and far above rounding."""
_STAND_IN = "1n"
"""The value with which the operating point is found, which hardly depends on it."""


@dataclass(frozen=True, eq=False)
class _Curve:
    """An expression for a part's value, or for its charge or flux if that `is_integral`."""

    text: str
    is_integral: bool
    own: str
    """The node voltage or the current against which an integral is differentiated."""
    sign: int
    card: Card
    scope: Scope

    def _terms(self, signal: re.Match[str]) -> list[str]:
        names = signal[2].replace(",", " ").split()
        if signal[1] in "iI":
            return [f"i({self.scope.prefix}{name})".lower() for name in names]
        return [f"v({self.scope.node(name)})" for name in names]

    @property
    def signals(self) -> list[str]:
        terms = [term for signal in _SIGNAL.finditer(self.text) for term in self._terms(signal)]
        return [term for term in terms if term != f"v({GROUND})"]

    def _evaluate(self, levels: Mapping[str, float]) -> Fraction:
        def number(signal: re.Match[str]) -> str:
            first, second, *_ = *(levels.get(term, 0.0) for term in self._terms(signal)), 0.0, 0.0
            return f"({first - second:.12f})"

        return self.scope.parameters.evaluate(_SIGNAL.sub(number, self.text), self.card)

    def value_at(self, levels: Mapping[str, float]) -> float | None:
        with suppress(SwdaeError):
            if not self.is_integral:
                return float(self._evaluate(levels))
            middle = levels.get(self.own, 0.0)
            low, high = (self._evaluate({**levels, self.own: middle + step}) for step in (-_NUDGE, _NUDGE))
            return self.sign * float(high - low) / (2 * _NUDGE)
        return None


def read_varying(card: Card, scope: Scope, context: Context) -> list[Element] | None:
    """Read a capacitor or an inductor whose value depends on a signal, or give None for any other line."""
    kind = card.text[0].upper()
    if kind not in _INTEGRALS:
        return None
    head, pairs = assignments(card)
    words, settings = head.split(None, 3), dict(pairs)
    key = next((key for key in (_INTEGRALS[kind], *VALUE_NAMES[kind]) if key in settings), "")
    text, is_integral = settings.pop(key, "".join(words[3:])), key == _INTEGRALS[kind]
    senses = any(not scope.parameters.function(letter.lower()) for letter, _ in _SIGNAL.findall(text))
    if len(words) < 3 or not (is_integral or senses):
        return None
    name, plus, minus = words[:3]
    rest = " ".join(f"{key}={value}" for key, value in settings.items())
    constant = replace(card, text=f"{name} {plus} {minus} {_STAND_IN} {rest}")
    core, *parasitics = ElementLine(constant, scope, context).branches()
    written, own, sign = f"v({plus},{minus})", f"v({scope.node(plus)})", 1
    if kind == "L":
        written, own = f"i({name})", f"i({core.name})".lower()
    elif scope.node(plus) == GROUND:
        own, sign = f"v({scope.node(minus)})", -1
    if is_integral:
        text = _OWN_SIGNAL.sub(lambda _: written, text)
    curve = _Curve(text, is_integral, own, sign, card, scope)
    factor = core.value / scope.parameters.evaluate(_STAND_IN, card)
    return [replace(core, varying=Varying(tuple(curve.signals), curve.value_at, float(factor))), *parasitics]
