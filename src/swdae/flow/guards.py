"""Guards: when a diode commutes, and whether a set of conducting diodes is consistent."""

import math

from swdae._arrays import EPS, Array
from swdae.flow.compiled import inlined, routine
from swdae.flow.dense import apply
from swdae.flow.exponentials import Flows, exponential


@inlined
def margin(readout: Array, state: Array, column: int, tolerance: float) -> float:
    """A guard's value, raised by what rounding can account for. It is violated when this is negative."""
    value = size = 0.0
    for k in range(len(readout)):
        term = state[k] * readout[k, column]
        value += term
        size += abs(term)
    return value + tolerance + 2e-14 * size


@inlined
def first_violated(readout: Array, state: Array, tolerance: Array, column: int) -> int:
    """The lowest violated guard, or −1. The guards start at `column`."""
    for j in range(len(tolerance)):
        if margin(readout, state, column + j, tolerance[j]) < 0:
            return j
    return -1


@routine
def objection(
    readout: Array, impulse: Array, tolerance: Array, column: int, state: Array, before: Array, after: Array
) -> int:
    """The lowest guard that rules out a jump from `before` to `after`, or −1.

    An impulse outranks any finite value. Half the tolerance applies, so that guards which cross together act together.
    """
    by_value = -1
    states = impulse.shape[1]
    noise = 1e-9
    for k in range(states):
        noise = max(noise, 1e-9 * abs(before[k]))
    for j in range(len(tolerance)):
        weight = size = 0.0
        for k in range(states if len(impulse) else 0):
            weight += (after[k] - before[k]) * impulse[0, k, column + j]
            size += noise * abs(impulse[0, k, column + j])
        if weight < -size:
            return j
        if by_value < 0 and weight <= size and margin(readout, state, column + j, 0.5 * tolerance[j]) < 0:
            by_value = j
    return by_value


@inlined
def stride(strides: Array, now: float, elapsed: float, wanted: float) -> float:
    """The longest step over which no guard is expected to cross zero and come back.

    Steps grow geometrically after an event, so that they meet every time constant, and resolve any ringing while it
    lives. They are powers of two, which the table of exponentials keeps.
    """
    step = wanted
    if wanted > 4 * elapsed and wanted > strides[0, 1]:
        step = min(wanted, math.ldexp(1.0, math.frexp(max(strides[0, 1], 4 * elapsed, 4 * EPS * abs(now)))[1]))
    k = 1
    while strides[k, 0] < elapsed:
        k += 1
    return min(step, max(strides[k, 1], 4 * EPS * abs(now)))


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
        close = 1e-15 * min(within, -beyond) + tolerance[j]
        side = 0
        for attempt in range(200):
            guess = low + (step - low) * within / (within - beyond)
            guess = min(max(guess, low + 2 * EPS * step), step - 2 * EPS * step)
            if attempt % 8 == 7 or not low < guess < step:
                guess = 0.5 * (low + step)
            apply(trial, state, flows.table[exponential(flows, mode, guess)], size, width)
            value = margin(readout, trial, column + j, tolerance[j])
            if value < 0:
                if side < 0:
                    within *= 1 - value / beyond if value > beyond else 0.5
                step, beyond, side = guess, value, -1
            else:
                if side > 0:
                    beyond *= 1 - value / within if value < within else 0.5
                low, within, side = guess, value, 1
            if step - low <= 4 * EPS * step or -close < value < 0:
                break
        apply(trial, state, flows.table[exponential(flows, mode, step)], size, width)
    return step
