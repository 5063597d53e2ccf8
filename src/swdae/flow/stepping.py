"""The propagator that simulation and every observer share.

A kernel loops over `advance`, which flows to the next stop. At a sample it does its own work. At an event it calls
`settle` to find the new mode and `commit` to enter it. `settle` changes nothing that lasts, so a kernel can return for
Python to build a mode or make room, and be called again.
"""

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import apply, copy, put
from swdae.flow.compiling.compiled import inlined, spliced
from swdae.flow.entering import enter, read_states
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.guards import crossing, first_violated, objection, stride
from swdae.flow.instants import precedes
from swdae.flow.laws.layout import LawTable
from swdae.flow.laws.tangents import enter_exactly
from swdae.flow.layout import (
    CHATTERING,
    COMMUTE,
    LANES,
    LAW_FAILED,
    LOG_FULL,
    NEED_MODE,
    NO_CONSISTENT_MODE,
    PAUSE,
    RESET,
    SAMPLE,
    SWITCH,
    Log,
    Maps,
    Position,
    RunState,
    Timetable,
)
from swdae.model.times import INSTANT

_BURST_LENGTH = 2000
"""Chattering is judged over this many commutations, far more than one switching edge sets off."""
_LEAST_GAP, _LEAST_RELATIVE_GAP = 1e-11, 1e-8
"""Commutations chatter if their mean gap is below 10 ps, which no power switch reaches, or below this share of the
time so far, at which the run would never end."""
_FLIPS_PER_GUARD = 64
"""Murty's rule needs a few changes for each diode. This many mean that it cycles."""
_FLIPS_TO_SETTLE = 32
"""After so many, each jump that stands for a fast motion is made before the next change, as the circuit would."""


@inlined
def moving_width(flows: Flows, maps: Maps) -> int:
    """How much of s a flow changes. Constant inputs stay as they are."""
    if flows.table.shape[1] == maps.enter.shape[1] + 1:
        return maps.enter.shape[2]
    return flows.table.shape[2]


@spliced
def next_stop(timetable: Timetable, position: Position) -> tuple[int, float]:
    """Give the kind and time of the next sample or scheduled event."""
    until, kind = timetable.time[position.next_sample], SAMPLE
    switch, reset = timetable.switch_time[position.next_switch], timetable.reset_time[position.next_reset]
    event = min(switch, reset)
    if precedes(event, timetable.time, position.next_sample, position.origin):
        slack = INSTANT * max(abs(until), abs(position.origin))
        if event < until - slack:
            until, slack = event, INSTANT * max(abs(event), abs(position.origin))
        kind = SWITCH * (switch <= until + slack) + RESET * (reset <= until + slack)
    return kind, until


@inlined
def advance(
    flows: Flows, maps: Maps, timetable: Timetable, run_state: RunState, first_guard: int, longest: float | None
) -> tuple[int, int]:
    """Flow to the next stop, or for the `longest` step. Give the kind of stop, and the exponential's slot or −1."""
    position, state, trial = run_state.position, run_state.state, run_state.trial
    mode = position.mode
    kind, until = next_stop(timetable, position)
    step = until - position.now
    guarded = maps.tolerance.shape[1] > 0 and mode > 0
    if guarded:
        if (step > 0 or kind == SAMPLE) and first_violated(
            maps.readout[mode], state, maps.tolerance[mode], first_guard
        ) >= 0:
            return COMMUTE, -1
        limit = stride(maps.strides[mode], position.now, position.now - position.entered, step)
        if limit < step:
            kind, step, until = PAUSE, limit, position.now + limit
    if longest is not None and longest < step:
        kind, step, until = PAUSE, longest, position.now + longest
    if step <= 0:
        return kind, -1
    size, width = flows.table.shape[1:]
    slot = exponential(flows, mode, step)
    moving = moving_width(flows, maps)
    if not guarded and moving <= 2 * LANES:
        apply(state, state, flows.table[slot], size, moving)
        position.now = until
        return kind, slot
    apply(trial, state, flows.table[slot], size, width)
    if guarded and first_violated(maps.readout[mode], trial, maps.tolerance[mode], first_guard) >= 0:
        step = crossing(flows, mode, maps.readout[mode], maps.tolerance[mode], first_guard, state, trial, step)
        kind, until, slot = PAUSE, min(until, position.now + step), exponential(flows, mode, step)
    copy(state, trial, width)
    position.now = until
    return kind, slot


@inlined
def _reset_inputs(state: Array, timetable: Timetable, row: int, states: int) -> None:
    for k in range(timetable.reset_value.shape[1]):
        state[states + k] = timetable.reset_value[row, k]


@inlined
def reset_quietly(maps: Maps, timetable: Timetable, run_state: RunState, kind: int) -> bool:
    """Carry out a reset of the inputs if it can cause neither an impulse nor a commutation, and say whether it did."""
    position = run_state.position
    if kind != RESET or maps.tolerance.shape[1] > 0 or maps.kicked[position.mode]:
        return False
    _reset_inputs(run_state.state, timetable, position.next_reset, maps.enter.shape[1])
    position.next_reset += 1
    return True


@inlined
def settle(
    maps: Maps, timetable: Timetable, run_state: RunState, log: Log, kind: int, first_guard: int, laws: LawTable | None
) -> int:
    """Give the mode after an event, with `before`, `trial` and `after` filled in, or a negative reason to return.

    Diodes are changed one at a time, the lowest offender first. That is Murty's rule, which ends for passive networks.
    """
    position, state, trial = run_state.position, run_state.state, run_state.trial
    old, closed = position.mode, position.closed
    if 0 < len(log.time) <= position.logged:
        return LOG_FULL
    if position.burst >= _BURST_LENGTH:
        least_gap = max(_LEAST_GAP, position.least_gap, _LEAST_RELATIVE_GAP * (position.now - position.origin))
        if position.now - position.burst_start < _BURST_LENGTH * least_gap:
            return CHATTERING
        position.burst, position.burst_start = 0, position.now
    scheduled = position.scheduled
    if kind & SWITCH:
        scheduled = timetable.switch_mode[position.next_switch]
    read_states(maps, old, run_state.before, state)
    if laws is not None:
        copy(laws.origin, run_state.before, len(laws.origin))
    copy(trial, state, len(run_state.state))
    if kind & RESET:
        _reset_inputs(trial, timetable, position.next_reset, maps.enter.shape[1])
    guards = maps.tolerance.shape[1]
    flip = -1
    if kind == COMMUTE:
        flip = first_violated(maps.readout[old], state, maps.tolerance[old], first_guard)
    for flips in range(1 + _FLIPS_PER_GUARD * guards):
        position.wanted_closed, position.wanted_scheduled, position.wanted_flip = closed, scheduled, flip
        if flip >= 0:
            closed = maps.flips[closed, flip]
            if closed < 0:
                return NEED_MODE
            position.wanted_closed, position.wanted_flip = closed, -1
        mode = maps.modes[closed, scheduled]
        if mode < 0:
            return NEED_MODE
        if laws is None:
            enter(maps, run_state, mode)
        # Modes whose tangents are of different ages can each rule the other out, so a long search takes them anew.
        elif not enter_exactly(laws, run_state, mode, 2 * (flips > 2 * guards)):
            return LAW_FAILED
        if not guards:
            return mode
        if flips > _FLIPS_TO_SETTLE * guards and maps.strides[mode, 0].life > 0:
            copy(run_state.before, run_state.after, maps.enter.shape[2])
            if laws is not None:
                copy(laws.origin, run_state.after, len(laws.origin))
        flip = objection(
            maps.readout[mode],
            maps.impulse[mode],
            maps.tolerance[mode],
            maps.strides[mode, 0].life,
            first_guard,
            trial,
            run_state.before,
            run_state.after,
        )
        if flip < 0:
            return mode
    return NO_CONSISTENT_MODE


@inlined
def commit(maps: Maps, run_state: RunState, log: Log, kind: int, mode: int) -> None:
    """Enter the mode that `settle` found."""
    position = run_state.position
    if len(log.time):
        row = position.logged
        log.time[row], log.mode[row], log.kind[row] = position.now, maps.number[mode], kind
        put(log.before, row, run_state.before)
        if not maps.direct[mode]:
            put(log.after, row, run_state.after)
        position.logged += 1
    copy(run_state.state, run_state.trial, len(run_state.state))
    position.mode, position.scheduled, position.closed = mode, position.wanted_scheduled, position.wanted_closed
    position.next_switch += (kind & SWITCH) != 0
    position.next_reset += (kind & RESET) != 0
    position.burst += kind == COMMUTE
    position.entered = position.now
