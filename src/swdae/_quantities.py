"""Numbers with SI prefixes, and tables of them, as people type and read them."""

import math
import re
from decimal import Decimal

from swdae._errors import SwdaeError

PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}

_POWERS = PREFIXES | {"": 0}
_WRITTEN_PREFIXES = dict(zip(range(-5, 5), ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))
"""By the power of a thousand."""
_LEAST_PREFIXED, _BEYOND_PREFIXED = 1e-15, 1e15
"""The range that those prefixes cover."""
_QUANTITY = re.compile(
    rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{{1,3}})?)\s*((?i:meg)|[{''.join(PREFIXES)}])?(?:s|V|A|F|H|Hz|Ω|(?i:ohm))?"
)


def parse_quantity(text: str, place: str) -> float:
    """Read a number such as ``300n``, ``2.5 ms`` or ``1Meg``. ``M`` is mega and ``m`` is milli."""
    match = _QUANTITY.fullmatch(text.strip())
    if match:
        number, prefix = match.groups("")
        if prefix.lower() == "meg":
            prefix = "M"
        value = float(Decimal(number).scaleb(_POWERS[prefix]))
        if math.isfinite(value):
            return value
    raise SwdaeError(f"{place}: {text!r} is not a number. Write it like 0.05, 2e-6 or 300n.")


def format_quantity(value: float, unit: str = "", digits: int = 3) -> str:
    """Write a number for reading: with an SI prefix if it has a unit."""
    value = float(f"{value:.{digits}g}")
    if not unit or not _LEAST_PREFIXED <= abs(value) < _BEYOND_PREFIXED:
        return f"{value:g} {unit}".rstrip()
    power = math.floor(math.log10(abs(value)) / 3)
    mantissa = value / 1000.0**power
    return f"{mantissa:.{max(digits, 3)}g} {_WRITTEN_PREFIXES[power]}{unit}"


def aligned(rows: list[list[str]]) -> list[str]:
    """Lay out a table in columns."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["  " + "".join(map(str.ljust, row, widths)).rstrip() for row in rows]
