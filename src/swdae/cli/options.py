"""Give a command the options that the table lists for it, and --config."""

import functools
import inspect
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from swdae.cli import console
from swdae.options.config import read_config, using_config
from swdae.options.option import Form, Option, Use, keyword_of
from swdae.options.table import OPTIONS

Given = dict[str, Any]
"""The options that have a value, by their keywords and as a Python call takes them."""
ModelPath = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A netlist, a schematic, or a .toml or .mat file.", show_default=False)
]

_PARSED_TYPES: dict[Form, Any] = {Form.FLAG: bool, Form.COUNT: int, Form.PATH: Path, Form.PATHS: list[Path]}
"""Typer reads these forms itself. The others reach `Form.read` as texts."""


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Put the options in the place of the command's parameter `given`, which gets their values."""
    name = command.__name__
    options = {f"option_{keyword_of(flag)}": each for flag, each in OPTIONS.items() if name in each.uses}

    @functools.wraps(command)
    def run(config: Path | None, **parsed: Any) -> None:
        values = {keyword_of(each.flag): _value(each, parsed.pop(key)) for key, each in options.items()}
        with using_config(config) if config else nullcontext():
            command(**parsed, given={keyword: value for keyword, value in values.items() if value is not None})

    arguments = [each for each in inspect.signature(command).parameters.values() if each.name != "given"]
    declared = [_parameter(key, each, each.uses[name]) for key, each in options.items()]
    parameters = [*arguments, *declared, _config_parameter()]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _parameter(name: str, option: Option, use: Use) -> inspect.Parameter:
    """Declare an option as Typer would find it in a function's signature."""
    kind = _parsed_type(option, use)
    default: object = use.default
    if option.form == Form.FLAG:
        default = False
    if use.required:
        default = inspect.Parameter.empty
    if default is None:
        kind |= None
    flags = filter(None, (option.flag, option.short))
    declaration = typer.Option(*flags, metavar=use.metavar or None, help=use.help, show_default=bool(use.choices))
    annotation = Annotated[kind, declaration]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _parsed_type(option: Option, use: Use) -> Any:
    if use.choices:
        return StrEnum("Choice", use.choices)
    return _PARSED_TYPES.get(option.form, list[str] if option.form.repeats else str)


def _value(option: Option, parsed: Any) -> object:
    if parsed is None or option.form in _PARSED_TYPES:
        return parsed
    return option.form.read(parsed if option.form.repeats else [str(parsed)], option.flag)


def _config_parameter() -> inspect.Parameter:
    text = "A TOML file whose keys are the long options. The command line wins."
    option = typer.Option(metavar="FILE", help=text, show_default=False, is_eager=True, callback=_set_defaults)
    annotation = Annotated[Path | None, option]
    return inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _set_defaults(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the defaults of the other options, so that the command line wins."""
    if path is None:
        return None
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        stored = read_config(path, str(context.command.name))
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
