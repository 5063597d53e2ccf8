"""Place the triggers that depend on the switching: those in the middles of segments, and those that move."""

from collections.abc import Callable

import numpy as np

from swdae._arrays import Array
from swdae.model.sampling import Sampling
from swdae.model.switching import Switching, schedule_of

_SLIVER = 1e-3
"""Of the period. No converter fits a sample into a shorter segment, which two edges that nearly meet may leave."""
_UNSEEN = 1e-6
"""A response below this share of a sensor's strongest is leakage."""


def segment_middles(gates: Switching, dead_time: float = 0.0) -> tuple[Array, Array]:
    """Give the phase of the middle of each segment that is no dead time, and its length in periods, by rising phase.

    Dead time delays the start of the segment after it, but firmware places its triggers by the commanded edges.
    """
    schedule, period = schedule_of(gates), gates.period
    assert period is not None
    ends, durations = schedule.edges[schedule.lead + 1 :], schedule.durations[schedule.lead :]
    kept = durations > dead_time + _SLIVER * period
    if not kept.any():
        kept[durations.argmax()] = True
    lengths = np.diff(ends[kept], prepend=ends[kept][-1] - period)
    phases = np.round((ends[kept] - lengths / 2) / period, 12) % 1
    order = np.argsort(phases)
    return phases[order], lengths[order] / period


def place_triggers(
    sampling: Sampling, gates: Switching, shown_at: Callable[[float], Array], dead_time: float = 0.0
) -> tuple[float, ...]:
    """Give every trigger's phase, in rising order. `shown_at` gives the sensors' rows on the states at a phase.

    A moving trigger is taken to be placed well: in the middle of the segment that shows the most that is new.
    """
    middles, lengths = segment_middles(gates, dead_time)
    phases = list(sampling.phases)
    if sampling.middles:
        phases += middles.tolist()
    if sampling.moving:
        phases += _most_telling(middles, lengths, sampling.moving, phases, shown_at)
    return tuple(sorted(set(phases)))


def _most_telling(
    middles: Array, lengths: Array, count: int, fixed: list[float], shown_at: Callable[[float], Array]
) -> list[float]:
    """Choose segments one by one. Several triggers in one segment share it evenly."""
    rows = np.array([shown_at(phase) for phase in [*middles, *fixed]])
    strongest = np.linalg.norm(rows, axis=2).max(0, initial=0.0)
    rows = rows / np.where(strongest > 0, strongest, 1.0)[:, None]
    grams = rows.transpose(0, 2, 1) @ rows
    known = _UNSEEN * np.eye(rows.shape[2]) + grams[len(middles) :].sum(0)
    shares = np.zeros(len(middles), int)
    for _ in range(count):
        # Rounding the gain lets the length decide between segments that show about as much.
        gains = np.round(np.linalg.slogdet(known + grams[: len(middles)])[1] - np.linalg.slogdet(known)[1])
        best = int(np.lexsort((lengths / (shares + 1), gains))[-1])
        known = known + grams[best]
        shares[best] += 1
    phases = []
    for middle, length, share in zip(middles, lengths, shares, strict=True):
        phases += [float(middle + length * ((k + 0.5) / share - 0.5)) % 1 for k in range(share)]
    return phases
