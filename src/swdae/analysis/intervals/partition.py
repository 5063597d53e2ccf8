"""Cut a schedule into windows."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers
from swdae._memo import remember
from swdae.analysis.visibility import faint_directions
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.window import Window
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.pencil.subspaces import norm
from swdae.pencil.thresholds import CONTRACTS

LONGEST = 1024
"""The most segments in a window. It bounds the work of judging one, and how long a live estimate waits."""
_WELL = 0.95
"""A window with this α may end at once. One that contracts less first waits to see if more is revealed."""
_FIRST_CHECKPOINT = 4
"""Fewer segments are less than a cycle of many converters."""
_WAIT_FACTOR, _WAIT_PER_STATE, _LEAST_WAIT = 3, 4, 24
"""A window gives up at this multiple of the length that last revealed more, but not before every state had a few
segments in which to show, nor before a few cycles of a bridge."""
_SHORTEST_DURATION = 1e-300
"""Stands in for zero in a logarithm."""
_SAME_DURATION_DIGITS = 10
"""Durations that agree to this many digits differ only by the rounding of the times that they lie between."""
_LAST_SEGMENTS = 64
"""Where no more windows contract, shorter ones up to this length are tried singly. The work grows with its square."""


def time_bracket(duration: Any) -> Any:
    """Number durations by factors of four."""
    return np.log2(np.maximum(duration, _SHORTEST_DURATION)) // 2


class WindowRule:
    """Decides where a window ends from the past alone, so that it also serves live.

    A window ends when its first mode comes round again, if it contracts by what real sensors show. Whole cycles average
    noise best. It is also judged after 4, 8, 16, … segments, and ends if it contracted twice running. It ends without
    contracting when it has long stopped revealing more. A sequence of modes is judged once for each `time_bracket`.
    """

    def __init__(self, coordinates: Coordinates, labels: Sequence[Hashable], delay: float = 0.0) -> None:
        self._coordinates, self._labels, self._delay = coordinates, labels, delay
        self._judged: dict[tuple[bytes, int], tuple[float, int]] = {}

    def endings(self, codes: Integers, durations: Array) -> Iterator[int]:
        """Give each number of segments after which the window may end. `codes` ends with the next mode."""
        n = len(self._coordinates.scales)
        fewest, improved, contracted = n + 1, 0, False
        comes_round = codes[1 : len(durations) + 1] == codes[0]
        for size, cycle in enumerate(comes_round.tolist(), 1):
            checkpoint = size >= _FIRST_CHECKPOINT and size.bit_count() == 1
            if not cycle and not checkpoint:
                continue
            alpha, hidden = self._judge(codes[:size], durations[:size])
            if hidden < fewest:
                fewest, improved = hidden, size
            contracts = alpha <= _WELL or (alpha < CONTRACTS and size >= 2 * improved)
            wait = max(_WAIT_FACTOR * improved, _WAIT_PER_STATE * n, _LEAST_WAIT)
            if not cycle:
                wait *= 2
            hopeless = size >= min(LONGEST, wait)
            if hopeless or (contracts and (cycle or contracted)):
                yield size
            if checkpoint:
                contracted = contracts

    def _judge(self, codes: Integers, durations: Array) -> tuple[float, int]:
        def judge(_: object) -> tuple[float, int]:
            modes = [self._labels[code] for code in codes]
            window = Window.through(self._coordinates, modes, durations, self._delay)
            faint = faint_directions(window)
            if len(faint) <= len(window.hidden):
                return window.contraction, len(window.hidden)
            with np.errstate(all="ignore"):
                image = self._coordinates.to_norm @ window.transitions[-1] @ self._coordinates.unit_directions(faint)
            return max(window.contraction, norm(image)), len(faint)

        return remember(self._judged, (codes.tobytes(), int(time_bracket(durations.sum()))), judge)


def spans(
    coordinates: Coordinates, switching: Switching, size: int | None = None, delay: float = 0.0
) -> Iterator[tuple[int, int]]:
    """Give each window's first segment and the one after its last. The end of a finite schedule cuts the last short."""
    schedule = schedule_of(switching)
    rule = WindowRule(coordinates, schedule.labels, delay)
    first = 0
    while switching.periodic or first < len(switching.durations):
        _, codes, durations = schedule.segments(first, first + (size or LONGEST) + 1)
        wanted = size or next(rule.endings(codes, durations[:-1]), len(codes))
        length = min(wanted, len(codes))
        yield first, first + length
        first += length


def lasting_spans(
    coordinates: Coordinates, switching: Switching, size: int | None = None, delay: float = 0.0
) -> list[tuple[int, int]]:
    """Give the cycle of windows that a periodic schedule settles into, or the windows of a finite one."""
    found: list[tuple[int, int]] = []
    phases: dict[int, int] = {}
    for first, stop in spans(coordinates, switching, size, delay):
        if switching.periodic and first >= switching.lead:
            phase = (first - switching.lead) % (len(switching.durations) - switching.lead)
            if phase in phases:
                return found[phases[phase] :]
            phases[phase] = len(found)
        found.append((first, stop))
    return found


class Windows:
    """A schedule's windows. Those with the same modes and durations are analysed once."""

    def __init__(self, coordinates: Coordinates, switching: Switching, delay: float = 0.0) -> None:
        self._coordinates, self._switching, self._delay = coordinates, switching, delay
        self._known: dict[bytes, Window] = {}

    def __call__(self, first: int, stop: int) -> Window:
        _, codes, durations = schedule_of(self._switching).segments(first, stop)
        key = codes.tobytes() + np.round(np.log(durations), _SAME_DURATION_DIGITS).tobytes()
        return remember(
            self._known, key, lambda _: Window.of(self._coordinates, self._switching, first, stop, self._delay)
        )

    def closed(self, size: int | None) -> list[tuple[int, int]]:
        """Give `lasting_spans`, less a last window that the end of the schedule cut short of its purpose."""
        found = lasting_spans(self._coordinates, self._switching, size, self._delay)
        first, stop = found[-1]
        if self._switching.periodic or len(found) == 1:
            return found
        if size:
            is_complete = stop - first == size
        else:
            is_complete = self(first, stop).contracts
        if is_complete:
            return found
        return found[:-1]

    def contracting(self) -> tuple[list[tuple[int, int]], int]:
        """Cut a finite schedule into contracting windows. Give them, and the segment from which none can be found.

        Such a partition exists just when the schedule contracts as a whole, so merging windows that fail finds one.
        """
        edges = [stop for _, stop in spans(self._coordinates, self._switching)]
        found: list[tuple[int, int]] = []
        first, index, jump = 0, 0, 1
        while first < edges[-1]:
            if self(first, edges[index]).contracts:
                found.append((first, edges[index]))
                first, index, jump = edges[index], index + 1, 1
            elif index + 1 < len(edges):
                index, jump = min(index + jump, len(edges) - 1), 2 * jump
            else:
                break
        kept, jump = len(found), 1
        while first < edges[-1] and kept:
            kept, jump = max(0, kept - jump), 2 * jump
            if self(found[kept][0], edges[-1]).contracts:
                return [*found[:kept], (found[kept][0], edges[-1])], first
        stops = range(first + 1, min(first + _LAST_SEGMENTS, edges[-1]))
        last = max((stop for stop in stops if self(first, stop).contracts), default=first)
        if last > first:
            found.append((first, last))
        return found, last
