"""The corrections and the error bars in each cell of the duty, from the analysis that `check` makes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from swdae._arrays import Array
from swdae.accuracy.budget import Budget
from swdae.export.update.designing.survey import Cell
from swdae.jobs.firmware.working import Working

_SETTLING = 48
"""The update is tuned to forget its first guess within this many cycles, as far as the sensors can make it."""
_LEAST_DECAY = 0.6
"""Of the first guess's variance in a cycle. The gains are not those of the exact duty, so it is never gone at once."""
_MISMATCH = 1e-2
"""The share of that variance which the first period's gains may leave for the same reason."""
_WATCHED_CYCLES = 64
_LEAST_DEVIATION = 3e-4
"""Of a state's size. The update leaves out leakage, so even a current that a diode blocks is known no better."""
_BLIND = 0.01
"""A state is blind if this share of its first guess's variance is left in the long run."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """One cell. The arrays by state are on the system's states, and the gains on the augmented model's x.

    Attributes
    ----------
    gains, expected
        For the first period and then for the others, by trigger and sensor: the gain, and the innovation's variance.
    own
        The variance that the filter itself expects of each of those later innovations.
    variance, reach
        Of each state's error, and the size up to which that holds.
    believed
        The variance that the filter itself gives each state.
    start, decay
        What the first period leaves of the first guess's variance, and the factor on it in each later period.
    lapse
        The variance that a missing sample adds.
    """

    cell: Cell
    process: Array
    gains: Array
    expected: Array
    own: Array
    variance: Array
    reach: Array
    believed: Array
    start: Array
    decay: float
    lapse: Array
    blind: np.ndarray


def budget_at(working: Working, sizes: Array) -> Budget:
    """The first guess is as uncertain at any duty as at the stated one."""
    return replace(working.budget, sizes=sizes, settling=_SETTLING)


def best_process(working: Working, sizes: Array) -> Array:
    """Give the process noise of least error, where none was given."""
    return working.best_process(budget_at(working, sizes))


def tuning(cell: Cell, points: Sequence[Working], sizes: Array, process: Array | None) -> Tuning:
    """Tune a cell on its first point of continuous conduction, and let its error bars cover all its points.

    With a given `process`, the update carries its covariance, and so has each point's own gains.
    """
    lead = next((each for each in points if not _commutes(each)), points[0])
    budget, count, by_table = budget_at(lead, sizes), len(sizes), process is None
    if process is None:
        process = best_process(lead, sizes)
    gain, priors = (each[0] for each in budget.gains(process[None]))
    found = []
    for point in points:
        other = budget_at(point, sizes)
        if by_table and other.cycle.readout.shape == budget.cycle.readout.shape:
            found.append(other.variances(gain[None]))
        else:
            found.append(other.variances(other.gains(process[None]).gain))
    later, own, posteriors = _one_by_one(budget, priors)
    first, at_first, left = _first_period(budget, process)
    innovations = np.max([each.of_innovations[0] for each in found if each.of_innovations[0].shape == own.shape], 0)
    start, decay = _forgetting(budget, gain, left)
    lapse = np.diagonal(np.max(priors - posteriors, 0))[:count]
    return Tuning(
        cell,
        process,
        gains=np.array([first, later]),
        expected=np.array([at_first + innovations, innovations]),
        own=own,
        variance=np.max([(_LEAST_DEVIATION * sizes) ** 2, *(each.total[0, :count] for each in found)], 0),
        reach=np.max([sizes, *(point.sizes for point in points)], 0),
        believed=np.diagonal(posteriors, axis1=1, axis2=2).max(0)[:count],
        start=np.maximum(start[:count], 0.0),
        decay=decay ** (1 / budget.cycle.periods),
        lapse=np.maximum(lapse, 0.0),
        blind=found[0].of_start[0, :count] > _BLIND * sizes**2,
    )


def _commutes(working: Working) -> bool:
    """Whether a diode stops or starts by itself in this steady state."""
    run = working.point.run()
    run.keep_events()
    run.simulated(np.array([working.augmented.period]))
    return len(run.commutations()) > 0


def _corrected(budget: Budget, trigger: int, covariance: Array) -> tuple[Array, Array, Array]:
    """Take a trigger's samples one by one. Give their gains, their variances and the covariance that is left."""
    gains, variances = [], []
    for row, noise in zip(budget.cycle.readout[trigger, -len(budget.noise) :], budget.noise, strict=True):
        variances.append(row @ covariance @ row + noise**2)
        gains.append(covariance @ row / variances[-1])
        covariance = covariance - np.outer(gains[-1], gains[-1]) * variances[-1]
    return np.array(gains), np.array(variances), covariance


def _one_by_one(budget: Budget, priors: Array) -> tuple[Array, Array, Array]:
    gains, variances, posteriors = zip(*(_corrected(budget, k, prior) for k, prior in enumerate(priors)), strict=True)
    return np.array(gains), np.array(variances), np.array(posteriors)


def _first_period(budget: Budget, process: Array) -> tuple[Array, Array, Array]:
    """Filter one cycle from the first guess, which may be off by each state's size."""
    cycle = budget.cycle
    guess = np.diag(np.pad(budget.sizes**2, (0, cycle.transition.shape[1] - len(budget.sizes))))
    covariance, gains, variances = guess, [], []
    for k, transition in enumerate(cycle.transition):
        added = cycle.from_inputs[k] + np.tensordot(process**2, cycle.from_process[:, k], 1)
        gain, variance, covariance = _corrected(budget, k, transition @ covariance @ transition.T + added)
        gains.append(gain)
        variances.append(variance)
    return np.array(gains), np.array(variances), covariance + _MISMATCH**2 * guess


def _forgetting(budget: Budget, gain: Array, covariance: Array) -> tuple[Array, float]:
    """Bound what is left of the first guess, cycle by cycle, by one geometric series for each state."""
    cycle = budget.cycle
    kept = np.eye(len(covariance)) - gain @ cycle.readout[:, -len(budget.noise) :]
    lap = reduce(lambda before, step: step @ before, kept @ cycle.transition)
    decay = float(np.clip(np.abs(np.linalg.eigvals(lap)).max() ** 1.8, _LEAST_DECAY, 1.0))
    bounds = []
    for k in range(1, _WATCHED_CYCLES):
        bounds.append(np.diagonal(covariance) / decay**k)
        covariance = lap @ covariance @ lap.T
    return np.max(bounds, 0), decay
