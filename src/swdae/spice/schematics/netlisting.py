"""Write the netlist of a schematic and of the schematics within it."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from swdae.spice.libraries import Libraries
from swdae.spice.schematics.nets import Nets
from swdae.spice.schematics.parts import PartLine
from swdae.spice.schematics.sheets import PlacedSymbol, Sheet, node_name, read_sheet
from swdae.spice.schematics.stock import Symbol, stock_symbol
from swdae.spice.schematics.symbols import locate, not_found, read_symbol, symbol_folders, with_guessed_pins

_DEFAULT_MODELS = {"D": ("D",), "M": ("NMOS", "PMOS"), "Q": ("NPN", "PNP"), "J": ("NJF", "PJF")}
"""LTspice defines these, each with no parameters, for the parts that were given no model."""
_MOST_PINS = 200_000
"""Ten for each element that a circuit may have."""


class Passage(NamedTuple):
    """Lines of the netlist, with the line and the part of the schematic that they come from."""

    lines: list[str]
    path: Path
    line: int
    part: str = ""
    problem: str = ""


class Netlister:
    """Turns a schematic into passages. `read` gives a file's text, and keeps the limits on files and their size."""

    def __init__(self, libraries: Libraries, read: Callable[[Path], str], most_depth: int) -> None:
        self._libraries, self._read, self._most_depth = libraries, read, most_depth
        self._folders = symbol_folders(libraries)
        self._symbols: dict[tuple[Path, str], Symbol | None] = {}
        self._blocks: dict[tuple[Path, Path | None], str] = {}
        self._definitions: list[Passage] = []
        self._implied: dict[tuple[str, str], Passage] = {}
        """The models and libraries that parts bring with them, by command and name."""
        self._pins = 0

    def passages(self, path: Path, text: str) -> list[Passage]:
        """Give the whole netlist, without its title."""
        sheet = read_sheet(path, text)
        body, _ = self._body(sheet, (), (path.resolve(),))
        stated = {_subject(line) for directive in sheet.directives for line in directive.lines}
        implied = [passage for subject, passage in self._implied.items() if subject not in stated]
        return [*body, *self._definitions, *implied, Passage([".backanno"], path, 1)]

    def _body(self, sheet: Sheet, ports: Sequence[str], within: tuple[Path, ...]) -> tuple[list[Passage], Nets]:
        symbols = [self._symbol(part) for part in sheet.parts]
        guessed = with_guessed_pins(sheet, symbols)
        lines = [PartLine(part, symbol) for part, symbol in zip(sheet.parts, guessed, strict=True)]
        for line in lines:
            self._pins += len(line.symbol.pins)
            if self._pins > _MOST_PINS:
                raise line.part.error(f"the schematic passes the limit of {_MOST_PINS} pins.")
        nets = Nets(sheet, [line.symbol for line in lines], ports)
        body = []
        for line, symbol in zip(lines, symbols, strict=True):
            if symbol is None:
                nodes = [nets.node(line.part.placed(pin.offset)) for pin in line.symbol.pins]
                text = " ".join([f"X{line.part.name}", *nodes, node_name(PureWindowsPath(line.part.symbol).name)])
                body.append(_of_part(text, line.part)._replace(problem=not_found(line.part, self._libraries)))
                continue
            if not line.symbol.pins and not line.letter and not self._schematic_of(line):
                continue  # a frame or a logo
            if line.is_block:
                text = line.instance(nets, self._block(line, within))
            else:
                text = line.element(nets)
                if self._libraries.generic and line.polarity:
                    text += f" channel={line.polarity}"
                self._note_needs(line)
            body.append(_of_part(text, line.part))
        return body + [Passage(each.lines, sheet.path, each.line) for each in sheet.directives], nets

    def _symbol(self, part: PlacedSymbol) -> Symbol | None:
        """Look beside the schematic, then among the stock symbols, then in the libraries."""
        folder = part.record.path.parent
        key, name = (folder, part.symbol.lower()), f"{part.symbol}.asy"
        if key not in self._symbols:
            path, stock = locate(name, [folder]), stock_symbol(part.symbol)
            if stock and not path:
                self._symbols[key] = stock
            elif path := path or locate(name, self._folders):
                self._symbols[key] = read_symbol(path, self._read(path))
            else:
                self._symbols[key] = None
        return self._symbols[key]

    def _note_needs(self, line: PartLine) -> None:
        commands = []
        if (model := line.model.upper()) in _DEFAULT_MODELS.get(line.letter, ()):
            commands.append(f".model {model} {model}")
        if library := line.library.strip('"'):
            beside_symbol = line.symbol.path and locate(library, [line.symbol.path.absolute().parent])
            commands.append(f'.lib "{beside_symbol or library}"')
        for command in commands:
            self._implied.setdefault(_subject(command), _of_part(command, line.part))

    def _schematic_of(self, line: PartLine) -> Path | None:
        folders = [line.part.record.path.parent, *self._folders]
        if line.symbol.path:
            folders.insert(0, line.symbol.path.parent)
        return locate(f"{PureWindowsPath(line.part.symbol).name}.asc", folders)

    def _block(self, line: PartLine, within: tuple[Path, ...]) -> str:
        """Define the subcircuit of a sub-schematic, once, and give its name."""
        part, path = line.part, self._schematic_of(line)
        if path is None:
            raise part.error(
                f"the symbol {part.symbol} names no model, and its schematic {part.symbol}.asc was not found. "
                "Put that beside the symbol."
            )
        if path.resolve() in within:
            raise part.error(f"the schematic {path.name} contains itself.")
        if len(within) >= self._most_depth:
            raise part.error(f"schematics are nested beyond the limit of {self._most_depth} levels.")
        key = path.resolve(), line.symbol.path
        if key not in self._blocks:
            name = re.sub(r"\W", "_", path.stem.lower())
            while name in self._blocks.values():
                name += "_"
            self._blocks[key] = name
            ports = [node_name(pin.name) for pin in line.symbol.pins]
            body, nets = self._body(read_sheet(path, self._read(path)), ports, (*within, path.resolve()))
            header = " ".join([".subckt", name, *_port_nodes(part, ports, nets)])
            self._definitions += [Passage([header], path, 1), *body, Passage([f".ends {name}"], path, 1)]
        return self._blocks[key]


def _port_nodes(part: PlacedSymbol, ports: Sequence[str], nets: Nets) -> list[str]:
    """A subcircuit's line cannot say that two of its ports are one node, or that one is ground."""
    nodes: dict[str, str] = {}
    for port in ports:
        node = nets.node_of_label(port) or port
        if node.lower() in nodes or (node == "0" and port.lower() not in ("0", "gnd")):
            other = nodes.get(node.lower(), "ground")
            raise part.error(f"the port {port} of {part.symbol} is wired to {other}. Put a source of 0 V between them.")
        nodes[node.lower()] = port
    return list(nodes.values())


def _of_part(text: str, part: PlacedSymbol) -> Passage:
    return Passage([text], part.record.path, part.record.line, part.name)


def _subject(line: str) -> tuple[str, str]:
    """Give the model that a line defines, or the file that it includes."""
    keyword, rest = [*line.lower().split(None, 1), "", ""][:2]
    if keyword.startswith((".lib", ".inc")):
        return ".lib", PureWindowsPath(rest.strip("\"' ")).name
    return keyword, "".join(rest.split()[:1])
