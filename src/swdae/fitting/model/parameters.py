"""The unknown constants of a fit, and the tolerances that they get."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError, warn
from swdae._names import match_name
from swdae.circuits import unknown_values
from swdae.pencil.subspaces import compressed

TURN_ON, TURN_OFF = "delay(on)", "delay(off)"
SHIFT, CLOCK = "clock(shift)", "clock(error)"
DEAD_TIME, ONSET = unknown_values.DEAD_TIME, "fault(time)"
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
    "value": 0.2,
    "param": 0.0,
    "controlled": 0.0,
    "parasitic": 1.0,
    "Ron": 1.0,
    "Vf": 0.3,
    "breakdown": 0.05,
    "gain": 0.025,
    "offset": 0.05,
    "lag": 0.01,
    "dead-time": 0.2,
    "delay": 0.01,
    "clock": 0.01,
}
"""Each kind's tolerance where none is given, as in data sheets. docs/guides/calibrate.md lists them."""

ON_THE_BOARD = TYPICAL | {"gain": 0.01, "offset": 0.002, "lag": 1.0, "delay": 0.0, "clock": 0.0}
"""Those of a board's own sensors: 1 % dividers, a filter, and a 12-bit ADC that runs on the PWM's clock."""

_COVERED_BY_A_BARE_FRACTION = ("R", "L", "C", "E", "V", "I", "value")
_LEAST_VARIANCE = 1e-12
"""Of a combination of normalised parameters. A table's rounding may leave a correlation matrix less than definite."""
_LARGEST_EXPONENT = 12.0
"""A trial value stays within e¹² of the stated one, so that a wild step cannot overflow."""


def start_name(state: str) -> str:
    """Name the parameter for a state's first value."""
    return f"start({state})"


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
    """A constant with a prior: on its logarithm if it is `relative`, and else on itself.

    The fit works on its score, the normalised parameter: by how many prior deviations it differs from the stated value.
    """

    name: str
    kind: str
    stated: float
    deviation: float
    unit: str = ""
    relative: bool = True
    correlations: Mapping[str, float] = field(default_factory=dict)
    """Those of its prior with other parameters', by name. One of the two need list it."""
    usual: float = 0.0
    """The deviation of a part of its kind, if a calibration has narrowed the prior."""
    knee: float = FAR
    """The score up to which the prior is Gaussian. Beyond it, the value goes as far as the data demand."""
    is_masked: bool = False
    """Whether an unknown hides it, so that it stays as stated and as uncertain."""
    is_load: bool = False
    """Whether its prior is wide because it takes most of the power."""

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
        return bool(abs(score) * self.deviation > FAR * max(self.deviation, self.usual)) and self.name != SHIFT

    def derivative(self, score: float) -> float:
        """Give the change of the value for a unit of score."""
        if self.relative:
            return self.value(score) * self.deviation
        return self.deviation


def correlation_factor(parameters: Sequence[Parameter], records: Sequence[int] | None = None) -> Array:
    """Give the triangular L, of which L Lᵀ is the prior covariance of the normalised parameters.

    With the number of the record that each belongs to alone, or else −1, only those of one record correlate.
    """
    keys = list(zip((each.name for each in parameters), records or [-1] * len(parameters), strict=True))
    numbers, correlation = {key: k for k, key in enumerate(keys)}, np.eye(len(keys))
    for k, each in enumerate(parameters):
        for name, value in each.correlations.items():
            if (other := numbers.get((name, keys[k][1]), k)) != k:
                correlation[k, other] = correlation[other, k] = value
    values, vectors = np.linalg.eigh(correlation)
    root = np.sqrt(np.maximum(values, _LEAST_VARIANCE))[:, None] * vectors.T
    triangle = compressed(root).T
    return triangle * np.sign(np.diag(triangle))


@dataclass(frozen=True)
class Part:
    """One value. `tolerance` is in its own units, and zero if it was taken as exact.

    Attributes
    ----------
    determined
        Whether the capture at least halved its uncertainty.
    outside
        Whether it lies far outside its tolerance.
    correlations
        Those of its error with the other uncertain values', by name.
    """

    stated: float
    value: float
    std: float
    unit: str
    tolerance: float
    determined: bool
    outside: bool
    correlations: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)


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
