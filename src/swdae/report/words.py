"""Results in words."""

from typing import NamedTuple

import numpy as np

from swdae._errors import listing
from swdae._quantities import aligned, format_quantity
from swdae.fitting.uncertainty.parts import Parts, part_remarks, part_rows
from swdae.jobs.estimating.account.trust import concerns_of_test, weigh
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.model.system import physics_of
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.result import Estimate

_MOST_NAMED = 8
BAR = "Each error bar is the RMS of three deviations, once the filter has had time to settle."
_MOST_SIGNALS, _MOST_RESTED_ON = 16, 4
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
        closeness = list(map(str, estimate.comparison.values()))
    else:
        grade, reasons = weigh(concerns_of_test(estimate))
        closeness = []
    return Headline(grade, f"Trust: {grade}. {_ADVICE[grade]}", reasons, closeness)


def certainty_rows(estimate: CaptureEstimate, most: int) -> list[list[str]]:
    """Give a row for each signal, those that the verdict is on first. Of more than `most`, the worst are kept."""
    ranks = {"bad": 0, "doubt": 1, "good": 2}
    signals = sorted(estimate.certainty.items(), key=lambda item: item[0] not in estimate.judged)
    if len(signals) > most:
        signals = sorted(
            signals, key=lambda item: (item[0] not in estimate.judged, ranks[item[1].trust], item[1].added)
        )[:most]
    rows = [["signal", "RMS", "error bar", "model alone", "verdict", "rests on"]]
    for name, each in signals:
        bar, alone = (
            "" if np.isnan(size) else f"± {format_quantity(size, each.unit, 2)}" for size in (each.bar, each.bar_alone)
        )
        rests_on = listing(estimate.rests_on[name], _MOST_RESTED_ON) if estimate.rests_on.get(name) else ""
        rows.append([name, format_quantity(each.signal, each.unit, 3), bar, alone, each.trust, rests_on])
    return rows


def describe_estimate(estimate: CaptureEstimate) -> list[str]:
    """Give what the command prints: the verdict, the signals, the reasons, the parts, and what was done."""
    signals = [*aligned(certainty_rows(estimate, _MOST_SIGNALS)), BAR] * bool(estimate.certainty)
    reasons = [f"- {reason}" for reason in estimate.reasons]
    suspects = [f"Suspect {rank}: {each}" for rank, each in enumerate(estimate.suspects[:_MOST_SUSPECTS], 1)]
    rows, remarks = telling_parts(estimate.parts)
    blocks = [
        [headline(estimate).trust],
        signals,
        [*reasons, *suspects],
        [str(each) for each in estimate.comparison.values()],
        [*(aligned(rows) if len(rows) > 1 else ()), *remarks],
        [*estimate.notes, *describe_noise(estimate), *describe_errors(estimate)],
    ]
    return [line for block in blocks if block for line in (*block, "")]


def telling_parts(parts: Parts) -> tuple[list[list[str]], list[str]]:
    """Give the table of the values that the capture moved or determined, and lines on the rest."""
    heading, *rows = part_rows(parts)
    twins = {name for pairs in parts.interchangeable for pair in pairs for name in pair}

    def tells(name: str) -> bool:
        part = parts[name]
        return part.determined or part.outside or name in twins or abs(part.value - part.stated) > part.tolerance

    rest = [row[0] for row in rows if not tells(row[0])]
    summary = [f"The capture adds little to the tolerances of {listing(rest, _MOST_NAMED)}."] * bool(rest)
    return [heading, *(row for row in rows if tells(row[0]))], [*summary, *part_remarks(parts)]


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
