"""The square-root Kalman filter's loop.

The slow state's error is ξ U, where the row ξ is standard normal, so its covariance is UᵀU. Flows and jumps multiply
U from the right, and may make it singular without harm. A measurement changes it by Potter's rank-one update, and
process noise by a QR factorisation. Only these two change ξ; they go on a tape for the smoother.
"""

import math
from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.compiled import inlined, kernel, routine
from swdae.flow.dense import clear, copy, dot, multiply, project, triangularise
from swdae.flow.exponentials import Flows, must_yield
from swdae.flow.lanes import (
    LANES,
    add,
    choose,
    entry,
    fma,
    load,
    root,
    splat,
    store,
    store_some,
    times,
)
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
    TURN,
    YIELDED,
    Log,
    Maps,
    RunState,
    Timetable,
)
from swdae.flow.stepping import advance, commit, enter, read_output, reset_quietly, settle, write_sample

# The entries of `Belief.tally`. The last axis of `Belief.sums` adds up these of the normalised innovations.
LIKELIHOOD, DEVIATIONS, GATE_SQUARED = range(3)
COUNT, SUM, SQUARES, PRODUCTS, DROPPED = range(5)
# The entries of `Tape.marks`, and the kinds of step.
LENGTH, RECORDING = range(2)
MEASURED, DIFFUSED, READ = range(3)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Belief(NamedTuple):
    """The filter's covariance, its scratch space and its running totals. Rows and widths are padded."""

    factors: Array  # (2, narrow, narrow): U and scratch, which take turns
    stack: Array  # (2 narrow, 2 narrow)
    slope: Array  # (narrow,): how a measured value depends on ξ
    noise: Array  # (modes, channels): deviations of the outputs, then each order of their impulses
    sums: Array  # (modes, channels, 5)
    previous: Array  # (channels,)
    tally: Array


class Tape(NamedTuple):
    """The steps that changed ξ, and the samples between them. With no room, nothing is counted."""

    marks: Integers
    steps: Integers  # (room, 2): the kind, and the sample's row
    data: Array  # (room, narrow + max(narrow, outputs), narrow)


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
def _diffuse(factor: Array, moved: Array, noise: Array, stack: Array, record: Array) -> None:
    """Find U with UᵀU = movedᵀ moved + noiseᵀ noise. A `record` with rows gets the map from the new ξ to the old."""
    n, narrow = noise.shape
    width = 2 * narrow if len(record) else narrow
    for i in range(n):
        copy(stack[i], moved[i], narrow)
        copy(stack[n + i], noise[i], narrow)
    for i in range(2 * n if len(record) else 0):
        for j in range(0, narrow, LANES):
            unit = choose(i - j, splat(0.0), choose(i - j + 1, splat(1.0 if i < n else 0.0), splat(0.0)))
            store(stack, (i, narrow + j), unit)
    triangularise(stack, 2 * n, n, width, n)
    for i in range(n):
        copy(factor[i], stack[i], narrow)
    for i in range(2 * n if len(record) else 0):
        copy(record[i], stack[i, narrow:], narrow)


@inlined
def _potter(mean: Array, factor: Array, slope: Array, gain: float, shrink: float) -> None:
    narrow = len(factor)
    for j in range(0, narrow, LANES):
        a = b = splat(0.0)
        for i in range(0, narrow, 2):
            a = fma(splat(entry(slope, i)), load(factor, (i, j)), a)
            b = fma(splat(entry(slope, i + 1)), load(factor, (i + 1, j)), b)
        spread = add(a, b)
        store(mean, j, fma(splat(gain), spread, load(mean, j)))
        spread = times(splat(-shrink), spread)
        for i in range(0, narrow, 2):
            store(factor, (i, j), fma(splat(entry(slope, i)), spread, load(factor, (i, j))))
            store(factor, (i + 1, j), fma(splat(entry(slope, i + 1)), spread, load(factor, (i + 1, j))))


@inlined
def _weigh(
    belief: Belief, tape: Tape, mode: int, channel: int, innovation: float, noise: float
) -> tuple[float, float, float]:
    """Take in a value whose error is ξ · slope plus noise. Give its deviation, and the two factors of its update."""
    narrow = belief.factors.shape[1]
    variance = dot(belief.slope, belief.slope, narrow) + noise * noise
    deviation = math.sqrt(variance)
    ratio, sums = innovation / deviation, belief.sums[mode, channel]
    if ratio * ratio > belief.tally[GATE_SQUARED]:
        # An outlier's density falls like 1 / ratio², so that a fit gains nothing by making everything an outlier.
        excess = math.log(ratio * ratio / belief.tally[GATE_SQUARED])
        belief.tally[LIKELIHOOD] -= 0.5 * (belief.tally[GATE_SQUARED] + math.log(2 * math.pi * variance)) + excess
        sums[DROPPED] += 1
        return deviation, 0.0, 0.0
    belief.tally[LIKELIHOOD] -= 0.5 * ratio * ratio + _LOG_ROOT_TWO_PI
    belief.tally[DEVIATIONS] *= deviation  # so that a logarithm is needed only now and then
    if not 1e-150 < belief.tally[DEVIATIONS] < 1e150:
        belief.tally[LIKELIHOOD] -= math.log(belief.tally[DEVIATIONS])
        belief.tally[DEVIATIONS] = 1.0
    sums[COUNT] += 1
    sums[SUM] += ratio
    sums[SQUARES] += ratio * ratio
    sums[PRODUCTS] += ratio * belief.previous[channel]
    belief.previous[channel] = ratio
    gain, shrink = innovation / variance, 1 / (variance + noise * deviation)
    place = _note(tape, MEASURED, 0)
    if place >= 0:
        copy(tape.data[place, 0], belief.slope, narrow)
        tape.data[place, 1, 0], tape.data[place, 1, 1] = gain, shrink
    return deviation, gain, shrink


@inlined
def write_lengths(out: Array, row: int, factor: Array) -> None:
    """Store the deviation of each column of ξ @ factor."""
    for j in range(0, out.shape[1], LANES):
        a = b = splat(0.0)
        for i in range(0, len(factor), 2):
            a = fma(load(factor, (i, j)), load(factor, (i, j)), a)
            b = fma(load(factor, (i + 1, j)), load(factor, (i + 1, j)), b)
        store_some(out, (row, j), root(add(a, b)), out.shape[1] - j)


@routine
def _take_impulses(
    maps: Maps, run_state: RunState, belief: Belief, tape: Tape, mode: int, weights: Array, stated: Array, record: Array
) -> None:
    """Update x(t⁻) from y[t] = K (x(t⁺) − x(t⁻)). As K Π = 0, an error e in x(t⁻) changes y[t] by −K e."""
    before, read, n = run_state.vectors[BEFORE], belief.factors[run_state.at[TURN]], maps.enter.shape[1]
    p = weights.shape[1]
    for level in range(min(len(weights), maps.impulse.shape[1])):
        for c in range(p):
            predicted = size = 0.0
            clear(belief.slope, len(read))
            for k in range(n):
                gain = maps.impulse[mode, level, k, n + c]
                predicted += gain * (run_state.vectors[AFTER, k] - before[k])
                size += abs(gain)
                for i in range(n):
                    belief.slope[i] -= gain * read[i, k]
            if size > 0 and not math.isnan(weights[level, c]):
                channel = c + p * (1 + level)
                noise = belief.noise[mode, channel] if math.isnan(stated[level, c]) else stated[level, c]
                innovation = weights[level, c] - predicted
                deviation, gain, shrink = _weigh(belief, tape, mode, channel, innovation, noise)
                if len(record):
                    record[0, level, c, 0], record[0, level, c, 1] = innovation, deviation
                _potter(before, read, belief.slope, gain, shrink)
                enter(maps, run_state, mode)


@kernel
def filter_samples(
    flows: Flows,
    maps: Maps,
    timetable: Timetable,
    run_state: RunState,
    log: Log,
    belief: Belief,
    tape: Tape,
    measured: Array,
    weights: Array,
    weight_std: Array,
    noise_factors: Array,
    weight_innovations: Array,
    states: Array,
    outputs: Array,
    std: Array,
    output_std: Array,
    innovations: Array,
    innovation_std: Array,
) -> int:
    """Fill in the estimates at the timetable's samples."""
    at, vectors = run_state.at, run_state.vectors
    n, p, narrow = states.shape[1], outputs.shape[1], belief.factors.shape[1]
    cost = 4 * (narrow + p) * narrow**2 + 4 * maps.readout.shape[1] * maps.readout.shape[2]
    while at[NEXT_SAMPLE] < len(timetable.time):
        if must_yield(flows, cost):
            return YIELDED
        if 0 < len(tape.steps) < tape.marks[LENGTH] + len(belief.previous) + 2:
            return FULL
        kind, slot = advance(flows, maps, timetable, run_state, n + p)
        mode, factor, other = at[MODE], belief.factors[at[TURN]], belief.factors[1 - at[TURN]]
        if slot >= 0:
            multiply(other, factor, flows.table[slot], narrow, n, narrow)
            if flows.roots.shape[1]:
                place = _note(tape, DIFFUSED, 0)
                record = tape.data[max(place, 0), : 2 * n * (place >= 0)]
                _diffuse(factor, other, flows.roots[slot], belief.stack, record)
            else:
                factor, other, at[TURN] = other, factor, 1 - at[TURN]
        if kind == SAMPLE:
            row = at[NEXT_SAMPLE]
            for c in range(p):
                innovation, deviation = measured[row, c] - read_output(maps, mode, c, vectors[STATE]), math.nan
                if not math.isnan(innovation):
                    project(belief.slope, factor, maps.sensors[mode, c], n)
                    noise = belief.noise[mode, c]
                    if len(noise_factors):
                        noise *= noise_factors[row, c]
                    deviation, gain, shrink = _weigh(belief, tape, mode, c, innovation, noise)
                    _potter(vectors[STATE], factor, belief.slope, gain, shrink)
                innovations[row, c], innovation_std[row, c] = innovation, deviation
            write_sample(maps, run_state, states, outputs)
            place = _note(tape, READ, row)
            for c in range(p):
                if p == 1 and place < 0 and deviation > 0 and shrink > 0:
                    # The update multiplied the projection by noise / deviation.
                    output_std[row, c] = math.sqrt(dot(belief.slope, belief.slope, narrow)) * noise / deviation
                else:
                    project(belief.slope, factor, maps.sensors[mode, c], n)
                    output_std[row, c] = math.sqrt(dot(belief.slope, belief.slope, narrow)) if mode else math.nan
                    if place >= 0:
                        copy(tape.data[place, narrow + c], belief.slope, narrow)
            if row & 63 == 0:
                _flush(factor)
            if not maps.direct[mode]:
                multiply(other, factor, maps.readout[mode], narrow, n, narrow)
                factor = other
            write_lengths(std, row, factor)
            for i in range(narrow if place >= 0 else 0):
                copy(tape.data[place, i], factor[i], narrow)
            at[NEXT_SAMPLE] += 1
        elif kind != PAUSE and not reset_quietly(maps, timetable, run_state, kind):
            entered = settle(maps, timetable, run_state, log, kind, n + p)
            if entered < 0:
                return entered
            if not maps.direct[mode]:
                multiply(other, factor, maps.readout[mode], narrow, n, narrow)
                factor, other, at[TURN] = other, factor, 1 - at[TURN]
            if kind & SWITCH and weights.shape[1] and maps.impulse.shape[1]:
                k = at[NEXT_SWITCH]
                _take_impulses(
                    maps, run_state, belief, tape, entered, weights[k], weight_std[k], weight_innovations[k:]
                )
            if not (maps.direct[mode] and maps.direct[entered]):  # this also clears the padding
                multiply(other, factor, maps.enter[entered], narrow, n, narrow)
                at[TURN] = 1 - at[TURN]
            commit(maps, run_state, log, kind, entered)
    return DONE


@inlined
def _flush(factor: Array) -> None:
    """Zero what has decayed far enough to turn subnormal soon, where arithmetic is slow."""
    for i in range(len(factor)):
        for j in range(len(factor)):
            if abs(factor[i, j]) < 1e-130:
                factor[i, j] = 0.0
