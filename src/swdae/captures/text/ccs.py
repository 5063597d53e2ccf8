"""Memory saved by Code Composer Studio: a line that describes it, and then a word on each line."""

import re

import numpy as np

from swdae._errors import SwdaeError, warn
from swdae._text import open_text
from swdae.captures.columns import Columns
from swdae.captures.request import Request

# A fixed number, the format, the address, the page, the length and perhaps a further format.
_HEADER = re.compile(rb"1651 [1-49]( [0-9a-fA-F]+){3,4} *[\r\n]+ *\S+ *[\r\n]")
_HEXADECIMAL = re.compile(r"0[xX]([0-9a-fA-F]{1,16})")
_DECIMAL = re.compile(r"(?i)[-+]?((0|[1-9]\d*)(\.\d*)?(e[-+]?\d+)?|nan|inf(inity)?)")  # 0012 may be hexadecimal


def recognises(head: bytes, suffix: str) -> bool:
    """Whether the file starts with that line."""
    return bool(_HEADER.match(head))


def read(request: Request) -> Columns:
    """Read the words as one channel."""
    with open_text(request.path) as file:
        _, *words = [line.strip() for line in file.read().rstrip().split("\n")]
    values = np.array([_value(word, f"{request.place}, line {line}") for line, word in enumerate(words, 2)])
    interval = request.take_interval("memory saved by Code Composer Studio has no times")
    if _HEXADECIMAL.fullmatch(words[0]):
        warn(
            f"{request.place}: the hexadecimal words are read as signed integers. "
            "If they are unsigned or floating-point numbers, save the memory in that format."
        )
    return Columns(interval * np.arange(len(values), dtype=np.float64), {"CH1": values}, {"CH1": ""})


def _value(word: str, place: str) -> float:
    if _DECIMAL.fullmatch(word):
        return float(word)
    match = _HEXADECIMAL.fullmatch(word)
    if match is None:
        raise SwdaeError(f"{place}: {word[:40]!r} is not a plain number. Save the memory as integers or floats.")
    size = 1 << (max(len(match[1]) // 2, 1) - 1).bit_length()  # in bytes: a leading zero may pad the digits
    unsigned = int(match[1], 16)
    if unsigned >> (8 * size - 1) == 1:
        return float(unsigned - 256**size)
    return float(unsigned)
