"""A netlist's logical lines, with comments removed and other files included."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path, PureWindowsPath

from swdae._errors import SwdaeError
from swdae._text import read_text
from swdae.spice.libraries import STANDARD_FILES, Libraries
from swdae.spice.schematics.netlisting import Netlister
from swdae.spice.schematics.sheets import is_schematic
from swdae.spice.text.other_formats import refuse_known_formats, refuse_other_text

MOST_BYTES = 2**25
MOST_FILES = 500
MOST_DEPTH = 32
_TELLING_LINES = 1000
"""So many lines show whether a file is a netlist."""

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19\x1b\x7f]|(?<=.)\x1a")
"""Some schematic editors leave these after a value. They count as spaces."""
_WITHOUT_WIDTH = re.compile(r"[\u00ad\u200b-\u200f\u2060\ufeff]")
"""These come with text that is pasted from a web page, or with files that are joined."""

_COMMENT = re.compile(r";|(?:^|\s)//|(?:^|(?<=[\s,)}]))\$(?![gG]_|[nN]_\d)")
"""As in ngspice, $ begins a comment, but not in the node names that LTspice and PSpice make with it."""
_SPACED_COMMENT = re.compile(r";|\s(?:\$(?=\s|$)|//)")
_KEEPS_DOLLARS = re.compile(r"\s*(tran\s|\.lib|\.inc)", re.IGNORECASE)
"""In these lines a $ may belong to a variable of .control, or to a path."""
_NO_CARD = tuple('()[]=,?&%!:"\\\x1a\f')
"""ngspice takes a line that begins with one of these as a comment."""
_WORD = re.compile(r"""\{[^{}]*(?:\{[^{}]*\}[^{}]*)*\}|'[^']*'|"[^"]*"|=|[^\s=(),{}'"]+|[{}'"]""")
_NO_TITLE = re.compile(
    r"[RLCVI]\w* +\w+ +\w+ +((DC +)?[\d.]+\w*$|\{|(PULSE|SINE?|PWL) *\()|\.(param|inc|lib|model|opt|ic|temp|tran)",
    re.IGNORECASE,
)
_ELEMENT = re.compile(r"[A-Z]\w*( +[^\s,]+){2,} +[\d.{]|\.(param|model|ic|opt|temp|tran)", re.IGNORECASE)
_CHANGES = re.compile(r"alter|option|source |circbyline|set +(temp|tnom|scale)\b", re.IGNORECASE)
"""The commands of a .control block that change the circuit."""
_SLIPS = (
    (re.compile(r"^\.ends\w+", re.IGNORECASE), ".ends"),
    (re.compile(r"^\.param\w+", re.IGNORECASE), ".param"),
    (re.compile(r"^\.temp=", re.IGNORECASE), ".temp "),
    (re.compile(r"^(\.model\s+\S+\s+\w+)\s*\{(\s*\w+\s*=.*)\}$", re.IGNORECASE), r"\1(\2)"),
)
_LIBRARIES = {".lib", ".mod", ".sub", ".model", ".mos", ".dio", ".bjt", ".jft"}


@dataclass(frozen=True)
class Card:
    """One logical line, and where it starts."""

    text: str
    file: str
    line: int
    part: str = ""
    """The part's name, if the line was written for one in a schematic."""

    @property
    def place(self) -> str:
        if self.part:
            return f"{self.file}, line {self.line} ({self.part})"
        return f"{self.file}, line {self.line}"

    @property
    def keyword(self) -> str:
        return self.text.split(None, 1)[0].lower()

    def error(self, message: str) -> SwdaeError:
        """Make an error that points at this line."""
        return SwdaeError(f"{self.place}: {message}")

    def split(self) -> tuple[list[str], dict[str, str]]:
        """Give the plain words, and the NAME=VALUE pairs by lower-case name. Brackets and commas count as spaces."""
        words, plain, named = _WORD.findall(self.text), [], {}
        k = 0
        while k < len(words):
            if words[k] in ("=", "{", "}", "'", '"'):
                raise self.error(f"a stray {words[k]} stands here. Put an expression in braces, like {{2*R}}.")
            if words[k + 1 : k + 2] == ["="] and k + 2 < len(words) and k:
                named[words[k].lower()] = words[k + 2]
                k += 2
            else:
                plain.append(words[k])
            k += 1
        if not plain:
            raise self.error("this is not an element or a command.")
        return plain, named


@dataclass
class Deck:
    """All the cards of a netlist and of the files that it includes."""

    title: str = ""
    cards: list[Card] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    directives: list[Card] = field(default_factory=list)
    """The lines that include files or open a .control block, which are not among the `cards`."""
    libraries: Libraries = field(default_factory=Libraries)
    _standard: list[Path] = field(default_factory=list)
    """The standard libraries that the netlist names. Its own models come before theirs."""
    _bytes: int = 0

    @classmethod
    def read(cls, path: Path, libraries: Libraries) -> "Deck":
        """Read a netlist, whose first line is its title, or an LTspice schematic."""
        deck = cls(libraries=libraries)
        deck._add(path, None, ())
        return deck

    def stock_model(self, name: str) -> Card | None:
        """Find a model in LTspice's standard libraries, even if the netlist does not name them."""
        return self._stock.get(name.lower())

    @cached_property
    def _stock(self) -> dict[str, Card]:
        models: dict[str, Card] = {}
        unnamed = [self.libraries.locate(name, self.files[0].parent) for name in STANDARD_FILES]
        for path in dict.fromkeys(filter(None, (*self._standard, *unnamed))):
            self.files.append(path)
            for card in _cards(read_text(path, MOST_BYTES).split("\n"), str(path)):
                if card.keyword == ".model" and len(words := card.text.split()) > 1:
                    models.setdefault(words[1].lower(), card)
        return models

    def _read(self, path: Path) -> str:
        """Read a file, and record it as an input."""
        if len(self.files) >= MOST_FILES or self._bytes > 2 * MOST_BYTES:
            raise SwdaeError(
                f"{path}: this passes the limits of {MOST_FILES} files or {2 * MOST_BYTES >> 20} MB in all."
            )
        text = read_text(path, MOST_BYTES)
        self.files.append(path)
        self._bytes += len(text)
        return text

    def _drawn_cards(self, path: Path, text: str) -> Iterator[Card]:
        """Give the cards that LTspice would write for a schematic. A + may continue the directive before it."""
        passages = Netlister(self.libraries, self._read, MOST_DEPTH).passages(path, text)
        origins = [passage for passage in passages for _ in passage.lines]
        for card in _cards([line for passage in passages for line in passage.lines], str(path)):
            origin = origins[card.line - 1]
            if card.keyword != ".end":
                yield Card(card.text, str(origin.path), origin.line, origin.part)

    def _file_cards(self, path: Path, is_main: bool) -> Iterator[Card]:
        text = self._read(path)
        if is_schematic(text):
            if not is_main:
                raise SwdaeError(f"{path}: a schematic cannot be included. Place its symbol instead.")
            self.title = path.with_suffix(".asc").name
            return self._drawn_cards(path, text)
        lines = text.split("\n")
        if is_main:
            first_line, lines[0] = lines[0].strip(), ""
            self.title = first_line.strip(" *\t")
            if _NO_TITLE.match(first_line):
                self.notices.append(
                    f"{path}, line 1 looks like an element or a command, but a netlist's first line is its title."
                )
            refuse_known_formats(path, text)
            refuse_other_text(path, [card.text for card in islice(_cards(lines, str(path)), _TELLING_LINES)])
        return _cards(lines, str(path))

    def _add(self, path: Path, section: str | None, within: tuple[tuple[Path, str | None], ...]) -> None:
        cards = self._outside_control(self._file_cards(path, is_main=not within))
        within = (*within, (path.resolve(), section))
        current, found = None, section is None
        for card in cards:
            card = _respelled(card)
            keyword = card.keyword
            if keyword == ".end" and len(within) > 1:  # as in ngspice, it ends the main file alone
                continue
            if keyword == ".end":
                if after := next((each for each in cards if _ELEMENT.match(each.text)), None):
                    self.notices.append(f"{after.place} comes after .end, so it is not read. ngspice would read it.")
                break
            if keyword == ".endl":
                current = None
            elif (
                keyword == ".lib"
                and section is not None
                and len(words := card.text.split()) == 2
                and "." not in words[1]
            ):
                current = words[1].lower()
                found |= current == section
            elif current != section:
                continue
            elif card.text.startswith(_NO_CARD):
                if re.search(r"\w", card.text):
                    self.notices.append(f"{card.place}: as in ngspice, a line that begins so is taken as a comment.")
            elif keyword in (".lib", ".inc", ".incl", ".include"):
                self.directives.append(card)
                self._include(card, Path(card.file), within)
            else:
                self.cards.append(card)
        if not found:
            raise SwdaeError(f"{path}: there is no library section {section!r}.")

    def _outside_control(self, cards: Iterator[Card]) -> Iterator[Card]:
        inside = False
        for card in cards:
            if card.keyword in (".control", ".endc"):
                inside = card.keyword == ".control"
                self.directives.append(card)
            elif not inside:
                yield card
            elif card.keyword == "tran":
                yield Card("." + card.text.replace(" ", "? ", 1), card.file, card.line)
            elif _CHANGES.match(card.text):
                self.notices.append(
                    f"{card.place}: .control lines are not run, so this change to the circuit is not made."
                )

    def _include(self, card: Card, parent: Path, within: tuple[tuple[Path, str | None], ...]) -> None:
        rest = card.text[len(card.keyword) :].strip()
        quoted = re.fullmatch(r"""(["'])(.+)\1\s*(\S*)""", rest)
        name, section = rest, ""
        if quoted:
            _, name, section = quoted.groups()
        elif card.keyword == ".lib" and (pair := re.fullmatch(r"(\S+)\s+(\w+)", rest)):
            name, section = pair.groups()
        if not name:
            raise card.error(f"{card.keyword} needs a file name.")
        path = self.libraries.locate(name, parent.parent)
        if path is None:
            if card.keyword != ".lib" and PureWindowsPath(name).suffix.lower() not in _LIBRARIES:
                raise card.error(
                    f"the included file {name} was not found. Put it beside the netlist, or remove this line."
                )
            self.missing.append(name)
            self.notices.append(f"{card.place}: the library {name} was not found, so it is left out.")
        elif path.name.lower() in STANDARD_FILES:
            self._standard.append(path)
        elif (path.resolve(), section.lower() or None) in within:
            raise card.error(f"{name} includes itself.")
        elif len(within) >= MOST_DEPTH or len(self.files) >= MOST_FILES or self._bytes > 2 * MOST_BYTES:
            raise card.error(
                f"the includes pass the limits of {MOST_DEPTH} levels, {MOST_FILES} files or "
                f"{2 * MOST_BYTES >> 20} MB in all."
            )
        else:
            self._add(path, section.lower() or None, within)


def _without_comment(line: str) -> str:
    if _KEEPS_DOLLARS.match(line):
        return _SPACED_COMMENT.split(line, 1)[0].strip()
    return _COMMENT.split(line, 1)[0].strip()


def _respelled(card: Card) -> Card:
    """Mend the slips in a command that the simulators pass over."""
    text = card.text
    for pattern, replacement in _SLIPS:
        text = pattern.sub(replacement, text)
    return replace(card, text=text)


def _cards(lines: list[str], file: str) -> Iterator[Card]:
    parts: list[str] = []
    start, continued = 0, False
    for number, written in enumerate(lines, 1):
        line = _CONTROL_CHARACTERS.sub(" ", _WITHOUT_WIDTH.sub("", written))
        if line.lstrip().startswith(("*", "#")):
            continue
        text = _without_comment(line)
        if not text:
            continue
        if not continued and not text.startswith("+"):
            if joined := " ".join(parts).strip():
                yield Card(joined, file, start)
            parts, start = [], number
        start, continued = start or number, text.endswith("\\\\")
        parts.append(text.removeprefix("+").removesuffix("\\\\"))
    if joined := " ".join(parts).strip():
        yield Card(joined, file, start)
