"""Run a design over some periods, as its C would."""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.export.update.designing.design import UNDERWEIGHT, UpdateDesign, masks_along
from swdae.export.update.designing.remainders import entry, values_of
from swdae.export.update.designing.steps import jacobian_of
from swdae.export.update.designing.watching import FaultThresholds
from swdae.export.update.validating import twin_kernel as kernel
from swdae.flow.laws.program import CODES
from swdae.model.laws.formulas import Program

ON_AN_EDGE = 1e-4
"""Of a period. A cell's pulse that is no wider than its rise time is none."""


class UpdateArguments(NamedTuple):
    """The update's arguments: commands by period and load, moving phases, and samples by period and trigger."""

    commands: Array
    moving: Array
    samples: Array


class UpdateResults(NamedTuple):
    """By period: the states and the probes at the last trigger, their deviations, and the misfit."""

    values: Array
    deviations: Array
    misfit: Array


def run_update(design: UpdateDesign, periods: UpdateArguments, guess: Array) -> UpdateResults:
    """Start from a `guess` at the states."""
    own, flow, count = design.coordinates, _flow_of(design), len(periods.samples)
    n, size, script = own.order, len(own.sizes), _script_of(design, periods)
    covariance, watch = np.zeros((n, n)), FaultThresholds.of(design)
    if not design.by_table:
        covariance[np.ix_(*[design.spreading.tracked] * 2)] = design.spreading.first
    work = kernel.TwinScratch(
        design.started(guess),
        covariance,
        np.zeros((n, n)),
        np.ones(n),
        np.zeros((flow.terms.shape[1] + 1, size)),
        np.zeros((3, n, n)),
        np.full(len(design.leads), np.nan),
        np.zeros((design.timing.trigger_count, flow.sensors.shape[1]), np.int64),
    )
    shown = kernel.PeriodRecords(
        np.zeros((count, size)),
        np.zeros(count, np.int64),
        np.zeros((count * (not design.by_table), n, n)),
        np.zeros(count),
    )
    doubts = kernel.OutlierLimits(watch.wild, watch.wildest, float(watch.memory), watch.fading, watch.settled)
    kernel.validate(flow, _remainders_of(design), _correction_of(design), doubts, script, work, shown)
    with np.errstate(all="ignore"):
        states = shown.z @ own.expand[: len(guess)].T
        probes = np.zeros((count, len(design.probes)))
        for number, step in enumerate(design.steps.steps):
            z = shown.z[shown.steps == number]
            for k, probe in enumerate(step.probes):
                probes[shown.steps == number, k] = z @ probe.row + values_of(probe.remainder, z)
        return UpdateResults(
            np.hstack([states, probes]), _deviations(design, states, script.cells, shown.covariance), shown.misfit
        )


def _deviations(design: UpdateDesign, states: Array, cells: Integers, covariances: Array) -> Array:
    def by_period(name: str) -> Array:
        return np.array([getattr(each, name) for each in design.tunings])[cells]

    if design.by_table:
        passing = np.cumprod(by_period("decay"))[:, None] * by_period("start")
    else:
        rows = design.coordinates.expand[: states.shape[1], : design.coordinates.order]
        passing = np.maximum(((rows @ covariances) * rows).sum(2) - by_period("believed"), 0.0)
    of_probes = (passing / design.survey.sizes**2).max(1, keepdims=True) * design.probe_sizes**2
    growth = np.abs(states / by_period("reach")).max(1, keepdims=True).clip(1.0)
    return np.asarray(np.sqrt(growth**2 * by_period("variance")[:, design.signals] + np.hstack([passing, of_probes])))


def _script_of(design: UpdateDesign, periods: UpdateArguments) -> kernel.EventSequence:
    timing, loads = design.timing, range(design.timing.loads)
    parts = (
        [_laid_out(design, periods.commands[:, 0])]
        if design.is_laid_out
        else [_sorted(design, periods, k) for k in loads]
    )
    arrays = [_with_commands(design, periods.commands[:, k], k, *part) for k, part in zip(loads, parts, strict=True)]
    cells = design.cells_at(periods.commands[:, timing.loads - 1])
    joined = (np.ascontiguousarray(np.hstack(each)) for each in zip(*arrays, strict=True))
    return kernel.EventSequence._make([*joined, cells, periods.samples])


_Events = tuple[Array, np.ndarray, Integers, Integers]
"""By period and segment: the phase at its end, whether it is stepped, its mask, and its event or else −1."""


def _laid_out(design: UpdateDesign, commands: Array) -> _Events:
    timing, stretches = design.timing, design.timing.stretches
    position = timing.position(commands)
    numbers = np.searchsorted([each.high for each in stretches[:-1]], position, "right")
    lines = np.array([each.lines for each in stretches])[numbers]
    times = lines[..., 0] + lines[..., 1] * position[:, None]
    is_stepped = np.array([each.is_stepped for each in stretches])[numbers]
    masks = np.array([masks_along(timing, each.first_gates, each.events) for each in stretches])[numbers]
    return times / times[:, -1:], is_stepped, masks, np.array([[*each.events, -1] for each in stretches])[numbers]


def _sorted(design: UpdateDesign, periods: UpdateArguments, load: int) -> _Events:
    timing = design.timing
    phases, events, first = timing.ordered(periods.commands[:, load], periods.moving)
    toggles = np.where(events < timing.first_trigger, 1 << events // 2, 0)
    masks = np.bitwise_xor.accumulate(np.column_stack([first, toggles]), axis=1)
    low, high = load / timing.loads, (load + 1) / timing.loads
    phases, events = (
        np.column_stack([phases, np.ones(len(phases))]),
        np.column_stack([events, np.full(len(events), -1)]),
    )
    is_within = (phases >= low) & (phases < high)
    is_stepped = is_within | (np.cumsum(phases >= high, axis=1) == 1)
    return phases.clip(low, high), is_stepped, masks, np.where(is_within, events, -1)


def _with_commands(
    design: UpdateDesign,
    commands: Array,
    load: int,
    phases: Array,
    is_stepped: np.ndarray,
    masks: Integers,
    events: Integers,
) -> tuple[np.ndarray, ...]:
    """Give the arrays of a script for one load."""
    timing, length = design.timing, design.timing.terms.lengths(commands)[:, None]
    before, (starts, widths) = np.insert(phases[:, :-1], 0, load / timing.loads, axis=1), timing.pulses(commands)
    is_edge, is_trigger = (
        (events >= 0) & (events < timing.first_trigger),
        (events >= timing.first_trigger) & (events < timing.first_window),
    )
    codes = np.select(
        [is_trigger, events >= timing.first_window], [events - timing.first_trigger, kernel.WINDOW], kernel.NOTHING
    )
    codes[:, -1] = kernel.END if load == timing.loads - 1 else kernel.NOTHING
    kicks, dead = np.full(events.shape, -1), np.zeros(events.shape)
    if design.steps.kicks:
        gates = events // 2 * is_edge
        kicks = np.where(is_edge, design.steps.kick_numbers[masks ^ 1 << gates, gates], -1)
        dead = np.take_along_axis(np.minimum(design.dead_time, length * np.minimum(widths, 1 - widths)), gates, 1)
    levels = [
        offset + slope * commands[:, k]
        for k, each in enumerate(timing.modulator.commands)
        for offset, slope in each.levels.values()
    ]
    commanded = np.zeros((*events.shape, 2, len(levels) + design.coordinates.gates))
    commanded[..., : len(levels)] = np.reshape(levels, (len(levels), len(commands))).T[:, None, None]
    if timing.blended:
        since, widths = np.array([before, phases])[..., None] - starts[:, None], widths[:, None]
        early, late = since.clip(0, widths) + (since + 1).clip(0, widths)
        commanded[:, :, 0, len(levels) :] = (late - early) / np.maximum(phases - before, ON_AN_EDGE)[..., None]
        commanded[:, :, 1, len(levels) :] = since[1] % 1 + ON_AN_EDGE < widths
    return np.where(is_stepped, np.maximum(phases - before, 0.0) * length, -1.0), masks, codes, kicks, dead, commanded


def _flow_of(design: UpdateDesign) -> kernel.Flow:
    steps, own = design.steps, design.coordinates
    count, n, size = len(steps.steps), own.order, len(own.sizes)
    terms = np.zeros((count, max(len(step.terms) for step in steps.steps), n, size))
    exits = max(len(step.exits) for step in steps.steps)
    guards, targets = np.zeros((count, exits, size)), np.full((count, exits, 2), -1, np.int64)
    jumps, marks = np.tile(np.eye(n, size), (count, 1, 1)), np.full((2, n), kernel.KEPT, np.int64)
    for k, step in enumerate(steps.steps):
        terms[k, : len(step.terms)] = step.terms
        if step.jump is not None:
            jumps[k] = step.jump
        for j, each in enumerate(step.exits):
            guards[k, j], targets[k, j] = each.guard, (each.crossed, each.entered)
    for row, changes in zip(marks, design.marks, strict=True):
        for state, source in changes.items():
            row[state] = kernel.CLEARED if source is None else source
    return kernel.Flow(
        terms,
        np.array([step.parts for step in steps.steps], np.int64),
        jumps,
        np.array([[each.row for each in step.sensors] for step in steps.steps]),
        guards,
        targets,
        np.array([step.region for step in steps.steps], np.int64),
        steps.entries,
        np.array([kick.guard for kick in steps.kicks]).reshape(-1, size),
        np.array([kick.rows for kick in steps.kicks]).reshape(-1, 2, n, size),
        steps.late.copy(),
        marks,
        design.floors,
        design.leads,
        steps.passes,
    )


def _remainders_of(design: UpdateDesign) -> kernel.Remainders:
    steps, n = design.steps.steps, design.coordinates.order
    programs = [Program(map(entry, range(len(design.coordinates.sizes)))) for _ in steps]
    (zero,) = {each.place(0.0) for each in programs}
    rates, jacobian = (
        np.zeros((len(steps), n), np.int64),
        np.full((len(steps), max(len(each.terms) for each in steps), n, n), zero),
    )
    readings = np.full((len(steps), len(steps[0].sensors), 1 + n), zero)
    tracked = () if design.by_table else design.spreading.tracked
    for k, (step, program) in enumerate(zip(steps, programs, strict=True)):
        rates[k] = list(map(program.place, step.remainders))
        for order, own in enumerate(step.jacobian):
            for (i, j), slope in own.items():
                if order or i in tracked:
                    jacobian[k, order, i, j] = program.place(slope)
        for row, sensor in zip(readings[k], step.sensors, strict=True):
            for j, formula in {-1: sensor.remainder, **jacobian_of(sensor.remainder, n)}.items():
                row[1 + j] = program.place(formula)
    lengths = np.array([len(each.steps) for each in programs], np.int64)
    code, registers = (
        np.zeros((len(steps), lengths.max(), 4), np.int64),
        np.zeros((len(steps), max(len(each.registers) for each in programs))),
    )
    for k, program in enumerate(programs):
        code[k, : lengths[k]] = np.reshape([(CODES[name], *places) for name, *places in program.steps], (-1, 4))
        registers[k, : len(program.registers)] = program.registers
    return kernel.Remainders(code, lengths, registers, rates, jacobian, readings)


def _correction_of(design: UpdateDesign) -> kernel.Correction:
    own, count, every = design.coordinates, len(design.steps.steps), design.survey.span.board.sampling.every
    n, shape = own.order, (2, len(design.tunings), design.timing.trigger_count, len(design.augmented.sensors))
    by_step, forgotten, process = np.zeros((count, n, n)), np.zeros((count, n), np.int64), np.zeros((n, n))
    forgetting = np.zeros(n)
    if design.by_table:
        weights = 1 / np.stack([each.expected for each in design.tunings], 1)
        return kernel.Correction(
            design.gains, weights, by_step, forgotten, 0, process, forgetting, np.ones(shape[-1]), 0.0, every
        )
    spreading = design.spreading
    tracked = spreading.tracked
    by_step[:, tracked[:, None], tracked], forgotten[:, tracked] = (
        spreading.by_step + spreading.common,
        spreading.forgotten,
    )
    process[tracked[:, None], tracked], forgetting[tracked] = spreading.process, spreading.forgetting
    none, weights = np.zeros((2, 0, *shape[2:], n)), np.ones(shape) / spreading.trust
    return kernel.Correction(
        none,
        weights,
        by_step,
        forgotten,
        spreading.halvings,
        process,
        forgetting,
        spreading.noise,
        UNDERWEIGHT,
        every,
    )
