"""The unknown constants of a fit, and the tolerances that they get."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from swdae._arrays import real_number
from swdae._errors import SwdaeError, warn
from swdae._names import match_name

TURN_ON, TURN_OFF = "delay(on)", "delay(off)"
SHIFT, CLOCK = "clock(shift)", "clock(error)"
TIMING_KINDS = ("delay", "clock")
SOURCE_KINDS = ("V", "I", "input")
DETERMINED = 0.5
"""A capture determined a value if it at least halved its deviation."""
FAR = 3.0
"""A value is far outside from this score on, which is 1.7 tolerances. Chance takes one in some hundreds so far."""

TYPICAL = {
    "L": 0.2,
    "C": 0.2,
    "E": 0.2,
    "R": 0.05,
    "V": 0.02,
    "I": 0.02,
    "input": 0.0,
    "parasitic": 1.0,
    "Ron": 1.0,
    "Vf": 0.3,
    "breakdown": 0.05,
    "gain": 0.025,
    "offset": 0.05,
    "delay": 0.01,
    "clock": 0.01,
}
"""Each kind's tolerance where none is given, as in data sheets. docs/guides/hardware.md lists them."""

ON_THE_BOARD = TYPICAL | {"gain": 0.01, "offset": 0.002, "dead-time": 0.2}
"""Those of a board's own sensors, which have 1 % dividers and a 12-bit converter that is a few steps off."""

_COVERED_BY_A_BARE_FRACTION = ("R", "L", "C", "E", "V", "I")
_LARGEST_EXPONENT = 12.0
"""A trial value stays within e¹² of the stated one, so that a wild step cannot overflow."""


def even_deviation(limit: float) -> float:
    """The standard deviation of a value that lies evenly within ± limit."""
    return limit / math.sqrt(3)


def deviation_of(tolerance: float) -> float:
    """The deviation of a value's logarithm. Beyond 100 %, ten times the tolerance allows ten times the value."""
    if tolerance > 1:
        return even_deviation(1 + math.log(tolerance))
    return even_deviation(tolerance)


@dataclass(frozen=True)
class Parameter:
    """A constant with a Gaussian prior: on its logarithm if it is `relative`, and else on itself.

    The fit works on its score, the number of prior deviations by which it differs from the stated value.
    """

    name: str
    kind: str
    stated: float
    deviation: float
    unit: str = ""
    relative: bool = True
    follows: str = ""
    """Another parameter whose change adds to this one's, so that this prior is on their difference."""

    def value(self, score: float) -> float:
        """Give the value that has this score."""
        change = self.deviation * score
        if self.relative:
            return self.stated * math.exp(max(-_LARGEST_EXPONENT, min(change, _LARGEST_EXPONENT)))
        return self.stated + change

    def score(self, value: float) -> float:
        """Give the score of this value."""
        if self.relative:
            return math.log(value / self.stated) / self.deviation
        return (value - self.stated) / self.deviation

    def is_outside(self, score: float) -> bool:
        """Whether the value with this score lies far outside its tolerance."""
        return bool(abs(score) > FAR) and self.name != SHIFT

    def slope(self, score: float) -> float:
        """Give the change of the value for a unit of score."""
        if self.relative:
            return abs(self.value(score)) * self.deviation
        return self.deviation


@dataclass(frozen=True)
class Part:
    """One value. `tolerance` is in its own units, and zero if it was taken as exact.

    Attributes
    ----------
    determined
        Whether the capture at least halved its uncertainty.
    outside
        Whether it lies far outside its tolerance.
    """

    stated: float
    value: float
    std: float
    unit: str
    tolerance: float
    determined: bool
    outside: bool


@dataclass(frozen=True)
class Tolerances:
    """The user's tolerances, by name, by kind, or under "*" for all passive parts and sources."""

    given: Mapping[str, float]
    typical: Mapping[str, float] = field(default_factory=lambda: TYPICAL)

    @classmethod
    def read(cls, tolerance: Any, kinds: Mapping[str, str], aliases: Mapping[str, str] | None = None) -> "Tolerances":
        """Check a number or a mapping. `kinds` gives the kind of every name, and `aliases` other ways to write one."""
        if not isinstance(tolerance, Mapping):
            tolerance = {"*": tolerance}
        words: Iterable[str] = ("*", *kinds.values(), *kinds)
        meaning = {**(aliases or {}), **{word: word for word in words}}
        given = {}
        for name, value in tolerance.items():
            fraction = real_number(value, f"The tolerance of {name}")
            known = meaning[match_name(name, meaning, "part", "tolerance")]
            if not 0 <= fraction < math.inf:
                raise SwdaeError(f"The tolerance of {name} must be zero or more, like 0.05 or 5%, not {fraction:g}.")
            if fraction > 1 and known not in kinds:  # for many parts at once, a missing percent sign is likelier
                warn(f"A tolerance of {fraction:g} is {100 * fraction:g} %. For {fraction:g} %, write {fraction:g}%.")
            given[known] = fraction
        return cls(given)

    @property
    def all_exact(self) -> bool:
        """Whether nothing at all is uncertain."""
        return "*" in self.given and not any(self.given.values())

    def names(self, name: str, kind: str) -> bool:
        """Whether the user gave this one a tolerance, by its name or its kind."""
        return name in self.given or kind in self.given

    def of(self, name: str, kind: str) -> float:
        """Give a tolerance. A name beats a kind, and a kind beats "*". With "*" at zero, the rest is exact."""
        for key in (name, kind):
            if key in self.given:
                return self.given[key]
        common = self.given.get("*")
        if common == 0 or (common is not None and kind in _COVERED_BY_A_BARE_FRACTION):
            return common
        return self.typical[kind]
