"""A board at work: at the model's own operating point, with its triggers placed and its filter tuned."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae._quantities import format_quantity
from swdae.analysis.sampling.triggers import place_triggers
from swdae.circuits.values import peak
from swdae.fitting.hypotheses.parameters import ON_THE_BOARD, TYPICAL
from swdae.jobs.board import Board
from swdae.jobs.firmware.pwm import own_gates
from swdae.jobs.firmware.rigging import (
    exact_rig,
    noise_levels,
    process_levels,
    state_groups,
    stated_start,
    with_tolerances,
)
from swdae.model.schedules.switching import Switching
from swdae.sampled.bank import Bank
from swdae.sampled.budget import Budget
from swdae.sampled.cycle import Cycle
from swdae.sampled.operating_point import OperatingPoint, repeating_gates, rough_sizes, state_sizes
from swdae.sampled.rig import Rig
from swdae.sampled.run import Levels, Start, whole_log
from swdae.spice.elements import Netlist, Waveform

SETTLING = 256
"""A filter is tuned to forget its first guess within this many cycles of its triggers."""
_ROUNDED_TIMES = 1.02
"""Rounded times may bring two rows this much nearer than the length of their means."""
_SCOPE_POINTS, _MOST_SCOPE_POINTS = 20, 64
"""Samples in a period with no triggers and no .tran step. More than the most are taken as means, with less noise."""


@dataclass(frozen=True, eq=False)
class Working:
    """A board whose `gates` repeat, in its steady state.

    Attributes
    ----------
    phases
        Of the triggers.
    noise, input_noise
        The deviation of each sensor, and of each noisy input.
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
    def of(cls, board: Board, step: float | None = None) -> "Working":
        """Find the operating point. Without triggers, a scope samples evenly, at this `step` or the .tran line's."""
        gates = own_gates(board, step)
        assert gates.period is not None
        rig = exact_rig(board, gates.period)
        inputs, guess = steady_inputs(rig), stated_start(board)
        exact = Bank(rig, np.zeros(0), rough_sizes(rig, inputs, guess))
        point = OperatingPoint.find(exact, repeating_gates(gates), inputs, guess)
        noise, notes = noise_levels(board, rig.sensors, np.nan), _varying_inputs(rig)
        if silent := [name for name, level in zip(rig.sensors, noise, strict=True) if np.isnan(level)]:
            raise SwdaeError(f"Give the noise of {listing(silent)} too, like --noise '{silent[0]}=10m'.")
        typical = ON_THE_BOARD
        if board.sampling.has_triggers:
            phases = triggers_at(board, point, gates)
        else:
            phases, pooled = _scope_phases(board, gates.period, step)
            noise, typical = noise / np.sqrt(pooled), TYPICAL
            apart = format_quantity(gates.period / len(phases) / pooled, "s")
            notes.append(f"With no --sample, this is for a scope's probes, sampled every {apart}.")
        check_average(board, np.append(phases, phases[0] + board.sampling.every), gates.period)
        noisy = tuple(name for name in rig.measured_inputs if board.noise.get(name))
        rig = with_tolerances(replace(rig, noisy_inputs=noisy), board, point.peaks, typical)
        bank = Bank(rig, np.zeros(len(rig.parameters)), rough_sizes(rig, inputs, point.state))
        return cls(
            board, gates, replace(point, bank=bank), phases, noise, noise_levels(board, noisy, 0.0), tuple(notes)
        )

    @property
    def rig(self) -> Rig:
        return self.point.bank.rig

    @cached_property
    def sizes(self) -> Array:
        """How large each of the system's states may be."""
        return state_sizes(self.rig, self.point.peaks)

    @cached_property
    def budget(self) -> Budget:
        rig = self.rig
        cycle = Cycle.at(self.point, self.phases, self.board.sampling.every, self.input_noise)
        drifts = [self.board.drifts.get(name) or 0.0 for name in rig.system.states]
        settling = SETTLING
        if not self.board.sampling.has_triggers:
            settling = SETTLING // 4
        return Budget(cycle, self.noise, np.array(drifts) * np.sqrt(rig.period), self.sizes, settling)

    @cached_property
    def levels(self) -> Levels:
        """The filter's. Process noise that was not given is that of the least error."""
        rig = self.rig
        judged = [rig.signals.index(name) for name in dict.fromkeys(rig.signals)]
        process = self.budget.best_levels(process_levels(rig, self.board), state_groups(rig), judged)
        return Levels(self.noise, self.input_noise, process)


def steady_inputs(rig: Rig) -> Array:
    """Give the model's inputs. One that varies stands at its peak."""
    return np.array([peak(Waveform(rig.system.input_values.get(name, 0.0))) for name in rig.system.inputs])


def _varying_inputs(rig: Rig) -> list[str]:
    varying = [name for name, source in rig.system.input_values.items() if not isinstance(source, float)]
    return [f"{listing(varying)} is taken as constant, at its peak."] * bool(varying)


def triggers_at(board: Board, point: OperatingPoint, gates: Switching) -> Array:
    """Give the phases of the triggers at an operating point."""
    bank, rig = point.bank, point.bank.rig
    sensed = [rig.signals.index(name) for name in rig.sensors]

    def shown_at(phase: float) -> Array:
        start = Start(0, point.state, 0 * point.state)
        mode = whole_log(point.log(np.array([phase])), bank, Levels.none(rig), start).mode[0]
        return bank.modes.readout[mode, sensed, : len(point.state)] * bank.sizes[: len(point.state)]

    return np.array(place_triggers(board.sampling, gates, shown_at, board.model.dead_time))


def _scope_phases(board: Board, period: float, step: float | None) -> tuple[Array, float]:
    """Give even phases, and how many samples each stands for."""
    if step is None and isinstance(board.model.source, Netlist):
        step = float(board.model.source.transient.step)
    samples = float(_SCOPE_POINTS)
    if step:
        samples = max(period / step, 1.0)
    count = min(round(samples), _MOST_SCOPE_POINTS)
    return np.arange(count) / count, samples / count


def check_average(board: Board, rows: Array, period: float) -> None:
    """Refuse means that overlap. The `rows` are times in periods."""
    average, shortest = board.sampling.average, np.diff(rows).min(initial=np.inf)
    if average / period > shortest * _ROUNDED_TIMES:
        raise SwdaeError(
            f"--average {format_quantity(average, 's')} is longer than the {format_quantity(shortest * period, 's')} "
            "between two samples. Means that overlap share their noise: keep only rows that lie that far apart."
        )
