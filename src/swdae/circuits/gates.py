"""The schedule that gate signals make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress
from typing import Any

import numpy as np

from swdae._arrays import EPS, Array, Integers
from swdae._errors import SwdaeError
from swdae.model.retiming import running_since
from swdae.model.schedule import Schedule
from swdae.model.sources import PiecewiseLinear, Sine, generator_of
from swdae.model.switching import Switching, as_switching, schedule_of, switching_from_codes
from swdae.model.times import slack
from swdae.spice.elements import Waveform
from swdae.spice.waveforms import common_period

_MOST_PATTERN_CYCLES = 50_000
"""A pattern of more cycles is no cheaper to keep than the finite schedule of a usual run."""
_MOST_CYCLES = 10_000_000
"""The edges of a finite schedule are all held in memory."""
_POINTS_PER_CYCLE = 64
"""A sine is searched for edges at this many points a cycle. Between them it leaves its chord by 0.1 % of its size."""
_MOST_SINE_CYCLES = 250_000
"""All of those points are held in memory."""
_ROUNDING = 1e-13
"""A control within this share of its size from the threshold has not passed it."""
_MOST_STEPS = 100
"""The secant method takes about five. Bisection alone would reach a double's last bit in 53."""
_ONE_EDGE = 16
"""Edges of different gates are sums of a few rounded times, so within this many slacks they are one."""
_LONGEST_PERIOD = 1e30
"""The common period of incommensurate sources can be too large for a float."""


def label(closed: Sequence[str]) -> str:
    """Name a mode by its closed switches."""
    return " ".join(closed) or "none"


def trigger(above: np.ndarray, below: np.ndarray, closed: bool) -> tuple[bool, Integers]:
    """Run a Schmitt trigger. Give its first state, which is `closed` if nothing decides it, and where it changes."""
    first = bool(above[0] or (closed and not below[0]))
    decided = np.flatnonzero(above | below)
    states = above[decided]
    return first, decided[states != np.append(first, states[:-1])]


@dataclass(frozen=True)
class Gate:
    """A switch that is closed while offset + Σ factor × waveform is above the threshold, with hysteresis."""

    terms: tuple[tuple[float, Waveform], ...]
    offset: float = 0.0
    threshold: float = 0.5
    hysteresis: float = 0.0
    starts_closed: bool = False
    inverted: bool = False

    def complement(self) -> "Gate":
        """Give the switch that is closed when this one is open."""
        return replace(self, inverted=not self.inverted)

    def running_since(self, time: float) -> "Gate":
        """Give the gate whose repeating waveforms have run since `time`."""
        terms = [(factor, replace(each, source=running_since(each.source, time))) for factor, each in self.terms]
        return replace(self, terms=tuple(terms))

    def _control(self, time: Array, origin: float, ahead: Array | float = 0.0) -> Array:
        """Give the control `ahead` of each time, with no corner between."""
        total = np.full(len(time), self.offset)
        for factor, waveform in self.terms:
            source = waveform.source
            if isinstance(source, Sine):
                total += factor * (generator_of(source).state(time + ahead, origin) @ [1.0, 0.0, 1.0])
            elif not isinstance(source, PiecewiseLinear):
                total += factor * source
            elif source.hold:
                total += factor * generator_of(source).state(time, origin)[:, 0]
            else:
                value, slope = generator_of(source).state(time, origin).T
                total += factor * (value + slope * ahead)
        return total

    def edges(self, start: float, stop: float) -> tuple[bool, Array]:
        """Give the state at `start`, and the times until `stop` at which it changes."""
        sources = [waveform.source for _, waveform in self.terms if not isinstance(waveform.source, float)]
        sines = [source for source in sources if isinstance(source, Sine)]
        if (count := sum(abs(sine.frequency) for sine in sines) * (stop - start)) > _MOST_SINE_CYCLES:
            raise SwdaeError(
                f"A gate's sine makes {count:.3g} cycles before t = {stop:g}, above the limit of {_MOST_SINE_CYCLES}. "
                "Stop earlier."
            )
        grids = [
            np.linspace(start, stop, int(_POINTS_PER_CYCLE * abs(sine.frequency) * (stop - start)) + 2)
            for sine in sines
        ]
        corners = np.unique(
            np.concatenate([[start, stop], *grids, *(generator_of(source).breaks(start, stop) for source in sources)])
        )
        corners = corners[np.diff(corners, prepend=-np.inf) > slack(corners, start)]
        begins, lengths = corners[:-1], np.diff(corners)
        values = np.column_stack([self._control(begins, start), self._control(begins, start, lengths)]).ravel()
        rounding = _ROUNDING * max(np.abs(values).max(), abs(self.threshold))
        high, low = self.threshold + self.hysteresis, self.threshold - self.hysteresis
        above = values > high + rounding
        below = ~above
        if self.hysteresis:
            below = values < low - rounding
        first, changes = trigger(above, below, self.starts_closed)
        piece, rising = changes // 2, above[changes]
        level = np.where(rising, high, low)
        with np.errstate(all="ignore"):
            part = np.clip(np.nan_to_num((level - values[changes - 1]) / (values[changes] - values[changes - 1])), 0, 1)
        begins, lengths = begins[piece], lengths[piece] * (changes % 2)
        if sines:
            part = self._refined(begins, lengths, start, part, level, rising)
        return first != self.inverted, begins + part * lengths

    def _refined(self, begins: Array, lengths: Array, origin: float, part: Array, level: Array, rising: Any) -> Array:
        """Move each crossing from the chord to the curve by the secant method. A step out of its bracket bisects."""
        low, high = np.zeros(len(part)), np.ones(len(part))
        earlier, earlier_excess = low, self._control(begins, origin) - level
        settled = EPS * np.maximum(np.abs(begins), lengths)
        for _ in range(_MOST_STEPS):
            excess = self._control(begins, origin, part * lengths) - level
            past = (excess > 0) == rising
            low, high = np.where(past, low, part), np.where(past, part, high)
            with np.errstate(all="ignore"):
                secant = part - excess * (part - earlier) / (excess - earlier_excess)
            done = (np.abs(part - earlier) * lengths <= settled) | (excess == 0)
            if done.all():
                break
            following = np.where((low <= secant) & (secant <= high), secant, (low + high) / 2)
            earlier, earlier_excess, part = part, excess, np.where(done, part, following)
        return part


def levels(waveform: Waveform) -> tuple[float, float]:
    """Give a waveform's lowest and highest value."""
    source = waveform.source
    if isinstance(source, Sine):
        return source.offset - abs(source.amplitude), source.offset + abs(source.amplitude)
    if isinstance(source, PiecewiseLinear):
        return source.values.min(), source.values.max()
    return source, source


def cycles(waveforms: Sequence[Waveform], span: float) -> float:
    """Count the cycles of the fastest waveform."""
    rates = [abs(each.source.frequency) for each in waveforms if isinstance(each.source, Sine)]
    rates += [1 / float(each.period) for each in waveforms if each.period]
    return span * max(rates, default=0.0)


def repetition(waveforms: Sequence[Waveform]) -> tuple[float, float] | None:
    """Give the time from which the waveforms repeat and their period, unless that takes too long to be of use."""
    period = common_period(waveforms)
    if period is None or period > _LONGEST_PERIOD:
        return None
    settled = float(max((waveform.delay for waveform in waveforms), default=Fraction(0)))
    if cycles(waveforms, settled + float(period)) > _MOST_PATTERN_CYCLES:
        return None
    return settled, float(period)


def finite_schedule(gates: Mapping[str, Gate], start: float, stop: float) -> Switching:
    """Merge the gates' edges. Those that differ only by rounding are one switch."""
    waveforms = [waveform for gate in gates.values() for _, waveform in gate.terms]
    if cycles(waveforms, stop - start) > _MOST_CYCLES:
        raise SwdaeError(
            f"The gates make more than {_MOST_CYCLES} cycles before t = {stop:g} and do not repeat. Stop earlier."
        )
    found = [gate.edges(start, stop) for gate in gates.values()]
    times = np.sort(np.concatenate([[start], *(edges for _, edges in found)]))
    fresh = np.diff(times, prepend=-np.inf) > _ONE_EDGE * slack(times, start)
    times, lasts = times[fresh], times[np.append(fresh[1:], True)]
    closed = np.zeros((len(times), len(gates) + 1), bool)
    for k, (first, edges) in enumerate(found):
        closed[:, k] = (np.searchsorted(edges, lasts, side="right") % 2 == 1) != first
    packed = np.packbits(closed, axis=1)
    _, rows, codes = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    names = list(gates)
    return switching_from_codes(
        times, [label(list(compress(names, closed[row].tobytes()))) for row in rows], codes, stop
    )


def periodic_schedule(gates: Mapping[str, Gate], settled: float, period: float) -> Switching:
    """Give the repeating pattern, after the shortest lead-in. Hysteresis may take one more period to settle."""
    table = schedule_of(finite_schedule(gates, 0.0, settled + 4 * period))
    edges, codes = table.edges, table.codes
    rounding = _ONE_EDGE * slack(edges[-1], 0.0)
    first = int(np.searchsorted(edges, settled + 1.01 * period))
    if first >= len(codes):
        return _repeating(table, np.append(edges[:-1], edges[-2] + period), len(codes) - 1, period)
    size = int(np.searchsorted(edges, edges[first] + period - rounding)) - first
    while (
        first
        and codes[first - 1] == codes[first + size - 1]
        and abs(edges[first + size - 1] - edges[first - 1] - period) <= rounding
    ):
        first -= 1
    return _repeating(table, np.append(edges[: first + size], edges[first] + period), first, period)


def _repeating(table: Schedule, edges: Array, lead: int, period: float) -> Switching:
    return as_switching(Schedule(table.labels, table.codes[: len(edges) - 1], edges, np.diff(edges), period, lead))
