"""Guards: when a diode commutes, and whether a set of conducting diodes is consistent."""

import math

from swdae._arrays import EPS, Array
from swdae.flow.arithmetic.dense import apply
from swdae.flow.compiling.compiled import inlined, routine, spliced
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.records import Table

_SUM_ROUNDING = 2e-14
"""The error of a guard's value relative to the size of its terms: a hundred roundings, for the reduction's too."""
_JUMP_NOISE = 1e-9
"""A jump below this share of the largest state, or of 1, may come of locating a crossing. It makes no impulse."""
_ROOT_ROUNDING = 1e-15
"""A guard that has come within this share of its first values is zero to rounding."""
_MOST_ATTEMPTS, _BISECT_EVERY = 200, 8
"""Regula falsi takes under ten attempts as a rule. Regular bisection bounds the rest."""


@inlined
def margin(readout: Array, state: Array, column: int, tolerance: float) -> float:
    """A guard's value, raised by what rounding can account for. It is violated when this is negative."""
    value = size = 0.0
    for k in range(len(readout)):
        term = state[k] * readout[k, column]
        value += term
        size += abs(term)
    return value + tolerance + _SUM_ROUNDING * size


@inlined
def first_violated(readout: Array, state: Array, tolerance: Array, column: int) -> int:
    """The lowest violated guard, or −1. The guards start at `column`."""
    for j in range(len(tolerance)):
        if margin(readout, state, column + j, tolerance[j]) < 0:
            return j
    return -1


@routine
def objection(
    readout: Array,
    impulse: Array,
    tolerance: Array,
    settling: float,
    column: int,
    state: Array,
    before: Array,
    after: Array,
) -> int:
    """The lowest guard that rules out a jump from `before` to `after`, or −1.

    An impulse outranks any finite value. Half the tolerance applies, so that guards which cross together act together.
    A jump that stands for a fast motion takes the time `settling`. What a guard's own value builds up in that time,
    as it passes to that value from zero, is no impulse.
    """
    by_value = -1
    states = impulse.shape[1]
    noise = _JUMP_NOISE
    for k in range(states):
        noise = max(noise, _JUMP_NOISE * abs(before[k]))
    for j in range(len(tolerance)):
        weight = size = 0.0
        if len(impulse):
            for k in range(states):
                weight += (after[k] - before[k]) * impulse[0, k, column + j]
                size += noise * abs(impulse[0, k, column + j])
        value = margin(readout, state, column + j, 0.5 * tolerance[j])
        if weight < -size - 2 * settling * abs(value):
            return j
        if by_value < 0 and weight <= size and value < 0:
            by_value = j
    return by_value


@inlined
def stride(strides: Table, now: float, elapsed: float, wanted: float) -> float:
    """The longest step over which no guard is expected to cross zero and come back.

    Steps grow geometrically after an event, so that they meet every time constant, and resolve any ringing while it
    lives. They are powers of two, which the table of exponentials keeps.
    """
    step, first, resolution = wanted, strides[0].step, 4 * EPS * abs(now)
    if wanted > 4 * elapsed and wanted > first:
        _, exponent = math.frexp(max(first, 4 * elapsed, resolution))
        step = min(wanted, math.ldexp(1.0, exponent))
    ringing = 1
    while strides[ringing].life < elapsed:
        ringing += 1
    return min(step, max(strides[ringing].step, resolution))


@spliced
def _damping(value: float, previous: float) -> float:
    """Anderson and Björck's factor for a bracket's fixed end, as the other goes from `previous` to `value`."""
    if abs(value) < abs(previous):
        return 1 - value / previous
    return 0.5


@routine
def crossing(
    flows: Flows, mode: int, readout: Array, tolerance: Array, column: int, state: Array, trial: Array, step: float
) -> float:
    """Find the earliest step that just violates a guard, given that `trial`, the state after `step`, violates one.

    This is regula falsi with the Anderson-Björck correction, and bisection when that stalls.
    """
    size, width = flows.table.shape[1:]
    for j in range(len(tolerance)):
        beyond = margin(readout, trial, column + j, tolerance[j])
        if beyond >= 0:
            continue
        low, within = 0.0, margin(readout, state, column + j, tolerance[j])
        close = _ROOT_ROUNDING * min(within, -beyond) + tolerance[j]
        side = 0
        for attempt in range(_MOST_ATTEMPTS):
            guess = low + (step - low) * within / (within - beyond)
            guess = min(max(guess, low + 2 * EPS * step), step - 2 * EPS * step)
            if (attempt + 1) % _BISECT_EVERY == 0 or not low < guess < step:
                guess = 0.5 * (low + step)
            apply(trial, state, flows.table[exponential(flows, mode, guess)], size, width)
            value = margin(readout, trial, column + j, tolerance[j])
            if value < 0:
                if side < 0:
                    within *= _damping(value, beyond)
                step, beyond, side = guess, value, -1
            else:
                if side > 0:
                    beyond *= _damping(value, within)
                low, within, side = guess, value, 1
            if step - low <= 4 * EPS * step or -close < value < 0:
                break
        apply(trial, state, flows.table[exponential(flows, mode, step)], size, width)
    return step
