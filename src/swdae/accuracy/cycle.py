"""A board's errors around an operating point, as a linear system from trigger to trigger."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.operating_point import OperatingPoint
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.run import ParametricRun, Stretch

_ACCURACY = 1e-7
"""Of the sensitivities. A slow state sums their error over thousands of periods."""
_SETTLING_LAGS = 12
"""A sensor's filter has forgotten its start after so many time constants."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """Each array has an entry for each trigger. With θ the scores, x ← transition x + push θ + noise leads up to it.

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
        augmented, order = point.augmented, point.augmented.order
        realisation = augmented.stated(point.timeline, point.state, _ACCURACY)
        lag = max((abs(each.stated) for each in augmented.listed if each.kind == "lag"), default=0.0)
        first = every * (1 + int(_SETTLING_LAGS * lag / augmented.period / every))
        times = (first + np.append(phases[-1:], every + phases)) * augmented.period
        run, steps, readouts = realisation.run(), [], []
        for stretch in _row_by_row(run, times):
            steps.append(stretch.signals[0])
            readouts.append(
                run.table.state_maps(run.filter.propagator.position.mode).readout[augmented.readings, :order]
            )
        by_lanes, readout = np.array(steps[1:]), np.array(readouts[1:])
        direct = by_lanes[:, augmented.readings] - readout @ by_lanes[:, :order]
        mixing = realisation.mixing(run)
        mixing[run.start_lanes] = 0.0
        offsets = [f"offset({name})" for name in augmented.measured_inputs]
        noisy = (
            (np.array(run.lanes)[:, None] == offsets) * run.derivatives[:, None] * input_noise
            if offsets
            else mixing[:, :0]
        )
        held, fed = by_lanes[:, :order] @ noisy, direct[:, augmented.sensor_rows] @ noisy
        return cls(
            periods=every,
            transition=by_lanes[:, :order, run.start_lanes],
            push=by_lanes[:, :order] @ mixing,
            readout=readout,
            readout_push=direct @ mixing,
            from_inputs=held @ held.transpose(0, 2, 1),
            from_process=np.array([_added(point, times, unit) for unit in np.eye(len(point.state))]),
            fed_through=(fed**2).sum(2).max(0),
        )


def _row_by_row(run: ParametricRun, times: Array) -> Iterator[Stretch]:
    """Give each row's result, as if the run had begun at the row before it, from a state that is known."""
    for stretch in run.stretches(Samples.unmeasured(times, run.model.sensing.sensors), 1):
        yield stretch
        run.forget()


def _added(point: OperatingPoint, times: Array, unit: Array) -> Array:
    """Give the covariance that process noise on one state builds up before each row but the first."""
    augmented = point.augmented
    noise = replace(NoiseModel.none(augmented.system, len(augmented.sensors)), process=unit / np.sqrt(augmented.period))
    run = augmented.stated(point.timeline, point.state).run(noise)
    return np.array([run.filter.covariance() for _ in _row_by_row(run, times)])[1:]
