"""When firmware samples: at triggers within the period of the switching."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from swdae._arrays import real_number, whole_number
from swdae._errors import SwdaeError
from swdae._quantities import parse_quantity
from swdae.model.driving.inputs import one_or_many

MOST_TRIGGERS = 256
"""In a period. With more, the signal is as good as seen all the time."""

_RAREST = 10**6
"""Periods between two rows, each of which is stepped through."""

Phases = str | float | Iterable[str | float]
"""Triggers as a user gives them."""

_FORMS = "Write fractions of the period like 0,1/3,2/3, or middles, or moving:N."


@dataclass(frozen=True)
class Sampling:
    """The triggers of the converters.

    Attributes
    ----------
    phases
        The fixed triggers, in rising order, as fractions of the period. A period starts at time zero.
    middles
        Whether there is one in the middle of each segment.
    moving
        How many more the firmware places anew in each period.
    every
        They fire in every so many periods.
    average
        A sample is the mean over this time before its trigger.
    timed
        Whether the fixed triggers keep their times after the period's start, if a command moves the period.
    """

    phases: tuple[float, ...] = ()
    middles: bool = False
    moving: int = 0
    every: int = 1
    average: float = 0.0
    timed: bool = False

    @classmethod
    def read(cls, sample: Any, every: int = 1, average: float | None = None, period: float = 0.0) -> "Sampling":
        """Check the options. `sample` is a text like ``"0,1/2"``, a number, a list of these, or None.

        With the stated `period`, the triggers may be times like ``"950n"``.
        """
        every, window = whole_number(every, "--every", 1), real_number(average or 0.0, "--average")
        if every > _RAREST:
            raise SwdaeError(f"--every {every} is above the limit of {_RAREST} periods.")
        if window < 0:
            raise SwdaeError(f"--average must be a positive time, not {window:g}.")
        if sample is None:
            return cls(every=every, average=window)
        words = [word.strip().lower() for entry in one_or_many(sample) for word in str(entry).split(",")]
        counts = [_moving_count(word) for word in words if word.startswith("moving")]
        fixed = [word for word in words if word != "middles" and not word.startswith("moving")]
        timed = bool(period) and any(word[-1:].isalpha() for word in fixed)
        phases = [_delay(word, period) if timed else _phase(word) for word in fixed]
        if len(set(phases)) < len(phases):
            raise SwdaeError(f"--sample {','.join(words)}: a trigger is given twice. Phase 1 is the next period's 0.")
        if not words or len(phases) + sum(counts) > MOST_TRIGGERS:
            raise SwdaeError(f"--sample takes 1 to {MOST_TRIGGERS} triggers. {_FORMS}")
        return cls(tuple(sorted(phases)), "middles" in words, sum(counts), every, window, timed)

    @property
    def has_triggers(self) -> bool:
        return bool(self.phases or self.middles or self.moving)


def _moving_count(word: str) -> int:
    name, _, count = word.partition(":")
    if name != "moving" or not count.strip().isdecimal() or not int(count):
        raise SwdaeError(f"--sample {word}: say how many triggers move, like moving:2.")
    return int(count)


def _delay(word: str, period: float) -> float:
    delay = parse_quantity(word, "--sample")
    if not 0 <= delay < period:
        raise SwdaeError(f"--sample: {word} is no time within the period of {period:g} s. Give all triggers as times.")
    return delay / period


def _phase(word: str) -> float:
    above, slash, below = word.removesuffix("%").partition("/")
    try:
        phase = parse_quantity(above, "--sample")
        if slash:
            phase /= parse_quantity(below, "--sample")
    except (SwdaeError, ZeroDivisionError):
        raise SwdaeError(f"--sample: {word!r} is no phase. {_FORMS}") from None
    if word.endswith("%"):
        phase /= 100
    is_time = above[-1:].isalpha()
    if is_time or not 0 <= phase <= 1:
        raise SwdaeError(f"--sample: {word} is no fraction of the period from 0 to 1. {_FORMS}")
    return phase % 1
