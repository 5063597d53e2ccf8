"""The propagator that simulation and every observer share.

A kernel loops over `advance`, which flows to the next stop. At a sample it does its own work. At an event it calls
`settle` to find the new mode and `commit` to enter it. `settle` changes nothing that lasts, so a kernel can return for
Python to build a mode or make room, and be called again.
"""

from swdae._arrays import Array
from swdae.flow.compiled import inlined
from swdae.flow.dense import apply, copy
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.guards import crossing, first_violated, objection, stride
from swdae.flow.layout import (
    AFTER,
    BEFORE,
    BURST,
    BURST_START,
    CHATTERING,
    CLOSED,
    COMMUTE,
    ENTERED,
    GATE,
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
    STATE,
    SWITCH,
    TRIAL,
    WANT_CLOSED,
    WANT_FLIP,
    WANT_GATE,
    Course,
    Log,
    Maps,
    Walker,
)
from swdae.model.switching import INSTANT

BURST_LENGTH = 2000


@inlined
def advance(flows: Flows, maps: Maps, course: Course, walker: Walker, first_guard: int) -> tuple[int, int]:
    """Flow to the next stop. Give its kind, and the slot of the exponential that was used, or −1 for no step."""
    at, clock, state, trial = walker.at, walker.clock, walker.vectors[STATE], walker.vectors[TRIAL]
    index, mode = at[NEXT_SAMPLE], at[MODE]
    until = course.time[index]
    switch, reset = course.switch_time[at[NEXT_SWITCH]], course.reset_time[at[NEXT_RESET]]
    event = min(switch, reset)
    slack = INSTANT * max(abs(until), abs(clock[ORIGIN]))
    kind = SAMPLE
    if event <= until + slack:
        early = event < until - slack
        left_limit = index + 1 < len(course.time) and course.time[index + 1] <= until + slack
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
    apply(trial, state, flows.table[slot], size, width)
    if guarded and first_violated(maps.readout[mode], trial, maps.tolerance[mode], first_guard) >= 0:
        step = crossing(flows, mode, maps.readout[mode], maps.tolerance[mode], first_guard, state, trial, step)
        kind, until, slot = PAUSE, min(until, clock[NOW] + step), exponential(flows, mode, step)
    copy(state, trial, width)
    clock[NOW] = until
    return kind, slot


@inlined
def _reset_inputs(state: Array, course: Course, row: int, states: int) -> None:
    for k in range(course.reset_value.shape[1]):
        state[states + k] = course.reset_value[row, k]


@inlined
def reset_quietly(maps: Maps, course: Course, walker: Walker, kind: int) -> bool:
    """Carry out a reset of the inputs if it can cause neither an impulse nor a commutation, and say whether it did."""
    at = walker.at
    if kind != RESET or maps.tolerance.shape[1] > 0 or maps.kicked[at[MODE]]:
        return False
    _reset_inputs(walker.vectors[STATE], course, at[NEXT_RESET], maps.enter.shape[1])
    at[NEXT_RESET] += 1
    return True


@inlined
def enter(maps: Maps, walker: Walker, mode: int) -> None:
    """Set the slow coordinates of TRIAL from BEFORE, and read AFTER from them (`lem:consProj`)."""
    trial, after = walker.vectors[TRIAL], walker.vectors[AFTER]
    states = maps.enter.shape[1]
    apply(after, walker.vectors[BEFORE], maps.enter[mode], states, maps.enter.shape[2])
    for k in range(states):
        trial[k] = after[k]
    apply(after, trial, maps.readout[mode], maps.readout.shape[1], maps.readout.shape[2])


@inlined
def settle(maps: Maps, course: Course, walker: Walker, log: Log, kind: int, first_guard: int) -> int:
    """Give the mode after an event, with BEFORE, TRIAL and AFTER filled in, or a negative reason to return.

    Diodes are changed one at a time, the lowest offender first. That is Murty's rule, which ends for passive networks.
    """
    at, clock, vectors = walker.at, walker.clock, walker.vectors
    state, trial = vectors[STATE], vectors[TRIAL]
    old, closed = at[MODE], at[CLOSED]
    if 0 < len(log.time) <= at[LOGGED]:
        return LOG_FULL
    if at[BURST] >= BURST_LENGTH:
        if clock[NOW] - clock[BURST_START] < BURST_LENGTH * max(1e-11, 1e-8 * (clock[NOW] - clock[ORIGIN])):
            return CHATTERING
        at[BURST], clock[BURST_START] = 0, clock[NOW]
    gate = course.switch_gate[at[NEXT_SWITCH]] if kind & SWITCH else at[GATE]
    apply(vectors[BEFORE], state, maps.readout[old], maps.readout.shape[1], maps.readout.shape[2])
    copy(trial, state, vectors.shape[1])
    if kind & RESET:
        _reset_inputs(trial, course, at[NEXT_RESET], maps.enter.shape[1])
    guards = maps.tolerance.shape[1]
    flip = first_violated(maps.readout[old], state, maps.tolerance[old], first_guard) if kind == COMMUTE else -1
    for _ in range(1 + 64 * guards):
        at[WANT_CLOSED], at[WANT_GATE], at[WANT_FLIP] = closed, gate, flip
        if flip >= 0:
            closed = maps.flips[closed, flip]
            if closed < 0:
                return NEED_MODE
            at[WANT_CLOSED], at[WANT_FLIP] = closed, -1
        mode = maps.modes[closed, gate]
        if mode < 0:
            return NEED_MODE
        enter(maps, walker, mode)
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
def commit(walker: Walker, log: Log, kind: int, mode: int) -> None:
    """Enter the mode that `settle` found."""
    at, clock, vectors = walker.at, walker.clock, walker.vectors
    if len(log.time):
        row = at[LOGGED]
        log.time[row], log.what[row, 0], log.what[row, 1] = clock[NOW], mode, kind
        for k in range(log.before.shape[1]):
            log.before[row, k], log.after[row, k] = vectors[BEFORE, k], vectors[AFTER, k]
        at[LOGGED] += 1
    copy(vectors[STATE], vectors[TRIAL], vectors.shape[1])
    at[MODE], at[GATE], at[CLOSED] = mode, at[WANT_GATE], at[WANT_CLOSED]
    at[NEXT_SWITCH] += (kind & SWITCH) != 0
    at[NEXT_RESET] += (kind & RESET) != 0
    at[BURST] += kind == COMMUTE
    clock[ENTERED] = clock[NOW]
