"""Give a command the option --config."""

import functools
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from swdae.cli import console
from swdae.options.config import read_config, using_config
from swdae.options.table import FORMS, Form


def with_config(command: Callable[..., None]) -> Callable[..., None]:
    """Add the option. The file's values become the defaults of the others, so that the command line wins."""

    @functools.wraps(command)
    def run(config: Path | None = None, **options: object) -> None:
        if config is None:
            return command(**options)
        with using_config(config):
            return command(**options)

    text = "A TOML file whose keys are the long options. The command line wins."
    option = typer.Option(metavar="FILE", help=text, show_default=False, is_eager=True, callback=_set_defaults)
    annotation = Annotated[Path | None, option]
    added = inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
    signature = inspect.signature(command)
    vars(run)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    run.__annotations__ = {**command.__annotations__, "config": annotation}
    return run


def _set_defaults(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        stored = read_config(path, str(context.command.name), _forms(context))
    for notice in notices:
        console.say(f"Notice: {notice.message}")
    defaults: dict[str, Any] = {}
    for option in context.command.params:
        for flag in stored.keys() & set(option.opts):
            defaults[str(option.name)] = stored[flag]
            if not option.multiple:
                defaults[str(option.name)] = stored[flag][0]
    context.default_map = defaults
    return path


def _forms(context: typer.Context) -> dict[str, Form]:
    """Give the table of options, with any that it lacks as plain as their declarations show."""
    commands = getattr(context.find_root().command, "commands", {}).values()
    configured = [command for command in commands if any(each.name == "config" for each in command.params)]
    options = [each for command in configured for each in command.params if each.name != "config"]
    return {flag: _plain_form(each) for each in options for flag in each.opts if flag.startswith("--")} | FORMS


def _plain_form(option: Any) -> Form:
    if option.is_flag:
        return Form.FLAG
    if option.multiple:
        return Form.TEXTS
    return Form.TEXT
