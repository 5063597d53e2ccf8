"""The local estimators of a run, designed on first use and laid out for the kernel."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.analysis.budget import largest_accuracy
from swdae.analysis.coordinates import Coordinates
from swdae.analysis.gains import LocalSystem, Miss
from swdae.analysis.window import Window
from swdae.flow.exponentials import FlowTable, expand, grown
from swdae.flow.lanes import padded
from swdae.observers.interval.local import LocalEstimator

_STEPS_PER_OCTAVE = 4


class LocalMaps(NamedTuple):
    """Each design's matrices, in the user's units. Design k's X and Y are generators 2k and 2k + 1 of its flows."""

    sizes: Integers  # (designs, 3): local coordinates, the smooth ones among them, rounds
    into: Array  # (designs, n, width): a state with given local coordinates
    whole: Array  # (designs, n, n): Zₖᵀ
    part: Array  # (designs, n, width), transposed
    scales: Array  # (designs, n): the local coordinates' natural sizes


def default_accuracy(window: Window) -> float:
    """The ε that gives up a tenth of the window's room to contract, rounded down to a power of two."""
    room = largest_accuracy([window], 1.0) / 10
    return 2.0 ** math.floor(math.log2(min(room, 0.1))) if room > 0 else 2.0**-7


def duration_step(duration: float | Array) -> Array:
    """Number the quarter of an octave that a duration falls in."""
    return np.floor(_STEPS_PER_OCTAVE * np.log2(duration) + 1e-6)


class Designs:
    """One design serves all durations within a quarter of an octave, so a run needs few."""

    def __init__(self, states: int, estimator: LocalEstimator) -> None:
        n, width = states, padded(states + 2)
        self._estimator = estimator
        self._numbers: dict[tuple[Hashable, int, float], int] = {}
        self.made: list[tuple[LocalSystem, Miss]] = []
        self.table = FlowTable(n, slots=256)
        shapes = (1, n, width), (1, n, n), (1, n, padded(n)), (1, n)
        self.maps = LocalMaps(np.zeros((1, 3), np.int64), *map(np.zeros, shapes))

    def for_window(self, window: Window) -> list[int]:
        """Give each segment's design, or −1 where nothing is measured."""
        budget = default_accuracy(window) if self._estimator._needs_budget() else 0.0
        pairs = zip(window.modes, window.segments, strict=True)
        return [
            self._number(window.coordinates, mode, s.measured, budget) if s.measured > 0 else -1 for mode, s in pairs
        ]

    def _number(self, coordinates: Coordinates, mode: Hashable, duration: float, budget: float) -> int:
        step = int(duration_step(duration))
        if (mode, step, budget) not in self._numbers:
            durations = [2.0 ** ((step + part) / _STEPS_PER_OCTAVE) for part in (0.0, 0.25, 0.5, 0.75, 1.0)]
            local = LocalSystem(coordinates, mode, durations[-1])
            self._add(local, self._estimator._miss(local, mode, durations, budget))
            self._numbers[mode, step, budget] = len(self.made) - 1
        return self._numbers[mode, step, budget]

    def _add(self, local: LocalSystem, miss: Miss) -> None:
        number, size, coordinates = len(self.made), len(local.rows), local.coordinates
        self.made.append((local, miss))
        self.table.add(expand(miss.X))
        self.table.add(expand(miss.Y))
        self.maps = maps = LocalMaps(*(grown(array, (number + 1,)) for array in self.maps))
        maps.sizes[number] = size, local.smooth, miss.rounds
        maps.into[number, :, :size] = local.into * coordinates.scales[:, None]
        maps.whole[number, :size] = local.whole / coordinates.scales / np.abs(coordinates.to_norm).max()
        maps.part[number, :size, :size] = miss.part.T
        maps.scales[number, :size] = np.linalg.norm(local.rows, axis=1)
