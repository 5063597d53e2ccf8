"""Every option of the commands that take a MODEL: its topic in the help, and the form of its value."""

from enum import Enum, auto
from pathlib import Path
from typing import Any

from swdae.options.texts import given_values, numbers, pairs, quantity, whole

COMMANDS = ("check", "simulate", "estimate", "study", "export", "netlist")


class Form(Enum):
    """What an option takes."""

    FLAG = auto()
    TEXT = auto()
    PHASES = auto()
    """One text, whose entries are separated by commas."""
    QUANTITY = auto()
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


TOPICS: dict[str, dict[str, Form]] = {
    "Model": {
        "--set": Form.VALUES,
        "--ideal": Form.FLAG,
        "--dialect": Form.TEXT,
        "--library": Form.PATHS,
        "--generic": Form.FLAG,
        "--ignore": Form.TEXTS,
    },
    "Switching": {
        "--gate": Form.PAIRS,
        "--duty": Form.PAIRS,
        "--duty-lag": Form.COUNT,
        "--dead-time": Form.QUANTITY,
        "--switching": Form.PATH,
        "--gate-threshold": Form.QUANTITY,
        "--gate-hysteresis": Form.QUANTITY,
        "--gate-delay": Form.QUANTITY,
    },
    "Sensors and sampling": {
        "--measure": Form.PAIRS,
        "--input": Form.PAIRS,
        "--noise": Form.NUMBERS,
        "--sample": Form.PHASES,
        "--every": Form.COUNT,
        "--average": Form.QUANTITY,
    },
    "What is uncertain": {
        "--unknown": Form.TEXTS,
        "--tolerance": Form.NUMBERS,
        "--process-noise": Form.NUMBERS,
    },
    "The start": {
        "--start": Form.TEXT,
        "--initial": Form.NUMBERS,
        "--initial-std": Form.NUMBERS,
    },
    "The capture": {
        "--scale": Form.NUMBERS,
        "--offset": Form.NUMBERS,
        "--shift": Form.QUANTITY,
        "--from": Form.QUANTITY,
        "--to": Form.QUANTITY,
        "--decimate": Form.COUNT,
        "--interval": Form.QUANTITY,
        "--run": Form.COUNT,
        "--hold": Form.FLAG,
    },
    "Impulses": {
        "--impulses": Form.PATH,
        "--spike-width": Form.QUANTITY,
        "--impulse-noise": Form.NUMBERS,
        "--no-impulses": Form.FLAG,
    },
    "The estimator": {
        "--method": Form.TEXT,
        "--fit": Form.FLAG,
        "--outliers": Form.QUANTITY,
        "--window": Form.COUNT,
        "--delay": Form.QUANTITY,
    },
    "The verdict": {
        "--need": Form.NUMBERS,
        "--choose": Form.FLAG,
        "--sweep": Form.TEXT,
        "--weight": Form.NUMBERS,
    },
    "Time": {
        "--stop": Form.QUANTITY,
        "--step": Form.QUANTITY,
        "--settle": Form.QUANTITY,
    },
    "The runs": {
        "--runs": Form.COUNT,
        "--seed": Form.COUNT,
        "--workers": Form.COUNT,
        "--scheduler": Form.TEXT,
    },
    "The C code": {
        "--name": Form.TEXT,
        "--precision": Form.TEXT,
        "--max-step": Form.QUANTITY,
    },
    "Results": {
        "--output": Form.PATH,
        "--probe": Form.TEXTS,
        "--compare": Form.PAIRS,
        "--parts": Form.PATH,
        "--report": Form.PATH,
        "--plot": Form.PATH,
        "--json": Form.FLAG,
    },
}
"""In the order of the help."""

FORMS = {flag: form for options in TOPICS.values() for flag, form in options.items()}

_POSITIVE = ("--average", "--interval", "--spike-width")
_RELEASED_KEYWORDS = {"--gate": "gates", "--input": "inputs", "--set": "values", "--library": "libraries"}


def keyword_of(flag: str) -> str:
    """Give the name that Python calls have for an option."""
    return _RELEASED_KEYWORDS.get(flag, flag.removeprefix("--").replace("-", "_"))


def value_of(flag: str, parsed: Any) -> object:
    """Give what a Python call takes for an option as the command line parsed it: counts and paths are read by then."""
    match FORMS[flag]:
        case Form.QUANTITY:
            return quantity(parsed, flag, positive=flag in _POSITIVE)
        case Form.PAIRS:
            return pairs(parsed)
        case Form.NUMBERS:
            return numbers(parsed, flag)
        case Form.VALUES:
            return given_values(parsed)
    if isinstance(parsed, Enum):
        return parsed.value
    return parsed
