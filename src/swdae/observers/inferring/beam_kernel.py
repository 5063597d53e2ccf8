"""A beam of Kalman filters, one for each hypothesis "option m has held since time s".

w(m, t) = chance(m, t) Σ w(m′, s) over all m′ ≠ m and s, and each sample multiplies a weight by its filter's likelihood.
The new hypothesis goes on from the filter of its largest term. Parents drawn in proportion to the terms give, read
backwards, sequences that are drawn from the posterior.
"""

import math

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.arithmetic.dense import copy
from swdae.flow.compiling.compiled import inlined, kernel, routine
from swdae.flow.exponentials import Flows, must_yield
from swdae.flow.layout import DONE, NEED_MODE, YIELDED, Log, Maps, RunState, Timetable
from swdae.observers.inferring.layout import NOT_BORN, PER_OPTION, Beam, Stops
from swdae.observers.kalman.filter_kernel import filter_samples
from swdae.observers.kalman.layout import FilterResults, SquareRootCovariance, Tape
from swdae.observers.readings import Readings

_HOPELESS = 30.0
"""A hypothesis so far behind in log-likelihood is dropped. Its odds are 1e-13, which leaves room for a poor model."""
_OUTDONE = 10.0
"""So is one this far behind another of its own option, from which it differs only in its past."""
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@kernel
def follow_hypotheses(
    flows: Flows,
    maps: Maps,
    timetable: Timetable,
    run_state: RunState,
    log: Log,
    belief: SquareRootCovariance,
    tape: Tape,
    readings: Readings,
    out: FilterResults,
    stops: Stops,
    beam: Beam,
) -> int:
    """Carry the beam over the stops. The timetable, the readings and the results have room for one stop."""
    place, options = beam.place, stops.chances.shape[1]
    slots, has_impulses = options * PER_OPTION, stops.weights.shape[1] > 0
    filtering = flows, maps, timetable, run_state, log, belief, tape, readings, out
    while place.stop < len(stops.time):
        k = place.stop
        if must_yield(flows, 100 * slots * len(belief.slope) ** 2):
            return YIELDED
        is_known_edge = k == 0 or stops.known[k] != stops.known[k - 1]
        if place.slot < 0:
            _lay_out(stops, k, timetable, readings)
            for option in range(options):
                if not _try_edge(filtering, stops, beam, option):
                    return NEED_MODE
            place.slot = 0
        leaving = 0.0
        for option in range(options):
            leaving += stops.chances[k, option]
        # Where there is nothing to weigh, a filter waits for the next stop.
        while place.slot < slots:
            slot, option = place.slot, place.slot // PER_OPTION
            if beam.log_weights[slot] > -math.inf:
                if stops.is_sample[k] or is_known_edge or has_impulses:
                    entered = beam.scheduled[stops.known[k], option] if is_known_edge else -1
                    gained = _filter(filtering, beam, slot, slot, entered, not stops.is_sample[k])
                    if math.isnan(gained):
                        return NEED_MODE
                    beam.log_weights[slot] += gained
                if leaving > 0:
                    beam.log_weights[slot] -= leaving - stops.chances[k, option]
            place.slot += 1
        _admit(beam, k, stops.time[k], options)
        place.stop, place.slot = k + 1, -1
    return DONE


@inlined
def _lay_out(stops: Stops, k: int, timetable: Timetable, readings: Readings) -> None:
    timetable.time[0] = stops.time[k]
    for c in range(stops.values.shape[1]):
        readings.values[0, c] = stops.values[k, c]
        for level in range(stops.weights.shape[1]):
            readings.weights[0, level, c] = stops.weights[k, level, c]
            readings.weight_std[0, level, c] = stops.weight_std[k, level, c]


@inlined
def _try_edge(filtering: tuple, stops: Stops, beam: Beam, option: int) -> bool:
    """Put the hypothesis of an edge into `option` in its spare slot. False means that a mode must be built first."""
    k, slots = beam.place.stop, stops.chances.shape[1] * PER_OPTION
    spare, entered, offers = slots + option, beam.scheduled[stops.known[k], option], beam.offers
    beam.log_weights[spare] = -math.inf
    if stops.chances[k, option] <= 0:
        return True
    best, has_impulses = 0, stops.weights.shape[1] > 0
    for slot in range(slots):
        offers[slot] = -math.inf
        if slot // PER_OPTION != option and stops.time[k] - beam.since[slot] >= beam.dwell:
            offers[slot] = beam.log_weights[slot]
        if has_impulses and offers[slot] > -math.inf:
            offers[slot] += _filter(filtering, beam, slot, spare, entered, True)
            if math.isnan(offers[slot]):
                return False
        if offers[slot] > offers[best]:
            best = slot
    largest = offers[best]
    if largest == -math.inf:
        return True
    gained = _filter(filtering, beam, best, spare, entered, True)
    if math.isnan(gained):
        return False
    total = 0.0
    for slot in range(slots):
        if offers[slot] > largest - _HOPELESS:
            total += math.exp(offers[slot] - largest)
        offers[slot] = total
    if gained > -math.inf:
        beam.log_weights[spare] = largest + math.log(total * stops.chances[k, option])
    paths = beam.parents.shape[2]
    beam.parents[k, option, 0] = best
    for path in range(1, paths):
        slot, drawn = 0, total * beam.uniform[(k * paths + path) % len(beam.uniform)]
        while offers[slot] <= drawn:
            slot += 1
        beam.parents[k, option, path] = slot
    return True


@inlined
def _admit(beam: Beam, k: int, now: float, options: int) -> None:
    """Drop the hopeless hypotheses, and let each new one take a place among those of its option."""
    weights, largest = beam.log_weights, -math.inf
    for slot in range(len(weights)):
        largest = max(largest, weights[slot])
    beam.place.evidence += largest
    for slot in range(len(weights)):
        weights[slot] = weights[slot] - largest if weights[slot] > largest - _HOPELESS else -math.inf
    for option in range(options):
        spare, own = options * PER_OPTION + option, weights[option * PER_OPTION : (option + 1) * PER_OPTION]
        least = -math.inf
        for slot in range(PER_OPTION):
            least = max(least, own[slot] - _OUTDONE)
        for slot in range(PER_OPTION):
            own[slot] = own[slot] if own[slot] > least else -math.inf
        beam.born[k, option] = NOT_BORN
        if weights[spare] > least:
            worst = _vacate(weights, beam.since, option * PER_OPTION)
            beam.born[k, option], weights[worst], beam.since[worst] = worst, weights[spare], now
            _copy_filter(
                beam.positions[worst],
                beam.states[worst],
                beam.factors[worst],
                beam.positions[spare],
                beam.states[spare],
                beam.factors[spare],
            )


@routine
def _vacate(weights: Array, since: Array, first: int) -> int:
    """Give an empty slot. Else merge the hypothesis of least weight × distance into its nearest neighbour in time.

    So those that the samples cannot yet tell apart stay spread over all the time in which their edge may lie.
    """
    for slot in range(first, first + PER_OPTION):
        if weights[slot] == -math.inf:
            return slot
    least, victim, heir = math.inf, first, first + 1
    for slot in range(first, first + PER_OPTION):
        gap, nearest = math.inf, slot
        for other in range(first, first + PER_OPTION):
            if other != slot and abs(since[other] - since[slot]) < gap:
                gap, nearest = abs(since[other] - since[slot]), other
        loss = math.exp(weights[slot]) * gap
        if loss < least:
            least, victim, heir = loss, slot, nearest
    weights[heir] = math.log(math.exp(weights[heir]) + math.exp(weights[victim]))
    return victim


@inlined
def _copy_filter(
    position: Integers, state: Array, factor: Array, old_position: Integers, old_state: Array, old_factor: Array
) -> None:
    for word in range(len(position)):
        position[word] = old_position[word]
    copy(state, old_state, len(state))
    for i in range(len(factor)):
        copy(factor[i], old_factor[i], len(factor))


@routine
def _filter(filtering: tuple, beam: Beam, source: int, target: int, entered: int, weighs_impulses: bool) -> float:
    """Take one hypothesis over the stop, into the mode `entered` unless that is −1.

    Give its log-likelihood there: −inf if its diodes find no state, and NaN if a mode must be built first.
    """
    flows, maps, timetable, run_state, log, belief, tape, readings, out = filtering
    position, scalars, innovations = run_state.position, belief.scalars, readings.weight_innovations[0]
    _copy_filter(
        beam.own_position,
        run_state.state,
        belief.factors[0],
        beam.positions[source],
        beam.states[source],
        beam.factors[source],
    )
    position.next_sample = position.next_switch = scalars.turn = 0
    scalars.likelihood, scalars.deviations = 0.0, 1.0
    timetable.switch_time[0], timetable.switch_mode[0] = timetable.time[0] if entered >= 0 else math.inf, entered
    for level, c in np.ndindex(innovations.shape[:2]):
        innovations[level, c, 0] = math.nan
    status = YIELDED
    while status == YIELDED:
        status = filter_samples(flows, maps, timetable, run_state, log, belief, tape, readings, out, None, None)
    if status == NEED_MODE:
        return math.nan
    _copy_filter(
        beam.positions[target],
        beam.states[target],
        beam.factors[target],
        beam.own_position,
        run_state.state,
        belief.factors[scalars.turn],
    )
    gained = scalars.likelihood - math.log(scalars.deviations)
    # The filter skips an impulse that its mode cannot make. Here that is evidence: it predicts zero.
    for level, c in np.ndindex(innovations.shape[:2]):
        weight, std = readings.weights[0, level, c], readings.weight_std[0, level, c]
        if weighs_impulses and math.isnan(innovations[level, c, 0]) and not math.isnan(weight):
            gained -= 0.5 * (weight / std) ** 2 + math.log(std) + _LOG_ROOT_TWO_PI
    return gained if status == DONE and not math.isnan(gained) else -math.inf


@kernel
def trace_back(born: np.ndarray, parents: np.ndarray, last: Integers, options: np.ndarray) -> None:
    """Fill in the option of each path after each stop, from the slots in which the paths end."""
    for k in range(len(born) - 1, -1, -1):
        for path in range(len(last)):
            option = last[path] // PER_OPTION
            options[k, path] = option
            if born[k, option] == last[path]:
                last[path] = parents[k, option, path]
