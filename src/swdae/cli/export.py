"""`swdae export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from swdae.cli import options
from swdae.cli.options import Many, numbers, option, pairs, quantity


class Precision(StrEnum):
    single = "single"
    double = "double"


def export(
    model: options.ModelPath,
    output: Annotated[Path, option("DIR", "The folder for the header, the source and replay.c.", "--output", "-o")],
    measure: Annotated[
        Many, option("SIGNAL[=COLUMN]", "A measured signal, and its column for replay. By default those in --noise.")
    ] = None,
    noise: Annotated[Many, option("[SIGNAL=]STD", "A sensor's noise.")] = None,
    initial_std: Annotated[Many, option("[STATE=]STD", "The first guess's deviation. Very wide by default.")] = None,
    process_noise: Annotated[Many, option("[STATE=]STD", "Process noise per square root of a second.")] = None,
    max_step: Annotated[str | None, option("T", "The longest step. By default that of the .tran line.")] = None,
    precision: Annotated[Precision, typer.Option(help="float or double.")] = Precision.single,
    name: Annotated[str, option("NAME", "Of the files, and the start of each name in them.", "--name")] = "observer",
    initial: Annotated[Many, option("STATE=VALUE", "The first guess. Zero by default.")] = None,
    impulse_noise: Annotated[Many, option("[SIGNAL=]STD", "Take impulse weights, of this deviation.")] = None,
    outliers: Annotated[str | None, option("N", "Drop samples more than N deviations from their prediction.")] = None,
    inputs: Annotated[Many, option("INPUT[=COLUMN]", "A measured input, and its column for replay.", "--input")] = None,
    unknown: options.Unknowns = None,
    ideal: options.Ideal = False,
    gate: options.Gates = None,
    dead_time: options.DeadTime = None,
    values: options.Values = None,
    ignore: options.Ignored = None,
    dialect: options.Dialect = None,
    library: options.Library = None,
    generic: options.Generic = False,
) -> None:
    """Write the Kalman filter as C99 for a microcontroller."""
    from swdae._errors import listing
    from swdae.bench.settings import Settings
    from swdae.cli import console
    from swdae.export.from_options import export_model

    settings = Settings(
        measure=pairs(measure),
        gates=pairs(gate),
        inputs=pairs(inputs),
        unknown=unknown,
        initial=numbers(initial, "--initial"),
        noise=numbers(noise, "--noise"),
        initial_std=numbers(initial_std, "--initial-std"),
        process_noise=numbers(process_noise, "--process-noise"),
        impulse_noise=numbers(impulse_noise, "--impulse-noise"),
        outliers=quantity(outliers, "--outliers"),
    )
    step = quantity(max_step, "--max-step", positive=True)
    with console.notices():
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        paths = export_model(user_model, settings, output, step, precision.value, name, console.command_line())
    console.say(f"Wrote {listing(paths)}.")
