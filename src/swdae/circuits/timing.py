"""Each switch's gate: from the netlist, or as the user gives it."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae._names import find_name, match_name
from swdae.circuits.control_signals import Computed, Gate, Signal, levels, rests_at_levels
from swdae.circuits.controls import Mix, Potentials
from swdae.model.sources import PiecewiseLinear, Sine
from swdae.spice import laws
from swdae.spice.cards import Card
from swdae.spice.dialect import NGSPICE, Dialect
from swdae.spice.elements import Element, Netlist, Transient, Waveform
from swdae.spice.expressions import plain_value
from swdae.spice.settings import Settings
from swdae.spice.waveforms import pulse, read_waveform

_BELOW_THRESHOLD = 1e-10
"""ngspice closes a switch whose control is exactly VT. A threshold this much lower does the same."""
_SPECIFICATION = re.compile(r"\s*(on|off|(pwm|pulse|pwl|sine?)\s*\(.*)\s*", re.IGNORECASE)


def is_specification(text: str) -> bool:
    """Whether a text gives a timing, and is not the name of something."""
    return bool(_SPECIFICATION.fullmatch(text))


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
        self._named = {element.name: element for element in netlist.elements}
        self._uncharged = [element for element in netlist.elements if element.kind != "C"]
        self._exact, self._settled = Potentials(netlist.elements), Potentials(self._uncharged)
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
    def _bounds(self) -> Potentials:
        return Potentials(self._uncharged, any_comparator=True)

    def reach(self, element: Element) -> float | None:
        """Give the highest control voltage that a driver in a closed loop can make, if its levels show it."""

        def of_source(term: laws.Term) -> tuple[float, float]:
            if term[1] in self.sources:
                return levels(self.sources[term[1]])
            return laws.extent(self._bounds.computed[term[1]], of_source)

        law = self._bounds.in_sources(laws.voltage(*element.control))
        if law is None and element.gate == element.control[0]:  # above a sense resistor
            law = self._bounds.in_sources(laws.voltage(element.gate))
        if law is None or not math.isfinite(peak := laws.extent(law, of_source)[1]):
            return element.drive
        return peak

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
        if (mix := self._around(element).difference(*element.control)) is not None and math.isfinite(
            self._range(mix)[1]
        ):
            return self._range(mix)[1]
        if not self.follows_drive(element):
            return self.reach(element)
        low, high = self._range(self._gate_mix(element))
        peak = high - low
        if low < 0 < high and _polarity(element) > 0:  # a drive that turns off below its source
            peak = high
        over_drain = self._around(element).difference(*(element.gate, element.plus)[:: _polarity(element)])
        if over_drain is not None:
            peak = self._range(over_drain)[1]
        if peak <= element.switch.threshold:
            raise SwdaeError(
                f"{element.place}: the gate of {element.name} does not pass its drain by VTO, so it is a "
                "source follower and no switch. Drive the gate from its source terminal."
            )
        return peak


def threshold_notices(netlist: Netlist, given: Mapping[str, Any]) -> list[str]:
    """Name the switches whose control rests exactly on their threshold."""
    drives = Drives(netlist)
    names = [
        each.name for each in netlist.of("S") if not find_name(each.name, given) and drives.rests_at_threshold(each)
    ]
    if not names:
        return []
    reading = "open, where ngspice has it closed"
    if netlist.dialect == NGSPICE:
        reading = "closed, as in ngspice"
    return [
        f"The control of {listing(names)} rests exactly at VT. There it is taken as {reading}. "
        "Move VT between the levels."
    ]


def find_gates(netlist: Netlist, given: Mapping[str, Any]) -> dict[str, Gate]:
    """Give the gates of the switches that the sources or the user drive. The state drives the others."""
    switches = {element.name: element for element in netlist.of("S")}
    drives = Drives(netlist)
    sources = drives.sources
    timings = {
        match_name(name, [*switches, *sources], "switch or gate source", "gates"): spec for name, spec in given.items()
    }
    gates = {}
    # The user's timing of a source moves it between its own two levels.
    retimed = {name: _between_levels(name, sources[name], timings[name]) for name in timings if name in sources}
    timed = drives
    if retimed:
        timed = Drives(netlist)
        timed.sources.update(retimed)
    for name, element in switches.items():
        if (control := drives.control(element)) is None:
            continue
        if element.is_logic:
            gates[name] = timed.comparator(name)
            continue
        mix, threshold = control
        terms = [(float(factor), timed.signal(source)) for source, factor in mix.items()]
        model = element.switch
        if netlist.dialect == NGSPICE and drives.rests_at_threshold(element):
            threshold -= _BELOW_THRESHOLD * (abs(threshold) + 1)
        gates[name] = Gate(tuple(terms), 0.0, threshold, float(model.hysteresis), model.starts_closed)
        if model.delays:
            gates[name] = replace(gates[name], delays=model.delays)
    used = {id(waveform) for gate in gates.values() for waveform in gate.waveforms}
    if idle := [name for name, signal in retimed.items() if id(signal.waveforms[0]) not in used]:
        raise SwdaeError(f"{listing(idle)} drives no gate directly. Give the timing of the switches.")

    def resolve(name: str, chain: tuple[str, ...]) -> Gate:
        if name in chain or (name not in timings and name not in gates):
            raise SwdaeError(f"The timing of {chain[0]} follows {name}, which has none of its own.")
        if name not in timings:
            return gates[name]
        spec = timings[name]
        if isinstance(spec, str) and spec.strip().startswith(("!", "~")):
            timings[name] = spec.strip()[1:]
            try:
                return resolve(name, chain).complement()
            finally:
                timings[name] = spec
        if isinstance(spec, str) and (other := find_name(spec, switches)) and not is_specification(spec):
            return resolve(other, (*chain, name))
        waveform = _waveform(name, spec)
        low, high = levels(waveform)
        if high > low:
            return Gate(((1.0, waveform),), threshold=(low + high) / 2)
        return Gate(((1.0, waveform),))

    return {name: resolve(name, ()) for name in switches if name in timings or name in gates}


def _between_levels(name: str, own: Signal, spec: Any) -> Computed:
    low, high = levels(own)
    if low == high:
        raise SwdaeError(
            f"The gate source {name} is constant, so its levels are unknown. Give the timing of its switch."
        )
    law = laws.Linear(((("source", name), Fraction(high - low)),), Fraction(low))
    return Computed(law, {name: _waveform(name, spec, binary=True)}, {}, f"The timing of {name}")


def repeated(timings: Mapping[str, Any]) -> dict[str, Any]:
    """Move recorded timings to start at zero and make them repeat, so that a trial run of any length can use them."""
    recorded = {name: spec for name, spec in timings.items() if is_recorded(spec)}
    start, end = min(spec.time[0] for spec in recorded.values()), max(spec.time[-1] for spec in recorded.values())
    looped = {
        name: PiecewiseLinear(
            np.append(start, np.append(spec.time, end)) - start,
            np.pad(spec.values, 1, "edge"),
            hold=spec.hold,
            period=end - start,
        )
        for name, spec in recorded.items()
        if end > start
    }
    return {**timings, **looped}


def is_recorded(spec: Any) -> bool:
    """Whether a timing is one that does not repeat, such as a measured gate."""
    return isinstance(spec, PiecewiseLinear) and spec.period is None


def _waveform(name: str, spec: Any, binary: bool = False) -> Waveform:
    waveform = _read(name, spec)
    if binary and not set(levels(waveform)) <= {0.0, 1.0}:
        raise SwdaeError(
            f"The timing of the gate source {name} must go between 0 and 1, which stand for its own two levels."
        )
    return waveform


def _read(name: str, spec: Any) -> Waveform:
    if isinstance(spec, bool):
        return Waveform(float(spec))
    if isinstance(spec, PiecewiseLinear):
        period = None
        if spec.period is not None:
            period = Fraction(f"{spec.period:.15g}")
        return Waveform(spec, period, max(Fraction(0), Fraction(spec.time[-1]) - (period or 0)))
    if isinstance(spec, Sine):
        return Waveform(spec, None)
    if not isinstance(spec, str) or not is_specification(spec):
        raise SwdaeError(
            f"Cannot read the timing {spec!r} of {name}. Give on, off, PWM(period duty [delay]), PULSE(...), PWL(...), "
            "another switch's name, or any of these after ! for its complement."
        )
    card = Card(spec.strip(), f"The timing of {name}", 1)
    words, named = card.split()

    def value(text: str) -> Fraction:
        return plain_value(text, card)

    if words[0].lower() in ("on", "off"):
        return Waveform(float(words[0].lower() == "on"))
    if words[0].lower() != "pwm":
        return read_waveform(words, Settings(named, card, plain_value), value, Transient(), Dialect(None, "", []))
    period, duty, delay, *_ = [*map(value, words[1:]), Fraction(0), Fraction(0), Fraction(0)]
    if len(words) not in (3, 4) or period <= 0 or not 0 < duty < 1:
        raise SwdaeError(f"The timing of {name} must be PWM(period duty [delay]), with a duty between 0 and 1.")
    zero = Fraction(0)
    return pulse(card, [zero, Fraction(1), delay, zero, zero, duty * period, period], Transient())
