"""Where the interval observer's windows end, and which local estimators they use."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.analysis.coordinates import Coordinates
from swdae.analysis.partition import LONGEST, WindowRule, time_bracket
from swdae.analysis.visibility import faint_directions
from swdae.analysis.window import Window
from swdae.model.system import SwitchedSystem
from swdae.observers.interval.designs import Designs, duration_step
from swdae.observers.interval.local import Luenberger
from swdae.observers.interval.observer import IntervalObserver

_VALUES_PER_STATE = 3


class Planner:
    """Learns of switches in order, and holds those of the open window. Its decisions rest on the past alone."""

    def __init__(
        self, system: SwitchedSystem, observer: IntervalObserver, labels: Sequence[Hashable], impulses: bool
    ) -> None:
        self._system, self._observer, self._labels, self._impulses = system, observer, labels, impulses
        self.per_state = 1 if observer.local else 32
        self.designs = Designs(len(system.states), observer.local or Luenberger())
        self.coordinates: Coordinates | None = None
        self._rule: WindowRule | None = None
        self.open: tuple[Array, Integers, Integers] = np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._chosen: dict[bytes, list[int]] = {}
        self._smooth: dict[int, int] = {}
        self._seen: dict[bytes, tuple[Integers, Array]] = {}

    def plan(
        self, times: Array, scheduled_modes: Integers, counts: Integers, final: bool = False
    ) -> tuple[Integers, Integers]:
        """Give the kernel's `plan` and `designs` for further switches.

        `counts` are the numbers of values measured before each switch. With `final`, the last switch stands for the end
        of the schedule, which closes an automatic window early.
        """
        known = len(self.open[0])
        times, scheduled_modes, counts = (
            np.append(*pair) for pair in zip(self.open, (times, scheduled_modes, counts), strict=True)
        )
        durations, size = np.diff(times), self._observer.window
        ends = np.arange(0, len(times), size) if size else self._automatic(times, scheduled_modes, counts, final)
        plan = np.zeros((len(times), 3), np.int64)
        plan[ends[1:], 0] = 1
        designs: list[int] = []
        if len(ends) > 1:
            coordinates = self._coordinates(durations[: ends[1]])
            for k in self._with_local_estimates(coordinates, scheduled_modes, durations, counts, ends):
                part = slice(ends[k], ends[k + 1])
                plan[part.stop, 1:] = len(designs), len(designs) + part.stop - part.start
                designs += self._designs(coordinates, scheduled_modes[part], durations[part])
            for first, stop in pairwise(ends[-9:]):
                self._seen.pop(scheduled_modes[first:stop].tobytes(), None)
                self._seen[scheduled_modes[first:stop].tobytes()] = scheduled_modes[first:stop], durations[first:stop]
            self._seen = dict(list(self._seen.items())[-8:])
        rest = ends[-1] if len(ends) else 0
        self.open = times[rest:].copy(), scheduled_modes[rest:].copy(), counts[rest:].copy()
        return plan[known:], np.array(designs, dtype=np.int64)

    def _coordinates(self, durations: Array) -> Coordinates:
        if self.coordinates is None:
            self.coordinates = Coordinates(
                self._system, float(durations.sum()) or 1.0, self._observer.weight, self._impulses
            )
        return self.coordinates

    def _automatic(self, times: Array, scheduled_modes: Integers, counts: Integers, final: bool) -> Integers:
        wanted, durations = _VALUES_PER_STATE * len(self._system.states), np.diff(times)
        ends, first = [np.zeros(1, np.int64)], 0
        while first < len(durations):
            least = min(int(counts.searchsorted(counts[first] + wanted)) - first, LONGEST)
            codes, ahead = scheduled_modes[first : first + LONGEST + 1], durations[first : first + LONGEST]
            passed = length = 0
            if least <= len(ahead):
                self._rule = self._rule or WindowRule(
                    self._coordinates(ahead[:least]), self._labels, self._observer.delay
                )
                for size in self._rule.endings(codes, ahead):
                    if size >= least:
                        length = size
                        break
                    passed = size
            if not length:
                ends += [np.array([len(durations)])] * (final and (not first or least <= len(ahead)))
                break
            ends.append(
                first + length * np.arange(1, 2 + self._repeats(times, scheduled_modes, counts, first, length, passed))
            )
            first = int(ends[-1][-1])
        return np.concatenate(ends)

    def _repeats(
        self, times: Array, scheduled_modes: Integers, counts: Integers, first: int, length: int, passed: int
    ) -> int:
        """Count the following windows that the rule would judge just as this one, so that it need not be asked.

        `passed` is the last ending that was passed over for want of samples.
        """
        wanted, count, batch = _VALUES_PER_STATE * len(self._system.states), 0, 1
        modes, bracket = scheduled_modes[first : first + length + 1], time_bracket(times[first + length] - times[first])
        while (batch := min(batch, (len(scheduled_modes) - 1 - first) // length - 1 - count)) > 0:
            start = first + (1 + count) * length
            stop = start + batch * length
            begins, finishes = slice(start, stop, length), slice(start + length, stop + 1, length)
            same = (scheduled_modes[start + 1 : stop + 1].reshape(batch, length) == modes[1:]).all(1) & (
                modes[0] == modes[-1]
            )
            same &= (time_bracket(times[finishes] - times[begins]) == bracket) & (
                counts[finishes] - counts[begins] >= wanted
            )
            same &= counts[start + passed : stop : length] - counts[begins] < wanted
            if not same.all():
                return count + int(same.argmin())
            count, batch = count + batch, 16 * batch
        return count

    def _with_local_estimates(
        self, coordinates: Coordinates, scheduled_modes: Integers, durations: Array, counts: Integers, ends: Integers
    ) -> Integers:
        """Give the windows in which every segment has samples enough for a local estimate."""
        if self._observer.pool:
            return ends[:0]
        scheduled_modes = scheduled_modes[: ends[-1]]
        needed = np.zeros(len(self._labels), np.int64)
        for scheduled in np.flatnonzero(np.bincount(scheduled_modes)).tolist():
            needed[scheduled] = (
                remember(self._smooth, scheduled, lambda k: len(coordinates.view(self._labels[k]).smooth))
                * self.per_state
            )
        short = (np.diff(counts)[: ends[-1]] < needed[scheduled_modes]) | (durations[: ends[-1]] <= 0)
        return np.flatnonzero(~np.logical_or.reduceat(short, ends[:-1]))

    def _window(self, coordinates: Coordinates, scheduled_modes: Integers, durations: Array) -> Window:
        return Window(
            coordinates, [self._labels[scheduled] for scheduled in scheduled_modes], durations, self._observer.delay
        )

    def _designs(self, coordinates: Coordinates, scheduled_modes: Integers, durations: Array) -> list[int]:
        steps = np.round(np.log(durations), 9) if self._observer.delay else duration_step(durations)
        key = scheduled_modes.tobytes() + steps.tobytes()
        return remember(
            self._chosen, key, lambda _: self.designs.for_window(self._window(coordinates, scheduled_modes, durations))
        )

    @property
    def longest(self) -> int:
        """The most segments in any of the latest windows."""
        return max(len(scheduled_modes) for scheduled_modes, _ in self._seen.values())

    def contracts(self, rank: int) -> bool:
        """Whether the latest windows contract in theory, and the `rank` of the last one's samples is as promised."""
        if self.coordinates is None:
            return False
        windows = [self._window(self.coordinates, *each) for each in self._seen.values()]
        promised = windows[-1].size - max(len(windows[-1].hidden), len(faint_directions(windows[-1])))
        return rank >= promised and all(window.contraction < 0.999 for window in windows)
