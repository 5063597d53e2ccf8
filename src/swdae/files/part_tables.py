"""The table of fitted values: ``part,stated,value,std``, and a column ``corr(NAME)`` for each uncertain value."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swdae._errors import SwdaeError, listing, warn
from swdae._quantities import parse_quantity
from swdae._text import PathLike
from swdae.captures.text.cells import SPACES, find_decimal_mark, is_number
from swdae.files.output import as_text, write_table
from swdae.files.rows import Row, Rows, is_error, read_rows
from swdae.fitting.model.parameters import Part

_NUMERIC = ("stated", "value", "std")
_COLUMNS = ("part", "unit", *_NUMERIC)
_CORRELATION = re.compile(r"corr\((.+)\)")
_PLAIN_UNITS = ("", "-", "1", "W", "S", "°C", "K/W", "J/K", "V/V", "A/V", "V/A")
"""Units with no prefix, beside those that any number may end in."""
_PREFIXED_UNIT = re.compile(r"(?:[pnuµμmkKM]|(?i:meg))(?:[FHVAΩs]|(?i:ohms?))?")
_UNIT_OR_PREFIX = ("m", "K", "T", "G", "f")


class TableValue(NamedTuple):
    """A value, its standard deviation or zero, and the correlation of its error with the others'."""

    value: float
    std: float
    correlations: Mapping[str, float]


def write_parts(draft: Path, parts: Mapping[str, Part]) -> None:
    """Write the table to a `staged` path."""
    numbers = {field: np.array([getattr(part, field) for part in parts.values()]) for field in _NUMERIC}
    for name in (name for name, part in parts.items() if part.correlations):
        numbers[f"corr({name})"] = np.array([part.correlations.get(name, 0.0) for part in parts.values()])
    write_table(draft, [{"part": np.array([as_text(name) for name in parts], dtype=str), **numbers}])


def read_parts(path: PathLike) -> dict[str, TableValue]:
    """Read a table with the columns `part` and `value`, as it was written, typed, or saved by a spreadsheet."""
    table = read_rows(path, _is_heading)
    if table is None:
        raise SwdaeError(f"{path}: there is no heading with the columns part and value. Write the table with --parts.")
    rows = _part_rows(table, path)
    if not rows:
        raise SwdaeError(f"{path}: the table has no rows.")
    numbers = [(line, _number_and_suffix(row.get(key, ""))[0]) for line, row in rows.items() for key in _NUMERIC]
    mark = None
    if table.separator:
        mark = find_decimal_mark(numbers, table.separator, str(path))
    commas_are_in_doubt = table.separator == "," and not any("." in number for _, number in numbers)
    found, lines = {}, dict[str, int]()
    for line, row in rows.items():
        place, name = f"{path}, line {line}", row.get("part", "").removeprefix("'")
        if not name:
            raise SwdaeError(f"{place}: each row needs the name of a part.")
        spelling = name if "(" in name else name.lower()  # a model of matrices may have the states v and V
        if lines.setdefault(spelling, line) != line:
            raise SwdaeError(f"{place}: {name} is on line {lines[spelling]} too, and each part may come once.")
        if commas_are_in_doubt:
            _check_not_split(table.body[line], _keys(table.heading).index("value"), place)
        deviation = _quantity(
            row.get("std", "").strip("±% ") or "0", row["unit"] * ("%" not in row.get("std", "")), mark, place
        )
        cells = zip(map(_CORRELATION.fullmatch, table.heading), table.body[line], strict=False)
        correlations = {other[1]: _correlation(cell, mark, place) for other, cell in cells if other and cell}
        if "%" in row.get("std", ""):
            deviation *= abs(_quantity(row.get("value", ""), row["unit"], mark, place)) / 100
        found[name] = TableValue(_quantity(row.get("value", ""), row["unit"], mark, place), deviation, correlations)
    return found


def _correlation(cell: str, mark: str | None, place: str) -> float:
    value = _quantity(cell, "", mark, place)
    if abs(value) > 1 + 1e-9:  # which allows for rounding
        raise SwdaeError(f"{place}: a correlation lies between -1 and 1, but one is {cell}.")
    return value


def _key_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as ``Value (µH)``."""
    key, unit = heading, ""
    if bracketed := re.fullmatch(r"(\w+)\s*[(\[](.*)[)\]]", heading):
        key, unit = bracketed.groups()
    return {"units": "unit"}.get(key.lower(), key.lower()), unit.strip()


def _keys(heading: Row) -> list[str]:
    return [_key_and_unit(cell)[0] for cell in heading]


def _is_heading(row: Row) -> bool:
    return {"part", "value"} <= set(_keys(row))


def _holds_units(cells: list[str]) -> bool:
    """Whether a column scales the values, whatever its heading is: some cell is a prefix, alone or on a unit."""
    return any(_PREFIXED_UNIT.fullmatch(unicodedata.normalize("NFC", cell).strip("[]() ")) for cell in cells)


def _part_rows(table: Rows, path: PathLike) -> dict[int, dict[str, str]]:
    """Give the cells of each part by their columns, and a notice for all else."""
    keys = _keys(table.heading)
    for k, key in enumerate(keys):
        if key not in _COLUMNS and _holds_units([row[k] for row in table.body.values() if k < len(row)]):
            keys[k] = "unit"
    for key in ("part", "value", "std", "unit"):
        if keys.count(key) > 1:
            raise SwdaeError(f"{path}: {keys.count(key)} columns are named {key}. Rename or delete all but one.")
    common_unit = _key_and_unit(table.heading[keys.index("value")])[1]
    rows = {}
    for line, row in table.body.items():
        place, filled = f"{path}, line {line}", [cell for cell in row if cell]
        if row[0].startswith("#") and not is_error(row[0]):
            continue
        is_remark = len(filled) == 1 and re.fullmatch(r"[^\W\d_]+:? [^\W\d].*", filled[0])
        if is_remark:
            warn(f"{place}: {filled[0][:40]!r} is taken as a remark, and is not used.")
            continue
        if any(row[len(keys) :]):
            raise SwdaeError(f"{place}: there are more cells than headings. Write decimal marks as points.")
        cells = dict(zip(keys, row, strict=False))
        cells["unit"] = cells.get("unit") or common_unit
        if common_unit not in ("", cells["unit"]):
            raise SwdaeError(f"{place}: the unit is {cells['unit']}, but the heading says {common_unit}.")
        rows[line] = cells
    filled_columns = {k for line in rows for k, cell in enumerate(table.body[line]) if cell}
    if unused := [
        table.heading[k] or f"column {k + 1}"
        for k in sorted(filled_columns)
        if keys[k] not in _COLUMNS and not _CORRELATION.fullmatch(table.heading[k])
    ]:
        warn(f"{path}: these columns are not used: {listing(unused)}.")
    return rows


def _check_not_split(row: Row, column: int, place: str) -> None:
    """In a table with no decimal point, the cells 6 and 5 may be one number with a decimal comma."""
    whole, after = [*row[column : column + 2], "", ""][:2]
    if not re.fullmatch(r"[-+]?\d+", whole) or not re.fullmatch(r"0*[1-9]\d*(?:[eE][-+]?\d+)?\D*", after):
        return
    doubt = f"{place}: {whole},{after} could be one number with a decimal comma, or two cells."
    advice = f"Write the value with a point, as {whole}.{after} or {whole}.0."
    raise SwdaeError(f"{doubt} {advice}")


def _number_and_suffix(cell: str) -> tuple[str, str]:
    """Split ``4,7 kΩ`` after its last digit."""
    text = unicodedata.normalize("NFC", cell).replace("−", "-")  # which gives the ohm sign one spelling
    suffix = re.split(r"[\d.,]", text)[-1]
    return text.removesuffix(suffix), suffix.strip()


def _quantity(cell: str, unit: str, mark: str | None, place: str) -> float:
    """Read a cell whose decimal `mark` is known. A typed cell has none."""
    number, suffix = _number_and_suffix(cell)
    unit = unicodedata.normalize("NFC", unit)
    if not is_number(number):
        raise SwdaeError(f"{place}: {cell[:40]!r} is not a number. Write it like 0.05, 2e-6 or 300n.")
    if unit in _UNIT_OR_PREFIX:
        raise SwdaeError(f"{place}: {unit} could be a unit or a prefix. Write the value in SI units, with no unit.")
    if unit not in (suffix, *_PLAIN_UNITS):
        suffix += unit
    if mark is None and "," in number:
        raise SwdaeError(f"{place}: {cell} is text, whose comma could be a decimal mark or a thousands separator.")
    grouping = "." if mark == "," else ","
    digits = re.sub(rf"[{grouping}]|{SPACES}", "", number).replace(",", ".")
    return parse_quantity(f"{digits} {suffix}".strip(), place)
