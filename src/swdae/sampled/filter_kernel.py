"""The Kalman filter along the stops of a sampled converter. Diodes follow its estimate."""

import math
from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import add_scaled, copy, dot
from swdae.flow.compiling.compiled import inlined, kernel, routine
from swdae.sampled.walk_kernel import MISSING, Modes, Walker, change_mode, jump, reading_slopes, walk

PERIOD, ROW, WINDOW, EDGE, LATE_EDGE, PAUSE = range(6)
"""The kinds of stop. The first three reset some states, and dead time moves a late edge."""


class Stops(NamedTuple):
    """A stretch of a run."""

    length: Array  # (stops,): the periods since the stop before
    kind: Integers  # (stops,)
    code: Integers  # (stops,): of the gates after an edge
    inputs: Array  # (stops, m): their means since the stop before
    row_inputs: Array  # (rows, m)
    samples: Array  # (rows, sensors)


class Belief(NamedTuple):
    """The filter's covariance, its settings and scratch space."""

    covariance: Array  # (n, n)
    transition: Array  # (n, n): since the last row
    scratch: Array  # (n, n)
    gain: Array  # (n,)
    process: Array  # (n,): variance per period
    noise: Array  # (sensors,): variances
    resets: Integers  # (3, n): the entry of x that each takes at a stop of that kind, or MISSING for zero
    fresh: Array  # (n,): the variance of the entries that a row resets
    dead_slopes: Array  # (wide,): those of a late edge's time
    outliers: float


class Rows(NamedTuple):
    """What is recorded at each row. Index 0 is after its samples. If there is an index 1, that is before them."""

    mode: Integers  # (rows,)
    state: Array  # (1 or 2, rows, narrow)
    covariance: Array  # (1 or 2, rows, n, n)
    slopes: Array  # (1 or 2, rows, n, wide)
    transition: Array  # (rows or 0, n, n): from the row before
    innovation: Array  # (rows, sensors)
    variance: Array  # (rows, sensors)
    predicted_slopes: Array  # (rows, sensors, wide)


@inlined
def _multiply(out: Array, left: Array, right: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for k in range(len(out)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@routine
def _spread(belief: Belief, slopes: Array, elapsed: float, keep: bool) -> None:
    """Carry the covariance through the transition in `slopes`, and begin a new one. Half the noise comes first."""
    covariance, scratch, n = belief.covariance, belief.scratch, len(slopes)
    for i in range(n):
        covariance[i, i] += 0.5 * elapsed * belief.process[i]
    _multiply(scratch, slopes, covariance)
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += scratch[i, k] * slopes[j, k]
            covariance[i, j] = covariance[j, i] = total
        covariance[i, i] += 0.5 * elapsed * belief.process[i]
    if keep:
        _multiply(scratch, slopes, belief.transition)
    for i in range(n):
        for j in range(n):
            belief.transition[i, j] = scratch[i, j]
            slopes[i, j] = i == j


@routine
def _reset(belief: Belief, walker: Walker, kind: int) -> None:
    """An entry takes another's value before that one is cleared, as it comes later in x."""
    covariance, n, wide = belief.covariance, len(walker.slopes), walker.slopes.shape[1]
    for i in range(n - 1, -1, -1):
        source = belief.resets[kind, i]
        if source == i:
            continue
        kept, source = source != MISSING, max(source, 0)
        walker.state[i] = kept * walker.state[source]
        for k in range(n, wide):
            walker.slopes[i, k] = kept * walker.slopes[source, k]
        for k in range(n):
            belief.transition[i, k] = kept * belief.transition[source, k]
            covariance[i, k] = kept * covariance[source, k]
        for k in range(n):
            covariance[k, i] = kept * covariance[k, source]
        covariance[i, i] += belief.fresh[i]


@inlined
def _correct(
    modes: Modes, mode: int, walker: Walker, belief: Belief, rows: Rows, row: int, sensor: int, y: float
) -> None:
    """Take one sample. The gain's own slopes are left out, as they multiply an innovation whose mean is zero."""
    covariance, gain, n, wide = belief.covariance, belief.gain, len(belief.gain), walker.slopes.shape[1]
    line = modes.readout.shape[1] - modes.entry.shape[1] - len(belief.noise) + sensor
    reading, predicted = modes.readout[mode, line], rows.predicted_slopes[row, sensor]
    variance = belief.noise[sensor]
    for i in range(n):
        gain[i] = 0.0
        for k in range(n):
            gain[i] += covariance[i, k] * reading[k]
        variance += reading[i] * gain[i]
    innovation = y - dot(reading, walker.state, len(reading))
    rows.innovation[row, sensor], rows.variance[row, sensor] = innovation, variance
    reading_slopes(modes, mode, line, walker, predicted)
    for k in range(n):
        predicted[k] = 0.0
    if not abs(innovation) <= belief.outliers * math.sqrt(variance):
        return
    for i in range(n):
        walker.state[i] += gain[i] * innovation / variance
        add_scaled(walker.slopes[i], -gain[i] / variance, predicted, wide)
        for k in range(n):
            covariance[i, k] -= gain[i] * gain[k] / variance


@inlined
def _record(walker: Walker, belief: Belief, rows: Rows, when: int, row: int) -> None:
    copy(rows.state[when, row], walker.state, len(walker.state))
    for i in range(len(walker.slopes)):
        copy(rows.slopes[when, row, i], walker.slopes[i], walker.slopes.shape[1])
        for k in range(len(walker.slopes)):
            rows.covariance[when, row, i, k] = belief.covariance[i, k]


@kernel
def filter_stops(modes: Modes, mode: int, walker: Walker, belief: Belief, stops: Stops, rows: Rows) -> int:
    """Run through the stops, of which the last is no edge. Give the last mode, or MISSING to ask for one."""
    n, wide, keep = len(walker.slopes), walker.slopes.shape[1], len(rows.transition) > 0
    row, elapsed = 0, 0.0
    for stop in range(len(stops.kind)):
        kind = stops.kind[stop]
        for k in range(stops.inputs.shape[1]):
            walker.state[n + k] = stops.inputs[stop, k]
        mode = walk(modes, mode, walker, stops.length[stop])
        elapsed += stops.length[stop]
        if mode != MISSING and kind in (EDGE, LATE_EDGE):
            copy(walker.delay, belief.dead_slopes, wide)
            mode = change_mode(modes, mode, stops.code[stop], MISSING, walker, kind == LATE_EDGE)
        if mode == MISSING:
            return MISSING
        if kind > WINDOW:
            continue
        _spread(belief, walker.slopes, elapsed, keep)
        _reset(belief, walker, kind)
        elapsed = 0.0
        if kind != ROW:
            continue
        for k in range(stops.row_inputs.shape[1]):
            walker.state[n + k] = stops.row_inputs[row, k]
        if keep:
            _record(walker, belief, rows, 1, row)
            for i in range(n):
                for k in range(n):
                    rows.transition[row, i, k] = belief.transition[i, k]
                    belief.transition[i, k] = i == k
        for sensor in range(len(belief.noise)):
            _correct(modes, mode, walker, belief, rows, row, sensor, stops.samples[row, sensor])
        rows.mode[row] = mode
        _record(walker, belief, rows, 0, row)
        if modes.jumps[mode]:
            jump(modes, mode, walker)
        row += 1
    return mode
