"""The paper's observer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array, freeze_fields, real_number
from swdae._errors import SwdaeError
from swdae.analysis.intervals.budget import largest_accuracy
from swdae.analysis.intervals.partition import Windows, window_sizes
from swdae.analysis.visibility import FAINT, faint_directions
from swdae.analysis.windows.coordinates import Coordinates, Weight
from swdae.analysis.windows.schedule import known_switching
from swdae.analysis.windows.window import Window
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, as_system
from swdae.observers.interval.designs import Designs
from swdae.observers.interval.local import LeastSquares, LocalEstimator, Luenberger, OwnEstimator
from swdae.pencil.subspaces import spectral_radius

_RESOLVED = 1e-8
"""A fit of the samples resolves what shows this strongly: half the digits of a float."""
_CONVERGES = 1 - 1e-9
"""A spectral radius above this is 1, up to the rounding of a cycle of windows."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """Whether `thm:convergence` covers an observer. Its condition is sufficient, not necessary.

    Attributes
    ----------
    accuracy, allowed
        The largest ε of the local estimators, and the largest that `eq:epsChoice` allows in every window.
        ε is infinite if some direction is seen too faintly for any local estimate in floating point.
    error_map, spectral_radius
        For a periodic schedule: the map of the error over one cycle of windows, on exact data. The observer
        converges just when its spectral radius is below 1.
    """

    certified: bool
    accuracy: float
    allowed: float
    error_map: Array | None
    spectral_radius: float | None

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __bool__(self) -> bool:
        return bool(self.certified)

    def __repr__(self) -> str:
        text = (
            f"{'Certified' if self.certified else 'Not certified'}: "
            f"ε = {self.accuracy:.6g}, and the theorem allows {self.allowed:.6g}."
        )
        if self.spectral_radius is None:
            return text
        fate = "does not converge"
        if self.spectral_radius < _CONVERGES:
            fate = "converges"
        return f"{text} On exact data it {fate}: the error map has spectral radius {self.spectral_radius:.6g}."


@dataclass(frozen=True, eq=False)
class IntervalObserver:
    """Algorithm 1 of Tanwani and Trenn: a copy of the system, corrected at the end of each window.

    Parameters
    ----------
    window
        Segments in each window, or a list of such counts that are taken in turn. By default a window lasts until it
        contracts and has enough samples.
    local
        The local estimator. The default is `Luenberger` with gains from the accuracy budget, where every segment has 32
        samples for each local state.
    delay
        The time Δ that computing a correction takes. The last Δ of each window is not used, and the correction is
        carried across it, so that it comes on time.
    pool
        Fit each window's samples all together. Windows whose segments have too few samples are pooled in any case.
    weight
        The norm |W x| in which windows must contract and corrections are least; see `detectability`.
    """

    window: int | Sequence[int] | None = None
    local: LocalEstimator | None = None
    delay: float = 0.0
    pool: bool = False
    weight: Weight | None = None

    def __post_init__(self) -> None:
        sizes = window_sizes(self.window)
        if len(sizes) > 1 or isinstance(self.window, Sequence):
            freeze_fields(self, window=sizes)
        if self.local is not None and not isinstance(self.local, LocalEstimator):
            raise SwdaeError(
                f"local must be a Luenberger, BackAndForth, LeastSquares or OwnEstimator, not {self.local!r}."
            )
        if real_number(self.delay, "delay") < 0:
            raise SwdaeError(f"delay must not be negative, but is {self.delay:g}.")
        if self.pool and self.local is not None:
            raise SwdaeError("A pooled window uses no local estimator, so give pool or local, not both.")

    def certify(
        self,
        system: SwitchedSystem | Mode,
        switching: Switching | None = None,
        *,
        impulses: bool = True,
        impulse_error: float = 0.0,
    ) -> Certificate:
        """Check `eq:epsChoice` for this observer, given enough samples.

        `impulse_error` bounds the relative error of the measured impulses.
        """
        system = as_system(system)
        switching = known_switching(system, switching)
        coordinates = Coordinates.on(system, switching, self.weight, impulses)
        lookup = Windows(coordinates, switching, self.delay)
        windows = [lookup(*span) for span in lookup.closed(window_sizes(self.window))]
        designs = Designs(len(system.states), self.local or Luenberger())
        impulse_error = real_number(impulse_error, "impulse_error")
        distinct = list(dict.fromkeys(windows))
        allowed = largest_accuracy(distinct, 1.0)
        floor = _RESOLVED if self.pool or isinstance(self.local, LeastSquares) else FAINT
        if any(len(faint_directions(window, floor)) > len(window.hidden) for window in distinct):
            for window in distinct:
                designs.for_window(window)  # unusable gains are still an error
            return Certificate(False, np.inf, allowed, None, None)
        judged = {window: self._judge(window, designs, impulse_error) for window in distinct}
        certified = all(accuracy < largest_accuracy([window], 1.0) for window, (accuracy, _) in judged.items())
        accuracy = max(accuracy for accuracy, _ in judged.values())
        if isinstance(self.local, OwnEstimator):  # only a bound on its error is known
            accuracy += np.inf if self.local.accuracy is None else real_number(self.local.accuracy, "accuracy")
            return Certificate(accuracy < allowed, accuracy, allowed, None, None)
        if not switching.periodic:
            return Certificate(certified, accuracy, allowed, None, None)
        cycle = np.eye(len(system.states))
        with np.errstate(all="ignore"):
            for window in windows:
                cycle = judged[window][1] @ cycle
        return Certificate(certified, accuracy, allowed, coordinates.unscaled(cycle), spectral_radius(cycle))

    def _judge(self, window: Window, designs: Designs, impulse_error: float) -> tuple[float, Array]:
        """Give a window's ε and its error map."""
        accuracy, missed = 0.0, [np.zeros((0, window.size))]
        for number, segment, carried in zip(
            designs.for_window(window), window.segments, window.transitions, strict=False
        ):
            if number >= 0:
                local, miss = designs.made[number]
                if self.pool:
                    miss = local.miss(None)
                accuracy = max(accuracy, local.accuracy(miss, segment.measured) + impulse_error * local.impulse_reach())
                missed.append(local.error(miss, segment.measured) @ carried)
        with np.errstate(all="ignore"):
            estimated = window.combination @ (window.local_stack - np.vstack(missed))
            return accuracy, window.transitions[-1] @ (np.eye(window.size) - estimated)
