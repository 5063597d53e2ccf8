"""The answer to: do these sensors suffice?"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from swdae._errors import listing
from swdae._quantities import format_quantity

_MOST_NAMED = 6
"""Directions in a headline. The fields have them all."""
_MOST_PRINTED_TERMS, _LONGEST_LISTING = 8, 240
"""Of a direction, and in characters of a list of them: three lines of a terminal. The fields have more."""

Progress = Callable[[str, float | None], None]
"""Takes the name of a step, and the fraction of it that is done if that is known."""


def silent(step: str, done: float | None) -> None:
    """Show no progress."""


def brief_listing(directions: Sequence[str], most: int = 20) -> str:
    """List directions in a few lines, cutting both the long sums and the list short."""
    names = [_shortened(direction) for direction in directions[:most]]
    while len(names) > 1 and len(listing(names)) > _LONGEST_LISTING:
        names.pop()
    return listing([*names, *directions[len(names) :]], len(names))


def _shortened(direction: str) -> str:
    terms = re.split(r" (?=[+-] )", direction)
    if len(terms) <= _MOST_PRINTED_TERMS:
        return direction
    rest = terms[-1]
    if "…" not in rest:
        rest = f"+ … ({len(terms)} terms)"
    return " ".join([*terms[:_MOST_PRINTED_TERMS], rest])


def rate_of_decay(factor: float, duration: float) -> float:
    """The rate at which a motion decays if `duration` multiplies it by `factor`."""
    if not factor:
        return math.inf
    return -math.log(factor) / duration


@dataclass(frozen=True)
class Verdict:
    """A verdict with its evidence. Printing it gives a report. It is true if it is detectable beyond doubt.

    Attributes
    ----------
    detectable
        What the outputs do not show decays. On a finite schedule: it shrinks in every window of a partition.
    determinable
        The outputs give the present state exactly, after finitely many periods or by the end of the schedule.
    observable
        They give the whole state before the start too. An algebraic variable's past value is never observable.
    practical
        It is detectable, and nothing is seen so weakly or decays so slowly that a real sensor would not do.
        Under sampling, nothing is `unseen` either.
    hidden, undetectable
        Sparse bases of what the outputs never show, and of the part of it that does not decay.
    decay_rate
        What is hidden shrinks like exp(−decay_rate × t). Infinite if nothing hidden lasts.
    margin
        The factor by which realistic sensors shrink the worst uncertainty in ten periods, or over a finite schedule.
    windows
        Start and end times. For a periodic schedule, the windows that repeat.
    contraction, overshoot
        The largest α and M of those windows (`ass:uniform_localdetec`), in the norm that `norm` names.
    stretch
        The part of a finite schedule in which no contracting window was found.
    in_doubt
        Rounding may have decided `detectable`, and it could not be confirmed. A note says why.
    weak
        What real sensors leave unknown, although it is detectable in theory.
    unseen
        The motions that outlast a period, and that real sensors do not find: they are hidden, or show as faintly as
        leakage does. Their estimate rests on the model alone.
    triggers, every, average
        The phases at which the outputs are sampled, in every so many periods, and the time over which a sample is a
        mean. With no triggers, the outputs are seen all the time.
    """

    detectable: bool
    determinable: bool
    observable: bool
    practical: bool
    hidden: tuple[str, ...]
    undetectable: tuple[str, ...]
    decay_rate: float
    margin: float
    period: float | None
    windows: tuple[tuple[float, float], ...]
    contraction: float
    overshoot: float
    norm: str
    stretch: tuple[float, float] | None
    outputs: tuple[str, ...]
    notes: tuple[str, ...]
    in_doubt: bool = False
    weak: tuple[str, ...] = ()
    unseen: tuple[str, ...] = ()
    triggers: tuple[float, ...] = ()
    every: int = 1
    average: float = 0.0

    def doubted(self, reason: str) -> "Verdict":
        """Give the same verdict marked as in doubt, if there is a `reason`."""
        if not reason:
            return self
        return replace(self, in_doubt=True, notes=(*self.notes, f"This verdict is in doubt: {reason}."))

    @property
    def reassures(self) -> bool:
        """Whether real sensors find all that lasts, so that no estimate rests on the model alone."""
        return self.practical and not self.unseen and not self.in_doubt

    @property
    def summary(self) -> str:
        """The verdict in a sentence or two."""
        sensors = "no sensor"
        if self.outputs:
            sensors = listing(self.outputs)
        scope = ""
        if not self.period:
            scope = " on this finite schedule"
        if self.triggers:
            scope = " at these triggers"
        lasting = brief_listing(self.undetectable)
        if self.in_doubt and self.detectable:
            return f"In doubt: it seems detectable from {sensors}{scope}, but rounding may have decided that."
        if self.in_doubt:
            return (
                f"In doubt: {lasting} seems hidden from {sensors}{scope} and seems not to decay, "
                "but rounding may have decided that."
            )
        if not self.detectable:
            return f"Not detectable from {sensors}{scope}: {lasting} cannot be seen and does not decay."
        if self.weak:
            weak = brief_listing(self.weak, _MOST_NAMED)
            return f"Detectable from {sensors}{scope} in theory, but not in practice: {weak} stays unknown."
        if self.unseen and self.determinable and self.practical:
            return (
                f"Detectable from {sensors}{scope}: in theory the whole present state can be recovered. Real sensors "
                f"miss {brief_listing(self.unseen, _MOST_NAMED)}, whose estimate rests on the model alone as it decays."
            )
        if self.unseen:
            return (
                f"Blind to {brief_listing(self.unseen, _MOST_NAMED)} with {sensors}{scope}: it shows too faintly or "
                "not at all. It only decays by itself, so its estimate rests on the model alone."
            )
        if not self.practical:
            return f"Detectable from {sensors}{scope} in theory, but not in practice."
        if self.determinable:
            return f"Detectable from {sensors}{scope}: the whole present state can be recovered."
        return (
            f"Detectable from {sensors}{scope} only because what cannot be seen decays by itself: "
            f"the estimate of {brief_listing(self.hidden, _MOST_NAMED)} rests on the model alone."
        )

    def _sampling(self) -> str:
        words = f"at phase {listing(f'{phase:.6g}' for phase in self.triggers)}"
        if self.every > 1:
            words += f", in one period of {self.every}"
        if self.average:
            words += f", as the mean of {format_quantity(self.average, 's')}"
        return words

    def _facts(self) -> list[tuple[str, str]]:
        words = {True: "yes", False: "no"}
        facts = [
            (name, words[getattr(self, name)]) for name in ("detectable", "determinable", "observable", "practical")
        ]
        facts.append(("hidden", brief_listing(self.hidden)))
        if self.detectable and 0 < self.decay_rate < math.inf:
            facts.append(("its time constant", format_quantity(1 / self.decay_rate, "s")))
        if self.unseen and self.unseen != self.hidden:
            facts.append(("unseen in practice", brief_listing(self.unseen)))
        if self.triggers:
            facts.append(("sampled", self._sampling()))
        if self.period:
            facts.append(("period", format_quantity(self.period, "s", 4)))
        if self.windows:
            longest = format_quantity(max(end - start for start, end in self.windows), "s", 4)
            which = "repeating" if self.period else "in all"
            facts.append(("windows", f"{len(self.windows)} {which}, up to {longest} long"))
            facts.append(("per window", f"α = {self.contraction:.6g}, M = {self.overshoot:.6g} ({self.norm} norm)"))
        return [*facts, ("margin", f"{self.margin:.3g}")]

    def evidence_lines(self) -> list[str]:
        """Give the table that is printed below the summary."""
        return [f"  {name:<18} {value}" for name, value in self._facts()]

    def __bool__(self) -> bool:
        return self.detectable and not self.in_doubt

    def __repr__(self) -> str:
        return f"<Verdict: {self.summary}>"

    def __str__(self) -> str:
        lines = [self.summary, "", *self.evidence_lines()]
        if self.notes:
            lines.append("")
            lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Give plain values that JSON can hold. An infinite number becomes None."""
        fields = {"summary": self.summary, **asdict(self)}
        for name, value in fields.items():
            if isinstance(value, float) and not math.isfinite(value):
                fields[name] = None
        return fields
