"""Close a mode with the laws' tangents, and find those that hold at a state by Newton's method.

A jump conserves a nonlinear part's charge or flux Q. The tangent at x(t⁺) does so from the equivalent first state
x(t⁺) − (Q(x(t⁺)) − Q(x(t⁻))) / Q'(x(t⁺)), which also gives the right impulses.
"""

import math

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import add_scaled, clear, copy
from swdae.flow.compiling.compiled import inlined, routine
from swdae.flow.entering import enter
from swdae.flow.laws.layout import FRESH, NO_SOLUTION, NO_VALUE, SPARE, TRIED, LawTable
from swdae.flow.laws.program import assign, defect, is_same, run_program, take_tangent
from swdae.flow.layout import RunState
from swdae.flow.parametric.closing import store_closed

_TERMS = 8
"""Of the exponential's series. They leave an error of 1e-11, far below that of a tangent."""
_MOST_ATTEMPTS, _UNDAMPED_ATTEMPTS = 200, 8
"""Newton's method takes one to four as a rule. One that cycles, as on an arctangent, is damped after that."""
_MOST_HALVINGS, _STEEPENING = 60, 16.0
"""A move is halved while that takes this factor off the defect. A parabola's factor is 4, and an exponential's vast."""
_NO_JUMP, _JUMP_ACCURACY = 1e-6, 1e-9
"""Relative to a state: the least jump whose charge is worth conserving, and how well it then is."""
_LEAST_PANEL = 2.0**-30


@inlined
def place_of(laws: LawTable, mode: int) -> int:
    """Give the place among the `kept` tangents of the one that the run last had in a mode."""
    return laws.maps.number[mode] & (len(laws.kept) - 1)


@routine
def close(laws: LawTable, mode: int, tangent: Array, whole: bool) -> None:
    """Feed each law's tangent back into its column, unless that is how the mode stands. A `whole` one has its noise."""
    if laws.flags[mode].is_whole >= whole and is_same(laws.closed_with[mode], tangent):
        return
    assign(laws.closed_with[mode], tangent)
    laws.flags[mode].is_whole = whole
    matrix, read, n = laws.scratch.matrix, laws.scratch.row, laws.maps.enter.shape[1]
    width, count = matrix.shape[1], tangent.shape[1] - 2
    for row in range(len(matrix)):
        copy(matrix[row], laws.open.matrix[mode, row], width)
    for law in range(len(laws.column)):
        if not laws.acts[mode, law]:
            continue
        column = laws.column[law]
        clear(read, width)
        for j in range(count):
            if tangent[law, j] != 0:
                add_scaled(read, tangent[law, j], matrix[n + laws.settings.first_argument + j], width)
        read[laws.settings.constant] += tangent[law, count]
        factor = 1 / (1 - read[column])
        for row in range(len(matrix)):
            if matrix[row, column] != 0:
                add_scaled(matrix[row], factor * matrix[row, column], read, width)
    for law in range(len(laws.column)):
        for i in range(n):
            laws.push[mode, law, i] = matrix[i, laws.column[law]]
    store_closed(
        laws.flows,
        laws.maps,
        laws.ports,
        laws.open,
        laws.scratch,
        mode,
        _TERMS,
        whole,
        laws.settings.differentiates > 0,
    )
    for slot in range(len(laws.flows.keys)):
        if laws.flows.keys[slot].generator == mode:
            laws.flows.keys[slot].generator = -1
        if laws.quiet.keys[slot].generator == mode:
            laws.quiet.keys[slot].generator = -1
    for slot in range(len(laws.responses) * laws.settings.differentiates):
        if laws.responses[slot].mode == mode:
            laws.responses[slot].mode = -1


@inlined
def _evaluate(laws: LawTable, mode: int, tangent: Array) -> bool:
    """Fill in a tangent at the arguments in its last row, and say whether every law has a value there."""
    law = take_tangent(tangent, laws.steps, laws.registers, laws.results, laws.acts[mode])
    if law >= 0:
        laws.pacing.failure, laws.pacing.culprit = NO_VALUE, law
    return law < 0


@routine
def tangent_at(laws: LawTable, mode: int, state: Array, tangent: Array) -> bool:
    """Take the tangent at the arguments that a mode gives for s, and say whether there is one."""
    readout, first = laws.maps.readout[mode], laws.settings.first_argument
    for j in range(tangent.shape[1] - 2):
        value = 0.0
        for k in range(len(readout)):
            value += state[k] * readout[k, first + j]
        tangent[len(tangent) - 1, j] = value
    return _evaluate(laws, mode, tangent)


@routine
def enter_exactly(laws: LawTable, run_state: RunState, mode: int, least: int) -> bool:
    """Do what `enter` does from `origin`, and keep a tangent that holds at the state entered.

    The tangent is taken anew at `least` so many times. False means that there is none.
    """
    tried, fresh, before = laws.tangents[TRIED], laws.tangents[FRESH], run_state.before
    assign(tried, laws.kept[place_of(laws, mode)])
    for k in range(len(laws.floors)):
        laws.origin[k] = max(laws.origin[k], laws.floors[k])
    laws.pacing.held_until, jumps = -math.inf, False
    for attempt in range(_MOST_ATTEMPTS):
        close(laws, mode, tried, False)
        copy(before, laws.origin, len(laws.origin))
        if jumps:
            _make_equivalent(laws, tried, before)
        enter(laws.maps, run_state, mode)
        has_value = tangent_at(laws, mode, run_state.trial, fresh)
        if not attempt:
            jumps = _jumps(laws, run_state.after)
        if has_value and attempt >= max(least, int(jumps), laws.flags[mode].steers) and _holds(laws, mode, jumps):
            assign(laws.kept[place_of(laws, mode)], tried)
            return True
        if not _move(laws, mode, has_value, 0.5 ** (attempt // _UNDAMPED_ATTEMPTS % 4)):
            return False
    laws.pacing.failure = NO_SOLUTION
    return False


@inlined
def _jumps(laws: LawTable, after: Array) -> bool:
    for k in laws.stored[:, 0]:
        if k >= 0 and abs(after[k] - laws.origin[k]) > _NO_JUMP * (abs(after[k]) + abs(laws.origin[k])):
            return True
    return False


@inlined
def _holds(laws: LawTable, mode: int, jumps: bool) -> bool:
    """Whether the `TRIED` tangent is as good as the `FRESH` one, where that was taken."""
    tried, fresh, last = laws.tangents[TRIED], laws.tangents[FRESH], laws.tangents.shape[2] - 1
    for law in range(len(laws.column)):
        error, size = defect(tried, fresh, law)
        has_moved = jumps and abs(fresh[law, last] - tried[law, last]) > math.sqrt(_JUMP_ACCURACY) * fresh[law, last]
        if has_moved or (laws.acts[mode, law] and abs(error) > laws.settings.accuracy * size):
            laws.pacing.culprit = law
            return False
    return True


@routine
def _move(laws: LawTable, mode: int, has_value: bool, share: float) -> bool:
    """Move the `TRIED` tangent this share of the way to the `FRESH` one, or less far if a law steepens on the way."""
    tried, far, near = laws.tangents[TRIED], laws.tangents[FRESH], laws.tangents[SPARE]
    last, count = len(tried) - 1, tried.shape[1] - 2
    is_first = tried[0, count + 1] == 0  # no ratio is zero, so this tangent was never taken
    for _ in range(_MOST_HALVINGS * (not is_first)):
        for j in range(count):
            near[last, j] = (tried[last, j] + far[last, j]) / 2
        has_near, is_steep = _evaluate(laws, mode, near), not has_value
        for law in range(last * (has_value and has_near)):
            (error, size), nearer = defect(tried, far, law), abs(defect(tried, near, law)[0])
            is_steep |= abs(error) > max(_STEEPENING * nearer, size / _MOST_HALVINGS**2) and nearer > 0
        if not is_steep and (share > 0.75 or not has_near):
            break
        assign(far, near)
        has_value, share = has_near, 2 * share
    if has_value:
        assign(tried, far)
    return has_value


@routine
def _make_equivalent(laws: LawTable, tangent: Array, before: Array) -> None:
    for law in range(len(laws.column)):
        state, argument = laws.stored[law, 0], laws.stored[law, 1]
        if state >= 0:
            end = tangent[len(tangent) - 1, argument]
            before[state] = end - _charge(laws, tangent, law, before[state], end) / tangent[law, tangent.shape[1] - 1]


@routine
def _ratio(laws: LawTable, law: int, level: float) -> float:
    laws.registers[laws.stored[law, 1]] = level
    run_program(laws.steps, laws.registers)
    return laws.registers[laws.results[law, laws.results.shape[1] - 1]]


@routine
def _charge(laws: LawTable, tangent: Array, law: int, start: float, end: float) -> float:
    """Integrate a part's ratio over its own state, by Simpson's rule on panels that shrink at a table's corners."""
    for j in range(tangent.shape[1] - 2):
        laws.registers[j] = tangent[len(tangent) - 1, j]
    done, width, area, left = 0.0, 0.25, 0.0, _ratio(laws, law, start)
    while done < 1:
        width = min(width, 1 - done)
        middle = _ratio(laws, law, start + (done + width / 2) * (end - start))
        right = _ratio(laws, law, start + (done + width) * (end - start))
        if abs(left + right - 2 * middle) * width > 1e2 * _JUMP_ACCURACY * middle and width > _LEAST_PANEL:
            width /= 2
        else:
            area += width * (left + 4 * middle + right) / 6
            done, left, width = done + width, right, 2 * width
    return area * (end - start)
