"""Config files: TOML whose keys are the long options. A stored format: see docs/reference/config.md."""

import difflib
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from swdae._errors import SwdaeError
from swdae._text import PathLike, read_text
from swdae.options.option import Form
from swdae.options.table import COMMANDS, OPTIONS

Texts = dict[str, list[str]]
"""By flag, what the command line would hold. An option that takes no value has "true" or "false"."""

_MOST_BYTES = 2**20
"""Far more than any list of options."""
_MEANT_FOR_ANOTHER = {"simulate": "--impulses"}
"""`simulate` would write over the measured weights that `estimate` reads. It takes that key from its own section."""
_IN_USE: ContextVar[Path | None] = ContextVar("config", default=None)


def read_config(path: PathLike, command: str) -> Texts:
    """Give the options for one command: those at the top, and over them those of its section. All are checked."""
    if not isinstance(path, str | os.PathLike):
        raise SwdaeError(f"config must be the path of a TOML file, not {type(path).__name__}.")
    document, folder = _document(Path(path)), Path(path).parent
    sections = {name: document.pop(name) for name in COMMANDS if name in document}
    try:
        shared = _options(document, folder)
        own = {name: _options(_section(name, entries), folder) for name, entries in sections.items()}
    except SwdaeError as error:
        raise SwdaeError(f"{path}: {error}") from None
    shared.pop(_MEANT_FOR_ANOTHER.get(command, ""), None)
    return shared | own.get(command, {})


@contextmanager
def using_config(path: PathLike) -> Iterator[None]:
    """Enclose the work that a config describes, so that no result replaces it."""
    token = _IN_USE.set(Path(path))
    try:
        yield
    finally:
        _IN_USE.reset(token)


def config_in_use() -> Path | None:
    """Give the config of the work that is being done, if it has one."""
    return _IN_USE.get()


def _document(path: Path) -> dict[str, object]:
    text = read_text(path, _MOST_BYTES).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SwdaeError(
            f'{path}: this is not valid TOML: {error}. Put texts like "50n" and keys like "v(out)" in straight quotes, '
            "and write paths with /."
        ) from None


def _section(name: str, entries: object) -> dict[str, object]:
    if not isinstance(entries, dict):
        raise SwdaeError(f"{name} is a command. Write its own options under the line [{name}].")
    return entries


def _options(entries: dict[str, object], folder: Path) -> Texts:
    options: Texts = {}
    for key, value in entries.items():
        flag = _flag(key)
        if flag not in OPTIONS:
            raise _unknown_key(key)
        if flag in options:
            raise SwdaeError(f"{key} is given twice, with hyphens and with underscores.")
        form = OPTIONS[flag].form
        options[flag] = [_located(text, form, folder) for text in _texts(key, value, form)]
        form.read(options[flag], key)  # a bad value is reported here, where its file is known
    return options


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _unknown_key(key: str) -> SwdaeError:
    known = [*(flag.removeprefix("--") for flag in OPTIONS), *COMMANDS]
    advice = "The keys are the long options that --help lists, without their dashes."
    if close := difflib.get_close_matches(key.lower(), known, n=1):
        advice = f"Did you mean {close[0]!r}?"
    return SwdaeError(f"no command takes the key {key!r}. {advice}")


def _texts(key: str, value: object, form: Form) -> list[str]:
    if form == Form.FLAG:
        if not isinstance(value, bool):
            raise SwdaeError(f"{key} must be true or false, without quotes, not {value!r}.")
        return [str(value).lower()]
    entries = [value]
    if isinstance(value, list):
        entries = value
    if form.repeats:
        return [text for entry in entries for text in _entry_texts(key, entry)]
    if form == Form.PHASES:
        return [",".join(_text(key, entry) for entry in entries)]
    if len(entries) != 1:
        raise SwdaeError(f"{key} takes one value, not a list of {len(entries)}.")
    return [_text(key, entries[0])]


def _entry_texts(key: str, entry: object) -> list[str]:
    if not isinstance(entry, dict):
        return [_text(key, entry)]
    texts = []
    for name, value in _flattened(entry):
        if _is_stray_option(name, value):
            raise SwdaeError(f"{name} is an option, but stands in the table [{key}]. Move it above the first table.")
        texts.append(f"{name}={_text(f'{key}.{name}', value)}".removesuffix("="))
    return texts


def _flattened(table: dict[str, object]) -> Iterator[tuple[str, object]]:
    """TOML takes a name with a dot, like S1.Ron, for a table within a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{inner}", entry) for inner, entry in _flattened(value))
        else:
            yield name, value


def _is_stray_option(name: str, value: object) -> bool:
    """A table runs on to the next one. A word like duty may well name a value or a column, but dead-time does not."""
    flag = _flag(name)
    has_two_words = "-" in flag.removeprefix("--")
    return flag in OPTIONS and (has_two_words or isinstance(value, list | bool))


def _text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise SwdaeError(f"{key} must be a number or a text in quotes, not {value!r}.")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")  # so that 1e3 can be a count
    text = str(value).strip()
    if any(character < " " for character in text):
        raise SwdaeError(f"{key}: {text!r} holds a control character. Write paths with /, or in 'single quotes'.")
    return text


def _located(text: str, form: Form, folder: Path) -> str:
    """Let a relative path start from the config's folder."""
    path = os.path.join(folder, os.path.expanduser(text))
    is_table_of_values = form == Form.VALUES and ("=" not in text or os.path.isfile(path))
    if form in (Form.PATH, Form.PATHS) or is_table_of_values:
        return path
    return text
