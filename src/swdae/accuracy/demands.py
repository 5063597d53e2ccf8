"""What an accuracy is held against: the errors that the user allows, and each signal's own size."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from swdae.accuracy.record import FIRST_GUESS, MISFIT, NOISE, Accuracy, SignalAccuracy

DEVIATIONS = 3
"""An error stays within this many deviations on nearly every board."""
_NEAR_FLOOR = 1.1
"""Within this factor of what cannot be calibrated, a further calibration is not worth its trouble."""


@dataclass(frozen=True)
class Need:
    """A `signal` whose `error`, of three deviations, must be within a `limit`."""

    signal: str
    limit: float
    error: float

    @property
    def met(self) -> bool:
        return self.error <= self.limit

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that JSON can hold."""
        return asdict(self) | {"error": finite_or_none(self.error), "met": self.met}


@dataclass(frozen=True, eq=False)
class Demands:
    """The `limits` that were asked for, and the `signals` that must at least be larger than their errors.

    An unknown input is none of those signals: its stated value, often zero, says nothing of its size. Each of the
    unknown
    `values` has the deviation that it starts from.
    """

    signals: tuple[str, ...]
    limits: Mapping[str, float]
    values: Mapping[str, float] = field(default_factory=dict)

    def blind(self, accuracy: Accuracy) -> list[str]:
        """Give the unknown values whose first deviation the samples do not even halve."""
        return [name for name, first in self.values.items() if name in accuracy and accuracy[name].std > first / 2]

    def needs(self, accuracy: Accuracy) -> tuple[Need, ...]:
        """Hold an accuracy against the limits."""
        return tuple(Need(name, limit, DEVIATIONS * accuracy[name].worst) for name, limit in self.limits.items())

    def swamped(self, accuracy: Accuracy) -> list[str]:
        """Give the signals that are smaller than three deviations of their error, the worst first."""
        return [name for name, share in _shares(accuracy, self._sizes(accuracy)) if share > 1]

    def ranked(self, accuracy: Accuracy) -> list[tuple[str, float]]:
        """Give each error as a share of its limit, or with no limits of its signal's size, the worst first."""
        limits = self.limits or self._sizes(accuracy) or dict.fromkeys(accuracy, 1.0)
        return _shares(accuracy, limits)

    def score(self, accuracy: Accuracy) -> float:
        """Give the worst of those shares."""
        return self.ranked(accuracy)[0][1]

    def overall(self, accuracy: Accuracy) -> float:
        """Give the root of those shares' squares. Unlike the worst alone, it falls whenever any error does."""
        return math.hypot(*(share for _, share in self.ranked(accuracy)))

    def _sizes(self, accuracy: Accuracy) -> dict[str, float]:
        """A signal that rests at zero has no size to go by."""
        return {name: accuracy[name].size for name in self.signals if name in accuracy and accuracy[name].size > 0}


def _shares(accuracy: Accuracy, limits: Mapping[str, float]) -> list[tuple[str, float]]:
    shares = [(name, DEVIATIONS * accuracy[name].worst / limit) for name, limit in limits.items()]
    return sorted(shares, key=lambda entry: -entry[1])


class CalibrationAdvice(NamedTuple):
    """The `causes` to calibrate, and the deviation that is `left` without them."""

    causes: tuple[str, ...]
    left: float


def can_calibrate(cause: str) -> bool:
    """Whether a cause is a fixed value of the board, which could be measured once."""
    return cause not in (NOISE, FIRST_GUESS, MISFIT) and not cause.startswith("movement(")


def calibrations(signal: SignalAccuracy) -> list[CalibrationAdvice]:
    """Give what is left as none of the causes is calibrated, then the worst, then the two worst, and so on."""
    values = tuple(filter(can_calibrate, signal.causes))
    steps = []
    for count in range(len(values) + 1):
        rest = [std for cause, std in signal.causes.items() if cause not in values[:count]]
        steps.append(CalibrationAdvice(values[:count], math.hypot(*rest)))
    return steps


def best_calibration(signal: SignalAccuracy, limit: float | None) -> CalibrationAdvice:
    """Give the fewest causes that halve an error and bring it within the `limit`, or else nearly as low as it goes."""
    steps = calibrations(signal)
    floor, wanted = steps[-1].left, signal.std / 2
    if limit:
        wanted = min(wanted, limit / DEVIATIONS)
    if wanted < floor:
        wanted = _NEAR_FLOOR * floor
        if limit and floor <= limit / DEVIATIONS:
            wanted = min(wanted, limit / DEVIATIONS)
    return next(step for step in steps if step.left <= wanted)


def finite_or_none(number: float) -> float | None:
    """JSON has no infinity."""
    if math.isfinite(number):
        return float(number)
    return None
