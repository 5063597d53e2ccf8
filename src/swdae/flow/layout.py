"""The flat arrays that kernels work on.

The propagated vector is s = [z, w]: a mode's slow coordinates, padded to the number of states, then the input
generator's state. Mode 0 stands for the time before the start, and holds x(t₀⁻) unchanged.
"""

from typing import NamedTuple

from swdae._arrays import Array, Integers

LANES = 4
"""Rows are padded to a multiple of this."""

# Why a kernel returned. YIELDED only lets Python answer an interrupt.
DONE, NEED_MODE, LOG_FULL, FULL, NO_CONSISTENT_MODE, CHATTERING, YIELDED = 0, -1, -2, -3, -4, -5, -6
# What happens at a stop. SWITCH and RESET can coincide.
SAMPLE, SWITCH, RESET, COMMUTE, PAUSE = 0, 1, 2, 4, 8
# The entries of `RunState.at`.
(
    NEXT_SAMPLE,
    NEXT_SWITCH,
    NEXT_RESET,
    MODE,
    SCHEDULED,
    CLOSED,
    LOGGED,
    WANT_CLOSED,
    WANT_SCHEDULED,
    WANT_FLIP,
    TURN,
    BURST,
) = range(12)
# The entries of `RunState.clock`.
NOW, ORIGIN, ENTERED, BURST_START = range(4)
# The rows of `RunState.vectors`.
STATE, TRIAL, BEFORE, AFTER, WORK = range(5)


class Maps(NamedTuple):
    """Each mode's maps, transposed. The columns of a readout are the states, the outputs, then the guards."""

    enter: Array  # (modes, states, width): z from x(t⁻)
    readout: Array  # (modes, size of s, width): from s
    impulse: Array  # (modes, orders, states, width): from x(t⁺) − x(t⁻)
    direct: Integers  # (modes,): whether z is x itself, which spares most products
    sensors: Array  # (modes, outputs, width): the outputs' columns of the readout, as rows
    kicked: Integers  # (modes,): whether a reset of the inputs can cause an impulse
    modes: Integers  # (sets of closed diodes, scheduled modes): the mode, or −1 if not built yet
    flips: Integers  # (sets of closed diodes, guards): the set with one diode changed, or −1
    tolerance: Array  # (modes, guards)
    strides: Array  # (modes, size of s + 2, 2): the first step between guard checks; then each ringing's life and step


class Timetable(NamedTuple):
    """What lies ahead. The times of switches and resets end with infinity."""

    time: Array
    switch_time: Array
    switch_mode: Integers
    reset_time: Array
    reset_value: Array  # (resets, size of w)


class RunState(NamedTuple):
    """Where a run stands."""

    at: Integers
    clock: Array
    vectors: Array


class Log(NamedTuple):
    """Events as they happen. With no room at all, none are kept."""

    time: Array
    what: Integers  # (events, 2): the new mode, and the kind of stop
    before: Array  # (events, states or 0)
    after: Array  # left unset on entering a direct mode, where nothing jumps
