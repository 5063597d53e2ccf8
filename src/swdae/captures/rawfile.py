"""Transients in the .raw files of ngspice and LTspice."""

import re

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError
from swdae._text import PathLike, open_binary
from swdae.captures.columns import Columns


def is_raw(head: bytes) -> bool:
    """Whether a file starts as a .raw file does."""
    plain = head.replace(b"\0", b"").removeprefix(b"\xff\xfe")
    return plain.startswith(b"Title:") and b"Plotname:" in plain


def read_raw(path: PathLike) -> Columns:
    """Read the first transient of a binary or ASCII file."""
    with open_binary(path) as file:
        data = file.read()
    wide, offset = b"\0" in data[:8], 0
    encoding = "utf-16-le" if wide else "latin-1"
    ends = re.compile(
        b"|".join(
            re.escape(f"\n{word}:{end}".encode(encoding)) for word in ("Binary", "Values") for end in ("\n", "\r\n")
        )
    )
    try:
        while match := ends.search(data, offset):
            header = data[offset : match.end()].decode(encoding).replace("\r", "")
            fields = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^([\w. ]+):(.*)$", header)}
            variables = re.findall(r"(?m)^\s+\d+\s+(\S+)\s+(\S+)", header.split("\nVariables:")[1])
            table, offset = _table(data, match.end(), fields, len(variables), encoding)
            if variables[0][0].lower() == "time":
                if "stepped" in fields["flags"].lower():
                    raise SwdaeError(f"{path}: this file holds the runs of a .step. Simulate one of them alone.")
                ltspice = wide or "ltspice" in fields.get("command", "").lower()
                time = (np.abs(table[0]) if ltspice else table[0]) + float(fields.get("offset", 0))
                units = {
                    name: "V" if "voltage" in kind else "A" if "current" in kind else "" for name, kind in variables[1:]
                }
                return Columns(time, dict(zip(units, table[1:], strict=True)), units)
    except SwdaeError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError):
        raise SwdaeError(f"{path}: this .raw file is damaged or cut short.") from None
    raise SwdaeError(f"{path}: this .raw file holds no transient analysis.")


def _table(data: bytes, start: int, fields: dict[str, str], count: int, encoding: str) -> tuple[list[Array], int]:
    """Give one plot's columns, and where the next plot starts."""
    points, flags = int(fields["no. points"]), fields["flags"].lower()
    if points < 0:
        raise ValueError
    if "binary" not in fields:
        stop = data.find("Title:".encode(encoding), start)
        stop = len(data) if stop < 0 else stop
        words = [word.partition(",")[0] for word in data[start:stop].decode(encoding).split()]
        return list(np.array(words, dtype=float).reshape(points, count + 1).T[1:].copy()), stop
    single = (encoding != "latin-1" or "ltspice" in fields.get("command", "").lower()) and "double" not in flags
    kinds = ["<c16"] * count if "complex" in flags else ["<f8"] + ["<f4" if single else "<f8"] * (count - 1)
    if "fastaccess" in flags:
        record = np.dtype([(str(k), kind, (points,)) for k, kind in enumerate(kinds)])
        rows = np.frombuffer(data, record, 1, start)
    else:
        rows = np.frombuffer(data, np.dtype([(str(k), kind) for k, kind in enumerate(kinds)]), points, start)
    return [np.ravel(rows[str(k)].real).astype(float) for k in range(count)], start + rows.nbytes
