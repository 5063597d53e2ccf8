"""The wires, labels, parts and directives of one .asc file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from swdae._errors import SwdaeError

Point = tuple[int, int]

MOST_LINES = 200_000
_BEGINNING = re.compile(r"\s*version[ \t]+4\S*\s+(sheet|wire|flag|symbol|text)\s", re.IGNORECASE)
_COORDINATE = re.compile(r"[-+]?[0-9]{1,10}")
_ORIENTATION = re.compile(r"([RM])(0|90|180|270)")
_ESCAPE = re.compile(r"\\([\\n])")
_DRAWING = {"version", "sheet", "window", "line", "rectangle", "circle", "arc", "iopin", "dataflag"}
"""These change no connection. A port is a label, and its IOPIN line gives just the direction of its arrow."""


@dataclass(frozen=True)
class SheetRecord:
    """One line of a schematic or a symbol."""

    keyword: str
    rest: str
    path: Path
    line: int

    def error(self, message: str) -> SwdaeError:
        """Make an error that points at this line."""
        return SwdaeError(f"{self.path}, line {self.line}: {message}")

    def fields(self, count: int) -> list[str]:
        """Split the line into so many fields. The last may hold spaces."""
        fields = self.rest.split(None, count - 1)
        if len(fields) < count:
            raise self.error(f"this {self.keyword.upper()} line is cut short.")
        return fields

    def point(self, x: str, y: str) -> Point:
        """Read two coordinates."""
        if not (_COORDINATE.fullmatch(x) and _COORDINATE.fullmatch(y)):
            raise self.error(f"the coordinates of this {self.keyword.upper()} line must be whole numbers.")
        return int(x), int(y)

    def attribute(self) -> tuple[str, str]:
        """Give an attribute's lower-case name and its value. LTspice writes an empty value as two quotes."""
        name, *value = self.fields(1)[0].split(None, 1)
        return name.lower(), "".join(each for each in value if each != '""')


def records(path: Path, text: str) -> list[SheetRecord]:
    """Split a file into its lines that are not empty."""
    lines = text.split("\n")
    if len(lines) > MOST_LINES:
        raise SwdaeError(f"{path}: the file passes the limit of {MOST_LINES} lines.")
    split = ((number, line.strip().split(None, 1)) for number, line in enumerate(lines, 1))
    return [SheetRecord(words[0].lower(), "".join(words[1:]), path, number) for number, words in split if words]


@dataclass(frozen=True)
class PlacedSymbol:
    """A symbol as it is placed on a sheet."""

    record: SheetRecord
    symbol: str
    origin: Point
    quarter_turns: int
    mirrored: bool
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "_".join(self.attributes.get("instname", "").split())

    def error(self, message: str) -> SwdaeError:
        """Make an error that names this part and its line."""
        return SwdaeError(f"{self.record.path}, line {self.record.line} ({self.name or self.symbol}): {message}")

    def placed(self, offset: Point) -> Point:
        """Give the position on the sheet of a point of the symbol. It is turned clockwise first, and mirrored then."""
        x, y = offset
        for _ in range(self.quarter_turns):
            x, y = -y, x
        if self.mirrored:
            x = -x
        return self.origin[0] + x, self.origin[1] + y

    def offset_of(self, point: Point) -> Point:
        """Undo `placed`."""
        x, y = point[0] - self.origin[0], point[1] - self.origin[1]
        if self.mirrored:
            x = -x
        for _ in range(self.quarter_turns):
            x, y = y, -x
        return x, y


class Directive(NamedTuple):
    """A block of SPICE lines on a sheet."""

    lines: list[str]
    line: int


@dataclass
class Sheet:
    """What a schematic holds, without its comments and drawings."""

    path: Path
    wires: list[tuple[Point, Point]] = field(default_factory=list)
    labels: list[tuple[Point, str]] = field(default_factory=list)
    parts: list[PlacedSymbol] = field(default_factory=list)
    directives: list[Directive] = field(default_factory=list)


def is_schematic(text: str) -> bool:
    """Whether a text begins as LTspice's schematics do."""
    return bool(_BEGINNING.match(text))


def read_sheet(path: Path, text: str) -> Sheet:
    """Read a schematic's text."""
    if not is_schematic(text):
        raise SwdaeError(f"{path}: this is not an LTspice schematic, which begins with Version 4.")
    sheet = Sheet(path)
    for record in records(path, text):
        if record.keyword == "wire":
            ends = record.fields(4)
            sheet.wires.append((record.point(*ends[:2]), record.point(*ends[2:])))
        elif record.keyword == "flag":
            sheet.labels.append(_label(record))
        elif record.keyword == "symbol":
            sheet.parts.append(_part(record))
        elif record.keyword == "symattr":
            if not sheet.parts:
                raise record.error("this SYMATTR line has no SYMBOL before it.")
            sheet.parts[-1].attributes.update([record.attribute()])
        elif record.keyword == "text":
            sheet.directives += _directives(record)
        elif record.keyword == "bustap":
            raise record.error("buses are not supported. Draw each wire, or label it.")
        elif record.keyword not in _DRAWING:
            raise record.error(f"{record.keyword[:40]!r} begins no line of an LTspice schematic.")
    return sheet


def _label(record: SheetRecord) -> tuple[Point, str]:
    x, y, name = record.fields(3)
    if re.search(r"\[\d+:\d+\]", name):
        raise record.error(f"{name} is a bus, and buses are not supported. Draw each wire, or label it.")
    return record.point(x, y), node_name(name)


def node_name(label: str) -> str:
    """Spell a label as one word of a netlist."""
    return re.sub(r"""[\s(),={}'";]""", "_", label)


def _part(record: SheetRecord) -> PlacedSymbol:
    *name, x, y, orientation = record.fields(max(4, len(record.rest.split())))
    turned = _ORIENTATION.fullmatch(orientation.upper())
    if not turned:
        raise record.error(f"{orientation[:40]!r} is no orientation. Those are R0 to R270 and M0 to M270.")
    symbol = re.sub(r"[\\/]+", "/", " ".join(name))
    return PlacedSymbol(record, symbol, record.point(x, y), int(turned[2]) // 90, turned[1] == "M")


def _directives(record: SheetRecord) -> list[Directive]:
    """Text that begins with ! is for the simulator. Any other is a comment."""
    text = "".join(record.rest.split(None, 4)[4:])
    if not text.startswith("!"):
        return []
    unescaped = _ESCAPE.sub(lambda match: match[1].replace("n", "\n"), text[1:])
    return [Directive(unescaped.split("\n"), record.line)]
