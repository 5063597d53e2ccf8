"""What the notes above or beside a table say about it."""

import re
from collections.abc import Sequence

from swdae._errors import SwdaeError
from swdae._quantities import parse_quantity
from swdae.captures.text.cells import could_be_grouped
from swdae.captures.text.table import Column, Row
from swdae.captures.units import read_unit

_INTERVAL = r"sampl(?:e|ing)[ _]?(?:interval|period|time)|time[ _]?(?:interval|step)|h ?resolution|delta[ _]?[xt]|dt"
_INTERVAL += r"|x[ _]?increment|interval"
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|frequency)|fs"
_START = r"h ?offset|x0|x[ _]?(?:origin|start)"
_LENGTH = r"(?:record|memory) length|points"
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?)\s*(\S*)")
_PER_SECOND = re.compile(r"(?i)(?:sa?(?:mples)?/s|sps)$")


def is_note(row: Row) -> bool:
    """Whether a row gives a number for a well-known key, and so is not a row of headings."""
    entry = rf"[#%;/\s]*(?:{_INTERVAL}|{_RATE}|{_LENGTH})[\s:=]+[-+.]?\d"
    return bool(re.match(entry, " ".join(row), re.IGNORECASE))


class Notes:
    """Rows that each hold a key and its values, such as ``Sample Interval,1e-6`` or ``# dt = 1 us``."""

    def __init__(self, rows: Sequence[Row], place: str, decimal: str = ".", spaced: bool = False) -> None:
        self._rows, self._place, self._decimal = rows, place, decimal
        separator = " " if spaced else "\t"
        self._lines = [separator.join(row).strip() for row in rows]

    def text(self, key: str, column: Column) -> str:
        """Give a key's value for a column, or its only value."""
        row = next((row for row in self._rows if re.fullmatch(key, row[0], re.IGNORECASE)), None)
        if row is None:
            return ""
        by_name = dict(re.findall(r"(\w+):\s*(\S+)", " ".join(row[1:])))
        if column.name in by_name:
            return by_name[column.name]
        values = [cell for cell in row[1:] if cell]
        if 0 < column.index < len(row) and row[column.index]:
            values = [row[column.index]]
        if len(values) != 1:
            return ""
        return values[0].rpartition(":")[2]

    def intervals(self) -> set[float]:
        """Give the sample intervals that are stated, of which each channel may have its own."""
        stated = self._quantities(_INTERVAL, "s") or {1 / rate for rate in self._quantities(_RATE, "Hz") if rate}
        return {interval for interval in stated if interval > 0}

    def interval(self) -> float | None:
        """Give the sample interval, if all channels have the same."""
        intervals = self.intervals()
        if len(intervals) != 1:
            return None
        return intervals.pop()

    def grid(self) -> tuple[float, float] | None:
        """Give the first sample's time, which is 0 if it is not stated, and the interval."""
        intervals, starts = self.intervals(), self._quantities(_START, "s") or {0.0}
        if not intervals:
            return None
        if len(intervals) > 1 or len(starts) > 1:
            raise SwdaeError(f"{self._place}: the channels have different times. Save each to its own file.")
        return starts.pop(), intervals.pop()

    def start_and_increment(self) -> tuple[float, float] | None:
        """Find these as Rigol writes them, each either above its value or as ``t0 = value``."""
        meanings = {"start": "start", "t0": "start", "increment": "step", "tinc": "step"}
        found = {}
        for row, below in zip(self._rows, [*self._rows[1:], []], strict=False):
            for j, cell in enumerate(row):
                key, _, value = cell.lower().replace(" ", "").partition("=")
                value = value or "".join(below[j : j + 1])
                if key in meanings and re.match(r"[-+]?[\d.]", value):
                    found[meanings[key]] = parse_quantity(value.replace(",", "."), f"The header's {key}")
        if found.keys() == {"start", "step"}:
            return found["start"], found["step"]
        return None

    def _quantities(self, key: str, base: str) -> set[float]:
        """Give a key's values in SI units. Their unit may follow the key, each value, or the last value."""
        entry = re.compile(rf"[#%;/\s]*(?:{key}) *(?:[\[(](.*?)[\])])?[\s:=]+(.*)", re.IGNORECASE)
        match = next(filter(None, map(entry.fullmatch, self._lines)), None)
        if match is None:
            return set()
        cells = [cell.strip() for cell in re.split(r"\t|\b[A-Za-z]+\d*:", match[2]) if cell.strip()]
        shared_unit = match[1] or base
        if cells and not _QUANTITY.fullmatch(cells[-1]):
            shared_unit = cells.pop()
        found = set()
        for quantity in filter(None, map(_QUANTITY.fullmatch, cells)):
            number, written = quantity[1], quantity[2] or shared_unit
            unit = read_unit(_PER_SECOND.sub("Hz", written))
            if unit.base != base or (could_be_grouped(number) and self._decimal not in number):
                return set()
            found.add(float(number.replace(",", ".")) * 10.0**unit.power)
        return found
