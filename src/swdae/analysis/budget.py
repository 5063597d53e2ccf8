"""The accuracy that the convergence theorem asks of the local estimates."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from swdae._arrays import Array, frozen, real_number, whole_number
from swdae._errors import SwdaeError
from swdae.analysis.coordinates import Coordinates
from swdae.analysis.gains import LocalSystem
from swdae.analysis.partition import Windows
from swdae.analysis.schedule import known_switching
from swdae.analysis.window import Window
from swdae.model.mode import Mode
from swdae.model.switching import Switching
from swdae.model.system import SwitchedSystem, as_system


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


def largest_accuracy(windows: Iterable[Window], rate: float) -> float:
    """The ε of `eq:epsChoice`: (α̂ − α) / c in the worst window, or zero if one does not contract that fast."""
    rooms = [(rate - w.contraction if w.contracts else 0.0, w.error_gain) for w in windows]
    return min(0.0 if room <= 0 else room / gain if gain else np.inf for room, gain in rooms)


def accuracy_budget(
    system: SwitchedSystem | Mode,
    switching: Switching | None = None,
    *,
    rate: float = 1.0,
    window: int | None = None,
    weight: Any = None,
    impulses: bool = True,
) -> Budget:
    """Find the largest local error ε that still shrinks the error by `rate` per window, and gains that meet it.

    `window` counts segments; by default the windows are those of `detectability` and `IntervalObserver`.
    """
    system = as_system(system)
    switching = known_switching(system, switching)
    if not 0 < (rate := real_number(rate, "rate")) <= 1:
        raise SwdaeError(f"rate must lie in (0, 1], not {rate:g}.")
    coordinates = Coordinates.on(system, switching, weight, impulses)
    lookup = Windows(coordinates, switching)
    spans = lookup.closed(None if window is None else whole_number(window, "window", 1))
    windows = list(dict.fromkeys(lookup(*span) for span in spans))
    accuracy, alpha = largest_accuracy(windows, rate), max(w.contraction for w in windows)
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
        probes = sorted(lengths) if len(lengths) <= 16 else np.geomspace(min(lengths), max(lengths), 16).tolist()
        if found := local.design(min(accuracy, 0.99), probes):
            gains[mode] = frozen(local.to_state_gain(found[0]))
    return Budget(accuracy, rate, alpha, max(w.error_gain for w in windows), tuple(spans), MappingProxyType(gains))
