"""Which points of a sheet are joined, and what their nodes are called."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence

import scipy

from swdae._errors import SwdaeError
from swdae.spice.schematics.sheets import PlacedSymbol, Point, Sheet
from swdae.spice.schematics.stock import Pin, Symbol

_MOST_TRIALS = 2_000_000
"""Of whether a point lies on a wire. This takes some seconds, and a drawing needs about two for each wire."""
_GROUNDS = ("0", "gnd")


class Nets:
    """The nodes of a sheet. A label names its node, and any other node is named after one of its pins."""

    def __init__(self, sheet: Sheet, symbols: Sequence[Symbol], ports: Sequence[str]) -> None:
        pins = [(part, pin) for part, symbol in zip(sheet.parts, symbols, strict=True) for pin in symbol.pins]
        self._touches = Counter(part.placed(pin.offset) for part, pin in pins)
        self._touches.update(end for wire in sheet.wires for end in wire)
        self._touches.update(point for point, _ in sheet.labels)
        self._joined = scipy.cluster.hierarchy.DisjointSet(self._touches)
        self._join_wires(sheet)
        self._labelled: dict[str, Point] = {}
        for point, label in sheet.labels:
            self._joined.merge(point, self._labelled.setdefault(label.lower(), point))
        self._names: dict[Point, str] = {}
        mentioned = _mentioned(sheet)
        self._name_by_labels(sheet, {port.lower() for port in ports}, mentioned)
        self._keep_numbers(sheet, mentioned)
        self._name_by_pins(pins)

    def node(self, point: Point) -> str:
        """Give the name of the node at a pin."""
        return self._names[self._joined[point]]

    def node_of_label(self, label: str) -> str | None:
        """Give the name of the node that bears a label, among others perhaps."""
        point = self._labelled.get(label.lower())
        return None if point is None else self.node(point)

    def is_open(self, point: Point) -> bool:
        """Whether nothing touches a pin."""
        return self._touches[point] == 1 and self._joined.subset_size(point) == 1

    def _join_wires(self, sheet: Sheet) -> None:
        """A wire joins every end, pin and label that lies on it. Wires that just cross are not joined."""
        by_column = sorted(self._touches)
        by_row = sorted(self._touches, key=_row_first)
        trials = 0
        for wire in sheet.wires:
            (x0, y0), (x1, y1) = start, end = sorted(wire)
            if y0 == y1:
                first = bisect_left(by_row, (y0, x0), key=_row_first)
                near = by_row[first : bisect_right(by_row, (y1, x1), key=_row_first)]
            else:
                near = by_column[bisect_left(by_column, start) : bisect_right(by_column, end)]
            trials += len(near)
            if trials > _MOST_TRIALS:
                raise SwdaeError(f"{sheet.path}: too many wires overlap or run aslant for the schematic to be read.")
            for x, y in near:
                if (x - x0) * (y1 - y0) == (y - y0) * (x1 - x0):
                    self._joined.merge(start, (x, y))

    def _name_by_labels(self, sheet: Sheet, ports: set[str], mentioned: set[str]) -> None:
        """Of several labels on a node, ground counts, then a port, then one that an expression uses, then the last."""

        def rank(entry: tuple[Point, str]) -> tuple[bool, bool, bool]:
            label = entry[1].lower()
            return label in _GROUNDS, label in ports, label in mentioned

        for point, label in sorted(sheet.labels, key=rank):
            self._names[self._joined[point]] = "0" if label.lower() in _GROUNDS else label

    def _keep_numbers(self, sheet: Sheet, mentioned: set[str]) -> None:
        """LTspice numbers unlabelled nodes in the order of their wires. Keep a number that the sheet's text uses."""
        wired = dict.fromkeys(self._joined[start] for start, _ in sheet.wires)
        unlabelled = [net for net in wired if net not in self._names]
        number = 0
        for net in unlabelled:
            number += 1
            while f"n{number:03}" in self._labelled:
                number += 1
            if f"n{number:03}" in mentioned:
                self._names[net] = f"N{number:03}"

    def _name_by_pins(self, pins: Sequence[tuple[PlacedSymbol, Pin]]) -> None:
        """Take the pin that comes first in the alphabet, so that moving parts and wires changes no name."""
        offered = defaultdict(list)
        for part, pin in pins:
            pin_name = pin.name.replace("+", "plus").replace("-", "minus")
            offered[self._joined[part.placed(pin.offset)]].append(re.sub(r"\W", "_", f"{part.name}_{pin_name}"))
        wishes = sorted((min(map(str.lower, names)), net) for net, names in offered.items() if net not in self._names)
        taken = Counter(self._labelled.keys())
        for wish, net in wishes:
            name = wish
            while taken[name]:
                taken[wish] += 1
                name = f"{wish}_{taken[wish]}"
            taken[name] += 1
            self._names[net] = name


def _row_first(point: Point) -> Point:
    return point[1], point[0]


def _mentioned(sheet: Sheet) -> set[str]:
    """Give the words of a sheet's values and directives, any of which may be a node."""
    texts = [text for part in sheet.parts for name, text in part.attributes.items() if name != "instname"]
    texts += [line for directive in sheet.directives for line in directive.lines]
    return set(re.split(r"[\s(),=]+", " ".join(texts).lower()))
