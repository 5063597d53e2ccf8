"""Share --decimate between means of the capture's samples and means of the estimate's rows."""

from dataclasses import dataclass, replace

from swdae._arrays import frozen, whole_number
from swdae._errors import SwdaeError
from swdae.captures.capture import Capture
from swdae.fitting.channels.samples import LEAST_ROWS_PER_PERIOD
from swdae.fitting.model.patterns import typical_period
from swdae.jobs.estimating.matching.row_means import means_of
from swdae.model.schedules.switching import Switching
from swdae.model.times import usual_step


@dataclass(frozen=True)
class Decimation:
    """The estimator gets the means of `before` samples, and the result has the means of `after` of its rows.

    The estimator takes a mean for the value at its middle, which holds only if it is short against the period.
    """

    before: int = 1
    after: int = 1

    @classmethod
    def of(cls, count: int, capture: Capture, schedule: Switching | None) -> "Decimation":
        """Average as much ahead as the period allows. With no period, nothing says how fast the signals move."""
        if count == 1 or schedule is None:
            return cls(after=count)
        samples_per_period = typical_period(schedule, span=0.0) / usual_step(capture.time)
        longest = int(min(count, samples_per_period / LEAST_ROWS_PER_PERIOD))
        before = max((size for size in range(1, longest + 1) if count % size == 0), default=1)
        return cls(before, count // before)

    def for_estimator(self, capture: Capture) -> Capture:
        """Give the means that the estimator works on, at their mean times."""
        if self.before == 1:
            return capture
        channels = {name: frozen(means_of(values, self.before)) for name, values in capture.channels.items()}
        return replace(capture, time=frozen(means_of(capture.time, self.before)), channels=channels)


def whole_blocks(capture: Capture, count: int) -> Capture:
    """Drop the samples at the end that fill no block of `count`."""
    if whole_number(count, "--decimate", 1) == 1:
        return capture
    blocks = len(capture.time) // count
    if blocks < 2:
        raise SwdaeError(f"--decimate {count} leaves fewer than two of the {len(capture.time)} samples.")
    kept = slice(blocks * count)
    channels = {name: values[kept] for name, values in capture.channels.items()}
    return replace(capture, time=capture.time[kept], channels=channels)
