"""Cut a schedule into windows."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers, whole_number
from swdae._errors import SwdaeError
from swdae._memo import remember
from swdae.analysis.visibility import faint_directions
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.periodic import Pattern
from swdae.analysis.windows.window import Window
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.pencil.subspaces import norm
from swdae.pencil.thresholds import CONTRACTS

LONGEST = 1024
"""The most segments in a window. It bounds the work of judging one, and how long a live estimate waits."""
_MOST_ANALYSED = 2**14
"""A verdict and a budget may take a window of this many segments. It is analysed in seconds."""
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


def window_sizes(given: int | Sequence[int] | None) -> tuple[int, ...]:
    """Read the user's counts of segments. None gives none."""
    if given is None:
        return ()
    if not np.size(given):
        raise SwdaeError("window must be a number of segments, or a list of such numbers that is not empty.")
    return tuple(whole_number(each, "window", 1) for each in (given if np.ndim(given) else [given]))  # type: ignore[union-attr]


def repeats_to_contract(window: Window, most: int) -> int:
    """Say how often a window must repeat to contract, by the powers of Φ on what stays hidden. Zero if over `most`."""
    if not np.isfinite(window.transitions[-1]).all() or not (pattern := Pattern(window)).detectable:
        return 0
    if not len(pattern.hidden):
        return 1
    to_norm = window.coordinates.to_norm @ pattern.hidden.T
    image, least, best = pattern.hidden @ window.coordinates.unit_directions(pattern.hidden), CONTRACTS, 0
    for count in range(1, most + 1):
        image = pattern.restricted @ image
        if (alpha := norm(to_norm @ image)) <= _WELL:
            return count
        if alpha < least:
            least, best = alpha, count
    return best


class WindowRule:
    """Decides where a window ends from the past alone, so that it also serves live.

    A window ends when its first mode comes round again, if it contracts by what real sensors show. Whole cycles average
    noise best. It is also judged after 4, 8, 16, … segments, and ends if it contracted twice running. It ends without
    contracting when it has long stopped revealing more, unless repeating it would contract. A sequence of modes is
    judged once for each `time_bracket`.
    """

    def __init__(self, coordinates: Coordinates, labels: Sequence[Hashable], delay: float = 0.0) -> None:
        self._coordinates, self._labels, self._delay = coordinates, labels, delay
        self._judged: dict[tuple[bytes, int], tuple[float, int]] = {}
        self._repeated: dict[tuple[bytes, int], int] = {}

    def endings(self, codes: Integers, durations: Array) -> Iterator[int]:
        """Give each number of segments after which the window may end. `codes` ends with the next mode."""
        n = len(self._coordinates.scales)
        fewest, improved, contracted, awaited = n + 1, 0, False, 0
        comes_round = codes[1 : len(durations) + 1] == codes[0]
        for size, is_cycle in enumerate(comes_round.tolist(), 1):
            checkpoint = size >= _FIRST_CHECKPOINT and size.bit_count() == 1
            if size < awaited or not (is_cycle or checkpoint):
                continue
            alpha, hidden = self._judge(codes[:size], durations[:size])
            if hidden < fewest:
                fewest, improved = hidden, size
            contracts = alpha <= _WELL or (alpha < CONTRACTS and size >= 2 * improved)
            wait = max(_WAIT_FACTOR * improved, _WAIT_PER_STATE * n, _LEAST_WAIT)
            if not is_cycle:
                wait *= 2
            hopeless = size >= min(LONGEST, wait)
            if hopeless and is_cycle and not contracts and not awaited:
                awaited = size * max(1, self._repeats(codes[:size], durations[:size]))
                hopeless = awaited == size
            if hopeless or (contracts and (is_cycle or contracted)):
                yield size
            if checkpoint:
                contracted = contracts

    def _window(self, codes: Integers, durations: Array) -> Window:
        return Window.through(self._coordinates, [self._labels[code] for code in codes], durations, self._delay)

    def _repeats(self, codes: Integers, durations: Array) -> int:
        key = codes.tobytes(), int(time_bracket(durations.sum()))
        return remember(
            self._repeated, key, lambda _: repeats_to_contract(self._window(codes, durations), LONGEST // len(codes))
        )

    def _judge(self, codes: Integers, durations: Array) -> tuple[float, int]:
        def judge(_: object) -> tuple[float, int]:
            window = self._window(codes, durations)
            faint = faint_directions(window)
            if len(faint) <= len(window.hidden):
                return window.contraction, len(window.hidden)
            with np.errstate(all="ignore"):
                image = self._coordinates.to_norm @ window.transitions[-1] @ self._coordinates.unit_directions(faint)
            return max(window.contraction, norm(image)), len(faint)

        return remember(self._judged, (codes.tobytes(), int(time_bracket(durations.sum()))), judge)


def spans(
    coordinates: Coordinates, switching: Switching, sizes: Sequence[int] = (), delay: float = 0.0
) -> Iterator[tuple[int, int]]:
    """Give each window's first segment and the one after its last. The end of a finite schedule cuts the last short."""
    schedule = schedule_of(switching)
    rule = WindowRule(coordinates, schedule.labels, delay)
    first, turns = 0, cycle(sizes or [0])
    while switching.periodic or first < len(switching.durations):
        size = next(turns)
        _, codes, durations = schedule.segments(first, first + (size or LONGEST) + 1)
        wanted = size or next(rule.endings(codes, durations[:-1]), len(codes))
        length = min(wanted, len(codes))
        yield first, first + length
        first += length


def lasting_spans(
    coordinates: Coordinates, switching: Switching, sizes: Sequence[int] = (), delay: float = 0.0
) -> list[tuple[int, int]]:
    """Give the cycle of windows that a periodic schedule settles into, or the windows of a finite one."""
    found: list[tuple[int, int]] = []
    phases: dict[tuple[int, int], int] = {}
    for first, stop in spans(coordinates, switching, sizes, delay):
        if switching.periodic and first >= switching.lead:
            phase = (
                (first - switching.lead) % (len(switching.durations) - switching.lead),
                len(found) % max(len(sizes), 1),
            )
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

    def closed(self, sizes: Sequence[int] = ()) -> list[tuple[int, int]]:
        """Give `lasting_spans`, less a last window that the end of the schedule cut short of its purpose."""
        found = lasting_spans(self._coordinates, self._switching, sizes, self._delay)
        first, stop = found[-1]
        if self._switching.periodic or len(found) == 1:
            return found
        if sizes:
            is_complete = stop - first == sizes[(len(found) - 1) % len(sizes)]
        else:
            is_complete = self(first, stop).contracts
        if is_complete:
            return found
        return found[:-1]

    def lasting(self) -> list[tuple[int, int]]:
        """Give `closed`, or where those do not contract, a window of as many periods as do."""
        found, switching = self.closed(), self._switching
        if not switching.periodic or all(self(*span).contracts for span in found):
            return found
        first, length = switching.lead, len(switching.durations) - switching.lead
        size = length * repeats_to_contract(self(first, first + length), _MOST_ANALYSED // length)
        while 0 < size <= _MOST_ANALYSED:  # the first few periods may show less than all do
            if self(first, first + size).contracts:
                return [(first, first + size)]
            size *= 2
        return found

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
