"""The demo's picture and table."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swdae._arrays import Array
from swdae._quantities import aligned, format_quantity
from swdae.examples.balancing.loop import CAPACITORS, WAITING_PERIODS, ClosedLoopRun
from swdae.report.drawing import BAND, BLUE, GREEN, GREY, STYLE

_ORANGE = "#c8661b"
_MILLISECONDS = 1e3
_MARGIN = 20.0
"""Volts around the true curves. The first guess lies far outside, and would flatten them."""
_LAST_PERIODS = 40


def draw(balanced: ClosedLoopRun, left_alone: ClosedLoopRun) -> Figure:
    """Draw each capacitor's voltage, and below them the duties."""
    with matplotlib.rc_context(STYLE):
        figure = Figure((8, 7), layout="constrained")
        *panels, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 2, 1])
        for k, panel in enumerate(panels):
            _draw_capacitor(panel, k, balanced, left_alone)
        for cell, (duty, style) in enumerate(zip(balanced.duties.T, ("-", "--", ":"), strict=True), 1):
            bottom.plot(balanced.time * _MILLISECONDS, duty, style, color="black", linewidth=1, label=f"d{cell}")
        bottom.set(xlabel="time [ms]", ylabel="duties")
        bottom.legend(ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.9))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
        figure.align_ylabels()
    return figure


def _draw_capacitor(panel: Axes, k: int, balanced: ClosedLoopRun, left_alone: ClosedLoopRun) -> None:
    time, estimate, reach = balanced.time * _MILLISECONDS, balanced.estimate[:, k], BAND * balanced.deviations[:, k]
    truth, unbalanced, target = balanced.voltages[:, k], left_alone.voltages[:, k], balanced.targets[:, k]
    panel.plot(time, truth, color=GREY, linewidth=3, label="simulated truth")
    panel.plot(time, estimate, color=BLUE, linewidth=1, label=f"estimate ± {BAND} deviations")
    panel.fill_between(time, estimate - reach, estimate + reach, color=BLUE, alpha=0.15, linewidth=0)
    panel.plot(time, target, "--", color=GREEN, linewidth=1, label="target")
    panel.plot(time, unbalanced, color=_ORANGE, label="without balancing")
    panel.axvline(time[WAITING_PERIODS], color=GREY, linewidth=0.5)
    curves = np.array([truth, unbalanced, target])
    panel.set(ylabel=f"{CAPACITORS[k]} [V]", ylim=(curves.min() - _MARGIN, curves.max() + _MARGIN))


def summary(balanced: ClosedLoopRun, left_alone: ClosedLoopRun) -> str:
    """Tabulate how far the capacitors end from their targets, and the estimate from the truth."""

    def row(label: str, errors: Array) -> list[str]:
        rms = np.sqrt(np.mean(errors[-_LAST_PERIODS:] ** 2, axis=0))
        return [label, *(format_quantity(each, "V", 2) for each in rms)]

    table = [
        [f"RMS of the last {_LAST_PERIODS} periods", *CAPACITORS],
        row("imbalance without balancing", left_alone.voltages - left_alone.targets),
        row("imbalance with balancing", balanced.voltages - balanced.targets),
        row("error of the estimate", balanced.estimate - balanced.voltages),
    ]
    return "\n".join(aligned(table))
