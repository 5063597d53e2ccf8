"""Set a board up for the runs of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from swdae._arrays import Array, Times, real_number
from swdae._errors import SwdaeError, listing, muted_warnings, warn
from swdae._names import find_name, mean_name
from swdae.analysis.sampling.triggers import trigger_notices
from swdae.fitting.channels.given import Given, read_given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.setup import OwnTiming, Setup
from swdae.fitting.model.parameters import TYPICAL, Parameter
from swdae.fitting.model.plant import Plant
from swdae.fitting.model.run import FirstState
from swdae.jobs.board import Board, check_average, process_levels
from swdae.jobs.firmware.pwm import commands_of
from swdae.jobs.firmware.working import SETTLING, Working
from swdae.jobs.given_schedule import read_table
from swdae.jobs.own_timing import own_timing
from swdae.jobs.priors import Priors
from swdae.jobs.run_times import run_times
from swdae.jobs.settings import Settings, by_name, movements_in
from swdae.jobs.user_model import UserModel
from swdae.model.driving.sources import PiecewiseLinear, Sine, Source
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
from swdae.studies.bench import Bench

_OF_THE_BOARD = ("gain", "offset", "lag", "dead-time", "delay")
_OF_THE_PARTS = ("R", "L", "C", "parasitic", "E", "value")
_MOST_ROWS = 2_000_000


@dataclass(frozen=True, eq=False)
class Course:
    """How long each run lasts, and where it starts."""

    time: Times | None = None
    stop: float | None = None
    step: float | None = None
    initial_state: StateLike | None = None
    initial_std: Deviations | None = 0.0


def bench_of(model: UserModel, settings: Settings, course: Course, observer: Observer | None) -> Bench:
    """Draw just the parts that have a tolerance, unless the options describe a board as `check` takes it."""
    board = Board.of(model, settings)
    if not board.measured:
        raise SwdaeError('A study needs something to measure, like --measure "i(L1)".')
    if _is_of_a_board(settings):
        return _at_its_triggers(board, course, observer)
    return _on_its_schedule(board, course, observer)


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


def _true_start(board: Board, course: Course, mean: Array) -> FirstState:
    states = board.model.states
    given = by_name(_by_state(course.initial_std, states), states, "--initial-std", "state")
    scatter = named_vector(given, states, "--initial-std", "state", 0.0)
    if scatter.min() < 0:
        raise SwdaeError("A study needs an initial_std that is not negative.")
    return FirstState(mean, scatter)


def _on_its_schedule(board: Board, course: Course, observer: Observer | None) -> Bench:
    """The estimator starts from zero, and fits its process noise in each run."""
    model, settings, system = board.model, board.settings, board.system
    schedule, time = _schedule_and_times(board, course)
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
        Given(noise, white=True),
        timing,
        {},
        zeros > 0,
        zeros,
        prior,
        parameters,
        average=board.sampling.average,
    )
    start = _true_start(board, course, model.initial_state(_by_state(course.initial_state, system.states), system))
    sources = {name: system.input_values.get(name, 0.0) for name in system.inputs}
    shown = (*system.outputs, *map(mean_name, board.means))
    return Bench(setup, plant, sources, {}, schedule.start, start, shown, {}, observer)


def _schedule_and_times(board: Board, course: Course) -> tuple[Switching | None, Array]:
    model, table = board.model, board.settings.switching
    if course.time is None:
        return run_times(model, cast(Any, table), course.stop, course.step)
    time = check_times(course.time, "time")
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


def _at_its_triggers(board: Board, course: Course, observer: Observer | None) -> Bench:
    """The board starts in its steady state, and the filter is the one that `check` analyses."""
    model, settings = board.model, board.settings
    unused = {
        f"--method {settings.method}": settings.method not in FILTER_METHODS,
        "observer=": observer,
        "time": course.time is not None,
        "--switching": settings.switching,
    }
    if refused := [name for name, is_given in unused.items() if is_given]:
        raise SwdaeError(
            f"A study of a board runs its own filter at its own triggers, so leave out {listing(refused)}."
        )
    commands_of(board)
    working = Working.of(board, course.step)
    augmented, point, system = working.augmented, working.point, working.augmented.system
    for note in working.notes:
        warn(note)
    if board.sampling.has_triggers and not board.sampling.average:
        for notice in trigger_notices(working.phases.tolist(), working.gates, model.dead_time):
            warn(notice)
    noise = working.noise_model(working.process)
    sources = dict(zip([*system.inputs, *system.states], [*point.inputs.tolist(), *point.state.tolist()], strict=True))
    sources = {name: level for name, level in sources.items() if name not in model.states}
    unknowns, of_inputs = physics_of(system).unknowns, {f"gain({name})" for name in board.inputs}
    values = {name: each for name, each in unknowns.items() if not each.drift and name not in of_inputs}
    sources = {name: level for name, level in sources.items() if name not in values} | _true_sines(board)
    setup = Setup(
        augmented.model.plant,
        Samples.unmeasured(_trigger_times(working, course), augmented.sensors),
        Given(replace(noise, process=process_levels(board)), white=True),
        OwnTiming(point.gates, point.gates, augmented.period, aligned=True, is_commanded=True),
        {name: PiecewiseLinear([0.0], [sources[name]], hold=True) for name in board.inputs},
        np.isin(system.states, augmented.unknowns),
        point.state,
        working.sizes,
        augmented.listed,
        augmented.drivers,
        average=board.sampling.average,
        is_log=True,
        sources=sources,
    )
    given = by_name(_by_state(course.initial_state, model.states), model.states, "--initial", "state")
    mean = named_vector(given, model.states, "--initial", "state", point.state[: len(model.states)])
    movements = {
        find_name(name, augmented.unknowns) or name: each
        for name, each in movements_in(settings.unknown).items()
        if each and not isinstance(sources.get(find_name(name, augmented.unknowns) or name), Sine)
    }
    input_noise = dict(zip(board.inputs, working.input_noise.tolist(), strict=True))
    start, smooth = _true_start(board, course, mean), settings.method == "smoother"
    guesses, spreads = np.reshape([(each.guess, each.size) for each in values.values()], (-1, 2)).T
    start = FirstState(np.append(start.guess, guesses), np.append(start.spread, spreads))
    return Bench(
        setup,
        board.plant(UnknownNames(tuple(values))),
        sources,
        movements,
        0.0,
        start,
        augmented.model.shown,
        input_noise,
        None,
        noise.process,
        smooth,
    )


def _true_sines(board: Board) -> dict[str, Source]:
    """Give each unknown sine as the model writes it, and its quadrature."""
    found: dict[str, Source] = {}
    for state, each in physics_of(board.system).unknowns.items():
        if each.leader and isinstance(sine := board.model.system([]).input_values[each.leader], Sine):
            found[state] = sine if state == each.leader else replace(sine, phase=sine.phase + np.pi / 2, offset=0.0)
    return found


def _trigger_times(working: Working, course: Course) -> Array:
    period, every, source = working.augmented.period, working.board.sampling.every, working.board.model.source
    periods = 4.0 * SETTLING * every
    if course.stop is not None:
        periods = real_number(course.stop, "--stop") / period
    elif isinstance(source, Netlist) and source.transient.stop:
        periods = max(periods, min(float(source.transient.stop) / period, 16 * periods))
    cycles = int(periods / every)
    if not 2 <= cycles <= _MOST_ROWS / len(working.phases):
        raise SwdaeError(f"--stop makes {cycles} cycles of the triggers. A run takes 2 cycles to {_MOST_ROWS} samples.")
    return (every * np.arange(1, cycles + 1)[:, None] + working.phases).ravel() * period
