"""Put values into a mode, by closing its ports.

Feeding gain × (row r) back into column c of a matrix M is one step of Gaussian elimination:

    M ← M + M[:, c] M[r, :] gain / (1 − gain M[r, c]).

Column c then holds the answer to a small change of that gain, so the same step gives the derivatives.
"""

import math

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import add_scaled, clear, copy, multiply
from swdae.flow.compiling.compiled import kernel, routine
from swdae.flow.exponentials import TERMS, Flows
from swdae.flow.flow_table import LEAST_RATE
from swdae.flow.layout import Maps
from swdae.flow.parametric.layout import OpenModes, Ports, Scratch

_GUARD_SLACK = 1e-7
"""A guard may go this far below zero, relative to the size of its terms. Neighbouring modes agree better than that."""
_BALANCING_SWEEPS = 4
"""Of Osborne's iteration. Any scaling gives a bound on the rate, so it need not converge."""
_ONE_WAY = 1e4
"""The factor by which a sweep scales a state that only drives others, or only follows them."""


@kernel
def close_modes(
    flows: Flows,
    maps: Maps,
    ports: Ports,
    model: OpenModes,
    scratch: Scratch,
    places: Integers,
    first_guard: int,
    kept: Array,
) -> None:
    """Fill these places of the table. If `kept` has any, they get the matrices with their values in."""
    width = scratch.matrix.shape[1]
    for mode in places:
        for row in range(len(scratch.matrix)):
            copy(scratch.matrix[row], model.matrix[mode, row], width)
        for port in range(len(model.gain)):
            if model.gain[port] != 0:
                _feed_back(scratch.matrix, model.port_row[port], model.port_column[port], model.gain[port], scratch.row)
        for row in range(kept.shape[1]):
            copy(kept[mode, row], scratch.matrix[row], width)
        is_final = kept.shape[1] == 0
        store_closed(flows, maps, ports, model, scratch, mode, TERMS if is_final else 1, is_final, is_final)
        _store_tolerances(maps, model, mode, maps.enter.shape[1], first_guard)


@routine
def store_closed(
    flows: Flows,
    maps: Maps,
    ports: Ports,
    model: OpenModes,
    scratch: Scratch,
    mode: int,
    terms: int,
    with_noise: bool,
    with_ports: bool,
) -> None:
    """Store the mode that is in ``scratch.matrix``, with so many `terms` of its series."""
    n, size = maps.enter.shape[1], flows.series.shape[2]
    first_input = n * (1 + maps.impulse.shape[1])
    _join(scratch.joined, scratch.matrix, model.feed, n, first_input)
    _solve_entry(scratch, model, mode, n, size, maps.direct[mode] == 0)
    _store_maps(maps, scratch, mode, n, size)
    _store_series(flows, model, scratch, mode, n, size, terms)
    if with_noise and flows.noise.shape[1]:
        _store_noise(flows, maps, model, scratch, mode, n, first_input, terms)
    if with_ports:
        _store_ports(ports, flows, model, scratch, mode, n, size)


@routine
def _feed_back(matrix: Array, row: int, column: int, gain: float, read: Array) -> None:
    width = matrix.shape[1]
    factor = gain / (1 - gain * matrix[row, column])
    copy(read, matrix[row], width)
    for i in range(len(matrix)):
        if matrix[i, column] != 0:
            add_scaled(matrix[i], factor * matrix[i, column], read, width)


@routine
def _join(joined: Array, matrix: Array, feed: Array, n: int, first_input: int) -> None:
    """Write each row on s, in place of z and the inputs."""
    for row in range(len(matrix)):
        clear(joined[row], joined.shape[1])
        for k in range(n):
            joined[row, k] = matrix[row, k]
    for source in range(len(feed)):
        for k in range(feed.shape[1]):
            if feed[source, k] != 0:
                for row in range(len(matrix)):
                    joined[row, n + k] += matrix[row, first_input + source] * feed[source, k]


@routine
def _solve_entry(scratch: Scratch, model: OpenModes, mode: int, n: int, size: int, jumps: bool) -> None:
    """Solve z = P x(t⁻) + K (x(t⁺) − x(t⁻)) for z, where K is what the closed ports make of a jump's impulse.

    The solution has a term in w. It is taken out of z, so that an input's step leaves z as it is.
    """
    entry, matrix, joined, inputs = scratch.entry, scratch.matrix, scratch.joined, len(model.omega)
    for i in range(n):
        clear(entry[i], entry.shape[1])
        for k in range(n):
            kick = matrix[i, n + k] * jumps
            entry[i, size + k] = model.projector[mode, i, k] - kick
            if kick != 0:
                for j in range(size):
                    entry[i, j] += kick * joined[n + k, j]
                for port in range(len(model.gain)):
                    entry[i, size + n + port] += kick * matrix[n + k, model.port_column[port]]
    if not jumps:
        return
    for i in range(n):
        _feed_back(entry, i, i, 1.0, scratch.row)
    for j in range(inputs):
        for i in range(n):
            shift = entry[i, n + j]
            if shift != 0:
                for row in range(len(joined)):
                    joined[row, n + j] += joined[row, i] * shift
                for k in range(inputs):
                    joined[i, n + k] -= shift * model.omega[j, k]


@routine
def _store_maps(maps: Maps, scratch: Scratch, mode: int, n: int, size: int) -> None:
    for k in range(n):
        for i in range(n):
            maps.enter[mode, k, i] = scratch.entry[i, size + k]
    for column in range(min(maps.readout.shape[2], len(scratch.joined) - n)):
        for k in range(size):
            maps.readout[mode, k, column] = scratch.joined[n + column, k]
        for order in range(maps.impulse.shape[1]):
            for k in range(n):
                maps.impulse[mode, order, k, column] = scratch.matrix[n + column, n * (1 + order) + k]
    for output in range(maps.sensors.shape[1]):
        for k in range(size):
            maps.sensors[mode, output, k] = scratch.joined[2 * n + output, k]


@routine
def _balanced_norm(matrix: Array, size: int, scales: Array) -> float:
    """Give the largest row sum of the leading block, in coordinates that make it small."""
    for i in range(size):
        scales[i] = 1.0
    for _ in range(_BALANCING_SWEEPS):
        for i in range(size):
            into = out_of = 0.0
            for k in range(size):
                if k != i:
                    into += abs(matrix[i, k]) * scales[k]
                    out_of += abs(matrix[k, i]) / scales[k]
            if into > 0 and out_of > 0:
                scales[i] = math.sqrt(into / out_of)
            elif into > 0:
                scales[i] *= _ONE_WAY
            elif out_of > 0:
                scales[i] /= _ONE_WAY
    norm = 0.0
    for i in range(size):
        total = 0.0
        for k in range(size):
            total += abs(matrix[i, k]) * scales[k]
        norm = max(norm, total / scales[i])
    return norm


@routine
def _store_series(flows: Flows, model: OpenModes, scratch: Scratch, mode: int, n: int, size: int, terms: int) -> None:
    """Do what `expand` does for a mode whose values are fixed."""
    inputs, series = len(model.omega), flows.series[mode]
    rate = max(LEAST_RATE, _balanced_norm(scratch.joined, n, scratch.row))
    rate = max(rate, _balanced_norm(model.omega, inputs, scratch.row))
    flows.pace[mode].rate = rate
    for k in range(size):
        clear(series[0, k], series.shape[2])
        for i in range(n):
            series[0, k, i] = scratch.joined[i, k] / rate
    for k in range(inputs):
        for i in range(inputs):
            series[0, n + k, n + i] = model.omega[i, k] / rate
    for term in range(1, terms):
        multiply(series[term], series[term - 1], series[0], size, size, series.shape[2])
        for k in range(size):
            for i in range(size):
                series[term, k, i] /= term + 1


@routine
def _store_noise(
    flows: Flows, maps: Maps, model: OpenModes, scratch: Scratch, mode: int, n: int, first_input: int, terms: int
) -> None:
    """Store the series of the covariance that the noise on the states and on the inputs builds up."""
    noise, moved, rate = flows.noise[mode], scratch.square, flows.pace[mode].rate
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += maps.enter[mode, k, i] * maps.enter[mode, k, j] * model.process[k]
            for k in range(len(model.input_noise)):
                total += scratch.matrix[i, first_input + k] * scratch.matrix[j, first_input + k] * model.input_noise[k]
            noise[0, i, j] = total / rate
    for term in range(1, terms):
        multiply(moved, noise[term - 1], flows.series[mode, 0], n, n, noise.shape[2])
        for i in range(n):
            for j in range(n):
                noise[term, i, j] = (moved[i, j] + moved[j, i]) / (term + 1)


@routine
def _store_tolerances(maps: Maps, model: OpenModes, mode: int, n: int, first_guard: int) -> None:
    for guard in range(maps.tolerance.shape[1]):
        size = abs(maps.readout[mode, n, first_guard + guard])
        for k in range(n):
            on_state = 0.0
            for i in range(n):
                on_state += maps.enter[mode, k, i] * maps.readout[mode, i, first_guard + guard]
            size += abs(on_state) * model.sizes[k]
        maps.tolerance[mode, guard] = max(model.tolerance[mode, guard], _GUARD_SLACK * size)


@routine
def _store_ports(ports: Ports, flows: Flows, model: OpenModes, scratch: Scratch, mode: int, n: int, size: int) -> None:
    inject, sense, matrix = ports.inject[mode, 0], ports.sense[mode, 0], scratch.matrix
    for lane in range(len(model.gain)):
        row, column = model.port_row[lane], model.port_column[lane]
        for i in range(n):
            inject[0, i, lane] = matrix[i, column]
            ports.entry[mode, 0, i, lane] = scratch.entry[i, size + n + lane]
            ports.area[mode, 0, i, lane] = matrix[row, n + i]
        for k in range(size):
            sense[0, k, lane] = scratch.joined[row, k]
        for k in range(min(ports.through.shape[2], len(matrix) - n)):
            ports.through[mode, 0, k, lane] = matrix[n + k, column]
    _differentiate(inject, sense, flows.series[mode, 0], flows.pace[mode].rate)


@routine
def _differentiate(inject: Array, sense: Array, generator: Array, rate: float) -> None:
    """Fill in J inject and the rows of q', from the transposed generator over its `rate`."""
    lanes = inject.shape[2]
    for i in range(inject.shape[1]):
        clear(inject[1, i], lanes)
        for k in range(inject.shape[1]):
            add_scaled(inject[1, i], rate * generator[k, i], inject[0, k], lanes)
    for k in range(sense.shape[1]):
        clear(sense[1, k], lanes)
        for i in range(sense.shape[1]):
            add_scaled(sense[1, k], rate * generator[k, i], sense[0, i], lanes)
