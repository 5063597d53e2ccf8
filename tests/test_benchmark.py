"""The benchmark's pairing and its rule for a miss, on given numbers."""

import runpy
from pathlib import Path

import pytest

# The benchmark is no part of the installed package.
TIMING = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "timing.py"))
Pairs, Table, alternate = TIMING["Pairs"], TIMING["Table"], TIMING["alternate"]


def test_the_jobs_take_turns_to_lead():
    clock = iter(range(1, 7)).__next__
    assert alternate(clock, clock, 3) == Pairs((1, 4, 5), (2, 3, 6))


def test_a_slow_spell_that_meets_both_jobs_leaves_no_spread():
    assert Pairs((1, 5, 1), (2, 10, 2)).ratios == [0.5, 0.5, 0.5]


@pytest.mark.parametrize(
    ("ours", "result", "missed"),
    [
        ((1.0, 1.2, 1.8), "0.60× (0.50 to 0.90) the time | ≤ 1× |", []),
        ((2.2, 1.9, 2.6), "1.10× (0.95 to 1.30) the time | ≤ 1× |", []),
        ((2.2, 2.0, 2.6), "1.10× (1.00 to 1.30) the time | ≤ 1× |", []),
        ((2.2, 2.1, 2.6), "1.10× (1.05 to 1.30) the time | ≤ 1× MISSED |", ["job"]),
    ],
)
def test_a_row_fails_only_if_its_whole_spread_is_over_the_limit(capsys, ours, result, missed):
    table = Table()
    table.at_most("job", "base", Pairs(ours, (2, 2, 2)), 1)
    assert result in capsys.readouterr().out
    assert table.missed == missed


@pytest.mark.parametrize(
    ("theirs", "known", "result", "missed"),
    [
        ((1.3, 1.4, 1.6), False, "14.0× (13.0 to 16.0) faster | 15× |", []),
        ((1.2, 1.3, 1.4), False, "13.0× (12.0 to 14.0) faster | 15× MISSED |", ["job"]),
        ((1.2, 1.3, 1.4), True, "13.0× (12.0 to 14.0) faster | 15×, a known miss |", []),
    ],
)
def test_a_peer_is_compared_by_the_sample_and_a_known_miss_fails_nothing(capsys, theirs, known, result, missed):
    table = Table()
    table.faster("job", "peer", Pairs((1, 1, 1), theirs).per_sample(1000, 100), 15, known_miss=known)
    assert result in capsys.readouterr().out
    assert table.missed == missed
