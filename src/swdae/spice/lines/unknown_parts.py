"""Parts that cannot be read. Their error waits, as they may drive nothing but gates whose timing is given."""

import re
from collections.abc import Sequence

from swdae._errors import SwdaeError
from swdae.spice.scopes import Scope, ports
from swdae.spice.text.cards import Card, UnknownPart

_PINS = {**dict.fromkeys("BEGFHDSW", 2), **dict.fromkeys("QJMZ", 3)}
"""The nodes through which a current can flow, by the element's letter. The main path is from the first to the last."""
_MOST_LISTED = 20
_PORT_MARKS = re.compile(r"%\w+|[\[\]~]")


def unknown_part(card: Card, scope: Scope, error: SwdaeError) -> UnknownPart | None:
    """Describe the part on a line that gave an error, or give None if the error cannot wait."""
    kind = card.text[0].upper()
    name, *words = ports(Card(_PORT_MARKS.sub(" ", card.text), card.file, card.line)) or [""]
    name = scope.prefix + name
    if kind in "XA" and (len(words) > 1 or card.problem):
        return UnknownPart(name, card.place, tuple(map(scope.node, words[:-1])), (), str(error))
    if len(words) < _PINS.get(kind, len(words) + 1):
        return None
    pins = tuple(map(scope.node, words[: _PINS[kind]]))
    return UnknownPart(name, card.place, pins, (pins[0], pins[-1]), str(error))


def unreadable(parts: Sequence[UnknownPart]) -> SwdaeError:
    """Make one error of all that could not be read, so that one round mends it."""
    causes = list(dict.fromkeys(part.error for part in parts))
    if len(causes) > _MOST_LISTED:
        causes[_MOST_LISTED:] = [f"And {len(causes) - _MOST_LISTED} more."]
    advice = dict.fromkeys(part.advice for part in parts if part.advice)
    outermost = list(dict.fromkeys(part.name.split(".")[0] if part.pins else part.name for part in parts))
    omit = " ".join(f"--omit {name}" for name in outermost[:_MOST_LISTED])
    remedy = " ".join([*advice, f"To leave {'it' if len(outermost) == 1 else 'them'} out in any case, give {omit}."])
    if len(causes) == 1:
        return SwdaeError(f"{causes[0]} {remedy}")
    return SwdaeError("\n".join(["Some of the netlist cannot be read.", *(f"- {cause}" for cause in causes), remedy]))
