"""Draw one signal on one pair of axes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from swdae._arrays import Array
from swdae._quantities import format_quantity
from swdae.model.impulses import Impulses
from swdae.model.switching import Switching
from swdae.report.envelope import thin_band, thin_line
from swdae.simulation.signals import Signals
from swdae.simulation.trajectory import Trajectory

BLUE, GREY, ORANGE, GREEN = "#1763b5", "#8a8f98", "#d9541e", "#2d8a44"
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
_MOST_ARROWS = 120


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
        unit = self.result.system._physics.units.get(name)
        return f"{name} [{unit}]" if unit else name


@dataclass(frozen=True)
class Span:
    """A stretch of time, shown in a unit that suits it."""

    start: float
    end: float
    in_seconds: bool

    @property
    def unit(self) -> tuple[float, str]:
        size = max(abs(self.start), abs(self.end))
        power = int(np.clip(-np.floor(np.log10(size or 1.0) / 3), 0, 4))
        return 1000.0**power, f"time [{['s', 'ms', 'µs', 'ns', 'ps'][power]}]" if power or self.in_seconds else "time"

    def rows(self, time: Array) -> slice:
        """Give the samples in the span, and one on either side."""
        return slice(
            max(0, int(np.searchsorted(time, self.start)) - 1), int(np.searchsorted(time, self.end, side="right")) + 1
        )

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
    return Span(float(result.time[0]), float(result.time[-1]), bool(result.system._physics.units))


def draw_signal(axes: Axes, scene: Scene, name: str, span: Span, measured: bool = False) -> None:
    """Draw a signal with its band of three deviations, the truth or the samples behind it, and its impulses."""
    result, columns = scene.result, scene.result._columns()
    values, std, rows = result[name], columns.get(f"std({name})"), span.rows(result.time)
    shown = [values[rows]]
    if scene.truth is not None and name in scene.truth._columns():
        span.line(axes, scene.truth.time, scene.truth[name], color=GREY, linewidth=2.6, alpha=0.7, label="truth")
        shown.append(scene.truth[name][span.rows(scene.truth.time)])
    if name in scene.withheld:
        span.line(axes, result.time, scene.withheld[name], color=GREEN, linewidth=0.8, alpha=0.8, label="withheld")
        shown.append(scene.withheld[name][rows])
    if measured and scene.measured is not None:
        samples = scene.measured[:, result.system.outputs.index(name)]
        few = rows.stop - rows.start < 1500 or np.isnan(samples[rows]).mean() > 0.3
        span.line(
            axes,
            result.time,
            samples,
            color=GREY,
            label="measured",
            **({"marker": ".", "markersize": 3, "linewidth": 0} if few else {"linewidth": 0.8}),
        )
        shown.append(samples[rows])
    span.line(
        axes,
        result.time,
        values,
        color=BLUE,
        linewidth=1.2,
        label="simulation" if isinstance(result, Trajectory) else "estimate",
    )
    if std is not None:
        time, low, high = thin_band(result.time[rows], values[rows] - 3 * std[rows], values[rows] + 3 * std[rows])
        axes.fill_between(time * span.unit[0], low, high, color=BLUE, alpha=0.2, linewidth=0, label="±3 deviations")
        _frame_settled(axes, values[rows], std[rows], shown[1:])
    span.frame(axes)
    _draw_impulses(axes, scene, name, span)
    axes.set_ylabel(scene.label(name)[:40])


def _frame_settled(axes: Axes, values: Array, std: Array, others: list[Array]) -> None:
    """Let the wide band of the first guess run off the axes, so that it does not flatten the rest."""
    if np.isnan(std).all():
        return
    typical = np.nanmedian(std)
    settled = std <= max(4 * typical, 0.25 * np.ptp(values[std <= typical]))
    shown = [values[settled] - 3 * std[settled], values[settled] + 3 * std[settled], *others]
    low, high = np.nanmin(np.concatenate(shown)), np.nanmax(np.concatenate(shown))
    if high > low:
        axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def _impulses_of(scene: Scene, name: str) -> tuple[Array, Array] | None:
    """Give the times and the weights by order: measured ones, or else those of a simulation."""
    system = scene.result.system
    if scene.impulses is not None and name in system.outputs:
        return scene.impulses.time, np.nan_to_num(scene.impulses.weights[..., system.outputs.index(name)])
    for run in (scene.result, scene.truth):
        if isinstance(run, Trajectory) and name in run.system.states:
            return run.events.time, run.events.impulses[..., run.system.states.index(name)]
        if isinstance(run, Trajectory) and name in run.system.outputs:
            return run.events.time, run.impulses.weights[..., run.system.outputs.index(name)]
    return None


def _draw_impulses(axes: Axes, scene: Scene, name: str, span: Span) -> None:
    """Draw each impulse as an arrow whose length shows its weight, and label the longest."""
    found = _impulses_of(scene, name)
    if found is None:
        return
    inside = (found[0] >= span.start) & (found[0] <= span.end)
    times, weights = found[0][inside], found[1][inside]
    sizes = np.abs(weights) / np.maximum(np.abs(weights).max(0, initial=0.0), 1e-300)
    order = sizes.argmax(1)
    lengths = sizes.max(1) * np.sign(weights[np.arange(len(times)), order])
    chosen = [k for k in np.argsort(-np.abs(lengths))[:_MOST_ARROWS] if abs(lengths[k]) > 0.02]
    if not chosen:
        return
    (low, high), values = axes.get_ylim(), scene.result[name]
    bases = np.clip(
        np.nan_to_num(values[np.searchsorted(scene.result.time, times).clip(max=len(values) - 1)]), low, high
    )
    tips = bases + 0.6 * (high - low) * lengths
    for k in chosen:
        arrow = {"arrowstyle": "-|>", "color": ORANGE, "linewidth": 1.3, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            "",
            (times[k] * span.unit[0], tips[k]),
            (times[k] * span.unit[0], bases[k]),
            arrowprops=arrow,
            annotation_clip=False,
        )
    k, unit = chosen[0], scene.result.system._physics.units.get(name, "")
    text = format_quantity(weights[k, order[k]], unit and f"{unit}·s" if not order[k] else "") + " δ" + "′" * order[k]
    late = times[k] > (span.start + span.end) / 2
    place: Any = {"xytext": (-6 if late else 6, 0), "textcoords": "offset points", "ha": "right" if late else "left"}
    axes.annotate(
        text,
        (times[k] * span.unit[0], tips[k]),
        color=ORANGE,
        fontsize=9,
        va="top" if lengths[k] > 0 else "bottom",
        **place,
    )
    axes.plot([], [], color=ORANGE, marker="^", linewidth=0, label="impulse")
    margin = 0.03 * (high - low)
    axes.set_ylim(min(low, tips[chosen].min() - margin), max(high, tips[chosen].max() + margin))


def shade_modes(axes: Axes, switching: Switching, span: Span) -> dict[Hashable, tuple[float, ...]]:
    """Tint the background by mode, and give the tints."""
    starts, codes, durations = switching._segments(max(0, switching._count(span.start) - 1), switching._count(span.end))
    tints: dict[Hashable, tuple[float, ...]] = {}
    for start, code, duration in zip(starts, codes, durations, strict=True):
        if min(start + duration, span.end) - max(start, span.start) > 1e-9 * (span.end - span.start):
            colour = colormaps["tab20"](len(tints) * 2 % 20 + len(tints) // 10 % 2)[:3]
            tint = tints.setdefault(switching._labels[code], tuple(0.8 + 0.2 * part for part in colour))
            axes.axvspan(start * span.unit[0], (start + duration) * span.unit[0], color=tint, linewidth=0, zorder=0)
    return tints


def close_up(switching: Switching, result: Signals) -> Span:
    """Span the last three periods. A finite schedule's period is taken from the returns of a late mode."""
    whole, count = whole_span(result), switching._count(result.time[-1])
    starts, codes, _ = switching._segments(max(0, count - 61), count)
    if switching.period:
        start = max(whole.end - 3 * switching.period, starts[0])
    else:
        rarest = min(set(codes[-len(codes) // 3 :].tolist()), key=lambda code: (np.count_nonzero(codes == code), code))
        returns = starts[codes == rarest]
        start = whole.end - (returns[-1] - returns[-4]) if len(returns) > 3 else starts[0]
    return Span(max(whole.start, float(start)), whole.end, whole.in_seconds)
