"""A set of sensors that suffices, and how several are ranked and told."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from swdae.accuracy.demands import Demands
from swdae.accuracy.record import Accuracy
from swdae.accuracy.words import AccuracyWords, plain_accuracy

GOALS = ("detectable", "determinable")
"""A damped system is detectable with no sensor at all, so the sets that determine its state are given too."""
_MOST_TOLD = 12
"""Of one goal, in a printed line. The JSON has all."""
_MOST_RANKED = 24
"""Of one goal, by accuracy, which takes up to a second for each. The rest follow by their margins."""


@dataclass(frozen=True)
class SensorSet:
    """Sensors that suffice, with their `margin` and perhaps their `accuracy`. Over a range, these are the worst."""

    outputs: tuple[str, ...]
    margin: float
    accuracy: Accuracy | None = None

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that JSON can hold."""
        fields: dict[str, Any] = {"outputs": self.outputs, "margin": self.margin}
        if self.accuracy is not None:
            fields["accuracy"] = plain_accuracy(self.accuracy)
        return fields


SensorSets = Mapping[str, tuple[SensorSet, ...]]
"""By goal."""


def ranked_sets(sets: SensorSets, accuracy_of: Callable[[tuple[str, ...]], Accuracy], demands: Demands) -> SensorSets:
    """Give the sets their accuracies, and put the most accurate first."""
    accuracy_of = cache(accuracy_of)

    def score(each: SensorSet) -> float:
        if each.accuracy is None:
            return math.inf
        return demands.score(each.accuracy)

    ranked = {}
    for goal, found in sets.items():
        measured = list(found)
        for k, each in enumerate(found[:_MOST_RANKED]):
            if each.outputs:
                measured[k] = replace(each, accuracy=accuracy_of(each.outputs))
        ranked[goal] = tuple(sorted(measured, key=score))
    return ranked


def told_sets(sets: Sequence[SensorSet], demands: Demands | None, margin: str = "margin") -> str:
    """List sets in a line. `margin` is the word for their margins."""
    entries = []
    for each in sets[:_MOST_TOLD]:
        figures = f"{margin} {each.margin:.3g}"
        if each.accuracy is not None and demands:
            figures = f"{AccuracyWords(each.accuracy, demands).errors(1)}, {figures}"
        entries.append(f"{' and '.join(each.outputs) or 'no sensor'} ({figures})")
    return "; ".join(entries) or "there is none"


def plain_sets(sets: SensorSets) -> dict[str, Any]:
    """Give sets as values that JSON can hold."""
    return {goal: [each.to_dict() for each in found] for goal, found in sets.items()}
