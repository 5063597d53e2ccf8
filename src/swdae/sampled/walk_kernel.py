"""Carry a state from stop to stop, through edges and commutations, together with its slopes.

The slopes W are those of x by x at the last update of the covariance, and then by each uncertain value. Their rows
are padded to whole lanes.
"""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import add_scaled, clear, copy, dot
from swdae.flow.compiling.compiled import inlined, routine

TERMS = 14
"""Of the series of a step. With `LONGEST_STEP`, what is left out is below `_SERIES_ERROR`."""
LONGEST_STEP = 0.5
"""In time constants. The slopes by the values are then right to 1e-4, and no guard can dip far and come back."""
_SERIES_ERROR = 1e-10
_BISECTIONS = 45
"""They place a commutation to 1e-13 of a step, so an inductor's last current is nothing even to 1 TΩ."""
FLIPS_PER_GUARD = 16
"""In one search for a mode, and again between two stops. Beyond that a switch slides, and is left as it is."""
_GRAZING = 1e-9
"""A guard that moves by less than this share of its size in a period has no sharp instant of crossing."""

MISSING = -1


class Modes(NamedTuple):
    """The modes met so far, on s. A mode has its slopes once it is `ready`."""

    series: Array  # (modes, TERMS, n × narrow): the terms of the exponential, less the identity
    rate: Array  # (modes, n, narrow)
    speed: Array  # (modes,): the fastest motion's rate
    jump: Array  # (modes, n, narrow)
    jumps: Integers  # (modes,): whether that is more than the identity
    readout: Array  # (modes, signals + sensors + guards, narrow)
    entry: Array  # (modes, guards, narrow)
    slack: Array  # (modes, 2, guards): how far below zero a guard may go, settled and at entry
    rate_slopes: Array  # (modes, n, size, wide)
    jump_slopes: Array  # (modes, n, size, wide)
    readout_slopes: Array  # (modes, signals + sensors + guards, size, wide)
    ready: Integers  # (modes,)
    by_gates: Integers  # (modes, gate codes): the mode with the same diodes
    by_flip: Integers  # (modes, guards): the mode with that diode changed
    moving: Integers  # the entries of x that a flow changes


class Walker(NamedTuple):
    """Where a run is, and scratch space."""

    state: Array  # (narrow,)
    slopes: Array  # (n, wide)
    wanted: Integers  # (3,): the mode, gate code and guard for which the next mode is missing
    crossings: Integers  # (1,): how often a guard has crossed zero between stops
    step: Array  # (n × narrow,)
    other: Array  # (narrow,)
    halves: Array  # (n, wide)
    leaning: Array  # (narrow,)
    pushes: Array  # (2, n, wide)
    delay: Array  # (wide,): the slopes of an event's time
    guard_series: Array  # (TERMS,)


@inlined
def _form_step(modes: Modes, mode: int, length: float, step: Array) -> None:
    """Sum the exponential's series, less the identity, as far as it matters."""
    scaled, count = modes.speed[mode] * length, 3
    left = scaled
    while left > _SERIES_ERROR and count < TERMS:
        count += 1
        left *= scaled / (count - 2)
    clear(step, len(step))
    power = 1.0
    for k in range(count):
        power *= length
        add_scaled(step, power, modes.series[mode, k], len(step))


@inlined
def _try_step(modes: Modes, walker: Walker) -> None:
    """Put the state after the formed step into `other`."""
    narrow = len(walker.state)
    copy(walker.other, walker.state, narrow)
    for i in modes.moving:
        walker.other[i] += dot(walker.step[i * narrow :], walker.state, narrow)


@inlined
def _push(modes: Modes, mode: int, walker: Walker, end: Array, lean: float, weight: float, out: Array) -> None:
    """Give each value's push on the rate at one `end` of a step, carried `lean` periods into it, times `weight`."""
    leaning, narrow, wide = walker.leaning, len(end), out.shape[1]
    copy(leaning, end, narrow)
    for i in modes.moving:
        leaning[i] += lean * dot(modes.rate[mode, i], end, narrow)
    for i in modes.moving:
        clear(out[i], wide)
        for k in range(modes.rate_slopes.shape[2]):
            add_scaled(out[i], weight * leaning[k], modes.rate_slopes[mode, i, k], wide)


@inlined
def _take_step(modes: Modes, mode: int, walker: Walker, length: float) -> None:
    """Move on to `other`. The values' pushes on the slopes are summed by the trapezoid rule with end corrections.

    Its error is of fourth order. A coarser rule would show a fit differences between values that act alike.
    """
    slopes, halves, early, late = walker.slopes, walker.halves, walker.pushes[0], walker.pushes[1]
    n, wide, narrow = len(slopes), slopes.shape[1], len(walker.state)
    _push(modes, mode, walker, walker.state, length / 6, length / 2, early)
    _push(modes, mode, walker, walker.other, -length / 6, length / 2, late)
    for i in range(n):
        copy(halves[i], slopes[i], wide)
    for i in modes.moving:
        add_scaled(halves[i], 1.0, early[i], wide)
        for k in modes.moving:
            coupling = length / 24 * modes.rate[mode, i, k]
            add_scaled(halves[i], -5 * coupling, early[k], wide)
            add_scaled(halves[i], coupling, late[k], wide)
            add_scaled(slopes[i], -6 * coupling, early[k], wide)
            add_scaled(slopes[i], 6 * coupling, late[k], wide)
    for i in modes.moving:
        add_scaled(slopes[i], 1.0, early[i], wide)
        add_scaled(slopes[i], 1.0, late[i], wide)
        for k in range(n):
            add_scaled(slopes[i], walker.step[i * narrow + k], halves[k], wide)
    copy(walker.state, walker.other, narrow)


@inlined
def reading_slopes(modes: Modes, mode: int, row: int, walker: Walker, out: Array) -> None:
    """Give the slopes of one row of the readout."""
    wide = len(out)
    clear(out, wide)
    for k in range(len(walker.slopes)):
        add_scaled(out, modes.readout[mode, row, k], walker.slopes[k], wide)
    for k in range(modes.readout_slopes.shape[2]):
        add_scaled(out, walker.state[k], modes.readout_slopes[mode, row, k], wide)


@routine
def _crossing(modes: Modes, mode: int, guard: int, walker: Walker, length: float) -> float:
    """Find the time at which a guard that the step violates is just violated."""
    state, series, narrow = walker.state, walker.guard_series, len(walker.state)
    row = modes.readout[mode, modes.readout.shape[1] - modes.entry.shape[1] + guard]
    start = dot(row, state, narrow) + modes.slack[mode, 0, guard]
    if start < 0:
        return 0.0
    for k in range(TERMS):
        series[k] = 0.0
        for i in modes.moving:
            series[k] += row[i] * dot(modes.series[mode, k, i * narrow :], state, narrow)
    low, high = 0.0, length
    for _ in range(_BISECTIONS):
        middle, change = 0.5 * (low + high), 0.0
        for k in range(TERMS - 1, -1, -1):
            change = (change + series[k]) * middle
        if start + change < 0:
            high = middle
        else:
            low = middle
    return high


@inlined
def _consistent(modes: Modes, mode: int, walker: Walker) -> int:
    """Change the lowest offending diode until none is left, by Murty's rule. Give the mode, if it is there."""
    guards, narrow = modes.entry.shape[1], len(walker.state)
    for _ in range(FLIPS_PER_GUARD * guards):
        offender = MISSING
        for guard in range(guards - 1, -1, -1):
            if dot(modes.entry[mode, guard], walker.state, narrow) + modes.slack[mode, 1, guard] < 0:
                offender = guard
        if offender == MISSING:
            break
        if modes.by_flip[mode, offender] == MISSING:
            walker.wanted[0], walker.wanted[1], walker.wanted[2] = mode, MISSING, offender
            return MISSING
        mode = modes.by_flip[mode, offender]
    if not modes.ready[mode]:
        walker.wanted[0], walker.wanted[1], walker.wanted[2] = mode, MISSING, MISSING
        return MISSING
    return mode


@routine
def jump(modes: Modes, mode: int, walker: Walker) -> None:
    """Make the state and its slopes consistent with a mode."""
    state, slopes, halves = walker.state, walker.slopes, walker.halves
    n, wide, narrow = len(slopes), slopes.shape[1], len(state)
    copy(walker.other, state, narrow)
    for i in range(n):
        copy(halves[i], slopes[i], wide)
    for i in modes.moving:
        state[i] = dot(modes.jump[mode, i], walker.other, narrow)
        clear(slopes[i], wide)
        for k in range(n):
            add_scaled(slopes[i], modes.jump[mode, i, k], halves[k], wide)
        for k in range(modes.jump_slopes.shape[2]):
            add_scaled(slopes[i], walker.other[k], modes.jump_slopes[mode, i, k], wide)


@inlined
def change_mode(modes: Modes, old: int, code: int, guard: int, walker: Walker, delayed: bool) -> int:
    """Give the gates this code, or else change this guard's switch, and enter the mode that follows.

    If the event's time is `delayed` by a value, the old mode's flow acts for that long in place of the new one's.
    """
    if guard == MISSING:
        mode = modes.by_gates[old, code]
    else:
        mode = modes.by_flip[old, guard]
    if mode == MISSING:
        walker.wanted[0], walker.wanted[1], walker.wanted[2] = old, code, guard
        return MISSING
    mode = _consistent(modes, mode, walker)
    if mode == MISSING:
        return MISSING
    state, slopes, narrow, wide = walker.state, walker.slopes, len(walker.state), len(walker.delay)
    if delayed:
        for i in modes.moving:
            add_scaled(slopes[i], dot(modes.rate[old, i], state, narrow), walker.delay, wide)
    if modes.jumps[mode]:
        jump(modes, mode, walker)
    if delayed:
        for i in modes.moving:
            add_scaled(slopes[i], -dot(modes.rate[mode, i], state, narrow), walker.delay, wide)
    return mode


@routine
def _time_crossing(modes: Modes, mode: int, guard: int, walker: Walker) -> bool:
    """Work out how the values delay a guard's crossing, and say whether that is known."""
    row, narrow = modes.readout.shape[1] - modes.entry.shape[1] + guard, len(walker.state)
    speed = size = 0.0
    for i in modes.moving:
        speed += modes.readout[mode, row, i] * dot(modes.rate[mode, i], walker.state, narrow)
        size += abs(modes.readout[mode, row, i] * walker.state[i])
    if not speed < -_GRAZING * size:
        return False
    reading_slopes(modes, mode, row, walker, walker.delay)
    for k in range(len(walker.delay)):
        walker.delay[k] /= -speed
    return True


@inlined
def walk(modes: Modes, mode: int, walker: Walker, length: float) -> int:
    """Let so many periods pass with the gates as they are. Give the last mode, unless one is missing."""
    guards, narrow = modes.entry.shape[1], len(walker.state)
    first_guard, flips = modes.readout.shape[1] - guards, FLIPS_PER_GUARD * guards
    while length > 0:
        part = length / max(1.0, np.ceil(length * modes.speed[mode] / LONGEST_STEP))
        _form_step(modes, mode, part, walker.step)
        _try_step(modes, walker)
        crossed, until = MISSING, part
        for guard in range(guards * (flips > 0)):
            if dot(modes.readout[mode, first_guard + guard], walker.other, narrow) + modes.slack[mode, 0, guard] < 0:
                time = _crossing(modes, mode, guard, walker, part)
                if crossed == MISSING or time < until:
                    crossed, until = guard, time
        if crossed != MISSING:
            _form_step(modes, mode, until, walker.step)
            _try_step(modes, walker)
        _take_step(modes, mode, walker, until)
        length -= until
        if crossed != MISSING:
            flips -= 1
            walker.crossings[0] += 1
            delayed = until > 0 and _time_crossing(modes, mode, crossed, walker)
            mode = change_mode(modes, mode, MISSING, crossed, walker, delayed)
            if mode == MISSING:
                break
    return mode
