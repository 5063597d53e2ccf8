"""A netlist's logical lines, with comments removed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from swdae._errors import SwdaeError

MOST_DEPTH = 32
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x19\x1b\x7f]|(?<=.)\x1a")
"""Some schematic editors leave these after a value. They count as spaces."""
_WITHOUT_WIDTH = re.compile(r"[\u00ad\u200b-\u200f\u2060\ufeff]")
"""These come with text that is pasted from a web page, or with files that are joined."""

_COMMENT = re.compile(r";|(?:^|\s)//|(?:^|(?<=[\s,)}]))\$(?![gG]_|[nN]_\d)")
"""As in ngspice, $ begins a comment, but not in the node names that LTspice and PSpice make with it."""
_SPACED_COMMENT = re.compile(r";|\s(?:\$(?=\s|$)|//)")
_KEEPS_DOLLARS = re.compile(r"\s*(tran\s|\.lib|\.inc)", re.IGNORECASE)
"""In these lines a $ may belong to a variable of .control, or to a path."""
_WORD = re.compile(r"""\{[^{}]*(?:\{[^{}]*\}[^{}]*)*\}|'[^']*'|"[^"]*"|=|[^\s=(),{}'"]+|[{}'"]""")
_SLIPS = (
    (re.compile(r"^\.ends\w+", re.IGNORECASE), ".ends"),
    (re.compile(r"^\.param\w+", re.IGNORECASE), ".param"),
    (re.compile(r"^\.temp=", re.IGNORECASE), ".temp "),
    (re.compile(r"^(\.model\s+\S+\s+\w+)\s*\{(\s*\w+\s*=.*)\}$", re.IGNORECASE), r"\1(\2)"),
)


@dataclass(frozen=True)
class Card:
    """One logical line, and where it starts."""

    text: str
    file: str
    line: int
    part: str = ""
    """The part's name, if the line was written for one in a schematic."""
    problem: str = ""
    """Why that part cannot be read, if the schematic shows that already."""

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


def _without_comment(line: str) -> str:
    if _KEEPS_DOLLARS.match(line):
        return _SPACED_COMMENT.split(line, 1)[0].strip()
    return _COMMENT.split(line, 1)[0].strip()


def respelled(card: Card) -> Card:
    """Mend the slips in a command that the simulators pass over."""
    text = card.text
    for pattern, replacement in _SLIPS:
        text = pattern.sub(replacement, text)
    return replace(card, text=text)


def cards_of(lines: list[str], file: str) -> Iterator[Card]:
    """Join continued lines."""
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


@dataclass(frozen=True)
class UnknownPart:
    """A part that cannot be modelled. Unless it can be left out, `error` is raised."""

    name: str
    place: str
    pins: tuple[str, ...]
    path: tuple[str, ...]
    """The two pins of its main current, if it is known to have one."""
    error: str
    advice: str = ""
