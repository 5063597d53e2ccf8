"""Write the Kalman filter as C."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError
from swdae._names import match_name
from swdae._text import PathLike
from swdae.export import spelling
from swdae.export.design import ExportedMode, FilterDesign, design
from swdae.export.precision import precision_named
from swdae.export.writing import Provenance, checked_name, heading_of, record_of, write_files
from swdae.model.given import StateLike
from swdae.model.laws.record import require_linear
from swdae.model.modes.mode import Mode
from swdae.model.system import SwitchedSystem, as_system, physics_of, state_vector
from swdae.observers.kalman.settings import KalmanFilter

_MEMORY = 256
"""Samples in the running misfit. It then scatters by about 3 % while the model fits."""
_NO_FIT = 1000
"""The misfit of a filter with a dead sensor. It is far above any alarm level, and still prints as a number."""
_STEP_SLACK = 1.001
"""A step may pass the longest by this factor, as the difference of two rounded times can."""
_NEGLIGIBLE = 2.0**-8
"""A variance below this share of the least that a sensor may have counts as zero."""
_ROUNDINGS = 4


def export_c(
    system: SwitchedSystem | Mode,
    observer: KalmanFilter,
    folder: PathLike,
    *,
    max_step: float,
    precision: str = "single",
    name: str = "observer",
    initial_state: StateLike | None = None,
    columns: Mapping[str, str] | None = None,
) -> tuple[Path, ...]:
    """Write the filter as C99 for a microcontroller, and give the paths of its header, its source and ``replay.c``.

    Parameters
    ----------
    system
        Matrices, or what `Circuit.system` gives. The filter then has a mode for each combination of the gates.
    observer
        Its `measurement_std` and `process_std` must be numbers, as nothing is fitted. Give `impulse_std` for a filter
        that takes impulse weights.
    max_step
        The longest time that one call may advance by.
    precision
        "single" or "double".
    name
        Of the two files, and the start of each name in them.
    initial_state
        The first guess. The default is zero.
    columns
        The column that ``replay`` is to read for an output or an input, where it has another name. An input
        that is named here counts as measured, so ``replay`` needs its column.
    """
    command = f"swdae.export_c(..., max_step={max_step!r}, precision={precision!r}, name={name!r})"
    settings = (max_step, precision, name, initial_state, columns or {})
    return write_export(as_system(system), observer, Path(folder), *settings, Provenance(command=command))


def write_export(
    system: SwitchedSystem,
    observer: KalmanFilter,
    folder: Path,
    max_step: float,
    precision: str,
    name: str,
    initial_state: StateLike | None,
    columns: Mapping[str, str],
    provenance: Provenance,
) -> tuple[Path, ...]:
    """Do the work of `export_c`."""
    require_linear(system, "The general filter in C", "Hold that constant with --set, or run it in Python.")
    max_step, name = real_number(max_step, "max_step"), checked_name(name)
    if max_step <= 0:
        raise SwdaeError(f"max_step must be positive, not {max_step:g}.")
    guess = state_vector(system, initial_state, "initial_state")
    signals = [*system.outputs, *system.inputs]
    columns = {match_name(key, signals, "output or input", "columns"): value for key, value in columns.items()}
    found = design(system, observer, max_step, precision_named(precision), columns)
    if np.abs(guess).max() > found.precision.largest:
        raise SwdaeError(f"The first guess must not pass {found.precision.largest:g} in {precision} precision.")
    context = _filter_context(found, name, guess) | _replay_context(found)
    context["record"] = _record(found, guess, provenance)
    inputs = [*provenance.files, *(found.gating.files if found.gating else ())]
    return write_files(("observer.h", "observer.c", "replay.c"), context, folder, name, found.precision, inputs)


def _filter_context(found: FilterDesign, name: str, guess: Array) -> dict[str, Any]:
    system, precision, noise, upper = found.system, found.precision, found.noise, name.upper()
    matrices = [mode.matrices for mode in found.modes]
    kinds = {
        "STATE": system.states,
        "OUTPUT": system.outputs,
        "INPUT": found.inputs,
        "MODE": [m.name for m in matrices],
    }
    enumerations = [
        (f"{kind}S", f"The {kind.lower()}s.", zip(spelling.constants(f"{upper}_{kind}", names), names, strict=True))
        for kind, names in kinds.items()
    ]
    gates = []
    if found.gating:
        bits = found.gating.gates
        gates = list(zip(spelling.constants(f"{upper}_GATE", bits), bits.values(), strict=True))
    shape = {
        "terms": max(each.terms(found.max_step, precision) for each in matrices),
        "noise_terms": max(each.noise_terms(found.max_step, precision) for each in matrices),
        "stiff": any(each.doublings(found.max_step) for each in matrices),
        "jumps": any(each.jumps for each in matrices),
        "noisy": not noise.process.zero,
    }
    return shape | {
        "n": len(system.states),
        "m": len(found.input_values),
        "inputs": len(found.inputs),
        "outputs": len(system.outputs),
        "orders": found.orders,
        "enumerations": enumerations,
        "gates": gates,
        "by_gates": found.by_gates,
        "modes": [_mode_context(found, mode, shape) for mode in found.modes],
        "max_step": found.max_step,
        "step_slack": _STEP_SLACK,
        "tiny": precision.largest**-2 * _NEGLIGIBLE,
        "rounding": _ROUNDINGS * precision.epsilon,
        "memory": _MEMORY,
        "no_fit": _NO_FIT,
        "outlier_limit": math.isfinite(noise.outlier_limit) and noise.outlier_limit,
        "first_guess": np.append(guess, found.input_values),
        "first_variance": noise.initial**2,
        "impulse_deviation": noise.impulse.ravel(),
    }


def _mode_context(found: FilterDesign, mode: ExportedMode, shape: Mapping[str, int]) -> dict[str, Any]:
    matrices, step = mode.matrices, found.max_step
    fields: dict[str, Any] = {}
    if shape["stiff"]:
        fields["doublings"] = matrices.doublings(step)
    fields["change"] = matrices.change_series(step, shape["terms"])
    if shape["noisy"]:
        fields["noise"] = matrices.noise_series(step, shape["noise_terms"], found.noise.process(mode.label))
    fields |= {"output": matrices.output, "variance": found.noise.measurement(mode.label) ** 2}
    if shape["jumps"]:
        fields |= {"projector": matrices.projector, "state": matrices.state}
    if found.orders:
        impulse = np.zeros((found.orders, *matrices.output.shape))
        impulse[: len(matrices.impulse)] = matrices.impulse[: found.orders]
        fields["impulse"] = np.concatenate(impulse)
    return {"name": matrices.name, "full_name": mode.label, "fields": fields.items()}


def _replay_context(found: FilterDesign) -> dict[str, Any]:
    system, columns = found.system, found.columns
    signals = [*system.states, *system.outputs]
    shown = list(dict.fromkeys(signals))
    return {
        "output_columns": [(name, columns.get(name, name)) for name in system.outputs],
        "input_columns": [(name, columns.get(name, name), name in found.varying_inputs) for name in found.inputs],
        "shown": [signals.index(name) for name in shown],
        "heading": heading_of(shown),
    }


def _record(found: FilterDesign, guess: Array, provenance: Provenance) -> list[str]:
    """Give the lines of the header that say what was exported."""
    system, noise, units = found.system, found.noise, physics_of(found.system).units

    def listed(names: Sequence[str], values: Array) -> str:
        return ", ".join(f"{name}={value:g}{units.get(name, '')}" for name, value in zip(names, values, strict=False))

    facts = {"Model": provenance.model or "matrices given in Python"}
    if found.gating:
        facts |= {**found.gating.facts, "Diodes": found.gating.condition}
    facts |= {
        "Inputs": listed(found.inputs, found.input_values),
        "Measurement noise": listed(system.outputs, noise.measurement.common),
        "Process noise per root of time": listed(system.states, noise.process.common),
        "Levels by mode": "in the source's tables" * bool(noise.measurement.by_mode or noise.process.by_mode),
        "Impulse noise": " ".join(f"{level:g}" for level in noise.impulse.ravel()),
        "Outliers": f"beyond {noise.outlier_limit:g} deviations" * math.isfinite(noise.outlier_limit),
        "First guess": listed(system.states, guess),
        "Its deviations": listed(system.states, noise.initial),
        "Precision": found.precision.name,
    }
    return record_of(facts, provenance.command)
