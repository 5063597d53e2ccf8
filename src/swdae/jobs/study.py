"""How good will an estimate be? The work of `swdae study`."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from swdae._arrays import Times, real_number, whole_number
from swdae._errors import SwdaeError, listed_warnings, listing, warn
from swdae._names import find_name
from swdae._text import PathLike
from swdae.circuits.circuit import Circuit
from swdae.jobs.board import Board
from swdae.jobs.run_times import run_times
from swdae.jobs.settings import Settings, by_name
from swdae.jobs.user_model import ModelLike, UserModel
from swdae.jobs.values import ValuesLike
from swdae.model.given import Deviations, StateLike, Timings
from swdae.model.modes.mode import Mode
from swdae.model.schedules.sampling import Phases
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, named_vector
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.observers.observer import FILTER_METHODS, Observer
from swdae.options.given import Names, NumbersByName, Pairs, Paths, Unknowns
from swdae.options.keywords import configurable
from swdae.spice.elements import Netlist
from swdae.studies.result import Study
from swdae.studies.study import Plan, run_trials, study_of_parts

_OF_THE_BOARD = ("gain", "offset", "dead-time", "delay")
_MOST_ROWS = 2_000_000


class _Unstated(float):
    """Zero, as the tolerance of a study of parts is by default. A board has typical tolerances in its place."""


_UNSTATED = _Unstated(0.0)


@dataclass(frozen=True, eq=False)
class Course:
    """How long each run lasts, and where it starts."""

    time: Times | None = None
    stop: float | None = None
    step: float | None = None
    initial_state: StateLike | None = None
    initial_std: Deviations | None = 0.0


@configurable("study", workers="executor", initial="initial_state")
def study(
    model: ModelLike,
    switching: Switching | PathLike | None = None,
    time: Times | None = None,
    *,
    noise: Deviations,
    measure: Pairs = (),
    tolerance: NumbersByName = _UNSTATED,
    initial_state: StateLike | None = None,
    initial_std: Deviations = 0.0,
    observer: Observer | None = None,
    ideal: bool = False,
    settle: float | None = None,
    runs: int = 100,
    seed: int = 0,
    executor: Executor | int | None = None,
    progress: Callable[[float], None] | None = None,
    fit: bool = False,
    sample: Phases | None = None,
    every: int = 1,
    average: float | None = None,
    duty: Pairs | None = None,
    duty_lag: int = 0,
    inputs: Pairs | None = None,
    unknown: Unknowns | None = None,
    probe: Names | None = None,
    method: str = "kalman",
    process_noise: Deviations | None = None,
    stop: float | None = None,
    step: float | None = None,
    gates: Timings | None = None,
    dead_time: float | None = None,
    values: ValuesLike | None = None,
    ignore: Names | None = None,
    dialect: str | None = None,
    libraries: Paths | None = None,
    generic: bool = False,
    config: PathLike | None = None,
) -> Study:
    """Simulate a model many times with its values drawn at random, and estimate each run with the stated ones.

    With `sample`, `average`, `inputs`, `unknown`, `probe` or a sensor's tolerance, it is a study of the board that
    `check` describes: all that is uncertain about it is drawn, and its unknowns move. Keywords that are not listed
    here are the options of ``swdae study``.

    Parameters
    ----------
    model
        A path, a `Circuit`, a system, or what `read_model` gives.
    switching, time
        By default the model's own schedule, and its own times up to `stop`.
    noise
        The deviation of the sensors' white noise: one number, or one for each output.
    measure, ideal
        As in `Circuit.system`. For matrices, `measure` picks outputs or states, and defaults to the outputs.
    tolerance
        Each R, L and C is drawn evenly within this fraction of its value; for matrices, each column of E. A mapping
        gives it by name, by kind (``"C"``), or for the rest (``"*"``).
    initial_state, initial_std
        The mean and deviation of the true initial state. The mean defaults to the netlist's, or to zero.
    observer
        The default is the Kalman filter with the true sensor noise, and process noise fitted in each run.
    settle
        Errors count from this time on. The default is halfway.
    executor
        A `concurrent.futures.Executor`, such as a Dask client's ``get_executor()``, or a number of local processes.
        The default is one process for each core, so a script needs its ``if __name__ == "__main__":`` guard.
    progress
        Called with the fraction of the runs that have ended.
    fit
        Give each run's estimator the tolerances, so that it fits the parts and widens its error bars by them.
    config
        A TOML file of options, as for ``--config``. Keywords win over it.
    """
    settings = Settings.among(locals(), "initial_std")
    if tolerance is _UNSTATED:
        settings = replace(settings, tolerance=None)
    plan, course = (
        Plan(runs, seed, executor, progress, settle, fit),
        Course(time, stop, step, initial_state, initial_std),
    )
    is_as_read = isinstance(model, Circuit | SwitchedSystem | Mode) and not (gates or dead_time or values)
    if is_as_read and time is not None and not _is_of_a_board(settings) and not isinstance(measure, Mapping):
        if observer is None and (method != "kalman" or process_noise is not None):
            observer = _observer(method, noise, process_noise)
        if switching is None or isinstance(switching, Switching):
            arguments = noise, measure, tolerance, initial_state, initial_std, observer, ideal
            return study_of_parts(cast(Circuit | SwitchedSystem | Mode, model), switching, time, *arguments, plan)
    with listed_warnings():
        user_model = UserModel.among(locals(), model)
        return run_study(user_model, settings, course, plan, observer)


def _is_of_a_board(settings: Settings) -> bool:
    given = settings.tolerance if isinstance(settings.tolerance, Mapping) else {}
    of_sensors = any(find_name(str(name).partition("(")[0], _OF_THE_BOARD) for name in given)
    return bool(settings.describe_a_log or settings.inputs or settings.unknown or settings.probe or of_sensors)


def run_study(
    model: UserModel, settings: Settings, course: Course, plan: Plan, observer: Observer | None = None
) -> Study:
    """Do the work of `study` on a model that has been read."""
    board = Board.of(model, settings)
    if not board.measured:
        raise SwdaeError('A study needs something to measure, like --measure "i(L1)".')
    if _is_of_a_board(settings):
        return _of_a_board(model, board, course, plan, observer)
    system, timed = board.system, board.model
    time: Times
    if course.time is None:
        schedule, time = run_times(timed, cast(Any, settings.switching), course.stop, course.step)
    elif settings.switching is None:
        schedule, time = timed.own_switching(float(np.max(np.asarray(course.time)))), course.time
    else:
        schedule, time = timed.table(settings.switching, float(np.max(np.asarray(course.time)))), course.time
    process = by_name(settings.process_noise, system.states, "--process-noise", "state")
    observer = observer or _observer(settings.method, board.noise, dict.fromkeys(system.states) | process)
    start = timed.initial_state(_by_state(course.initial_state, system.states), system)
    scatter = by_name(_by_state(course.initial_std, system.states), system.states, "--initial-std", "state")
    arguments = board.noise, system.outputs, settings.tolerance or 0.0, start, scatter, observer, timed.ideal
    return study_of_parts(timed.circuit or system, schedule, time, *arguments, plan)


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


def _of_a_board(model: UserModel, board: Board, course: Course, plan: Plan, observer: Observer | None) -> Study:
    from swdae.analysis.sampling.triggers import trigger_notices
    from swdae.jobs.firmware.board_trial import BoardTrial
    from swdae.jobs.firmware.pwm import duty_names
    from swdae.jobs.firmware.working import SETTLING, Working

    settings = board.settings
    unused = {
        f"--method {settings.method}": settings.method not in FILTER_METHODS,
        "observer=": observer,
        "time": course.time is not None,
    }
    if refused := [name for name, is_given in (unused | {"--switching": settings.switching}).items() if is_given]:
        raise SwdaeError(
            f"A study of a board runs its own filter at its own triggers, so leave out {listing(refused)}."
        )
    duty_names(board)
    whole_number(settings.duty_lag, "--duty-lag", 0)
    working, every = Working.of(board, course.step), board.sampling.every
    rig = working.rig
    for note in working.notes:
        warn(note)
    if board.sampling.has_triggers and not rig.average:
        for notice in trigger_notices(working.phases.tolist(), working.gates, rig.dead_time):
            warn(notice)
    periods = 4.0 * SETTLING * every
    if course.stop is not None:
        periods = real_number(course.stop, "--stop") / rig.period
    elif isinstance(model.source, Netlist) and model.source.transient.stop:
        periods = max(periods, min(float(model.source.transient.stop) / rig.period, 16 * periods))
    cycles = int(periods / every)
    if not 2 <= cycles <= _MOST_ROWS / len(working.phases):
        raise SwdaeError(f"--stop makes {cycles} cycles of the triggers. A run takes 2 cycles to {_MOST_ROWS} samples.")
    rows = (every * np.arange(1, cycles + 1)[:, None] + working.phases).ravel()

    states = board.model.states
    steady = dict(zip(states, working.point.state.tolist(), strict=False))
    start = steady | by_name(_by_state(course.initial_state, states), states, "--initial", "state")
    scatter = by_name(_by_state(course.initial_std, states), states, "--initial-std", "state")
    signals = tuple(
        dict.fromkeys([*rig.system.states, *board.probes, *rig.signals[len(rig.signals) - len(rig.means) :]])
    )
    trial = BoardTrial(
        signals=signals,
        units=rig.units,
        time=rows * rig.period,
        settle=plan.settling(rows * rig.period),
        seed=whole_number(plan.seed, "seed", 0),
        model=model,
        settings=settings,
        step=course.step,
        rows=rows,
        shifts=np.array([start[name] - steady[name] for name in states]),
        scatter=np.abs(named_vector(scatter, states, "--initial-std", "state", 0.0)),
        fit=plan.fit,
    )
    trial.run(np.random.default_rng(trial.seed))  # this shows bad input at once, and compiles for the workers
    return run_trials(trial, plan)
