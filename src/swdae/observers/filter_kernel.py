"""The square-root Kalman filter's loop.

The slow state's error is ξ U, where the row ξ is standard normal, so its covariance is UᵀU. Flows and jumps multiply
U from the right, and may make it singular without harm. A measurement changes it by Potter's rank-one update, and
process noise by a QR factorisation. Only these two change ξ; they go on a tape for the smoother.
"""

import math
from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.compiled import LANES, fma, inlined, kernel, load, root, routine, splat, store
from swdae.flow.dense import clear, copy, dot, multiply, triangularise
from swdae.flow.exponentials import Flows
from swdae.flow.layout import (
    AFTER,
    BEFORE,
    DONE,
    FULL,
    MODE,
    NEXT_SAMPLE,
    NEXT_SWITCH,
    PAUSE,
    SAMPLE,
    STATE,
    SWITCH,
    WORK,
    Course,
    Log,
    Maps,
    Walker,
)
from swdae.flow.stepping import advance, commit, enter, reset_quietly, settle
from swdae.simulation.simulate_kernel import read_out, write_row

# The entries of `Belief.tally`. The last axis of `Belief.sums` adds up these of the normalised innovations.
LIKELIHOOD, GATE_SQUARED = range(2)
COUNT, SUM, SQUARES, PRODUCTS, DROPPED = range(5)
# The entries of `Tape.marks`, and the kinds of step.
LENGTH, RECORDING = range(2)
MEASURED, DIFFUSED, READ = range(3)


class Belief(NamedTuple):
    """The filter's covariance, its scratch space and its running totals. Rows and widths are padded."""

    factors: Array  # (2, narrow, width): U, and U in the readout's coordinates
    stack: Array  # (2 narrow, 2 narrow)
    rows: Array  # (3, width or 2 narrow)
    noise: Array  # (modes, channels): deviations of the outputs, then each order of their impulses
    sums: Array  # (modes, channels, 5)
    previous: Array  # (channels,)
    tally: Array


class Tape(NamedTuple):
    """The steps that changed ξ, and the samples between them. With no room, nothing is counted."""

    marks: Integers
    steps: Integers  # (room, 2): the kind, and the sample's row
    data: Array  # (room, 2 narrow, width)


@inlined
def _note(tape: Tape, kind: int, row: int) -> int:
    """Count a step. Give its place on the tape, or −1 if it is not to be written."""
    if not len(tape.steps):
        return -1
    place = tape.marks[LENGTH]
    tape.marks[LENGTH] = place + 1
    tape.steps[place, 0], tape.steps[place, 1] = kind, row
    return place if tape.marks[RECORDING] else -1


@routine
def _diffuse(factor: Array, moved: Array, noise: Array, stack: Array, work: Array, record: Array) -> None:
    """Find U with UᵀU = movedᵀ moved + noiseᵀ noise. A `record` with rows gets the map from the new ξ to the old."""
    n, narrow = noise.shape
    width = 2 * narrow if len(record) else narrow
    for i in range(n):
        copy(stack[i], moved[i], narrow)
        copy(stack[n + i], noise[i], narrow)
    for i in range(2 * n if len(record) else 0):
        clear(stack[i, narrow:], narrow)
        if i < n:
            stack[i, narrow + i] = 1.0
    triangularise(stack, 2 * n, n, width, work)
    for i in range(n):
        copy(factor[i], stack[i], narrow)
    for i in range(2 * n if len(record) else 0):
        copy(record[i], stack[i, narrow:], narrow)


@inlined
def _potter(mean: Array, factor: Array, rows: Array, gain: float, shrink: float, width: int) -> None:
    narrow = len(factor)
    for j in range(0, width, LANES):
        spread = splat(0.0)
        for i in range(narrow):
            spread = fma(splat(rows[0, i]), load(factor, (i, j)), spread)
        store(mean, j, fma(splat(gain), spread, load(mean, j)))
        spread = fma(splat(-shrink), spread, splat(0.0))
        for i in range(narrow):
            store(factor, (i, j), fma(splat(rows[0, i]), spread, load(factor, (i, j))))


@inlined
def _weigh(
    belief: Belief, tape: Tape, mode: int, channel: int, innovation: float, noise: float
) -> tuple[float, float, float]:
    """Take in a value whose error is ξ · rows[0] plus noise. Give its deviation, and the two factors of its update."""
    narrow = belief.factors.shape[1]
    variance = dot(belief.rows[0], belief.rows[0], narrow) + noise * noise
    deviation = math.sqrt(variance)
    ratio, sums = innovation / deviation, belief.sums[mode, channel]
    if ratio * ratio > belief.tally[GATE_SQUARED]:
        # An outlier's density falls like 1 / ratio², so that a fit gains nothing by making everything an outlier.
        excess = math.log(ratio * ratio / belief.tally[GATE_SQUARED])
        belief.tally[LIKELIHOOD] -= 0.5 * (belief.tally[GATE_SQUARED] + math.log(2 * math.pi * variance)) + excess
        sums[DROPPED] += 1
        return deviation, 0.0, 0.0
    belief.tally[LIKELIHOOD] -= 0.5 * (ratio * ratio + math.log(2 * math.pi * variance))
    sums[COUNT] += 1
    sums[SUM] += ratio
    sums[SQUARES] += ratio * ratio
    sums[PRODUCTS] += ratio * belief.previous[channel]
    belief.previous[channel] = ratio
    gain, shrink = innovation / variance, 1 / (variance + noise * deviation)
    place = _note(tape, MEASURED, 0)
    if place >= 0:
        copy(tape.data[place, 0], belief.rows[0], narrow)
        tape.data[place, 1, 0], tape.data[place, 1, 1] = gain, shrink
    return deviation, gain, shrink


@inlined
def column_lengths(out: Array, factor: Array, width: int) -> None:
    """The deviation of each column of ξ @ factor."""
    for j in range(0, width, LANES):
        value = splat(0.0)
        for i in range(len(factor)):
            value = fma(load(factor, (i, j)), load(factor, (i, j)), value)
        store(out, j, root(value))


@routine
def _take_impulses(
    maps: Maps, walker: Walker, belief: Belief, tape: Tape, mode: int, weights: Array, stated: Array
) -> None:
    """Update x(t⁻) from y[t] = K (x(t⁺) − x(t⁻)). As K Π = 0, an error e in x(t⁻) changes y[t] by −K e."""
    before, read, n = walker.vectors[BEFORE], belief.factors[1], maps.enter.shape[1]
    p = weights.shape[1]
    for level in range(min(len(weights), maps.impulse.shape[1])):
        for c in range(p):
            predicted = size = 0.0
            clear(belief.rows[0], len(read))
            for k in range(n):
                entry = maps.impulse[mode, level, k, n + c]
                predicted += entry * (walker.vectors[AFTER, k] - before[k])
                size += abs(entry)
                for i in range(n):
                    belief.rows[0, i] -= entry * read[i, k]
            if size > 0 and not math.isnan(weights[level, c]):
                channel = c + p * (1 + level)
                noise = belief.noise[mode, channel] if math.isnan(stated[level, c]) else stated[level, c]
                _, gain, shrink = _weigh(belief, tape, mode, channel, weights[level, c] - predicted, noise)
                _potter(before, read, belief.rows, gain, shrink, len(read))
                enter(maps, walker, mode)


@kernel
def filter_course(
    flows: Flows,
    maps: Maps,
    course: Course,
    walker: Walker,
    log: Log,
    belief: Belief,
    tape: Tape,
    measured: Array,
    weights: Array,
    weight_std: Array,
    states: Array,
    outputs: Array,
    std: Array,
    output_std: Array,
    innovations: Array,
    innovation_std: Array,
) -> int:
    """Fill in the estimates at the course's samples."""
    at, vectors = walker.at, walker.vectors
    factor, read = belief.factors[0], belief.factors[1]
    n, p, narrow = states.shape[1], outputs.shape[1], len(factor)
    wide = (n + p + LANES - 1) & -LANES
    while at[NEXT_SAMPLE] < len(course.time):
        if 0 < len(tape.steps) < tape.marks[LENGTH] + len(belief.previous) + 2:
            return FULL
        kind, slot = advance(flows, maps, course, walker, n + p)
        mode = at[MODE]
        if slot >= 0:
            multiply(read, factor, flows.table[slot], narrow, n, narrow)
            if flows.roots.shape[1]:
                place = _note(tape, DIFFUSED, 0)
                record = tape.data[max(place, 0), : 2 * n * (place >= 0)]
                _diffuse(factor, read, flows.roots[slot], belief.stack, belief.rows[1], record)
            else:
                for i in range(n):
                    copy(factor[i], read[i], narrow)
        if kind == SAMPLE:
            row = at[NEXT_SAMPLE]
            read_out(maps, walker)
            multiply(read, factor, maps.readout[mode], narrow, n, wide)
            for c in range(p):
                innovation, deviation = measured[row, c] - vectors[AFTER, n + c], math.nan
                if mode > 0 and not math.isnan(innovation):
                    for i in range(narrow):
                        belief.rows[0, i] = read[i, n + c]
                    deviation, gain, shrink = _weigh(belief, tape, mode, c, innovation, belief.noise[mode, c])
                    _potter(vectors[STATE], factor, belief.rows, gain, shrink, narrow)
                    _potter(vectors[AFTER], read, belief.rows, gain, shrink, wide)
                innovations[row, c], innovation_std[row, c] = innovation if mode > 0 else math.nan, deviation
            write_row(vectors[AFTER], states, outputs, row, mode > 0)
            column_lengths(vectors[WORK], read, wide)
            write_row(vectors[WORK], std, output_std, row, mode > 0)
            place = _note(tape, READ, row)
            for i in range(narrow if place >= 0 else 0):
                copy(tape.data[place, i], read[i], wide)
            if row & 63 == 0:
                _flush(factor)
            at[NEXT_SAMPLE] += 1
        elif kind != PAUSE and not reset_quietly(maps, course, walker, kind):
            entered = settle(maps, course, walker, log, kind, n + p)
            if entered < 0:
                return entered
            multiply(read, factor, maps.readout[mode], narrow, n, narrow)
            if kind & SWITCH and weights.shape[1] and maps.impulse.shape[1]:
                _take_impulses(
                    maps, walker, belief, tape, entered, weights[at[NEXT_SWITCH]], weight_std[at[NEXT_SWITCH]]
                )
            multiply(factor, read, maps.enter[entered], narrow, n, narrow)
            commit(walker, log, kind, entered)
    return DONE


@inlined
def _flush(factor: Array) -> None:
    """Zero what has decayed far enough to turn subnormal soon, where arithmetic is slow."""
    for i in range(len(factor)):
        for j in range(len(factor)):
            if abs(factor[i, j]) < 1e-130:
                factor[i, j] = 0.0
