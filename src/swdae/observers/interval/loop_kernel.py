"""The interval observer's loop: the system copy (`eq:system_copies_with_xi_i`), and the mismatch of its outputs."""

import math

from swdae._arrays import Array, Integers
from swdae.flow.compiled import inlined, kernel
from swdae.flow.dense import blend, clear, copy, project
from swdae.flow.exponentials import Flows, must_yield
from swdae.flow.layout import (
    AFTER,
    BEFORE,
    DONE,
    FULL,
    MODE,
    NEXT_SAMPLE,
    NEXT_SWITCH,
    NOW,
    ORIGIN,
    SAMPLE,
    SWITCH,
    YIELDED,
    Log,
    Maps,
    RunState,
    Timetable,
)
from swdae.flow.stepping import advance, commit, enter, reset_quietly, settle, write_sample
from swdae.model.switching import INSTANT
from swdae.observers.interval.designs import LocalMaps
from swdae.observers.interval.window_kernel import (
    CORRECTION,
    FIRST_ROW,
    FIRST_SAMPLE,
    FOLDED,
    ROWS,
    SCRATCH,
    SEGMENT_MODE,
    SEGMENTS,
    Pool,
    close_window,
)


@inlined
def _add_row(pool: Pool, coefficients: Array, mismatch: float, time: float, channel: int) -> None:
    row = pool.counts[ROWS]
    copy(pool.rows[row], coefficients, pool.sensed.shape[1])
    pool.tags[row, 0], pool.tags[row, 1], pool.tags[row, 2] = time, channel, mismatch
    pool.counts[ROWS] = row + 1


@inlined
def _open_segment(maps: Maps, run_state: RunState, pool: Pool, mode: int, weights: Array) -> None:
    """Start a segment with the mismatch of its impulses, η = −O_imp e(tₖ⁻) (`eq:zkimp`)."""
    k, n, now = pool.counts[SEGMENTS], len(pool.order), run_state.clock[NOW]
    outputs, narrow = pool.sensed.shape
    pool.segments[k, SEGMENT_MODE], pool.segments[k, FIRST_ROW], pool.segments[k, FOLDED] = mode, pool.counts[ROWS], 0
    pool.starts[k] = now
    coefficients = pool.vectors[SCRATCH]
    for level in range(min(len(weights), maps.impulse.shape[1])):
        for c in range(outputs):
            clear(coefficients, narrow)
            predicted = size = 0.0
            for i in range(n):
                coefficients[i] = -maps.impulse[mode, level, i, n + c]
                predicted -= coefficients[i] * (run_state.vectors[AFTER, i] - run_state.vectors[BEFORE, i])
                size += abs(coefficients[i])
            if size > 0 and not math.isnan(weights[level, c]):
                _add_row(pool, coefficients, predicted - weights[level, c], now, c + outputs * (1 + level))
    pool.segments[k, FIRST_SAMPLE] = pool.counts[ROWS]
    pool.counts[SEGMENTS] = k + 1
    for c in range(outputs):
        blend(pool.sensed[c], maps.sensors[mode, c], n)


@kernel
def observe_samples(
    flows: Flows,
    maps: Maps,
    timetable: Timetable,
    run_state: RunState,
    log: Log,
    pool: Pool,
    local: LocalMaps,
    local_flows: Flows,
    delay: float,
    plan: Integers,
    designs: Integers,
    measured: Array,
    weights: Array,
    states: Array,
    outputs: Array,
) -> int:
    """Fill in the estimates at the timetable's samples.

    A row of `plan` is nonzero in column 0 if a window ends at that switch, and gets how it was solved there. Columns 1
    and 2 delimit the window's `designs`.
    """
    at, vectors = run_state.at, run_state.vectors
    n, p = states.shape[1], outputs.shape[1]
    narrow, scratch = pool.sensed.shape[1], pool.vectors[SCRATCH]
    cost = 4 * (p + 1) * narrow**2  # this covers a sample's share in closing its window
    while at[NEXT_SAMPLE] < len(timetable.time):
        if must_yield(flows, cost):
            return YIELDED
        if pool.counts[ROWS] + pool.gains.shape[1] > len(pool.rows):
            return FULL
        kind, slot = advance(flows, maps, timetable, run_state, n + p)
        for c in range(p if slot >= 0 and not kind & SWITCH else 0):
            project(scratch, flows.table[slot], pool.sensed[c], n)
            copy(pool.sensed[c], scratch, narrow)
        now = run_state.clock[NOW]
        if kind == SAMPLE:
            row = at[NEXT_SAMPLE]
            write_sample(maps, run_state, states, outputs)
            for c in range(p if at[MODE] > 0 else 0):
                if not math.isnan(measured[row, c]):
                    _add_row(pool, pool.sensed[c], outputs[row, c] - measured[row, c], now, c)
            at[NEXT_SAMPLE] += 1
        elif not reset_quietly(maps, timetable, run_state, kind):
            mode = settle(maps, timetable, run_state, log, kind, n + p)
            if mode < 0:
                return mode
            k = at[NEXT_SWITCH]
            if kind & SWITCH and plan[k, 0]:
                pool.starts[pool.counts[SEGMENTS]] = now
                limit = now - delay - INSTANT * max(abs(now), abs(run_state.clock[ORIGIN])) if delay else math.inf
                plan[k, 0] = close_window(
                    flows, maps, pool, local, local_flows, designs[plan[k, 1] : plan[k, 2]], limit
                )
                for i in range(n):
                    vectors[BEFORE, i] -= pool.vectors[CORRECTION, i]
                enter(maps, run_state, mode)
            if kind & SWITCH:
                flows.work[0] += 8 * narrow**3  # and this a segment's
                _open_segment(maps, run_state, pool, mode, weights[k])
            commit(maps, run_state, log, kind, mode)
    return DONE


@kernel
def count_measured(timetable: Timetable, measured: Array, origin: float, counts: Integers, peaks: Array) -> int:
    """Count the values measured before each switch, raise each output's peak, and give the number of values in all."""
    k = count = 0
    for row in range(len(measured)):
        slack = INSTANT * max(abs(timetable.time[row]), abs(origin))
        if timetable.switch_time[k] <= timetable.time[row] + slack:
            left_limit = row + 1 < len(measured) and timetable.time[row + 1] <= timetable.time[row] + slack
            while timetable.switch_time[k] < timetable.time[row] - slack or (
                not left_limit and timetable.switch_time[k] <= timetable.time[row] + slack
            ):
                counts[k], k = count, k + 1
        for c in range(measured.shape[1]):
            count += not math.isnan(measured[row, c])
            if abs(measured[row, c]) > peaks[c]:
                peaks[c] = abs(measured[row, c])
    return count
