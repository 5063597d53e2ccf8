"""How good will an estimate be, with these parts and this noise?"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from swdae._arrays import real_number, whole_number
from swdae._errors import SwdaeError
from swdae.circuits.circuit import Circuit, network_of
from swdae.flow.limits import check_size
from swdae.model.mode import Mode
from swdae.model.selection import with_outputs
from swdae.model.switching import Switching
from swdae.model.system import SwitchedSystem, as_system, named_vector, physics_of, state_vector
from swdae.model.times import check_times
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.observer import Observer, pieces
from swdae.simulation.simulate import resolve_switching
from swdae.studies.dispatch import on_executor, on_processes
from swdae.studies.result import Study
from swdae.studies.tolerances import read_tolerances
from swdae.studies.trial import BINS, Trial

_MOST_RUNS = 100_000
"""Every run is queued at the outset, at some kilobytes each."""


def study(
    model: Circuit | SwitchedSystem | Mode,
    switching: Switching | None,
    time: Any,
    *,
    noise: Any,
    measure: Iterable[str] = (),
    tolerance: Any = 0.0,
    initial_state: Any = None,
    initial_std: Any = 0.0,
    observer: Observer | None = None,
    ideal: bool = False,
    settle: float | None = None,
    runs: int = 100,
    seed: int = 0,
    executor: Executor | int | None = None,
    progress: Callable[[float], None] | None = None,
    fit: bool = False,
) -> Study:
    """Simulate a model many times with its parts varied, and estimate each run with the nominal model.

    Parameters
    ----------
    switching
        None takes a circuit's own.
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
    """
    runs = whole_number(runs, "runs", 1)
    if runs > _MOST_RUNS:
        raise SwdaeError(f"A study of {runs} runs is above the limit of {_MOST_RUNS}. Use several, with other seeds.")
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
    if settle is None:
        settle = (time[0] + time[-1]) / 2
    else:
        settle = real_number(settle, "settle")
    if settle > time[-1]:
        raise SwdaeError(f"settle is {settle:g}, after the last sample at {time[-1]:g}.")
    check_size(runs, "runs", len(system.states), BINS * len(system.states))
    switching = resolve_switching(system, switching, time, pieces(observer))
    observer = observer or KalmanFilter(sensors, process_std=None)
    tolerances, seed = read_tolerances(model, tolerance), whole_number(seed, "seed", 0)
    trial = Trial(model, system, ideal, switching, time, tolerances, sensors, mean, spread, observer, settle, seed, fit)
    # A nominal run shows bad input at once, and leaves the compiled kernels on disk for the workers.
    replace(trial, tolerances=0 * tolerances, initial_std=0 * spread).run(np.random.default_rng(seed))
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


def _collect(trial: Trial, results: dict[int, Any]) -> Study:
    failures = {number: result for number, result in results.items() if isinstance(result, str)}
    good = {number: result for number, result in results.items() if number not in failures}
    if not good:
        raise SwdaeError(f"Every run failed. Run 0: {failures[0]}")
    errors, history, coverage = (np.array([outcome[k] for outcome in good.values()]) for k in range(3))
    lasts = np.append(trial.bins[1:], len(trial.time)) - 1
    middles = (trial.time[trial.bins] + trial.time[lasts]) / 2
    warned = {number: outcome.warnings for number, outcome in good.items() if outcome.warnings}
    system = trial.system
    units = MappingProxyType(dict(physics_of(system).units))
    return Study(
        system.states,
        units,
        trial.settle,
        np.array(list(good)),
        errors,
        coverage,
        middles,
        history,
        MappingProxyType(failures),
        MappingProxyType(warned),
    )
