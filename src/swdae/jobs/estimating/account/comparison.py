"""Score an estimate against a channel that it was not given."""

from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._quantities import format_quantity
from swdae.fitting.channels.noise import own_noise

_MOST_KEPT = 2**18
"""The median deviation is that of at most so many evenly spaced rows."""
_NOISE_ROWS = 2**15
"""The noise is judged on this many rows, which gives it to about a percent."""
_BAND = 3
"""Deviations on either side of the estimate, as in the plots."""


@dataclass(frozen=True)
class Comparison:
    """How an estimate differs from a withheld channel, whose probe has errors of its own. Printing it gives a sentence.

    Attributes
    ----------
    rms, bias
        The RMS and the mean of the estimate less the channel.
    noise
        The channel's own, judged from that channel alone.
    coverage, median_std
        The share of the channel within three deviations, counting its noise, and the estimate's median deviation.
        They are NaN for a method with no error bars.
    rms_std, rms_alone
        The estimate's RMS deviation, and the RMS error of the model as stated. The last is NaN for a log.
    """

    signal: str
    column: str
    unit: str
    rms: float
    bias: float
    noise: float
    coverage: float
    median_std: float
    rms_std: float = np.nan
    rms_alone: float = np.nan

    def __str__(self) -> str:
        rms, bias, noise, std = (format_quantity(v, self.unit) for v in (self.rms, self.bias, self.noise, self.rms_std))
        text = f"{self.signal} is within {rms} RMS of the withheld column {self.column}, and {bias} off on average."
        if not np.isnan(self.rms_alone):
            text += f" The model alone is {format_quantity(self.rms_alone, self.unit)} RMS off."
        if np.isnan(self.coverage):
            return text
        return (
            f"{text} {100 * self.coverage:.1f} % of the column lies within three deviations, counting its own noise of "
            f"{noise}. The deviation is {std} RMS over all rows, those before it settles too."
        )


def _column_noise(column: Array, step: float, rows_per_period: float) -> float:
    """Judge a column's noise with no estimate. It is no less than the rounding to the converter's `step`."""
    filled = ~np.isnan(column)
    level = own_noise(column[filled][:_NOISE_ROWS], rows_per_period * filled.mean())
    return float(max(level, step / np.sqrt(12)))


class Scorer:
    """Adds up a comparison, part by part."""

    def __init__(
        self, signal: str, column: str, unit: str, channel: Array, step: float, rows_per_period: float
    ) -> None:
        if np.isnan(channel).all():
            raise SwdaeError(f"--compare: the column {column!r} is empty.")
        self._names, self._channel = (signal, column, unit), channel
        self._noise = _column_noise(channel, step, rows_per_period)
        self._stride = -(-len(channel) // _MOST_KEPT)
        self._row = self._count = self._covered = 0
        self._sum = self._squares = self._variances = 0.0
        self._deviations: list[Array] = []

    def add(self, values: Array, std: Array | None) -> None:
        """Take the next rows of the estimate."""
        errors = values - self._channel[self._row : self._row + len(values)]
        self._row += len(values)
        measured = ~np.isnan(errors)
        errors = errors[measured]
        if not len(errors):
            return
        self._count += len(errors)
        self._sum += float(errors.sum())
        self._squares += float(errors @ errors)
        if std is not None:
            reach = _BAND * np.hypot(std[measured], self._noise)
            self._covered += int(np.count_nonzero(np.abs(errors) <= reach))
            self._variances += float(np.sum(std[measured] ** 2))
            self._deviations.append(std[measured][:: self._stride].copy())

    def result(self, rms_alone: float = np.nan) -> Comparison:
        """Give the comparison of all rows so far."""
        count = max(self._count, 1)
        coverage = median = rms_std = np.nan
        if self._deviations:
            coverage, median = self._covered / count, float(np.median(np.concatenate(self._deviations)))
            rms_std = float(np.sqrt(self._variances / count))
        rms, bias = float(np.sqrt(self._squares / count)), self._sum / count
        return Comparison(*self._names, rms, bias, self._noise, coverage, median, rms_std, rms_alone)
