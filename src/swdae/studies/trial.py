"""One run of a study."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.circuits.circuit import Circuit
from swdae.fitting.channels.given import read_given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.parameters import Tolerances
from swdae.fitting.hypotheses.plant import Plant
from swdae.fitting.hypotheses.setup import FREE, Setup
from swdae.fitting.search import fit_capture
from swdae.fitting.uncertainty.spread import FittedEstimation
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, named_vector
from swdae.observers.estimate import Estimation
from swdae.observers.kalman.settings import KalmanFilter
from swdae.observers.observer import Observer
from swdae.observers.problem import Problem
from swdae.observers.result import Estimate
from swdae.simulation.simulate import simulate
from swdae.studies.tolerances import part_names

BINS = 120
"""The stretches in a run's history of errors."""
_ROUNDING = 1e-12
"""A state that is known exactly has no deviation, so an error this small, relatively, still counts as covered."""


class Outcome(NamedTuple):
    """A run's RMS errors after settling and over time, the share of them within three deviations, and its warnings."""

    errors: Array
    history: Array
    coverage: Array
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Runs(ABC):
    """What the runs of any study share: their `signals` at the times of the samples, and how they are scored."""

    signals: tuple[str, ...]
    units: Mapping[str, str]
    time: Array
    settle: float
    seed: int

    @property
    def bins(self) -> Integers:
        """The first sample of each stretch of the history."""
        return np.unique(np.linspace(0, len(self.time), BINS, endpoint=False).astype(np.int64))

    def __call__(self, number: int) -> Outcome | str:
        """Do a run, whose random numbers depend on the seed and its number alone. A failure is given as its message."""
        try:
            return self.run(np.random.default_rng([self.seed, number]))
        except Exception as error:  # one run must not take the others with it
            return str(error) or type(error).__name__

    @abstractmethod
    def run(self, random: np.random.Generator) -> Outcome:
        """Do a run with these random numbers."""

    def scored(self, values: Array, std: Array | None, truth: Array, warnings: tuple[str, ...]) -> Outcome:
        """Compare an estimate of the signals with the truth."""
        errors, late = values - truth, self.time >= self.settle
        settled = np.sqrt(np.mean(errors[late] ** 2, 0))
        counts = np.diff(self.bins, append=len(errors))
        history = np.sqrt(np.add.reduceat(errors**2, self.bins) / counts[:, None])
        coverage = np.full(errors.shape[1], np.nan)
        if std is not None:
            within = np.abs(errors) <= 3 * std + _ROUNDING * np.abs(truth)
            coverage = within[late].mean(0)
        return Outcome(settled, history, coverage, warnings)


@dataclass(frozen=True, eq=False)
class Trial(Runs):
    """Simulates a model with its parts varied, adds noise, and estimates with the nominal model or a fitted one."""

    model: Circuit | SwitchedSystem
    system: SwitchedSystem
    ideal: bool
    switching: Switching
    tolerances: Array
    noise: Array
    initial_state: Array
    initial_std: Array
    observer: Observer
    fit: bool

    def run(self, random: np.random.Generator) -> Outcome:
        factors = 1 + self.tolerances * random.uniform(-1, 1, len(self.tolerances))
        plant, actual = self._plant(), self.system
        if self.tolerances.any():
            drawn = zip(part_names(self.model), factors, strict=True)
            actual = plant.system_with(
                {name: plant.stated[name].value * factor for name, factor in drawn if name in plant.stated}
            )
        start = random.normal(self.initial_state, self.initial_std)
        truth = simulate(actual, self.switching, self.time, initial_state=start)
        measured = random.normal(truth.outputs, self.noise)
        if self.fit and self.tolerances.any():
            found = self._fitted(plant, measured)
        else:
            found = Estimation(Problem.read(self.system, self.switching, self.time, measured), self.observer).whole()
        return self.scored(found.states, found.std, truth.states, found.warnings)

    def _plant(self) -> Plant:
        if isinstance(self.model, Circuit):
            return Plant.of_circuit(self.model, lambda circuit: circuit.system(self.system.outputs, ideal=self.ideal))
        return Plant.of_matrices(self.system, lambda system: system)

    def _fitted(self, plant: Plant, measured: Array) -> Estimate:
        """Fit the parts that were drawn, and nothing else: a study's sources, probes and timing are exact."""
        system, observer = self.system, self.observer
        tolerances = Tolerances({"*": 0.0, **dict(zip(part_names(self.model), self.tolerances, strict=True))})
        levels = KalmanFilter(self.noise)
        if isinstance(observer, KalmanFilter):
            levels = observer
        given, factors = read_given(levels, system, len(self.time), None)
        samples = Samples(self.time, measured, np.zeros(len(self.noise)), noise_factors=factors)
        prior = named_vector(levels.initial_std, system.states, "initial_std", "state", np.nan, spread=True)
        setup = Setup(
            plant,
            samples,
            replace(given, white=True),
            timing=part_between(self.switching, self.time[0], samples.end),
            recorded={},
            unknown=np.zeros(len(prior), bool),
            guess=np.zeros(len(prior)),
            prior=prior,
            parameters=tuple(plant.parameters(tolerances, {})),
        )
        fit = fit_capture(setup, FREE).fit
        parts = list(FittedEstimation(fit, samples, observer, lambda _: None).parts())
        rows = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("states", "std")
            if getattr(parts[0], name) is not None
        }
        return replace(parts[-1], **rows, warnings=())  # type: ignore[arg-type]
