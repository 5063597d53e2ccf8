"""`swdae check`."""

import typer

from swdae.cli import statuses
from swdae.cli.options import Given, ModelPath

_ASKED = ("choose", "need", "weight", "impulses", "stop")
_MANY_STATES = 500
"""From here on the first step takes seconds, and cannot report its own progress."""


def check(model: ModelPath, given: Given) -> None:
    """Say whether the measured signals suffice to estimate the state, and how well. Exits with 1 if they do not."""
    from swdae.cli import console
    from swdae.cli.commands.sweep import NOTHING_MEASURED, check_range
    from swdae.jobs.checking.check import run_check
    from swdae.jobs.checking.question import CheckRequest
    from swdae.jobs.settings import Extent, Settings
    from swdae.jobs.user_model import UserModel

    as_json, report, sweep = given.pop("json"), given.pop("report", None), given.pop("sweep", None)
    given["impulses"] = not given.pop("no_impulses")
    if sweep is not None:
        raise typer.Exit(check_range(model, sweep, as_json, report, given))
    settings = Settings.among(given, "impulses")
    question = CheckRequest(**{name: given[name] for name in _ASKED if name in given}, extent=Extent.among(given))
    with console.notices():
        user_model = UserModel.among(given, model)
        if len(user_model.states) > _MANY_STATES:
            console.say(f"Reducing the equations of {len(user_model.states)} states...")
        with console.steps() as show:
            found = run_check(user_model, settings, question, report, show, console.command_line())
    if not found.verdict.outputs:
        console.say(NOTHING_MEASURED)
    if as_json:
        print(console.as_json(found.to_dict()))
    else:
        print(found)
    if not found.passes:
        raise typer.Exit(statuses.NOT_DETECTABLE)
