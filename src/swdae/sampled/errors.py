"""A log's prediction errors, and how much they may be trusted to say about the uncertain values.

A real converter is never quite the model, and a load does not wander as a random walk does. So a value is moved only
as far as the whole log agrees on: no short stretch may decide it, and stretches that disagree count for less.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae.fitting.solving.prediction import Solution

_WILD = 3.0
"""Beyond this many deviations an error counts by its size and not by its square, as a load step's must."""
_REWEIGHINGS = 3
_BLOCKS = 16
_LEAST_BLOCK = 4
_MOST_SHARE = 0.25
"""Of what is known about any combination of values, at most this may come from one block. A moment in which the
estimated current touches zero, or a load step, would else decide a value that the rest of the log says nothing of."""
_SHARINGS = 30


@dataclass(frozen=True, eq=False)
class Errors:
    """Each sample less its prediction, and the prediction's `slopes` by the `scores`, in units of its deviation."""

    scores: Array
    errors: Array
    slopes: Array
    deviations: Array

    def _left_by(self, solution: Solution) -> Array:
        return (self.errors - self.slopes @ (solution.scores - self.scores)).clip(-_WILD, _WILD)

    def in_units_of(self, other: "Errors") -> "Errors":
        """Take another run's deviations. If they moved with the values, a fit could gain by making itself vague."""
        return replace(self, errors=self.errors * self.deviations / other.deviations)

    def cost(self, weights: Array | float, step: Array | None = None) -> float:
        """Give the negative log-likelihood with the priors', less a constant: here, or as a step would leave it."""
        errors, scores = self.errors, self.scores
        if step is not None:
            errors, scores = errors - self.slopes @ step, scores + step
        tame = np.minimum(np.abs(errors), _WILD)
        return float((weights * tame) @ (np.abs(errors) - tame / 2) + scores @ scores / 2)

    def solution(self, weights: Array | float) -> Solution:
        """Give the scores at which the cost is least, as far as the slopes tell."""
        step = np.zeros(len(self.scores))
        for _ in range(_REWEIGHINGS):
            tamed = weights * _WILD / np.maximum(np.abs(self.errors - self.slopes @ step), _WILD)
            information = np.eye(len(step)) + (self.slopes.T * tamed) @ self.slopes
            step[:] = np.linalg.solve(information, self.slopes.T @ (tamed * self.errors) - self.scores)
        return Solution(self.scores + step, 2 * self.cost(weights, step), information)

    @cached_property
    def evidence(self) -> float:
        """The negative log-likelihood of the noise levels, whatever the values are."""
        solution = self.solution(1.0)
        return float(np.log(self.deviations).sum() + (solution.cost + np.linalg.slogdet(solution.information)[1]) / 2)

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        count = int(np.clip(len(self.errors) // _LEAST_BLOCK, 1, _BLOCKS))
        return np.array_split(np.arange(len(self.errors)), count)

    @cached_property
    def _shared_weights(self) -> Array:
        """Weigh the blocks down until none has more than its share."""
        grams = np.array([self.slopes[block].T @ self.slopes[block] for block in self._blocks])
        weights, most = np.ones(len(grams)), max(_MOST_SHARE, 2 / len(grams))
        for _ in range(_SHARINGS * bool(len(self.scores))):
            root = np.linalg.inv(np.linalg.cholesky(np.eye(len(self.scores)) + np.tensordot(weights, grams, 1)))
            shares = np.linalg.eigvalsh(root @ grams @ root.T)[:, -1]
            weights = most / np.maximum(shares, most)
        return np.repeat(weights, [len(block) for block in self._blocks])

    @cached_property
    def dispersion(self) -> float:
        """By what factor the blocks disagree about the values more than noise would make them."""
        weights = self._shared_weights
        solution = self.solution(weights)
        left = self._left_by(solution)
        pulls = np.array([(weights * left)[block] @ self.slopes[block] for block in self._blocks])
        covariance = solution.covariance
        expected = np.sum((self.slopes.T * weights**2) @ self.slopes * covariance)
        if not expected:
            return 1.0
        return max(1.0, float(np.sum(pulls @ covariance * pulls) / expected))

    @property
    def guarded_weights(self) -> Array:
        """What each sample counts for in a fit."""
        return self._shared_weights / self.dispersion
