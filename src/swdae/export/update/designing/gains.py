"""The corrections and the error bars in each cell of the range, from the analysis that `check` makes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from swdae._arrays import Array, Integers, zero_filled
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.budget import ErrorBudget
from swdae.accuracy.course_budget import CourseBudget
from swdae.export.update.designing.survey import Cell, Survey
from swdae.jobs.firmware.operating import BoardOperatingPoint
from swdae.jobs.ranges.operating_range import OperatingRange

_SETTLING = 48
"""The update is tuned to forget its first guess within this many cycles, as far as the sensors can make it."""
_LEAST_DECAY = 0.6
"""Of the first guess's variance in a cycle. The gains are not those of the exact duty, so it is never gone at once."""
_MISMATCH = 1e-2
"""The share of that variance which the first period's gains may leave for the same reason."""
_WATCHED_CYCLES = 64
_LEAST_DEVIATION = 3e-4
"""Of a state's size. The update leaves out leakage, so even a current that a diode blocks is known no better."""
_OPEN_PERIODS = 256
"""A value whose movement was not said may move by its size in so many. Gains that stay as they are would else never
take it far from its first guess."""
_FAR = 1e3
_BLIND = 0.01
"""A state is blind if this share of its first guess's variance is left in the long run."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """One cell. The variances are on the augmented model's signals, and the gains on its x.

    Attributes
    ----------
    gains, expected
        For the first period and then for the others, by trigger and sensor: the gain, and the innovation's variance.
    own
        The variance that the filter itself expects of each of those later innovations.
    variance, reach
        Of each signal's error, and the size of each state up to which that holds.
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


def budget_at(span: OperatingRange, working: BoardOperatingPoint, sizes: Array) -> ErrorBudget:
    """The first guess is as uncertain anywhere as it is at the stated point."""
    movement = span.budget.movement if span.logged else working.budget.movement
    is_open = [
        name in span.augmented.values and span.board.drifts[name] is None for name in span.augmented.system.states
    ]
    movement = np.where(is_open, sizes / np.sqrt(_OPEN_PERIODS), movement)
    return replace(working.budget, sizes=sizes, settling=_SETTLING, movement=movement)


def best_process(span: OperatingRange, working: BoardOperatingPoint, sizes: Array) -> Array:
    """Give the process noise of least error, where none was given."""
    return working.best_process(budget_at(span, working, sizes))


def course_tuning(cell: Cell, budget: CourseBudget, rows: Integers, peaks: Mapping[str, float]) -> Tuning:
    """Give the error bars of an update that carries its covariance, from the rows of its course in a cell."""
    augmented, errors, count = budget.course.augmented, budget.errors, len(budget.sizes)
    signals, late = slice(len(augmented.signals)), budget.course.late
    expected, own = (
        each[late, augmented.sensor_rows].mean(0, keepdims=True) for each in (errors.total, errors.believed)
    )
    none = np.zeros(count)
    return Tuning(
        cell,
        budget.process,
        gains=np.zeros((2, 0, 0, augmented.order)),
        expected=np.array([expected, expected]),
        own=own,
        variance=_at_least(errors.total[rows, signals].mean(0), budget.sizes),
        reach=_reach(augmented, budget.sizes, peaks),
        believed=errors.believed[rows, :count].mean(0),
        start=none,
        decay=1.0,
        lapse=none,
        blind=_blind(budget),
    )


def best_on_the_course(survey: Survey, tables: Sequence[Sequence[Tuning]]) -> list[Tuning]:
    """Run some tables of gains along the course. Keep the best, with the error bars that it has there."""
    span, rows = survey.span, survey.placed_rows
    cells = np.searchsorted(
        [each.cell.high for each in tables[0][:-1]], survey.timing.position(span.course_commands), "right"
    )
    stages = (rows.periods > 0).astype(np.int64)
    gains = [np.array([each.gains for each in table])[cells, stages, rows.triggers] for table in tables]
    budgets = [replace(span.budget, followed=(), basis=np.zeros((0, 0)), gains=each) for each in gains]
    errors = [
        np.log(_at_least(each.errors.total[each.course.late, : len(each.sizes)].mean(0), each.sizes)).sum()
        for each in budgets
    ]
    best = int(np.nan_to_num(errors, nan=np.inf).argmin())
    budget, tunings = budgets[best], tables[best]
    lasting, sensors, found = budget.errors.total - budget.errors.of_start, span.augmented.sensor_rows, []
    reach = _reach(span.augmented, budget.sizes, span.peaks)
    for each in tunings:
        own, expected = survey.rows_in(each.cell), each.expected.copy()
        for trigger in np.unique(rows.triggers[own]).tolist():
            expected[:, trigger] = np.maximum(
                expected[:, trigger], lasting[own[rows.triggers[own] == trigger], sensors].mean(0)
            )
        variance = _at_least(lasting[own, : sensors.start].mean(0), budget.sizes)
        found.append(replace(each, expected=expected, variance=variance, reach=reach, blind=_blind(budget)))
    return found


def _blind(budget: CourseBudget) -> np.ndarray:
    """An unknown value may take longer than the course to be found. It is blind if its deviation is not even halved."""
    augmented = budget.course.augmented
    share = np.where(np.isin(augmented.system.states, augmented.values), 0.25, _BLIND)
    return np.asarray(budget.errors.of_start[budget.course.late, : len(share)].min(0) > share * budget.sizes**2)


def _at_least(variance: Array, sizes: Array) -> Array:
    return np.maximum(variance, zero_filled(_LEAST_DEVIATION * sizes, len(variance)) ** 2)


def _reach(augmented: AugmentedModel, sizes: Array, peaks: Mapping[str, float]) -> Array:
    """No tolerance acts in proportion to an unknown value, so that may go far."""
    states = augmented.system.states
    return np.maximum(sizes, [peaks[name] * (_FAR if name in augmented.values else 1.0) for name in states])


def tuning(
    cell: Cell,
    span: OperatingRange,
    points: Sequence[BoardOperatingPoint],
    sizes: Array,
    process: Array | None,
    by_table: bool,
) -> Tuning:
    """Tune a cell on its first point of continuous conduction, and let its error bars cover all its points.

    With no `process` noise given, the cell gets its own. An update that is not `by_table` has each point's own gains.
    """
    lead = next((each for each in points if not each.commutes), points[0])
    budget, count = budget_at(span, lead, sizes), len(sizes)
    if process is None:
        process = best_process(span, lead, sizes)
    gain, priors = (each[0] for each in budget.gains(process[None]))
    found = []
    for point in points:
        other = budget_at(span, point, sizes)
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
        variance=_at_least(np.max([each.total[0] for each in found], 0), sizes),
        reach=np.max([_reach(each.augmented, np.maximum(sizes, each.sizes), each.point.peaks) for each in points], 0),
        believed=np.diagonal(posteriors, axis1=1, axis2=2).max(0)[:count],
        start=np.maximum(start[:count], 0.0),
        decay=decay ** (1 / budget.cycle.periods),
        lapse=np.maximum(lapse, 0.0),
        blind=found[0].of_start[0, :count] > _BLIND * sizes**2,
    )


def _corrected(budget: ErrorBudget, trigger: int, covariance: Array) -> tuple[Array, Array, Array]:
    """Take a trigger's samples one by one. Give their gains, their variances and the covariance that is left."""
    gains, variances = [], []
    for row, noise in zip(budget.cycle.readout[trigger, -len(budget.noise) :], budget.noise, strict=True):
        variances.append(row @ covariance @ row + noise**2)
        gains.append(covariance @ row / variances[-1])
        covariance = covariance - np.outer(gains[-1], gains[-1]) * variances[-1]
    return np.array(gains), np.array(variances), covariance


def _one_by_one(budget: ErrorBudget, priors: Array) -> tuple[Array, Array, Array]:
    gains, variances, posteriors = zip(*(_corrected(budget, k, prior) for k, prior in enumerate(priors)), strict=True)
    return np.array(gains), np.array(variances), np.array(posteriors)


def _first_period(budget: ErrorBudget, process: Array) -> tuple[Array, Array, Array]:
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


def _forgetting(budget: ErrorBudget, gain: Array, covariance: Array) -> tuple[Array, float]:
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
