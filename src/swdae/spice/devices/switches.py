"""Switch, diode and MOSFET models as piecewise-linear switches."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from swdae.spice.elements import Junction, SquareLaw, SwitchModel
from swdae.spice.options import Options, kelvin
from swdae.spice.text.settings import LineParameters

CATALOGUE = frozenset(
    {"mfg", "type", "iave", "vpk", "ipk", "diss", "vds", "qg", "kf", "af", "irms", "vceo", "icrating"}
)
"""Ratings and noise coefficients, which no transient depends on."""
VOLTS_PER_KELVIN = 0.025865 / 300.15
_MOST_OFF = Fraction(10**12)
"""The resistance of a blocking junction, as the simulators' GMIN makes it."""
_OXIDE_PERMITTIVITY = Fraction("3.453e-11")
_FAR_BELOW = 1e-9
"""The breakdown law is written as a junction whose saturation current is this share of IBV."""
_VSWITCH_OFF = Fraction(10**6)
_DEFAULT_SATURATION = Fraction(1, 10**14)
_DEFAULT_KP = Fraction(2, 10**5)
"""These three are SPICE's defaults for a VSWITCH's ROFF, a junction's IS and a MOSFET's KP."""
_NGSPICE_KNEE, _LTSPICE_KNEE = Fraction(1, 1000), Fraction(1, 10**10)
"""Their defaults for IBV."""
_MOST_WARMING = 200
"""The logarithm of the factor by which temperature may change IS. More would leave the range of floats in the fit."""
_MOST_MOBILITY_EXPONENT = 9.0
"""Real devices have about -1.5. The bound keeps the power of a ratio of temperatures finite."""
LEAST_OFF_RATIO = 1000
"""ROFF over RON of a fitted diode, which must still block if it was fitted at a tiny current."""
_DROP_DIGITS, _BREAKDOWN_DIGITS = 4, 6
"""Short fractions keep exact arithmetic quick. A breakdown voltage needs more digits for the same millivolts."""


@dataclass(frozen=True)
class ModelCard:
    """A .model line."""

    name: str
    kind: str
    flags: tuple[str, ...]
    settings: LineParameters


class Diode(NamedTuple):
    """A diode's forward piece, and the piece that conducts backwards if it has a breakdown voltage."""

    forward: SwitchModel
    breakdown: SwitchModel | None = None


class Mosfet(NamedTuple):
    """A MOSFET's channel and its body diode."""

    channel: SwitchModel
    body: Diode
    p_channel: bool


class DeviceConditions(NamedTuple):
    """A device's temperature in °C, how many of it are in parallel, and the netlist's options."""

    temperature: Fraction
    copies: Fraction
    options: Options
    as_ltspice: bool = False

    @property
    def off(self) -> Fraction:
        """The resistance that stands across a junction."""
        return 1 / max(self.options.gmin, 1 / _MOST_OFF)


def _checked(model: ModelCard, switch: SwitchModel) -> SwitchModel:
    if switch.on < 0 or switch.off <= 0:
        raise model.settings.card.error(f"the model {model.name} needs RON ≥ 0 and ROFF > 0.")
    return switch


def switch_model(model: ModelCard, options: Options, notices: list[str]) -> SwitchModel:
    """Read an SW or VSWITCH model."""
    given = model.settings
    default_off = DeviceConditions(options.temp, Fraction(1), options).off
    if model.kind == "vswitch":
        default_off = _VSWITCH_OFF
    on, off = given.get("ron", 1), given.get("roff", default_off)
    if "von" in given or "voff" in given or (model.kind == "vswitch" and "vt" not in given):
        closed, opened = given.get("von", 1), given.get("voff", 0)
        threshold, hysteresis = (closed + opened) / 2, -abs(closed - opened)
        if closed < opened:
            on, off = off, on
    else:
        threshold, hysteresis = given.get("vt", 0), given.get("vh", 0)
    drop = given.get("vser", 0)
    for key in given.unread({*CATALOGUE, "vt", "vh", "level", "tnom"}):
        if given.get(key, 0):
            raise given.card.error(
                f"{key.upper()} in a switch model is not supported. "
                "Use VT, VH, RON and ROFF, and add the rest as elements."
            )
    if hysteresis < 0:
        notices.append(
            f"{given.card.place}: the gradual switch {model.name} is made abrupt, at {float(threshold):g} V."
        )
    return _checked(model, SwitchModel(on, off, threshold, max(hysteresis, Fraction(0)), drop))


def diode_model(model: ModelCard, around: DeviceConditions) -> Diode:
    """Read a D model: LTspice's piecewise-linear one as it stands, or a junction, fitted at 1 A for a start."""
    given = model.settings
    if not any(key in given for key in ("ron", "roff", "vfwd", "vrev", "rrev")):
        return _junction_diode(model, given.get("rs", 0), around, around.off)
    on, off = given.get("ron", 1) / around.copies, given.get("roff", around.off) / around.copies
    forward = _checked(model, straight_diode(given.get("vfwd", 0), on, off))
    if "vrev" not in given:
        return Diode(forward)
    backward = straight_diode(given.get("vrev", 0), given.get("rrev", on * around.copies) / around.copies, 2 * off)
    return Diode(replace(forward, off=2 * off), _checked(model, backward))


def in_series(switch: SwitchModel, count: Fraction) -> SwitchModel:
    """Give the piece of a string of equal diodes."""
    junction = switch.junction
    if junction:
        thermal, resistance, offset = (
            float(count) * each for each in (junction.thermal, junction.resistance, junction.offset)
        )
        junction = Junction(junction.saturation, thermal, resistance, offset)
    return replace(straight_diode(count * switch.drop, count * switch.on, count * switch.off), junction=junction)


def straight_diode(drop: Fraction, on: Fraction, off: Fraction) -> SwitchModel:
    """Give the diode that conducts through `on` above `drop`."""
    return SwitchModel(on, off, threshold=drop, drop=drop)


def _junction_diode(model: ModelCard, resistance: Fraction, around: DeviceConditions, off: Fraction) -> Diode:
    given = model.settings
    saturation = given.get("is", _DEFAULT_SATURATION)
    if not saturation and model.kind != "d":
        # A MOSFET's model switches its body diode off with IS=0. The default stands in, so that the current has a path.
        saturation = _DEFAULT_SATURATION
    emission = given.get("n", 1)
    if saturation <= 0 or emission <= 0 or resistance < 0:
        raise given.card.error(f"the model {model.name} needs IS > 0, N > 0 and no negative resistance.")
    nominal = kelvin(given.get("tnom", around.options.tnom), given.card)
    actual = kelvin(around.temperature, given.card)
    thermal = VOLTS_PER_KELVIN * actual
    gap, exponent = float(given.get("eg", Fraction("1.11"))), float(given.get("xti", 3))
    ratio = actual / nominal
    warming = ((ratio - 1) * gap / thermal + exponent * math.log(ratio)) / float(emission)
    if abs(warming) > _MOST_WARMING:
        raise given.card.error(f"the model {model.name} is out of range at {float(around.temperature):g} °C.")
    current = float(saturation * around.copies) * math.exp(warming)
    per_kelvin = float(given.get("trs", 0, "trs1"))
    series = float(resistance / around.copies) * (1 + per_kelvin * (actual - nominal))
    forward = Junction(current, float(emission) * thermal, max(series, 0.0))
    voltage = given.value("bv")
    if not voltage:
        return Diode(fitted(forward, off, 1.0, 1.0))
    knee = float(given.get("ibv", _LTSPICE_KNEE if around.as_ltspice else _NGSPICE_KNEE) * around.copies)
    if knee < current * abs(voltage) / thermal:  # as in SPICE, the knee cannot lie below the leakage
        knee = current
    slope = float(given.get("nbv", emission)) * thermal
    if slope <= 0:
        raise given.card.error(f"the model {model.name} needs NBV > 0.")
    offset = float(abs(voltage)) + slope * math.log(_FAR_BELOW)
    backward = Junction(knee * _FAR_BELOW, slope, forward.resistance, offset)
    return Diode(fitted(forward, 2 * off, 1.0, 1.0), fitted(backward, 2 * off, 1.0, 1.0))


def fitted(junction: Junction, off: Fraction, steep: float, working: float) -> SwitchModel:
    """Give the line that meets the diode law at the current `working`, with its slope at the current `steep`."""
    slope = junction.thermal / (steep + junction.saturation)
    level = junction.offset + junction.thermal * math.log1p(working / junction.saturation) - slope * working
    digits = _BREAKDOWN_DIGITS if junction.offset else _DROP_DIGITS
    drop = Fraction(f"{max(0.0, level):.{digits}g}")
    on = Fraction(f"{slope + junction.resistance:.4g}")
    line = straight_diode(drop, on, max(off, LEAST_OFF_RATIO * on))
    return replace(line, junction=junction)


def mosfet_model(model: ModelCard, width: Fraction | None, length: Fraction | None, around: DeviceConditions) -> Mosfet:
    """Read an NMOS, PMOS or VDMOS model, for a device with the `width` and `length` on its line."""
    given, vertical = model.settings, model.kind == "vdmos"
    p_channel = model.kind == "pmos" or "pchan" in model.flags
    threshold = given.get("vto", 0, "vt0", "vth0")
    if p_channel and (threshold < 0 or not vertical):
        threshold = -threshold
    drain = given.get("rd", 0)
    series = drain + given.get("rs", 0)
    leak = 2 * around.off  # the channel and the body diode share the simulators' leakage
    if vertical and (shunt := given.value("rds")):
        leak = shunt / around.copies
    channel = SwitchModel(series / around.copies, leak, threshold)
    if "ron" in given and not vertical:
        channel = replace(channel, on=given.get("ron", 0) / around.copies)
    else:
        bare = not len(given) and width is None and length is None
        gain = _channel_gain(model, width, length, around)
        triode = given.get("mtriode", 1) if vertical else 1
        law = SquareLaw(float(given.get("rs", 0) / around.copies), float(triode), float(given.get("lambda", 0)))
        channel = replace(channel, channel=gain, bare=bare, square_law=law)
    body_resistance = drain
    if vertical:
        channel = replace(channel, crowding=given.get("theta", 0))
        body_resistance = given.get("rb", 0)
    body = _junction_diode(model, body_resistance, around, 2 * around.off)
    return Mosfet(_checked(model, channel), body, p_channel)


def _channel_gain(
    model: ModelCard, width: Fraction | None, length: Fraction | None, around: DeviceConditions
) -> Fraction:
    """Give the conductance for each volt by which the gate passes the threshold."""
    given, options = model.settings, around.options
    if model.kind == "vdmos":
        gain = given.get("kp", 1) * given.get("mtriode", 1)
        width, length = width or given.get("w", 1), length or given.get("l", 1)
        cooling = float(given.get("mu", Fraction(-3, 2), "bex"))
    else:
        mobility, oxide = given.get("uo", 600, "u0") / 10**4, given.get("tox", 0)
        default_gain = _DEFAULT_KP
        if oxide:
            default_gain = mobility * _OXIDE_PERMITTIVITY / oxide
        gain = given.get("kp", default_gain)
        if width:
            width *= options.scale
        else:
            width = given.get("w", options.defw)
        if length:
            length *= options.scale
        else:
            length = given.get("l", options.defl)
        length -= 2 * given.get("ld", 0)
        cooling = -1.5
    if min(gain, width, length) <= 0:
        raise given.card.error(f"the model {model.name} needs KP, W and L above zero.")
    warming = kelvin(around.temperature, given.card) / kelvin(given.get("tnom", options.tnom), given.card)
    exponent = max(-_MOST_MOBILITY_EXPONENT, min(cooling, _MOST_MOBILITY_EXPONENT))
    mobility_factor = Fraction(f"{warming**exponent:.6g}")
    return gain * width / length * around.copies * mobility_factor
