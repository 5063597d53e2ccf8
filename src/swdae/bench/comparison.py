"""Score an estimate against a channel that it was not given."""

from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._quantities import format_quantity
from swdae.fitting.scope import robust_deviation

_MOST_KEPT = 2**18
"""The median deviation is that of at most so many evenly spaced rows."""
_NOISE_ROWS = 2**15
_NOISE_LAGS = (2, 4, 8, 16)
_BAND = 3
"""Deviations on either side of the estimate, as in the plots."""
_SHORT = 1 / 20
"""Over this share of a period the estimate's error hardly changes, so what does change is the channel's noise."""


@dataclass(frozen=True)
class Comparison:
    """How an estimate differs from a withheld channel, whose probe has errors of its own. Printing it gives a sentence.

    Attributes
    ----------
    rms, bias
        The RMS and the mean of the estimate less the channel.
    noise
        The channel's own.
    coverage, median_std
        The share of the channel within three deviations, counting its noise, and the estimate's median deviation.
        They are NaN for a method with no error bars.
    """

    signal: str
    column: str
    unit: str
    rms: float
    bias: float
    noise: float
    coverage: float
    median_std: float

    def __str__(self) -> str:
        rms, bias, noise, std = (
            format_quantity(v, self.unit) for v in (self.rms, self.bias, self.noise, self.median_std)
        )
        text = f"{self.signal} is within {rms} RMS of the withheld column {self.column}, and {bias} off on average."
        if np.isnan(self.coverage):
            return text
        return (
            f"{text} {100 * self.coverage:.1f} % of the column lies within three deviations, counting its own noise of "
            f"{noise}. The median deviation is {std}."
        )


class Scorer:
    """Adds up a comparison, part by part."""

    def __init__(
        self, signal: str, column: str, unit: str, channel: Array, step: float, rows_per_period: float
    ) -> None:
        if np.isnan(channel).all():
            raise SwdaeError(f"--compare: the column {column!r} is empty.")
        self._names, self._channel, self._step = (signal, column, unit), channel, step
        self._lags = [1, *(lag for lag in _NOISE_LAGS if lag <= _SHORT * rows_per_period)]
        self._stride = -(-len(channel) // _MOST_KEPT)
        self._row = self._count = self._covered = 0
        self._sum = self._squares = 0.0
        self._noise: float | None = None
        self._deviations: list[Array] = []

    def add(self, values: Array, std: Array | None) -> None:
        """Take the next rows of the estimate."""
        errors = values - self._channel[self._row : self._row + len(values)]
        self._row += len(values)
        measured = ~np.isnan(errors)
        errors = errors[measured]
        if not len(errors):
            return
        if self._noise is None:
            early = errors[:_NOISE_ROWS]
            scatter = max(robust_deviation(early[lag:] - early[:-lag]) for lag in self._lags) / np.sqrt(2)
            self._noise = float(max(scatter, self._step / np.sqrt(12)))
        self._count += len(errors)
        self._sum += float(errors.sum())
        self._squares += float(errors @ errors)
        if std is not None:
            reach = _BAND * np.hypot(std[measured], self._noise)
            self._covered += int(np.count_nonzero(np.abs(errors) <= reach))
            self._deviations.append(std[measured][:: self._stride].copy())

    def result(self) -> Comparison:
        """Give the comparison of all rows so far."""
        count = max(self._count, 1)
        coverage = median = np.nan
        if self._deviations:
            coverage, median = self._covered / count, float(np.median(np.concatenate(self._deviations)))
        rms, bias = float(np.sqrt(self._squares / count)), self._sum / count
        return Comparison(*self._names, rms, bias, self._noise or 0.0, coverage, median)
