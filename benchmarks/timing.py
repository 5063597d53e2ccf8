"""Timing, agreement checks and the table of results."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def best(call: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """Give the shortest time of some calls after a warm-up, and the result."""
    times = []
    for _ in range(1 + repeats):
        result = None  # freed before the clock starts
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times[1:]), result


def in_turn(first: Callable[[], Any], second: Callable[[], Any], repeats: int = 4) -> tuple[float, float]:
    """Give the shortest times of two calls that take turns, so that a change in the machine's speed meets both."""
    times = np.min([[best(call, 1)[0] for call in (first, second)] for _ in range(repeats)], axis=0)
    return float(times[0]), float(times[1])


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

    def faster(self, job: str, ours: float, peer: str, theirs: float, target: float) -> None:
        """Compare costs per sample."""
        ratio = theirs / ours
        self.row(
            job,
            nanoseconds(ours),
            f"{peer}, {nanoseconds(theirs)}",
            f"{ratio:,.{int(ratio < 10)}f}× faster",
            f"{target:g}×",
            ratio >= target,
        )

    def at_most(
        self, job: str, ours: Callable[[], Any], base: str, other: Callable[[], Any], limit: float, repeats: int = 3
    ) -> None:
        """Compare two of our own calls."""
        mine, theirs = in_turn(ours, other, repeats)
        self.row(
            job,
            f"{mine * 1e3:,.0f} ms",
            f"{base}, {theirs * 1e3:,.0f} ms",
            f"{mine / theirs:.2f}× the time",
            f"≤ {limit:g}×",
            mine <= limit * theirs,
        )


def nanoseconds(seconds: float) -> str:
    return f"{seconds * 1e9:,.0f} ns"
