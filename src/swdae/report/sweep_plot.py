"""The margin and the accuracy along a sweep."""

import base64
import io

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from swdae.accuracy.demands import DEVIATIONS
from swdae.report.drawing import BLUE, GREEN, GREY, LONGEST_LABEL, STYLE
from swdae.report.plots import new_figure
from swdae.studies.sweep_result import Sweep

_RED, _AMBER, _INK = "#c9401b", "#e8b931", "#1c2128"
_MOST_LABELS = 8
"""More values of blind points than this would run into each other."""


def plot_sweep(sweep: Sweep) -> Figure:
    """Draw a sweep in a figure that pyplot can show."""
    return _draw(new_figure(), sweep)


def sweep_picture(sweep: Sweep) -> str:
    """Draw a sweep as a PNG in base 64."""
    drawn = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        _draw(Figure(), sweep).savefig(drawn, format="png", dpi=160)
    return base64.b64encode(drawn.getvalue()).decode()


def _draw(figure: Figure, sweep: Sweep) -> Figure:
    signals = []
    if sweep.accuracy is not None:
        signals = sweep.accuracy.shown
    figure.set_size_inches(9, 3.8 + 1.4 * len(signals))
    figure.set_layout_engine("constrained")
    with matplotlib.rc_context(STYLE):
        heights = [2, *[1] * len(signals)]
        panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        for axes in panels:
            _scale(axes, sweep)
        _draw_margin(panels[0], sweep)
        for axes, name in zip(panels[1:], signals, strict=True):
            _draw_error(axes, sweep, name)
        for axes in panels:
            _mark(axes, sweep, labelled=axes is panels[0])
            axes.set_xlim(*sweep.range)
        panels[-1].set_xlabel(sweep.name[:LONGEST_LABEL])
        entries: dict[str, Artist] = {}
        for axes in panels:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _scale(axes: Axes, sweep: Sweep) -> None:
    axes.set_yscale("log")
    scaled: list[Axis] = [axes.yaxis]
    if sweep.logarithmic:
        axes.set_xscale("log")
        scaled.append(axes.xaxis)
    for axis in scaled:  # the default labels are written as mathematics, which the style turns off
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def _draw_margin(axes: Axes, sweep: Sweep) -> None:
    # A gap in the line marks where the model fails.
    gaps = np.searchsorted(sweep.values, [failure.stretch[0] for failure in sweep.failed])
    values, margins = np.insert(sweep.values, gaps, np.nan), np.insert(sweep.margins, gaps, np.nan)
    axes.plot(values, margins, ".-", color=BLUE, linewidth=1.2, markersize=3, label="margin")
    axes.set_ylim(0.7 * min(1.0, sweep.margins.min() or 1.0), 1.5 * max(10.0, sweep.margins.max()))
    axes.set_ylabel("margin")


def _draw_error(axes: Axes, sweep: Sweep, name: str) -> None:
    """Draw three deviations as dots, since nothing is known between them. The axis holds whole decades."""
    along = sweep.accuracy
    assert along is not None
    levels = [DEVIATIONS * accuracy[name].std for accuracy in along.values()]
    axes.plot(list(along), levels, "o", color=_INK, markersize=4, label="three deviations", clip_on=False)
    if limit := along.demands.limits.get(name):
        axes.axhline(limit, color=_INK, linewidth=1, linestyle=":", label="needed")
        levels.append(limit)
    if drawn := [level for level in levels if 0 < level < np.inf]:
        axes.set_ylim(10 ** np.floor(np.log10(min(drawn))), 10 ** np.floor(np.log10(max(drawn)) + 1))
    label = name[:LONGEST_LABEL]
    if unit := along.worst[name].unit:
        label += f" [{unit}]"
    axes.set_ylabel(label)


def _mark(axes: Axes, sweep: Sweep, labelled: bool) -> None:
    """Shade the stretches. Their outline keeps one that is narrower than a pixel in sight."""
    for weak in sweep.weak:
        axes.axvspan(*weak.stretch, color=_AMBER, alpha=0.4, linewidth=4, label="too weak in practice")
    for failure in sweep.failed:
        axes.axvspan(*failure.stretch, color=GREY, alpha=0.4, linewidth=4, label="the model fails")
    if sweep.best is not None:
        axes.axvline(sweep.best, color=GREEN, linewidth=2, label="best phase", clip_on=False)
    for blind in sweep.blind:
        if blind.stretch:
            axes.axvspan(*blind.stretch, color=_RED, alpha=0.3, linewidth=0, label="blind")
            continue
        axes.axvline(blind.value, color=_RED, linewidth=1, linestyle="--", label="blind", clip_on=False)
        if labelled and len(sweep.blind) <= _MOST_LABELS:
            above = axes.get_xaxis_transform()
            axes.text(blind.value, 1.01, f"{blind.value:.5g}", color=_RED, ha="center", va="bottom", transform=above)
