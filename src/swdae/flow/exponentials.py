"""Matrix exponentials exp(A τ) for any τ, and the covariance that white noise builds up over τ.

The Taylor coefficients Aᵏ/k! are stored, so a short step costs one polynomial in τ and no matrix product. A long step
is halved until it is short, and doubled back as M ← 2M + M² on M = exp(A τ) − I. Leaving the identity out keeps a
slow pole accurate beside one that is 1e16 times faster. Results are kept in a table of fixed size under the bits of
τ, so a result never depends on what the table holds.

Every matrix is stored transposed, to act on row vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import add_scaled, cholesky, copy, multiply
from swdae.flow.arithmetic.lanes import bits, fma, load, splat, store
from swdae.flow.compiling.compiled import inlined, kernel, routine
from swdae.flow.layout import LANES
from swdae.flow.records import Table

TERMS = 14
_SHORT = 0.25
"""The largest ‖A τ‖ that is summed directly. `TERMS` terms reach rounding at twice this, as the covariance needs."""
_MOST_DOUBLINGS = 2100
"""More than the exponents of a float span, so that only an infinite step meets it."""
MOST_WORK = 2**27
"""The multiplications after which a kernel returns to Python. They take some hundredths of a second."""
_OVERHEAD = 200
"""What a step of any size costs, counted in multiplications."""
# The largest ‖A τ‖ at which k + 1 terms reach rounding.
_REACH = np.array([(1e-17 * math.factorial(k + 2)) ** (1 / (k + 2)) for k in range(TERMS)])


class Pace:
    """How one generator's series is summed."""

    rate: float
    chain: int  # the further terms that the longest chain of states needs


class SlotKey:
    """What a slot of the table holds."""

    generator: int
    step: float
    filled: int  # larger in the slot of a pair that was filled later


class Flows(NamedTuple):
    """The arrays behind `exponential`."""

    series: Array  # (generators, terms, size, width): (A / rate)ᵏ / k! for k = 1, 2, …
    noise: Array  # (generators, terms or 0, states, width): the same for the covariance
    pace: Table  # (generators,) of Pace
    keys: Table  # (slots,) of SlotKey
    table: Array  # (slots + 2, size, width): the last two are scratch
    roots: Array  # (slots + 2, states or 0, width): U with UᵀU the covariance
    work: Array  # (1,): roughly, the multiplications since a kernel last yielded


@inlined
def must_yield(flows: Flows, cost: int) -> bool:
    """Say whether a kernel should let Python answer an interrupt now. If not, count the cost of its next step."""
    if flows.work[0] > MOST_WORK:
        flows.work[0] = 0.0
        return True
    flows.work[0] += cost + _OVERHEAD
    return False


@inlined
def exponential(flows: Flows, generator: int, step: float) -> int:
    """Give the slot of `flows.table` and `flows.roots` for this step. It holds until the next call."""
    mixed = (bits(step) + np.uint64(generator) * np.uint64(0x632BE59BD9B4E019)) * np.uint64(0x9E3779B97F4A7C15)
    slot = (mixed >> np.uint64(44)) & np.uint64(len(flows.keys) - 1)
    key, number = flows.keys[slot], np.int64(generator)  # an unsigned number would be compared as a float
    slot ^= np.uint64((key.step != step) | (key.generator != number))
    key = flows.keys[slot]
    if key.step != step or key.generator != number:
        # Each key may stand in either of two slots, so that two keys in steady use do not keep evicting each other.
        twin = flows.keys[slot ^ np.uint64(1)]
        slot ^= np.uint64(twin.filled < key.filled)
        older = flows.keys[slot]
        older.generator, older.step, older.filled = generator, step, max(key.filled, twin.filled) + 1
        flows.work[0] += _compute(
            flows.series[generator], flows.noise[generator], flows.pace[generator], flows.table, flows.roots, slot, step
        )
    return int(np.int64(slot)) & 0xFFFFF  # the mask tells the compiler that it is not negative


@inlined
def _polynomial(out: Array, series: Array, terms: int, x: float) -> None:
    """out = Σ series[k] xᵏ⁺¹, with four independent chains to keep the processor busy."""
    rows, width = out.shape
    flat = rows * width
    lanes = splat(x)
    whole = flat & -(4 * LANES)
    for j in range(0, whole, 4 * LANES):
        a = b = c = d = zero = splat(0.0)
        for k in range(terms - 1, -1, -1):
            a = fma(a, lanes, load(series, (k, 0, j)))
            b = fma(b, lanes, load(series, (k, 0, j + LANES)))
            c = fma(c, lanes, load(series, (k, 0, j + 2 * LANES)))
            d = fma(d, lanes, load(series, (k, 0, j + 3 * LANES)))
        store(out, (0, j), fma(a, lanes, zero))
        store(out, (0, j + LANES), fma(b, lanes, zero))
        store(out, (0, j + 2 * LANES), fma(c, lanes, zero))
        store(out, (0, j + 3 * LANES), fma(d, lanes, zero))
    for j in range(whole, flat, LANES):
        a = splat(0.0)
        for k in range(terms - 1, -1, -1):
            a = fma(a, lanes, load(series, (k, 0, j)))
        store(out, (0, j), fma(a, lanes, splat(0.0)))


@routine
def _compute(series: Array, noise: Array, pace: Pace, table: Array, roots: Array, slot: int, step: float) -> int:
    """Fill a slot, and give the cost."""
    flow, square = table[slot], table[len(table) - 1]
    covariance, half = roots[len(roots) - 1], roots[len(roots) - 2]
    size, width = flow.shape
    states, narrow = covariance.shape
    x, doublings = pace.rate * step, 0
    while x > _SHORT and doublings < _MOST_DOUBLINGS:
        x, doublings = 0.5 * x, doublings + 1
    terms, reach = 1, x
    if states:
        reach = 2 * x  # the covariance moves at twice the rate
    while terms < TERMS and _REACH[terms - 1] < reach:
        terms += 1
    terms = min(TERMS, terms + pace.chain)
    _polynomial(flow, series, terms, x)
    if states:
        _polynomial(covariance, noise, terms, x)
    for _ in range(doublings):
        if states:  # Q ← Q + Φ Q Φᵀ
            multiply(half, covariance, flow, states, states, narrow)
            for i in range(states):
                add_scaled(half[i], 1.0, covariance[i], narrow)
            for i in range(states):
                add_scaled(covariance[i], 1.0, half[i], narrow)
                for k in range(states):
                    add_scaled(covariance[i], flow[k, i], half[k], narrow)
        multiply(square, flow, flow, size, size, width)
        for i in range(size):
            add_scaled(square[i], 2.0, flow[i], width)
            copy(flow[i], square[i], width)
    for i in range(size):
        flow[i, i] += 1.0
    if states:
        cholesky(roots[slot], covariance, states)
    return _OVERHEAD + terms * size * width + (doublings + 1) * (size * size * width + 4 * states**3)


@kernel
def tabulate(flows: Flows, generator: int, steps: Array, out: Array) -> int:
    """Fill in the leading steps, and say how many."""
    for k in range(len(steps)):
        if must_yield(flows, out.shape[1] ** 2):
            return k
        flow = flows.table[exponential(flows, generator, steps[k])]
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                out[k, i, j] = flow[j, i]
    return len(steps)
