"""An accuracy in words, and as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from swdae._errors import listing
from swdae._quantities import aligned, format_quantity
from swdae.accuracy.demands import DEVIATIONS, CalibrationAdvice, Demands, best_calibration, finite_or_none
from swdae.accuracy.record import Accuracy, SignalAccuracy

_MOST_CAUSES = 6
"""Of a signal, in a table or a picture. The JSON has all."""
_NEGLIGIBLE = 0.01
"""A cause with less than this share of the deviation changes no digit that is shown."""
_MOST_TOLD = 3
"""Signals in a headline."""
_MOST_SIGNALS = 24
"""Whose causes are shown. The JSON has all."""


def plain_accuracy(signals: Mapping[str, SignalAccuracy]) -> dict[str, Any]:
    """Give each signal's deviation and its causes as values that JSON can hold."""
    return {
        name: {
            "std": finite_or_none(signal.std),
            "worst": finite_or_none(signal.worst),
            "where": signal.where,
            "causes": {cause: finite_or_none(std) for cause, std in signal.causes.items()},
        }
        for name, signal in signals.items()
    }


def amount(value: float, signal: SignalAccuracy) -> str:
    """Write a value in a signal's unit. A linear analysis deserves no more than two digits."""
    return format_quantity(value, signal.unit, 2)


def band(signal: SignalAccuracy) -> str:
    """Write three deviations, at their worst."""
    return amount(DEVIATIONS * signal.worst, signal)


def main_causes(signal: SignalAccuracy) -> dict[str, float]:
    """Give the causes that are worth showing, the largest first."""
    causes = [(cause, std) for cause, std in signal.causes.items() if std > _NEGLIGIBLE * signal.std]
    return dict(causes[:_MOST_CAUSES])


@dataclass(frozen=True, eq=False)
class AccuracyWords:
    """An accuracy, as it stands against the demands."""

    accuracy: Accuracy
    demands: Demands

    @property
    def shown(self) -> list[str]:
        """The signals that get a table of causes, the worst first."""
        ranked = [name for name, _ in self.demands.ranked(self.accuracy)]
        return list(dict.fromkeys([*ranked, *self.demands.swamped(self.accuracy), *self.accuracy]))[:_MOST_SIGNALS]

    @property
    def told(self) -> list[str]:
        """The signals of a headline, which stand worst against the demands."""
        return [name for name, _ in self.demands.ranked(self.accuracy)][:_MOST_TOLD]

    @property
    def complaint(self) -> str:
        """What is wrong with the worst signal and what would mend it, or "" if the accuracy will do."""
        unmet = [need for need in self.demands.needs(self.accuracy) if not need.met]
        if unmet:
            need = max(unmet, key=lambda each: each.error / each.limit)
            name, against = need.signal, f"{format_quantity(need.limit, self.accuracy[need.signal].unit)} is needed"
        elif blind := self.demands.blind(self.accuracy):
            return (
                f"it is blind to {listing(blind)}, which shows too faintly in this steady state to be followed. "
                "Add a trigger or a sensor that shows it, or calibrate what hides it."
            )
        elif swamped := self.demands.swamped(self.accuracy):
            name = swamped[0]
            against = f"its own peak is {amount(self.accuracy[name].size, self.accuracy[name])}"
        else:
            return ""
        return f"{name} may be off by {band(self.accuracy[name])}, where {against}. {self.remedy(name)}"

    def errors(self, most: int = _MOST_TOLD) -> str:
        """Give three deviations of the signals that stand worst against the demands, in a clause."""
        names = list(dict.fromkeys([*self.told[:most], *list(self.demands.values)[:most]]))
        return _joined(tuple(f"{name} within {band(self.accuracy[name])}" for name in names))

    def heading(self, name: str) -> str:
        """Give a signal's error in a line."""
        signal = self.accuracy[name]
        text = f"{name}: deviation {amount(signal.std, signal)}"
        if signal.where:
            text += f", and at worst {amount(signal.worst, signal)} {signal.where}"
        text += f", so within {band(signal)}"
        if signal.size:
            text += f" of a peak of {amount(signal.size, signal)}"
        return text

    def advice(self, name: str) -> str:
        """Say what calibrating a signal's worst causes would leave."""
        causes, left = self._calibration(name)
        if not causes:
            return "Calibration would hardly lower it."
        return f"Calibrating {_joined(causes)} would leave a deviation of {amount(left, self.accuracy[name])}."

    def findings(self) -> list[str]:
        """Give a line for each need, and one for the process noise."""
        lines = []
        for need in self.demands.needs(self.accuracy):
            signal = self.accuracy[need.signal]
            outcome = "is not met"
            if need.met:
                outcome = "is met"
            error, limit = (format_quantity(value, signal.unit) for value in (need.error, need.limit))
            lines.append(f"The need for {need.signal} within {limit} {outcome}: three deviations are {error}.")
        levels = []
        for name, level in self.accuracy.process_noise.items():
            unit = ""
            if name in self.accuracy:
                unit = self.accuracy[name].unit
            if level:
                levels.append(f"{name} {format_quantity(level, unit)}/√s")
        return [*lines, f"Process noise: {listing(levels, _MOST_SIGNALS)}."]

    def lines(self) -> list[str]:
        """Give each signal's error with its causes, and then the findings."""
        lines = ["Accuracy, with the deviation from each cause:"]
        for name in self.shown:
            signal = self.accuracy[name]
            rows = [[cause, amount(std, signal)] for cause, std in main_causes(signal).items()]
            lines += ["", f"  {self.heading(name)}", *(f"  {row}" for row in aligned(rows)), f"    {self.advice(name)}"]
        if others := len(self.accuracy) - len(self.shown):
            lines += ["", f"  The JSON has {others} more signals."]
        return [*lines, "", *self.findings()]

    def _limit(self, name: str) -> float:
        """The causes are those of the typical error, which must be lower than the limit as it is than the worst."""
        signal = self.accuracy[name]
        return self.demands.limits.get(name, signal.size) * (signal.std / signal.worst if signal.worst else 1.0)

    def _calibration(self, name: str) -> CalibrationAdvice:
        return best_calibration(self.accuracy[name], self._limit(name))

    def remedy(self, name: str) -> str:
        """Say what would bring a signal within its limit."""
        causes, left = self._calibration(name)
        if not causes or DEVIATIONS * left > self._limit(name):
            return "No calibration would mend that, so it needs a sensor of its own, or a better one."
        within = amount(DEVIATIONS * left, self.accuracy[name])
        return f"Keep its sensor, or calibrate {_joined(causes)}, which would leave {within}."


def _joined(words: tuple[str, ...]) -> str:
    if len(words) == 1 or len(words) > 2 * _MOST_CAUSES:
        return listing(words, 2 * _MOST_CAUSES)
    return f"{listing(words[:-1])} and {words[-1]}"
