"""The result of an estimation."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy import bool_
from numpy.typing import NDArray

from swdae._arrays import Array
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching
from swdae.observers.kalman.consistency import Consistency
from swdae.observers.observer import Observer
from swdae.simulation.signals import Signals
from swdae.simulation.trajectory import Events


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Signals):
    """Estimated states and outputs at the sample times. Index by ``name`` or ``std(name)`` to get one signal.

    Attributes
    ----------
    observer
        The observer that ran, with any fitted noise levels filled in.
    switching
        The schedule that it followed, with the commutations of diodes. None in live use.
    warnings
        What should not be trusted. Each was also issued as a `SwdaeWarning`.
    std, output_std
        Standard deviations, from the filter and the smoother.
    innovations, innovation_std
        Each measured value less its prediction from all before it, and that difference's expected deviation.
    log_likelihood, consistency
        How well the model and its noise levels explain the measurements.
    initial_state, initial_std
        x(t₀⁻), from the smoother.
    corrections, pooled
        When the interval observer's windows ended, and whether each had its samples pooled.
    xi, local_estimates
        Each window's correction ξ, which is taken off the state, and the ẑₖ of its segments in the bases that
        `analyze_interval` gives as ``segments[k].observable``. A pooled window has none.
    events, impulses
        The estimate's jumps and impulses, as in a `Trajectory`: from the interval observer, and from a filter that was
        given impulses.
    covariances
        Of the state at each sample, if the filter was asked to keep them.
    """

    observer: Observer
    switching: Switching | None = None
    warnings: tuple[str, ...] = ()
    std: Array | None = None
    output_std: Array | None = None
    innovations: Array | None = None
    innovation_std: Array | None = None
    log_likelihood: float | None = None
    consistency: Consistency | None = None
    initial_state: Array | None = None
    initial_std: Array | None = None
    corrections: Array | None = None
    pooled: NDArray[bool_] | None = None
    xi: Array | None = None
    local_estimates: Sequence[tuple[Array, ...]] | None = None
    events: Events | None = None
    impulses: Impulses | None = None
    covariances: Array | None = None

    def _columns(self) -> dict[str, Array]:
        columns = super()._columns()
        if self.std is None or self.output_std is None:
            return columns
        return columns | {f"std({name})": std for name, std in self._named(self.std, self.output_std).items()}
