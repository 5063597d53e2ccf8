"""Move a board's triggers together through the period."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from swdae._arrays import Array
from swdae.analysis.sampling.sampled import phases_of
from swdae.analysis.sampling.triggers import Triggering, edge_phases, trigger_notices
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.schedule import known_switching
from swdae.jobs.board import Board
from swdae.studies.sweep_axis import Axis
from swdae.studies.sweep_point import SweepTarget, SweptModel
from swdae.studies.sweep_result import Sweep

NAME = "sample"
_NARROWEST = 0.02
"""Of the period. A shorter gap between edges leaves no room for a sample once the ringing has died."""
_MOST_MIDDLES = 8
"""Of the widest gaps. Each may take an accuracy."""
_DIGITS = 2
"""Of a phase that is proposed. It then still lies well inside the narrowest gap."""
_AS_GOOD = 1.1
"""A phase within this factor of the best is as good, so the one further from any edge is chosen."""


@dataclass(frozen=True, eq=False)
class MovedTriggers:
    """Triggers at fixed `offsets` from the first one, whose phase is the swept value."""

    offsets: tuple[float, ...]
    triggering: Triggering

    @classmethod
    def of(cls, operation: SweptModel) -> "MovedTriggers":
        """Take the triggers of an operation, with the moving ones where they are placed for it."""
        system, schedule, triggering = operation
        assert triggering is not None
        schedule = known_switching(system, schedule)
        phases = phases_of(Coordinates.on(system, schedule, None, True), schedule, triggering)
        return cls(tuple(phase - phases[0] for phase in phases), triggering)

    def phases(self, value: float) -> tuple[float, ...]:
        """Give the phases in rising order."""
        return tuple(sorted({float(value + offset) % 1 % 1 for offset in self.offsets}))  # −1e-17 % 1 is 1

    def board(self, board: Board, value: float) -> Board:
        """Give a board with its triggers moved."""
        return replace(board, settings=replace(board.settings, sample=self.phases(value)))

    def subject(self, fixed: SweepTarget) -> SweepTarget:
        """Give a subject whose triggers move."""
        moved = replace(fixed, at=self._moving(fixed.at))
        if fixed.ideal_at and fixed.sealed_at:
            return replace(moved, ideal_at=self._moving(fixed.ideal_at), sealed_at=self._moving(fixed.sealed_at))
        return moved

    def _moving(self, operation_at: Callable[[float], SweptModel]) -> Callable[[float], SweptModel]:
        """Give operations whose triggers move. Their model does not change, so it is made once."""
        fixed = cache(operation_at)

        def moved(value: float) -> SweptModel:
            sampling = replace(self.triggering.sampling, phases=self.phases(value), middles=False, moving=0)
            return fixed(0.0)._replace(triggering=replace(self.triggering, sampling=sampling))

        return moved

    def middles(self, axis: Axis) -> list[float]:
        """Give the values in a range at which the triggers lie furthest from the edges."""
        meetings = np.sort(self._meetings() % 1)
        gaps = np.diff(meetings, append=meetings[:1] + 1)
        widest = [k for k in np.argsort(-gaps)[:_MOST_MIDDLES] if gaps[k] > _NARROWEST]
        phases = np.round(meetings[widest] + gaps[widest] / 2, _DIGITS)
        values = np.round(axis.low + (phases - axis.low) % 1, 12)
        return sorted(value for value in values.tolist() if value <= axis.high)

    def best(self, found: Sweep) -> float | None:
        """Give the value with the least error, or else the widest margin. None if no value will do."""
        costs = {}
        for value, verdict in zip(found.values.tolist(), found.verdicts, strict=True):
            is_weak = any(weak.stretch[0] < value < weak.stretch[1] for weak in found.weak)
            if is_weak or not verdict.practical or self._meets_an_edge(value):
                continue
            if found.accuracy is None:
                costs[value] = 1 / verdict.margin
            elif value in found.accuracy:
                costs[value] = found.accuracy.demands.overall(found.accuracy[value])
        if not costs:
            return None
        least = min(costs.values())
        good = [value for value, cost in costs.items() if cost <= _AS_GOOD * least]
        return max(good, key=lambda value: (self._clearance(value), value == round(value, _DIGITS)))

    def _meetings(self) -> Array:
        """The values at which a trigger lies on an edge, up to whole periods."""
        return np.subtract.outer(edge_phases(self.triggering.gates), self.offsets).ravel()

    def _clearance(self, value: float) -> float:
        """The distance to the nearest edge, rounded so that rise times and dead time do not decide."""
        return round(float(np.abs((self._meetings() - value + 0.5) % 1 - 0.5).min(initial=1.0)), _DIGITS)

    def _meets_an_edge(self, value: float) -> bool:
        return bool(trigger_notices(self.phases(value), self.triggering.gates, self.triggering.dead_time))
