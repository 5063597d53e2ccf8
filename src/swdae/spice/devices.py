"""Switch, diode and MOSFET models as piecewise-linear switches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from swdae._errors import listing
from swdae.spice.cards import Card
from swdae.spice.elements import Junction, SwitchModel

_THERMAL_VOLTAGE = 0.025865  # at 27 °C
_OFF = Fraction(10**9)
_MOSFET_ON = Fraction(1, 100)
_LABELS = {"mfg", "type", "iave", "vpk", "ipk", "diss", "vds", "qg", "level", "tnom", "kf", "af", "eg", "xti"}


@dataclass(frozen=True)
class Model:
    """A .model line. Its values are evaluated when they are asked for."""

    name: str
    kind: str
    flags: tuple[str, ...]
    texts: dict[str, str]
    card: Card
    evaluate: Callable[[str, Card], Fraction]

    def get(self, key: str, default: Fraction | int) -> Fraction:
        """Give a value, or its default."""
        return self.evaluate(self.texts[key], self.card) if key in self.texts else Fraction(default)

    def unused(self, *used: str) -> str:
        """Say which parameters have no effect here."""
        rest = [key.upper() for key in self.texts if key not in used and key not in _LABELS]
        return f" Not modelled: {listing(rest, 8)}." if rest else ""


def _checked(model: Model, switch: SwitchModel) -> SwitchModel:
    if switch.on < 0 or switch.off <= 0:
        raise model.card.error(f"the model {model.name} needs RON ≥ 0 and ROFF > 0.")
    return switch


def switch_model(model: Model, notices: list[str]) -> SwitchModel:
    """Read an SW or VSWITCH model."""
    known = ("vt", "vh", "ron", "roff", "von", "voff")
    for key in model.texts:
        if key not in known and key not in _LABELS and model.get(key, 0):
            raise model.card.error(
                f"{key.upper()} in a switch model is not supported. "
                "Use VT, VH, RON and ROFF, and add the rest as elements."
            )
    on, off = model.get("ron", 1), model.get("roff", 10**6 if model.kind == "vswitch" else 10**12)
    threshold, hysteresis = model.get("vt", 0), model.get("vh", 0)
    if "von" in model.texts or "voff" in model.texts or (model.kind == "vswitch" and "vt" not in model.texts):
        closed, opened = model.get("von", 1), model.get("voff", 0)
        threshold, hysteresis = (closed + opened) / 2, -abs(closed - opened)
        on, off = (on, off) if closed >= opened else (off, on)
    if hysteresis < 0:
        notices.append(
            f"{model.card.place}: the gradual switch {model.name} is made abrupt, at {float(threshold):g} V."
        )
    return _checked(model, SwitchModel(on, off, threshold, max(hysteresis, Fraction(0))))


def diode_model(model: Model, area: Fraction, notices: list[str]) -> SwitchModel:
    """Read a D model: LTspice's piecewise-linear one as it stands, or a junction, fitted at 1 A for a start."""
    linear = bool(model.texts.keys() & {"ron", "roff", "vfwd"})
    if rest := model.unused(*(("ron", "roff", "vfwd") if linear else ("is", "n", "rs"))):
        notices.append(
            f"{model.card.place}: the diode {model.name} has no capacitance, recovery or breakdown here.{rest}"
        )
    if linear:
        drop = model.get("vfwd", 0)
        return _checked(model, SwitchModel(model.get("ron", 1) / area, model.get("roff", _OFF) / area, drop, drop=drop))
    return _junction(model, "rs", area)


def _junction(model: Model, series: str, area: Fraction) -> SwitchModel:
    saturation, emission, resistance = (
        model.get("is", Fraction(1, 10**14)) * area,
        model.get("n", 1),
        model.get(series, 0) / area,
    )
    if saturation <= 0 or emission <= 0 or resistance < 0:
        raise model.card.error(f"the model {model.name} needs IS > 0, N > 0 and {series.upper()} ≥ 0.")
    return fitted(Junction(float(saturation), float(emission), float(resistance)), 1.0, 1.0)


def fitted(junction: Junction, steep: float, working: float) -> SwitchModel:
    """Give the line that meets the diode law at the current `working`, with its slope at the current `steep`."""
    thermal = junction.emission * _THERMAL_VOLTAGE
    slope = thermal / (steep + junction.saturation)
    level = thermal * math.log1p(working / junction.saturation) - slope * working
    drop, on = Fraction(f"{max(0.0, level):.4g}"), Fraction(f"{slope + junction.resistance:.4g}")
    return SwitchModel(on, max(_OFF, 1000 * on), drop, drop=drop, junction=junction)


def mosfet_model(
    model: Model, aspect: Fraction | None, count: Fraction, notices: list[str]
) -> tuple[SwitchModel, SwitchModel, bool]:
    """Give a MOSFET's channel and body diode, and whether it is a p-channel one. `aspect` is W / L, if stated."""
    p_channel = model.kind == "pmos" or "pchan" in model.flags
    threshold = model.get("vto", model.get("vt0", model.get("vth0", 0)))
    threshold = -threshold if p_channel and (threshold < 0 or model.kind == "pmos") else threshold
    on, channel = model.get("rd", 0) + model.get("rs", 0), None
    if "ron" in model.texts:
        on = model.get("ron", 0)
    elif "kp" in model.texts or aspect:
        ratio = aspect or (model.get("w", 1) / model.get("l", 1) if "w" in model.texts and model.get("l", 0) else 1)
        channel = model.get("kp", 1 if model.kind == "vdmos" else Fraction(2, 10**5)) * ratio * count
        if channel <= 0:
            raise model.card.error(f"the model {model.name} needs KP, W and L above zero.")
    else:
        on = on or _MOSFET_ON
    if rest := model.unused("vto", "vt0", "vth0", "rd", "rs", "ron", "kp", "w", "l", "is", "n", "rb"):
        notices.append(f"{model.card.place}: the MOSFET {model.name} has no capacitances or saturation here.{rest}")
    diode = model if model.get("is", 1) else replace(model, texts={})
    switch = _checked(model, SwitchModel(on / count, _OFF, threshold, channel=channel))
    return switch, _junction(diode, "rb", count), p_channel
