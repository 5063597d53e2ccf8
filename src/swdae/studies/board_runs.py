"""Simulate a board exactly, with its values drawn and its unknowns moving, and log it as its firmware would.

The simulator is the one of `swdae.simulate`. It shares no step with the filter, nor with the analysis of its accuracy.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from swdae._arrays import Array
from swdae._names import mean_name
from swdae.fitting.hypotheses.parameters import SOURCE_KINDS
from swdae.fitting.hypotheses.plant import Plant
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.model.schedules.switching import Switching, schedule_of, switching_from_codes
from swdae.sampled.rig import DEAD_TIME, Rig
from swdae.sampled.run import Levels
from swdae.sampled.stops import Gates, Log, delayed, late_edges
from swdae.simulation.signals import columns_of
from swdae.simulation.simulate import run_simulation

_GAUSS_POINTS = 4
"""Between two events. A mean is then exact for a waveform of degree seven."""
_JUST_AFTER = 1e-9
"""Of a period. A sample at an edge reads the mode after it."""


@dataclass(frozen=True, eq=False)
class Bench:
    """A board to simulate.

    Attributes
    ----------
    plant
        The model in which the unknowns are still inputs.
    inputs
        The level of each of its inputs, and of each unknown offset.
    movements
        How far each unknown moves, and in how many seconds.
    rows
        The times of the triggers, in periods.
    """

    rig: Rig
    plant: Plant
    gates: Gates
    inputs: Mapping[str, float]
    movements: Mapping[str, tuple[float, float]]
    rows: Array
    levels: Levels

    def run(self, start: Array, random: np.random.Generator) -> tuple[Log, dict[str, Array]]:
        """Give a log, and the true signals at its rows."""
        rig, values = self.rig, self._drawn(random)
        grid = np.arange(int(self.rows[-1]) + 2, dtype=float) * rig.period
        paths = {name: self._path(name, grid, random) for name in rig.unknowns}
        truth = self._simulated(values, {name: PiecewiseLinear(grid, path) for name, path in paths.items()}, start)
        for name, path in paths.items():
            truth[name] = np.interp(self.rows * rig.period, grid, path)

        def read(name: str, true: Array | float, noise: float) -> Array:
            offset = truth.get(f"offset({name})", values.get(f"offset({name})", 0.0))
            return values[f"gain({name})"] * true + offset + random.normal(0.0, noise, len(self.rows))

        sensors = zip(rig.sensors, self.levels.sensors, strict=True)
        samples = tuple(read(name, truth.get(f"average({name})", truth[name]), noise) for name, noise in sensors)
        noises = dict(zip(rig.noisy_inputs, self.levels.inputs, strict=True))
        inputs = {name: read(name, self.inputs[name], noises.get(name, 0.0)) for name in rig.measured_inputs}
        known = Exosystem(tuple(self.inputs[name] for name in rig.system.inputs))
        return Log(self.gates, self.rows, samples, inputs, known, hold=True), truth

    def _drawn(self, random: np.random.Generator) -> dict[str, float]:
        """Draw each value evenly within its tolerance."""
        values = {}
        for each in self.rig.listed:
            change = np.sqrt(3) * each.deviation * random.uniform(-1, 1)
            if each.relative:
                change *= each.stated
            values[each.name] = float(each.stated + change)
        return values

    def _path(self, name: str, grid: Array, random: np.random.Generator) -> Array:
        """An unknown goes up and down about its level, by its size in its time, from a random point of that cycle."""
        size, time = self.movements.get(name, (0.0, 1.0))
        moves = grid / time + random.uniform(0, 2)
        return self.inputs[name] + size * (np.abs(moves % 2 - 1) - 0.5)

    def _switching(self, dead_time: float) -> Switching:
        gates = self.gates(0, int(self.rows[-1]) + 1)
        schedule, change = schedule_of(gates), dead_time - self.rig.dead_time
        starts = delayed(schedule.edges[:-1], late_edges(gates, self.rig.late), change, gates.end)
        return switching_from_codes(np.maximum.accumulate(starts), schedule.labels, schedule.codes, gates.end)

    def _simulated(self, values: Mapping[str, float], moving: Mapping[str, Source], start: Array) -> dict[str, Array]:
        rig, system = self.rig, self.plant.system_with(values)
        switching, sources = self._switching(values.get(DEAD_TIME, 0.0)), dict(self.inputs)
        for name, stated in self.plant.stated.items():
            if stated.kind in SOURCE_KINDS and name in values:
                sources[name] *= values[name] / stated.value
        exosystem = Exosystem(tuple(moving.get(name, sources[name]) for name in system.inputs))
        time = (self.rows + _JUST_AFTER) * rig.period
        run = run_simulation(system, switching, time, exosystem, start)
        truth = dict(columns_of(run))
        windows = {f"average({name})": (name, time - rig.average, time) for name in rig.sensors if rig.average}
        ends = np.floor(self.rows) * rig.period
        windows |= {mean_name(name): (name, ends - rig.period, ends) for name in rig.means}
        if windows:
            bounds = [edge for _, *edges in windows.values() for edge in edges]
            cuts = np.unique(np.concatenate([run.events.time, *bounds]).clip(0.0))
            nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
            halves = np.diff(cuts)[:, None] / 2
            fine = run_simulation(system, switching, (cuts[:-1, None] + halves * (nodes + 1)).ravel(), exosystem, start)
            for mean, (name, low, high) in windows.items():
                integral = np.append(0.0, np.cumsum((fine[name].reshape(-1, _GAUSS_POINTS) * halves) @ weights))
                truth[mean] = (np.interp(high, cuts, integral) - np.interp(low, cuts, integral)) / (high - low)
        return truth
