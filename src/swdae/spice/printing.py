"""Write the cards that were read as one netlist, which needs no other file."""

from collections.abc import Sequence

from swdae.spice.lines.device_lines import DEVICE_LETTERS
from swdae.spice.text.cards import Card
from swdae.spice.text.control import ALTER, ALTERED_PARAMETER
from swdae.spice.text.deck import Deck
from swdae.spice.text.dialect import Dialect
from swdae.spice.text.ltspice_defaults import defaults_apply

_SIGNS = ((), (".backanno",), (".control", ".endc"), (".lib standard.dio",), (".backanno", ".control", ".endc"))
"""Lines that show a dialect, or both, and add nothing to the circuit."""
_BEFORE_MODEL = 3
"""A device's name and at least two nodes come before its model."""
_TRAN_OF_CONTROL = ".tran?"


def netlist_text(deck: Deck, notices: list[str]) -> str:
    """Give the deck with its included files and stock models written out, and with a sign of how it was read."""
    reading = deck.dialect
    lines = [line for card in (*deck.cards, *_stock_models(deck)) for line in _lines(card)]
    wanted = reading.name, defaults_apply(reading, deck.title, deck.cards)
    sign = next((sign for sign in _SIGNS if _reading_of(deck.title, [*lines, *sign]) == wanted), None)
    remarks = [f"The library {name} was not found." for name in deck.missing]
    remarks += [f"The included file {part.name} was not found." for part in deck.lacking]
    needed = []
    if sign is None and reading.name:
        needed.append(f"--dialect {reading.name}")
    if deck.libraries.generic:
        needed.append("--generic")
    if needed:
        remarks.append(f"Read this netlist with {' '.join(needed)}, which its lines cannot show.")
        notices.append(remarks[-1])
    comments = [f"* {text}".rstrip() for text in (deck.title, *remarks)]
    return "\n".join([*comments, *lines, *(sign or ()), ".end"])


def _lines(card: Card) -> list[str]:
    if card.keyword == _TRAN_OF_CONTROL:
        return [".control", "tran" + card.text[len(_TRAN_OF_CONTROL) :], ".endc"]
    if card.keyword == ALTER:
        return [".control", "alter {} = {}".format(*card.text.split()[1:]), ".endc"]
    if card.keyword == ALTERED_PARAMETER:
        return [".control", "alterparam {} = {}".format(*card.text.split()[1:]), "reset", ".endc"]
    return [card.text]


def _reading_of(title: str, lines: Sequence[str]) -> tuple[str | None, bool]:
    """Give the dialect that these lines show, and whether LTspice's defaults apply to them."""
    cards = [Card(text, "", number) for number, text in enumerate(lines)]
    dialect = Dialect.of(None, title, cards, [])
    return dialect.name, defaults_apply(dialect, title, cards)


def _stock_models(deck: Deck) -> list[Card]:
    """Give the models of the standard libraries that a device names, unless the top level defines them."""
    named: list[str] = []
    defined: set[str] = set()
    depth = 0
    for card in deck.cards:
        words = card.text.lower().replace("(", " ").split()
        depth += (card.keyword == ".subckt") - (card.keyword == ".ends")
        if card.keyword == ".model" and not depth:
            defined.update(words[1:2])
        elif card.text[0].upper() in DEVICE_LETTERS:
            named += words[_BEFORE_MODEL:]
    found = (deck.stock_model(name) for name in dict.fromkeys(named) if name not in defined)
    return [card for card in found if card]
