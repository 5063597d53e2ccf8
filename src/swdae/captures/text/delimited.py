"""Read delimited text a block at a time, so that a file of any length takes little more memory than its numbers."""

import io
import os
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TextIO

import numpy as np
import polars as pl

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae._text import open_text
from swdae.captures.clocks import unwrapped
from swdae.captures.columns import Columns, base_of, to_si
from swdae.captures.request import Request
from swdae.captures.stamps import StampClock
from swdae.captures.text.cells import MISSING, OVER_RANGE, SPACES, split
from swdae.captures.text.layout import Layout, find_layout
from swdae.captures.text.sideways import turned
from swdae.captures.text.spelled import without_units
from swdae.captures.text.steps import OneRun, has_steps, without_markers
from swdae.captures.text.table import Column
from swdae.captures.text.timing import regridded
from swdae.captures.units import time_rank
from swdae.model.times import slack

_HEAD = 2**17
_BLOCK = 2**22
_PADDING = "\0\x1a"  # what some instruments end a file with


def recognises(head: bytes, suffix: str) -> bool:
    """Any file may be text."""
    return True


def read(request: Request) -> Columns:
    """Read a text export."""
    with open_text(request.path) as file:
        size = os.fstat(file.fileno()).st_size
        return read_text_table(file, request, lambda: file.buffer.tell() / size)


def read_text_table(file: TextIO, request: Request, done: Callable[[], float], separator: str | None = None) -> Columns:
    """Read open text. `done` gives the fraction that has been read."""
    place = request.place
    if (text := turned(file, separator, request.place)) is not None:
        file, separator = io.StringIO(text), "\t"
        place += " with its lines turned into columns"
    head = _next_block(file, _HEAD) or ""
    head = head.replace("\ufeff", "")
    layout = find_layout(without_markers(head).split("\n"), request, separator)
    wanted: Callable[[str], str] = str
    if has_steps(head):
        wanted = OneRun(file, request).keep
    body = _Body(layout, place)
    body.add("\n".join(wanted(head).split("\n")[layout.table.start :]))
    while (block := _next_block(file, _BLOCK)) is not None:
        body.add(wanted(block))
        request.progress(done())
    request.leave_out(body.unused())
    return body.columns()


def _next_block(file: TextIO, size: int) -> str | None:
    """Give whole lines, without the last line end."""
    block = file.read(size) + file.readline()
    if not block:
        return None
    return block.rstrip(_PADDING).removesuffix("\n")


class _Body:
    def __init__(self, layout: Layout, place: str) -> None:
        self._layout, self._table, self._place = layout, layout.table, place
        self._line, self._rows = layout.table.start + 1, 0
        self._times: list[Array] = []
        self._parts: dict[int, list[Array]] = {column.index: [] for column in layout.table.channels}
        self._stamps = StampClock(place)
        self._mode_rows: list[Integers] = []
        self._modes: list[str] = []
        self._footer: SwdaeError | None = None
        self._backwards: SwdaeError | None = None
        """The error for the first step back, unless the clock turns out to wrap."""
        table = layout.table
        used = [column.index for column in (table.time, *table.channels) if column]
        self._spare = set(range(layout.width)) - {*used, table.mode, *table.clocks, *table.beside}
        self._unused: set[int] = set()

    def unused(self) -> list[str]:
        """Name the columns that hold something, and were not read."""
        names, *_ = *self._table.headings, [""] * self._layout.width
        return [names[index] or f"column {index + 1}" for index in sorted(self._unused)]

    def _error(self, line: int, message: str) -> SwdaeError:
        return SwdaeError(f"{self._place}, line {line}: {message}")

    def _cells(self, block: str) -> pl.DataFrame:
        """Split a block into a column of text for each position, with the number of each line that is not blank."""
        separator, width = self._layout.separator, self._layout.width
        if '"' in block or separator == " ":
            rows = [split(line, separator) for line in block.split("\n")]
            separator = "\x1f"  # no cell holds this, so Polars need not know of quotes
            block = "\n".join(separator.join(row) for row in rows)
        lines = (
            pl.Series("text", [block]).str.split("\n")[0].alias("text").to_frame().with_row_index("line", self._line)
        )
        self._line += len(lines)
        text = pl.col("text")
        wanted = text.str.contains(rf"[^\s{re.escape(separator)}]")
        if self._table.side_notes:
            comment = rf"^\s*[#%][^{re.escape(separator)}]*$"  # a note beside a row may start as a comment does
        else:
            comment = r"^\s*[#%]([^Nn]|$)"
        if self._table.time is None:
            # Among several channels, a missing sample would still have its separators.
            harmless = (text == "") & (len(self._table.channels) > 1)
            lines = lines.filter(~harmless)
            self._check_no_gap(lines.select(wanted).to_series(), lines["line"])
        lines = lines.filter(wanted & ~text.str.contains(comment))
        fields = text.str.splitn(separator, width + 1).struct.rename_fields([str(k) for k in range(width + 1)])
        cells = lines.select("line", fields).unnest("text")
        extra = cells.filter(pl.col(str(width)).str.contains(rf"[^\s{re.escape(separator)}]"))
        if len(extra):
            raise self._error(extra["line"][0], "there are more cells than in the lines before.")
        return cells.with_columns(pl.exclude("line").str.strip_chars().fill_null(""))

    def _check_no_gap(self, filled: pl.Series, numbers: pl.Series) -> None:
        """With no times, a blank row may be a lost sample, which would move all after it."""
        blank = (~filled).arg_true()
        if not len(blank):
            return
        double_spaced = not (filled & filled.shift(1)).any()
        if filled[blank[0] :].any() and not double_spaced:
            raise self._error(
                numbers[blank[0]], "this blank line could be a sample that is missing. Write nan there, or delete it."
            )

    def _numbers(self, text: pl.Series) -> tuple[Array, np.ndarray]:
        """Give a column's values, and which cells are not values at all."""
        comma = self._layout.decimal == ","
        if comma:
            grouped = text.str.contains(r"^[-+−]?\d{1,3}(\.\d{3})+(,\d*)?$")
            ungrouped = text.str.replace_all(".", "", literal=True).zip_with(
                grouped, text.str.replace(".", "?", literal=True)
            )
            text = ungrouped.str.replace(",", ".", literal=True)
        values = text.cast(pl.Float64, strict=False)
        if not values.null_count():
            return values.to_numpy(writable=True), np.zeros(len(text), bool)
        grouped = text.str.contains(rf"^[-+−]?\d{{1,3}}((,|{SPACES})\d{{3}})+(\.\d*)?$")
        text = (
            text.str.replace_all(f",|{SPACES}", "").zip_with(grouped, text).str.replace_all("−", "-").str.to_lowercase()
        )
        values = text.cast(pl.Float64, strict=False)
        numbers = values.fill_null(np.nan).to_numpy(writable=True)
        numbers[text.is_in(OVER_RANGE).to_numpy()] = np.inf
        return numbers, (values.is_null() & ~text.is_in(MISSING + OVER_RANGE)).to_numpy()

    def _values(self, text: pl.Series, column: Column) -> tuple[Array, np.ndarray]:
        """Like `_numbers`, for cells that may carry their unit. Among those, a bare number other than 0 is unclear."""
        if not column.spelled:
            return self._numbers(text)
        bare, divisors = without_units(text, base_of(column.unit))
        values, bad = self._numbers(bare)
        unclear = np.isnan(divisors) & np.isfinite(values) & (values != 0)
        values /= np.nan_to_num(divisors, nan=1.0)
        values[unclear] = np.nan
        return values, bad | unclear

    def add(self, block: str) -> None:
        table, cells = self._table, self._cells(block)
        if table.time is None:
            cells = self._without_remarks(cells)
            time = self._rows + np.arange(len(cells), dtype=float)
        else:
            cells, time = self._timed(cells, table.time)
        if not len(cells):
            return
        self._times.append(time)
        self._unused |= {index for index in self._spare if (cells[str(index)] != "").any()}
        for column in table.channels:
            self._parts[column.index].append(self._channel(cells, column))
        for index in table.clocks:
            differs = self._channel(cells, replace(table.time or Column(0, ""), index=index)) != time
            if differs.any():
                line = cells["line"][int(differs.argmax())]
                raise self._error(line, "the channels have different times. Save each to its own file.")
        if table.mode is not None:
            labels = cells[str(table.mode)]
            changed = (labels != labels.shift(1)).fill_null(True)
            rows = (changed & (labels != "")).arg_true()
            self._mode_rows.append(self._rows + rows.to_numpy().astype(np.int64))
            self._modes += labels.gather(rows).to_list()
        self._rows += len(cells)

    def _without_remarks(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Drop the lines that have words before the channels, and nothing in them."""
        no_values = pl.all_horizontal(pl.col(str(column.index)) == "" for column in self._table.channels)
        return cells.filter(~(no_values & (pl.col("0") != "")))

    def _timed(self, cells: pl.DataFrame, column: Column) -> tuple[pl.DataFrame, Array]:
        """Read and check the times. Lines of words may follow the table, but not interrupt it."""
        text = cells[str(column.index)]
        if self._table.stamped:
            time = self._stamps.seconds(text)
        else:
            time = self._values(text, column)[0] * column.gain + 0.0  # the sum leaves no zero negative
        good = np.isfinite(time)
        count = len(good)
        if not good.all():
            count = int(good.argmin())
        if self._footer and good.any():
            raise self._footer
        if count < len(good):
            self._footer = self._error(cells["line"][count], f"the time {text[count][:40]!r} is not a number.")
            starts_with_word = re.match(r"[^\W\d]{3}", "".join(cells.row(count)[1:]))
            if good[count:].any() or not starts_with_word or text[count].lower() in ("nan", "inf"):
                raise self._footer
        time = time[:count]
        if count:
            self._check_order(cells, time, column)
        return cells[:count], time

    def _check_order(self, cells: pl.DataFrame, time: Array, column: Column) -> None:
        earlier = time[0]
        if self._times:
            earlier = self._times[-1][-1]
        back = np.diff(time, prepend=earlier) < -slack(time, 0.0)
        if self._backwards or not back.any():
            return
        row = int(back.argmax())
        message = f"time runs backwards, to {cells[str(column.index)][row]}."
        if not time_rank(column.name) and not self._table.stamped:
            message += " If the file has no times, give the time between samples with --interval T."
        self._backwards = self._error(cells["line"][row], message)

    def _channel(self, cells: pl.DataFrame, column: Column) -> Array:
        text = cells[str(column.index)]
        values, bad = self._values(text, column)
        if bad.any():
            row = int(bad.argmax())
            fault = (
                "lacks the unit of the other cells" if column.spelled and base_of(column.unit) else "is not a number"
            )
            raise self._error(cells["line"][row], f"{text[row][:40]!r} in the column {column.name!r} {fault}.")
        for marker in self._table.over_range:
            values[values == marker] = np.inf
        return values

    def columns(self) -> Columns:
        if not self._rows:
            raise SwdaeError(f"{self._place}: no table of numbers was found.")
        found = Columns(self._time(), {})
        for column in self._table.channels:
            values = to_si(np.concatenate(self._parts.pop(column.index)), column.unit)
            values *= column.gain
            found.channels[column.name], found.units[column.name] = values, base_of(column.unit)
        if self._modes:
            found.modes = np.concatenate(self._mode_rows), self._modes
        return found

    def _time(self) -> Array:
        table = self._table
        time = np.concatenate(self._times)
        self._times.clear()
        if table.grid:
            start, step = table.grid
            time *= step
            time += start
        elif table.time and not table.stamped:
            to_si(time, table.time.unit)
        if self._backwards:
            wrapped, time = time, unwrapped(time)
            if time is wrapped:
                raise self._backwards
        return regridded(time, self._layout.interval, self._place)
