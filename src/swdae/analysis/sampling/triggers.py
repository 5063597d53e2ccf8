"""Triggers against the switching: where those that depend on it lie, and which lie too near an edge."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae._quantities import format_quantity
from swdae.model.schedules.sampling import Sampling
from swdae.model.schedules.switching import Switching, schedule_of

_SLIVER = 1e-3
"""Of the period. No converter fits a sample into a shorter segment, which two edges that nearly meet may leave."""
_MOST_NOTICES = 4
"""More of these would bury the other notices."""
_SAME_LENGTH = 1e-3
"""A segment whose length is this near the dead time is one."""
_UNSEEN = 1e-6
"""A response below this share of a sensor's strongest is leakage."""
SAME_INSTANT = 1e-10
"""Of the period. It is above the rounding of an edge that lies 10⁵ periods from time zero."""


@dataclass(frozen=True, eq=False)
class Triggering:
    """A sampling, and the periodic schedule of the `gates` whose period it counts in."""

    sampling: Sampling
    gates: Switching
    dead_time: float = 0.0

    @classmethod
    def of(cls, sampling: Sampling, gates: Switching | None, dead_time: float = 0.0) -> "Triggering | None":
        """Check that there is a period. Give None if there are no triggers, so that the signals are always seen."""
        if not sampling.has_triggers:
            if sampling.every > 1 or sampling.average:
                warn("--every and --average describe the triggers of --sample. Without it, the verdict ignores them.")
            return None
        if gates is None:
            raise SwdaeError(
                "--sample counts in periods of the switching, but this model does not switch. Give a netlist a .tran "
                "line, whose step is then the period, or give matrices a periodic schedule of their one mode."
            )
        if not gates.periodic:
            raise SwdaeError("--sample counts in periods of the switching, but this schedule does not repeat.")
        return cls(sampling, gates, dead_time)

    @property
    def period(self) -> float:
        assert self.gates.period is not None
        return self.gates.period


def segment_at(pattern: Switching, time: float) -> tuple[int, float]:
    """Give the segment of a repeating pattern that holds just after a time, and how long it has held by then."""
    schedule, period = schedule_of(pattern), pattern.period
    assert period is not None
    starts = schedule.edges[schedule.lead : -1] - schedule.edges[schedule.lead]
    instant = SAME_INSTANT * period
    later = (time - schedule.edges[schedule.lead] + instant) % period
    index = int(np.searchsorted(starts, later, side="right")) - 1
    return schedule.lead + index, max(0.0, float(later - instant - starts[index]))


def edge_phases(gates: Switching) -> Array:
    """Give the phases at which the mode of periodic `gates` changes."""
    assert gates.period is not None
    starts, modes = schedule_of(gates).edges[gates.lead : -1], gates.modes[gates.lead :]
    changes = [mode != modes[k - 1] for k, mode in enumerate(modes)]
    return starts[changes] / gates.period % 1


def trigger_notices(phases: Iterable[float], gates: Switching, dead_time: float = 0.0) -> list[str]:
    """Give a notice for each trigger that lies on an edge of the periodic `gates`, or in dead time."""
    period, edges = gates.period, edge_phases(gates)
    assert period is not None
    notices = []
    for phase in phases:
        index, _ = segment_at(gates, phase * period)
        distances = np.abs((edges - phase + 0.5) % 1 - 0.5)
        if dead_time and abs(gates.durations[index] - dead_time) < _SAME_LENGTH * dead_time:
            place = f"in the dead time of {format_quantity(dead_time, 's')}, where a diode carries the current"
        elif distances.min(initial=np.inf) < _SLIVER:
            place = "on a switching edge, where the least jitter decides which side it reads"
        else:
            continue
        notices.append(f"The trigger at phase {phase:.6g} lies {place}. Real signals ring there, so move it.")
    if len(notices) > _MOST_NOTICES + 1:
        notices[_MOST_NOTICES:] = [f"{len(notices) - _MOST_NOTICES} more triggers lie on edges or in dead time."]
    return notices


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
