"""A circuit's periodic steady state."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, muted_warnings
from swdae.circuits.equations.operating_point import stated_state
from swdae.circuits.gates import schedule as gates
from swdae.circuits.labels import closed_switches
from swdae.circuits.network import PILOT_CYCLES, Network
from swdae.model.driving.inputs import make_exosystem
from swdae.model.system import named_vector
from swdae.model.times import INSTANT
from swdae.simulation.simulate import simulate, simulate_steady
from swdae.simulation.trajectory import Trajectory

_SHARE_OF_A_STILL_RUN = 1e-3
"""Where nothing repeats, the steady state is the equilibrium over this share of the run, before any step."""
_RUN_IN = 100
"""Cycles. An inductor's current reaches its limit in far fewer."""


def steady_run(network: Network, time: Array, probes: Iterable[str], ideal: bool, given: Any) -> Trajectory:
    """Simulate the periodic steady state. It needs no operating point: the search starts at the stated values."""
    period = _period(network)
    schedule = network.running_schedule(0.0, max(time[-1], period) + period)
    guess = named_vector(given, network.states, "initial_state", "state", stated_state(network.fit().netlist))

    def run(circuit: Network, times: Array) -> Trajectory:
        system = circuit.own_system(probes, ideal)
        exosystem = make_exosystem(None, system.inputs, system.input_values, times, False)
        return simulate_steady(system, schedule, period, times, exosystem, guess)

    # A latch, or a switch with hysteresis, is part of the state: it must begin the period as it ends it.
    memory = frozenset(each.name for each in network.prepare().free if each.switch.hysteresis and not each.is_diode)
    if not memory:
        return run(network, time)
    if network.repeating_period():
        guess = _run_in(network, ideal, period, guess)
    tried: list[frozenset[str] | None] = [None]
    while True:
        with muted_warnings():
            last = run(network, np.array([period * (1 - INSTANT)])).events.modes[-1]
        if (closed := memory.intersection(closed_switches(last))) == tried[-1]:
            return run(network, time)
        if closed in tried:
            raise SwdaeError(f"No periodic steady state was found: {listing(sorted(memory))} may repeat more slowly.")
        tried.append(closed)
        network = network.remembering(closed)


def _run_in(network: Network, ideal: bool, period: float, guess: Array) -> Array:
    """Let a loop take hold. From a state at which it saturates, Newton's method leaps to where it always would."""
    stop = period * math.ceil(_RUN_IN / gates.cycles(network.waveforms(sources=True), period))
    with suppress(SwdaeError), muted_warnings():
        schedule = network.running_schedule(0.0, stop + period)
        return simulate(network.own_system((), ideal), schedule, [stop], initial_state=guess).states[-1]
    return guess


def _period(network: Network) -> float:
    period = network.repeating_period()
    if period is None and gates.cycles(network.waveforms(sources=True), 1.0):
        raise SwdaeError("There is no periodic steady state, as the gates and the sources have no common period.")
    return period or network.horizon(1, PILOT_CYCLES) * _SHARE_OF_A_STILL_RUN
