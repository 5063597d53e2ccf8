"""Find a board's course: in a log, or in the netlist's own run through its sources' cycle."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, muted_warnings
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.course import Course
from swdae.accuracy.course_budget import CourseBudget
from swdae.accuracy.operating_point import repeating_gates
from swdae.accuracy.row_filter import RowNoise
from swdae.circuits.circuit import network_of
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.parameters import ON_THE_BOARD, TYPICAL, correlation_factor
from swdae.fitting.model.patterns import typical_period
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.steady import steady_state
from swdae.fitting.model.timeline import Timeline
from swdae.jobs.board import Board, noise_levels, stated_start
from swdae.jobs.estimating.fit_setup import setup_of
from swdae.jobs.estimating.matching.commands import LoggedCommands
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.matching.records import read_record
from swdae.jobs.firmware.operating import (
    exact_model,
    factors_of,
    movement_levels,
    sensor_noise,
    steady_inputs,
    with_known_factors,
    with_priors,
)
from swdae.jobs.firmware.pwm import own_gates
from swdae.model.driving.retiming import running_since, source_period
from swdae.model.driving.sources import PiecewiseLinear, Sine, level_range
from swdae.model.schedules.switching import Switching, pattern_period
from swdae.model.system import physics_of

MOST_ROWS, MOST_STATES = 2**14, 48
"""Of a course. The analysis of so many takes seconds, and its time grows with the cube of the states."""
_LEAST_ROWS = 48
_CYCLES, _QUICK_ROWS = 3, 1500
"""Of the sources, in a netlist's own run, of which a third is the filter's to settle in. If that takes fewer rows than
these, it is done several times over."""
_MAINS = 0.25
"""A voltage that reverses is the mains if its peak is this share of the largest. A smaller one is a disturbance."""
_MODULATED = 8
"""Gates whose pattern has so many pulses follow a sine."""
_OPEN_MOVEMENT = 3e-3
"""Of its size, per root of a period. An unknown whose movement was not said is followed so, to see how it moves."""
_SWING = 0.02
"""Of its peak. An input that moves less is constant but for its noise."""
_SCOPE_POINTS = 256
"""In a cycle of the sources, if no triggers are given."""


class LoggedCourse(NamedTuple):
    """A course and its commands.

    Attributes
    ----------
    inputs
        The samples of the measured ones, at each row.
    movement
        How fast each state moves at random in it, per root of a period.
    smooth
        The measured inputs that swing smoothly. The others hold from one sample to the next.
    shows_values
        False beside an unknown factor, or an unknown load on a DC supply. Its movement would pass for what values do.
    """

    course: Course
    commands: LoggedCommands | None
    inputs: Array
    movement: Array
    smooth: tuple[str, ...]
    shows_values: bool = True
    notes: tuple[str, ...] = ()


def logged_course(board: Board) -> LoggedCourse:
    """Match the log up as `estimate` does, and follow the board through it."""
    assert board.extent.over is not None
    _require_few_states(board)
    noise, notes = sensor_noise(board), []
    settings = replace(board.settings, measure=board.measured, probe=None, need=None, process_noise=None)
    with muted_warnings():
        raw = read_record(board.extent.over, board.model, settings, lambda _: None)
    job = Job.match(board.model, raw, settings)
    setup = setup_of(job, lambda: None)
    time, values = setup.samples.time, setup.samples.values
    if len(time) < _LEAST_ROWS:
        raise SwdaeError(f"--over: the log has {len(time)} rows, and a course takes at least {_LEAST_ROWS}.")
    if len(time) > MOST_ROWS:
        notes.append(f"The course is that of the log's first {MOST_ROWS:,} rows, of {len(time):,}.")
    samples = Samples(tuple(board.measured), time[:MOST_ROWS], values[:MOST_ROWS], setup.samples.steps)
    period = job.commands.modulator.period if job.commands else setup.period
    exact = exact_model(board, period, steady_inputs(board.system), setup.guess)
    timeline = setup.as_written.with_gates(job.commands.running if job.commands else setup.as_written.gates)
    columns = {name: job.capture[column] for name, column in job.input_columns.items()}
    smooth = tuple(name for name, column in columns.items() if _is_smooth(column))
    sources = tuple(
        PiecewiseLinear(each.time, each.values, hold=True)
        if name in columns and name not in smooth and isinstance(each, PiecewiseLinear)
        else each
        for name, each in zip(job.system.inputs, timeline.sources, strict=True)
    )
    timeline = replace(timeline, sources=sources, recorded=exact.measured_inputs, drivers=exact.drivers, period=period)
    peaks = dict(zip(board.measured, samples.peaks.tolist(), strict=True))
    peaks |= {name: float(np.nanmax(np.abs(column))) for name, column in columns.items()}
    typical = ON_THE_BOARD if setup.is_log else TYPICAL
    augmented = with_priors(board, exact, timeline, setup.guess, peaks, typical, samples.end)
    movement, sizes = movement_levels(board, period), with_known_factors(board, setup.sizes)
    is_open = np.array(
        [board.drifts.get(name, 0.0) is None and not _is_constant(board, name) for name in board.system.states]
    )
    first, input_noise = FirstState(setup.guess, sizes), noise_levels(board, list(board.inputs), 0.0)
    tried, is_source = np.where(is_open, _OPEN_MOVEMENT * sizes, movement), ~np.isin(exact.system.states, exact.values)
    shows_values = not tried[factors_of(board) if smooth or needs_a_course(board) else is_source].any()
    levels = RowNoise(
        noise, input_noise, tried, correlation_factor(augmented.parameters), adapts=True, follows=shows_values
    )
    course = Course.follow(augmented, timeline, samples, first, levels)
    if shows_values and augmented.parameters:  # once more, without the combinations along which that filter drifts
        budget = CourseBudget(course, tried, sizes, tried).following(
            range(len(augmented.parameters)), course.disturbance
        )
        course = Course.follow(
            augmented, timeline, samples, first, levels._replace(moved=budget.row_noise(noise, input_noise).moved)
        )
    inputs = np.reshape([columns[name][:MOST_ROWS] for name in board.inputs], (len(board.inputs), len(samples.time))).T
    return LoggedCourse(
        course,
        job.commands,
        inputs,
        np.where(is_open, _seen_movement(course), movement),
        smooth,
        shows_values,
        tuple(notes),
    )


def _is_smooth(samples: Array) -> bool:
    """Whether it swings widely, and its last change says much of its next."""
    samples = samples[~np.isnan(samples)]
    is_wide = len(samples) > 2 and np.ptp(samples) > _SWING * np.abs(samples).max()
    return bool(is_wide and np.mean(np.diff(samples, 2) ** 2) < np.mean(np.diff(samples) ** 2) / 2)


def _is_constant(board: Board, unknown: str) -> bool:
    return unknown in physics_of(board.system).unknowns or unknown.startswith("offset(")


def _seen_movement(course: Course) -> Array:
    """Give the level of the random walk that moves as far in a sixth of the course."""
    states, lag = course.states[course.late], len(course.states) // 6
    return np.asarray(
        np.sqrt(np.mean((states[lag:] - states[:-lag]) ** 2, 0) / (lag * course.linearised.elapsed.mean()))
    )


def _require_few_states(board: Board) -> None:
    if len(board.system.states) > MOST_STATES:
        raise SwdaeError(
            f"The model has {len(board.system.states)} states, and the limit for a course is {MOST_STATES}. "
            "swdae estimate gives the error bars on a log."
        )


def needs_a_course(board: Board) -> bool:
    """Whether no steady state stands for the board: it has the mains, a state that turns, or modulated gates."""
    return bool(alternating(board)) or _carrier(board) is not None


def alternating(board: Board) -> list[str]:
    """Name the mains, each unknown sine, and a rotor's flux."""
    system, physics = board.system, physics_of(board.system)
    volts = {
        name: level_range(system.input_values.get(name, 0.0))
        for name in system.inputs
        if physics.units.get(name) == "V"
    }
    largest = np.abs(
        [0.0, *(max(-low, high) for low, high in volts.values()), *stated_start(board)[: len(board.model.states)]]
    ).max()
    mains = [name for name, (low, high) in volts.items() if min(-low, high) > _MAINS * largest]
    sines = [name for name, each in physics.unknowns.items() if each.leader == name]
    has_rotor = physics.laws and any(law.is_source for law in physics.laws.each)
    fluxes = [name for name in system.states if physics.units.get(name) == "" and name not in physics.unknowns]
    return [*mains, *sines, *(fluxes if has_rotor else ())]


def _carrier(board: Board) -> float | None:
    """Give the period of the pulses, if the netlist modulates them by a sine."""
    circuit = board.model.circuit
    if circuit is None or not any(
        isinstance(each.waveform.source, Sine) for each in network_of(circuit).stated.elements
    ):
        return None
    gates = circuit.switching()
    if gates is None or not gates.period or len(gates.durations) < 2 * _MODULATED:
        return None
    pulses = round(gates.period / typical_period(gates, gates.period))
    return gates.period / pulses if pulses >= _MODULATED else None


def own_course(board: Board, step: float | None) -> LoggedCourse:
    """Run the netlist through its sources' cycle, from its steady state."""
    _require_few_states(board)
    system, gates, carrier, sampling = board.system, own_gates(board, step), _carrier(board), board.sampling
    cycle = _cycle_of(board, gates, carrier)
    period, phases = carrier or pattern_period(gates), np.array(sampling.phases)
    if sampling.middles or sampling.moving:
        raise SwdaeError(
            "--sample: along the netlist's own run, the triggers must be fixed phases. Or give --over LOG."
        )
    if not sampling.has_triggers:
        period = carrier or max(period, cycle / _SCOPE_POINTS)
        phases = np.zeros(1)
    in_a_cycle = max(round(cycle / period / sampling.every), 1)
    turns = in_a_cycle * _CYCLES * max(_QUICK_ROWS // (_CYCLES * in_a_cycle * len(phases)), 1)
    if turns * len(phases) > 4 * MOST_ROWS:
        raise SwdaeError(
            f"{_CYCLES} cycles of the sources take {turns * len(phases):,} samples, and the limit is "
            f"{4 * MOST_ROWS:,}. "
            "Sample less often, with --every."
        )
    time = period * (sampling.every * np.arange(1, turns + 1)[:, None] + phases).ravel()
    guess, sources = stated_start(board), [system.input_values.get(name, 0.0) for name in system.inputs]
    exact = exact_model(board, period, steady_inputs(system), guess)
    timeline = replace(
        exact.timeline(repeating_gates(gates), steady_inputs(system)),
        sources=tuple(running_since(each, 0.0) for each in sources),
    )
    held = np.isin(system.states, [*exact.unknowns, *alternating(board)])
    state = steady_state(
        exact.model, replace(timeline, cycle=cycle), exact.stated(timeline, guess).values, guess, held
    ).state
    peaks = _peaks(exact, timeline, state, time) | dict(
        zip(system.inputs, np.abs(steady_inputs(system)).tolist(), strict=True)
    )
    augmented = with_priors(
        board, exact, timeline, state, peaks, ON_THE_BOARD if sampling.has_triggers else TYPICAL, cycle
    )
    noise, movement = (
        (sensor_noise(board), noise_levels(board, list(board.inputs), 0.0)),
        movement_levels(board, period),
    )
    samples = Samples.unmeasured(time, augmented.sensors)
    course = Course.follow(
        augmented,
        timeline,
        samples,
        FirstState(state, 0 * state),
        RowNoise(*noise, movement, correlation_factor(augmented.parameters)),
    )
    inputs = course.inputs[:, [system.inputs.index(name) for name in board.inputs]]
    return LoggedCourse(
        course,
        None,
        inputs,
        movement,
        tuple(name for name in board.inputs if isinstance(system.input_values.get(name), Sine)),
    )


def _peaks(exact: AugmentedModel, timeline: Timeline, state: Array, time: Array) -> dict[str, float]:
    readings = exact.read(exact.stated(timeline, state).run().simulated(time).results)[:, exact.sensor_rows]
    return dict(zip(exact.sensors, np.abs(readings).max(0).tolist(), strict=True))


def _cycle_of(board: Board, gates: Switching, carrier: float | None) -> float:
    """Refuse a description that has no course."""
    turning, own = alternating(board), board.model.system([]).input_values
    cycles = [*filter(None, map(source_period, own.values())), *[pattern_period(gates)] * bool(carrier)]
    is_fixed = (
        not carrier
        and len(set(gates.modes[gates.lead :])) > 1
        and _MODULATED * pattern_period(gates) < max(cycles, default=np.inf)
    )
    if is_fixed or not cycles or board.settings.commands:
        raise SwdaeError(
            f"With {listing(turning) or 'its modulation'} the board alternates, but its gates do not follow as a "
            f"controller "
            "would, so the netlist has no meaningful course. Give a log of the board at work, with --over LOG and its "
            "--duty. "
            "The log may be simulated."
        )
    return float(max(cycles))
