"""Columns whose cells are more than numbers: ``10%``, ``1.5 mA`` or ``TRUE``."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from swdae._arrays import Array
from swdae.captures.text.cells import is_number, is_value
from swdae.captures.text.table import Column, Row, Table
from swdae.captures.units import FRACTION, Unit, read_unit

_SUFFIXED = r"^(.*[\d.,])\s*([^\d\s.,]+)$"
_TRUTHS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0"}
_LAST_ROWS = 3  # the table is at the end of the leading lines, below any notes


def as_numbers(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """Give the rows with bare numbers in such columns, and each such column's SI unit."""
    filled = [k for k, row in enumerate(rows) if any(map(is_number, row))]
    rows, bases = [list(row) for row in rows], {}
    for j in range(len(rows[0])):
        endings = [_parts(rows[k][j]) for k in filled[-_LAST_ROWS:] if not is_value(rows[k][j])]
        units = {parts and parts[1] for parts in endings}
        bare = sum(is_number(rows[k][j]) for k in filled[-_LAST_ROWS:])
        if len(endings) < bare or len(units) != 1 or (base := units.pop()) is None:
            continue
        bases[j] = base
        for k in filled:
            if parts := _parts(rows[k][j]):
                rows[k][j] = parts[0]
    return rows, bases


def with_cell_units(table: Table, bases: dict[int, str]) -> Table:
    """Mark those columns. What a cell says of its unit counts for more than the heading."""

    def marked(column: Column) -> Column:
        if column.index not in bases:
            return column
        return replace(column, unit=Unit(bases[column.index]), spelled=True)

    return replace(table, time=table.time and marked(table.time), channels=tuple(map(marked, table.channels)))


def without_units(text: pl.Series, base: str | None) -> tuple[pl.Series, Array]:
    """Give the cells' numbers, and what to divide each by. That is NaN for a cell that lacks the column's unit."""
    if not base:
        return text.str.to_lowercase().replace(_TRUTHS), np.ones(len(text))
    parts = text.str.extract_groups(_SUFFIXED).struct.unnest()
    numbers, suffixes = parts.to_series(0), parts.to_series(1).fill_null("")
    divisors = np.full(len(text), np.nan)
    for suffix in suffixes.unique():
        unit = _unit(suffix)
        if unit.base == base:
            divisors[(suffixes == suffix).to_numpy()] = 10.0**-unit.power
    return numbers.zip_with(pl.Series(np.isfinite(divisors)), text), divisors


def _unit(suffix: str) -> Unit:
    if suffix == "%":
        return Unit(FRACTION, -2)
    return read_unit(suffix)


def _parts(cell: str) -> tuple[str, str] | None:
    """Give a cell's number and its SI unit."""
    if cell.lower() in _TRUTHS:
        return _TRUTHS[cell.lower()], ""
    match = re.match(_SUFFIXED, cell)
    if match and is_number(match[1]) and (base := _unit(match[2]).base):
        return match[1], base
    return None
