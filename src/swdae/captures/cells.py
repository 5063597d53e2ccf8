"""Separators and numbers in delimited text."""

import csv
import re
from collections.abc import Iterable, Sequence

from swdae._errors import SwdaeError

MISSING = ["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "---", "—", "–"]
OVER_RANGE = ["inf", "+inf", "-inf", "infinity", "-infinity", "∞", "+∞", "-∞"]
SPACES = "[ \u00a0\u202f'’]"

_NUMBER = re.compile(
    rf"[-+−]?(?:\d{{1,3}}(?:(?:[.,]|{SPACES})\d{{3}})+(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(?:[eE][-+−]?\d+)?"
)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return len(cell) < 400 and bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell may stand in a column of numbers."""
    return is_number(cell) or cell.lower() in MISSING or cell.lower() in OVER_RANGE


def split(line: str, separator: str) -> list[str]:
    """Split a line, and trim its cells. A space as the separator stands for any run of white space."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def find_separator(lines: Sequence[str]) -> str:
    """Give the separator that splits the most of the last lines into cells, one of them a number."""
    tail = [line for line in lines if line.strip()][-60:]

    def score(separator: str) -> int:
        rows = [split(line.strip(" ") if separator != "\t" else line.strip(), separator) for line in tail]
        spaced = re.compile(r"\d\s+[-+]?\d")
        return sum(
            len(row) > 1
            and any(map(is_number, row))
            and not (separator == "," and any(spaced.search(c) for c in row if ":" not in c))
            for row in rows
        )

    scores = {separator: score(separator) for separator in ";\t|, "}
    return next(separator for separator, count in scores.items() if count >= 0.6 * max(scores.values()))


def find_decimal_mark(cells: Iterable[tuple[int, str]], separator: str, place: str) -> str:
    """Decide between point and comma from the numbers, each with its line. ``1.234`` alone proves nothing."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = [character for character in cell if character in ".,"]
        if marks and is_number(cell):
            mark = marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
            (unsure if _GROUPED.fullmatch(cell) else sure).setdefault(mark, (line, cell))
    if len(sure) == 2:
        (first, point), (second, comma) = sure["."], sure[","]
        raise SwdaeError(
            f"{place}: line {first} has {point} but line {second} has {comma}. Use one decimal mark throughout."
        )
    usual = "," if separator == ";" else "."
    for mark, (line, cell) in unsure.items():
        if not sure and mark != usual:
            raise SwdaeError(
                f"{place}, line {line}: {cell} could have a decimal mark or a thousands separator. Save the file "
                "with commas between the cells and points in the numbers."
            )
    return next(iter(sure), usual)
