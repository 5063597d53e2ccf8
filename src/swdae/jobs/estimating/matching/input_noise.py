"""Take the noise out of a measured input.

A model that is driven by noise predicts a response that never came, and a fit shrinks the parts to lessen it. With the
input's expected value in its place, what is left over is uncorrelated with what drives the model, and biases nothing.
"""

import numpy as np
import scipy

from swdae._arrays import Array
from swdae.fitting.channels.noise import robust_deviation

_BAND = 32
"""So many neighbouring frequencies share one gain. Their mean power is then known to a quarter."""
_LEAST_SAMPLES = 8 * _BAND
"""Fewer give too few bands to tell a floor of noise from the signal."""
_HARMLESS = 1e-3
"""Noise biases a value by about its share of the input's variance, so a smaller share is left in."""
_ROUNDING = 1e-5
"""Of an input's peak. Less is the rounding of printed digits, or the curvature of a smooth signal."""
_FALSE_ALARM = 1e-3
"""How often chance may pass for a signal."""


def input_noise(values: Array, outputs: Array) -> float:
    """Give the deviation of an input's white noise, or zero if an output responds to it."""
    if len(values) < _LEAST_SAMPLES:
        return 0.0
    # Steps raise the spectrum's floor and fast tones raise the differences, so the lower figure holds.
    of_differences = np.median(np.abs(np.diff(values, 2))) / scipy.special.ndtri(0.75) / np.sqrt(6)
    of_spectrum = robust_deviation(scipy.fft.dct(values, norm="ortho")[len(values) // 2 :])
    noise = min(of_differences, of_spectrum)
    if noise <= _ROUNDING * np.abs(values).max() or any(_responds(values, output, noise) for output in outputs.T):
        return 0.0
    return float(noise)


def would_bias(values: Array, noise: float) -> bool:
    """Whether an input's noise is worth taking out. One that is white throughout has no signal to keep."""
    if len(values) < _LEAST_SAMPLES or noise**2 <= _HARMLESS * np.var(values):
        return False
    return bool(_gains(scipy.fft.dct(values - values.mean(), norm="ortho"), noise).any())


def without_noise(values: Array, noise: float) -> Array:
    """Give the expected input: each band of frequencies, scaled by the share of its power that is signal."""
    mean = values.mean()
    spectrum = scipy.fft.dct(values - mean, norm="ortho")
    return mean + scipy.fft.idct(_gains(spectrum, noise) * spectrum, norm="ortho")


def _gains(spectrum: Array, noise: float) -> Array:
    """A band that chance could explain is dropped whole, which loses a little but biases nothing."""
    bands = np.arange(len(spectrum)) // _BAND
    counts, power = np.bincount(bands), np.bincount(bands, (spectrum / noise) ** 2)
    has_signal = power > scipy.special.chdtri(counts, _FALSE_ALARM / len(counts))
    return np.where(has_signal, 1 - counts / np.maximum(power, counts), 0.0)[bands]


def _responds(values: Array, output: Array, noise: float) -> bool:
    """Whether, at some frequency, an output explains so much of the input that less than `noise` is left."""
    known = np.flatnonzero(~np.isnan(output))
    if len(known) < _LEAST_SAMPLES or not np.ptp(output[known]):
        return False
    bridged = np.interp(np.arange(len(output)), known, output[known])
    length = int(np.sqrt(len(values)))
    segments = len(values) // length
    window = np.hanning(length + 1)[:-1]
    cut = np.stack([values, bridged])[:, : segments * length].reshape(2, segments, length)
    tapered = (cut - cut.mean(2, keepdims=True)) * window / np.linalg.norm(window)
    # Taking out each segment's mean takes noise from the lowest two frequencies too.
    of_input, of_output = scipy.fft.rfft(tapered)[:, :, 2:-1]
    input_power, output_power = (np.sum(np.abs(each) ** 2, axis=0) for each in (of_input, of_output))
    explained = np.abs(np.sum(of_input * of_output.conj(), axis=0)) ** 2 / np.maximum(
        output_power, np.finfo(float).tiny
    )
    least_by_chance = scipy.special.gammaincinv(segments - 1, _FALSE_ALARM / len(explained))
    return bool((input_power - explained < least_by_chance * noise**2).any())
