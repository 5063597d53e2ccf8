"""One verdict on an estimate, from all that speaks against it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from swdae._errors import listing
from swdae._quantities import format_quantity
from swdae.observers.kalman.consistency import Consistency
from swdae.observers.result import Estimate

Trust = Literal["good", "doubt", "bad"]

NO_BETTER = 0.8
"""The capture adds next to nothing to a state if it leaves this share of the model's own error bar."""
_KNOWN = 0.25
"""A state counts as known if its bar is within this share of the signal, as an inductance is by its tolerance."""
_MATTERS = 0.15
"""A signal rests on a value that could move it unseen by this share. A supply's or a probe's tolerance does less."""
_USELESS = 2.0
"""A bar of this many times the RMS of the largest known state of its unit spans all that the circuit does."""
_NEGLIGIBLE = 0.01
"""A state may be all but zero. Its bar does not matter below this share of the largest known one of its unit."""


class Concern(NamedTuple):
    """What speaks against an estimate, and the best verdict that it leaves. Its first sentence must stand alone."""

    trust: Trust
    text: str
    signals: tuple[str, ...] = ()
    """Those that it concerns, if not all."""


@dataclass(frozen=True)
class Certainty:
    """How well one signal is known. Each figure is an RMS over the rows after a filter has had time to settle.

    Attributes
    ----------
    signal
        The estimate's own size.
    bar, bar_alone
        Three deviations: with the capture, and from the model and its tolerances alone. The last may be NaN.
    trust
        The verdict on this signal alone.
    """

    unit: str
    signal: float
    bar: float
    bar_alone: float
    trust: Trust = "doubt"

    @property
    def added(self) -> float:
        """The share of the model's own error bar that the capture removed, from 0 to 1."""
        if self.bar >= self.bar_alone:
            return 0.0
        return 1 - self.bar / self.bar_alone


@dataclass(frozen=True)
class _Overruled(Consistency):
    """A test that was passed, by an estimate which something else speaks against."""

    reason: str = ""

    def __str__(self) -> str:
        return f"The test of the prediction errors finds nothing, but the estimate is not good. {self.reason}"


def in_keeping(consistency: Consistency | None, reasons: Sequence[str]) -> Consistency | None:
    """Keep a passed test from saying that the model fits, beside a verdict that has `reasons` against it."""
    if consistency is None or not reasons or consistency.findings or consistency.needs_process_noise:
        return consistency
    if not any(channel.count for channel in consistency.channels):
        return consistency
    return _Overruled(consistency.findings, consistency.channels, reason=reasons[0])


def _scale(peers: Sequence[Certainty]) -> float:
    """Give the RMS of the largest known state of one unit, or of the best known if none is."""
    known = [each.signal for each in peers if each.bar < _KNOWN * each.signal]
    best_known = max(peers, key=lambda each: each.signal / (each.bar or math.inf))
    return max(known, default=best_known.signal)


def _size(name: str, certainty: Mapping[str, Certainty]) -> float:
    """Give what an error is held against: the signal, unless that is all but zero beside the others of its unit."""
    scale = _scale([each for each in certainty.values() if each.unit == certainty[name].unit])
    return max(certainty[name].signal, _NEGLIGIBLE / _KNOWN * scale)


def resting_on(
    effects: Mapping[str, Mapping[str, float]], certainty: Mapping[str, Certainty], limits: Mapping[str, float]
) -> dict[str, tuple[str, ...]]:
    """List, for each signal, the values that could spoil it unseen, the worst first."""
    found = {}
    for name in certainty:
        errors, least = effects.get(name, {}), limits.get(name, _MATTERS * _size(name, certainty))
        found[name] = tuple(
            sorted((value for value in errors if errors[value] > least), key=lambda value: -errors[value])
        )
    return found


def concerns_of_signals(
    certainty: Mapping[str, Certainty], limits: Mapping[str, float], untested: Mapping[str, Sequence[str]]
) -> list[Concern]:
    """Name the signals that are not known well enough, or that only repeat `untested` values of the netlist."""
    concerns = []
    for name, each in certainty.items():
        scale = _scale([other for other in certainty.values() if other.unit == each.unit])
        bar, signal = (format_quantity(size, each.unit, 2) for size in (each.bar, each.signal))
        words, values = f"{name} (± {bar} on {signal} RMS)", untested.get(name, ())
        remedy = "Measure another signal, or narrow the first guess or the tolerances."
        if values:
            remedy = f"The capture cannot test {listing(values, 4)}. Calibrate that, or give its tolerance."
        if name in limits and each.bar > limits[name]:
            text = f"The need for {name} within {format_quantity(limits[name], each.unit)} is not met, at ± {bar}."
        elif name in limits or each.bar <= _KNOWN * _size(name, certainty):
            text = f"{name} only repeats what the netlist states." * bool(values)
        elif each.bar > _USELESS * scale:
            concerns.append(Concern("bad", f"The capture does not determine {words}. {remedy}", (name,)))
            continue
        elif each.bar > each.signal:
            text = f"The error bars are wider than the signal for {words}."
        elif each.bar > NO_BETTER * each.bar_alone:
            text = f"The capture barely determines {words}, which rests on the model alone."
        else:
            text = f"The capture determines {words} only loosely."
        concerns += [Concern("doubt", f"{text} {remedy}", (name,))] * bool(text)
    return concerns


def concerns_of_test(last: Estimate, misfit: Trust = "bad") -> list[Concern]:
    """Weigh the estimator's own test of the fit, and its warnings. A test that fails leaves the verdict `misfit`."""
    consistency = last.consistency
    findings = consistency.findings if consistency else ()
    concerns = [Concern(misfit, text) for text in findings]
    concerns += [Concern("doubt", text) for text in last.warnings if text not in findings]
    if consistency is None:
        concerns.append(Concern("doubt", "This method gives no error bars, and does not test the fit."))
    elif consistency.needs_process_noise:
        concerns.append(Concern("doubt", "The model follows the capture only with process noise."))
    elif not any(channel.count for channel in consistency.channels):
        concerns.append(Concern("doubt", "Nothing was measured, so the fit cannot be tested."))
    return concerns


def no_sensor_to_spare(unknowns: Sequence[str], sensors: int) -> list[Concern]:
    """Each unknown that may move uses up a sensor. With none left over, a good fit is no evidence."""
    if not unknowns or len(unknowns) < sensors:
        return []
    text = (
        f"No sensor is left to test the model, as {listing(unknowns)} takes up what is wrong. "
        "The error bars hold only if the switching is right, and each gain, part and delay is within its tolerance."
    )
    return [Concern("doubt", text)]


def weigh(concerns: Iterable[Concern]) -> tuple[Trust, tuple[str, ...]]:
    """Give the verdict, and its reasons with the gravest first."""
    ranked = sorted(concerns, key=lambda each: each.trust != "bad")
    if not ranked:
        return "good", ()
    return ranked[0].trust, tuple(dict.fromkeys(each.text for each in ranked))
