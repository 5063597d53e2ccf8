"""Export a model file or a netlist, with the options that `estimate` takes too."""

from pathlib import Path
from typing import Any

from swdae._errors import SwdaeError, listing, warn
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae.analysis.detectability import detectability
from swdae.bench.settings import Settings, by_name, drifts_in, pairs_in, unknowns_in
from swdae.bench.user_model import UserModel
from swdae.bench.verdicts import schedule_to_judge
from swdae.export.export_c import Provenance, write_export
from swdae.observers.kalman.settings import KalmanFilter
from swdae.spice.elements import Netlist


def export_model(
    user_model: UserModel,
    settings: Settings,
    folder: Path,
    max_step: float | None,
    precision: str,
    name: str,
    command: str,
) -> tuple[Path, ...]:
    """Make the system and the filter that the options describe, and write them."""
    user_model.require_state()
    inputs, measure = pairs_in(settings.inputs), pairs_in(settings.measure)
    if not measure:
        measure = pairs_in(user_model.outputs or [key for key in settings.noise or () if key != "*"])
    columns = {user_model.signal(signal): column for signal, column in measure.items()}
    user_model = user_model.with_inputs([*inputs, *unknowns_in(settings.unknown)]).with_gates(settings.gates or {})
    user_model = user_model.keeping(columns)
    system = user_model.system(list(columns), settings.unknown)
    if user_model.values.bench:
        warn(
            f"These values belong to the scope's capture, so they are not exported: {listing(user_model.values.bench)}."
        )
    process = drifts_in(settings.unknown, system.states)
    process |= by_name(settings.process_noise, system.states, "--process-noise", "state")
    if not process:
        warn("Without --process-noise, the filter comes to trust its model alone. On hardware, give some.")
    sensors = {column: signal for signal, column in columns.items()} | {signal: signal for signal in columns}
    observer = KalmanFilter(
        measurement_std=by_name(settings.noise, sensors, "--noise", "measured signal"),
        initial_std=by_name(settings.initial_std, system.states, "--initial-std", "state"),
        process_std=process,
        impulse_std=by_name(settings.impulse_noise, sensors, "--impulse-noise", "measured signal"),
        gate=settings.outliers,
    )
    stated = {key: level for key, level in user_model.input_levels().items() if find_name(key, system.states)}
    guess = stated | by_name(settings.initial, system.states, "--initial", "state")
    provenance = Provenance(user_model.name, command, user_model.files)
    step = max_step or _own_step(user_model)
    paths = write_export(system, observer, folder, step, precision, name, guess, columns | inputs, provenance)
    _warn_if_blind(user_model, list(columns), settings.unknown)
    return paths


def _warn_if_blind(user_model: UserModel, outputs: list[str], unknowns: Any) -> None:
    """Judge the sensors on the model's own timing. A model without one has its timing from the firmware."""
    try:
        schedule, _ = schedule_to_judge(user_model, None, None)
        verdict = detectability(user_model.system(outputs, unknowns, commutate=False), schedule)
    except SwdaeError:
        return
    if not verdict.practical:
        warn(f"On the model's own timing: {verdict.summary} See `swdae check`.")


def _own_step(user_model: UserModel) -> float:
    if not isinstance(user_model.source, Netlist) or not user_model.source.transient.step:
        raise SwdaeError("Give --max-step, the longest time between two calls of the filter, such as the sample time.")
    step = float(user_model.source.transient.step)
    warn(
        f"The filter refuses steps above {format_quantity(step, 's')}, the .tran line's. If your firmware samples "
        "less often, give its sample time with --max-step."
    )
    return step
