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
    grid: tuple[float, float] | None = None
    """The start and step of the samples, if the time column only counts them or is absent."""
