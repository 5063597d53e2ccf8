"""The keywords of a Python call: taken from a record's fields, and from the file that ``config=`` names."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from swdae.options.config import Texts, read_config, using_config
from swdae.options.option import Form, keyword_of
from swdae.options.table import OPTIONS

Arguments = ParamSpec("Arguments")
Record = TypeVar("Record")
Result = TypeVar("Result")


def taking_fields_of(
    record: Callable[Arguments, Record],
) -> Callable[[Callable[[Record], Result]], Callable[Arguments, Result]]:
    """Let a function of one dataclass be called with that class's fields. Editors and type checkers see them too."""

    def decorate(function: Callable[[Record], Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(record).replace(return_annotation=function.__annotations__["return"])

        def call(*arguments: Any, **keywords: Any) -> Result:
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(record(*arguments, **keywords))

        functools.update_wrapper(call, function)
        vars(call)["__signature__"] = signature
        call.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
        call.__annotations__["return"] = signature.return_annotation
        return call

    return decorate


def configurable(
    command: str, **spellings: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Let a call take from a config, as `command` would, each argument that it has and is not given.

    An option's keyword is its name with underscores. `spellings` gives any other, like ``workers="executor"``.
    The call declares ``config`` itself, so that editors and type checkers see its whole signature.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Result:
            config = keywords.pop("config", None)
            if config is None:
                return function(*arguments, **keywords)
            given = signature.bind_partial(*arguments, **keywords).arguments
            stored = _keywords(read_config(config, command), signature.parameters, spellings)
            missing: dict[str, Any] = {name: value for name, value in stored.items() if name not in given}
            with using_config(config):
                return function(*arguments, **keywords, **missing)

        return call

    return decorate


def _keywords(
    options: Texts, parameters: Mapping[str, inspect.Parameter], spellings: Mapping[str, str]
) -> dict[str, object]:
    keywords: dict[str, object] = {}
    for flag, texts in options.items():
        form, name = OPTIONS[flag].form, keyword_of(flag)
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
