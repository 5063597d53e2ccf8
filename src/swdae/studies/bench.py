"""A board on the bench: simulated with its values drawn and its unknowns moving, and then estimated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, zero_filled
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.row_filter import RowFilter, RowNoise
from swdae.fitting.channels.samples import Samples
from swdae.fitting.hypotheses.setup import FREE, STEADY, Setup
from swdae.fitting.model.parameters import correlation_factor
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.plant import Plant
from swdae.fitting.model.run import FirstState, ParametricRun
from swdae.fitting.model.timeline import Timeline
from swdae.fitting.search import fit_capture
from swdae.fitting.uncertainty.spread import FittedEstimation
from swdae.model.driving.inputs import Exosystem, as_source
from swdae.model.driving.sources import PiecewiseLinear, Source, level_range
from swdae.model.schedules.switching import Switching
from swdae.observers.estimate import Estimation
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.layout import FilterResults
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import KalmanSmoother
from swdae.observers.observer import Observer
from swdae.observers.problem import Problem
from swdae.simulation.signals import check_finite, columns_of

_MOST_EVEN = 1 / np.sqrt(3)
"""The deviation of a value that lies evenly from zero to twice the stated one. A wider one is drawn by its
logarithm."""
_STEPS_OF_A_VALUE = 256
"""In one run. Each is far smaller than a filter can see."""
_STEERING = 0.1
"""Of the way back to the course, in each row. That is a loop which crosses over at a sixtieth of the sampling rate."""


class SimulatedRecord(NamedTuple):
    """What a run's estimator is given, and the true signals. `steering` is what held the board on its course."""

    setup: Setup
    truth: dict[str, Array]
    steering: Array | None = None


class Estimated(NamedTuple):
    """The signals by name, with their deviations if the method gives any, and the estimator's warnings."""

    values: Mapping[str, Array]
    std: Mapping[str, Array]
    warnings: tuple[str, ...] = ()


class ValueTracking(NamedTuple):
    """A filter that may follow values. By row: the deviations that `check` gives it, and the circuit's `course`.

    Its commands alone would not hold a board with other parts on that course. So each row moves the true state a share
    of the way back, by a step that the filter is told of, as it would be of a controller's.
    """

    augmented: AugmentedModel
    noise: RowNoise
    std: Array
    course: Array


@dataclass(frozen=True, eq=False)
class Bench:
    """A board to simulate and to estimate.

    Attributes
    ----------
    setup
        With the times and the noise of its samples, its uncertain values, and the estimator's first guess.
    plant, sources
        The model in which the unknowns are still inputs, and the source of each of its inputs and unknown offsets.
    movements
        How far each unknown moves, and in how many seconds.
    begin, start
        When a run begins, and the mean and the deviation of the true state then.
    input_noise
        The deviation of a sample of each measured input.
    observer
        With none, the filter is the one whose accuracy `check` gives, with the setup's `process` noise.
    joined
        The measured inputs that the estimator joins by straight lines. It holds the others.
    elsewhere
        The same board at other points of its range. Each run takes one at random.
    """

    setup: Setup
    plant: Plant
    sources: Mapping[str, Source]
    movements: Mapping[str, tuple[float, float]]
    begin: float
    start: FirstState
    shown: tuple[str, ...]
    input_noise: Mapping[str, float]
    observer: Observer | None
    process: Array | None = None
    smooth: bool = False
    joined: tuple[str, ...] = ()
    following: ValueTracking | None = None
    elsewhere: tuple["Bench", ...] = ()

    @cached_property
    def _timeline(self) -> Timeline:
        return replace(self.setup.as_written, begin=self.begin)

    @cached_property
    def _true_model(self) -> ParametricModel:
        model = self.setup.model
        offsets = (name for name in self.sources if name.startswith("offset("))
        of_inputs = {f"{kind}({name})" for name in self.input_noise for kind in ("gain", "offset", "lag")}
        varied = tuple(name for name in model.varied if name not in {*of_inputs, *offsets})
        sizes = model.sizes[: len(self.plant.system.states)]
        return ParametricModel(self.plant, replace(model.sensing, inputs=()), varied, sizes, self.shown)

    def simulated(self, random: np.random.Generator, spread: float = 1.0, steered: bool = False) -> SimulatedRecord:
        """Draw a board within this share of its tolerances, and record it as its sensors would."""
        setup, model, time = self.setup, self._true_model, self.setup.samples.time
        values, paths = self._drawn(random, spread), {name: self._path(name, random) for name in self.movements}
        sources = {**self.sources, **{name: path for name, path in paths.items() if name in self.sources}}
        timeline = replace(
            self._timeline, sources=tuple(sources[name] for name in self.plant.system.inputs), recorded=()
        )
        first = FirstState(random.normal(*self.start), 0 * self.start.guess)
        run = ParametricRun(model, timeline, values, None, first)
        moving = {name: path for name, path in paths.items() if name not in self.sources}
        out, steering = _run_through(run, time, moving, self.following.course if self.following and steered else None)
        check_finite(time, out.states)
        truth = dict(zip(model.system.states, out.states.T, strict=True)) | dict(
            zip(self.shown, out.outputs.T, strict=False)
        )
        levels = Exosystem(tuple(sources.values()))
        truth = dict(zip(sources, (levels.state(time, self.begin) @ levels.generator[1].T).T, strict=True)) | truth
        readings = random.normal(out.outputs[:, len(self.shown) :], setup.given.noise.sensors)
        readings += np.transpose([truth.get(f"offset({name})", 0 * time) for name in setup.samples.names])
        recorded = {}
        for name, noise in self.input_noise.items():
            offset = truth.get(f"offset({name})", values.get(f"offset({name})", 0.0))
            recorded[name] = as_source(
                random.normal(
                    truth.get(f"gain({name})", values.get(f"gain({name})", 1.0)) * truth[name] + offset, noise
                ),
                name,
                time,
                name not in self.joined,
            )
        return SimulatedRecord(
            replace(setup, samples=replace(setup.samples, values=readings), recorded=recorded), truth, steering
        )

    def tried(self, random: np.random.Generator, fit: bool, spread: float = 1.0) -> tuple[dict[str, Array], Estimated]:
        """Simulate a board and estimate it. A fit and a smoother take no steering."""
        record = self.simulated(random, spread, steered=not (fit or self.smooth))
        return record.truth, self.estimated(record, fit)

    def _drawn(self, random: np.random.Generator, spread: float) -> dict[str, float]:
        """Draw each value evenly within its tolerance, as correlated as a calibration has left it."""
        listed = self.setup.parameters
        normalised = spread * correlation_factor(listed) @ random.uniform(-np.sqrt(3), np.sqrt(3), len(listed))
        values = {}
        for each, score in zip(listed, normalised.tolist(), strict=True):
            is_even = each.relative and each.deviation <= _MOST_EVEN and not each.is_load
            if each.deviation or each.name not in self.plant.stated:
                values[each.name] = each.stated * (1 + each.deviation * score) if is_even else each.value(score)
        return self.plant.followed(values)

    def _path(self, name: str, random: np.random.Generator) -> PiecewiseLinear:
        """An unknown goes up and down about its level, by its size in its time, from a random point of that cycle."""
        (size, duration), level = self.movements[name], np.mean(level_range(self.sources.get(name, 0.0)))
        corners = self.begin + duration * (np.arange(3.0) - 2 - random.uniform(0, 2))
        return PiecewiseLinear(corners, level + size * np.array([0.5, -0.5, 0.5]), period=2 * duration)

    def estimated(self, record: SimulatedRecord, fit: bool) -> Estimated:
        """Estimate with the stated values, or with fitted ones."""
        setup, smooth = record.setup, self.smooth or isinstance(self.observer, KalmanSmoother)
        if fit and any(each.deviation for each in setup.parameters):
            found = fit_capture(setup, FREE).fit
            if isinstance(self.observer, IntervalObserver):
                guess = found.hypothesis.realise(found.solution.normalised).first.guess
                return self._whole(self._plain(setup, found.hypothesis.timeline, found.values, guess))
            return self._rows(FittedEstimation.of(found, self.shown), setup, smooth)
        timeline = replace(setup.as_written, begin=self.begin)
        if self.following and record.steering is not None:
            augmented, of_rows, std, _ = self.following
            own = RowFilter(augmented, timeline, FirstState(setup.guess, setup.prior), of_rows)
            values = np.transpose([each.values for each in own.rows(setup.samples, record.steering)])
            return Estimated(
                dict(zip(augmented.signals, values, strict=False)), dict(zip(augmented.signals, std.T, strict=False))
            )
        if self.observer is None:
            assert self.process is not None
            noise = replace(setup.given.noise, process=self.process)
            hypothesis = replace(setup.hypothesis(STEADY, timeline), first=FirstState(setup.guess, setup.prior))
            return self._rows(
                FittedEstimation.as_stated(
                    hypothesis.with_start_filtered(setup.prior), noise, self.shown, setup.samples
                ),
                setup,
                smooth,
            )
        plain = self._plain(setup, timeline, {}, setup.guess)
        if self.shown == setup.plant.system.outputs and not setup.average:
            return self._whole(plain)
        # Means need the parametric model. It takes the same noise levels, so it gives the same estimate.
        levels, exact = plain.noise, replace(setup, parameters=())
        sensors = levels.measurement.common[[setup.plant.system.outputs.index(name) for name in setup.samples.names]]
        noise = replace(setup.given.noise, sensors=sensors, process=levels.process.common)
        hypothesis = exact.hypothesis(STEADY, timeline).with_start_filtered(levels.initial)
        return self._rows(FittedEstimation.as_stated(hypothesis, noise, self.shown, setup.samples), setup, smooth)

    def _plain(self, setup: Setup, timeline: Timeline, values: Mapping[str, float], guess: Array) -> Estimation:
        assert self.observer is not None
        system, samples = setup.plant.system_with(values), setup.samples
        switching = setup.timing if isinstance(setup.timing, Switching) else timeline.schedule(values, samples.end)
        outputs = dict(zip(samples.names, samples.values.T, strict=True))
        problem = Problem.read(system, switching, samples.time, outputs, initial_state=guess)
        return Estimation(replace(problem, exosystem=timeline.exosystem(setup.plant, values)), self.observer)

    @staticmethod
    def _whole(estimation: Estimation) -> Estimated:
        found = estimation.whole()
        columns = columns_of(found)
        std = {name: columns[f"std({name})"] for name in columns if f"std({name})" in columns}
        return Estimated(columns, std, found.warnings)

    def _rows(self, estimation: FittedEstimation, setup: Setup, smooth: bool) -> Estimated:
        parts, names = list(estimation.parts(setup.samples, smooth)), (*setup.plant.system.states, *self.shown)
        values, std = (np.vstack(each).T for each in zip(*((part.values, part.std) for part in parts), strict=True))
        return Estimated(dict(zip(names, values, strict=True)), dict(zip(names, std, strict=True)))


def _run_through(
    run: ParametricRun, time: Array, paths: Mapping[str, PiecewiseLinear], course: Array | None
) -> tuple[FilterResults, Array | None]:
    """Simulate. The states of some values rise along their paths in small steps, and the first ones follow a course."""
    if not paths and course is None:
        return run.simulated(time).results, None
    names, levels = run.model.system.states, Exosystem(tuple(paths.values()))
    rises = np.zeros((len(time), len(names)))
    if paths:
        rises[:, list(map(names.index, paths))] = levels.state(time, time[0]) @ levels.generator[1].T
    rises -= rises.min(0)  # which keeps a value positive
    reached, parts, steering = 0 * rises[0], [], []
    if course is None:
        for stretch in run.stretches(
            Samples.unmeasured(time, run.model.sensing.sensors), max(len(time) // _STEPS_OF_A_VALUE, 1)
        ):
            parts.append(stretch.results)
            run.move(rises[stretch.rows.stop - 1] - reached)
            reached = rises[stretch.rows.stop - 1]
        return FilterResults(*map(np.vstack, zip(*parts, strict=True))), None
    rows, own = [], slice(course.shape[1])
    for (values, _), wanted, rise in zip(
        run.row_by_row(time), course, np.diff(rises, axis=0, prepend=0.0), strict=True
    ):
        rows.append(values)
        steering.append(run.readout()[own, own] @ (_STEERING * (wanted - values[own])))
        run.move(rise + zero_filled(steering[-1], len(names)))
    states, outputs = np.hsplit(np.array(rows), [len(names)])
    return FilterResults(**dict.fromkeys(FilterRun.fields, outputs) | {"states": states}), np.array(steering)
