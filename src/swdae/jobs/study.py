"""How good will an estimate be? The work of `swdae study`."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from swdae._arrays import Times, whole_number
from swdae._errors import listed_warnings
from swdae._names import split_mean
from swdae._text import PathLike
from swdae.captures.capture import CaptureLike
from swdae.fitting.model.run import FirstState
from swdae.flow.limits import check_size
from swdae.jobs.benches import Conditions, bench_of
from swdae.jobs.settings import Extent, Settings, names_in
from swdae.jobs.user_model import ModelLike, UserModel
from swdae.jobs.values import ValuesLike
from swdae.model.given import Deviations, StateLike, Timings
from swdae.model.schedules.sampling import Phases
from swdae.model.schedules.switching import Switching
from swdae.model.system import physics_of
from swdae.observers.observer import Observer
from swdae.options.given import Names, NumbersByName, Orders, Pairs, Paths, Ranges, Unknowns
from swdae.options.keywords import configurable
from swdae.studies.result import Study
from swdae.studies.study import StudyPlan, run_trials
from swdae.studies.trial import BINS, Trial


class _Unstated(float):
    """Zero, as the tolerance of a study of parts is by default. A board has typical tolerances in its place."""


_UNSTATED = _Unstated(0.0)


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
    command: Pairs | None = None,
    duty_lag: int = 0,
    loads: int | None = None,
    over: CaptureLike | None = None,
    range: Ranges | None = None,
    scale: NumbersByName | None = None,
    offset: NumbersByName | None = None,
    shift: float | None = None,
    inputs: Pairs | None = None,
    unknown: Unknowns | None = None,
    harmonics: Orders | None = None,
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
    omit: Names | None = None,
    config: PathLike | None = None,
) -> Study:
    """Simulate a model many times with its values drawn at random, and estimate each run with the stated ones.

    With `sample`, `inputs`, `unknown` or a sensor's tolerance, it is a study of the board that
    `check` describes: all that is uncertain about it is drawn, and its unknowns move. Keywords that are not listed
    here are the options of ``swdae study``.

    Parameters
    ----------
    model
        A path, a `Circuit`, a system, a `ParametricSystem`, or what `read_model` gives.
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
        A `ParametricSystem` stays in this process by default.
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
    plan, conditions = (
        StudyPlan(runs, seed, executor, progress, settle, fit),
        Conditions(time, stop, step, initial_state, initial_std, Extent(over, range)),
    )
    with listed_warnings():
        user_model = UserModel.among(locals(), model)
        return run_study(user_model, settings, conditions, plan, observer)


def run_study(
    model: UserModel, settings: Settings, conditions: Conditions, plan: StudyPlan, observer: Observer | None = None
) -> Study:
    """Do the work of `study` on a model that has been read."""
    make_bench = partial(bench_of, model, settings, conditions, observer)
    bench, seed = make_bench(), whole_number(plan.seed, "seed", 0)
    system, time = bench.setup.plant.system, bench.setup.samples.time
    sensed = {split_mean(name)[0] for name in bench.setup.samples.names} - set(
        map(model.signal, names_in(settings.probe))
    )
    signals = tuple(dict.fromkeys([*system.states, *(name for name in bench.shown if name not in sensed)]))
    units = {name: physics_of(system).units.get(split_mean(name)[0], "") for name in signals}
    check_size(plan.runs, "runs", len(signals), BINS * len(signals))
    trial = Trial(signals, units, time, plan.settling(time), seed, make_bench, plan.fit)
    # A run of the stated board shows bad input at once, and leaves the compiled kernels on disk for the workers.
    stated = replace(bench, start=FirstState(bench.start.guess, 0 * bench.start.spread))
    stated.tried(np.random.default_rng(seed), fit=False, spread=0.0)
    if model.function and plan.executor is None:  # another process may not be able to import the user's function
        with ThreadPoolExecutor(1) as thread:
            return run_trials(trial, replace(plan, executor=thread))
    return run_trials(trial, plan)
