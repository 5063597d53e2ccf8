"""Find the parts that could change places without the capture showing it.

A covariance describes one valley of the fit. Two like branches in series or in parallel give a second, just as deep.
"""

from collections.abc import Iterator
from itertools import combinations, islice, takewhile
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.model.parameters import DETERMINED
from swdae.fitting.solving.prediction import predict
from swdae.fitting.solving.refine import Fit

_AS_LIKELY = 9.0
"""A reading whose χ² is higher by less than this lies within three deviations."""
_MOST_PARTS = 3
"""In a branch that changes places with another."""
_MOST_TRIALS = 32
"""Each costs a run of the filter. These cover three branches of two parts, or two of three."""

_Pair = tuple[int, int]


class PermutationAmbiguity(NamedTuple):
    """Pairs of parts, and the normalised parameters with each pair's values exchanged, which fit as well."""

    pairs: tuple[tuple[str, str], ...]
    normalised: Array


def exchanges(fit: Fit) -> list[PermutationAmbiguity]:
    """List the smallest exchanges that the capture allows, among the parts that seem determined."""
    names = [each.name for each in fit.hypothesis.parameters]
    found: list[set[_Pair]] = []
    own_misfit = None
    for pairs in islice(_trials(fit, _like_pairs(fit)), _MOST_TRIALS):
        if any(smaller <= set(pairs) for smaller in found):
            continue
        if own_misfit is None:
            own_misfit = _misfit(fit, fit.solution.normalised)
        if _misfit(fit, _exchanged(fit, pairs)) < own_misfit + _AS_LIKELY:
            found.append(set(pairs))
    ordered = [tuple(sorted(pairs)) for pairs in found]
    return [
        PermutationAmbiguity(tuple((names[j], names[k]) for j, k in pairs), _exchanged(fit, pairs)) for pairs in ordered
    ]


def _like_pairs(fit: Fit) -> list[_Pair]:
    """Give the pairs of one kind whose tolerances allow each the other's value."""
    parameters, normalised = fit.hypothesis.parameters, fit.solution.normalised
    sharp = np.diag(fit.solution.covariance) < DETERMINED**2
    parts = [k for k, each in enumerate(parameters) if sharp[k] and each.name in fit.hypothesis.model.plant.stated]
    pairs = []
    for j, k in combinations(parts, 2):
        one, other = parameters[j], parameters[k]
        alike = (one.kind, one.unit) == (other.kind, other.unit) and one.stated * other.stated > 0
        if alike and np.sum(_exchanged(fit, ((j, k),)) ** 2) < normalised @ normalised + _AS_LIKELY:
            pairs.append((j, k))
    return pairs


def _trials(fit: Fit, pairs: list[_Pair]) -> Iterator[tuple[_Pair, ...]]:
    """Give the sets of separate pairs whose exchange moves some value beyond its own error bars."""
    variances = np.diag(fit.solution.covariance)
    moves = {pair: (_exchanged(fit, (pair,)) - fit.solution.normalised) ** 2 for pair in pairs}
    moving = [pair for pair in pairs if (moves[pair] > _AS_LIKELY * variances).any()]
    ordered = [*moving, *(pair for pair in pairs if pair not in moving)]
    for count in range(1, _MOST_PARTS + 1):
        for chosen in takewhile(lambda chosen: chosen[0] in moving, combinations(ordered, count)):
            if len({k for pair in chosen for k in pair}) == 2 * count:
                yield chosen


def _exchanged(fit: Fit, pairs: tuple[_Pair, ...]) -> Array:
    parameters, normalised = fit.hypothesis.parameters, fit.solution.normalised
    exchanged = normalised.copy()
    for pair in pairs:
        for taker, giver in (pair, pair[::-1]):
            exchanged[taker] = parameters[taker].score(parameters[giver].value(normalised[giver]))
    return exchanged


def _misfit(fit: Fit, normalised: Array) -> float:
    try:
        prediction = predict(fit.hypothesis.realise(normalised), fit.samples, fit.weighting)
    except SwdaeError:
        return np.inf
    return float(np.sum((prediction.errors / prediction.deviations / fit.weighting.inflation)[fit.weighting.kept] ** 2))
