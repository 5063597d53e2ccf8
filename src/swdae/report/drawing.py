"""Draw one signal on one pair of axes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from swdae._arrays import Array
from swdae._names import split_mean
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import physics_of
from swdae.report.arrows import ORANGE, Arrows, draw_arrows
from swdae.report.envelope import thin_band, thin_line
from swdae.simulation.signals import Signals, columns_of
from swdae.simulation.trajectory import Trajectory

BLUE, GREY, GREEN = "#1763b5", "#8a8f98", "#2d8a44"
STYLE: Any = {
    "text.parse_math": False,  # names are users' text
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "axes.xmargin": 0,
}
BAND = 3
"""Deviations on either side of an estimate."""
LONGEST_LABEL = 40
"""Characters that fit along a panel's side."""
_TIME_UNITS = ("s", "ms", "µs", "ns", "ps")
_MOST_DOTS = 1500
"""More samples than this merge on the page, and are drawn as a line."""
_MOST_MISSING = 0.3
"""With a larger share of gaps, a line would lose the samples that have no neighbour."""
_SETTLED_RATIO, _SETTLED_SHARE = 4, 0.25
"""A band flattens nothing if its deviation is within this many typical ones, or this share of the signal's range."""
_SLIVER = 1e-9
"""A segment that overlaps a span by less than this share of it does so by rounding alone."""
_STRETCHES = 20
"""A close-up shows at most one of so many parts of a run, and at least so many rows."""
_CLOSE_UP_PERIODS = 3
_CLOSE_UP_SEGMENTS = 61
"""Three periods of twenty segments, and the one that is running. More could not be told apart."""


@dataclass(frozen=True)
class Scene:
    """A result, and what is drawn with it."""

    result: Signals
    truth: Signals | None = None
    measured: Array | None = None
    impulses: Impulses | None = None
    switching: Switching | None = None
    withheld: Mapping[str, Array] = field(default_factory=dict)

    def label(self, name: str) -> str:
        """Give a signal's name with its unit."""
        unit = physics_of(self.result.system).units.get(split_mean(name)[0])
        if not unit:
            return name
        return f"{name} [{unit}]"


@dataclass(frozen=True)
class Span:
    """A stretch of time, shown in a unit that suits it."""

    start: float
    end: float
    in_seconds: bool

    @property
    def unit(self) -> tuple[float, str]:
        size = max(abs(self.start), abs(self.end))
        thousands = -np.floor(np.log10(size or 1.0) / 3)
        power = int(np.clip(thousands, 0, len(_TIME_UNITS) - 1))
        if not power and not self.in_seconds:
            return 1.0, "time"
        return 1000.0**power, f"time [{_TIME_UNITS[power]}]"

    def rows(self, time: Array) -> slice:
        """Give the samples in the span, and one on either side."""
        first = int(np.searchsorted(time, self.start))
        after = int(np.searchsorted(time, self.end, side="right"))
        return slice(max(0, first - 1), after + 1)

    def line(self, axes: Axes, time: Array, values: Array, **style: Any) -> None:
        """Draw a thinned line."""
        rows = self.rows(time)
        time, values = thin_line(time[rows], values[rows])
        axes.plot(time * self.unit[0], values, **style)

    def frame(self, axes: Axes) -> None:
        """Set the time axis."""
        if self.end > self.start:
            axes.set_xlim(self.start * self.unit[0], self.end * self.unit[0])
        axes.locator_params(axis="x", nbins=6)


def whole_span(result: Signals) -> Span:
    """Span all of a result."""
    return Span(float(result.time[0]), float(result.time[-1]), bool(physics_of(result.system).units))


def draw_signal(axes: Axes, scene: Scene, name: str, span: Span, measured: bool = False) -> None:
    """Draw a signal with its band of three deviations, the truth or the samples behind it, and its impulses."""
    result, columns = scene.result, columns_of(scene.result)
    values, std, rows = result[name], columns.get(f"std({name})"), span.rows(result.time)
    shown = [values[rows]]
    if scene.truth is not None and name in columns_of(scene.truth):
        span.line(axes, scene.truth.time, scene.truth[name], color=GREEN, linewidth=2.6, alpha=0.45, label="truth")
        shown.append(scene.truth[name][span.rows(scene.truth.time)])
    if name in scene.withheld:
        span.line(axes, result.time, scene.withheld[name], color=GREEN, linewidth=0.8, alpha=0.8, label="withheld")
        shown.append(scene.withheld[name][rows])
    if measured and scene.measured is not None:
        samples = scene.measured[:, result.system.outputs.index(name)]
        few = rows.stop - rows.start < _MOST_DOTS or np.isnan(samples[rows]).mean() > _MOST_MISSING
        if few:
            span.line(axes, result.time, samples, color=GREY, label="measured", marker=".", markersize=3, linewidth=0)
        else:
            span.line(axes, result.time, samples, color=GREY, label="measured", linewidth=0.8)
        shown.append(samples[rows])
    label = "simulation" if isinstance(result, Trajectory) else "estimate"
    span.line(axes, result.time, values, color=BLUE, linewidth=1.2, label=label)
    if std is not None:
        reach = BAND * std[rows]
        time, low, high = thin_band(result.time[rows], values[rows] - reach, values[rows] + reach)
        axes.fill_between(time * span.unit[0], low, high, color=BLUE, alpha=0.2, linewidth=0, label="±3 deviations")
        _frame_settled(axes, values[rows], std[rows], shown[1:])
    span.frame(axes)
    _draw_impulses(axes, scene, name, span)
    axes.set_ylabel(scene.label(name)[:LONGEST_LABEL])


def _frame_settled(axes: Axes, values: Array, std: Array, others: list[Array]) -> None:
    """Let the wide band of the first guess run off the axes, so that it does not flatten the rest."""
    if np.isnan(std).all():
        return
    typical = np.nanmedian(std)
    signal_range = np.ptp(values[std <= typical])
    settled = std <= max(_SETTLED_RATIO * typical, _SETTLED_SHARE * signal_range)
    reach = BAND * std[settled]
    shown = [values[settled] - reach, values[settled] + reach, *others]
    low, high = np.nanmin(np.concatenate(shown)), np.nanmax(np.concatenate(shown))
    if high > low:
        margin = 0.08 * (high - low)
        axes.set_ylim(low - margin, high + margin)


def _impulses_of(run: Signals | None, name: str) -> tuple[Array, Array] | None:
    """Give the times and the weights by order, if the run has them."""
    events, impulses = getattr(run, "events", None), getattr(run, "impulses", None)
    if run is None or events is None or impulses is None:
        return None
    if name in run.system.states:
        return events.time, events.impulses[..., run.system.states.index(name)]
    if name in run.system.outputs:
        return events.time, impulses.weights[..., run.system.outputs.index(name)]
    return None


def _draw_impulses(axes: Axes, scene: Scene, name: str, span: Span) -> None:
    """Draw the measured or true impulses within the span, and the result's own, from the signal's value at each."""
    system, given = scene.result.system, _impulses_of(scene.truth, name)
    if scene.impulses is not None and name in system.outputs:
        given = scene.impulses.time, np.nan_to_num(scene.impulses.weights[..., system.outputs.index(name)])
    own, values, sets = _impulses_of(scene.result, name), scene.result[name], []
    for found, colour, label in ((given, ORANGE, "impulse"), (own, BLUE, "estimated impulse")):
        if found is not None:
            inside = (found[0] >= span.start) & (found[0] <= span.end)
            times, weights = found[0][inside], found[1][inside]
            rows = np.searchsorted(scene.result.time, times).clip(max=len(values) - 1)
            if given is None and isinstance(scene.result, Trajectory):
                colour, label = ORANGE, "impulse"
            sets.append(Arrows(times * span.unit[0], values[rows], weights, colour, label))
    if sets:
        draw_arrows(axes, sets, physics_of(system).units.get(name, ""), (span.start + span.end) / 2 * span.unit[0])


def shade_modes(axes: Axes, switching: Switching, span: Span) -> dict[Hashable, tuple[float, ...]]:
    """Tint the background by mode, and give the tints."""
    schedule = schedule_of(switching)
    starts, codes, durations = schedule.segments(max(0, schedule.count(span.start) - 1), schedule.count(span.end))
    tints: dict[Hashable, tuple[float, ...]] = {}
    for start, code, duration in zip(starts, codes, durations, strict=True):
        overlap = min(start + duration, span.end) - max(start, span.start)
        if overlap > _SLIVER * (span.end - span.start):
            tint = tints.setdefault(schedule.labels[code], _tint(len(tints)))
            axes.axvspan(start * span.unit[0], (start + duration) * span.unit[0], color=tint, linewidth=0, zorder=0)
    return tints


def _tint(number: int) -> tuple[float, ...]:
    """Give a pale colour. The palette has ten pairs: take the dark one of each, and then the light ones."""
    lap, pair = divmod(number, 10)
    colour = colormaps["tab20"](2 * pair + lap % 2)[:3]
    return tuple(0.8 + 0.2 * part for part in colour)


def liveliest(result: Signals, names: Sequence[str]) -> Span | None:
    """Span the stretch in which these signals move most, after the first. None if the whole shows as much."""
    length = min(len(result.time) // _STRETCHES, _MOST_DOTS // 3)
    if length < _STRETCHES or not names:
        return None
    count = len(result.time) // length
    spreads = np.array([np.nan_to_num(result[name][: count * length].reshape(count, length).std(1)) for name in names])[
        :, 1:
    ]
    first = length * (1 + int((spreads / spreads.mean(1, keepdims=True).clip(1e-300)).sum(0).argmax()))
    rows = result.time[first - length // 4 : first + length + length // 4]
    return Span(float(rows[0]), float(rows[-1]), whole_span(result).in_seconds)


def close_up(switching: Switching, result: Signals) -> Span:
    """Span the last three periods. A finite schedule's period is taken from the returns of a late mode."""
    schedule = schedule_of(switching)
    whole, count = whole_span(result), schedule.count(result.time[-1])
    starts, codes, _ = schedule.segments(max(0, count - _CLOSE_UP_SEGMENTS), count)
    if switching.period:
        start = max(whole.end - _CLOSE_UP_PERIODS * switching.period, starts[0])
    else:
        late_modes = set(codes[-len(codes) // 3 :].tolist())
        rarest = min(late_modes, key=lambda code: (np.count_nonzero(codes == code), code))
        returns = starts[codes == rarest]
        start = starts[0]
        if len(returns) > _CLOSE_UP_PERIODS:
            start = whole.end - (returns[-1] - returns[-1 - _CLOSE_UP_PERIODS])
    return Span(max(whole.start, float(start)), whole.end, whole.in_seconds)
