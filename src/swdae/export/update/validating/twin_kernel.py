"""What the exported update computes, in double precision and from tables."""

import math
from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.compiling.compiled import kernel, routine
from swdae.flow.laws.program import run_program

NOTHING, WINDOW, END = -1, -2, -3
"""Events that are no trigger: an edge, the start of a mean, and the period's end."""
KEPT, CLEARED = -1, -2
"""What a mark does to a state, unless it gives it another's value."""


class Flow(NamedTuple):
    """`Steps` as arrays, with zeros and −1 for what a step lacks."""

    terms: Array  # (steps, order, n, size)
    parts: Integers  # (steps,)
    jump: Array  # (steps, n, size)
    sensors: Array  # (steps, sensors, size)
    guards: Array  # (steps, exits, size)
    targets: Integers  # (steps, exits, 2): if crossed, and if entered beyond it, where that is watched
    regions: Integers  # (steps,)
    entries: Integers  # (regions, masks)
    kick_guards: Array  # (kicks, size)
    kick_rows: Array  # (kicks, 2, n, size)
    late: Array  # (size,): the factor on the dead time
    marks: Integers  # (2, n): at a window's start, and at the period's end
    floors: Array  # (n,)
    leads: Array  # (measured inputs,)
    passes: int


class Remainders(NamedTuple):
    """What is not linear in each step: a `Program` on z, and the registers of its results."""

    steps: Integers  # (steps, longest, 4)
    lengths: Integers  # (steps,)
    registers: Array  # (steps, most)
    rates: Integers  # (steps, n)
    jacobian: Integers  # (steps, order, n, n): the first for the covariance, and the others for the series
    readings: Integers  # (steps, sensors, 1 + n): the value and its jacobian


class Correction(NamedTuple):
    """The gains by table or, if there are none, `Spreading` on the whole of z's states."""

    gains: Array  # (2, cells or 0, triggers, sensors, n)
    weights: Array  # (2, cells, triggers, sensors): the factor on a squared innovation, beside the covariance's
    by_step: Array  # (steps, n, n)
    forgotten: Integers  # (steps, n): whether a step's jump leaves nothing of a state's error
    halvings: int
    process: Array  # (n, n)
    forgetting: Array  # (n,)
    noise: Array  # (sensors,)
    underweight: float
    every: int


class OutlierLimits(NamedTuple):
    """The constants by which a sample is judged, as the template names them."""

    wild: float
    wildest: float
    memory: float
    fading: float
    settled: int


class EventSequence(NamedTuple):
    """The periods to run, each as segments that end in an event."""

    lengths: Array  # (periods, segments): negative where the C leaves a segment out
    masks: Integers  # (periods, segments)
    events: Integers  # (periods, segments): a trigger's number, or a code
    kicks: Integers  # (periods, segments)
    dead: Array  # (periods, segments)
    commanded: Array  # (periods, segments, 2, entries): the last of z but one, within the segment and at its end
    cells: Integers  # (periods,)
    samples: Array  # (periods, triggers, sensors + inputs)


class TwinScratch(NamedTuple):
    z: Array  # (size,)
    covariance: Array  # (n, n)
    summed: Array  # (n, n)
    carried: Array  # (n,)
    rates: Array  # (order + 1, size)
    matrices: Array  # (3, n, n)
    last_inputs: Array  # (measured inputs,)
    wild_in: Integers  # (triggers, sensors)


class PeriodRecords(NamedTuple):
    """By period: z and the step at the last trigger, the covariance if there is room for it, and the misfit."""

    z: Array
    steps: Integers
    covariance: Array
    misfit: Array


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
            for j in range(len(out) * (left[i, k] != 0)):
                out[i, j] += left[i, k] * (right[j, k] if transposed else right[k, j])


@routine
def _evaluate(more: Remainders, step: int, z: Array) -> None:
    registers = more.registers[step]
    for k in range(len(z)):
        registers[k] = z[k]
    run_program(more.steps[step, : more.lengths[step]], registers)


@routine
def _first_rates(flow: Flow, more: Remainders, work: TwinScratch, step: int) -> None:
    _evaluate(more, step, work.z)
    for i in range(flow.jump.shape[1]):
        work.rates[0, i] = _dot(flow.terms[step, 0, i], work.z) + more.registers[step, more.rates[step, i]]


@routine
def _advance(flow: Flow, more: Remainders, work: TwinScratch, step: int, h: float) -> None:
    """Finish a step whose first rates are known."""
    _, order, n, _ = flow.terms.shape
    for k in range(1, order):
        for i in range(n):
            work.rates[k, i] = 0.0
            for j in range(n):
                slope = flow.terms[step, k, i, j] + more.registers[step, more.jacobian[step, k, i, j]]
                work.rates[k, i] += slope * work.rates[k - 1, j]
    for i in range(n):
        change = 0.0
        for k in range(order - 1, -1, -1):
            change = h / (k + 1) * (work.rates[k, i] + change)
        work.z[i] += change


@routine
def _flow(flow: Flow, more: Remainders, correction: Correction, work: TwinScratch, step: int, h: float) -> int:
    n, z, rates = flow.jump.shape[1], work.z, work.rates[0]
    for turn in range(flow.passes):
        time, following = h, -1
        may_change = turn + 1 < flow.passes
        for k in range(flow.guards.shape[1] * may_change):
            if flow.targets[step, k, 1] >= 0 and following < 0 and _dot(flow.guards[step, k], z) < 0:
                following = flow.targets[step, k, 1]
        if following >= 0:
            step = following
            continue
        for i in range(n):
            rates[i] = _dot(flow.jump[step, i], z)
        for i in range(n):
            z[i] = rates[i]
            if correction.forgotten[step, i]:
                work.carried[i] = 0.0
                for j in range(n):
                    work.summed[i, j] = 0.0
        _first_rates(flow, more, work, step)
        registers = more.registers[step]
        for k in range(flow.guards.shape[1] * may_change):
            now = _dot(flow.guards[step, k], z)
            end = now + time * _dot(flow.guards[step, k, :n], rates)
            if flow.targets[step, k, 0] >= 0 and end < 0:
                time, following = time * max(now, 0.0) / (max(now, 0.0) - end), flow.targets[step, k, 0]
        for i in range(n * (correction.gains.shape[1] == 0)):
            for j in range(n):
                work.summed[i, j] += time * (correction.by_step[step, i, j] + registers[more.jacobian[step, 0, i, j]])
        for part in range(flow.parts[step]):
            if part:
                _first_rates(flow, more, work, step)
            _advance(flow, more, work, step, time / flow.parts[step])
        if following < 0:
            break
        step, h = following, h - time
    return step


@routine
def _kick(flow: Flow, work: TwinScratch, kick: int, dead: float) -> None:
    z, rates, guard = work.z, work.rates[0], flow.kick_guards[kick]
    if _dot(guard, z) == 0 and _dot(guard, guard) > 0:
        return
    rows, time = flow.kick_rows[kick, int(_dot(guard, z) > 0)], dead * _dot(flow.late, z)
    for i in range(len(rows)):
        rates[i] = _dot(rows[i], z)
    for i in range(len(rows)):
        z[i] += time * rates[i]
        for j in range(len(rows)):
            work.summed[i, j] += dead * flow.late[j] * rates[i]


@routine
def _spread(correction: Correction, work: TwinScratch, elapsed: float) -> None:
    covariance, summed, n = work.covariance, work.summed, len(work.summed)
    transition, product = work.matrices[0], work.matrices[1]
    scale = 0.5**correction.halvings
    _multiply(product, summed, summed, False)
    for i in range(n):
        work.z[i] -= correction.forgetting[i] * elapsed * work.z[i]
        covariance[i, i] += 2 * correction.forgetting[i] * elapsed * (1 - covariance[i, i])
        for j in range(n):
            transition[i, j] = (i == j) + scale * summed[i, j] + scale * scale / 2 * product[i, j]
            summed[i, j] = 0.0
            covariance[i, j] += elapsed / 2 * correction.process[i, j]
    for _ in range(correction.halvings):
        _multiply(product, transition, transition, False)
        transition, product = product, transition
    for i in range(n):
        transition[i, i] += work.carried[i] - 1
        work.carried[i] = 1.0
    _multiply(product, transition, covariance, False)
    _multiply(covariance, transition, product, True)
    for i in range(n):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[j, i] + elapsed / 2 * correction.process[j, i]


@routine
def _weigh(correction: Correction, work: TwinScratch, jacobian: Array, sensor: int, gain: Array) -> float:
    for i in range(len(gain)):
        gain[i] = _dot(work.covariance[i], jacobian)
    variance = (1 + correction.underweight) * _dot(gain, jacobian) + correction.noise[sensor]
    for i in range(len(gain)):
        gain[i] /= variance
    return float(variance)


@routine
def _judged(doubts: OutlierLimits, wild_in: Integers, sensor: int, turn: int, surprise: float) -> tuple[bool, float]:
    """Say whether to use a sample that is a number, and what it adds to the misfit."""
    if surprise <= doubts.wild:
        return True, surprise
    again = wild_in[sensor] == turn - 1
    added = doubts.wildest * (again and not surprise <= doubts.wild * doubts.wildest)
    if turn < doubts.settled:
        return True, added
    wild_in[sensor] = turn
    return again, added + doubts.wild


@kernel
def validate(
    flow: Flow,
    more: Remainders,
    correction: Correction,
    doubts: OutlierLimits,
    script: EventSequence,
    work: TwinScratch,
    shown: PeriodRecords,
) -> None:
    """Run the periods."""
    z, n, sensors, inputs = work.z, flow.jump.shape[1], flow.sensors.shape[1], len(flow.leads)
    by_table, first_commanded = correction.gains.shape[1] > 0, n + inputs
    region, elapsed, turn, wait, stage, misfit = 0, 0.0, 1, 0, 0, doubts.memory
    for period in range(len(script.masks)):
        if wait == 0:
            turn, misfit = turn + 1, misfit * doubts.fading
        for place in range(script.events.shape[1]):
            event, h = script.events[period, place], script.lengths[period, place]
            for k in range(script.commanded.shape[3]):
                z[first_commanded + k] = script.commanded[period, place, 0, k]
            step = flow.entries[region, script.masks[period, place]]
            if h >= 0:
                step = _flow(flow, more, correction, work, step, h)
                region, elapsed = flow.regions[step], elapsed + h
            if script.kicks[period, place] >= 0:
                _kick(flow, work, script.kicks[period, place], script.dead[period, place])
            for i in range(n - 1, -1 if event < NOTHING else n, -1):
                source = flow.marks[int(event == END), i]
                z[i] = z[i] if source == KEPT else 0.0 if source == CLEARED else z[source]
            if event < 0:
                continue
            for k in range(script.commanded.shape[3]):
                z[first_commanded + k] = script.commanded[period, place, 1, k]
            samples, cell = script.samples[period, event], script.cells[period]
            if not by_table:
                _spread(correction, work, elapsed)
            elapsed = 0.0
            for k in range(inputs * (wait == 0)):
                if not math.isnan(samples[sensors + k]):
                    z[n + k] = samples[sensors + k]
            for sensor in range(sensors * (wait == 0)):
                if math.isnan(samples[sensor]):
                    misfit += misfit / doubts.memory
                    continue
                _evaluate(more, step, z)
                registers, results = more.registers[step], more.readings[step, sensor]
                error = samples[sensor] - _dot(flow.sensors[step, sensor], z) - registers[results[0]]
                gain, jacobian, variance = work.matrices[2, 0], work.rates[-1], 1.0
                if by_table:
                    gain = correction.gains[stage, cell, event, sensor]
                else:
                    for i in range(n):
                        jacobian[i] = flow.sensors[step, sensor, i] + registers[results[1 + i]]
                    variance = _weigh(correction, work, jacobian, sensor, gain)
                surprise = error * error / variance * correction.weights[stage, cell, event, sensor]
                is_sound, added = _judged(doubts, work.wild_in[event], sensor, turn, surprise)
                misfit += added
                for i in range(n * is_sound):
                    z[i] = max(z[i] + gain[i] * error, flow.floors[i])
                    for j in range(n * (not by_table)):
                        work.covariance[i, j] -= gain[i] * gain[j] * variance
            for i in range(len(z)):
                shown.z[period, i] = z[i]
            shown.steps[period] = step
            for k in range(inputs * (wait == 0)):
                sample, last = z[n + k], work.last_inputs[k]
                z[n + k] += 0.0 if math.isnan(last) else flow.leads[k] * (sample - last)
                work.last_inputs[k] = sample
        shown.misfit[period] = math.sqrt(misfit / doubts.memory)
        for i in range(n * (len(shown.covariance) > 0)):
            for j in range(n):
                shown.covariance[period, i, j] = work.covariance[i, j]
        has_samples = wait == 0
        for sensor in range(sensors):
            has_own = False
            for trigger in range(script.samples.shape[1]):
                has_own = has_own or not math.isnan(script.samples[period, trigger, sensor])
            has_samples = has_samples and has_own
        wait = max(wait - 1, 0)
        if has_samples:
            stage, wait = 1, correction.every - 1
