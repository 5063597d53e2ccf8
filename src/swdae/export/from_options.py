"""Export a model file or a netlist, with the options that `estimate` takes too."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import NamedTuple, cast

from swdae._arrays import real_number
from swdae._errors import SwdaeError, listed_warnings, listing, warn
from swdae._names import find_name
from swdae._quantities import format_quantity
from swdae._text import PathLike
from swdae.analysis.verdicts.detectability import detectability
from swdae.analysis.verdicts.verdict import Progress, silent
from swdae.export.export_c import write_export
from swdae.export.precision import precision_named
from swdae.export.update.choice import choose_update
from swdae.export.update.context import write_update
from swdae.export.writing import Provenance, checked_name
from swdae.jobs.board import with_logged_gates
from swdae.jobs.checking.question import CheckRequest
from swdae.jobs.estimating.matching.records import paths_of
from swdae.jobs.keywords import BoardKeywords, RangeKeywords
from swdae.jobs.settings import Extent, Settings, by_name, drifts_in, pairs_in, unknowns_in
from swdae.jobs.user_model import ModelLike, UserModel
from swdae.jobs.verdicts import schedule_to_judge
from swdae.model.given import Deviations, Timings
from swdae.model.unknowns.named import UnknownNames
from swdae.observers.kalman.settings import KalmanFilter
from swdae.options.given import NumbersByName
from swdae.options.keywords import configurable, taking_fields_of
from swdae.spice.elements import Netlist


class ExportTarget(NamedTuple):
    """Where the C goes and in what form. The header quotes the `command`."""

    folder: Path
    max_step: float | None
    precision: str
    name: str
    command: str


@dataclass(frozen=True)
class Export:
    """The header, the source and ``replay.c``. For an update, `account` says what it costs and where it is weak."""

    paths: tuple[Path, ...]
    account: Mapping[str, str]

    def __str__(self) -> str:
        return "\n".join([*(f"{key}: {text}" for key, text in self.account.items()), f"Wrote {listing(self.paths)}."])


@dataclass(frozen=True, eq=False)
class ExportArguments(BoardKeywords, RangeKeywords):
    """The arguments of `export_observer`."""

    model: ModelLike
    output: PathLike
    _: KW_ONLY
    initial: NumbersByName | None = None
    initial_std: Deviations | None = None
    impulse_noise: Deviations | None = None
    outliers: float | None = None
    max_step: float | None = None
    precision: str = "single"
    name: str = "observer"


@configurable("export")
@taking_fields_of(ExportArguments)
def export_observer(given: ExportArguments) -> Export:
    """Write C99 into the folder `output`: with `sample` an update for each PWM period, or else the Kalman filter.

    The result has ``paths`` and ``account``, and prints as the command does. Each keyword is the option of
    ``swdae export`` with that name, as in `check` and `estimate_capture`, and ``config`` names a TOML file of them.
    """
    settings = Settings.among(vars(given))
    wanted = ExportTarget(Path(given.output), given.max_step, given.precision, given.name, "swdae.export_observer(...)")
    with listed_warnings():
        user_model = UserModel.among(vars(given), given.model)
        return export_model(user_model, settings, Extent(given.over, given.range), wanted, given.progress or silent)


def export_model(
    user_model: UserModel, settings: Settings, extent: Extent, wanted: ExportTarget, progress: Progress
) -> Export:
    """Do the work of `export_observer`."""
    provenance = Provenance(
        user_model.name,
        wanted.command,
        [*user_model.files, *(paths_of(extent.over) if extent.over is not None else ())],
    )
    measure = settings.measure or user_model.outputs or [key for key in _noise_names(settings) if key != "*"]
    settings = replace(settings, measure=measure)
    settings = with_logged_gates(user_model, settings, wanted.max_step)
    if settings.sample is None:
        if extent.over is not None or extent.range:
            raise SwdaeError("--over and --range are for the update of each period. Give its triggers with --sample.")
        return Export(_export_filter(user_model, settings, wanted, provenance), {})
    name, precision = checked_name(wanted.name), precision_named(wanted.precision)
    if wanted.max_step is not None and real_number(wanted.max_step, "max_step") <= 0:
        raise SwdaeError(f"max_step must be positive, not {wanted.max_step:g}.")
    question = CheckRequest(need=settings.need, extent=extent)
    board = question.board(user_model, settings)
    choice = choose_update(board, question.demands(board), wanted.max_step, progress)
    return Export(*write_update(choice, wanted.folder, name, precision, provenance))


def _noise_names(settings: Settings) -> list[str]:
    if isinstance(settings.noise, Mapping):
        return list(settings.noise)
    return []


def _export_filter(
    user_model: UserModel, settings: Settings, wanted: ExportTarget, provenance: Provenance
) -> tuple[Path, ...]:
    """Make the system and the filter that the options describe, and write them."""
    if settings.commands or settings.average or settings.every != 1:
        raise SwdaeError(
            "--duty, --command, --every and --average are for the update of each period. Give its triggers with "
            "--sample."
        )
    user_model.require_state()
    inputs, measure = pairs_in(settings.inputs), pairs_in(settings.measure)
    columns = {user_model.signal(signal): column for signal, column in measure.items()}
    timings = cast(Timings, settings.gates or {})
    user_model = user_model.with_inputs([*inputs, *unknowns_in(settings.unknown)]).with_gates(timings)
    user_model = user_model.keeping(columns)
    system = user_model.system(list(columns), settings.wanted)
    if user_model.values.bench:
        warn(
            f"These values belong to the scope's capture, so they are not exported: {listing(user_model.values.bench)}."
        )
    process = drifts_in(settings.unknown, system)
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
    step = wanted.max_step or _own_step(user_model)
    form = (wanted.precision, wanted.name)
    paths = write_export(system, observer, wanted.folder, step, *form, guess, columns | inputs, provenance)
    _warn_if_blind(user_model, list(columns), settings.wanted)
    return paths


def _warn_if_blind(user_model: UserModel, outputs: list[str], unknowns: UnknownNames) -> None:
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
