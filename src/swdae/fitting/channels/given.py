"""The noise levels that the user gave to a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from swdae._arrays import Array
from swdae.model.impulses import Impulses
from swdae.model.system import SwitchedSystem, assemble, physics_of
from swdae.observers.kalman.settings import KalmanFilter, Noise, levels_by_sample

_IMPULSE_ERROR = 0.05
"""An impulse with no deviation is taken to be within this share of its channel's largest."""


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The deviations of white noise: on each sensor's sample, and per root of time on a plant's states and inputs.

    Attributes
    ----------
    impulses
        Those of the impulses that carry none, by order and sensor.
    outliers
        A sample that lies more deviations than this from its prediction is not used.
    stepping
        Marks the states whose stated process noise stands for steps, as an unknown load's does. It may be empty.
    """

    sensors: Array
    process: Array
    inputs: Array
    impulses: Array
    outliers: float = np.inf
    stepping: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    @classmethod
    def none(cls, system: SwitchedSystem, sensors: int) -> "NoiseModel":
        """Give the levels for a run that has no samples and no noise."""
        return cls(np.ones(sensors), np.zeros(len(system.states)), np.zeros(len(system.inputs)), np.zeros((0, sensors)))


@dataclass(frozen=True, eq=False)
class GivenNoise:
    """The `noise` that the user gave, with NaN for the levels to be found, and what to call as the fit proceeds."""

    noise: NoiseModel
    tick: Callable[[], None] = lambda: None
    white: bool = False
    """Whether the given levels are known to be all there is, as in a study."""


def read_given(
    observer: KalmanFilter, system: SwitchedSystem, sensors: Sequence[str], samples: int, impulses: Impulses | None
) -> tuple[NoiseModel, Array | None]:
    """Read a filter's levels for some sensors. Also give each sample's factor on them, if they vary."""
    varying = levels_by_sample(observer.measurement_std, sensors, samples)
    factors = None
    if varying:
        factors = np.ones((samples, len(sensors)))
        levels: dict = {}
        if isinstance(observer.measurement_std, Mapping):
            levels.update(observer.measurement_std)
        for name, deviations in varying.items():
            levels[name] = float(np.median(deviations))
            factors[:, sensors.index(name)] = deviations / levels[name]
        observer = replace(observer, measurement_std=levels)
    weights = np.zeros((0, 0, len(sensors)))
    if impulses is not None:
        weights = impulses.weights
    sensed = assemble(system.modes, (system.states, system.inputs, sensors), {}, physics_of(system))
    noise = Noise.read(observer, sensed, weights.shape[1])
    largest = np.nan_to_num(np.abs(weights)).max(0, initial=0.0)
    assumed = np.where(largest > 0, _IMPULSE_ERROR * largest, 1.0)
    impulse = np.where(np.isnan(noise.impulse), assumed, noise.impulse)
    inputs = np.zeros(len(system.inputs))
    return NoiseModel(noise.measurement.common, noise.process.common, inputs, impulse, noise.outlier_limit), factors
