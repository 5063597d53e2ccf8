"""`swdae check --sweep`."""

from pathlib import Path
from typing import Any

from swdae._errors import SwdaeError
from swdae.cli import statuses
from swdae.cli.options import Given
from swdae.options.texts import quantity

NOTHING_MEASURED = "No signal is measured. Name your sensors with --measure, or let --choose find some."
_OF_A_LOG = ("over", "range", "duty", "command", "duty_lag", "loads", "scale", "offset", "shift")


def check_range(model: Path, text: str, as_json: bool, report: Path | None, given: Given) -> int:
    """Run the sweep that `text` describes, print it, and give the exit status."""
    from swdae.cli import console
    from swdae.files.output import check_targets, staged
    from swdae.jobs.sweeping.sweep import sweep
    from swdae.jobs.user_model import UserModel

    name, low, high, grid = _read_range(text)
    if given.get("over") or given.get("range"):
        raise SwdaeError("--sweep judges the steady states along one value, so leave out --over and --range.")
    given = {key: value for key, value in given.items() if key not in _OF_A_LOG}
    with console.notices() as notices:
        if report:
            check_targets([report], [*UserModel.among(given, model).files, given.get("switching")])
        with console.steps() as show:
            found = sweep(model, name, low, high, progress=show, **grid, **given)
        if not found.verdicts[0].outputs:
            console.say(NOTHING_MEASURED)
        if report:
            from swdae.report.page import render_report

            page = render_report(f"Sweep of {model.name}", console.command_line(), None, None, notices, found)
            with staged(report) as draft:
                draft.write_text(page, "utf-8")
    if as_json:
        print(console.as_json(found.to_dict() | {"notices": notices}))
    else:
        print(found)
    if found.blind or not all(need.met for need in found.needs):
        return statuses.NOT_DETECTABLE
    if found.failed or not found.complete:
        return statuses.BAD_INPUT
    return 0


def _read_range(text: str) -> tuple[str, Any, Any, dict[str, Any]]:
    name, _, numbers = text.rpartition("=")
    match [word.strip() for word in numbers.split(":")]:
        case [low, high] if name.strip():
            grid = {}
        case [low, high, points] if name.strip() and points.isdecimal():
            grid = {"points": int(points)}
        case _:
            raise SwdaeError(f"--sweep {text}: write NAME=FROM:TO or NAME=FROM:TO:POINTS, like duty=0.05:0.95.")
    return name.strip(), quantity(low, "--sweep"), quantity(high, "--sweep"), grid
