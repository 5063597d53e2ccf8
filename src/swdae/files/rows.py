"""The cells of a table that people edit, from text, a workbook or Parquet."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from swdae._errors import SwdaeError, listing, warn
from swdae._text import PathLike, open_binary, read_text
from swdae.captures.binary import workbooks
from swdae.captures.binary.containers import read_parquet
from swdae.captures.text.cells import split, with_whole_names

MOST_BYTES = 2**24

_SEPARATORS = ",;\t| "
_SIGNATURE_BYTES = 8

Row = list[str]


@dataclass(frozen=True)
class Rows:
    """A heading, and the rows below it that are not blank, by their lines. Typed cells have no `separator`."""

    heading: Row
    body: dict[int, Row]
    separator: str | None


def is_error(cell: str) -> bool:
    """Whether a cell is what a spreadsheet shows for a failed formula, such as ``#REF!``, and so no comment."""
    return bool(re.fullmatch(r"#[^\sa-z]+[!?]|#N/?[AVD]", cell))


def is_workbook(path: PathLike) -> bool:
    """Whether a file is a spreadsheet's own."""
    with open_binary(path) as file:
        return workbooks.recognises(file.read(_SIGNATURE_BYTES), Path(path).suffix.lower())


def read_rows(path: PathLike, is_heading: Callable[[Row], bool]) -> Rows | None:
    """Give the table under the first heading, if there is one."""
    if Path(path).suffix.lower() in (".parquet", ".pq"):
        columns = read_parquet(path)
        body = zip(*(column.tolist() for column in columns.values()), strict=True)
        return _typed([list(columns), *body], is_heading)
    if is_workbook(path):
        return _sheet(path, is_heading)
    lines = read_text(path, MOST_BYTES).split("\n")
    # The heading shows the separator, as values like 4k or 100u do not look like numbers.
    for start, line in enumerate(lines):
        for separator in _SEPARATORS:
            heading = with_whole_names(split(line, separator), separator)
            if is_heading(heading):
                return Rows(heading, dict(_records(lines, start + 1, separator, path)), separator)
    return None


def _records(lines: list[str], start: int, separator: str, path: PathLike) -> Iterator[tuple[int, Row]]:
    """Split the lines from `start` on. A cell in quotes may run over several."""
    opening = f'{separator}"'
    numbered = enumerate(lines[start:], start + 1)
    for number, line in numbered:
        quotes = line.count('"')
        is_open = quotes % 2 and opening in separator + line and not line.startswith("#")
        while is_open and quotes % 2:
            _, more = next(numbered, (0, None))
            if more is None or len(line) > csv.field_size_limit():
                raise SwdaeError(f"{path}, line {number}: a quotation mark is not closed.")
            line, quotes = f"{line} {more}", quotes + more.count('"')
        if any(row := split(line, separator)):
            yield number, row


def _typed(cells: Sequence[Sequence[object]], is_heading: Callable[[Row], bool]) -> Rows | None:
    rows = [["" if cell is None else str(cell).strip() for cell in row] for row in cells]
    for start, heading in enumerate(rows, 1):
        if is_heading(heading):
            return Rows(heading, {line: row for line, row in enumerate(rows[start:], start + 1) if any(row)}, None)
    return None


def _sheet(path: PathLike, is_heading: Callable[[Row], bool]) -> Rows | None:
    sheets = {name: _typed(cells.rows(), is_heading) for name, cells in workbooks.read_sheets(path).items()}
    names = [name for name, rows in sheets.items() if rows]
    if not names:
        return None
    if len(names) > 1:
        raise SwdaeError(f"{path}: several sheets hold such a table: {listing(names)}. Save one of them alone.")
    if others := [name for name in sheets if name not in names]:
        warn(f"{path}: the table is on the sheet {names[0]}. These sheets are not used: {listing(others)}.")
    return sheets[names[0]]
