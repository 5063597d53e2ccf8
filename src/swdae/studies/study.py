"""How good will an estimate be, with these parts and this noise?"""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number, whole_number
from swdae._errors import SwdaeError
from swdae.studies.dispatch import on_executor, on_processes
from swdae.studies.result import Study
from swdae.studies.trial import Trial

_MOST_RUNS = 100_000
"""Every run is queued at the outset, at some kilobytes each."""


@dataclass(frozen=True, eq=False)
class StudyPlan:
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


def run_trials(trial: Trial, plan: StudyPlan) -> Study:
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


def _collect(trial: Trial, results: dict[int, Any]) -> Study:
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
