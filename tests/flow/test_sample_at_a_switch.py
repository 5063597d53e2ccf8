"""A sample at a switch comes after it, unless another follows at the same instant."""

import numpy as np
import pytest

import swdae
from swdae.flow.instants import count_samples_before

SEGMENTS = 4
ROUNDED, APART = 2.0**-51, 2.0**-40
"""Relative changes of a time: one within an instant, and one far beyond it."""
CASES = {
    "on the switch": [(2, 0, 2)],
    "rounded down": [(2, -ROUNDED, 2)],
    "rounded up": [(2, ROUNDED, 2)],
    "close on both sides": [(2, -APART, 1), (2, APART, 2)],
    "twice": [(2, 0, 1), (2, 0, 2)],
    "twice, rounded apart": [(2, -ROUNDED, 1), (2, ROUNDED, 2)],
    "twice, rounded up": [(2, ROUNDED, 1), (2, ROUNDED, 2)],
    "three times": [(2, 0, 1), (2, 0, 1), (2, 0, 2)],
    "on it and just after": [(2, 0, 2), (2, APART, 2)],
    "twice between switches": [(1.5, 0, 1), (1.5, 0, 1)],
    "twice at each switch": [(1, 0, 0), (1, 0, 1), (2, 0, 1), (2, 0, 2), (3, 0, 2), (3, 0, 3)],
}
"""For each sample: its place in segments, a relative change of its time, and the segment that it belongs to."""


def by_the_propagator(starts, time):
    modes = {k: swdae.Mode(A=[[0]], C=[[k]]) for k in range(SEGMENTS)}
    switching = swdae.Switching(list(modes), [starts[1] - starts[0]] * SEGMENTS, start=starts[0])
    return swdae.simulate(swdae.SwitchedSystem(modes), switching, time, initial_state=[1]).outputs[:, 0]


def by_counting(starts, time):
    earlier_samples = np.zeros(SEGMENTS, np.int64)
    count_samples_before(starts, time, starts[0], earlier_samples)
    return np.searchsorted(earlier_samples, np.arange(len(time)), side="right") - 1


@pytest.mark.parametrize("segment_of", [by_the_propagator, by_counting])
@pytest.mark.parametrize(("origin", "duration"), [(0.0, 2.0**-17), (64.0, 0.25), (-8.0, 1.0)])
def test_each_loop_gives_a_sample_to_the_same_segment(segment_of, origin, duration):
    starts = origin + duration * np.arange(SEGMENTS)
    for name, samples in CASES.items():
        places, changes, expected = np.array([(0, 0, 0), *samples, (3.5, 0, 3)]).T
        time = origin + duration * places
        time += changes * np.abs(time)
        assert segment_of(starts, time) == pytest.approx(expected), name
