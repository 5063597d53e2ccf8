"""Recognise a file that is no SPICE netlist, and say how to get one."""

import re
from collections.abc import Sequence
from pathlib import Path

from swdae._errors import SwdaeError

_FROM_KICAD = "In KiCad's schematic editor, choose File > Export > Netlist, and the SPICE format."
_FROM_EDITOR = "Export a SPICE netlist from the program that made it."
_FORMATS = (
    (r"version\s+4.*\nsymboltype", "an LTspice symbol", "Give the schematic, which ends in .asc."),
    (r"\(export\s+\(version|#? ?\(? ?\{? ?eeschema netlist version", "KiCad's netlist for a board", _FROM_KICAD),
    (r"\(kicad_pcb\s", "a KiCad board", _FROM_KICAD),
    (r"\(kicad_sch\s|eeschema schematic file", "a KiCad schematic", _FROM_KICAD),
    (r"[*!]pads-|\[\s*\n\S+\s*\n(.*\n){1,8}\]|\$packages\s", "a netlist for a board", _FROM_EDITOR),
    (r"<qucs schematic|v \{xschem|v \d{8} \d\s*\n", "a schematic", _FROM_EDITOR),
    (r"<!doctype html|<html", "a web page", "Download the raw file."),
    (r"version \S+git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull."),
    (r"<\?xml", "XML", _FROM_EDITOR),
    (r'\{\s*"[^"\n]*"\s*:', "JSON", _FROM_EDITOR),
)
_BEGINNING = 2000
"""Characters enough to hold any of those signatures."""
_LIKE_SPICE = re.compile(r"\.[a-z]|[a-z][^\s,;=(]*\s+[^\s=]+[\s,]+[^\s=]", re.IGNORECASE)
"""A command, or a name and two more words."""
_FEWEST_LINES = 3
"""Fewer lines than this that are unlike SPICE may be slips in a netlist."""


def refuse_known_formats(path: Path, text: str) -> None:
    """Refuse a file that begins as another format does."""
    beginning = text[:_BEGINNING].lstrip()
    for signature, name, advice in _FORMATS:
        if re.match(signature, beginning, re.IGNORECASE):
            raise SwdaeError(f"{path}: this is {name}, not a SPICE netlist. {advice}")


def refuse_other_text(path: Path, lines: Sequence[str]) -> None:
    """Refuse a file most of whose logical lines are neither elements nor commands, if none is a command."""
    unlike = sum(not _LIKE_SPICE.match(line) for line in lines)
    has_command = any(line.startswith(".") and _LIKE_SPICE.match(line) for line in lines)
    if unlike >= _FEWEST_LINES and 2 * unlike > len(lines) and not has_command:
        raise SwdaeError(
            f"{path}: this is not a SPICE netlist: {unlike} of its {len(lines)} lines are neither elements nor "
            "commands. A model of matrices must end in .toml or .mat."
        )
