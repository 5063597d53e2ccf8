"""One run of the filter on a parametric model, with the sensitivities of all that it gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers, zero_filled
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.channels.samples import Samples
from swdae.fitting.model.layout import PERIOD, START, WINDOW
from swdae.fitting.model.parameters import CLOCK, SHIFT, start_name
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.plant import Values
from swdae.fitting.model.timeline import Timeline
from swdae.flow.layout import COMMUTE, Timetable
from swdae.flow.parametric.layout import Delays, Marks
from swdae.flow.propagator import make_timetable
from swdae.model.driving.generators import Polyline
from swdae.model.driving.sources import generator_of
from swdae.model.impulses import Impulses, impulses_between
from swdae.model.schedules.switching import Switching, switching_from_codes
from swdae.model.times import slack
from swdae.observers.kalman.consistency import Consistency
from swdae.observers.kalman.layout import FilterResults, Sensitivities
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import Levels, Noise
from swdae.observers.problem import allocate
from swdae.observers.readings import MatchedImpulses, Readings

_EARLY = 1e-6
"""Of a period. It ends so much early, so that a row at its very end has its mean."""
_MOST_PERIODS = 2**14
"""In one stretch, which bounds its edges' memory where the rows are sparse."""


class FirstState(NamedTuple):
    """A guess of the plant's state when a run begins, and its deviation."""

    guess: Array
    spread: Array


class FilteredStretch(NamedTuple):
    """Consecutive `rows` of a run. The last axis of each sensitivity is the lanes'. Any may be empty.

    Attributes
    ----------
    predicted, of_impulses
        The sensitivities of the predictions of the samples and of the impulses.
    signals
        Those of the model's states and outputs.
    impulses
        The innovation and the deviation of each measured impulse.
    """

    rows: slice
    results: FilterResults
    predicted: Array
    signals: Array
    impulses: Array
    of_impulses: Array


class ParametricRun:
    """The filter with one set of values. The model's table is its own until the next run begins.

    With no `noise`, the run is a simulation. Sensitivities are carried to the relative `accuracy`, or not at all if
    that is zero.

    Attributes
    ----------
    lanes
        The value of each lane, or an empty text for one that is padding.
    derivatives
        Of each lane by its value.
    """

    def __init__(
        self,
        model: ParametricModel,
        timeline: Timeline,
        values: Values,
        noise: NoiseModel | None,
        first: FirstState,
        accuracy: float = 0.0,
    ) -> None:
        self.model, self._timeline, self._values = model, timeline, values
        noise = noise or NoiseModel.none(model.plant.system, len(model.sensing.sensors))
        self.exosystem = timeline.exosystem(model.plant, values)
        closure, derivatives = model.closure(values, self.exosystem, noise.process, noise.inputs, bool(accuracy))
        self.table = model.table(closure)
        states, shown = model.system.states, len(model.shown)
        self._delaying = timeline.delaying(model.varied) * bool(accuracy)
        self._tangent = self.table.tangent(len(self._delaying), len(states), accuracy, timeline.pivot)
        driven, width = model.wiring.lanes, len(self._tangent.delay)
        self.lanes = [*_with_blanks(model.lane_values, driven), *self._delaying, *map(start_name, states)]
        self.lanes = _with_blanks(self.lanes, width)[:width]
        self.derivatives = np.append(derivatives, np.ones(width))[:width]
        first_start = driven + len(self._delaying)
        self.start_lanes = slice(first_start, first_start + len(states) * bool(width))
        levels = Noise(
            Levels(np.append(np.ones(shown), noise.sensors), {}),
            Levels(zero_filled(noise.process, len(states)), {}),
            zero_filled(first.spread, len(states)),
            np.hstack([np.ones((len(noise.impulses), shown)), noise.impulses]),
            noise.outliers,
        )
        guess = zero_filled(first.guess, len(states))
        self.filter = FilterRun(model.system, levels, self.exosystem, timeline.begin, guess, self.table)
        self.filter.propagator.position.least_gap = 1 / model.sensing.instant
        self._back_to_the_start: Callable[[], None] | None = None
        self._begin()

    def _begin(self) -> None:
        self._reached, self._segments, self._is_begun = self._timeline.begin, 0, False
        lanes = self._tangent.S[:, self.start_lanes]
        self._tangent.S[:] = 0.0
        lanes[: lanes.shape[1]] = np.eye(lanes.shape[1])

    def restart(self, state: Array) -> None:
        """Begin again from another first state. The first call must come before any samples."""
        if self._back_to_the_start is None:
            self._back_to_the_start = self.filter.snapshot()
        else:
            self._back_to_the_start()
        self.filter.propagator.run_state.state[: len(state)] = state
        self._begin()

    def forget(self) -> None:
        """Go on as if the run began here, from a state that is known. The start's lanes are then by that state."""
        self._tangent.S[:], self.filter.belief.factors[:] = 0.0, 0.0
        lanes = self._tangent.S[:, self.start_lanes]
        lanes[:] = self.table.maps.enter[self.filter.propagator.position.mode, : lanes.shape[1], : len(lanes)].T

    def rates(self) -> Array:
        """Give x' where the run stands."""
        propagator = self.filter.propagator
        return self.table.rates(propagator.position.mode, propagator.run_state.state)

    def keep_events(self) -> None:
        """Log the switches from now on."""
        self.filter.propagator.keep_events(1024, 0)

    def switching(self, end: float) -> Switching:
        """Give the schedule that was logged, with the diodes' commutations."""
        log = self.filter.propagator.events()
        return switching_from_codes(log.time, self.table.labels, log.mode, end)

    def consistency(self) -> Consistency:
        """Give the statistics of the innovations so far, under the sensors' own names."""
        found = self.filter.consistency()
        names = dict(zip(self.model.system.outputs[len(self.model.shown) :], self.model.sensing.sensors, strict=True))
        channels = tuple(replace(each, channel=_renamed(each.channel, names)) for each in found.channels)
        return replace(found, channels=channels)

    def commutations(self) -> Array:
        """Give the logged times at which a diode switched by itself."""
        log = self.filter.propagator.events()
        return np.setdiff1d(log.time[log.kind == COMMUTE], log.time[log.kind != COMMUTE])

    def whole(self, samples: Samples, predicted: bool = False, signals: bool = False) -> FilteredStretch:
        """Filter all the samples at once. Say which sensitivities to give."""
        return self._filtered(samples, slice(0, len(samples.time)), predicted, signals)

    def simulated(self, time: Array, signals: bool = False) -> FilteredStretch:
        """Run through these times with no samples."""
        return self.whole(Samples.unmeasured(time, self.model.sensing.sensors), signals=signals)

    def stretches(self, samples: Samples, size: int) -> Iterator[FilteredStretch]:
        """Filter about so many rows at a time, with the signals' sensitivities."""
        time, row, begin = samples.time, 0, self._timeline.begin
        while row < len(time):
            within = int(np.searchsorted(time, time[row] + _MOST_PERIODS * self._timeline.period))
            stop = max(min(row + size, within), row + 1)
            while stop < len(time) and time[stop] - time[stop - 1] <= slack(time[stop - 1], begin):
                stop += 1
            yield self._filtered(samples, slice(row, stop), False, True)
            row = stop

    def row_by_row(self, time: Array) -> Iterator[tuple[Array, Array]]:
        """Simulate. At each time give the states and outputs, and their sensitivities since the time before.

        The caller may `move` the state in between.
        """
        unmeasured = Samples.unmeasured(time, self.model.sensing.sensors)
        timetable, readings, out, carried = self._prepared(unmeasured, slice(0, len(time)))
        self.filter.carried = carried = carried._replace(signals=self._room(1, self._signal_count))
        for row in range(len(time)):
            self.filter.process(timetable._replace(time=timetable.time[: row + 1]), readings, out)
            yield np.append(out.states[row], out.outputs[row]), carried.signals[0].copy()
            self.forget()

    def readout(self) -> Array:
        """Give the slopes of the states and outputs by the states, where the run stands."""
        maps, mode, n = self.table.maps, self.filter.propagator.position.mode, len(self.model.system.states)
        return np.asarray((maps.enter[mode, :n, :n] @ maps.readout[mode, :n, : self._signal_count]).T)

    def move(self, change: Array) -> None:
        """Add to the state, as far as the present mode allows."""
        propagator, n = self.filter.propagator, len(change)
        propagator.run_state.state[:n] += change @ self.table.maps.enter[propagator.position.mode, :n, :n]

    def smoothed(
        self,
        samples: Samples,
        progress: Callable[[float], None] = lambda _: None,
        stretch_done: Callable[[slice, Array], None] = lambda *_: None,
    ) -> tuple[FilterResults, FirstState]:
        """Smooth all the samples, and the first state. Each stretch's sensitivities go to `stretch_done`."""
        timetable, readings, out, carried = self._prepared(samples, slice(0, len(samples.time)))
        self.filter.carried = carried._replace(signals=self._room(0, self._signal_count))
        return out, FirstState(*self.filter.smooth(timetable, readings, out, progress, stretch_done))

    @property
    def _signal_count(self) -> int:
        return len(self.model.system.states) + len(self.model.system.outputs)

    def _room(self, *shape: int) -> Array:
        return np.zeros((*shape, len(self.lanes)))

    def _filtered(self, samples: Samples, rows: slice, predicted: bool, signals: bool) -> FilteredStretch:
        timetable, readings, out, carried = self._prepared(samples, rows)
        count, outputs = len(timetable.time), len(self.model.system.outputs)
        readings = readings._replace(weight_innovations=np.full((*readings.weights.shape, 2), np.nan))
        carried = carried._replace(
            predicted=self._room(count * predicted, outputs),
            of_impulses=self._room(len(readings.weights) * predicted, *readings.weights.shape[1:]),
            signals=self._room(count * signals, self._signal_count),
        )
        self.filter.carried = carried
        self.filter.process(timetable, readings, out)
        measured = ~np.isnan(readings.weight_innovations[..., 0])
        of_impulses = carried.of_impulses[measured] if predicted else self._room(0)
        return FilteredStretch(
            rows, out, carried.predicted, carried.signals, readings.weight_innovations[measured], of_impulses
        )

    def _prepared(self, samples: Samples, rows: slice) -> tuple[Timetable, Readings, FilterResults, Sensitivities]:
        timeline, time, system = self._timeline, samples.time[rows], self.model.system
        edges = timeline.edges(self._values, self._reached, time[-1], self._delaying)
        new = slice(int(self._is_begun), None)
        modes = np.zeros(len(edges.labels), np.int64)
        for code in np.flatnonzero(np.bincount(edges.codes)).tolist():
            modes[code] = self.table.scheduled_number(edges.labels[code])
        resets, kinds = self._resets(samples, rows)
        inputs = self.exosystem.state(resets, timeline.begin)
        timetable = make_timetable(time, edges.times[new], modes[edges.codes[new]], resets, inputs)
        self.filter.propagator.rewind()
        elapsed = (timeline.begin + timeline.shift - timeline.phase) / timeline.period + _EARLY
        carried = Sensitivities(
            self.table.ports,
            self._tangent,
            Delays(edges.delays[new], self._reset_delays(resets)),
            Marks(kinds, *self.model.layout.marks(elapsed % 1)),
            predicted=self._room(0, 0),
            of_impulses=self._room(0, 0, 0),
            signals=self._room(0, 0),
            taped=self._room(0),
        )
        readings = self._readings(samples, rows, len(edges.times[new]))
        self._reached, self._is_begun = time[-1], True
        return timetable, readings, FilterResults(*allocate(system, FilterRun.fields, len(time))), carried

    def _readings(self, samples: Samples, rows: slice, switches: int) -> Readings:
        """The shown signals come first among the outputs, and are not measured."""
        values, factors = self._after_shown(samples.values[rows]), np.zeros((0, 0))
        if samples.noise_factors is not None:
            factors = self._after_shown(samples.noise_factors[rows])
        segments = slice(self._segments, self._segments + switches)
        self._segments += switches
        if samples.impulses is None:
            none = np.zeros((switches, 0, values.shape[1]))
            return Readings(values, none, none, factors)
        schedule = self._timeline.schedule(self._values, samples.end)
        given = impulses_between(samples.impulses, schedule.start, samples.end)
        std = None if given.std is None else self._after_shown(given.std)
        impulses = Impulses(given.time, self._after_shown(given.weights), std)
        matched = MatchedImpulses(impulses, self.model.system, schedule, self.exosystem, samples.time[-1])
        return matched.readings(values, segments)._replace(noise_factors=factors)

    def _after_shown(self, by_sensor: Array) -> Array:
        shown = np.full((*by_sensor.shape[:-1], len(self.model.shown)), np.nan)
        return np.concatenate([shown, by_sensor], axis=-1)

    def _resets(self, samples: Samples, rows: slice) -> tuple[Array, Integers]:
        """Give the times at which an input has a corner or a hidden state is marked, and the kinds of mark."""
        timeline, after, until = self._timeline, self._reached, float(samples.time[rows.stop - 1])
        corners, model = self.exosystem.breaks(after, until, timeline.begin), self.model
        if len(model.system.states) == len(model.plant.system.states):
            return corners, np.zeros(0, np.int64)
        marks = {START: np.full(int(not self._is_begun), after)}
        if model.layout.has_means:
            zero, period = timeline.phase - timeline.shift - _EARLY * timeline.period, timeline.period
            marks[PERIOD] = zero + period * np.arange((after - zero) // period + 1, (until - zero) // period + 1)
        if average := model.sensing.average:
            earlier = np.append(after, samples.time[rows.start : rows.stop - 1])
            opening = np.maximum(samples.time[rows] - average, earlier + 2 * slack(earlier, timeline.begin) + 1e-300)
            marks[WINDOW] = np.minimum(opening, samples.time[rows])
        times = np.concatenate([corners, *marks.values()])
        kinds = np.repeat([0, *(1 << kind for kind in marks)], [len(corners), *map(len, marks.values())])
        order = np.argsort(times, kind="stable")
        return times[order], kinds[order]

    def _reset_delays(self, resets: Array) -> Array:
        """Give the derivatives of the times at which inputs step. A corner that is no step needs none."""
        timeline, delays, is_needed = self._timeline, np.zeros((len(resets), len(self._delaying))), False
        _, stretch = timeline.clock(self._values)
        for k, source in self.exosystem.varying.items():
            name, generator = self.model.plant.system.inputs[k], generator_of(source)
            moves = {f"lag({name})": -1.0} if name in timeline.recorded else {SHIFT: -stretch, CLOCK: 0.0}
            if not (len(resets) and isinstance(generator, Polyline) and moves.keys() & self._delaying):
                continue
            is_needed, own = True, np.isin(resets, generator.breaks(resets[0], resets[-1]))
            if CLOCK in moves:
                moves[CLOCK] = stretch * (timeline.pivot - resets[own])  # type: ignore[assignment]
            for value in moves.keys() & self._delaying:
                delays[own, self._delaying.index(value)] = moves[value]
        return delays[: len(resets) * is_needed]


def _renamed(channel: str, names: Mapping[str, str]) -> str:
    return next((channel.removesuffix(old) + new for old, new in names.items() if channel.endswith(old)), channel)


def _with_blanks(names: Sequence[str], count: int) -> list[str]:
    return [*names, *[""] * (count - len(names))]
