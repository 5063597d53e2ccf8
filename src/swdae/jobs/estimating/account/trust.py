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
_USELESS = 2.0
"""A bar of this many times the RMS of the largest known state of its unit spans all that the circuit does."""
_NEGLIGIBLE = 0.01
"""A state may be all but zero. Its bar does not matter below this share of the largest known one of its unit."""


class Concern(NamedTuple):
    """What speaks against an estimate, and the best verdict that it leaves. Its first sentence must stand alone."""

    trust: Trust
    text: str


@dataclass(frozen=True)
class Certainty:
    """How well one state is known. Each figure is an RMS over the rows after a filter has had time to settle.

    Attributes
    ----------
    signal
        The estimate's own size.
    bar, bar_alone
        Three deviations: with the capture, and from the model and its tolerances alone. The last may be NaN.
    """

    unit: str
    signal: float
    bar: float
    bar_alone: float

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


def concerns_of_states(certainty: Mapping[str, Certainty]) -> list[Concern]:
    """Name the states that are not known. Such a state is also the one that a part which the model lacks moves most."""
    useless, wide, unhelped, loose = [], [], [], []
    for name, state in certainty.items():
        scale = _scale([each for each in certainty.values() if each.unit == state.unit])
        if state.bar <= max(_KNOWN * state.signal, _NEGLIGIBLE * scale):
            continue
        bar, signal = (format_quantity(each, state.unit, 2) for each in (state.bar, state.signal))
        words = f"{name} (± {bar} on {signal} RMS)"
        if state.bar > _USELESS * scale:
            useless.append(words)
        elif state.bar > state.signal:
            wide.append(words)
        elif state.bar > NO_BETTER * state.bar_alone:
            unhelped.append(words)
        else:
            loose.append(words)
    remedy = "Measure another signal, or narrow the first guess or the tolerances."
    kinds: list[tuple[Trust, list[str], str]] = [
        ("bad", useless, "The capture does not determine {}."),
        ("doubt", wide, "The error bars are wider than the signal for {}."),
        ("doubt", unhelped, "The capture barely determines {}, which rests on the model alone."),
        ("doubt", loose, "The capture determines {} only loosely."),
    ]
    return [Concern(trust, f"{text.format(listing(names, 4))} {remedy}") for trust, names, text in kinds if names]


def concerns_of_test(last: Estimate) -> list[Concern]:
    """Weigh the estimator's own test of the fit, and its warnings."""
    consistency = last.consistency
    findings = consistency.findings if consistency else ()
    concerns = [Concern("bad", text) for text in findings]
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
