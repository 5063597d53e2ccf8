"""All that an exported filter is made of: its modes, its inputs and its noise levels, checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, warn
from swdae._quantities import format_quantity
from swdae.circuits.equations.nodal import UNIT
from swdae.circuits.gates.signals import levels
from swdae.export.precision import Precision
from swdae.export.tables import ModeMatrices
from swdae.model.family import Gating
from swdae.model.system import SwitchedSystem, family_of, physics_of
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother, Noise
from swdae.spice.elements import Waveform

MOST_MODES = 1024
"""Ten gates. At eight states the tables then take 2 MB, which is the flash memory of a large microcontroller."""
_PRIOR_WIDTH, _SIGNAL_PER_NOISE = 10, 1000
"""With no capture to go by, a first guess is ten times as wide as the sources, or as a sensor's usual range."""
_CANCELLED = 1e-11
"""A coefficient below this share of the largest is rounding."""
_COVERED_SHARE = 0.01
"""Rounding repeats in every step while noise averages out, so process noise covers only this share of its size."""
_STIFF = 16
"""Time constants in a step, over which a motion dies away to the rounding of single precision."""


class ExportedMode(NamedTuple):
    """A mode, with its `label` in the system. That names the conducting diodes too, and the matrices' name does not."""

    label: Hashable
    matrices: ModeMatrices


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """A filter that the C code can run."""

    system: SwitchedSystem
    noise: Noise
    max_step: float
    precision: Precision
    modes: list[ExportedMode]
    inputs: list[str]
    """Those that the firmware may set. A constant 1 may follow them."""
    input_values: Array
    gating: Gating | None
    by_gates: list[int]
    """The mode of each bit mask, or −1."""
    columns: Mapping[str, str]
    """The user's columns, by signal. An input that has one counts as measured."""

    @property
    def orders(self) -> int:
        """How many orders of impulses the filter takes."""
        return len(self.noise.impulse)

    @property
    def varying_inputs(self) -> list[str]:
        """The inputs that are measured, or that the model gives no constant value."""
        values = self.system.input_values
        return [name for name in self.inputs if name in self.columns or not isinstance(values.get(name), float)]


def design(
    system: SwitchedSystem, observer: KalmanFilter, max_step: float, precision: Precision, columns: Mapping[str, str]
) -> FilterDesign:
    """Check a filter for export."""
    if not isinstance(observer, KalmanFilter) or isinstance(observer, KalmanSmoother):
        raise SwdaeError(f"Only a KalmanFilter can be exported, not {type(observer).__name__}.")
    if not system.outputs:
        raise SwdaeError("The filter needs a measured signal. Name your sensors with --measure.")
    gating = None
    if find_gating := physics_of(system).gating:
        gating = find_gating(MOST_MODES)
    inputs = [name for name in system.inputs if not (gating and name == UNIT)]
    width = max(1, len(system.inputs))  # C has no empty array
    values = np.ones(width)
    values[: len(inputs)] = [_constant(system, name) for name in inputs]
    modes, by_gates = _modes(system, gating, np.eye(len(system.inputs), width), max_step, precision)
    noise = _noise(system, observer, modes)
    found = FilterDesign(system, noise, max_step, precision, modes, inputs, values, gating, by_gates, columns)
    _check_slopes(found)
    _check_range(found)
    _warn_of_rounding(found)
    return found


def _constant(system: SwitchedSystem, name: str) -> float:
    value = system.input_values.get(name)
    if isinstance(value, float):
        return value
    warn(f"The input {name} has no constant value, so the firmware must measure and set it. Until then it is zero.")
    return 0.0


def _modes(
    system: SwitchedSystem, gating: Gating | None, inputs: Array, max_step: float, precision: Precision
) -> tuple[list[ExportedMode], list[int]]:
    def exported(name: str, label: Hashable) -> ExportedMode:
        matrices = ModeMatrices.of(name, family_of(system).flow(label), len(system.outputs), inputs)
        matrices.check(max_step, precision)
        return ExportedMode(label, matrices)

    if gating is None:
        if len(system.modes) > MOST_MODES:
            raise SwdaeError(f"The system has {len(system.modes)} modes, above the limit of {MOST_MODES} for export.")
        return [exported(str(label), label) for label in system.modes], []
    modes, by_gates, left_out = [], [], {}
    for combination in gating.combinations:
        try:
            if combination.problem:
                raise SwdaeError(combination.problem)
            modes.append(exported(combination.name, combination.label))
            by_gates.append(len(modes) - 1)
        except SwdaeError as error:
            if combination.is_scheduled:
                raise
            left_out[combination.name] = error
            by_gates.append(-1)
    if gating.condition:
        warn(gating.condition)
    if left_out:
        warn(
            f"These combinations of the gates are not in the netlist's running timing, so the filter refuses them: "
            f"{listing(map(repr, left_out), 8)}. {next(iter(left_out.values()))}"
        )
    return modes, by_gates


def _noise(system: SwitchedSystem, observer: KalmanFilter, modes: list[ExportedMode]) -> Noise:
    """Give the levels. There is no capture to fit them to, so those that matter must be given."""
    shown = [order for mode in modes for order, rows in enumerate(mode.matrices.impulse, 1) if rows.any()]
    orders = max(shown, default=0)
    noise = Noise.read(observer, system, orders)
    if noise.initial_mixing is not None or noise.process_mixing is not None:
        raise SwdaeError("The exported filter takes no full covariances. Give initial_std and process_std.")
    for levels_of, names, option in (
        (noise.measurement, system.outputs, "--noise"),
        (noise.process, system.states, "--process-noise"),
    ):
        if levels_of.open.any():
            raise SwdaeError(
                f"An exported filter cannot fit its noise. Give that of {listing(np.array(names)[levels_of.open])} "
                f"with {option}. `swdae estimate` prints the levels that suit a capture."
            )
    has_impulses = np.any([mode.matrices.impulse.any((0, 2)) for mode in modes], axis=0)
    if np.isnan(noise.impulse[:, has_impulses]).any():
        warn("The outputs have impulses. To let the filter take their weights, give --impulse-noise.")
        noise = replace(noise, impulse=noise.impulse[:0])
    noise = replace(noise, impulse=np.nan_to_num(noise.impulse, nan=1.0))
    if not np.isnan(noise.initial).any():
        return noise
    wide = _PRIOR_WIDTH * _signal_size(system, noise)
    warn(f"The first guess is given a deviation of {format_quantity(wide, '')}. Choose your own with --initial-std.")
    return replace(noise, initial=np.nan_to_num(noise.initial, nan=wide))


def _signal_size(system: SwitchedSystem, noise: Noise) -> float:
    """Guess how large the states get, from the sources and the sensors' usual range."""
    peaks = [abs(level) for source in system.input_values.values() for level in levels(Waveform(source))]
    return float(max(_SIGNAL_PER_NOISE * noise.measurement.table.max(), *peaks, 0.0))


def _warn_of_rounding(found: FilterDesign) -> None:
    """Warn if a stiff mode's steps are off by more than the process noise covers."""
    stiff = [mode.matrices for mode in found.modes if mode.matrices.rate * found.max_step > _STIFF]
    if found.precision.name != "single" or not stiff:
        return
    errors = {matrices.name: matrices.step_error(found.max_step, found.precision) for matrices in stiff}
    worst = max(errors, key=errors.__getitem__)
    drift = errors[worst] * _signal_size(found.system, found.noise)
    noise_in_a_step = found.noise.process.table.min() * np.sqrt(found.max_step)
    if drift > _COVERED_SHARE * noise_in_a_step:
        warn(
            f"Mode {worst!r} is stiff, so in single precision each step may be off by {errors[worst]:.1g} of the "
            "state. That adds up, and the error bars do not cover it. Give more --process-noise, or use --ideal or "
            "--precision double."
        )


def _check_slopes(found: FilterDesign) -> None:
    """The firmware holds each input between calls, so nothing that is read may depend on an input's slope."""
    system = found.system
    rows, names = len(system.states) + len(system.outputs), (*system.states, *system.outputs)
    for mode in found.modes:
        slopes = np.abs(mode.matrices.reduction.F[1:, :rows])
        for name in found.varying_inputs:
            needing = (slopes[:, :, system.inputs.index(name)] > _CANCELLED * slopes.max(initial=0.0)).any(0)
            if needing.any():
                raise SwdaeError(
                    f"In mode {mode.matrices.name!r}, {listing(np.array(names)[needing])} depends on the slope of "
                    f"{name}, which firmware does not know. Put a resistance in series with that source."
                )


def _check_range(found: FilterDesign) -> None:
    noise, precision = found.noise, found.precision
    deviations = np.concatenate([noise.measurement.table.ravel(), noise.impulse.ravel(), noise.initial])
    rows = [each for mode in found.modes for each in (mode.matrices.output, mode.matrices.rates * found.max_step)]
    largest = max(
        np.abs(each).max(initial=0.0) for each in (deviations, found.input_values, noise.process.table, *rows)
    )
    smallest = min(found.max_step, deviations[deviations > 0].min())
    if largest > precision.largest or smallest < 1 / precision.largest:
        raise SwdaeError(
            f"The model's numbers and noise levels span from {smallest:.3g} to {largest:.3g}, but {precision.name} "
            f"precision allows from {1 / precision.largest:g} to {precision.largest:g}. Choose other units."
        )
