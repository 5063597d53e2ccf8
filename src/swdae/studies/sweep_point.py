"""The verdict at one value of a sweep, and what the search needs to know beside it."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from swdae._errors import SwdaeError
from swdae.analysis import visibility
from swdae.analysis.sampling.sampled import sampled_window
from swdae.analysis.sampling.triggers import Triggering, segment_at
from swdae.analysis.verdicts.detectability import judge
from swdae.analysis.verdicts.verdict import Verdict
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.directions import ROUGHLY, name_directions
from swdae.analysis.windows.schedule import known_switching
from swdae.analysis.windows.window import Window
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, family_of

_MOST_STATES, _MOST_MODES = 24, 64
"""Beyond these a verdict may avoid reducing each mode, and following every direction would cost far more than it."""
_KNOWN = 1e-9
"""A direction of which less is left is known, and what is left of it may be rounding."""
AMPLE = 2.0
"""Leakage alone does not halve an uncertainty in ten periods, so a wider margin is not examined for it."""
_LEAST_MARGIN = 1e-100
"""Keeps the logarithm finite where the state overflows."""


class SweptModel(NamedTuple):
    """A model at one value. None serves as the schedule of a system with one mode."""

    system: SwitchedSystem
    switching: Switching | None
    triggering: Triggering | None = None


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One value that was judged.

    Attributes
    ----------
    unknown
        The directions that real sensors leave unknown.
    is_weak
        Whether it is not detectable in practice, or only thanks to leakage.
    hides
        Whether something lasting is hidden here, exactly or but for leakage.
    knowledge
        The logarithm of the factor by which a patient observer shrinks the volume of its uncertainty. The margin
        follows the worst direction alone. This falls when any direction fades, so one cannot mask another.
    sight
        The like for what the outputs show in a few periods. Its dips are far wider, so a grid meets them.
    """

    value: float
    verdict: Verdict
    unknown: tuple[str, ...]
    is_weak: bool
    hides: bool
    log_margin: float
    knowledge: float
    sight: float


@dataclass(frozen=True, eq=False)
class SweepTarget:
    """A model as a function of the value, and its sensors.

    One with switches that leak is also given with ideal ones, and sealed: with their RON but no leakage.
    """

    at: Callable[[float], SweptModel]
    ideal_at: Callable[[float], SweptModel] | None = None
    sealed_at: Callable[[float], SweptModel] | None = None
    weight: Any = None
    impulses: bool = True
    outputs: Sequence[int] | None = None

    def order_of_modes(self, value: float) -> Hashable:
        """Give which mode follows which, and which the triggers meet. None if the model fails.

        It changes where an edge passes another edge or a trigger.
        """
        try:
            _, switching, triggering = self.at(value)
        except SwdaeError:
            return None
        if switching is None:
            return frozenset()
        modes = switching.modes[switching.lead :]
        following = [*modes[1:], modes[0]]
        changes = frozenset(pair for pair in zip(modes, following, strict=True) if pair[0] != pair[1])
        sampled = []
        if triggering:
            times = [phase * triggering.period for phase in triggering.sampling.phases]
            sampled = [switching.modes[segment_at(switching, time)[0]] for time in times]
        return frozenset(modes), changes, frozenset(sampled)

    def point(self, value: float) -> SweepPoint:
        """Judge one value."""
        point, switching = self._judged(self.at(value), value)
        verdict = point.verdict
        if not verdict.detectable:
            return replace(point, unknown=verdict.undetectable, hides=True)
        if verdict.triggers and verdict.unseen:
            return replace(point, unknown=verdict.unseen, hides=True)
        if not verdict.practical and _hidden_lasts(verdict, switching):
            point = replace(point, hides=True)
        if not self.ideal_at or not self.sealed_at or (verdict.practical and verdict.margin > AMPLE):
            return point
        with suppress(SwdaeError):  # ideal switches may short a source, and what was found until then stands
            sealed, _ = self._judged(self.sealed_at(value), value)
            if sealed.is_weak:
                point = replace(point, unknown=sealed.unknown, is_weak=True)
            # Ideal switches also lose the damping of RON, so they are asked only about what is lost with it.
            if point.is_weak and (hidden := self._verdict(self.ideal_at(value)).undetectable):
                point = replace(point, unknown=point.unknown or hidden, hides=True)
        return point

    def _prepared(self, operation: SweptModel) -> tuple[Coordinates, Switching]:
        switching = known_switching(operation.system, operation.switching)
        return Coordinates.on(operation.system, switching, self.weight, self.impulses, self.outputs), switching

    def _verdict(self, operation: SweptModel) -> Verdict:
        return judge(*self._prepared(operation), triggering=operation.triggering)

    def _judged(self, operation: SweptModel, value: float) -> tuple[SweepPoint, Switching]:
        coordinates, switching = self._prepared(operation)
        verdict = judge(coordinates, switching, triggering=operation.triggering)
        log_margin = math.log(max(verdict.margin, _LEAST_MARGIN))
        unknown, knowledge, sight = verdict.hidden, log_margin, log_margin
        if len(coordinates.scales) <= _MOST_STATES and len(set(switching.modes)) <= _MOST_MODES:
            if operation.triggering:
                window = sampled_window(coordinates, switching, operation.triggering)
                glances = [window]
            else:
                window = Window.of(coordinates, switching, switching.lead, len(switching.durations))
                glances = _glances(window, switching)
            unknown, knowledge = _patient_view(window, switching.periodic)
            sight = sum(_sight(each, switching.periodic) for each in glances)
        if verdict.practical:
            unknown = ()
        return SweepPoint(
            value, verdict, unknown, not verdict.practical, False, log_margin, knowledge, sight
        ), switching


def _patient_view(window: Window, periodic: bool) -> tuple[tuple[str, ...], float]:
    """Give the directions that stay unknown and the knowledge gained, over the span that `practical` is judged on."""
    blocks = visibility.segment_blocks(window)
    if periodic:
        left = visibility.patient_uncertainty(visibility.joined(blocks))
    else:
        left = visibility.uncertainty(blocks, window.size)
    sizes = np.linalg.svd(left, compute_uv=False)
    knowledge = -float(np.log(np.maximum(sizes, _KNOWN * max(1.0, sizes[0]))).sum())
    unknown = visibility.unknown_directions(left)
    if not len(unknown):
        return (), knowledge
    return name_directions(unknown, window.coordinates, ROUGHLY), knowledge


def _glances(window: Window, switching: Switching) -> list[Window]:
    """A mode that holds for ever has no period of its own, so it is looked at on the time scale of each pole."""
    modes = set(switching.modes[switching.lead :])
    if len(modes) > 1 or not switching.periodic:
        return [window]
    mode, coordinates = modes.pop(), window.coordinates
    rates = np.abs(np.linalg.eigvals(family_of(coordinates.system).reduction(mode).J))
    durations = 1 / np.maximum(rates, 1 / window.duration)
    return [Window.of(coordinates, Switching([mode], [duration]), 0, 1) for duration in durations]


def _sight(window: Window, periodic: bool) -> float:
    """Add up the logarithms of the observability matrix's singular values. One period for each state shows all."""
    block = visibility.joined(visibility.segment_blocks(window))
    if periodic:
        block = visibility.joined([block] * window.size)
    rows = np.vstack([block[0], np.zeros((window.size, window.size))])
    if not np.isfinite(rows).all():
        return 0.0
    sizes = np.linalg.svd(rows, compute_uv=False)
    return float(np.log(np.hypot(sizes, _KNOWN * max(1.0, sizes[0]))).sum())


def _hidden_lasts(verdict: Verdict, switching: Switching) -> bool:
    """Whether what is hidden keeps over half its size for as long as anyone would wait."""
    wait = switching.end - switching.start
    if switching.period:
        wait = visibility.PATIENCE * switching.period
    return bool(verdict.hidden) and verdict.decay_rate * wait < math.log(2)
