"""Choose the values to judge: a grid, the values at which edges coincide, the bottom of each dip, and boundaries."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import groupby, pairwise
from operator import attrgetter

from swdae._arrays import GOLDEN
from swdae._errors import SwdaeError
from swdae.analysis.verdicts.verdict import Progress
from swdae.studies.sweep_axis import Axis
from swdae.studies.sweep_point import SweepPoint, SweepTarget

Measure = Callable[[SweepPoint], float]
KNOWLEDGE: Measure = attrgetter("knowledge")
_MEASURES: tuple[Measure, ...] = (attrgetter("sight"), KNOWLEDGE, attrgetter("log_margin"))

FINEST = 1e-8
"""Of the range. Edges and the ends of stretches are not placed more finely."""
_FINEST_DIP = 1e-12
"""Of the range. A lossless ringing is too weak only within about 1e-9 of its blind point."""
ISOLATED = 1e-4
"""Of the range. Blind values closer than this are one point, and the ends of a wide stretch are found this well."""
NOISE = 1e-4
"""A rise of a measure that the rounding of thousands of periods does not reach."""
_EFFORT = 50
"""Verdicts, and as many schedules, for each point of the grid. That is enough for a dip in every second step."""
_SAG = 0.25
"""A zero between two grid points leaves one of them over 0.5 below its neighbours' chord, whatever the trend."""
_SAG_ROUNDS = 3
"""Each doubles the slope beside a zero, which soon outweighs the trend and shows as a dip."""
_FLAT, _FLAT_IF_WEAK = 0.02, 1e-6
"""A dip has been followed to its bottom once both neighbours are this little above it."""
_LEAST_STEP = 0.05
"""Of a dip's wider side. A parabola's vertex that is nearer would not narrow it, so a golden section is taken."""
_STEEPEST = 100.0
"""A rise of a measure whose exponential is still far from overflow."""
_WIDE, _STEEPEST_MARGIN = 100.0, 1e8
"""A margin far above that of a blind point, and a slope over the range well beyond 1e4 for each radian of ringing."""
_BOUNDARY_SHARE = 0.1
"""The ends of a narrow stretch are found to this share of its width."""
_FEW = 3
"""So few blind values in a row may each be isolated."""


class Search:
    """The values judged so far. `exhausted` is true if the search had to stop before it was done."""

    def __init__(self, subject: SweepTarget, axis: Axis, grid_points: int, progress: Progress) -> None:
        self.subject, self.axis, self.progress = subject, axis, progress
        self.grid_points, self.grid = grid_points, axis.grid(grid_points)
        self.judged: dict[float, SweepPoint] = {}
        self.failed: dict[float, str] = {}
        self.coincidences: list[float] = []
        self.exhausted = False

    @property
    def points(self) -> list[SweepPoint]:
        """The values that have a verdict, in order."""
        return [self.judged[value] for value in sorted(self.judged)]

    @property
    def values(self) -> list[float]:
        """All that were tried, in order."""
        return sorted([*self.judged, *self.failed])

    def visit(self, values: Iterable[float], step: str) -> bool:
        """Judge these values. Say whether any was new."""
        fresh = [value for value in dict.fromkeys(values) if value not in self.judged and value not in self.failed]
        for done, value in enumerate(fresh):
            if len(self.judged) + len(self.failed) >= _EFFORT * len(self.grid):
                self.exhausted = True
                return False
            self.progress(step, done / len(fresh))
            try:
                self.judged[value] = self.subject.point(value)
            except SwdaeError as error:
                self.failed[value] = str(error)
        return bool(fresh)

    def scan(self) -> None:
        """Judge the grid, and find where the order of the modes changes."""
        self.visit(self.grid, "Sweeping")
        if not self.judged:
            raise SwdaeError(self.failed[self.grid[len(self.grid) // 2]])
        self.progress("Finding where edges coincide", None)
        self.coincidences = self._changes_of_order()
        self.visit(self.coincidences, "Judging where edges coincide")

    def deepen(self) -> None:
        """Follow each dip to its bottom."""
        for _ in range(_SAG_ROUNDS):
            self.visit(self._beside_sags(), "Looking for dips")
        while any(self.visit(self._into_dips(measure), "Refining dips") for measure in _MEASURES):
            pass
        self.visit(self._round_bottoms(), "Refining dips")

    def outline(self) -> None:
        """Find the ends of the stretches that are too weak, blind, or without a verdict."""
        self.visit(self._between_blind(), "Outlining stretches")
        for belongs, least_width in ((self.is_weak, 0.0), (self.hides, ISOLATED), (self.failed.__contains__, ISOLATED)):
            while self.visit(self._towards_ends(belongs, least_width), "Outlining stretches"):
                pass

    def is_weak(self, value: float) -> bool:
        """Whether this value was judged, and is not detectable in practice."""
        return value in self.judged and self.judged[value].is_weak

    def hides(self, value: float) -> bool:
        """Whether this value was judged, and hides something that lasts."""
        return value in self.judged and self.judged[value].hides

    def runs(self, belongs: Callable[[float], bool]) -> list[list[float]]:
        """Give the unbroken runs of tried values that meet a condition."""
        return [list(run) for inside, run in groupby(self.values, belongs) if inside]

    def around(self, run: Sequence[float]) -> tuple[float, float]:
        """Give the nearest tried values outside a run, or the ends of the range."""
        values = [self.axis.low, *self.values, self.axis.high]
        return values[values.index(run[0], 1) - 1], values[values.index(run[-1], 1) + 1]

    def _changes_of_order(self) -> list[float]:
        """Bisect on the schedule alone, which costs far less than a verdict."""
        order, found = cache(self.subject.order_of_modes), []
        pending = deque(pairwise(self.grid))
        while pending:
            low, high = pending.popleft()
            if order(low) == order(high) or None in (order(low), order(high)):
                continue
            spent = order.cache_info().currsize >= _EFFORT * len(self.grid)
            self.exhausted |= spent
            if spent or self.axis.gap(low, high) < FINEST:
                found.append(self.axis.simplest(low, high))
            else:
                middle = self.axis.between(low, high)
                pending += [(low, middle), (middle, high)]
        return sorted(set(found))

    def _triples(self) -> Iterable[tuple[SweepPoint, SweepPoint, SweepPoint]]:
        """Where edges coincide, the sensors' scale and so the measures jump a little. That makes no dip beside it."""
        points = [each for each in self.points if each.value not in self.coincidences or each.is_weak]
        return zip(points, points[1:], points[2:], strict=False)

    def _is_exact(self, point: SweepPoint) -> bool:
        """Whether this is as good as at a blind point whose value is known."""
        known = filter(self.hides, [*self.coincidences, self.axis.low, self.axis.high])
        return any(self.axis.gap(value, point.value) < ISOLATED for value in known)

    def _beside_sags(self) -> list[float]:
        wanted = []
        for left, middle, right in self._triples():
            share = self.axis.gap(left.value, middle.value) / max(self.axis.gap(left.value, right.value), FINEST)
            chord = (1 - share) * left.sight + share * right.sight
            if chord - middle.sight > _SAG and not self._is_exact(middle):
                sides = [(left.value, middle.value), (middle.value, right.value)]
                wanted += [self.axis.between(*side) for side in sides if self.axis.gap(*side) > ISOLATED]
        return wanted

    def _dips(self, measure: Measure) -> list[tuple[SweepPoint, SweepPoint, SweepPoint]]:
        lowest = [each for each in self._triples() if measure(each[0]) > measure(each[1]) <= measure(each[2])]
        return [each for each in lowest if rise(self.points, each[1], measure) > NOISE]

    def _into_dips(self, measure: Measure) -> list[float]:
        wanted = []
        for left, bottom, right in self._dips(measure):
            flat = _FLAT
            if bottom.is_weak and measure is KNOWLEDGE:
                flat = _FLAT_IF_WEAK
            rises = measure(left) - measure(bottom), measure(right) - measure(bottom)
            sides = self.axis.gap(left.value, bottom.value), self.axis.gap(bottom.value, right.value)
            # Beside a zero the margin would be no wider than the distance to it allows. This is a jump or a kink.
            too_high = bottom.verdict.margin > max(_WIDE, _STEEPEST_MARGIN * max(sides))
            if max(rises) > flat and max(sides) > _FINEST_DIP and not too_high and not self._is_exact(bottom):
                wanted.append(self.axis.value(self.axis.position(bottom.value) + _step(sides, rises)))
        return wanted

    def _round_bottoms(self) -> list[float]:
        dips = [dip for measure in _MEASURES for dip in self._dips(measure) if not self._is_exact(dip[1])]
        return [self.axis.simplest(left.value, right.value) for left, _, right in dips]

    def _between_blind(self) -> list[float]:
        pairs = [pair for run in self.runs(self.hides) if len(run) <= _FEW for pair in pairwise(run)]
        return [self.axis.between(*pair, GOLDEN) for pair in pairs if self.axis.gap(*pair) > ISOLATED]

    def _towards_ends(self, belongs: Callable[[float], bool], least_width: float) -> list[float]:
        wanted = []
        for run in self.runs(belongs):
            width = self.axis.gap(run[0], run[-1])
            if width < least_width:
                continue
            enough = min(max(_BOUNDARY_SHARE * width, FINEST), ISOLATED)
            for inside, outside in zip((run[0], run[-1]), self.around(run), strict=True):
                if (gap := self.axis.gap(inside, outside)) > enough:
                    # While the run is far narrower than the gap, its order of size is sought first.
                    share = min(0.5, math.sqrt(max(width, FINEST) / gap))
                    wanted.append(self.axis.between(inside, outside, share))
        return wanted


def _climbs(points: Sequence[SweepPoint], bottom: SweepPoint, measure: Measure) -> list[tuple[float, bool]]:
    """For each side, give how far a measure climbs before it falls below `bottom`, and whether it ever does."""
    index, level, found = points.index(bottom), measure(bottom), []
    for side, ties_count in ((points[:index][::-1], True), (points[index + 1 :], False)):
        highest, falls = 0.0, False
        for height in (measure(point) - level for point in side):
            if falls := height < 0 or (ties_count and height == 0):
                break
            highest = max(highest, height)
        found.append((highest, falls))
    return found


def rise(points: Sequence[SweepPoint], bottom: SweepPoint, measure: Measure) -> float:
    """Give the depth of a dip. A side that an end of the range cuts short need only rise at all."""
    sides = _climbs(points, bottom, measure)
    heights = [height for height, _ in sides]
    if min(heights) <= 0:
        return 0.0
    limiting = [height for height, falls in sides if falls or (height < NOISE and bottom.is_weak)]
    return min(limiting, default=max(heights))


def _step(sides: tuple[float, float], rises: tuple[float, float]) -> float:
    """Give the way from a dip's lowest point to the next one to try. Near a zero, exp(2 × measure) is a parabola."""
    left, right = sides
    up_left, up_right = (math.expm1(2 * min(each, _STEEPEST)) for each in rises)
    curvature = up_left * right + up_right * left
    least = _LEAST_STEP * max(sides)
    if curvature > 0:
        vertex = (up_left * right**2 - up_right * left**2) / (2 * curvature)
        if abs(vertex) > least:
            return vertex
    return math.copysign((1 - GOLDEN) * max(sides), right - left)
