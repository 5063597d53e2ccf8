"""Choose the prior and the noise levels that the user left open."""

from dataclasses import replace

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.model.family import modes_to_keep
from swdae.model.schedules.switching import schedule_of
from swdae.model.system import SwitchedSystem, physics_of
from swdae.observers.kalman.level_search import LevelSearch, state_groups
from swdae.observers.kalman.run import FilterRun
from swdae.observers.kalman.settings import Noise
from swdae.observers.kalman.sizes import state_sizes
from swdae.observers.problem import Problem, allocate

_SAMPLES = 12_000
_SWITCHES = 300
"""A fit runs the filter some hundred times, on about this much: enough to know a noise level to a percent."""
_MOST_STRIDE, _MOST_STRIDE_WITH_SOURCES = 200, 5
"""How far samples are thinned. Varying inputs stop the filter at each corner anyway, so thinning saves little."""
_SPARE_SAMPLES = 5
"""A channel needs this many samples beyond those that the states can fit exactly."""
_SAMPLES_PER_STATE = 3
"""The states can fit one sample each. With three, most of the samples are left to show the noise."""
_PRIOR_WIDTH = 10.0
"""The first guess's deviation, in sizes of the state: wide enough to have no say."""
_LEAST_NOISE, _LEAST_START, _MOST_NOISE = 1e-8, 1e-7, 10
"""A sensor's level relative to its peak: from half a float's digits, with a start clear of that, to drowning it."""
_IMPULSE_START = 0.03
"""Impulses have no roughness to go by, so their search starts at a probe's usual accuracy."""
_DEVIATION_PER_MEDIAN, _THIRD_DIFFERENCE_GAIN = 1.4826, np.sqrt(1 + 9 + 9 + 1)
"""For normal noise: its deviation over its median size, and what a third difference multiplies it by."""


def complete(noise: Noise, problem: Problem) -> Noise:
    """Fill in every open level. Fitting maximises the likelihood of a bounded part of the capture."""
    if not (np.isnan(noise.initial).any() or noise.measurement.open.any() or noise.process.open.any()):
        if not np.isnan(noise.impulse).any():
            return noise
        if not _has_impulses(problem):
            return replace(noise, impulse=np.nan_to_num(noise.impulse, nan=1.0))
    return _Fit(noise, bounded(problem)).best()


def rough(noise: Noise, problem: Problem, shares: Array) -> list[Noise]:
    """Fill in every open level without a fit, once for each share of the states' sizes as process noise."""
    fit = _Fit(noise, problem)
    return [fit.unfitted(share) for share in shares]


def wide_prior(system: SwitchedSystem, sizes: Array) -> Array:
    """Give the deviation of a first guess of which only the states' sizes are known."""
    prior = _PRIOR_WIDTH * sizes
    if physics_of(system).weight is None:
        return prior
    # A circuit's states share the SI, so none is taken to be much smaller than the largest.
    return np.full_like(prior, prior.max())


def _has_impulses(problem: Problem) -> bool:
    return bool(problem.impulses.sizes()[0].any())


def bounded(problem: Problem) -> Problem:
    """Take the start of the capture, thinned if that is what it takes to span many switches."""
    time, switching = problem.time, problem.switching
    measured = ~np.isnan(problem.values)
    schedule, n = schedule_of(switching), len(problem.system.states)
    starts = schedule.segments(0, schedule.count(time[0]) + _SWITCHES)[0]
    first, wanted = int(measured.any(1).argmax()), int(np.searchsorted(time, starts[-1]))
    if len(schedule.labels) > modes_to_keep(n):  # each run then builds its modes anew, so the switches set the cost
        stop = max(wanted, int(measured.argmax(0).max()) + _SAMPLES_PER_STATE * n)
        time, measured = time[:stop], measured[:stop]
    most_stride = _MOST_STRIDE
    if problem.exosystem.varying:
        most_stride = _MOST_STRIDE_WITH_SOURCES
    stride = int(np.clip(-(-wanted // _SAMPLES), 1, most_stride))
    rows = np.arange(first, min(len(time), first + stride * _SAMPLES), stride)
    for column in measured.T:  # a slow or late channel gets samples of its own
        if np.count_nonzero(column[rows]) < _SAMPLES // 10:
            rows = np.union1d(rows, np.flatnonzero(column)[: _SAMPLES // 10])
    return problem.part(rows)


def _roughness(values: Array) -> float:
    """Estimate white noise from third differences, which a smooth signal hardly has."""
    values = values[~np.isnan(values)]
    steps = np.abs(np.diff(values, 3))
    if not len(steps):
        return 0.0
    deviation = _DEVIATION_PER_MEDIAN * np.median(steps) or np.sqrt(np.mean(steps**2))
    return float(deviation / _THIRD_DIFFERENCE_GAIN)


class _Fit:
    """The open levels as logarithms: the outputs', the impulses', then the process noise of groups of states."""

    def __init__(self, noise: Noise, problem: Problem) -> None:
        self._sizes = sizes = state_sizes(problem)
        noise = replace(
            noise, initial=np.where(np.isnan(noise.initial), wide_prior(problem.system, sizes), noise.initial)
        )
        self._noise, self._problem = noise, problem
        self._out = allocate(problem.system, FilterRun.fields, len(problem.time))
        largest = np.nan_to_num(np.abs(problem.values)).max(0)
        weights, unstated = problem.impulses.sizes()
        counts = (~np.isnan(problem.values)).sum(0)
        self._outputs = np.isnan(noise.measurement.table) & (counts > 0)
        self._impulses = np.isnan(noise.impulse) & unstated & (weights > 0)
        channels = np.nonzero(self._outputs)[1]
        if (few := counts[channels] < len(sizes) + _SPARE_SAMPLES).any():
            name = problem.system.outputs[channels[few.argmax()]]
            raise SwdaeError(f"There are too few samples of {name} to fit its noise. Give its standard deviation.")
        scale = np.append(np.where(largest > 0, largest, 1.0)[channels], weights[self._impulses])
        rough = [_roughness(problem.values[:, channel]) for channel in channels]
        self._bounds = [(np.log(_LEAST_NOISE * size), np.log(_MOST_NOISE * size)) for size in scale]
        self._start = np.log(
            np.maximum(np.append(rough, _IMPULSE_START * weights[self._impulses]), _LEAST_START * scale)
        )
        self._unit = sizes / np.sqrt((problem.time[-1] - problem.switching.start) or 1.0)

    def _filled(self, logs: Array, process: Array) -> Noise:
        noise, count = self._noise, int(self._outputs.sum())
        outputs, impulse = np.ones(self._outputs.shape), np.nan_to_num(noise.impulse, nan=1.0)
        outputs[self._outputs], impulse[self._impulses] = np.exp(logs[:count]), np.exp(logs[count : len(self._start)])
        return replace(
            noise, measurement=noise.measurement.filled(outputs), impulse=impulse, process=noise.process.filled(process)
        )

    def unfitted(self, share: float) -> Noise:
        """Take the sensors' levels from their roughness."""
        return self._filled(self._start, share * self._sizes)

    def _cost(self, logs: Array, process: Array) -> float:
        problem = self._problem
        run = FilterRun(
            problem.system, self._filled(logs, process), problem.exosystem, problem.switching.start, problem.guess
        )
        for _, timetable, readings in problem.timetables(run.propagator, len(problem.time)):
            run.process(timetable, readings, self._out)
        return -run.log_likelihood

    def best(self) -> Noise:
        """Fill in the likeliest levels, with as much process noise as the capture allows."""
        count = int(np.count_nonzero(~np.isnan(self._problem.values)))
        groups = state_groups(self._problem.system, self._noise.process.open)
        bounds, sensors = np.reshape(self._bounds, (-1, 2)), int(self._outputs.sum())
        found = LevelSearch(self._cost, count, self._unit, groups, self._start, bounds, sensors).best()
        return replace(self._filled(found.logs, found.process), absorbs=found.is_needed)
