"""All that is known before a fit, and the hypotheses that can be made of it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.fitting.channels.given import Given
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis, start_name
from swdae.fitting.hypotheses.parameters import Parameter
from swdae.fitting.hypotheses.plant import Plant
from swdae.fitting.hypotheses.timeline import Timeline, typical_period
from swdae.model.driving.retiming import running_since, source_period
from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import physics_of
from swdae.observers.kalman.noise_fit import wide_prior
from swdae.observers.kalman.sizes import state_sizes
from swdae.simulation.simulate import run_simulation

FREE, STEADY, REST = "free", "steady", "rest"
_FITTED_START_WIDTH = 2.0
"""The deviation of a fitted first state, in its sizes. Its steps are measured in this unit, so it is kept moderate."""
_CLOCK_ROOM = 0.06
"""The model's own schedule is made this much longer than the capture, for the largest clock error that can be found."""
_SIZING_PERIODS = 256
"""The states' sizes are judged on this many periods, which keeps that quick on a long capture."""
_SHIFT_ROOM = 16
"""The fit may move the first pulse by some periods, so schedules and idle cycles leave room for this many."""
_LEAST_CURRENT = 0.1
"""A current that the model's run hardly has may still be this share of the largest, as real parts are not balanced."""
_LEAKAGE = 1e-3
"""An idle circuit holds a state that loses less than this share over the capture. A load would drain more."""
_CHARGE_DEVIATION = 0.05
"""Of a stated charge that the circuit holds. It is set by hand or by a charger, less well than a supply is."""


class FirstState(NamedTuple):
    """A guess of the state at the first sample, and its deviation."""

    guess: Array
    spread: Array


@dataclass(frozen=True)
class OwnTiming:
    """The model's own schedule, for a capture with no gates. Each function gives it from a start to a stop.

    Attributes
    ----------
    as_written, running
        With the gates idle before time zero, and with those that repeat having done so for ever.
    period
        That of all gates and sources together, if they repeat.
    aligned
        Whether the user has lined the capture up with it.
    """

    as_written: Callable[[float, float], Switching]
    running: Callable[[float, float], Switching]
    period: float | None
    aligned: bool


@dataclass(frozen=True, eq=False)
class Setup:
    """A model, a capture, and what the user said of them.

    Attributes
    ----------
    timing
        A schedule in the capture's time, or the model's own.
    recorded
        The inputs that the capture holds.
    unknown
        The states that stand for unknown inputs and offsets.
    guess, prior
        The first state and its deviation, which is NaN where it was not given.
    idle
        The mode before the first pulse, if the model tells.
    """

    plant: Plant
    samples: Samples
    given: Given
    timing: Switching | OwnTiming
    recorded: Mapping[str, Source]
    unknown: np.ndarray
    guess: Array
    prior: Array
    parameters: tuple[Parameter, ...] = ()
    closed: Callable[[Hashable], tuple[bool, ...]] | None = None
    stated_delay: float = 0.0
    idle: Hashable | None = None

    @property
    def first(self) -> float:
        """The time of the first sample."""
        return float(self.samples.time[0])

    @property
    def span(self) -> float:
        return self.samples.end - self.first

    @cached_property
    def period(self) -> float:
        """A typical switching period."""
        if isinstance(self.timing, Switching):
            return typical_period(self.timing, self.span)
        length = self.span
        if self.timing.period:
            length = 4 * self.timing.period
        return typical_period(self.timing.running(0.0, length), min(self.span, 8 * length))

    @cached_property
    def _sources(self) -> tuple[Source, ...]:
        system = self.plant.system
        known = {**system.input_values, **self.recorded}
        return tuple(known.get(name, 0.0) for name in system.inputs)

    @cached_property
    def _recorded_inputs(self) -> frozenset[int]:
        return frozenset(k for k, name in enumerate(self.plant.system.inputs) if name in self.recorded)

    def _timeline(self, switching: Switching, change: Callable[[Source], Source] = lambda same: same) -> Timeline:
        sources = list(self._sources)
        for k, source in enumerate(sources):
            if k not in self._recorded_inputs:
                sources[k] = change(source)
        return Timeline(
            switching,
            tuple(sources),
            self._recorded_inputs,
            self.closed,
            self.period,
            begin=self.first,
            pivot=self.first,
            stated_delay=self.stated_delay,
        )

    @cached_property
    def as_written(self) -> Timeline:
        """The recorded schedule, or the model's own with nothing happening before its time zero."""
        if isinstance(self.timing, Switching):
            return self._timeline(part_between(self.timing, self.first, self.samples.end))
        stop = max(self.samples.end, self.span) + _CLOCK_ROOM * self.span + _SHIFT_ROOM * self.period
        return self._timeline(self.timing.as_written(min(self.first, 0.0) - self.period, stop))

    @cached_property
    def running(self) -> Timeline | None:
        """The timeline of a converter that has been running for long, with its cycle. None if nothing repeats."""
        if isinstance(self.timing, Switching):
            return self._recorded_running()
        period = self.timing.period
        if period is None:
            return None
        start = self.first - period - 2 * self.period
        stop = self.samples.end + 2 * period + _CLOCK_ROOM * self.span + 2 * self.period
        timeline = self._timeline(self.timing.running(start, stop), lambda source: running_since(source, start))
        return replace(timeline, cycle=period)

    def _recorded_running(self) -> Timeline | None:
        timeline = self._timeline(self.as_written.switching, lambda source: running_since(source, self.first))
        own = [source for k, source in enumerate(self._sources) if k not in self._recorded_inputs]
        longest = max(filter(None, map(source_period, own)), default=None)
        switches = len(timeline.switching.durations) > 1
        if longest is not None:
            if switches and longest > self.span:
                return None
            return replace(timeline, cycle=longest)
        if switches:
            return timeline.repeating()
        return replace(timeline, cycle=self.period)

    def looped(self, timeline: Timeline) -> Timeline:
        """Let the capture's early stretch have repeated for long. A controller that holds a level comes near that."""
        length = min(self.span, _SIZING_PERIODS * self.period)
        return replace(timeline, begin=self.first, cycle=length)

    def at_rest(self, shift: float, powered: bool) -> Timeline:
        """The timeline that begins with an idle cycle. Unless `powered`, constant sources are off before time zero."""
        timeline = self.as_written
        first_pulse = -shift
        if isinstance(self.timing, Switching):
            first_pulse = self.first
            timeline = replace(timeline, switching=self._after_idling(timeline.switching))
        elif not powered:
            timeline = self._timeline(timeline.switching, _switched_on_at_zero)
        cycle = max(filter(None, map(source_period, timeline.sources)), default=self.period)
        begin = min(self.first, first_pulse - _SHIFT_ROOM * self.period) - cycle
        return replace(timeline, begin=begin, cycle=cycle, shift=shift, pivot=first_pulse)

    def _after_idling(self, switching: Switching) -> Switching:
        """Put the idle mode before a recording whose gates move from its start."""
        if self.idle is None or switching.durations[0] > self.period:
            return switching
        times = np.append(switching.start - self.period, schedule_of(switching).edges[:-1])
        return Switching.from_times(times, [self.idle, *switching.modes], switching.end)

    @cached_property
    def sizes(self) -> Array:
        """How large each state may be."""
        ones = np.ones(len(self.guess))
        timeline = replace(self.running or self.as_written, cycle=None, begin=self.first)
        excerpt = self.samples.excerpt(self.first + _SIZING_PERIODS * self.period, self.period)
        plain = Hypothesis(self.plant, timeline, FREE, (), {}, self.guess, ones, ones).realise(np.zeros(0), excerpt.end)
        return state_sizes(plain.problem(excerpt, excerpt.values))

    def own_run(self, start: str, timeline: Timeline, time: Array) -> Array:
        """Give the states of the model with its stated values."""
        hypothesis = self.hypothesis(start, timeline)
        run = hypothesis.realise(np.zeros(len(hypothesis.parameters)), time[-1] + self.period)
        return run_simulation(run.system, run.switching, time, run.exosystem, run.state).states

    def plausible(self, start: str, timeline: Timeline) -> FirstState | None:
        """Take the first state from a circuit's own run, and each current to lie evenly within its peak there.

        A capacitor may keep any of the circuit's voltages from earlier, so these keep their `sizes`.
        """
        system = self.plant.system
        units = physics_of(system).units
        if physics_of(system).weight is None:  # matrices have no units to go by
            return None
        time = self.samples.excerpt(self.first + _SIZING_PERIODS * self.period, self.period).time
        try:
            states = self.own_run(start, timeline, np.append(self.first, time[time > self.first]))
        except SwdaeError:
            return None
        is_current = np.array([units[name] == "A" for name in (*system.states, *system.outputs)])
        peaks = np.append(np.abs(states).max(0), np.nan_to_num(self.samples.peaks))
        currents = np.maximum(peaks, _LEAST_CURRENT * peaks[is_current].max(initial=0.0))
        count = len(system.states)
        known = (is_current & (currents > 0))[:count] & ~self.unknown
        even_spread = currents[:count] / np.sqrt(3)
        return FirstState(states[0], np.where(known, even_spread, self.sizes))

    @cached_property
    def _charged(self) -> np.ndarray:
        """The states that the idle circuit holds at their first guess, as it does a capacitor that was charged."""
        charged = (self.guess != 0) & ~self.unknown
        if self.idle is None or not charged.any():
            return np.zeros_like(charged)
        idling = self._timeline(Switching([self.idle], [self.span + self.period], start=self.first))
        try:
            (later,) = self.own_run(FREE, idling, np.array([self.samples.end]))
        except SwdaeError:
            return np.zeros_like(charged)
        return np.logical_and(charged, np.abs(later - self.guess) < _LEAKAGE * np.abs(self.guess))

    def hypothesis(self, start: str, timeline: Timeline, first: FirstState | None = None) -> Hypothesis:
        """Put the uncertain values on a timeline.

        A filter finds a free start by itself, but diodes would follow its first wild corrections into a wrong state.
        So with diodes the first state is fitted, and so are unknown inputs where they decide a steady state, and
        charges that outlast a rest. With no `first` state, a free start may be anything.
        """
        system, sizes = self.plant.system, self.sizes
        guess, widths, prior = self.guess, _FITTED_START_WIDTH * sizes, wide_prior(system, sizes)
        if first:
            guess, widths, prior = first.guess, first.spread, first.spread
        fitted = self.unknown
        if start == REST:
            fitted = fitted | self._charged
            widths = np.where(self._charged, _CHARGE_DEVIATION * np.abs(guess), widths)
        if start == FREE:
            timeline = replace(timeline, cycle=None, begin=self.first)
            fitted = np.full(len(guess), physics_of(system).commutation is not None)
        widths, prior = (np.where(np.isnan(self.prior), each, self.prior) for each in (widths, prior))
        starts = [
            Parameter(start_name(system.states[k]), "start", guess[k], widths[k], relative=False)
            for k in np.flatnonzero(fitted)
        ]
        uncertain = tuple(each for each in (*self.parameters, *starts) if each.deviation)
        fixed = {each.name: each.stated for each in (*self.parameters, *starts) if not each.deviation}
        return Hypothesis(self.plant, timeline, start, uncertain, fixed, guess, prior, sizes)


def _switched_on_at_zero(source: Source) -> Source:
    if isinstance(source, float):
        return PiecewiseLinear([0.0, 0.0], [0.0, source], hold=True)
    return source
