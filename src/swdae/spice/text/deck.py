"""All the cards of a netlist that a simulator would read, with other files included."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path, PureWindowsPath

from swdae._errors import SwdaeError, unknown
from swdae._text import open_binary, read_text
from swdae.spice.libraries import STANDARD_FILES, Libraries
from swdae.spice.read_options import ReadOptions
from swdae.spice.schematics.netlisting import Netlister
from swdae.spice.schematics.sheets import is_schematic
from swdae.spice.text.cards import MOST_DEPTH, Card, UnknownPart, cards_of, respelled
from swdae.spice.text.control import commands_of
from swdae.spice.text.dialect import NGSPICE, Dialect
from swdae.spice.text.other_formats import refuse_known_formats, refuse_other_text

MOST_BYTES = 2**25
MOST_FILES = 500
_TELLING_LINES = 1000
"""So many lines show whether a file is a netlist."""

_NO_CARD = tuple('()[]=,?&%!:"\\\x1a\f')
"""ngspice takes a line that begins with one of these as a comment."""
_NO_TITLE = re.compile(
    r"[RLCVI]\w* +\w+ +\w+ +((DC +)?[\d.]+\w*$|\{|(PULSE|SINE?|PWL) *\()|\.(param|inc|lib|model|opt|ic|temp|tran)",
    re.IGNORECASE,
)
_ELEMENT = re.compile(
    r"[A-Z]\w*( +[^\s,]+){2,} +[\d.{]|[A-Z]+\d+( +[^\s,]+){3,}$|\.(param|model|ic|opt|temp|tran)", re.IGNORECASE
)
_ENCRYPTED = re.compile(rb"\s*(<Binary File>|\* LTspice Encrypted File|\*\*\$ENCRYPTED_LIB)")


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
    options: ReadOptions = field(default_factory=ReadOptions)
    lacking: list[UnknownPart] = field(default_factory=list)
    """The included files that were not found. Unlike a `missing` library, they may hold elements."""
    dialect: Dialect = field(init=False)
    _standard: list[Path] = field(default_factory=list)
    """The standard libraries that the netlist names. Its own models come before theirs."""
    _bytes: int = 0
    _after_end: list[Card] = field(default_factory=list)
    _control: list[Card] = field(default_factory=list)
    _in_libraries: set[Card] = field(default_factory=set)
    _omitted: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, path: Path, options: ReadOptions) -> "Deck":
        """Read a netlist, whose first line is its title, or an LTspice schematic."""
        deck = cls(options=options)
        deck._add(path, None, ())
        # A vendor's library may be written for either simulator, so the main file alone shows the dialect.
        own = [card for card in (*deck.cards, *deck.directives) if card.file == str(path)]
        deck.dialect = Dialect.of(options.dialect, deck.title, own, deck.notices)
        if after := next((each for each in deck._after_end if _ELEMENT.match(each.text)), None):
            reading = deck.dialect.choose(after, "a line after .end is", "read", "not read", NGSPICE)
            if reading == NGSPICE:
                deck._take(iter(deck._after_end), path, None, ((path.resolve(), None),), ends=False)
        deck.cards = [*deck._in_use(), *commands_of(deck._control, deck.notices)]
        for name in options.omit:
            if name not in deck._omitted:
                names = [card.part or card.text.split()[0] for card in deck.cards if card.text[0] != "."]
                raise unknown("part or included file", name, [*names, *deck.missing], "--omit")
        return deck

    @property
    def libraries(self) -> Libraries:
        return self.options.libraries

    def _omits(self, *names: str) -> bool:
        matched = {each for each in self.options.omit if each.lower() in map(str.lower, names)}
        self._omitted |= matched
        return bool(matched)

    def _in_use(self) -> Iterator[Card]:
        """Leave out the omitted parts, and the elements at the top level of a library, which .lib does not read."""
        depth = 0
        for card in self.cards:
            depth += (card.keyword == ".subckt") - (card.keyword == ".ends")
            if depth or card.text[0] == ".":
                yield card
            elif card in self._in_libraries and self.dialect.name != NGSPICE:
                self.notices.append(f"{card.place}: as in LTspice, .lib leaves out the elements at a file's top level.")
            elif not self._omits(card.keyword, card.part):
                yield card

    def stock_model(self, name: str) -> Card | None:
        """Find a model in LTspice's standard libraries, even if the netlist does not name them."""
        return self._stock.get(name.lower())

    @cached_property
    def _stock(self) -> dict[str, Card]:
        models: dict[str, Card] = {}
        unnamed = [self.libraries.locate(name, self.files[0].parent) for name in STANDARD_FILES]
        for path in dict.fromkeys(filter(None, (*self._standard, *unnamed))):
            self.files.append(path)
            for card in cards_of(read_text(path, MOST_BYTES).split("\n"), str(path)):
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
        for card in cards_of([line for passage in passages for line in passage.lines], str(path)):
            origin = origins[card.line - 1]
            if card.keyword != ".end":
                yield Card(card.text, str(origin.path), origin.line, origin.part, origin.problem)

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
            refuse_other_text(path, [card.text for card in islice(cards_of(lines, str(path)), _TELLING_LINES)])
        return cards_of(lines, str(path))

    def _add(self, path: Path, section: str | None, within: tuple[tuple[Path, str | None], ...]) -> None:
        cards = self._file_cards(path, is_main=not within)
        self._take(cards, path, section, (*within, (path.resolve(), section)), ends=not within)

    def _take(
        self,
        cards: Iterator[Card],
        path: Path,
        section: str | None,
        within: tuple[tuple[Path, str | None], ...],
        ends: bool,
    ) -> None:
        """Add a file's cards. As in ngspice, .end `ends` the main file alone."""
        current, found = None, section is None
        for card in map(respelled, self._outside_control(cards)):
            keyword = card.keyword
            if keyword == ".end" and not ends:
                continue
            if keyword == ".end":
                self._after_end = list(cards)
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
            else:
                self._control.append(card)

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
        file = PureWindowsPath(name).name
        if self._omits(name, file):
            return
        path = self.libraries.locate(name, parent.parent)
        if path is None and card.keyword != ".lib" and file.lower() not in STANDARD_FILES:
            cause = f"the included file {name} was not found, and it may hold elements. Put it beside the netlist."
            self.lacking.append(UnknownPart(file, card.place, (), (), str(card.error(cause))))
        elif path is None or _is_encrypted(path):
            self.missing.append(name)
            state = "is encrypted" if path else "was not found"
            self.notices.append(f"{card.place}: the library {name} {state}, so it is left out.")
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
            first = len(self.cards)
            self._add(path, section.lower() or None, within)
            if card.keyword == ".lib" and not section:
                self._in_libraries.update(self.cards[first:])


def _is_encrypted(path: Path) -> bool:
    with open_binary(path) as file:
        return bool(_ENCRYPTED.match(file.read(100)))
