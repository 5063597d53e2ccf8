"""Each switch's gate: from the netlist, or as the user gives it."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from swdae._errors import SwdaeError, listing
from swdae._names import find_name, match_name
from swdae.circuits.cards import Card
from swdae.circuits.controls import Potentials
from swdae.circuits.elements import Netlist, Transient, Waveform
from swdae.circuits.expressions import Parameters
from swdae.circuits.gates import Gate, levels
from swdae.circuits.waveforms import pulse, read_waveform
from swdae.model.sources import PiecewiseLinear, Sine

_SPECIFICATION = re.compile(r"\s*(on|off|(pwm|pulse|pwl|sine?)\s*\(.*)\s*", re.IGNORECASE)


def is_specification(text: str) -> bool:
    """Whether a text gives a timing, and is not the name of something."""
    return bool(_SPECIFICATION.fullmatch(text))


def find_gates(netlist: Netlist, given: Mapping[str, Any]) -> dict[str, Gate]:
    """Give the gates of the switches that the sources or the user drive. The state drives the others."""
    switches = {element.name: element for element in netlist.of("S")}
    sources = {element.name: element.waveform for element in netlist.of("V")}
    timings = {
        match_name(name, [*switches, *sources], "switch or gate source", "gates"): spec for name, spec in given.items()
    }
    potentials, gates, used = Potentials(netlist.elements), {}, set()
    for name, element in switches.items():
        if (mix := potentials.difference(*element.control)) is None:
            continue
        terms, offset = [], 0.0
        for source, factor in mix.items():
            waveform, scale = sources[source], 1.0
            if source in timings:
                low, high = levels(waveform)
                if low == high:
                    raise SwdaeError(
                        f"The gate source {source} is constant, so its levels are unknown. Give the timing of {name}."
                    )
                waveform, scale, offset = (
                    _waveform(source, timings[source], binary=True),
                    high - low,
                    offset + float(factor) * low,
                )
                used.add(source)
            terms.append((float(factor) * scale, waveform))
        model = element.switch
        gates[name] = Gate(tuple(terms), offset, float(model.threshold), float(model.hysteresis), model.starts_closed)
    if idle := [name for name in timings if name in sources and name not in used]:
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
        return Gate(((1.0, waveform),), threshold=(low + high) / 2 if high > low else 0.5)

    return {name: resolve(name, ()) for name in switches if name in timings or name in gates}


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
        period = None if spec.period is None else Fraction(f"{spec.period:.15g}")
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
        return Parameters().evaluate(text, card)

    if words[0].lower() in ("on", "off"):
        return Waveform(float(words[0].lower() == "on"))
    if words[0].lower() != "pwm":
        return read_waveform(card, words, named, value, Transient())
    period, duty, delay, *_ = [*map(value, words[1:]), Fraction(0), Fraction(0), Fraction(0)]
    if len(words) not in (3, 4) or period <= 0 or not 0 < duty < 1:
        raise SwdaeError(f"The timing of {name} must be PWM(period duty [delay]), with a duty between 0 and 1.")
    zero = Fraction(0)
    return pulse(card, [zero, Fraction(1), delay, zero, zero, duty * period, period], Transient())
