"""Parts that cannot be read. Their error waits, as they may drive nothing but gates whose timing is given."""

import re

from swdae._errors import SwdaeError
from swdae.spice.elements import UnknownPart
from swdae.spice.scopes import Scope, ports
from swdae.spice.text.cards import Card

_PINS = {**dict.fromkeys("BEGFHDSW", 2), **dict.fromkeys("QJMZ", 3)}
"""The nodes through which a current can flow, by the element's letter. The main path is from the first to the last."""
_PORT_MARKS = re.compile(r"%\w+|[\[\]~]")


def unknown_part(card: Card, scope: Scope, error: SwdaeError) -> UnknownPart | None:
    """Describe the part on a line that gave an error, or give None if the error cannot wait."""
    kind = card.text[0].upper()
    name, *words = ports(Card(_PORT_MARKS.sub(" ", card.text), card.file, card.line)) or [""]
    name = scope.prefix + name
    if kind in "XA" and len(words) > 1:
        return UnknownPart(name, card.place, tuple(map(scope.node, words[:-1])), (), str(error))
    if len(words) < _PINS.get(kind, len(words) + 1):
        return None
    pins = tuple(map(scope.node, words[: _PINS[kind]]))
    return UnknownPart(name, card.place, pins, (pins[0], pins[-1]), str(error))
