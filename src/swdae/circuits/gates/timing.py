"""Each switch's gate: from the netlist, or as the user gives it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from swdae._errors import SwdaeError, listing
from swdae._names import find_name, match_name
from swdae.circuits.gates.braces import require_values
from swdae.circuits.gates.drives import Drives
from swdae.circuits.gates.signals import Computed, Gate, Signal, levels
from swdae.circuits.gates.thresholds import as_in_ngspice
from swdae.model.driving.sources import PiecewiseLinear, Sine
from swdae.spice.elements import Netlist, Transient, Waveform
from swdae.spice.expressions import laws
from swdae.spice.expressions.parameters import plain_value
from swdae.spice.lines.waveforms import pulse, read_waveform
from swdae.spice.text.cards import Card
from swdae.spice.text.dialect import NGSPICE, Dialect
from swdae.spice.text.settings import LineParameters

_SPECIFICATION = re.compile(r"\s*(on|off|(pwm|pulse|pwl|sine?)\s*\(.*)\s*", re.IGNORECASE)


def is_specification(text: str) -> bool:
    """Whether a text gives a timing, and is not the name of something."""
    return bool(_SPECIFICATION.fullmatch(text))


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
        gates[name] = Gate(tuple(terms), 0.0, threshold, float(model.hysteresis), model.starts_closed)
        if netlist.dialect == NGSPICE and drives.rests_at_threshold(element):
            at_rest = not netlist.transient.uic and retimed.keys().isdisjoint(mix)
            gates[name] = as_in_ngspice(gates[name], drives.swing(element) or (0.0, 0.0), at_rest)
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
    require_values(name, spec)
    card = Card(spec.strip(), f"The timing of {name}", 1)
    words, named = card.split()

    def value(text: str) -> Fraction:
        return plain_value(text, card)

    if words[0].lower() in ("on", "off"):
        return Waveform(float(words[0].lower() == "on"))
    if words[0].lower() != "pwm":
        return read_waveform(words, LineParameters(named, card, plain_value), value, Transient(), Dialect(None, "", []))
    period, duty, delay, *_ = [*map(value, words[1:]), Fraction(0), Fraction(0), Fraction(0)]
    if len(words) not in (3, 4) or period <= 0 or not 0 < duty < 1:
        raise SwdaeError(f"The timing of {name} must be PWM(period duty [delay]), with a duty between 0 and 1.")
    zero = Fraction(0)
    return pulse(card, [zero, Fraction(1), delay, zero, zero, duty * period, period], Transient())
