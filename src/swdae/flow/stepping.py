"""The propagator that simulation and every observer share.

A kernel loops over `advance`, which flows to the next stop. At a sample it does its own work. At an event it calls
`settle` to find the new mode and `commit` to enter it. `settle` changes nothing that lasts, so a kernel can return for
Python to build a mode or make room, and be called again.
"""

import math

from swdae._arrays import Array
from swdae.flow.compiled import inlined
from swdae.flow.dense import apply, blend, copy, dot, put
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.guards import crossing, first_violated, objection, stride
from swdae.flow.lanes import LANES
from swdae.flow.layout import (
    AFTER,
    BEFORE,
    BURST,
    BURST_START,
    CHATTERING,
    CLOSED,
    COMMUTE,
    ENTERED,
    LOG_FULL,
    LOGGED,
    MODE,
    NEED_MODE,
    NEXT_RESET,
    NEXT_SAMPLE,
    NEXT_SWITCH,
    NO_CONSISTENT_MODE,
    NOW,
    ORIGIN,
    PAUSE,
    RESET,
    SAMPLE,
    SCHEDULED,
    STATE,
    SWITCH,
    TRIAL,
    WANT_CLOSED,
    WANT_FLIP,
    WANT_SCHEDULED,
    Log,
    Maps,
    RunState,
    Timetable,
)
from swdae.model.switching import INSTANT

BURST_LENGTH = 2000


@inlined
def moving_width(flows: Flows, maps: Maps) -> int:
    """How much of s a flow changes. Constant inputs stay as they are."""
    return maps.enter.shape[2] if flows.table.shape[1] == maps.enter.shape[1] + 1 else flows.table.shape[2]


@inlined
def advance(flows: Flows, maps: Maps, timetable: Timetable, run_state: RunState, first_guard: int) -> tuple[int, int]:
    """Flow to the next stop. Give its kind, and the slot of the exponential that was used, or −1 for no step."""
    at, clock, state, trial = run_state.at, run_state.clock, run_state.vectors[STATE], run_state.vectors[TRIAL]
    index, mode = at[NEXT_SAMPLE], at[MODE]
    until = timetable.time[index]
    switch, reset = timetable.switch_time[at[NEXT_SWITCH]], timetable.reset_time[at[NEXT_RESET]]
    event = min(switch, reset)
    slack = INSTANT * max(abs(until), abs(clock[ORIGIN]))
    kind = SAMPLE
    if event <= until + slack:
        early = event < until - slack
        left_limit = index + 1 < len(timetable.time) and timetable.time[index + 1] <= until + slack
        if early:
            until, slack = event, INSTANT * max(abs(event), abs(clock[ORIGIN]))
        if early or not left_limit:
            kind = SWITCH * (switch <= until + slack) + RESET * (reset <= until + slack)
    step = until - clock[NOW]
    guarded = maps.tolerance.shape[1] > 0 and mode > 0
    if guarded:
        if (step > 0 or kind == SAMPLE) and first_violated(
            maps.readout[mode], state, maps.tolerance[mode], first_guard
        ) >= 0:
            return COMMUTE, -1
        limit = stride(maps.strides[mode], clock[NOW], clock[NOW] - clock[ENTERED], step)
        if limit < step:
            kind, step, until = PAUSE, limit, clock[NOW] + limit
    if step <= 0:
        return kind, -1
    size, width = flows.table.shape[1:]
    slot = exponential(flows, mode, step)
    moving = moving_width(flows, maps)
    if not guarded and moving <= 2 * LANES:
        apply(state, state, flows.table[slot], size, moving)
        clock[NOW] = until
        return kind, slot
    apply(trial, state, flows.table[slot], size, width)
    if guarded and first_violated(maps.readout[mode], trial, maps.tolerance[mode], first_guard) >= 0:
        step = crossing(flows, mode, maps.readout[mode], maps.tolerance[mode], first_guard, state, trial, step)
        kind, until, slot = PAUSE, min(until, clock[NOW] + step), exponential(flows, mode, step)
    copy(state, trial, width)
    clock[NOW] = until
    return kind, slot


@inlined
def _reset_inputs(state: Array, timetable: Timetable, row: int, states: int) -> None:
    for k in range(timetable.reset_value.shape[1]):
        state[states + k] = timetable.reset_value[row, k]


@inlined
def reset_quietly(maps: Maps, timetable: Timetable, run_state: RunState, kind: int) -> bool:
    """Carry out a reset of the inputs if it can cause neither an impulse nor a commutation, and say whether it did."""
    at = run_state.at
    if kind != RESET or maps.tolerance.shape[1] > 0 or maps.kicked[at[MODE]]:
        return False
    _reset_inputs(run_state.vectors[STATE], timetable, at[NEXT_RESET], maps.enter.shape[1])
    at[NEXT_RESET] += 1
    return True


@inlined
def read_states(maps: Maps, mode: int, out: Array, state: Array) -> None:
    """Put x at the start of `out`."""
    if maps.direct[mode]:
        copy(out, state, maps.enter.shape[2])
    else:
        apply(out, state, maps.readout[mode], maps.readout.shape[1], maps.enter.shape[2])


@inlined
def read_output(maps: Maps, mode: int, output: int, state: Array) -> float:
    """Give one output. Before the start no mode holds, so there is none."""
    return dot(maps.sensors[mode, output], state, maps.sensors.shape[2]) if mode else math.nan


@inlined
def write_sample(maps: Maps, run_state: RunState, states: Array, outputs: Array) -> None:
    """Store the states and outputs at this sample."""
    mode, row, state = run_state.at[MODE], run_state.at[NEXT_SAMPLE], run_state.vectors[STATE]
    if maps.direct[mode]:
        put(states, row, state)
    else:
        read_states(maps, mode, run_state.vectors[AFTER], state)
        put(states, row, run_state.vectors[AFTER])
    for c in range(outputs.shape[1]):
        outputs[row, c] = read_output(maps, mode, c, state)


@inlined
def enter(maps: Maps, run_state: RunState, mode: int) -> None:
    """Set the slow coordinates of TRIAL from BEFORE, and read AFTER from them (`lem:consProj`)."""
    trial, before, after = run_state.vectors[TRIAL], run_state.vectors[BEFORE], run_state.vectors[AFTER]
    states, narrow = maps.enter.shape[1:]
    if maps.direct[mode]:
        blend(trial, before, states)
    else:
        apply(after, before, maps.enter[mode], states, narrow)
        blend(trial, after, states)
    read_states(maps, mode, after, trial)


@inlined
def settle(maps: Maps, timetable: Timetable, run_state: RunState, log: Log, kind: int, first_guard: int) -> int:
    """Give the mode after an event, with BEFORE, TRIAL and AFTER filled in, or a negative reason to return.

    Diodes are changed one at a time, the lowest offender first. That is Murty's rule, which ends for passive networks.
    """
    at, clock, vectors = run_state.at, run_state.clock, run_state.vectors
    state, trial = vectors[STATE], vectors[TRIAL]
    old, closed = at[MODE], at[CLOSED]
    if 0 < len(log.time) <= at[LOGGED]:
        return LOG_FULL
    if at[BURST] >= BURST_LENGTH:
        if clock[NOW] - clock[BURST_START] < BURST_LENGTH * max(1e-11, 1e-8 * (clock[NOW] - clock[ORIGIN])):
            return CHATTERING
        at[BURST], clock[BURST_START] = 0, clock[NOW]
    scheduled = timetable.switch_mode[at[NEXT_SWITCH]] if kind & SWITCH else at[SCHEDULED]
    read_states(maps, old, vectors[BEFORE], state)
    copy(trial, state, vectors.shape[1])
    if kind & RESET:
        _reset_inputs(trial, timetable, at[NEXT_RESET], maps.enter.shape[1])
    guards = maps.tolerance.shape[1]
    flip = first_violated(maps.readout[old], state, maps.tolerance[old], first_guard) if kind == COMMUTE else -1
    for _ in range(1 + 64 * guards):
        at[WANT_CLOSED], at[WANT_SCHEDULED], at[WANT_FLIP] = closed, scheduled, flip
        if flip >= 0:
            closed = maps.flips[closed, flip]
            if closed < 0:
                return NEED_MODE
            at[WANT_CLOSED], at[WANT_FLIP] = closed, -1
        mode = maps.modes[closed, scheduled]
        if mode < 0:
            return NEED_MODE
        enter(maps, run_state, mode)
        if not guards:
            return mode
        flip = objection(
            maps.readout[mode],
            maps.impulse[mode],
            maps.tolerance[mode],
            first_guard,
            trial,
            vectors[BEFORE],
            vectors[AFTER],
        )
        if flip < 0:
            return mode
    return NO_CONSISTENT_MODE


@inlined
def commit(maps: Maps, run_state: RunState, log: Log, kind: int, mode: int) -> None:
    """Enter the mode that `settle` found."""
    at, clock, vectors = run_state.at, run_state.clock, run_state.vectors
    if len(log.time):
        row = at[LOGGED]
        log.time[row], log.what[row, 0], log.what[row, 1] = clock[NOW], mode, kind
        put(log.before, row, vectors[BEFORE])
        if not maps.direct[mode]:
            put(log.after, row, vectors[AFTER])
        at[LOGGED] += 1
    copy(vectors[STATE], vectors[TRIAL], vectors.shape[1])
    at[MODE], at[SCHEDULED], at[CLOSED] = mode, at[WANT_SCHEDULED], at[WANT_CLOSED]
    at[NEXT_SWITCH] += (kind & SWITCH) != 0
    at[NEXT_RESET] += (kind & RESET) != 0
    at[BURST] += kind == COMMUTE
    clock[ENTERED] = clock[NOW]
