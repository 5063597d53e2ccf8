"""Gather from a job what a fit needs: its model, its samples, its timing and its first guess."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from swdae.captures.capture import end_of
from swdae.circuits.circuit import network_of
from swdae.circuits.equations.operating_point import stated_state
from swdae.circuits.labels import closed_switches
from swdae.fitting.channels.given import read_given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.plant import Plant
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.jobs.estimating.matching.columns import modes_of_gates
from swdae.jobs.estimating.matching.job import Job
from swdae.model.driving.inputs import as_source
from swdae.model.schedules.rescheduling import part_between, repeating_since
from swdae.model.schedules.switching import Switching
from swdae.model.system import physics_of, state_vector


def plant_of(job: Job) -> Plant:
    """Give the job's model, with values that can be changed."""
    user_model, unknown = job.user_model, job.settings.unknown
    outputs, commutate = job.system.outputs, physics_of(job.system).commutation is not None
    if user_model.circuit:
        return Plant.of_circuit(user_model.circuit, lambda each: user_model.system(outputs, unknown, commutate, each))
    return Plant.of_matrices(user_model.matrices, lambda each: user_model.system(outputs, unknown, commutate, each))


def setup_of(job: Job, tick: Callable[[], None]) -> Setup:
    """Gather what a fit needs. Its parameters are still to be chosen."""
    system, time = job.system, job.capture.time
    steps = np.array([job.steps.get(job.measured.get(name, ""), 0.0) for name in system.outputs])
    given, factors = read_given(job.filter, system, len(time), job.impulses)
    recorded = {name: as_source(values, name, time, job.settings.hold) for name, values in job.inputs.items()}
    unknown = np.isin(system.states, job.unknown_states)
    guess = {name: value for name, value in job.user_model.input_levels().items() if name in job.unknown_states}
    stated_delay = job.settings.gate_delay if job.gate_columns else 0.0
    return Setup(
        plant_of(job),
        Samples(time, job.outputs, steps, job.impulses, factors),
        replace(given, tick=tick),
        _timing(job),
        recorded,
        unknown,
        state_vector(system, _stated_state(job) | guess | job.by_state("initial"), "--initial"),
        state_vector(system, job.by_state("initial_std"), "--initial-std", np.nan),
        closed=_closed_switches(job),
        stated_delay=stated_delay,
        idle=job.user_model.idle_mode(),
    )


def _stated_state(job: Job) -> dict[str, float]:
    """Give a netlist's IC= and .ic. They are zero where it has none."""
    circuit = job.user_model.circuit
    if circuit is None:
        return {}
    return dict(zip(circuit.states, stated_state(network_of(circuit).fit().netlist).tolist(), strict=True))


def _timing(job: Job) -> Switching | OwnTiming:
    first, end, schedule = float(job.capture.time[0]), end_of(job.capture), job.schedule
    if schedule is None:
        return Switching(list(job.system.modes), [end - first], start=first)
    # Impulses are tied to the switches at which they were measured.
    if job.recorded or job.impulses is not None:
        return part_between(schedule, first, end)
    aligned, circuit = job.settings.shift is not None, job.user_model.circuit
    if circuit:
        network = network_of(circuit)
        period = network.repeating_period()
        return OwnTiming(lambda start, stop: circuit.switching(stop, start), network.running_schedule, period, aligned)
    own = job.user_model.own_switching(None)
    assert own is not None
    if not own.periodic:
        return part_between(own, first, end)
    return OwnTiming(
        partial(part_between, own),
        lambda start, stop: part_between(repeating_since(own, start), start, stop),
        own.period,
        aligned,
    )


def _closed_switches(job: Job) -> Callable[[Hashable], tuple[bool, ...]] | None:
    if job.user_model.circuit:
        switches = job.user_model.circuit.switches
        return lambda mode: tuple(name in closed_switches(mode) for name in switches)
    if job.gate_columns:
        patterns = {mode: bits for bits, mode in modes_of_gates(job.system, len(job.gate_columns)).items()}
        return lambda mode: tuple(bit == "1" for bit in patterns[mode])
    return None
