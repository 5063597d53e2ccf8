"""Find how a capture began and how it lines up with the model, and fit it over its whole length."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from swdae._errors import SwdaeError
from swdae.fitting.alignment import Onset, best_shifts, find_onset
from swdae.fitting.hypothesis import Hypothesis
from swdae.fitting.prediction import LeastSquares
from swdae.fitting.refine import Fit, refine, scores_for, with_later_process_noise, with_process_noise
from swdae.fitting.samples import Samples
from swdae.fitting.setup import FREE, REST, STEADY, OwnTiming, Setup
from swdae.fitting.timeline import Timeline
from swdae.simulation.simulate import run_simulation

AUTO = "auto"
_FIRST_PERIODS = 6
"""A clock error of 2 % moves the edges by little over so many periods, so the search for the shift keeps to them."""
_GROWTH = 6
"""Each stage is this many times longer than the last, so the clock found so far still lands near the right edges."""
_DECIDING_PERIODS = 512
"""The start is decided on this many periods. Later ones say little about it."""
_MOST_SWITCHES = 50_000
"""The values are fitted on at most this many switches, which keeps a run of the filter within a tenth of a second."""
_SHIFTS_PER_PERIOD = 24
_MOST_SHIFTS = 480
_IDLE_PERIODS = 1.5
"""Nothing stays still for this long in a converter that is switching."""
_NEAR_REST = 0.15
"""A first level is that of rest if it lies within this share of the channel's peak, which allows for an offset."""
_FALSE_DRIFT = 1e-5
"""How often a converter that is steady is to be taken for one that drifts, were its noise levels exactly known."""
_REST_LENIENCE = 5.0
"""A flat start is strong evidence of rest, while a free one can always soak up some error of the model."""
_CLEARLY_BEHIND = 0.05
"""A hypothesis whose RMS error is this much larger than another's will not catch up on more samples."""
_COMPARING_STEPS = 20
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
    search = _Search(setup, start)
    return search.fit_early(search.candidates())[0]


def fit_capture(setup: Setup, start: str) -> Outcome:
    """Fit with a given start, or the one that the evidence supports."""
    search = _Search(setup, start)
    fits = search.fit_early(search.candidates())
    fit, reason = with_process_noise(search.settle(fits[0]), setup.given), "as asked"
    if start == AUTO:
        fit, reason = search.constrain(fit)
    return Outcome(search.extend(fit), reason, _rival_shift(fits, setup))


def _rival_shift(fits: list[Fit], setup: Setup) -> float | None:
    best = fits[0]
    inflation = max((each.effective / each.scatter) ** 2 for each in best.noise)
    for other in fits[1:]:
        apart = abs(other.shift - best.shift) % (best.hypothesis.timeline.cycle or _own_period(setup))
        distinct = min(apart, _own_period(setup) - apart) > setup.period / _SHIFTS_PER_PERIOD * 2
        if distinct and best.log_likelihood - other.log_likelihood < _TIE * inflation:
            return other.shift
    return None


def _own_period(setup: Setup) -> float:
    if isinstance(setup.timing, OwnTiming) and setup.timing.period:
        return setup.timing.period
    return np.inf


class _Search:
    def __init__(self, setup: Setup, start: str) -> None:
        self._setup, self._start = setup, start
        self._own = setup.timing if isinstance(setup.timing, OwnTiming) else None
        self._onset = self._onset_from_rest() if start in (AUTO, REST) else None
        self._anchor = self._onset.time if self._onset else setup.first
        self._first_end = self._anchor + _FIRST_PERIODS * setup.period
        if self._onset:
            self._first_end = max(self._first_end, self._onset.well_under_way)
        elif self._own and self._own.period:
            self._first_end = max(self._first_end, setup.first + self._own.period)
        self._deciding_end = max(self._first_end, self._anchor + _DECIDING_PERIODS * setup.period)
        self._constrained: dict[int, tuple[str, Timeline]] = {}

    def _excerpt(self, until: float) -> Samples:
        return self._setup.samples.excerpt(until, self._setup.period)

    def _onset_from_rest(self) -> Onset | None:
        """Give the onset of a capture that begins at levels which the idle circuit could have."""
        onset = find_onset(self._setup.samples)
        if onset is None or not self._rest_timelines(onset):
            return None
        return onset

    def _rest_timelines(self, onset: Onset) -> list[Timeline]:
        """Give the ways to be at rest, with the supply on or off, that agree with the first levels."""
        setup, found = self._setup, []
        for powered in (True, False)[: 1 + bool(self._own)]:
            timeline = setup.at_rest(-onset.time if self._own else 0.0, powered)
            hypothesis = setup.hypothesis(REST, timeline)
            time = np.array([timeline.begin + (timeline.cycle or 0.0)])
            try:
                rest = hypothesis.realise(np.zeros(len(hypothesis.parameters)), setup.first + setup.period)
            except SwdaeError:
                continue
            outputs = run_simulation(rest.system, rest.switching, time, rest.exosystem, rest.state).outputs[0]
            if not (np.abs(outputs - onset.levels) > _NEAR_REST * setup.samples.peaks).any():
                found.append(timeline)
        return found[:1]

    def candidates(self) -> list[Hypothesis]:
        """List the hypotheses worth a fit. With an automatic start they are free, and `constrain` tries the rest."""
        setup, start = self._setup, self._start
        if start == REST:
            return [setup.hypothesis(REST, timeline) for timeline in self._aligned_rests()]
        if start == STEADY:
            if setup.running is None:
                raise SwdaeError(
                    "--start steady needs switching that repeats, and a whole period of it in the capture. "
                    "Record a longer stretch, or use --start free."
                )
            return [setup.hypothesis(STEADY, timeline) for timeline in self._aligned_runs(setup.running)]
        options = self._options()
        return [hypothesis for kind, timeline in options for hypothesis in self._free_starts(kind, timeline)]

    def _options(self) -> list[tuple[str, Timeline]]:
        """Give each timeline that may hold, with the start that would go with it if the state is not free."""
        setup, options = self._setup, []
        long_idle = setup.as_written.switching.durations[0] > _IDLE_PERIODS * setup.period
        if self._own is None:
            if long_idle and len(setup.as_written.switching.durations) > 1:
                return [(REST, setup.at_rest(0.0, True))]
            return [(STEADY, setup.running) if setup.running else (FREE, setup.as_written)]
        still = bool(self._onset) and self._anchor - setup.first > _IDLE_PERIODS * setup.period
        if still or (self._onset and setup.first < 0):
            options += [(REST, timeline) for timeline in self._aligned_rests()]
        if 0 <= setup.first < _own_period(setup) and not still and self._has_lead_in():
            options.append((FREE, setup.as_written))
        if setup.running and not still:
            options += [(STEADY, timeline) for timeline in self._aligned_runs(setup.running)]
        return options or [(FREE, setup.as_written)]

    def _has_lead_in(self) -> bool:
        """Whether the model's first period differs from its later ones, as where gates begin with a delay."""
        running = self._setup.running
        if running is None:
            return True
        first, end = self._setup.first, self._setup.first + _own_period(self._setup)
        written, later = (each.switching._between(first, end) for each in (self._setup.as_written, running))
        return written.modes != later.modes

    def _aligned_rests(self) -> list[Timeline]:
        setup, onset = self._setup, self._onset
        if onset is None or self._own is None:
            return [setup.at_rest(0.0, True)]
        (timeline,) = self._rest_timelines(onset)
        if self._own.aligned:
            return [replace(timeline, shift=0.0, begin=min(timeline.begin, -2 * (timeline.cycle or 0.0)))]
        # A slow signal leaves its level well after the first pulse, and the model may idle a while after its zero.
        lead_in = max(0.0, float(timeline.switching._edges[1:-1][:1].sum()))
        latest = min(self._first_end - onset.time, 14 * setup.period)
        shifts = lead_in + np.arange(-setup.period / 2, latest, setup.period / _SHIFTS_PER_PERIOD * 2)
        best = best_shifts(setup.hypothesis(REST, timeline), self._excerpt(self._first_end), setup.given, shifts, False)
        return [replace(timeline, shift=timeline.shift + shift) for shift in best]

    def _aligned_runs(self, running: Timeline) -> list[Timeline]:
        setup = self._setup
        if self._own is None or self._own.aligned:
            return [running]
        period = _own_period(setup)
        count = 2 * int(min(_MOST_SHIFTS, np.ceil(_SHIFTS_PER_PERIOD * period / setup.period)) // 2)
        shifts = (np.arange(count) / count - 0.5) * period
        diodes = setup.plant.system._physics.commutation is not None
        hypothesis = setup.hypothesis(STEADY if diodes or self._start == STEADY else FREE, running)
        best = best_shifts(hypothesis, self._excerpt(self._first_end), setup.given, shifts, True)
        return [replace(running, shift=shift) for shift in best]

    def _free_starts(self, kind: str, timeline: Timeline) -> list[Hypothesis]:
        """With diodes the fit starts from the first guess, and from the state that the timeline leads to."""
        setup = self._setup
        found = [setup.hypothesis(FREE, timeline)]
        if setup.plant.system._physics.commutation and np.isnan(setup.prior).all():
            led_to = self._state_led_to(kind, timeline)
            if led_to is not None:
                found = [setup.hypothesis(FREE, timeline, led_to), *found[: kind != REST]]
        for hypothesis in found:
            self._constrained[id(hypothesis)] = kind, timeline
        return found

    def _state_led_to(self, kind: str, timeline: Timeline) -> np.ndarray | None:
        """Give the state at the first sample in steady state or at rest, or else at the end of the early periods."""
        setup = self._setup
        time = setup.first if kind != FREE else min(self._deciding_end, float(setup.samples.time[-1]))
        hypothesis = setup.hypothesis(kind, timeline)
        try:
            run = hypothesis.realise(np.zeros(len(hypothesis.parameters)), time + setup.period)
            return run_simulation(run.system, run.switching, np.array([time]), run.exosystem, run.state).states[0]
        except SwdaeError:
            return None

    def _stages(self, first: float, last: float) -> list[float]:
        """Give ever later ends from `first` to `last`."""
        ends, last = [first], min(last, self._setup.samples.end)
        while ends[-1] < last:
            ends.append(self._anchor + _GROWTH * (ends[-1] - self._anchor))
        return [*ends[:-1], last]

    def fit_early(self, hypotheses: list[Hypothesis]) -> list[Fit]:
        """Fit roughly on the periods that decide the start, and give the fits that survive, the likeliest first.

        The model's own clock is locked on in stages. After each, the hypotheses that are clearly behind drop out.
        """
        first = self._first_end if self._own else self._deciding_end
        starts: list[tuple[Hypothesis, dict[str, float]]] = [(hypothesis, {}) for hypothesis in hypotheses]
        for end in self._stages(first, self._deciding_end):
            excerpt = self._excerpt(end)
            fits = [refine(hypothesis, excerpt, self._setup.given, scores, rounds=1) for hypothesis, scores in starts]
            fits.sort(key=lambda fit: -fit.log_likelihood)
            least = fits[0].log_likelihood - max(_TIE, _CLEARLY_BEHIND * len(excerpt.time))
            starts = [(fit.hypothesis, fit.scores) for fit in fits if fit.log_likelihood >= least]
        return fits

    def settle(self, fit: Fit) -> Fit:
        """Finish a rough fit."""
        return fit.continued(self._setup.given)

    def constrain(self, free: Fit) -> tuple[Fit, str]:
        """Take the steady state or rest in place of a free start, if that fits the capture no worse."""
        setup = self._setup
        kind, timeline = self._constrained[id(free.hypothesis)]
        if kind == FREE and self._own and setup.running:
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
            return free, "as the converter is still drifting" if kind == STEADY else "as the converter is not at rest"
        fit = replace(free, hypothesis=hypothesis, solution=solution).continued(setup.given)
        if kind == STEADY:
            return fit, "as the switching repeats and the capture shows no drift"
        return fit, "as the capture begins before the first pulse"

    def extend(self, fit: Fit) -> Fit:
        """Carry a fit on to the end of the capture."""
        setup, given = self._setup, self._setup.given
        if self._deciding_end >= setup.samples.end:
            return fit
        switches = int(np.count_nonzero(fit.hypothesis.timeline.switching._edges > setup.first))
        last = setup.first + setup.span * min(1.0, _MOST_SWITCHES / max(switches, 1))
        ends = self._stages(self._deciding_end, last)[1:]
        for end in ends if self._own else ends[-1:]:
            fit = fit.continued(given, self._excerpt(end))
            if not fit.needs_process_noise:
                fit = with_process_noise(fit, given)
        if last < setup.samples.time[-1]:
            fit = with_later_process_noise(fit, self._excerpt(setup.samples.end), given)
        return fit
