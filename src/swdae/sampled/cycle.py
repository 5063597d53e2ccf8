"""The rig's errors around an operating point, as a linear system from trigger to trigger."""

from dataclasses import dataclass, replace

import numpy as np

from swdae._arrays import Array
from swdae.sampled.filter_kernel import Rows
from swdae.sampled.operating_point import OperatingPoint
from swdae.sampled.run import Levels, Run, Start, joined
from swdae.sampled.stops import stretches


@dataclass(frozen=True, eq=False)
class Cycle:
    """Each array has an entry for each trigger. With θ the scores, x ← transition x + push θ + noise leads up to it.

    Attributes
    ----------
    readout, readout_push
        The signals and then the sensors are readout x + readout_push θ.
    from_inputs
        The covariance that the inputs' noise adds.
    from_process
        That of a unit of process noise on each of the system's states, which is the first axis.
    modes
        The number of the mode at the trigger.
    """

    periods: int
    transition: Array
    push: Array
    readout: Array
    readout_push: Array
    from_inputs: Array
    from_process: Array
    modes: np.ndarray

    @classmethod
    def at(cls, point: OperatingPoint, phases: Array, every: int, input_noise: Array) -> "Cycle":
        """Run two cycles of so many periods, and take the steps of the second."""
        bank, rig = point.bank, point.bank.rig
        n, scores = rig.order, slice(rig.order, rig.order + len(bank.scores))
        times = every + np.append(phases[-1:], every + phases)  # a mean needs a whole cycle before it
        parts = list(stretches(point.log(times), bank, 0))
        quiet = Levels.none(rig)

        def rows_with(levels: Levels) -> Rows:
            run = Run(bank, levels, Start(0, point.state, 0 * point.state), keep=True)
            return joined([run.advance(stops) for stops in parts])

        def added(rows: Rows) -> Array:
            covariance, transition = rows.covariance[0], rows.transition[1:]
            return covariance[1:] - transition @ covariance[:-1] @ transition.transpose(0, 2, 1)

        rows = rows_with(replace(quiet, inputs=input_noise))
        from_process = [added(rows_with(replace(quiet, process=unit))) for unit in np.eye(len(point.state))]
        slopes, modes, readings = rows.slopes[0][..., scores], rows.mode[1:], slice(rig.sensor_rows.stop)
        direct = bank.modes.readout_slopes[modes, readings, :, scores]
        return cls(
            periods=every,
            transition=rows.transition[1:],
            push=slopes[1:] - rows.transition[1:] @ slopes[:-1],
            readout=bank.modes.readout[modes, readings, :n],
            readout_push=np.einsum("krsp,ks->krp", direct, rows.state[0][1:, : rig.size]),
            from_inputs=added(rows),
            from_process=np.array(from_process),
            modes=modes,
        )
