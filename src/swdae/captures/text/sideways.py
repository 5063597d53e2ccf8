"""Text that has a line for each channel, turned so that it has a line for each sample."""

from itertools import islice
from typing import TextIO

from swdae._errors import SwdaeError, warn
from swdae.captures.text.cells import find_separator, is_number, is_value, split, with_whole_names
from swdae.captures.text.table import Row
from swdae.captures.units import WORD, split_heading, time_rank

_MOST_LINES = 64  # a longer file has its samples in its lines
_LEAST_SAMPLES, _SAMPLES_PER_CHANNEL = 32, 4  # what shows that lines are channels, where none is named time


def turned(file: TextIO, separator: str | None, place: str) -> str | None:
    """Give such a file's table with tabs between its cells, or else None. The file is left at its start."""
    lines = list(islice(iter(file.readline, ""), _MOST_LINES + 1))
    file.seek(0)
    if len(lines) > _MOST_LINES:
        return None
    lines = [line.strip("\ufeff\n") for line in lines]
    separator = separator or find_separator(lines)
    rows = [row for line in lines if (row := _cells(line, separator))]
    if not rows:
        return None
    width = max(map(len, rows))
    first = next(k for k, row in enumerate(rows) if 2 * len(row) > width)
    notes, channels = rows[:first], rows[first:]
    if not all(any(map(is_number, row[1:])) and all(map(is_value, row[1:])) for row in channels):
        return None
    named = not any(is_value(row[0]) for row in channels)
    timed = named and any(time_rank(split_heading(row[0])[0]) == WORD for row in channels)
    if not timed and width < max(_LEAST_SAMPLES, _SAMPLES_PER_CHANNEL * len(channels)):
        return None
    if any(len(row) != width for row in channels):
        raise SwdaeError(f"{place}: each line seems to be a channel, but they differ in length. Write nan in the gaps.")
    if not timed:
        warn(f"{place}: the lines are few and long, so each is read as a channel.")
    return "\n".join("\t".join(row) for row in (*notes, *zip(*channels, strict=True)))


def _cells(line: str, separator: str) -> Row:
    cells = split(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return with_whole_names(cells, separator)
