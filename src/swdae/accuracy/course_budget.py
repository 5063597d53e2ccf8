"""What each cause adds to a filter's error along a course, and which values the filter had better follow.

A value that is followed is a further state. The filter's other values stay as stated, and their errors are carried
beside it, as in a consider analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array, zero_filled
from swdae.accuracy.course import Course
from swdae.accuracy.course_kernel import Errors, Linearised, Traces, carry_errors
from swdae.accuracy.row_filter import RowNoise
from swdae.accuracy.tuning import LEVELS, best_levels
from swdae.fitting.model.parameters import Parameter, correlation_factor

_LOAD_MEMORY, _VALUE_MEMORY = 2e4, 2e6
"""In periods. To the filter a score is a Gauss-Markov process that forgets itself in this time, so it never stops
following. A load changes within a second, and a part as it warms."""
_SHOWN, _SHOWN_IN = 4.0, 3000
"""The least information on a combination of normalised parameters, from a course of up to so many periods. It then has
under half of
its first deviation. Along one that is fainter an extended Kalman filter drifts without end, so that stays as stated."""
_SLIGHT = 0.05
"""A value with less weight in a combination is left out of it."""
_WORTH_A_STATE = 0.06
"""A value is followed if one signal's error would be larger by this share without it."""
_GOOD_ENOUGH = 0.02
"""Of a signal's swing. An error below it spoils nothing, and a filter that follows more than it must is less sure to
find the right values."""
MOST_FOLLOWED = 16
_CANDIDATES = 24


class CourseErrors(NamedTuple):
    """Variances by row, with the signals and then the innovations on the last axis.

    Attributes
    ----------
    believed
        What the filter itself takes them to be.
    of_values, of_movement
        By uncertain value, and by state that truly moves at random.
    """

    believed: Array
    of_noise: Array
    of_start: Array
    of_values: Array
    of_movement: Array

    @property
    def total(self) -> Array:
        return self.of_noise + self.of_start + self.of_values.sum(1) + self.of_movement.sum(1)


class Direction(NamedTuple):
    """A state of the filter, with a deviation of one. It moves the `normalised` of some values by so much."""

    normalised: dict[str, float]
    forgetting: float
    """The share of it that fades in a period. Twice that is the variance that it gains."""

    @property
    def name(self) -> str:
        """Those of its values, the weightiest first."""
        return " with ".join(sorted(self.normalised, key=lambda name: -abs(self.normalised[name])))


@dataclass(frozen=True, eq=False)
class CourseBudget:
    """A course with a filter. Its `process` noise and the true `movement` are per root of a period, for each state.

    Attributes
    ----------
    sizes
        The deviation of the first guess.
    followed
        The numbers of the uncertain values that the filter follows, the most useful first.
    basis
        The combinations of their normalised parameters that are its states, as columns.
    gains
        By row and sensor, if the filter has them from a table.
    """

    course: Course
    movement: Array
    sizes: Array
    process: Array
    followed: tuple[int, ...] = ()
    basis: Array = field(default_factory=lambda: np.zeros((0, 0)))
    gains: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))

    @property
    def values(self) -> list[Parameter]:
        """Those that are followed."""
        return [self.course.augmented.parameters[k] for k in self.followed]

    @cached_property
    def directions(self) -> list[Direction]:
        """The states that follow them."""
        found = []
        for column in self.basis.T:
            memory = _LOAD_MEMORY if self.values[int(np.abs(column).argmax())].is_load else _VALUE_MEMORY
            weights = zip(self.values, column.tolist(), strict=True)
            found.append(Direction({each.name: weight for each, weight in weights if weight}, 1 / memory))
        return found

    @property
    def _forgetting(self) -> Array:
        return np.array([each.forgetting for each in self.directions])

    @cached_property
    def _moved(self) -> tuple[Array, Array]:
        """The parameters that those states move, and their true values by parameters that are independent."""
        followed, moved = list(self.followed), np.zeros((len(self.prior), self.basis.shape[1]))
        moved[followed] = self.basis
        return moved, np.linalg.pinv(self.whitening @ self.basis) @ self.whitening @ self.prior[followed]

    @property
    def whitening(self) -> Array:
        """What makes the followed parameters independent."""
        own = self.prior[list(self.followed)]
        return np.linalg.inv(np.linalg.cholesky(own @ own.T))

    @cached_property
    def prior(self) -> Array:
        """L, of which L Lᵀ is the correlation of the normalised parameters."""
        return correlation_factor(self.course.augmented.parameters)

    def row_noise(self, sensors: Array, inputs: Array) -> RowNoise:
        """Give the same filter, to run it on other samples."""
        return RowNoise(sensors, inputs, self.process, self._moved[0], self._forgetting)

    @cached_property
    def _widened(self) -> Linearised:
        """The course with those further states.

        What they leave of the parameters pushes by parameters that are independent.
        """
        own, (moved, true) = self.course.linearised, self._moved
        rows, n, count = len(own.elapsed), own.transition.shape[1], len(true)
        transition, left = np.tile(np.eye(n + count), (rows, 1, 1)), self.prior - moved @ true
        fading = own.elapsed[:, None, None] * np.diag(self._forgetting)
        transition[:, :n] = np.concatenate([own.transition, own.push @ moved], 2)
        transition[:, n:, n:] -= fading
        readout, held = (
            np.concatenate([own.readout, own.readout_push @ moved], 2),
            np.pad(own.held, ((0, 0), (0, count), (0, 0))),
        )
        wider = transition, np.hstack([own.push @ left, fading @ true]), readout, own.readout_push @ left, held
        return Linearised(*map(np.ascontiguousarray, (*wider, own.elapsed, own.noise)))

    def _traces(self, process: Array, starts: Array, movements: Array) -> Traces:
        """Each row of `starts` and `movements` is a source of error. The first has the samples' noise too."""
        course, order = self._widened, self.course.augmented.order
        (rows, readings, n), values, sources = course.readout.shape, len(self.prior), 1 + len(starts)
        spreads, movement, own = np.zeros((sources, n, n)), np.zeros((sources, n)), np.arange(len(self.sizes))
        spreads[:, own, own], movement[:, own] = (
            np.vstack([self.sizes, starts]) ** 2,
            np.vstack([process, movements]) ** 2,
        )
        bias = np.vstack([np.zeros((order, values)), self._moved[1]])
        spreads[0, order:, order:], movement[0, order:] = np.eye(n - order), 2 * self._forgetting
        errors = Errors(spreads, movement, bias, np.empty((2, n, max(n, values))), np.empty((2, n)))
        traces = Traces(np.empty((rows, sources, readings)), np.empty((rows, readings, values)))
        carry_errors(course, errors, traces, self.gains)
        return traces

    @cached_property
    def errors(self) -> CourseErrors:
        """Follow each cause."""
        moving, none = np.flatnonzero(self.movement), np.zeros((2 + np.count_nonzero(self.movement), len(self.sizes)))
        starts, movements = none.copy(), none.copy()
        starts[1], movements[2:] = self.sizes, np.diag(self.movement)[moving]
        variances, biases = self._traces(self.process, starts, movements)
        variances = variances.clip(0.0)
        of_movement = np.zeros((len(variances), len(self.sizes), variances.shape[2]))
        of_movement[:, moving] = variances[:, 3:]
        return CourseErrors(variances[:, 0], variances[:, 1], variances[:, 2], biases.swapaxes(1, 2) ** 2, of_movement)

    def mean_variances(self, levels: Array) -> Array:
        """Give those of the signals over the judged rows, for each row of levels of process noise."""
        late, found = self.course.late, []
        for process in levels:
            variances, biases = self._traces(process, self.sizes[None], self.movement[None])
            found.append(
                variances[late, 1].mean(0) + np.einsum("ksv,ksv->s", biases[late], biases[late]) / len(biases[late])
            )
        return np.nan_to_num(np.abs(found), nan=np.inf)

    def following(self, followed: Sequence[int], process: Array) -> "CourseBudget":
        """Follow those combinations of these values that the samples show to a filter with this `process` noise."""
        plain = replace(self, followed=(), basis=np.zeros((0, 0)))
        if not followed:
            return plain
        budget = replace(plain, followed=tuple(followed))
        information = plain.two_stages(np.maximum(process, self.movement), 0 * self._widened.readout[0, :, 0])[0]
        root = np.linalg.inv(budget.whitening)
        levels, vectors = np.linalg.eigh(root.T @ np.nan_to_num(information[np.ix_(followed, followed)]) @ root)
        shown = vectors[:, levels > _SHOWN * max(1.0, self.course.linearised.elapsed.sum() / _SHOWN_IN)]
        # Of all the bases of what is shown, this one has each state nearest to one value.
        basis = root @ scipy.linalg.qr(shown @ shown.T, pivoting=True)[0][:, : shown.shape[1]]
        return replace(budget, basis=np.where(np.abs(basis) > _SLIGHT, basis, 0.0))

    def tuned(self, given: Array, followed: Sequence[int] = ()) -> "CourseBudget":
        """Follow these values, and fill in the levels of process noise that are NaN."""
        budget = self.following(followed, np.where(np.isnan(given), LEVELS[0] * self.sizes, given))
        return replace(budget, process=best_levels(budget.mean_variances, self.course.augmented, given, self.sizes, 1))

    def following_the_best(
        self, given: Array, weights: Array, can_follow: np.ndarray, most: int, worth: float
    ) -> "CourseBudget":
        """Follow up to so many values, if that divides the error by `worth`.

        The error is the root of the signals' variances, summed by `weights`.
        """
        plain = self.tuned(given)
        if not (most and can_follow.any() and weights.any()):
            return plain
        weights = zero_filled(weights, self._widened.readout.shape[1])
        trials = [np.where(np.isnan(given), level * self.sizes, given) for level in LEVELS[:8:2]]
        _, followed = min(plain.best_values(process, weights, can_follow, most) for process in [plain.process, *trials])
        following = self.tuned(given, followed) if followed else plain
        errors = [
            each.mean_variances(each.process[None])[0] @ weights + self._harmless(weights)
            for each in (plain, following)
        ]
        return following if errors[0] > worth**2 * errors[1] else plain

    def two_stages(self, process: Array, weights: Array) -> tuple[Array, Array, float]:
        """Give M, W and the random error of the two-stage form of the filter.

        The innovations of the first half hold the information M on the normalised parameters, and what is left of
        those costs θᵀ W θ.
        """
        variances, biases = self._traces(process, self.sizes[None], self.movement[None])
        biases, late, sensors = biases @ np.linalg.inv(self.prior), self.course.late, self.course.augmented.sensor_rows
        seen = slice(len(biases) // 2)
        shown = (
            biases[seen, sensors] * np.sqrt((self._widened.noise[seen] > 0) / variances[seen, 0, sensors])[..., None]
        )
        felt = biases[late] * np.sqrt(weights / len(biases[late]))[:, None]
        M, W = (each.T @ each for each in (rows.reshape(-1, len(self.prior)) for rows in (shown, felt)))
        return M, W, float(variances[late, 1].mean(0) @ weights)

    def best_values(self, process: Array, weights: Array, can_follow: np.ndarray, most: int) -> tuple[float, list[int]]:
        """Leave out one value after another. Give the least error with its penalty, and the values that it has."""
        (M, W, random), correlation = self.two_stages(process, weights), self.prior @ self.prior.T
        random, penalty = random + self._harmless(weights), 1 + _WORTH_A_STATE / np.count_nonzero(weights)

        def error(chosen: list[int]) -> float:
            own = np.ix_(chosen, chosen)
            solved, left = np.linalg.inv(np.linalg.inv(correlation[own]) + M[own]), np.eye(len(M))
            left[chosen] -= solved @ M[chosen]
            variance = random + np.sum((W @ left) * (left @ correlation)) + np.sum(W[own] * (solved @ M[own] @ solved))
            return float(np.sqrt(abs(variance)) * penalty ** len(chosen))

        if not np.isfinite(M + W).all():
            return np.inf, []
        ranked = np.argsort(-np.diagonal(W) * np.minimum(np.diagonal(M), 1.0))
        chosen, dropped = [int(k) for k in ranked if can_follow[k]][:_CANDIDATES], list[int]()
        errors = [error(chosen)]
        while chosen:
            least, k = min((error(chosen[:k] + chosen[k + 1 :]), k) for k in range(len(chosen)))
            dropped.insert(0, chosen.pop(k))
            errors.insert(0, least)
        count = int(np.argmin(errors[: most + 1]))
        return errors[count], dropped[:count]

    def _harmless(self, weights: Array) -> float:
        signals = self.course.signals[self.course.found :]
        swings = np.minimum(np.ptp(signals, axis=0), np.abs(signals).max(0))
        return float((_GOOD_ENOUGH * swings) ** 2 @ weights[: len(swings)])
