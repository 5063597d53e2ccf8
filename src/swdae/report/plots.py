"""Figures of results."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from swdae.report.drawing import BLUE, STYLE, Scene, Span, draw_signal, whole_span
from swdae.simulation.signals import Signals

if TYPE_CHECKING:
    from swdae.studies.result import Study

_MOST_STACKED = 5
"""More panels than this, one above the other, would not fit a screen."""


def plot_signals(result: Signals, names: Sequence[str], truth: Signals | None) -> Figure:
    """Draw one panel for each signal, in a figure that pyplot can show."""
    return draw_scene(new_figure(), Scene(result, truth), names)


def new_figure() -> Figure:
    """Give a figure of pyplot's. A notebook shows those, and a cell's value too, so there it closes as it is shown."""
    from matplotlib import pyplot

    figure = pyplot.figure()
    if "inline" in matplotlib.get_backend():

        def show_once() -> None:
            del vars(figure)["_ipython_display_"]
            pyplot.close(figure)
            import_module("IPython.display").display(figure)

        vars(figure)["_ipython_display_"] = show_once
    return figure


def _panels(figure: Figure, count: int, span: Span) -> list:
    columns = 1 if count <= _MOST_STACKED else 2
    rows = -(-count // columns)
    figure.set_size_inches(8 + 3 * (columns - 1), 0.8 + 1.5 * rows)
    figure.set_layout_engine("constrained")
    panels = list(figure.subplots(rows, columns, sharex=True, squeeze=False).ravel())
    for spare in panels[count:]:
        spare.remove()
    for panel in panels[:count][-columns:]:
        panel.set_xlabel(span.unit[1])
        panel.tick_params(labelbottom=True)
    return panels[:count]


def _legend(figure: Figure) -> None:
    entries = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=5, frameon=False)
    figure.align_ylabels()


def draw_scene(figure: Figure, scene: Scene, names: Sequence[str]) -> Figure:
    """Fill a figure with one panel for each signal."""
    span = whole_span(scene.result)
    with matplotlib.rc_context(STYLE):
        for panel, name in zip(_panels(figure, len(names), span), names, strict=True):
            draw_signal(panel, scene, name, span, measured=name in scene.result.system.outputs)
        _legend(figure)
    return figure


def plot_study(study: "Study", figure: Figure | None = None) -> Figure:
    """Draw percentiles of each signal's error over time."""
    if figure is None:
        figure = new_figure()
    span = Span(float(study.time[0]), float(study.time[-1]), bool(study.units))
    low, middle, high = np.nanpercentile(study.history, [5, 50, 95], axis=0)
    time = study.time * span.unit[0]
    with matplotlib.rc_context(STYLE):
        for k, (panel, name) in enumerate(zip(_panels(figure, len(study.signals), span), study.signals, strict=True)):
            panel.fill_between(
                time, low[:, k], high[:, k], color=BLUE, alpha=0.2, linewidth=0, label="5th to 95th percentile"
            )
            panel.plot(time, middle[:, k], color=BLUE, label=f"median RMS error of {len(study.errors)} runs")
            settled = study.time >= min(study.settle, study.time[-1])
            panel.set_ylim(0, 1.5 * high[settled, k].max() or 1.0)
            label = f"error of {name}"
            if unit := study.units.get(name):
                label += f" [{unit}]"
            panel.set_ylabel(label)
        _legend(figure)
    return figure
