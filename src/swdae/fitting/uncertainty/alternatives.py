"""Other values that explain a capture nearly as well, and that one sensitivity does not stand for.

Along a direction that the data hardly show, the estimate is far from linear in the values. So a few points of that
direction are fitted, each with the direction held, and are then carried through the model.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.model.parameters import DEAD_TIME, TIMING_KINDS, TYPICAL, even_deviation
from swdae.fitting.solving.objective import Objective, Solution, Term
from swdae.fitting.solving.prediction import Prediction, predict
from swdae.fitting.solving.refine import Fit, iterate
from swdae.fitting.uncertainty.exchanges import exchanges
from swdae.pencil.subspaces import complement

ROUGH = 0.02
"""The relative error that the sensitivities may have for an error bar."""
_REACH = 2.0
"""A point lies this many standard deviations away, so that it spans most of the error bars."""
_LEAST_SHARE = 0.2
"""A direction gets points if it causes this share of the variance of a state."""
_MOST_DIRECTIONS = 2
_LEAST_EXCESS = 0.05
"""A point is carried through the whole capture only if it adds this share to a state's variance."""
_ALIKE = 2.0
"""Misfits within this factor do not decide between two fits, as what the model lacks is as large as either."""
_SHORTER, _AS_GOOD = 1 / 3, 1.1
"""The switches' own delays can leave this share of a driver's dead time. Errors within a tenth are a tie."""
_MOST_RUNS = 3
"""To bring a point back into a curved valley."""


class AlternativeFit(NamedTuple):
    """Other parameters. The error bars reach `share` of the way to the estimate with them, which has this `weight`."""

    normalised: Array
    share: float
    weight: float = 0.0


def alternatives_of(fit: Fit) -> list[AlternativeFit]:
    """Give the exchanges of like parts, and the points along the directions that matter most to the states."""
    exchanged = [AlternativeFit(each.normalised, np.sqrt(0.5)) for each in exchanges(fit)]  # either order is as likely
    return exchanged + points_of(fit.term, fit.solution, refit=True) + _as_stated(fit) + _with_less_dead_time(fit)


def _with_less_dead_time(fit: Fit) -> list[AlternativeFit]:
    """Doubt a dead time that nobody has vouched for, where an unknown is free to make up for it.

    One that is too long pins the current near zero, where its effect changes sign. The sensitivities there would call
    the current well known. So a shorter one is fitted too, and counts unless the capture speaks against it.
    """
    hypothesis = fit.hypothesis
    own = next((each for each in hypothesis.parameters if each.name == DEAD_TIME), None)
    if not own or own.deviation != even_deviation(TYPICAL[DEAD_TIME]) or not fit.weighting.noise.stepping.any():
        return []
    holding = hypothesis.holding({DEAD_TIME: _SHORTER * own.stated})
    try:
        (other,) = iterate([fit.term._replace(hypothesis=holding)], [fit.given], [holding.normalised_of({})], 1)
    except SwdaeError:
        return []
    if (other.errors > _AS_GOOD * fit.errors).any():
        return []
    return [
        AlternativeFit(hypothesis.normalised_of(other.normalised | {DEAD_TIME: own.score(_SHORTER * own.stated)}), 0.5)
    ]


def _as_stated(fit: Fit) -> list[AlternativeFit]:
    """Doubt the parts that went far. Unless the fit is clean, they may only stand in for what the model lacks.

    They are held as stated. If that leaves a misfit much like the fit's own, the capture does not decide, and the two
    fits count alike. What else the fit has found is then in doubt too, so the bars reach the netlist's own values.
    """
    hypothesis = fit.hypothesis
    held = {each.name: each.stated for each in fit.outside if each.name in hypothesis.model.plant.stated}
    if not held or fit.clean:
        return []
    holding = hypothesis.holding(held).with_gaussian_priors()
    try:
        (other,) = iterate(
            [fit.term._replace(hypothesis=holding)], [fit.given], [holding.normalised_of(fit.normalised)], 2
        )
    except SwdaeError:
        return []
    normalised = hypothesis.normalised_of(other.normalised)
    if not (fit.needs_process_noise or fit.unexplained.any() or fit.repeating.any()):
        return [AlternativeFit(normalised, np.sqrt(0.5))] * (not other.astray)
    if (other.weighting.noise.sensors > _ALIKE * fit.weighting.noise.sensors).any():
        return []
    netlist = np.where([each.kind in ("start", *TIMING_KINDS) for each in hypothesis.parameters], normalised, 0.0)
    return [AlternativeFit(netlist, 1 / 3), AlternativeFit(normalised, 0.5, 0.5)]


def points_of(term: Term, solution: Solution, refit: bool) -> list[AlternativeFit]:
    """Give the points that lie further from the estimate than its sensitivities say."""
    hypothesis, samples, weighting, _ = term
    if not len(solution.normalised):
        return []
    realisation, n = hypothesis.realise(solution.normalised, ROUGH), len(hypothesis.sizes)
    run = realisation.run(weighting.noise)
    stretch = run.whole(samples.keeping(weighting.kept), signals=True)
    moves = stretch.signals[:, :n].transpose(1, 0, 2) @ (realisation.mixing(run) @ solution.factor)
    states, variances = stretch.results.states[:, :n], (moves**2).sum(2).T + stretch.results.std[:, :n] ** 2
    found, centre = [], None
    for move in _weak_directions(moves, variances.sum(0)) @ solution.factor.T:
        for normalised in (solution.normalised + _REACH * move, solution.normalised - _REACH * move):
            with suppress(SwdaeError), np.errstate(all="ignore"):  # values for which the model has no solution
                point, moved = (
                    AlternativeFit(normalised, 1 / _REACH),
                    predict(hypothesis.realise(normalised), samples, weighting),
                )
                if refit and _is_further(point, moved.states[:, :n] - states, variances):
                    centre = centre or Objective([term], [solution.normalised])
                    point, moved = _held_at(term, centre, normalised, np.linalg.lstsq(solution.covariance, move)[0])
                if _is_further(point, moved.states[:, :n] - states, variances):
                    found.append(point)
    return found


def _weak_directions(moves: Array, totals: Array) -> Array:
    """Give unit vectors, as rows. `moves` has each state's change at each row, for a deviation along each axis."""
    shares = moves.transpose(0, 2, 1) @ moves / np.maximum(totals, np.finfo(float).tiny)[:, None, None]
    directions = np.linalg.eigh(np.nan_to_num(shares.sum(0)))[1].T[::-1][:_MOST_DIRECTIONS]
    return directions[np.einsum("di,sij,dj->ds", directions, shares, directions).max(1) > _LEAST_SHARE]


def _is_further(point: AlternativeFit, changes: Array, variances: Array) -> bool:
    excess = np.maximum((point.share * changes) ** 2 - variances, 0.0)
    return bool((excess.sum(0) > _LEAST_EXCESS * variances.sum(0)).any())


def _held_at(term: Term, centre: Objective, normalised: Array, weights: Array) -> tuple[AlternativeFit, Prediction]:
    """Fit the parameters again, with one weighted sum of them held. A point that still fits badly counts for less."""
    objective = Objective([term], [normalised], centre.deviations)
    point = objective.solve(lambda: None, complement(objective.gradient_of(weights)[None]).T, _MOST_RUNS)
    share = 1 / np.sqrt(max(point.cost - centre.first.cost, _REACH**2))
    return AlternativeFit(objective.solution(point).normalised, share), point.predictions[0]
