"""The local estimators of a run, designed on first use and laid out for the kernel."""

import math
from collections.abc import Hashable

import numpy as np

from swdae._arrays import Array
from swdae.analysis.intervals.budget import largest_accuracy
from swdae.analysis.intervals.gains import LocalErrorMap, LocalSystem
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.window import Window
from swdae.flow.arithmetic.lanes import grown, padded
from swdae.flow.flow_table import FlowTable, expand
from swdae.flow.records import new_table
from swdae.observers.interval.layout import LocalMaps, LocalSizes
from swdae.observers.interval.local import LocalEstimator

_STEPS_PER_OCTAVE = 4
_STEP_SLACK = 1e-6
"""Keeps a duration that is a power of two, up to rounding, in one step."""
_LOOSEST_ACCURACY, _ACCURACY_WITHOUT_ROOM = 0.1, 2.0**-7
"""A local estimate gains at least one digit, and two in a window that does not contract and so has no budget."""


def default_accuracy(window: Window) -> float:
    """The ε that gives up a tenth of the window's room to contract, rounded down to a power of two."""
    room = largest_accuracy([window], 1.0) / 10
    if room > 0:
        return 2.0 ** math.floor(math.log2(min(room, _LOOSEST_ACCURACY)))
    return _ACCURACY_WITHOUT_ROOM


def duration_step(duration: float | Array) -> Array:
    """Number the quarter of an octave that a duration falls in."""
    return np.floor(_STEPS_PER_OCTAVE * np.log2(duration) + _STEP_SLACK)


class Designs:
    """One design serves all durations within a quarter of an octave, so a run needs few."""

    def __init__(self, states: int, estimator: LocalEstimator) -> None:
        n, width = states, padded(states + 2)
        self._estimator = estimator
        self._numbers: dict[tuple[Hashable, int, float], int] = {}
        self.made: list[tuple[LocalSystem, LocalErrorMap]] = []
        self.table = FlowTable(n, slots=256)
        shapes = (1, n, width), (1, n, n), (1, n, padded(n)), (1, n)
        self.maps = LocalMaps(new_table(LocalSizes, 1), *map(np.zeros, shapes))

    def for_window(self, window: Window) -> list[int]:
        """Give each segment's design, or −1 where nothing is measured."""
        budget = 0.0
        if self._estimator.needs_budget():
            budget = default_accuracy(window)
        numbers = [-1] * len(window.segments)
        for k, (mode, segment) in enumerate(zip(window.modes, window.segments, strict=True)):
            if segment.measured > 0:
                numbers[k] = self._number(window.coordinates, mode, segment.measured, budget)
        return numbers

    def _number(self, coordinates: Coordinates, mode: Hashable, duration: float, budget: float) -> int:
        step = int(duration_step(duration))
        if (mode, step, budget) not in self._numbers:
            durations = [2.0 ** ((step + part) / _STEPS_PER_OCTAVE) for part in (0.0, 0.25, 0.5, 0.75, 1.0)]
            local = LocalSystem(coordinates, mode, durations[-1])
            self._add(local, self._estimator.design(local, mode, durations, budget))
            self._numbers[mode, step, budget] = len(self.made) - 1
        return self._numbers[mode, step, budget]

    def _add(self, local: LocalSystem, miss: LocalErrorMap) -> None:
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
