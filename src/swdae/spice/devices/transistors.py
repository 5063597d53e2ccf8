"""Bipolar transistor and IGBT models as switches."""

import math
from dataclasses import replace
from fractions import Fraction

from swdae.spice.devices.switches import VOLTS_PER_KELVIN, DeviceConditions, ModelCard, fitted, straight_diode
from swdae.spice.elements import Junction, SwitchModel
from swdae.spice.gummel_poon import Bipolar
from swdae.spice.options import kelvin

_TURN_ON_CURRENT = 0.01
"""Until a trial run tells better, the base conducts from the voltage at which the collector would carry this."""
_FIRST_ON, _FIRST_BASE_SLOPE = Fraction(1, 10), Fraction(1)
"""The resistances, besides the model's own, with which that run is made."""
_LEAST_BASE_CURRENT = Fraction(1, 10**6)
"""Leakage stays below this, so it closes no switch."""
_IGBT_DROP, _IGBT_SLOPE = Fraction(8, 10), Fraction(1, 1000)
"""The collector junction of a usual silicon IGBT."""
_IGBT_THRESHOLD, _IGBT_KP = Fraction("4.7"), Fraction("0.38")
"""The simulators' defaults for an NIGBT's VT and KP."""


def bipolar_law(model: ModelCard, around: DeviceConditions) -> Bipolar:
    """Read an NPN or PNP model."""
    given, copies = model.settings, float(around.copies)
    saturation = float(given.get("is", Fraction(1, 10**16)))
    gain, reverse_gain = float(given.get("bf", 100)), float(given.get("br", 1))
    forward, reverse, leaking = (float(given.get(*each)) for each in (("nf", 1), ("nr", 1), ("ne", Fraction(3, 2))))
    knee, leakage = float(given.get("ikf", 0, "ik")), float(given.get("ise", 0))
    base, collector, emitter = (float(given.get(key, 0)) / copies for key in ("rb", "rc", "re"))
    positive = min(saturation, gain, reverse_gain, forward, reverse, leaking) > 0
    if not positive or min(knee, leakage, base, collector, emitter) < 0:
        raise given.card.error(f"the model {model.name} needs IS, BF, BR, NF, NR and NE above zero, and none below.")
    thermal = VOLTS_PER_KELVIN * kelvin(given.get("tnom", around.options.tnom), given.card)
    return Bipolar(
        saturation=saturation * copies,
        gain=gain,
        reverse_gain=reverse_gain,
        knee=knee * copies or math.inf,
        leakage=leakage * copies,
        base_resistance=base,
        collector_resistance=collector,
        emitter_resistance=emitter,
        thermal=forward * thermal,
        reverse_thermal=reverse * thermal,
        leakage_exponent=forward / leaking,
    )


def saturated_switch(law: Bipolar, off: Fraction) -> tuple[SwitchModel, SwitchModel]:
    """Give a first guess at the collector's switch and the base's diode."""
    drop = Fraction(f"{law.thermal * math.log1p(_TURN_ON_CURRENT / law.saturation):.3g}")
    base = straight_diode(drop, _FIRST_BASE_SLOPE + Fraction(f"{law.base_resistance:.4g}"), off)
    on = _FIRST_ON + Fraction(f"{law.collector_resistance + law.emitter_resistance:.4g}")
    return SwitchModel(on, off, closing_voltage(base), bipolar=law), base


def closing_voltage(base: SwitchModel) -> Fraction:
    """Give the voltage at which this base diode begins to carry more than leakage."""
    return base.drop + base.on * _LEAST_BASE_CURRENT


def follower_base(law: Bipolar, off: Fraction) -> SwitchModel:
    """Give the base junction of a Darlington's output transistor, whose collector carries BF times as much."""
    resistance = law.base_resistance + (1 + law.gain) * law.emitter_resistance
    return fitted(Junction(law.saturation / law.gain, law.thermal, resistance), off, 1.0, 1.0)


def igbt_model(model: ModelCard, around: DeviceConditions) -> tuple[SwitchModel, SwitchModel]:
    """Read an NIGBT or PIGBT model as a channel, and the junction in series with it."""
    given = model.settings
    gain = given.get("kp", _IGBT_KP) * given.get("kf", 1) * around.copies
    if gain <= 0:
        raise given.card.error(f"the model {model.name} needs KP and KF above zero.")
    channel = SwitchModel(Fraction(0), around.off, abs(given.get("vt", _IGBT_THRESHOLD)), channel=gain, igbt=True)
    junction = straight_diode(_IGBT_DROP, _IGBT_SLOPE / around.copies, around.off)
    return replace(channel, crowding=given.get("theta", 0)), junction
