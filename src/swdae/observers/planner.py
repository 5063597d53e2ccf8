"""Where the interval observer's windows end, and which local estimators they use."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.analysis.frame import Frame
from swdae.analysis.partition import LONGEST, WindowRule, time_bracket
from swdae.analysis.visibility import faint_directions
from swdae.analysis.window import Window
from swdae.model.system import SwitchedSystem
from swdae.observers.designs import Designs, duration_step
from swdae.observers.interval import IntervalObserver
from swdae.observers.local import Luenberger

_VALUES_PER_STATE = 3


class Planner:
    """Learns of switches in order, and holds those of the open window. Its decisions rest on the past alone."""

    def __init__(
        self, system: SwitchedSystem, observer: IntervalObserver, labels: Sequence[Hashable], impulses: bool
    ) -> None:
        self._system, self._observer, self._labels, self._impulses = system, observer, labels, impulses
        self.per_state = 1 if observer.local else 32
        self.designs = Designs(len(system.states), observer.local or Luenberger())
        self.frame: Frame | None = None
        self._rule: WindowRule | None = None
        self.open: tuple[Array, Integers, Integers] = np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._chosen: dict[bytes, list[int]] = {}
        self._smooth: dict[int, int] = {}
        self._seen: dict[bytes, tuple[Integers, Array]] = {}

    def plan(self, times: Array, gates: Integers, counts: Integers, final: bool = False) -> tuple[Integers, Integers]:
        """Give the kernel's `plan` and `designs` for further switches.

        `counts` are the numbers of values measured before each switch. With `final`, the last switch stands for the end
        of the schedule, which closes an automatic window early.
        """
        known = len(self.open[0])
        times, gates, counts = (np.append(*pair) for pair in zip(self.open, (times, gates, counts), strict=True))
        durations, size = np.diff(times), self._observer.window
        ends = np.arange(0, len(times), size) if size else self._automatic(times, gates, counts, final)
        plan = np.zeros((len(times), 3), np.int64)
        plan[ends[1:], 0] = 1
        designs: list[int] = []
        if len(ends) > 1:
            frame = self._frame(durations[: ends[1]])
            for k in self._with_local_estimates(frame, gates, durations, counts, ends):
                part = slice(ends[k], ends[k + 1])
                plan[part.stop, 1:] = len(designs), len(designs) + part.stop - part.start
                designs += self._designs(frame, gates[part], durations[part])
            for first, stop in pairwise(ends[-9:]):
                self._seen.pop(gates[first:stop].tobytes(), None)
                self._seen[gates[first:stop].tobytes()] = gates[first:stop], durations[first:stop]
            self._seen = dict(list(self._seen.items())[-8:])
        rest = ends[-1] if len(ends) else 0
        self.open = times[rest:].copy(), gates[rest:].copy(), counts[rest:].copy()
        return plan[known:], np.array(designs, dtype=np.int64)

    def _frame(self, durations: Array) -> Frame:
        if self.frame is None:
            self.frame = Frame(self._system, float(durations.sum()) or 1.0, self._observer.weight, self._impulses)
        return self.frame

    def _automatic(self, times: Array, gates: Integers, counts: Integers, final: bool) -> Integers:
        wanted, durations = _VALUES_PER_STATE * len(self._system.states), np.diff(times)
        ends, first = [np.zeros(1, np.int64)], 0
        while first < len(durations):
            least = min(int(counts.searchsorted(counts[first] + wanted)) - first, LONGEST)
            codes, ahead = gates[first : first + LONGEST + 1], durations[first : first + LONGEST]
            passed = length = 0
            if least <= len(ahead):
                self._rule = self._rule or WindowRule(self._frame(ahead[:least]), self._labels, self._observer.delay)
                for size in self._rule.endings(codes, ahead):
                    if size >= least:
                        length = size
                        break
                    passed = size
            if not length:
                ends += [np.array([len(durations)])] * (final and (not first or least <= len(ahead)))
                break
            ends.append(first + length * np.arange(1, 2 + self._repeats(times, gates, counts, first, length, passed)))
            first = int(ends[-1][-1])
        return np.concatenate(ends)

    def _repeats(self, times: Array, gates: Integers, counts: Integers, first: int, length: int, passed: int) -> int:
        """Count the following windows that the rule would judge just as this one, so that it need not be asked.

        `passed` is the last ending that was passed over for want of samples.
        """
        wanted, count, batch = _VALUES_PER_STATE * len(self._system.states), 0, 1
        modes, bracket = gates[first : first + length + 1], time_bracket(times[first + length] - times[first])
        while (batch := min(batch, (len(gates) - 1 - first) // length - 1 - count)) > 0:
            start = first + (1 + count) * length
            stop = start + batch * length
            begins, finishes = slice(start, stop, length), slice(start + length, stop + 1, length)
            same = (gates[start + 1 : stop + 1].reshape(batch, length) == modes[1:]).all(1) & (modes[0] == modes[-1])
            same &= (time_bracket(times[finishes] - times[begins]) == bracket) & (
                counts[finishes] - counts[begins] >= wanted
            )
            same &= counts[start + passed : stop : length] - counts[begins] < wanted
            if not same.all():
                return count + int(same.argmin())
            count, batch = count + batch, 16 * batch
        return count

    def _with_local_estimates(
        self, frame: Frame, gates: Integers, durations: Array, counts: Integers, ends: Integers
    ) -> Integers:
        """Give the windows in which every segment has samples enough for a local estimate."""
        if self._observer.pool:
            return ends[:0]
        gates = gates[: ends[-1]]
        needed = np.zeros(len(self._labels), np.int64)
        for gate in np.flatnonzero(np.bincount(gates)).tolist():
            needed[gate] = (
                remember(self._smooth, gate, lambda k: len(frame.view(self._labels[k]).smooth)) * self.per_state
            )
        short = (np.diff(counts)[: ends[-1]] < needed[gates]) | (durations[: ends[-1]] <= 0)
        return np.flatnonzero(~np.logical_or.reduceat(short, ends[:-1]))

    def _window(self, frame: Frame, gates: Integers, durations: Array) -> Window:
        return Window(frame, [self._labels[gate] for gate in gates], durations, self._observer.delay)

    def _designs(self, frame: Frame, gates: Integers, durations: Array) -> list[int]:
        steps = np.round(np.log(durations), 9) if self._observer.delay else duration_step(durations)
        key = gates.tobytes() + steps.tobytes()
        return remember(self._chosen, key, lambda _: self.designs.for_window(self._window(frame, gates, durations)))

    @property
    def longest(self) -> int:
        """The most segments in any of the latest windows."""
        return max(len(gates) for gates, _ in self._seen.values())

    def contracts(self, rank: int) -> bool:
        """Whether the latest windows contract in theory, and the `rank` of the last one's samples is as promised."""
        if self.frame is None:
            return False
        windows = [self._window(self.frame, *each) for each in self._seen.values()]
        promised = windows[-1].size - max(len(windows[-1].hidden), len(faint_directions(windows[-1])))
        return rank >= promised and all(window.contraction < 0.999 for window in windows)
