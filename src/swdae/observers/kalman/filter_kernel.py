"""The square-root Kalman filter's loop.

The slow state's error is ξ U, where the row ξ is standard normal, so its covariance is UᵀU. Flows and jumps multiply
U from the right, and may make it singular without harm. A measurement changes it by Potter's rank-one update, and
process noise by a QR factorisation. Only these two change ξ; they go on a tape for the smoother.

A run of a parametric model has sensitivities `carried` along. With `laws` it is the extended filter. With None in the
place of either, Numba leaves that code out.
"""

import math

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import clear, copy, dot, multiply, project
from swdae.flow.compiling.compiled import inlined, kernel, routine, spliced
from swdae.flow.compiling.references import by_reference
from swdae.flow.entering import enter, read_output, write_sample
from swdae.flow.exponentials import Flows, must_yield
from swdae.flow.laws.layout import LawTable
from swdae.flow.laws.steps import FAILED, choose_step, delay_edge, finish_step, keep_positive, log_exactly
from swdae.flow.layout import (
    DONE,
    FULL,
    LAW_FAILED,
    PAUSE,
    RESET,
    SAMPLE,
    SWITCH,
    YIELDED,
    Log,
    Maps,
    RunState,
    Timetable,
)
from swdae.flow.parametric.sensitivities import carry, enter_mode, leave_mode
from swdae.flow.stepping import advance, commit, reset_quietly, settle
from swdae.observers.kalman.factor_kernel import (
    diffuse,
    diffuse_quickly,
    flush,
    potter_update,
    write_covariance,
    write_lengths,
)
from swdae.observers.kalman.layout import (
    DIFFUSED,
    MEASURED,
    READ,
    FilterResults,
    FilterScalars,
    Sensitivities,
    SquareRootCovariance,
    Tape,
)
from swdae.observers.kalman.sensitivity_kernel import (
    apply_marks,
    correct_by_impulse,
    correct_by_sample,
    record_signals,
    shear,
)
from swdae.observers.readings import Readings

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LEAST_PRODUCT, _MOST_PRODUCT = 1e-150, 1e150
"""Within these the product of deviations can take any further one whose square is a float."""
_FLUSH_EVERY = 64
"""Samples. A power of two, and rare enough to cost nothing."""


@kernel
def filter_samples(
    flows: Flows,
    maps: Maps,
    timetable: Timetable,
    run_state: RunState,
    log: Log,
    belief: SquareRootCovariance,
    tape: Tape,
    readings: Readings,
    out: FilterResults,
    carried: Sensitivities | None,
    laws: LawTable | None,
) -> int:
    """Fill in the estimates at the timetable's samples."""
    position, law_table = run_state.position, by_reference(laws)
    n, p, narrow = out.states.shape[1], out.outputs.shape[1], len(belief.slope)
    cost = 4 * (narrow + p) * narrow**2 + 4 * maps.readout.shape[1] * maps.readout.shape[2]
    width, is_quiet = 0, True
    if carried is not None:
        width, is_quiet = len(carried.tangent.delay), len(carried.delays.reset) == 0
        cost += 4 * width * narrow**2
    while position.next_sample < len(timetable.time):
        if must_yield(flows, cost):
            return YIELDED
        if 0 < len(tape.steps) < tape.head.length + len(belief.previous) + 2:
            return FULL
        if laws is not None:
            longest = choose_step(law_table, timetable, run_state, n + p)
            if longest == FAILED:
                return LAW_FAILED
        if carried is not None:
            copy(carried.tangent.vectors[0], run_state.state, carried.tangent.vectors.shape[1])
        if laws is None:
            kind, slot = advance(flows, maps, timetable, run_state, n + p, None)
        else:
            kind, slot = advance(flows, maps, timetable, run_state, n + p, longest)
        if slot >= 0:
            _predict(flows, slot, belief, tape, n)
            if carried is not None and width:
                carry(flows, carried.ports, carried.tangent, run_state, slot)
        if laws is not None and not finish_step(law_table, run_state, kind):
            return LAW_FAILED
        if kind == SAMPLE:
            noise, deviation = _correct(maps, run_state, belief, tape, readings, out, carried)
            if laws is not None:
                keep_positive(law_table, run_state)
            _record(maps, run_state, belief, tape, out, noise, deviation)
            if carried is not None and width:
                record_signals(maps, run_state, carried)
            position.next_sample += 1
        elif kind != PAUSE and not (is_quiet and reset_quietly(maps, timetable, run_state, kind)):
            mode = settle(maps, timetable, run_state, log, kind, n + p, law_table)
            if mode < 0:
                return mode
            if carried is not None and width:
                leave_mode(flows, maps, carried.ports, carried.tangent, carried.delays, run_state, kind)
            _jump(flows, maps, run_state, belief, tape, readings, kind, mode, carried)
            if carried is not None and width:
                enter_mode(flows, maps, carried.ports, carried.tangent, run_state, mode)
            if laws is not None and delay_edge(law_table, run_state, mode):
                shear(belief.factors[belief.scalars.turn], maps.readout[mode], law_table, carried)
            commit(maps, run_state, log, kind, mode)
            if laws is not None:
                log_exactly(law_table, run_state, log)
        if carried is not None and kind & RESET and len(carried.marks.kinds):
            apply_marks(maps, run_state, carried, belief.factors[belief.scalars.turn])
    return DONE


@spliced
def _predict(flows: Flows, slot: int, belief: SquareRootCovariance, tape: Tape, n: int) -> None:
    """Carry U over the step that `advance` carried the mean over, and add the step's process noise."""
    turn, narrow = belief.scalars.turn, len(belief.slope)
    factor, moved = belief.factors[turn], belief.factors[1 - turn]
    noisy = flows.roots.shape[1] > 0
    smoothing = len(tape.steps) > 0  # the smoother needs the map of ξ, which only `diffuse` gives
    if noisy and not smoothing and diffuse_quickly(moved, factor, flows.table[slot], flows.roots[slot]):
        belief.scalars.turn = 1 - turn
        return
    multiply(moved, factor, flows.table[slot], narrow, n, narrow)
    if noisy:
        place = _note(tape, DIFFUSED, 0)
        recorded_rows = 2 * n * (place >= 0)
        diffuse(factor, moved, flows.roots[slot], belief.stack, tape.data[max(place, 0), :recorded_rows])
    else:
        belief.scalars.turn = 1 - turn


@spliced
def _correct(
    maps: Maps,
    run_state: RunState,
    belief: SquareRootCovariance,
    tape: Tape,
    readings: Readings,
    out: FilterResults,
    carried: Sensitivities | None,
) -> tuple[float, float]:
    """Take in a sample's values one by one. Give the last one's noise and deviation, or zeros if it was not used."""
    mode, row, factor = run_state.position.mode, run_state.position.next_sample, belief.factors[belief.scalars.turn]
    used_noise = used_deviation = 0.0
    for c in range(out.outputs.shape[1]):
        innovation = readings.values[row, c] - read_output(maps, mode, c, run_state.state)
        deviation = math.nan
        used_noise = used_deviation = 0.0
        if not math.isnan(innovation):
            project(belief.slope, factor, maps.sensors[mode, c], out.states.shape[1])
            noise = belief.noise[maps.number[mode], c]
            if len(readings.noise_factors):
                noise *= readings.noise_factors[row, c]
            deviation, gain, shrink = _weigh(belief, tape, maps.number[mode], c, innovation, noise)
            if carried is not None and len(carried.tangent.delay):
                precision = (shrink > 0) / deviation**2
                correct_by_sample(maps, run_state, carried, tape, c, belief.slope, factor, precision)
            potter_update(run_state.state, factor, belief.slope, gain, shrink)
            if shrink > 0:
                used_noise, used_deviation = noise, deviation
        out.innovations[row, c], out.innovation_std[row, c] = innovation, deviation
    return used_noise, used_deviation


@spliced
def _record(
    maps: Maps,
    run_state: RunState,
    belief: SquareRootCovariance,
    tape: Tape,
    out: FilterResults,
    noise: float,
    deviation: float,
) -> None:
    """Store a sample's estimates and their deviations. `noise` and `deviation` come from `_correct`."""
    mode, row, slope = run_state.position.mode, run_state.position.next_sample, belief.slope
    factor, spare = belief.factors[belief.scalars.turn], belief.factors[1 - belief.scalars.turn]
    n, p, narrow = out.states.shape[1], out.outputs.shape[1], len(slope)
    write_sample(maps, run_state, out.states, out.outputs)
    place = _note(tape, READ, row)
    if p == 1 and place < 0 and deviation > 0:
        # The slope is still at hand, and the update multiplied it by noise / deviation.
        out.output_std[row, 0] = math.sqrt(dot(slope, slope, narrow)) * noise / deviation
    else:
        for c in range(p):
            project(slope, factor, maps.sensors[mode, c], n)
            out.output_std[row, c] = math.sqrt(dot(slope, slope, narrow))
            if mode == 0:
                out.output_std[row, c] = math.nan
            if place >= 0:
                copy(tape.data[place, narrow + c], slope, narrow)
    if row & (_FLUSH_EVERY - 1) == 0:
        flush(factor)
    if not maps.direct[mode]:
        multiply(spare, factor, maps.readout[mode], narrow, n, narrow)
        factor = spare
    write_lengths(out.std, row, factor)
    if len(out.covariances):
        write_covariance(out.covariances[row], factor)
    if place >= 0:
        for i in range(narrow):
            copy(tape.data[place, i], factor[i], narrow)


@spliced
def _jump(
    flows: Flows,
    maps: Maps,
    run_state: RunState,
    belief: SquareRootCovariance,
    tape: Tape,
    readings: Readings,
    kind: int,
    mode: int,
    carried: Sensitivities | None,
) -> None:
    """Take U from the old mode's coordinates to x(t⁻), correct by any impulses, and take it into the new `mode`'s."""
    old, n = run_state.position.mode, maps.enter.shape[1]
    if not maps.direct[old]:
        _map_factor(belief.factors, belief.scalars, maps.readout[old], n)
    if kind & SWITCH and readings.weights.shape[1] and maps.impulse.shape[1]:
        _correct_by_impulses(flows, maps, run_state, belief, tape, readings, mode, carried)
    if not (maps.direct[old] and maps.direct[mode]):  # this also clears the padding
        _map_factor(belief.factors, belief.scalars, maps.enter[mode], n)


@routine
def _map_factor(factors: Array, scalars: FilterScalars, matrix: Array, n: int) -> None:
    """Multiply U by a matrix."""
    narrow = factors.shape[1]
    multiply(factors[1 - scalars.turn], factors[scalars.turn], matrix, narrow, n, narrow)
    scalars.turn = 1 - scalars.turn


@routine
def _correct_by_impulses(
    flows: Flows,
    maps: Maps,
    run_state: RunState,
    belief: SquareRootCovariance,
    tape: Tape,
    readings: Readings,
    mode: int,
    carried: Sensitivities | None,
) -> None:
    """Update x(t⁻) from y[t] = K (x(t⁺) − x(t⁻)). As K Π = 0, an error e in x(t⁻) changes y[t] by −K e."""
    before, read, n = run_state.before, belief.factors[belief.scalars.turn], maps.enter.shape[1]
    switch = run_state.position.next_switch
    weights, stated, record = (
        readings.weights[switch],
        readings.weight_std[switch],
        readings.weight_innovations[switch:],
    )
    p = weights.shape[1]
    for level in range(min(len(weights), maps.impulse.shape[1])):
        for c in range(p):
            predicted = size = 0.0
            clear(belief.slope, len(read))
            for k in range(n):
                gain = maps.impulse[mode, level, k, n + c]
                predicted += gain * (run_state.after[k] - before[k])
                size += abs(gain)
                for i in range(n):
                    belief.slope[i] -= gain * read[i, k]
            if size > 0 and not math.isnan(weights[level, c]):
                channel = c + p * (1 + level)
                noise = stated[level, c]
                if math.isnan(noise):
                    noise = belief.noise[maps.number[mode], channel]
                innovation = weights[level, c] - predicted
                deviation, gain, shrink = _weigh(belief, tape, maps.number[mode], channel, innovation, noise)
                if len(record):
                    record[0, level, c, 0], record[0, level, c, 1] = innovation, deviation
                if carried is not None and len(carried.tangent.delay):
                    precision = (shrink > 0) / deviation**2
                    correct_by_impulse(
                        flows, maps, run_state, carried, tape, mode, level, c, belief.slope, read, precision
                    )
                potter_update(before, read, belief.slope, gain, shrink)
                enter(maps, run_state, mode)


@inlined
def _weigh(
    belief: SquareRootCovariance, tape: Tape, number: int, channel: int, innovation: float, noise: float
) -> tuple[float, float, float]:
    """Take in a value whose error is ξ · slope plus noise. Give its deviation, and the two factors of its update."""
    scalars, narrow = belief.scalars, len(belief.slope)
    variance = dot(belief.slope, belief.slope, narrow) + noise * noise
    deviation = math.sqrt(variance)
    ratio, sums = innovation / deviation, belief.sums[number, channel]
    if ratio * ratio > scalars.outlier_limit_squared:
        # An outlier's density falls like 1 / ratio², so that a fit gains nothing by making everything an outlier.
        excess = math.log(ratio * ratio / scalars.outlier_limit_squared)
        scalars.likelihood -= 0.5 * (scalars.outlier_limit_squared + math.log(2 * math.pi * variance)) + excess
        sums.dropped += 1
        return deviation, 0.0, 0.0
    scalars.likelihood -= 0.5 * ratio * ratio + _LOG_ROOT_TWO_PI
    scalars.deviations *= deviation
    if not _LEAST_PRODUCT < scalars.deviations < _MOST_PRODUCT:
        scalars.likelihood -= math.log(scalars.deviations)
        scalars.deviations = 1.0
    sums.count += 1
    sums.total += ratio
    sums.squares += ratio * ratio
    sums.products += ratio * belief.previous[channel]
    belief.previous[channel] = ratio
    gain, shrink = innovation / variance, 1 / (variance + noise * deviation)
    place = _note(tape, MEASURED, 0)
    if place >= 0:
        copy(tape.data[place, 0], belief.slope, narrow)
        tape.steps[place].gain, tape.steps[place].shrink = gain, shrink
    return deviation, gain, shrink


@inlined
def _note(tape: Tape, kind: int, row: int) -> int:
    """Count a step. Give its place on the tape, or −1 if it is not to be written."""
    if not len(tape.steps):
        return -1
    place = tape.head.length
    tape.head.length = place + 1
    tape.steps[place].kind, tape.steps[place].row = kind, row
    if tape.head.recording:
        return place
    return -1
