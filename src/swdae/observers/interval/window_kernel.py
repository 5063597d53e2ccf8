"""The end of a window: local estimates, their combination into ξ_left, and its propagation to ξ.

The mismatch of each measured value is one row of a linear system in the error at its segment's start. A made-up error,
the probe, rides along as a second right-hand side. What is left of it tells which states the windows fail to correct.
"""

import math
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.compiled import inlined, routine
from swdae.flow.dense import apply, clear, copy, multiply, project
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.lanes import (
    LANES,
    choose,
    load,
    splat,
    store,
    times,
)
from swdae.flow.layout import Maps
from swdae.observers.interval.designs import LocalMaps
from swdae.observers.interval.solve_kernel import shorten, solve

# The entries of `Pool.counts`, and the columns of `Pool.segments`.
ROWS, SEGMENTS, PER_STATE, RANK = range(4)
SEGMENT_MODE, FIRST_ROW, FIRST_SAMPLE, FOLDED = range(4)
# The matrices of `Pool.squares`, and the rows of `Pool.vectors`.
CARRIED, SLOW, MOVED, INTO, SLOW_INTO = range(5)
SOLUTION, PROBE_SOLUTION, PROBE, SCALES, CORRECTION, SCRATCH, SPARE, OTHER = range(8)
# How a window was solved.
LOCAL, POOLED = 1, 2


class Pool(NamedTuple):
    """The open window. A segment's rows are its impulses, in x(tₖ⁻), then its samples, in slow coordinates."""

    counts: Integers
    segments: Integers
    starts: Array  # (segments + 1,)
    rows: Array  # (rows, narrow)
    tags: Array  # (rows, 3): the time, the channel (output + outputs × (1 + derivative order)), the mismatch
    stack: Array  # (rows + segments × n, width): scratch
    sensed: Array  # (outputs, narrow): H exp(J (t − tₖ))
    squares: Array  # (5, n, width)
    vectors: Array
    order: Integers
    gains: Array  # (2, channels): each channel's least full scale, and its weight in this window
    metric: Array  # (n, n): WᵀW


@routine
def _weigh_channels(maps: Maps, pool: Pool, outputs: int) -> None:
    """Weigh each channel by its strongest response to the scaled state in any of the window's modes."""
    n, scales = len(pool.order), pool.vectors[SCALES]
    for channel in range(pool.gains.shape[1]):
        strongest = pool.gains[0, channel] ** 2
        level, column = channel // outputs - 1, n + channel % outputs
        for k in range(pool.counts[SEGMENTS] if level < maps.impulse.shape[1] else 0):
            mode, size = pool.segments[k, SEGMENT_MODE], 0.0
            row = maps.sensors[mode, channel % outputs]
            if level >= 0 or not maps.direct[mode]:
                project(pool.vectors[SCRATCH], maps.enter[mode], row, n)
                row = pool.vectors[SCRATCH]
            for i in range(n):
                size += ((maps.impulse[mode, level, i, column] if level >= 0 else row[i]) * scales[i]) ** 2
            strongest = max(strongest, size)
        pool.gains[1, channel] = 1 / math.sqrt(strongest) if strongest > 0 else 0.0


@inlined
def _gather(pool: Pool, k: int, from_state: Array, from_slow: Array, limit: float, top: int) -> int:
    """Append a segment's rows from before `limit` to the stack, in other coordinates. Give the new height."""
    n, width = from_state.shape
    first, middle, stop = pool.segments[k, FIRST_ROW], pool.segments[k, FIRST_SAMPLE], pool.segments[k + 1, FIRST_ROW]
    while stop > first and pool.tags[stop - 1, 0] >= limit:
        stop -= 1
    multiply(pool.stack[top:], pool.rows[first:], from_slow, stop - first, n, width)
    for row in range(first, stop):
        if row < middle:
            apply(pool.stack[top], pool.rows[row], from_state, n, width)
        weight = splat(pool.gains[1, int(pool.tags[row, 1])])
        for j in range(0, width, LANES):
            lanes = load(pool.stack, (top, j))
            lanes = choose(n - j, lanes, choose(n - j + 1, splat(pool.tags[row, 2]), lanes))
            store(pool.stack, (top, j), times(weight, lanes))
        top += 1
    return top


@routine
def _estimate_locally(
    maps: Maps, pool: Pool, carried: Array, local: LocalMaps, flows: Flows, design: int, k: int, limit: float, top: int
) -> int:
    """Append the rows Zₖᵀ Φ_p^k with ẑₖ (`eq:calculate_zhat`). Give the new height, or −1 if the samples fall short."""
    size, smooth, rounds = local.sizes[design, 0], local.sizes[design, 1], local.sizes[design, 2]
    into, vectors = pool.squares[INTO], pool.vectors
    n, width = into.shape
    narrow = local.part.shape[2]
    for i in range(n):
        copy(into[i], local.into[design, i], width)
        into[i, n + 1] = carried[i, n + 1]
    multiply(pool.squares[SLOW_INTO], maps.enter[pool.segments[k, SEGMENT_MODE]].T, into, n, n, width)
    count = _gather(pool, k, into, pool.squares[SLOW_INTO], limit, top) - top
    samples = count + pool.segments[k, FOLDED] - (pool.segments[k, FIRST_SAMPLE] - pool.segments[k, FIRST_ROW])
    least = (1e-3 if pool.counts[PER_STATE] > 1 else 1e-8) * math.sqrt(max(samples, 1) if smooth else 1)
    if samples < smooth * pool.counts[PER_STATE]:
        return -1
    if solve(pool.stack[top:], count, size, local.scales[design], least, vectors, pool.order) < size:
        return -1
    duration = min(pool.starts[k + 1], limit) - pool.starts[k]
    multiply(pool.stack[top:], local.whole[design], carried, size, n, width)
    for side in range(2):
        estimate, missed = vectors[side], vectors[SPARE]
        apply(missed, estimate, local.part[design], n, narrow)
        for _ in range(rounds):
            apply(vectors[OTHER], missed, flows.table[exponential(flows, 2 * design + 1, duration)], n, narrow)
            apply(missed, vectors[OTHER], flows.table[exponential(flows, 2 * design, duration)], n, narrow)
        for row in range(size):
            pool.stack[top + row, n + side] = 0.0
        for i in range(n):
            value = 0.0
            for j in range(size):
                value += into[i, j] * (estimate[j] - missed[j])
            for row in range(size):
                pool.stack[top + row, n + side] += local.whole[design, row, i] * value
    return top + size


@routine
def _combine(
    flows: Flows, maps: Maps, pool: Pool, local: LocalMaps, local_flows: Flows, designs: Integers, limit: float
) -> bool:
    """Solve for ξ_left, leaving Φ_p^q in CARRIED. With no `designs`, pool the rows. Say whether it worked."""
    carried, slow, moved, vectors = pool.squares[CARRIED], pool.squares[SLOW], pool.squares[MOVED], pool.vectors
    n, width = carried.shape
    for i in range(n):
        clear(carried[i], width)
        carried[i, i], carried[i, n + 1] = 1.0, vectors[PROBE, i]
    top = np.int64(0)
    for k in range(pool.counts[SEGMENTS]):
        mode = pool.segments[k, SEGMENT_MODE]
        direct = maps.direct[mode]
        if not direct:
            multiply(slow, maps.enter[mode].T, carried, n, n, width)
        if not len(designs):
            top = _gather(pool, k, carried, carried if direct else slow, limit, top)
        elif designs[k] >= 0 and local.sizes[designs[k], 0]:
            top = _estimate_locally(maps, pool, carried, local, local_flows, designs[k], k, limit, top)
            if top < 0:
                return False
        flow = flows.table[exponential(flows, mode, pool.starts[k + 1] - pool.starts[k])]
        multiply(moved, flow.T, carried if direct else slow, n, n, width)
        if direct:
            carried, moved = moved, carried
        else:
            multiply(carried, maps.readout[mode].T, moved, n, n, width)
    for i in range(n):
        copy(pool.squares[CARRIED, i], carried[i], width)
    least = 1e-8 if len(designs) else 1e-7 * math.sqrt(top)
    rank = solve(pool.stack, top, n, vectors[SCALES], least, vectors, pool.order)
    pool.counts[RANK] = rank
    if rank < n:
        shorten(pool.stack, rank, pool.metric, vectors, pool.order, slow, vectors[SCRATCH])
    return True


@routine
def close_window(
    flows: Flows, maps: Maps, pool: Pool, local: LocalMaps, local_flows: Flows, designs: Integers, limit: float
) -> int:
    """Put ξ = Φ_p^q ξ_left (`eq:defxi`) in CORRECTION, and empty the pool. Give LOCAL or POOLED."""
    carried, vectors, n = pool.squares[CARRIED], pool.vectors, len(pool.order)
    pool.segments[pool.counts[SEGMENTS], FIRST_ROW] = pool.counts[ROWS]
    _weigh_channels(maps, pool, len(pool.sensed))
    while not _combine(flows, maps, pool, local, local_flows, designs, limit):
        designs = designs[:0]
    for i in range(n):
        correction = left = 0.0
        for j in range(n):
            correction += carried[i, j] * vectors[SOLUTION, j]
            left += carried[i, j] * (vectors[PROBE, j] - vectors[PROBE_SOLUTION, j])
        vectors[CORRECTION, i] = correction
        vectors[SPARE, i] = 0.0 if abs(left) < 1e-100 else left
    copy(vectors[PROBE], vectors[SPARE], vectors.shape[1])
    pool.counts[ROWS] = pool.counts[SEGMENTS] = 0
    return LOCAL if len(designs) else POOLED
