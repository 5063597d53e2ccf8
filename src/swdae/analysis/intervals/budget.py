"""The accuracy that the convergence theorem asks of the local estimates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from swdae._arrays import Array, frozen, real_number
from swdae._errors import SwdaeError
from swdae.analysis.intervals.gains import LocalSystem
from swdae.analysis.intervals.partition import Windows, window_sizes
from swdae.analysis.windows.coordinates import Coordinates, Weight
from swdae.analysis.windows.schedule import known_switching
from swdae.analysis.windows.window import Window
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, as_system

_MOST_DURATIONS = 16
"""A gain is tried on at most this many of a mode's durations. Its error changes smoothly between them."""
_LOOSEST_ACCURACY = 0.99
"""However much room the budget leaves, a gain should shrink the local error."""


@dataclass(frozen=True, eq=False)
class Budget:
    """Local estimates with |ẑ − z| ≤ `accuracy` × |z| shrink the error by `rate` in each window (`thm:convergence`).

    Attributes
    ----------
    contraction, error_gain
        The largest α and c of any window.
    windows
        Each window's first segment and the one after its last; for a periodic schedule, those that repeat.
    gains
        For each mode, a Luenberger gain of shape (n, p) that meets the budget, as `Luenberger` takes it. A mode is
        left out if floating point holds no such gain; `LeastSquares` still serves there.
    """

    accuracy: float
    rate: float
    contraction: float
    error_gain: float
    windows: tuple[tuple[int, int], ...]
    gains: Mapping[Hashable, Array]

    def __repr__(self) -> str:
        windows = f"α = {self.contraction:.6g} and c = {self.error_gain:.6g}"
        return f"<Budget: ε ≤ {self.accuracy:.6g} for a rate of {self.rate:g}, with {windows}>"


def largest_accuracy(windows: Iterable[Window], rate: float) -> float:
    """The ε of `eq:epsChoice`: (α̂ − α) / c in the worst window, or zero if one does not contract that fast."""
    return min(_allowed_accuracy(window, rate) for window in windows)


def _allowed_accuracy(window: Window, rate: float) -> float:
    room = rate - window.contraction
    if not window.contracts or room <= 0:
        return 0.0
    if not window.error_gain:
        return np.inf
    return room / window.error_gain


def accuracy_budget(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    *,
    rate: float = 1.0,
    window: int | Sequence[int] | None = None,
    weight: Weight | None = None,
    impulses: bool = True,
) -> Budget:
    """Find the largest local error ε that still shrinks the error by `rate` per window, and gains that meet it.

    `window` counts segments; by default the windows are those of `detectability` and `IntervalObserver`.
    """
    system = as_system(system)
    switching = known_switching(system, switching)
    rate = real_number(rate, "rate")
    if not 0 < rate <= 1:
        raise SwdaeError(f"rate must lie in (0, 1], not {rate:g}.")
    coordinates = Coordinates.on(system, switching, weight, impulses)
    lookup = Windows(coordinates, switching)
    spans = lookup.lasting() if window is None else lookup.closed(window_sizes(window))
    windows = list(dict.fromkeys(lookup(*span) for span in spans))
    accuracy = largest_accuracy(windows, rate)
    alpha = max(each.contraction for each in windows)
    if not accuracy > 0:
        raise SwdaeError(
            f"No local accuracy gives a rate of {rate:g}: even exact estimates leave α = {alpha:.6g} in some window. "
            "Use longer windows or more sensors."
        )
    durations: dict[Hashable, set[float]] = {}
    for each in windows:
        for mode, segment in zip(each.modes, each.segments, strict=True):
            durations.setdefault(mode, set()).add(segment.duration)
    gains = {}
    for mode, lengths in durations.items():
        local = LocalSystem(coordinates, mode, max(lengths))
        probes = sorted(lengths)
        if len(probes) > _MOST_DURATIONS:
            probes = np.geomspace(probes[0], probes[-1], _MOST_DURATIONS).tolist()
        if found := local.design(min(accuracy, _LOOSEST_ACCURACY), probes):
            gains[mode] = frozen(local.to_state_gain(found[0]))
    return Budget(accuracy, rate, alpha, max(w.error_gain for w in windows), tuple(spans), MappingProxyType(gains))
