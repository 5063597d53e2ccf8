"""Carry a filter's errors along a course, by cause.

With the gains K of its own covariance P, the filter's error follows e ← (I − K H)(Φ e + B θ + w) − K (D θ + v).
"""

from typing import NamedTuple

from swdae._arrays import Array
from swdae.flow.compiling.compiled import kernel, routine


class Linearised(NamedTuple):
    """The rows of a course. The readout has the signals and then the sensors."""

    transition: Array  # (rows, n, n)
    push: Array  # (rows, n, values)
    readout: Array  # (rows, signals + sensors, n)
    readout_push: Array  # (rows, signals + sensors, values)
    held: Array  # (rows, n, inputs): what each input's noise adds
    elapsed: Array  # (rows,): in periods
    noise: Array  # (rows, sensors): a sample's variance, or zero if there is none


class Errors(NamedTuple):
    """The first of the `spreads` is P. The second has the noise of the samples, and each has its own `movement`."""

    spreads: Array  # (sources, n, n)
    movement: Array  # (sources, n): variance per period
    bias: Array  # (n, values)
    work: Array  # (2, n, max(n, values))
    vectors: Array  # (2, n)


class Traces(NamedTuple):
    """By row: the signals' errors after the samples, and the innovations."""

    variances: Array  # (rows, sources, signals + sensors)
    biases: Array  # (rows, signals + sensors, values)


@routine
def _multiply(out: Array, left: Array, right: Array, width: int) -> None:
    for i in range(len(left)):
        for j in range(width):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(width):
                    out[i, j] += factor * right[k, j]


@routine
def _variance(covariances: Array, spread: Array, row: Array) -> float:
    """Give that of a row times the error, and fill in its covariances with the error."""
    total = 0.0
    for j in range(len(row)):
        covariances[j] = 0.0
    for i in range(len(row)):
        if row[i] != 0:
            for j in range(len(row)):
                covariances[j] += row[i] * spread[i, j]
    for j in range(len(row)):
        total += row[j] * covariances[j]
    return total


@routine
def _predict(course: Linearised, errors: Errors, k: int) -> None:
    n, values, product, turned = len(errors.bias), errors.bias.shape[1], errors.work[0], errors.work[1]
    for source in range(len(errors.spreads)):
        spread = errors.spreads[source]
        for i in range(n):
            spread[i, i] += errors.movement[source, i] * course.elapsed[k] / 2
        _multiply(product, course.transition[k], spread, n)
        for i in range(n):
            for j in range(n):
                turned[i, j] = product[j, i]
        _multiply(product, course.transition[k], turned, n)
        for i in range(n):
            for j in range(n):
                spread[i, j] = (product[i, j] + product[j, i]) / 2
                for own in range(course.held.shape[2] * (source < 2)):
                    spread[i, j] += course.held[k, i, own] * course.held[k, j, own]
            spread[i, i] += errors.movement[source, i] * course.elapsed[k] / 2
    _multiply(product, course.transition[k], errors.bias, values)
    for i in range(n):
        for j in range(values):
            errors.bias[i, j] = product[i, j] + course.push[k, i, j]


@routine
def _read_bias(course: Linearised, errors: Errors, out: Traces, k: int, place: int) -> None:
    for j in range(errors.bias.shape[1]):
        out.biases[k, place, j] = course.readout_push[k, place, j]
    for i in range(len(errors.bias)):
        if course.readout[k, place, i] != 0:
            for j in range(errors.bias.shape[1]):
                out.biases[k, place, j] += course.readout[k, place, i] * errors.bias[i, j]


@kernel
def carry_errors(course: Linearised, errors: Errors, out: Traces, gains: Array) -> None:
    """Go through the rows, and take each one's samples one by one. Any `gains`, by row and sensor, replace K."""
    n, gain, covariances = len(errors.bias), errors.vectors[0], errors.vectors[1]
    signals = course.readout.shape[1] - course.noise.shape[1]
    for k in range(len(course.elapsed)):
        _predict(course, errors, k)
        for place in range(signals, course.readout.shape[1]):
            noise = course.noise[k, place - signals]
            _read_bias(course, errors, out, k, place)
            for source in range(len(errors.spreads)):
                spread = errors.spreads[source]
                variance = _variance(covariances, spread, course.readout[k, place]) + noise * (source < 2)
                out.variances[k, source, place] = variance
                for i in range(n * (source == 0)):
                    own = gains[k, place - signals, i] if len(gains) else covariances[i] / variance
                    gain[i] = own if noise > 0 else 0.0
                for i in range(n):
                    for j in range(n):
                        spread[i, j] += gain[i] * (gain[j] * variance - covariances[j]) - covariances[i] * gain[j]
            for i in range(n):
                for j in range(errors.bias.shape[1]):
                    errors.bias[i, j] -= gain[i] * out.biases[k, place, j]
        for place in range(signals):
            _read_bias(course, errors, out, k, place)
            for source in range(len(errors.spreads)):
                out.variances[k, source, place] = _variance(
                    covariances, errors.spreads[source], course.readout[k, place]
                )
