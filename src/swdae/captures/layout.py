"""Find the table in an export: where it starts, and its columns' names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from swdae._errors import SwdaeError, warn
from swdae._quantities import parse_quantity
from swdae.captures.cells import find_decimal_mark, find_separator, is_number, is_value, split
from swdae.captures.units import Unit, read_unit, split_heading, time_rank

_COUNTERS = ("", "index", "sample", "samples", "n", "no", "nr", "#", "point", "row")

Row = list[str]


@dataclass(frozen=True)
class Column:
    """A column of the file. `index` is its position in a line."""

    index: int
    name: str
    unit: Unit | None = None


@dataclass(frozen=True)
class Layout:
    """How to read a file's body, which starts at line `start`, counting from 0."""

    separator: str
    decimal: str
    start: int
    width: int
    time: Column
    channels: tuple[Column, ...]
    mode: int | None
    clocks: tuple[int, ...] = ()
    """Further time columns, which must agree with the first."""
    grid: tuple[float, float] | None = None
    """The start and step of the samples, if the time column only counts them or, at index −1, is absent."""
    interval: float | None = None
    """The sample interval that the header states."""


def find_layout(lines: Sequence[str], place: str) -> Layout:
    """Work out the layout from the file's leading lines."""
    separator = find_separator(lines)
    rows = [split(re.sub(r"^[#%] +", "#", line), separator) for line in lines]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    side = next((k for k, row in enumerate(rows) if _has_side_notes(row)), None)
    start, time, channels, mode, clocks = _beside_notes(rows, side) if side is not None else _below_notes(rows, place)
    columns = [column.index for column in (time, *channels)]
    sample = [*range(start, min(start + 300, len(rows))), *range(start + 300, len(rows), 16)]
    decimal = find_decimal_mark(((k + 1, rows[k][j]) for k in sample for j in columns), separator, place)
    notes = rows[: start + 20 * (side is not None)]
    grid = _stated_grid(notes)
    if grid and not time_rank(time.name) and not _counts(rows[start:], time.index):
        time, channels = Column(-1, "time"), [time, *channels]
    elif not _counts(rows[start:], time.index) or (time.unit and time.unit.base == "s"):
        grid = None
    if not grid:
        time = _checked_time(time, _note(notes, "horizontal units?", 1), place)
    channels = [_checked_channel(c, _note(notes, "vertical units?", c.index), time, place) for c in channels]
    interval = _note(notes, "sample interval", 1).rpartition(":")[2].replace(",", ".")
    stated = (
        float(interval)
        if re.fullmatch(r"[\d.]+(e[-+]?\d+)?", interval, re.IGNORECASE) and is_number(interval)
        else None
    )
    return Layout(separator, decimal, start, width, time, _named_apart(channels), mode, tuple(clocks), grid, stated)


Found = tuple[int, Column, list[Column], int | None, list[int]]


def _has_side_notes(row: Row) -> bool:
    return (
        len(row) >= 5
        and row[0].lower() == "record length"
        and is_number(row[3])
        and is_value(row[4])
        and not is_number(row[2])
    )


def _beside_notes(rows: list[Row], start: int) -> Found:
    """Read the layout in which each channel has three columns of notes, then its times and its values."""
    blocks = [k for k, cell in enumerate(rows[start][:-4]) if cell.lower() == "record length"]
    channels = []
    for k in blocks:
        notes = {row[k].lower(): row[k + 1] for row in rows[start : start + 30]}
        channels.append(Column(k + 4, notes.get("source", ""), read_unit(notes.get("vertical units", ""))))
    return start, Column(3, "time", Unit("s")), channels, None, [k + 3 for k in blocks[1:]]


def _below_notes(rows: list[Row], place: str) -> Found:
    filled = [k for k, row in enumerate(rows) if any(row) and not row[0].startswith(("#", "%"))]
    numbered = [k for k in filled if any(map(is_number, rows[k]))]
    if not numbered:
        raise SwdaeError(f"{place}: no table of numbers was found.")
    first = min(next(j for j, cell in enumerate(rows[k]) if is_number(cell)) for k in numbered[-3:])
    start = _first_data_row(rows, filled, first)
    body = [rows[k] for k in filled if k >= start and is_number(rows[k][first])]
    numeric = [j for j, cells in enumerate(zip(*body, strict=True)) if any(map(is_number, cells))]
    names, units = _headings(rows, start, numeric, place)
    columns = []
    for j, (heading, stated) in enumerate(zip(names, units, strict=True)):
        name, unit = split_heading(re.sub(r"^[#%](?=.)", "", heading))
        if unit and any(
            split_heading(other)[1] is None and re.match(rf"{re.escape(name)} ?\(", other) for other in names
        ):
            name, unit = heading, None  # like the phases I (A), I (B) and I (C)
        if j in numeric or (
            name
            and not re.fullmatch(r"start|increment|t(0|inc) ?=.*", name.lower())
            and all(is_value(row[j]) for row in body)
        ):
            columns.append(Column(j, name, read_unit(stated) if stated else unit))
    mode = next((j for j, name in enumerate(names) if name.strip().lower() == "mode"), None)
    columns = [column for column in columns if column.index != mode]
    if not columns:
        raise SwdaeError(f"{place}: there is no column of times.")
    time = max(columns, key=lambda c: (2 * time_rank(c.name) + bool(c.unit and c.unit.base == "s"), -c.index))
    clocks = [c.index for c in columns if c is not time and time.name and c.name == time.name]
    channels = [c for c in columns if c is not time and c.index not in clocks and (c.name or c.index > time.index)]
    if any(names) and (extra := [c for c in channels if not any(names[c.index :])]):
        line = next(k for k in filled if k >= start and rows[k][extra[0].index]) + 1
        raise SwdaeError(
            f"{place}, line {line}: there are more cells than headings. "
            "If commas are decimal marks here, save the file "
            "with semicolons between the cells."
        )
    return start, time, channels, mode, clocks


def _first_data_row(rows: list[Row], filled: list[int], column: int) -> int:
    """Give the first row that has a number in `column`, like the two after it, and is like the table in the rest."""
    last = next(k for k in reversed(filled) if is_number(rows[k][column]))
    texts = {j for k in filled if k <= last and is_number(rows[k][column]) for j in range(column) if rows[k][j]}
    keyed = bool(texts) and not any(rows[last][:column])
    for position, k in enumerate(filled):
        run = [rows[j] for j in filled[position : position + 3] if j <= last]
        alone = sum(map(bool, rows[k])) == 1 and not all(is_number(row[column]) for row in run)
        heading = any(time_rank(split_heading(cell)[0]) == 2 for cell in rows[k])
        if is_number(rows[k][column]) and not alone and not heading and not (keyed and any(rows[k][:column])):
            return k
    return last


def _headings(rows: list[Row], start: int, numeric: list[int], place: str) -> tuple[Row, Row]:
    """Give the row of names and the row of units above the table, either of which may be blank."""
    blank = [""] * len(rows[start])
    worded = [k for k in range(start) if not all(re.fullmatch(r"[-=_]*", cell) for cell in rows[k])]
    above = [k for k in reversed(worded[-6:]) if not rows[k][0].endswith(":")]

    def is_units(row: Row) -> bool:
        cells = [row[j] for j in numeric if row[j]]
        bases = [read_unit(cell).base for cell in cells]
        known = [
            base is not None or cell[0] + cell[-1] in ("()", "[]") for cell, base in zip(cells, bases, strict=True)
        ]
        naming = any(time_rank(cell) and base is None for cell, base in zip(cells, bases, strict=True))
        return bool(cells) and not naming and (2 * sum(known) >= len(known) or bases[0] == "s")

    def is_names(row: Row) -> bool:
        fractional = any(is_number(row[j]) and not row[j].isdigit() for j in numeric)
        return (
            any(row[j] and not is_number(row[j]) for j in numeric)
            and not fractional
            and sum(map(bool, row)) >= min(2, len(numeric))
        )

    def names_time(row: Row) -> bool:
        return is_names(row) and not is_units(row) and any(time_rank(split_heading(cell)[0]) == 2 for cell in row)

    timed = next((k for k in above if names_time(rows[k])), -1)
    if broken := [k for k in above if k > timed >= 0 and any(is_number(rows[k][j]) for j in numeric)]:
        raise SwdaeError(f"{place}, line {broken[-1] + 1}: this row has no number for its time.")
    units = next((k for k in above[: None if timed >= 0 else 1] if k > timed and is_units(rows[k])), None)
    if timed >= 0:
        return rows[timed], blank if units is None else rows[units]
    if units is not None and len(above) > 1 and is_names(rows[above[1]]):
        return rows[above[1]], rows[units]
    if units is not None and read_unit(rows[units][numeric[0]]).base == "s":
        return rows[units], rows[units]
    return rows[above[0]] if above and is_names(rows[above[0]]) else blank, blank


def _note(rows: list[Row], key: str, index: int) -> str:
    """Give a header entry's value for a column, or its only value."""
    for row in rows:
        if re.fullmatch(key, row[0], re.IGNORECASE):
            values = [cell for cell in row[1:] if cell]
            return row[index] if 0 < index < len(row) and row[index] else values[0] if len(values) == 1 else ""
    return ""


def _counts(rows: list[Row], index: int) -> bool:
    cells = [row[index].replace(",", ".") for row in rows[:6] if row[index]]
    numbers = [int(float(cell)) if re.fullmatch(r"\d{1,15}(\.0*)?|\d\.\d+[eE]\+0\d", cell) else -1 for cell in cells]
    return bool(numbers) and numbers[0] >= 0 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _stated_grid(rows: list[Row]) -> tuple[float, float] | None:
    """Find a start and an increment, each either above its value or written as ``t0 = value``."""
    found = {}
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        for j, cell in enumerate(row):
            key, _, value = cell.lower().replace(" ", "").partition("=")
            value = value or (below[j] if below else "")
            if key in ("start", "t0", "increment", "tinc") and re.match(r"[-+]?[\d.]", value):
                found[key in ("increment", "tinc")] = parse_quantity(value.replace(",", "."), f"The header's {key}")
    return (found[False], found[True]) if len(found) == 2 else None


def _checked_time(time: Column, stated: str, place: str) -> Column:
    unit = time.unit or (read_unit(stated) if stated else Unit("s"))
    if unit.base != "s":
        raise SwdaeError(
            f"{place}: the column {time.name!r} has the unit {unit.text!r}, but time must be in s, ms, µs, ns or ps."
        )
    if time.name and not time_rank(time.name) and time.unit is None:
        if stated := "".join(re.findall(r"[\[(,/]\s*([^\])]+)[\])]?$", time.name)):
            return _checked_time(replace(time, unit=read_unit(stated)), "", place)
        if time.name.lower() in _COUNTERS:
            raise SwdaeError(f"{place}: the column {time.name!r} counts samples, and there is no column named time.")
        warn(f"{place}: no column is named time, so {time.name!r} is taken as the time in seconds.")
    return replace(time, unit=unit)


def _checked_channel(column: Column, stated: str, time: Column, place: str) -> Column:
    unit = column.unit or (read_unit(stated.rpartition(":")[2]) if stated else None)
    if unit and unit.power == 6 and (column.name + time.name).isupper():
        warn(f"{place}: the headings are in capitals, so {unit.text} of {column.name} is taken as milli, not mega.")
        unit = replace(unit, power=-3)
    return replace(column, unit=unit)


def _named_apart(channels: list[Column]) -> tuple[Column, ...]:
    """Number the channels that have no name, or the same name."""
    counts, seen, named = Counter(column.name for column in channels), Counter[str](), []
    for k, column in enumerate(channels, 1):
        seen[column.name] += 1
        name = f"{column.name} {seen[column.name]}" if counts[column.name] > 1 else column.name
        named.append(replace(column, name=name if column.name else f"CH{k}"))
    return tuple(named)
