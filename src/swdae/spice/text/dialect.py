"""Whether a netlist was written for ngspice or for LTspice, which read some things differently."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from swdae._errors import unknown
from swdae.spice.text.cards import Card

NGSPICE, LTSPICE = "ngspice", "ltspice"
_NAMES = {NGSPICE: "ngspice", LTSPICE: "LTspice"}
_SIGNS = {
    NGSPICE: re.compile(r"^\.(control|csparam)\b"),
    LTSPICE: re.compile(
        r"^\.backanno|^\.lib\b.*\bstandard\.(dio|mos|bjt|jft)|^\.tran\s+(0\s|\S+(\s+(uic|startup|steady))*$)"
        r"|^[lcvi].*?\b(rser|rpar|cpar|lser)\s*=|^\.model\b.*?\b(vfwd|vrev)\s*="
    ),
}
"""What the other simulator would reject."""
_KICAD_TITLE = re.compile(r"(\.?title\s+)?KiCad schematic", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """The simulator that a netlist is read for, or None if nothing tells. `sign` is what told, unless the user did."""

    name: str | None
    sign: str
    notices: list[str]

    @classmethod
    def of(cls, given: str | None, title: str, cards: Sequence[Card], notices: list[str]) -> "Dialect":
        """Take the user's word, or else the file's signs if they are all of one simulator."""
        if given is not None:
            if str(given).lower() not in _NAMES:
                raise unknown("dialect", given, _NAMES)
            return cls(str(given).lower(), "", notices)
        found = {}
        if title.lower().endswith(".asc"):
            found[LTSPICE] = "its title names a schematic"
        if _KICAD_TITLE.match(title):
            found[NGSPICE] = "its title shows that KiCad wrote it"
        for card in cards:
            for name, pattern in _SIGNS.items():
                if name not in found and pattern.search(card.text.lower()):
                    found[name] = f"line {card.line} of {card.file} is written for it"
        if len(found) != 1:
            return cls(None, "", notices)
        ((name, sign),) = found.items()
        return cls(name, sign, notices)

    def choose(self, card: Card, subject: str, ngspice: str, ltspice: str, default: str, odd: bool = False) -> str:
        """Pick a reading of something that the two read differently, and say so unless the user named the dialect.

        If ngspice's reading is `odd`, and so hardly what the author meant, it is pointed out even then.
        """
        chosen = self.name or default
        if self.name and not self.sign:
            if odd and chosen == NGSPICE:
                self.notices.append(f"{card.place}: as in ngspice, {subject} {ngspice}, not {ltspice}.")
            return chosen
        why = self.sign or "nothing shows which the file is for"
        self.notices.append(
            f"{card.place}: {subject} {ngspice} in ngspice, but {ltspice} in LTspice. It is read as in "
            f"{_NAMES[chosen]}, as {why}. Give --dialect to choose."
        )
        return chosen
