"""Where the interval observer's windows end, and which local estimators they use."""

from collections.abc import Hashable, Sequence

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.analysis.frame import Frame
from swdae.analysis.partition import LONGEST, WindowRule
from swdae.analysis.window import CONTRACTS, Window
from swdae.model.system import SwitchedSystem
from swdae.observers.designs import Designs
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
        self._lengths: dict[tuple[int, bytes], int] = {}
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
        ends = np.arange(0, len(times), size) if size else np.array(self._automatic(gates, durations, counts, final))
        plan = np.zeros((len(times), 3), np.int64)
        plan[ends[1:], 0] = 1
        designs: list[int] = []
        if len(ends) > 1:
            frame = self._frame(durations[: ends[1]])
            for k in self._with_local_estimates(frame, gates, durations, counts, ends):
                part = slice(ends[k], ends[k + 1])
                plan[part.stop, 1:] = len(designs), len(designs) + part.stop - part.start
                designs += self._designs(frame, gates[part], durations[part])
            for first, stop in list(zip(ends[-9:-1], ends[-9:][1:], strict=False)):
                self._seen[gates[first:stop].tobytes()] = gates[first:stop], durations[first:stop]
            self._seen = dict(list(self._seen.items())[-8:])
        rest = ends[-1] if len(ends) else 0
        self.open = times[rest:].copy(), gates[rest:].copy(), counts[rest:].copy()
        return plan[known:], np.array(designs, dtype=np.int64)

    def _frame(self, durations: Array) -> Frame:
        if self.frame is None:
            self.frame = Frame(self._system, float(durations.sum()) or 1.0, self._observer.weight, self._impulses)
        return self.frame

    def _automatic(self, gates: Integers, durations: Array, counts: Integers, final: bool) -> list[int]:
        enough = np.searchsorted(counts, counts + _VALUES_PER_STATE * len(self._system.states))
        text, first, length, ends = gates.tobytes(), 0, 0, [0]
        while first < len(durations):
            least = min(int(enough[first]) - first, LONGEST)
            # Most windows repeat the one before, which a look-up shows.
            if self._lengths.get((least, text[8 * first : 8 * (first + length + 1)])) != length:
                ahead = durations[first : first + LONGEST]
                length = self._length(gates[first : first + LONGEST + 1], ahead, least) if least <= len(ahead) else 0
                if not length:
                    return [*ends, len(durations)] if final and (not first or least <= len(ahead)) else ends
            first += length
            ends.append(first)
        return ends

    def _length(self, gates: Integers, durations: Array, least: int) -> int:
        self._rule = self._rule or WindowRule(self._frame(durations[:least]), self._labels, self._observer.delay)
        length = self._rule.length(gates, durations, least)
        return remember(self._lengths, (least, gates[: length + 1].tobytes()), lambda _: length) if length else 0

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
        steps = np.round(np.log(durations), 9) if self._observer.delay else np.floor(4 * np.log2(durations) + 1e-6)
        key = gates.tobytes() + steps.tobytes()
        return remember(self._chosen, key, lambda _: self.designs.for_window(self._window(frame, gates, durations)))

    def contracts(self) -> bool:
        """Whether the latest windows contract."""
        frame = self.frame
        return frame is not None and all(
            self._window(frame, *each).contraction < 0.999 * CONTRACTS for each in self._seen.values()
        )
