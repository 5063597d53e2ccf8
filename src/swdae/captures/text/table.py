"""The table in a text export, as the steps that find it describe it."""

from dataclasses import dataclass

from swdae.captures.units import Unit

Row = list[str]


@dataclass(frozen=True)
class Column:
    """A column of the file. `index` is its position in a line, and `gain` turns converter counts into `unit`."""

    index: int
    name: str
    unit: Unit | None = None
    gain: float = 1.0
    spelled: bool = False
    """Whether the cells carry their unit, or are words for true and false."""


@dataclass(frozen=True)
class Table:
    """The columns of a table that starts at line `start`, counting from 0."""

    start: int
    time: Column | None
    channels: tuple[Column, ...]
    mode: int | None = None
    clocks: tuple[int, ...] = ()
    """Further time columns, which must agree with the first."""
    stamped: bool = False
    """Whether the times are dates or times of day."""
    side_notes: tuple[Row, ...] = ()
    """Notes that share their lines with the table."""
    headings: tuple[Row, ...] = ()
    """The rows that gave the columns their names and units."""
    beside: tuple[int, ...] = ()
    """The columns that hold notes, or merely number the rows."""
    over_range: tuple[float, ...] = ()
    """The numbers that stand for a sample out of range."""
    header_is_known: bool = False
    """Whether an instrument's conventions explain the lines above the table."""
    grid: tuple[float, float] | None = None
    """The start and step of the samples, if the time column only counts them or is absent."""
