"""The one objective of a fit, and its least value.

    F(z) = Σₖ ρ(eₖ(z) / σₖ) + Σⱼ π(uⱼ)

The eₖ are the filter's innovations and σₖ their standard deviations. Both ρ(r) and π(r) are r² up to |r| = 3. Beyond
that, ρ is Huber's loss 6 |r| − 9, and π is 9 + 18 ln(|r| / 3), a prior with the tail of a power law. The z are the
normalised parameters, and u = L⁻¹ z with L Lᵀ their prior correlation. A gross outlier costs a fixed sum. SciPy's
trust-region method
minimises F, with the Jacobian that the filter's sensitivities give.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.model.parameters import FAR, Parameter, correlation_factor
from swdae.fitting.solving.prediction import Prediction, Weighting, predict
from swdae.pencil.subspaces import compressed

HUBER = 3.0
"""In standard deviations. Beyond it an innovation counts by its size, as that of a load step must."""
_GROSS = 30.0
"""In standard deviations, or in typical innovations while those are larger. A load step gives up to 20."""

_FIRST_RADIUS = 3.0
"""Of the trust region, in prior deviations. Few truths lie further off than this."""
_SETTLED = 0.2
"""A step that lowers F by less than this has moved no score by more than half its standard deviation."""
_SETTLED_MISFIT = 0.01
"""A step that removes less than this share of a misfit changes its RMS by half a percent."""
_CREEPING = 0.1
"""A step that the trust region cuts short is still taken for this share of that gain, as in a curved valley."""
_RETRY = 3.0
"""With process noise, the step after one that failed must promise so many times that gain. The Jacobian takes the
filter's gains as fixed, so its last promises are empty."""
_VALLEY, _REACH = 0.15, 0.5
"""In prior deviations: how far beside a curved valley's floor a step may land at little cost, and at all."""
_SECULAR_STEPS = 20
MOST_RUNS = 40
"""A search takes five to fifteen as a rule. One that is still creeping goes on in the fit's next round."""
_MOST_DESCENTS = 4
"""Steps from a valley's wall to its floor. Each squares the distance, unless the wall has a kink."""
_JACOBIAN_ERROR = 0.1
"""Of the noise's share of a channel's peak. A larger error of the sensitivities would pass for knowledge."""
_MOST_FOR_GRAM = 1e10
"""Up to this much information, JᵀJ keeps six digits of the priors' share, and costs a fifth of a QR factorisation."""


class Term(NamedTuple):
    """One record's part of the objective. The `own` parameters are shared with no other record."""

    hypothesis: Hypothesis
    samples: Samples
    weighting: Weighting
    own: Collection[str] = ()


class Solution(NamedTuple):
    """The likeliest scores, F there, and the normalised parameters' covariance."""

    normalised: Array
    cost: float
    covariance: Array

    @property
    def factor(self) -> Array:
        """F, of which F Fᵀ is the covariance."""
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.maximum(values, 0.0))


class QuadraticModel(NamedTuple):
    """F at some u, with a `triangle` and a vector such that F(u + δ) ≈ F − |vector|² + |vector + triangle δ|²."""

    place: Array
    cost: float
    triangle: Array
    vector: Array
    predictions: list[Prediction]

    def gain(self, step: Array) -> float:
        """Give what a step would take off F, were the innovations linear."""
        moved = self.triangle @ step
        return float(-moved @ (2 * self.vector + moved))

    def eased(self, basis: Array) -> tuple["QuadraticModel", Array]:
        """Give the Moreau envelope of F along these directions, and the short step to the valley's floor.

        The envelope has the minima of F, but no wall steeper than 1 / `_VALLEY`. So a step along a curved valley
        counts by the floor that it has reached, and not by the wall that it has run into.
        """
        left, sizes, right = np.linalg.svd(self.triangle @ basis, full_matrices=False)
        along, stiffness = left.T @ self.vector, _VALLEY**-2
        for _ in range(_SECULAR_STEPS):  # Newton's method keeps the step within its reach, where it can be trusted
            step = along * sizes / (stiffness + sizes**2)
            length = float(np.linalg.norm(step))
            if length < 1.01 * _REACH:
                break
            stiffness += (length / _REACH - 1) * length**2 / float(step**2 @ (1 / (stiffness + sizes**2)))
        cost = self.cost - float(sizes * step @ (2 * along - sizes * step)) + (length / _VALLEY) ** 2
        shrink = 1 / np.sqrt(1 + sizes**2 / stiffness)
        return QuadraticModel(
            self.place, cost, (sizes * shrink)[:, None] * right, along * shrink, []
        ), -basis @ right.T @ step


class _Settled(Exception):
    """No step is worth a run of the filter."""


def prior_cost(whitened: Array, knees: Array | float = FAR) -> float:
    """Give the second sum of F. Each prior is Gaussian up to its knee."""
    excess = np.maximum(np.abs(whitened) / knees, 1.0)
    return float((whitened / excess) ** 2 @ (1 + 2 * np.log(excess)))


def gross_from(sizes: Array) -> float:
    """Give the size from which a normalised innovation is an outlier. No more than a fiftieth of them are."""
    return _GROSS * max(1.0, float(np.percentile(sizes, 98)) / HUBER) if len(sizes) else np.inf


class Objective:
    """F for some records, from these `normalised` of each.

    The standard deviations are those at the first scores, unless they are given. If they moved too, a fit could gain
    by making itself vague.
    """

    def __init__(self, terms: Sequence[Term], normalised: Sequence[Array], deviations: Sequence[Array] = ()) -> None:
        self._terms = terms
        listed: dict[tuple[str, int], Parameter] = {}
        keys = []
        for record, term in enumerate(terms):
            keys.append([(name, record if name in term.own else -1) for name in term.hypothesis.names])
            for key, parameter in zip(keys[-1], term.hypothesis.parameters, strict=True):
                listed.setdefault(key, parameter)
        self.parameters, numbers = list(listed.values()), {key: k for k, key in enumerate(listed)}
        self.places = [np.array([numbers[key] for key in each], np.int64) for each in keys]
        self._factor = correlation_factor(self.parameters, [record for _, record in listed])
        joint = np.zeros(len(listed))
        for places, own in zip(self.places[::-1], normalised[::-1], strict=True):
            joint[places] = own
        self._accuracy = _JACOBIAN_ERROR * min(map(_relative_noise, terms)) * bool(len(listed))
        self.deviations = list(deviations)
        self._gross: list[float] = []
        self._is_following = any(term.weighting.noise.process.any() for term in terms)
        self._knees = np.array([each.knee for each in self.parameters])
        self.first = self.at(scipy.linalg.solve_triangular(self._factor, joint, lower=True) if len(joint) else joint)
        if not np.isfinite(self.first.cost):
            raise SwdaeError("The state overflows. Check the signs in the model and the unit of time.")

    def at(self, place: Array) -> QuadraticModel:
        """Run the filter on each record."""
        normalised, count = self._factor @ place, len(place)
        weights, cost, predictions = self._prior_weights(place), prior_cost(place, self._knees), []
        blocks = [np.column_stack([np.diag(weights), weights * place])]
        for record, (term, places) in enumerate(zip(self._terms, self.places, strict=True)):
            realisation = term.hypothesis.realise(normalised[places], self._accuracy)
            predictions.append(predict(realisation, term.samples, term.weighting.for_fitting))
            loss, rows = self._weighted(record, predictions[-1])
            cost += loss
            if count and np.isfinite(cost):
                rows = _few_rows(rows)
                rows[:, :-1] *= [not each.is_masked for each in term.hypothesis.parameters]
                blocks.append(np.column_stack([rows[:, :-1] @ self._factor[places], rows[:, -1]]))
        stacked = np.vstack(blocks)
        if not np.isfinite(cost + stacked.sum()):
            return QuadraticModel(place, np.inf, np.eye(count), np.zeros(count), predictions)
        triangle = compressed(stacked)[:count] if count else np.zeros((0, 1))
        return QuadraticModel(place, cost, triangle[:, :count], triangle[:, count], predictions)

    def _prior_weights(self, place: Array) -> Array:
        return 1 / np.maximum(np.abs(place) / self._knees, 1.0)

    def _weighted(self, record: int, prediction: Prediction) -> tuple[float, Array]:
        """Give a record's loss, and its Jacobian beside its innovations, with the weights that stand for that loss."""
        weighting = self._terms[record].weighting
        if record == len(self.deviations):
            deviations = (prediction.deviations * weighting.inflation)[weighting.kept]
            self.deviations.append(np.append(deviations, prediction.impulses[:, 1]))
        deviations = self.deviations[record]
        errors = np.append(prediction.errors[weighting.kept], prediction.impulses[:, 0])
        if len(errors) != len(deviations):  # an impulse has come or gone with a diode
            return np.inf, np.zeros((0, 0))
        sizes = np.abs(errors) / deviations
        if record == len(self._gross):
            self._gross.append(gross_from(sizes))
        tame = np.minimum(sizes, HUBER)
        loss = float(tame @ (2 * np.minimum(sizes, self._gross[record]) - tame))
        if not self._accuracy:
            return loss, np.zeros((0, 0))
        weights = np.sqrt(HUBER / np.maximum(sizes, HUBER)) / deviations * (sizes < self._gross[record])
        rows = np.empty((len(errors), prediction.jacobian.shape[1] + 1))
        np.multiply(prediction.jacobian, -weights[:, None], out=rows[:, :-1])
        rows[:, -1] = weights * errors
        return loss, rows

    def solve(self, tick: Callable[[], None], directions: Array | None = None, most: int = MOST_RUNS) -> QuadraticModel:
        """Minimise, along these `directions` of u or else all. `tick` is called at each run."""
        basis = np.eye(len(self.first.place)) if directions is None else directions
        if not basis.size:
            return self.first
        samples, last = sum(map(len, self.deviations)), self.first.eased(basis)[0]
        best = lead = self.first
        least = last

        def negligible() -> float:
            return _SETTLED + _SETTLED_MISFIT * max(least.cost - samples, 0.0)

        def residuals(step: Array) -> Array:
            nonlocal best, lead, least, last
            if step.any():
                move = basis.T @ (self.first.place - lead.place) + step
                worth = _RETRY if self._is_following and last is not least else _CREEPING
                if least.vector @ least.vector < negligible() or least.gain(move) < worth * negligible():
                    raise _Settled
                tick()
                point = self.tried(self.first.place + basis @ step)
                best, last = min(best, point, key=_cost), point.eased(basis)[0]
                if last.cost < least.cost:
                    lead, least = point, last
            return np.append(last.vector, np.sqrt(max(last.cost - float(last.vector @ last.vector), 0.0)))

        def jacobian(_: Array) -> Array:
            return np.vstack([last.triangle, np.zeros(basis.shape[1])])

        with suppress(_Settled), np.errstate(all="ignore"):
            start = np.zeros(basis.shape[1])
            scipy.optimize.least_squares(
                residuals, start, jacobian, x_scale=_FIRST_RADIUS, ftol=None, xtol=None, gtol=1e-12, max_nfev=most
            )
        for _ in range(_MOST_DESCENTS):  # to the valley's floor
            step = lead.eased(basis)[1]
            if lead.cost - lead.gain(step) > best.cost - negligible():
                break
            point = self.tried(lead.place + step)
            if point.cost >= lead.cost:
                break
            lead, best = point, min(best, point, key=_cost)
        return best

    def tried(self, place: Array) -> QuadraticModel:
        """Like `at`, but values for which the model has no solution cost infinitely much."""
        try:
            with np.errstate(all="ignore"):
                return self.at(place)
        except (SwdaeError, np.linalg.LinAlgError):
            return QuadraticModel(place, np.inf, np.eye(len(place)), np.zeros(len(place)), [])

    def solution(self, point: QuadraticModel, record: int = 0, noisier: float = 1.0) -> Solution:
        """Give a point in terms of one record's scores. The covariance is for samples so many times as noisy.

        It spans the step that a search has left untaken, as at a kink.
        """
        factor, triangle = self._factor[self.places[record]], point.triangle
        if noisier > 1 and len(triangle):
            prior = np.diag(np.sqrt(1 - noisier**-2) * self._prior_weights(point.place))
            triangle = compressed(np.vstack([triangle / noisier, prior]))
        untaken = np.linalg.solve(point.triangle, point.vector) * (not self._is_following)
        root = factor @ np.column_stack([np.linalg.inv(triangle), untaken])
        return Solution(factor @ point.place, point.cost, root @ root.T)

    def gradient_of(self, weights: Array) -> Array:
        """Give the gradient by u of a weighted sum of the normalised parameters, as a unit vector."""
        gradient = weights @ self._factor
        return gradient / np.linalg.norm(gradient)


def _cost(point: QuadraticModel) -> float:
    return point.cost


def _relative_noise(term: Term) -> float:
    samples, levels = term.samples, term.weighting.noise.sensors * term.weighting.inflation
    return float(np.min(levels / np.where(samples.peaks > 0, samples.peaks, levels), initial=1.0))


def _few_rows(rows: Array) -> Array:
    """Give few rows with the same rowsᵀ rows."""
    gram = rows.T @ rows
    if not np.trace(gram[:-1, :-1]) < _MOST_FOR_GRAM:
        return compressed(rows)
    scale = np.sqrt(np.diag(gram)).clip(1.0)
    values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scale
