"""Prepare generators for `exponential`, and own the arrays that it works on."""

import threading
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.flow.arithmetic.lanes import (
    aligned,
    grown,
    padded,
)
from swdae.flow.exponentials import TERMS, Flows, Pace, SlotKey, tabulate
from swdae.flow.records import new_table
from swdae.pencil.balance import balance_similar

LEAST_RATE = 1e-30
"""Stands for the rate of a generator that is zero, so that it can be divided by."""
_LEAST_SPARSE, _MOST_FILLED = 64, 0.1
"""A sparse product wins from this size on, if no more than this share of the entries are filled."""
_TABLE_BYTES = 2**24
"""The exponentials that one run keeps."""


class Expansion(NamedTuple):
    """One generator's entries in `Flows.series` and `Flows.pace`."""

    terms: Array
    rate: float
    chain: int


def expand(generator: Array, driven: int | None = None) -> Expansion:
    """Prepare a generator. The states from `driven` on make inputs, whose coupling does not limit the step."""
    if driven is None:
        driven = len(generator)
    blocks = generator[:driven, :driven], generator[driven:, driven:]
    rate = max(LEAST_RATE, *(np.abs(balance_similar(block)[0]).sum(1).max(initial=0.0) for block in blocks))
    terms = np.empty((TERMS, *generator.shape))
    terms[0] = generator.T / rate
    first = _for_products(terms[0])
    for k in range(1, TERMS):
        np.divide(first @ terms[k - 1], k + 1, out=terms[k])
    return Expansion(terms, rate, longest_chain(generator))


def _for_products(matrix: Array) -> Any:
    """Give a matrix in the form that is quickest to multiply by."""
    if len(matrix) < _LEAST_SPARSE or np.count_nonzero(matrix) > _MOST_FILLED * matrix.size:
        return matrix
    import scipy.sparse

    return scipy.sparse.csr_array(matrix)


class FlowTable:
    """Generators of one size, prepared for `exponential`. The leading `noisy` states may be driven by noise."""

    def __init__(self, size: int, noisy: int = 0, slots: int = 1024) -> None:
        width, narrow = padded(size), padded(noisy)
        while slots > 4 and slots * size * width * 8 > _TABLE_BYTES:
            slots //= 2
        self.count = 0
        keys = new_table(SlotKey, slots)
        keys["generator"] = -1
        self.flows = Flows(
            series=np.zeros((1, TERMS, size, width)),
            noise=np.zeros((1, TERMS * bool(noisy), noisy, narrow)),
            pace=new_table(Pace, 1),
            keys=keys,
            table=aligned(slots + 2, size, width),
            roots=aligned(slots + 2, noisy, narrow),
            work=np.zeros(1),
        )

    def reserve(self, number: int | None = None) -> int:
        """Give the number of a new generator. With a `number`, it replaces one of its size."""
        if number is None:
            number, self.count = self.count, self.count + 1
        else:
            owners = self.flows.keys["generator"]
            owners[owners == number] = -1
            self.flows.noise[number] = 0.0
        series, noise, pace = (grown(array, (self.count,)) for array in self.flows[:3])
        self.flows = Flows(series, noise, pace, *self.flows[3:])
        return number

    def add(self, expansion: Expansion, intensity: Array | None = None, number: int | None = None) -> int:
        """Store a generator, padded with zeros, under the number that `reserve` gives."""
        number = self.reserve(number)
        series, noise, pace = self.flows[:3]
        size = expansion.terms.shape[1]
        series[number, :, :size, :size], pace[number] = expansion.terms, (expansion.rate, expansion.chain)
        if intensity is not None:
            size, term = len(intensity), intensity / expansion.rate
            rates = _for_products(expansion.terms[0, :size, :size].T)
            for k in range(noise.shape[1]):
                noise[number, k, :size, :size] = term
                term = rates @ term
                term = (term + term.T) / (k + 2)
        return number


def longest_chain(generator: Array) -> int:
    """The power of A in which the last of its exponential's entries appears."""
    links = (generator != 0).astype(np.float32)
    reached = np.eye(len(links), dtype=np.float32)
    for power in range(TERMS):
        wider = np.sign(reached + reached @ links)
        if np.array_equal(wider, reached):
            return power
        reached = wider
    return TERMS


class Exponential:
    """exp(A τ) as a function of τ, for use from Python."""

    def __init__(self, generator: Array) -> None:
        self._size, self._lock = len(generator), threading.Lock()
        self._table = FlowTable(self._size, slots=2)
        self._table.add(expand(generator))

    def __call__(self, steps: Array | float) -> Array:
        times = np.array(steps, dtype=float, ndmin=1)
        out = np.empty((len(times), self._size, self._size))
        with self._lock:  # threads may share a system, and with it this table
            done = 0
            while done < len(times):
                done += tabulate(self._table.flows, 0, times[done:], out[done:])
        if np.ndim(steps):
            return out
        return out[0]
