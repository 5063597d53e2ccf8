"""The interval observer's loop, which is the paper's Algorithm 1."""

import math

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import blend, clear, copy, project
from swdae.flow.compiling.compiled import inlined, kernel, spliced
from swdae.flow.entering import enter, write_sample
from swdae.flow.exponentials import Flows, must_yield
from swdae.flow.instants import precedes
from swdae.flow.layout import DONE, FULL, SAMPLE, SWITCH, YIELDED, Log, Maps, Position, RunState, Timetable
from swdae.flow.stepping import advance, commit, reset_quietly, settle
from swdae.model.times import INSTANT
from swdae.observers.interval.layout import Pool, SampleArrays, Solver, WindowPlan
from swdae.observers.interval.window_kernel import combine, propagate_correction, weigh_channels


@kernel
def observe_samples(
    flows: Flows,
    maps: Maps,
    timetable: Timetable,
    run_state: RunState,
    log: Log,
    pool: Pool,
    solver: Solver,
    plan: WindowPlan,
    samples: SampleArrays,
) -> int:
    """Fill in the estimates at the timetable's samples. `designs.py` and `planner.py` have done the offline part."""
    position, scratch = run_state.position, solver.spare_vectors[0]
    n, p, narrow = samples.states.shape[1], samples.outputs.shape[1], pool.sensed.shape[1]
    cost = 4 * (p + 1) * narrow**2  # this covers a sample's share in closing its window
    while position.next_sample < len(timetable.time):
        if must_yield(flows, cost):
            return YIELDED
        if pool.counts.rows + len(solver.weights) > len(pool.rows):
            return FULL

        # Run the system copy (`eq:system_copies_with_xi_i`), and collect ŷ − y.
        kind, slot = advance(flows, maps, timetable, run_state, n + p, None)
        if slot >= 0 and not kind & SWITCH:
            _carry_sensors(pool, flows.table[slot], scratch, n)
        if kind == SAMPLE:
            write_sample(maps, run_state, samples.states, samples.outputs)
            _collect_mismatch(pool, position, samples)
            position.next_sample += 1
            continue
        if reset_quietly(maps, timetable, run_state, kind):
            continue
        mode = settle(maps, timetable, run_state, log, kind, n + p, None)
        if mode < 0:
            return mode

        if kind & SWITCH:
            switch = plan.switches[position.next_switch]
            if switch.ends_window:
                limit = _end_window(pool, position, plan.delay)
                if switch.asks:
                    return FULL
                pool.counts.first_design = switch.first_design
                weigh_channels(maps, pool, solver)
                # Estimate each ẑₖ, and combine them into ξ_left. If a segment's samples fall short, pool them all.
                designs = plan.designs[switch.first_design : switch.stop_design]
                while not combine(flows, maps, pool, solver, plan, designs, limit):
                    designs = designs[:0]
                switch.pooled = len(designs) == 0
                # Propagate the correction forward, and update: x̂(t⁻) ← x̂(t⁻) − ξ.
                propagate_correction(solver)
                for i in range(n):
                    run_state.before[i] -= solver.correction[i]
                    plan.corrections[position.next_switch, i] = solver.correction[i]
                enter(maps, run_state, mode)
                pool.counts.rows = pool.counts.segments = 0
            # Start the next segment with the difference of the impulses, ŷ[tₖ] − y[tₖ].
            flows.work[0] += 8 * narrow**3  # a segment's share in closing its window
            _open_segment(maps, run_state, pool, mode, samples.impulses[position.next_switch], scratch)
        commit(maps, run_state, log, kind, mode)
    return DONE


@inlined
def _add_row(pool: Pool, coefficients: Array, mismatch: float, time: float, channel: int) -> None:
    row = pool.counts.rows
    copy(pool.rows[row], coefficients, pool.sensed.shape[1])
    tag = pool.tags[row]
    tag.time, tag.channel, tag.mismatch = time, channel, mismatch
    pool.counts.rows = row + 1


@spliced
def _carry_sensors(pool: Pool, flow: Array, scratch: Array, n: int) -> None:
    """Keep track of how the outputs depend on the error at the segment's start."""
    for c in range(len(pool.sensed)):
        project(scratch, flow, pool.sensed[c], n)
        copy(pool.sensed[c], scratch, pool.sensed.shape[1])


@spliced
def _collect_mismatch(pool: Pool, position: Position, samples: SampleArrays) -> None:
    row = position.next_sample
    if position.mode > 0:
        for c in range(len(pool.sensed)):
            if not math.isnan(samples.measured[row, c]):
                _add_row(pool, pool.sensed[c], samples.outputs[row, c] - samples.measured[row, c], position.now, c)


@spliced
def _end_window(pool: Pool, position: Position, delay: float) -> float:
    """Mark the window's end. Give the time from which values come too late to be used."""
    end = pool.segments[pool.counts.segments]
    end.start, end.first_row = position.now, pool.counts.rows
    limit = math.inf
    if delay:
        limit = position.now - delay - INSTANT * max(abs(position.now), abs(position.origin))
    return limit


@inlined
def _open_segment(maps: Maps, run_state: RunState, pool: Pool, mode: int, weights: Array, coefficients: Array) -> None:
    """Start a segment with the mismatch of its impulses, η = −O_imp e(tₖ⁻) (`eq:zkimp`). `coefficients` is scratch."""
    segment, n, now = pool.segments[pool.counts.segments], maps.enter.shape[1], run_state.position.now
    outputs, narrow = pool.sensed.shape
    segment.mode, segment.start, segment.first_row, segment.folded = mode, now, pool.counts.rows, 0
    for level in range(min(len(weights), maps.impulse.shape[1])):
        for c in range(outputs):
            clear(coefficients, narrow)
            predicted = size = 0.0
            for i in range(n):
                coefficients[i] = -maps.impulse[mode, level, i, n + c]
                predicted -= coefficients[i] * (run_state.after[i] - run_state.before[i])
                size += abs(coefficients[i])
            if size > 0 and not math.isnan(weights[level, c]):
                _add_row(pool, coefficients, predicted - weights[level, c], now, c + outputs * (1 + level))
    segment.first_sample = pool.counts.rows
    pool.counts.segments += 1
    for c in range(outputs):
        blend(pool.sensed[c], maps.sensors[mode, c], n)


@kernel
def count_measured(timetable: Timetable, measured: Array, origin: float, counts: Integers, peaks: Array) -> int:
    """Count the values measured before each switch, raise each output's peak, and give the number of values in all."""
    k = count = 0
    for row in range(len(measured)):
        while precedes(timetable.switch_time[k], timetable.time, row, origin):
            counts[k], k = count, k + 1
        for c in range(measured.shape[1]):
            count += not math.isnan(measured[row, c])
            if abs(measured[row, c]) > peaks[c]:
                peaks[c] = abs(measured[row, c])
    return count
