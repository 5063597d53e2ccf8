"""`swdae check`."""

from typing import Annotated, Any

import typer

from swdae.cli import options, statuses
from swdae.cli.options import Many, flag, numbers, option, pairs, quantity

_MANY_STATES = 500
"""From here on the first step takes seconds, and cannot report its own progress."""


def check(
    model: options.ModelPath,
    measure: options.Measured = None,
    sample: options.Triggers = None,
    every: options.Every = 1,
    average: options.Average = None,
    noise: Annotated[
        Many, option("[SIGNAL=]STD", "A sample's noise, by signal, input or column. With it, the accuracy is given.")
    ] = None,
    tolerance: Annotated[
        Many, option("[PART=]FRACTION", "How far off the parts may be, like 10% or C=20%. Others get typical values.")
    ] = None,
    process_noise: Annotated[
        Many, option("[STATE=]STD", "Process noise per square root of a second. By default that of the least error.")
    ] = None,
    inputs: Annotated[Many, option("INPUT[=COLUMN]", "A measured input.", "--input")] = None,
    probe: options.Probes = None,
    need: Annotated[Many, option("SIGNAL=ERROR", "Exit with 1 unless three deviations are within ERROR.")] = None,
    ideal: options.Ideal = False,
    as_json: Annotated[bool, flag("--json", "Print the verdict as JSON.")] = False,
    choose: Annotated[
        bool, flag("--choose", "Find the smallest sets of the measured signals, or of all states, that suffice.")
    ] = False,
    sweep: Annotated[
        str | None,
        option(
            "NAME=FROM:TO",
            "Find blind points along a .param, a part's value, or duration(MODE) of matrices. sample=0:1 moves the "
            "triggers. :POINTS may follow.",
        ),
    ] = None,
    no_impulses: Annotated[bool, flag("--no-impulses", "Assume that impulses are not measured.")] = False,
    weight: Annotated[Many, option("STATE=W", "A state's weight in the norm that α is measured in.")] = None,
    unknown: options.Unknowns = None,
    switching: options.Schedule = None,
    stop: Annotated[str | None, option("T", "The end of a --switching table.")] = None,
    gate: options.Gates = None,
    dead_time: options.DeadTime = None,
    values: options.Values = None,
    ignore: options.Ignored = None,
    dialect: options.Dialect = None,
    library: options.Library = None,
    generic: options.Generic = False,
    report: options.Report = None,
) -> None:
    """Say whether the measured signals suffice to estimate the state, and how well. Exits with 1 if they do not."""
    from swdae.cli import console
    from swdae.cli.sweep import NOTHING_MEASURED, check_range
    from swdae.jobs.checking.check import run_check
    from swdae.jobs.checking.question import Question
    from swdae.jobs.settings import Settings

    board = options.settings_among(locals())
    asked: dict[str, Any] = {
        "choose": choose,
        "need": numbers(need, "--need"),
        "weight": numbers(weight, "--weight"),
        "impulses": not no_impulses,
        "stop": quantity(stop, "--stop"),
    }
    reading: dict[str, Any] = {
        "ideal": ideal,
        "values": options.given_values(values),
        "ignore": ignore,
        "dialect": dialect,
        "libraries": library,
        "generic": generic,
        "dead_time": quantity(dead_time, "--dead-time"),
        "gates": pairs(gate),
    }
    if sweep is not None:
        raise typer.Exit(check_range(model, sweep, as_json, report, reading, board | asked))
    with console.notices():
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        if len(user_model.states) > _MANY_STATES:
            console.say(f"Reducing the equations of {len(user_model.states)} states...")
        with console.steps() as show:
            found = run_check(user_model, Settings(**board), Question(**asked), report, show, console.command_line())
    if not found.verdict.outputs:
        console.say(NOTHING_MEASURED)
    if as_json:
        print(console.as_json(found.to_dict()))
    else:
        print(found)
    if not found.passes:
        raise typer.Exit(statuses.NOT_DETECTABLE)
