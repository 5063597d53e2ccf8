"""Turn the line of a diode or a transistor into branches."""

from dataclasses import replace
from fractions import Fraction

from swdae.spice.devices import switches as devices
from swdae.spice.devices import transistors
from swdae.spice.devices.darlingtons import driver_of
from swdae.spice.elements import BASE, BREAKDOWN, FORWARD, GROUND, Element
from swdae.spice.lines.line import Line
from swdae.spice.scopes import undefined
from swdae.spice.text.cards import Card

DEVICE_LETTERS = "DMQZ"
_GEOMETRY = ("ad", "as", "pd", "ps", "nrd", "nrs")
"""These act only through model parameters that have notices of their own."""
_GENERIC = {"D": ("diode", "D(IS=1n N=1.3 RS=20m)"), "M": ("MOSFET", "NMOS(VTO=2 RON=10m RD=10m)")}
"""A silicon rectifier of 0.72 V at 1 A, and a logic-level power MOSFET."""


class DeviceLine(Line):
    """The line of a semiconductor."""

    _generic = False

    def _read(self) -> list[Element]:
        readers = {"D": self._diode, "M": self._mosfet, "Q": self._bipolar, "Z": self._igbt}
        return readers[self._kind]()

    def _missing_model(self, name: str) -> devices.ModelCard:
        if card := self._context.deck.stock_model(name):
            return self._scope.read_model(card)
        if self._kind not in _GENERIC:
            return super()._missing_model(name)
        if not self._context.deck.libraries.generic:
            remedy = (
                f" For a generic {_GENERIC[self._kind][0]} in its place, give --generic, or generic=True in Python."
            )
            raise undefined(self._card, "model", name, self._context.missing_libraries, remedy)
        return self._generic_model(f"the model {name} is not defined")

    def _generic_model(self, cause: str) -> devices.ModelCard:
        part, definition = _GENERIC[self._kind]
        self._generic = True
        self._context.notices.append(
            f"{self._card.place}: {cause}, so {self._name} is a generic {part}. Its losses may be far from the part's."
        )
        return self._scope.read_model(Card(f".model generic {definition}", self._card.file, self._card.line))

    def _surroundings(self) -> devices.DeviceConditions:
        """Read what follows the model's name on the line of a device that has an area."""
        self._flag("off")  # this and IC= are first guesses for a simulator's iteration
        self._settings.value("ic")
        area = self._positive("area") or Fraction(1)
        if self._words and (area := self._value(self._words.pop(0))) <= 0:
            raise self._card.error(f"the area of {self._name} must be positive.")
        return devices.DeviceConditions(
            self._temperature(), area * self._copies(), self._context.options, self._context.has_ltspice_defaults
        )

    def _diode(self) -> list[Element]:
        anode, cathode = self._nodes(2, "anode cathode model")
        model = self._take_model("anode cathode model", "d")
        diode = devices.diode_model(model, self._surroundings())
        if count := self._positive("n"):
            forward, backward = diode
            diode = devices.Diode(devices.in_series(forward, count), backward and devices.in_series(backward, count))
        return self._diode_pieces(self._name, anode, cathode, diode)

    def _diode_pieces(self, name: str, anode: str, cathode: str, diode: devices.Diode) -> list[Element]:
        pieces = [(name, (anode, cathode), diode.forward), (name + BREAKDOWN, (cathode, anode), diode.breakdown)]
        return [
            self._element(*nodes, kind="S", name=name, control=nodes, switch=switch)
            for name, nodes, switch in pieces
            if switch
        ]

    def _note_temperature(self, around: devices.DeviceConditions, model: devices.ModelCard, subject: str) -> None:
        if around.temperature != around.options.tnom:
            self._context.notices.append(
                f"{model.settings.card.place}: {subject} of {model.name} is not moved by temperature."
            )

    def _mosfet_model(self, form: str, terminals: set[str]) -> devices.ModelCard:
        last = "".join(self._words[:1])
        is_node = self._scope.node(last) in terminals and not self._scope.model(last)
        if last and not is_node:
            return self._take_model(form, "nmos", "pmos", "vdmos")
        if not self._context.deck.libraries.generic:
            raise self._card.error(
                f"{self._name} has no model. Write it as Mname {form}, and add a line like .model NAME "
                "NMOS(VTO=2 RON=10m). For a generic MOSFET, give --generic, or generic=True in Python."
            )
        del self._words[:1]
        return self._generic_model("this line names no model")

    def _stated_polarity(self) -> str:
        """Read channel=n or channel=p, which counts where a generic MOSFET stands in for the model."""
        polarity = (self._settings.text("channel") or "").lower()
        if polarity not in ("", "n", "p"):
            raise self._card.error(f"the channel of {self._name} must be n or p.")
        return polarity

    def _mosfet(self) -> list[Element]:
        form = "drain gate source bulk model"
        drain, gate, source = self._nodes(3, form)
        self._flag("off")
        bulk = source
        if len(self._words) > 1:
            (bulk,) = self._nodes(1, form)
        model = self._mosfet_model(form, {drain, gate, source, GROUND})
        for key in _GEOMETRY:
            self._settings.value(key)
        around = devices.DeviceConditions(
            self._temperature(), self._copies(), self._context.options, self._context.has_ltspice_defaults
        )
        channel, body, p_channel = devices.mosfet_model(model, self._positive("w"), self._positive("l"), around)
        polarity = self._stated_polarity()
        if self._generic:
            p_channel = polarity == "p"
        if resistance := self._positive("ron"):
            channel = replace(channel, on=resistance / around.copies, channel=None)
        if resistance := self._positive("roff"):
            channel = replace(channel, off=resistance / around.copies)
        self._note_temperature(around, model, "VTO")
        terminals = drain, source
        if model.kind == "vdmos" or self._generic:
            bulk = source
        elif bulk == drain and gate != source:  # a lateral device is symmetric, and its bulk marks its source
            drain, source = source, drain
        elif bulk == drain:
            bulk = source
        if gate == drain:
            raise self._card.error(f"{self._name} has its gate on its drain, so it is no switch. Use a diode.")
        if p_channel:
            control, junction = (source, gate), (drain, bulk)
        else:
            control, junction = (gate, source), (bulk, drain)
        channel = replace(channel, generic=self._generic and not polarity)
        branches = [self._element(*terminals, kind="S", control=control, gate=gate, switch=channel)]
        if capacitance := self._settings.value("coss") and self._positive("coss"):
            name = f"{self._name}.Coss"
            branches.append(self._element(*terminals, kind="C", name=name, value=capacitance * around.copies))
        return [*branches, *self._diode_pieces(f"{self._name}.body", *junction, body)]

    def _bipolar(self) -> list[Element]:
        form = "collector base emitter model"
        collector, base, emitter = self._nodes(3, form)
        if len(self._words) > 1 and self._is_substrate(*self._words[:2]):
            del self._words[0]
        model = self._take_model(form, "npn", "pnp")
        around = self._surroundings()
        self._note_temperature(around, model, "the law")
        law = transistors.bipolar_law(model, around)
        if base == collector:
            raise self._card.error(f"{self._name} has its base on its collector, so it is no switch. Use a diode.")
        control, sign = (base, emitter), 1
        if model.kind == "pnp":
            control, sign = (emitter, base), -1
        if driver_of(self._card, self._scope.block.cards):
            self._context.notices.append(
                f"{self._card.place}: {self._name} is a Darlington's output, with a constant gain of {law.gain:g}."
            )
            junction = devices.Diode(transistors.follower_base(law, around.off))
            sensed, gain = (self._name + BASE).lower(), Fraction(f"{law.gain:.6g}")
            output = self._element(collector, emitter, kind="F", control=(sensed,), value=sign * gain)
            return [output, *self._diode_pieces(self._name + BASE, *control, junction)]
        switch, diode = transistors.saturated_switch(law, around.off)
        output = self._element(collector, emitter, kind="S", control=control, gate=base, switch=switch)
        return [output, *self._diode_pieces(self._name + BASE, *control, devices.Diode(diode))]

    def _is_substrate(self, word: str, following: str) -> bool:
        """Tell a fourth node before the model from a model before its area."""
        if self._scope.model(word):
            return False
        return word == GROUND or bool(self._scope.model(following) or self._context.deck.stock_model(following))

    def _igbt(self) -> list[Element]:
        form = "collector gate emitter model"
        collector, gate, emitter = self._nodes(3, form)
        model = self._take_model(form, "nigbt", "pigbt")
        around = self._surroundings()
        self._note_temperature(around, model, "VT")
        channel, junction = transistors.igbt_model(model, around)
        inner = f"{self._name.lower()}#collector"
        control, diode = (gate, emitter), (collector, inner)
        if model.kind == "pigbt":
            control, diode = (emitter, gate), (inner, collector)
        switch = self._element(inner, emitter, kind="S", control=control, gate=gate, switch=channel)
        return [switch, *self._diode_pieces(self._name + FORWARD, *diode, devices.Diode(junction))]
