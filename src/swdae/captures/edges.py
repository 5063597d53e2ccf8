"""Edges of measured gate signals."""

from collections.abc import Sequence

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae.circuits.gates import trigger


def find_edges(
    time: Array, values: Array, name: str, threshold: float | None, hysteresis: float | None
) -> tuple[bool, Array]:
    """Give a gate's first state and the times at which it changes.

    An edge counts once the signal has passed the threshold by the hysteresis. Its time is where the straight lines
    between the samples cross the threshold; if noise makes several crossings, midway between the first and the last.
    """
    measured = ~np.isnan(values)
    time, values = time[measured], values[measured]
    if not len(values):
        raise SwdaeError(f"The gate channel {name} is empty.")
    if threshold is None:
        low, high = _levels(values, name)
        threshold, hysteresis = (low + high) / 2, (high - low) / 4 if hysteresis is None else hysteresis
    elif hysteresis is None:
        sides = [
            np.abs(np.median(side) - threshold)
            for side in (values[values > threshold], values[values <= threshold])
            if len(side)
        ]
        hysteresis = float(min(sides)) / 2
    if hysteresis < 0:
        raise SwdaeError(f"The hysteresis of {name} must not be negative.")
    above, below, over = values > threshold + hysteresis, values < threshold - hysteresis, values > threshold
    first, changes = trigger(above, below, bool(over[0]))
    before = np.flatnonzero(over[1:] != over[:-1])
    crossings = time[before] + (time[before + 1] - time[before]) * (threshold - values[before]) / (
        values[before + 1] - values[before]
    )
    decided = np.append(0, np.flatnonzero(above | below))
    left = decided[np.searchsorted(decided, changes) - 1]
    edges = (crossings[np.searchsorted(before, left)] + crossings[np.searchsorted(before, changes) - 1]) / 2
    gaps = np.diff(changes)
    if len(gaps) > 2 and (short := gaps < 0.02 * np.percentile(gaps, 75)).any():
        warn(
            f"The gate channel {name} has {short.sum()} very short pulses, the first at t = "
            f"{edges[short.argmax()]:.6g}. "
            "If they are ringing, raise the hysteresis."
        )
    return first, edges


def _levels(values: Array, name: str) -> tuple[float, float]:
    """Find the two levels as the medians of two clusters."""
    sample = values[:: max(1, len(values) // 1_000_003)]
    for middle in (np.mean(np.percentile(sample, [0.5, 99.5])), (sample.min() + sample.max()) / 2):
        if not sample.min() <= middle < sample.max():
            continue
        for _ in range(4):
            sides = sample[sample <= middle], sample[sample > middle]
            low, high = (float(np.median(side)) for side in sides)
            middle = (low + high) / 2
        if high - low > 8 * max(np.median(np.abs(side - np.median(side))) for side in sides):
            return low, high
    raise SwdaeError(f"The gate channel {name} does not show two clear levels. Give its threshold.")


def align(edges: Sequence[Array], within: float) -> list[Array]:
    """Move edges of different gates that the samples cannot tell apart to their mean time.

    Otherwise a pair of complementary gates would leave slivers in which both switches are open, or both closed.
    """
    times = np.concatenate([[], *edges])
    if len(edges) < 2 or not len(times):
        return list(edges)
    order = np.argsort(times, kind="stable")
    group = np.cumsum(np.diff(times[order], prepend=-np.inf) > within) - 1
    times[order] = (np.bincount(group, times[order]) / np.bincount(group))[group]
    return np.split(times, np.cumsum([len(each) for each in edges])[:-1])
