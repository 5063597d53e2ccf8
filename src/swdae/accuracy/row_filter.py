"""An extended Kalman filter that steps the stated model exactly, and has the normalised parameters of uncertain values
as states.

What the normalised parameters do is added at each row, to first order: x ← f(x) + B θ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, zero_filled
from swdae._errors import SwdaeError
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.cycle import Row, SensitivityColumns
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Timeline
from swdae.model.laws.record import laws_of

_ACCURACY = 1e-5
"""Of the sensitivities."""
_LEAST_DISTURBANCE, _MOST_DISTURBANCE = 2e-2, 3.0
"""What no value explains, as a share of what the values' deviations do to a state from row to row."""
_ADAPTATION, _MOST_SURPRISE = 0.03, 9.0
"""That share moves by this factor on the squared innovation less a harmless one, so it settles within some hundred
rows. A step counts as no more than three deviations."""
_HARMLESS = 1.3
"""A stated noise may well be a seventh too low. With no margin, chance alone would raise the share."""
FIRST_ROWS, _FIRST_DISTURBANCE = 24, 1e-2
"""In so many rows the state is found with this share of its size as noise. The values wait, but count as uncertain."""


class RowNoise(NamedTuple):
    """The deviations of the sensors and the measured inputs, and of the states per root of a period.

    Its further states have a deviation of one, and move the normalised parameters by the columns of `moved`.
    `forgetting` is the share
    of each that fades in a period.
    A filter that `adapts` finds what more the samples call for.
    """

    sensors: Array
    inputs: Array
    process: Array
    moved: Array
    forgetting: Array | float = 0.0
    adapts: bool = False
    follows: bool = True


class FilteredRow(NamedTuple):
    """One row: the signals and then the sensors, their variances, and the variance that was adapted into each state."""

    row: Row
    values: Array
    variances: Array
    disturbance: Array


class RowFilter:
    """A `first` state with no spread is the true one, and is not corrected."""

    def __init__(self, augmented: AugmentedModel, timeline: Timeline, first: FirstState, noise: RowNoise) -> None:
        self._augmented, self._noise, self._spread, self._begin = augmented, noise, first.spread, timeline.begin
        realisation = augmented.stated(timeline, first.guess, _ACCURACY)
        self.run = realisation.run()
        self._lanes = SensitivityColumns.of(realisation, self.run, augmented.measured_inputs, noise.inputs)
        n, size, laws = augmented.order, augmented.order + noise.moved.shape[1], laws_of(augmented.system)
        self._change = np.zeros(size)
        """That of the state since the run was last moved, and then the further states."""
        self._covariance, self._step = np.diag(zero_filled(first.spread**2, size)), np.eye(size)
        self._covariance[n:, n:] = np.eye(size - n)
        self._forgetting = noise.forgetting + np.zeros(size - n)
        self._process = np.append(zero_filled(noise.process, n) ** 2, 2 * self._forgetting)
        self._disturbance = _LEAST_DISTURBANCE * noise.adapts
        self._floors = [
            (augmented.system.states.index(name), floor) for name, floor in (laws.floors if laws else {}).items()
        ]

    def rows(self, samples: Samples, steering: Array | None = None) -> Iterator[FilteredRow]:
        """Go through the samples. `steering` is what is known to be added to the state after each row."""
        augmented, noise, count = self._augmented, self._noise, len(self._spread)
        elapsed, sensors = np.diff(samples.time, prepend=self._begin) / augmented.period, augmented.sensor_rows
        for k, (values, by_lanes) in enumerate(self.run.row_by_row(samples.time)):
            row, values = self._lanes.row(by_lanes, self.run, augmented), values[augmented.readings]
            if not np.isfinite(values).all():
                raise SwdaeError(
                    f"The model's state overflows at t = {samples.time[k]:.9g}. Check the columns and their units."
                )
            if not self._spread.any():
                yield FilteredRow(row, values, 0 * values, 0 * self._spread)
                continue
            is_early, added = noise.adapts and k < FIRST_ROWS, elapsed[k] * self._process
            disturbance = self._disturbance**2 * (row.push[:count] ** 2).sum(1)
            added[:count] += disturbance + is_early * elapsed[k] * (_FIRST_DISTURBANCE * self._spread) ** 2
            self._predict(row, added, 1 - elapsed[k] * self._forgetting)
            jacobian, variances = (
                np.hstack([row.readout, row.readout_push @ noise.moved]),
                noise.sensors**2 + (row.fed**2).sum(1),
            )
            for each in zip(
                jacobian[sensors], (samples.values[k] - values[sensors]).tolist(), variances.tolist(), strict=True
            ):
                self._correct(*each, with_values=noise.follows and not is_early)
            for state, floor in self._floors:
                self._change[state] = max(self._change[state], floor - values[state])
            self.run.move(
                self._change[: augmented.order]
                + (0.0 if steering is None else zero_filled(steering[k], augmented.order))
            )
            yield FilteredRow(
                row, values + jacobian @ self._change, ((jacobian @ self._covariance) * jacobian).sum(1), disturbance
            )

    def _predict(self, row: Row, added: Array, kept: Array) -> None:
        n = len(row.transition)
        self._step[:n, :n], self._step[:n, n:] = row.transition, row.push @ self._noise.moved
        np.fill_diagonal(self._step[n:, n:], kept)
        self._covariance = self._step @ self._covariance @ self._step.T
        self._covariance[:n, :n] += row.held @ row.held.T
        self._covariance.flat[:: len(added) + 1] += added
        self._change[:n] = self._step[:n, n:] @ self._change[n:]
        self._change[n:] *= kept

    def _correct(self, jacobian: Array, error: float, variance: float, with_values: bool) -> None:
        if math.isnan(error):
            return
        covariances = self._covariance @ jacobian
        variance, error = float(variance + jacobian @ covariances), float(error - jacobian @ self._change)
        gain = covariances / variance
        gain[self._augmented.order :] *= with_values
        self._change += gain * error
        half = gain[:, None] * (gain * (variance / 2) - covariances)
        self._covariance += half + half.T
        if self._noise.adapts:
            factor = math.exp(_ADAPTATION * (min(error**2 / variance, _MOST_SURPRISE) - _HARMLESS))
            self._disturbance = min(max(self._disturbance * factor, _LEAST_DISTURBANCE), _MOST_DISTURBANCE)
