"""`swdae netlist`."""

from pathlib import Path
from typing import Annotated

import typer

from swdae.cli.options import Given

NetlistPath = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A netlist, or an LTspice schematic.", show_default=False)
]


def netlist(model: NetlistPath, given: Given) -> None:
    """Print the netlist that was understood, with its included files and stock models written out.

    Saved to a file, it reads as the same circuit. If a line cannot be modelled, its error follows the netlist.
    """
    from swdae._errors import SwdaeError, warn
    from swdae.cli import console
    from swdae.spice.parser import parse
    from swdae.spice.printing import netlist_text
    from swdae.spice.read_options import ReadOptions
    from swdae.spice.text.deck import Deck

    if model.suffix.lower() in (".toml", ".mat"):
        raise SwdaeError(f"{model}: a model of matrices has no netlist. Give a netlist or a schematic.")
    options = ReadOptions.of(given.get("dialect"), given.get("libraries"), given["generic"], given.get("omit"))
    notices: list[str] = []
    with console.notices():
        print(netlist_text(Deck.read(model, options), notices), flush=True)
        understood = parse(model, options=options)
        for notice in (*understood.notices, *(part.error for part in understood.unknown), *notices):
            warn(notice)
