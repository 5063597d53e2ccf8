"""LTspice's logic, and stand-ins for its ideal op-amps."""

from fractions import Fraction

from swdae._errors import listing
from swdae.spice.blocks import logic
from swdae.spice.blocks.pieces import PI, Pieces, choose
from swdae.spice.elements import GROUND, Element
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Law, number
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, assignments, ports
from swdae.spice.text.cards import Card
from swdae.spice.text.settings import LineParameters

_GATES = {"and": logic.every, "or": logic.some, "xor": logic.just_one, "buf": logic.some, "inv": logic.some}
_TRIGGERS = ("schmitt", "schmtbuf", "schmtinv", "diffschmitt", "diffschmtbuf", "diffschmtinv")
LOGIC = (*_GATES, *_TRIGGERS, "srflop", "dflop")
_UNLIMITED = ("level.1", "level1", "universalopamp1")
_LIMITED = ("level.2", "level2", "universalopamp", "universalopamp2")
OP_AMPS = ("opamp", *_UNLIMITED, *_LIMITED)
_OF_NOISE_AND_STEPS = {"en", "enk", "in", "ink", "incm", "incmk", "tripdt"}


class LtspiceBlock:
    """An A line with eight nodes, or an X line that names an op-amp."""

    def __init__(self, card: Card, scope: Scope, context: Context) -> None:
        name, *nodes, kind = ports(card)
        self._card, self._notices, self._kind = card, context.notices, kind.lower()
        self._nodes = [scope.node(each) for each in nodes]
        self._settings = LineParameters(dict(assignments(card)[1]), card, scope.parameters.evaluate)
        self._pieces = Pieces(scope.prefix + name, card.place, context.shared)

    def elements(self) -> list[Element]:
        """Give the outputs and the hidden elements."""
        if self._kind in OP_AMPS:
            self._op_amp()
        else:
            self._logic()
        if unread := self._settings.unread(_OF_NOISE_AND_STEPS):
            self._notices.append(
                f"{self._card.place}: not modelled in {self._pieces.name}: {listing(unread, len(unread))}."
            )
        return self._pieces.elements

    def _size(self, key: str, default: Fraction | int) -> Fraction:
        value = self._settings.get(key, default)
        if value < 0:
            raise self._card.error(f"{key}= on {self._pieces.name} must not be negative.")
        return value

    def _expect(self, form: str) -> list[str]:
        if len(self._nodes) != len(form.split()):
            raise self._card.error(f"{self._kind} needs the nodes {form}.")
        return self._nodes

    def _logic(self) -> None:
        *inputs, inverse, true, common = self._expect("in1 in2 in3 in4 in5 inverse out common")
        low, high = self._settings.get("vlow", 0), self._settings.get("vhigh", 1)
        state = self._state(inputs, common, self._settings.get("ref", (low + high) / 2))
        delay, rise = self._size("td", 0), self._size("trise", 0)
        fall, name = self._size("tfall", rise), self._pieces.name
        for node, level, label in ((true, state, name), (inverse, logic.negation(state), f"{name}.inverse")):
            if node != common:
                times = delay + rise / 2, delay + fall / 2
                late = logic.delayed(self._pieces, level, *times, self._notices, self._card.place)
                self._output(label, node, common, choose(late, number(high), number(low)))

    def _state(self, inputs: list[str], common: str, reference: Fraction) -> Law:
        """An input on the common node is not used."""
        pieces = self._pieces
        if self._kind in _TRIGGERS:
            signal = laws.voltage(inputs[0], inputs[1])
            return logic.schmitt(pieces, signal, self._settings.get("vt", reference), self._size("vh", 0))
        used = {
            pin: pieces.above(laws.voltage(node, common), number(reference))
            for pin, node in enumerate(inputs)
            if node != common
        }
        if self._kind in _GATES:
            return _GATES[self._kind](list(used.values()) or [logic.FALSE])
        first, second, clock, preset, clear = (used.get(pin, logic.FALSE) for pin in range(len(inputs)))
        start = self._settings.get("ic", 0) > reference
        if self._kind == "srflop":
            return logic.latch(pieces, logic.FALSE, logic.FALSE, first, second, start)
        return logic.flip_flop(pieces, first, clock, preset, clear, start)

    def _output(self, name: str, node: str, common: str, law: Law) -> None:
        pieces, inner = self._pieces, self._pieces.new_node()
        if lag := self._size("tau", 0):
            state = pieces.new_node()
            law = pieces.integrate(state, laws.scale(1 / lag, laws.subtract(law, laws.voltage(state))), None)
        pieces.impose("E", name, inner, common, law)
        pieces.add("R", f"{name}.Rout", inner, node, value=self._size("rout", 1))
        if capacitance := self._size("cout", 0):
            pieces.add("C", f"{name}.Cout", node, common, value=capacitance)

    def _op_amp(self) -> None:
        """One pole. At a rail the state is pulled back at the bandwidth's rate, so that it does not wind up."""
        pieces = self._pieces
        if self._kind == "opamp":
            minus, plus, out = self._expect("in- in+ out")
            gain, error = self._size("aol", 10**5), laws.voltage(plus, minus)
        else:
            plus, minus, top, bottom, out = self._expect("in+ in- V+ V- out")
            gain = self._size("avol", 10**6)
            error = laws.subtract(laws.voltage(plus, minus), number(self._settings.get("vos", 0)))
        bandwidth = 2 * PI * self._size("gbw", 10**7)
        if not gain or not bandwidth:
            raise self._card.error(f"the gain and GBW of {pieces.name} must be positive.")
        node = pieces.new_node()
        output = state = laws.voltage(node)
        rate, traits = laws.scale(bandwidth, error), "one pole"
        if self._kind in _LIMITED:
            steepest, margin = self._size("slew", 10**7) / bandwidth, number(self._settings.get("rail", 0))
            low, high = laws.add(laws.voltage(bottom), margin), laws.subtract(laws.voltage(top), margin)
            output = pieces.limit(state, low, high)
            slewed = pieces.limit(error, number(-steepest), number(steepest))
            rate = laws.scale(bandwidth, laws.add(slewed, laws.subtract(output, state)))
            traits = "one pole, a slew rate and rails"
        pieces.integrate(node, laws.subtract(rate, laws.scale(bandwidth / gain, state)), None)
        pieces.impose("E", pieces.name, out, GROUND, output)
        self._notices.append(
            f"{self._card.place}: {pieces.name} is taken as an op-amp with {traits}. "
            "Its output has no resistance or current limit, and draws on no supply."
        )
