"""The noise levels that the user gave to a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from swdae._arrays import Array
from swdae.model.impulses import Impulses
from swdae.model.system import SwitchedSystem
from swdae.observers.kalman.settings import KalmanFilter, Noise, levels_by_sample

_IMPULSE_ERROR = 0.05
"""An impulse with no deviation is taken to be within this share of its channel's largest."""


@dataclass(frozen=True, eq=False)
class Given:
    """The noise levels that the user gave, with NaN for those to be found, and what to call as the fit proceeds."""

    measurement: Array
    process: Array
    impulse: Array
    tick: Callable[[], None] = lambda: None
    white: bool = False
    """Whether the given levels are known to be all there is, as in a study."""


def read_given(
    observer: KalmanFilter, system: SwitchedSystem, samples: int, impulses: Impulses | None
) -> tuple[Given, Array | None]:
    """Read a filter's levels. Also give each sample's factor on them, if they vary."""
    varying = levels_by_sample(observer.measurement_std, system.outputs, samples)
    factors = None
    if varying:
        factors = np.ones((samples, len(system.outputs)))
        levels: dict = {}
        if isinstance(observer.measurement_std, Mapping):
            levels.update(observer.measurement_std)
        for name, deviations in varying.items():
            levels[name] = float(np.median(deviations))
            factors[:, system.outputs.index(name)] = deviations / levels[name]
        observer = replace(observer, measurement_std=levels)
    weights = np.zeros((0, 0, len(system.outputs)))
    if impulses is not None:
        weights = impulses.weights
    noise = Noise.read(observer, system, weights.shape[1])
    largest = np.nan_to_num(np.abs(weights)).max(0, initial=0.0)
    assumed = np.where(largest > 0, _IMPULSE_ERROR * largest, 1.0)
    impulse = np.where(np.isnan(noise.impulse), assumed, noise.impulse)
    return Given(noise.measurement.common, noise.process.common, impulse), factors
