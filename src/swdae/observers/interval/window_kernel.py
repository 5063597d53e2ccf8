"""The end of a window: local estimates, their combination into ξ_left, and its propagation to ξ.

The mismatch of each measured value is one row of a linear system in the error at its segment's start. A made-up error,
the probe, rides along as a second right-hand side. What is left of it tells which states the windows fail to correct.
"""

import math

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import apply, clear, copy, multiply, project
from swdae.flow.arithmetic.lanes import choose, fma, load, splat, store, times, total
from swdae.flow.compiling.compiled import inlined, routine, spliced
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.layout import LANES, Maps
from swdae.observers.interval.layout import Pool, Solver, WindowPlan
from swdae.observers.interval.solve_kernel import shorten, solve

# The least length of a weighted, scaled column that counts as seen. Over many rows it grows with their root.
_LEAST_BY_DEFAULT = 1e-3
"""For the default local estimator, which would magnify noise a thousandfold beyond this. Pooling then does better."""
_LEAST_EXACT = 1e-8
"""For a local estimator that the user chose, and for combining local estimates: half the digits of a float."""
_LEAST_POOLED = 1e-7
"""For pooled samples, whose rows carry the rounding of a whole window of steps."""
_PROBE_GONE = 1e-100
"""What is left of the probe is dropped below this, long before it turns subnormal and slow."""


@spliced
def weigh_channels(maps: Maps, pool: Pool, solver: Solver) -> None:
    """Weigh each channel by its strongest response to the scaled state in any of the window's modes."""
    n, outputs, response = len(solver.order), len(pool.sensed), solver.spare_vectors[0]
    for channel in range(len(solver.weights)):
        strongest = solver.least_scales[channel] ** 2
        level, output = channel // outputs - 1, channel % outputs
        if level < maps.impulse.shape[1]:
            for k in range(pool.counts.segments):
                mode, squares = pool.segments[k].mode, splat(0.0)
                row = response
                if level >= 0:
                    for i in range(n):
                        response[i] = maps.impulse[mode, level, i, n + output]
                elif maps.direct[mode]:
                    row = maps.sensors[mode, output]
                else:
                    project(response, maps.enter[mode], maps.sensors[mode, output], n)
                for i in range(0, n, LANES):
                    scaled = choose(n - i, times(load(row, i), load(solver.scales, i)), splat(0.0))
                    squares = fma(scaled, scaled, squares)
                strongest = max(strongest, total(squares))
        solver.weights[channel] = 0.0
        if strongest > 0:
            solver.weights[channel] = 1 / math.sqrt(strongest)


@inlined
def _gather(pool: Pool, stack: Array, weights: Array, k: int, from_state: Array, from_slow: Array, limit: float) -> int:
    """Put a segment's rows from before `limit` on the stack, in other coordinates. Say how many."""
    n, width = from_state.shape
    first, first_sample, stop = (
        pool.segments[k].first_row,
        pool.segments[k].first_sample,
        pool.segments[k + 1].first_row,
    )
    while stop > first and pool.tags[stop - 1].time >= limit:
        stop -= 1
    multiply(stack, pool.rows[first:], from_slow, stop - first, n, width)
    for row in range(first, stop):
        place, tag = row - first, pool.tags[row]
        if row < first_sample:
            apply(stack[place], pool.rows[row], from_state, n, width)
        weight = splat(weights[tag.channel])
        for j in range(0, width, LANES):
            lanes = load(stack, (place, j))
            lanes = choose(n - j, lanes, choose(n - j + 1, splat(tag.mismatch), lanes))
            store(stack, (place, j), times(weight, lanes))
    return stop - first


@routine
def _estimate_locally(
    enter: Array,
    pool: Pool,
    solver: Solver,
    carried: Array,
    plan: WindowPlan,
    design: int,
    k: int,
    limit: float,
    top: int,
) -> int:
    """Append the rows Zₖᵀ Φ_p^k with ẑₖ (`eq:calculate_zhat`). Give the new height, or −1 if the samples fall short."""
    local, flows = plan.local, plan.local_flows
    segment, sizes, stack = pool.segments[k], local.sizes[design], solver.stack[top:]
    into, slow_into = solver.spare_matrices[2], solver.spare_matrices[3]
    missed, halfway = solver.spare_vectors[0], solver.spare_vectors[1]
    n, width = into.shape
    size, narrow = sizes.coordinates, local.part.shape[2]

    # Fit the local coordinates to the segment's rows.
    for i in range(n):
        copy(into[i], local.into[design, i], width)
        into[i, n + 1] = carried[i, n + 1]
    multiply(slow_into, enter.T, into, n, n, width)
    count = _gather(pool, stack, solver.weights, k, into, slow_into, limit)
    samples = count + segment.folded - (segment.first_sample - segment.first_row)
    if samples < sizes.smooth * plan.samples_per_state:
        return -1
    least = _LEAST_EXACT
    if plan.samples_per_state > 1:
        least = _LEAST_BY_DEFAULT
    if sizes.smooth:
        least *= math.sqrt(max(samples, 1))
    if solve(stack, count, size, local.scales[design], least, solver.solutions, solver.order) < size:
        return -1

    place = pool.counts.first_design + k
    if len(plan.given):
        for j in range(sizes.smooth):
            solver.solutions[0, j] = plan.given[place, j]

    # Take off what the local observer would miss of that fit, for the mismatch and for the probe.
    duration = min(pool.segments[k + 1].start, limit) - segment.start
    multiply(stack, local.whole[design], carried, size, n, width)
    for side in range(2):
        estimate = solver.solutions[side]
        apply(missed, estimate, local.part[design], n, narrow)
        for _ in range(sizes.rounds):
            apply(halfway, missed, flows.table[exponential(flows, 2 * design + 1, duration)], n, narrow)
            apply(missed, halfway, flows.table[exponential(flows, 2 * design, duration)], n, narrow)
        for row in range(size):
            stack[row, n + side] = 0.0
        for i in range(n):
            value = 0.0
            for j in range(size):
                value += into[i, j] * (estimate[j] - missed[j])
            if side == 0:
                plan.estimates[place, i] = value
            for row in range(size):
                stack[row, n + side] += local.whole[design, row, i] * value
    return top + size


@inlined  # as a call, passing its fifty arrays would cost more than a small window does
def combine(
    flows: Flows,
    maps: Maps,
    pool: Pool,
    solver: Solver,
    plan: WindowPlan,
    designs: Integers,
    limit: float,
) -> bool:
    """Solve for ξ_left, with Φ_p^q in `solver.transition`. With no `designs`, pool the rows. Say if it worked."""
    carried, slow, moved = solver.transition, solver.spare_matrices[0], solver.spare_matrices[1]
    n, width = carried.shape
    for i in range(n):
        clear(carried[i], width)
        carried[i, i], carried[i, n + 1] = 1.0, solver.probe[i]
    top = np.int64(0)
    for k in range(pool.counts.segments):
        mode = pool.segments[k].mode
        entered = carried  # Φ_p^k, into the mode's slow coordinates
        if not maps.direct[mode]:
            multiply(slow, maps.enter[mode].T, carried, n, n, width)
            entered = slow
        if not len(designs):
            top += _gather(pool, solver.stack[top:], solver.weights, k, carried, entered, limit)
        elif designs[k] >= 0 and plan.local.sizes[designs[k]].coordinates:
            top = _estimate_locally(maps.enter[mode], pool, solver, carried, plan, designs[k], k, limit, top)
            if top < 0:
                return False
        duration = pool.segments[k + 1].start - pool.segments[k].start
        multiply(moved, flows.table[exponential(flows, mode, duration)].T, entered, n, n, width)
        if maps.direct[mode]:
            carried, moved = moved, carried
        else:
            multiply(carried, maps.readout[mode].T, moved, n, n, width)
    for i in range(n):
        copy(solver.transition[i], carried[i], width)
    least = _LEAST_EXACT
    if not len(designs):
        least = _LEAST_POOLED * math.sqrt(top)
    rank = solve(solver.stack, top, n, solver.scales, least, solver.solutions, solver.order)
    pool.counts.rank = rank
    if rank < n:
        shorten(solver.stack, rank, solver.metric, solver.solutions, solver.order, slow, solver.spare_vectors[0])
    return True


@spliced
def propagate_correction(solver: Solver) -> None:
    """Find ξ = Φ_p^q ξ_left (`eq:defxi`), and what the same correction leaves of the probe."""
    left_error, probe_estimate, survivor = solver.solutions[0], solver.solutions[1], solver.spare_vectors[0]
    n = len(solver.order)
    for i in range(n):
        correction = left = 0.0
        for j in range(n):
            correction += solver.transition[i, j] * left_error[j]
            left += solver.transition[i, j] * (solver.probe[j] - probe_estimate[j])
        if abs(left) < _PROBE_GONE:
            left = 0.0
        solver.correction[i], survivor[i] = correction, left
    for i in range(n):
        solver.probe[i] = survivor[i]
