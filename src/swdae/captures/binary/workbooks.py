"""Spreadsheets' workbooks, whose cells are laid out like those of delimited text."""

import io
import re
import zipfile
from typing import Any

import polars as pl

from swdae._errors import SwdaeError, listing, warn
from swdae._text import PathLike
from swdae.captures.binary.containers import parsing
from swdae.captures.columns import Columns
from swdae.captures.request import Request, optional_library
from swdae.captures.text.delimited import read_text_table

_ZIP = b"PK\x03\x04"
_ARCHIVES = (_ZIP, b"\xd0\xcf\x11\xe0")  # the second marks the compound files of older Excel
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c [^>]*?\br=[\"']([A-Z]{1,3})(\d{1,7})[\"'][^>]*(?<!/)>")
_BLOCK = 2**22
_MOST_EMPTY_CELLS = 10**7  # the library takes 32 bytes for each, and ends the process if it cannot have them
_DATE = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?$"


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is a workbook, and not text that an instrument named .xls."""
    return head.startswith(_ARCHIVES) and suffix in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read(request: Request) -> Columns:
    """Read the sheet that has numbers. If several have, they count as runs."""
    sheets = read_sheets(request.path)
    names = [name for name, cells in sheets.items() if _has_numbers(cells)]
    if not names:
        raise SwdaeError(f"{request.place}: no table of numbers was found.")
    cells = sheets[names[request.take_run(names, "sheets of numbers")]]
    if others := [name for name in sheets if name not in names]:
        warn(f"{request.place}: these sheets hold no table of numbers, and are not used: {listing(others)}.")
    if any(map(_has_fine_dates, cells.iter_columns())):
        warn(
            f"{request.place}: a workbook's dates are rounded to whole milliseconds. For finer times, give the cells "
            "the format of a number, in seconds from the start."
        )
    text = cells.write_csv(include_header=False, separator="\t", quote_style="never")
    return read_text_table(io.StringIO(text), request, lambda: 1.0, "\t")


def read_sheets(path: PathLike) -> dict[str, pl.DataFrame]:
    """Give the cells of each sheet that has any, as text."""
    fastexcel = optional_library("fastexcel", path, "a workbook")
    with parsing(path, "a workbook") as file:
        content = file.read()
        if content.startswith(_ZIP):
            _check_compact(zipfile.ZipFile(file), path)
        book = fastexcel.read_excel(content)
        sheets = {name: _cells(book, name) for name in book.sheet_names}
    return {name: cells for name, cells in sheets.items() if not cells.is_empty()}


def _check_compact(archive: zipfile.ZipFile, path: PathLike) -> None:
    """Refuse a sheet whose cells lie so far apart that the rectangle around them would not fit in memory."""
    for name in archive.namelist():
        if not re.search(r"worksheets/[^/]+\.xml$", name):
            continue
        count, rest = 0, b""
        lowest = rightmost = (b"A", b"1")
        with archive.open(name) as sheet:
            while block := sheet.read(_BLOCK):
                tags, end, rest = (rest[-_BLOCK:] + block).rpartition(b">")
                cells = _FILLED_CELL.findall(tags + end)
                count += len(cells)
                lowest = max([lowest, *cells], key=lambda cell: int(cell[1]))
                rightmost = max([rightmost, *cells], key=lambda cell: (len(cell[0]), cell[0]))
        width = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(rightmost[0])))
        if width * int(lowest[1]) - count > _MOST_EMPTY_CELLS:
            corners = " and ".join(dict.fromkeys(b"".join(cell).decode() for cell in (lowest, rightmost)))
            raise SwdaeError(
                f"{path}: a sheet is nearly empty, but reaches as far as {corners}. Delete the stray cells, or copy "
                "the table to a new workbook."
            )


def _cells(book: Any, sheet: str) -> pl.DataFrame:
    """Give every cell as text. The library rounds the numbers that it turns into text, so they are read apart."""
    words, numbers = (
        book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars() for kind in ("string", "float")
    )
    columns = []
    for text, number in zip(words.iter_columns(), numbers.iter_columns(), strict=True):
        text = text.cast(pl.String).str.replace_all(r"[\t\r\n]", " ")
        is_value = text.cast(pl.Float64, strict=False).is_not_null() | text.is_in(["true", "false"])
        is_number = is_value & number.is_not_null()
        if (is_heading := text.str.contains(r"(?i)^\s*mode\s*$")).any():
            is_number &= is_heading.fill_null(False).cum_sum() == 0  # a mode such as 01 is a name
        columns.append(number.cast(pl.String).zip_with(is_number.fill_null(False), text))
    return pl.DataFrame(columns)


def _has_fine_dates(column: pl.Series) -> bool:
    """Whether there are dates less than whole seconds apart."""
    dates = column.filter(column.str.contains(_DATE))
    return dates.str.contains(".", literal=True).any() or dates.is_duplicated().any()


def _has_numbers(cells: pl.DataFrame) -> bool:
    return any(column.cast(pl.Float64, strict=False).count() > 1 for column in cells.iter_columns())
