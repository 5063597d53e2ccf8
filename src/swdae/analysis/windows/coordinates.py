"""The coordinates in which ranks are decided, and the norm in which contraction is measured."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from swdae._arrays import Array, real_array
from swdae._errors import SwdaeError
from swdae._memo import remember
from swdae.analysis.windows.local import LocalView, local_view
from swdae.model.laws.record import require_linear
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, family_of, named_vector, physics_of
from swdae.pencil.balance import balance, equilibrate
from swdae.pencil.large import typical_rate
from swdae.pencil.subspaces import echelon, orthonormal
from swdae.pencil.thresholds import is_network

Weight = ArrayLike | dict[str, float]
"""The W of the norm |W x|: a matrix, one number for all states, or one for each, in order or by name."""

_WIDEST_EUCLIDEAN = 1e4
"""If the states' scales differ by more than this, the Euclidean norm would hardly see the small states."""
_LEAST_ERROR = 1e-15
"""The few roundings that even an exact mode's transition has."""
_MOST_ERROR = 1e-9
"""Noise × duration overstates the error of a stiff mode, whose fast motions die. More would hide what is seen."""
_MOST_POINTS = 16
"""Of the outputs in a segment. They only measure how strongly a state shows, and decide no rank."""
_FEWEST_SEGMENTS = 8
"""A typical window has two segments for each state, but even a small system's spans a few cycles."""
_MOST_BALANCED_MODES = 256
"""Modes share their parts, so this many show the states' scales."""


@dataclass(frozen=True, eq=False)
class Segment:
    """A mode that holds for a `duration`, of which the leading part is `measured`."""

    view: LocalView
    duration: float
    measured: float

    @cached_property
    def transition(self) -> Array:
        """exp(A_diff τ) Π."""
        with np.errstate(all="ignore"):
            transition = self.view.V @ self.view.flow(self.duration) @ self.view.P
        if not np.isfinite(transition).all():
            raise SwdaeError(f"A mode overflows within its duration of {self.duration:g}. Check its signs and units.")
        return transition

    @cached_property
    def shadow(self) -> "Segment":
        """The same with errors well above rounding."""
        return Segment(self.view.shadow, self.duration, self.measured)

    @property
    def seen(self) -> Array:
        if self.measured > 0:
            return self.view.seen
        return self.view.seen[:0]

    @property
    def error(self) -> float:
        """The relative error of the transition and of the seen rows."""
        if not self.view.noise:
            return _LEAST_ERROR
        return min(_MOST_ERROR, _LEAST_ERROR + self.view.noise * self.duration)

    @cached_property
    def response(self) -> Array:
        """The outputs at Gauss points, of shape (outputs, points, n), weighted so that squares sum to the integral."""
        nodes, weights = _gauss(min(len(self.view.V) + 1, _MOST_POINTS))
        rows = self.view.H @ self.view.flow(nodes * self.measured) @ self.view.P
        return rows.transpose(1, 0, 2) * np.sqrt(weights * self.measured)[:, None]


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Coordinates:
    """A system in coordinates x / scales in which the states are of like size, whatever their units.

    `duration` is the time scale of interest. The norm is |W x| for the given `weight`. Without one it is the energy
    norm for a circuit, Euclidean if the scales are alike, and |x / scales| if they are not.
    """

    def __init__(
        self,
        system: SwitchedSystem,
        duration: float,
        weight: Weight | None = None,
        impulses: bool = True,
        outputs: Sequence[int] | None = None,
    ) -> None:
        require_linear(system, "The theory of detectability", "`check` judges such a model at its operating point.")
        self.system, self.duration, self.impulses = system, duration, impulses
        if outputs is None:
            outputs = range(len(system.outputs))
        self.outputs = tuple(outputs)
        self.scales = _state_scales(system, duration)
        if weight is not None:
            self.norm_name, self.weight = "given", check_weight(system, weight)
        elif (energy := physics_of(system).weight) is not None:
            self.norm_name, self.weight = "energy", np.diag(energy)
        elif self.scales.max() > _WIDEST_EUCLIDEAN * self.scales.min():
            self.norm_name, self.weight = "balanced", np.diag(1 / self.scales)
        else:
            self.norm_name, self.weight = "Euclidean", np.eye(len(self.scales))
        self.to_norm = self.weight * self.scales
        self.from_norm = np.linalg.inv(self.weight) / self.scales[:, None]
        self._key = self.scales.tobytes(), self.outputs, impulses
        self._segments: dict[tuple[Hashable, str], Segment] = {}

    @classmethod
    def on(
        cls,
        system: SwitchedSystem,
        switching: Switching,
        weight: Weight | None,
        impulses: bool,
        outputs: Sequence[int] | None = None,
    ) -> "Coordinates":
        """Make the coordinates for a schedule's typical window."""
        return cls(system, time_scale(system, switching.durations[switching.lead :]), weight, impulses, outputs)

    def view(self, mode: Hashable) -> LocalView:
        """Give a mode's local subspaces."""

        def build(_: Hashable) -> LocalView:
            reduction = family_of(self.system).reduction(mode)
            return local_view(reduction, self.system.modes[mode].C, self.scales, self.outputs, self.impulses)

        return remember(family_of(self.system).views, (mode, self._key), build)

    def segment(self, mode: Hashable, duration: float, measured: float) -> Segment:
        """Give a segment, reusing one whose duration differs only by rounding."""
        key = mode, f"{duration:.13e} {measured:.13e}"
        return remember(self._segments, key, lambda _: Segment(self.view(mode), duration, measured))

    def unit_directions(self, directions: Array) -> Array:
        """Give columns in scaled coordinates that span the rows `directions` and are orthonormal in the norm."""
        return self.from_norm @ orthonormal(echelon(directions) @ self.to_norm.T).T

    def unit_functionals(self, rows: Array) -> Array:
        """Give rows in scaled coordinates that span `rows` and are orthonormal in the norm."""
        return orthonormal(echelon(rows) @ self.from_norm) @ self.to_norm

    def unscaled(self, matrix: Array) -> Array:
        """Take a map of the state back to the user's units."""
        return matrix * self.scales[:, None] / self.scales


def time_scale(system: SwitchedSystem, durations: Array) -> float:
    """The length of a typical window."""
    segments = max(_FEWEST_SEGMENTS, 2 * len(system.states))
    return float(min(durations.sum(), segments * durations.mean()))


def _state_scales(system: SwitchedSystem, duration: float) -> Array:
    """Balance the equations and outputs of all modes together."""
    if (weight := physics_of(system).weight) is not None:
        return 1 / weight
    modes = list(islice(system.modes.values(), _MOST_BALANCED_MODES))
    E = np.vstack([block for mode in modes for block in (mode.E, np.zeros_like(mode.C))])
    A = np.vstack([block for mode in modes for block in (mode.A, mode.C)])
    if all(is_network(mode.E, mode.A) for mode in modes):
        return equilibrate(E, A, typical_rate(E, A)).columns
    return balance(E, A, rate=1 / duration).columns


def check_weight(system: SwitchedSystem, weight: Weight) -> Array:
    """Read the W of the norm |W x|: a positive number for each state, or an invertible matrix."""
    n = len(system.states)
    if not isinstance(weight, dict) and real_array(weight, "weight").ndim == 2:
        matrix = real_array(weight, "weight")
        if matrix.shape != (n, n) or not np.linalg.slogdet(matrix)[0]:
            raise SwdaeError(
                f"A weight matrix must be invertible and of shape {(n, n)}; this one has shape {matrix.shape}."
            )
        return matrix
    vector = named_vector(weight, system.states, "weight", "state", 1.0, spread=True)
    if vector.min() <= 0:
        raise SwdaeError(f"The weight of {system.states[vector.argmin()]} must be positive.")
    return np.diag(vector)
