"""A netlist's values by name: passive parts, sources, and the drops and resistances of switches and diodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from swdae._arrays import real_number
from swdae._errors import SwdaeError
from swdae._names import find_name, match_name
from swdae._quantities import parse_quantity
from swdae.circuits.controllers.advice import with_advice
from swdae.circuits.gates.braces import names_in_braces
from swdae.circuits.gates.signals import levels
from swdae.model.driving.sources import PiecewiseLinear, Sine
from swdae.spice.elements import BODY, BREAKDOWN, INNER, Element, Netlist, Waveform
from swdae.spice.expressions.numbers import exactly, square_root
from swdae.spice.parser import parse
from swdae.spice.read_options import ReadOptions

_UNITS = {"R": "Ω", "L": "H", "C": "F", "V": "V", "I": "A"}
_GAIN_UNITS = {"E": "", "F": "", "G": "S", "H": "Ω"}
_PARASITICS = (".Rser", ".Rpar", ".Cpar", ".Lser")
DEVICE_KINDS = ("Ron", "Vf")


class StatedValue(NamedTuple):
    """One value. `kind` is an element's letter, "controlled", "parasitic", "Ron", "Vf" or "breakdown"."""

    kind: str
    value: float
    unit: str


def stated_values(netlist: Netlist) -> dict[str, StatedValue]:
    """List what can be changed. A source's value is its DC level, or the peak of its waveform."""
    found = {}
    for element in netlist.of("VILCR"):
        if INNER in element.name:
            continue
        kind, unit = element.kind, _UNITS[element.kind]
        if kind in "VI":
            found[element.name] = StatedValue(kind, peak(element.waveform), unit)
        elif element.name.endswith(_PARASITICS):
            found[element.name] = StatedValue("parasitic", float(element.value), unit)
        else:
            found[element.name] = StatedValue(kind, float(element.value), unit)
    for element in netlist.of("EFGH"):
        if element.law is None and INNER not in element.name:
            found[element.name] = StatedValue("controlled", float(element.value), _GAIN_UNITS[element.kind])
    for element in netlist.of("S"):
        if element.is_logic:
            continue
        if element.name.endswith(BREAKDOWN):
            found[f"{element.name}.Vf"] = StatedValue("breakdown", float(element.switch.drop), "V")
            continue
        found[f"{element.name}.Ron"] = StatedValue("Ron", float(element.switch.on), "Ω")
        if element.is_diode and element.switch.threshold == element.switch.drop:
            found[f"{element.name}.Vf"] = StatedValue("Vf", float(element.switch.drop), "V")
    return found


def peak(waveform: Waveform) -> float:
    """Give the level that lies furthest from zero."""
    low, high = levels(waveform)
    return float(max(high, low, key=abs))


def with_values(netlist: Netlist, values: Mapping[str, float]) -> Netlist:
    """Replace values, named as `stated_values` names them. Couplings keep their coefficients, and laws their shapes."""
    coupled = {name for name, _ in netlist.mutual}
    # A coupled inductance changes by an exact square, so that K = 1 stays exactly singular.
    roots = {}
    elements = []
    for element in netlist.elements:
        if element.kind == "S":
            element = _with_device_values(element, values)
        elif element.name in values and element.kind in "VI":
            element = replace(element, waveform=_with_peak(element.waveform, values[element.name]))
        elif element.name in values:
            value = _passive_value(element, values[element.name])
            if element.name in coupled:
                roots[element.name] = square_root(value / element.value)
                value = element.value * roots[element.name] ** 2
            element = replace(element, value=value)
        elements.append(element)
    mutual = {(a, b): value * roots.get(a, 1) * roots.get(b, 1) for (a, b), value in netlist.mutual.items()}
    return replace(netlist, elements=tuple(elements), mutual=mutual)


def read_with_values(
    path: Path,
    given: Mapping[str, Any],
    options: ReadOptions,
    elsewhere: Sequence[str] = (),
) -> Netlist:
    """Read a netlist with some of its parts' values and .param values replaced. A name that is both sets both.

    The names that are used `elsewhere` need be neither.
    """
    if not isinstance(given, Mapping):
        raise SwdaeError(f"values must map names to numbers, not {given!r}.")
    numbers = {str(name): read_number(value, str(name)) for name, value in given.items()}
    netlist = with_advice(parse(path, numbers, options))
    return with_given_values(netlist, numbers, [*netlist.parameters, *elsewhere])


def with_given_values(netlist: Netlist, numbers: Mapping[str, float], done: Sequence[str] = ()) -> Netlist:
    """Replace parts by name in any letter case. Names that are `done` need not be parts."""
    stated, parts, devices = stated_values(netlist), {}, dict(netlist.device_values)
    parameters = dict(netlist.parameter_values)
    for name, value in numbers.items():
        part = find_name(name, stated)
        if part is None:
            if not find_name(name, done):
                match_name(name, [*stated, *done], "part or parameter", str(netlist.files[0]))
            if _is_of_a_body(name):
                devices[match_name(name, _body_values(netlist), "body diode's value", str(netlist.files[0]))] = value
            else:
                parameters[name.lower()] = value
        elif stated[part].kind in (*DEVICE_KINDS, "breakdown"):
            devices[part] = value
        else:
            parts[part] = value
    held = {each.name: replace(each, varying=None) for each in netlist.elements if each.varying and each.name in parts}
    netlist = netlist.changing(
        held, [f"{each.place}: {name} is nonlinear, but is held at the value given." for name, each in held.items()]
    )
    return replace(with_values(netlist, parts), device_values=devices, parameter_values=parameters)


def names_beside_netlist(values: Any, timings: Any, dead_time: float) -> list[str]:
    """Give the names that may be set though the netlist lacks them: in the timings, and of dead time's diodes."""
    names = names_in_braces(timings)
    if dead_time and isinstance(values, Mapping):
        names += filter(_is_of_a_body, map(str, values))
    return names


def _is_of_a_body(name: str) -> bool:
    return f"{BODY}." in name.lower()


def _body_values(netlist: Netlist) -> list[str]:
    return [f"{each.name}{BODY}.{kind}" for each in netlist.of("S") if not each.is_diode for kind in DEVICE_KINDS]


def read_number(value: Any, name: str) -> float:
    """Accept a number, or a text like ``"100u"``."""
    if isinstance(value, str):
        return parse_quantity(value, f"The value of {name}")
    return real_number(value, f"The value of {name}")


def _passive_value(element: Element, value: float) -> Fraction:
    if element.kind in "LC" and value <= 0:
        raise SwdaeError(f"The value of {element.name} must be positive, not {value:g}.")
    return exactly(value)


def _with_device_values(element: Element, values: Mapping[str, float]) -> Element:
    switch = element.switch
    for kind in DEVICE_KINDS:
        name = f"{element.name}.{kind}"
        if name not in values:
            continue
        if values[name] < 0:
            raise SwdaeError(f"The value of {name} must not be negative, but is {values[name]:g}.")
        value = exactly(values[name])
        if kind == "Ron":
            switch = replace(switch, on=value, channel=None)
        else:
            switch = replace(switch, drop=value, threshold=value)
    return replace(element, switch=switch)


def _with_peak(waveform: Waveform, value: float) -> Waveform:
    source, stated = waveform.source, peak(waveform)
    if not isinstance(source, Sine | PiecewiseLinear) or not stated or not value:
        return Waveform(float(value))
    factor = value / stated
    if isinstance(source, Sine):
        return replace(
            waveform, source=replace(source, amplitude=source.amplitude * factor, offset=source.offset * factor)
        )
    scaled = PiecewiseLinear(source.time, source.values * factor, hold=source.hold, period=source.period)
    return replace(waveform, source=scaled)
