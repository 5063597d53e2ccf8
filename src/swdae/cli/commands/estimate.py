"""`swdae estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from swdae.cli.options import Given, ModelPath

CapturePaths = Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="A capture, or several files to join.")]


def estimate(model: ModelPath, captures: CapturePaths, given: Given) -> None:
    """Estimate the state from a capture, and write it with its standard deviations."""
    from swdae._errors import listing
    from swdae.cli import console, statuses
    from swdae.jobs.estimating.estimate_capture import EstimateRequest, run_estimate
    from swdae.report.words import describe_estimate

    between = given.pop("from", None), given.pop("to", None)
    with console.notices(), console.steps() as progress:
        request = EstimateRequest(model, captures, between=between, progress=progress, **given)
        found = run_estimate(request, console.command_line())
    for line in describe_estimate(found):
        console.say(line)
    console.say(f"Wrote {listing(filter(None, (request.output, request.parts, request.edges, request.report)))}.")
    if not found.passes:
        raise typer.Exit(statuses.NOT_DETECTABLE)
