"""The arrays of a parametric model and of its sensitivities.

A value enters a mode through a port: a signal q is read from the mode, and gain × q is fed back into it. The change of
a resistance, for one, adds a voltage in proportion to the resistor's current. Each port has a lane, which is one
column of the sensitivities. Lanes for the times of events, and for the first state, follow those of the ports.
"""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.flow.records import Table

# What a run did last, which decides whether a commutation's time depends on the values.
AFTER_EVENT, AFTER_FLOW, AFTER_SAMPLE = range(3)

KEPT = -1
"""In `Marks.column`: the state stays as it is."""


class OpenModes(NamedTuple):
    """Each mode with its ports open, and the gains that close them.

    The rows of a matrix are z', the readout, then what the ports read. Its columns are z, each order of the impulse
    from x(t⁺) − x(t⁻), the inputs and their derivatives, then what the ports feed.
    """

    matrix: Array  # (modes, rows, width)
    projector: Array  # (modes, states, states): z from x(t⁻), with the ports open
    tolerance: Array  # (modes, guards): the least that each guard gets
    port_row: Integers  # (ports,)
    port_column: Integers  # (ports,)
    gain: Array  # (ports,)
    feed: Array  # (inputs and their derivatives, size of w)
    omega: Array  # (size of w, size of w)
    process: Array  # (states,): the intensity of white noise on each
    input_noise: Array  # (inputs,): the same
    sizes: Array  # (states,)


class Scratch(NamedTuple):
    """Room in which one mode is closed."""

    matrix: Array  # (rows, width)
    joined: Array  # (rows, width of s): on s = [z, w]
    entry: Array  # (states, width of s + states + ports, padded)
    square: Array  # (states, narrow)
    row: Array  # the widest of these


class Ports(NamedTuple):
    """How each closed mode answers a small change of each lane, which is the last axis.

    With q = sense s and the impulse a = area (x(t⁺) − x(t⁻)), summed over the layers:
        δz' = J δz + inject q,    δread = R δz + through q,    δz(t⁺) = P δx(t⁻) + inject a + entry q.
    A port needs one layer. A value that changes the matrices in any other way takes one for each of their columns.
    """

    inject: Array  # (modes, layers, 2, states, lanes): and J times it
    sense: Array  # (modes, layers, 2, size of s, lanes): and the same for q'
    through: Array  # (modes, layers, readout, lanes)
    area: Array  # (modes, layers, states, lanes)
    entry: Array  # (modes, layers, states, lanes)


class Progress:
    """The running numbers of the sensitivities."""

    last: int  # AFTER_EVENT, AFTER_FLOW or AFTER_SAMPLE
    reach: float  # the largest ‖A τ‖ of one step of the quadrature
    pivot: float  # the time at which a lane that grows with time is zero
    first_delay: int  # the first lane of the events' times


class ResponseKey:
    """Which step a slot of `Tangent.responses` is for."""

    mode: int
    step: float
    spent: float  # steps of the quadrature so far, or infinity once the slot is filled


class Tangent(NamedTuple):
    """The sensitivities S = ∂z/∂lanes of a run, and scratch space. With a width of zero, none are carried."""

    progress: Progress
    S: Array  # (states, width)
    before: Array  # (states, width): ∂x(t⁻)/∂lanes at an event, and scratch
    late: Array  # (states, width)
    delay: Array  # (width,): ∂t/∂lanes of the last event
    reading: Array  # (2, width)
    q: Array  # (layers or 4, lanes)
    growing: Array  # (lanes,): one where a port's signal is to be multiplied by the time since the pivot
    weights: Array  # (lanes,)
    vectors: Array  # (3, width of s): s at the start of a step, and scratch
    transition: Array  # (states, narrow)
    keys: Table  # (slots,) of ResponseKey
    responses: Array  # (slots + 1, size of s, states, lanes): what a step adds to S, for each entry of s


class Delays(NamedTuple):
    """The derivatives of a timetable's times, by the lanes from `first_delay` on. Either may have no rows."""

    switch: Array
    reset: Array


class Marks(NamedTuple):
    """Resets at which some states take the value of a column of the readout, as a mean's integral starts from zero."""

    kinds: Integers  # (resets or 0,): a bit for each row of `column`
    column: Integers  # (kinds, states)
    factor: Array  # (kinds, states)


NO_DELAYS = Delays(np.zeros((0, 0)), np.zeros((0, 0)))
