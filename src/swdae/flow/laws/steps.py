"""Choose each step of a system with laws, and close its mode with the tangents at the step's middle.

The laws' defects at the two ends of a step give its error, which must be a small share of how far each state moves.
That error is then taken off, so that it does not add up from period to period.
"""

import math

from swdae._arrays import EPS, Array
from swdae.flow.arithmetic.dense import add_scaled, apply, clear, copy
from swdae.flow.compiling.compiled import inlined, routine
from swdae.flow.entering import enter, read_states
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.guards import first_violated, stride
from swdae.flow.laws.layout import FRESH, SPARE, TOO_FAST, TRIED, LawTable
from swdae.flow.laws.program import assign, defect, is_same
from swdae.flow.laws.tangents import close, enter_exactly, place_of, tangent_at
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
_FINEST_FOR_GUARDS = 1 / 8
"""The same, for a step that is halved to end before a commutation."""
_OF_STALE = 0.1
"""The share of the error that a tangent from an earlier step may have. A shorter step would not lessen it."""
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
    return True


@routine
def finish_step(laws: LawTable, run_state: RunState, kind: int) -> bool:
    """Make up for the defects of a step that has ended. At a sample, make the outputs and their slopes exact too."""
    position, pacing = run_state.position, laws.pacing
    if abs(pacing.held_until - position.now) <= _ROUNDED_TIME * abs(position.now):
        add_scaled(run_state.state, 1.0, laws.owed, len(laws.owed))
        pacing.held_until = -math.inf
    return kind != SAMPLE or not laws.flags[position.mode].shows or touch(laws, run_state, 1)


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
def _is_violated(laws: LawTable, mode: int, state: Array, first_guard: int) -> bool:
    return first_violated(laws.maps.readout[mode], state, laws.maps.tolerance[mode], first_guard) >= 0


@routine
def choose_step(laws: LawTable, timetable: Timetable, run_state: RunState, first_guard: int) -> float:
    """Give the longest step that `advance` may take, with the mode closed for it, or else `FAILED`."""
    position, pacing, mode = run_state.position, laws.pacing, run_state.position.mode
    if mode == 0:
        return math.inf
    is_held = pacing.held_until - position.now > _ROUNDED_TIME * abs(position.now)
    close(laws, mode, laws.kept[place_of(laws, mode)], is_held)
    until = next_stop(timetable, position)[1]
    wanted = until - position.now
    if wanted <= 0 or _is_violated(laws, mode, run_state.state, first_guard):
        return math.inf
    if is_held:  # the step was cut only for a look at the guards
        return pacing.held_until - position.now
    step, staleness = (
        wanted / max(1.0, -(-wanted // pacing.step)),
        laws.settings.staleness * (not laws.flags[mode].steers),
    )
    read_states(laws.maps, mode, laws.origin, run_state.state)
    while True:
        error = _try_step(laws, run_state, step, wanted, staleness, first_guard)
        is_stale = staleness > 0 and is_same(laws.tangents[TRIED], laws.kept[place_of(laws, mode)])
        if error <= (_OF_STALE if is_stale else 1.0):
            least = (
                max(
                    stride(laws.maps.strides[mode], position.now, position.now - position.entered, step),
                    _FINEST_FOR_GUARDS * wanted,
                )
                if laws.maps.tolerance.shape[1]
                else step
            )
            if step <= least or not _is_violated(laws, mode, laws.vectors[0], first_guard):
                break
            step /= 2  # a commutation ends it early, and the tangent is to be from the middle of what is left
            continue
        if not is_stale:
            step = pacing.step = step * max(_MOST_CUT, _SAFETY / math.sqrt(error))
        if step < _ROUNDED_TIME * 32 * max(abs(position.now), wanted):
            pacing.failure = TOO_FAST if error < math.inf else pacing.failure
            return FAILED
        staleness = 0.0
        _close_in_place(laws, run_state, laws.kept[place_of(laws, mode)], False)
        if not touch(laws, run_state, 0):
            return FAILED
    assign(laws.kept[place_of(laws, mode)], laws.tangents[TRIED])
    pacing.step = min(max(_MOST_GROWTH * step, pacing.step), step * _SAFETY / math.sqrt(error))
    pacing.held_until = position.now + step if step < wanted else until
    if step < wanted and _is_hopeless(laws, timetable, position.now):
        pacing.failure = TOO_FAST
        return FAILED
    return step


@routine
def _try_step(
    laws: LawTable, run_state: RunState, step: float, interval: float, staleness: float, first_guard: int
) -> float:
    """Close the mode for a step with the `TRIED` tangent, and give the step's error over what is allowed."""
    mode, state, ahead = run_state.position.mode, run_state.state, laws.vectors[0]
    tried, first, last, kept = (
        laws.tangents[TRIED],
        laws.tangents[SPARE],
        laws.tangents[FRESH],
        laws.kept[place_of(laws, mode)],
    )
    _flow(laws.quiet, mode, step / 2, state, ahead)
    if not tangent_at(laws, mode, ahead, tried):
        return math.inf
    for law in range(len(laws.column)):
        laws.midway[law] = defect(kept, tried, law)[0]
    if _departure(laws, mode, kept, tried, kept) < 2 * staleness:
        assign(tried, kept)
    else:
        for law in range(len(laws.column)):
            laws.midway[law] = 0.0
    _close_in_place(laws, run_state, tried, True)
    if _is_violated(laws, mode, state, first_guard):  # only a tangent at the state itself may say that a diode commutes
        _close_in_place(laws, run_state, kept, False)
        if not touch(laws, run_state, 0):
            return math.inf
        close(laws, mode, tried, True)
    _flow(laws.flows, mode, step, state, ahead)
    if not (tangent_at(laws, mode, state, first) and tangent_at(laws, mode, ahead, last)):
        return math.inf
    error = _error_of_states(laws, mode, step, interval)
    if laws.settings.staleness and step > _FINEST_FOR_BENDS * interval:
        bend = _departure(laws, mode, first, tried, last) / _MOST_BEND
        error = max(error, bend * (bend > 1))
    return error if math.isfinite(error) else math.inf


@inlined
def _error_of_states(laws: LawTable, mode: int, step: float, interval: float) -> float:
    """Find what the step is `owed`, by Simpson's rule. A defect that changes sign counts as an error too."""
    tried, first, last = laws.tangents[TRIED], laws.tangents[SPARE], laws.tangents[FRESH]
    n, readout, end, errors = len(laws.floors), laws.maps.readout[mode], laws.vectors[1], laws.vectors[2]
    read_states(laws.maps, mode, end, laws.vectors[0])
    clear(laws.owed, len(laws.owed))
    largest = worst = 1e-300
    for i in range(n):
        largest = max(largest, abs(end[i]), abs(laws.origin[i]))
    for law in range(len(laws.column)):
        early, late = defect(tried, first, law)[0], defect(tried, last, law)[0]
        mean = (early + 4 * laws.midway[law] + late) / 6 * laws.acts[mode, law]
        size = max(abs(mean), abs(early - late) / 12 * laws.acts[mode, law])
        for k in range(n):  # a quick motion forgets what the step's early part did
            decay = abs(laws.flows.series[mode, 0, k, k]) * laws.flows.pace[mode].rate
            response = laws.push[mode, law, k] * step / (1 + step * decay)
            errors[k] = size * response
            laws.owed[k] += mean * response
        for i in range(n * (size != 0)):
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


@routine
def _departure(laws: LawTable, mode: int, first: Array, middle: Array, last: Array) -> float:
    """Give how far the slopes of a `middle` tangent are from the mean of two others', relative to a law's largest."""
    worst, at = 0.0, len(first) - 1
    for law in range(len(laws.column)):
        size, gap = 1e-300, 0.0
        for j in range((first.shape[1] - 2) * laws.acts[mode, law]):
            level = max(abs(first[at, j]), abs(middle[at, j]), abs(last[at, j]))
            size = max(size, level * max(abs(first[law, j]), abs(middle[law, j]), abs(last[law, j])))
            gap = max(gap, level * abs(first[law, j] + last[law, j] - 2 * middle[law, j]))
        worst = max(worst, gap / size)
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
def log_exactly(laws: LawTable, run_state: RunState, log: Log) -> None:
    """Log the true x(t⁻) of the event that `commit` has logged, and its impulses."""
    row, mode = run_state.position.logged - 1, run_state.position.mode
    for k in range(log.before.shape[1] * (row >= 0)):
        log.before[row, k] = laws.origin[k]
    for column in range(log.impulse.shape[1] * (row >= 0)):
        log.impulse[row, column] = 0.0
        for k in range(len(laws.floors)):
            log.impulse[row, column] += (run_state.after[k] - run_state.before[k]) * laws.maps.impulse[
                mode, 0, k, column
            ]
