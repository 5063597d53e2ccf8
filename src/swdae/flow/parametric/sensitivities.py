"""Carry the sensitivities S = ∂z/∂lanes through flows, jumps, and events whose times move.

Over a step, S ← exp(J τ) S + ∫ exp(J (τ − t)) inject q(t) dt, by the trapezoid rule with Hermite's end corrections. A
step that is stiff, or that comes often, has that integral tabulated by doubling.

An event that a lane delays by δt adds (x'(t⁻) − x'(t⁺)) δt across it. For a commutation δt = −δg / g', with g its
guard, which gives the saltation matrix.
"""

import math

from swdae._arrays import Array
from swdae.flow.arithmetic.dense import add_scaled, apply, clear, copy, multiply
from swdae.flow.arithmetic.lanes import add, bits, fma, load, splat, store, times
from swdae.flow.compiling.compiled import inlined, routine
from swdae.flow.exponentials import Flows, exponential
from swdae.flow.guards import first_violated
from swdae.flow.layout import COMMUTE, LANES, SWITCH, Maps, RunState
from swdae.flow.parametric.layout import AFTER_EVENT, AFTER_FLOW, AFTER_SAMPLE, Delays, Ports, Tangent

_GRAZING = 1e-9
"""A guard whose rate is below this share of its terms' has no sharp instant of crossing."""
_MOST_DOUBLINGS = 200
"""More than any ratio of a step to a time constant needs, so that only an overflow meets it."""


@routine
def _apply(out: Array, vector: Array, matrix: Array, inner: int, width: int) -> None:
    apply(out, vector, matrix, inner, width)


@routine
def _multiply(out: Array, left: Array, right: Array, rows: int, width: int) -> None:
    multiply(out, left, right, rows, rows, width)


@inlined
def _transpose(out: Array, matrix: Array) -> None:
    for i in range(len(out)):
        for k in range(len(out)):
            out[i, k] = matrix[k, i]


@inlined
def _weigh(tangent: Tangent, time: float) -> None:
    """Give the lanes that grow with time their weight."""
    since = splat(time - tangent.progress.pivot - 1.0)
    for j in range(0, len(tangent.weights), LANES):
        store(tangent.weights, j, fma(load(tangent.growing, j), since, splat(1.0)))


@routine
def _quadrature(
    S: Array,
    inject: Array,
    sense: Array,
    first: Array,
    last: Array,
    step: float,
    weights: Array,
    transition: Array,
    moved: Array,
    late: Array,
) -> None:
    """Take S over one short step, in which s goes from `first` to `last`."""
    n, size, lanes = inject.shape[2], sense.shape[2], inject.shape[3]
    half, twelfth = splat(step / 2), splat(step * step / 12)
    for i in range(n):
        clear(late[i], lanes)
    for layer in range(len(inject)):
        for j in range(0, lanes, LANES):
            q0 = q1 = r0 = r1 = splat(0.0)
            for k in range(size):
                value, rate = load(sense, (layer, 0, k, j)), load(sense, (layer, 1, k, j))
                q0, r0 = fma(splat(first[k]), value, q0), fma(splat(first[k]), rate, r0)
                q1, r1 = fma(splat(last[k]), value, q1), fma(splat(-last[k]), rate, r1)
            ends, corrections = times(half, load(weights, j)), times(twelfth, load(weights, j))
            early, early_turn = fma(ends, q0, times(corrections, r0)), times(times(splat(-1.0), corrections), q0)
            later, later_turn = fma(ends, q1, times(corrections, r1)), times(corrections, q1)
            for i in range(n):
                push, turn = load(inject, (layer, 0, i, j)), load(inject, (layer, 1, i, j))
                store(S, (i, j), fma(push, early, fma(turn, early_turn, load(S, (i, j)))))
                store(late, (i, j), fma(push, later, fma(turn, later_turn, load(late, (i, j)))))
    _multiply(moved, transition, S, n, S.shape[1])
    for i in range(n):
        add_scaled(moved[i], 1.0, late[i], lanes)
        copy(S[i], moved[i], S.shape[1])


@routine
def _tabulate(flows: Flows, ports: Ports, tangent: Tangent, mode: int, step: float, out: Array) -> None:
    """Find what a step adds to S for each entry of s. A step twice as long adds exp(J τ) W + W exp(A τ)."""
    size, n, lanes = out.shape
    doublings, spare, unit = 0, tangent.responses[len(tangent.responses) - 1], tangent.vectors[1]
    while flows.pace[mode].rate * step > tangent.progress.reach and doublings < _MOST_DOUBLINGS:
        step, doublings = step / 2, doublings + 1
    flow, ones = flows.table[exponential(flows, mode, step)], tangent.q[0]
    _transpose(tangent.transition, flow)
    for j in range(lanes):
        ones[j] = 1.0
    for k in range(size):
        clear(unit, len(unit))
        unit[k] = 1.0
        for i in range(n):
            clear(out[k, i], lanes)
        inject, sense = ports.inject[mode], ports.sense[mode]
        _quadrature(out[k], inject, sense, unit, flow[k], step, ones, tangent.transition, tangent.before, tangent.late)
    for _ in range(doublings):
        flow = flows.table[exponential(flows, mode, step)]
        _transpose(tangent.transition, flow)
        for k in range(size):
            _multiply(spare[k], tangent.transition, out[k], n, lanes)
            for other in range(size):
                for i in range(n):
                    add_scaled(spare[k, i], flow[k, other], out[other, i], lanes)
        for k in range(size):
            for i in range(n):
                copy(out[k, i], spare[k, i], lanes)
        step *= 2


@inlined
def carry(flows: Flows, ports: Ports, tangent: Tangent, run_state: RunState, slot: int) -> None:
    """Take S over the step that `advance` has made from ``tangent.vectors[0]``. It may overwrite that step's slot."""
    mode, step, S, first = run_state.position.mode, flows.keys[slot].step, tangent.S, tangent.vectors[0]
    size, n, lanes = tangent.responses.shape[1:]
    tangent.progress.last = AFTER_FLOW
    _weigh(tangent, run_state.position.now - step / 2)
    parts = max(1.0, math.ceil(min(flows.pace[mode].rate * step / tangent.progress.reach, 1e9)))
    place = (slot + int(bits(step) >> 32)) & (len(tangent.keys) - 1)
    key = tangent.keys[place]
    if key.mode != mode or key.step != step:
        key.mode, key.step, key.spent = mode, step, 0.0
    key.spent += parts
    if key.spent < 2 * size:  # about what tabulating costs
        if parts > 1:
            slot = exponential(flows, mode, step / parts)
        flow, last = flows.table[slot], tangent.vectors[1]
        _transpose(tangent.transition, flow)
        inject, sense = ports.inject[mode], ports.sense[mode]
        for _ in range(int(parts)):
            _apply(last, first, flow, size, flow.shape[1])
            weights, transition = tangent.weights, tangent.transition
            _quadrature(S, inject, sense, first, last, step / parts, weights, transition, tangent.before, tangent.late)
            copy(first, last, flow.shape[1])
        return
    if key.spent < math.inf:
        _tabulate(flows, ports, tangent, mode, step, tangent.responses[place])
        key.spent, slot = math.inf, exponential(flows, mode, step)
    _transpose(tangent.transition, flows.table[slot])
    _multiply(tangent.before, tangent.transition, S, n, S.shape[1])
    for i in range(n):
        copy(S[i], tangent.before[i], S.shape[1])
        for j in range(0, lanes, LANES):
            added = splat(0.0)
            for k in range(size):
                added = fma(splat(first[k]), load(tangent.responses, (place, k, i, j)), added)
            store(S, (i, j), fma(added, load(tangent.weights, j), load(S, (i, j))))


@inlined
def sense_ports(ports: Ports, tangent: Tangent, mode: int, state: Array, time: float) -> None:
    """Put the ports' signals into ``tangent.q``, as `read_sensitivity` needs."""
    _weigh(tangent, time)
    _sense(tangent.q, ports.sense[mode], state, tangent.weights)


@routine
def _sense(q: Array, sense: Array, state: Array, weights: Array) -> None:
    for layer in range(len(sense)):
        for j in range(0, len(weights), LANES):
            total = splat(0.0)
            for k in range(sense.shape[2]):
                total = fma(splat(state[k]), load(sense, (layer, 0, k, j)), total)
            store(q, (layer, j), times(total, load(weights, j)))


@routine
def read_sensitivity(out: Array, readout: Array, through: Array, S: Array, q: Array, column: int) -> None:
    """Give the sensitivity of one column of a mode's readout."""
    for j in range(0, S.shape[1], LANES):
        total = splat(0.0)
        for k in range(len(S)):
            total = fma(splat(readout[k, column]), load(S, (k, j)), total)
        if j < q.shape[1]:
            for layer in range(len(through)):
                total = fma(load(through, (layer, column, j)), load(q, (layer, j)), total)
        store(out, j, total)


@routine
def _rate_of(flows: Flows, mode: int, state: Array, out: Array) -> None:
    """out = s'."""
    size, width = flows.table.shape[1:]
    _apply(out, state, flows.series[mode, 0], size, width)
    for k in range(size):
        out[k] *= flows.pace[mode].rate


@routine
def _time_commutation(
    flows: Flows, maps: Maps, ports: Ports, tangent: Tangent, run_state: RunState, first: int
) -> None:
    """Find how the lanes delay the crossing of the guard that has just been violated."""
    mode, state, rates = run_state.position.mode, run_state.state, tangent.vectors[1]
    column = first + first_violated(maps.readout[mode], state, maps.tolerance[mode], first)
    _rate_of(flows, mode, state, rates)
    speed = size = 0.0
    for k in range(maps.readout.shape[1]):
        speed += rates[k] * maps.readout[mode, k, column]
        size += abs(rates[k] * maps.readout[mode, k, column])
    clear(tangent.delay, len(tangent.delay))
    if speed < -_GRAZING * size:
        read_sensitivity(tangent.reading[0], maps.readout[mode], ports.through[mode], tangent.S, tangent.q, column)
        add_scaled(tangent.delay, -1 / speed, tangent.reading[0], len(tangent.delay))


@routine
def leave_mode(
    flows: Flows, maps: Maps, ports: Ports, tangent: Tangent, delays: Delays, run_state: RunState, kind: int
) -> None:
    """Put ∂x(t⁻)/∂lanes into ``tangent.before``, for the event as the lanes move it.

    A commutation that an event sets off moves with that event. One that a sample's correction sets off stays put.
    """
    position, delay, n = run_state.position, tangent.delay, len(tangent.S)
    mode, progress = position.mode, tangent.progress
    if kind == COMMUTE or not maps.direct[mode]:
        sense_ports(ports, tangent, mode, run_state.state, position.now)
    if kind == COMMUTE and progress.last == AFTER_FLOW:
        _time_commutation(flows, maps, ports, tangent, run_state, n + maps.sensors.shape[1])
    elif kind != COMMUTE or progress.last == AFTER_SAMPLE:
        table, row = delays.reset, position.next_reset
        if kind & SWITCH:
            table, row = delays.switch, position.next_switch
        clear(delay, len(delay))
        if kind != COMMUTE and len(table):
            for k in range(table.shape[1]):
                delay[progress.first_delay + k] = table[row, k]
    progress.last = AFTER_EVENT
    rates, state_rates = tangent.vectors[1], tangent.vectors[2]
    _rate_of(flows, mode, run_state.state, rates)
    _apply(state_rates, rates, maps.readout[mode], maps.readout.shape[1], maps.enter.shape[2])
    for i in range(n):
        if maps.direct[mode]:
            copy(tangent.before[i], tangent.S[i], len(delay))
        else:
            read_sensitivity(tangent.before[i], maps.readout[mode], ports.through[mode], tangent.S, tangent.q, i)
        add_scaled(tangent.before[i], state_rates[i], delay, len(delay))


@routine
def enter_mode(flows: Flows, maps: Maps, ports: Ports, tangent: Tangent, run_state: RunState, mode: int) -> None:
    """Set S from ``tangent.before``, for the `mode` and the `trial` state that `settle` found."""
    S, n, width = tangent.S, len(tangent.S), len(tangent.delay)
    if maps.direct[mode]:
        for i in range(n):
            copy(S[i], tangent.before[i], width)
    else:
        _transpose(tangent.transition, maps.enter[mode])
        _multiply(S, tangent.transition, tangent.before, n, width)
        sense_ports(ports, tangent, mode, run_state.trial, run_state.position.now)
        for layer in range(ports.area.shape[1]):
            for j in range(0, ports.area.shape[3], LANES):
                area = impulse_area(ports, run_state, mode, layer, j)
                for i in range(n):
                    kick = times(load(ports.inject, (mode, layer, 0, i, j)), area)
                    kick = fma(load(ports.entry, (mode, layer, i, j)), load(tangent.q, (layer, j)), kick)
                    store(S, (i, j), add(kick, load(S, (i, j))))
    _rate_of(flows, mode, run_state.trial, tangent.vectors[1])
    for i in range(n):
        add_scaled(S[i], -tangent.vectors[1, i], tangent.delay, width)


@inlined
def impulse_area(ports: Ports, run_state: RunState, mode: int, layer: int, lane: int) -> object:
    """Give the impulses in the signals of four ports, at the jump that `settle` found."""
    area = splat(0.0)
    for k in range(ports.area.shape[2]):
        area = fma(splat(run_state.after[k] - run_state.before[k]), load(ports.area, (mode, layer, k, lane)), area)
    return area
