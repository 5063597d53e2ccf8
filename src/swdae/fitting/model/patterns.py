"""The period of a recorded schedule, and the pattern that it repeats."""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes

_JITTER = 0.02
"""Recorded edges repeat if they do so within this share of the period, which allows for a scope's sampling."""
_JITTER_OF_A_SEGMENT = 0.2
"""Over a long pattern that share would pass irregular switching too, so edges must also keep to this of a segment."""
_LONGEST_PATTERN = 256
"""In edges. Each length up to this is tried in turn, so it bounds the search."""
_EDGES_SEARCHED = 4096
"""These hold sixteen of the longest patterns."""
_MOST_STEADY_PERIODS = 16
"""The steady state of a recording is that of so many periods in a row, which averages their edges' jitter."""


class Repetition(NamedTuple):
    """A recorded schedule that has been running before its first edge. Its state comes back a `cycle` after `begin`."""

    switching: Switching
    begin: float
    cycle: float


def repetition_of(switching: Switching) -> Repetition | None:
    """Extend a recorded schedule into the past, if it repeats."""
    pattern = recorded_pattern(switching)
    if pattern is None:
        return None
    length, period = pattern
    schedule = schedule_of(switching)
    edges, codes = schedule.edges[1:-1], schedule.codes[1:]
    # One of these may fall within the recording: a gate that rose before it closes its switch a dead time later.
    earlier = [edges[:length] - turns * period for turns in (4, 3, 2, 1)]
    all_codes = np.concatenate([np.tile(codes[:length], 4), codes])
    extended = switching_from_codes(np.concatenate([*earlier, edges]), schedule.labels, all_codes, switching.end)
    periods = min((len(edges) - 1) // length, _MOST_STEADY_PERIODS)
    begin = min(edges[0] - period, switching.start) - period  # so that the first row's mean has a whole period
    return Repetition(extended, float(begin), float(edges[periods * length] - edges[0] + 2 * period))


def _early_edges(switching: Switching) -> tuple[Array, Integers]:
    """Give the times of the first switches, and the code of the mode that each begins."""
    schedule = schedule_of(switching)
    return schedule.edges[1:-1][:_EDGES_SEARCHED], schedule.codes[1:][:_EDGES_SEARCHED]


def recorded_pattern(switching: Switching) -> tuple[int, float] | None:
    """Give the number of edges after which a finite schedule repeats, and the time that they take."""
    edges, codes = _early_edges(switching)
    for length in range(2, min(len(edges), _LONGEST_PATTERN + 1)):
        # The start is what matters, so a duty that changes later in the capture does not count.
        count = min(len(edges), (_MOST_STEADY_PERIODS + 1) * length)
        laps = edges[length:count] - edges[: count - length]
        same_modes = (codes[length:count] == codes[: count - length]).all()
        enough = len(edges) >= 2 * length or length == 2 or len(set(codes[:length])) == length
        jitter = min(_JITTER, _JITTER_OF_A_SEGMENT / length)
        if same_modes and enough and np.ptp(laps) <= jitter * laps.mean():
            period = float(laps.mean())
            if edges[0] - switching.start <= (1 + _JITTER) * period:
                return length, period
    return None


def typical_period(switching: Switching, span: float) -> float:
    """Give the time in which the common modes come round, or an eighth of the span if nothing does.

    The mode of a dead time comes twice in a period, so the slowest of them counts.
    """
    edges, codes = _early_edges(switching)
    if len(edges) < 2:
        return span / 8
    counts = np.bincount(codes)
    common = np.flatnonzero(counts >= max((counts.max() - 1) // 2, 2))
    if len(common):
        return max(float(np.median(np.diff(edges[codes == code]))) for code in common)
    return 2 * float(np.mean(np.diff(edges)))
