"""The loop for modes that are used once: one sparse factorisation for each, and the Taylor series of the state itself.

The vector s = [z, w] is the slow coordinates and the input generator's state. A term of the series costs one sparse
solve, and terms are added until they vanish in rounding. No matrix of the mode is ever formed.
"""

from typing import NamedTuple

from swdae._arrays import EPS, Array, Integers
from swdae.flow.compiling.compiled import kernel, routine
from swdae.model.modes.tableau import Flags
from swdae.simulation.sparse_kernel import CompressedMatrix, Factors, add_columns, apply_rows, factorise, solve

MOST_TERMS = 24
"""Enough for a step of two time constants."""
_MOST_HUMP = 4.0
"""Terms that grow beyond this multiple of the state would cancel, and take its digits with them."""
_MOST_ERROR = 1e-11
"""The share of the state by which the solver's rounding may move it within one step."""
_MOST_STEPS = 50
"""For each sample and piece. A mode that needs more is stiff, and a table of its exponentials is cheaper."""


class StreamCircuit(NamedTuple):
    """A `Tableau`, joined to the input generator."""

    matrix: CompressedMatrix  # by columns, with the current mode's values
    switch: Integers
    if_open: Array
    if_closed: Array
    feed: CompressedMatrix  # by columns: the right side, from s
    drop_rows: Integers
    drops: Array  # (switches,): multiples of the generator's constant
    rates: CompressedMatrix  # by rows: z', from the unknowns
    probes: CompressedMatrix  # by rows
    omega: Array
    weight: Array


class StreamSegments(NamedTuple):
    """The stretches between switches and resets of the inputs."""

    edges: Array
    mode: Integers
    closed: Flags  # (modes, switches + 1)
    inputs: Array  # (pieces, size of w): w at each start
    first_sample: Integers  # with one more entry at the end
    time: Array


class StreamScratch(NamedTuple):
    """The running z, and scratch."""

    state: Array
    terms: Array  # (MOST_TERMS, size of s + outputs): of z, w and y
    side: Array
    unknowns: Array
    spare: Array


@kernel
def stream_pieces(
    circuit: StreamCircuit,
    factors: Factors,
    pieces: StreamSegments,
    work: StreamScratch,
    first: int,
    stop: int,
    starts: Array,
    samples: Array,
) -> bool:
    """Fill in z at the `starts` of these pieces, and [z, y] at their `samples`. False means stiff or inexact."""
    order, terms = len(work.state), work.terms
    for piece in range(first, stop):
        closed = pieces.closed[pieces.mode[piece]]
        if piece == 0 or pieces.mode[piece] != pieces.mode[piece - 1]:
            for entry in range(len(circuit.switch)):
                circuit.matrix.values[entry] = circuit.if_open[entry]
                if closed[circuit.switch[entry]]:
                    circuit.matrix.values[entry] = circuit.if_closed[entry]
            if not factorise(circuit.matrix, factors):
                return False
        for k in range(order):
            starts[piece, k] = terms[0, k] = work.state[k]
        for k in range(len(circuit.omega)):
            terms[0, order + k] = pieces.inputs[piece, k]
        if not _cross(circuit, factors, pieces, work, piece, samples):
            return False
        for k in range(order):
            work.state[k] = terms[0, k]
    return True


@routine
def _cross(
    circuit: StreamCircuit, factors: Factors, pieces: StreamSegments, work: StreamScratch, piece: int, samples: Array
) -> bool:
    """Carry ``terms[0]`` to the end of a piece in as few steps as converge, and write the samples on the way."""
    order, terms, closed = len(work.state), work.terms, pieces.closed[pieces.mode[piece]]
    size = order + len(circuit.omega)
    row, last_row = pieces.first_sample[piece], pieces.first_sample[piece + 1]
    step = pieces.edges[piece + 1] - pieces.edges[piece]
    passed, steps = 0, 1  # the piece is cut into `steps`, of which so many are `passed`
    while passed < steps:
        count = _expand(circuit, factors, work, closed, step)
        if count < 0 or steps > _MOST_STEPS * (1 + last_row - pieces.first_sample[piece]):
            return False
        if count == 0:
            step, passed, steps = step / 2, 2 * passed, 2 * steps
            continue
        while row < last_row:
            share = 0.0
            if step > 0:
                share = (pieces.time[row] - pieces.edges[piece]) / step - passed
            if share > 1 and passed + 1 < steps:
                break
            _evaluate(samples[row, :order], terms, 0, count, share)
            _evaluate(samples[row, order:], terms, size, count, share)
            row += 1
        _evaluate(work.spare[:size], terms, 0, count, 1.0)
        for k in range(size):
            terms[0, k] = work.spare[k]
        passed += 1
    return True


@routine
def _evaluate(out: Array, terms: Array, column: int, count: int, share: float) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    for power in range(count - 1, -1, -1):
        term = terms[power, column:]
        for k in range(len(out)):
            out[k] = out[k] * share + term[k]


@routine
def _expand(circuit: StreamCircuit, factors: Factors, work: StreamScratch, closed: Flags, step: float) -> int:
    """Fill in the terms after the first and count them. Zero means too long a step, and −1 an inexact solver."""
    order, terms, omega = len(work.state), work.terms, circuit.omega
    size = order + len(omega)
    state_scale = input_scale = error = 0.0
    small_terms = 0
    for power in range(MOST_TERMS - 1):
        term, following, factor = terms[power], terms[power + 1], step / (power + 1)
        _fill_side(circuit, work.side, closed, term, order)
        solve(factors, work.side, work.unknowns)
        apply_rows(following, circuit.rates, work.unknowns, factor)
        apply_rows(term[size:], circuit.probes, work.unknowns, 1.0)
        if power == 0:
            error = _solver_error(circuit, factors, work, closed, step)
        state_size, input_size = _largest(term, circuit.weight), 0.0
        for i in range(len(omega)):
            input_size, following[order + i] = max(input_size, abs(term[order + i])), 0.0
            for j in range(len(omega)):
                following[order + i] += factor * omega[i, j] * term[order + j]
        if power <= 1 or state_scale == 0:  # a state at rest takes its scale from the first term that moves it
            state_scale, input_scale = max(state_scale, state_size), max(input_scale, input_size)
        if not (state_size <= _MOST_HUMP * state_scale and input_size <= _MOST_HUMP * input_scale):
            return 0
        small_terms += 1
        if state_size > EPS * state_scale or input_size > EPS * input_scale:
            small_terms = 0
        if small_terms == 2:  # one alone may vanish by symmetry
            if error > _MOST_ERROR * state_scale:
                return -1
            return power + 1
    return 0


@routine
def _fill_side(circuit: StreamCircuit, side: Array, closed: Flags, term: Array, order: int) -> None:
    for row in range(len(side)):
        side[row] = 0.0
    add_columns(side, circuit.feed, term, 1.0)
    for switch in range(len(circuit.drops)):
        side[circuit.drop_rows[switch]] += closed[switch] * circuit.drops[switch] * term[order]


@routine
def _solver_error(circuit: StreamCircuit, factors: Factors, work: StreamScratch, closed: Flags, step: float) -> float:
    """Give how far a step of refinement would move z within this step."""
    _fill_side(circuit, work.side, closed, work.terms[0], len(work.state))
    add_columns(work.side, circuit.matrix, work.unknowns, -1.0)
    solve(factors, work.side, work.unknowns)
    apply_rows(work.spare, circuit.rates, work.unknowns, step)
    return _largest(work.spare, circuit.weight)


@routine
def _largest(vector: Array, weight: Array) -> float:
    largest = 0.0
    for k in range(len(weight)):
        largest = max(largest, abs(vector[k]) * weight[k])
    return largest
