"""Turn one element's line into branches."""

from dataclasses import replace
from fractions import Fraction

from swdae.spice.devices import switches as devices
from swdae.spice.elements import INNER, Element
from swdae.spice.lines.line import Line
from swdae.spice.lines.waveforms import read_waveform
from swdae.spice.options import Context
from swdae.spice.scopes import Scope
from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import LTSPICE, NGSPICE
from swdae.spice.text.ltspice_defaults import INDUCTOR_NOTICE, INDUCTOR_RESISTANCE

VALUE_NAMES = {"R": ("r", "resistance"), "L": ("l", "inductance"), "C": ("c", "cap", "capacitance")}
_PLAIN_WORDS = {"E": 5, "G": 5, "F": 4, "H": 4}
"""After the name, on the line of a linear controlled source."""
_CLAMP_ON, _CLAMP_OFF = Fraction(1, 1000), Fraction(10**12)
_BEHAVIOURAL = {"value", "table", "vol", "cur", "freq", "tbl"}
_INSTEAD = {
    "J": "JFETs are not supported. Use an S switch",
    "W": "current-controlled switches are not supported. Sense the current with an H source, and use an S switch",
    **dict.fromkeys("TOUY", "transmission lines are not supported. Use a ladder of L and C"),
}


def _in_parallel(kind: str, value: Fraction, copies: Fraction) -> Fraction:
    """Give the value of several like resistors, inductors or capacitors side by side."""
    if kind == "C":
        return value * copies
    return value / copies


class ElementLine(Line):
    """The line of a passive part, a source or a plain switch."""

    def __init__(self, card: Card, scope: Scope, context: Context) -> None:
        kind = card.text[0].upper()
        if kind not in tuple("RLCVIEFGHS"):
            reason = _INSTEAD.get(kind, "this is not an element that SPICE knows. Start a comment with *")
            raise card.error(f"{card.text.split()[0][:40]}: {reason}.")
        super().__init__(card, scope, context)

    def _read(self) -> list[Element]:
        readers = {
            "RLC": self._passive,
            "VI": self._source,
            "EFGH": self._controlled,
            "S": self._switch,
        }
        return next(reader for kinds, reader in readers.items() if self._kind in kinds)()

    def _passive(self) -> list[Element]:
        nodes = self._nodes(2, "node node value")
        value = self._settings.value(*VALUE_NAMES[self._kind])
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
                value += self._default_resistance() + self._context.options.rseries * core.copies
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

    def _default_resistance(self) -> Fraction:
        """Give what LTspice puts in series with this inductor unasked."""
        if "rser" in self._settings or not self._context.has_ltspice_defaults:
            return Fraction(0)
        if self._name.removeprefix(self._scope.prefix).lower() in self._scope.block.windings:
            return Fraction(0)
        self._context.notices.append(INDUCTOR_NOTICE)
        return INDUCTOR_RESISTANCE

    def _source(self) -> list[Element]:
        nodes = self._nodes(2, "node node value")
        context, is_load = self._context, self._kind == "I" and self._flag("load")
        as_ltspice = context.has_ltspice_defaults and not context.deck.options.sharp_edges
        waveform = read_waveform(
            self._words, self._settings, self._value, context.transient, context.dialect, as_ltspice
        )
        self._words = []
        series = ("rser",) if self._kind == "V" else ()
        found = self._with_parasitics(self._element(*nodes, waveform=waveform), series, ("cpar",))
        if is_load:  # it gives no power, so its current goes round it once it has no voltage left
            back, clamp = (nodes[1], nodes[0]), devices.straight_diode(Fraction(0), _CLAMP_ON, _CLAMP_OFF)
            found.append(self._element(*back, kind="S", name=f"{self._name}.load", control=back, switch=clamp))
        return found

    def _controlled(self) -> list[Element]:
        keywords = self._words[2:3]
        if len(self._words) == _PLAIN_WORDS[self._kind] and (self._kind in "FH" or self._words[3][0] not in "{'("):
            keywords = []  # a node or a source may be called anything
        if _BEHAVIOURAL & {*map(str.lower, keywords), *self._settings.unread()}:
            raise self._card.error(
                f"{self._name} must be linear: write its controls and a gain, or use an S switch for a comparator."
            )
        if self._kind in "EG":
            form = "node node control+ control- gain"
            plus, minus, *control = self._nodes(4, form)
        else:
            form = "node node Vsense gain"
            plus, minus = self._nodes(2, form)
            control = [self._scope.element(self._take(1, form)[0])]
        gain = self._value(self._take(1, form)[0])
        if self._kind in "FG":
            gain *= self._copies()
        return [self._element(plus, minus, control=tuple(control), value=gain)]

    def _switch(self) -> list[Element]:
        form = "node node control+ control- model"
        plus, minus, *control = self._nodes(4, form)
        context = self._context
        model = self._take_model(form, "sw", "vswitch")
        inductance = model.settings.get("lser", 0)
        switch = devices.switch_model(model, context.options, context.notices)
        self._flag("off")
        switch = replace(switch, starts_closed=self._flag("on"))
        if inductance <= 0:
            return [self._element(plus, minus, control=tuple(control), switch=switch)]
        inner = f"{self._name.lower()}{INNER}lser"
        lead = self._element(plus, inner, kind="L", name=f"{self._name}.Lser", value=inductance)
        return [self._element(inner, minus, control=tuple(control), switch=switch), lead]
