"""Gather from a job what a fit needs: its model, its samples, its timing and its first guess."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._names import split_mean
from swdae.captures.capture import end_of
from swdae.circuits.circuit import network_of
from swdae.circuits.labels import closed_switches
from swdae.fitting.channels.given import GivenNoise, read_given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.model.timeline import Drivers
from swdae.jobs.board import check_average
from swdae.jobs.estimating.matching.columns import modes_of_gates
from swdae.jobs.estimating.matching.job import SLOWEST_SCOPE, Job
from swdae.jobs.estimating.matching.triggers import rows_in_periods
from swdae.jobs.own_timing import own_timing
from swdae.model.driving.inputs import as_source
from swdae.model.driving.retiming import retimed
from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.model.laws.record import laws_of
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching
from swdae.model.system import physics_of, state_vector

_LEAST_ROWS_PER_PERIOD = 8
"""Fewer show no waveform, so they are a firmware's samples and no scope's."""
_MOST_PERIODS = 10**9
"""A run through more would take hours, and nearly always comes from a wrong unit of time."""
_MOST_TIME = 2.0**40
"""In periods. Beyond it a time no longer tells the phase within one."""


def setup_of(job: Job, tick: Callable[[], None]) -> Setup:
    """Gather what a fit needs. Its parameters are still to be chosen."""
    system, settings, user_model = job.system, job.settings, job.user_model
    timing, time = _timing(job)
    sensors = tuple(job.measured)
    noise, factors = read_given(job.filter, system, sensors, len(time), job.sensor_impulses)
    steps = np.array([job.steps[column] for column in job.measured.values()])
    samples = Samples(sensors, time, job.samples, steps, job.sensor_impulses, factors)
    average = job.board.sampling.average
    late = network_of(user_model.circuit).late_switches if user_model.circuit else frozenset()
    drivers = Drivers(_closed_switches(job), settings.gate_delay * bool(job.gate_columns), late, user_model.dead_time)
    input_noise = np.array([job.inputs[name].noise if name in job.inputs else 0.0 for name in system.inputs])
    unknown = np.isin(system.states, job.unknown_states)
    is_source = unknown & ~np.isin(system.states, list(physics_of(system).unknowns))
    if (laws := laws_of(system)) and any(law.is_source for law in laws.each):
        is_source[:] = False  # a factor that leapt about would take the filter beyond its tangents
    setup = Setup(
        user_model.plant(system.outputs, settings.wanted, physics_of(system).commutation is not None),
        samples,
        GivenNoise(
            replace(noise, inputs=input_noise * np.sqrt(samples.interval), stepping=is_source & (noise.process > 0)),
            tick,
        ),
        timing,
        {name: _source(each.samples, name, time, settings.hold, average) for name, each in job.inputs.items()},
        unknown,
        state_vector(system, job.by_state("initial"), "--initial", user_model.stated_state(system)),
        state_vector(system, job.by_state("initial_std"), "--initial-std", np.nan),
        drivers=drivers,
        idle=user_model.idle_mode(),
        average=average,
        sources=job.commands.levels() if job.commands else {},
    )
    is_sparse = setup.switches and setup.period < _LEAST_ROWS_PER_PERIOD * samples.interval
    setup = replace(setup, is_log=settings.describe_a_log or is_sparse or samples.interval >= SLOWEST_SCOPE)
    check_average(job.board, time)
    _check_span(setup)
    if isinstance(timing, Switching):  # nothing is known of the switching before a recording
        samples.values[time - average < timing.start] = np.nan
    for k in np.flatnonzero([split_mean(name)[1] for name in sensors]):
        samples.values[time < setup.first + setup.period, k] = np.nan
    return setup


def _source(samples: Array | PiecewiseLinear, name: str, time: Array, hold: bool, average: float) -> Source:
    """An averaged sample stands for the middle of its window, or if it is held for all of it."""
    source = as_source(samples, name, time, hold)
    if not average:
        return source
    return retimed(source, -average if hold else -average / 2, 1.0)


def _check_span(setup: Setup) -> None:
    first, last = setup.samples.time[[0, -1]] / setup.period
    if last - first > _MOST_PERIODS or max(abs(first), abs(last)) > _MOST_TIME:
        raise SwdaeError(
            f"The log runs from period {first:.3g} to period {last:.3g} of the switching. Check the unit of "
            "its times, and count them from a period's start with --shift."
        )


def _timing(job: Job) -> tuple[Switching | OwnTiming, Array]:
    """Give the timing, and the rows' times. Those that miss a trigger narrowly are put on it."""
    time, settings, schedule = job.capture.time, job.settings, job.schedule
    first, end = float(time[0]), end_of(job.capture)
    aligned = settings.shift is not None or settings.sample is not None
    if job.commands:
        return job.commands.timing(aligned or job.commands.modulator.terms.period_moves), job.commands.clock.time_of(
            job.commands.rows
        )
    if schedule is None:
        return Switching(
            list(job.system.modes), [end - first + (settings.average or 0.0)], start=first - (settings.average or 0.0)
        ), time
    # Impulses are tied to the switches at which they were measured.
    if job.recorded or job.impulses is not None:
        return part_between(schedule, max(first - (settings.average or 0.0), min(schedule.start, first)), end), time
    if settings.sample is not None and schedule.period:
        time = rows_in_periods(time, schedule.period, job.board.sampling) * schedule.period
    return own_timing(job.user_model, aligned), time


def _closed_switches(job: Job) -> Callable[[Hashable], tuple[bool, ...]] | None:
    if job.user_model.circuit:
        switches = job.user_model.circuit.switches
        return lambda mode: tuple(name in closed_switches(mode) for name in switches)
    if job.gate_columns:
        patterns = {mode: bits for bits, mode in modes_of_gates(job.system, len(job.gate_columns)).items()}
        return lambda mode: tuple(bit == "1" for bit in patterns[mode])
    return None
