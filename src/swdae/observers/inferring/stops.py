"""What is known of the switching, and the instants at which an unknown edge may fall."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array, Integers
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching, switching_from_codes
from swdae.model.times import usual_step
from swdae.observers.inferring.layout import Stops
from swdae.observers.problem import Problem
from swdae.observers.readings import MatchedImpulses

_PHASES = 64
"""Bins in a period of the clock. A hundred edges fill the few that a clocked edge falls in."""
_OFF_THE_CLOCK = 0.02
"""The share of edges that is expected at phases where none was found."""
_LARGEST_CHANCE = 0.5
"""Of any edge at one candidate. Staying must remain possible."""


class Path(NamedTuple):
    """The option from each time on. The first time is the start."""

    times: Array
    options: Integers

    def at(self, time: Array) -> Integers:
        return self.options[np.maximum(self.times.searchsorted(time, "right") - 1, 0)]


@dataclass(frozen=True, eq=False)
class Unrecorded:
    """From each of the `times` on, the mode is one of a row of `modes`: that which `rows` names.

    An option lasts for at least `dwell`. Its edges may favour some phases of a `clock`, which are found.
    """

    modes: Sequence[Sequence[Hashable]]
    times: Array
    rows: Integers
    end: float
    dwell: float = 0.0
    clock: float | None = None

    @property
    def options(self) -> int:
        return len(self.modes[0])

    def switching(self, path: Path) -> Switching:
        """Give the schedule of the known edges and a path's."""
        times = np.union1d(self.times, path.times)
        labels = list(dict.fromkeys(label for row in self.modes for label in row))
        codes = np.array([[labels.index(label) for label in row] for row in self.modes])
        return switching_from_codes(
            times, labels, codes[Path(self.times, self.rows).at(times), path.at(times)], self.end
        )

    def taking_turns(self, time: Array, rows: int) -> Path:
        """Give a path on which each option lasts for so many rows."""
        times = np.unique(np.append(self.times[0], time[rows::rows]))
        return Path(times, np.arange(len(times)) % self.options)


class Hazard(NamedTuple):
    """The rate of edges into each option, and the share of them up to each phase of the clock."""

    rates: Array
    shares: Array | None = None

    @classmethod
    def learnt(cls, path: Path, unrecorded: Unrecorded) -> "Hazard":
        """Count a path's edges, and one more into each option so that none is ruled out."""
        count, durations = unrecorded.options, np.diff(path.times, append=unrecorded.end)
        outside = durations.sum() - np.bincount(path.options, durations, count)
        rates = (np.bincount(path.options[1:], minlength=count) + 1) / (outside + durations.mean())
        if not unrecorded.clock:
            return cls(rates)
        phases = path.times[1:] / unrecorded.clock % 1
        found = np.histogram2d(path.options[1:], phases, (count, _PHASES), ((0, count), (0, 1)))[0]
        found += (_OFF_THE_CLOCK * found.sum(1, keepdims=True) + 1) / _PHASES
        return cls(rates, np.pad(found.cumsum(1) / found.sum(1, keepdims=True), ((0, 0), (1, 0))))

    def favour(self, times: Array, options: Integers, clock: float | None) -> Array:
        """Give a number in proportion to the rate of edges into these options at these times."""
        if self.shares is None or not clock:
            return np.ones(times.shape)
        return np.diff(self.shares)[options, np.floor(times / clock * _PHASES).astype(np.int64) % _PHASES]

    def chances(self, bounds: Array, clock: float | None) -> Array:
        """Give those of an edge into each option between each two of the `bounds`."""
        elapsed = bounds[:, None]
        if self.shares is not None and clock:
            cycles, phases = np.divmod(bounds / clock, 1)
            within = [np.interp(phases, np.linspace(0, 1, _PHASES + 1), each) for each in self.shares]
            elapsed = clock * (cycles + np.array(within)).T
        return np.minimum(self.rates * np.diff(elapsed, axis=0), _LARGEST_CHANCE / len(self.rates))


@dataclass(frozen=True, eq=False)
class UnscheduledProblem:
    """A problem whose schedule is yet to be found. Given `impulses`, the outputs have no others."""

    problem: Problem
    unrecorded: Unrecorded
    impulses: Impulses | None

    @cached_property
    def step(self) -> float:
        return usual_step(self.problem.time)

    @cached_property
    def spikes(self) -> Array:
        """The times of the impulses."""
        return np.zeros(0) if self.impulses is None else self.impulses.time

    @cached_property
    def impulse_std(self) -> Array:
        """The typical stated deviation of each order and output, or NaN."""
        assert self.impulses is not None
        if self.impulses.std is None:
            return np.full(self.impulses.weights.shape[1:], np.nan)
        return np.ma.filled(np.ma.median(np.ma.masked_invalid(self.impulses.std), axis=0), np.nan)

    def impulses_at(self, times: Array) -> Impulses | None:
        """Give what was measured at these times, which is zero away from the `spikes`."""
        given = self.impulses
        if given is None:
            return None
        is_measured = ~np.isnan(given.weights).all(0)
        weights = np.tile(np.where(is_measured, 0.0, np.nan), (len(times), 1, 1))
        std = np.tile(self.impulse_std, (len(times), 1, 1))
        _, rows, spikes = np.intersect1d(times, given.time, return_indices=True)
        weights[rows] = given.weights[spikes]
        if given.std is not None:
            std[rows] = given.std[spikes]
        return Impulses(times, weights, std)

    def along(self, path: Path) -> Problem:
        """Give the problem with a path's schedule."""
        problem, switching = self.problem, self.unrecorded.switching(path)
        impulses = self.impulses_at(np.union1d(self.unrecorded.times, path.times))
        matched = MatchedImpulses(impulses, problem.system, switching, problem.exosystem, problem.time[-1])
        return replace(problem, switching=switching, impulses=matched)

    def candidates(self, times: Array) -> Array:
        """Give those of these times and of the spikes at which an edge could be told."""
        times = np.union1d(times, self.spikes)
        return times[(times > self.unrecorded.times[0]) & (times <= self.problem.time[-1])]

    def stops(self, candidates: Array, chances: Array, impulse_std: Array) -> Stops:
        """Merge the samples, the known edges and the candidates. A sample at an edge comes after it."""
        problem, known = self.problem, Path(self.unrecorded.times, self.unrecorded.rows)
        edges = np.union1d(candidates, known.times[known.times <= problem.time[-1]])
        order = np.argsort(np.append(edges, problem.time), kind="stable")
        time, is_sample = np.append(edges, problem.time)[order], order >= len(edges)
        values, at_edges = np.full((len(time), problem.values.shape[1]), np.nan), np.flatnonzero(~is_sample)
        weights, std = np.full((2, len(time), problem.impulses.orders, values.shape[1]), np.nan)
        gains, offsets = problem.probes or (1.0, 0.0)
        values[is_sample] = (problem.values - offsets) / gains
        if measured := self.impulses_at(edges):
            assert measured.std is not None
            weights[at_edges] = measured.weights / gains
            std[at_edges] = np.where(np.isnan(measured.std), impulse_std, measured.std)
        all_chances = np.zeros((len(time), self.unrecorded.options))
        all_chances[at_edges[edges.searchsorted(candidates)]] = chances
        return Stops(time, is_sample, values, weights, std, known.at(time), all_chances)
