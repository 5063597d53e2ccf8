"""The flat arrays that kernels work on.

The propagated vector is s = [z, w]: a mode's slow coordinates, padded to the number of states, then the input
generator's state. Mode 0 stands for the time before the start, and holds x(t₀⁻) unchanged.
"""

from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.records import Table

LANES = 4
"""Rows are padded to a multiple of this."""

# Why a kernel returned. YIELDED only lets Python answer an interrupt.
DONE, NEED_MODE, LOG_FULL, FULL, NO_CONSISTENT_MODE, CHATTERING, YIELDED, LAW_FAILED = range(0, -8, -1)
# What happens at a stop. SWITCH and RESET can coincide.
SAMPLE, SWITCH, RESET, COMMUTE, PAUSE = 0, 1, 2, 4, 8


class Stride:
    """The longest step between checks of the guards while one ringing lives."""

    life: float
    step: float


class Maps(NamedTuple):
    """Each mode's maps, transposed. The columns of a readout are the states, the outputs, then the guards."""

    enter: Array  # (modes, states, width): z from x(t⁻)
    readout: Array  # (modes, size of s, width): from s
    impulse: Array  # (modes, orders, states, width): from x(t⁺) − x(t⁻)
    number: Integers  # (modes,): the mode's lasting number, as a large table reuses its places
    direct: Integers  # (modes,): whether z is x itself, which spares most products
    sensors: Array  # (modes, outputs, width): the outputs' columns of the readout, as rows
    kicked: Integers  # (modes,): whether a reset of the inputs can cause an impulse
    modes: Integers  # (sets of closed diodes, scheduled modes): the mode, or −1 if not built yet
    flips: Integers  # (sets of closed diodes, guards): the set with one diode changed, or −1
    tolerance: Array  # (modes, guards)
    strides: Table  # (modes, size of s + 2) of Stride: the jump and the first step, then each ringing, fastest first


class Timetable(NamedTuple):
    """What lies ahead. The times of switches and resets end with infinity."""

    time: Array
    switch_time: Array
    switch_mode: Integers
    reset_time: Array
    reset_value: Array  # (resets, size of w)


class Position:
    """Where a run stands in its timetable, in time and among the modes."""

    # These three come first, for `Propagator.rewind`.
    next_sample: int
    next_switch: int
    next_reset: int
    now: float
    origin: float  # when the run started
    entered: float  # when the mode was entered
    mode: int
    scheduled: int  # this and the set of `closed` diodes make the mode
    closed: int
    # What `settle` last tried. Python builds it if it is missing, and `commit` adopts it.
    wanted_scheduled: int
    wanted_closed: int
    wanted_flip: int  # the diode to change in `wanted_closed`, or −1
    logged: int  # events
    burst: int  # commutations since `burst_start`
    burst_start: float
    least_gap: float  # commutations chatter if their mean gap is below this, or below what any run allows


class RunState(NamedTuple):
    """A run's position and its padded vectors."""

    position: Position
    state: Array  # s
    trial: Array  # s after a step or a jump that may yet be refused
    before: Array  # x(t⁻) at an event
    after: Array  # x(t⁺) at an event, and scratch at other times


class Log(NamedTuple):
    """Events as they happen. With no room at all, none are kept."""

    time: Array
    mode: Integers  # the new one's lasting number
    kind: Integers  # of the stop
    before: Array  # (events, states or 0)
    after: Array  # left unset on entering a direct mode, where nothing jumps
    impulse: Array  # (events, states and outputs, or 0): only with laws, as a linear mode's follow from its jump
