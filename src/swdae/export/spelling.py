"""Users' names and our numbers, spelled so that C takes them as nothing else."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np

from swdae._errors import SwdaeError
from swdae.export.precision import Precision

_LONGEST_IDENTIFIER = 48
"""With its prefix and a number, it stays within the 63 characters that C99 tells apart."""
_LINE = 116


def identifier(name: str) -> str:
    """Keep the letters and digits, joined by underscores."""
    return "_".join(re.findall(r"[A-Za-z0-9]+", name))[:_LONGEST_IDENTIFIER].rstrip("_")


def distinct(names: Iterable[object]) -> list[str]:
    """Give each name an identifier of its own, which needs a prefix."""
    found: dict[str, None] = {}
    for number, name in enumerate(names):
        wanted = identifier(str(name)) or str(number)
        while wanted in found:
            wanted += f"_{number}"
        found[wanted] = None
    return list(found)


def constants(prefix: str, names: Iterable[object]) -> list[str]:
    """Give each name a constant of its own."""
    return [f"{prefix}_{each}" for each in distinct(identifier(str(name)).upper() for name in names)]


def comment(text: object) -> str:
    """Make text harmless in a comment: it can neither end it, nor join lines, nor hold a trigraph."""
    plain = re.sub(r"[^ -~]", "_", str(text).replace("Ω", "Ohm").replace("µ", "u").replace("\\", "/"))
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain).rstrip()


def string(text: object) -> str:
    """Give a string literal of the text's UTF-8 bytes."""
    encoded = str(text).encode("utf-8", "replace")
    return '"' + re.sub(rb'[^ -~]|["\\?]', lambda match: b"\\%03o" % match[0][0], encoded).decode() + '"'


def number(value: float, precision: Precision) -> str:
    """Give the shortest literal that reads back as the rounded value."""
    if not abs(value) <= np.finfo(precision.real).max:
        raise SwdaeError(f"The code needs the number {value:g}, which {precision.name} precision cannot hold.")
    rounded = precision.real(value)
    if abs(rounded) < np.finfo(precision.real).tiny:  # compilers warn of a subnormal literal
        return "0"
    return f"{rounded!s}{precision.suffix}"


def initialiser(values: object, indent: int, precision: Precision) -> str:
    """Give a number or an array in braces, with each of a matrix's rows on a line of its own."""
    array = np.asarray(values)
    if array.ndim == 0 and array.dtype.kind == "i":
        return str(array)
    if array.ndim == 0:
        return number(float(array), precision)
    inner, margin = [initialiser(each, indent + 4, precision) for each in array], " " * (indent + 4)
    if array.ndim == 1:
        return "{" + f"\n{margin}".join(textwrap.wrap(", ".join(inner), _LINE - indent - 4)) + "}"
    return "{\n" + "".join(f"{margin}{each},\n" for each in inner) + " " * indent + "}"
