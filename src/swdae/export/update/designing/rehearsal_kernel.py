"""What the exported update computes, in double precision and from tables. It takes every sample as sound."""

from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.compiling.compiled import kernel, routine


class Flow(NamedTuple):
    """`Steps` as arrays, with zeros and −1 for what a step lacks."""

    terms: Array  # (steps, order, n, size)
    parts: Integers  # (steps,)
    jump: Array  # (steps, n, size)
    sensors: Array  # (steps, sensors, size)
    guards: Array  # (steps, exits, size)
    targets: Integers  # (steps, exits, 2): if crossed, and if entered beyond it
    regions: Integers  # (steps,)
    entries: Integers  # (regions, masks)
    kick_guards: Array  # (kicks, size)
    kick_rows: Array  # (kicks, 2, n, size)
    kick_numbers: Integers  # (masks, gates)
    averaged: Integers  # the entries of z that a window's start clears
    passes: int


class Correction(NamedTuple):
    """The gains by table or, if there are none, `Spreading` on the whole of z's states."""

    gains: Array  # (2, cells or 0, triggers, sensors, n)
    by_step: Array  # (steps, n, n)
    halvings: int
    process: Array  # (n, n)
    noise: Array  # (sensors,)
    underweight: float
    every: int


class Script(NamedTuple):
    """The periods to run."""

    phases: Array  # (periods, events)
    events: Integers  # (periods, events)
    masks: Integers  # (periods,)
    dead: Array  # (periods, gates)
    cells: Integers  # (periods,)
    samples: Array  # (periods, triggers, sensors + inputs)


class Work(NamedTuple):
    z: Array  # (size,)
    covariance: Array  # (n, n)
    summed: Array  # (n, n)
    rates: Array  # (order, size)
    matrices: Array  # (3, n, n)


@routine
def _dot(row: Array, vector: Array) -> float:
    total = 0.0
    for k in range(len(row)):
        total += row[k] * vector[k]
    return total


@routine
def _multiply(out: Array, left: Array, right: Array, transposed: bool) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = 0.0
            for k in range(len(out)):
                out[i, j] += left[i, k] * (right[j, k] if transposed else right[k, j])


@routine
def _advance(terms: Array, work: Work, h: float) -> None:
    order, n, _ = terms.shape
    for k in range(order):
        source = work.z if k == 0 else work.rates[k - 1]
        for i in range(n):
            work.rates[k, i] = _dot(terms[k, i], source)
    for i in range(n):
        change = 0.0
        for k in range(order - 1, -1, -1):
            change = h / (k + 1) * (work.rates[k, i] + change)
        work.z[i] += change


@routine
def _flow(flow: Flow, correction: Correction, work: Work, step: int, h: float) -> int:
    n, z, rates = flow.jump.shape[1], work.z, work.rates[0]
    for turn in range(flow.passes):
        for i in range(n):
            rates[i] = _dot(flow.jump[step, i], z)
        for i in range(n):
            z[i] = rates[i]
        for i in range(n):
            rates[i] = _dot(flow.terms[step, 0, i], z)
        time, following = h, -1
        for k in range(flow.guards.shape[1] * (turn + 1 < flow.passes)):
            now = _dot(flow.guards[step, k], z)
            end = now + time * _dot(flow.guards[step, k, :n], rates)
            crossed, entered = flow.targets[step, k]
            if now < 0 and entered != crossed:
                time, following = 0.0, entered
            elif end < 0:
                time, following = time * max(now, 0.0) / (max(now, 0.0) - end), crossed
        for _ in range(flow.parts[step]):
            _advance(flow.terms[step], work, time / flow.parts[step])
        for i in range(n):
            for j in range(n):
                work.summed[i, j] += time * correction.by_step[step, i, j]
        if following < 0:
            break
        step, h = following, h - time
    return step


@routine
def _spread(correction: Correction, work: Work, elapsed: float) -> None:
    covariance, summed, n = work.covariance, work.summed, len(work.summed)
    transition, product = work.matrices[0], work.matrices[1]
    scale = 0.5**correction.halvings
    _multiply(product, summed, summed, False)
    for i in range(n):
        for j in range(n):
            transition[i, j] = (i == j) + scale * summed[i, j] + scale * scale / 2 * product[i, j]
            summed[i, j] = 0.0
            covariance[i, j] += elapsed / 2 * correction.process[i, j]
    for _ in range(correction.halvings):
        _multiply(product, transition, transition, False)
        transition, product = product, transition
    _multiply(product, transition, covariance, False)
    _multiply(covariance, product, transition, True)
    for i in range(n):
        for j in range(n):
            covariance[i, j] += elapsed / 2 * correction.process[i, j]


@routine
def _weigh(correction: Correction, work: Work, row: Array, sensor: int, gain: Array) -> float:
    covariance, n = work.covariance, len(gain)
    for i in range(n):
        gain[i] = _dot(covariance[i], row)
    variance = (1 + correction.underweight) * _dot(gain, row) + correction.noise[sensor]
    for i in range(n):
        for j in range(n):
            covariance[i, j] -= gain[i] * gain[j] / variance
    for i in range(n):
        gain[i] /= variance
    return float(variance)


@kernel
def rehearse(flow: Flow, correction: Correction, script: Script, work: Work, shown: Array, errors: Array) -> None:
    """Run the periods, and put z at each one's last trigger into `shown`.

    `errors` gets each squared innovation by period, trigger and sensor. With a covariance it is in that one's variance.
    """
    z, n, sensors = work.z, flow.jump.shape[1], flow.sensors.shape[1]
    edges, triggers = 2 * flow.kick_numbers.shape[1], script.samples.shape[1]
    region, elapsed = 0, 0.0
    for period in range(len(script.masks)):
        mask, now = script.masks[period], 0.0
        for place in range(script.events.shape[1] + 1):
            event, phase = -1, 1.0
            if place < script.events.shape[1]:
                event, phase = script.events[period, place], script.phases[period, place]
            step = _flow(flow, correction, work, flow.entries[region, mask], phase - now)
            region, elapsed, now = flow.regions[step], elapsed + phase - now, phase
            if 0 <= event < edges:
                mask ^= 1 << (event // 2)
                kick = flow.kick_numbers[mask, event // 2]
                if kick >= 0:
                    rows = flow.kick_rows[kick, int(_dot(flow.kick_guards[kick], z) > 0)]
                    for i in range(n):
                        work.rates[0, i] = _dot(rows[i], z)
                    for i in range(n):
                        z[i] += script.dead[period, event // 2] * work.rates[0, i]
            elif event >= edges + triggers:
                for i in flow.averaged:
                    z[i] = 0.0
            elif event >= edges:
                samples, by_table = script.samples[period, event - edges], correction.gains.shape[1] > 0
                if not by_table:
                    _spread(correction, work, elapsed)
                elapsed, fires = 0.0, period % correction.every == 0
                for k in range(sensors, len(samples) * fires):
                    z[n + k - sensors] = samples[k]
                for sensor in range(sensors * fires):
                    row, gain, variance = flow.sensors[step, sensor], work.matrices[2, 0], 1.0
                    if by_table:
                        gain = correction.gains[int(period > 0), script.cells[period], event - edges, sensor]
                    else:
                        variance = _weigh(correction, work, row, sensor, gain)
                    error = samples[sensor] - _dot(row, z)
                    errors[period, event - edges, sensor] = error * error / variance
                    for i in range(n):
                        z[i] += gain[i] * error
                for i in range(len(z)):
                    shown[period, i] = z[i]
