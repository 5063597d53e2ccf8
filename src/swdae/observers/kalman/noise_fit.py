"""Choose the prior and the noise levels that the user left open."""

from dataclasses import replace

import numpy as np
import scipy

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae.model.family import modes_to_keep
from swdae.model.schedules.switching import schedule_of
from swdae.model.system import SwitchedSystem, physics_of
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
_NO_PROCESS, _MOST_PROCESS = -25.0, 6.0
"""Logarithms of the wandering over the capture, in sizes of the state: from rounding to a model that says nothing."""
_LEVEL_RESOLUTION = 0.03
"""In logarithms. Error bars need be no more exact than three percent."""
_MOST_OWN_LEVELS = 6
"""Each further level of process noise costs one more run for every gradient."""
_WORST_COST, _HOPELESS = 1e300, 30.0
"""What stands for an overflow, and the cost of a value, some eight deviations off, beyond which a model is far off."""
_DEVIATION_PER_MEDIAN, _THIRD_DIFFERENCE_GAIN = 1.4826, np.sqrt(1 + 9 + 9 + 1)
"""For normal noise: its deviation over its median size, and what a third difference multiplies it by."""
_SIGNIFICANT = 4.0
"""The gain in log-likelihood for which process noise is taken on. By chance it occurs about once in 400 fits."""
_UNDETECTED = 0.5
"""The log-likelihood given up for process noise that the capture does not show, but cannot rule out."""
_MISFIT = 0.005
"""The same for each measured value, where it does show. It makes the predictions half a percent worse."""
_PROCESS_SPREAD = 1.5
"""How far, in natural logarithms, a state's process noise is expected to lie from the common level."""


def complete(noise: Noise, problem: Problem) -> Noise:
    """Fill in every open level. Fitting maximises the likelihood of a bounded part of the capture."""
    if not (np.isnan(noise.initial).any() or noise.measurement.open.any() or noise.process.open.any()):
        if not np.isnan(noise.impulse).any():
            return noise
        if not _has_impulses(problem):
            return replace(noise, impulse=np.nan_to_num(noise.impulse, nan=1.0))
    part = bounded(problem)
    sizes = state_sizes(part)
    prior = wide_prior(problem.system, sizes)
    noise = replace(noise, initial=np.where(np.isnan(noise.initial), prior, noise.initial))
    return _Fit(noise, part, sizes).best()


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

    def __init__(self, noise: Noise, problem: Problem, sizes: Array) -> None:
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

    def _cost(self, logs: Array, process: Array) -> float:
        problem = self._problem
        run = FilterRun(
            problem.system, self._filled(logs, process), problem.exosystem, problem.switching.start, problem.guess
        )
        for _, timetable, readings in problem.timetables(run.propagator, len(problem.time)):
            run.process(timetable, readings, self._out)
        # A model that is far off costs astronomically. The logarithm keeps the search's steps sensible there.
        cost = -run.log_likelihood
        if not np.isfinite(cost):
            cost = _WORST_COST
        limit = _HOPELESS * problem.values.size + 100
        if cost < limit:
            return cost
        return limit * (1 + np.log(cost / limit))

    def _search(self, start: Array, groups: Array | None) -> tuple[float, Array]:
        """Minimise over the logarithms. The rows of `groups` say which states share a level of process noise."""
        count, scale = len(self._start), np.sqrt(self._problem.values.size + 1)

        def cost(logs: Array) -> float:
            levels = logs[count:]
            penalty = 0.0
            if len(levels):
                penalty = 0.5 * np.sum((levels - levels.mean()) ** 2) / _PROCESS_SPREAD**2
            return self._cost(logs, self._process(levels, groups)) + penalty

        if not len(start):
            return cost(start), start
        # The likelihood is far sharper in the sensors' levels than in the rest, which this evens out.
        stretch = np.where(np.arange(len(start)) < self._outputs.sum(), scale / 10, 1.0).clip(1.0)
        bounds = np.array(self._bounds + [(_NO_PROCESS, _MOST_PROCESS)] * (len(start) - count)) * stretch[:, None]
        options = {"eps": 1e-3, "gtol": 0.05, "ftol": 1e-7, "maxfun": 40 + 25 * len(start)}
        found = scipy.optimize.minimize(
            lambda x: cost(x / stretch), start * stretch, method="L-BFGS-B", bounds=bounds, options=options
        )
        return float(found.fun), found.x / stretch

    def _process(self, levels: Array, groups: Array | None) -> Array:
        if groups is None:
            return 0 * self._unit
        return np.exp(levels) @ groups * self._unit

    def best(self) -> Noise:
        """Maximise the likelihood, then raise the process noise as far as the capture allows."""
        plain, logs = self._search(self._start, None)
        free = self._noise.process.open
        if not free.any():
            return self._filled(logs, 0 * self._unit)
        groups, count = self._groups(free), len(logs)
        sensors, grid = np.minimum(logs, self._start), np.log(10.0) * np.arange(-7.0, 2.0)
        shared = min(grid, key=lambda level: self._cost(sensors, np.exp(level) * free * self._unit))
        cost, found = self._search(np.append(sensors, np.full(len(groups), shared)), groups)
        if cost > plain - _SIGNIFICANT:
            return self._cautious(logs, np.full(len(groups), _NO_PROCESS), groups, _UNDETECTED)
        allowance = max(_SIGNIFICANT, _MISFIT * np.count_nonzero(~np.isnan(self._problem.values)))
        return replace(self._cautious(found[:count], found[count:], groups, allowance), absorbs=True)

    def _cautious(self, logs: Array, levels: Array, groups: Array, allowance: float) -> Noise:
        """Raise the process noise until the log-likelihood has fallen by `allowance`. The lowest levels rise fastest.

        A wrong part value gives errors that are coherent, not white. The likeliest white noise then makes error bars
        too narrow, and where no misfit shows, it would let them shrink to nothing.
        """

        def raised(step: float) -> Array:
            return self._process(levels + step + (levels.max() - levels) * min(1.0, step), groups)

        limit, low, high = self._cost(logs, raised(0.0)) + allowance, 0.0, max(1.0, -levels.max())
        while high - low > _LEVEL_RESOLUTION:
            middle = (low + high) / 2
            if self._cost(logs, raised(middle)) <= limit:
                low = middle
            else:
                high = middle
        return self._filled(logs, raised(low))

    def _groups(self, free: np.ndarray) -> Array:
        """Give each of a few states its own level. Many, or those of a circuit with diodes, share one for each unit."""
        if free.sum() <= _MOST_OWN_LEVELS and not physics_of(self._problem.system).commutation:
            return np.eye(len(free))[free]
        system = self._problem.system
        units = np.array([physics_of(system).units.get(name, "") for name in system.states])
        return np.array([(units == unit) & free for unit in sorted(set(units[free]))], dtype=float)
