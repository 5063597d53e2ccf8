"""Give a Python call the keyword ``config=``."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TypeVar

from swdae._text import PathLike
from swdae.options.config import Texts, read_config, using_config
from swdae.options.table import FORMS, Form

Result = TypeVar("Result")

_RELEASED_SPELLINGS = {"gate": "gates", "input": "inputs", "set": "values", "library": "libraries"}
_CONFIG = inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=PathLike | None)


def configurable(command: str, **spellings: str) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Let a call take from a config, as `command` would, each argument that it has and is not given.

    An option's keyword is its name with underscores. `spellings` gives any other, like ``workers="executor"``.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*arguments: object, config: PathLike | None = None, **keywords: object) -> Result:
            if config is None:
                return function(*arguments, **keywords)
            given = signature.bind_partial(*arguments, **keywords).arguments
            stored = _keywords(read_config(config, command), signature.parameters, _RELEASED_SPELLINGS | spellings)
            missing = {name: value for name, value in stored.items() if name not in given}
            with using_config(config):
                return function(*arguments, **keywords, **missing)

        vars(call)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), _CONFIG])
        return call

    return decorate


def _keywords(
    options: Texts, parameters: Mapping[str, inspect.Parameter], spellings: Mapping[str, str]
) -> dict[str, object]:
    keywords: dict[str, object] = {}
    for flag, texts in options.items():
        form, name = FORMS[flag], flag.removeprefix("--").replace("-", "_")
        name, value = spellings.get(name, name), form.read(texts, flag)
        if name.startswith("no_") and name not in parameters:
            name, value = name.removeprefix("no_"), not value
        if name in ("from", "to") or (name in parameters and _is_switch(parameters[name]) == (form == Form.FLAG)):
            keywords[name] = value
    between = keywords.pop("from", None), keywords.pop("to", None)
    if "between" in parameters:
        keywords["between"] = between
    return keywords


def _is_switch(parameter: inspect.Parameter) -> bool:
    """``impulses=`` is a file in one call, and in another says whether they are measured."""
    return isinstance(parameter.default, bool)
