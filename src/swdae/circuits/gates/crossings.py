"""The values of control signals over a stretch of time, and the instants at which they pass a gate's threshold."""

from typing import Any

import numpy as np

from swdae._arrays import EPS, Array
from swdae._errors import SwdaeError
from swdae.circuits.gates.signals import Computed, Gate, Signal, trigger
from swdae.model.driving.sources import PiecewiseLinear, Sine, generator_of
from swdae.model.times import slack
from swdae.spice.expressions import laws
from swdae.spice.expressions.operations import on_samples

_POINTS_PER_CYCLE = 64
"""A sine is searched for edges at this many points a cycle. Between them it leaves its chord by 0.1 % of its size."""
_MOST_SINE_CYCLES = 250_000
"""All of those points are held in memory."""
_ROUNDING = 1e-13
"""A control within this share of its size from the threshold has not passed it."""
_MOST_STEPS = 100
"""The secant method takes about five. Bisection alone would reach a double's last bit in 53."""
CHORD_ERROR = 1e-5
"""A nonlinear signal is cut up until it leaves its chords by less than this share of its peak."""
_FIRST_CHORDS, _MOST_CHORDS, _MOST_HALVINGS = 1000, 4_000_000, 30
"""From a start that no single bump slips through, to some hundred MB. The halvings end at a jump."""
_OFF_CENTRE = (3 - 5**0.5) / 2
"""A chord is tested at this golden share of its length, which aliases with no period."""


class Stretch:
    """The time from `start` to `stop`. It keeps each gate's edges, as a comparator may serve several."""

    def __init__(self, start: float, stop: float) -> None:
        self._start, self._stop = start, stop
        self._edges: dict[Gate, tuple[bool, Array]] = {}

    def edges(self, gate: Gate) -> tuple[bool, Array]:
        """Give a gate's state at the start, and the times at which it changes."""
        if gate not in self._edges:
            self._edges[gate] = self._find_edges(gate)
        return self._edges[gate]

    def control(self, gate: Gate, time: Array, ahead: Array | float = 0.0) -> Array:
        """Give a gate's control `ahead` of each time, with no corner between."""
        total = np.full(len(time), gate.offset)
        for factor, signal in gate.terms:
            total += factor * self._signal(signal, time, ahead)
        return total

    def corners(self, gate: Gate) -> Array:
        """Give times between which a gate's control is straight, or nearly so."""
        found = [times for _, signal in gate.terms for times in self._breaks(signal)]
        nonlinear = [signal for _, signal in gate.terms if isinstance(signal, Computed) and signal.is_nonlinear]
        if nonlinear:
            found.append(np.linspace(self._start, self._stop, _FIRST_CHORDS))
        corners = np.unique(np.concatenate([[self._start, self._stop], *found]))
        corners = corners[np.diff(corners, prepend=-np.inf) > slack(corners, self._start)]
        if nonlinear:
            return self._with_short_chords(gate, corners, nonlinear[0].place)
        return corners

    def _breaks(self, signal: Signal) -> list[Array]:
        if isinstance(signal, Computed):
            found = [times for each in signal.inputs.values() for times in self._breaks(each)]
            return found + [self.edges(each)[1] for each in signal.comparators.values()]
        source = signal.source
        if isinstance(source, PiecewiseLinear):
            return [generator_of(source).breaks(self._start, self._stop)]
        if not isinstance(source, Sine):
            return []
        count = abs(source.frequency) * (self._stop - self._start)
        if count > _MOST_SINE_CYCLES:
            raise SwdaeError(
                f"A gate's sine makes {count:.3g} cycles before t = {self._stop:g}, above the limit of "
                f"{_MOST_SINE_CYCLES}. Stop earlier."
            )
        grid = np.linspace(self._start, self._stop, int(_POINTS_PER_CYCLE * count) + 2)
        return [grid, generator_of(source).breaks(self._start, self._stop)]

    def _with_short_chords(self, gate: Gate, corners: Array, place: str) -> Array:
        found, begins, lengths, peak = [corners], corners[:-1], np.diff(corners), 0.0
        for _ in range(_MOST_HALVINGS):
            first, between, last = (self.control(gate, begins, share * lengths) for share in (0.0, _OFF_CENTRE, 1.0))
            if not np.isfinite(first + between + last).all():
                raise SwdaeError(f"{place}: this expression has no finite value at some times.")
            peak = max(peak, np.abs(between).max(initial=0.0))
            bent = np.abs(between - first - _OFF_CENTRE * (last - first)) > CHORD_ERROR * peak
            bent &= lengths > 4 * slack(begins, self._start)
            middles = (begins + lengths / 2)[bent]
            found.append(middles)
            if sum(map(len, found)) > _MOST_CHORDS:
                raise SwdaeError(f"{place}: following this expression takes over {_MOST_CHORDS} points. Stop earlier.")
            begins, lengths = np.append(begins[bent], middles), np.tile(lengths[bent] / 2, 2)
        return np.sort(np.concatenate(found))

    def _signal(self, signal: Signal, time: Array, ahead: Array | float) -> Any:
        if isinstance(signal, Computed):
            inputs = {name: self._signal(each, time, ahead) for name, each in signal.inputs.items()}
            with np.errstate(all="ignore"):  # a branch that is not taken may have no value
                return self._law(signal.law, signal, inputs, time)
        source = signal.source
        if isinstance(source, Sine):
            return generator_of(source).state(time + ahead, self._start) @ [1.0, 0.0, 1.0]
        if not isinstance(source, PiecewiseLinear):
            return source
        state = generator_of(source).state(time, self._start)
        if source.hold:
            return state[:, 0]
        return state[:, 0] + state[:, 1] * ahead

    def _law(self, law: laws.Law, signal: Computed, inputs: dict[str, Any], time: Array) -> Any:
        if isinstance(law, laws.Linear):
            return float(law.constant) + sum(float(factor) * inputs[name] for (_, name), factor in law.terms)
        values = [self._law(child, signal, inputs, time) for child in laws.children(law)]
        if isinstance(law, laws.Choice):
            first, edges = self.edges(signal.comparators[law.switch])
            changes = np.searchsorted(edges, time + slack(time, self._start), side="right")
            return np.where((changes % 2 == 1) != first, *values)
        if isinstance(law, laws.Apply):
            return on_samples(law.name, values)
        return values[0]

    def _find_edges(self, gate: Gate) -> tuple[bool, Array]:
        corners = self.corners(gate)
        begins, lengths = corners[:-1], np.diff(corners)
        values = np.column_stack([self.control(gate, begins), self.control(gate, begins, lengths)]).ravel()
        rounding = _ROUNDING * max(np.abs(values).max(), abs(gate.threshold))
        high, low = gate.threshold + gate.hysteresis, gate.threshold - gate.hysteresis
        above = values > high + rounding
        below = ~above
        if gate.hysteresis:
            below = values < low - rounding
        first, changes = trigger(above, below, gate.starts_closed)
        piece, rising = changes // 2, above[changes]
        level = np.where(rising, high, low)
        with np.errstate(all="ignore"):
            part = np.clip(np.nan_to_num((level - values[changes - 1]) / (values[changes] - values[changes - 1])), 0, 1)
        begins, lengths = begins[piece], lengths[piece] * (changes % 2)
        if any(_bends(signal) for _, signal in gate.terms):
            part = self._refined(gate, begins, lengths, part, level, rising)
        return first != gate.inverted, begins + part * lengths

    def _refined(self, gate: Gate, begins: Array, lengths: Array, part: Array, level: Array, rising: Any) -> Array:
        """Move each crossing from the chord to the curve by the secant method. A step out of its bracket bisects."""
        low, high = np.zeros(len(part)), np.ones(len(part))
        earlier, earlier_excess = low, self.control(gate, begins) - level
        settled = EPS * np.maximum(np.abs(begins), lengths)
        for _ in range(_MOST_STEPS):
            excess = self.control(gate, begins, part * lengths) - level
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


def _bends(signal: Signal) -> bool:
    """Whether a signal is other than straight between its corners."""
    if isinstance(signal, Computed):
        return signal.is_nonlinear or any(map(_bends, signal.inputs.values()))
    return isinstance(signal.source, Sine)
