"""Text layouts that only their instrument's conventions explain. Each function gives None for another's file."""

import re
from dataclasses import replace

import numpy as np

from swdae._errors import SwdaeError, warn
from swdae.captures.text.cells import is_number, is_value
from swdae.captures.text.headings import find_table
from swdae.captures.text.table import Column, Row, Table
from swdae.captures.units import Unit, read_unit

_NOTE_ROWS = 40  # more than any of these instruments writes
_COUNTS_PER_DIVISION = 25  # of GW Instek's converters
_MOST_DIVISIONS = 50  # further from zero than a scope's position control reaches


def instrument_table(rows: list[Row], place: str) -> Table | None:
    """Give the table of the first instrument that recognises the rows."""
    layouts = (
        _tektronix,
        _gw_instek,
        _yokogawa,
        _labview,
        _hantek,
        _yokogawa_recorder,
        _sigrok,
        _owon_vds,
    )
    table = next(filter(None, (layout(rows, place) for layout in layouts)), None)
    return table and replace(table, header_is_known=True)


def _row_of(rows: list[Row], key: str) -> int | None:
    return next((k for k, row in enumerate(rows) if row[0].lower() == key), None)


def _keyed(rows: list[Row], keys: int, values: int) -> dict[str, str]:
    """Give the notes that have their keys in one column and their values in another."""
    return {row[keys].lower(): "".join(row[values : values + 1]) for row in rows}


def _seconds(index: int) -> Column:
    return Column(index, "time", Unit("s"))


def _number(text: str) -> float | None:
    text = text.replace("−", "-")
    if not re.fullmatch(r"[-+]?\d+[.,]?\d*([eE][-+]?\d+)?", text):
        return None
    return float(text.replace(",", "."))


def _tektronix(rows: list[Row], place: str) -> Table | None:
    """Each channel has three columns of notes, then its times and its values."""
    times, values = 3, 4
    start = _row_of(rows, "record length")
    if start is None or len(rows[start]) <= values:
        return None
    first = rows[start]
    if is_number(first[times - 1]) or not is_number(first[times]) or not is_value(first[values]):
        return None
    noted = rows[start : start + _NOTE_ROWS]
    blocks = [j for j, cell in enumerate(first[:-values]) if cell.lower() == "record length"]
    channels = []
    for j in blocks:
        notes = _keyed(noted, j, j + 1)
        channels.append(Column(j + values, notes.get("source", ""), read_unit(notes.get("vertical units", ""))))
    if len(blocks) == 1:
        further = [j for j in range(values + 1, len(first)) if is_number(first[j])]
        channels += [Column(j, "") for j in further]
    clocks = tuple(j + times for j in blocks[1:])
    beside = tuple(j + offset for j in blocks for offset in range(times))
    side_notes = tuple(row[:times] for row in noted)
    return Table(start, _seconds(times), tuple(channels), clocks=clocks, side_notes=side_notes, beside=beside)


def _gw_instek(rows: list[Row], place: str) -> Table | None:
    """Each channel has two columns, with notes above either its times and values, or its converter counts."""
    title, source = _row_of(rows, "waveform data"), _row_of(rows, "source")
    if title is None or source is None:
        return None
    start = next((k for k in range(title, len(rows)) if is_number(rows[k][0])), None)
    if start is None:
        return None
    blocks = [j for j, cell in enumerate(rows[source][:-1]) if cell.lower() == "source"]
    if not blocks:
        return None
    notes = [_keyed(rows[:title], j, j + 1) for j in blocks]
    channels = [
        Column(j, note["source"], read_unit(note.get("vertical units", "V")))
        for j, note in zip(blocks, notes, strict=True)
    ]
    if is_number(rows[start][1]):
        timed = tuple(replace(channel, index=channel.index + 1) for channel in channels)
        return Table(start, _seconds(0), timed, clocks=tuple(blocks[1:]))
    counted = [_in_counts(channel, note, rows[start:], place) for channel, note in zip(channels, notes, strict=True)]
    return Table(start, None, tuple(counted))


def _in_counts(channel: Column, notes: dict[str, str], body: list[Row], place: str) -> Column:
    scale = _number(notes.get("vertical scale", ""))
    if not scale or any((_number(row[channel.index]) or 0) % 1 for row in body):
        raise SwdaeError(
            f"{place}: {channel.name} should hold whole converter counts and a Vertical Scale. Save it as Detail CSV."
        )
    if _number(notes.get("vertical position", "")):
        warn(
            f"{place}: the counts of {channel.name} are taken from ground, whatever its Vertical Position. "
            "If this scope counts from the middle of its screen, correct that with --offset."
        )
    return replace(channel, gain=scale / _COUNTS_PER_DIVISION)


def _yokogawa(rows: list[Row], place: str) -> Table | None:
    """The first column has the notes' keys, and below them the times or nothing."""
    names = _row_of(rows, "tracename")
    if names is None or _row_of(rows, "hresolution") is None:
        return None
    start = next((k for k in range(names, len(rows)) if is_value(rows[k][0]) and any(map(is_number, rows[k]))), None)
    if start is None:
        return None
    channels = []
    for j in range(1, len(rows[names])):
        notes = _keyed(rows[:start], 0, j)
        if (_number(notes.get("blocknumber", "")) or 1) > 1:
            raise SwdaeError(f"{place}: this file holds several records. Save one of them alone.")
        if rows[names][j]:
            _check_seconds(notes.get("hunit") or "s", place)
            channels.append(Column(j, rows[names][j], read_unit(notes.get("vunit", ""))))
    if not rows[start][0]:
        return Table(start, None, tuple(channels))
    return Table(start, _seconds(0), tuple(channels))


def _labview(rows: list[Row], place: str) -> Table | None:
    """There is a column X_Value before the first channel or before each, which may be empty, and one of comments."""
    names = _row_of(rows, "x_value")
    if names is None or _row_of(rows, "***end_of_header***") is None:
        return None
    start = next((k for k in range(names + 1, len(rows)) if any(rows[k])), None)
    if start is None:
        return None
    clocks, channels = [], []
    for j, name in enumerate(rows[names]):
        notes = _keyed(rows[:names], 0, j)
        if name.lower() == "x_value":
            clocks.append(j)
        elif name and name.lower() != "comment":
            _check_seconds(notes.get("x_dimension") or "s", place)
            channels.append(Column(j, name, read_unit(notes.get("y_unit_label", ""))))
    if not rows[start][0]:
        return Table(start, None, tuple(channels), headings=(rows[names],))
    return Table(start, _seconds(0), tuple(channels), clocks=tuple(clocks[1:]), headings=(rows[names],))


def _check_seconds(axis: str, place: str) -> None:
    if axis.lower() not in ("s", "sec", "time"):
        raise SwdaeError(f"{place}: the horizontal axis is {axis!r}, but must be time in seconds.")


def _hantek(rows: list[Row], place: str) -> Table | None:
    """The values are millivolts, which the file does not say. Its note gives microvolts a division."""
    cells = [cell for row in rows[:_NOTE_ROWS] for cell in row]
    voltbase = next(filter(None, (re.match(r"(?i)#voltbase=(\d{1,12})", cell) for cell in cells)), None)
    if voltbase is None:
        return None
    table = find_table([_blank_if_comment(row) for row in rows], place)
    if any(channel.unit for channel in table.channels):
        return table
    values = [abs(_number(row[column.index]) or 0) for row in rows[table.start :] for column in table.channels]
    reach_in_volts = _MOST_DIVISIONS * int(voltbase[1]) / 1e6
    if max(values, default=0) <= reach_in_volts:
        warn(f"{place}: the values are taken as millivolts. If this scope writes volts, give --scale CH1=1000.")
    return replace(table, channels=tuple(replace(channel, unit=read_unit("mV")) for channel in table.channels))


def _yokogawa_recorder(rows: list[Row], place: str) -> Table | None:
    """A channel may have a column of minima and one of maxima. The header gives the numbers that mean no value."""
    title = _row_of(rows, "sampling data")
    if title is None or _row_of(rows, "yrec") is None:
        return None
    channels = []
    for j in range(1, len(rows[title])):
        notes = _keyed(rows[:title], 0, j)
        if notes.get("ch"):
            name = notes.get("tag") or notes["ch"]
            if notes.get("kind", "").lower() in ("min", "max"):
                name += f" {notes['kind']}"
            channels.append(Column(j, name, read_unit(notes.get("unit", ""))))
    stated = [_number(cell) for row in rows[:title] if row[0].lower() == "extra data" for cell in row]
    if not channels or title + 1 == len(rows):
        return None
    return Table(title + 1, _seconds(0), tuple(channels), stamped=True, over_range=tuple(filter(None, stated)))


def _sigrok(rows: list[Row], place: str) -> Table | None:
    """A comment lists the channels, whose headings may only say what kind they are."""
    comments = [",".join(filter(None, row)) for row in rows[:_NOTE_ROWS] if row[0].startswith(";")]
    listed = next(filter(None, (re.match(r"(?i);\W*Channels\W*\d+/\d+\):(.*)", line) for line in comments)), None)
    if listed is None:
        return None
    names = [name.strip() for name in listed[1].split(",") if name.strip()]
    table = find_table([[""] * len(row) if row[0].startswith(";") else row for row in rows], place)
    if table.time and len(table.channels) + len(table.clocks) + 1 == len(names):
        columns = sorted([table.time.index, *table.clocks, *(channel.index for channel in table.channels)])
        headings = table.headings[0]
        table = replace(table, time=None, clocks=(), channels=tuple(Column(j, headings[j]) for j in columns))
    if len(table.channels) != len(names):
        return None
    pairs = zip(table.channels, names, strict=True)
    named = (replace(channel, name=name) for channel, name in pairs)
    return replace(table, channels=tuple(named))


def _owon_vds(rows: list[Row], place: str) -> Table | None:
    """The rows are numbered in the order of the samples, but their times count down."""
    names = _row_of(rows, "#")
    if names is None or not "".join(rows[names][1:2]).lower().startswith("time"):
        return None
    table = find_table(rows, place)
    body = [row for row in rows[table.start :] if is_number(row[0])]
    counts, times = (np.array([_number(row[j]) for row in body], float) for j in (0, 1))
    if not table.time or len(body) <= 1 or not ((np.diff(counts) == 1) & (np.diff(times) < 0)).all():
        return None
    warn(f"{place}: the times count down, as Owon's do, so their sign is changed and the rows keep their order.")
    channels = tuple(channel for channel in table.channels if channel.index)
    return replace(table, time=replace(table.time, gain=-1.0), channels=channels, beside=(0,))


def _blank_if_comment(row: Row) -> Row:
    if "".join(row).startswith("#"):
        return [""] * len(row)
    return row
