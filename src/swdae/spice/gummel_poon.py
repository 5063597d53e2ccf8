"""The static Gummel-Poon law of a bipolar transistor, as far as a saturated switch needs it."""

from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array

_LEAST_SURPLUS = 0.02
"""The law's voltage grows without bound at the edge of saturation, so it is taken this share of the drive inside."""


@dataclass(frozen=True)
class Bipolar:
    """Currents and voltages are positive for a PNP too. The fields are IS, BF, BR, IKF, ISE, RB, RC and RE."""

    saturation: float
    gain: float
    reverse_gain: float
    knee: float
    leakage: float
    base_resistance: float
    collector_resistance: float
    emitter_resistance: float
    thermal: float
    """NF times the thermal voltage."""
    reverse_thermal: float
    leakage_exponent: float
    """NF over NE."""

    def needed_base(self, collector: Array) -> Array:
        """Give the base current below which the transistor leaves saturation."""
        forward = collector * (1 + collector / self.knee)
        return forward / self.gain + self.leakage * (forward / self.saturation) ** self.leakage_exponent

    def active_collector(self, base_voltage: Array) -> Array:
        """Give the collector's current outside saturation, at low injection."""
        return self.saturation * np.expm1(base_voltage / self.thermal)

    def saturated_voltages(self, collector: float, base: float) -> tuple[float, float]:
        """Give the base's and the collector's voltage above the emitter."""
        injection = 1 + collector / self.knee
        surplus = max(base - float(self.needed_base(np.array(collector))), _LEAST_SURPLUS * base)
        into_collector = surplus * self.gain / (self.gain + self.reverse_gain + injection)
        reverse = self.reverse_gain * into_collector
        forward = reverse + injection * (collector + into_collector)
        emitter_junction = self.thermal * np.log1p(forward / self.saturation)
        collector_junction = self.reverse_thermal * np.log1p(reverse / self.saturation)
        inner_base = emitter_junction + self.emitter_resistance * (collector + base)
        return (
            float(inner_base + self.base_resistance * base),
            float(inner_base - collector_junction + self.collector_resistance * collector),
        )
