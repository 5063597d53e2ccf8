"""`swdae estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from swdae.cli import options
from swdae.cli.options import Many, Method, Start, flag, option, quantity

Text = str | None


def estimate(
    model: options.ModelPath,
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="A capture, or several files to join.")],
    output: options.Output,
    measure: Annotated[
        Many, option("SIGNAL[=COLUMN]", "A measured signal and its column. Matched by name by default.")
    ] = None,
    compare: Annotated[
        Many, option("SIGNAL=COLUMN", "Score the estimate against a column that it is not given.")
    ] = None,
    method: options.Estimator = Method.kalman,
    tolerance: Annotated[
        Many, option("[PART=]FRACTION", "Fit the parts, like 10%, C=20% or Vin=0. Others get typical tolerances.")
    ] = None,
    start: Annotated[Start, typer.Option(help="What the circuit did before the capture.")] = Start.auto,
    dead_time: options.DeadTime = None,
    values: options.Values = None,
    ignore: options.Ignored = None,
    dialect: options.Dialect = None,
    library: options.Library = None,
    generic: options.Generic = False,
    parts: Annotated[Path | None, option("FILE", "Write the fitted values, as --set takes them.")] = None,
    noise: Annotated[Many, option("COLUMN=STD", "A channel's noise, after --scale. Fitted by default.")] = None,
    probe: options.Probes = None,
    ideal: options.Ideal = False,
    report: options.Report = None,
    switching: options.Schedule = None,
    gate: Annotated[
        Many, option("[SWITCH=]COLUMN", "A measured gate, with ! to invert; or a timing as in simulate.")
    ] = None,
    gate_threshold: Annotated[
        Text, option("V", "The gates' threshold. By default midway between their levels.")
    ] = None,
    gate_hysteresis: Annotated[Text, option("V", "How far a gate must pass its threshold.")] = None,
    gate_delay: Annotated[Text, option("T", "The driver's delay, added to each measured edge.")] = None,
    impulses: Annotated[Path | None, option("FILE", "A table of measured impulse weights.")] = None,
    spike_width: Annotated[Text, option("T", "Take the spike within T after each switch as an impulse.")] = None,
    inputs: Annotated[Many, option("INPUT=COLUMN", "A measured input. Matched by name by default.", "--input")] = None,
    hold: Annotated[bool, flag("--hold", "Hold measured inputs between samples, in place of joining them.")] = False,
    scale: Annotated[Many, option("COLUMN=GAIN", "Multiply a channel.")] = None,
    offset: Annotated[Many, option("COLUMN=VALUE", "Add to a channel, after --scale.")] = None,
    shift: Annotated[Text, option("T", "Add to the capture's times.")] = None,
    first: Annotated[Text, option("T", "Use the capture from this time on, after --shift.", "--from")] = None,
    last: Annotated[Text, option("T", "Use the capture up to this time.", "--to")] = None,
    decimate: Annotated[int, option("N", "Give one row for each N samples: the mean over them.")] = 1,
    interval: Annotated[Text, option("T", "The time between samples, if the capture has no times.")] = None,
    run: Annotated[int | None, option("N", "Which of a capture's stepped runs to use, counting from 1.")] = None,
    duty: options.Duties = None,
    duty_lag: options.DutyLag = 0,
    sample: options.Triggers = None,
    every: options.Every = 1,
    average: options.Average = None,
    unknown: options.Unknowns = None,
    initial: Annotated[Many, option("STATE=VALUE", "The first guess. Zero by default.")] = None,
    initial_std: Annotated[Many, option("[STATE=]STD", "The first guess's deviation. Very wide by default.")] = None,
    process_noise: options.Process = None,
    impulse_noise: Annotated[Many, option("[COLUMN=]STD", "The deviation of the weights in --impulses.")] = None,
    outliers: Annotated[Text, option("N", "Drop samples more than N deviations from their prediction.")] = None,
    window: Annotated[int | None, option("N", "Segments in each window of the interval observer.")] = None,
    delay: Annotated[Text, option("T", "The interval observer's processing delay.")] = None,
) -> None:
    """Estimate the state from a capture, and write it with its standard deviations."""
    from swdae._errors import listing
    from swdae.cli import console
    from swdae.jobs.estimating.estimate_capture import run_estimate
    from swdae.jobs.settings import Settings
    from swdae.report.words import describe_estimate, headline

    given = options.settings_among(locals())
    settings = Settings(**given, between=(quantity(first, "--from"), quantity(last, "--to")))
    with console.notices(), console.steps() as progress:
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        found = run_estimate(user_model, captures, settings, (output, parts, report), progress, console.command_line())
    for line in describe_estimate(found):
        console.say(line)
    console.say(f"Wrote {listing(filter(None, (output, parts, report)))}.")
    console.say(headline(found).trust)
