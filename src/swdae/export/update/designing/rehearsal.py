"""Run the update on the simulated board before it is written: from a zero guess at each duty, and as the duty moves."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.analysis.sampling.triggers import place_triggers
from swdae.export.update.designing.design import UNDERWEIGHT, Design
from swdae.export.update.designing.gains import Tuning
from swdae.export.update.designing.rehearsal_kernel import Correction, Flow, Script, Work, rehearse
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.parameters import correlation_factor
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Timeline

_LEAST_CYCLES, _MOST_PERIODS = 100, 4000
_TIME_CONSTANTS = 10
"""A run lasts so many of the slowest error's, which leaves a twenty-thousandth of the first guess."""
_EDGE_OF_THE_CELL = 0.9
"""Of the way from a cell's middle to its edge, where its gains fit least."""
_LEVELS, _HELD = 150, 8
"""The moving duty goes through so many values, and holds each for so many cycles."""
_SWING = 0.25
_DITHER = 0.01
_CHANCE = 0.1
"""Errors below this share of the deviation differ by chance."""


class Outcome(NamedTuple):
    """A run's error in each state at its end, and the deviation and the misfit that the update reports then."""

    error: Array
    deviation: Array
    misfit: float
    periods: int


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`still` has an outcome for each cell. `excess` is the update's error over the optimal filter's, at its worst."""

    still: list[Outcome]
    moving: Outcome
    excess: float


class Take(NamedTuple):
    """A simulated log, with the update's arguments for each period and the true states at each cycle's last trigger."""

    arguments: Array
    timeline: Timeline
    log: Samples
    samples: Array
    truth: Array
    start: Array


@dataclass(frozen=True, eq=False)
class Stage:
    """The simulated logs. All but `rough` have the stated values and no noise, so that an error is the update's own.

    Attributes
    ----------
    still, moving
        A log near the edge of each cell, and one whose duties move.
    rough, optimal
        The latter again, with noise and with every value a deviation off, and the errors that the Kalman filter which
        steps exactly makes on it.
    """

    still: list[Take]
    moving: Take
    rough: Take
    optimal: Array

    @classmethod
    def of(cls, design: Design) -> "Stage":
        survey, every = design.survey, design.survey.working.board.sampling.every
        still = []
        for k, tuning in enumerate(design.tunings):
            level = tuning.cell.middle + (-1) ** k * _EDGE_OF_THE_CELL * (tuning.cell.high - tuning.cell.middle)
            duties = survey.duties_at(level)[0]
            periods = _TIME_CONSTANTS * 2 / max(1 - tuning.decay, 1 / _MOST_PERIODS)
            cycles = int(max(min(periods, _MOST_PERIODS) / every, _LEAST_CYCLES))
            still.append(take_of(design, None, duties[None], cycles, survey.at(duties, survey.loads[0]).point.state))
        duties = _moving_duties(design)
        start = survey.at(duties[0], survey.loads[0]).point.state
        return cls(still, take_of(design, None, duties, _HELD, start), *_rough_take(design, duties, start))

    def rehearse(self, design: Design) -> Rehearsal:
        """Run a design, or one that differs from this stage's only in its arithmetic."""
        pairs = zip(self.still, design.tunings, strict=True)
        still = [_outcome(design, take, [tuning], len(take.truth) // 10) for take, tuning in pairs]
        duties = self.moving.arguments[::_HELD, : design.survey.timing.duties]
        passed = [design.tunings[design.cell_at(each)] for each in duties]
        moving = _outcome(design, self.moving, passed, len(self.moving.truth) // 2)
        augmented, truth = design.augmented, self.rough.truth
        guess = np.pad(self.rough.start, (0, augmented.order - truth.shape[1]))[design.steps.kept]
        ours = _rms((estimated(design, self.rough, guess)[0] - truth)[len(truth) // 4 :])
        floor = _CHANCE * np.sqrt(design.stated.variance)
        ratios = np.maximum(ours, floor) / np.maximum(self.optimal, floor)
        return Rehearsal(still, moving, float(ratios[: len(ours) - len(augmented.unknowns)].max()))


def _moving_duties(design: Design) -> Array:
    """Swing about the stated duties, while their differences go round as those of an inverter's phases do."""
    stated, turns = design.survey.stated, np.arange(_LEVELS) / _LEVELS
    if not len(stated):
        return np.zeros((_LEVELS, 0))
    level = stated.mean() + min(_SWING, stated.mean() / 2, (1 - stated.mean()) / 2) * np.sin(2 * np.pi * turns)
    angles = 2 * np.pi * (3 * turns[:, None] + np.arange(len(stated)) / len(stated))
    spread = max(np.abs(stated - stated.mean()).max(), _DITHER * (len(stated) == 1))
    return np.clip(level[:, None] + spread * np.sin(angles), _DITHER, 1 - _DITHER)


def take_of(design: Design, scores: Array | None, duties: Array, held: int, start: Array) -> Take:
    """Simulate the board with these scores or as stated.

    Each row of duties holds for so many cycles of the triggers.
    """
    timing, augmented, every = design.survey.timing, design.augmented, design.survey.working.board.sampling.every
    arguments = np.repeat([np.append(each, _moving_phases(design, each)) for each in duties], held * every, axis=0)
    lines = timing.lines[timing.first_trigger : timing.first_window]
    phases = np.round(lines[:, 0] + arguments[::every] @ lines[:, 1:].T, 12) % 1
    order = np.argsort(phases, axis=1)
    rows = (every * np.arange(len(phases))[:, None] + np.take_along_axis(phases, order, 1)).ravel()
    point = design.survey.working.point
    gates = point.gates
    if timing.gates:
        gates = partial(
            timing.modulator.between,
            lambda periods: arguments[periods.clip(0, len(arguments) - 1).astype(int), : timing.duties],
        )
    hypothesis = augmented.hypothesis(
        augmented.timeline(gates, point.inputs, -augmented.period), FirstState(start, 0 * start)
    )
    run = hypothesis.realise(np.zeros(len(augmented.parameters)) if scores is None else scores).run()
    read = augmented.read(run.simulated(rows * augmented.period).results)
    log = Samples(
        augmented.sensors, rows * augmented.period, read[:, augmented.sensor_rows], np.zeros(len(augmented.sensors))
    )
    inputs = [point.inputs[augmented.system.inputs.index(name)] for name in augmented.measured_inputs]
    in_order = np.column_stack([read[:, augmented.sensor_rows], np.tile(inputs, (len(rows), 1))]).reshape(
        *phases.shape, -1
    )
    samples = np.full((len(arguments), *in_order.shape[1:]), np.nan)
    samples[::every] = np.take_along_axis(in_order, np.argsort(order, axis=1)[:, :, None], 1)
    last = slice(phases.shape[1] - 1, None, phases.shape[1])
    return Take(arguments, hypothesis.timeline, log, samples, read[last, : len(start)], start)


def _moving_phases(design: Design, duties: Array) -> Array:
    """Place the moving triggers where `check` takes them to be."""
    timing, steps = design.survey.timing, design.steps
    if not timing.moving:
        return np.zeros(0)
    phases, events, masks, _ = timing.ordered(np.append(duties, np.zeros(timing.moving))[None])

    def shown_at(phase: float) -> Array:
        passed = events[0][(phases[0] <= phase) & (events[0] < timing.first_trigger)]
        mask = int(np.bitwise_xor.reduce(1 << passed // 2, initial=masks[0]))
        return (steps.steps[steps.entries[0, mask]].sensors * steps.sizes)[:, : len(steps.kept)]

    fixed = (timing.triggers @ np.append(1.0, duties) % 1).tolist()
    sampling = replace(design.survey.working.board.sampling, phases=tuple(fixed), middles=False)
    placed = place_triggers(sampling, design.survey.pattern(duties), shown_at, design.augmented.drivers.dead_time)
    return np.resize([phase for phase in placed if phase not in fixed] or placed, timing.moving)


def estimated(design: Design, take: Take, guess: Array) -> tuple[Array, Array]:
    """Run from a `guess` at the states that the update keeps.

    Give the states at the last trigger of each cycle, and the square of the misfit that each cycle's samples have.
    """
    steps, timing, every = design.steps, design.survey.timing, design.survey.working.board.sampling.every
    flow, n, size = _flow_of(design), len(steps.kept), len(steps.sizes)
    phases, events, masks, widths = timing.ordered(take.arguments)
    dead = np.minimum(design.dead_time, np.minimum(widths, 1 - widths))
    means = take.arguments[:, : timing.duties].sum(1) / max(timing.duties, 1)
    cells = np.searchsorted([each.cell.high for each in design.tunings[:-1]], means, side="right")
    phases, dead = np.ascontiguousarray(phases), np.ascontiguousarray(dead)
    script = Script(phases, np.ascontiguousarray(events), masks, dead, cells, take.samples)
    covariance, by_step, process = np.zeros((n, n)), np.zeros((len(steps.steps), n, n)), np.zeros((n, n))
    gains = np.stack([each.gains[..., steps.kept] for each in design.tunings], 1)
    correction = Correction(
        np.ascontiguousarray(gains), by_step, 0, process, np.ones(flow.sensors.shape[1]), 0.0, every
    )
    if not design.by_table:
        spreading = design.spreading
        tracked = spreading.tracked
        by_step[:, tracked[:, None], tracked] = spreading.by_step + spreading.common
        covariance[tracked, tracked] = steps.sizes[tracked] ** 2
        process[tracked[:, None], tracked] = spreading.process
        none = np.zeros((2, 0, *gains.shape[2:]))
        correction = Correction(none, by_step, spreading.halvings, process, spreading.noise, UNDERWEIGHT, every)
    z = np.append(guess, design.guess[n:])
    work = Work(z, covariance, np.zeros((n, n)), np.zeros((flow.terms.shape[1], size)), np.zeros((3, n, n)))
    shown, errors = np.zeros((len(masks), size)), np.zeros((*take.samples.shape[:2], flow.sensors.shape[1]))
    rehearse(flow, correction, script, work, shown, errors)
    expected = (
        np.array([each.expected[1] for each in design.tunings])[cells] if design.by_table else design.spreading.trust
    )
    with np.errstate(all="ignore"):
        return shown[::every] @ steps.expand[: take.truth.shape[1]].T, (errors / expected)[::every].mean((1, 2))


def _flow_of(design: Design) -> Flow:
    steps = design.steps
    count, n, size = len(steps.steps), len(steps.kept), len(steps.sizes)
    terms = np.zeros((count, max(len(step.terms) for step in steps.steps), n, size))
    exits = max(len(step.exits) for step in steps.steps)
    guards, targets = np.zeros((count, exits, size)), np.full((count, exits, 2), -1, np.int64)
    jumps = np.tile(np.eye(n, size), (count, 1, 1))
    for k, step in enumerate(steps.steps):
        terms[k, : len(step.terms)] = step.terms
        if step.jump is not None:
            jumps[k] = step.jump
        for j, each in enumerate(step.exits):
            guards[k, j], targets[k, j] = each.guard, (each.crossed, each.entered)
    return Flow(
        terms,
        np.array([step.parts for step in steps.steps], np.int64),
        jumps,
        np.array([step.sensors for step in steps.steps]),
        guards,
        targets,
        np.array([step.region for step in steps.steps], np.int64),
        steps.entries,
        np.array([kick.guard for kick in steps.kicks]).reshape(-1, size),
        np.array([kick.rows for kick in steps.kicks]).reshape(-1, 2, n, size),
        steps.kick_numbers,
        np.flatnonzero(np.isin(steps.kept, range(design.augmented.order)[design.augmented.sensor_integrals])),
        steps.passes,
    )


def _rms(errors: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.sqrt(np.mean(errors**2, axis=0)), nan=np.inf, posinf=np.inf)


def _outcome(design: Design, take: Take, tunings: list[Tuning], judged: int) -> Outcome:
    """Judge the last so many cycles of a run from zero."""
    states, surprises = estimated(design, take, np.zeros(len(design.steps.kept)))
    errors, misfit = states - take.truth, float(_rms(np.sqrt(surprises[-judged:])))
    periods = len(take.arguments) * (1 - judged / len(errors))
    variances = [each.variance + each.start * each.decay**periods for each in tunings]
    return Outcome(_rms(errors[-judged:]), np.sqrt(np.mean(variances, 0)), misfit, len(take.arguments))


def _rough_take(design: Design, duties: Array, start: Array) -> tuple[Take, Array]:
    working, random = design.survey.working, np.random.default_rng(0)
    augmented = working.augmented
    inputs = {f"{kind}({name})" for name in augmented.measured_inputs for kind in ("gain", "offset")}
    scores = np.array([random.choice([-1.0, 1.0]) * (each.name not in inputs) for each in augmented.parameters])
    take = take_of(design, correlation_factor(augmented.parameters) @ scores, duties, _HELD, start)
    noise = random.normal(0.0, working.noise, (len(take.log.time), len(working.noise)))
    samples = take.samples.copy()
    fired = samples[:: working.board.sampling.every]
    fired[..., : len(working.noise)] += noise.reshape(*fired.shape[:2], -1)
    stated = augmented.hypothesis(take.timeline, FirstState(start, working.sizes)).realise(np.zeros(len(scores)))
    filtered = stated.run(working.noise_model(design.stated.process)).whole(
        replace(take.log, values=take.log.values + noise)
    )
    triggers, late = fired.shape[1], slice(len(fired) // 4, None)
    optimal = filtered.results.states[triggers - 1 :: triggers, : len(start)]
    return take._replace(samples=samples), _rms((optimal - take.truth)[late])
