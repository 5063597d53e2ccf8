"""One run of a study."""

import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae._errors import muted_warnings
from swdae.studies.bench import Bench

BINS = 120
"""The stretches in a run's history of errors."""
_ROUNDING = 1e-12
"""A state that is known exactly has no deviation, so an error this small, relatively, still counts as covered."""


_KEPT = threading.local()
"""Each worker's own copy of the last bench that it ran. It holds modes as they are built, so threads share none."""


class TrialResult(NamedTuple):
    """A run's RMS errors after settling and over time, the share of them within three deviations, and its warnings."""

    errors: Array
    history: Array
    coverage: Array
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    """What the runs of a study share: their `signals` at the times of the samples, and how they are scored.

    `make_bench` can be sent to another process. With `fit`, each run's estimator fits the values.
    """

    signals: tuple[str, ...]
    units: Mapping[str, str]
    time: Array
    settle: float
    seed: int
    make_bench: Callable[[], Bench]
    fit: bool
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def bins(self) -> Integers:
        """The first sample of each stretch of the history."""
        return np.unique(np.linspace(0, len(self.time), BINS, endpoint=False).astype(np.int64))

    def __call__(self, number: int) -> TrialResult | str:
        """Do a run, whose random numbers depend on the seed and its number alone. A failure is given as its message."""
        try:
            return self.run(np.random.default_rng([self.seed, number]))
        except Exception as error:  # one run must not take the others with it
            return str(error) or type(error).__name__

    def run(self, random: np.random.Generator) -> TrialResult:
        """Do a run with these random numbers."""
        if getattr(_KEPT, "token", None) != self.token:
            with muted_warnings():
                _KEPT.bench, _KEPT.token = self.make_bench(), self.token
        bench = _KEPT.bench
        if bench.elsewhere:
            bench = [bench, *bench.elsewhere][random.integers(1 + len(bench.elsewhere))]
        truth, (values, std, warnings) = bench.tried(random, self.fit)
        return self.scored(self._columns(values), self._columns(std) if std else None, self._columns(truth), warnings)

    def _columns(self, by_name: Mapping[str, Array]) -> Array:
        return np.column_stack([by_name[name] for name in self.signals])

    def scored(self, values: Array, std: Array | None, truth: Array, warnings: tuple[str, ...]) -> TrialResult:
        """Compare an estimate of the signals with the truth."""
        errors, late = values - truth, self.time >= self.settle
        settled = np.sqrt(np.mean(errors[late] ** 2, 0))
        counts = np.diff(self.bins, append=len(errors))
        history = np.sqrt(np.add.reduceat(errors**2, self.bins) / counts[:, None])
        coverage = np.full(errors.shape[1], np.nan)
        if std is not None:
            within = np.abs(errors) <= 3 * std + _ROUNDING * np.abs(truth)
            coverage = within[late].mean(0)
        return TrialResult(settled, history, coverage, warnings)
