"""A board's errors around an operating point, as a linear system from trigger to trigger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.operating_point import OperatingPoint
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.hypotheses.hypothesis import Realisation
from swdae.fitting.model.run import ParametricRun

_ACCURACY = 1e-7
"""Of the sensitivities. A slow state sums their error over thousands of periods."""
_SETTLING_LAGS = 12
"""A sensor's filter has forgotten its start after so many time constants."""


class Row(NamedTuple):
    """Φ, B, H and D of one row, and what each input's noise adds to x and to the sensors."""

    transition: Array
    push: Array
    readout: Array
    readout_push: Array
    held: Array
    fed: Array


class SensitivityColumns(NamedTuple):
    """What the lanes of a run stand for: the normalised parameters by `mixing`, and the inputs' noise by `noisy`."""

    mixing: Array
    noisy: Array

    @classmethod
    def of(
        cls, realisation: Realisation, run: ParametricRun, inputs: Sequence[str], input_noise: Array
    ) -> "SensitivityColumns":
        """An input's noise acts as its offset does."""
        mixing = realisation.mixing(run)
        mixing[run.start_lanes] = 0.0
        is_offset = np.array(run.lanes)[:, None] == np.array([f"offset({name})" for name in inputs], str)
        return cls(mixing, is_offset * run.derivatives[:, None] * input_noise)

    def row(self, by_lanes: Array, run: ParametricRun, augmented: AugmentedModel) -> Row:
        """Give the row at which a run stands."""
        states, readout = by_lanes[: augmented.order], run.readout()[augmented.readings]
        direct = by_lanes[augmented.readings] - readout @ states
        noise = states @ self.noisy, direct[augmented.sensor_rows] @ self.noisy
        return Row(states[:, run.start_lanes], states @ self.mixing, readout, direct @ self.mixing, *noise)


@dataclass(frozen=True, eq=False)
class Cycle:
    """Each array has an entry for each trigger.
    With θ the parameters, x ← transition x + push θ + noise leads up to it.

    Attributes
    ----------
    readout, readout_push
        The signals and then the sensors are readout x + readout_push θ.
    from_inputs
        The covariance that the inputs' noise adds, which is held from one trigger to the next.
    from_process
        That of a unit of process noise, per root of a period, on each of the plant's states, which is the first axis.
    fed_through
        The variance that the inputs' noise adds to each sensor directly, at the worst trigger.
    """

    periods: int
    transition: Array
    push: Array
    readout: Array
    readout_push: Array
    from_inputs: Array
    from_process: Array
    fed_through: Array

    @classmethod
    def at(cls, point: OperatingPoint, phases: Array, every: int, input_noise: Array) -> "Cycle":
        """Run until the hidden states have settled, and take the steps of one more cycle of so many periods."""
        augmented = point.augmented
        realisation = augmented.stated(point.timeline, point.state, _ACCURACY)
        lag = max((abs(each.stated) for each in augmented.listed if each.kind == "lag"), default=0.0)
        first = every * (1 + int(_SETTLING_LAGS * lag / point.period / every))
        times = (first + np.append(phases[-1:], every + phases)) * point.period
        run = realisation.run()
        lanes = SensitivityColumns.of(realisation, run, augmented.measured_inputs, input_noise)
        rows = [lanes.row(by_lanes, run, augmented) for _, by_lanes in run.row_by_row(times)]
        transition, push, readout, readout_push, held, fed = map(np.array, zip(*rows[1:], strict=True))
        return cls(
            periods=every,
            transition=transition,
            push=push,
            readout=readout,
            readout_push=readout_push,
            from_inputs=held @ held.transpose(0, 2, 1),
            from_process=np.array([_added(point, times, unit) for unit in np.eye(len(point.state))]),
            fed_through=(fed**2).sum(2).max(0),
        )


def _added(point: OperatingPoint, times: Array, unit: Array) -> Array:
    """Give the covariance that process noise on one state builds up before each row but the first."""
    augmented = point.augmented
    noise = replace(NoiseModel.none(augmented.system, len(augmented.sensors)), process=unit / np.sqrt(augmented.period))
    run = augmented.stated(point.timeline, point.state).run(noise)
    return np.array([run.filter.covariance() for _ in run.row_by_row(times)])[1:]
