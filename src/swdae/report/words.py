"""Results in words."""

from typing import NamedTuple

import numpy as np

from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.bench.result import CaptureEstimate
from swdae.model.system import physics_of
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.result import Estimate

_MOST_NAMED = 8


class Headline(NamedTuple):
    """Whether to trust an estimate, as "good", "doubt" or "bad" and in a sentence, and how close it is."""

    grade: str
    trust: str
    closeness: list[str]


def headline(estimate: Estimate) -> Headline:
    """Sum an estimate up."""
    closeness = [str(each) for each in getattr(estimate, "comparison", {}).values()]
    if estimate.std is not None:
        units, bands = physics_of(estimate.system).units, 3 * np.median(estimate.std, axis=0)
        words = [
            f"{name} ± {format_quantity(band, units.get(name, ''), 2)}"
            for name, band in zip(estimate.system.states, bands, strict=True)
        ]
        closeness.insert(0, f"Typical error bars, of three deviations: {listing(words, _MOST_NAMED)}.")
    consistency = estimate.consistency
    if consistency and consistency.findings:
        return Headline("bad", "Do not trust this estimate: the model does not fit the capture.", closeness)
    if estimate.warnings:
        return Headline("doubt", "Use this estimate with care: see the warnings.", closeness)
    if consistency is None:
        return Headline("doubt", "This method gives no error bars, and does not test the fit.", closeness)
    if consistency.needs_process_noise:
        trust = "Use this estimate with care: the model follows the capture only with process noise."
        return Headline("doubt", trust, closeness)
    return Headline("good", "The model fits the capture, and nothing speaks against the error bars.", closeness)


def describe_estimate(estimate: CaptureEstimate) -> list[str]:
    """Give what the command prints."""
    lines = [*estimate.notes, *describe_noise(estimate)]
    if any(part.tolerance for part in estimate.parts.values()):
        lines += ["", str(estimate.parts), ""]
    if estimate.consistency and estimate.consistency.consistent:
        lines.append(str(estimate.consistency))
    return lines + [str(each) for each in estimate.comparison.values()]


def describe_noise(estimate: Estimate) -> list[str]:
    """Give a filter's noise levels, a line for each kind."""
    observer, units = estimate.observer, physics_of(estimate.system).units
    if not isinstance(observer, KalmanFilter) or estimate.consistency is None:
        return []

    def line(kind: str, levels: dict[str, float], per: str) -> str:
        words = [f"{name} {format_quantity(level, units.get(name, ''))}{per}" for name, level in levels.items()]
        return f"{kind} noise: {listing(words, 12)}"

    used = {fit.channel for fit in estimate.consistency.channels}
    sensors = {name: float(np.median(level)) for name, level in observer.measurement_std.items() if name in used}
    process = {name: level for name, level in observer.process_std.items() if isinstance(level, float) and level}
    lines = [line("Measurement", sensors, ""), line("Process", process, "/√s")]
    dropped = sum(fit.dropped for fit in estimate.consistency.channels if fit.mode is None)
    return lines + [f"Outliers dropped: {dropped}"] * bool(dropped)
