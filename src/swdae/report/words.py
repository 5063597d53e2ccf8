"""Results in words."""

from typing import Any

from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.observers.kalman import KalmanFilter
from swdae.observers.result import Estimate


def describe_noise(estimate: Estimate, asked: object = None) -> list[str]:
    """Give a filter's noise levels, a line for each kind. Those that the observer `asked` left open are marked."""
    observer, units = estimate.observer, estimate.system._physics.units
    if not isinstance(observer, KalmanFilter) or estimate.consistency is None:
        return []

    def line(kind: str, values: dict[str, float], given: Any, per: str) -> str:
        fitted = [isinstance(given, dict) and given.get(name) is None for name in values]
        marks = ["" if all(fitted) or not flag else " (fitted)" for flag in fitted]
        words = [
            f"{name} {format_quantity(v, units.get(name, ''))}{per}{mark}"
            for (name, v), mark in zip(values.items(), marks, strict=True)
        ]
        return f"{kind} noise{', fitted' if fitted and all(fitted) else ''}: {listing(words, 12)}"

    used = {fit.channel for fit in estimate.consistency.channels}
    sensors = {name: value for name, value in observer.measurement_std.items() if name in used}
    process = {name: value for name, value in observer.process_std.items() if isinstance(value, float) and value}
    lines = [
        line("Measurement", sensors, getattr(asked, "measurement_std", None), ""),
        line("Process", process, getattr(asked, "process_std", None), "/√s"),
    ]
    dropped = sum(fit.dropped for fit in estimate.consistency.channels if fit.mode is None)
    return lines + [f"Outliers dropped: {dropped}"] * bool(dropped)
