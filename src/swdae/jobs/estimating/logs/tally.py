"""Whether a log's prediction errors are as small as expected: over the whole log, in each stretch, and one by one."""

from collections.abc import Sequence

import numpy as np

from swdae._arrays import Array
from swdae.observers.kalman.consistency import ChannelFit, Consistency
from swdae.sampled.filter_kernel import Rows

_TOO_LARGE = 1.5
"""Prediction errors of this many times their expected size are a misfit."""
_CLIPPED = 5.0
"""An error counts as at most this many deviations, so that a few load steps do not condemn a whole log."""
_STRETCH = 32
"""Rows that are judged together, since a long log's mean hides a short fault. The first so many find the state."""
_TOO_LARGE_IN_STRETCH = 3.0
"""A load step leaves a stretch's errors at about twice their expected size."""
_WILD = 30.0
"""Deviations of one error. A load step gives up to 20, and a sample that is plainly wrong over 70."""


class _Worst:
    """Each sensor's largest figure so far, and its time."""

    def __init__(self, sensors: int) -> None:
        self.size, self.time = np.zeros((2, sensors))

    def add(self, sizes: Array, times: Array) -> None:
        if not len(sizes):
            return
        largest = sizes.max(0)
        self.time = np.where(largest > self.size, times[sizes.argmax(0)], self.time)
        self.size = np.maximum(largest, self.size)


class Tally:
    """Sums over each sensor's normalised innovations."""

    def __init__(self, sensors: Sequence[str], outliers: float) -> None:
        self._sensors, self._outliers = sensors, outliers
        self._sums, self._rows = np.zeros((5, len(sensors))), 0
        self._worst_sample, self._worst_stretch = _Worst(len(sensors)), _Worst(len(sensors))
        self.log_likelihood = 0.0

    def add(self, rows: Rows, times: Array) -> None:
        """Count the next rows of the log, which have these times."""
        errors = rows.innovation / np.sqrt(rows.variance)
        used = np.abs(errors) <= self._outliers
        taken = np.where(used, errors, 0.0)
        tame = taken.clip(-_CLIPPED, _CLIPPED)
        dropped = np.abs(errors) > self._outliers
        self._sums += [each.sum(0) for each in (used, tame, tame**2, tame[1:] * tame[:-1], dropped)]
        self.log_likelihood -= float(np.sum(errors[used] ** 2 + np.log(2 * np.pi * rows.variance[used]))) / 2

        settled = slice(max(_STRETCH - self._rows, 0), None)
        self._rows += len(times)
        self._worst_sample.add(np.abs(taken[settled]), times[settled])
        self._worst_stretch.add(_stretch_sizes(tame[settled]), times[settled][::_STRETCH])

    def consistency(self, needs_process_noise: bool, causes: Sequence[str]) -> Consistency:
        """Judge the whole run. `causes` of a misfit that are known already take the place of its symptoms."""
        channels = []
        for name, (count, total, squares, products, dropped) in zip(self._sensors, self._sums.T.tolist(), strict=True):
            ratio = (squares / max(count, 1)) ** 0.5
            correlation = products / (squares or 1)
            channels.append(ChannelFit(name, None, int(count), ratio, total / max(count, 1), correlation, int(dropped)))
        symptoms = [self._symptom(k, channel.ratio) for k, channel in enumerate(channels)]
        findings = tuple(causes) or tuple(filter(None, symptoms))
        return Consistency(findings, tuple(channels), needs_process_noise)

    def _symptom(self, k: int, ratio: float) -> str:
        name, stretch, sample = self._sensors[k], self._worst_stretch, self._worst_sample
        if ratio > _TOO_LARGE:
            return (
                f"The model does not fit {name}: the prediction errors are at least {ratio:.3g} times their expected "
                "size. Check the noise levels, the duty, the triggers and the dead time. Do not trust the error bars."
            )
        if stretch.size[k] > _TOO_LARGE_IN_STRETCH:
            return (
                f"The model does not fit {name} in a part of the log: from t = {stretch.time[k]:.9g}, the prediction "
                f"errors are at least {stretch.size[k]:.3g} times their expected size. Do not trust the error bars "
                "there."
            )
        if sample.size[k] > _WILD:
            return (
                f"At t = {sample.time[k]:.9g}, {name} is {sample.size[k]:.0f} deviations from its prediction. Do not "
                "trust the error bars just after that. If that sample or the one before is wrong, leave its cell "
                f"empty, or give --outliers {_WILD:g}."
            )
        return ""


def _stretch_sizes(errors: Array) -> Array:
    """Give the root mean square of each whole stretch, with a column for each sensor."""
    count = len(errors) // _STRETCH
    squares = errors[: count * _STRETCH].reshape(count, _STRETCH, errors.shape[1]) ** 2
    return np.sqrt(squares.mean(1))
