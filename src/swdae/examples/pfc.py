"""A simulated log of the boost PFC of `pfc.cir`, whose firmware closes a current loop."""

import numpy as np

from swdae._arrays import Array

_PERIOD, _MAINS, _FREQUENCY, _FIFTH = 20e-6, 325.0, 50.1, 0.025
_BRIDGE_DROP, _DIODE_DROP = 1.6, 0.85
_RESISTANCES = 0.39, 0.29
"""In the current's path, while the switch is on and while it is off."""
_GAIN, _MAINS_NOISE, _OUTPUT_NOISE = 0.996, 0.2, 0.11
_PROPORTIONAL, _INTEGRAL = 0.04, 0.004
_CONDUCTANCE = 3.1
"""The current that is asked for, per volt of the mains and times the load. It holds the output near 400 V."""


def pfc_log(periods: int, inductance: float, capacitance: float, load: float) -> dict[str, Array]:
    """Step the current in straight segments, and sample in the middle of each off-time. The mains read 0.4 % low."""
    random, current, voltage, integral, duty, rows = np.random.default_rng(0), 0.0, 400.0, 0.0, 0.9, []
    for k in range(periods):
        phases = k + np.array([0, (1 - duty) / 4, 0.5, (3 + duty) / 4])
        angles = 2 * np.pi * _FREQUENCY * _PERIOD * phases
        now, *within = _MAINS * (np.sin(angles) + _FIFTH * np.sin(5 * angles))
        readings = random.normal([_GAIN * now, voltage], [_MAINS_NOISE, _OUTPUT_NOISE])
        rows.append((k * _PERIOD, duty, *readings, current, voltage))
        error = abs(now) * _CONDUCTANCE / load - current
        for mains, is_off, share in zip(within, (1, 0, 1), ((1 - duty) / 2, duty, (1 - duty) / 2), strict=True):
            across = abs(mains) - _BRIDGE_DROP - _RESISTANCES[is_off] * current - is_off * (voltage + _DIODE_DROP)
            time = share * _PERIOD
            slope = across / (inductance + _RESISTANCES[is_off] * time / 2)  # by the trapezoid rule
            flowing = min(time, -current / slope) if slope < 0 else time
            charge = is_off * flowing * (current + slope * flowing / 2)
            current, voltage = current + slope * flowing, voltage + (charge - time * voltage / load) / capacitance
        integral = np.clip(integral + _INTEGRAL * error, -0.2, 0.2)
        duty = np.clip(1 - abs(now) / voltage + _PROPORTIONAL * error + integral, 0.05, 0.98)
    return dict(zip(["time", "duty", "vac", "vout", "iL_true", "vC_true"], np.transpose(rows), strict=True))
