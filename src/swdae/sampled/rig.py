"""A model with its sensors and its uncertain values, as the filter of a sampled converter sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._names import mean_name
from swdae.fitting.hypotheses.parameters import SOURCE_KINDS, Parameter
from swdae.fitting.hypotheses.plant import Plant
from swdae.model.system import SwitchedSystem, physics_of
from swdae.sampled.slow_mode import INSTANT, SlowMode

DEAD_TIME = "dead-time"


class RigMode(NamedTuple):
    """Maps of s. The rows of `readout` are the signals, the sensors and the guards, and those of `entry` the guards."""

    rate: Array
    jump: Array
    readout: Array
    entry: Array


@dataclass(frozen=True, eq=False)
class Rig:
    """The filter's vector is s = [x; u; 1].

    x holds the system's states, the noise on each of the `noisy_inputs`, the integral of each averaged sensor, and for
    each of the `means` its integral over this period and over the last.

    Attributes
    ----------
    listed
        Every value, exact ones too.
    sensors, measured_inputs
        The outputs and the inputs that are sampled.
    unknowns
        The system's last states, which stand for unknown inputs and offsets.
    average
        The time over which a sample is a mean, or zero.
    late, dead_time
        The switches that close late, and by how long they do so in the schedules that a run is given.
    """

    plant: Plant
    listed: tuple[Parameter, ...]
    period: float
    sensors: tuple[str, ...]
    measured_inputs: tuple[str, ...] = ()
    noisy_inputs: tuple[str, ...] = ()
    unknowns: tuple[str, ...] = ()
    means: tuple[str, ...] = ()
    average: float = 0.0
    late: frozenset[str] = frozenset()
    dead_time: float = 0.0
    instant: float = INSTANT
    """The rate of decay, per period, from which a motion counts as a jump."""

    def fixed_at(self, scores: Array) -> "Rig":
        """Give the rig in which the values are exactly those of these scores."""
        values = self.values(scores)
        return replace(
            self, listed=tuple(replace(each, stated=values[each.name], deviation=0.0) for each in self.listed)
        )

    @property
    def system(self) -> SwitchedSystem:
        return self.plant.system

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The values that are uncertain."""
        return tuple(each for each in self.listed if each.deviation)

    def values(self, scores: Array) -> dict[str, float]:
        """Give every value by name."""
        moved = {each.name: each.value(score) for each, score in zip(self.parameters, scores.tolist(), strict=True)}
        return {each.name: each.stated for each in self.listed} | moved

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """What the first rows of a readout are."""
        return (*self.system.states, *self.system.outputs, *map(mean_name, self.means))

    @cached_property
    def units(self) -> dict[str, str]:
        known = physics_of(self.system).units
        units = {name: known.get(name, "") for name in (*self.signals, *self.system.inputs)}
        return units | {mean_name(name): units[name] for name in self.means}

    @cached_property
    def _places(self) -> list[slice]:
        averaged = len(self.sensors) * bool(self.average)
        counts = [len(self.system.states), len(self.noisy_inputs), averaged, len(self.means), len(self.means)]
        ends = np.cumsum(counts).tolist()
        return [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]

    @property
    def input_noises(self) -> slice:
        return self._places[1]

    @property
    def sensor_integrals(self) -> slice:
        return self._places[2]

    @property
    def running_means(self) -> slice:
        return self._places[3]

    @property
    def held_means(self) -> slice:
        return self._places[4]

    @property
    def order(self) -> int:
        """The length of x."""
        return self.held_means.stop

    @property
    def size(self) -> int:
        """The length of s."""
        return self.order + len(self.system.inputs) + 1

    @property
    def sensor_rows(self) -> slice:
        return slice(len(self.signals), len(self.signals) + len(self.sensors))

    @cached_property
    def moving(self) -> list[int]:
        """The entries of x that change between stops."""
        own = range(len(self.system.states) - len(self.unknowns))
        return [*own, *range(self.sensor_integrals.start, self.running_means.stop)]

    def mode(self, slow: SlowMode, values: Mapping[str, float]) -> RigMode:
        """Put the sources' values, the sensors' errors and the means around a mode of the system."""
        n, shown = len(self.system.states), len(self.system.states) + len(self.system.outputs)
        feed, identity = self._feed(values), np.eye(self.size)
        settled, area = slow.settled @ feed, slow.area @ feed
        sensed = [n + self.system.outputs.index(name) for name in self.sensors]
        integrated = [*sensed * bool(self.average), *map(self.signals.index, self.means)]
        integrals = slice(self.sensor_integrals.start, self.running_means.stop)

        rate, jump = np.zeros((self.order, self.size)), np.eye(self.order, self.size)
        rate[:n], rate[integrals] = slow.rate @ feed, settled[integrated]
        jump[:n] = slow.jump @ feed
        jump[integrals] += area[integrated]

        sensors = settled[sensed]
        if self.average:
            sensors = identity[self.sensor_integrals] * (self.period / self.average)
        for row, name in zip(sensors, self.sensors, strict=True):
            row *= values.get(f"gain({name})", 1.0)
            row[-1] += values.get(f"offset({name})", 0.0)
        readout = np.vstack([settled[:shown], identity[self.held_means], sensors, settled[shown:]])
        return RigMode(rate, jump, readout, slow.at_entry[shown:] @ feed)

    def _feed(self, values: Mapping[str, float]) -> Array:
        """Give the system's true states and inputs, from s."""
        n, inputs = len(self.system.states), self.system.inputs
        feed = np.eye(self.size)[[*range(n), *range(self.order, self.size - 1)]]
        for row, name in zip(feed[n:], inputs, strict=True):
            stated = self.plant.stated.get(name)
            if name in self.noisy_inputs:
                row[self.input_noises.start + self.noisy_inputs.index(name)] = 1.0
            if name in self.measured_inputs:
                row[-1] = -values.get(f"offset({name})", 0.0)
                row /= values.get(f"gain({name})", 1.0)
            elif stated and stated.kind in SOURCE_KINDS and name in values:
                row *= values[name] / stated.value
        return feed
