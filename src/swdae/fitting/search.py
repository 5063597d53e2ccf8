"""Find how a capture began and how it lines up with the model, and fit it over its whole length."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from swdae._errors import SwdaeError
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.hypotheses.setup import FREE, REST, STEADY, Setup
from swdae.fitting.lags import calls_for_lags, with_lags
from swdae.fitting.model.parameters import FAR
from swdae.fitting.solving.objective import Objective
from swdae.fitting.solving.process_noise import with_later_process_noise, with_process_noise
from swdae.fitting.solving.refine import Fit, best_beginning, glance, refine, rounds_from
from swdae.fitting.timing.candidates import AUTO, SHIFTS_PER_PERIOD, Candidates, own_period
from swdae.model.laws.record import laws_of

_GROWTH = 6
"""Each stage is this many times longer than the last, so the clock found so far still lands near the right edges."""
_FITTED_PERIODS, _CHECKED_PERIODS = 2**13, 2**16
"""The values are fitted on so many periods, which a run takes some hundredths of a second for. Process noise is
looked for on more, as that needs no sensitivities."""
_PERIODS_WITH_LAWS = 2**12, 2**13
"""The same two where a run costs several times as much."""
_FALSE_DRIFT = 1e-5
"""How often a converter that is steady is to be taken for one that drifts, were its noise levels exactly known."""
_CLEARLY_BEHIND = 0.05
"""A hypothesis whose RMS error is this much larger than another's will not catch up on more samples."""
_OTHER_PHASE = 0.2
"""A log's own count of the periods stands, unless another phase takes this share off the RMS error."""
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
class ChosenFit:
    """The chosen fit with its setup, why its start was chosen, and another shift that fits as well, if there is one."""

    setup: Setup
    fit: Fit
    reason: str
    alternative_shift: float | None = None


def rough_fit(setup: Setup, start: str) -> Fit:
    """Fit the early periods once, with no process noise. That is enough to tell whether the model can fit at all."""
    for best, *_ in _Search(setup, start).fit_early():
        if best.astray:
            break
    return best


def first_look(setup: Setup, start: str, also: Collection[str] = ()) -> Fit:
    """Give the best `glance` at the first periods."""
    candidates = Candidates(setup, start)
    excerpt = candidates.excerpt(candidates.first_end if candidates.has_a_clock else candidates.deciding_end)
    fits = (glance(hypothesis, excerpt, setup.given, also) for hypothesis in candidates.hypotheses())
    return max(fits, key=lambda fit: fit.log_likelihood)


def fit_capture(setup: Setup, start: str, estimating: bool = True) -> ChosenFit:
    """Fit with a given start, or the one that the evidence supports. If `estimating`, tune the filter too."""
    search = _Search(setup, start)
    *_, fits = search.fit_early()
    fit, reason = with_process_noise(search.with_lags(fits[0].continued())), "as asked"
    if start == AUTO:
        fit, reason = search.constrain(fit)
    fit = search.extend(fit)
    return ChosenFit(
        search.setup, search.for_estimating(fit) if estimating else fit, reason, _alternative_shift(fits, setup)
    )


def _alternative_shift(fits: list[Fit], setup: Setup) -> float | None:
    best = fits[0]
    if setup.is_log and not best.hypothesis.timeline.shift:  # the log's own count of the periods stands
        return None
    inflation = max((each.effective / each.scatter) ** 2 for each in best.noise)
    for other in fits[1:]:
        apart = abs(other.shift - best.shift) % (best.hypothesis.timeline.cycle or own_period(setup))
        distinct = min(apart, own_period(setup) - apart) > setup.period / SHIFTS_PER_PERIOD * 2
        if distinct and best.log_likelihood - other.log_likelihood < _TIE * inflation:
            return other.shift
    return None


@dataclass(frozen=True)
class _FreeStart:
    """A fit with a free start, against which narrower starts are fitted with the same samples and noise levels."""

    setup: Setup
    free: Fit

    @cached_property
    def _cost(self) -> float:
        return Objective([self.free.term], [self.free.solution.normalised]).solve(self.setup.given.tick).cost

    def matched_by(self, hypothesis: Hypothesis, is_evident: bool = False) -> Fit | None:
        """Fit a narrower start. Give that fit, unless the free one is better by more than chance.

        If the start `is_evident`, the model must also go astray with it.
        """
        given, free = self.setup.given, self.free
        if free.needs_process_noise:
            hypothesis = hypothesis.with_gaussian_priors(free.outside)
        term = free.term._replace(hypothesis=hypothesis)
        objective = best_beginning(term, [free.lasting_normalised, {}])  # a wild start may have dragged the values away
        objective.first = objective.solve(given.tick)
        is_worse = objective.first.cost - self._cost > scipy.special.chdtri(len(hypothesis.sizes), _FALSE_DRIFT)
        if is_worse and not is_evident:
            return None
        fit = rounds_from(objective, [term], [given])[0].after(free)
        return None if is_worse and fit.astray else fit


class _Search:
    def __init__(self, setup: Setup, start: str) -> None:
        self.setup = setup
        self._candidates = Candidates(setup, start)
        self._periods = _PERIODS_WITH_LAWS if laws_of(setup.plant.system) else (_FITTED_PERIODS, _CHECKED_PERIODS)

    def _stages(self, first: float, last: float) -> list[float]:
        """Give ever later ends from `first` to `last`."""
        ends, last = [first], min(last, self.setup.samples.end)
        while ends[-1] < last:
            ends.append(self._candidates.anchor + _GROWTH * (ends[-1] - self._candidates.anchor))
        return [*ends[:-1], last]

    def fit_early(self) -> Iterator[list[Fit]]:
        """Fit roughly on ever more of the periods that decide the start. Give each stage's fits, the likeliest first.

        The model's own clock is locked on in stages. After each, the hypotheses that are clearly behind drop out.
        """
        hypotheses = self._candidates.hypotheses()
        first = self._candidates.deciding_end
        if self._candidates.has_a_clock:
            first = self._candidates.first_end
        starts: list[tuple[Hypothesis, dict[str, float]]] = [(hypothesis, {}) for hypothesis in hypotheses]
        for end in self._stages(first, self._candidates.deciding_end):
            excerpt = self._candidates.excerpt(end)
            fits: list[Fit] = []
            for hypothesis, normalised in starts:
                if not any(self._makes_needless(fit, hypothesis) for fit in fits):
                    found = [fit.normalised for fit in fits]
                    fits.append(refine(hypothesis, excerpt, self.setup.given, normalised, *found))
            fits.sort(key=lambda fit: -self._merit(fit))
            yield fits
            least = self._merit(fits[0]) - max(_TIE, _CLEARLY_BEHIND * len(excerpt.time))
            starts = [(fit.hypothesis, fit.normalised) for fit in fits if self._merit(fit) >= least]

    def _merit(self, fit: Fit) -> float:
        is_recounted = self.setup.is_log and fit.hypothesis.timeline.shift != 0
        return fit.log_likelihood - is_recounted * _OTHER_PHASE * fit.weighting.kept.sum()

    def with_lags(self, fit: Fit) -> Fit:
        """Give the fit with the sensors' lags, if it needs them. They are then part of the setup."""
        if self.setup.lags and calls_for_lags(fit) and (lagged := with_lags([self.setup], [fit])):
            self.setup = self.setup.with_lags()
            return lagged[0]
        return fit

    def _makes_needless(self, fit: Fit, other: Hypothesis) -> bool:
        """Whether a fit on the same timeline follows the capture from a first state near its guess."""
        constraint = self._candidates.constraint
        if other.start != FREE or constraint(other)[1] is not constraint(fit.hypothesis)[1]:
            return False
        strained = any(abs(score) > FAR for name, score in fit.normalised.items() if name.startswith("start("))
        return not strained and not fit.astray

    def constrain(self, free: Fit) -> tuple[Fit, str]:
        """Take the narrowest start that fits the capture no worse than a free one.

        The steady state or rest is tried first, then states near that and near the model's run from its first guess.
        """
        setup, rival = self.setup, _FreeStart(self.setup, free)
        kind, timeline = self._candidates.constraint(free.hypothesis)
        reason = _NOT_CONSTRAINED[kind]
        # With no switching, stillness shows rest. A free start could only gain by standing in for a misfit.
        is_evident = self._candidates.begins_still and not (setup.switches or free.clean)
        if kind == FREE and self._candidates.own and setup.running:
            reason = "as the capture begins with the model's own first pulses"
        if kind != FREE:
            try:
                if fit := rival.matched_by(setup.hypothesis(kind, timeline), is_evident):
                    return fit, _CONSTRAINED[kind]
            except SwdaeError:
                reason = "as the model has no steady state"
        runs = [(kind, timeline)] * (kind != FREE) + [(FREE, timeline)]
        if kind == FREE or setup.recorded:
            runs.append((STEADY, setup.looped(timeline)))
        firsts = sorted(
            filter(None, (setup.plausible(*run) for run in runs)), key=lambda each: np.log(each.spread).sum()
        )
        for first in firsts:
            if (free.hypothesis.first.spread <= first.spread).all():
                break
            with suppress(SwdaeError):
                if fit := rival.matched_by(setup.hypothesis(FREE, timeline, first)):
                    return fit, reason
        return free, reason

    def extend(self, fit: Fit) -> Fit:
        """Carry a fit on to the end of the capture."""
        setup, candidates = self.setup, self._candidates
        if candidates.deciding_end >= setup.samples.end:
            return fit
        last = max(setup.first + self._periods[0] * setup.period, candidates.deciding_end)
        ends = self._stages(candidates.deciding_end, last)[1:]
        for end in ends if candidates.has_a_clock else ends[-1:]:
            fit = fit.continued(candidates.excerpt(end))
            if not fit.needs_process_noise:
                fit = with_process_noise(fit)
        return fit

    def for_estimating(self, fit: Fit) -> Fit:
        """Give the filter the process noise that the values' fit did without."""
        setup, samples = self.setup, fit.samples
        if (
            fit.weighting.noise.stepping.any()
        ):  # a fit with that much process noise knows the first state less well than the filter will
            fit = replace(
                fit, hypothesis=fit.hypothesis.with_start_released(fit.solution.normalised, fit.solution.factor)
            )
        if goes_on := bool(samples.end + setup.period < setup.samples.time[-1]):
            samples = self._candidates.excerpt(max(samples.end, setup.first + self._periods[1] * setup.period))
        return with_later_process_noise(fit, samples, goes_on)
