"""The course that a board takes, and its errors around that as a linear system from row to row.

A log's commands, replayed with no controller, would not hold the board where it was. So the state is corrected by the
log's samples on the way, by an extended Kalman filter that has every uncertain value among its states.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae._arrays import Array, zero_filled
from swdae._errors import SwdaeError
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.course_kernel import Linearised
from swdae.accuracy.cycle import Lanes
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.parameters import correlation_factor
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Timeline
from swdae.model.laws.record import laws_of

_ACCURACY = 1e-5
"""Of the sensitivities."""
_LEAST_DISTURBANCE, _MOST_DISTURBANCE = 3e-3, 3.0
"""What no value explains, as a share of what the values' deviations do to a state from row to row."""
_ADAPTATION, _MOST_SURPRISE = 0.03, 9.0
"""That share moves by this factor on the squared innovation less one, so it settles within some hundred rows. A step
counts as no more than three deviations."""
_FIRST_ROWS, _FIRST_DISTURBANCE = 24, 1e-2
"""In so many rows the state is found with this much more, and no value is. Those would follow its first leaps."""


@dataclass(frozen=True, eq=False)
class Course:
    """A board on a `timeline`, at the times of some `samples`.

    Attributes
    ----------
    signals, variances
        At each row: the augmented model's signals, and how well the samples show them.
    readings, inputs
        At each row: what the sensors read, and the model's inputs.
    disturbance
        The process noise on each state that the samples call for, per root of a period.
    """

    augmented: AugmentedModel
    timeline: Timeline
    samples: Samples
    linearised: Linearised
    signals: Array
    variances: Array
    readings: Array
    inputs: Array
    disturbance: Array

    @classmethod
    def follow(
        cls,
        augmented: AugmentedModel,
        timeline: Timeline,
        samples: Samples,
        first: FirstState,
        noise: Array,
        input_noise: Array,
        movement: Array,
        with_values: bool = True,
    ) -> "Course":
        """Run the board through the rows. A `first` state with no spread is the true one, and is not corrected.

        `movement` is that of each state, per root of a period. The values stay as stated unless `with_values`.
        """
        realisation, time = augmented.stated(timeline, first.guess, _ACCURACY), samples.time
        run, n, sensors = realisation.run(), augmented.order, augmented.sensor_rows
        lanes = Lanes.of(realisation, run, augmented.measured_inputs, input_noise)
        elapsed = np.diff(time, prepend=timeline.begin) / augmented.period
        belief, is_logged = _Belief(augmented, first.spread), first.spread.any()
        rows, signals, variances, disturbances = [], [], [], []
        for k, (values, by_lanes) in enumerate(run.row_by_row(time)):
            row, values = lanes.row(by_lanes, run, augmented), values[augmented.readings]
            if not np.isfinite(values).all():
                raise SwdaeError(
                    f"The model's state overflows at t = {time[k]:.9g}. Check the columns and their units."
                )
            variance = 0 * values
            if is_logged:
                disturbances.append(belief.disturbance**2 * (row[1][: len(movement)] ** 2).sum(1))
                process = movement**2 + (_FIRST_DISTURBANCE * first.spread * (k < _FIRST_ROWS)) ** 2
                belief.predict(row[0], row[1], row[4], elapsed[k] * process + disturbances[-1])
                slopes, errors = np.hstack(row[2:4]), samples.values[k] - values[sensors]
                belief.correct(
                    slopes[sensors], errors, noise**2 + (row[5] ** 2).sum(1), with_values and k >= _FIRST_ROWS
                )
                belief.keep_positive(values)
                values, variance = values + slopes @ belief.change, ((slopes @ belief.covariance) * slopes).sum(1)
                run.move(belief.change[:n])
            rows.append(row)
            signals.append(values)
            variances.append(variance)
        transition, push, readout, readout_push, held, fed = map(np.array, zip(*rows, strict=True))
        is_taken = ~np.isnan(samples.values) | ~is_logged
        linearised = Linearised(
            transition, push, readout, readout_push, held, elapsed, is_taken * (noise**2 + (fed**2).sum(2))
        )
        own, readings = np.hsplit(np.array(signals), [sensors.start])
        inputs = run.exosystem.state(time, timeline.begin) @ run.exosystem.generator[1].T
        readings = samples.values if is_logged else readings
        late, known = slice(len(time) // 3, None), np.array(variances)[:, : sensors.start]
        disturbance = np.sqrt(np.sum(disturbances[late], 0) / elapsed[late].sum()) + 0 * movement
        return cls(augmented, timeline, samples, linearised, own, known, readings, inputs, disturbance)

    @property
    def states(self) -> Array:
        """The plant's, at each row."""
        return self.signals[:, : len(self.augmented.system.states)]

    @property
    def late(self) -> slice:
        """The rows that are judged. In the first third a filter finds its state and its values."""
        return slice(len(self.signals) // 3, None)

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest magnitude of each signal and input, once the state has been found."""
        found = slice(min(4 * _FIRST_ROWS, self.late.start), None)
        peaks = np.abs(np.hstack([self.signals, self.inputs])[found]).max(0)
        return dict(zip([*self.augmented.signals, *self.augmented.system.inputs], peaks.tolist(), strict=True))


class _Belief:
    """The `change` is that of the state since the run was last moved, and then the scores."""

    def __init__(self, augmented: AugmentedModel, spread: Array) -> None:
        self._order, prior, laws = augmented.order, correlation_factor(augmented.parameters), laws_of(augmented.system)
        n, size = augmented.order, augmented.order + len(prior)
        self.change, self.covariance, self._step = np.zeros(size), np.diag(zero_filled(spread**2, size)), np.eye(size)
        self.covariance[n:, n:], self.disturbance = prior @ prior.T, 10 * _LEAST_DISTURBANCE
        self._floors = [
            (augmented.system.states.index(name), floor) for name, floor in (laws.floors if laws else {}).items()
        ]

    def predict(self, transition: Array, push: Array, held: Array, process: Array) -> None:
        n, own = self._order, np.arange(len(process))
        self._step[:n, :n], self._step[:n, n:] = transition, push
        self.covariance = self._step @ self.covariance @ self._step.T
        self.covariance[:n, :n] += held @ held.T
        self.covariance[own, own] += process
        self.change[:n] = push @ self.change[n:]

    def correct(self, slopes: Array, errors: Array, noise: Array, with_values: bool) -> None:
        for row, error, variance in zip(slopes, errors.tolist(), noise.tolist(), strict=True):
            if np.isnan(error):
                continue
            covariances = self.covariance @ row
            variance += row @ covariances
            gain = covariances / variance
            gain[self._order :] *= with_values
            error -= row @ self.change
            self.change += gain * error
            factor = math.exp(_ADAPTATION * (min(error**2 / variance, _MOST_SURPRISE) - 1))
            self.disturbance = min(max(self.disturbance * factor, _LEAST_DISTURBANCE), _MOST_DISTURBANCE)
            half = gain[:, None] * (gain * (variance / 2) - covariances)
            self.covariance += half + half.T

    def keep_positive(self, states: Array) -> None:
        for k, floor in self._floors:
            self.change[k] = max(self.change[k], floor - states[k])
