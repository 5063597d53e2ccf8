"""Read delimited text a block at a time, so that a file of any length takes little more memory than its numbers."""

import os
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, warn
from swdae._text import PathLike, open_text
from swdae.captures.cells import MISSING, OVER_RANGE, SPACES, split
from swdae.captures.columns import Columns, to_si
from swdae.captures.layout import Column, Layout, find_layout
from swdae.model.switching import slack

_HEAD = 2**17
_BLOCK = 2**22


def read_delimited(path: PathLike, progress: Callable[[float], None]) -> Columns:
    """Read a text export."""
    with open_text(path) as file:
        head = (file.read(_HEAD) + file.readline()).replace("\ufeff", "").rstrip("\0\x1a")
        lines = head.removesuffix("\n").split("\n")
        layout = find_layout(lines, str(path))
        body = _Body(layout, str(path))
        body.add("\n".join(lines[layout.start :]))
        size = os.fstat(file.fileno()).st_size
        while block := file.read(_BLOCK) + file.readline():
            body.add(block.rstrip("\0\x1a").removesuffix("\n"))
            progress(file.buffer.tell() / size)
    return body.columns()


class _Body:
    def __init__(self, layout: Layout, place: str) -> None:
        self._layout, self._place = layout, place
        self._line, self._rows = layout.start + 1, 0
        self._parts: dict[int, list[Array]] = {column.index: [] for column in (layout.time, *layout.channels)}
        self._mode_rows: list[Integers] = []
        self._modes: list[str] = []
        self._footer: SwdaeError | None = None

    def _error(self, line: int, message: str) -> SwdaeError:
        return SwdaeError(f"{self._place}, line {line}: {message}")

    def _cells(self, block: str) -> pl.DataFrame:
        """Split a block into a column of text for each position, with the number of each line that is not blank."""
        separator, width = self._layout.separator, self._layout.width
        if '"' in block or separator == " ":
            block, separator = "\n".join("\x1f".join(split(line, separator)) for line in block.split("\n")), "\x1f"
        lines = (
            pl.Series("text", [block]).str.split("\n")[0].alias("text").to_frame().with_row_index("line", self._line)
        )
        self._line += len(lines)
        text = pl.col("text")
        lines = lines.filter(
            text.str.contains(rf"[^\s{re.escape(separator)}]") & ~text.str.contains(r"^\s*[#%]([^Nn]|$)")
        )
        fields = text.str.splitn(separator, width + 1).struct.rename_fields([str(k) for k in range(width + 1)])
        cells = lines.select("line", fields).unnest("text")
        extra = cells.filter(pl.col(str(width)).str.contains(rf"[^\s{re.escape(separator)}]"))
        if len(extra):
            raise self._error(extra["line"][0], "there are more cells than in the lines before.")
        return cells.with_columns(pl.exclude("line").str.strip_chars().fill_null(""))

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

    def add(self, block: str) -> None:
        layout, cells = self._layout, self._cells(block)
        if layout.time.index < 0:
            time = self._rows + np.arange(len(cells), dtype=float)
        else:
            cells, time = self._timed(cells)
        self._parts[layout.time.index].append(time)
        for column in layout.channels:
            self._parts[column.index].append(self._channel(cells, column))
        for index in layout.clocks:
            differs = self._channel(cells, Column(index, "time")) != time
            if differs.any():
                raise self._error(
                    cells["line"][int(differs.argmax())],
                    "the channels have different times. Save each to its own file.",
                )
        if layout.mode is not None and len(cells):
            labels = cells[str(layout.mode)]
            rows = ((labels != labels.shift(1)).fill_null(True) & (labels != "")).arg_true()
            self._mode_rows.append(self._rows + rows.to_numpy().astype(np.int64))
            self._modes += labels.gather(rows).to_list()
        self._rows += len(cells)

    def _timed(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, Array]:
        """Read and check the times. Lines of words may follow the table, but not interrupt it."""
        text = cells[str(self._layout.time.index)]
        time = self._numbers(text)[0]
        good = np.isfinite(time)
        count = len(good) if good.all() else int(good.argmin())
        if self._footer and good.any():
            raise self._footer
        if count < len(good):
            self._footer = self._error(cells["line"][count], f"the time {text[count][:40]!r} is not a number.")
            if (
                good[count:].any()
                or not re.match(r"[^\W\d]{3}", "".join(cells.row(count)[1:]))
                or text[count].lower() in ("nan", "inf")
            ):
                raise self._footer
        earlier = next((part[-1:] for part in reversed(self._parts[self._layout.time.index]) if len(part)), time[:1])
        back = np.diff(time[:count], prepend=earlier) < -slack(time[:count], 0.0) if count else good[:0]
        if back.any():
            row = int(back.argmax())
            raise self._error(cells["line"][row], f"time runs backwards, to {text[row]}.")
        return cells[:count], time[:count]

    def _channel(self, cells: pl.DataFrame, column: Column) -> Array:
        text = cells[str(column.index)]
        values, bad = self._numbers(text)
        if bad.any():
            row = int(bad.argmax())
            raise self._error(cells["line"][row], f"{text[row][:40]!r} in the column {column.name!r} is not a number.")
        return values

    def columns(self) -> Columns:
        layout = self._layout
        time = np.concatenate(self._parts.pop(layout.time.index))
        time = layout.grid[0] + layout.grid[1] * time if layout.grid else to_si(time, layout.time.unit)
        channels = {c.name: to_si(np.concatenate(self._parts.pop(c.index)), c.unit) for c in layout.channels}
        units = {column.name: (column.unit and column.unit.base) or "" for column in layout.channels}
        modes = (np.concatenate(self._mode_rows), self._modes) if self._modes else None
        return Columns(_regridded(time, layout.interval, self._place), channels, units, modes)


def _regridded(time: Array, interval: float | None, place: str) -> Array:
    """Restore an even grid whose times were printed with too few digits to tell them apart.

    A time may come twice, for a left and a right limit, but not often three times.
    """
    repeats = time[1:] == time[:-1]
    rounded = np.count_nonzero(repeats[1:] & repeats[:-1]) > max(2, len(time) // 100)
    if not rounded and not (interval and repeats.any()):
        return time
    rows = np.arange(len(time), dtype=float) - (len(time) - 1) / 2
    grid = time.mean() + rows * (interval or rows @ time / (rows @ rows))
    if np.abs(time - grid).max() <= np.diff(time).max() and len(time) - repeats.sum() > (1 if interval else 20):
        if not interval:
            warn(
                f"{place}: the times have too few digits to differ, so an even grid is fitted to them. "
                "Save more digits."
            )
        return grid
    if rounded:
        raise SwdaeError(
            f"{place}: many rows share a time, such as {time[repeats.argmax()]:g}. Save the times with more digits."
        )
    return time
