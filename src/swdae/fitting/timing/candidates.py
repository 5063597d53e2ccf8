"""The ways in which a capture may have begun, each lined up with the model's timing."""

from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError
from swdae.fitting.channels.samples import MOST_ROWS, Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.hypotheses.setup import FREE, REST, STEADY, OwnTiming, Setup
from swdae.fitting.model.parameters import CLOCK
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Timeline
from swdae.fitting.timing.alignment import Onset, best_shifts, find_onset
from swdae.model.schedules.switching import schedule_of
from swdae.model.system import physics_of
from swdae.observers.kalman.noise_fit import wide_prior

AUTO = "auto"
SHIFTS_PER_PERIOD = 24
"""One of these lies within 2 % of a period of the true shift, and the fit finds the rest."""
_MOST_SHIFTS = 480
"""Each shift costs a run of the filter. These cover twenty switching periods."""
_LATEST_ONSET = 14
"""In periods after the first pulse. It stays within the room that `Setup` leaves for shifts."""
_FIRST_PERIODS = 6
"""A clock error of 2 % moves the edges by little over so many periods, so the search for the shift keeps to them."""
_FIRST_ROWS = 64
"""It takes in this many rows all the same, which sparse samples need to show their noise."""
_DECIDING_PERIODS, _DECIDING_ROWS = 512, 256
"""The start is decided on this many periods, or on this many rows if they are sparse. Later ones say little about
it."""
_IDLE_PERIODS = 1.5
"""Nothing stays still for this long in a converter that is switching."""
_NEAR_REST = 0.15
"""A first level is that of rest if it lies within this share of the channel's peak, which allows for an offset."""


def own_period(setup: Setup) -> float:
    """The time after which the model's own timing repeats. Infinite if it does not, or if gates were recorded."""
    if isinstance(setup.timing, OwnTiming) and setup.timing.period:
        return setup.timing.period
    return np.inf


class Candidates:
    """The hypotheses on how a capture began, and the early stretch on which they are compared.

    Attributes
    ----------
    own
        The model's own timing, if no gates were recorded.
    anchor
        The onset from rest if there is one, and else the first sample.
    first_end, deciding_end
        Where the search for the shift ends, and where the comparison of starts does.
    """

    def __init__(self, setup: Setup, start: str) -> None:
        self._setup, self._start = setup, start
        self.own: OwnTiming | None = None
        if isinstance(setup.timing, OwnTiming):
            self.own = setup.timing
        self._onset: Onset | None = None
        self._rest: Timeline | None = None
        if start in (AUTO, REST) and (onset := find_onset(setup.samples)) and (rest := self._rest_before(onset)):
            self._onset, self._rest = onset, rest
        self.anchor = setup.first
        if self._onset:
            self.anchor = self._onset.time
        self.first_end = self._after(_FIRST_PERIODS, _FIRST_ROWS)
        if self._onset:
            self.first_end = max(self.first_end, self._onset.well_under_way)
        elif self.own and self.own.period:
            self.first_end = max(self.first_end, setup.first + self.own.period)
        self.deciding_end = max(self.first_end, self._after(_DECIDING_PERIODS, _DECIDING_ROWS))
        self._constrained: dict[int, tuple[str, Timeline]] = {}

    def _after(self, periods: int, rows: int) -> float:
        """Give the time by which so many periods and so many samples of each sensor have passed since the anchor."""
        samples = self._setup.samples
        first, ends = int(np.searchsorted(samples.time, self.anchor)), [self.anchor + periods * self._setup.period]
        for k in samples.measured:
            taken = np.flatnonzero(~np.isnan(samples.values[first : first + MOST_ROWS * rows, k]))[:rows]
            ends += samples.time[first + taken[-1:]].tolist()
        return max(ends)

    @property
    def begins_still(self) -> bool:
        """Whether the capture stays at the levels of rest for a while."""
        return self.anchor - self._setup.first > _IDLE_PERIODS * self._setup.period

    @property
    def has_a_clock(self) -> bool:
        """Whether the model's clock must be locked on to in stages, as it may drift from the capture's."""
        return any(each.name == CLOCK and each.deviation for each in self._setup.parameters)

    def constraint(self, free: Hypothesis) -> tuple[str, Timeline]:
        """Give the start and the timeline that may replace a free one of the `hypotheses`."""
        return self._constrained[id(free.timeline)]

    def excerpt(self, until: float) -> Samples:
        """Give the rows up to a time that a fit works on."""
        return self._setup.samples.excerpt(until, self._setup.period)

    def _rest_before(self, onset: Onset) -> Timeline | None:
        """Give a way to be at rest that agrees with the first levels: with the supply on, or else off."""
        setup = self._setup
        shift, supplies = 0.0, [True]
        if self.own:
            shift, supplies = -onset.time * (not self.own.is_commanded), [True, False]
        for powered in supplies:
            timeline = setup.at_rest(shift, powered)
            hypothesis = setup.hypothesis(REST, timeline)
            time = np.array([timeline.begin + (timeline.cycle or 0.0)])
            try:
                rest = hypothesis.realise(np.zeros(len(hypothesis.parameters))).run()
                outputs = rest.simulated(time).results.outputs[0]
            except SwdaeError:
                continue
            if not (np.abs(outputs - onset.levels) > _NEAR_REST * setup.samples.peaks).any():
                return timeline
        return None

    def hypotheses(self) -> list[Hypothesis]:
        """List the hypotheses worth a fit. With an automatic start they are all free; see `constraint`."""
        setup, start = self._setup, self._start
        if start == REST:
            return [setup.hypothesis(REST, timeline) for timeline in self._rests()]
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
        if self.own is None:
            if setup.switches and setup.early_gates.durations[0] > _IDLE_PERIODS * setup.period:
                return [(REST, setup.at_rest(0.0, True))]
            if setup.running:
                return [(STEADY, setup.running)]
            return [(FREE, setup.as_written)]
        still = self.begins_still
        if still:
            options += [(REST, timeline) for timeline in self._rests()]
        if 0 <= setup.first < own_period(setup) and not (still or self.own.is_commanded) and self._has_lead_in():
            options.append((FREE, setup.as_written))
        if setup.running and not still:
            options += [(STEADY, timeline) for timeline in self._aligned_runs(setup.running)]
        return options or [(FREE, setup.as_written)]

    def _has_lead_in(self) -> bool:
        """Whether the model's first period differs from its later ones, as where gates begin with a delay."""
        running = self._setup.running
        if running is None:
            return True
        first, end = self._setup.first, self._setup.first + own_period(self._setup)
        written, later = (each.gates(first, end) for each in (self._setup.as_written, running))
        return written.modes != later.modes

    def _rests(self) -> list[Timeline]:
        rests = self._aligned_rests()
        if self.own and self.own.preloaded:
            rests += [each.with_gates(self.own.preloaded) for each in rests]
        return rests

    def _aligned_rests(self) -> list[Timeline]:
        setup, onset, timeline = self._setup, self._onset, self._rest
        if onset is None or timeline is None or self.own is None:
            return [setup.at_rest(0.0, True)]
        if self.own.is_commanded:
            return self._phases(REST, timeline)
        if self.own.aligned:
            return [replace(timeline, shift=0.0, begin=min(timeline.begin, -2 * (timeline.cycle or 0.0)))]
        # A slow signal leaves its level well after the first pulse, and the model may idle a while after its zero.
        lead_in = max(0.0, float(schedule_of(timeline.gates(0.0, setup.span)).edges[1:-1][:1].sum()))
        latest = min(self.first_end - onset.time, _LATEST_ONSET * setup.period)
        shifts = lead_in + np.arange(-setup.period / 2, latest, setup.period / SHIFTS_PER_PERIOD * 2)
        best = best_shifts(setup.hypothesis(REST, timeline), self.excerpt(self.first_end), setup.given, shifts, False)
        return [replace(timeline, shift=timeline.shift + shift) for shift in best]

    def _aligned_runs(self, running: Timeline) -> list[Timeline]:
        diodes = physics_of(self._setup.plant.system).commutation is not None
        return self._phases(STEADY if diodes or self._start == STEADY else FREE, running)

    def _phases(self, start: str, timeline: Timeline) -> list[Timeline]:
        """Search one period of the model's own timing for the shift. A log's own count comes first."""
        setup = self._setup
        if self.own is None or self.own.aligned:
            return [timeline]
        period = own_period(setup)
        count = 2 * int(min(_MOST_SHIFTS, np.ceil(SHIFTS_PER_PERIOD * period / setup.period)) // 2)
        shifts = (np.arange(count) / count - 0.5) * period
        if self.own.is_commanded:  # a row stays in the period whose duty it holds
            shifts = (shifts + setup.first) % period - setup.first % period
        hypothesis = setup.hypothesis(start, timeline)
        if start == FREE:
            hypothesis = hypothesis.with_start_filtered(wide_prior(setup.plant.system, setup.sizes))
        best = best_shifts(hypothesis, self.excerpt(self.first_end), setup.given, shifts, True)
        if setup.is_log:
            best = [0.0, *(shift for shift in best[:1] if abs(shift) > setup.period / SHIFTS_PER_PERIOD)]
        return [replace(timeline, shift=shift) for shift in best]

    def _free_starts(self, kind: str, timeline: Timeline) -> list[Hypothesis]:
        """With diodes the fit starts from the first guess, and from the state that the timeline leads to."""
        setup = self._setup
        found = [setup.hypothesis(FREE, timeline)]
        if physics_of(setup.plant.system).commutation and np.isnan(setup.prior).all():
            led_to = self._state_led_to(kind, timeline)
            if led_to is not None:
                if kind == REST:
                    found.clear()
                found.insert(0, setup.hypothesis(FREE, timeline, led_to))
        for hypothesis in found:
            self._constrained[id(hypothesis.timeline)] = kind, timeline
        return found

    def _state_led_to(self, kind: str, timeline: Timeline) -> FirstState | None:
        """Give the state at the first sample in steady state or at rest, or else at the end of the early periods."""
        setup = self._setup
        first = setup.plausible(kind, timeline)
        if first is None or kind != FREE:
            return first
        end = min(self.deciding_end, float(setup.samples.time[-1]))
        try:
            return first._replace(guess=setup.own_run(FREE, timeline, np.array([end]))[0])
        except SwdaeError:
            return None
