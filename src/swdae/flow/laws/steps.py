"""Choose each step of a system with laws, and close its mode with the tangents at the step's middle.

The laws' defects at the two ends of a step give its error, which must be a small share of how far each state moves.
"""

import math

from swdae._arrays import EPS, Array
from swdae.flow.arithmetic.dense import add_scaled, apply, copy
from swdae.flow.compiling.compiled import inlined, routine
from swdae.flow.entering import enter, read_states
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.guards import first_violated, stride
from swdae.flow.laws.layout import FRESH, KEPT, SPARE, TOO_FAST, TRIED, LawTable
from swdae.flow.laws.program import assign, defect
from swdae.flow.laws.tangents import close, enter_exactly, tangent_at
from swdae.flow.layout import SAMPLE, Log, RunState, Timetable
from swdae.flow.stepping import next_stop

FAILED = -1.0
_OF_LEVEL, _OF_LARGEST = 1e-3, 1e-7
"""A state that hardly moves counts as moving by these shares of its level, and of the largest state's."""
_OF_INTERVAL = 0.1
"""Or by this share of its move until the next stop, so that the step across a table's corner need not be tiny."""
_MOST_BEND = 0.3
"""How far a slope may leave a straight course within a step, of its size. The filter's Jacobian is then within 5 %."""
_FINEST_FOR_BENDS = 1 / 32
"""Of the time to the next stop. A quicker bend adds little to what the step does."""
_ROUNDED_TIME = 8 * EPS
_SAFETY, _MOST_GROWTH, _MOST_CUT = 0.85, 4.0, 0.2
_COUNTED, _MOST_STEPS, _MOST_PER_STOP = 2**15, 2e7, 2e3
"""After so many steps, a run is refused if it would take some minutes of them, and thousands for each sample or
switch."""


@routine
def touch(laws: LawTable, run_state: RunState, least: int) -> bool:
    """Close the mode with tangents that hold at the state. See `enter_exactly`."""
    mode, state = run_state.position.mode, run_state.state
    read_states(laws.maps, mode, laws.origin, state)
    copy(run_state.trial, state, len(state))
    if not enter_exactly(laws, run_state, mode, least):
        return False
    copy(state, run_state.trial, len(state))
    assign(laws.tangents[KEPT], laws.tangents[TRIED])
    return True


@inlined
def touch_for_sample(laws: LawTable, run_state: RunState) -> bool:
    """Make the outputs and their slopes exact, if the laws act on them."""
    return not laws.flags[run_state.position.mode].shows or touch(laws, run_state, 1)


@routine
def _close_in_place(laws: LawTable, run_state: RunState, tangent: Array, whole: bool) -> None:
    """Close the mode anew, and keep x at `origin`."""
    mode = run_state.position.mode
    close(laws, mode, tangent, whole)
    if not laws.maps.direct[mode]:
        copy(run_state.before, laws.origin, len(laws.origin))
        copy(run_state.trial, run_state.state, len(run_state.state))
        enter(laws.maps, run_state, mode)
        copy(run_state.state, run_state.trial, len(run_state.state))


@routine
def _flow(flows: Flows, mode: int, step: float, state: Array, out: Array) -> None:
    apply(out, state, flows.table[exponential(flows, mode, step)], flows.table.shape[1], flows.table.shape[2])


@routine
def _is_violated(laws: LawTable, run_state: RunState, first_guard: int) -> bool:
    mode = run_state.position.mode
    return first_violated(laws.maps.readout[mode], run_state.state, laws.maps.tolerance[mode], first_guard) >= 0


@routine
def choose_step(laws: LawTable, timetable: Timetable, run_state: RunState, first_guard: int) -> float:
    """Give the longest step that `advance` may take, with the mode closed for it, or else `FAILED`."""
    position, pacing, kept = run_state.position, laws.pacing, laws.tangents[KEPT]
    mode = position.mode
    if mode == 0:
        return math.inf
    is_held = pacing.held_until - position.now > _ROUNDED_TIME * abs(position.now)
    close(laws, mode, kept, is_held)
    kind, until = next_stop(timetable, position)
    wanted = until - position.now
    if (wanted > 0 or kind == SAMPLE) and _is_violated(laws, run_state, first_guard):
        if not touch(laws, run_state, 0):
            return FAILED
        if _is_violated(laws, run_state, first_guard):
            return math.inf
    elif is_held:  # the step was cut only for a look at the guards
        return pacing.held_until - position.now
    if wanted <= 0:
        return math.inf
    step = wanted / max(1.0, -(-wanted // pacing.step))
    read_states(laws.maps, mode, laws.origin, run_state.state)
    while True:
        error = _try_step(laws, run_state, step, wanted, first_guard)
        if error <= 1:
            strides, elapsed = laws.maps.strides[mode], position.now - position.entered
            if first_violated(laws.maps.readout[mode], laws.vectors[0], laws.maps.tolerance[mode], first_guard) < 0:
                break
            if step <= max(stride(strides, position.now, elapsed, step), _FINEST_FOR_BENDS * 4 * wanted):
                break
            step /= 2  # a commutation ends it early, and the tangent is to be from the middle of what is left
            continue
        step = pacing.step = step * max(_MOST_CUT, _SAFETY / math.sqrt(error))
        if step < EPS * max(abs(position.now), wanted) * 2**8:
            if error < math.inf:
                pacing.failure = TOO_FAST
            return FAILED
        _close_in_place(laws, run_state, kept, False)
        if not touch(laws, run_state, 0):
            return FAILED
    assign(kept, laws.tangents[TRIED])
    pacing.step = min(max(_MOST_GROWTH * step, pacing.step), step * _SAFETY / math.sqrt(error))
    pacing.held_until = position.now + step if step < wanted else until
    if step < wanted and _is_hopeless(laws, timetable, position.now):
        pacing.failure = TOO_FAST
        return FAILED
    return step


@routine
def _try_step(laws: LawTable, run_state: RunState, step: float, interval: float, first_guard: int) -> float:
    """Close the mode for a step, and give its error over what is allowed."""
    mode, state, ahead = run_state.position.mode, run_state.state, laws.vectors[0]
    tried, first, last = laws.tangents[TRIED], laws.tangents[SPARE], laws.tangents[FRESH]
    _flow(laws.quiet, mode, step / 2, state, ahead)
    if not tangent_at(laws, mode, ahead, tried):
        return math.inf
    _close_in_place(laws, run_state, tried, True)
    if _is_violated(laws, run_state, first_guard):  # only the tangent at the state itself may say that a diode commutes
        _close_in_place(laws, run_state, laws.tangents[KEPT], False)
        if not touch(laws, run_state, 0):
            return math.inf
        close(laws, mode, tried, True)
    _flow(laws.flows, mode, step, state, ahead)
    if not (tangent_at(laws, mode, state, first) and tangent_at(laws, mode, ahead, last)):
        return math.inf
    error = _error_of_states(laws, mode, step, interval)
    if laws.flows.noise.shape[1] + laws.settings.differentiates and step > _FINEST_FOR_BENDS * interval:
        error = max(error, _bend(laws, mode) / _MOST_BEND)
    return error if math.isfinite(error) else math.inf


@inlined
def _error_of_states(laws: LawTable, mode: int, step: float, interval: float) -> float:
    """A defect that grows as a parabola from the step's middle has a third of its end value for its mean."""
    tried, first, last = laws.tangents[TRIED], laws.tangents[SPARE], laws.tangents[FRESH]
    n, readout, end, errors = len(laws.floors), laws.maps.readout[mode], laws.vectors[1], laws.vectors[2]
    read_states(laws.maps, mode, end, laws.vectors[0])
    largest = worst = 1e-300
    for i in range(n):
        largest = max(largest, abs(end[i]), abs(laws.origin[i]))
    for law in range(len(laws.column)):
        early, late = defect(tried, first, law)[0], defect(tried, last, law)[0]
        mean = max(abs(early + late) / 6, abs(early - late) / 12) * laws.acts[mode, law]
        for k in range(n):  # a quick motion forgets what the step's early part did
            decay = abs(laws.flows.series[mode, 0, k, k]) * laws.flows.pace[mode].rate
            errors[k] = mean * laws.push[mode, law, k] * step / (1 + step * decay)
        for i in range(n * (mean != 0)):
            error = 0.0
            for k in range(n):
                error += errors[k] * readout[k, i]
            move, level = abs(end[i] - laws.origin[i]), abs(end[i])
            allowed = max(
                move, _OF_LEVEL * level, _OF_LARGEST * largest, _OF_INTERVAL * min(move * interval / step, level)
            )
            if not abs(error) <= worst * allowed * laws.settings.accuracy:
                worst, laws.pacing.culprit = abs(error) / allowed / laws.settings.accuracy, law
    return worst


@inlined
def _bend(laws: LawTable, mode: int) -> float:
    tried, first, last, worst = laws.tangents[TRIED], laws.tangents[SPARE], laws.tangents[FRESH], 0.0
    for law in range(len(laws.column)):
        size, bend = 1e-300, 0.0
        for j in range((tried.shape[1] - 2) * laws.acts[mode, law]):
            level = max(abs(first[len(first) - 1, j]), abs(last[len(last) - 1, j]))
            size = max(size, level * abs(first[law, j]), level * abs(last[law, j]), level * abs(tried[law, j]))
            bend = max(bend, level * abs(first[law, j] + last[law, j] - 2 * tried[law, j]))
        worst = max(worst, bend / size)
    return worst


@inlined
def _is_hopeless(laws: LawTable, timetable: Timetable, now: float) -> bool:
    pacing = laws.pacing
    if not pacing.extra:
        pacing.counted_from = now
    pacing.extra = (pacing.extra + 1) % _COUNTED
    if pacing.extra:
        return False
    most = max(_MOST_STEPS, _MOST_PER_STOP * (len(timetable.time) + len(timetable.switch_time)))
    return _COUNTED * (timetable.time[len(timetable.time) - 1] - now) > most * (now - pacing.counted_from)


@routine
def keep_positive(laws: LawTable, run_state: RunState) -> None:
    """Raise the values that a correction has taken below their floors."""
    mode, n = run_state.position.mode, len(laws.floors)
    read_states(laws.maps, mode, laws.origin, run_state.state)
    for i in range(n):
        if laws.origin[i] < laws.floors[i]:
            for k in range(n):
                run_state.state[k] += (laws.floors[i] - laws.origin[i]) * laws.maps.enter[mode, i, k]


@routine
def delay_edge(laws: LawTable, run_state: RunState, mode: int) -> bool:
    """Move the `trial` state as if the edge into this mode came late, and say whether it does.

    The move for each second, which is the edge's saltation, is left in ``vectors[0]``.
    """
    old, flows, maps, n = run_state.position.mode, laws.flows, laws.maps, len(laws.floors)
    if not (old and laws.flags[mode].late_bits & ~laws.flags[old].late_bits):
        return False
    move, rates, state_rates, (size, width) = laws.vectors[0], laws.vectors[1], laws.vectors[2], flows.table.shape[1:]
    apply(rates, run_state.state, flows.series[old, 0], size, width)
    apply(state_rates, rates, maps.readout[old], size, maps.enter.shape[2])
    apply(move, state_rates, maps.enter[mode], n, maps.enter.shape[2])
    apply(rates, run_state.trial, flows.series[mode, 0], size, width)
    for k in range(len(move)):
        move[k] = (move[k] * flows.pace[old].rate - rates[k] * flows.pace[mode].rate) if k < n else 0.0
    add_scaled(run_state.trial, laws.origin[laws.settings.late_state] - laws.settings.late_stated, move, width)
    return True


@routine
def adopt(laws: LawTable, run_state: RunState, log: Log) -> None:
    """Keep the tangent of the mode that `commit` has entered. Log the true x(t⁻), and the impulses."""
    assign(laws.tangents[KEPT], laws.tangents[TRIED])
    row, mode = run_state.position.logged - 1, run_state.position.mode
    for k in range(log.before.shape[1] * (row >= 0)):
        log.before[row, k] = laws.origin[k]
    for column in range(log.impulse.shape[1] * (row >= 0)):
        log.impulse[row, column] = 0.0
        for k in range(len(laws.floors)):
            log.impulse[row, column] += (run_state.after[k] - run_state.before[k]) * laws.maps.impulse[
                mode, 0, k, column
            ]
