"""What is declared about an option: the form of its value, and how each command takes it."""

from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from swdae.options.texts import given_values, numbers, pairs, quantity, whole

_RELEASED_KEYWORDS = {"--gate": "gates", "--input": "inputs", "--set": "values", "--library": "libraries"}


class Form(Enum):
    """What an option takes."""

    FLAG = auto()
    TEXT = auto()
    PHASES = auto()
    """One text, whose entries are separated by commas."""
    QUANTITY = auto()
    POSITIVE = auto()
    """A quantity above zero."""
    COUNT = auto()
    PATH = auto()
    TEXTS = auto()
    PATHS = auto()
    PAIRS = auto()
    """Each is NAME=TEXT, or a name alone."""
    NUMBERS = auto()
    """Each is NAME=NUMBER, or a number alone."""
    VALUES = auto()
    """Each is NAME=NUMBER, or a file."""

    @property
    def repeats(self) -> bool:
        return self in (Form.TEXTS, Form.PATHS, Form.PAIRS, Form.NUMBERS, Form.VALUES)

    def read(self, texts: list[str], flag: str) -> object:
        """Give what a Python call takes for these texts. An option that does not repeat has one."""
        match self:
            case Form.FLAG:
                return texts[0] == "true"
            case Form.TEXT | Form.PHASES:
                return texts[0]
            case Form.QUANTITY:
                return quantity(texts[0], flag)
            case Form.POSITIVE:
                return quantity(texts[0], flag, positive=True)
            case Form.COUNT:
                return whole(texts[0], flag)
            case Form.PATH:
                return Path(texts[0])
            case Form.TEXTS:
                return texts
            case Form.PATHS:
                return [Path(text) for text in texts]
            case Form.PAIRS:
                return pairs(texts)
            case Form.NUMBERS:
                return numbers(texts, flag)
            case Form.VALUES:
                return given_values(texts)


class Use(NamedTuple):
    """An option in the help of some `commands`, whose names are separated by spaces."""

    commands: str
    metavar: str
    help: str
    default: str | int | None = None
    choices: tuple[str, ...] = ()
    required: bool = False


class Option:
    """A flag, the form of its value, and its `Use` by command."""

    def __init__(self, flag: str, form: Form, *uses: Use, short: str | None = None) -> None:
        self.flag, self.form, self.short = flag, form, short
        self.uses = {command: use for use in uses for command in use.commands.split()}


def keyword_of(flag: str) -> str:
    """Give the name that Python calls have for an option."""
    return _RELEASED_KEYWORDS.get(flag, flag.removeprefix("--").replace("-", "_"))
