"""The table of fitted values: ``part,stated,value,std``."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swdae._errors import SwdaeError
from swdae._quantities import parse_quantity
from swdae._text import PathLike, read_text
from swdae.captures.cells import could_be_grouped, split
from swdae.captures.containers import read_parquet
from swdae.files.output import as_text, write_table
from swdae.fitting.parts import Part

_MOST_BYTES = 2**24
_SEPARATORS = ",;\t| "


class TableValue(NamedTuple):
    """A value, and whether the table gives it a deviation."""

    value: float
    uncertain: bool


def write_parts(draft: Path, parts: Mapping[str, Part]) -> None:
    """Write the table to a `staged` path."""
    numbers = {
        field: np.array([getattr(part, field) for part in parts.values()]) for field in ("stated", "value", "std")
    }
    write_table(draft, [{"part": np.array([as_text(name) for name in parts], dtype=str), **numbers}])


def read_parts(path: PathLike) -> dict[str, TableValue]:
    """Read a table with the columns `part` and `value`, as it was written or as a spreadsheet saves it."""
    separator, rows = _rows(path)
    start = next((k for k, row in enumerate(rows) if _is_heading(row)), None)
    if start is None:
        raise SwdaeError(f"{path}: there is no heading with the columns part and value. Write the table with --parts.")
    heading, found = [cell.lower() for cell in rows[start]], {}
    for line, row in enumerate(rows[start + 1 :], start + 2):
        if not any(row) or row[0].startswith("#"):
            continue
        place = f"{path}, line {line}"
        if any(row[len(heading) :]):
            raise SwdaeError(f"{place}: there are more cells than headings.")
        cells = dict(zip(heading, row, strict=False))
        name = cells.get("part", "").removeprefix("'")
        if not name or name in found:
            raise SwdaeError(f"{place}: each row needs the name of a part, and each part may come once.")
        deviation = _number(cells.get("std") or "0", separator, place)
        found[name] = TableValue(_number(cells.get("value", ""), separator, place), deviation > 0)
    if not found:
        raise SwdaeError(f"{path}: the table has no rows.")
    return found


def _rows(path: PathLike) -> tuple[str, list[list[str]]]:
    if Path(path).suffix.lower() in (".parquet", ".pq"):
        columns = read_parquet(path)
        body = zip(*(column.tolist() for column in columns.values()), strict=True)
        return ",", [list(columns), *([str(cell) for cell in row] for row in body)]
    lines = read_text(path, _MOST_BYTES).split("\n")
    separator = _separator(lines)
    return separator, [split(line, separator) for line in lines]


def _separator(lines: list[str]) -> str:
    """Take the separator from the heading, as values like 4k or 100u do not look like numbers."""
    for line in lines:
        for separator in _SEPARATORS:
            if _is_heading(split(line, separator)):
                return separator
    return _SEPARATORS[0]


def _is_heading(row: list[str]) -> bool:
    return {"part", "value"} <= set(map(str.lower, row))


def _number(cell: str, separator: str, place: str) -> float:
    if "," in cell and could_be_grouped(cell) and separator != ";":
        raise SwdaeError(f"{place}: {cell} could have a decimal mark or a thousands separator. Write it with a point.")
    return parse_quantity(cell.replace(",", ".").replace("−", "-"), place)
