"""Where the interval observer's windows end, and which local estimators they use."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.analysis.intervals.partition import LONGEST, WindowRule, time_bracket, window_sizes
from swdae.analysis.visibility import faint_directions
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.window import Window
from swdae.flow.records import Table, new_table
from swdae.model.system import SwitchedSystem
from swdae.observers.interval.designs import Designs, duration_step
from swdae.observers.interval.layout import PlannedSwitch
from swdae.observers.interval.local import Luenberger
from swdae.observers.interval.observer import IntervalObserver

_VALUES_PER_STATE = 3
"""An automatic window has at least this many measured values, so that its fit averages some noise."""
_SAMPLES_PER_LOCAL_STATE = 32
"""With fewer, a segment's own estimate is noisy, and by default the window is pooled."""
_REMEMBERED = 8
"""How many of the latest kinds of window are checked for contraction. Each check is a full analysis."""
_CONTRACTS = 0.999
"""A window that keeps more of the error than this would need thousands of repeats."""
_DURATION_DIGITS = 9
"""Durations that agree to this many digits differ by the rounding of the switching times."""


class Planner:
    """Learns of switches in order, and holds those of the open window. Its decisions rest on the past alone."""

    def __init__(
        self, system: SwitchedSystem, observer: IntervalObserver, labels: Sequence[Hashable], impulses: bool
    ) -> None:
        self._system, self._observer, self._labels, self._impulses = system, observer, labels, impulses
        self._sizes = np.array(window_sizes(observer.window), np.int64)
        """From that of the open window on."""
        self.per_state = _SAMPLES_PER_LOCAL_STATE
        if observer.local:
            self.per_state = 1
        self.designs = Designs(len(system.states), observer.local or Luenberger())
        self.coordinates: Coordinates | None = None
        self._rule: WindowRule | None = None
        self.open: tuple[Array, Integers, Integers] = np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._chosen: dict[bytes, list[int]] = {}
        self._seen: dict[bytes, tuple[Integers, Array]] = {}

    def plan(self, times: Array, schedule: Integers, counts: Integers, final: bool = False) -> tuple[Table, Integers]:
        """Give `Plan.switches` and `Plan.designs` for further switches.

        `counts` are the numbers of values measured before each switch. With `final`, the last switch stands for the end
        of the schedule, which closes an automatic window early.
        """
        known = len(self.open[0])
        times, schedule, counts = (np.append(*pair) for pair in zip(self.open, (times, schedule, counts), strict=True))
        durations = np.diff(times)
        if len(self._sizes):
            ends = np.append(0, np.resize(self._sizes, len(times)).cumsum())
            ends = ends[ends < len(times)]
            self._sizes = np.roll(self._sizes, 1 - max(len(ends), 1))
        else:
            ends = self._automatic(times, schedule, counts, final)
        plan = new_table(PlannedSwitch, len(times))
        plan["ends_window"][ends[1:]] = True
        first_design, stop_design = plan["first_design"], plan["stop_design"]
        designs: list[int] = []
        if len(ends) > 1:
            coordinates = self._coordinates(durations[: ends[1]])
            for k in self._with_local_estimates(coordinates, schedule, durations, counts, ends):
                part = slice(ends[k], ends[k + 1])
                first_design[part.stop] = len(designs)
                designs += self._designs(coordinates, schedule[part], durations[part])
                stop_design[part.stop] = len(designs)
            for first, stop in pairwise(ends[-_REMEMBERED - 1 :]):
                self._seen.pop(schedule[first:stop].tobytes(), None)
                self._seen[schedule[first:stop].tobytes()] = schedule[first:stop], durations[first:stop]
            self._seen = dict(list(self._seen.items())[-_REMEMBERED:])
        rest = ends.max(initial=0)
        self.open = times[rest:].copy(), schedule[rest:].copy(), counts[rest:].copy()
        return plan[known:], np.array(designs, dtype=np.int64)

    def _coordinates(self, durations: Array) -> Coordinates:
        if self.coordinates is None:
            self.coordinates = Coordinates(
                self._system, float(durations.sum()) or 1.0, self._observer.weight, self._impulses
            )
        return self.coordinates

    def _automatic(self, times: Array, schedule: Integers, counts: Integers, final: bool) -> Integers:
        wanted, durations = _VALUES_PER_STATE * len(self._system.states), np.diff(times)
        ends, first = [np.zeros(1, np.int64)], 0
        while first < len(durations):
            least = min(int(counts.searchsorted(counts[first] + wanted)) - first, LONGEST)
            codes, ahead = schedule[first : first + LONGEST + 1], durations[first : first + LONGEST]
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
                if final and (not first or least <= len(ahead)):
                    ends.append(np.array([len(durations)]))
                break
            ends.append(
                first + length * np.arange(1, 2 + self._repeats(times, schedule, counts, first, length, passed))
            )
            first = int(ends[-1][-1])
        return np.concatenate(ends)

    def _repeats(self, times: Array, schedule: Integers, counts: Integers, first: int, length: int, passed: int) -> int:
        """Count the following windows that the rule would judge just as this one, so that it need not be asked.

        `passed` is the last ending that was passed over for want of samples.
        """
        wanted, count, batch = _VALUES_PER_STATE * len(self._system.states), 0, 1
        modes, bracket = schedule[first : first + length + 1], time_bracket(times[first + length] - times[first])
        while (batch := min(batch, (len(schedule) - 1 - first) // length - 1 - count)) > 0:
            start = first + (1 + count) * length
            stop = start + batch * length
            begins, finishes = slice(start, stop, length), slice(start + length, stop + 1, length)
            same = (schedule[start + 1 : stop + 1].reshape(batch, length) == modes[1:]).all(1) & (modes[0] == modes[-1])
            same &= (time_bracket(times[finishes] - times[begins]) == bracket) & (
                counts[finishes] - counts[begins] >= wanted
            )
            same &= counts[start + passed : stop : length] - counts[begins] < wanted
            if not same.all():
                return count + int(same.argmin())
            count, batch = count + batch, 16 * batch
        return count

    def _with_local_estimates(
        self, coordinates: Coordinates, schedule: Integers, durations: Array, counts: Integers, ends: Integers
    ) -> Integers:
        """Give the windows in which every segment has samples enough for a local estimate."""
        if self._observer.pool:
            return ends[:0]
        schedule = schedule[: ends[-1]]
        needed = np.zeros(len(self._labels), np.int64)
        for scheduled in np.flatnonzero(np.bincount(schedule)).tolist():
            needed[scheduled] = len(coordinates.view(self._labels[scheduled]).smooth) * self.per_state
        short = (np.diff(counts)[: ends[-1]] < needed[schedule]) | (durations[: ends[-1]] <= 0)
        return np.flatnonzero(~np.logical_or.reduceat(short, ends[:-1]))

    def _window(self, coordinates: Coordinates, schedule: Integers, durations: Array) -> Window:
        modes = [self._labels[scheduled] for scheduled in schedule]
        return Window.through(coordinates, modes, durations, self._observer.delay)

    def _designs(self, coordinates: Coordinates, schedule: Integers, durations: Array) -> list[int]:
        steps: np.ndarray
        if self._observer.delay:
            steps = np.round(np.log(durations), _DURATION_DIGITS)
        else:
            steps = duration_step(durations)
        key = schedule.tobytes() + steps.tobytes()
        return remember(
            self._chosen, key, lambda _: self.designs.for_window(self._window(coordinates, schedule, durations))
        )

    @property
    def longest(self) -> int:
        """The most segments in any of the latest windows."""
        return max(len(schedule) for schedule, _ in self._seen.values())

    def contracts(self, rank: int) -> bool:
        """Whether the latest windows contract in theory, and the `rank` of the last one's samples is as promised."""
        if self.coordinates is None:
            return False
        windows = [self._window(self.coordinates, *each) for each in self._seen.values()]
        promised = windows[-1].size - max(len(windows[-1].hidden), len(faint_directions(windows[-1])))
        return rank >= promised and all(window.contraction < _CONTRACTS for window in windows)
