"""Separators and numbers in delimited text."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from swdae._errors import SwdaeError

MISSING = ["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "---", "—", "–"]
OVER_RANGE = ["inf", "+inf", "-inf", "infinity", "-infinity", "∞", "+∞", "-∞"]
SPACES = "[ \u00a0\u202f'’]"

_NUMBER = re.compile(
    rf"[-+−]?(?:\d{{1,3}}(?:(?:[.,]|{SPACES})\d{{3}})+(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(?:[eE][-+−]?\d+)?"
)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_NUMBERS = re.compile(r"\d\s+[-+]?\d")
_SCORED_LINES = 60
_LONGEST_NUMBER = 400  # characters: the largest float has 309 digits, and a longer cell would only slow the pattern
_NEARLY_BEST = 0.6  # a rarer separator wins with this share of the best score, since commas and spaces are in cells too


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return len(cell) < _LONGEST_NUMBER and bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell may stand in a column of numbers."""
    return is_number(cell) or cell.lower() in MISSING or cell.lower() in OVER_RANGE


def could_be_grouped(number: str) -> bool:
    """Whether a number's one mark could be a thousands separator, as in ``1.234``."""
    return bool(_GROUPED.fullmatch(number))


def split(line: str, separator: str) -> list[str]:
    """Split a line, and trim its cells. A space as the separator stands for any run of white space."""
    if separator == " ":
        line = " ".join(line.split())
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def with_whole_names(cells: list[str], separator: str) -> list[str]:
    """Undo the splitting of unquoted names, such as ``V(a,b)`` at its comma or ``time (s)`` at its space."""
    whole: list[str] = []
    for position, cell in enumerate(cells):
        previous = "".join(whole[-1:])
        inside_brackets = _open_brackets(previous) > 0 and any(_open_brackets(later) < 0 for later in cells[position:])
        is_unit = separator == " " and cell.startswith(("(", "[")) and previous[-1:].isalnum()
        if inside_brackets or is_unit:
            whole[-1] += separator + cell
        else:
            whole.append(cell)
    return whole


def _open_brackets(text: str) -> int:
    return text.count("(") + text.count("[") - text.count(")") - text.count("]")


def find_separator(lines: Sequence[str]) -> str:
    """Give the separator that splits the most of the last lines into cells, one of them a number."""
    if declared := re.match(r"LabVIEW Measurement([\t,])", "".join(lines[:1])):
        return declared[1]
    tail = [line for line in lines if line.strip()][-_SCORED_LINES:]
    scores = {separator: sum(_splits(line, separator) for line in tail) for separator in ";\t|, "}
    best = max(scores.values())
    if not best:
        return ","
    return next(separator for separator, count in scores.items() if count >= _NEARLY_BEST * best)


def _splits(line: str, separator: str) -> bool:
    line = line.strip(" ")
    if separator == "\t":
        line = line.strip()
    cells = split(line, separator)
    if separator == "," and any(_SPACED_NUMBERS.search(cell) for cell in cells if ":" not in cell):
        return False
    return len(cells) > 1 and any(map(is_number, cells))


def find_decimal_mark(cells: Iterable[tuple[int, str]], separator: str, place: str) -> str:
    """Decide between point and comma from the numbers, each with its line. ``1.234`` alone proves nothing."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = [character for character in cell if character in ".,"]
        if marks and is_number(cell):
            mark = marks[-1]
            if marks.count(mark) > 1:
                mark = {".": ",", ",": "."}[mark]  # a mark that repeats groups the thousands
            evidence = unsure if could_be_grouped(cell) else sure
            evidence.setdefault(mark, (line, cell))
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
