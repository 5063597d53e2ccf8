"""Work out how to read a text export from its leading lines.

The steps: split the lines (`cells`), find the table (`instruments`, or else `headings`), read what the header says
(`notes`), and decide where the times come from (`timing`).
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from swdae._errors import SwdaeError, listing, warn
from swdae.captures.request import Request
from swdae.captures.text.cells import find_decimal_mark, find_separator, is_number, split, with_whole_names
from swdae.captures.text.headings import find_table
from swdae.captures.text.instruments import instrument_table
from swdae.captures.text.notes import Notes, is_note
from swdae.captures.text.spelled import as_numbers, with_cell_units
from swdae.captures.text.table import Column, Row, Table
from swdae.captures.text.timing import with_times
from swdae.captures.units import MEGA, MILLI, read_unit

_SAMPLED_ROWS, _LATER_STRIDE = 300, 16  # the rows that are searched for decimal marks: the first, then a few
_LISTED, _QUOTED = 8, 50  # the lines and the characters of each that keep a notice short


@dataclass(frozen=True)
class Layout:
    """How to read a file's body."""

    separator: str
    decimal: str
    width: int
    table: Table
    interval: float | None
    """The sample interval that the header states."""


def find_layout(lines: Sequence[str], request: Request, separator: str | None = None) -> Layout:
    """Take the steps in turn."""
    place = request.place
    separator = separator or find_separator(lines)
    ragged = [with_whole_names(split(re.sub(r"^[#%] +", "#", line), separator), separator) for line in lines]
    width = max(map(len, ragged), default=0)
    if not width:
        raise SwdaeError(f"{place}: no table of numbers was found.")
    rows = [row + [""] * (width - len(row)) for row in ragged]
    table = instrument_table(rows, place)
    if table is None:
        table, rows = _general_table(rows, place)
    if table.time is None and not table.channels:
        raise SwdaeError(f"{place}: no table of numbers was found.")
    _notice_spare_headings(table, ragged, place)
    decimal = _decimal_mark(table, rows, separator, place)
    notes = Notes([*rows[: table.start], *table.side_notes], place, decimal, spaced=separator == " ")
    capitals = bool(table.time and table.time.name == table.time.name.upper())
    table = with_times(table, rows[table.start :], notes, request)
    _notice_header(table, rows, request)
    channels = [_with_unit(channel, notes, capitals, place) for channel in table.channels]
    table = replace(table, channels=_named_apart(channels))
    return Layout(separator, decimal, width, table, notes.interval())


def _general_table(rows: list[Row], place: str) -> tuple[Table, list[Row]]:
    """Find a table whose cells may carry units. Give the rows without those, but with the notes as they were."""
    bare, bases = as_numbers(rows)
    table = find_table(bare, place)
    if bases.keys() & table.beside:
        return find_table(rows, place), rows
    return with_cell_units(table, bases), rows[: table.start] + bare[table.start :]


def _notice_spare_headings(table: Table, ragged: list[Row], place: str) -> None:
    cells = max(map(len, ragged[table.start :]))
    spare = [channel.name for channel in table.channels if channel.index >= cells]
    if spare:
        warn(
            f"{place}: there are more headings than cells, so {spare[0]!r} has no values. "
            "If a name holds the separator, put it in quotes, or the names after it label the wrong columns."
        )


def _notice_header(table: Table, rows: list[Row], request: Request) -> None:
    """Name the lines above the table that were not used, if they could hold the names or the times that it lacks."""
    lacks_names = not all(channel.name for channel in table.channels)
    if table.header_is_known or not (lacks_names or request.used_interval):
        return
    unused = [row for row in rows[: table.start] if row not in table.headings and not is_note(row)]
    if not request.used_interval:
        unused = [row for row in unused if sum(map(bool, row)) > 1 or any(map(is_number, row))]
    lines = [" ".join(filter(None, row))[:_QUOTED] for row in unused if any(row)]
    if lines:
        warn(f"{request.place}: these lines above the table are not used: {listing(map(repr, lines), _LISTED)}.")


def _decimal_mark(table: Table, rows: list[Row], separator: str, place: str) -> str:
    columns = [column.index for column in (table.time, *table.channels) if column]
    body = range(table.start, len(rows))
    sample = [*body[:_SAMPLED_ROWS], *body[_SAMPLED_ROWS::_LATER_STRIDE]]
    return find_decimal_mark(((k + 1, rows[k][j]) for k in sample for j in columns), separator, place)


def _with_unit(column: Column, notes: Notes, time_in_capitals: bool, place: str) -> Column:
    unit = column.unit
    if not unit and (stated := notes.text("vertical units?", column)):
        unit = read_unit(stated)
    if unit and unit.power == MEGA and time_in_capitals and column.name == column.name.upper():
        warn(f"{place}: the headings are in capitals, so {unit.text} of {column.name} is taken as milli, not mega.")
        unit = replace(unit, power=MILLI)
    return replace(column, unit=unit)


def _named_apart(channels: list[Column]) -> tuple[Column, ...]:
    """Number the channels that have no name, or the same name."""
    counts = Counter(column.name for column in channels)
    seen = Counter[str]()
    named = []
    for number, column in enumerate(channels, 1):
        name = column.name
        seen[name] += 1
        if not name:
            name = f"CH{number}"
        elif counts[name] > 1:
            name = f"{name} {seen[name]}"
        named.append(replace(column, name=name))
    return tuple(named)
