"""Find and read the .asy files of symbols."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

from swdae._errors import SwdaeError
from swdae.spice.libraries import Libraries, in_folder
from swdae.spice.schematics.sheets import PlacedSymbol, Sheet, SheetRecord, records
from swdae.spice.schematics.stock import Pin, Symbol

_LARGEST_SYMBOL = 640
"""In the sheet's units, of which a resistor spans 80. No pin of a large controller lies further from its origin."""
_ORDER = re.compile(r"[1-9][0-9]{0,5}")


def symbol_folders(libraries: Libraries) -> list[Path]:
    """List the libraries' folders, and LTspice's folders of symbols in them."""
    folders = list(libraries.folders)
    for folder in libraries.folders:
        if os.path.isdir(folder / "sym"):
            folders += [folder / "sym", *sorted((folder / "sym").glob("*/"))]
    return folders


def locate(name: str, folders: Sequence[Path]) -> Path | None:
    """Find a file by its path as written, in any of the folders, or else by its last part."""
    exact = (folder / name for folder in folders if os.path.isfile(folder / name))
    loose = (in_folder(name, folder) for folder in folders)
    return next(exact, None) or next(filter(None, loose), None)


def not_found(part: PlacedSymbol, libraries: Libraries) -> str:
    """Say that a symbol is nowhere."""
    looked = ", ".join(str(folder) for folder in (part.record.path.absolute().parent, *libraries.folders))
    return (
        f"the symbol {part.symbol} was not found. It is not among the stock symbols that swdae knows, and "
        f"{part.symbol}.asy is not in {looked}. Put it beside the schematic, or give its folder with --library, or "
        "libraries= in Python."
    )


def with_guessed_pins(sheet: Sheet, symbols: Sequence[Symbol | None]) -> list[Symbol]:
    """Give each part that has no symbol the loose ends around it as its pins."""
    lacking = {k: sheet.parts[k] for k, symbol in enumerate(symbols) if symbol is None}
    pins: dict[int, list[Pin]] = {k: [] for k in lacking}
    if lacking:
        touches = Counter(point for wire in sheet.wires for point in wire)
        touches.update(point for point, _ in sheet.labels)
        for part, symbol in zip(sheet.parts, symbols, strict=True):
            touches.update(part.placed(pin.offset) for pin in (symbol.pins if symbol else ()))
        loose = sorted(point for point, count in touches.items() if count == 1)
        distances, nearest = scipy.spatial.KDTree([part.origin for part in lacking.values()]).query(
            loose or np.zeros((0, 2))
        )
        owners = list(lacking)
        for point, distance, k in zip(loose, distances, nearest, strict=True):
            if distance <= _LARGEST_SYMBOL:
                own = pins[owners[k]]
                own.append(Pin(f"pin{len(own) + 1}", len(own) + 1, lacking[owners[k]].offset_of(point)))
    return [symbol or Symbol(tuple(pins[k]), {"prefix": "X"}) for k, symbol in enumerate(symbols)]


def read_symbol(path: Path, text: str) -> Symbol:
    """Read a symbol's attributes and pins."""
    lines = records(path, text)
    if not any(record.keyword == "symboltype" for record in lines):
        raise SwdaeError(f"{path}: this is not an LTspice symbol, which has a SymbolType line.")
    attributes: dict[str, str] = {}
    drawn: list[tuple[SheetRecord, dict[str, str]]] = []
    for record in lines:
        if record.keyword == "symattr":
            attributes.update([record.attribute()])
        elif record.keyword == "pin":
            drawn.append((record, {}))
        elif record.keyword == "pinattr" and drawn:
            drawn[-1][1].update([record.attribute()])
    pins: dict[int, Pin] = {}
    for place, (record, own) in enumerate(drawn, 1):
        written = own.get("spiceorder", str(place))
        if not _ORDER.fullmatch(written) or (order := int(written)) in pins:
            raise record.error("each pin needs a SpiceOrder of its own, from 1 upward.")
        x, y, *_ = record.fields(3)
        pins[order] = Pin(own.get("pinname") or f"pin{order}", order, record.point(x, y))
    return Symbol(tuple(pins[order] for order in sorted(pins)), attributes, path)
