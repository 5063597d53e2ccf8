"""Find a table among notes: where it starts, and its columns' names and units."""

import re
from dataclasses import replace

import polars as pl

from swdae._errors import SwdaeError, warn
from swdae.captures.stamps import is_stamp
from swdae.captures.text.cells import is_number, is_value
from swdae.captures.text.notes import is_note
from swdae.captures.text.table import Column, Row, Table
from swdae.captures.units import LETTER, WORD, clock_unit, read_unit, split_heading, time_rank

_ALIKE_ROWS = 3  # as many rows in a run show where the numbers are
_HEADING_ROWS = 6  # how far above the numbers their names may stand
_ODD_NUMBER = re.compile(r"\d+[.,]\d+-|\(\d+[.,]\d+\)")  # negative, as accounts write it: a sample, and no name
_GRID_KEYS = re.compile(r"start|increment|t(0|inc) ?=.*", re.IGNORECASE)


def find_table(rows: list[Row], place: str) -> Table:
    """Read rows of equal length. The time is the likeliest column, which may yet turn out to be a channel."""
    rows, side_notes = _without_side_notes(rows)
    beside = [j for j in range(len(rows[0])) if side_notes and not any(row[j] for row in rows)]
    filled = [k for k, row in enumerate(rows) if any(row) and not row[0].startswith(("#", "%"))]
    rows, stamps = _stamps_as_numbers(rows, filled)
    numbered = [k for k in filled if any(map(is_number, rows[k]))]
    if not numbered:
        raise SwdaeError(f"{place}: no table of numbers was found.")
    first = min(next(j for j, cell in enumerate(rows[k]) if is_number(cell)) for k in numbered[-_ALIKE_ROWS:])
    start = _first_data_row(rows, filled, first)
    if start == filled[0] and _is_header_of_numbers([rows[k] for k in filled]) and not any(map(any, rows[:start])):
        start = filled[1]
    body = [rows[k] for k in filled if k >= start and is_number(rows[k][first])]
    numeric = [j for j, cells in enumerate(zip(*body, strict=True)) if any(map(is_number, cells))]
    if start > _ALIKE_ROWS and _continue_table(rows[start - _ALIKE_ROWS : start + 1], numeric):
        warn(f"{place}: the lines before {start + 1} are taken as notes, though they may hold samples too.")
    names, units = _headings(rows, start, numeric, place)
    if _ODD_NUMBER.fullmatch(names[numeric[0]]):
        line = next(k for k, row in enumerate(rows, 1) if _ODD_NUMBER.fullmatch(row[numeric[0]]))
        cell = rows[line - 1][numeric[0]]
        raise SwdaeError(f"{place}, line {line}: {cell!r} is not a number. Write a minus sign before its digits.")
    mode = next((j for j, name in enumerate(names) if name.strip().lower() == "mode"), None)
    columns = [
        column
        for column in _columns(names, units)
        if column.index != mode and (column.index in numeric or _is_empty_channel(column, body))
    ]
    if not columns:
        raise SwdaeError(f"{place}: there is no column of times.")
    time = max(columns, key=lambda column: _likeness_to_time(column, stamps))
    others = [column for column in columns if column is not time and column.index not in stamps]
    clocks = _repeated_times(time, others, body)
    channels = [c for c in others if c.index not in clocks and (c.name or c.index > time.index)]
    if clocks and time_rank(_stem(time)) == WORD:
        time = replace(time, name=_stem(time))
    beyond_headings = [column.index for column in channels if not any(names[column.index :])]
    if any(names) and beyond_headings:
        line = next(k for k in filled if k >= start and rows[k][beyond_headings[0]]) + 1
        raise SwdaeError(
            f"{place}, line {line}: there are more cells than headings. "
            "If commas are decimal marks here, save the file with semicolons between the cells."
        )
    beside += [column.index for column in others if not column.name and _numbers_rows(column, body)]
    stamped = time.index in stamps
    return Table(start, time, tuple(channels), mode, clocks, stamped, side_notes, (names, units), tuple(beside))


def _is_header_of_numbers(rows: list[Row]) -> bool:
    """Whether the first row is wider than all the others, as one that gives a length and a rate is."""
    first, *others = (max(j for j, cell in enumerate(row) if cell) for row in rows)
    return len(others) >= _ALIKE_ROWS and first > max(others) and is_number(rows[1][0])


def _numbers_rows(column: Column, body: list[Row]) -> bool:
    cells = [row[column.index] for row in body]
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _continue_table(rows: list[Row], numeric: list[int]) -> bool:
    """Whether rows have numbers wherever the table has, with the first rising as times do."""
    if not all(is_number(row[j]) for row in rows for j in numeric):
        return False
    times = pl.Series([row[numeric[0]].replace(",", ".") for row in rows]).cast(pl.Float64, strict=False)
    return bool((times.diff() > 0).all())


def _without_side_notes(rows: list[Row]) -> tuple[list[Row], tuple[Row, ...]]:
    """Blank the notes that an empty column sets apart from the table, and give them too."""
    columns = list(zip(*rows, strict=True))

    def holds_keys(j: int) -> bool:
        cells = [cell for cell in columns[j] if cell]
        is_data = any(is_number(cell) or is_stamp(cell) for cell in cells) or "mode" in map(str.lower, cells[:1])
        return len(cells) > 1 and not is_data

    def holds_numbers(part: list[tuple[str, ...]]) -> bool:
        return any(is_number(cell) for column in part for cell in column[-_ALIKE_ROWS:])

    for gap in range(1, len(columns) - 1):
        if any(columns[gap]):
            continue
        if holds_keys(0) and holds_numbers(columns[gap:]):
            return [[""] * gap + row[gap:] for row in rows], tuple(row[:gap] for row in rows if row[0])
        keys = gap + 1
        if holds_keys(keys) and holds_numbers(columns[:gap]) and not any(columns[keys][-_ALIKE_ROWS:]):
            blanks = [""] * (len(columns) - gap)
            return [row[:gap] + blanks for row in rows], tuple(row[keys:] for row in rows if row[keys])
    return rows, ()


def _stamps_as_numbers(rows: list[Row], filled: list[int]) -> tuple[list[Row], set[int]]:
    """Find the columns that end in a run of time stamps, and let a number stand in for each stamp of that run."""
    rows, stamps = [list(row) for row in rows], set()
    for j in range(len(rows[0])):
        ending = [k for k in filled[-_ALIKE_ROWS:] if is_stamp(rows[k][j])]
        if len(ending) < _ALIKE_ROWS - 1:
            continue
        stamps.add(j)
        for k in filled:
            keyed = j > 0 and rows[k][0] and not is_value(rows[k][0]) and not any(map(is_number, rows[k]))
            if is_stamp(rows[k][j]) and not keyed:
                rows[k][j] = "0"
    return rows, stamps


def _columns(names: Row, units: Row) -> list[Column]:
    columns = []
    whole = [heading for heading in names if split_heading(heading)[1] is None]
    for j, (heading, stated) in enumerate(zip(names, units, strict=True)):
        name, unit = split_heading(re.sub(r"^[#%](?=.)", "", heading))
        column = Column(j, name, unit)
        if unit and any(re.match(rf"{re.escape(name)} ?\(", other) for other in whole):
            column = Column(j, heading)  # like the phases I (A), I (B) and I (C)
        if stated:
            column = replace(column, unit=read_unit(stated))
        columns.append(column)
    return columns


def _is_empty_channel(column: Column, body: list[Row]) -> bool:
    named = column.name and not _GRID_KEYS.fullmatch(column.name)
    return bool(named) and all(is_value(row[column.index]) for row in body)


def _likeness_to_time(column: Column, stamps: set[int]) -> tuple[int, bool, bool, bool, int]:
    """Stamps come after numbers named time or t, and before those named x. Ties go to the left."""
    if column.index in stamps:
        return 2 * LETTER, True, False, False, -column.index
    in_seconds = bool(column.unit and column.unit.base == "s")
    is_clock = bool(clock_unit(column.name)) and not time_rank(column.name)
    return 2 * time_rank(column.name) + in_seconds, column.name.lower() != "x", True, is_clock, -column.index


def _stem(column: Column) -> str:
    """Give a name without the number at its end."""
    return column.name.rstrip("0123456789._ ")


def _repeated_times(time: Column, others: list[Column], body: list[Row]) -> tuple[int, ...]:
    """Find the times that are written again for each channel: by their names, or else by their cells."""

    def named_alike(column: Column) -> bool:
        numbered_alike = time_rank(_stem(time)) == WORD and _stem(column) == _stem(time)
        return bool(time.name) and (column.name == time.name or numbered_alike)

    def is_copy(column: Column) -> bool:
        could_be_time = not column.name or re.search(r"(?i)time|zeit|^[tx]\d*$", column.name)
        return bool(could_be_time) and all(row[column.index] == row[time.index] for row in body)

    alternate = others[1::2]
    if len(others) % 2 and alternate and all(map(is_copy, alternate)):
        return tuple(column.index for column in alternate)
    return tuple(column.index for column in others if named_alike(column))


def _names_time(row: Row) -> bool:
    return any(time_rank(split_heading(cell)[0]) == WORD for cell in row)


def _first_data_row(rows: list[Row], filled: list[int], column: int) -> int:
    """Give the first row that has a number in `column`, like the two after it, and is like the table in the rest."""
    numbered = [k for k in filled if is_number(rows[k][column])]
    last = numbered[-1]
    notes_have_keys = not any(rows[last][:column])
    for position, k in enumerate(filled):
        row = rows[k]
        run = [rows[j] for j in filled[position : position + _ALIKE_ROWS] if j <= last]
        alone = sum(map(bool, row)) == 1 and not all(is_number(other[column]) for other in run)
        keyed = notes_have_keys and any(row[:column])
        if is_number(row[column]) and not alone and not keyed and not _names_time(row):
            return k
    return last


def _is_units(row: Row, numeric: list[int]) -> bool:
    cells = [row[j] for j in numeric if row[j]]
    unknown = [cell for cell in cells if read_unit(cell).base is None]
    if not cells or any(map(time_rank, unknown)):
        return False
    bare = [cell for cell in unknown if cell[0] + cell[-1] not in ("()", "[]")]
    return 2 * len(bare) <= len(cells) or read_unit(cells[0]).base == "s"


def _is_names(row: Row, numeric: list[int]) -> bool:
    fractional = any(is_number(row[j]) and not row[j].isdigit() for j in numeric)
    worded = any(row[j] and not is_number(row[j]) for j in numeric)
    wide_enough = sum(map(bool, row)) >= min(2, len(numeric))
    return worded and wide_enough and not fractional


def _headings(rows: list[Row], start: int, numeric: list[int], place: str) -> tuple[Row, Row]:
    """Give the row of names and the row of units above the table, either of which may be blank."""
    blank = [""] * len(rows[start])
    worded = [k for k in range(start) if not all(re.fullmatch(r"[-=_]*", cell) for cell in rows[k])]
    above = [k for k in reversed(worded[-_HEADING_ROWS:]) if not rows[k][0].endswith(":") and not is_note(rows[k])]
    of_names = [k for k in above if _is_names(rows[k], numeric)]
    of_units = [k for k in above if _is_units(rows[k], numeric)]
    timed = next((k for k in of_names if k not in of_units and _names_time(rows[k])), None)
    if timed is not None:
        broken = [k for k in above if k > timed and any(is_number(rows[k][j]) for j in numeric)]
        if broken:
            raise SwdaeError(f"{place}, line {broken[-1] + 1}: this row has no number for its time.")
        return rows[timed], next((rows[k] for k in of_units if k > timed), blank)
    if not above:
        return blank, blank
    nearest = rows[above[0]]
    if above[0] in of_units:
        if len(above) > 1 and above[1] in of_names:
            return rows[above[1]], nearest
        if read_unit(nearest[numeric[0]]).base == "s":
            return nearest, nearest
    if above[0] in of_names:
        return nearest, blank
    return blank, blank
