"""One run of a study."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.circuits.circuit import Circuit
from swdae.model.switching import Switching
from swdae.model.system import SwitchedSystem
from swdae.observers.estimate import Estimation, Observer
from swdae.observers.problem import Problem
from swdae.simulation.simulate import simulate
from swdae.studies.tolerances import varied_circuit, varied_system

_BINS = 120


class Outcome(NamedTuple):
    """A run's RMS errors after settling and over time, the share of them within three deviations, and its warnings."""

    errors: Array
    history: Array
    coverage: Array
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    """Simulates a model with its parts varied, adds noise, and estimates with the nominal model."""

    model: Circuit | SwitchedSystem
    system: SwitchedSystem
    ideal: bool
    switching: Switching
    time: Array
    tolerances: Array
    noise: Array
    initial_state: Array
    initial_std: Array
    observer: Observer
    settle: float
    seed: int

    @property
    def bins(self) -> Integers:
        """The first sample of each stretch of the history."""
        return np.unique(np.linspace(0, len(self.time), _BINS, endpoint=False).astype(np.int64))

    def __call__(self, number: int) -> Outcome | str:
        """Do a run, whose random numbers depend on the seed and its number alone. A failure is given as its message."""
        try:
            return self.run(np.random.default_rng([self.seed, number]))
        except Exception as error:  # one run must not take the others with it
            return str(error) or type(error).__name__

    def run(self, random: np.random.Generator) -> Outcome:
        """Do a run with these random numbers."""
        factors = 1 + self.tolerances * random.uniform(-1, 1, len(self.tolerances))
        actual = self.system
        if self.tolerances.any() and isinstance(self.model, Circuit):
            actual = varied_circuit(self.model, factors).system(self.system.outputs, ideal=self.ideal)
        elif self.tolerances.any():
            actual = varied_system(self.system, factors)
        start = random.normal(self.initial_state, self.initial_std)
        truth = simulate(actual, self.switching, self.time, initial_state=start)
        problem = Problem.read(self.system, self.switching, self.time, random.normal(truth.outputs, self.noise))
        found = Estimation(problem, self.observer).whole()
        errors, late = found.states - truth.states, self.time >= self.settle
        history = np.add.reduceat(errors**2, self.bins) / np.diff(self.bins, append=len(errors))[:, None]
        within = (
            np.nan * errors if found.std is None else np.abs(errors) <= 3 * found.std + 1e-12 * np.abs(truth.states)
        )
        return Outcome(np.sqrt(np.mean(errors[late] ** 2, 0)), np.sqrt(history), within[late].mean(0), found.warnings)
