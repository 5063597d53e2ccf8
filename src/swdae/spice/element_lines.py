"""Turn one element line into branches."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from swdae.spice import devices
from swdae.spice.cards import Card, Deck
from swdae.spice.elements import Element, Transient
from swdae.spice.scopes import Scope, undefined
from swdae.spice.waveforms import read_waveform

# Ratings and catalogue data, and temperature coefficients, which do nothing at the nominal temperature.
_INERT = {"mfg", "pn", "type", "v", "irms", "ipk", "tol", "pwr", "mtbf", "noisy", "ac", "tc", "tc1", "tc2", "pperpkg"}
_GEOMETRY = ("ad", "as", "pd", "ps", "nrd", "nrs")
_BEHAVIOURAL = {"poly", "value", "table", "laplace", "vol", "cur", "freq", "tbl"}
_INSTEAD = {
    "B": "behavioural sources are not supported. Use E, F, G or H for a linear one, or an S switch for a comparator",
    "Q": "bipolar transistors are not supported. Use an S switch",
    "J": "JFETs are not supported. Use an S switch",
    "Z": "IGBTs and MESFETs are not supported. Use an S switch and a diode",
    "W": "current-controlled switches are not supported. Sense the current with an H source, and use an S switch",
    "A": "digital and code-model devices are not supported. Drive the gates from PULSE sources, or give their timing",
    **dict.fromkeys("TOUY", "transmission lines are not supported. Use a ladder of L and C"),
}


class Part:
    """One element line in its scope."""

    def __init__(self, card: Card, scope: Scope, deck: Deck, transient: Transient) -> None:
        self._card, self._scope, self._deck, self._transient = card, scope, deck, transient
        self._kind = card.text[0].upper()
        if self._kind not in tuple("RLCVIEFGHSDM"):
            reason = _INSTEAD.get(self._kind, "this is not an element that SPICE knows. Start a comment with *")
            raise card.error(f"{card.text.split()[0][:40]}: {reason}.")
        (name, *self._words), self._named = card.split()
        self._name = scope.prefix + name

    def branches(self) -> list[Element]:
        """Give the element, and any parasitics or body diode that come with it."""
        readers = {
            "RLC": self._passive,
            "VI": self._source,
            "EFGH": self._controlled,
            "S": self._switch,
            "D": self._diode,
            "M": self._mosfet,
        }
        found = next(reader for kinds, reader in readers.items() if self._kind in kinds)()
        rest = [word for word in self._words if word.lower() != "noiseless"] + [
            f"{key}=" for key in self._named if key not in _INERT
        ]
        if rest:
            raise self._card.error(
                f"{rest[0][:40]} on {self._name} is not supported. Remove it, or model it with further elements."
            )
        return found

    def _take(self, count: int, form: str) -> list[str]:
        if len(self._words) < count:
            raise self._card.error(f"{self._name} is incomplete. Write it as: {self._kind}name {form}.")
        taken, self._words = self._words[:count], self._words[count:]
        return taken

    def _nodes(self, count: int, form: str) -> list[str]:
        return [self._scope.node(word) for word in self._take(count, form)]

    def _value(self, text: str) -> Fraction:
        return self._scope.parameters.evaluate(text, self._card)

    def _option(self, key: str) -> Fraction | None:
        return self._value(self._named.pop(key)) if key in self._named else None

    def _positive(self, key: str) -> Fraction:
        value = self._option(key)
        if value is not None and value <= 0:
            raise self._card.error(f"{key}= on {self._name} must be positive.")
        return value or Fraction(1)

    def _flag(self, word: str) -> bool:
        present = word in map(str.lower, self._words)
        self._words = [each for each in self._words if each.lower() != word]
        return present

    def _element(self, plus: str, minus: str, **fields: Any) -> Element:
        return Element(
            **{"kind": self._kind, "name": self._name, **fields}, plus=plus, minus=minus, place=self._card.place
        )

    def _model(self, form: str, *kinds: str) -> devices.Model:
        name = self._take(1, form)[0]
        model = self._scope.model(name)
        if model is None:
            raise undefined(self._card, "model", name, self._deck.missing)
        if model.kind not in kinds:
            raise self._card.error(
                f"{self._name} needs a model of type {' or '.join(kinds).upper()}, but {name} is {model.kind.upper()}."
            )
        return model

    def _passive(self) -> list[Element]:
        nodes = self._nodes(2, "node node value")
        if self._named.keys() & {"q", "flux"}:
            raise self._card.error(f"{self._name} is nonlinear, which is not supported. Give it a constant value.")
        value = self._option(self._kind.lower())
        value = self._value(self._take(1, "node node value")[0]) if value is None else value
        if value < 0 and self._kind != "R":
            raise self._card.error(f"{self._name} must not be negative.")
        if "tc" in self._named:
            self._words = self._words[1:]
        count = self._positive("m")
        element = self._element(
            *nodes, value=value * count if self._kind == "C" else value / count, initial=self._option("ic")
        )
        if self._kind == "R":
            return [element]
        if not value:  # a short, or an open circuit
            element = replace(element, kind="R" if self._kind == "L" else "I")
        return self._with_parasitics(
            element, ("rser", "lser") if self._kind == "C" else ("rser",), ("rpar", "cpar"), count
        )

    def _with_parasitics(
        self, core: Element, series: tuple[str, ...], parallel: tuple[str, ...], count: Fraction
    ) -> list[Element]:
        """Add LTspice's parasitics. Those in parallel lie across the outer terminals."""
        extra, outer = [], core.nodes
        for key in (*series, *parallel):
            if value := self._option(key):
                if value < 0:
                    raise self._card.error(f"{key}= on {self._name} must not be negative.")
                inner = f"{self._name.lower()}#{key}"
                nodes = (inner, core.minus) if key in series else outer
                value = value * count if key == "cpar" else value / count
                extra.append(
                    self._element(*nodes, kind=key[0].upper(), name=f"{self._name}.{key.capitalize()}", value=value)
                )
                core = replace(core, minus=inner) if key in series else core
        return [core, *extra]

    def _source(self) -> list[Element]:
        nodes = self._nodes(2, "node node value")
        waveform = read_waveform(self._card, self._words, self._named, self._value, self._transient)
        self._words = []
        series = ("rser",) if self._kind == "V" else ()
        return self._with_parasitics(self._element(*nodes, waveform=waveform), series, ("cpar",), Fraction(1))

    def _controlled(self) -> list[Element]:
        if _BEHAVIOURAL & {*map(str.lower, self._words[2:3]), *self._named}:
            raise self._card.error(
                f"{self._name} must be linear: write its controls and a gain, or use an S switch for a comparator."
            )
        form = "node node control+ control- gain" if self._kind in "EG" else "node node Vsense gain"
        nodes = self._nodes(2, form)
        control = (
            self._nodes(2, form) if self._kind in "EG" else [(self._scope.prefix + self._take(1, form)[0]).lower()]
        )
        gain = self._value(self._take(1, form)[0]) * (self._positive("m") if self._kind in "FG" else 1)
        return [self._element(*nodes, control=tuple(control), value=gain)]

    def _switch(self) -> list[Element]:
        form = "node node control+ control- model"
        plus, minus, *control = self._nodes(4, form)
        model = devices.switch_model(self._model(form, "sw", "vswitch"), self._deck.notices)
        self._flag("off")
        return [
            self._element(plus, minus, control=tuple(control), switch=replace(model, starts_closed=self._flag("on")))
        ]

    def _diode(self) -> list[Element]:
        nodes = self._nodes(2, "anode cathode model")
        model = self._model("anode cathode model", "d")
        self._flag("off")
        self._option("ic")
        if self._words:
            self._named["area"] = self._words.pop(0)
        switch = devices.diode_model(model, self._positive("area") * self._positive("m"), self._deck.notices)
        return [self._element(*nodes, kind="S", control=tuple(nodes), switch=switch)]

    def _mosfet(self) -> list[Element]:
        form = "drain gate source bulk model"
        drain, gate, source = self._nodes(3, form)
        self._flag("off")
        bulk = self._nodes(1, form)[0] if len(self._words) > 1 else source
        model = self._model(form, "nmos", "pmos", "vdmos")
        stated = self._named.keys() & {"w", "l"}
        width, length = (
            self._positive(key) if key in stated else model.get(key, Fraction(1, 10**4)) for key in ("w", "l")
        )
        for key in _GEOMETRY:
            self._option(key)
        aspect = width / length if stated and length else None
        channel, diode, p_channel = devices.mosfet_model(model, aspect, self._positive("m"), self._deck.notices)
        bulk = source if bulk == drain or model.kind == "vdmos" else bulk
        control, body = ((source, gate), (drain, bulk)) if p_channel else ((gate, source), (bulk, drain))
        if gate == drain:
            raise self._card.error(f"{self._name} has its gate on its drain, so it is no switch. Use a diode.")
        return [
            self._element(drain, source, kind="S", control=control, gate=gate, switch=channel),
            self._element(*body, kind="S", name=f"{self._name}.body", control=body, switch=diode),
        ]
