"""The settings of the Kalman filter and smoother."""

from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from swdae._arrays import Array, Numbers, freeze_fields, real_array, real_number
from swdae._errors import SwdaeError, unknown
from swdae.model.family import LazyModes
from swdae.model.given import Deviations, DeviationsByMode
from swdae.model.system import SwitchedSystem, named_vector

_ROUNDED = 1e-8
"""A correlation that was computed or printed may be this far from a valid one."""


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """The optimal estimate from the samples so far, for E x' = A x + B u + E w and y = C x + D u + v.

    Each level is a number, a vector, or a mapping by name. `measurement_std` and `process_std` may also be mappings
    from modes to such levels. A level that is None, or a name that `measurement_std` leaves out, is fitted by
    likelihood.

    Parameters
    ----------
    measurement_std
        The deviation of one sample of each output. Where it varies, give an array of shape (samples, p), or a vector
        of samples for an output's name.
    initial_std
        The deviation of the first guess in each state. None takes one much wider than the signals.
    process_std
        The intensity of w, in the state's units per √time. Only its differential part Π w acts.
    impulse_std
        The deviation of an impulse's weight, for impulses that carry none of their own.
    gate
        Drop a sample that lies more than this many deviations from its prediction.
    initial_covariance, process_covariance, measurement_covariance
        Full matrices, each in the place of its ``_std``. That of the measurements is for `estimate` on a model of
        matrices, whose rows then have all outputs or none.
    covariances
        Keep the state's full covariance at each sample, as `Estimate.covariances`.
    """

    measurement_std: Any = None
    initial_std: Any = None
    process_std: Any = 0.0
    impulse_std: Any = None
    gate: float | None = None
    initial_covariance: Numbers | None = None
    process_covariance: Numbers | None = None
    measurement_covariance: Numbers | None = None
    covariances: bool = False

    if TYPE_CHECKING:  # a level that is read back has the form in which it was given, so just the call is typed

        def __init__(
            self,
            measurement_std: DeviationsByMode | None = None,
            initial_std: Deviations | None = None,
            process_std: DeviationsByMode | None = 0.0,
            impulse_std: Deviations | None = None,
            gate: float | None = None,
            initial_covariance: Numbers | None = None,
            process_covariance: Numbers | None = None,
            measurement_covariance: Numbers | None = None,
            covariances: bool = False,
        ) -> None: ...

    def __post_init__(self) -> None:
        for name in ("measurement_std", "initial_std", "process_std", "impulse_std"):
            _check_levels(getattr(self, name), name, positive=name in ("measurement_std", "impulse_std"))
        if self.gate is not None and real_number(self.gate, "gate") < 1:
            raise SwdaeError(f"gate counts standard deviations and must be at least 1, not {self.gate:g}.")
        freeze_fields(self, **{name: _owned(value) for name, value in vars(self).items()})


@dataclass(frozen=True, eq=False, init=False)
class KalmanSmoother(KalmanFilter):
    """The optimal estimate from all samples, earlier and later, and of the initial state. See `KalmanFilter`."""


def levels_by_sample(level: Any, outputs: Sequence[str], samples: int) -> dict[str, Array]:
    """Give the entries of a `measurement_std` that hold a deviation for each sample."""
    if isinstance(level, Mapping):
        varying = {name: entry for name, entry in level.items() if name in outputs and np.size(entry) > 1}
    elif np.size(level) > len(outputs) and (np.ndim(level) == 2 or len(outputs) == 1):
        table = np.reshape(level, (len(level), -1))
        if table.shape[1] != len(outputs):
            raise SwdaeError(f"measurement_std has shape {table.shape}, but there are {len(outputs)} outputs.")
        varying = dict(zip(outputs, table.T, strict=True))
    else:
        return {}
    for name, entry in varying.items():
        if np.size(entry) != samples:
            raise SwdaeError(f"measurement_std of {name} has {np.size(entry)} values, but there are {samples} samples.")
    return {name: np.ravel(real_array(entry, "measurement_std")) for name, entry in varying.items()}


def split_covariance(given: Numbers, size: int, name: str) -> tuple[Array, Array]:
    """Give a covariance's deviations, and the symmetric root of its correlation."""
    matrix = np.atleast_2d(real_array(given, name))
    if matrix.shape != (size, size):
        raise SwdaeError(f"{name} has shape {matrix.shape}, but must have shape {(size, size)}.")
    std = np.sqrt(np.abs(matrix.diagonal()))
    correlation = matrix / np.outer(*[np.where(std > 0, std, 1.0)] * 2)
    levels, vectors = np.linalg.eigh(correlation)
    if levels.min() < -_ROUNDED or np.abs(correlation - correlation.T).max() > _ROUNDED:
        raise SwdaeError(f"{name} must be symmetric and positive semidefinite.")
    return std, vectors * np.sqrt(np.maximum(levels, 0)) @ vectors.T


def _owned(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _owned(entry) for key, entry in value.items()}
    return deepcopy(value)


def _check_levels(value: Any, name: str, positive: bool) -> None:
    if isinstance(value, Mapping):
        for key, entry in value.items():
            _check_levels(entry, f"{name} of {key}", positive)
    elif value is not None:
        least = real_array(value, name).min(initial=np.inf)
        if positive and least <= 0:
            raise SwdaeError(f"{name} must be positive, not {least:g}.")
        if least < 0:
            raise SwdaeError(f"{name} must be zero or positive, not {least:g}.")


@dataclass(frozen=True, eq=False)
class Levels:
    """One number for each signal, in every mode or in some. NaN marks a level that is still to be fitted."""

    common: Array
    by_mode: dict[Hashable, Array]

    @classmethod
    def read(cls, value: Any, system: SwitchedSystem, name: str, kind: str, absent: float) -> "Levels":
        """Read a setting. `absent` serves for what a mapping leaves out."""
        names: Sequence[str] = system.outputs if kind == "output" else system.states

        def vector(entry: Any) -> Array:
            if not isinstance(entry, Mapping):
                return named_vector(entry, names, name, kind, np.nan, spread=True)
            default = np.array([np.nan if key in entry else absent for key in names])
            return named_vector(entry, names, name, kind, default)

        if not isinstance(value, Mapping) or any(key in names for key in value) or not value:
            return cls(vector(value), {})
        for key in value:
            if key not in system.modes and not (isinstance(system.modes, LazyModes) and system.modes.get(key)):
                raise unknown(f"{kind} or mode", key, [*names, *system.modes], name)
        by_mode = {key: vector(entry) for key, entry in value.items()}
        covered = not isinstance(system.modes, LazyModes) and len(by_mode) == len(system.modes)
        if covered:
            return cls(np.nan_to_num(next(iter(by_mode.values()))), by_mode)
        return cls(np.full(len(names), absent), by_mode)

    def __call__(self, mode: Hashable) -> Array:
        return self.by_mode.get(mode, self.common)

    @property
    def table(self) -> Array:
        """The common levels, then each mode's."""
        return np.array([self.common, *self.by_mode.values()])

    @property
    def open(self) -> np.ndarray:
        """Which signals lack a level in some mode."""
        return np.isnan(self.table.sum(0))

    @property
    def zero(self) -> bool:
        return not self.table.any()

    def filled(self, values: Array) -> "Levels":
        """Put `values` where levels are missing."""
        common, *rest = np.where(np.isnan(self.table), values, self.table)
        return Levels(common, dict(zip(self.by_mode, rest, strict=True)))

    def setting(self, names: Sequence[str], modes: Sequence[Hashable]) -> dict[Any, Any]:
        """Write the levels back as a setting."""
        if not self.by_mode:
            return dict(zip(names, self.common.tolist(), strict=True))
        return {mode: dict(zip(names, self(mode).tolist(), strict=True)) for mode in {*modes, *self.by_mode}}


@dataclass(frozen=True, eq=False)
class Noise:
    """A filter's settings as arrays."""

    measurement: Levels
    process: Levels
    initial: Array
    impulse: Array
    """Of shape (orders, outputs)."""
    outlier_limit: float
    """In deviations. Infinite if no sample is to be dropped."""
    absorbs: bool = False
    """Whether process noise had to be fitted to make up for the model."""
    initial_mixing: Array | None = None
    process_mixing: Array | None = None
    """Symmetric roots of the correlations, if there are any."""

    @property
    def initial_factor(self) -> Array:
        """U, where UᵀU is the first guess's covariance."""
        return np.diag(self.initial) if self.initial_mixing is None else self.initial_mixing * self.initial

    @property
    def is_open(self) -> bool:
        """Whether any level is still to be chosen."""
        return any(
            np.isnan(each).any() for each in (self.initial, self.measurement.table, self.process.table, self.impulse)
        )

    @classmethod
    def read(cls, observer: KalmanFilter, system: SwitchedSystem, orders: int) -> "Noise":
        """Check the settings against a system."""
        impulse, p = observer.impulse_std, len(system.outputs)
        if np.ndim(impulse) == 2:
            if np.shape(impulse)[1] != p or len(impulse) < orders:
                raise SwdaeError(f"impulse_std has shape {np.shape(impulse)}, but must have shape {(orders, p)}.")
            impulse = np.array(impulse, dtype=float)[:orders]
        else:
            impulse = np.tile(named_vector(impulse, system.outputs, "impulse_std", "output", np.nan, True), (orders, 1))
        if observer.measurement_covariance is not None:
            raise SwdaeError("measurement_covariance serves swdae.estimate alone. Give measurement_std here.")
        initial, process, mixings = observer.initial_std, observer.process_std, {}
        if observer.initial_covariance is not None:
            initial, mixings["initial"] = split_covariance(
                observer.initial_covariance, len(system.states), "initial_covariance"
            )
        if observer.process_covariance is not None:
            process, mixings["process"] = split_covariance(
                observer.process_covariance, len(system.states), "process_covariance"
            )
        outlier_limit = np.inf
        if observer.gate is not None:
            outlier_limit = float(observer.gate)
        return cls(
            Levels.read(observer.measurement_std, system, "measurement_std", "output", np.nan),
            Levels.read(process, system, "process_std", "state", 0.0),
            named_vector(initial, system.states, "initial_std", "state", np.nan, spread=True),
            impulse,
            outlier_limit,
            initial_mixing=mixings.get("initial"),
            process_mixing=mixings.get("process"),
        )
