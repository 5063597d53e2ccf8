"""`swdae calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from swdae.cli.options import Given, ModelPath

RecordPaths = Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="Records of one board, a file each.")]


def calibrate(model: ModelPath, captures: RecordPaths, given: Given) -> None:
    """Fit a board's values to one or more records, and write them as a table for --set."""
    from swdae.cli import console
    from swdae.jobs.calibrate import CalibrationRequest, run_calibration

    between = given.pop("from", None), given.pop("to", None)
    with console.notices(), console.steps() as progress:
        request = CalibrationRequest(model, captures, between=between, progress=progress, **given)
        found = run_calibration(request)
    for line in (*found.notes, *str(found).splitlines()):
        console.say(line)
    console.say(f"Wrote {request.output}. Give it to --set in estimate, check or export.")
