"""Exact simulation."""

from typing import Any

import numpy as np

from swdae._arrays import Array, Times
from swdae._errors import SwdaeError, unknown, warn
from swdae.flow.laws.table import mode_table
from swdae.flow.layout import DONE
from swdae.flow.limits import check_size
from swdae.flow.propagator import Propagator
from swdae.model.driving.inputs import Exosystem, make_exosystem
from swdae.model.driving.retiming import running_since
from swdae.model.given import Inputs, StateLike
from swdae.model.modes.mode import Mode
from swdae.model.schedules.rescheduling import part_between, repeating_since
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, as_system, family_of, first_state
from swdae.model.times import check_times
from swdae.simulation.signals import check_finite
from swdae.simulation.simulate_kernel import simulate_samples
from swdae.simulation.steady import steady_period, steady_state
from swdae.simulation.stream import stream
from swdae.simulation.trajectory import Trajectory, describe_events

CHUNK = 2**18
"""How many samples a kernel takes at a time, which bounds its memory."""


def simulate(
    system: SwitchedSystem | Mode,
    switching: Switching | None,
    time: Times,
    *,
    inputs: Inputs | None = None,
    initial_state: StateLike | None = None,
    hold: bool = False,
    start: str | None = None,
) -> Trajectory:
    """Solve E_σ x' = A_σ x + B_σ u, y = C_σ x + D_σ u in the sense of distributions, with no time-stepping error.

    Parameters
    ----------
    switching
        The schedule. None serves for a system with one mode, which then starts at ``time[0]``.
    time
        Where to sample. A sample at a switch is the value after it; a time given twice gives the left limit, then the
        right.
    inputs
        Constants of shape (m,), samples of shape (samples, m), or a list or mapping of constants, samples, `Sine`,
        `PiecewiseLinear` and functions of time. A function is followed by straight lines, within 1e-7 of its peak.
        An input that is left out takes the system's `input_values`, or else zero.
    initial_state
        x(t₀⁻), as a vector or by name. It need not be consistent, and defaults to zero.
    hold
        Keep each input sample until the next, in place of joining them with straight lines.
    start
        "steady" begins in the periodic steady state, as if all that repeats had always done so. A lead-in is dropped,
        and `initial_state` serves only for what never decays.
    """
    system, time = as_system(system), check_times(time, "time")
    switching = resolve_switching(system, switching, time)
    exosystem = make_exosystem(inputs, system.inputs, system.input_values, time, hold, switching.start)
    initial = first_state(system, initial_state)
    if not starts_steady(start):
        return run_simulation(system, switching, time, exosystem, initial)
    period = steady_period(switching, exosystem)
    first, last = switching.start, max(time[-1], switching.start + period) + period
    if switching.periodic:
        switching = repeating_since(switching, first)
    return simulate_steady(system, part_between(switching, first, last), period, time, exosystem, initial)


def starts_steady(start: str | None) -> bool:
    """Check the `start` of a simulation."""
    if start not in (None, "steady"):
        raise unknown("start", start, ["steady"])
    return start is not None


def simulate_steady(
    system: SwitchedSystem, switching: Switching, period: float, time: Array, exosystem: Exosystem, guess: Array
) -> Trajectory:
    """Simulate from the state that the first `period` of a finite schedule brings back."""
    first = switching.start
    schedule_of(switching).check_covers(time)
    exosystem = Exosystem(tuple(running_since(source, first) for source in exosystem.sources))
    if not system.states:
        return run_simulation(system, switching, time, exosystem, guess)
    steady = steady_state(system, part_between(switching, first, first + period), exosystem, guess)
    if doubt := steady.doubt:
        warn(doubt)
    return run_simulation(system, switching, time, exosystem, steady.state)


def run_simulation(
    system: SwitchedSystem, switching: Switching, time: Array, exosystem: Exosystem, initial: Array
) -> Trajectory:
    """Simulate, given checked arguments."""
    n, switches = len(system.states), schedule_of(switching).count(time[-1])
    check_size(len(time), "samples", n, 1 + n + len(system.outputs))
    check_size(switches, "switches", n, 3 + 2 * n)  # the time, the mode, the cause, and the states before and after
    if streamed := stream(system, switching, time, exosystem, initial):
        return streamed
    propagator = Propagator(mode_table(system, exosystem), exosystem, switching.start, initial)
    propagator.keep_events(switches + 16, n)
    states, outputs = np.empty((len(time), n)), np.empty((len(time), len(system.outputs)))
    for rows, _, timetable in propagator.timetables(switching, time, CHUNK):
        while (
            propagator.run(simulate_samples, timetable, states[rows], outputs[rows], propagator.mode_table.laws) != DONE
        ):
            pass
    check_finite(time, states)
    return Trajectory(
        system, time.copy(), states, outputs, *describe_events(propagator.mode_table, propagator.events())
    )


def resolve_switching(system: SwitchedSystem, switching: Any, time: Array, pieces: int = 1) -> Switching:
    """Check a schedule against the system and the samples, or make one of equal `pieces` for a system with one mode."""
    if switching is None:
        if len(system.modes) != 1:
            raise SwdaeError("This system switches, so it needs a Switching.")
        span = (time[-1] - time[0]) or 1.0
        durations = [2 * span]  # the last sample is no left limit
        if pieces > 1:
            durations = [span / pieces] * (pieces + 1)
        switching = Switching([*system.modes] * len(durations), durations, start=time[0])
    schedule_of(check_switching(system, switching)).check_covers(time)
    return switching


def check_switching(system: SwitchedSystem, switching: Any) -> Switching:
    """Check that a schedule names only the system's modes."""
    if not isinstance(switching, Switching):
        raise SwdaeError(f"switching must be a swdae.Switching, not {type(switching).__name__}.")
    family_of(system).check_modes(schedule_of(switching).labels)
    return switching
