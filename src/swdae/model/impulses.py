"""Measured Dirac impulses of the outputs."""

from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array, Numbers, Times, freeze_fields, real_array
from swdae._errors import SwdaeError
from swdae.model.times import check_times


@dataclass(frozen=True, eq=False, init=False)
class Impulses:
    """The impulsive part of the outputs: y[tₖ] = Σⱼ weights[k, j] δ⁽ʲ⁾.

    Parameters
    ----------
    time
        The instants, of shape (events,).
    weights
        Of shape (events, derivative order, outputs), or (events, outputs) for plain impulses. NaN means not measured.
    std
        The weights' standard deviations, if known.
    """

    time: Array
    weights: Array
    std: Array | None

    def __init__(self, time: Times, weights: Numbers, std: Numbers | None = None) -> None:
        time = np.array(check_times(time, "The impulses' time")) if np.size(np.asarray(time)) else np.zeros(0)
        given = real_array(weights, "The impulses' weights", missing=True)
        if not 1 <= given.ndim <= 3 or len(given) != len(time):
            raise SwdaeError(f"There are {len(time)} impulse times, but the weights have shape {given.shape}.")
        shape = (len(time), *(1,) * (3 - given.ndim), *given.shape[1:])
        if std is not None:
            std = real_array(std, "The impulses' std", missing=True)
            try:
                std = np.array(np.broadcast_to(std, given.shape)).reshape(shape)
            except ValueError:
                raise SwdaeError(
                    f"The impulses' std has shape {std.shape}, but the weights have {given.shape}."
                ) from None
            if (std <= 0).any():
                raise SwdaeError("The impulses' std must be positive.")
        freeze_fields(self, time=time, weights=np.array(given).reshape(shape), std=std)


def trusted_impulses(time: Array, weights: Array) -> Impulses:
    """Take over arrays that we made ourselves, without checking or copying them."""
    impulses = Impulses.__new__(Impulses)
    freeze_fields(impulses, time=time, weights=weights, std=None)
    return impulses


def impulses_between(impulses: Impulses, start: float, stop: float) -> Impulses:
    """Keep those from one time up to another."""
    inside = (impulses.time >= start) & (impulses.time < stop)
    return Impulses(
        impulses.time[inside], impulses.weights[inside], None if impulses.std is None else impulses.std[inside]
    )
