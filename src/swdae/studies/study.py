"""How good will an estimate be, with these parts and this noise?"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number, whole_number
from swdae._errors import SwdaeError
from swdae.circuits.circuit import Circuit, network_of
from swdae.flow.limits import check_size
from swdae.model.modes.mode import Mode
from swdae.model.schedules.switching import Switching
from swdae.model.selection import with_outputs
from swdae.model.system import SwitchedSystem, as_system, named_vector, physics_of, state_vector
from swdae.model.times import check_times
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.observer import Observer, pieces
from swdae.simulation.simulate import resolve_switching
from swdae.studies.dispatch import on_executor, on_processes
from swdae.studies.result import Study
from swdae.studies.tolerances import read_tolerances
from swdae.studies.trial import BINS, Runs, Trial

_MOST_RUNS = 100_000
"""Every run is queued at the outset, at some kilobytes each."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How many runs there are, where they go, and from when their errors count. See `swdae.study`."""

    runs: int = 100
    seed: int = 0
    executor: Executor | int | None = None
    progress: Callable[[float], None] | None = None
    settle: float | None = None
    fit: bool = False

    def __post_init__(self) -> None:
        if whole_number(self.runs, "runs", 1) > _MOST_RUNS:
            raise SwdaeError(
                f"A study of {self.runs} runs is above the limit of {_MOST_RUNS}. Use several, with other seeds."
            )

    def settling(self, time: Array) -> float:
        """Give the time from which errors count."""
        if self.settle is None:
            return float(time[0] + time[-1]) / 2
        settle = real_number(self.settle, "settle")
        if settle > time[-1]:
            raise SwdaeError(f"settle is {settle:g}, after the last sample at {time[-1]:g}.")
        return settle


def study_of_parts(
    model: Circuit | SwitchedSystem | Mode,
    switching: Switching | None,
    time: Any,
    noise: Any,
    measure: Iterable[str],
    tolerance: Any,
    initial_state: Any,
    initial_std: Any,
    observer: Observer | None,
    ideal: bool,
    plan: Plan,
) -> Study:
    """Do a study in which only the parts and the first state are drawn. The arguments are those of `swdae.study`."""
    time = check_times(time, "time")
    if isinstance(measure, str):
        measure = [measure]
    measure = list(measure)
    if isinstance(model, Circuit):
        system, switching = model.system(measure, ideal=ideal), switching or model.switching(time[-1])
        mean = network_of(model).keeping(system.outputs).starting_state(initial_state)
    else:
        system = as_system(model)
        if measure:
            system = with_outputs(system, measure)
        model = system
        mean = state_vector(system, initial_state, "initial_state")
    if not system.outputs:
        raise SwdaeError("A study needs something to measure.")
    sensors = named_vector(noise, system.outputs, "noise", "output", np.nan, spread=True)
    spread = named_vector(initial_std, system.states, "initial_std", "state", 0.0, spread=True)
    if not (sensors > 0).all() or spread.min() < 0:
        raise SwdaeError("A study needs a positive noise for each output, and an initial_std that is not negative.")
    settle = plan.settling(time)
    check_size(plan.runs, "runs", len(system.states), BINS * len(system.states))
    switching = resolve_switching(system, switching, time, pieces(observer))
    observer = observer or KalmanFilter(sensors, process_std=None)
    tolerances, seed = read_tolerances(model, tolerance), whole_number(plan.seed, "seed", 0)
    shared = system.states, dict(physics_of(system).units), time, settle, seed
    trial = Trial(*shared, model, system, ideal, switching, tolerances, sensors, mean, spread, observer, plan.fit)
    # A nominal run shows bad input at once, and leaves the compiled kernels on disk for the workers.
    replace(trial, tolerances=0 * tolerances, initial_std=0 * spread).run(np.random.default_rng(seed))
    return run_trials(trial, plan)


def run_trials(trial: Runs, plan: Plan) -> Study:
    """Do the runs, and gather their errors."""
    executor, runs, progress = plan.executor, plan.runs, plan.progress
    if isinstance(executor, Executor):
        ended = on_executor(executor, trial, runs)
    elif executor is None:
        ended = on_processes(None, trial, runs)
    else:
        ended = on_processes(whole_number(executor, "The number of workers", 1), trial, runs)
    results = {}
    with closing(ended):
        for number, result in ended:
            results[number] = result
            if progress:
                progress(len(results) / runs)
    return _collect(trial, dict(sorted(results.items())))


def _collect(trial: Runs, results: dict[int, Any]) -> Study:
    failures = {number: result for number, result in results.items() if isinstance(result, str)}
    good = {number: result for number, result in results.items() if number not in failures}
    if not good:
        raise SwdaeError(f"Every run failed. Run 0: {failures[0]}")
    errors, history, coverage = (np.array([outcome[k] for outcome in good.values()]) for k in range(3))
    lasts = np.append(trial.bins[1:], len(trial.time)) - 1
    middles = (trial.time[trial.bins] + trial.time[lasts]) / 2
    warned = {number: outcome.warnings for number, outcome in good.items() if outcome.warnings}
    return Study(
        trial.signals,
        MappingProxyType(dict(trial.units)),
        trial.settle,
        np.array(list(good)),
        errors,
        coverage,
        middles,
        history,
        MappingProxyType(failures),
        MappingProxyType(warned),
    )
