"""What a sweep found."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae._quantities import aligned
from swdae.analysis.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ROWS = 11
"""Of the printed table of margins. The JSON has every value."""
_SHOWN_SETS = 12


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


@dataclass(frozen=True)
class SensorSet:
    """Sensors that serve the whole range, and their least `margin` in it."""

    outputs: tuple[str, ...]
    margin: float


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
    """

    name: str
    range: tuple[float, float]
    logarithmic: bool
    values: Array
    verdicts: tuple[Verdict, ...]
    blind: tuple[Blind, ...]
    weak: tuple[Weak, ...]
    failed: tuple[Failure, ...]
    sensor_sets: Mapping[str, tuple[SensorSet, ...]]
    complete: bool
    notes: tuple[str, ...]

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
        else:
            text = f"{scope}: no blind point was found."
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
        for goal, sets in self.sensor_sets.items():
            listed = "; ".join(map(_described, sets[:_SHOWN_SETS])) or "there is none"
            lines.append(f"Smallest sets that keep it {goal} over the whole range: {listed}.")
        return lines

    def table(self) -> list[list[str]]:
        """Give a heading, and rows for values spread over the range, the blind ones and that of the least margin."""
        spacing = np.linspace(*self.range, _SHOWN_ROWS)
        if self.logarithmic:
            spacing = np.geomspace(*self.range, _SHOWN_ROWS)
        blind = [each.value for each in self.blind]
        shown = {int(np.abs(self.values - value).argmin()) for value in [*spacing, *blind]}
        if not blind:
            shown.add(int(self.margins.argmin()))
        rows = [[f"{self.values[k]:.6g}", f"{self.verdicts[k].margin:.3g}", self._word(k)] for k in sorted(shown)]
        return [[self.name, "margin", "verdict"], *rows]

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
        document = {"summary": self.summary, "name": self.name, "range": self.range, "logarithmic": self.logarithmic}
        for field in ("blind", "weak", "failed"):
            document[field] = [asdict(each) for each in getattr(self, field)]
        if self.sensor_sets:
            document["sensor_sets"] = {goal: list(map(asdict, sets)) for goal, sets in self.sensor_sets.items()}
        points = list(map(_plain_point, self.values.tolist(), self.verdicts))
        return document | {
            "outputs": self.verdicts[0].outputs,
            "complete": self.complete,
            "points": points,
            "notes": self.notes,
        }

    def plot(self) -> "Figure":
        """Draw the margin along the range, with the blind points and the weak stretches."""
        from swdae.report.sweep_plot import plot_sweep

        return plot_sweep(self)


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


def _described(sensors: SensorSet) -> str:
    names = " and ".join(sensors.outputs) or "no sensor"
    return f"{names} (least margin {sensors.margin:.3g})"
