"""The schedule that gate signals make."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import compress

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.circuits.gates.crossings import Stretch
from swdae.circuits.gates.signals import Gate
from swdae.circuits.labels import label
from swdae.model.driving.sources import Sine
from swdae.model.schedules.schedule import Schedule
from swdae.model.schedules.switching import Switching, as_switching, schedule_of, switching_from_codes
from swdae.model.times import slack
from swdae.spice.elements import Waveform
from swdae.spice.lines.waveforms import common_period

_MOST_PATTERN_CYCLES = 50_000
"""A pattern of more cycles is no cheaper to keep than the finite schedule of a usual run."""
_MOST_CYCLES = 10_000_000
"""The edges of a finite schedule are all held in memory."""
_ONE_EDGE = 16
"""Edges of different gates are sums of a few rounded times, so within this many slacks they are one."""
_LONGEST_PERIOD = 1e30
"""The common period of incommensurate sources can be too large for a float."""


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


def _edges(gate: Gate, stretch: Stretch, start: float, stop: float) -> tuple[bool, Array]:
    """Give a gate's first state and its edges, after its delays. A pulse that is too short for them is lost."""
    if not any(gate.delays):
        first, times = stretch.edges(gate)
        if gate.closed_at_first and start <= 0 and first == gate.inverted:
            return not first, times[1:]
        return first, times
    first, times = Stretch(start - max(gate.delays), stop).edges(replace(gate, inverted=False))
    closes = (np.arange(len(times)) % 2 == 0) != first
    times = times + np.where(closes, *gate.delays)
    overtaken = np.flatnonzero(np.diff(times) <= 0)
    times = np.delete(times, np.append(overtaken, overtaken + 1))
    first ^= bool(np.count_nonzero(times <= start) % 2)
    return first != gate.inverted, times[(start < times) & (times < stop)]


def finite_schedule(gates: Mapping[str, Gate], start: float, stop: float) -> Switching:
    """Merge the gates' edges. Those that differ only by rounding are one switch."""
    waveforms = [waveform for gate in gates.values() for waveform in gate.waveforms]
    if cycles(waveforms, stop - start) > _MOST_CYCLES:
        raise SwdaeError(
            f"The gates make more than {_MOST_CYCLES} cycles before t = {stop:g} and do not repeat. Stop earlier."
        )
    stretch = Stretch(start, stop)
    found = [_edges(gate, stretch, start, stop) for gate in gates.values()]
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
