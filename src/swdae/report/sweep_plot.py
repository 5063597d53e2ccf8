"""The margin along a sweep."""

import base64
import io

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from swdae.report.drawing import BLUE, GREY, LONGEST_LABEL, STYLE
from swdae.studies.sweep_result import Sweep

_RED, _AMBER = "#c9401b", "#e8b931"
_MOST_LABELS = 8
"""More values of blind points than this would run into each other."""


def plot_sweep(sweep: Sweep) -> Figure:
    """Draw a sweep in a figure that pyplot can show."""
    from matplotlib import pyplot

    return _draw(pyplot.figure(), sweep)


def sweep_picture(sweep: Sweep) -> str:
    """Draw a sweep as a PNG in base 64."""
    drawn = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        _draw(Figure(), sweep).savefig(drawn, format="png", dpi=160)
    return base64.b64encode(drawn.getvalue()).decode()


def _draw(figure: Figure, sweep: Sweep) -> Figure:
    figure.set_size_inches(9, 3.8)
    figure.set_layout_engine("constrained")
    with matplotlib.rc_context(STYLE):
        axes = figure.subplots()
        axes.set_yscale("log")
        scaled: list[Axis] = [axes.yaxis]
        if sweep.logarithmic:
            axes.set_xscale("log")
            scaled.append(axes.xaxis)
        for axis in scaled:  # the default labels are written as mathematics, which the style turns off
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        # A gap in the line marks where the model fails.
        gaps = np.searchsorted(sweep.values, [failure.stretch[0] for failure in sweep.failed])
        values, margins = np.insert(sweep.values, gaps, np.nan), np.insert(sweep.margins, gaps, np.nan)
        axes.plot(values, margins, ".-", color=BLUE, linewidth=1.2, markersize=3, label="margin")
        _mark(axes, sweep)
        axes.set_xlim(*sweep.range)
        axes.set_ylim(0.7 * min(1.0, sweep.margins.min() or 1.0), 1.5 * max(10.0, sweep.margins.max()))
        axes.set_xlabel(sweep.name[:LONGEST_LABEL])
        axes.set_ylabel("margin")
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _mark(axes: Axes, sweep: Sweep) -> None:
    """Shade the stretches. Their outline keeps one that is narrower than a pixel in sight."""
    for weak in sweep.weak:
        axes.axvspan(*weak.stretch, color=_AMBER, alpha=0.4, linewidth=4, label="too weak in practice")
    for failure in sweep.failed:
        axes.axvspan(*failure.stretch, color=GREY, alpha=0.4, linewidth=4, label="the model fails")
    for blind in sweep.blind:
        if blind.stretch:
            axes.axvspan(*blind.stretch, color=_RED, alpha=0.3, linewidth=0, label="blind")
            continue
        axes.axvline(blind.value, color=_RED, linewidth=1, linestyle="--", label="blind", clip_on=False)
        if len(sweep.blind) <= _MOST_LABELS:
            above = axes.get_xaxis_transform()
            axes.text(blind.value, 1.01, f"{blind.value:.5g}", color=_RED, ha="center", va="bottom", transform=above)
