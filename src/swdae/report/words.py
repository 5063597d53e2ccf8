"""Results in words."""

from typing import NamedTuple

import numpy as np

from swdae._errors import listing
from swdae._quantities import aligned, format_quantity
from swdae.jobs.estimating.account.trust import concerns_of_test, weigh
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.model.system import physics_of
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.result import Estimate

_MOST_NAMED = 8
_MOST_REASONS = 3
"""In the verdict's one line. The lines above it have them all."""
_MOST_SUSPECTS = 5
_ADVICE = {
    "good": "The model fits the capture, and nothing speaks against the error bars.",
    "doubt": "Use this estimate with care.",
    "bad": "Do not trust this estimate.",
}


class Headline(NamedTuple):
    """Whether to trust an estimate, as "good", "doubt" or "bad" and in a line, all the reasons, and how close it is."""

    grade: str
    trust: str
    reasons: tuple[str, ...]
    closeness: list[str]


def headline(estimate: Estimate) -> Headline:
    """Sum an estimate up."""
    if isinstance(estimate, CaptureEstimate):
        grade, reasons = estimate.trust, estimate.reasons
        closeness = [*_typical_bars(estimate), *map(str, estimate.comparison.values())]
    else:
        grade, reasons = weigh(concerns_of_test(estimate))
        closeness = []
    briefs = [reason.split(". ")[0].removesuffix(".") + "." for reason in reasons[:_MOST_REASONS]]
    return Headline(grade, " ".join([f"Trust: {grade}.", _ADVICE[grade], *briefs]), reasons, closeness)


def _typical_bars(estimate: CaptureEstimate) -> list[str]:
    words = [f"{name} ± {format_quantity(each.bar, each.unit, 2)}" for name, each in estimate.certainty.items()]
    if not words:
        return []
    return [f"Typical error bars, as the RMS of three deviations: {listing(words, _MOST_NAMED)}."]


def certainty_rows(estimate: CaptureEstimate, most: int) -> list[list[str]]:
    """Give the table of what the capture added to each state. Of more than `most`, it has the least helped."""
    states = list(estimate.certainty.items())
    if len(states) > most:
        states = sorted(states, key=lambda item: item[1].added)[:most]
    rows = [["state", "RMS", "error bar", "model alone", "the capture removed"]]
    for name, each in states:
        alone, added = "unknown", "unknown"
        if not np.isnan(each.bar_alone):
            alone, added = f"± {format_quantity(each.bar_alone, each.unit, 2)}", f"{100 * each.added:.0f} %"
        bar = f"± {format_quantity(each.bar, each.unit, 2)}"
        rows.append([name, format_quantity(each.signal, each.unit, 3), bar, alone, added])
    return rows


def describe_estimate(estimate: CaptureEstimate) -> list[str]:
    """Give what the command prints ahead of its verdict."""
    lines = [*estimate.notes, *describe_noise(estimate), *describe_errors(estimate)]
    if any(part.tolerance for part in estimate.parts.values()):
        lines += ["", str(estimate.parts)]
    if estimate.certainty:
        lines += ["", *aligned(certainty_rows(estimate, 2 * _MOST_NAMED))]
        lines += ["Each error bar is the RMS of three deviations, once the filter has had time to settle.", ""]
    lines += [f"Suspect {rank}: {each}" for rank, each in enumerate(estimate.suspects[:_MOST_SUSPECTS], 1)]
    lines += [reason for reason in estimate.reasons if reason not in estimate.warnings]
    return lines + [str(each) for each in estimate.comparison.values()]


def describe_errors(estimate: Estimate) -> list[str]:
    """Give the size of the prediction errors. What follows from it is for the verdict to say."""
    channels = estimate.consistency.channels if estimate.consistency else ()
    sizes = [f"{fit.ratio:.2f} for {fit.channel}" for fit in channels if fit.mode is None and fit.count]
    if not sizes:
        return []
    return [f"The prediction errors, relative to their expected size, are {listing(sizes)}."]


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
