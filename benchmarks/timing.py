"""Timing, agreement checks and the table of results."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

PAIRS = 5
"""If a job sits on its limit, all of so many pairs fall beyond it in one run of 32."""
SLOW_PAIRS = 3
"""For jobs of several seconds, which are far from their limits."""


class Peer(NamedTuple):
    """Another tool's call without its set-up, and the values that it gives at its samples."""

    call: Callable[[], Any]
    values: np.ndarray


@dataclass(frozen=True)
class Pairs:
    """The seconds that two jobs took in each of their turns."""

    ours: tuple[float, ...]
    theirs: tuple[float, ...]

    @property
    def medians(self) -> tuple[float, float]:
        """Our usual time, and theirs."""
        return statistics.median(self.ours), statistics.median(self.theirs)

    @property
    def ratios(self) -> list[float]:
        """Our time over theirs, in each pair."""
        return [ours / theirs for ours, theirs in zip(self.ours, self.theirs, strict=True)]

    def per_sample(self, ours: int, theirs: int) -> "Pairs":
        """Divide each job's times by its number of samples."""
        return Pairs(tuple(each / ours for each in self.ours), tuple(each / theirs for each in self.theirs))

    def within(self, limit: float) -> bool:
        """Whether the spread of the ratios reaches down to the limit. A miss needs every pair to be above it."""
        return min(self.ratios) <= limit


def best(call: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """Give the shortest time of some calls after a warm-up, and the result."""
    times = []
    for _ in range(1 + repeats):
        result = None  # freed before the clock starts
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times[1:]), result


def alternate(ours: Callable[[], float], theirs: Callable[[], float], count: int = PAIRS) -> Pairs:
    """Take two measurements in turn, so that a change in the machine's speed meets both. They take turns to lead."""
    mine, others = [], []
    for turn in range(count):
        if turn % 2:
            others.append(theirs())
            mine.append(ours())
        else:
            mine.append(ours())
            others.append(theirs())
    return Pairs(tuple(mine), tuple(others))


def warm_seconds(call: Callable[[], Any]) -> float:
    """Time a call straight after a warm-up, as the other job of its pair has emptied the processor's caches."""
    return best(call, 1)[0]


def in_pairs(ours: Callable[[], Any], theirs: Callable[[], Any], count: int = PAIRS) -> Pairs:
    """Time two calls in alternating pairs."""
    return alternate(lambda: warm_seconds(ours), lambda: warm_seconds(theirs), count)


def spread(ratios: list[float]) -> str:
    """Write the median, with the least and the greatest."""
    median = statistics.median(ratios)
    decimals = (median < 100) + (median < 10)
    return f"{median:,.{decimals}f}× ({min(ratios):,.{decimals}f} to {max(ratios):,.{decimals}f})"


def disagreement(theirs: np.ndarray, ours: np.ndarray) -> float:
    """The worst signal's RMS difference, relative to its peak."""
    ours = ours[: len(theirs)]
    return float((np.sqrt(np.mean((theirs - ours) ** 2, 0)) / np.abs(ours).max(0)).max())


def agree(name: str, theirs: np.ndarray, ours: np.ndarray, within: float) -> None:
    """Stop unless a peer gives our answer."""
    if not (found := disagreement(theirs, ours)) < within:
        raise SystemExit(f"{name} differs from swdae by {found:.2g} of the peak; at most {within:g} is allowed.")


class Table:
    """Prints Markdown rows as they are measured."""

    def __init__(self) -> None:
        self.missed: list[str] = []
        print("| Job | swdae | Compared with | Result | Target |\n|---|---|---|---|---|")

    def row(self, job: str, ours: str, other: str, result: str, target: str = "", met: bool = True) -> None:
        print(f"| {job} | {ours} | {other} | {result} | {target}{'' if met else ' MISSED'} |", flush=True)
        self.missed += [job] * (not met)

    def faster(self, job: str, peer: str, costs: Pairs, target: float, known_miss: bool = False) -> None:
        """Compare costs per sample. A known miss is shown, but does not fail the run."""
        ours, theirs = map(nanoseconds, costs.medians)
        result = f"{spread([1 / ratio for ratio in costs.ratios])} faster"
        goal, met = f"{target:g}×", costs.within(1 / target)
        if known_miss:
            goal, met = f"{goal}, a known miss", True
        self.row(job, ours, f"{peer}, {theirs}", result, goal, met)

    def at_most(self, job: str, base: str, times: Pairs, limit: float | None = None) -> None:
        """Compare the times of two whole calls."""
        ours, theirs = (f"{seconds * 1e3:,.0f} ms" for seconds in times.medians)
        goal, met = "", True
        if limit is not None:
            goal, met = f"≤ {limit:g}×", times.within(limit)
        self.row(job, ours, f"{base}, {theirs}", f"{spread(times.ratios)} the time", goal, met)


def nanoseconds(seconds: float) -> str:
    return f"{seconds * 1e9:,.0f} ns"
