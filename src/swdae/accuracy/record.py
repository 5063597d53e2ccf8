"""How far off an estimate will be, in volts and amperes, and why."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from swdae._errors import listing
from swdae._names import match_name

NOISE, FIRST_GUESS = "noise", "first guess"
"""The causes that are no value: the sensors' noise, and what is left of the first guess where the sensors are blind."""
MISFIT = "misfit"
"""The cause that is whatever a log shows and the model lacks."""


def movement_of(unknown: str) -> str:
    """Name the cause that an unknown's movement is."""
    return f"movement({unknown})"


@dataclass(frozen=True)
class SignalAccuracy:
    """One signal's error, as the root mean square over the triggers and over the boards that the tolerances allow.

    Attributes
    ----------
    std
        The total. Its square is the sum of the causes' squares.
    causes
        The deviation from each cause alone, the largest first.
    size
        The signal's own peak.
    worst, where
        Over an operating range: the largest deviation, and where that is. `std` is then the typical one.
    """

    std: float
    causes: Mapping[str, float]
    unit: str
    size: float
    worst: float = 0.0
    where: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "worst", max(self.worst, self.std))


@dataclass(frozen=True, eq=False)
class Accuracy(Mapping[str, SignalAccuracy]):
    """The error of each state and probe, by name.

    Attributes
    ----------
    process_noise
        The filter's level for each state, per square root of a second: as given, or else that of the least error.
    notes
        What was assumed.
    followed
        The values that the filter follows as it runs.
    """

    signals: Mapping[str, SignalAccuracy]
    process_noise: Mapping[str, float]
    notes: tuple[str, ...] = ()
    followed: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> SignalAccuracy:
        return self.signals[match_name(name, self.signals, "signal")]

    def __contains__(self, name: object) -> bool:
        return name in self.signals

    def __iter__(self) -> Iterator[str]:
        return iter(self.signals)

    def __len__(self) -> int:
        return len(self.signals)

    def __repr__(self) -> str:
        return f"<Accuracy, as deviations: {listing(f'{name} {each.std:.3g}' for name, each in self.signals.items())}>"
