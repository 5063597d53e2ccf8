"""Check measured outputs and impulses, and line them up with the schedule."""

from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array, Integers, real_array
from swdae._errors import SwdaeError
from swdae.flow.propagator import writable
from swdae.model.driving.inputs import Exosystem, by_name
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, physics_of

_AT_SWITCH = 0.01
"""An impulse belongs to a switch within this share of the segments beside it, as measured times are not exact."""
_AT_CORNER = 1e-6
"""The same for an input's corner, as a share of the time so far. Times in files have about seven digits."""


class Readings(NamedTuple):
    """What was measured on one timetable. NaN means not measured, or for a deviation, not known."""

    values: Array  # (samples, outputs)
    weights: Array  # (switches, orders, outputs)
    weight_std: Array
    noise_factors: Array = np.zeros((0, 0))  # (samples or 0, outputs): what each sample's noise level is multiplied by
    # (switches or 0, orders, outputs, 2): the filter fills in the weights' innovations and their deviations
    weight_innovations: Array = np.zeros((0, 0, 0, 2))


def check_outputs(system: SwitchedSystem, outputs: Any, samples: int) -> Array:
    """Read the outputs into an array of shape (samples, p). One that a mapping leaves out is not measured."""
    shape = (samples, len(system.outputs))
    if (named := by_name(outputs, system.outputs, "output")) is not None:
        values = np.full(shape, np.nan)
        for name, column in named.items():
            column = real_array(column, f"Output {name}", missing=True)
            if column.size != samples:
                raise SwdaeError(f"Output {name} has shape {column.shape}, but there are {samples} sample times.")
            values[:, system.outputs.index(name)] = column.ravel()
        return values
    if outputs is None:
        raise SwdaeError("outputs must hold the measured values. Use NaN where nothing was measured.")
    values = real_array(outputs, "outputs", missing=True)
    if values.shape != shape and not (values.ndim < 2 and 1 in shape and values.size == samples * shape[1]):
        raise SwdaeError(f"outputs has shape {values.shape}, but must have shape {shape}: a row for each sample time.")
    return writable(values.reshape(shape))


class MatchedImpulses:
    """Measured impulses, by the number of the segment that they start."""

    def __init__(
        self, impulses: Impulses | None, system: SwitchedSystem, switching: Switching, exosystem: Exosystem, end: float
    ) -> None:
        p = len(system.outputs)
        self._given = impulses, exosystem, end
        self._segments: Integers = np.zeros(0, np.int64)
        self._weights = self._std = np.zeros((0, 0, p))
        if impulses is None:
            return
        if not isinstance(impulses, Impulses):
            raise SwdaeError(f"impulses must be a swdae.Impulses, such as run.impulses, not {type(impulses).__name__}.")
        if impulses.weights.shape[2] != p:
            raise SwdaeError(f"The impulses have {impulses.weights.shape[2]} outputs, but the system has {p}.")
        schedule = schedule_of(switching)
        starts, _, durations = schedule.segments(0, schedule.count(end))
        nearest = np.searchsorted((starts[1:] + starts[:-1]) / 2, impulses.time)
        distance = np.abs(impulses.time - starts[nearest])
        close = distance <= _AT_SWITCH * np.minimum(durations[nearest], np.append(np.inf, durations)[nearest])
        stray = ~close & (impulses.time < end) & np.nan_to_num(impulses.weights).any((1, 2))
        if stray.any() and not physics_of(system).commutation:
            _check_strays(impulses.time[stray], exosystem, switching.start, starts[nearest[stray]])
        rows = np.flatnonzero(close)
        rows = rows[np.lexsort((distance[rows], np.isnan(impulses.weights[rows]).sum((1, 2)), nearest[rows]))]
        rows = rows[np.diff(nearest[rows], prepend=-1) > 0]
        self._segments, self._weights = nearest[rows], impulses.weights[rows]
        self._std = np.full_like(self._weights, np.nan)
        if impulses.std is not None:
            self._std = impulses.std[rows]

    def rematched(self, system: SwitchedSystem, switching: Switching) -> "MatchedImpulses":
        """Line the same impulses up with another schedule."""
        return MatchedImpulses(self._given[0], system, switching, *self._given[1:])

    @property
    def orders(self) -> int:
        """How many derivative orders are measured."""
        return self._weights.shape[1]

    def sizes(self) -> tuple[Array, Any]:
        """Give each channel's largest weight, and whether some of its weights lack a deviation."""
        largest = np.nan_to_num(np.abs(self._weights)).max(0, initial=0.0)
        unstated = np.isnan(self._std) & ~np.isnan(self._weights)
        return largest, unstated.any(0)

    def readings(self, values: Array, segments: slice) -> Readings:
        """Lay out the impulses of these segments beside the sampled values."""
        weights, std = np.full((2, segments.stop - segments.start, *self._weights.shape[1:]), np.nan)
        part = slice(*np.searchsorted(self._segments, [segments.start, segments.stop]))
        rows = self._segments[part] - segments.start
        weights[rows], std[rows] = self._weights[part], self._std[part]
        return Readings(values, weights, std)


def _check_strays(times: Array, exosystem: Exosystem, start: float, nearest: Array) -> None:
    """An impulse away from every switch must come from a corner of an input. It says nothing of the state."""
    corners = np.append(exosystem.breaks(start, times[-1] + _AT_CORNER * (times[-1] - start), start), np.inf)
    reach = _AT_CORNER * np.abs(times - start)
    unexplained = corners[np.searchsorted(corners, times - reach)] > times + reach
    if unexplained.any():
        k = int(unexplained.argmax())
        raise SwdaeError(
            f"The impulse at t = {times[k]:.9g} is not at a switch. The nearest switch is at {nearest[k]:.9g}."
        )
