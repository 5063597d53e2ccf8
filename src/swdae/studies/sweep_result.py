"""What a sweep found."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import aligned
from swdae.accuracy.demands import Need
from swdae.accuracy.sensor_sets import SensorSets, plain_sets, told_sets
from swdae.accuracy.words import plain_accuracy
from swdae.analysis.verdicts.verdict import Verdict
from swdae.studies.sweep_accuracy import AccuracyAlong

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ROWS = 11
"""Of the printed table of margins. The JSON has every value."""


@dataclass(frozen=True)
class Blind:
    """A `value` at which the directions `undetectable` cannot be estimated.

    `stretch` is None for an isolated point, and else holds the first and last blind values, with `value` between them.
    `weak` holds the ends of the stretch around it that is too weak in practice.
    """

    value: float
    undetectable: tuple[str, ...]
    stretch: tuple[float, float] | None
    weak: tuple[float, float]
    in_doubt: bool


@dataclass(frozen=True)
class Weak:
    """A `stretch` in which real sensors leave the `directions` unknown."""

    stretch: tuple[float, float]
    directions: tuple[str, ...]


@dataclass(frozen=True)
class Failure:
    """A `stretch` with no verdict, and the `reason` at its first value."""

    stretch: tuple[float, float]
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Verdicts along a range. Printing it gives a report.

    Attributes
    ----------
    values, verdicts
        Each value that was judged, in order, and its verdict. `margins` has their margins.
    blind, weak, failed
        The blind points and stretches, all stretches that are too weak in practice, and those where the model fails.
    sensor_sets
        If they were asked for, the smallest sets by goal: "detectable" and "determinable".
    complete
        False if the search reached its limit before it was done.
    notes
        What was assumed, and what the search could have missed.
    accuracy
        If noise was given, the accuracy at some of the values, by value.
    moves_triggers, best
        Whether the value is the first trigger's phase, and then the best one, if any will do.
    """

    name: str
    range: tuple[float, float]
    logarithmic: bool
    values: Array
    verdicts: tuple[Verdict, ...]
    blind: tuple[Blind, ...]
    weak: tuple[Weak, ...]
    failed: tuple[Failure, ...]
    sensor_sets: SensorSets
    complete: bool
    notes: tuple[str, ...]
    accuracy: AccuracyAlong | None = None
    moves_triggers: bool = False
    best: float | None = None

    def __repr__(self) -> str:
        return f"Sweep({self.name!r}, range={self.range}, blind={[each.value for each in self.blind]})"

    @property
    def margins(self) -> Array:
        return np.array([verdict.margin for verdict in self.verdicts])

    @property
    def summary(self) -> str:
        """The result in a sentence or two."""
        sensors = "no sensor"
        if outputs := self.verdicts[0].outputs:
            sensors = listing(outputs)
        scope = f"With {sensors}, for {self.name} {_span(self.range)}"
        if self.blind:
            text = f"{scope}: blind {listing(map(_place, self.blind))}."
        elif self.weak:
            text = f"{scope}: no blind point was found, but some values are too weak in practice."
        elif unseen := next((verdict.unseen for verdict in self.verdicts if verdict.unseen), ()):
            text = f"{scope}: no blind point was found, but at some values {listing(unseen)} is unseen and only decays."
        else:
            text = f"{scope}: no blind point was found."
        if self.moves_triggers:
            text += f" {self._on_the_best()}"
        elif self.accuracy is not None and (failing := self.accuracy.failing):
            text += f" It is not accurate enough at {len(failing)} of {len(self.accuracy)} values."
        if self.failed:
            text += " The model fails at some values, which have no verdict."
        if not self.complete:
            text += " The search is incomplete."
        return text

    @property
    def findings(self) -> list[str]:
        """A line for each blind point, other weak stretch, failure and choice of sensors."""
        lines = []
        for blind in self.blind:
            doubt = " (in doubt, as rounding may have decided it)" * blind.in_doubt
            lines.append(
                f"Blind {_place(blind)}{doubt}: {_named(blind.undetectable)} cannot be seen. "
                f"Too weak in practice {_span(blind.weak)}."
            )
        told = {blind.weak for blind in self.blind}
        for weak in self.weak:
            if weak.stretch not in told:
                lines.append(f"Too weak in practice {_span(weak.stretch)}: {_named(weak.directions)} stays unknown.")
        lines += [f"No verdict {_span(failure.stretch)}: {failure.reason}" for failure in self.failed]
        demands = None
        if self.accuracy is not None:
            demands = self.accuracy.demands
            if self.best is None:
                lines.append(self.accuracy.finding(self.name))
        for need in self.needs:
            outcome = {True: "is met at every value tried", False: "is missed at some values"}[need.met]
            lines.append(f"The need for {need.signal} {outcome}.")
        for goal, sets in self.sensor_sets.items():
            listed = told_sets(sets, demands, "least margin")
            lines.append(f"Smallest sets that keep it {goal} over the whole range: {listed}.")
        return lines

    @property
    def needs(self) -> tuple[Need, ...]:
        """Each need, against the largest error that was found."""
        if self.accuracy is None:
            return ()
        return self.accuracy.needs

    def table(self) -> list[list[str]]:
        """Give a heading, and rows for values spread over the range, the blind, the best and the least margin."""
        shown = {*spread_values(self), *(self.accuracy or ()), self.best}
        shown |= {_nearest(self, each.value) for each in self.blind}
        if not self.blind:
            shown.add(self.values[self.margins.argmin()])
        rows = [[self.name, "margin", "verdict"]]
        if self.accuracy is not None:
            rows[0] += [f"std({name})" for name in self.accuracy.shown]
        for k, value in enumerate(self.values.tolist()):
            if value in shown:
                rows.append([f"{value:.6g}", f"{self.verdicts[k].margin:.3g}", self._word(k)])
                if self.accuracy is not None:
                    rows[-1] += self.accuracy.cells(value)
        return rows

    def _on_the_best(self) -> str:
        if self.best is None:
            return "No phase will do."
        text = f"The best phase is {self.best:.4g}."
        if self.accuracy is None:
            return text
        words = self.accuracy.words(self.best)
        if words.complaint:
            return f"{text} Even there, {words.complaint}"
        return f"{text} There it gives {words.errors()}."

    def _word(self, index: int) -> str:
        value, verdict = self.values[index], self.verdicts[index]
        spans = [each.stretch or (each.value, each.value) for each in self.blind]
        if any(low <= value <= high for low, high in spans):
            return "blind"
        if not verdict.practical or any(each.stretch[0] < value < each.stretch[1] for each in self.weak):
            return "too weak"
        if verdict.determinable:
            return "determinable"
        return "detectable"

    def __str__(self) -> str:
        parts = [[self.summary], self.findings, aligned(self.table()), [f"Note: {note}" for note in self.notes]]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that JSON can hold."""
        document: dict[str, Any] = {
            "summary": self.summary,
            "name": self.name,
            "range": self.range,
            "logarithmic": self.logarithmic,
        }
        for field in ("blind", "weak", "failed"):
            document[field] = [asdict(each) for each in getattr(self, field)]
        if self.sensor_sets:
            document["sensor_sets"] = plain_sets(self.sensor_sets)
        points = list(map(_plain_point, self.values.tolist(), self.verdicts))
        if self.moves_triggers:
            document["best"] = self.best
        if self.accuracy is not None:
            document["accuracy"] = plain_accuracy(self.accuracy.worst)
            document["needs"] = [need.to_dict() for need in self.needs]
            for point in points:
                if point["value"] in self.accuracy:
                    point["accuracy"] = plain_accuracy(self.accuracy[point["value"]])
        return document | {
            "outputs": self.verdicts[0].outputs,
            "complete": self.complete,
            "points": points,
            "notes": self.notes,
        }

    def plot(self) -> "Figure":
        """Draw the margin and any accuracy along the range, with the blind points and the weak stretches."""
        from swdae.report.sweep_plot import plot_sweep

        return plot_sweep(self)


def spread_values(sweep: Sweep) -> list[float]:
    """Give some of the judged values, spread evenly over the range."""
    spacing = np.linspace(*sweep.range, _SHOWN_ROWS)
    if sweep.logarithmic:
        spacing = np.geomspace(*sweep.range, _SHOWN_ROWS)
    return sorted({_nearest(sweep, value) for value in spacing})


def _nearest(sweep: Sweep, value: float) -> float:
    return float(sweep.values[np.abs(sweep.values - value).argmin()])


def _plain_point(value: float, verdict: Verdict) -> dict[str, Any]:
    point = {name: getattr(verdict, name) for name in ("detectable", "determinable", "practical", "in_doubt", "margin")}
    if not math.isfinite(verdict.margin):
        point["margin"] = None
    return {"value": value, **point}


def _span(stretch: tuple[float, float]) -> str:
    low, high = (f"{value:.7g}" for value in stretch)
    if low == high:
        return f"at {low}"
    return f"from {low} to {high}"


def _place(blind: Blind) -> str:
    return _span(blind.stretch or (blind.value, blind.value))


def _named(directions: tuple[str, ...]) -> str:
    return listing(directions or ["some direction"])
