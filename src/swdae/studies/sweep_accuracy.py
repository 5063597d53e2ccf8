"""The accuracy at some values of a sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from swdae._errors import listing
from swdae.accuracy.demands import Demands, Need
from swdae.accuracy.record import Accuracy, SignalAccuracy
from swdae.accuracy.words import AccuracyWords, amount, band

_MOST_COLUMNS = 4
"""Signals that fit beside the margin in a line of a terminal."""


@dataclass(frozen=True, eq=False)
class AccuracyAlong(Mapping[float, Accuracy]):
    """The accuracy by value, in rising order of the values."""

    points: Mapping[float, Accuracy]
    demands: Demands

    def __getitem__(self, value: float) -> Accuracy:
        return self.points[value]

    def __iter__(self) -> Iterator[float]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def worst_value(self) -> float:
        """The value at which the demands are met least well."""
        return max(self, key=lambda value: self.demands.score(self[value]))

    @property
    def worst(self) -> dict[str, SignalAccuracy]:
        """Each signal's accuracy at the value where it is worst."""
        names = self[self.worst_value]
        return {name: max((each[name] for each in self.values()), key=lambda signal: signal.std) for name in names}

    @property
    def needs(self) -> tuple[Need, ...]:
        """Each need, against the largest error in the range."""
        return self.demands.needs(Accuracy(self.worst, {}))

    @property
    def shown(self) -> list[str]:
        """The signals that get a column and a picture, the worst first."""
        return self.words(self.worst_value).shown[:_MOST_COLUMNS]

    @property
    def failing(self) -> list[float]:
        """The values at which a need is not met, or an error is larger than its signal."""
        return [value for value in self if self.words(value).complaint]

    def words(self, value: float) -> AccuracyWords:
        """Give the accuracy at a value in words."""
        return AccuracyWords(self[value], self.demands)

    def cells(self, value: float) -> list[str]:
        """Give the deviations of the shown signals, or blanks at a value that has none."""
        if value not in self:
            return [""] * len(self.shown)
        return [amount(self[value][name].std, self[value][name]) for name in self.shown]

    def finding(self, name: str) -> str:
        """Say how the accuracy is at its worst. `name` is that of the swept value."""
        if not (failing := self.failing):
            return f"At worst, it gives {self._errors_at_worst(name)}."
        value = max(failing, key=lambda each: self.demands.score(self[each]))
        return f"With {name} at {value:.6g}, {self.words(value).complaint}"

    def _errors_at_worst(self, swept: str) -> str:
        """Signals are worst at different values, so each is told with its own."""
        clauses = []
        for name in self.words(self.worst_value).told:
            value = max(self, key=lambda each: self[each][name].std)
            clauses.append(f"{name} within {band(self[value][name])} ({swept} {value:.6g})")
        return listing(clauses)
