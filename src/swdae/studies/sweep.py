"""Run a sweep: search the range, say which values are blind, and choose sensors for all of it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from swdae._arrays import frozen
from swdae._errors import SwdaeError
from swdae.accuracy.sensor_sets import GOALS, SensorSet
from swdae.analysis.verdicts.verdict import Progress
from swdae.studies.sweep_axis import Axis
from swdae.studies.sweep_point import AMPLE, SweepPoint, SweepTarget
from swdae.studies.sweep_result import Blind, Failure, Sweep, Weak
from swdae.studies.sweep_search import ISOLATED, KNOWLEDGE, Search, rise

_DEEP = 0.5
"""A dip in knowledge of this depth is a direction that fades. Halving its uncertainty is worth 0.69."""
_MOST_SETS = 500
"""Of one size. Each takes at least a verdict, and those that serve take a whole search."""
_UNCHANGED = 1e-9
"""Margins that differ by less than this share do so by rounding."""


def run_sweep(
    subject: SweepTarget, axis: Axis, points: int, choose: bool, progress: Progress, also: Iterable[float] = ()
) -> Sweep:
    """Search a range, starting from a grid of so many `points`. Some values may `also` be wanted."""
    search = Search(subject, axis, points, progress)
    search.scan()
    search.deepen()
    search.visit(also, "Judging further values")
    search.outline()
    judged, sets = search.points, {}
    if choose:
        chooser = _Chooser(search)
        sets = {goal: chooser.smallest(goal) for goal in GOALS}
    return Sweep(
        name=axis.name,
        range=(axis.low, axis.high),
        logarithmic=axis.logarithmic,
        values=frozen(np.array([point.value for point in judged])),
        verdicts=tuple(point.verdict for point in judged),
        blind=_blind(search),
        weak=tuple(Weak(search.around(run), _worst(search, run).unknown) for run in search.runs(search.is_weak)),
        failed=tuple(
            Failure((run[0], run[-1]), search.failed[run[0]]) for run in search.runs(search.failed.__contains__)
        ),
        sensor_sets=sets,
        complete=not search.exhausted,
        notes=_notes(search, choose),
    )


def _worst(search: Search, values: list[float]) -> SweepPoint:
    return min((search.judged[value] for value in values), key=KNOWLEDGE)


def _blind(search: Search) -> tuple[Blind, ...]:
    """A blind value hides something exactly, or is the bottom of a dip in which a direction is lost in practice."""
    points, found = search.points, []
    fewest_unknown = min(len(point.unknown) for point in points)
    ever_practical = not all(point.is_weak for point in points)

    def is_blind(value: float) -> bool:
        if not search.is_weak(value):
            return False
        point = search.judged[value]
        loses_more = ever_practical or len(point.unknown) > fewest_unknown
        return point.hides or (loses_more and rise(points, point, KNOWLEDGE) > _DEEP)

    blind_runs = search.runs(is_blind)
    for weak in search.runs(search.is_weak):
        inside = [run for run in blind_runs if weak[0] <= run[0] <= weak[-1]]
        for run in _merged(search.axis, inside):
            point, stretch = _representative(search, run), None
            if search.axis.gap(run[0], run[-1]) > ISOLATED:
                stretch = run[0], run[-1]
            found.append(Blind(point.value, point.unknown, stretch, search.around(weak), point.verdict.in_doubt))
    return tuple(found)


def _merged(axis: Axis, runs: list[list[float]]) -> list[list[float]]:
    """Join runs that only rounding keeps apart."""
    merged: list[list[float]] = []
    for run in runs:
        if merged and axis.gap(merged[-1][-1], run[0]) < ISOLATED:
            merged[-1] += run
        else:
            merged.append(list(run))
    return merged


def _representative(search: Search, run: list[float]) -> SweepPoint:
    """Give the middle of a stretch. Of values that are one point, give the most exact."""
    axis = search.axis
    if axis.gap(run[0], run[-1]) > ISOLATED:
        middle = axis.between(run[0], run[-1])
        return search.judged[min(run, key=lambda value: axis.gap(value, middle))]
    exact = [value for value in run if value in (*search.coincidences, axis.low, axis.high)]
    simplest = [value for value in run if value == axis.simplest(run[0], run[-1])]
    return _worst(search, exact or simplest or run)


def _notes(search: Search, choose: bool) -> tuple[str, ...]:
    points = search.points
    notes = [
        f"{len(points)} values were judged: a grid of {search.grid_points}, {len(search.coincidences)} at which the "
        "order of the modes changes, and more in each dip. The search can miss a blind point that leaves no dip on "
        "the grid, or one of several within a step of it. More points narrow that gap. All other values stayed fixed."
    ]
    if search.exhausted:
        notes.append(
            "The search reached its limit before it was done, so blind points may be missing or misplaced. "
            "Sweep a shorter range, or give more points."
        )
    margins = [point.verdict.margin for point in points]
    is_flat = max(margins) - min(margins) <= _UNCHANGED * max(margins)
    if is_flat and all(each.verdict.practical for each in points) and not _moves_edges(search):
        notes.append(f"The margin does not depend on {search.axis.name}. Check that nothing overrides what it sets.")
    least = min(points, key=lambda point: point.verdict.margin)
    if least.verdict.margin < AMPLE and not any(point.is_weak for point in points):
        notes.append(
            f"The margin falls to {least.verdict.margin:.3g} at {least.value:.7g}. An estimate converges slowly there."
        )
    if doubted := sum(point.verdict.in_doubt for point in points):
        notes.append(f"Rounding may have decided {doubted} of the verdicts.")
    if choose:
        notes.append(
            "The sets are determinable at every value tried. An isolated value at which a direction is hidden but "
            "decays is not blind, and may have been passed over."
        )
    return tuple(notes)


def _moves_edges(search: Search) -> bool:
    """Whether the schedule differs between the first and the last value judged, or in its order between them."""
    first, last = (search.subject.at(search.points[k].value).switching for k in (0, -1))
    return bool(search.coincidences or (first and last and not np.array_equal(first.durations, last.durations)))


class _Chooser:
    """Each set gets its own search, as its dips lie elsewhere. Values that ruled out one set are tried first."""

    def __init__(self, whole: Search) -> None:
        self._whole = whole
        self._names = whole.points[0].verdict.outputs
        self._searches = {tuple(range(len(self._names))): whole}
        self._telling = [whole.points[len(whole.points) // 2].value, *whole.coincidences]
        self._always_practical = not any(point.is_weak for point in whole.points)

    def smallest(self, goal: str) -> tuple[SensorSet, ...]:
        """Give the smallest sets that reach a goal, the widest margin first."""

        def suffices(point: SweepPoint) -> bool:
            too_weak = point.is_weak and self._always_practical
            return getattr(point.verdict, goal) and not point.hides and not too_weak

        numbers = range(len(self._names))
        if not self._serves(tuple(numbers), suffices):
            return ()
        for size in range(len(numbers) + 1):
            if comb(len(numbers), size) > _MOST_SETS:
                raise SwdaeError(
                    f"No set of fewer than {size} sensors serves the whole range, and there are too many larger ones. "
                    "Name fewer candidates."
                )
            if found := [chosen for chosen in combinations(numbers, size) if self._serves(chosen, suffices)]:
                break
        return tuple(sorted(map(self._described, found), key=lambda each: -each.margin))

    def _described(self, chosen: tuple[int, ...]) -> SensorSet:
        margin = min(point.verdict.margin for point in self._searches[chosen].points)
        return SensorSet(tuple(self._names[k] for k in chosen), margin)

    def _serves(self, chosen: tuple[int, ...], suffices: Callable[[SweepPoint], bool]) -> bool:
        whole = self._whole
        if chosen not in self._searches:
            subject = replace(whole.subject, outputs=chosen)
            self._searches[chosen] = Search(subject, whole.axis, whole.grid_points, self._progress)
            self._searches[chosen].coincidences = whole.coincidences
        search = self._searches[chosen]

        def fails() -> bool:
            bad = [point.value for point in search.points if not suffices(point)]
            self._telling = list(dict.fromkeys([*bad[:1], *self._telling]))
            return bool(bad) or any(value in whole.judged for value in search.failed)

        for value in [*self._telling, *whole.grid]:
            search.visit([value], "")
            if fails():
                return False
        search.deepen()
        whole.exhausted |= search.exhausted
        return not fails() and not _blind(search)

    def _progress(self, step: str, done: float | None) -> None:
        self._whole.progress("Choosing sensors", None)
