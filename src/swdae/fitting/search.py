"""Find how a capture began and how it lines up with the model, and fit it over its whole length."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from swdae._errors import SwdaeError
from swdae.fitting.candidates import AUTO, SHIFTS_PER_PERIOD, Candidates, own_period
from swdae.fitting.hypothesis import Hypothesis
from swdae.fitting.prediction import LeastSquares
from swdae.fitting.process_noise import with_later_process_noise, with_process_noise
from swdae.fitting.refine import Fit, refine, scores_for
from swdae.fitting.setup import FREE, REST, STEADY, Setup
from swdae.model.switching import schedule_of

_GROWTH = 6
"""Each stage is this many times longer than the last, so the clock found so far still lands near the right edges."""
_MOST_SWITCHES = 50_000
"""The values are fitted on at most this many switches, which keeps a run of the filter within a tenth of a second."""
_FALSE_DRIFT = 1e-5
"""How often a converter that is steady is to be taken for one that drifts, were its noise levels exactly known."""
_REST_LENIENCE = 5.0
"""A flat start is strong evidence of rest, while a free one can always soak up some error of the model."""
_CLEARLY_BEHIND = 0.05
"""A hypothesis whose RMS error is this much larger than another's will not catch up on more samples."""
_COMPARING_STEPS = 20
"""A constrained start begins from the free one's values, and gets more steps than a round to catch up with it."""
_TIE = 10.0
"""Two alignments whose log-likelihoods differ by less than this cannot be told apart."""


@dataclass(frozen=True)
class Outcome:
    """The chosen fit, why its start was chosen, and another shift that fits as well, if there is one."""

    fit: Fit
    reason: str
    rival_shift: float | None = None


def rough_fit(setup: Setup, start: str) -> Fit:
    """Fit the early periods once, with no process noise. That is enough to tell whether the model can fit at all."""
    return _Search(setup, start).fit_early()[0]


def fit_capture(setup: Setup, start: str) -> Outcome:
    """Fit with a given start, or the one that the evidence supports."""
    search = _Search(setup, start)
    fits = search.fit_early()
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

    def fit_early(self) -> list[Fit]:
        """Fit roughly on the periods that decide the start, and give the fits that survive, the likeliest first.

        The model's own clock is locked on in stages. After each, the hypotheses that are clearly behind drop out.
        """
        hypotheses = self._candidates.hypotheses()
        first = self._candidates.deciding_end
        if self._candidates.own:
            first = self._candidates.first_end
        starts: list[tuple[Hypothesis, dict[str, float]]] = [(hypothesis, {}) for hypothesis in hypotheses]
        for end in self._stages(first, self._candidates.deciding_end):
            excerpt = self._candidates.excerpt(end)
            fits = [refine(hypothesis, excerpt, self._setup.given, scores, rounds=1) for hypothesis, scores in starts]
            fits.sort(key=lambda fit: -fit.log_likelihood)
            least = fits[0].log_likelihood - max(_TIE, _CLEARLY_BEHIND * len(excerpt.time))
            starts = [(fit.hypothesis, fit.scores) for fit in fits if fit.log_likelihood >= least]
        return fits

    def constrain(self, free: Fit) -> tuple[Fit, str]:
        """Take the steady state or rest in place of a free start, if that fits the capture no worse."""
        setup = self._setup
        kind, timeline = self._candidates.constraint(free.hypothesis)
        if kind == FREE and self._candidates.own and setup.running:
            return free, "as the capture begins with the model's own first pulses"
        if kind == FREE:
            return free, "as the switching is not seen to repeat"
        hypothesis = setup.hypothesis(kind, timeline)
        scores = {name: score for name, score in free.scores.items() if not name.startswith("start(")}
        try:
            problem = LeastSquares(hypothesis, free.samples, free.weighting, scores_for(hypothesis, scores))
            solution = problem.solve(_COMPARING_STEPS, setup.given.tick)
        except SwdaeError:
            return free, "as the model has no steady state"
        # Both costs must be those of the same samples and noise levels.
        unbound = LeastSquares(free.hypothesis, free.samples, free.weighting, free.solution.scores)
        free_cost = unbound.solve(_COMPARING_STEPS // 4, setup.given.tick).cost
        allowed = scipy.special.chdtri(len(setup.guess), _FALSE_DRIFT)
        if kind == REST:
            allowed *= _REST_LENIENCE
        if solution.cost - free_cost > allowed:
            if kind == STEADY:
                return free, "as the converter is still drifting"
            return free, "as the converter is not at rest"
        fit = replace(free, hypothesis=hypothesis, solution=solution).continued(setup.given)
        if kind == STEADY:
            return fit, "as the switching repeats and the capture shows no drift"
        return fit, "as the capture begins before the first pulse"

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
