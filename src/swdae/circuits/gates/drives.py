"""What a netlist's sources do to its switches' controls."""

import math
from functools import cached_property

from swdae._errors import SwdaeError
from swdae.circuits.gates.signals import Computed, Gate, Signal, levels, rests_at_levels
from swdae.circuits.gates.sourced_nodes import Mix, Potentials
from swdae.spice.elements import Element, Netlist
from swdae.spice.expressions import laws


def _polarity(mosfet: Element) -> int:
    """Give 1 for an n-channel, which a high gate closes, and −1 for a p-channel."""
    if mosfet.gate == mosfet.control[0]:
        return 1
    return -1


class Drives:
    """What the sources do to the switches' controls.

    A MOSFET whose source terminal moves, as with a sense resistor or on the high side, would open itself again on
    closing if it were a plain comparator. Its gate's drive alone then gives its timing.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.sources: dict[str, Signal] = {element.name: element.waveform for element in netlist.of("V")}
        self._elements = netlist.elements
        self._named = {element.name: element for element in netlist.elements}
        self._uncharged = [element for element in netlist.elements if element.kind != "C"]
        self._comparators: dict[str, Gate] = {}
        self._computed: dict[str, Computed] = {}

    def signal(self, name: str) -> Signal:
        """Give what a source in a mix does."""
        if name in self.sources:
            return self.sources[name]
        if name not in self._computed:
            law = self._exact.computed.get(name) or self._settled.computed.get(name) or self._unloaded.computed[name]
            self._computed[name] = self._compute(law, self._named[name].place)
        return self._computed[name]

    def signal_of(self, law: laws.Law, place: str) -> Signal | None:
        """Give what a law does, or None if the state has a part in it."""
        in_sources = self._exact.in_sources(law)
        if in_sources is None:
            return None
        return self._compute(in_sources, place)

    def _compute(self, law: laws.Law, place: str) -> Computed:
        inputs = {name: self.signal(name) for name in laws.names_in(law, "source")}
        return Computed(law, inputs, {name: self.comparator(name) for name in laws.switches_in(law)}, place)

    def comparator(self, name: str) -> Gate:
        """Give the gate of a comparator that sources operate. Its edges are found exactly, so it needs no margin."""
        if name not in self._comparators:
            element = self._named[name]
            mixes = (each.difference(*element.control) for each in (self._exact, self._settled, self._unloaded))
            mix = next(filter(None, mixes), {})
            terms = tuple((float(factor), self.signal(source)) for source, factor in mix.items())
            model = element.switch
            self._comparators[name] = Gate(terms, 0.0, 0.0, float(model.hysteresis), model.starts_closed)
        return self._comparators[name]

    def is_open_loop(self, element: Element) -> bool:
        """Whether sources alone operate a switch, if only through a gate's capacitance."""
        return self.follows_drive(element) or self._around(element).difference(*element.control) is not None

    @cached_property
    def _exact(self) -> Potentials:
        return Potentials(self._elements)

    @cached_property
    def _settled(self) -> Potentials:
        return Potentials(self._uncharged)

    @cached_property
    def _bounds(self) -> Potentials:
        return Potentials(self._uncharged, any_comparator=True)

    @cached_property
    def _direct_bounds(self) -> Potentials:
        return Potentials(self._elements, any_comparator=True)

    def reach(self, element: Element) -> float | None:
        """Give the highest control voltage that a driver in a closed loop can make, if its levels show it."""
        law = self._bounds.in_sources(laws.voltage(*element.control))
        if law is None and element.gate == element.control[0]:  # above a sense resistor
            law = self._bounds.in_sources(laws.voltage(element.gate))
        if law is None or not math.isfinite(peak := self._extent(law, self._bounds)[1]):
            return element.drive
        return peak

    def levels_in_a_loop(self, element: Element) -> tuple[float, float]:
        """Give the lowest and highest control voltage that a driver imposes directly. They are infinite if unknown."""
        law = self._direct_bounds.in_sources(laws.voltage(*element.control))
        if law is None:
            return -math.inf, math.inf
        return self._extent(law, self._direct_bounds)

    def _extent(self, law: laws.Law, potentials: Potentials) -> tuple[float, float]:
        def of_source(term: laws.Term) -> tuple[float, float]:
            if term[1] in self.sources:
                return levels(self.sources[term[1]])
            return self._extent(potentials.computed[term[1]], potentials)

        return laws.extent(law, of_source)

    @cached_property
    def _unloaded(self) -> Potentials:
        """The potentials with no capacitor, and no diode at a transistor's gate or base."""
        gates = {each.gate for each in self._uncharged if each.gate}
        clamps = {each.name for each in self._uncharged if each.is_diode and gates.intersection(each.nodes)}
        return Potentials([each for each in self._uncharged if each.name not in clamps])

    def _around(self, element: Element) -> Potentials:
        if element.switch.bipolar or element.switch.delays:
            return self._unloaded
        return self._settled

    def swing(self, element: Element) -> tuple[float, float] | None:
        """Give the least and most that a transistor's control settles at, if the sources tell it."""
        mix = self._around(element).difference(*element.control)
        if mix is None:
            return None
        return self._range(mix)

    def sources_of(self, element: Element) -> list[str]:
        """Name the sources that schedule a switch."""
        mix, _ = self.control(element) or ({}, 0.0)
        return list(mix)

    def _range(self, mix: Mix) -> tuple[float, float]:
        ends = [sorted(float(factor) * level for level in levels(self.signal(name))) for name, factor in mix.items()]
        return sum(end[0] for end in ends), sum(end[1] for end in ends)

    def _gate_mix(self, element: Element) -> Mix:
        sign = _polarity(element)
        return {name: sign * factor for name, factor in self._around(element).resolve(element.gate)[1].items()}

    def follows_drive(self, element: Element) -> bool:
        """Whether this is such a MOSFET, with a drive that moves."""
        if not element.gate or self._around(element).difference(*element.control) is not None:
            return False
        low, high = self._range(self._gate_mix(element))
        return 0 < high - low < math.inf

    def control(self, element: Element) -> tuple[Mix, float] | None:
        """Give the mix of sources that operates a switch and its threshold, or None if the state has a part in it."""
        if self.follows_drive(element):
            return self._gate_mix(element), sum(self._range(self._gate_mix(element))) / 2
        mix = self._exact.difference(*element.control)
        if element.switch.bipolar or element.switch.delays:
            low, high = self.swing(element) or (0.0, 0.0)
            if high > low:
                mix = self._unloaded.difference(*element.control)
        if mix is None:
            return None
        return mix, float(element.switch.threshold)

    def when_off(self, element: Element) -> tuple[tuple[str, str], float]:
        """For a MOSFET that follows its drive: two nodes, and what to add to get its gate's voltage when off."""
        root = self._around(element).resolve(element.gate)[0]
        plus, minus = ({element.gate: root}.get(node, node) for node in element.control)
        return (plus, minus), self._range(self._gate_mix(element))[0]

    def rests_at_threshold(self, element: Element) -> bool:
        """Whether a plain switch's control sits exactly on its threshold, where simulators differ, at a level."""
        if element.gate or element.is_logic or element.switch.hysteresis:
            return False
        control = self.control(element)
        if control is None:
            return False
        mix, threshold = control
        steady = all(rests_at_levels(self.signal(name)) for name in mix)
        return steady and threshold in self._range(mix)

    def peak(self, element: Element) -> float | None:
        """Give a closed MOSFET's gate-source voltage, if the sources tell it."""
        if element.drive is not None:
            return element.drive
        if (swing := self.swing(element)) and math.isfinite(swing[1]):
            return swing[1]
        if not self.follows_drive(element):
            return self.reach(element)
        if self.follower_swing(element):
            raise SwdaeError(
                f"{element.place}: the gate of {element.name} does not pass its drain by VTO, so it is a "
                "source follower and no switch. Drive the gate from its source terminal."
            )
        return self._floating_peak(element)

    def follower_swing(self, element: Element) -> float | None:
        """Give the swing of a MOSFET's drive if, as drawn, that makes it a source follower."""
        if not self.follows_drive(element) or self._floating_peak(element) > element.switch.threshold:
            return None
        low, high = self._range(self._gate_mix(element))
        return high - low

    def _floating_peak(self, element: Element) -> float:
        low, high = self._range(self._gate_mix(element))
        peak = high - low
        if low < 0 < high and _polarity(element) > 0:  # a drive that turns off below its source
            peak = high
        drain = element.minus if element.plus in element.control else element.plus
        over_drain = self._around(element).difference(*(element.gate, drain)[:: _polarity(element)])
        if over_drain is not None:
            peak = self._range(over_drain)[1]
        return peak
