"""The local estimates of a run, for its result."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swdae._arrays import Array, Integers
from swdae.analysis.intervals.interval import local_spaces
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.observers.interval.run import Closed, IntervalRun


@dataclass(frozen=True, eq=False, repr=False)
class LocalEstimates(Sequence[tuple[Array, ...]]):
    """For each window, its segments' ẑₖ = Zₖᵀ êₖ. They are worked out when asked for, as a run may have millions."""

    _errors: Array
    _rows: Integers  # (windows, 2): each window's part of the errors
    _ends: Array
    _switching: Switching
    _bases: dict[Hashable, Array]

    @classmethod
    def of(cls, run: IntervalRun, closed: Sequence[Closed], switching: Switching) -> "LocalEstimates":
        """Gather them from the windows of each timetable."""
        offsets = np.cumsum([0, *(len(each.errors) for each in closed)])
        rows = [
            offset
            + np.column_stack(
                [
                    each.plans["first_design"],
                    np.where(each.pooled, each.plans["first_design"], each.plans["stop_design"]),
                ]
            )
            for offset, each in zip(offsets, closed, strict=False)
        ]
        systems = {local.mode: local.coordinates for local, _ in run.planner.designs.made}
        bases = {mode: local_spaces(coordinates, mode).observable for mode, coordinates in systems.items()}
        errors, ends = np.vstack([each.errors for each in closed]), np.concatenate([each.time for each in closed])
        return cls(errors, np.vstack(rows), ends, switching, bases)

    @cached_property
    def _segments(self) -> tuple[Array, Integers]:
        schedule = schedule_of(self._switching)
        starts, codes, durations = schedule.segments(0, schedule.count(self._ends[-1]))
        return starts + durations / 2, codes

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, window: Any) -> Any:
        if isinstance(window, slice):
            return [self[k] for k in range(len(self))[window]]
        errors = self._errors[slice(*self._rows[window])]
        middles, codes = self._segments
        stop, labels = int(middles.searchsorted(self._ends[window])), schedule_of(self._switching).labels
        return tuple(
            error @ self._bases[labels[code]] if labels[code] in self._bases else np.zeros(0)
            for error, code in zip(errors, codes[stop - len(errors) : stop], strict=True)
        )

    def __repr__(self) -> str:
        return f"<local estimates of {len(self)} windows>"
