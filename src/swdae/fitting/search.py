"""Find how a capture began and how it lines up with the model, and fit it over its whole length."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from swdae._errors import SwdaeError
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.hypotheses.parameters import FAR
from swdae.fitting.hypotheses.setup import FREE, REST, STEADY, Setup
from swdae.fitting.solving.prediction import LeastSquares
from swdae.fitting.solving.process_noise import with_later_process_noise, with_process_noise
from swdae.fitting.solving.refine import Fit, best_beginning, refine
from swdae.fitting.timing.candidates import AUTO, SHIFTS_PER_PERIOD, Candidates, own_period
from swdae.model.schedules.switching import schedule_of

_GROWTH = 6
"""Each stage is this many times longer than the last, so the clock found so far still lands near the right edges."""
_MOST_SWITCHES = 50_000
"""The values are fitted on at most this many switches, which keeps a run of the filter within a tenth of a second."""
_FALSE_DRIFT = 1e-5
"""How often a converter that is steady is to be taken for one that drifts, were its noise levels exactly known."""
_CLEARLY_BEHIND = 0.05
"""A hypothesis whose RMS error is this much larger than another's will not catch up on more samples."""
_TIE = 10.0
"""Two alignments whose log-likelihoods differ by less than this cannot be told apart."""
_CONSTRAINED = {
    STEADY: "as the switching repeats and the capture shows no drift",
    REST: "as the capture begins before the first pulse",
}
_NOT_CONSTRAINED = {
    STEADY: "as the converter is still drifting",
    REST: "as the converter is not at rest",
    FREE: "as the switching is not seen to repeat",
}


@dataclass(frozen=True)
class Outcome:
    """The chosen fit, why its start was chosen, and another shift that fits as well, if there is one."""

    fit: Fit
    reason: str
    rival_shift: float | None = None


def rough_fit(setup: Setup, start: str) -> Fit:
    """Fit the early periods once, with no process noise. That is enough to tell whether the model can fit at all."""
    for best, *_ in _Search(setup, start).fit_early():
        if best.astray:
            break
    return best


def fit_capture(setup: Setup, start: str) -> Outcome:
    """Fit with a given start, or the one that the evidence supports."""
    search = _Search(setup, start)
    *_, fits = search.fit_early()
    fit, reason = with_process_noise(fits[0].continued(setup.given), setup.given), "as asked"
    if start == AUTO:
        fit, reason = search.constrain(fit)
    return Outcome(search.extend(fit), reason, _rival_shift(fits, setup))


def _rival_shift(fits: list[Fit], setup: Setup) -> float | None:
    best = fits[0]
    inflation = max((each.effective / each.scatter) ** 2 for each in best.noise)
    for other in fits[1:]:
        apart = abs(other.shift - best.shift) % (best.hypothesis.timeline.cycle or own_period(setup))
        distinct = min(apart, own_period(setup) - apart) > setup.period / SHIFTS_PER_PERIOD * 2
        if distinct and best.log_likelihood - other.log_likelihood < _TIE * inflation:
            return other.shift
    return None


@dataclass(frozen=True)
class _Rival:
    """A fit with a free start, against which narrower starts are fitted with the same samples and noise levels."""

    setup: Setup
    free: Fit

    @cached_property
    def _cost(self) -> float:
        free = self.free
        problem = LeastSquares(free.hypothesis, free.samples, free.weighting, free.solution.scores)
        return problem.solve(self.setup.given.tick).cost

    def matched_by(self, hypothesis: Hypothesis) -> Fit | None:
        """Fit a narrower start. Give that fit, unless the free one is better by more than chance."""
        given, free = self.setup.given, self.free
        beginnings = [free.lasting_scores, {}]  # a wild start may have dragged the free fit's values away
        solution = best_beginning(hypothesis, free.samples, free.weighting, beginnings).solve(given.tick)
        allowed = scipy.special.chdtri(len(hypothesis.guess), _FALSE_DRIFT)
        if solution.cost - self._cost > allowed:
            return None
        return replace(self.free, hypothesis=hypothesis, solution=solution).continued(given)


class _Search:
    def __init__(self, setup: Setup, start: str) -> None:
        self._setup = setup
        self._candidates = Candidates(setup, start)

    def _stages(self, first: float, last: float) -> list[float]:
        """Give ever later ends from `first` to `last`."""
        ends, last = [first], min(last, self._setup.samples.end)
        while ends[-1] < last:
            ends.append(self._candidates.anchor + _GROWTH * (ends[-1] - self._candidates.anchor))
        return [*ends[:-1], last]

    def fit_early(self) -> Iterator[list[Fit]]:
        """Fit roughly on ever more of the periods that decide the start. Give each stage's fits, the likeliest first.

        The model's own clock is locked on in stages. After each, the hypotheses that are clearly behind drop out.
        """
        hypotheses = self._candidates.hypotheses()
        first = self._candidates.deciding_end
        if self._candidates.own:
            first = self._candidates.first_end
        starts: list[tuple[Hypothesis, dict[str, float]]] = [(hypothesis, {}) for hypothesis in hypotheses]
        for end in self._stages(first, self._candidates.deciding_end):
            excerpt = self._candidates.excerpt(end)
            fits: list[Fit] = []
            for hypothesis, scores in starts:
                if not any(self._makes_needless(fit, hypothesis) for fit in fits):
                    found = [fit.scores for fit in fits]
                    fits.append(refine(hypothesis, excerpt, self._setup.given, scores, *found))
            fits.sort(key=lambda fit: -fit.log_likelihood)
            yield fits
            least = fits[0].log_likelihood - max(_TIE, _CLEARLY_BEHIND * len(excerpt.time))
            starts = [(fit.hypothesis, fit.scores) for fit in fits if fit.log_likelihood >= least]

    def _makes_needless(self, fit: Fit, other: Hypothesis) -> bool:
        """Whether a fit on the same timeline follows the capture from a first state near its guess."""
        constraint = self._candidates.constraint
        if other.start != FREE or constraint(other)[1] is not constraint(fit.hypothesis)[1]:
            return False
        strained = any(abs(score) > FAR for name, score in fit.scores.items() if name.startswith("start("))
        return not strained and not fit.astray

    def constrain(self, free: Fit) -> tuple[Fit, str]:
        """Take the narrowest start that fits the capture no worse than a free one.

        The steady state or rest is tried first, then states near that and near the model's run from its first guess.
        """
        setup, rival = self._setup, _Rival(self._setup, free)
        kind, timeline = self._candidates.constraint(free.hypothesis)
        reason = _NOT_CONSTRAINED[kind]
        if kind == FREE and self._candidates.own and setup.running:
            reason = "as the capture begins with the model's own first pulses"
        if kind != FREE:
            try:
                if fit := rival.matched_by(setup.hypothesis(kind, timeline)):
                    return fit, _CONSTRAINED[kind]
            except SwdaeError:
                reason = "as the model has no steady state"
        settled = (STEADY, setup.looped(timeline)) if kind == FREE else (kind, timeline)
        plausible = filter(None, (setup.plausible(*run) for run in (settled, (FREE, timeline))))
        for first in sorted(plausible, key=lambda each: np.log(each.spread).sum()):
            if (free.hypothesis.prior <= first.spread).all():
                break
            with suppress(SwdaeError):
                if fit := rival.matched_by(setup.hypothesis(FREE, timeline, first)):
                    return fit, reason
        return free, reason

    def extend(self, fit: Fit) -> Fit:
        """Carry a fit on to the end of the capture."""
        setup, given = self._setup, self._setup.given
        if self._candidates.deciding_end >= setup.samples.end:
            return fit
        switches = int(np.count_nonzero(schedule_of(fit.hypothesis.timeline.switching).edges > setup.first))
        last = setup.first + setup.span * min(1.0, _MOST_SWITCHES / max(switches, 1))
        ends = self._stages(self._candidates.deciding_end, last)[1:]
        if not self._candidates.own:  # recorded edges have no clock to lock on to in stages
            ends = ends[-1:]
        for end in ends:
            fit = fit.continued(given, self._candidates.excerpt(end))
            if not fit.needs_process_noise:
                fit = with_process_noise(fit, given)
        if last < setup.samples.time[-1]:
            fit = with_later_process_noise(fit, self._candidates.excerpt(setup.samples.end), given)
        return fit
