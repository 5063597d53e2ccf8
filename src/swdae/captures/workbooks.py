"""Spreadsheets' workbooks, whose cells are laid out like those of delimited text."""

import io
from typing import Any

import polars as pl

from swdae._errors import SwdaeError
from swdae.captures.columns import Columns
from swdae.captures.containers import parsing
from swdae.captures.delimited import read_text_table
from swdae.captures.request import Request, optional_library

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # ZIP, and the compound files of older Excel


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is a workbook, and not text that an instrument named .xls."""
    return head.startswith(_ARCHIVES) and suffix in (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read(request: Request) -> Columns:
    """Read the sheet that has numbers. If several have, they count as runs."""
    fastexcel = optional_library("fastexcel", request.path, "a workbook")
    with parsing(request.path, "a workbook") as file:
        book = fastexcel.read_excel(file.read())
        sheets = {name: _cells(book, name) for name in book.sheet_names}
    names = [name for name, cells in sheets.items() if _has_numbers(cells)]
    if not names:
        raise SwdaeError(f"{request.place}: no table of numbers was found.")
    cells = sheets[names[request.take_run(names, "sheets of numbers")]]
    text = cells.write_csv(include_header=False, separator="\t", quote_style="never")
    return read_text_table(io.StringIO(text), request, lambda: 1.0, "\t")


def _cells(book: Any, sheet: str) -> pl.DataFrame:
    """Give every cell as text. The library rounds the numbers that it turns into text, so they are read apart."""
    words, numbers = (
        book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars() for kind in ("string", "float")
    )
    columns = []
    for text, number in zip(words.iter_columns(), numbers.iter_columns(), strict=True):
        text = text.cast(pl.String).str.replace_all(r"[\t\r\n]", " ")
        is_number = text.cast(pl.Float64, strict=False).is_not_null() & number.is_not_null()
        columns.append(number.cast(pl.String).zip_with(is_number, text))
    return pl.DataFrame(columns)


def _has_numbers(cells: pl.DataFrame) -> bool:
    return any(column.cast(pl.Float64, strict=False).count() > 1 for column in cells.iter_columns())
