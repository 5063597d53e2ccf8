"""Turn one element's line into branches."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from swdae._errors import listing
from swdae.spice import devices
from swdae.spice.cards import Card
from swdae.spice.dialect import LTSPICE, NGSPICE
from swdae.spice.elements import BREAKDOWN, Element
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, undefined
from swdae.spice.settings import Settings
from swdae.spice.waveforms import read_waveform

_RATINGS = {"mfg", "pn", "type", "v", "irms", "ipk", "tol", "pwr", "mtbf", "noisy", "ac", "pperpkg"}
_GEOMETRY = ("ad", "as", "pd", "ps", "nrd", "nrs")
"""These act only through model parameters that have notices of their own."""
_BEHAVIOURAL = {"poly", "value", "table", "laplace", "vol", "cur", "freq", "tbl"}
_INSTEAD = {
    "Q": "bipolar transistors are not supported. Use an S switch",
    "J": "JFETs are not supported. Use an S switch",
    "Z": "IGBTs and MESFETs are not supported. Use an S switch and a diode",
    "W": "current-controlled switches are not supported. Sense the current with an H source, and use an S switch",
    "A": "digital and code-model devices are not supported. Drive the gates from PULSE sources, or give their timing",
    **dict.fromkeys("TOUY", "transmission lines are not supported. Use a ladder of L and C"),
}


def _in_parallel(kind: str, value: Fraction, copies: Fraction) -> Fraction:
    """Give the value of several like resistors, inductors or capacitors side by side."""
    if kind == "C":
        return value * copies
    return value / copies


class ElementLine:
    """One element's line in its scope. Its words and settings are used up as they are read, and none may be left."""

    def __init__(self, card: Card, scope: Scope, context: Context) -> None:
        self._card, self._scope, self._context = card, scope, context
        self._kind = card.text[0].upper()
        if self._kind not in tuple("RLCVIEFGHSDM"):
            reason = _INSTEAD.get(self._kind, "this is not an element that SPICE knows. Start a comment with *")
            raise card.error(f"{card.text.split()[0][:40]}: {reason}.")
        (name, *self._words), named = card.split()
        self._settings = Settings(named, card, scope.parameters.evaluate)
        self._name = scope.prefix + name
        self._model: devices.Model | None = None

    def branches(self) -> list[Element]:
        """Give the element, and any parasitics or diodes that come with it."""
        readers = {
            "RLC": self._passive,
            "VI": self._source,
            "EFGH": self._controlled,
            "S": self._switch,
            "D": self._diode,
            "M": self._mosfet,
        }
        found = next(reader for kinds, reader in readers.items() if self._kind in kinds)()
        words = [word for word in self._words if word.lower() != "noiseless"]
        if rest := words + [f"{key}=" for key in self._settings.unread(_RATINGS)]:
            raise self._card.error(
                f"{rest[0][:40]} on {self._name} is not supported. Remove it, or model it with further elements."
            )
        if self._model:
            self._report_unread(self._model)
        return found

    def _report_unread(self, model: devices.Model) -> None:
        given = model.settings
        unread = [key.upper() for key in given.unread(devices.CATALOGUE) if (key, given.text(key)) != ("level", "1")]
        if unread:
            self._context.notices.append(
                f"{given.card.place}: {model.name} is a piecewise-linear switch here, with no capacitance or recovery. "
                f"Not modelled: {listing(unread, len(unread))}."
            )

    def _take(self, count: int, form: str) -> list[str]:
        if len(self._words) < count:
            raise self._card.error(f"{self._name} is incomplete. Write it as: {self._kind}name {form}.")
        taken, self._words = self._words[:count], self._words[count:]
        return taken

    def _nodes(self, count: int, form: str) -> list[str]:
        return [self._scope.node(word) for word in self._take(count, form)]

    def _value(self, text: str) -> Fraction:
        return self._scope.parameters.evaluate(text, self._card)

    def _positive(self, key: str) -> Fraction | None:
        value = self._settings.value(key)
        if value is not None and value <= 0:
            raise self._card.error(f"{key}= on {self._name} must be positive.")
        return value

    def _copies(self) -> Fraction:
        return self._positive("m") or Fraction(1)

    def _temperature(self) -> Fraction:
        return self._settings.get("temp", self._context.options.temp + self._settings.get("dtemp", 0))

    def _flag(self, word: str) -> bool:
        present = word in map(str.lower, self._words)
        self._words = [each for each in self._words if each.lower() != word]
        return present

    def _element(self, plus: str, minus: str, **fields: Any) -> Element:
        fields = {"kind": self._kind, "name": self._name, **fields}
        return Element(**fields, plus=plus, minus=minus, place=self._card.place)

    def _take_model(self, form: str, *kinds: str) -> devices.Model:
        name = self._take(1, form)[0]
        self._model = model = self._scope.model(name)
        if model is None:
            raise undefined(self._card, "model", name, self._context.missing_libraries)
        if model.kind not in kinds:
            raise self._card.error(
                f"{self._name} needs a model of type {' or '.join(kinds).upper()}, but {name} is {model.kind.upper()}."
            )
        return model

    def _passive(self) -> list[Element]:
        nodes = self._nodes(2, "node node value")
        if "q" in self._settings or "flux" in self._settings:
            raise self._card.error(f"{self._name} is nonlinear, which is not supported. Give it a constant value.")
        value = self._settings.value(self._kind.lower())
        if value is None:
            value = self._value(self._take(1, "node node value")[0])
        value *= self._warming()
        if value < 0 and self._kind != "R":
            raise self._card.error(f"{self._name} must not be negative.")
        copies = self._copies()
        element = self._element(*nodes, value=_in_parallel(self._kind, value, copies), copies=copies)
        if self._kind == "R":
            if not value:
                self._context.notices.append(f"{self._card.place}: {self._name} is a short, where ngspice takes 1 mΩ.")
            return [element]
        element = self._with_initial_value(element)
        if not value:
            short_or_open = {"L": "R", "C": "I"}
            element = replace(element, kind=short_or_open[self._kind])
        series = {"L": ("rser",), "C": ("rser", "lser")}[self._kind]
        return self._with_parasitics(element, series, ("rpar", "cpar"))

    def _warming(self) -> Fraction:
        """Give the factor that the temperature coefficients make. In tc=a,b the second is a word of its own."""
        linear, square = self._settings.get("tc1", 0, "tc"), self._settings.get("tc2", 0)
        if "tc" in self._settings and self._words:
            square = self._value(self._words.pop(0))
        rise = self._temperature() - self._context.options.tnom
        return 1 + linear * rise + square * rise**2

    def _with_initial_value(self, element: Element) -> Element:
        initial, transient = self._settings.value("ic"), self._context.transient
        held = False
        if initial is not None and transient.stop and not transient.uic:
            readings = "counts only with UIC on the .tran line", "holds in the operating point"
            held = self._context.dialect.choose(self._card, "IC=", *readings, NGSPICE) == LTSPICE
            if not held and self._context.dialect.name and not self._context.dialect.sign:
                self._context.notices.append(f"{self._card.place}: IC= {readings[0]}.")
        return replace(element, initial=initial, held=held)

    def _with_parasitics(self, core: Element, series: tuple[str, ...], parallel: tuple[str, ...]) -> list[Element]:
        """Add LTspice's parasitics. Those in parallel lie across the outer terminals."""
        extra, outer = [], core.nodes
        for key in (*series, *parallel):
            value = self._settings.get(key, 0)
            if value < 0:
                raise self._card.error(f"{key}= on {self._name} must not be negative.")
            if key == "rser" and core.kind == "L":
                value += self._context.options.rseries * core.copies
            if not value:
                continue
            kind, inner = key[0].upper(), f"{self._name.lower()}#{key}"
            value = _in_parallel(kind, value, core.copies)
            parasitic = self._element(*outer, kind=kind, name=f"{self._name}.{key.capitalize()}", value=value)
            if key in series:
                parasitic = replace(parasitic, plus=inner, minus=core.minus)
                core = replace(core, minus=inner, terminals=outer)
            elif kind == core.kind:
                parasitic = replace(parasitic, initial=core.initial)
            extra.append(parasitic)
        return [core, *extra]

    def _source(self) -> list[Element]:
        nodes = self._nodes(2, "node node value")
        waveform = read_waveform(
            self._words, self._settings, self._value, self._context.transient, self._context.dialect
        )
        self._words = []
        series = ("rser",) if self._kind == "V" else ()
        return self._with_parasitics(self._element(*nodes, waveform=waveform), series, ("cpar",))

    def _controlled(self) -> list[Element]:
        if _BEHAVIOURAL & {*map(str.lower, self._words[2:3]), *self._settings.unread()}:
            raise self._card.error(
                f"{self._name} must be linear: write its controls and a gain, or use an S switch for a comparator."
            )
        if self._kind in "EG":
            form = "node node control+ control- gain"
            plus, minus, *control = self._nodes(4, form)
        else:
            form = "node node Vsense gain"
            plus, minus = self._nodes(2, form)
            control = [(self._scope.prefix + self._take(1, form)[0]).lower()]
        gain = self._value(self._take(1, form)[0])
        if self._kind in "FG":
            gain *= self._copies()
        return [self._element(plus, minus, control=tuple(control), value=gain)]

    def _switch(self) -> list[Element]:
        form = "node node control+ control- model"
        plus, minus, *control = self._nodes(4, form)
        context = self._context
        switch = devices.switch_model(self._take_model(form, "sw", "vswitch"), context.options, context.notices)
        self._flag("off")
        switch = replace(switch, starts_closed=self._flag("on"))
        return [self._element(plus, minus, control=tuple(control), switch=switch)]

    def _diode(self) -> list[Element]:
        anode, cathode = self._nodes(2, "anode cathode model")
        model = self._take_model("anode cathode model", "d")
        self._flag("off")  # this and IC= are first guesses for a simulator's iteration
        self._settings.value("ic")
        area = self._positive("area") or Fraction(1)
        if self._words and (area := self._value(self._words.pop(0))) <= 0:
            raise self._card.error(f"the area of {self._name} must be positive.")
        around = devices.Surroundings(self._temperature(), area * self._copies(), self._context.options)
        return self._diode_pieces(self._name, anode, cathode, devices.diode_model(model, around))

    def _diode_pieces(self, name: str, anode: str, cathode: str, diode: devices.Diode) -> list[Element]:
        pieces = [(name, (anode, cathode), diode.forward), (name + BREAKDOWN, (cathode, anode), diode.breakdown)]
        return [
            self._element(*nodes, kind="S", name=name, control=nodes, switch=switch)
            for name, nodes, switch in pieces
            if switch
        ]

    def _mosfet(self) -> list[Element]:
        form = "drain gate source bulk model"
        drain, gate, source = self._nodes(3, form)
        self._flag("off")
        bulk = source
        if len(self._words) > 1:
            (bulk,) = self._nodes(1, form)
        model = self._take_model(form, "nmos", "pmos", "vdmos")
        for key in _GEOMETRY:
            self._settings.value(key)
        around = devices.Surroundings(self._temperature(), self._copies(), self._context.options)
        channel, body, p_channel = devices.mosfet_model(model, self._positive("w"), self._positive("l"), around)
        if around.temperature != around.options.tnom:
            self._context.notices.append(
                f"{model.settings.card.place}: VTO of {model.name} is not moved by temperature."
            )
        if gate == drain:
            raise self._card.error(f"{self._name} has its gate on its drain, so it is no switch. Use a diode.")
        if bulk == drain or model.kind == "vdmos":
            bulk = source
        if p_channel:
            control, junction = (source, gate), (drain, bulk)
        else:
            control, junction = (gate, source), (bulk, drain)
        switch = self._element(drain, source, kind="S", control=control, gate=gate, switch=channel)
        return [switch, *self._diode_pieces(f"{self._name}.body", *junction, body)]
