"""The range of a sweep. The search works on positions, which run from 0 to 1 along it."""

import math
from dataclasses import dataclass
from fractions import Fraction

from swdae._arrays import GOLDEN
from swdae._errors import SwdaeError

_DECADES = 100
"""From this ratio of its ends on, even steps would pass over the lowest decade of a range."""
_UNEVENNESS = 0.3
"""Of a step. An even grid could fall in step with a ringing, and meet the same phase of it every time."""
_BESIDE_END = 1e-6
"""A point this near an end shows whether the margin falls towards the end, or has a dip before it."""
_LARGEST_DENOMINATOR = 200
"""Edges coincide at duties like k / cells. Among larger denominators, some fraction is near any number."""
_DIGITS = 12
"""Those that a part's value keeps."""
_NARROWEST = 1e-6
"""Of a range, relative to its ends. In a narrower one, those digits leave too few values to search."""


@dataclass(frozen=True)
class Axis:
    """The values of `name` from `low` to `high`."""

    name: str
    low: float
    high: float

    def __post_init__(self) -> None:
        if not _NARROWEST * abs(self.low) < self.high - self.low < math.inf:
            raise SwdaeError(
                f"The sweep of {self.name} must run from a lower value to a clearly higher one, "
                f"not from {self.low:g} to {self.high:g}."
            )

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _DECADES * self.low * (1 - _NARROWEST)

    def value(self, position: float) -> float:
        """Give the value at a position."""
        if self.logarithmic:
            return self.low * (self.high / self.low) ** position
        return self.low + position * (self.high - self.low)

    def position(self, value: float) -> float:
        """Give the position of a value."""
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def gap(self, one: float, other: float) -> float:
        """Give the share of the range that lies between two values."""
        return abs(self.position(other) - self.position(one))

    def between(self, one: float, other: float, share: float = 0.5) -> float:
        """Give the value that lies this share of the way from one value to another."""
        return self.value((1 - share) * self.position(one) + share * self.position(other))

    def grid(self, points: int) -> list[float]:
        """Give so many values in nearly even steps, and one more beside each end."""
        inner = [(k + _UNEVENNESS * (k * GOLDEN % 1 - 0.5)) / (points - 1) for k in range(1, points - 1)]
        return [self.low, *map(self.value, [_BESIDE_END, *inner, 1 - _BESIDE_END]), self.high]

    def simplest(self, low: float, high: float) -> float:
        """Give a round number or a plain fraction between two values, since exact coincidences lie at those."""
        if low <= 0 <= high:
            return 0.0
        middle = (low + high) / 2
        decade = Fraction(10) ** math.ceil(math.log10(abs(middle)))
        fraction = (Fraction(middle) / decade).limit_denominator(_LARGEST_DENOMINATOR) * decade
        decimals = [float(f"{middle:.{digits}g}") for digits in range(1, _DIGITS + 1)]
        candidates = [*decimals[:3], float(fraction), *decimals[3:]]
        return next((each for each in candidates if low <= each <= high), middle)
