"""Does the model fit the capture? If it does, the normalised innovations are independent and standard normal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from textwrap import shorten

import numpy as np
import scipy
from numpy.lib.recfunctions import structured_to_unstructured

from swdae._arrays import Array
from swdae._errors import listing
from swdae.flow.records import Table

_FALSE_ALARM = 1e-4
"""The chance that a right model fails any of the tests."""
# A long capture makes the smallest flaw significant, so a flaw must also be large enough to matter.
_LEAST_RATIO, _LEAST_BIAS, _LEAST_CORRELATION, _MOST_DROPPED = 1.15, 0.2, 0.15, 0.1
_FEW_DROPPED = 5
"""So few outliers are no pattern, however short the capture."""
_TOO_LARGE = 1.5
"""Where the noise levels allow for errors that are not independent, this many times their size is still a misfit."""
_CLIPPED = 5.0
"""An innovation counts as at most this many deviations, so that a few load steps do not condemn a whole capture."""
_MOSTLY = 0.75
"""A misfit is a short one if this share of the samples lies in stretches that fit."""
_RECENT = 16
"""Rows over which a short misfit is sized."""
_STRETCH = 32
"""Rows that are judged together, since a long capture's mean hides a short fault. The first so many find the state."""
_TOO_LARGE_IN_STRETCH = 3.0
"""A load step leaves a stretch's innovations at about twice their expected size."""
_WILD = 30.0
"""Deviations of one innovation. A load step gives up to 20, and a sample that is plainly wrong over 70."""
_WIDE_RATIO, _ENOUGH_SAMPLES = 0.7, 50
"""With this many samples, a ratio this small lies three deviations below 1."""


@dataclass(frozen=True)
class ChannelFit:
    """Statistics of one channel's normalised innovations, in one mode or, if `mode` is None, in all.

    `ratio` is their root mean square, which should be 1. `bias` is their mean and `correlation` that between
    neighbours; both should be 0. `dropped` counts the outliers, which the others leave out.
    """

    channel: str
    mode: Hashable | None
    count: int
    ratio: float
    bias: float
    correlation: float
    dropped: int


@dataclass(frozen=True)
class Consistency:
    """The test's outcome. Printing it says in plain words what does not fit."""

    findings: tuple[str, ...]
    channels: tuple[ChannelFit, ...]
    needs_process_noise: bool = False
    """Whether the model alone was rejected, and fitted process noise makes up for it."""

    @property
    def consistent(self) -> bool:
        """Whether nothing suggests that the error bars are too narrow."""
        return not self.findings

    def __repr__(self) -> str:
        if self.findings:
            return "\n".join(self.findings)
        overall = [fit for fit in self.channels if fit.mode is None and fit.count]
        if not overall:
            return "Nothing was measured, so the fit cannot be tested."
        sizes = listing(f"{fit.ratio:.2f} for {fit.channel}" for fit in overall)
        errors = f"The prediction errors, relative to their expected size, are {sizes}."
        if self.needs_process_noise:
            return (
                "The model alone does not fit the capture, but it does with the fitted process noise. "
                "Some part value or "
                f"switching time is probably off, which can bias an unmeasured state beyond its error bars. {errors}"
            )
        text = f"The model fits the capture. {errors}"
        if any(fit.ratio < _WIDE_RATIO and fit.count > _ENOUGH_SAMPLES for fit in overall):
            text += " The error bars may be wider than they need be."
        return text


def judge_innovations(table: Table, modes: Sequence[Hashable], channels: Sequence[str], absorbed: bool) -> Consistency:
    """Test the filter's `InnovationSums`, of shape (modes, channels)."""
    level = _FALSE_ALARM / max(1, 3 * int(np.count_nonzero(table["count"])))
    sums = structured_to_unstructured(table)
    fits, findings = [], []
    for k, channel in enumerate(channels):
        if not sums[:, k].any():
            continue
        overall = _fit(channel, None, sums[:, k].sum(0))
        each = [_fit(channel, mode, row) for mode, row in zip(modes, sums[:, k], strict=True) if row.any()]
        fits += [overall, *each]
        flawed = sorted((fit for fit in each if _flaw(fit, level)), key=lambda fit: -fit.ratio)
        worst, place = overall, "overall"
        if flawed:
            worst, place = flawed[0], f"in mode {_brief(flawed[0].mode)}"
        if flawed[1:]:
            place += f" (less so in {listing((_brief(fit.mode) for fit in flawed[1:]), 4)})"
        if flaw := _flaw(worst, level):
            findings.append(f"The model does not fit {channel} {place}: {flaw} Do not trust the error bars.")
    return Consistency(tuple(findings), tuple(fits), absorbed)


def _brief(mode: Hashable) -> str:
    """Quote a mode. That of a multilevel converter lists hundreds of switches, so it is cut to fit a line."""
    if isinstance(mode, str):
        return repr(shorten(mode, 60, placeholder=" ..."))
    return repr(mode)


def _fit(channel: str, mode: Hashable | None, sums: Array) -> ChannelFit:
    count, total, squares, products, dropped = sums.tolist()
    size = max(count, 1)
    return ChannelFit(
        channel,
        mode,
        int(count),
        (squares / size) ** 0.5,
        total / size,
        min(1.0, max(-1.0, products / (squares or 1))),
        int(dropped),
    )


def _flaw(fit: ChannelFit, level: float) -> str:
    limit = -scipy.special.ndtri(level / 2) / np.sqrt(max(fit.count, 1))
    if fit.dropped > max(_FEW_DROPPED, _MOST_DROPPED * (fit.count + fit.dropped)):
        return f"{fit.dropped / (fit.count + fit.dropped):.0%} of the samples were dropped as outliers."
    if fit.ratio > _LEAST_RATIO and scipy.special.chdtrc(fit.count, fit.count * fit.ratio**2) < level:
        return (
            f"the prediction errors are {fit.ratio:.3g} times their expected size. Check the model's values, the "
            "switching times and the noise levels."
        )
    if abs(fit.bias) > max(_LEAST_BIAS, limit):
        return (
            f"the samples lie {abs(fit.bias):.2g} deviations {'above' if fit.bias > 0 else 'below'} their "
            "predictions on average. Check for an offset."
        )
    if fit.correlation > max(_LEAST_CORRELATION, limit) and fit.ratio**2 * (1 + fit.correlation) > 1 - fit.correlation:
        return (
            f"each prediction error resembles the one before (correlation {fit.correlation:.2f}). "
            "The model misses some "
            "dynamics, or the noise is band-limited and fewer samples should be used."
        )
    return ""


class InnovationStatistics:
    """The size of each sensor's normalised innovations: over a whole run, in its worst stretch and at its worst row.

    Those beyond `outliers` deviations were not used, and do not count.
    """

    def __init__(self, sensors: Sequence[str], outliers: float) -> None:
        self._sensors, self._outliers, self._rows = sensors, outliers, 0
        self._count, self._squares, self._fitting = np.zeros((3, len(sensors)))
        self._worst_row, self._worst_stretch = np.zeros((2, 2, len(sensors)))

    def add(self, innovations: Array, times: Array) -> None:
        """Count the next rows, which have these times."""
        used = np.abs(innovations) <= self._outliers
        sizes = np.where(used, np.abs(innovations), 0.0)
        squares = np.minimum(sizes, _CLIPPED) ** 2
        self._count += used.sum(0)
        self._squares += squares.sum(0)
        first, self._rows = max(_STRETCH - self._rows, 0), self._rows + len(times)
        stretches = max(len(times) - first, 0) // _STRETCH
        means = squares[first : first + stretches * _STRETCH].reshape(stretches, _STRETCH, len(self._sensors)).mean(1)
        self._fitting += (
            used[first : first + stretches * _STRETCH].reshape(stretches, _STRETCH, len(self._sensors)).sum(1)
            * (means < _TOO_LARGE**2)
        ).sum(0)
        _keep_worst(self._worst_row, sizes[first:], times[first:])
        _keep_worst(self._worst_stretch, np.sqrt(means), times[first::_STRETCH])

    def findings(self, harmless: Array) -> list[str]:
        """Name the sensors that do not fit. Each one's innovations are `harmless` up to so many deviations."""
        ratios = np.sqrt(self._squares / np.maximum(self._count, 1)) * (self._fitting < _MOSTLY * self._count)
        return [
            f"The model does not fit {name}: the prediction errors are at least {ratio:.3g} times their expected "
            "size. Check the noise levels and the timing, or cut the capture with --from and --to. "
            "Do not trust the error bars."
            for name, ratio, least in zip(self._sensors, ratios, harmless, strict=True)
            if ratio > max(_TOO_LARGE, least)
        ]

    def short_misfits(self, harmless: Array) -> list[str]:
        """Name each sensor's worst stretch or row, if it misfits. `widening` has allowed for it."""
        found = []
        for name, (stretch, begins), (row, time), least in zip(
            self._sensors, self._worst_stretch.T, self._worst_row.T, harmless, strict=True
        ):
            if stretch > max(_TOO_LARGE_IN_STRETCH, 2 * least):
                found.append(
                    f"The model misses {name} for a while: from t = {begins:.9g}, by {stretch:.3g} deviations or more."
                )
            elif row > _WILD * max(1.0, least):
                found.append(f"At t = {time:.9g}, {name} is {row:.0f} deviations from its prediction.")
        return [f"{text} The error bars are widened there." for text in found]

    def widening(self, innovations: Array, harmless: Array) -> Array | float:
        """Give the factor on the filter's deviations: the innovations' size in a stretch that misfits, and after it."""
        sizes = np.where(np.abs(innovations) <= self._outliers, np.abs(innovations), 0.0) / np.maximum(harmless, 1.0)
        if not sizes.max(initial=0.0) > 2 * _TOO_LARGE_IN_STRETCH:
            return 1.0
        power = scipy.ndimage.uniform_filter1d(sizes**2, _RECENT, axis=0, mode="constant").max(1)
        held = scipy.ndimage.maximum_filter1d(power, _STRETCH, mode="constant", origin=(_STRETCH - 1) // 2)
        return np.sqrt(np.where(held > _TOO_LARGE_IN_STRETCH**2, held, 1.0))[:, None]


def _keep_worst(worst: Array, sizes: Array, times: Array) -> None:
    """`worst` holds each sensor's largest size so far, over its time."""
    if len(sizes):
        worst[:] = np.where(sizes.max(0) > worst[0], [sizes.max(0), times[sizes.argmax(0)]], worst)
