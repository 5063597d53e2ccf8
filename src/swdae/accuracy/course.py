"""The course that a board takes, and its errors around that as a linear system from row to row.

A log's commands, replayed with no controller, would not hold the board where it was. So the state is corrected by the
log's samples on the way, by an extended Kalman filter that has every uncertain value among its states.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.course_kernel import Linearised
from swdae.accuracy.row_filter import FIRST_ROWS, RowFilter, RowNoise
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Timeline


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
        cls, augmented: AugmentedModel, timeline: Timeline, samples: Samples, first: FirstState, noise: RowNoise
    ) -> "Course":
        """Run the board through the rows. From a `first` state with no spread, its own readings are the samples."""
        own, time, sensors = RowFilter(augmented, timeline, first, noise), samples.time, augmented.sensor_rows
        rows, values, variances, disturbances = zip(*own.rows(samples), strict=True)
        transition, push, readout, readout_push, held, fed = map(np.array, zip(*rows, strict=True))
        signals, readings = np.hsplit(np.array(values), [sensors.start])
        readings = samples.values if first.spread.any() else readings
        elapsed, late = np.diff(time, prepend=timeline.begin) / augmented.period, slice(len(time) // 3, None)
        of_samples = ~np.isnan(readings) * (noise.sensors**2 + (fed**2).sum(2))
        return cls(
            augmented,
            timeline,
            samples,
            Linearised(transition, push, readout, readout_push, held, elapsed, of_samples),
            signals,
            np.array(variances)[:, : sensors.start],
            readings,
            own.run.exosystem.state(time, timeline.begin) @ own.run.exosystem.generator[1].T,
            np.sqrt(np.sum(disturbances[late], 0) / elapsed[late].sum()),
        )

    @property
    def states(self) -> Array:
        """The plant's, at each row."""
        return self.signals[:, : len(self.augmented.system.states)]

    @property
    def late(self) -> slice:
        """The rows that are judged. In the first third a filter finds its state and its values."""
        return slice(len(self.signals) // 3, None)

    @property
    def found(self) -> int:
        """The row by which the state has been found."""
        return min(4 * FIRST_ROWS, len(self.signals) // 3)

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The largest magnitude of each signal and input from there on."""
        peaks = np.abs(np.hstack([self.signals, self.inputs])[self.found :]).max(0)
        return dict(zip([*self.augmented.signals, *self.augmented.system.inputs], peaks.tolist(), strict=True))
