"""Find and read the .asy files of symbols."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from swdae._errors import SwdaeError
from swdae.spice.libraries import Libraries, in_folder
from swdae.spice.schematics.sheets import Part, Record, records
from swdae.spice.schematics.stock import Pin, Symbol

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


def not_found(part: Part, libraries: Libraries) -> SwdaeError:
    """Make the error for a symbol that is nowhere."""
    looked = ", ".join(str(folder) for folder in (part.record.path.absolute().parent, *libraries.folders))
    return part.error(
        f"the symbol {part.symbol} was not found, so its pins are unknown. It is not among the stock symbols that "
        f"swdae knows, and {part.symbol}.asy is not in {looked}. Put it beside the schematic, or give its folder with "
        "--library, or libraries= in Python. If the part only belongs to the controller, delete it in a copy of the "
        "schematic, and give the switches' timing with --gate."
    )


def read_symbol(path: Path, text: str) -> Symbol:
    """Read a symbol's attributes and pins."""
    lines = records(path, text)
    if not any(record.keyword == "symboltype" for record in lines):
        raise SwdaeError(f"{path}: this is not an LTspice symbol, which has a SymbolType line.")
    attributes: dict[str, str] = {}
    drawn: list[tuple[Record, dict[str, str]]] = []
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
