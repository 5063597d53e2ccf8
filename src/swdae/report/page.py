"""The HTML report: one file that needs no network."""

import base64
import io
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from typing import Any, assert_never

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

from swdae import __version__
from swdae._quantities import format_quantity
from swdae.analysis.verdicts.verdict import Verdict
from swdae.jobs.checking.result import Check, words_of
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.model.system import physics_of
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.observers.observer import Observer
from swdae.observers.result import Estimate
from swdae.report.accuracy_plot import causes_picture
from swdae.report.drawing import (
    BAND,
    BLUE,
    GREY,
    LONGEST_LABEL,
    STYLE,
    Scene,
    Span,
    close_up,
    draw_signal,
    liveliest,
    shade_modes,
    whole_span,
)
from swdae.report.sweep_plot import sweep_picture
from swdae.report.words import certainty_rows, describe_errors, describe_noise, headline, telling_parts
from swdae.simulation.signals import columns_of
from swdae.studies.sweep_result import Sweep

_MOST_SIGNALS = 48
_MOST_CLOSE_UPS = 6
_LEAST_CLOSE_UP_ROWS = 12
"""Lines through fewer rows, like those of a firmware's log, would show a waveform that has no ripple."""
_LONGEST_MODE = 200
"""In characters. A longer name lists dozens of switches, and nobody would find the one that differs."""
_MOST_ROWS = 200
_IMAGE_BYTES = 1_900_000
_SETTLED_RATIO = 2
"""Predictions with more than this many typical deviations still rest on the first guess, and may run off the axes."""


@dataclass(frozen=True)
class Chart:
    """A picture, and the words that go with it."""

    caption: str
    draw: Callable[[Axes], object]
    span: Span


def render_report(
    title: str,
    command: str,
    verdict: Verdict | None,
    scene: Scene | None,
    notices: Sequence[str],
    sweep: Sweep | None = None,
    check: Check | None = None,
) -> str:
    """Give the page. `scene` holds an estimate, or for a verdict alone a short simulation."""
    estimate, warnings = None, []
    if scene and isinstance(scene.result, Estimate):
        estimate = scene.result
        warnings = list(estimate.warnings)
    tints: dict[Hashable, tuple[float, ...]] = {}
    sections = {}
    if scene:
        sections = _charts(scene, estimate, tints)
    share = _IMAGE_BYTES // max(1, sum(map(len, sections.values())))
    with matplotlib.rc_context(STYLE):
        pictures = {
            name: [(chart.caption, _picture(chart, share)) for chart in charts] for name, charts in sections.items()
        }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files("swdae.report") / "templates" / "report.html").read_text("utf-8"))
    return template.render(
        title=title,
        command=command,
        version=__version__,
        verdict=verdict,
        answer=verdict if check is None else check,
        accuracy=None if check is None else words_of(check),
        causes_picture=causes_picture,
        sweep=sweep,
        sweep_picture=sweep and sweep_picture(sweep),
        notices=[notice for notice in notices if notice not in warnings],
        pictures=pictures,
        tints=_legend(tints),
        estimate=estimate and _describe(estimate),
    )


def _charts(
    scene: Scene, estimate: Estimate | None, tints: dict[Hashable, tuple[float, ...]]
) -> dict[str, list[Chart]]:
    result, system = scene.result, scene.result.system
    whole, measured = whole_span(result), []
    if scene.measured is not None:
        channels = zip(system.outputs, scene.measured.T, strict=False)
        measured = [name for name, samples in channels if not np.isnan(samples).all()]
    probed = [name for name in system.outputs if name not in measured]
    signals = list(dict.fromkeys([*scene.withheld, *system.states, *probed]))
    sections: dict[str, list[Chart]] = {}
    if estimate:
        draw = partial(draw_signal, scene=scene, span=whole)
        sections["estimates"] = [Chart(name, partial(draw, name=name), whole) for name in signals[:_MOST_SIGNALS]]
        lively = liveliest(result, [name for name in signals if name in getattr(estimate, "judged", signals)])
        if lively:
            closer = partial(draw_signal, scene=scene, span=lively)
            sections["estimates"] += [
                Chart(f"{name}, where most happens", partial(closer, name=name, measured=name in measured), lively)
                for name in signals[:_MOST_CLOSE_UPS]
            ]
        sections["fit"] = []
        for name in measured[:_MOST_CLOSE_UPS]:
            draw_fit = partial(_draw_fit, scene, name, whole)
            sections["fit"] += [
                Chart(f"{name}: measured and predicted", partial(draw_fit, False), whole),
                Chart(f"{name}: measured less predicted", partial(draw_fit, True), whole),
            ]
    if (switching := scene.switching) is not None:
        near = close_up(switching, result)
        if estimate and np.count_nonzero(result.time >= near.start) < _LEAST_CLOSE_UP_ROWS:
            return sections

        def draw_near(axes: Axes, name: str) -> None:
            draw_signal(axes, scene, name, near, measured=name in measured)
            tints.update(shade_modes(axes, switching, near))

        names = list(dict.fromkeys([*system.outputs, *system.states]))[:_MOST_CLOSE_UPS]
        sections["close_up"] = [Chart(name, partial(draw_near, name=name), near) for name in names]
    return sections


def _draw_fit(scene: Scene, name: str, span: Span, difference: bool, axes: Axes) -> None:
    """Draw the samples against their predictions from the samples before them, or the difference with its band."""
    result = scene.result
    assert isinstance(result, Estimate) and scene.measured is not None
    column = result.system.outputs.index(name)
    samples = scene.measured[:, column]
    if result.innovations is None:
        errors = samples - result.outputs[:, column]
    else:
        errors = result.innovations[:, column]
    rows = ~np.isnan(errors)
    time, samples, errors = result.time[rows], samples[rows], errors[rows]
    if len(time) and difference:
        span.line(axes, time, errors, color=GREY, linewidth=0.7, label="error")
        if result.innovation_std is not None:
            std = result.innovation_std[rows, column]
            for reach in (-BAND, BAND):
                span.line(axes, time, reach * std, color=BLUE, linewidth=1, label="±3 deviations" * (reach > 0))
            typical = np.median(std)
            settled_errors = errors[std < _SETTLED_RATIO * typical]
            limit = max(1.5 * BAND * typical, 1.1 * np.abs(settled_errors).max())
            axes.set_ylim(-limit, limit)
    elif len(time):
        span.line(axes, time, samples, color=GREY, linewidth=2.2, label="measured")
        low, high = axes.get_ylim()
        span.line(axes, time, samples - errors, color=BLUE, linewidth=0.8, label="predicted")
        axes.set_ylim(low, high)
    span.frame(axes)
    axes.set_ylabel(scene.label(name)[:LONGEST_LABEL])


def _picture(chart: Chart, most_bytes: int) -> str:
    """Draw a chart as a PNG in base 64, as sharp as its share of the page allows."""
    figure = Figure((5.2, 2.4))
    axes = figure.add_axes((0.175, 0.2, 0.795, 0.72))
    chart.draw(axes)
    if len(axes.get_legend_handles_labels()[0]) > 1:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=4,
            frameon=False,
            fontsize=8,
            borderpad=0,
            borderaxespad=0.2,
            columnspacing=1,
            handlelength=1.2,
        )
    axes.set_xlabel(chart.span.unit[1])
    for dpi in (190, 130, 90, 60):
        drawn, packed = io.BytesIO(), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
        Image.open(drawn).convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE).save(packed, "png")
        if packed.tell() <= most_bytes:
            break
    return base64.b64encode(packed.getvalue()).decode()


def _describe(estimate: Estimate) -> dict[str, Any]:
    units, columns = physics_of(estimate.system).units, columns_of(estimate)
    names = list(dict.fromkeys([*estimate.system.states, *estimate.system.outputs]))
    final = []
    for name in names[:_MOST_ROWS]:
        std, unit = columns.get(f"std({name})"), units.get(name, "")
        reach = ""
        if std is not None:
            reach = format_quantity(BAND * std[-1], unit, 2)
        final.append((name, format_quantity(columns[name][-1], unit, 5), reach))
    fits = estimate.consistency.channels if estimate.consistency else ()
    return {
        "method": _method_name(estimate.observer),
        "samples": f"{len(estimate.time):,}",
        "final": final,
        "undrawn": max(0, len(estimate.system.states) - _MOST_SIGNALS),
        "banded": estimate.std is not None,
        "consistency": estimate.consistency,
        "fits": sorted(fits, key=lambda fit: (fit.mode is not None, -fit.count))[:_MOST_ROWS],
        "noise": [*describe_noise(estimate), *describe_errors(estimate)],
        "headline": headline(estimate),
        **_describe_fit(estimate),
    }


def _method_name(observer: Observer) -> str:
    if isinstance(observer, KalmanSmoother):
        return "Kalman smoother"
    if isinstance(observer, KalmanFilter):
        return "Kalman filter"
    if isinstance(observer, IntervalObserver):
        return "interval observer"
    assert_never(observer)


def _describe_fit(estimate: Estimate) -> dict[str, Any]:
    if not isinstance(estimate, CaptureEstimate):
        return {"notes": (), "parts": [], "remarks": [], "withheld": False, "suspects": (), "certainty": []}
    rows, remarks = telling_parts(estimate.parts)
    return {
        "notes": estimate.notes,
        "suspects": estimate.suspects,
        "certainty": certainty_rows(estimate, _MOST_ROWS),
        "parts": rows,
        "remarks": remarks,
        "withheld": bool(estimate.comparison),
    }


def _legend(tints: dict[Any, Any]) -> list[tuple[str, str]]:
    """Give each mode's name and colour, unless the names are too long to read."""
    if any(len(str(mode)) > _LONGEST_MODE for mode in tints):
        return []
    return [(str(mode), to_hex(tint)) for mode, tint in tints.items()]
