"""Tektronix's .isf files: a header of text before each curve. RigolWFM overlooks their signs, units and names."""

import re

import numpy as np

from swdae._errors import SwdaeError, warn
from swdae.captures.columns import Columns, base_of, joined, to_si
from swdae.captures.units import read_unit

CURVE = re.compile(rb":CURVE? +#([1-9])")

_FIELD = re.compile(r'(\w+) +("[^"]*"|[^;]*)')
_KINDS = {"RI": "i", "RP": "u", "FP": "f"}


def read_curves(content: bytes, place: str) -> Columns:
    """Read each curve of a file as a channel."""
    parts: dict[str, Columns] = {}
    position = 0
    while curve := CURVE.search(content, position):
        header = content[position : curve.start()].decode("latin-1")
        start = curve.end() + int(curve[1])
        position = start + int(content[curve.end() : start])
        if position > len(content):
            raise SwdaeError(f"{place}: this file is damaged or cut short.")
        fields = {key.upper(): value.strip('" \r\n') for key, value in _FIELD.findall(header)}
        name = _name(_field(fields, "WFI", ""), len(parts) + 1)
        if name in parts:
            raise SwdaeError(f"{place}: {name} comes twice. Save each curve to its own file.")
        parts[name] = _channel(fields, content[start:position], name, place)
    return joined(list(parts.values()))


def _field(fields: dict[str, str], key: str, default: str | None = None) -> str:
    """Give a field by the short form of its key."""
    value = next((value for name, value in fields.items() if name.startswith(key)), default)
    if value is None:
        raise ValueError(f"its header has no {key}")
    return value


def _name(description: str, position: int) -> str:
    if source := re.match(r"(?i)(ch|math|ref)\d+", description):
        return source[0].upper()
    return f"CH{position}"


def _channel(fields: dict[str, str], curve: bytes, name: str, place: str) -> Columns:
    def number(key: str, default: str | None = None) -> float:
        return float(_field(fields, key, default))

    along = read_unit(_field(fields, "XUN", "s"))
    if along.base == "Hz":
        raise SwdaeError(f"{place}: {name} is a spectrum, not a trace in time.")
    order = "<" if _field(fields, "BYT_O", "MSB").upper() == "LSB" else ">"
    kind = _KINDS[_field(fields, "BN_F", "RI").upper()]
    counts = np.frombuffer(curve, f"{order}{kind}{_field(fields, 'BYT_N', '2')}").astype(float)
    counts = counts[: int(number("NR_P", "0")) or None]
    positions = np.arange(len(counts)) - number("PT_O", "0")
    if _field(fields, "PT_F", "Y").upper().startswith("ENV"):
        warn(f"{place}: {name} is an envelope. The middle of each minimum and maximum is taken.")
        counts, positions = counts.reshape(-1, 2).mean(axis=1), positions[::2]
    time = number("XZE", "0") + number("XIN") * positions
    values = number("YZE", "0") + number("YMU") * (counts - number("YOF", "0"))
    unit = read_unit(_field(fields, "YUN", "V"))
    return Columns(to_si(time, along), {name: to_si(values, unit)}, {name: base_of(unit)})
