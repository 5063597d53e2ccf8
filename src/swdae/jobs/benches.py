"""Set a board up for the runs of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from swdae._arrays import Array, Times, real_number
from swdae._errors import SwdaeError, listing, muted_warnings, warn
from swdae._names import find_name, mean_name
from swdae.analysis.sampling.triggers import trigger_notices
from swdae.fitting.channels.given import GivenNoise, read_given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.model.parameters import TYPICAL, Parameter
from swdae.fitting.model.plant import Plant
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Gates
from swdae.jobs.board import Board, check_average, process_levels
from swdae.jobs.firmware.operating import SETTLING, BoardOperatingPoint
from swdae.jobs.given_schedule import read_table
from swdae.jobs.own_timing import own_timing
from swdae.jobs.priors import Priors
from swdae.jobs.ranges.operating_range import OperatingRange
from swdae.jobs.run_times import run_times
from swdae.jobs.settings import Extent, Settings, by_name, movements_in
from swdae.jobs.user_model import UserModel
from swdae.model.driving.sources import PiecewiseLinear, Source, level_range
from swdae.model.given import Deviations, StateLike
from swdae.model.schedules.switching import Switching
from swdae.model.system import named_vector, physics_of
from swdae.model.times import check_times
from swdae.model.unknowns.named import UnknownNames
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.observers.observer import FILTER_METHODS, Observer, pieces
from swdae.simulation.simulate import resolve_switching
from swdae.spice.elements import Netlist
from swdae.studies.bench import Bench, ValueTracking

_OF_THE_BOARD = ("gain", "offset", "lag", "dead-time", "delay")
_OF_THE_PARTS = ("R", "L", "C", "parasitic", "E", "value")
_MOST_ROWS = 2_000_000


@dataclass(frozen=True, eq=False)
class Conditions:
    """How long each run lasts, where it starts, and what it meets."""

    time: Times | None = None
    stop: float | None = None
    step: float | None = None
    initial_state: StateLike | None = None
    initial_std: Deviations | None = 0.0
    extent: Extent = field(default_factory=Extent)


def bench_of(model: UserModel, settings: Settings, conditions: Conditions, observer: Observer | None) -> Bench:
    """Draw just the parts that have a tolerance, unless the options describe a board as `check` takes it."""
    board = Board.of(model, settings, conditions.extent)
    if not board.measured:
        raise SwdaeError('A study needs something to measure, like --measure "i(L1)".')
    if _is_of_a_board(settings) or conditions.extent.over is not None or conditions.extent.range:
        return _at_its_triggers(board, conditions, observer)
    return _on_its_schedule(board, conditions, observer)


def _is_of_a_board(settings: Settings) -> bool:
    given = settings.tolerance if isinstance(settings.tolerance, Mapping) else {}
    of_sensors = any(find_name(str(name).partition("(")[0], _OF_THE_BOARD) for name in given)
    return bool(settings.describe_a_log or settings.inputs or settings.unknown or of_sensors)


def _by_state(given: Any, states: tuple[str, ...]) -> Any:
    if given is None or isinstance(given, Mapping) or not np.ndim(given):
        return given
    return dict(zip(states, named_vector(given, states, "The initial state", "state", 0.0), strict=True))


def _observer(method: str, sensors: Any, process: Any) -> Observer:
    if method == "smoother":
        return KalmanSmoother(sensors, process_std=process)
    if method == "kalman":
        return KalmanFilter(sensors, process_std=process)
    assert method == "interval", f"No observer is made for --method {method}."
    if isinstance(process, Mapping) and any(level is not None for level in process.values()):
        warn("--method interval does not use --process-noise.")
    return IntervalObserver()


def _true_start(board: Board, conditions: Conditions, mean: Array) -> FirstState:
    states = board.model.states
    given = by_name(_by_state(conditions.initial_std, states), states, "--initial-std", "state")
    scatter = named_vector(given, states, "--initial-std", "state", 0.0)
    if scatter.min() < 0:
        raise SwdaeError("A study needs an initial_std that is not negative.")
    return FirstState(mean, scatter)


def _on_its_schedule(board: Board, conditions: Conditions, observer: Observer | None) -> Bench:
    """The estimator starts from zero, and fits its process noise in each run."""
    model, settings, system = board.model, board.settings, board.system
    schedule, time = _schedule_and_times(board, conditions)
    sensors = _sensor_noise(board)
    process = dict.fromkeys(system.states) | by_name(settings.process_noise, system.states, "--process-noise", "state")
    observer = observer or _observer(settings.method, dict(zip(board.measured, sensors, strict=True)), process)
    schedule = resolve_switching(system, schedule, time, pieces(observer))
    if isinstance(observer, IntervalObserver) and (board.means or settings.average):
        raise SwdaeError("--method interval takes samples of an instant, so leave out --average and any mean(...).")
    check_average(board, time)
    levels = observer if isinstance(observer, KalmanFilter) else KalmanFilter(sensors)
    noise, _ = read_given(replace(levels, measurement_std=sensors), system, list(board.measured), len(time), None)
    plant, samples = board.plant(UnknownNames()), Samples.unmeasured(time, tuple(board.measured))
    parameters = _drawn_parts(board, plant)
    timing: Switching | OwnTiming = schedule
    retiming = {each.name: each.stated for each in parameters if each.deviation and each.name in model.parameters}
    if retiming and settings.switching is None and (model.circuit or model.own_switching(None)):
        timing = replace(own_timing(model, aligned=True), retiming=retiming)
    zeros = np.zeros(len(system.states))
    prior = named_vector(levels.initial_std, system.states, "initial_std", "state", np.nan, spread=True)
    setup = Setup(
        plant,
        samples,
        GivenNoise(noise, white=True),
        timing,
        {},
        zeros > 0,
        zeros,
        prior,
        parameters,
        average=board.sampling.average,
    )
    start = _true_start(
        board, conditions, model.initial_state(_by_state(conditions.initial_state, system.states), system)
    )
    sources = {name: system.input_values.get(name, 0.0) for name in system.inputs}
    shown = (*system.outputs, *map(mean_name, board.means))
    return Bench(setup, plant, sources, {}, schedule.start, start, shown, {}, observer)


def _schedule_and_times(board: Board, conditions: Conditions) -> tuple[Switching | None, Array]:
    model, table = board.model, board.settings.switching
    if conditions.time is None:
        return run_times(model, cast(Any, table), conditions.stop, conditions.step)
    time = check_times(conditions.time, "time")
    return model.own_switching(float(time[-1])) if table is None else read_table(model, table, float(time[-1])), time


def _sensor_noise(board: Board) -> Array:
    given = board.settings.noise if np.ndim(cast(Any, board.settings.noise)) == 1 else board.noise
    sensors = named_vector(given, list(board.measured), "noise", "output", np.nan, spread=True)
    if not (sensors > 0).all():
        raise SwdaeError("A study needs a positive noise for each output.")
    return sensors


def _drawn_parts(board: Board, plant: Plant) -> tuple[Parameter, ...]:
    """A fraction alone covers the passive parts, and that of R their parasitics too. All else is exact unless named."""
    typical = dict.fromkeys(TYPICAL, 0.0)
    priors = Priors(board.model, plant, board.measured, {}, 1.0, board.settings.tolerance, typical)
    with muted_warnings():
        given = dict(priors.tolerances.given)
    if not all(level < 1 for level in given.values()):
        raise SwdaeError("A tolerance must be at least 0 and below 1. Write five percent as 0.05 or 5%.")
    typical |= dict.fromkeys(_OF_THE_PARTS, given.pop("*", 0.0))
    typical["parasitic"] = given.get("R", typical["R"])
    return tuple(replace(priors, tolerance=given or None, typical=typical).parts())


def _at_its_triggers(board: Board, conditions: Conditions, observer: Observer | None) -> Bench:
    """The board starts in a steady state or on its course, and the filter is the one that `check` analyses."""
    settings = board.settings
    unused = {
        f"--method {settings.method}": settings.method not in FILTER_METHODS,
        "observer=": observer,
        "time": conditions.time is not None,
        "--switching": settings.switching,
    }
    if refused := [name for name, is_given in unused.items() if is_given]:
        raise SwdaeError(
            f"A study of a board runs its own filter at its own triggers, so leave out {listing(refused)}."
        )
    span = OperatingRange.of(board, conditions.step)
    for note in span.notes:
        warn(note)
    if board.sampling.has_triggers and not board.sampling.average:
        for notice in trigger_notices(span.working.phases.tolist(), span.working.gates, board.model.dead_time):
            warn(notice)
    if span.course:
        return _along_its_course(span, conditions)
    first, *others = (_at_a_point(each, conditions, span.working) for _, each in span.points)
    return replace(first, elsewhere=tuple(others))


class _Scene(NamedTuple):
    """What a board meets in a run: its gates, the source of each input and unknown, its first state and its rows."""

    gates: Gates
    sources: dict[str, Source]
    begin: float
    state: Array
    time: Array


def _at_a_point(working: BoardOperatingPoint, conditions: Conditions, stated: BoardOperatingPoint) -> Bench:
    """Each point has as many rows as the `stated` one, so that their histories line up."""
    point, system = working.point, working.augmented.system
    sources = dict(zip([*system.inputs, *system.states], [*point.timeline.sources, *point.state.tolist()], strict=True))
    cycles = working.board.sampling.every * np.arange(1, _cycles(stated, conditions) + 1)
    scene = _Scene(point.gates, sources, 0.0, point.state, (cycles[:, None] + working.phases).ravel() * point.period)
    return _bench(
        working, scene, conditions, working.process, working.sizes, movements_in(working.board.settings.unknown)
    )


def _along_its_course(span: OperatingRange, conditions: Conditions) -> Bench:
    """The unknown sources take the course that they had."""
    budget, course, system = span.budget, span.budget.course, span.augmented.system
    assert span.logged is not None
    time, first = course.samples.time, course.found
    sources = dict(zip(system.inputs, course.timeline.sources, strict=True))
    sources |= {
        name: PiecewiseLinear(time, column) for name, column in zip(system.states, course.states.T, strict=True)
    }
    stop = np.inf if conditions.stop is None else real_number(conditions.stop, "--stop")
    rows = slice(first + 1, max(int(np.searchsorted(time, stop, "right")), first + 3))
    scene = _Scene(course.timeline.gates, sources, float(time[first]), course.states[first], time[rows])
    movements = {
        name: each
        for name, each in movements_in(span.board.settings.unknown).items()
        if find_name(name, span.augmented.values)
    }
    bench = replace(
        _bench(span.working, scene, conditions, budget.process, span.sizes, movements), joined=span.logged.smooth
    )
    noise = budget.row_noise(span.working.noise, span.working.input_noise)
    std = np.sqrt(budget.errors.total[rows])
    return replace(
        bench, following=ValueTracking(span.augmented, noise, std, course.states[rows, : len(span.board.model.states)])
    )


def _bench(
    working: BoardOperatingPoint,
    scene: _Scene,
    conditions: Conditions,
    process: Array,
    sizes: Array,
    moving: Mapping[str, tuple[float, float] | None],
) -> Bench:
    board, augmented, system = working.board, working.augmented, working.augmented.system
    model, settings, noise = board.model, board.settings, working.noise_model(process)
    sources = {name: level for name, level in scene.sources.items() if name not in model.states}
    unknowns, of_inputs = physics_of(system).unknowns, {f"gain({name})" for name in board.inputs}
    values = {name: each for name, each in unknowns.items() if not each.drift and name not in of_inputs}
    sources = {name: level for name, level in sources.items() if name not in values}
    setup = Setup(
        augmented.model.plant,
        Samples.unmeasured(scene.time, augmented.sensors),
        GivenNoise(replace(noise, process=process_levels(board)), white=True),
        OwnTiming(scene.gates, scene.gates, working.point.period, aligned=True, is_commanded=True),
        {name: PiecewiseLinear([0.0], [np.mean(level_range(sources[name]))], hold=True) for name in board.inputs},
        np.isin(system.states, augmented.unknowns),
        scene.state,
        sizes,
        augmented.listed,
        augmented.drivers,
        average=board.sampling.average,
        is_log=True,
        sources=sources,
    )
    given = by_name(_by_state(conditions.initial_state, model.states), model.states, "--initial", "state")
    mean = named_vector(given, model.states, "--initial", "state", scene.state[: len(model.states)])
    movements = {find_name(name, augmented.unknowns) or name: each for name, each in moving.items() if each}
    input_noise = dict(zip(board.inputs, working.input_noise.tolist(), strict=True))
    start, smooth = _true_start(board, conditions, mean), settings.method == "smoother"
    guesses, spreads = np.reshape([(each.guess, each.size) for each in values.values()], (-1, 2)).T
    start = FirstState(np.append(start.guess, guesses), np.append(start.spread, spreads))
    return Bench(
        setup,
        board.plant(UnknownNames(tuple(values))),
        sources,
        movements,
        scene.begin,
        start,
        augmented.model.shown,
        input_noise,
        None,
        noise.process,
        smooth,
    )


def _cycles(working: BoardOperatingPoint, conditions: Conditions) -> int:
    period, every, source = working.augmented.period, working.board.sampling.every, working.board.model.source
    periods = 4.0 * SETTLING * every
    if conditions.stop is not None:
        periods = real_number(conditions.stop, "--stop") / period
    elif isinstance(source, Netlist) and source.transient.stop:
        periods = max(periods, min(float(source.transient.stop) / period, 16 * periods))
    cycles = int(periods / every)
    if not 2 <= cycles <= _MOST_ROWS / len(working.phases):
        raise SwdaeError(f"--stop makes {cycles} cycles of the triggers. A run takes 2 cycles to {_MOST_ROWS} samples.")
    return cycles
