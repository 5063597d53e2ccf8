"""A circuit's periodic steady state."""

from collections.abc import Iterable
from typing import Any

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.circuits.equations.operating_point import stated_state
from swdae.circuits.gates import schedule as gates
from swdae.circuits.network import PILOT_CYCLES, Network
from swdae.model.driving.inputs import make_exosystem
from swdae.model.system import named_vector
from swdae.simulation.simulate import simulate_steady
from swdae.simulation.trajectory import Trajectory

_SHARE_OF_A_STILL_RUN = 1e-3
"""Where nothing repeats, the steady state is the equilibrium over this share of the run, before any step."""


def steady_run(network: Network, time: Array, probes: Iterable[str], ideal: bool, given: Any) -> Trajectory:
    """Simulate the periodic steady state. It needs no operating point: the search starts at the stated values."""
    system, period = network.own_system(probes, ideal), _period(network)
    schedule = network.running_schedule(0.0, max(time[-1], period) + period)
    exosystem = make_exosystem(None, system.inputs, system.input_values, time, False)
    guess = named_vector(given, network.states, "initial_state", "state", stated_state(network.fit().netlist))
    return simulate_steady(system, schedule, period, time, exosystem, guess)


def _period(network: Network) -> float:
    period = network.repeating_period()
    if period is None and gates.cycles(network.waveforms(sources=True), 1.0):
        raise SwdaeError("There is no periodic steady state, as the gates and the sources have no common period.")
    return period or network.horizon(1, PILOT_CYCLES) * _SHARE_OF_A_STILL_RUN
