"""What `check` found."""

from dataclasses import dataclass
from typing import Any

from swdae._errors import listing
from swdae.accuracy.demands import Demands, Need
from swdae.accuracy.record import Accuracy
from swdae.accuracy.sensor_sets import SensorSets, plain_sets
from swdae.accuracy.words import AccuracyWords, plain_accuracy
from swdae.analysis.verdicts.verdict import Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Whether a board's sensors suffice, and how well. Printing it gives what ``swdae check`` prints.

    Attributes
    ----------
    accuracy
        Each state's and probe's error by name, with ``std`` and ``causes``. None if no noise was given.
    sensor_sets
        If they were asked for, the smallest sets by goal: "detectable" and "determinable".
    demands
        What the accuracy is held against.
    notices
        What was assumed in modelling the board.
    """

    verdict: Verdict
    accuracy: Accuracy | None
    sensor_sets: SensorSets
    demands: Demands
    notices: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.passes

    def __repr__(self) -> str:
        return f"Check({self.summary!r})"

    @property
    def needs(self) -> tuple[Need, ...]:
        """Each need, with its `signal`, `limit`, `error` and whether it is `met`."""
        if self.accuracy is None:
            return ()
        return self.demands.needs(self.accuracy)

    @property
    def passes(self) -> bool:
        """Whether it is detectable and every need is met. The command then exits with 0."""
        return self.verdict.detectable and all(need.met for need in self.needs)

    @property
    def reassures(self) -> bool:
        """Whether the sensors see all that lasts, and as far as is known, accurately enough."""
        words = words_of(self)
        return self.verdict.reassures and not (words and words.complaint)

    @property
    def summary(self) -> str:
        """The answer in a few sentences. An error is three deviations."""
        verdict, words = self.verdict, words_of(self)
        if words is None or not verdict.detectable:
            return verdict.summary
        if not verdict.reassures:
            return f"{verdict.summary} {words.complaint}".rstrip()
        if words.complaint:
            return f"Not accurate enough from {listing(verdict.outputs)}: {words.complaint}"
        return f"{verdict.summary} It gives {words.errors()}."

    def __str__(self) -> str:
        parts = [[self.summary], self.verdict.evidence_lines()]
        if words := words_of(self):
            parts.append(words.lines())
        parts.append([f"Note: {note}" for note in self.verdict.notes])
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def to_dict(self) -> dict[str, Any]:
        """Give what ``swdae check --json`` prints."""
        document = self.verdict.to_dict() | {"summary": self.summary, "notices": self.notices}
        if self.sensor_sets:
            document["sensor_sets"] = plain_sets(self.sensor_sets)
        if self.accuracy is not None:
            document["accuracy"] = plain_accuracy(self.accuracy)
            document["process_noise"] = dict(self.accuracy.process_noise)
            document["needs"] = [need.to_dict() for need in self.needs]
        return document


def words_of(found: Check) -> AccuracyWords | None:
    """Give a check's accuracy in words, if it has one."""
    if found.accuracy is None:
        return None
    return AccuracyWords(found.accuracy, found.demands)
