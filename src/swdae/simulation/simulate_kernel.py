"""The simulation loop."""

import numpy as np

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import apply, dot, put
from swdae.flow.arithmetic.lanes import add, fma, load, pick, splat, store, store_some, times, total
from swdae.flow.compiling.compiled import inlined, kernel
from swdae.flow.compiling.references import by_reference
from swdae.flow.entering import write_sample
from swdae.flow.exponentials import Flows, exponential, must_yield
from swdae.flow.laws.layout import LawTable
from swdae.flow.laws.steps import FAILED, choose_step, delay_edge, finish_step, log_exactly
from swdae.flow.layout import DONE, LANES, LAW_FAILED, PAUSE, SAMPLE, YIELDED, Log, Maps, RunState, Timetable
from swdae.flow.stepping import advance, commit, moving_width, reset_quietly, settle
from swdae.model.times import INSTANT

_NEVER = 1e300
"""Stands for the time of an event that never comes, as infinity less a share of itself would be NaN."""


@inlined
def _coast(flows: Flows, maps: Maps, timetable: Timetable, run_state: RunState, states: Array, outputs: Array) -> None:
    """Do what `advance` and `write_sample` would, for the samples of a small ODE that come clearly before an event."""
    position, state, mode = run_state.position, run_state.state, run_state.position.mode
    size, moving, sensors = flows.table.shape[1], moving_width(flows, maps), maps.sensors[mode]
    event = min(timetable.switch_time[position.next_switch], timetable.reset_time[position.next_reset], _NEVER)
    limit = event - 2 * INSTANT * max(abs(event), abs(position.origin))
    row, now, count = np.uint64(position.next_sample), position.now, np.uint64(len(timetable.time))
    lanes = load(state, 0)
    while row < count and now < timetable.time[row] < limit:
        flow = flows.table[exponential(flows, np.uint64(mode), timetable.time[row] - now)]
        if size == LANES:  # the whole of s stays in one register
            low = fma(splat(pick(lanes, 0)), load(flow, (0, 0)), times(splat(pick(lanes, 1)), load(flow, (1, 0))))
            high = fma(splat(pick(lanes, 2)), load(flow, (2, 0)), times(splat(pick(lanes, 3)), load(flow, (3, 0))))
            lanes = add(low, high)
            store_some(states, (row, 0), lanes, states.shape[1])
            for c in range(len(sensors)):
                outputs[row, c] = total(times(load(sensors, (c, 0)), lanes))
        else:
            apply(state, state, flow, size, moving)
            put(states, row, state)
            for c in range(len(sensors)):
                outputs[row, c] = dot(sensors[c], state, sensors.shape[1])
        now, row = timetable.time[row], row + np.uint64(1)
    if size == LANES:
        store(state, 0, lanes)
    position.next_sample, position.now = int(np.int64(row)), now


@kernel
def simulate_samples(
    flows: Flows,
    maps: Maps,
    timetable: Timetable,
    run_state: RunState,
    log: Log,
    states: Array,
    outputs: Array,
    laws: LawTable | None,
) -> int:
    """Fill in the states and outputs at the timetable's samples."""
    position, law_table = run_state.position, by_reference(laws)
    first_guard = states.shape[1] + outputs.shape[1]
    small = not maps.tolerance.shape[1] and moving_width(flows, maps) <= 2 * LANES
    cost = 4 * maps.readout.shape[1] * maps.readout.shape[2]
    while position.next_sample < len(timetable.time):
        if must_yield(flows, cost):
            return YIELDED
        if laws is None:
            kind, _ = advance(flows, maps, timetable, run_state, first_guard, None)
        else:
            longest = choose_step(law_table, timetable, run_state, first_guard)
            if longest == FAILED:
                return LAW_FAILED
            kind, _ = advance(flows, maps, timetable, run_state, first_guard, longest)
            if not finish_step(law_table, run_state, kind):
                return LAW_FAILED
        if kind == SAMPLE:
            write_sample(maps, run_state, states, outputs)
            position.next_sample += 1
        elif kind != PAUSE and not reset_quietly(maps, timetable, run_state, kind):
            mode = settle(maps, timetable, run_state, log, kind, first_guard, law_table)
            if mode < 0:
                return mode
            if laws is not None:
                delay_edge(law_table, run_state, mode)
            commit(maps, run_state, log, kind, mode)
            if laws is not None:
                log_exactly(law_table, run_state, log)
            elif small and maps.direct[mode]:
                _coast(flows, maps, timetable, run_state, states, outputs)
    return DONE
