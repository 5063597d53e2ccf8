"""A trial simulation, which shows the currents and voltages that the semiconductors work at."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import ChatteringError, NoOperatingPointError, SlidingError, SwdaeError
from swdae.circuits.labels import closed_switches
from swdae.simulation.trajectory import Trajectory

_EVEN_SAMPLES = 8000
_STEADY_SAMPLES = 500
_EARLY_EVENTS, _LATE_EVENTS = 100, 400
_AFTER_AN_EVENT = np.append(-1e-6, np.geomspace(1e-6, 1, 25))
"""Where to sample around an event, in units of twice the even spacing."""


@dataclass(frozen=True)
class TrialRun:
    """Samples that stand for `spans` of time. The `late` ones are from when the circuit has settled."""

    run: Trajectory | None
    spans: Array
    late: np.ndarray
    failure: SwdaeError | None = None
    """Why there is no `run`."""
    even: np.ndarray | bool = True
    """Marks the samples that were placed with no regard to events."""

    @classmethod
    def of(
        cls, simulate: Callable[[Array, list[str]], Trajectory], signals: list[str], settled: float, stop: float
    ) -> "TrialRun":
        """Sample on a golden-ratio grid, which aliases with no period, and closely after early and late events."""
        even = stop * (np.arange(1, _EVEN_SAMPLES) * (5**0.5 - 1) / 2 % 1)
        try:
            events = simulate(np.array([stop]), signals).events.time
            chosen = np.append(events[:_EARLY_EVENTS], events[-_LATE_EVENTS:])
            close = chosen[:, None] + 2 * stop / _EVEN_SAMPLES * _AFTER_AN_EVENT
            run = simulate(np.unique(np.append(even, close).clip(0, stop)), signals)
        except SwdaeError as error:  # the user's own run will report the cause
            return cls(None, np.ones(1), np.ones(1, bool), error)
        late = run.time > (min(settled, stop) + stop) / 2
        return cls(run, np.gradient(run.time), late, even=np.isin(run.time, even))

    @classmethod
    def steady(cls, simulate: Callable[[Array], Trajectory], period: float) -> "TrialRun":
        """Sample one period of a steady state evenly."""
        try:
            run = simulate(np.linspace(0, period, _STEADY_SAMPLES))
        except SwdaeError as error:
            return cls(None, np.ones(1), np.ones(1, bool), error)
        return cls(run, np.gradient(run.time), np.ones(len(run.time), bool))

    def evenly(self) -> "TrialRun":
        """Count only the even samples. They may miss what is brief, but never give an edge more than its share."""
        return replace(self, spans=np.where(self.even, np.ones(len(self.spans)), 0.0))

    def __getitem__(self, signal: str) -> Array:
        if self.run is None:
            return np.zeros(1)
        return self.run[signal]

    def closed(self, switch: str) -> np.ndarray:
        """Mark the samples at which a switch is closed."""
        if self.run is None:
            return np.ones(1, bool)
        events = self.run.events
        by_mode = {mode: switch in closed_switches(mode) for mode in set(events.modes)}
        after_event = np.array([by_mode[mode] for mode in events.modes])
        return after_event[np.maximum(np.searchsorted(events.time, self.run.time, side="right") - 1, 0)]

    def closings(self, switch: str) -> int:
        """Count how often a switch closes."""
        if self.run is None:
            return 0
        closed = np.array([switch in closed_switches(mode) for mode in self.run.events.modes])
        return int(np.count_nonzero(closed[1:] & ~closed[:-1]))

    def chatters(self, switch: str) -> bool:
        """Whether the run ended as this switch, perhaps among others, went back and forth."""
        return isinstance(self.failure, ChatteringError) and switch in self.failure.switches

    @property
    def slides(self) -> bool:
        """Whether the run ended as switches changed ever faster."""
        return isinstance(self.failure, SlidingError)

    @property
    def has_no_start(self) -> bool:
        """Whether no state of the switches gave an operating point."""
        return isinstance(self.failure, NoOperatingPointError)

    def mean(self, values: Array, rows: np.ndarray) -> float:
        """Give the mean over time of the marked samples, or zero if there are none."""
        return float(values[rows] @ self.spans[rows] / max(self.spans[rows].sum(), 1e-300))
