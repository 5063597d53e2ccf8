"""The arrays of a system's laws.

A tangent has a row for each law: its slope by each argument, then its constant, then its ratio. The last row holds the
arguments at which it was taken.
"""

from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.exponentials import Flows
from swdae.flow.layout import Maps
from swdae.flow.parametric.layout import OpenModes, Ports, Scratch
from swdae.flow.records import Table

# Why a run cannot go on.
NO_VALUE, NO_SOLUTION, TOO_FAST = range(3)

TRIED, FRESH, SPARE = range(3)
"""The tangents at hand: the one on trial, and two for scratch."""


class StepControl:
    """The running numbers. With the `kept` tangents, they are all that a run remembers of its laws."""

    step: float  # the next one to try
    held_until: float  # the end of the step that the mode is closed for
    extra: int  # steps since `counted_from` that ended at no stop
    counted_from: float
    failure: int
    culprit: int


class LawSettings:
    """What stays the same through a run."""

    accuracy: float
    staleness: float  # the share by which slopes may change before a mode is closed anew
    differentiates: int
    first_argument: int  # among the columns of the readout
    constant: int  # the column of an open mode for the input that is one
    late_state: int  # this and `late_stated` are those of `LateEdges`, or −1
    late_stated: float


class ModeFlags:
    """Of one mode."""

    is_whole: int  # whether it was closed with its noise
    shows: int  # whether a law acts on its readout directly
    steers: int  # whether one acts on a guard directly, so that neighbouring modes agree only with fresh tangents
    late_bits: int


class LawTable(NamedTuple):
    """A table of modes, and all that it takes to close one anew. `open.matrix` has the fixed values in it already."""

    flows: Flows
    quiet: Flows  # the same generators with no noise, for a look ahead
    maps: Maps
    ports: Ports
    open: OpenModes
    scratch: Scratch
    responses: Table  # the keys of `Tangent.responses`
    settings: LawSettings
    pacing: StepControl
    steps: Integers  # (steps, 4): a `Program`'s
    registers: Array
    results: Integers  # (laws, arguments + 2): registers
    column: Integers  # (laws,): of an open mode
    stored: Integers  # (laws, 2): the state of a nonlinear capacitor or inductor and its argument, or −1
    floors: Array  # (states,)
    kept: Array  # (a power of two, laws + 1, arguments + 2): each mode's latest, by the low bits of its number
    tangents: Array  # (3, laws + 1, arguments + 2)
    closed_with: Array  # (modes, laws + 1, arguments + 2)
    acts: Integers  # (modes, laws)
    push: Array  # (modes, laws, states): on z'
    flags: Table  # (modes,) of ModeFlags
    midway: Array  # (laws,): the defects at the middle of a step
    owed: Array  # what z is to gain at the end of the step
    origin: Array  # x(t⁻) at an event, and x at the start of a step
    vectors: Array  # (3, width of s)
