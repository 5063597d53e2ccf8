"""The arrays that the beam's kernel works on. An option is one value of all that is unknown of the mode."""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers

PER_OPTION = 15
"""The hypotheses kept for each option: the candidates within one sample interval, and as many older ones."""
MOST_OPTIONS = 16
"""A slot's number then fits in a byte. The work grows with the square of the options."""
NOT_BORN = 255


class Stops(NamedTuple):
    """Samples, known edges and candidates for unknown ones, in order. A stop with a sample is nothing else."""

    time: Array
    is_sample: np.ndarray
    values: Array  # (stops, outputs)
    weights: Array  # (stops, orders, outputs): the impulses that were measured there
    weight_std: Array
    known: Integers  # the row of `Beam.scheduled` that holds from the stop on
    chances: Array  # (stops, options): of an edge into each option


class Place:
    """Where the kernel goes on after it has returned to Python."""

    stop: int
    slot: int  # the next to carry over the stop, or −1 if its edges are still to be tried
    evidence: float  # the log-likelihood that has been taken out of the weights


class Beam(NamedTuple):
    """The hypotheses. Option k has the slots from k × `PER_OPTION` on. After all those, each has one for a new edge."""

    place: Place
    scheduled: Integers  # (known states, options): the mode's number
    dwell: float
    log_weights: Array  # (slots,): −inf in an empty slot
    since: Array  # (slots,): when the last edge was
    positions: Integers  # (slots, words): a `Position` each
    states: Array
    factors: Array
    own_position: Integers  # the words of the filter's own
    offers: Array  # (slots,): scratch
    uniform: Array  # random numbers
    born: np.ndarray  # (stops, options): the slot that the edge into each option took
    parents: np.ndarray  # (stops, options, paths): the slot that it came from, for the likeliest path and for each draw
