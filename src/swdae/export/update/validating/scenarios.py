"""The logs on which an update is validated: simulated ones, and the board's course."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.analysis.sampling.triggers import place_triggers
from swdae.export.update.designing.design import UpdateDesign
from swdae.export.update.designing.survey import SurveyPoint
from swdae.export.update.validating.running import UpdateArguments
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.modulator import Clock
from swdae.fitting.model.parameters import correlation_factor
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Timeline
from swdae.model.driving.sources import PiecewiseLinear

_LEVELS = 150
"""The moving commands go through so many values."""
_SWING = 0.25
_DITHER = 0.01


class Scenario(NamedTuple):
    """The update's arguments, the true signals at the last trigger of the `judged` periods, and the first state."""

    periods: UpdateArguments
    judged: Integers
    truth: Array
    start: Array


def moving_commands(design: UpdateDesign) -> Array:
    """Swing about the stated commands. The differences of duties go round, as those of an inverter's phases do."""
    timing, turns = design.timing, np.arange(_LEVELS) / _LEVELS
    stated, (low, high) = (
        timing.terms.shares(design.survey.stated.commands),
        np.sort(timing.terms.shares(design.survey.validated), 0),
    )
    middle = np.where(np.isin(range(len(stated)), timing.axis), timing.position(design.survey.stated.commands), stated)
    swing = np.minimum(_SWING * (high - low), np.minimum(middle - low, high - middle) / 2)
    angles = 2 * np.pi * (3 * turns[:, None] + np.arange(len(stated)) / max(len(stated), 1))
    spread = np.maximum(
        np.abs(stated - middle).max(initial=0.0) * (stated != middle), _DITHER * (high - low) * (len(stated) == 1)
    )
    shares = middle + swing * np.sin(2 * np.pi * turns[:, None]) + spread * np.sin(angles)
    return timing.terms.commands(np.clip(shares, low + _DITHER * (high - low), high - _DITHER * (high - low)))


def simulated_take(
    design: UpdateDesign, normalised: Array | None, commands: Array, held: int, first: SurveyPoint
) -> tuple[Scenario, Timeline, Samples]:
    """Simulate the board from its `first` steady state, with these parameters or as stated. Give the same as a log too.

    Each row of commands holds for so many cycles of the triggers.
    """
    timing, augmented, every = design.timing, design.augmented, design.survey.span.board.sampling.every
    point = first.working.point
    moving = np.repeat([_moving_phases(design, each) for each in commands], held * every, axis=0)
    commands = np.repeat(commands, held * every, axis=0)
    clock = Clock(augmented.period)
    if timing.terms.period_moves:
        starts = np.append(0.0, np.cumsum(timing.terms.lengths(commands))) * augmented.period
        clock = Clock(augmented.period, np.arange(len(starts), dtype=float), starts)
    fired = np.arange(0, len(commands), every)
    phases = timing.phases(commands[fired], moving[fired])[:, timing.first_trigger : timing.first_window]
    order = np.argsort(phases, axis=1)
    time = clock.time_of((fired[:, None] + np.take_along_axis(phases, order, 1)).ravel())
    gates, sources = point.gates, dict(zip(augmented.system.inputs, point.timeline.sources, strict=True))
    if timing.gates:
        gates = partial(
            timing.modulator.between, lambda k: commands[k.clip(0, len(commands) - 1).astype(int), None], clock
        )
    for k, command in enumerate(timing.modulator.commands):
        for name, (offset, slope) in command.levels.items():
            sources[name] = PiecewiseLinear(
                clock.time_of(fired.astype(float)), offset + slope * commands[fired, k], hold=True
            )
    timeline = replace(augmented.timeline(gates, point.inputs, -point.period), sources=tuple(sources.values()))
    hypothesis = augmented.hypothesis(timeline, FirstState(point.state, 0 * point.state))
    read = augmented.read(
        hypothesis.realise(np.zeros(len(augmented.parameters)) if normalised is None else normalised)
        .run()
        .simulated(time)
        .results
    )
    log = Samples(augmented.sensors, time, read[:, augmented.sensor_rows], np.zeros(len(augmented.sensors)))
    inputs = point.inputs[[augmented.system.inputs.index(name) for name in augmented.measured_inputs]]
    in_order = np.column_stack([log.values, np.tile(inputs, (len(time), 1))]).reshape(*phases.shape, -1)
    samples = np.full((len(commands), *in_order.shape[1:]), np.nan)
    samples[fired] = np.take_along_axis(in_order, np.argsort(order, axis=1)[:, :, None], 1)
    periods = UpdateArguments(np.repeat(commands[:, None], timing.loads, axis=1), moving, samples)
    return (
        Scenario(periods, fired, read[phases.shape[1] - 1 :: phases.shape[1], design.signals], point.state),
        timeline,
        log,
    )


def _moving_phases(design: UpdateDesign, commands: Array) -> Array:
    """Place the moving triggers where `check` takes them to be."""
    timing, steps, own = design.timing, design.steps, design.coordinates
    if not timing.moving:
        return np.zeros(0)
    phases, events, masks = timing.ordered(commands[None], np.zeros((1, timing.moving)))

    def shown_at(phase: float) -> Array:
        passed = events[0][(phases[0] <= phase) & (events[0] < timing.first_trigger)]
        mask = int(np.bitwise_xor.reduce(1 << passed // 2, initial=masks[0]))
        return (np.array([each.row for each in steps.steps[steps.entries[0, mask]].sensors]) * own.sizes)[
            :, : own.order
        ]

    fixed = (timing.triggers @ timing.terms.at(commands) % 1).tolist()
    sampling = replace(design.survey.span.board.sampling, phases=tuple(fixed), middles=False)
    placed = place_triggers(
        sampling, design.survey.span.pattern(commands), shown_at, design.augmented.drivers.dead_time
    )
    return np.resize([phase for phase in placed if phase not in fixed] or placed, timing.moving)


def rough_take(design: UpdateDesign, commands: Array, held: int) -> tuple[Scenario, Array]:
    """Simulate with noise and with every value a deviation off. Give the exact filter's states too."""
    working, random = design.survey.working, np.random.default_rng(0)
    augmented = working.augmented
    inputs = {f"{kind}({name})" for name in augmented.measured_inputs for kind in ("gain", "offset")}
    normalised = np.array([random.choice([-1.0, 1.0]) * (each.name not in inputs) for each in augmented.parameters])
    take, timeline, log = simulated_take(
        design, correlation_factor(augmented.parameters) @ normalised, commands, held, design.survey.at(commands[0], {})
    )
    noise = random.normal(0.0, working.noise, log.values.shape)
    take.periods.samples[take.judged, :, : len(working.noise)] += noise.reshape(
        len(take.judged), -1, len(working.noise)
    )
    stated = augmented.hypothesis(timeline, FirstState(take.start, design.survey.sizes)).realise(
        np.zeros(len(normalised))
    )
    filtered = stated.run(working.noise_model(design.stated.process)).whole(replace(log, values=log.values + noise))
    triggers = design.timing.trigger_count
    return take, filtered.results.states[triggers - 1 :: triggers, : len(take.start)]


def course_take(design: UpdateDesign) -> Scenario:
    """Give the board's course, with the signals that the filter which follows every value finds."""
    timing, logged = design.timing, design.survey.span.logged
    assert logged is not None
    course, inputs = logged.course, logged.inputs
    periods, triggers, commands, moving = design.survey.placed_rows
    samples = np.full((len(commands), timing.trigger_count, course.readings.shape[1] + inputs.shape[1]), np.nan)
    samples[periods, triggers] = np.hstack([course.readings, inputs])
    last = timing.phases(commands[:, 0], moving)[:, timing.first_trigger : timing.first_window].argmax(1)
    is_last = triggers == last[periods]
    return Scenario(
        UpdateArguments(commands, moving, samples),
        periods[is_last],
        course.signals[is_last][:, design.signals],
        course.states[0],
    )
