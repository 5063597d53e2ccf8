"""All that is known before a fit, and the hypotheses that can be made of it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._names import split_mean
from swdae.fitting.channels.given import GivenNoise
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.model.layout import Sensing
from swdae.fitting.model.parameters import Parameter, start_name
from swdae.fitting.model.parametric import ParametricModel, varied_among
from swdae.fitting.model.patterns import repetition_of, typical_period
from swdae.fitting.model.plant import Plant, Values
from swdae.fitting.model.run import FirstState
from swdae.fitting.model.timeline import Drivers, Gates, Timeline
from swdae.model.driving.retiming import running_since, source_period
from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.model.schedules.rescheduling import part_between
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import physics_of
from swdae.observers.kalman.sizes import rough_sizes, sizes_by_unit, state_sizes
from swdae.observers.problem import Problem
from swdae.observers.readings import MatchedImpulses

FREE, STEADY, REST = "free", "steady", "rest"

_FITTED_START_WIDTH = 2.0
"""The deviation of a first state of which nothing is known, in its sizes."""
_SIZING_PERIODS = 256
"""The states' sizes are judged on this many periods, which keeps that quick on a long capture."""
_SHIFT_ROOM = 16
"""The fit may move the first pulse by some periods, so idle cycles leave room for this many."""
_LEAST_CURRENT = 0.1
"""A current that the model's run hardly has may still be this share of the largest, as real parts are not balanced."""
_LEAKAGE = 1e-3
"""An idle circuit holds a state that loses less than this share over the capture. A load would drain more."""
_CHARGE_DEVIATION = 0.05
"""Of a stated charge that the circuit holds. It is set by hand or by a charger, less well than a supply is."""
_EARLY_PERIODS = 2048
"""The gates of so many periods show their pattern."""


@dataclass(frozen=True)
class OwnTiming:
    """The model's own schedule, or that of a log's duties, for a capture with no gates.

    Attributes
    ----------
    as_written, running
        With the gates idle before the `first_pulse`, and with those that repeat having done so for ever.
    period
        That of all gates and sources together, if they repeat. Commanded gates have the PWM's.
    aligned
        Whether the user has lined the capture up with it.
    with_values, retiming
        Gives the same for other values of the `retiming` names, which have these stated values.
    preloaded
        Where duties act late: the gates of a timer that starts with the first duty in its register.
    """

    as_written: Gates
    running: Gates
    period: float | None
    aligned: bool
    is_commanded: bool = False
    first_pulse: float = 0.0
    with_values: Callable[[Values], "OwnTiming"] | None = None
    retiming: Values = field(default_factory=dict)
    preloaded: Gates | None = None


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
    average
        The time over which each sample is a mean, or zero.
    is_log
        Whether the samples are a board's own or a logger's. If nothing switches, each row then counts as a period.
    lags
        The sensors' lags that are not among the `parameters` until the capture calls for them.
    sources
        Those that replace the plant's own.
    """

    plant: Plant
    samples: Samples
    given: GivenNoise
    timing: Switching | OwnTiming
    recorded: Mapping[str, Source]
    unknown: np.ndarray
    guess: Array
    prior: Array
    parameters: tuple[Parameter, ...] = ()
    drivers: Drivers = field(default_factory=Drivers)
    idle: Hashable | None = None
    average: float = 0.0
    is_log: bool = False
    lags: tuple[Parameter, ...] = ()
    sources: Mapping[str, Source] = field(default_factory=dict)

    def with_lags(self) -> "Setup":
        """Give the same with every lag among the parameters."""
        return self._lagging

    @cached_property
    def _lagging(self) -> "Setup":
        return replace(self, parameters=(*self.parameters, *self.lags), lags=())

    @property
    def first(self) -> float:
        """The time of the first sample."""
        return float(self.samples.time[0])

    @property
    def span(self) -> float:
        return self.samples.end - self.first

    @cached_property
    def _pattern(self) -> Switching:
        """The gates' early edges."""
        if isinstance(self.timing, Switching):
            return self.timing
        return self.timing.running(0.0, 4 * self.timing.period if self.timing.period else self.span)

    @property
    def switches(self) -> bool:
        """Whether any gate moves."""
        is_commanded = isinstance(self.timing, OwnTiming) and self.timing.is_commanded
        return is_commanded or len(self._pattern.durations) > 1

    @cached_property
    def period(self) -> float:
        """A typical switching period."""
        timing = self.timing
        if isinstance(timing, OwnTiming) and timing.is_commanded and timing.period:
            return timing.period
        if self.is_log and len(self._pattern.durations) < 3:
            return self.samples.interval
        if isinstance(timing, OwnTiming) and timing.period:
            return typical_period(self._pattern, min(self.span, 32 * timing.period))
        return typical_period(self._pattern, self.span)

    @cached_property
    def model(self) -> ParametricModel:
        """The plant with its sensors, with a port for each of the `parameters` that is not simply as stated."""
        system, samples = self.plant.system, self.samples
        sensing = Sensing.of(samples.names, tuple(self.recorded), self.period, samples.interval, self.average)
        peaks = dict(zip((split_mean(name)[0] for name in samples.names), samples.peaks.tolist(), strict=True))
        sizes = rough_sizes(system, self._sources, self.guess, peaks, self.period)
        return ParametricModel(self.plant, sensing, varied_among(self.parameters, self.plant), sizes)

    @cached_property
    def _sources(self) -> tuple[Source, ...]:
        system = self.plant.system
        known = {**system.input_values, **self.sources, **self.recorded}
        return tuple(known.get(name, 0.0) for name in system.inputs)

    def _timeline(self, gates: Gates, change: Callable[[Source], Source] = lambda same: same) -> Timeline:
        named = zip(self.plant.system.inputs, self._sources, strict=True)
        sources = tuple(source if name in self.recorded else change(source) for name, source in named)
        begin, phase = self.first - self.average, 0.0
        if isinstance(self.timing, Switching):
            phase = float(schedule_of(self.timing).edges[:-1][:2][-1])
        return Timeline(gates, sources, self.recorded, self.drivers, self.period, begin, pivot=self.first, phase=phase)

    def _own_timeline(self, kind: str, change: Callable[[Source], Source] = lambda same: same) -> Timeline:
        own = self.timing
        assert isinstance(own, OwnTiming)
        timeline = self._timeline(getattr(own, kind), change)
        if own.with_values is None:
            return timeline
        retimed = own.with_values
        return replace(timeline, gates_with=lambda values: getattr(retimed(values), kind), retiming=own.retiming)

    @cached_property
    def as_written(self) -> Timeline:
        """The recorded schedule, or the model's own with nothing happening before its first pulse."""
        if isinstance(self.timing, Switching):
            return self._timeline(partial(part_between, self.timing))
        return self._own_timeline("as_written")

    @cached_property
    def early_gates(self) -> Switching:
        """The gates as written, from the first sample on, for long enough to show their pattern."""
        return self.as_written.gates(self.first, min(self.samples.end, self.first + _EARLY_PERIODS * self.period))

    @cached_property
    def running(self) -> Timeline | None:
        """The timeline of a converter that has been running for long, with its cycle. None if nothing repeats.

        The cycle ends by the first sample where it can, so measured inputs stand at their first values in it.
        """
        if isinstance(self.timing, Switching):
            return self._recorded_running(self.timing)
        period = self.timing.period
        if period is None:
            return None
        begin = self.first - self.average - period
        timeline = self._own_timeline("running", lambda source: running_since(source, begin - 2 * period))
        return replace(timeline, begin=begin, cycle=period)

    def _recorded_running(self, recording: Switching) -> Timeline | None:
        timeline = self._timeline(self.as_written.gates, lambda source: running_since(source, self.first))
        own = (
            source
            for name, source in zip(self.plant.system.inputs, self._sources, strict=True)
            if name not in self.recorded
        )
        longest = max(filter(None, map(source_period, own)), default=None)
        if longest is not None:
            if self.switches and longest > self.span:
                return None
            return replace(timeline, cycle=longest)
        if not self.switches:
            return replace(timeline, begin=timeline.begin - self.period, cycle=self.period)
        found = repetition_of(recording)
        if found is None:
            return None
        return replace(
            timeline.with_gates(partial(part_between, found.switching)), begin=found.begin, cycle=found.cycle
        )

    def looped(self, timeline: Timeline) -> Timeline:
        """Let the capture's early stretch have repeated for long. A controller that holds a level comes near that."""
        length = min(self.span, _SIZING_PERIODS * self.period)
        return replace(timeline, begin=self.first, cycle=length)

    def at_rest(self, shift: float, powered: bool) -> Timeline:
        """The timeline that begins with an idle cycle.

        Unless `powered`, constant sources are off until the first pulse.
        """
        timeline = self.as_written
        if isinstance(self.timing, Switching):
            first_pulse = self.first
            timeline = timeline.with_gates(partial(part_between, self._after_idling(self.timing)))
        else:
            first_pulse = self.timing.first_pulse - shift
            if not powered:
                timeline = self._own_timeline("as_written", partial(_switched_on_at, self.timing.first_pulse))
        cycle = max(filter(None, map(source_period, timeline.sources)), default=self.period)
        begin = min(timeline.begin, first_pulse - _SHIFT_ROOM * self.period) - cycle
        return replace(timeline, begin=begin, cycle=cycle, shift=shift, pivot=first_pulse)

    def _after_idling(self, switching: Switching) -> Switching:
        """Put the idle mode before a recording whose gates move from its start."""
        if self.idle is None or switching.durations[0] > self.period:
            return switching
        times = np.append(switching.start - self.period, schedule_of(switching).edges[:-1])
        return Switching.from_times(times, [self.idle, *switching.modes], switching.end)

    @cached_property
    def _early(self) -> Samples:
        return self.samples.excerpt(self.first + _SIZING_PERIODS * self.period, self.period)

    @cached_property
    def sizes(self) -> Array:
        """How large each state may be."""
        system, early = self.plant.system, self._early
        timeline = replace(self.running or self.as_written, cycle=None, begin=self.first)
        exosystem = timeline.exosystem(self.plant, {})
        values = np.full((len(early.time), len(system.outputs)), np.nan)
        values[:, [system.outputs.index(split_mean(name)[0]) for name in early.names]] = early.values
        schedule = timeline.schedule({}, early.end)
        impulses = MatchedImpulses(None, system, schedule, exosystem, early.end)
        problem = Problem(system, schedule, early.time, values, exosystem, impulses, self.guess)
        if physics_of(system).weight is None:
            return state_sizes(problem)
        plain = Hypothesis(self.model, timeline, FREE, (), {}, FirstState(self.guess, 0 * self.guess), self.model.sizes)
        return sizes_by_unit(problem, self._states_of(plain, early.time))

    def _states_of(self, hypothesis: Hypothesis, time: Array) -> Array:
        run = hypothesis.realise(np.zeros(len(hypothesis.parameters))).run()
        return run.simulated(time).results.states[:, : len(self.guess)]

    def own_run(self, start: str, timeline: Timeline, time: Array) -> Array:
        """Give the states of the model with its stated values."""
        return self._states_of(self.hypothesis(start, timeline), time)

    def plausible(self, start: str, timeline: Timeline) -> FirstState | None:
        """Take the first state from a circuit's own run, and each current to lie evenly within its peak there.

        A capacitor may keep any of the circuit's voltages from earlier, so these keep their `sizes`.
        """
        system, samples = self.plant.system, self.samples
        units = physics_of(system).units
        if physics_of(system).weight is None:  # matrices have no units to go by
            return None
        try:
            states = self.own_run(
                start, timeline, np.append(self.first, self._early.time[self._early.time > self.first])
            )
        except SwdaeError:
            return None
        if not np.isfinite(states).all():
            return None
        is_current = np.array([units[split_mean(name)[0]] == "A" for name in (*system.states, *samples.names)])
        peaks = np.append(np.abs(states).max(0), samples.peaks)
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
        idling = self._timeline(lambda start, stop: Switching([self.idle], [stop - start], start=start))
        try:
            (later,) = self.own_run(FREE, idling, np.array([self.samples.end]))
        except SwdaeError:
            return np.zeros_like(charged)
        return np.logical_and(charged, np.abs(later - self.guess) < _LEAKAGE * np.abs(self.guess))

    def hypothesis(self, start: str, timeline: Timeline, first: FirstState | None = None) -> Hypothesis:
        """Put the uncertain values on a timeline.

        A free first state is fitted, as diodes would follow a filter's first wild corrections into a wrong state. So
        are unknown inputs where they decide a steady state, and charges that outlast a rest. With no `first` state, a
        free start may be anything.
        """
        system, sizes = self.plant.system, self.sizes
        guess, widths = first or (self.guess, _FITTED_START_WIDTH * sizes)
        fitted = self.unknown
        if start == REST:
            fitted = fitted | self._charged
            widths = np.where(self._charged, _CHARGE_DEVIATION * np.abs(guess), widths)
        if start == FREE:
            timeline, fitted = replace(timeline, cycle=None, begin=self.as_written.begin), np.ones(len(guess), bool)
        widths = np.where(np.isnan(self.prior), widths, self.prior)
        starts = [
            Parameter(start_name(system.states[k]), "start", guess[k], widths[k], relative=False, knee=np.inf)
            for k in np.flatnonzero(fitted)
        ]
        uncertain = tuple(each for each in (*self.parameters, *starts) if each.deviation)
        exact = (each for each in (*self.parameters, *starts) if not each.deviation)
        fixed = {each.name: each.stated for each in exact if each.name not in self.plant.stated}
        found = Hypothesis(self.model, timeline, start, uncertain, fixed, FirstState(guess, widths), sizes)
        return found.with_gaussian_priors() if (self.given.noise.process > 0).any() else found


def _switched_on_at(time: float, source: Source) -> Source:
    if isinstance(source, float):
        return PiecewiseLinear([time, time], [0.0, source], hold=True)
    return source
