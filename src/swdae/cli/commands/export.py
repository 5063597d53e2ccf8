"""`swdae export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from swdae.cli import options
from swdae.cli.options import Many, option, quantity


class Precision(StrEnum):
    single = "single"
    double = "double"


def export(
    model: options.ModelPath,
    output: Annotated[Path, option("DIR", "The folder for the header, the source and replay.c.", "--output", "-o")],
    measure: Annotated[
        Many, option("SIGNAL[=COLUMN]", "A measured signal, and its column for replay. By default those in --noise.")
    ] = None,
    sample: options.Triggers = None,
    every: options.Every = 1,
    average: options.Average = None,
    duty: options.Duties = None,
    duty_lag: options.DutyLag = 0,
    noise: Annotated[Many, option("[SIGNAL=]STD", "A sensor's noise.")] = None,
    tolerance: Annotated[
        Many, option("[PART=]FRACTION", "With --sample: how far off the parts may be. Others get typical values.")
    ] = None,
    scale: Annotated[Many, option("COLUMN=GAIN", "With --sample: replay multiplies a column.")] = None,
    offset: Annotated[Many, option("COLUMN=VALUE", "With --sample: replay adds to a column, after --scale.")] = None,
    shift: Annotated[str | None, option("T", "With --sample: replay adds this to the log's times.")] = None,
    initial_std: Annotated[Many, option("[STATE=]STD", "The first guess's deviation. Very wide by default.")] = None,
    process_noise: Annotated[Many, option("[STATE=]STD", "Process noise per square root of a second.")] = None,
    max_step: Annotated[
        str | None, option("T", "The longest step, or the period if nothing switches. By default the .tran step.")
    ] = None,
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
    """Write C99 for a microcontroller: with --sample an update for each PWM period, or else the Kalman filter."""
    from swdae.cli import console
    from swdae.export.from_options import Wanted, export_model
    from swdae.jobs.settings import Settings

    settings = Settings(**options.settings_among(locals()))
    step = quantity(max_step, "--max-step", positive=True)
    with console.notices():
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        with console.steps() as show:
            wanted = Wanted(output, step, precision.value, name, console.command_line())
            written = export_model(user_model, settings, wanted, show)
    console.say(str(written))
