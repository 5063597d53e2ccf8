"""A board at work: at the model's own operating point, with its triggers placed and its filter tuned."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae._names import mean_name, split_mean
from swdae._quantities import format_quantity
from swdae.accuracy.augmented import AugmentedModel
from swdae.accuracy.budget import ErrorBudget
from swdae.accuracy.cycle import Cycle
from swdae.accuracy.operating_point import OperatingPoint, repeating_gates
from swdae.accuracy.tuning import best_levels
from swdae.analysis.sampling.triggers import place_triggers
from swdae.circuits.circuit import network_of
from swdae.circuits.values import peak
from swdae.fitting.channels.given import NoiseModel
from swdae.fitting.model.layout import Sensing
from swdae.fitting.model.parameters import ON_THE_BOARD, TYPICAL, correlation_factor
from swdae.fitting.model.parametric import ParametricModel, varied_among
from swdae.fitting.model.timeline import Drivers, Timeline
from swdae.jobs.board import Board, check_average, noise_levels, process_levels, stated_start
from swdae.jobs.firmware.pwm import own_gates
from swdae.jobs.loads import load_notes, loads_of
from swdae.jobs.priors import Priors
from swdae.model.laws.record import laws_of
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem, physics_of
from swdae.observers.kalman.sizes import largest_of_each_unit, rough_sizes
from swdae.spice.elements import Netlist, Waveform

SETTLING = 256
"""A filter is tuned to forget its first guess within this many cycles of its triggers."""
_FACTOR_DEVIATION = 0.1
"""Of its stated value. Its movement takes it further."""
_SCOPE_POINTS, _MOST_SCOPE_POINTS = 20, 64
"""Samples in a period with no triggers and no .tran step. More than the most are taken as means, with less noise."""

_NEGLIGIBLE_LAG = 0.005
"""In periods. It moves a sample by about a hundredth of its ripple, and would be the update's fastest motion."""


@dataclass(frozen=True, eq=False)
class BoardOperatingPoint:
    """A board whose `gates` repeat, in its steady state.

    Attributes
    ----------
    phases
        Of the triggers.
    noise, input_noise
        The deviation of each sensor, and of each measured input.
    notes
        What was assumed.
    """

    board: Board
    gates: Switching
    point: OperatingPoint
    phases: Array
    noise: Array
    input_noise: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, board: Board, step: float | None = None) -> "BoardOperatingPoint":
        """Find the operating point. Without triggers, a scope samples evenly, at this `step` or the .tran line's."""
        gates = own_gates(board, step)
        assert gates.period is not None
        noise, notes = sensor_noise(board), []
        inputs, guess = steady_inputs(board.system), stated_start(board)
        point = OperatingPoint(
            exact_model(board, gates.period, inputs, guess), repeating_gates(gates), inputs, guess
        ).settled()
        typical = ON_THE_BOARD
        if board.sampling.has_triggers:
            phases = triggers_at(board, point, gates)
        else:
            phases, pooled = scope_phases(board, gates.period, step)
            noise, typical = noise / np.sqrt(pooled), TYPICAL
            apart = format_quantity(gates.period / len(phases) / pooled, "s")
            notes.append(f"With no --sample, this is for a scope's probes, sampled every {apart}.")
        check_average(board, np.append(phases, phases[0] + board.sampling.every) * gates.period)
        point = replace(
            point, augmented=with_priors(board, point.augmented, point.timeline, point.state, point.peaks, typical)
        )
        notes += load_notes(point.augmented.listed)
        return cls(board, gates, point, phases, noise, noise_levels(board, list(board.inputs), 0.0), tuple(notes))

    @property
    def augmented(self) -> AugmentedModel:
        return self.point.augmented

    @property
    def interval(self) -> float:
        """The mean time between two samples."""
        return self.board.sampling.every * self.point.period / len(self.phases)

    @cached_property
    def commutes(self) -> bool:
        """Whether a diode or a comparator switches by itself in this period."""
        run = self.point.run()
        run.keep_events()
        run.simulated(np.array([self.point.period]))
        return len(run.commutations()) > 0

    @cached_property
    def sizes(self) -> Array:
        """How large each of the system's states may be."""
        return state_sizes(self.augmented, self.point.peaks)

    @cached_property
    def budget(self) -> ErrorBudget:
        augmented = self.augmented
        cycle = Cycle.at(self.point, self.phases, self.board.sampling.every, self.input_noise)
        settling = SETTLING if self.board.sampling.has_triggers else SETTLING // 4
        noise, prior = np.sqrt(self.noise**2 + cycle.fed_through), correlation_factor(augmented.parameters)
        movement = movement_levels(self.board, augmented.period)
        hurried = ~(np.isin(augmented.system.states, augmented.values) & (movement > 0))
        return ErrorBudget(cycle, noise, prior, movement, self.sizes, settling, hurried)

    def best_process(self, budget: ErrorBudget) -> Array:
        """Give each state's process noise per root of a period: as given, or else that of the least error."""
        given = process_levels(self.board) * np.sqrt(self.augmented.period)
        return best_levels(budget.left_over, self.augmented, given, budget.sizes)

    @cached_property
    def process(self) -> Array:
        """The filter's process noise, per root of a period."""
        return self.best_process(self.budget)

    def noise_model(self, process: Array) -> NoiseModel:
        """Give the filter's levels, with this `process` noise per root of a period."""
        augmented = self.augmented
        by_input = dict(zip(augmented.measured_inputs, self.input_noise.tolist(), strict=True))
        inputs = np.array([by_input.get(name, 0.0) for name in augmented.system.inputs]) * np.sqrt(self.interval)
        return NoiseModel(self.noise, process / np.sqrt(augmented.period), inputs, np.zeros((0, len(self.noise))))


def sensor_noise(board: Board) -> Array:
    """Give the deviation of each sensor, which must have been stated."""
    noise = noise_levels(board, list(board.measured), np.nan)
    if silent := [name for name, level in zip(board.measured, noise, strict=True) if np.isnan(level)]:
        raise SwdaeError(f"Give the noise of {listing(silent)} too, like --noise '{silent[0]}=10m'.")
    return noise


def movement_levels(board: Board, period: float) -> Array:
    """Give how fast each state truly moves at random, per root of a period."""
    return np.array([board.drifts.get(name) or 0.0 for name in board.system.states]) * np.sqrt(period)


def state_sizes(augmented: AugmentedModel, peaks: Mapping[str, float]) -> Array:
    """Say how large each of the system's states may be. A probe has no say, as it must not change the filter."""
    system = augmented.system
    return largest_of_each_unit(
        system, {name: peaks[name] for name in (*system.states, *augmented.sensors, *system.inputs)}
    )


def factors_of(board: Board) -> np.ndarray:
    """Mark the unknown sources that a law may multiply by, as it does by a rotor's speed."""
    laws, values = laws_of(board.system), physics_of(board.system).unknowns
    multiplies = laws is not None and any(law.is_source for law in laws.each)
    return np.array([multiplies and name in board.drifts and name not in values for name in board.system.states], bool)


def with_known_factors(board: Board, sizes: Array) -> Array:
    """Narrow the first guess of each unknown factor. A product of two that may be anything has either sign."""
    stated = np.abs(stated_start(board))
    return np.where(factors_of(board) & (stated > 0), _FACTOR_DEVIATION * stated, sizes)


def exact_model(board: Board, period: float, inputs: Array, guess: Array) -> AugmentedModel:
    """Give the board's model with no uncertain value."""
    model, system = board.model, board.system
    sensing = Sensing.of(tuple(board.measured), tuple(board.inputs), period, period, board.sampling.average)
    shown = tuple(dict.fromkeys([*system.outputs, *map(mean_name, board.means), *board.measured]))
    sizes = rough_sizes(system, inputs.tolist(), guess, {}, period)
    parametric = ParametricModel(board.plant(board.settings.wanted), sensing, (), sizes, shown)
    late = network_of(model.circuit).late_switches if model.circuit else frozenset()
    return AugmentedModel(
        parametric, (), Drivers(late=late, dead_time=model.dead_time), system.states[len(model.states) :]
    )


def with_priors(
    board: Board,
    exact: AugmentedModel,
    timeline: Timeline,
    state: Array,
    peaks: Mapping[str, float],
    typical: Mapping[str, float],
    end: float | None = None,
) -> AugmentedModel:
    """List the values with their tolerances, for a run to this `end`. A sensor's lag counts only if it is stated."""
    model = exact.model
    priors = Priors(
        board.model, model.plant, board.measured, board.inputs, exact.period, board.settings.tolerance, typical
    )
    sensors = [each for each in priors.of_sensors(peaks) if each.kind != "lag" or priors.is_stated(each)]
    loads = loads_of(board.model, model, timeline, state, exact.period if end is None else end)
    listed = priors.calibrated(
        [*priors.with_open_loads(priors.parts(), loads), *sensors, *priors.of_dead_time()], loads
    )
    shortest = _NEGLIGIBLE_LAG * exact.period
    listed = tuple(each for each in listed if not (each.kind == "lag" and 0 < abs(each.stated) < shortest))
    # An input's noise acts as its offset does.
    varied = dict.fromkeys([*varied_among(listed, model.plant), *(f"offset({name})" for name in board.inputs)])
    sizes = rough_sizes(exact.system, timeline.sources, state, {}, exact.period)
    return replace(exact, model=replace(model, varied=tuple(varied), sizes=sizes), listed=listed)


def steady_inputs(system: SwitchedSystem) -> Array:
    """Give the model's inputs. One that varies stands at its peak."""
    return np.array([peak(Waveform(system.input_values.get(name, 0.0))) for name in system.inputs])


def triggers_at(board: Board, point: OperatingPoint, gates: Switching) -> Array:
    """Give the phases of the triggers at an operating point."""
    augmented, n = point.augmented, len(point.state)
    sensed = augmented.readings[[augmented.signals.index(split_mean(name)[0]) for name in augmented.sensors]]

    def shown_at(phase: float) -> Array:
        run = point.run()
        run.simulated(np.array([phase * point.period]))
        return run.table.state_maps(run.filter.propagator.position.mode).readout[sensed, :n] * augmented.model.sizes

    return np.array(place_triggers(board.sampling, gates, shown_at, board.model.dead_time))


def scope_phases(board: Board, period: float, step: float | None) -> tuple[Array, float]:
    """Give even phases, and how many samples each stands for."""
    if step is None and isinstance(board.model.source, Netlist):
        step = float(board.model.source.transient.step)
    samples = float(_SCOPE_POINTS)
    if step:
        samples = max(period / step, 1.0)
    count = min(round(samples), _MOST_SCOPE_POINTS)
    return np.arange(count) / count, samples / count
