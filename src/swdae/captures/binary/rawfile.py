"""Transients in the .raw files of ngspice and LTspice."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae._quantities import format_quantity
from swdae._text import open_binary
from swdae.captures.columns import Columns
from swdae.captures.request import Request

_WIDE, _NARROW = "utf-16-le", "latin-1"


@dataclass(frozen=True)
class _Plot:
    """The header of one analysis."""

    fields: dict[str, str]
    variables: list[tuple[str, str]]
    encoding: str

    def has(self, flag: str) -> bool:
        return flag in self.fields["flags"].lower()

    @property
    def from_ltspice(self) -> bool:
        return self.encoding == _WIDE or "ltspice" in self.fields.get("command", "").lower()


def recognises(head: bytes, suffix: str) -> bool:
    """Whether a file starts as a .raw file does."""
    plain = head.replace(b"\0", b"").removeprefix(b"\xff\xfe")
    return plain.startswith(b"Title:") and b"Plotname:" in plain


def read(request: Request) -> Columns:
    """Read one transient of a binary or ASCII file."""
    with open_binary(request.path) as file:
        data = file.read()
    transients: list[list[Columns]] = []
    try:
        for plot, table in _plots(data):
            if plot.variables[0][0].lower() == "time":
                transients.append(_runs(plot, table))
    except (ValueError, KeyError, IndexError, OverflowError):
        if not transients or request.run:
            raise SwdaeError(f"{request.place}: this .raw file is damaged or cut short.") from None
    if not transients:
        raise SwdaeError(f"{request.place}: this .raw file holds no transient analysis.")
    runs = [run for steps in transients for run in steps]
    if request.run is None and len(runs) == len(transients) > 1:
        warn(f"{request.place}: the first of {len(runs)} transients is read. Choose another with --run N.")
        return runs[0]
    return runs[request.take_run([_label(run) for run in runs])]


def _label(run: Columns) -> str:
    if not len(run.time):
        return "empty"
    return f"{len(run.time)} samples up to {format_quantity(run.time[-1], 's')}"


def _plots(data: bytes) -> Iterator[tuple[_Plot, list[Array]]]:
    encoding = _WIDE if b"\0" in data[:8] else _NARROW
    last_lines = [f"\n{word}:{end}" for word in ("Binary", "Values") for end in ("\n", "\r\n")]
    header_end = re.compile(b"|".join(re.escape(line.encode(encoding)) for line in last_lines))
    offset = 0
    while match := header_end.search(data, offset):
        header = data[offset : match.end()].decode(encoding).replace("\r", "")
        fields = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^([\w. ]+):(.*)$", header)}
        variables = re.findall(r"(?m)^\s+\d+\s+(\S+)\s+(\S+)", header.split("\nVariables:")[1])
        plot = _Plot(fields, variables, encoding)
        points = int(fields["no. points"])
        if points < 0:
            raise ValueError
        if "binary" in fields:
            table, offset = _binary_table(data, match.end(), plot, points)
        else:
            table, offset = _text_table(data, match.end(), plot, points)
        yield plot, table


def _runs(plot: _Plot, table: list[Array]) -> list[Columns]:
    """Split a transient where a .step starts its time again."""
    time = table[0]
    if plot.from_ltspice:
        time = np.abs(time)  # the sign is a mark of its compression
    time = time + float(plot.fields.get("offset", 0))
    restarts = []
    if plot.has("stepped"):
        restarts = (np.flatnonzero(time[1:] < time[:-1]) + 1).tolist()
    units = {name: _unit(kind) for name, kind in plot.variables[1:]}
    runs = []
    for start, stop in pairwise([0, *restarts, len(time)]):
        channels = {name: values[start:stop] for name, values in zip(units, table[1:], strict=True)}
        runs.append(Columns(time[start:stop], channels, units))
    return runs


def _unit(kind: str) -> str:
    if "voltage" in kind:
        return "V"
    if "current" in kind:
        return "A"
    return ""


def _text_table(data: bytes, start: int, plot: _Plot, points: int) -> tuple[list[Array], int]:
    """Give one plot's columns, and where the next plot starts."""
    stop = data.find("Title:".encode(plot.encoding), start)
    if stop < 0:
        stop = len(data)
    real_parts = [word.partition(",")[0] for word in data[start:stop].decode(plot.encoding).split()]
    numbered_rows = np.array(real_parts, dtype=float).reshape(points, len(plot.variables) + 1)
    return list(numbered_rows.T[1:].copy()), stop


def _binary_table(data: bytes, start: int, plot: _Plot, points: int) -> tuple[list[Array], int]:
    """Give one plot's columns, and where the next plot starts."""
    count = len(plot.variables)
    if plot.has("complex"):
        kinds = ["<c16"] * count
    elif plot.from_ltspice and not plot.has("double"):
        kinds = ["<f8"] + ["<f4"] * (count - 1)
    else:
        kinds = ["<f8"] * count
    if plot.has("fastaccess"):
        record = np.dtype([(str(k), kind, (points,)) for k, kind in enumerate(kinds)])
        rows = np.frombuffer(data, record, 1, start)
    else:
        record = np.dtype([(str(k), kind) for k, kind in enumerate(kinds)])
        rows = np.frombuffer(data, record, points, start)
    return [np.ravel(rows[str(k)].real).astype(float) for k in range(count)], start + rows.nbytes
